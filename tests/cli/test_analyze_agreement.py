"""`analyze` treats `--metric "mean(wait)"` as it does the plain column `wait`."""

import json

import numpy as np
import pandas as pd
import pytest


def draws():
    return np.random.default_rng(1)


def noise(count):
    return draws().normal(5, 1, count)


def two_groups(count):
    return np.repeat(["a", "b"], count)


@pytest.fixture
def analyze(cli, tmp_path):
    def analyze(columns, *flags):
        pd.DataFrame(columns).to_csv(tmp_path / "d.csv", index=False)
        done = cli("analyze", "d.csv", "--json", *flags)
        done.json = json.loads(done.out) if done.out else None
        return done

    return analyze


def assert_same_rows(rows, expected):
    assert [list(row) for row in rows] == [list(row) for row in expected]
    for row, expected_row in zip(rows, expected, strict=True):
        for name, value in expected_row.items():
            if name == "variance_ratio" and "warmup" in row:
                continue  # for a series, only an expression has one
            assert row[name] == (pytest.approx(value, rel=1e-9) if type(value) is float else value)


WALK = np.cumsum(noise(200) - 5)
# Each has a file's columns, the flags, and words that the result must have.
CASES = {
    "correlated rows": ({"wait": WALK}, "", "autocorrelated"),
    "correlated differences": (
        {"p": two_groups(200), "wait": [*100 * noise(200), *(100 * noise(200) + WALK)]},
        "--by p --paired",
        "autocorrelated",
    ),
    "one value": ({"wait": [3.0]}, "", "One value gives no interval"),
    "no variation": ({"wait": [3.0] * 20}, "--rtol 5%", "There is no variation"),
    "no event": ({"wait": [0] * 20}, "--rtol 5%", '"needed": null'),
    "skewness": ({"wait": draws().lognormal(0, 1.5, 200)}, "", "Use --interval willink"),
    "a heavy tail": ({"wait": draws().pareto(0.7, 2000)}, "", "The tail is so heavy"),
    "a target that is met": ({"wait": noise(60)}, "--rtol 50%", '"needed": 3'),
    "a target near zero": ({"wait": noise(100) - 5}, "--rtol 5%", '"converged": false'),
    "a group with no rows": (
        {"p": two_groups(30), "q": two_groups(30), "wait": noise(60)},
        "--by p --by q",
        '"n": 0',
    ),
    "pairs by order": (
        {"p": two_groups(30), "wait": noise(60)},
        "--by p --paired --rtol 5%",
        "their order within each group",
    ),
    "equal policies": (
        {"p": two_groups(30), "wait": [*noise(30), *noise(30)]},
        "--by p --paired",
        "There is no variation",
    ),
    "pairs that vary against each other": (
        {"p": two_groups(100), "wait": [*noise(100), *(10 - noise(100))]},
        "--by p --paired",
        '"warnings": []',
    ),
    "proportions under three policies": (
        {"p": [*"abc"] * 30, "wait": (draws().random(90) < 0.3).astype(int)},
        "--by p --paired",
        '"variance_ratio"',
    ),
}
SERIES = {
    "a drift": ({"wait": np.arange(3000) + noise(3000)}, "", "cannot be trusted"),
    "no variation": ({"wait": [2.0] * 3000}, "", "There is no variation"),
    "a group with no rows": (
        {"p": two_groups(1500), "q": two_groups(1500), "wait": noise(3000)},
        "--by p --by q --warmup 0",
        '"n": 0',
    ),
    "pairs": (
        {"p": two_groups(1500), "wait": noise(3000)},
        "--by p --paired --warmup 100 --rtol 1%",
        '"needed"',
    ),
}


def assert_agree(analyze, columns, flags, words):
    plain = analyze(columns, *flags)
    expression = analyze(columns, *flags, "--metric", "wait=mean(wait)")
    assert words in json.dumps(plain.json)
    assert expression.status == plain.status
    assert expression.json["warnings"] == plain.json["warnings"]
    assert set(plain.json["notes"]) <= set(expression.json["notes"])
    for table in ("summary", "differences"):
        assert_same_rows(expression.json.get(table) or [], plain.json.get(table) or [])


@pytest.mark.parametrize("case", CASES)
def test_replications_get_the_same_table_status_and_warnings(analyze, case):
    columns, flags, words = CASES[case]
    assert_agree(analyze, columns, flags.split(), words)


@pytest.mark.parametrize("case", SERIES)
def test_a_series_gets_the_same_table_status_and_warnings(analyze, case):
    columns, flags, words = SERIES[case]
    assert_agree(analyze, columns, ["--series", *flags.split()], words)


def test_one_policy_is_refused_alike(analyze):
    columns = {"p": ["a"] * 30, "wait": noise(30)}
    plain = analyze(columns, "--by", "p", "--paired")
    expression = analyze(columns, "--by", "p", "--paired", "--metric", "mean(wait)")
    assert (expression.status, expression.err) == (2, plain.err)


def test_stray_text_matters_only_in_a_column_that_is_used(analyze):
    columns = {"wait": noise(30), "other": [*range(29), "x"]}
    plain = analyze(columns, "--column", "wait")
    expression = analyze(columns, "--metric", "wait=mean(wait)")
    assert_same_rows(expression.json["summary"], plain.json["summary"])
    assert "'x' is not a number" in analyze(columns, "--metric", "mean(other)").err


@pytest.mark.parametrize("metric", ["median(wait)", "std(wait)", "mean(cost) / mean(wait + 99)"])
def test_any_statistic_of_correlated_rows_is_doubted(analyze, metric):
    done = analyze({"wait": WALK, "cost": noise(200)}, "--metric", metric)
    assert "autocorrelated" in done.json["warnings"][0]


def test_correlation_counts_between_replications_and_not_within_them(analyze):
    flags = "--replication", "run", "--metric", "mean(wait)", "--metric", "max(wait)"
    runs = np.repeat(np.arange(200), 5)
    assert analyze({"run": runs, "wait": np.repeat(noise(200), 5)}, *flags).json["warnings"] == []
    (warning,) = analyze({"run": runs, "wait": np.repeat(WALK, 5)}, *flags).json["warnings"]
    assert warning.startswith('"mean(wait)", "max(wait)": Successive rows are autocorrelated')


def test_the_median_of_a_heavy_tail_raises_no_doubt(analyze):
    waits = draws().pareto(0.7, 2000)
    waits[500:502] = 1e9  # two huge neighbours, which alone make the raw correlation a half
    assert analyze({"wait": waits}, "--metric", "median(wait)").json["warnings"] == []


def test_what_is_peculiar_to_an_expression_is_still_said(analyze):
    columns = {"type": two_groups(20), "wait": noise(40)}
    done = analyze(columns, "--metric", "quantile(wait, 0.999)")
    assert done.status == 3 and "no upper bound" in " ".join(done.json["warnings"])
    done = analyze(columns, "--metric", "mean(wait[type == 'c'])")
    assert "too few observations" in done.json["warnings"][0]

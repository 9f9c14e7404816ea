"""Where a curve's values stand: at given times, on a grid, among dates, and several at once."""

import numpy as np
import pandas as pd
import pytest

import distsim

pytestmark = pytest.mark.filterwarnings("ignore:No variation")


def run(model, text, **options):
    options = {"replications": 3, "seed": 1, "workers": 0} | options
    return distsim.run(model, metrics={"m": text}, **options)


def curve(output, text):
    """Return the curve of a model that always returns this output, by position."""
    return run(lambda rng: output, text).curves["m"].estimate.to_series().to_dict()


# Times in another array.

TABLE = pd.DataFrame({"t": [10, 0, np.nan, 60], "x": [2, 1, 9, 3], "kind": list("abaa")})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("curve(p.x, at=p.t)", {0: 1, 10: 2, 60: 3}),
        ("curve(p.x, at=p.t, step=30)", {0: 1, 30: 2, 60: 3}),
        ("curve(p.x > 1, step=0.5, at=p.t / 60)", {0: 0, 0.5: 1, 1: 1}),
        ('curve(p.x[p.kind == "a"], at=p.t)', {10: 2, 60: 3}),
        ('curve(p.x[p.kind == "a"], at=p.t[p.kind == "a"])', {10: 2, 60: 3}),
    ],
)
def test_the_times_may_be_another_column_in_any_order(text, expected):
    assert curve({"p": TABLE}, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("curve(p.x, at=short)", "different lengths"),
        ("curve(p.x, at=one)", "a time for each value"),
        ("curve(p.x, at=p.kind)", "this is text"),
        ("curve(p.x, at=p.tt)", 'Did you mean "p.t"'),
        ('curve(p.x, step="1h")', "unit is not known"),
        ('curve(p.x, step="1M")', "fixed duration"),
        ('curve(p.x, ties="first")', '"last" or "mean"'),
        ("curve(levels)", "several levels"),
    ],
)
def test_times_that_cannot_serve_are_refused(text, message):
    levels = TABLE.set_index(["t", "kind"]).x
    with pytest.raises(distsim.InputError, match=message):
        curve({"p": TABLE, "short": [1, 2], "one": 1.0, "levels": levels}, text)


# The grid.


@pytest.mark.parametrize(
    ("index", "step", "first", "count"),
    [
        ([2020, 2020.5, 2021], 0.1, 2020, 11),
        ([-1, -0.5, 0], 0.1, -1, 11),
        ([1.7e9, 1.7e9 + 0.5, 1.7e9 + 1], 0.1, 1.7e9, 11),
        ([1.7e12, 1.7e12 + 5000, 1.7e12 + 10_000], 1000, 1.7e12, 11),
    ],
)
def test_a_curve_starts_where_its_times_do(index, step, first, count):
    found = curve(pd.Series([1, 2, 3], index), f"curve(value, step={step})")
    assert list(found) == [round(first + place * step, 1) for place in range(count)]
    assert list(found.values()) == [1] * 5 + [2] * 5 + [3]


def wanderer(rng, origin):
    times = origin + rng.normal(0, 4) + np.sort(rng.uniform(0, 12, rng.integers(1, 6)))
    return {"x": rng.random(len(times)), "t": times}


@pytest.mark.filterwarnings("ignore:Some replications")
@pytest.mark.parametrize("origin", [0, 100, 5000])
def test_replications_that_start_apart_give_their_means_in_blocks_of_any_size(origin, tmp_path):
    text = "curve(x, at=t, step=1, after=0)"
    options = {"params": {"origin": origin}, "replications": 300}
    found = run(wanderer, text, **options).curves["m"]
    rows = []
    for index in range(300):
        output = distsim.replay(wanderer, index, seed=1, params={"origin": origin})
        seen = np.append(np.nan, output["x"])[output["t"].searchsorted(found.time, side="right")]
        rows.append(np.where(found.time > output["t"][-1], 0, seen))
    assert found.estimate.values == pytest.approx(np.nanmean(rows, axis=0))
    assert found.n.values.tolist() == np.isfinite(rows).sum(axis=0).tolist()

    for count in (1, 7, 320):
        run(wanderer, text, store=tmp_path, **options | {"replications": count + 1})
    assert run(wanderer, text, store=tmp_path, **options).curves["m"].equals(found)


# Several values at one time.

AGENTS = pd.Series([10, 20, 30, 40], [1, 1, 2, 2])


def test_a_table_of_agents_is_not_taken_for_a_log():
    for text in ("curve(value, step=1)", "curve(value)"):
        with pytest.raises(distsim.InputError, match=r'ties="last".*ties="mean"'):
            curve(AGENTS, text)


@pytest.mark.parametrize("step", ["", ", step=1"])
def test_ties_says_whether_the_last_value_counts_or_all(step):
    assert curve(AGENTS, f'curve(value, ties="mean"{step})') == {1: 15, 2: 35}
    assert curve(AGENTS, f'curve(value, ties="last"{step})') == {1: 20, 2: 40}
    with_gap = pd.Series([10, np.nan, 30], [1, 1, 1])
    assert curve(with_gap, f'curve(value, ties="mean"{step})') == {1: 20}


def test_a_population_that_varies_draws_a_warning():
    agents = pd.Series([10, 20, 30, 40, 50], [1, 1, 2, 2, 2])
    with pytest.warns(distsim.DistsimWarning, match='only the last.*ties="mean"'):
        curve(agents, "curve(value, step=1)")


def test_a_log_keeps_its_last_value_with_a_note():
    result = run(lambda rng: pd.Series([0, 1, 2, 1], [0, 1, 1, 2]), "curve(value, step=1)")
    assert result.curves["m"].estimate.values.tolist() == [0, 2, 1]
    assert "the last was taken" in " ".join(str(result).split())


def test_a_log_with_the_values_before_and_after_each_change_is_known_for_one():
    result = run(lambda rng: pd.Series([0, 1, 1, 3], [1, 1, 2, 2]), "curve(value, step=1)")
    assert result.curves["m"].estimate.values.tolist() == [1, 3]
    assert "ties" not in str(result)


def test_a_log_that_looks_like_agents_in_some_replications_is_still_a_log():
    def log(rng):
        return pd.Series(np.arange(4), np.sort(rng.integers(0, 4, 4)))

    with pytest.warns(distsim.DistsimWarning, match="Some replications") as caught:
        run(log, 'curve(value, step=1, after="last")', replications=200)
    assert len(caught) == 1

"""What an expression means, against NumPy, and the message for a wrong one."""

import dataclasses
import re
import warnings
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import distsim
from distsim.models import queue

N = 60
pytestmark = pytest.mark.filterwarnings("ignore:No variation", "ignore:The tail of")


def ward(rng):
    count = rng.poisson(4)
    wait = np.where(rng.random(count) < 0.1, np.nan, rng.exponential(5, count))
    patients = pd.DataFrame({"wait": wait, "kind": rng.choice(["a", "b c"], count)})
    return {
        "patients": patients,
        "stay": list(rng.gamma(2, 1, count)),
        "cost": rng.gamma(9),
        "cost (£)": rng.gamma(4),
        "shift": rng.choice(["day", "night"]).item(),
    }


@pytest.fixture(scope="module")
def outputs():
    return [distsim.replay(ward, i, seed=1) for i in range(N)]


def run(model, text, **options):
    options = {"replications": N, "seed": 1, "workers": 0} | options
    return distsim.run(model, metrics={"x": text}, **options)


def estimate(model, text):
    return run(model, text).summary.estimate.item()


def lower_quantile(x, p):
    return np.quantile(x, p, method="inverted_cdf")


def test_each_function_and_operator(outputs):
    whole = pd.concat(
        [each["patients"].assign(stay=each["stay"], cost=each["cost"]) for each in outputs]
    )
    seen, cost = whole.dropna(), np.array([each["cost"] for each in outputs])
    wait, own = seen.wait.to_numpy(), [each["patients"].wait for each in outputs]
    q = lower_quantile(wait, 0.8)
    expected = {
        "mean(patients.wait)": wait.mean(),
        "patients.wait": wait.mean(),
        "std(patients.wait)": wait.std(ddof=1),
        "std(cost)": cost.std(ddof=1),
        "median(patients.wait)": lower_quantile(wait, 0.5),
        "quantile(patients.wait, p=0.8)": q,
        "quantile(cost, 0.25)": lower_quantile(cost, 0.25),
        "cvar(patients.wait, 0.8)": q + np.maximum(wait - q, 0).mean() / 0.2,
        "cvar(cost, 0.75)": np.sort(cost)[45:].mean(),
        "sum(patients.wait)": wait.sum() / N,
        "count(patients.wait)": len(wait) / N,
        "count(patients.kind)": len(whole) / N,
        "min(patients.wait)": np.nanmean([each.min() for each in own]),
        "max(patients.wait) - min(patients.wait)": np.nanmean([x.max() - x.min() for x in own]),
        "mean(patients.wait > 3)": (wait > 3).mean(),
        "mean(1 < patients.wait <= 3)": ((wait > 1) & (wait <= 3)).mean(),
        "mean((patients.wait < 1 or not stay < 2)[patients.wait >= 0])": (
            (wait < 1) | (seen.stay >= 2)
        ).mean(),
        "mean(patients.wait > 1 and stay != 2)": (wait > 1).mean(),
        "mean(-patients.wait ** 2 / 2 + stay * cost)": (
            -(wait**2) / 2 + seen.stay * seen.cost
        ).mean(),
        'mean(stay[patients.kind == "b c"])': whole.stay[whole.kind == "b c"].mean(),
        "mean(cost[shift == 'day'])": cost[[each["shift"] == "day" for each in outputs]].mean(),
        "mean(`cost (£)`)": np.mean([each["cost (£)"] for each in outputs]),
        "cost (£)": np.mean([each["cost (£)"] for each in outputs]),
        "mean(cost) / mean(count(stay))": cost.sum() / len(whole),
        "2 * quantile(patients.wait, 0.8) - cost": 2 * q - cost.mean(),
        "(std(cost) / mean(cost)) ** 2": cost.var(ddof=1) / cost.mean() ** 2,
    }
    result = distsim.run(
        ward,
        metrics={f"m{i}": text for i, text in enumerate(expected)},
        replications=N,
        seed=1,
        workers=0,
    )
    assert dict(zip(expected, result.summary.estimate.values, strict=True)) == pytest.approx(
        expected
    )


Record = namedtuple("Record", "wait kind")


@dataclasses.dataclass
class Visit:
    wait: float
    kind: str


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("value", np.array),
        ("value", list),
        ("value", tuple),
        ("value", lambda x: dict(enumerate(x.tolist()))),
        ("value", pd.Series),
        ("wait", lambda x: pd.DataFrame({"wait": x})),
        ("wait", lambda x: pd.DataFrame([{"wait": each} for each in x])),
        ("wait", lambda x: [Record(each, "a") for each in x]),
        ("t.wait", lambda x: {"t": [Visit(each, "a") for each in x]}),
        ("t.wait", lambda x: {"t": pd.DataFrame([{"wait": each} for each in x])}),
        ("t.wait", lambda x: {"t": {"wait": [None, *x]}}),
        ("t.wait", lambda x: {"t": np.array([(each,) for each in x], [("wait", float)])}),
        ("w", lambda x: {"w": pd.Series([*x, pd.NA], dtype="Float64")}),
        ("w", lambda x: {"w": np.ma.masked_less([*x, -1], 0)}),
    ],
)
def test_every_form_of_output_with_none_one_or_many_values(name, form):
    def draws(rng):
        return rng.random(rng.integers(4))

    values = np.concatenate([distsim.replay(draws, i, seed=1) for i in range(N)])
    metrics = [f"mean({name})", f"sum({name})", f"median({name})"]
    result = distsim.run(
        lambda rng: form(draws(rng)), metrics=metrics, replications=N, seed=1, workers=0
    )
    expected = [values.mean(), values.sum() / N, lower_quantile(values, 0.5)]
    assert result.summary.estimate.values == pytest.approx(expected)


def test_an_array_that_the_model_reuses_is_copied():
    class Reusing:
        def __call__(self, rng):
            return self.into(rng, BUFFER)

        def into(self, rng, buffer):
            return rng.random(out=buffer)

    with pytest.warns(distsim.DistsimWarning, match="outlives"):
        assert estimate(Reusing(), "mean(value)") == estimate(
            lambda rng: rng.random(3), "mean(value)"
        )


BUFFER = np.zeros(3)


def test_nothing_observed_is_no_estimate():
    with pytest.warns(distsim.DistsimWarning, match="too few observations"):
        result = run(lambda rng: {"w": [], "v": 1}, "quantile(w, 0.5)", replications=5)
    assert np.isnan(result.summary.estimate.item()) and result.summary.n.item() == 0


@pytest.mark.parametrize(
    "name",
    [
        "a/b",
        "a-b",
        "mean(a)",
        "max(a)",
        "quantile(a, 95)",
        "wait (min)",
        "not a",
        "95%",
        "curve(a)",
        "log(a)",
        "floor",
        "exp (0, 1]",
        "a[0]",
    ],
)
@pytest.mark.parametrize("options", [{}, {"controls": {"b": 0.5}}, {"antithetic": True}])
def test_a_name_that_the_model_returns_wins(name, options):
    def model(rng, called):
        b = rng.random()
        return {"a": rng.random(), "b": b, called: b + rng.exponential()}

    odd, usual = (
        distsim.run(model, params={"called": k}, metrics=[k], seed=1, workers=0, **options)
        for k in (name, "usual")
    )
    assert odd.summary.to_array().values.tolist() == usual.summary.to_array().values.tolist()
    assert np.array_equal(odd.samples[name], usual.samples["usual"])


def test_a_label_changes_no_number_and_may_be_an_outputs_name():
    def model(rng):
        return {"a": rng.random(), "b": rng.random() < 0.1}

    options = {"replications": 40, "seed": 1, "workers": 0}
    plain = distsim.run(model, **options)
    swapped = distsim.run(model, metrics={"b": "mean(a)", "a": "b > 0"}, **options)
    assert swapped.summary.to_array().values.tolist() == plain.summary.to_array().values.tolist()
    assert swapped.options["metrics"] == {"b": "mean(a)", "a": "b > 0"}


def awkward(rng):
    index = np.sort(rng.random(3))
    return ward(rng) | {
        "few": [1, 2],
        "three": [1, 2, 3],
        "events": pd.Series([1, 2, 3], index),
        "grid": np.eye(2),
        "pairs": [(0, 1.5), (1, 2.5)],
    }


@pytest.mark.parametrize(
    ("text", "marked", "message"),
    [
        ("quantile(patients.wiat, 0.9)", "patients.wiat", 'Did you mean "patients.wait"'),
        ("mean(cots)", "cots", 'Did you mean "cost"'),
        ("maen(stay)", "maen", 'Did you mean "mean"'),
        ("mean(stay", "(", "never closed"),
        ("mean(stay[stay > 1)]", ")", "closes no"),
        ("quantile(stay, 95)", "95", "For 95%, write 0.95"),
        ("quantile(stay, 95%)", ")", "Write a share as 0.95"),
        ("quantile(stay)", "quantile(stay)", "write quantile.x, p."),
        ("mean(stay, 2)", "2", "does not take"),
        ("mean(few + three)", "few + three", "few has 2 values, and three has 3"),
        ("mean(patients.kind)", "patients.kind", "this is text"),
        ("mean(shift + 1)", "shift", "this is text"),
        ("curve(pairs)", "pairs", r"as dict\(pairs\)"),
        ("mean(few == 'a')", "few == 'a'", "text with numbers"),
        ("curve(events)", "curve(events)", "differs between replications"),
        ("max(cost)", "max(cost)", "a single value"),
        ("var(cost)", "var", 'Did you mean "std"'),
        ("curve(cost)", "curve(cost)", "one number"),
        ("curve(few, step=1e-6)", "curve(few, step=1e-6)", "the limit is 20,000"),
        ("curve(few, step=0)", "0", "above 0"),
        ("2 * curve(few)", "curve(few)", "stand alone"),
        ("histogram(stay, bins=[2, 1])", "[2, 1]", "rising edges"),
        ("mean(stay > mean(stay))", "mean(stay)", "inside another"),
        ("mean(stay) > 1", "mean(stay) > 1", "between statistics"),
        ("mean(stay[0.5])", "0.5", "or a whole number"),
        ("mean(stay[1:])", "1:", "take a condition"),
        ("mean(cost[0])", "cost[0]", "only an array has positions"),
        ("floor(mean(cost))", "floor(mean(cost))", "makes an estimate jump"),
        ("log(cost, 10)", "10", "does not take"),
        ("mean(three[three])", "three", "take a condition"),
        ("count(stay > 1)", "count(stay > 1)", "write sum"),
        ("mean((stay > 1) & (stay < 2))", "(stay > 1) & (stay < 2)", 'write "and"'),
        ("mean(stay = 1)", "stay = 1", "does not take"),
        ("mean([x for x in stay])", "[x for x in stay]", "cannot hold this"),
        ("mean(" + "-" * 45 + "stay)", "-----stay", "limit is a depth of 40"),
    ],
)
def test_a_wrong_expression_is_pointed_at(text, marked, message):
    with pytest.raises(distsim.InputError, match=message) as caught:
        run(awkward, text)
    line, marks = str(caught.value).splitlines()[-2:]
    assert line[slice(*re.search(r"\^+", marks).span())] == marked


def test_an_unknown_curve_and_a_count_that_is_too_small_are_explained():
    with pytest.raises(KeyError, match="no curve has the label 'three'. Choose from: x"):
        run(awkward, "curve(three)").curves["three"]
    with pytest.warns(distsim.DistsimWarning, match="at least 368"):
        result = distsim.run(ward, metrics="quantile(cost, 0.99)", replications=20, workers=0)
    assert "needed" not in str(result)


@pytest.mark.parametrize(
    "text",
    ["mean(" + "(" * 300 + "x" + ")" * 301, "mean(" + "x + " * 300 + "x)", "mean(x))"],
    ids=["deep", "long", "bracket"],
)
def test_a_limit_or_a_bracket_is_refused_before_the_model_runs(text):
    with pytest.raises(distsim.InputError, match="limit|bracket"):
        run(lambda: 1 / 0, text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('{}').touch()",
        "mean(open('{}', 'w'))",
        "mean(stay.tofile('{}'))",
        "mean((lambda: open('{}', 'w'))())",
        'mean(f\'{{open("{}", "w")}}\')',
        "mean(stay.__class__)",
    ],
)
def test_an_expression_runs_no_code(text, tmp_path):
    with pytest.raises(distsim.InputError):
        run(ward, text.format(tmp_path / "f"))
    assert not (tmp_path / "f").exists()


def test_what_cannot_work_is_refused():
    params = {"arrival_rate": 0.5, "service_mean": 1}
    short = {"params": params | {"customers": 9}, "workers": 0}
    for call, message in [
        (lambda: run(awkward, "mean(grid)"), "one dimension"),
        (lambda: run(ward, "count(patients)"), r"as in count\(patients.wait\)"),
        (lambda: distsim.run(ward, metrics=["patients.wait"], workers=0), r"mean\(patients.wait\)"),
        (lambda: distsim.run(lambda rng: rng.random(2), keep=True, workers=0), "Give metrics"),
        (lambda: distsim.run(ward, metrics=["stay"], workers=0), r"as in mean\(stay\)"),
        (lambda: distsim.run(queue, metrics=["waits"], **short), r"as in mean\(waits\)"),
        (lambda: distsim.run(queue, metrics=["mean(wiats)"], **short), 'Did you mean "waits"'),
        (
            lambda: distsim.run(queue, metrics=["median(wait)"], controls=True, **short),
            "controls are",
        ),
        (
            lambda: distsim.run(queue, metrics=["mean(waits)"], controls=True, **short),
            "controls are",
        ),
        (
            lambda: distsim.steady_state(queue, params=params, metrics=["max(waits)"]),
            "for replications",
        ),
        (lambda: distsim.steady_state(queue, params=params, keep=["waits"]), "for replications"),
        (
            lambda: distsim.steady_state(
                queue, params=params, metrics=["median(in_queue)"], workers=0
            ),
            "only the mean",
        ),
        (lambda: distsim.run(ward, keep=["patents"], workers=0), 'Did you mean "patients"'),
    ]:
        with pytest.raises(distsim.InputError, match=message):
            call()


def test_an_infinite_value_fails_only_its_replication():
    def model(rng):
        return {"x": np.full(3, np.inf if rng.replication == 17 else rng.replication)}

    with pytest.raises(distsim.ModelError, match="replication 17.*infinite"):
        run(model, "mean(x)")
    with pytest.warns(distsim.DistsimWarning, match="1 of 60 replications failed"):
        result = distsim.run(
            model, metrics=["mean(x)", "median(x)"], on_error="skip", replications=N, workers=0
        )
    assert result.summary.estimate.values == pytest.approx([(59 * 30 - 17) / 59, 30])
    assert estimate(model, "mean(x > 49)") == pytest.approx(11 / 60)


def test_the_best_by_an_expression():
    def model(rng, level):
        return {"late": rng.exponential(level, 5)}

    options = {"sweep": {"level": [2, 1, 3]}, "indifference": 0.5, "seed": 1, "workers": 0}
    assert distsim.select_best(model, metric="sum(late > 2)", **options).best == {"level": 1}
    assert distsim.select_best(model, metric="quantile(late, 0.9)", **options).best == {"level": 1}


@pytest.mark.parametrize(
    "text", ["mean(w)", "curve(w)", "median(w)", "median(c)", "std(c)", "2 * c"]
)
@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"keep": True}])
def test_every_skipped_failure_is_counted(text, options):
    def model(rng):
        assert rng.replication % 10 not in (1, 2, 9)
        return {"w": rng.random(3), "c": rng.random()}

    with pytest.warns(distsim.DistsimWarning, match="18 of 60 .* first was replication 1:"):
        result = run(model, text, on_error="skip", **options)
    assert (result.summary.failed.item(), result.summary.n.item()) == (18, 42)


@pytest.mark.parametrize(
    "text", ["median(w)", "cvar(w, 0.5)", "std(w)", "histogram(w)", "curve(w)", "std(c)"]
)
@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_replications_give_a_wide_interval_or_none(text, count):
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = run(lambda rng: {"w": rng.random(9), "c": rng.random()}, text, replications=count)
    assert not result.summary.half_width.item() <= 1e-3 and "seeds itself" not in str(result)
    assert count > 1 or not np.isfinite(result.summary.half_width.item())


@pytest.mark.parametrize("method", ["batch_means", "regenerative"])
def test_a_process_may_yield_tables_and_text(method, agrees):
    def process(rng):
        while True:
            kind = rng.choice(["a", "b"], 70)
            yield {"p": pd.DataFrame({"w": rng.exponential(1 + (kind == "a")), "kind": kind})}
            yield distsim.REGENERATION

    options = {"method": method, "observations": 30_000, "seed": 1, "workers": 0}
    result = distsim.steady_state(process, metrics=['mean(p.w[p.kind == "a"])'], **options)
    assert agrees(result.summary, 2)


@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
@pytest.mark.parametrize("text", ["mean(x)", "quantile(table.x, 0.5)", "curve(x)"])
def test_an_infinite_value_in_an_array_is_named_as_the_cause(text, infinity):
    def model(rng):
        x = np.array([1.0, infinity])
        return {"x": x, "table": pd.DataFrame({"x": x}), "cost": rng.random()}

    with pytest.raises(distsim.ModelError, match='x" is infinite'):
        run(model, text)


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (lambda x: {"x": x}, "x"),
        (lambda x: x, "value"),
        (lambda x: pd.DataFrame({"x": x}), "x"),
        (lambda x: {"patients": pd.DataFrame({"waiting_time": x})}, "patients.waiting_time"),
    ],
)
@pytest.mark.parametrize(
    ("text", "message"),
    [("maen({})", 'Did you mean "mean"'), ("{}[1:]", "brackets take"), ("{} >", "cannot be read")],
)
@pytest.mark.parametrize("labelled", [False, True])
def test_a_bad_expression_is_not_blamed_on_a_model_of_arrays(wrap, name, text, message, labelled):
    text = text.format(name)
    metrics = {"label": text} if labelled else [text]
    with pytest.raises(distsim.InputError, match=message):
        distsim.run(lambda rng: wrap(rng.random(3)), metrics=metrics, replications=5, workers=0)


def test_the_footnote_names_the_method_of_a_difference_of_quantiles():
    def footnote(result):
        return " ".join(str(result).split())

    spread = footnote(run(ward, "quantile(stay, 0.75) - quantile(stay, 0.25)"))
    assert "by the delta method" in spread and "order statistics" not in spread
    policies = {"slow": {"scale": 2}, "fast": {"scale": 1}}
    options = {"metrics": ["median(value)"], "replications": N, "seed": 1, "workers": 0}
    compared = distsim.compare(lambda rng, scale: rng.gamma(scale), policies=policies, **options)
    assert "A difference of quantiles has Willink's interval" in footnote(compared)


@pytest.mark.parametrize(
    ("text", "share"),
    [
        ("mean(served and wait <= 5)", 1 / 4),
        ("mean(wait <= 5 and served)", 1 / 4),
        ("mean(not served or wait > 5)", 3 / 4),
        ("mean(not (served and wait <= 5))", 3 / 4),
        ("count(served[wait > 5 or not served]) / count(served)", 3 / 4),
        ("mean(served or wait <= 5)", 1),  # nothing settles it for those who were not served
        ("mean(wait <= 5)", 1 / 2),
    ],
)
def test_one_part_may_settle_a_condition_whose_other_part_is_missing(text, share):
    def callers(rng):
        return {
            "served": [True, True, False, False],
            "wait": [1, 9, np.nan, None],
            "y": rng.random(),
        }

    assert estimate(callers, text) == share


def test_a_condition_that_is_settled_for_only_some_who_lack_a_part_is_warned_of(tmp_path):
    def patients(rng):
        return {"urgent": [True, False, True, False], "wait": [9, 9, None, None]}

    with pytest.warns(distsim.DistsimWarning, match="was sometimes missing"):
        result = run(patients, "mean(urgent and wait > 5)", store=tmp_path / "store")
    assert result.summary.estimate.item() == pytest.approx(1 / 3)
    assert distsim.load(tmp_path / "store").warnings == result.warnings
    assert estimate(patients, "mean((urgent and wait > 5)[wait >= 0])") == 1 / 2


def test_the_share_answered_in_time_counts_those_who_found_no_room():
    full = {"arrival_rate": 3, "service_mean": 1, "capacity": 3, "customers": 30}
    text = "mean(visits.served and visits.wait <= 0.5)"
    result = run(queue, text, params=full, keep="visits")
    visits = result.tables["visits"]
    assert visits.wait.isna().any()
    assert result.summary.estimate.item() == pytest.approx((visits.wait <= 0.5).mean())


@pytest.mark.parametrize("table", [list, pd.DataFrame])
@pytest.mark.parametrize("prefix", ["", "log."])
def test_a_column_that_no_record_has_counts_as_none(table, prefix):
    def admissions(rng):
        records = [{"kind": "a"}, {"kind": "a"}]
        if rng.replication % 3 == 0:
            records[0]["stay"] = 6.0
        return {"log": table(records)} if prefix else table(records)

    stay, kind = f"{prefix}stay", f"{prefix}kind"
    expected = {f"count({stay})": 1 / 3, f"sum({stay})": 2, f"sum({stay}, by={kind})": 2}
    expected |= {f"mean({stay})": 6, f"max({stay})": 6}
    assert {text: estimate(admissions, text) for text in expected} == pytest.approx(expected)
    with pytest.raises(distsim.InputError, match="stays"):
        run(admissions, f"count({stay}s)")

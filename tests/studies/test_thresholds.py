"""A swept name that only expressions use. The oracle is a model that takes it, and ignores it."""

import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import distsim
from distsim import DistsimWarning, InputError

pytestmark = pytest.mark.filterwarnings(
    'ignore:The model changes "(calls|seen)"', 'ignore:.*"by size"'
)

HERE = {"seed": 1, "workers": 0}
FEW = {"replications": 50, **HERE}
DELAY = "mean(census > beds)"
BEDS = [6, 8, 10]


def ward(rng, load=8.0):
    census = rng.poisson(load, 7)
    return {"census": census, "peak": census.max(), "noise": rng.normal() + census.mean() - load}


def takes_beds(rng, load=8.0, beds=None, p=None):
    return ward(rng, load)


@pytest.fixture
def calls(monkeypatch):
    """The parameters of each call of `ward`. A store's fingerprint of it does not see them."""
    seen = []
    add = distsim.adapters.outputs.recorder.Recorder.add
    monkeypatch.setattr(
        "distsim.adapters.outputs.recorder.Recorder.add",
        lambda recorder, output: seen.append(output) or add(recorder, output),
    )
    return seen


def counted(calls):
    def model(rng, load=8.0):
        calls.append(load)
        return ward(rng, load)

    return model


def assert_same(result, expected):
    for part in ("summary", "differences", "samples", "details"):
        ours, theirs = getattr(result, part), getattr(expected, part)
        assert ours is theirs is None or ours.equals(theirs), f"{part}:\n{ours}\n{theirs}"
    assert result.curves.keys() == expected.curves.keys()
    assert all(result.curves[label].equals(expected.curves[label]) for label in result.curves)
    assert result.options == expected.options


SWEEPS = {
    "alone": ({"beds": BEDS}, 1),
    "first": ({"beds": {"few": 6, "many": 10}, "load": [7.0, 9.0]}, 2),
    "list": ([{"beds": 6}, {"load": 9.0, "beds": 9}, {"load": 8.0, "beds": 7}], 2),
    "frame": (pd.DataFrame({"Load": [7.0, 9.0, 7.0], "Beds": BEDS}, index=list("abc")), 2),
}
METRICS = {
    "delay": DELAY,
    "full": "peak > beds + 4",
    "excess": "quantile(census - beds, 0.6) + mean(peak) / beds",
    "peak": "peak",
    "by day": "curve(census > beds)",
    "over": "histogram(census[census > beds])",
    "by size": "mean(census, by=census > beds - 1) / load",
}


@pytest.mark.parametrize(
    "form",
    ["first", "list", *(pytest.param(form, marks=pytest.mark.slow) for form in ("alone", "frame"))],
)
def test_the_model_runs_once_for_all_values_and_the_result_is_an_ordinary_sweep(form):
    sweep, model_points = SWEEPS[form]
    calls = []
    result = distsim.run(counted(calls), sweep=sweep, metrics=METRICS, **FEW)
    assert len(calls) == 50 * model_points
    assert f"model: {len(calls)} replications" in str(result)
    assert_same(result, distsim.run(takes_beds, sweep=sweep, metrics=METRICS, **FEW))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The use of")
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (distsim.compare, {"policies": {"now": {}, "winter": {"load": 9.0}}, "metrics": METRICS}),
        (distsim.run, {"antithetic": True, "metrics": METRICS}),
        (distsim.run, {"controls": {"noise": 0}, "metrics": ["peak > beds + 3", "peak"]}),
        (
            distsim.run,
            {"controls": {"noise": 0}, "coefficient": "pilot", "metrics": ["peak > beds + 3"]},
        ),
        (distsim.sensitivity, {"vary": {"load": (6.0, 9.0)}, "metrics": ["sum(census > beds)"]}),
    ],
)
def test_it_goes_with_the_other_features(study, options):
    options = {"sweep": {"beds": BEDS}, **options, **FEW, "replications": 200}
    assert_same(study(ward, **options), study(takes_beds, **options))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No steady state", "ignore:.* has no upper bound")
@pytest.mark.parametrize("method", ["replications", "regenerative"])
def test_long_runs_are_shared_too(method):
    def line(rng, work):
        wait = 0.0
        while True:
            if wait == 0:
                yield distsim.REGENERATION
            yield {"wait": wait}
            wait = max(wait + rng.exponential(work) - rng.exponential(1), 0.0)

    metrics = ["mean(wait > t)", "wait", "quantile(wait - t, 0.8)"]
    options = {"sweep": {"t": [0, 1], "work": [0.4, 0.5]}, "metrics": metrics, "method": method}
    options |= {"observations": 600, "replications": 4} if method == "replications" else {}
    options |= {"observations": 4000} if method == "regenerative" else {}
    result = distsim.steady_state(line, **options, **HERE)
    expected = distsim.steady_state(lambda rng, work, t: line(rng, work), **options, **HERE)
    assert_same(result, expected)
    assert 2 * result.metadata.work == expected.metadata.work


def test_two_thresholds_an_option_and_a_position_share_one_run():
    calls = []
    metrics = [DELAY, "quantile(census, p)", "census[day]"]
    sweep = {"beds": [6, 9], "p": [0.3, 0.6], "day": [0, -1]}
    result = distsim.run(counted(calls), sweep=sweep, metrics=metrics, **FEW)
    assert len(calls) == 50
    written = ["mean(census > 9)", "quantile(census, 0.3)", "census[-1]"]
    expected = distsim.run(ward, metrics=written, **FEW).summary
    at_point = result.summary.sel(beds=9, p=0.3, day=-1)
    assert at_point.upper.values.tolist() == expected.upper.values.tolist()


@pytest.mark.slow
def test_many_values_take_the_memory_of_one():
    def long_day(rng):
        return {"waits": rng.exponential(1, 100_000)}  # 0.8 MB

    options = {"metrics": ["mean(waits > t)"], **FEW, "replications": 3}
    distsim.run(long_day, sweep={"t": [1]}, **options)  # so that nothing is imported later
    tracemalloc.start()
    try:
        distsim.run(long_day, sweep={"t": np.linspace(0.5, 2, 60)}, **options)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 16e6


def test_a_threshold_may_be_text_or_fixed():
    def kinds(rng):
        return {"kind": rng.choice(["a", "b"], 5, p=[0.8, 0.2]), "size": rng.random(5)}

    metrics = ["mean(kind == which and size > least)"]
    sweep = {"which": ["a", "b"]}
    result = distsim.run(kinds, sweep=sweep, params={"least": 0.5}, metrics=metrics, **FEW)
    written = [f'mean(kind == "{which}" and size > 0.5)' for which in "ab"]
    expected = distsim.run(kinds, metrics=written, **FEW)
    assert result.summary.upper.values.ravel().tolist() == expected.summary.upper.values.tolist()
    assert result.options["params"] == {"least": 0.5}


@pytest.mark.slow
def test_with_a_target_a_point_runs_until_all_its_own_values_meet_it():
    options = {"metrics": {"delay": DELAY, "peak": "peak"}, "rtol": {"delay": 0.1}, **HERE}
    sweep = [{"load": 8.0, "beds": 6}, {"load": 8.0, "beds": 11}, {"load": 7.0, "beds": 5}]
    result = distsim.run(ward, sweep=sweep, **options)
    alone = distsim.run(takes_beds, sweep=sweep, **options).summary.n.sel(metric="delay").values
    assert alone[1] > alone[0] and alone[1] > alone[2]
    delay = result.summary.sel(metric="delay")
    assert delay.n.values.tolist() == [alone[1], alone[1], alone[2]]
    assert result.converged and (delay.half_width <= 0.1 * delay.estimate).all()
    assert result.options["rtol"] == {"delay": 0.1}


def test_independent_streams_are_shared_among_a_thresholds_values_alone():
    options = {"metrics": [DELAY, "peak"], "crn": False, **FEW}
    result = distsim.run(ward, sweep={"beds": BEDS, "load": [7.0, 9.0]}, **options)
    expected = distsim.run(ward, sweep={"load": [7.0, 9.0]}, **options | {"metrics": ["peak"]})
    for beds in BEDS:
        assert (result.samples["peak"].sel(beds=beds) == expected.samples["peak"]).all()


def test_a_store_resumes_and_gives_other_values_their_own_answers(tmp_path, calls):
    def run(beds, replications, text):
        options = {"sweep": {"beds": beds}, "metrics": [text], "verify": False}
        options |= FEW | {"replications": replications}
        calls.clear()
        result = distsim.run(ward, store=tmp_path, **options)
        call_count = len(calls)
        assert_same(result, distsim.run(ward, **options))
        assert_same(distsim.load(tmp_path), result)
        return call_count

    assert run([6, 8], 30, DELAY) == 30
    assert run([6, 8], 50, DELAY) == 20
    assert run([8], 50, DELAY) == 0
    assert run([8, 9], 50, DELAY) == 50  # the arrays are gone
    assert run([11, 12], 50, "peak > beds") == 0  # the numbers are not


@pytest.mark.slow
def test_other_values_in_a_store_do_not_alter_where_a_point_stops(tmp_path):
    options = {"metrics": ["peak > beds"], "rtol": 0.2, **HERE}
    distsim.run(ward, sweep={"beds": [11, 15], "load": [7.0, 9.0]}, store=tmp_path, **options)
    sweep = [{"load": 7.0, "beds": 11}, {"load": 9.0, "beds": 15}]
    result = distsim.run(ward, sweep=sweep, store=tmp_path, **options)
    assert_same(result, distsim.run(takes_beds, sweep=sweep, **options))


@pytest.mark.slow
def test_the_plot_is_one_line_and_the_files_have_the_dimension(tmp_path):
    sweep = {"beds": range(6, 13)}
    result = distsim.run(ward, sweep=sweep, metrics=[DELAY], keep=["census"], **FEW)
    ax = result.plot(ax=Figure().subplots())
    (line,) = [line for line in ax.lines if len(line.get_xdata()) == 7 and line.get_ls() == "-"]
    assert (ax.get_xlabel(), list(line.get_xdata())) == ("beds", list(range(6, 13)))
    assert list(result.tables["census"]) == ["replication", "census"]
    assert len(result.tables["census"]) == 50 * 7
    result.save(tmp_path / "delay.nc")
    loaded = distsim.load(tmp_path / "delay.nc")
    assert_same(loaded, result)
    assert loaded.tables["census"].equals(result.tables["census"])


def test_warnings_name_the_value_and_count_each_replication_once():
    def frail(rng):
        if rng.replication == 3:
            raise ArithmeticError
        return ward(rng)

    with pytest.warns(DistsimWarning) as caught:
        distsim.run(frail, sweep={"beds": [8, 90, 99]}, metrics=[DELAY], on_error="skip", **FEW)
    failures, constant = (str(warning.message) for warning in caught)
    assert failures.startswith("1 of 50 replications failed")
    assert constant.startswith(f'No variation was seen in "{DELAY}" at beds=90 and 1 more point')


def test_an_output_of_the_same_name_wins_with_a_warning():
    with pytest.warns(DistsimWarning, match=r'ward\(\) returns "peak"'):
        result = distsim.run(ward, sweep={"peak": [1, 2]}, metrics=["census == peak"], **FEW)
    expected = distsim.run(ward, metrics=["census == peak"], **FEW)
    assert (result.summary.estimate == expected.summary.estimate).all()


def test_a_model_that_takes_any_keyword_still_gets_the_name():
    seen = []

    def model(rng, **params):
        seen.append(params["beds"])
        return ward(rng)

    result = distsim.run(model, sweep={"beds": BEDS}, metrics=[DELAY], **FEW)
    assert sorted(seen) == sorted(BEDS * 50)
    assert_same(result, distsim.run(ward, sweep={"beds": BEDS}, metrics=[DELAY], **FEW))


def test_a_column_named_as_the_only_output_of_a_metric_is_still_a_remark(write):
    path = write("wards.csv", "load,peak,beds\n7,low,8\n9,high,10\n")
    result = distsim.run(ward, sweep=path, metrics=["median(peak)", DELAY], **FEW)
    assert result.options["swept"] == {"load": [7, 9], "beds": [8, 10]}
    assert 'Left out, as text that is no parameter: "peak".' in result.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": {"bed": BEDS}}, 'unknown parameter "bed".* Did you mean "beds"'),
        ({"sweep": {"beds": BEDS, "lod": [1]}}, 'unknown parameter "lod".* Did you mean "load"'),
        ({"sweep": {"peak": BEDS}, "metrics": ["mean(peak)"]}, 'unknown parameter "peak"'),
        ({"sweep": [{"beds": 1}, {"load": 2}]}, '"beds" must be a number or text .* is missing'),
        ({"sweep": {"beds": [1, [2]]}}, '"beds" must be a number or text'),
        ({"sweep": {"beds": BEDS}, "params": {"beds": 1}}, "both swept and in params"),
        ({"sweep": {"p": [0.5, 95]}, "metrics": ["quantile(census, p)"]}, "write 0.95"),
        ({"sweep": {"day": [0.5]}, "metrics": ["census[day]"]}, "must be a whole number"),
        ({"sweep": [{"load": n, "beds": n} for n in range(1500)]}, "limit of their product"),
        ({"vary": {"beds": (6, 9)}, "metrics": ["peak > beds"]}, 'unknown parameter "beds"'),
    ],
)
def test_bad_input_is_refused_before_the_model_runs(options, message):
    calls = []
    study = distsim.sensitivity if "vary" in options else distsim.run
    with pytest.raises(InputError, match=message):
        study(counted(calls), **{"metrics": [DELAY], **FEW, **options})
    assert not calls


# Decisions. With a load of 8, more than 10, 11 and 12 beds are wanted on 18%, 11% and 6% of days.


def test_select_cheapest_runs_the_model_once_for_all_values():
    calls = []
    options = {"require": f"{DELAY} <= 0.15", "tolerance": 0.02, "sweep": {"beds": range(30)}}
    result = distsim.select_cheapest(counted(calls), **options, **HERE)
    assert result.best == {"beds": 11} and result.converged
    (n,) = set(result.summary.n.values.ravel())
    assert result.metadata.work == n <= len(calls) <= 1.25 * n
    meets = result.summary.meets.values.ravel()
    np.testing.assert_array_equal(meets, [0] * 11 + [1] + [np.nan] * 18)


@pytest.mark.slow
@pytest.mark.parametrize("listed", [False, True])
def test_select_cheapest_crosses_thresholds_with_parameters(listed, tmp_path):
    sweep = {"beds": range(4, 14), "load": [8.0, 5.0]}
    if listed:
        sweep = [{"beds": beds, "load": load} for beds in range(4, 14) for load in (8.0, 5.0)]
    options = {"require": f"{DELAY} <= 0.15", "tolerance": 0.01, "sweep": sweep, **HERE}
    for cost, best in [("beds - 2 * load", (11, 8.0)), ("beds", (7, 5.0))]:
        result = distsim.select_cheapest(ward, cost=cost, store=tmp_path, **options)
        assert (result.best["beds"], result.best["load"]) == best
        assert_same(distsim.load(tmp_path), result)


def test_a_requirement_may_be_about_a_condition_in_brackets():
    options = {"sweep": {"beds": [9, 16]}, "tolerance": 0.1, **HERE}
    result = distsim.select_cheapest(ward, require="(peak > beds) <= 0.2", **options)
    assert result.best == {"beds": 16}


def test_a_policy_cannot_set_a_threshold():
    with pytest.raises(InputError, match="sweep it instead"):
        distsim.compare(ward, {"few": {"beds": 6}, "many": {"beds": 9}}, metrics=[DELAY], **FEW)


def test_a_name_that_only_the_cost_uses_is_a_threshold():
    sweep = [{"load": 5.0, "price": 3}, {"load": 5.0, "price": 2}, {"load": 9.0, "price": 1}]
    options = {"require": "peak <= 10", "tolerance": 0.5, "cost": "price", **HERE}
    assert distsim.select_cheapest(ward, sweep=sweep, **options).best == sweep[1]


@pytest.mark.slow
@pytest.mark.parametrize("require", ["mean(late) <= limit", "limit >= late"])
def test_a_limit_of_parameters_has_the_exact_bounds_of_a_written_one(require):
    def rare(rng, risk, limit=0.002):
        return {"late": rng.random() < risk}

    options = {"sweep": {"risk": [0.01, 0.0002]}, "tolerance": 0.0015, **HERE}
    result = distsim.select_cheapest(rare, require=require, **options)
    expected = distsim.select_cheapest(rare, require="late <= 0.002", **options)
    assert result.best == expected.best == {"risk": 0.0002}
    assert result.metadata.work == expected.metadata.work


def test_a_limit_may_be_swept_or_be_an_output_of_a_parameters_name():
    options = {"require": "mean(peak) <= limit", "tolerance": {"mean(peak)": 0.5}, **HERE}
    result = distsim.select_cheapest(ward, sweep={"limit": [5, 10, 15]}, **options)
    assert result.best == {"limit": 15}

    def own_limit(rng, limit):
        return {"peak": ward(rng)["peak"], "limit": rng.normal(limit + 5)}

    result = distsim.select_cheapest(own_limit, sweep={"limit": [5, 10, 15]}, **options)
    assert result.best == {"limit": 10}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "procedure"),
    [("(peak - beds) ** 2", "pairs"), ("mean((census - beds) ** 2)", "champion")],
)
def test_select_best_races_the_values_on_shared_rows(metric, procedure):
    calls = []
    options = {"metric": metric, "indifference": 0.5, **HERE}
    options["sweep"] = {"load": [8.0, 20.0], "beds": [4, 8, 12, 20]}
    result = distsim.select_best(counted(calls), **options)
    expected = distsim.select_best(takes_beds, **options)
    assert (result.best, result.metadata.procedure) == (expected.best, procedure)
    assert result.converged
    rows_by_load = result.summary.n.sel(metric=metric).max("beds")
    assert result.metadata.work == rows_by_load.sum() < expected.metadata.work


def test_select_best_needs_every_value_in_every_replication():
    with pytest.raises(distsim.ModelError, match="at beds=14.* is NaN or missing"):
        options = {"metric": "peak[peak > beds]", "indifference": 1, **HERE}
        distsim.select_best(ward, sweep={"beds": [0, 14]}, **options)


def test_replay_takes_a_whole_scenario_but_no_misspelt_parameter():
    with pytest.warns(DistsimWarning, match='does not take "beds", so it is replayed without'):
        whole = distsim.replay(ward, 3, seed=1, params={"load": 6.0, "beds": 8}, crn=False)
    options = {"sweep": {"load": [6.0], "beds": BEDS}, "metrics": [DELAY, "noise"], "crn": False}
    samples = distsim.run(ward, **options, **FEW).samples
    assert whole["noise"] == samples["noise"].sel(beds=8, replication=3).item()
    with pytest.raises(InputError, match='Did you mean "load"'):
        distsim.replay(ward, 3, seed=1, params={"lod": 6.0, "beds": 8})
    with pytest.raises(InputError, match='unknown parameter "beds"'):
        distsim.replay(ward, 3, seed=1, params={"beds": BEDS})


MODEL_FILE = """
def ward(rng, load=8.0):
    if load > 9 and rng.replication == 2:
        raise ArithmeticError("too many")
    return {"census": rng.poisson(load, 7), "twice": 2 * load}
"""


@pytest.mark.slow
def test_an_experiment_file_runs_and_replays(write, cli):
    write("wards.py", MODEL_FILE)
    write(
        "beds.toml",
        f'model = "wards.py:ward"\nstudy = "select_cheapest"\nrequire = "{DELAY} <= 0.15"\n'
        "tolerance = 0.02\nseed = 1\nworkers = 0\n"
        "[sweep]\nload = [8.0, 6.0]\nbeds = { start = 9, stop = 12 }\n",
    )
    assert "load = 8.0, beds = 11" in cli("run", "beds.toml").out
    assert "load = 6" in cli("run", "beds.toml", "--set", "beds=9").out
    assert "twice = 12.0" in cli("replay", "beds.toml", "0", "--point", "5").out
    failed = cli("run", "beds.toml", "--set", "sweep.load=[9.0, 10.0]", "--set", "cost=-load")
    assert "replay beds.toml 2 --point 4" in failed.err


@pytest.mark.slow
def test_a_built_in_queue_gives_the_tail_of_its_waits_on_workers():
    queue = functools.partial(distsim.models.queue, arrival_rate=0.5, service_mean=1)
    options = {"sweep": {"t": [0, 1, 4]}, "metrics": ["mean(waits > t)", "wait"], "seed": 1}
    result = distsim.steady_state(queue, rtol=0.02, workers=2, **options)
    tail = result.summary.sel(metric="mean(waits > t)")
    assert (abs(tail.estimate - 0.5 * np.exp(-0.5 * tail.t)) < 2 * tail.half_width).all()
    assert (result.summary.exact.sel(metric="wait") == 1).all()
    assert_same(result, distsim.steady_state(queue, rtol=0.02, workers=0, **options))

"""Points that workers take to their ends must come out as they do on the driver."""

import contextlib
import math
import os
import pickle

import numpy as np
import pytest

import distsim
from distsim import InputError, ModelError
from distsim.execution.cluster import local
from distsim.execution.planning.whole_points import WholePointPlanner
from distsim.execution.store.folder import LOG
from distsim.execution.study import Study
from distsim.execution.workers.whole_points import _Supply
from distsim.models import network, parallel_queues, queue

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
NO_POINTS = pickle.dumps([])
SCALES = {"scale": np.linspace(0.5, 2, 40).tolist()}
TIMES = {"arrival_rate": [0.5, 0.7, 1], "service_mean": [0.4, 0.6, 0.9, 1.1]}


def plain(rng, scale=1.0, shift=0.0):
    return {"x": rng.exponential(scale) + 1, "y": rng.normal(3 + shift), "b": rng.random() < 0.6}


def awkward(rng, scale):
    u, row = rng.random(), rng.replication
    if 0.8 < scale < 0.9 and row == 90:
        raise ValueError("no")
    out = {"x": math.inf if 1 < scale < 1.1 and row == 3 else scale + u}
    out |= {"gappy": math.nan if u < 0.5 else u, "heavy": 9 + (1 - u) ** -scale, "seed": row}
    return out | ({"late": u} if 1.4 < scale < 1.5 and row > 85 else {})


@distsim.jit
def compiled(rng, scale):
    if 0.8 < scale < 0.9 and rng.replication == 20:
        raise ValueError("no")
    return {"x": rng.stream("x").exponential(scale) + 1, "y": rng.normal(3)}


def visits(rng, scale=1.0, shift=0.0):
    waits = np.maximum(rng.exponential(scale, rng.integers(0, 30)) - 0.3, 0) + shift
    if 0.8 < scale < 0.9 and rng.replication == 90:
        raise ValueError("no")
    out = {"waits": waits, "x": scale + rng.random(), "y": 3 + rng.random(), "sizes": waits // 1}
    return out | ({"late": waits} if scale < 1.4 or rng.replication > 85 else {})


def one_array(rng, scale):
    return rng.exponential(scale, 5)


def late_waits(rng, scale):
    """It observes nothing until just before a row that fails."""
    if rng.replication == 99 and scale > 1.6:
        raise ValueError("no")
    return {"waits": scale + rng.random(50 if rng.replication > 95 else 0)}


@distsim.jit
def compiled_visits(rng, scale=1.0, shift=0.0):
    waits = np.zeros(rng.integers(0, 200))
    for customer in range(len(waits)):
        waits[customer] = max(rng.exponential(scale) - 0.3, 0.0) + shift
    if 0.8 < scale < 0.9 and rng.replication == 90:
        raise ValueError("no")
    return {"waits": waits, "x": scale + rng.random(), "y": 3 + rng.random(), "sizes": waits // 1}


@pytest.fixture
def together(monkeypatch):
    """Runs a study with whole points, however slow they are, and notes how many ended so."""

    def run(study, *arguments, **options):
        def keep_cohorts(self, reply):
            run.ended += sum(len(outcome.state.counts) for outcome in reply.cohorts)
            run.ended += sum(point.finished for point in pickle.loads(reply.points or NO_POINTS))
            usual(self, reply)

        run.ended, usual = 0, WholePointPlanner._keep_cohorts
        with monkeypatch.context() as patch:
            patch.setattr(WholePointPlanner, "_seconds", lambda self, executor: 2.0)
            patch.setattr(WholePointPlanner, "_singles_due", lambda self, slots, seconds: 0)
            patch.setattr(WholePointPlanner, "_keep_cohorts", keep_cohorts)
            return study(*arguments, **options)

    return run


@pytest.fixture
def singly(monkeypatch):
    """Runs a study with every point on the driver."""

    def run(study, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(Study, "suits_whole_points", False)
            return study(*arguments, **options)

    return run


def assert_same(a, b):
    for name in ("summary", "samples", "details"):
        assert getattr(a, name).identical(getattr(b, name)), name
    assert a.differences is None or a.differences.identical(b.differences)
    assert list(a.curves) == list(b.curves)
    assert all(a.curves[label].identical(b.curves[label]) for label in a.curves)
    assert (a.warnings, a.notes, a.metadata.work) == (b.warnings, b.notes, b.metadata.work)


POLICIES = {"now": {}, "twin": {"shift": 0}, "more": {"shift": 1}}
CASES = {
    "fixed": (plain, {"replications": 100}),
    "one row": (plain, {"replications": 1}),
    "target": (plain, {"rtol": 0.06}),
    "named": (plain, {"rtol": {"y": 0.04}, "metrics": ["b", "y"], "keep_samples": False}),
    "budget": (plain, {"rtol": 0.01, "max_replications": 150, "crn": False}),
    "pairs": (plain, {"atol": 0.1, "antithetic": True}),
    "policies": (plain, {"policies": POLICIES, "atol": 0.3, "crn": False}),
    "twins": (plain, {"policies": POLICIES, "replications": 30}),
    "awkward": (awkward, {"rtol": {"x": 0.025}, "on_error": "skip"}),
    "compiled": (compiled, {"rtol": 0.05, "on_error": "skip"}),
    "controls": (plain, {"rtol": 0.03, "metrics": ["x"], "controls": {"y": 3}}),
    "queue's quantile": (
        queue,
        {"params": {"customers": 25}, "sweep": TIMES, "rtol": 0.1, "metrics": ["median(sojourns)"]},
    ),
    "queue's share": (
        queue,
        {"params": {"customers": 25}, "sweep": TIMES, "rtol": 0.1, "metrics": ["mean(waits > 0)"]},
    ),
    "queue's formulas": (
        queue,
        {
            "params": {"customers": 25},
            "sweep": TIMES,
            "rtol": 0.1,
            "metrics": ["wait", "2 * wait", "mean(wait) / mean(sojourn)"],
        },
    ),
    "queue": (queue, {"params": {"customers": 25}, "sweep": TIMES, "rtol": 0.03}),
    "segments": (queue, {"params": {"customers": 5}, "sweep": TIMES, "replications": 9000}),
    "kinds": (
        queue,
        {
            "params": {"horizon": 20, "initial": 2, "service": {"name": "lognormal", "cv": 1.5}},
            "sweep": TIMES | {"servers": [1, 2]},
            "replications": 40,
            "crn": False,
            "antithetic": True,
        },
    ),
    "other metrics": (
        parallel_queues,
        {"params": {"customers": 9}, "sweep": {"capacity": [None, 2]} | TIMES, "replications": 20},
    ),
    "extras": (
        queue,
        {"params": {"customers": 9}, "sweep": TIMES, "rtol": {"sojourn_conditional": 0.05}},
    ),
    "network": (
        network,
        {
            "params": {"arrival_rates": [1, 0], "service_means": [0.5, 0.5], "routing": "tandem"},
            "sweep": {"customers": range(5, 25)},
            "replications": 20,
        },
    ),
}
FEW_SCALES = {"sweep": {"scale": np.linspace(0.5, 2, 9).tolist()}, "on_error": "skip"}
EXPRESSIONS = {
    "plain means": {"metrics": ["x / y", "mean(x > 1.2)", "y"], "atol": 0.02},
    "sums": {"metrics": ["mean(waits > 1)", "mean(x) / mean(y)", "std(waits)", "x"], "rtol": 0.03},
    "long sums": {"metrics": ["mean(x) / mean(y)", "y"], "rtol": 0.002},
    "quantiles": {"metrics": ["quantile(waits, 0.9)", "median(sizes)", "median(x)"], "rtol": 0.04},
    "tails": {"metrics": ["cvar(waits, 0.9) / mean(waits)"], "rtol": 0.03},
    "pictures": {"metrics": ["curve(waits, after=0)", "histogram(waits)"], "rtol": 0.15},
    "given bins": {
        "metrics": ["histogram(waits, bins=[0.5, 1, 3])", "histogram(sizes)"],
        "rtol": 0.1,
    },
    "histograms": {"metrics": ["histogram(waits)", "histogram(x)", "median(waits)"], "rtol": 0.2},
    "compared histograms": {"metrics": ["histogram(waits)"], "policies": POLICIES, "atol": 0.03},
    "groups": {"metrics": ["mean(waits, by=sizes > 0)"], "rtol": 0.03},
    "fixed count": {"metrics": ["quantile(waits, 0.9)", "mean(waits)", "x"], "replications": 150},
    "mirrored": {"metrics": ["median(waits)", "std(waits)"], "rtol": 0.05, "antithetic": True},
    "compared": {
        "metrics": ["median(waits)", "mean(waits > 2)"],
        "policies": POLICIES,
        "atol": 0.05,
        "crn": False,
    },
}
for name, options in EXPRESSIONS.items():
    CASES[name] = visits, FEW_SCALES | options
    CASES[f"compiled {name}"] = compiled_visits, FEW_SCALES | options
del CASES["long sums"], CASES["compiled mirrored"]
CASES["late array"] = visits, FEW_SCALES | {"metrics": ["mean(late)", "x"], "rtol": {"x": 0.02}}
CASES["late histogram"] = visits, FEW_SCALES | {"metrics": ["histogram(late)"], "replications": 60}
CASES["late sketch"] = late_waits, FEW_SCALES | {"metrics": ["median(waits)"], "rtol": 0.5}
for metric in ("median(value)", "mean(value)", "curve(value)"):
    CASES[f"only an array's {metric}"] = one_array, FEW_SCALES | {"metrics": [metric], "rtol": 0.1}
ON_WORKERS = "awkward", "queue", "compiled quantiles", "pictures", "histograms"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "workers"), [*((case, 0) for case in CASES), *((case, 2) for case in ON_WORKERS)]
)
def test_whole_points_change_no_bit(together, singly, case, workers):
    model, options = CASES[case]
    study = distsim.compare if "policies" in options else distsim.run
    options = {"sweep": SCALES, "seed": 1} | options
    found = together(study, model, workers=workers, **options)
    assert together.ended >= len(found.cells["n"]) / 3
    assert_same(found, singly(study, model, workers=0, **options))


@pytest.mark.slow
@pytest.mark.parametrize("fetches", [1, 3])
@pytest.mark.parametrize(
    "case",
    [
        "target",
        "sums",
        "quantiles",
        "compiled compared",
        "compiled pictures",
        "compiled histograms",
        "groups",
        "only an array's median(value)",
    ],
)
def test_a_point_that_outlasts_its_block_goes_on_with_the_same_bits(
    together, singly, monkeypatch, case, fetches
):
    def allow(self, seconds):
        self.looks_at_clock = 0

    def is_late(self):
        self.looks_at_clock += 1
        return self.looks_at_clock >= fetches

    monkeypatch.setattr(_Supply, "allow", allow)
    monkeypatch.setattr(_Supply, "is_late", property(is_late))
    model, options = CASES[case]
    study = distsim.compare if "policies" in options else distsim.run
    options = {"sweep": SCALES, "seed": 1, "workers": 0} | options
    found = together(study, model, **options)
    assert together.ended < len(found.cells["n"])
    assert_same(found, singly(study, model, **options))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["sums", "compiled quantiles", "pictures"])
def test_whole_points_with_expressions_fill_a_store_that_serves_a_tighter_target(
    together, singly, tmp_path, case
):
    model, options = CASES[case]
    options = {"seed": 1, "workers": 0} | options
    loose = options | {"rtol": 1.5 * options["rtol"]}
    first = together(distsim.run, model, store=tmp_path, **loose)
    assert together.ended > 4
    assert_same(first, distsim.load(tmp_path))
    assert_same(
        distsim.run(model, store=tmp_path, **options), singly(distsim.run, model, **options)
    )


def test_under_a_time_limit_no_point_may_take_the_time_of_the_others(monkeypatch):
    def settle(self, block, reply):
        if block.whole:
            promised.append(block.whole.patience * self._unopened)
        usual(self, block, reply)

    promised, usual = [], WholePointPlanner.settle
    monkeypatch.setattr(WholePointPlanner, "settle", settle)
    distsim.run(plain, sweep=SCALES, replications=5, max_time=600, workers=0)
    assert promised and max(promised) <= 600 / 4


def test_a_mistyped_name_is_told_before_every_point_has_had_many_rows():
    calls = []

    def model(rng, scale):
        calls.append(None)
        return {"waits": rng.exponential(scale, 3)}

    with pytest.raises(InputError, match='Did you mean "waits"'):
        distsim.run(model, sweep=SCALES, metrics=["mean(wiats)"], rtol=0.01, workers=0)
    assert len(calls) < 40_000  # and not 10,000 at each point, as for a rare event


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "begun"), [("x", 13), ("mean(waits)", 13), ("mean(wiats)", 1), ("xx", 1)]
)
def test_a_worker_keeps_its_first_share_of_points_unless_a_name_is_missing(
    monkeypatch, metric, begun
):
    def settle(self, block, reply):
        if block.whole and block.whole.points.start == 0:
            firsts.append((len(block.whole.points), reply.begun))
        usual(self, block, reply)

    firsts, usual = [], WholePointPlanner.settle
    monkeypatch.setattr(WholePointPlanner, "settle", settle)
    monkeypatch.setattr(WholePointPlanner, "_seconds", lambda self, executor: 60.0)
    options = {"sweep": SCALES, "metrics": [metric], "replications": 30, "seed": 1}
    with pytest.raises(InputError) if begun == 1 else contextlib.nullcontext():
        distsim.run(visits, client=local.cluster(2).client, **options)
    assert firsts == [(13, begun)]


@pytest.mark.slow
def test_a_store_serves_cohorts_and_single_points_alike(together, singly, tmp_path):
    options = {"sweep": SCALES, "seed": 1, "workers": 0, "on_error": "skip"}
    loose, tight = ({"rtol": {"x": each}} | options for each in (0.025, 0.02))
    first = together(distsim.run, awkward, store=tmp_path, **loose)
    size = (tmp_path / LOG).stat().st_size
    assert_same(first, together(distsim.run, awkward, store=tmp_path, **loose))
    assert together.ended > 20 and (tmp_path / LOG).stat().st_size == size
    assert_same(first, together(distsim.load, tmp_path))
    assert_same(first, singly(distsim.load, tmp_path))
    more = together(distsim.run, awkward, store=tmp_path, **tight)
    assert_same(more, singly(distsim.run, awkward, **tight))


def test_a_run_that_is_cut_short_resumes(together, tmp_path):
    def model(rng, scale):
        if scale > 1.8 and os.path.exists(tmp_path / "stop"):
            raise KeyboardInterrupt
        return rng.exponential(scale)

    options = {"sweep": SCALES, "seed": 1, "workers": 0, "replications": 10}
    (tmp_path / "stop").touch()
    cut = together(distsim.run, model, store=tmp_path / "s", **options)
    assert cut.ended == "interrupted" and "needs about 10 more" in cut.warnings[0]
    assert {0, 10} <= {*cut.summary.n.values.flat} and cut.samples.value[-1].isnull().all()
    (tmp_path / "stop").unlink()
    resumed = together(distsim.run, model, store=tmp_path / "s", **options)
    assert_same(resumed, distsim.run(model, **options))


def mortal(rng, scale):
    if scale == 2 and rng.replication == 7:
        os._exit(3)
    return rng.random()


@pytest.mark.slow
def test_a_failure_or_a_crash_is_pinned_to_its_point(together):
    options = {"sweep": SCALES, "seed": 1, "replications": 100}
    with pytest.raises(ModelError, match=r"(?s)replication 3\b.*1\.0"):
        together(distsim.run, awkward, workers=0, **options | {"replications": 20})
    with pytest.raises(ModelError, match=r"(?s)replication 7\b.*scale.{1,3}2\.0"):
        together(distsim.run, mortal, workers=1, **options)


@pytest.mark.slow
def test_a_vast_sweep_is_checked_by_its_extremes_and_keeps_no_samples():
    sweep = {"arrival_rate": np.linspace(0.5, 1, 401), "service_mean": np.linspace(0.1, 1, 500)}
    options = {"params": {"customers": 2}, "replications": 2, "seed": 1, "workers": 0}
    result = distsim.run(queue, sweep=sweep, metrics="sojourn", **options)
    assert not result.samples.data_vars
    point = {"arrival_rate": [1.0], "service_mean": [sweep["service_mean"][77]]}
    alone = distsim.run(queue, sweep=point, metrics="sojourn", **options)
    assert result.summary.sel(point).upper.item() == alone.summary.upper.item()
    with pytest.raises(InputError, match="limit is 200,000. With no expression"):
        distsim.run(queue, sweep=sweep, metrics="median(waits)", **options)
    sweep["service_mean"][250] = -1
    with pytest.raises(InputError, match="service_mean=-1"):
        distsim.run(queue, sweep=sweep, **options)
    with pytest.raises(InputError, match='unknown metric "xx".*Did you mean "x"'):
        distsim.run(
            plain, sweep={"scale": range(1, 500), "shift": range(500)}, metrics="xx", workers=0
        )

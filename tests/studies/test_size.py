"""Limits hold for the products of a study's counts, and its cost grows no faster than they do."""

import tracemalloc

import pytest

import distsim
from distsim import InputError
from distsim.models import queue

QUIETLY = {"seed": 1, "workers": 0, "progress": False}


def never(rng, x=0, y=0, **factors):
    raise AssertionError("work has started")


def many(rng, x=0, count=1):
    return {f"m{number}": rng.random() for number in range(count)}


def series(rng, x=0, count=1):
    return {"level": rng.random(2 * count), "hour": [*range(count)] * 2}


@pytest.fixture
def memory(monkeypatch):
    """Gives the process so many megabytes, as a batch queue does."""
    return lambda megabytes: monkeypatch.setenv("SLURM_MEM_PER_NODE", str(megabytes))


def test_many_policies_at_many_points_are_refused_before_work_starts(memory):
    memory(16_000)
    policies = {f"p{number}": {"y": number} for number in range(1000)}
    with pytest.raises(InputError, match=r"150,000 points × 1,000 policies.* GB.* in parts"):
        distsim.compare(never, policies, sweep={"x": range(150_000)}, max_time=1, **QUIETLY)


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        (distsim.run, {"metrics": [f"m{n}" for n in range(2000)]}, "900 points × 2,000 metrics"),
        (
            distsim.run,
            {"metrics": [f"histogram({name}, bins={[*range(201)]})" for name in "abcdefghij"]},
            "with 2,000 positions, bins or groups",
        ),
        (
            distsim.sensitivity,
            {"vary": {f"f{n}": (0, 1) for n in range(200)}, "metrics": ["a", "b"]},
            "900 points × 2 metrics × 200 factors",
        ),
    ],
    ids=["metrics", "given bins", "factors"],
)
def test_what_the_options_show_to_be_too_large_is_refused_at_once(memory, study, options, cause):
    memory(200)
    with pytest.raises(InputError, match=cause):
        study(never, sweep={"x": range(900)}, **options, **QUIETLY)


def test_the_rows_that_one_point_holds_count_too(memory):
    memory(200)
    vary = {f"f{n}": (0, 1) for n in range(200)}
    with pytest.raises(InputError, match="20 metrics × 200 factors × 8,000 rows at once"):
        metrics = [f"m{n}" for n in range(20)]
        distsim.sensitivity(never, vary=vary, metrics=metrics, replications=8000, **QUIETLY)


@pytest.mark.parametrize(
    ("model", "metrics", "cause"),
    [
        (many, None, "900 points × 2,000 metrics"),
        (series, ["curve(level)"], "900 points, with 4,000 positions"),
        (series, ["mean(level, by=hour)"], "900 points, with 2,000 positions"),
    ],
    ids=["metrics", "a curve", "groups"],
)
def test_what_only_the_rows_show_is_refused_after_the_first(memory, model, metrics, cause):
    memory(200)
    options = {"params": {"count": 2000}, "sweep": {"x": range(900)}, "metrics": metrics}
    with pytest.raises(InputError, match=cause):
        distsim.run(model, replications=2, max_time=20, **options, **QUIETLY)


def test_a_built_in_model_is_refused_before_its_formulas_are_worked_out(memory):
    memory(1000)
    policies = {f"{servers}": {"servers": servers} for servers in range(1, 101)}
    sweep = {"service_mean": [number / 1e5 for number in range(1, 100_001)]}
    with pytest.raises(InputError, match="100,000 points × 100 policies"):
        distsim.compare(queue, policies, params={"arrival_rate": 1}, sweep=sweep, **QUIETLY)


def peak_bytes(study, *arguments, **options):
    tracemalloc.start()
    try:
        study(*arguments, **options, **QUIETLY)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(
    ("study", "model", "options", "counts"),
    [
        (distsim.run, many, {"params": {"count": 100}}, {"metrics": 100}),
        (
            distsim.run,
            series,
            {"params": {"count": 200}, "metrics": ["curve(level)"]},
            {"positions": 400},
        ),
    ],
    ids=["metrics", "a curve"],
)
def test_a_study_takes_no_less_memory_than_it_would_be_refused_for(study, model, options, counts):
    from distsim.execution.size import Size

    options = {"replications": 2, "keep_samples": False, **options}
    study(model, **options, **QUIETLY)  # so that no import is counted
    taken = peak_bytes(study, model, sweep={"x": range(40)}, **options)
    assert Size(points=40, policies=1, **counts).least_bytes <= taken


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_the_memory_of_sensitivity_grows_no_faster_than_its_factors():
    def total(rng, **factors):
        return sum(factors.values())

    def peak(count):
        vary = {f"f{number}": (0.0, 1.0) for number in range(count)}
        return peak_bytes(distsim.sensitivity, total, vary=vary, replications=4)

    peak(2)  # so that no import is counted
    assert peak(60) <= 12 * peak(6)

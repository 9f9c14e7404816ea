import math
import shlex
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim import DistsimWarning, InputError
from distsim.models import queue

HERE = {"seed": 1, "workers": 0, "progress": False}
VARY = dict.fromkeys("abc", (-math.pi, math.pi))
PARTS = np.array([[4.3459, 7.7196], [6.125, 6.125], [0, 3.3737], [0, 0]])


def ishigami(rng, a, b, c, spread=0.0):
    return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2 + rng.normal(1e6, spread)


@pytest.mark.slow
def test_it_gives_ishigamis_indices_with_and_without_noise(agrees):
    result = distsim.sensitivity(ishigami, vary=VARY, sweep={"spread": [0, 3]}, **HERE)
    assert result.summary.n.dims == ("spread", "factor", "index", "metric") and result.converged
    assert result.summary.factor.values.tolist() == ["a", "b", "c", "noise"]
    assert result.summary.half_width.max() <= 0.02
    for spread in 0, 3:
        variance = 13.8446 + spread**2
        truth = (PARTS + np.eye(4)[3][:, None] * spread**2) / variance
        assert agrees(result.summary.sel(spread=spread, metric="value"), truth)
        assert result.details.variance.sel(spread=spread).item() == pytest.approx(variance, 0.06)


@dataclass(frozen=True)
class Ward:
    beds: int = 1
    stay: float = 1.0


def added(rng, ward: Ward, kind="a", noise=0.0, days=0):
    assert type(ward.beds) is int and type(days) is int
    return {"x": [ward.beds + ward.stay + 2 * (kind == "b") + noise + days + rng.normal()]}


MIXED = {
    "ward.beds": (1, 5),
    "ward.stay": stats.norm(0, 2),
    "kind": ["a", "b"],
    "noise": {"low": 0, "high": 6},
    "days": {"distribution": "poisson", "mu": 5},
}


@pytest.mark.slow
def test_every_kind_of_factor_has_its_share_of_a_sum(agrees):
    result = distsim.sensitivity(added, vary=MIXED, metrics=["sum(x)"], replications=1500, **HERE)
    assert agrees(result.summary.isel(metric=0), np.array([[2, 4, 1, 3, 5, 1]]).T / 16)
    assert result.summary.factor.values.tolist()[3:] == ["noise_", "days", "noise"]
    labels = [each.get_text() for each in result.plot().get_yticklabels()]
    assert labels[0] == "days" and len(labels) == 6
    assert 'variance of "sum(x)", with interactions: days' in str(result)


def test_one_seed_gives_one_answer_on_workers_compiled_after_a_resume_and_from_files(tmp_path):
    def model(rng, a, b, c):
        return ishigami(rng, a, b, c, 1.0)

    options, store = {"vary": VARY | {"c": [1, 2.5, 3]}, "atol": 0.1, "seed": 1}, tmp_path / "store"
    here = distsim.sensitivity(model, workers=0, **options)
    with pytest.warns(DistsimWarning, match="within 50 rows|too uncertain"):
        short = distsim.sensitivity(model, workers=0, max_replications=50, store=store, **options)
    assert "no guarantee" in " ".join(str(short).split())
    there = distsim.sensitivity(distsim.jit(model), workers=2, store=store, **options)
    there.save(tmp_path / "r.nc")
    for each in there, distsim.load(store), distsim.load(tmp_path / "r.nc"):
        assert each.summary.identical(here.summary) and each.samples.equals(here.samples)
    there.report(tmp_path / "r.html")
    assert "Saltelli" in (tmp_path / "r.html").read_text()


def test_a_built_in_model_gives_what_calling_it_gives():
    options = {
        "vary": {"service_mean": (0.5, 0.9)},
        "params": {"customers": 20, "arrival_rate": 1},
        "replications": 300,
    }
    built_in = distsim.sensitivity(queue, metrics=["wait"], **options, **HERE)
    called = distsim.sensitivity(
        lambda rng, **params: queue(rng, **params), metrics=["wait"], **options, **HERE
    )
    assert np.allclose(built_in.summary.estimate, called.summary.estimate)
    assert "exact" not in built_in.summary


def test_a_few_huge_values_do_not_pass_for_precision():
    with pytest.warns(DistsimWarning, match="too uncertain"):
        result = distsim.sensitivity(
            lambda rng, a: a**-3, vary={"a": (0.0, 1.0)}, max_replications=2000, **HERE
        )
    assert not result.converged


FRAIL = """
    def model(rng, a, b="x"):
        assert rng.random() + a < 1.8, b
        return a
"""


@pytest.mark.parametrize("seed", range(3))
def test_a_failure_is_met_again_by_its_line(cli, write, seed):
    write("frail.py", FRAIL)
    keys = f'study = "sensitivity"\nmodel = "frail.py:model"\nseed = {seed}\nworkers = 0\n'
    write("s.toml", keys + '[vary]\na = { low = 0, high = 1 }\nb = ["p q", "r"]')
    failed = cli("run", "s.toml")
    again = cli(*shlex.split(failed.err.strip().splitlines()[-1])[1:])
    assert failed.status and again.status and "AssertionError" in again.err
    assert 'value for each of "a", "b"' in cli("replay", "s.toml", 0).err


def never(rng, a=1.0, b=1):
    raise AssertionError("work has started")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {}}, "vary is empty"),
        ({"vary": {"a": (2, 1)}}, '"a": the range from 2 to 1 is reversed'),
        ({"vary": {"a": (1, 2, 3)}}, "write a list"),
        ({"vary": {"a": (0, math.inf)}}, "finite"),
        ({"vary": {"a": 3}}, "must be .low, high."),
        ({"vary": {"a": [3]}}, "two or more"),
        ({"vary": {"aa": (0, 1)}}, 'Did you mean "a"'),
        ({"vary": {"a": stats.norm(0, -1)}}, "missing or wrong"),
        ({"vary": {"a": {"distribution": "nrom"}}}, 'Did you mean "norm"'),
        ({"vary": {"a": {"distribution": "gamma", "mean": 1}}}, "takes a, loc, scale"),
        ({"params": {"a": 1}}, "both in vary"),
        ({"rtol": 0.1}, "its target is atol"),
        (
            {"model": queue, "vary": {"service_mean": (-1.0, 1.0), "arrival_rate": (1, 2)}},
            "service_mean",
        ),
    ],
)
def test_bad_input_is_named_before_work_starts(options, message):
    with pytest.raises(InputError, match=message):
        distsim.sensitivity(**{"model": never, "vary": {"a": (0, 1)}} | HERE | options)


def test_two_floats_in_a_list_are_doubted_as_a_range():
    with pytest.warns(DistsimWarning, match="only its two values"):
        distsim.sensitivity(lambda rng, a: rng.normal(a), vary={"a": [0.5, 9.0]}, atol=0.2, **HERE)


@pytest.mark.parametrize("output", [None, {}, {"state": "idle"}, {"waits": np.ones(3)}])
def test_a_model_that_returns_no_number_is_told_so(output):
    with pytest.raises(distsim.DistsimError, match="returned no number"):
        distsim.sensitivity(lambda rng, a: output, vary={"a": (0, 1)}, replications=4, **HERE)


def test_a_model_that_always_fails_has_its_error_shown_though_failures_are_skipped():
    with pytest.raises(distsim.ModelError, match="ZeroDivisionError"):
        options = {"vary": {"a": (0, 1)}, "replications": 4, "on_error": "skip", **HERE}
        distsim.sensitivity(lambda rng, a: a / 0, **options)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy has no such distributions")
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(
    ("newer", "older", "kind"),
    [
        (lambda: stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3), int),
        (lambda: stats.make_distribution(stats.poisson)(mu=3), stats.poisson(3), int),
        (lambda: stats.exp(stats.Normal()), stats.lognorm(1), float),
    ],
    ids=["Binomial", "made", "continuous"],
)
def test_scipys_newer_distributions_give_what_its_older_ones_do(newer, older, kind):
    def model(rng, size):
        assert type(size) is kind
        return size

    def samples(distribution):
        result = distsim.sensitivity(model, vary={"size": distribution}, replications=9, **HERE)
        return result.samples.value.values

    assert samples(newer()) == pytest.approx(samples(older))

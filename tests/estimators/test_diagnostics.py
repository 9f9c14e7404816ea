"""Proportions, skewness and heavy tails."""

import numpy as np
import pytest
import scipy.stats

import distsim
from distsim import DistsimWarning
from distsim.stats.proportions import paired_arms, wilson_arms
from distsim.stats.tails import KEPT, Extremes, beyond, too_skewed


def run(model, **options):
    return distsim.run(model, **{"seed": 1, "workers": 0, **options})


@pytest.mark.parametrize("keep", [True, False])
def test_a_proportion_gets_wilsons_interval(keep):
    def model(rng):
        return {"late": rng.replication % 5 == 0, "x": rng.random(), "twice": rng.integers(2) * 2}

    result = run(model, replications=30, keep_samples=keep)
    late, wilson = result.summary.sel(metric="late"), scipy.stats.binomtest(6, 30).proportion_ci
    assert [late.lower, late.upper] == pytest.approx(wilson(method="wilson"))
    assert 'Wilson\'s for the proportions "late"' in str(result)
    plain = run(model, replications=30, metrics="twice", interval="t").summary.squeeze()
    assert result.summary.sel(metric="twice").half_width == plain.half_width


@pytest.mark.parametrize("value", [0, 1])
def test_none_or_all_of_30_is_not_exact(value):
    with pytest.warns(DistsimWarning, match='No variation was seen in "p": a rare'):
        cell = run(lambda rng: {"p": value, "x": rng.random()}, replications=30).summary.isel(
            metric=0
        )
    assert sorted(abs(value - each) for each in (cell.lower, cell.upper)) == pytest.approx(
        [0, 0.1135], abs=1e-4
    )


@pytest.mark.parametrize("n", [10, 30, 100, 1000])
def test_the_exact_coverage_of_a_proportion(n):
    x, p = np.arange(n + 1.0)[:, None], np.r_[0.02, 0.05, 0.95, np.linspace(0.001, 0.999, 999)]
    below, above = wilson_arms(np.float64(n), x / n, 0.95)
    assert (x / n - below >= 0).all() and (x / n + above <= 1).all()
    holds = (x / n - below <= p) & (p <= x / n + above)
    coverage = (scipy.stats.binom.pmf(x, n, p) * holds).sum(axis=0)
    assert (
        coverage[:3].min() > 0.93 and coverage.min() > 0.91 and abs(coverage.mean() - 0.95) < 0.02
    )


def test_a_difference_of_rare_proportions_covers():
    u = np.random.default_rng(1).random((5000, 30))
    d = (u < 0.10).astype(float) - (u < 0.05)
    below, above = paired_arms(30.0, d.mean(axis=1), d.var(axis=1, ddof=1), 0.95)
    assert np.mean((d.mean(axis=1) - below <= 0.05) & (d.mean(axis=1) + above >= 0.05)) > 0.94
    policies = {"a": {"p": 0.3}, "b": {"p": 0.3001}}
    no_effect = pytest.warns(DistsimWarning, match='The policy "b" changed no sample')
    with no_effect, pytest.warns(DistsimWarning, match="No variation"):
        result = distsim.compare(
            lambda rng, p: rng.random() < p, policies, replications=30, seed=1, workers=0
        )
    assert result.differences.lower < -0.05 and result.differences.upper > 0.05


def test_a_sequential_proportion_stays_within_its_bounds():
    assert run(lambda rng: rng.replication == 5, atol=0.1).summary.lower == 0


def test_the_interval_can_be_chosen():
    def model(rng):
        return rng.exponential()

    result = run(model, rtol=0.1, interval="t")
    x = result.samples.value.values
    assert result.summary.half_width.item() == pytest.approx(
        distsim.stats.mean_interval(x).half_width
    )
    fixed, sequential = run(model, replications=80, interval="willink"), run(model, rtol=0.9)
    assert fixed.summary.equals(sequential.summary) and "Willink" in str(fixed)
    with pytest.raises(distsim.InputError, match='Did you mean "willink"'):
        run(model, interval="wilink")


def test_skewness_is_tested_as_scipy_does():
    x = np.random.default_rng(1).gamma(3, size=(2000, 12))
    skewness = scipy.stats.skew(x, axis=1, bias=False)
    expected = (scipy.stats.skewtest(x, axis=1).pvalue < 0.04) & (25 * skewness**2 > 12)
    assert (too_skewed(np.full(2000, 12.0), skewness, 1) == expected).all() and expected.any()


@pytest.mark.parametrize("n", [10, 20, 50])
def test_many_normal_samples_together_seldom_look_skewed(n):
    skewness = scipy.stats.skew(np.random.default_rng(n).normal(size=(400, 200, n)), 2, bias=False)
    alarms = too_skewed(np.float64(n), skewness, 200).any(axis=1).sum()
    assert alarms <= scipy.stats.binom.ppf(1 - 1e-4, 400, 0.04)


@pytest.mark.filterwarnings("error::distsim.DistsimWarning")
def test_a_skewed_sample_draws_a_warning_with_the_remedy():
    with pytest.warns(DistsimWarning, match='"value" are too skewed.*interval="willink"'):
        run(lambda rng: 2.0**rng.replication, replications=20)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tail_with_no_mean_draws_one_warning_however_it_is_run(sign):
    def model(rng):
        return {"x": 1e6 + sign * rng.pareto(0.9), "y": rng.exponential()}

    for options in ({}, {"workers": 2, "keep_samples": False}):
        with pytest.warns(DistsimWarning):
            result = run(model, replications=100_000, interval="willink", **options)
        assert len(result.warnings) == 1 and 'The tail of "x" is so heavy' in result.warnings[0]


@pytest.mark.parametrize(
    "model",
    [
        lambda rng: rng.normal(10, 1) + 40 * (rng.random() < 0.05),
        lambda rng: rng.exponential() * (rng.random() < 0.03),
        lambda rng: rng.poisson(0.1),
        lambda rng: rng.gamma(0.5),
    ],
)
def test_a_second_mode_or_an_atom_is_no_heavy_tail(model):
    assert not run(model, rtol=0.05).warnings


def test_the_extremes_do_not_depend_on_the_pieces():
    x = np.random.default_rng(1).standard_cauchy((2, 5000))
    x[1, ::3] = np.nan
    whole, pieces = Extremes(), Extremes()
    whole.add(x)
    for piece in np.array_split(x, 77, axis=1):
        pieces.add(beyond(piece, pieces.bounds)[1])
    n = np.isfinite(x).sum(axis=1)
    assert n.min() > 5 * KEPT and whole.evidence(n).min() > 3
    assert (whole.evidence(n) == pieces.evidence(n)).all()

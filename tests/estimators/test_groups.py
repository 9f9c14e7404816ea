"""The intervals of statistics by group, their targets, and the sketches behind their quantiles."""

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim.stats.category_sketch import CategorySketch, Distributions
from distsim.stats.quantiles import order_statistics

pytestmark = pytest.mark.filterwarnings("ignore:.* groups? ")


def run(model, text, **options):
    return distsim.run(model, metrics={"y": text}, **{"seed": 1, "workers": 0} | options)


def every(rng, period=50):
    """Group 1 comes in one replication of every `period`, and is far more spread out."""
    groups = np.array([0, 0, 1] if rng.replication % period == 0 else [0, 0])
    return {"x": rng.normal(10, 1 + 2 * groups), "g": groups}


def single(rng):
    return {"x": rng.exponential(), "g": rng.replication % 2}


def test_a_group_with_too_little_data_is_unbounded_and_named():
    result = run(every, "mean(x, by=g)", replications=100)
    rare = result.curves["y"].sel(group=1)
    assert (rare.n, rare.upper, rare.band_upper) == (2, np.inf, np.inf)
    assert 'of "y" is unbounded in the group 1:' in result.warnings[0]
    assert result.summary.half_width.item() == result.curves["y"].half_width.sel(group=0)


def test_a_target_waits_for_a_group_that_most_replications_lack():
    result = run(every, "mean(x, by=g)", params={"period": 20}, atol=1.5)
    assert result.converged
    assert (result.curves["y"].half_width <= 1.5).all()
    assert result.curves["y"].n.sel(group=1) >= 10


def test_a_target_passes_over_a_very_rare_group_and_says_so():
    result = run(every, "mean(x, by=g)", params={"period": 10**6}, atol=0.5)
    assert result.converged
    assert result.summary.n.item() < 200
    assert any("any target, leave out the group 1," in warning for warning in result.warnings)


def test_a_run_that_ends_before_a_group_has_bounds_has_not_converged():
    result = run(every, "mean(x, by=g)", atol=0.5, max_replications=80)
    assert not result.converged
    assert any("unbounded in the group 1" in warning for warning in result.warnings)


def test_independent_values_get_the_exact_intervals_of_shares_and_quantiles():
    metrics = {"share": "mean(x > 2, by=g)", "p": "quantile(x, 0.8, by=g)", "x": "x"}
    result = distsim.run(single, metrics=metrics, replications=200, seed=1, workers=0)
    values = np.sort(result.samples.x.values[1::2])
    low, high = order_statistics(100, 0.8, 0.95)
    found = result.curves["p"].sel(group=1)
    assert [found.lower, found.upper] == pytest.approx(values[[low - 1, high - 1]])
    exact = stats.binomtest((values > 2).sum(), 100).proportion_ci(0.975)
    found = result.curves["share"].sel(group=1)
    assert [found.band_lower, found.band_upper] == pytest.approx(list(exact))


def test_with_much_data_an_interval_is_near_that_of_the_selected_values():
    def days(rng):
        return {"x": rng.exponential() + rng.normal(size=6), "g": np.arange(6) % 2}

    statistics = ["mean({})", "std({})", "median({})"]
    metrics = [text.format(x) for text in statistics for x in ("x, by=g", "x[g == 1]")]
    result = distsim.run(days, metrics=metrics, replications=2000, seed=1, workers=0)
    for grouped, selected in zip(metrics[::2], metrics[1::2], strict=True):
        plain = result.summary.sel(metric=selected)
        found = result.curves[grouped].sel(group=1)
        assert found.estimate.item() == pytest.approx(plain.estimate.item(), rel=1e-3)
        assert 0.8 < found.half_width / plain.half_width < 1.6


def test_a_group_that_has_not_varied_allows_for_what_the_others_have_shown():
    def mostly_zero(rng):
        return {"x": [0.0, rng.exponential()], "g": [0, 1]}

    quiet = run(mostly_zero, "mean(x, by=g)", replications=50).curves["y"].sel(group=0)
    assert quiet.lower == 0
    assert 0.02 < quiet.upper < 0.5


def test_the_summary_of_a_share_stays_between_0_and_1():
    result = run(every, "mean(x > 8, by=g)", params={"period": 10}, replications=60)
    widest = result.curves["y"].half_width.max()
    assert result.summary.half_width.item() == pytest.approx(widest)
    assert 0 < result.summary.lower < result.summary.upper <= 1


def test_a_ratio_is_unbounded_only_where_its_divisor_may_be_zero():
    def signed(rng):
        return {
            "x": rng.normal(9, 1, 2),
            "d": np.array([(-1) ** rng.replication + 0.01, 5]),
            "g": [0, 1],
        }

    result = run(signed, "mean(x, by=g) / mean(d, by=g)", replications=40)
    assert np.isinf(result.curves["y"].upper).values.tolist() == [True, False]
    assert "divides by something whose interval holds zero" in result.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_sketch_has_each_categorys_quantiles_however_its_values_came(seed):
    rng = np.random.default_rng(seed)
    categories = rng.choice(4, 20_000, p=[0.4, 0.3, 0.29, 0.01])
    draws = rng.normal(size=len(categories))
    values = np.choose(categories, [np.exp(draws), 1e6 + draws, np.maximum(draws, -0.3), draws])
    groups = rng.integers(8, size=len(values))
    whole = CategorySketch.empty().with_values(values, categories, groups, None)
    in_parts = CategorySketch.empty()
    for part in np.split(rng.permutation(len(values)), np.sort(rng.integers(1, 19_999, 3))):
        in_parts = in_parts.with_values(values[part], categories[part], groups[part], None)
    for name, array in vars(whole).items():
        np.testing.assert_array_equal(getattr(in_parts, name), array, name)
    p = rng.uniform(0.05, 0.95)
    found, _, _ = Distributions(whole, np.ones(8, bool), 4).quantiles(p)
    exact = [np.quantile(values[categories == k], p, method="inverted_cdf") for k in range(4)]
    assert found == pytest.approx(exact, abs=2e-3)
    assert found[3] == exact[3]  # it has few values


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("text", ["mean(x, by=g)", "quantile(x, 0.9, by=g)", "cvar(x, 0.9, by=g)"])
@pytest.mark.parametrize("options", [{"replications": 3}, {"rtol": 0.1, "max_replications": 4}])
def test_groups_without_bounds_raise_none_of_numpys_warnings(text, options):
    assert np.isinf(run(single, text, **options).summary.half_width.item())

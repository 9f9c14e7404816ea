"""Intervals for the real system, against models whose true value under each input is known."""

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim.samplers.draws import FIRST_DRAWS, Schedule

HERE = {"seed": 1, "workers": 0}
THETA = {"theta": stats.norm(10, 1)}


def noisy(rng, theta, shift=0.0):
    return theta + shift + 5 * rng.standard_normal()


def unshared_noise(rng, theta):
    """Return normal noise that has nothing to do with that at any other `theta`."""
    return rng.standard_normal() * (1 if rng.random() * theta * 1e9 % 2 < 1 else -1)


def assert_ends(cell, lower, upper, share=0.2):
    """Assert that the ends are right to within a share of the half-width."""
    allowed = share * (np.asarray(upper) - lower) / 2
    assert (abs(cell.lower.values.ravel() - lower) <= allowed).all(), cell.lower.values
    assert (abs(cell.upper.values.ravel() - upper) <= allowed).all(), cell.upper.values


def test_the_default_target_finds_the_ends_to_a_fifth_of_the_half_width():
    result = distsim.run(noisy, uncertain=THETA, **HERE)
    cell = result.summary
    assert_ends(cell, 8.04, 11.96)
    assert result.converged and cell.n.item() == result.metadata.work <= 5000
    assert cell.simulation_half_width < cell.half_width / 5
    assert abs(cell.estimate - 10) < 2 * cell.simulation_half_width


def test_a_tolerance_is_about_the_simulations_part():
    cell = distsim.run(noisy, uncertain=THETA, atol=0.08, **HERE).summary
    assert 0.05 < cell.simulation_half_width <= 0.08 and cell.converged
    assert_ends(cell, 8.04, 11.96, share=0.07)


def test_a_model_without_noise_needs_few_replications():
    result = distsim.run(lambda rng, theta: 2 * theta, uncertain=THETA, **HERE)
    assert_ends(result.summary, 16.08, 23.92, share=0.06)
    assert result.metadata.work == 1200 and result.details.draws == FIRST_DRAWS


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [lambda t: t, lambda t: np.exp(0.7 * (t - 10))],
    ids=["linear", "skewed"],
)
def test_noise_that_common_streams_do_not_cancel_is_taken_out(shape):
    def model(rng, theta):
        return shape(theta) + 5 * unshared_noise(rng, theta)

    result = distsim.run(model, uncertain=THETA, **HERE)
    assert_ends(result.summary, shape(8.04), shape(11.96), share=0.4)
    assert result.converged and result.metadata.work > 5000


@pytest.mark.slow
def test_a_jump_in_such_noise_gives_a_wide_interval_that_more_replications_narrow():
    def model(rng, theta):
        return 2.0 * (theta > 10.5) + 0.5 * theta + 5 * unshared_noise(rng, theta)

    cell = distsim.run(model, uncertain=THETA, **HERE).summary
    assert cell.lower < 4.02 and cell.upper > 7.98
    longer = distsim.run(model, uncertain=THETA, replications=153_600, **HERE).summary
    assert_ends(longer, 4.02, 7.98)


def test_wild_draws_neither_move_the_ends_nor_prolong_the_run():
    def model(rng, theta):
        return rng.exponential(theta if theta < 12.4 else 1e6)

    result = distsim.run(model, uncertain=THETA, **HERE)
    assert_ends(result.summary, 8.04, 11.96, share=0.3)
    assert result.converged and result.metadata.work < 20_000
    assert result.summary.estimate.item() == pytest.approx(10, abs=0.6)


def test_noise_that_grows_with_the_value_leaves_the_lower_end_alone():
    def model(rng, scale):
        return rng.exponential(scale)

    cell = distsim.run(model, uncertain={"scale": stats.lognorm(1)}, **HERE).summary
    assert cell.lower.item() == pytest.approx(np.exp(-1.96), abs=0.06)


def test_an_input_without_effect_leaves_the_usual_interval_and_a_warning():
    def model(rng, theta):
        return 10 + 5 * rng.standard_normal()

    with pytest.warns(distsim.DistsimWarning, match='Drawing "theta" changed no sample'):
        result = distsim.run(model, uncertain=THETA, **HERE)
    cell = result.summary
    usual = 1.96 * 5 / np.sqrt(cell.n.item() / 2)
    assert cell.half_width.item() == pytest.approx(usual, rel=0.15)
    assert result.converged and result.details.input_share.isnull().all()


def test_the_shares_are_those_of_a_linear_model():
    def model(rng, a, b, idle):
        return 3 * a - b + 2 * rng.standard_normal()

    uncertain = {"a": stats.norm(0, 1), "b": (0.0, 6.0), "idle": stats.expon()}
    shares = distsim.run(model, uncertain=uncertain, **HERE).details.input_share
    assert shares.input.values.tolist() == ["a", "b", "idle"]
    assert shares.values.ravel() == pytest.approx([0.75, 0.25, 0], abs=0.015)


def test_two_inputs_share_their_product_equally():
    uncertain = {"a": stats.norm(), "b": stats.norm(), "c": stats.norm()}
    result = distsim.run(lambda rng, a, b, c: a * b + c, uncertain=uncertain, **HERE)
    assert result.details.input_share.values.ravel() == pytest.approx([0.25, 0.25, 0.5], abs=0.08)


def test_p_lower_is_the_share_of_inputs_under_which_a_policy_is_lower():
    def model(rng, theta, base, dose=0):
        return base + dose * (theta - 10.5) + (1 + abs(dose)) * rng.standard_normal()

    policies = {"none": {}, "one": {"dose": 1}, "less": {"dose": -2}}
    uncertain = {**THETA, "base": (0.0, 20.0)}
    result = distsim.compare(model, policies, uncertain=uncertain, atol=0.06, **HERE)
    exact = [stats.norm.cdf(0.5), stats.norm.sf(0.5)]
    assert result.differences.p_lower.values.ravel() == pytest.approx(exact, abs=0.02)
    z = stats.norm.isf(0.05 / 4)  # the two differences hold jointly
    assert_ends(result.differences, [-0.5 - z, 1 - 2 * z], [-0.5 + z, 1 + 2 * z], share=0.1)
    details = result.details.sel(input="theta")
    assert details.input_share.sel(policy="none") < 0.01
    assert details.difference_input_share.sel(policy="one") > 0.99


def visits(rng, scale):
    return {"wait": rng.exponential(scale * np.repeat([1, 3], 20)), "hour": np.repeat([8, 9], 20)}


SCALE = {"scale": stats.lognorm(0.2)}
SCALE_ENDS = np.exp(0.2 * np.array([-1.96, 1.96]))


@pytest.fixture(scope="module")
def statistics():
    metrics = {
        "mean": "mean(wait)",
        "q": "quantile(wait[hour == 8], 0.9)",
        "cvar": "cvar(wait[hour == 8], 0.8)",
        "std": "std(wait[hour == 9])",
        "ratio": "mean(wait) / mean(hour)",
        "by hour": "mean(wait, by=hour)",
        "median by hour": "median(wait, by=hour)",
        "total by hour": "sum(wait, by=hour)",
        "curve": "curve(wait)",
        "bins": "histogram(wait[hour == 8], bins=[0, 1, inf])",
    }
    return distsim.run(visits, uncertain=SCALE, metrics=metrics, replications=4800, **HERE)


@pytest.mark.parametrize(
    ("label", "at_one"),
    [("mean", 2), ("q", np.log(10)), ("cvar", 1 + np.log(5)), ("std", 3), ("ratio", 2 / 8.5)],
)
def test_any_statistic_has_its_interval(statistics, label, at_one):
    assert_ends(statistics.summary.sel(metric=label), *at_one * SCALE_ENDS, share=0.15)


@pytest.mark.parametrize(
    ("label", "at_one"),
    [
        ("by hour", [1, 3]),
        ("median by hour", np.log(2) * np.array([1, 3])),
        ("total by hour", [20, 60]),
        ("curve", np.repeat([1, 3], 20)),
    ],
)
def test_each_position_has_its_interval_within_a_band(statistics, label, at_one):
    curve = statistics.curves[label]
    assert_ends(curve, *np.multiply.outer(SCALE_ENDS, at_one), share=0.35)
    assert (curve.band_lower <= curve.lower).all() and (curve.upper <= curve.band_upper).all()
    assert (curve.simulation_half_width < curve.half_width / 4).all()
    assert "95% band simulation ±" in " ".join(str(statistics).split(f"{label}:")[-1].split())


def test_a_histogram_has_an_interval_for_each_share(statistics):
    beyond = np.exp(-1 / SCALE_ENDS)
    assert_ends(statistics.curves["bins"], [1 - beyond[1], beyond[0]], [1 - beyond[0], beyond[1]])


def test_a_band_holds_independent_groups_together():
    names = list("abcdef")

    def model(rng, **levels):
        return {"x": [levels[name] for name in names], "group": names}

    uncertain = dict.fromkeys(names, stats.norm())
    result = distsim.run(model, uncertain=uncertain, metrics={"x": "mean(x, by=group)"}, **HERE)
    curve = result.curves["x"]
    held = stats.norm.cdf(curve.band_upper) - stats.norm.cdf(curve.band_lower)
    assert held.prod() == pytest.approx(0.95, abs=0.03)


def test_a_quantile_of_single_numbers_waits_for_enough_in_each_draw():
    def model(rng, scale):
        return rng.exponential(scale)

    options = {"uncertain": SCALE, "metrics": "quantile(value, 0.9)", **HERE}
    with pytest.warns(distsim.DistsimWarning, match="observations beyond the quantile"):
        assert not distsim.run(model, replications=1600, **options).converged
    result = distsim.run(model, **options)
    assert_ends(result.summary, *np.log(10) * SCALE_ENDS)


def test_a_shares_interval_stays_between_0_and_1():
    def model(rng, p):
        return rng.random() < p

    cell = distsim.run(model, uncertain={"p": stats.beta(0.3, 0.3)}, **HERE).summary
    assert 0 <= cell.lower < 0.05 and 0.95 < cell.upper <= 1


def test_fits_give_the_estimate_that_they_give_as_exact_inputs():
    def model(rng, size):
        return size.sample(rng, 4).mean()

    data = np.random.default_rng(3).exponential(10, 100)
    fits = {"size": distsim.fit(data, families=["exponential"])}
    real = distsim.run(model, uncertain=fits, **HERE).summary
    exact = distsim.run(model, params=fits, replications=real.n.item() // 2, **HERE).summary
    assert real.estimate.item() == pytest.approx(exact.estimate.item(), rel=1e-12)
    assert real.simulation_half_width.item() == pytest.approx(exact.half_width.item(), rel=0.15)
    assert_ends(real, *data.sum() / stats.gamma.ppf([0.975, 0.025], 100), share=0.3)


def test_few_replications_give_a_rough_interval_and_say_so():
    with pytest.warns(distsim.DistsimWarning, match="drawn only 10 times"):
        cell = distsim.run(noisy, uncertain=THETA, replications=40, **HERE).summary
    assert cell.n == 40 and cell.lower < 8.04 and cell.upper > 11.96


@pytest.mark.parametrize(("first", "depth"), [(2, 16), (8, 8), (8, 256)])
@pytest.mark.parametrize("widenings", [1, 2])
def test_the_schedule_gives_all_draws_equal_rows_at_the_end_of_each_stage(first, depth, widenings):
    schedule = Schedule(first, depth, widenings)
    draws = schedule.draws_of(np.arange(400_000))
    for end in [row for row in schedule.first_rows[1:] if row <= len(draws)]:
        counts = np.bincount(draws[:end])
        assert counts.min() == counts.max() and len(counts) == schedule.draws_in(end)
        assert len(counts) == FIRST_DRAWS or counts[0] >= depth
    for row in np.random.default_rng(0).integers(390_000, size=200).tolist():
        draw, next_row = schedule.visit(row)
        assert (draws[row:next_row] == draw).all() and draws[next_row] != draw
        assert schedule.draws_in(row + 1) == draws[: row + 1].max() + 1

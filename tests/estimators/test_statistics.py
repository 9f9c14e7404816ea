"""Quantiles, ratios, curves and histograms, against their exact values."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distsim
from distsim.models import network, parallel_queues, queue

MM1 = {"arrival_rate": 0.9, "service_mean": 1}
WAITS = {
    "median(waits)": 5.878,
    "quantile(waits, 0.9)": 21.972,
    "quantile(waits, 0.95)": 28.904,
    "quantile(waits, 0.99)": 44.998,
    "cvar(waits, 0.95)": 38.904,
    "mean(waits > 10)": 0.9 / math.e,
    "std(sojourns)": 10,
}
TIMES = np.arange(13) / 2


def run(model, *metrics, **options):
    return distsim.run(model, metrics=metrics, **{"seed": 1, "workers": 0} | options)


def exponential(rng, scale=1):
    return rng.exponential(scale)


@pytest.mark.parametrize(("p", "least"), [(0.9, 36), (0.95, 72), (0.99, 368)])
def test_an_upper_bound_takes_enough_replications(p, least):
    with pytest.warns(distsim.DistsimWarning, match=f"no upper bound.*at least {least} "):
        few = run(exponential, f"quantile(value, {p})", replications=least - 1)
    assert few.summary.upper.item() == math.inf and not few.converged and "inf]" in str(few)
    enough = run(exponential, f"quantile(value, {p})", "value", replications=least)
    x, low = np.sort(enough.samples.value), int(stats.binom.ppf(0.025, least, p))
    assert [enough.summary[end].values[0] for end in ("lower", "upper")] == pytest.approx(
        [x[low - 1], x[-1]]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "truth", "count"),
    [
        ("median(value)", math.log(2), 3198),
        ("quantile(value, 0.9)", math.log(10), 2608),
        ("quantile(value, 0.95)", math.log(20), 3253),
        ("quantile(value, 0.99)", math.log(100), 7173),
        ("cvar(value, 0.95)", 1 + math.log(20), 3753),
    ],
)
def test_the_rule_stops_near_the_count_that_theory_gives(text, truth, count, agrees):
    cells = [run(exponential, text, seed=seed).summary for seed in range(10)]
    assert all(agrees(each, truth) and each.half_width <= 0.05 * each.estimate for each in cells)
    assert 0.7 * count < np.mean([each.n for each in cells]) < 1.3 * count


@pytest.mark.slow
def test_pooled_waits_of_stationary_replications(agrees):
    result = run(queue, *WAITS, params=MM1 | {"initial": "stationary", "customers": 500}, rtol=0.03)
    assert result.converged and agrees(result.summary, [*WAITS.values()])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["replications", "batch_means", "regenerative"])
def test_one_long_run_less_its_warm_up(method, agrees):
    options = {"params": MM1 | {"initial": 2000}, "method": method, "seed": 1, "workers": 0}
    options["params"]["initial"] //= 100 if method == "regenerative" else 1
    result = distsim.steady_state(queue, metrics=[*WAITS][::2], rtol=0.08, **options)
    assert result.converged and agrees(result.summary, [*WAITS.values()][::2])
    assert method == "regenerative" or (result.summary.warmup > 10_000).all()


class Single(distsim.events.Simulation):
    def __init__(self, rng):
        super().__init__()
        self.rng, self.present = rng, self.time_average("present")
        self.found = self.tally("found")
        self.after(0, self.step)

    def step(self):
        if self.rng.random() < 1 / 3:
            self.found.add(self.present.value)
            self.present.add(1)
        elif self.present.value:
            self.present.add(-1)
        if not self.present.value:
            self.regenerate()
        self.after(self.rng.exponential(), self.step)


def chain(rng):
    present = 0
    while True:
        if not present:
            yield distsim.REGENERATION
        up = not present or rng.random() < 1 / 3
        held = distsim.Weighted(present, rng.exponential(1 if present else 3))
        yield {"present": held, "found": [present] * up}
        present += 1 if up else -1


@pytest.mark.slow
@pytest.mark.parametrize("model", [Single, chain])
@pytest.mark.parametrize("method", ["batch_means", "regenerative"])
def test_a_process_of_ones_own_is_weighted_by_time(model, method, agrees):
    exact = {
        "quantile(present, 0.9)": 3,
        "mean(present > 1)": 0.25,
        "std(found)": 2**0.5,
        "found": 1,
    }
    metrics = [*exact, "histogram(present)"]
    options = {"method": method, "observations": 60_000, "seed": 1, "workers": 0}
    result = distsim.steady_state(model, metrics=metrics, **options)
    assert agrees(result.summary.isel(metric=range(4)), [*exact.values()])
    assert result.curves[metrics[-1]].estimate[:3].values == pytest.approx(
        [0.5, 0.25, 0.125], abs=0.02
    )


def test_a_drifting_process_has_no_steady_quantile():
    def rising(rng):
        for step in range(10**9):
            yield step + rng.random(100)

    with pytest.warns(distsim.DistsimWarning, match="No steady state"):
        result = distsim.steady_state(
            rising,
            metrics=["median(value)"],
            method="batch_means",
            max_observations=50_000,
            workers=0,
        )
    assert not result.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (queue, {"customers": 25}),
        (queue, {"customers": 700, "servers": 3, "arrival_rate": 2.5}),
        (queue, {"customers": 150_000}),
        (queue, {"customers": 150_000, "discipline": "lifo"}),
        (queue, {"horizon": 170_000, "capacity": 4, "initial": 2}),
        (queue, {"horizon": 50, "discipline": "ps"}),
        (parallel_queues, {"customers": 50, "queues": 2}),
        (
            network,
            {
                "customers": 50,
                "arrival_rates": [0.5, 0],
                "service_means": [1, 1],
                "routing": [[0, 1], [0.2, 0]],
            },
        ),
    ],
)
def test_built_in_waits_are_those_behind_the_means(model, params):
    options = {"params": params if model is network else MM1 | params, "replications": 4}
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = run(model, "wait", "sojourn", "mean(waits)", keep=["waits", "sojourns"], **options)
        streamed = run(model, "mean(waits)", "std(waits)", "median(sojourns)", **options)
    waits, sojourns = (result.tables[name] for name in ("waits", "sojourns"))
    for name, table in (("wait", waits), ("sojourn", sojourns)):
        assert table.groupby("replication").mean().values[:, 0] == pytest.approx(
            result.samples[name].values
        )
    expected = [waits.waits.mean(), waits.waits.std()]
    assert streamed.summary.estimate.values[:2] == pytest.approx(expected)
    median = np.quantile(sojourns.sojourns, 0.5, method="inverted_cdf")
    assert streamed.summary.estimate.values[2] == pytest.approx(median, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "p", "truth"),
    [
        (lambda rng: rng.exponential(1, 50) * (rng.random(50) < 0.3), 0.5, 0),
        (lambda rng: np.where(rng.random(900) < 0.5, 0.3, rng.exponential(1, 900)), 0.4, 0.3),
        (lambda rng: np.minimum(rng.exponential(5, 900), 7.3), 0.9, 7.3),
        (lambda rng: rng.poisson(4), 0.85, 6),
    ],
)
def test_a_quantile_on_an_atom_converges_exactly(model, p, truth):
    result = run(model, f"quantile(value, {p})", rtol=0.001)
    assert result.converged and not result.notes
    assert [result.summary[each].item() for each in ("lower", "estimate", "upper")] == [truth] * 3


def test_a_large_offset_costs_no_precision(agrees):
    result = run(
        lambda rng: rng.normal(1e6, 1, 1000), "quantile(value, 0.9)", "std(value)", atol=0.004
    )
    assert result.converged and agrees(result.summary, [1e6 + stats.norm.ppf(0.9), 1])


def test_a_cluster_within_one_bucket_widens_the_interval_to_it():
    def model(rng):
        return np.where(rng.random(500) < 0.5, rng.exponential(1, 500), rng.normal(1e6, 1, 500))

    cell = run(model, "quantile(value, 0.95)", replications=200).summary
    assert cell.lower <= 1e6 + stats.norm.ppf(0.9) <= cell.upper < 1e6 + 6


def test_the_mean_of_an_array_is_not_the_mean_of_its_means(agrees):
    def model(rng):
        return np.full(size := 1 + 8 * (rng.random() < 0.5), size)

    result = run(model, "mean(value)", "sum(value) / count(value)", rtol=0.02)
    assert agrees(result.summary, [8.2, 5]) and [*result.samples] == ["sum(value) / count(value)"]


def test_a_ratios_error_has_the_covariance():
    def model(rng):
        return {"b": (b := rng.gamma(4)), "a": 3 * b + rng.normal()}

    result = run(model, "mean(a) / mean(b)", "a", "b", replications=900)
    a, b = result.samples.a.values, result.samples.b.values
    stderr = (a - a.mean() / b.mean() * b).std(ddof=1) / b.mean() / 30
    assert result.summary.stderr.values[0] == pytest.approx(stderr)


def test_a_denominator_that_may_be_zero_is_doubted():
    def model(rng):
        return {"a": rng.random(), "b": (-1) ** rng.replication + 0.01 * rng.random()}

    with pytest.warns(distsim.DistsimWarning, match="interval holds zero"):
        assert not run(model, "mean(a) / mean(b)", replications=50).converged


def test_common_random_numbers_narrow_every_difference(agrees):
    def model(rng, scale=1):
        return rng.exponential(scale, 10) + rng.exponential(0.01, 10)

    exact = {
        "quantile(value, 0.9)": math.log(10),
        "cvar(value, 0.9)": 1 + math.log(10),
        "std(value)": 1,
    }
    metrics, policies = [*exact, "curve(value)"], {"a": {}, "b": {"scale": 1.2}}
    common, apart = (
        distsim.compare(
            model, policies, metrics=metrics, replications=2000, crn=crn, seed=1, workers=0
        )
        for crn in (True, False)
    )
    for result in (common, apart):
        assert agrees(result.differences.isel(metric=range(3)), 0.2 * np.array([*exact.values()]))
    gain = (apart.differences.stderr / common.differences.stderr) ** 2
    assert (gain > 8).all() and (abs(np.log(common.differences.variance_ratio / gain)) < 0.7).all()
    band = common.curve_differences["curve(value)"].sel(policy="b")
    assert (band.band_lower < 0.2).all() and (band.band_upper > 0.2).all()


def infinite_servers(rng):
    """The number present at each event."""
    come = rng.uniform(0, 6.2, rng.poisson(5 * 6.2))
    times = np.concatenate([[0], come, come + rng.exponential(1, len(come))])
    order = np.argsort(times)
    present = pd.Series(
        np.repeat([0, 1, -1], [1, len(come), len(come)])[order].cumsum(), times[order]
    )
    return present[present.index <= 6]


def deaths(rng):
    alive = (rng.exponential(1, (20, 1)) > TIMES).sum(axis=0)
    return {"alive": dict(zip(TIMES, alive[alive > 0], strict=False))}


@pytest.mark.parametrize(
    ("model", "text", "law"),
    [
        (
            infinite_servers,
            "curve(value, step=0.5, after='last')",
            stats.poisson(5 * (1 - np.exp(-TIMES))),
        ),
        (deaths, "curve(alive, after=0)", stats.binom(20, np.exp(-TIMES))),
    ],
)
def test_a_curve_with_its_bands_and_spread(model, text, law):
    result = run(model, text, rtol=0.02 if model is infinite_servers else 0.005)
    curve = result.curves[text]
    assert result.converged and curve.time.values.tolist() == TIMES.tolist()
    assert curve.half_width.max() <= result.options["rtol"] * curve.estimate.max()
    assert (abs(curve.estimate - law.mean()) <= 2 * curve.half_width).all()
    wider = ((curve.band_upper - curve.band_lower) / curve.half_width / 2)[1:6]
    bonferroni = 1.03 * stats.norm.isf(0.025 / 12) / 1.96  # with the widening under a target
    assert (wider > 1.2).all() and (wider < bonferroni).all()
    for p in curve["quantile"].values:
        assert (abs(curve.spread.sel(quantile=p) - law.ppf(p))[1:] <= 1).all()


def test_a_smooth_curves_band_is_far_narrower_than_bonferronis():
    curve = run(
        lambda rng: rng.normal() + np.arange(1000.0), "curve(value)", replications=200
    ).curves
    curve = curve["curve(value)"]
    assert (curve.band_upper - curve.band_lower).values == pytest.approx(
        2 * curve.half_width.values, rel=0.05
    )


def test_replications_that_end_early_are_left_out_or_filled():
    def model(rng, most):
        return np.arange(1.0, 2 + min(rng.replication // 300, most))

    options = {"sweep": {"most": [0, 2]}, "replications": 900}
    with (
        pytest.warns(distsim.DistsimWarning, match="at most=2 end early"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "No variation|Every replication")
        curves = run(
            model, "curve(value)", "curve(value, after='last')", "curve(value, after=0)", **options
        ).curves
    bare, last, zero = (each.estimate.values for each in curves.values())
    assert np.array_equal(bare, [[1, np.nan, np.nan], [1, 2, 3]], equal_nan=True)
    assert curves["curve(value)"].n.values.tolist() == [[900, 0, 0], [900, 600, 300]]
    assert last == pytest.approx(np.array([[1, 1, 1], [1, 5 / 3, 2]]))
    assert zero == pytest.approx(np.array([[1, 0, 0], [1, 4 / 3, 1]]))


@pytest.mark.parametrize("bins", ["", ", bins=[-1, 0, 0.5, 2]"])
@pytest.mark.parametrize("whole", [False, True])
def test_a_histogram_has_numpys_shares(bins, whole):
    def model(rng, scale):
        return rng.normal(0, scale, 300).round(0 if whole else 12)

    result = run(
        model,
        text := f"histogram(value{bins})",
        sweep={"scale": [1, 3]},
        replications=50,
        keep=["value"],
    )
    for scale, x in result.tables["value"].groupby("scale").value:
        own = result.curves[text].sel(scale=scale)
        edges = [*own.bin.values, own.end.values[-1]]
        assert own.estimate.values == pytest.approx(np.histogram(x, edges)[0] / len(x))
        assert result.summary.estimate.sel(scale=scale) == own.estimate.max()
        assert (own.band_lower >= 0).all() and (own.band_upper >= own.upper).all()
    assert bool(bins) == any("outside the bins" in each for each in result.notes)
    assert bins or not whole or (np.diff(edges) == 1).all()

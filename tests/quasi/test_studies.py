"""Studies with qmc=True, as a user runs them."""

import math
from functools import partial

import numba
import numpy as np
import pytest
import simpy
from scipy import stats

import distsim
from distsim.stats import scramblings

pytestmark = pytest.mark.filterwarnings("ignore:qmc=True did not pay")

run = partial(distsim.run, qmc=True, seed=1, workers=0)
QUEUE = partial(distsim.models.queue, arrival_rate=1, service_mean=0.8)
SERVICE = distsim.fit(np.random.default_rng(1).gamma(2.0, size=200), families="gamma")


def repair(rng, mean=1.0, inspects=False):
    inspection = rng.stream("inspection").random() if inspects else 0.5
    finding = rng.stream("finding").exponential(mean)
    return {"hours": finding + rng.stream("mending").exponential() + inspection, "finding": finding}


def truncated(rng):
    while True:
        normal = rng.normal()
        if normal > 0.5:
            return normal


def claims(rng):
    return rng.gamma(0.5, 4.0, rng.poisson(3.0)).sum()


def in_any_order(rng):
    names = ["a", "b", "c"] if rng.random() < 0.5 else ["c", "a", "b"]
    draws = {name: rng.stream(name).random() for name in names}
    return draws["a"] * draws["b"] ** 2 * draws["c"] ** 3


def correlated(rng):
    return rng.multivariate_normal([0, 1], [[1, 0.6], [0.6, 2]]).prod()


@pytest.mark.parametrize(
    ("model", "truth", "least_gain"),
    [
        (truncated, stats.norm.pdf(0.5) / stats.norm.sf(0.5), 1),
        (claims, 6.0, 3),
        (in_any_order, 1 / 24, 5),
        (correlated, 0.6, 20),
        (lambda rng: SERVICE.sample(rng, 3).sum(), 3 * SERVICE.mean, 50),
        (lambda rng: stats.gamma(2).rvs(random_state=rng), 2.0, 50),
        (lambda rng: rng.choice([1, 2, 7], p=[0.3, 0.3, 0.4]) * rng.integers(3), 3.7, 20),
        (lambda rng: rng.dirichlet([1, 3])[0] + rng.permutation(3)[0], 1.25, 0.3),
        (lambda rng: rng.random(2000)[1000:].mean(), 0.5, 0.3),
    ],
)
@pytest.mark.slow
def test_any_way_to_draw_is_unbiased_and_gains_if_it_can(model, truth, least_gain, agrees):
    summary = run(model, replications=2048).summary
    assert agrees(summary, truth)
    assert summary.variance_ratio.item() > least_gain


@pytest.mark.parametrize("count", [1, 2, 17, 100, 1000])
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_n_counts_runs_and_the_samples_are_those_runs(count):
    result = run(repair, metrics=["hours", "median(hours)"], replications=count)
    hours = result.samples["hours"]
    assert result.summary.n.values.tolist() == [count, count]
    assert result.summary.estimate[0].item() == pytest.approx(hours.mean().item())
    assert hours.scrambling.values.tolist() == [run % 16 for run in range(count)]
    assert distsim.replay(repair, count - 1, seed=1, qmc=True)["hours"] == hours[-1]


def test_the_error_is_that_of_the_scramblings_means_and_the_ratio_is_against_plain_runs():
    result = run(QUEUE, params={"customers": 25}, metrics="wait", replications=4096)
    waits = result.samples["wait"]
    means = waits.groupby("scrambling").mean().values
    cell = result.summary.squeeze()
    assert cell.stderr == pytest.approx(means.std(ddof=1) / 4)
    assert cell.half_width == pytest.approx(stats.t(15).ppf(0.975) * cell.stderr)
    assert cell.variance_ratio == pytest.approx(waits.var(ddof=1) / 4096 / cell.stderr**2)
    sizes, running, half_widths = scramblings.running_intervals(waits.values, 0.95)
    last = sizes[-1], running[-1], half_widths[-1]
    assert last == pytest.approx((4096, cell.estimate.item(), cell.half_width.item()))


def test_an_expression_has_the_error_and_about_the_gain_of_the_same_plain_mean():
    metrics = ["wait", "mean(waits)"]
    summary = run(QUEUE, params={"customers": 25}, metrics=metrics, replications=4096).summary
    assert summary.stderr[1] == pytest.approx(summary.stderr[0])
    assert summary.variance_ratio[1] == pytest.approx(summary.variance_ratio[0], rel=0.5)


def test_statistics_meet_a_target_in_fewer_runs(agrees):
    metrics = ["quantile(hours, 0.9)", "mean(finding) / mean(hours)", "hours > 3.5", "std(hours)"]
    summary = run(repair, metrics=metrics, rtol=0.02).summary
    hours = stats.gamma(2, loc=0.5)
    assert agrees(summary, np.array([hours.ppf(0.9), 0.4, hours.sf(3.5), 2**0.5]))
    assert summary.converged.all()
    assert (summary.variance_ratio > 3).all()  # the quantile gains least: about 9
    assert summary.n[0] < 38_000 / 4  # which the share alone takes of plain runs


def test_curves_histograms_and_groups_hold_the_truth():
    def walk(rng):
        steps = rng.standard_normal(4)
        return {"square": np.cumsum(steps) ** 2, "step": steps[0], "kind": rng.integers(2)}

    metrics = {
        "curve": "curve(square)",
        "bins": "histogram(step, bins=[-inf, -1, 0.3, inf])",
        "share": "mean(step > 0.3, by=kind)",
        "quantile": "quantile(step, 0.8, by=kind)",
    }
    truths = np.arange(1, 5), np.diff(stats.norm.cdf([-np.inf, -1, 0.3, np.inf]))
    truths += stats.norm.sf(0.3), stats.norm.ppf(0.8)
    result = run(walk, metrics=metrics, replications=4096, confidence=0.999)
    plain = run(walk, metrics=metrics, replications=4096, confidence=0.999, qmc=False)
    for label, truth in zip(metrics, truths, strict=True):
        curve = result.curves[label]
        assert ((curve.band_lower <= truth) & (truth <= curve.band_upper)).all()
        assert (curve.half_width < plain.curves[label].half_width / 2).all()


def test_a_histogram_is_the_same_beside_a_point_that_needs_more_runs():
    def model(rng, spread):
        return {"x": rng.random(), "y": 1 + spread * rng.normal() * rng.normal()}

    options = {"metrics": {"h": "histogram(x, bins=[0, 0.3, 1])", "y": "y"}, "rtol": {"y": 0.01}}
    swept = run(model, sweep={"spread": [1.0, 0.01]}, **options)
    alone = run(model, params={"spread": 0.01}, **options)
    assert swept.summary.n[0, 0] > swept.summary.n[1, 0]
    np.testing.assert_array_equal(swept.curves["h"].upper[1], alone.curves["h"].upper)


def test_scramblings_that_all_agree_do_not_give_an_interval_of_no_width():
    # Nearly always, each scrambling's 64 points have exactly 32 below this.
    result = run(lambda rng: rng.random() < 0.5001, replications=1024)
    assert (result.samples["value"].groupby("scrambling").mean() == 0.5).all()
    assert result.summary.lower.item() < 0.5001 < result.summary.upper.item()


def test_policies_stay_in_step_though_one_opens_a_stream_before_the_others():
    policies = {"now": {}, "inspected": {"inspects": True, "mean": 2.0}}
    result = distsim.compare(repair, policies, qmc=True, replications=256, seed=1, workers=0)
    finding = result.samples["finding"].values
    np.testing.assert_array_equal(2 * finding[0], finding[1])


def test_missing_values_and_failures_are_left_out(agrees):
    def model(rng):
        if rng.random() < 0.1:
            raise ArithmeticError
        return rng.exponential() if rng.random() < 0.3 else math.nan

    with pytest.warns(distsim.DistsimWarning, match="failed and were skipped"):
        result = run(model, rtol=0.02, on_error="skip")
    assert agrees(result.summary, 1.0)
    assert result.summary.n.item() == result.samples["value"].count()
    with pytest.raises(distsim.ModelError, match=r"replay\(model, \d+, seed=1, qmc=True\)"):
        run(model)


def test_a_budget_ends_it_and_says_what_is_needed():
    with pytest.warns(distsim.DistsimWarning, match="not met within 1,000 replications"):
        summary = run(repair, metrics="hours", rtol=1e-4, max_replications=1000).summary
    plain_runs = (1.96 * 2**0.5 / 2.5e-4) ** 2
    assert 10_000 < summary.needed.item() < plain_runs / 50


def test_a_long_queue_says_that_it_did_not_pay_and_a_short_one_does_not():
    def remarks(customers):
        result = run(QUEUE, params={"customers": customers}, metrics="wait", replications=1024)
        return " ".join([*result.warnings, *result.notes])

    assert "qmc=True did not pay" in remarks(10_000)
    assert "did not pay" not in remarks(5)


def test_a_built_in_queue_has_the_uniforms_of_a_model_with_its_streams():
    def lindley(rng):
        gaps = rng.stream("arrivals").exponential(1.0, 40)
        services = rng.stream("service").exponential(0.8, 40)
        waits = [0.0]
        for gap, service in zip(gaps[1:], services, strict=False):
            waits.append(max(waits[-1] + service - gap, 0))
        return {"wait": np.mean(waits)}

    built_in = run(QUEUE, params={"customers": 40}, replications=64).samples["wait"]
    np.testing.assert_allclose(built_in, run(lindley, replications=64).samples["wait"])


def test_sensitivity_spreads_its_factors_and_needs_no_rng(agrees):
    def product(x=0.0, y=0.0):
        return x + x * y

    study = partial(
        distsim.sensitivity, product, vary={"x": (0, 1), "y": (-1, 1)}, seed=1, workers=0
    )
    quasi = study(qmc=True).summary
    assert agrees(quasi.squeeze(), np.array([[3, 4], [3, 4], [0, 0]]) / 7)
    assert quasi.n.max() < study().summary.n.max() / 4


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: run(lambda seed: 1.0), "it must take rng"),
        (lambda: run(lambda: np.random.random()), "global generator"),
        (lambda: run(distsim.command(["echo", "{seed}"])), "another program"),
        (lambda: run(repair, antithetic=True), "balanced already"),
        (lambda: run(repair, controls={"finding": 1}), "subtract it in the model"),
        (lambda: run(repair, uncertain={"mean": (1, 2)}), "needs independent runs"),
        (lambda: run(repair, qmc="yes"), "qmc"),
        (lambda: distsim.steady_state(QUEUE, qmc=True), "far too many draws"),
        (lambda: distsim.restart(QUEUE, level=5, qmc=True), "retrials"),
        (lambda: distsim.validate(repair, observed={"hours": [1, 2]}, qmc=True), "is for run"),
        (lambda: distsim.replay(repair, 0, seed=1, qmc=True, mirrored=True), "balanced already"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(call, reason):
    with pytest.raises(distsim.InputError, match=reason):
        call()


def test_an_experiment_file_runs_and_replays(cli, write):
    write("model.py", "def job(rng):\n    return {'hours': rng.exponential()}\n")
    write(
        "job.toml", 'model = "model:job"\nqmc = true\nreplications = 512\nseed = 1\nworkers = 0\n'
    )
    assert "Quasi-Monte Carlo" in cli("run", "job.toml", "--out", "job.nc").out
    seventh = distsim.load("job.nc").samples["hours"][7].item()
    assert f"{seventh:.4f}"[:5] in cli("replay", "job.toml", 7).out


@pytest.mark.slow
def test_its_plots_and_report_tell_of_the_scramblings(tmp_path):
    result = run(QUEUE, params={"customers": 10}, metrics="wait", replications=2048)
    band = result.plot("convergence").collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 2048, 1]) == pytest.approx(
        2 * result.summary.half_width.item()
    )
    result.report(tmp_path / "report.html")
    assert "16 independent scramblings" in (tmp_path / "report.html").read_text(encoding="utf-8")


def shop(rng):
    env = simpy.Environment()
    till = simpy.Resource(env)
    waits = []

    def customer():
        arrived = env.now
        with till.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.stream("service").gamma(2.0, 0.4))

    def door():
        for _ in range(20):
            env.process(customer())
            yield env.timeout(rng.stream("arrivals").exponential(1.0))

    env.process(door())
    env.run()
    return sum(waits) / len(waits)


@pytest.mark.slow
@pytest.mark.usefixtures("eager")
def test_a_simpy_model_has_the_same_bits_compiled():
    compiled = run(distsim.jit(type(shop)(shop.__code__, globals())), replications=256)
    assert any("as plain Python" in check for check in compiled.metadata.checks)
    assert compiled.samples.equals(run(shop, replications=256).samples)


@numba.njit
def under_numba(rng):
    return rng.exponential(1.0) + rng.normal(0.0, 1.0)


@pytest.mark.slow
def test_a_numba_model_gains_and_replays():
    result = run(under_numba, replications=1024)
    assert result.summary.variance_ratio.item() > 10
    assert distsim.replay(under_numba, 9, seed=1, qmc=True) == result.samples["value"][9]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_numba_models_antithetic_pairs_are_still_those_of_its_replays():
    result = run(under_numba, replications=20, qmc=False, antithetic=True)
    pair = [distsim.replay(under_numba, 9, seed=1, mirrored=twin) for twin in (False, True)]
    assert np.mean(pair) == result.samples["value"][9]


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_histograms_in_a_sweep_are_those_of_its_single_points():
    def model(rng, scale=1.0, shift=0.0):
        return rng.exponential(scale, 3) + shift

    policies = {"one": {}, "two": {"shift": 0.5}}
    options = {"metrics": {"x": "histogram(value, bins=[0, 1, 2, inf])"}, "replications": 128}
    options |= {"qmc": True, "seed": 1, "workers": 0}
    swept = distsim.compare(model, policies, sweep={"scale": [1.0, 2.0, 3.0]}, **options)
    single = distsim.compare(model, policies, params={"scale": 2.0}, **options)
    assert swept.differences.sel(scale=2.0, drop=True).equals(single.differences)
    assert swept.curves["x"].sel(scale=2.0, drop=True).equals(single.curves["x"])

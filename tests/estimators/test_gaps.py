"""A metric that is missing in only some runs of a row: of its twins, or of its policies."""

import re
from collections import Counter, defaultdict

import numpy as np
import pytest

import distsim
from distsim.estimators.estimate import Layout
from distsim.estimators.mean import Mean
from distsim.samplers.groups import RunGroup

pytestmark = pytest.mark.filterwarnings("ignore:The use of", "ignore:The samples of")

HERE = {"seed": 1, "workers": 0}
POLICIES = {"one": {}, "two": {"size": 2}, "three": {"size": 0.5}}


def selective(rng, size=1.0, offset=0.0):
    """The mean of `x` is offset + size + (1 + 0.3 * size) / 2."""
    luck, other = rng.random(), rng.random()
    x = offset + size + luck + (other - 0.5) / 4 if luck > 0.3 * size else np.nan
    return {"x": x, "luck": luck, "xs": [] if np.isnan(x) else [x, x]}


def true_mean(size):
    return size + (1 + 0.3 * size) / 2


def mean_and_influences(size, count, antithetic):
    """Return the mean of all the values, and how far each row moves it."""
    twins = [{}] if not antithetic else [{"mirrored": False}, {"mirrored": True}]
    values = np.empty((count, len(twins)))
    for row, twin in np.ndindex(values.shape):
        outputs = distsim.replay(selective, row, params={"size": size}, seed=1, **twins[twin])
        values[row, twin] = outputs["x"]
    mean = np.nanmean(values)
    return mean, np.nansum(values - mean, axis=1) / np.isfinite(values).sum()


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_estimates_and_errors_are_those_of_all_the_values(antithetic, offset):
    options = {"params": {"offset": offset}, "antithetic": antithetic, "replications": 60}
    result = distsim.compare(selective, POLICIES, metrics="x", **options, **HERE)
    by_size = [mean_and_influences(size, 60, antithetic) for size in (1.0, 2, 0.5)]
    means, influences = map(np.array, zip(*by_size, strict=True))
    tables = [
        (result.summary, means + offset, influences),
        (result.differences, means[1:] - means[0], influences[1:] - influences[0]),
    ]
    for table, estimates, moves in tables:
        n = table.n.values.ravel()
        stderr = np.sqrt((moves**2).sum(axis=1) * n / (n - 1))
        assert table.estimate.values.ravel() == pytest.approx(estimates, abs=1e-6, rel=0)
        assert table.stderr.values.ravel() == pytest.approx(stderr, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The controls were not applied", "ignore:qmc=True did not")
@pytest.mark.parametrize(
    "options",
    [
        {"replications": 2048},
        {"atol": 0.01},
        {"replications": 2048, "crn": False},
        {"replications": 2048, "antithetic": True},
        {"replications": 2048, "qmc": True},
        {"replications": 2048, "controls": {"luck": 0.5}},
    ],
    ids=str,
)
def test_each_method_finds_the_true_means_and_their_differences(options):
    result = distsim.compare(selective, POLICIES, metrics="x", **options, **HERE)
    means = true_mean(np.array([1, 2, 0.5]))
    for table, truth in [(result.summary, means), (result.differences, means[1:] - means[0])]:
        stderr = table.stderr.values.ravel()
        assert (stderr < 0.01).all()
        assert (abs(table.estimate.values.ravel() - truth) < 4 * stderr).all()


@pytest.mark.parametrize("options", [{"antithetic": True}, {"qmc": True}], ids=str)
def test_a_plain_mean_has_the_error_of_the_same_mean_pooled(options):
    metrics = {"plain": "x", "pooled": "1 * mean(x)"}
    result = distsim.compare(
        selective, POLICIES, metrics=metrics, replications=1024, **options, **HERE
    )
    plain, pooled = (result.differences.sel(metric=label) for label in metrics)
    assert plain.estimate.values == pytest.approx(pooled.estimate.values)
    assert plain.stderr.values == pytest.approx(pooled.stderr.values, rel=0.2)


@pytest.mark.filterwarnings("ignore:No variation", "ignore:Sweeping", "ignore:The policy")
def test_a_sweep_has_the_bits_of_its_single_points():
    sizes = [0.0, 0.02, 1.0, 2.0]  # with no gaps, with rare ones, and with many
    options = {"metrics": ["x", "max(xs)"], "antithetic": True, "atol": 0.02, **HERE}
    swept = distsim.run(selective, sweep={"size": sizes}, **options).summary
    for size in sizes:
        single = distsim.run(selective, params={"size": size}, **options).summary
        assert swept.sel(size=size, drop=True).equals(single)


@pytest.mark.filterwarnings("ignore")
def test_a_policy_that_never_has_a_value_has_no_difference():
    policies = {"one": {}, "never": {"size": 4}}
    result = distsim.compare(selective, policies, metrics="x", replications=20, **HERE)
    assert result.differences.n.item() == 0 and np.isnan(result.differences.estimate.item())


@pytest.mark.parametrize("shared", [0.0, 1.0])
def test_a_difference_has_the_skewness_of_its_rows_influences(shared):
    rng = np.random.default_rng(1)
    luck, common, apart = rng.random(4000), rng.exponential(size=4000), rng.exponential(size=4000)
    later = np.where(luck > 0.6, shared * common + (1 - shared) * apart + luck, np.nan)
    values = np.array([np.where(luck > 0.3, common, np.nan), later])
    layout = Layout(2, RunGroup(), 0.95, sequential=True)
    state = Mean().state(0, ["x"], layout)
    ends = np.array([4000])
    state.scan(state.reduce(values[None, :, None], ends), ends, ends[:0], None)
    moves = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    moves /= np.isfinite(values).sum(axis=1, keepdims=True)
    moves = moves[1] - moves[0]
    difference = state.estimate()[0, 2, 0]
    expected = (moves**3).sum() / (moves**2).sum() ** 1.5
    assert difference.skewness / np.sqrt(difference.n) == pytest.approx(expected, abs=0.005)


def ragged(rng, size=1.0):
    """A curve that may be empty, start late or end early. `at_2` is its value at time 2."""
    luck = rng.random()
    first = 0 if rng.replication > 300 and luck > 0.5 else 1
    last = 3 + rng.replication // 280
    times = [time for time in range(first, last) if luck > 0.1 * size * time]
    values = {time: time * luck + size * rng.random() for time in times}
    outputs = {f"at_{time}": values.get(time, np.nan) for time in range(5)}
    return {"times": times, "values": list(values.values()), **outputs}


@pytest.mark.filterwarnings("ignore:Some replications of", "ignore:qmc=True did not")
@pytest.mark.parametrize("options", [{}, {"antithetic": True}, {"qmc": True}], ids=str)
def test_each_position_of_a_ragged_curve_is_estimated_as_a_metric_of_its_own(options):
    names = [f"at_{time}" for time in range(5)]
    metrics = {"curve": "curve(values, at=times, step=1)", **{name: name for name in names}}
    result = distsim.compare(ragged, POLICIES, metrics=metrics, replications=600, **options, **HERE)
    pairs = (result.curves, result.summary), (result.curve_differences, result.differences)
    for curves, table in pairs:
        curve, single = curves["curve"], table.sel(metric=names)
        assert curve.estimate.values == pytest.approx(single.estimate.values)
        assert curve.n.values.tolist() == single.n.values.tolist()
        # Under quasi-Monte Carlo the two have different floors on their errors.
        closeness = 0.5 if "qmc" in options else 1e-9
        assert curve.half_width.values == pytest.approx(single.half_width.values, rel=closeness)
        assert (curve.band_upper > curve.upper).all() and np.isfinite(curve.band_upper).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"antithetic": True}], ids=str)
def test_a_curve_that_is_sometimes_empty_has_its_true_means_and_no_warning(options):
    options = {"metrics": {"c": "curve(xs)"}, "atol": 0.02, **options, **HERE}
    result = distsim.compare(selective, POLICIES, **options)
    means = true_mean(np.array([[1], [2], [0.5]]))
    for curves, truth in [(result.curves, means), (result.curve_differences, means[1:] - means[0])]:
        assert (curves["c"].half_width < 0.03).all()
        assert (abs(curves["c"].estimate - truth) < 2 * curves["c"].half_width).all()
    assert not result.warnings


def test_a_curve_warns_if_one_twin_of_every_pair_ends_early():
    def model(rng):
        luck = rng.random()
        return [luck**2] * (1 + (luck > 0.5))

    with pytest.warns(distsim.DistsimWarning, match="end early"):
        distsim.run(model, metrics="curve(value)", antithetic=True, replications=50, **HERE)


def outcomes(rng, nested=False, complete=False):
    counts = Counter({"left": 0} if complete else {})
    counts.update(["left"] * rng.poisson(1) + ["served"] * (1 + rng.poisson(5)))
    return (
        {"counts": counts, "other": rng.random() if counts["left"] else None} if nested else counts
    )


def waits_by_kind(rng):
    waits = defaultdict(list)
    for kind in rng.choice(["urgent", "routine"], 2):
        waits[kind].append(rng.random())
    return waits


@pytest.mark.parametrize(
    ("model", "options", "label"),
    [
        (outcomes, {}, "left"),
        (outcomes, {"params": {"nested": True}}, "counts.left"),
        (outcomes, {"metrics": {"twice": "2 * left"}}, "twice"),
        (waits_by_kind, {"metrics": ["count(urgent)", "mean(urgent)"]}, "count(urgent)"),
    ],
)
def test_a_key_that_a_counter_sometimes_lacks_is_warned_of(model, options, label, tmp_path):
    with pytest.warns(distsim.DistsimWarning, match=re.escape(f'no "{label}", and were left out')):
        result = distsim.run(model, replications=40, store=tmp_path / "store", **options, **HERE)
    assert distsim.load(tmp_path / "store").warnings == result.warnings


def test_a_counter_with_all_its_keys_is_not():
    options = {"params": {"complete": True, "nested": True}, "replications": 40}
    assert not distsim.run(outcomes, **options, **HERE).warnings

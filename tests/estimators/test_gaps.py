"""A metric that is missing in only some runs of a row: of its twins, or of its policies."""

import re
from collections import Counter, defaultdict

import numpy as np
import pytest

import distsim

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


@pytest.mark.filterwarnings("ignore:No variation")
def test_a_curve_warns_that_an_empty_replication_takes_its_partner_with_it():
    options = {"metrics": "curve(xs)", "replications": 50, **HERE}
    with pytest.warns(distsim.DistsimWarning, match="biases the curve"):
        distsim.run(selective, antithetic=True, **options)
    with pytest.warns(distsim.DistsimWarning, match="biases the curve"):
        distsim.compare(selective, POLICIES, **options)
    assert not distsim.run(selective, **options).warnings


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

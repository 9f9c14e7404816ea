"""Coverage of statistics by group, at nominal 95%: of the band, and of the single intervals."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats
from trials import Table, count

import distsim

GROUPS = np.arange(24)
# Each group is a tenth rarer than the one before, and then come three that are very rare.
COMMON = 0.9 ** GROUPS[:-3]
MANY = np.append(COMMON / COMMON.sum() * 0.9965, [0.002, 0.001, 0.0005])
FEW = np.array([0.5, 0.3, 0.18, 0.0199, 0.0001])
TOP_TENTH = stats.norm.ppf(0.9)
AT_ONCE = 50  # trials
QUIET = {"workers": 0, "progress": False, "verify": False}
SHARED = 0.25  # of the variance of a logarithm, which the values of one replication have in common


def scale(group):
    return 1 + group / 4


def pick(rng, shares):
    """Return a group, each with its share as its probability."""
    rest = rng.random()
    for group in range(len(shares) - 1):
        rest -= shares[group]
        if rest < 0:
            return group
    return len(shares) - 1


@distsim.jit
def day(rng, trial=0, shares=MANY, size=8, factor=1.0):
    """Return some values that depend on each other, and their groups.

    `x` is lognormal, `even` is nearly normal, and nine in ten of `sparse` are zero.
    """
    count = rng.poisson(size)
    groups, x, even, sparse = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    common = math.sqrt(SHARED) * rng.normal()
    for i in range(count):
        groups[i] = pick(rng, shares)
        normal = common + math.sqrt(1 - SHARED) * rng.normal()
        x[i] = factor * scale(groups[i]) * math.exp(normal)
        even[i] = scale(groups[i]) * (1 + normal / 20)
        if rng.random() < 0.1:
            sparse[i] = scale(groups[i]) * math.exp(normal / 2)
    return {"g": groups, "x": x, "even": even, "sparse": sparse}


@distsim.jit
def one(rng, trial):
    """Return one exponential value, and its group."""
    group = pick(rng, MANY)
    return {"x": scale(group) * rng.exponential(), "g": group}


def thousand(rng, trial):
    return {"x": scale(np.arange(1000)) * rng.exponential(size=1000), "g": np.arange(1000)}


@distsim.jit
def bursts(rng, trial):
    """Return a common group, and in one replication of ten a burst of dependent others."""
    count = 5 + (rng.geometric(0.1) if rng.random() < 0.1 else 0)
    groups, x = np.zeros(count), np.zeros(count)
    common = rng.exponential()
    for i in range(count):
        groups[i] = 0 if i < 5 else 1
        x[i] = scale(groups[i]) * common * rng.exponential()
    return {"x": x, "g": groups}


def scaled(number):
    """Return the truth of a statistic that is this number times each group's scale."""
    return lambda group: number * scale(group)


def share_over(limit):
    return lambda group: stats.norm.sf(np.log(limit / scale(group)))


# Each statistic, with its truth as a function of the group.
MEAN, SHARE = "mean(x, by=g)", "mean(x > 6, by=g)"
MEDIAN, P90 = "median(x, by=g)", "quantile(x, 0.9, by=g)"
OF_DAY = {MEAN: scaled(math.exp(0.5)), SHARE: share_over(6), MEDIAN: scaled(1)}
MORE_OF_DAY = {
    P90: scaled(math.exp(TOP_TENTH)),
    "mean(even, by=g)": scaled(1),
    "mean(sparse, by=g)": scaled(0.1 * math.exp(0.125)),
    "count(x, by=g)": lambda group: 8 * MANY[group],
    "mean(x, by=g) / mean(x)": scaled(1 / (MANY * scale(GROUPS)).sum()),
}
OF_ONE = {
    MEAN: scaled(1),
    P90: scaled(math.log(10)),
    "std(x, by=g)": scaled(1),
    "cvar(x, 0.8, by=g)": scaled(1 + math.log(5)),
}


def study(function, model, **options):
    """Return what runs some trials. They are the points of a sweep, each with its own streams."""

    def run(metrics, first):
        sweep = {"trial": range(first, first + AT_ONCE)}
        settings = {"metrics": metrics, "sweep": sweep, "crn": False, "seed": first}
        return [function(model, **settings, **options, **QUIET)]

    return run


def fixed(model, replications):
    return study(distsim.run, model, replications=replications)


def to_target(**target):
    return study(distsim.run, day, params={"shares": FEW, "size": 20}, **target)


def compared(metrics, first):
    """Run some comparisons. They need common random numbers, so each has a seed of its own."""
    policies = {"first": {}, "other": {"factor": 1.2}}
    return [
        distsim.compare(day, policies, metrics=metrics, replications=100, seed=seed, **QUIET)
        for seed in range(first, first + AT_ONCE)
    ]


def long_runs(metrics, first):
    params = {"arrival_rate": 0.7, "service_mean": 1}
    options = {"params": params, "method": "batch_means", "observations": 20_000, **QUIET}
    return [
        distsim.steady_state(distsim.models.queue, metrics=metrics, seed=seed, **options)
        for seed in range(first, first + AT_ONCE)
    ]


# The study, and its statistics.
CASES = {
    "24 groups, 30 replications": (fixed(day, 30), OF_DAY),
    "24 groups, 200 replications": (fixed(day, 200), OF_DAY | MORE_OF_DAY),
    "one value each, 600 replications": (fixed(one, 600), OF_ONE),
    "1,000 groups, 30 replications": (fixed(thousand, 30), {MEAN: scaled(1)}),
    "rare bursts, 200 replications": (fixed(bursts, 200), {MEAN: scaled(1)}),
    "differences, 100 replications": (
        compared,
        {
            MEAN: scaled(0.2 * math.exp(0.5)),
            SHARE: lambda group: share_over(5)(group) - share_over(6)(group),
            MEDIAN: scaled(0.2),
        },
    ),
    "the mean to ±30%": (to_target(rtol=0.3), {MEAN: OF_DAY[MEAN]}),
    "the share to ±0.1": (to_target(atol=0.1), {SHARE: OF_DAY[SHARE]}),
    "the median to ±30%": (to_target(rtol=0.3), {MEDIAN: OF_DAY[MEDIAN]}),
    "one long run of M/M/1": (
        long_runs,
        # At load 0.7, whoever waits does so for 1 / 0.3 on average.
        {"mean(sojourns, by=waits > 0)": lambda waited: 1 + waited / 0.3},
    ),
}


def judged(arrays, truth_of, met):
    """Return, by trial, whether the band holds, and how many intervals hold, are bounded and exist.

    A trial that has not `met` its target counts as a miss.
    """
    truth = truth_of(arrays["position"])
    n, lower, upper, band_lower, band_upper = (
        arrays[name][:, -1]  # the last column is the difference, if there is one
        for name in ("n", "lower", "upper", "band_lower", "band_upper")
    )
    in_band = ((band_lower <= truth) & (truth <= band_upper)) | (n == 0)
    bounded = np.isfinite(upper - lower)
    holding = (bounded & (lower <= truth) & (truth <= upper)).sum(axis=1)
    counts = in_band.all(axis=1) * met, holding * met, bounded.sum(axis=1), (n > 0).sum(axis=1)
    return np.transpose(counts)


def outcomes(name, first):
    """Return `judged` over (trial, statistic, figure), for the trials from `first` on."""
    run, truths = CASES[name]
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        results = run(list(truths), first)
    by_result = []
    for result in results:
        has_target = bool(result.options["rtol"] or result.options["atol"])
        met = result.cells["converged"].all(axis=(1, 2)) | (not has_target)
        by_statistic = [judged(result.curve_arrays[text], truths[text], met) for text in truths]
        by_result.append(np.stack(by_statistic, axis=1))
    return np.concatenate(by_result)


if __name__ == "__main__":
    firsts = range(0, count(1000), AT_ONCE)
    table = Table("Study", "Statistic", "Band", "Intervals", "Bounded")
    with ProcessPoolExecutor() as pool:
        for name, (_, truths) in CASES.items():
            means = np.concatenate(list(pool.map(partial(outcomes, name), firsts))).mean(axis=0)
            for text, (band, holding, bounded, seen) in zip(truths, means, strict=True):
                figures = f"{band:.3f}", f"{holding / bounded:.3f}", f"{bounded / seen:.0%}"
                table.row(name, f"`{text}`", *figures, good=min(band, holding / bounded) >= 0.935)
    table.close()

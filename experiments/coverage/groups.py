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
SHARED = 0.25  # of the variance of a logarithm, which the values of one replication have in common


def scale(group):
    return 1 + group / 4


def day(rng, shares=MANY, size=8, factor=1.0):
    """Return some values that depend on each other, and their groups.

    `x` is lognormal, `even` is nearly normal, and nine in ten of `sparse` are zero.
    """
    groups = shares.cumsum().searchsorted(rng.random(rng.poisson(size)))
    single, chance = rng.normal(size=(2, len(groups)))
    normal = SHARED**0.5 * rng.normal() + (1 - SHARED) ** 0.5 * single
    return {
        "g": groups,
        "x": factor * scale(groups) * np.exp(normal),
        "even": scale(groups) * (1 + normal / 20),
        "sparse": scale(groups) * np.exp(normal / 2) * (chance > TOP_TENTH),
    }


def one(rng):
    """Return one exponential value, and its group."""
    group = int(MANY.cumsum().searchsorted(rng.random()))
    return {"x": scale(group) * rng.exponential(), "g": group}


def thousand(rng):
    return {"x": scale(np.arange(1000)) * rng.exponential(size=1000), "g": np.arange(1000)}


def bursts(rng):
    """Return a common group, and in one replication of ten a burst of dependent others."""
    extra = rng.geometric(0.1) if rng.random() < 0.1 else 0
    groups = np.repeat([0, 1], [5, extra])
    return {"x": scale(groups) * rng.exponential() * rng.exponential(size=5 + extra), "g": groups}


def shifts(rng):
    """Yield the values of an autoregressive process without end, in four groups by turns."""
    level = rng.normal()
    while True:
        for group in range(4):
            level = 0.8 * level + 0.6 * rng.normal()
            yield {"x": scale(group) * math.exp(level / 2), "g": group}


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


def run(model, params=None, **options):
    return partial(distsim.run, model, params=params, **options)


def compare(other):
    return partial(distsim.compare, day, {"first": {}, "other": other}, replications=100)


def to_target(**target):
    return run(day, {"shares": FEW, "size": 20}, **target)


# The study, and its statistics.
CASES = {
    "24 groups, 30 replications": (run(day, replications=30), OF_DAY),
    "24 groups, 200 replications": (run(day, replications=200), OF_DAY | MORE_OF_DAY),
    "one value each, 600 replications": (run(one, replications=600), OF_ONE),
    "1,000 groups, 30 replications": (run(thousand, replications=30), {MEAN: scaled(1)}),
    "rare bursts, 200 replications": (run(bursts, replications=200), {MEAN: scaled(1)}),
    "differences, 100 replications": (
        compare({"factor": 1.2}),
        {
            MEAN: scaled(0.2 * math.exp(0.5)),
            SHARE: lambda group: share_over(5)(group) - share_over(6)(group),
            MEDIAN: scaled(0.2),
        },
    ),
    "the mean to ±30%": (to_target(rtol=0.3), {MEAN: OF_DAY[MEAN]}),
    "the share to ±0.1": (to_target(atol=0.1), {SHARE: OF_DAY[SHARE]}),
    "the median to ±30%": (to_target(rtol=0.3), {MEDIAN: OF_DAY[MEDIAN]}),
    "one long run of 2,000": (
        partial(distsim.steady_state, shifts, method="batch_means", observations=2000),
        {MEAN: scaled(math.exp(0.125)), MEDIAN: scaled(1)},
    ),
}


def judged(arrays, truth_of):
    """Return whether the band holds, and how many intervals hold, are bounded, and there are."""
    seen = arrays["n"][0, -1] > 0  # the last column is the difference, if there is one
    truth = truth_of(arrays["position"][seen])
    lower, upper, band_lower, band_upper = (
        arrays[end][0, -1, seen] for end in ("lower", "upper", "band_lower", "band_upper")
    )
    in_band = (band_lower <= truth) & (truth <= band_upper)
    bounded = np.isfinite(upper - lower)
    holds = (lower <= truth) & (truth <= upper)
    return in_band.all(), (holds & bounded).sum(), bounded.sum(), seen.sum()


def trial(name, seed):
    """Return `judged` of each statistic. A run that has not met its target counts as a miss."""
    study, truths = CASES[name]
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = study(metrics=list(truths), seed=seed, workers=0, progress=False)
    outcomes = np.array([judged(result.curve_arrays[text], truths[text]) for text in truths])
    if study.keywords.keys() & {"rtol", "atol"} and not result.converged:
        outcomes[:, :2] = 0
    return outcomes


if __name__ == "__main__":
    trials = count(1000)
    table = Table("Study", "Statistic", "Band", "Intervals", "Bounded")
    for name, (_, truths) in CASES.items():
        with ProcessPoolExecutor() as pool:
            outcomes = pool.map(partial(trial, name), range(trials), chunksize=10)
            means = np.mean(list(outcomes), axis=0)
        for text, (band, holding, bounded, seen) in zip(truths, means, strict=True):
            figures = f"{band:.3f}", f"{holding / bounded:.3f}", f"{bounded / seen:.0%}"
            table.row(name, f"`{text}`", *figures, good=min(band, holding / bounded) >= 0.935)
    table.close()

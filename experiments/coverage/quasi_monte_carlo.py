"""Coverage with qmc=True, under the sequential rule and for fixed counts, and the gains.

Words on the command line choose the cases whose names hold them. One of the words `gains`, `bands`
and `indices` prints another table.
"""

import argparse
import inspect
import math
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats
from trials import Table

import distsim

sys.path.insert(0, str(Path(__file__).parent.parent))
import few_draws
from few_draws import asian_call, first_waits, keister

LEAST = 0.935
QUICKLY = {"workers": 0, "progress": False, "verify": False, "keep_samples": False}


@distsim.jit
def overrun(rng, trial=0):
    """Whether three tasks take over 6 together."""
    return rng.exponential() + rng.exponential() + rng.exponential() > 6


@distsim.jit
def coin(rng, p, trial=0):
    return rng.random() < p


@distsim.jit
def penalty(rng, p, size, trial=0):
    """A smooth cost, with a jump of some size that has the probability p."""
    return 1 + rng.random() + size * (rng.random() < p)


@distsim.jit
def digital(rng, trial=0):
    """A share's price, which is paid only above a barrier."""
    price = math.exp(0.3 * rng.standard_normal() + 0.4 * rng.standard_normal())
    return price * (price > 1.5)


@distsim.jit
def claims(rng, trial=0):
    """A Poisson number of gamma claims."""
    total = 0.0
    for _ in range(rng.poisson(3.0)):
        total += rng.gamma(0.5, 4.0)
    return total


@distsim.jit
def skewed(rng, trial=0):
    return rng.lognormal(0.0, 1.0)


@distsim.jit
def repair(rng, trial=0):
    finding = rng.exponential()
    return {"hours": finding + rng.exponential(), "finding": finding}


@distsim.jit
def each_wait(rng, trial=0):
    waits = np.zeros(25)
    for customer in range(1, 25):
        waits[customer] = max(waits[customer - 1] + rng.exponential(0.8) - rng.exponential(), 0.0)
    return {"waits": waits}


def queue(customers):
    return partial(distsim.models.queue, arrival_rate=1, service_mean=0.8, customers=customers)


def share_who_do_not_wait(customers=25, load=0.8):
    """Exactly, from the law of the number of customers that each arrival finds."""
    found = np.zeros(customers + 1)
    found[0] = 1
    leaves_first = 1 / (1 + load)
    total = 0.0
    for _ in range(customers):
        total += found[0]
        after = np.zeros(customers + 1)
        for present in range(1, customers + 1):
            leaving = np.arange(present)
            after[present - leaving] += (
                found[present - 1] * leaves_first**leaving * (1 - leaves_first)
            )
            after[0] += found[present - 1] * leaves_first**present
        found = after
    return total / customers


class Case(NamedTuple):
    model: object
    truth: float
    targets: list  # each a relative half-width, or a fixed count
    metric: str = "value"


LONG_QUEUE = distsim.models.exact.mm1_first(1, 0.8, 5000)["wait"]
HOURS = stats.gamma(2)
CASES = {
    "Keister's integral": Case(keister, few_draws.KEISTER, [0.05, 0.005, 1000]),
    "Asian call": Case(asian_call, few_draws.ASIAN_CALL, [0.05, 0.005, 1000]),
    "first 25 waits": Case(queue(25), few_draws.FIRST_25, [0.05, 0.005, 1000], "wait"),
    "first 100 waits": Case(queue(100), few_draws.FIRST_100, [0.05, 0.01, 1000], "wait"),
    "first 5,000 waits": Case(queue(5000), LONG_QUEUE, [0.02, 0.01, 200], "wait"),
    "a probability of 0.062, of three draws": Case(
        overrun, stats.gamma(3).sf(6), [0.2, 0.02, 1000]
    ),
    "a probability of 0.3, of one draw": Case(partial(coin, p=0.3), 0.3, [0.05, 0.002, 1024]),
    "a probability of 0.502, of one draw": Case(partial(coin, p=0.502), 0.502, [0.05, 0.005, 1024]),
    "a probability of 0.017, of one draw": Case(partial(coin, p=0.017), 0.017, [0.2, 0.05, 1024]),
    "a jump at a barrier": Case(
        digital, math.exp(0.125) * stats.norm.sf(2 * math.log(1.5) - 0.5), [0.05, 0.005, 1000]
    ),
    "a jump beside a smooth cost": Case(
        partial(penalty, p=0.251, size=1.0), 1.751, [0.005, 0.0005, 1024]
    ),
    "a rare, large jump beside it": Case(
        partial(penalty, p=0.0085, size=5.0), 1.5425, [0.005, 0.001, 2048]
    ),
    "a random number of draws": Case(claims, 6.0, [0.05, 0.005, 1000]),
    "a lognormal": Case(skewed, math.exp(0.5), [0.05, 0.005, 1000]),
    "a quantile": Case(repair, HOURS.ppf(0.95), [0.05, 0.01, 1000], "quantile(hours, 0.95)"),
    "a quantile of one draw": Case(
        repair, -math.log(0.126), [0.05, 0.005, 1024], "quantile(finding, 0.874)"
    ),
    "a ratio": Case(repair, 0.5, [0.01, 0.001, 1000], "mean(finding) / mean(hours)"),
    "a standard deviation": Case(repair, math.sqrt(2), [0.05, 0.01, 1000], "std(hours)"),
    "a share of an array": Case(
        each_wait, share_who_do_not_wait(), [0.05, 0.005, 1000], "mean(waits == 0)"
    ),
}


# The variance ratios that one scrambled Sobol' set is known to reach, at 256 and 4,096 points.
GAINS = {
    "Keister's integral": (keister, 56, 568),
    "Asian call": (asian_call, 25, 229),
    "first 25 waits, built in": (queue(25), 8.9, 36),
    "first 25 waits, a model with two streams": (first_waits, 8.9, 36),
    "first 100 waits, built in": (queue(100), 3.7, 8.6),
}


def trials_of(model, metric, target, trials, first_seed=0):
    """Some cells of the summary of each trial, which has its own scramblings.

    For speed, the trials of a model that takes `trial` are the points of one sweep.
    """
    options = {"replications": target} if isinstance(target, int) else {"rtol": target}
    options |= QUICKLY
    seeds = range(first_seed, first_seed + trials)
    if "trial" in inspect.signature(model).parameters:
        options |= {"sweep": {"trial": range(trials)}, "crn": False}
        seeds = [first_seed]
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        results = [
            distsim.run(model, metrics=metric, qmc=True, seed=seed, **options) for seed in seeds
        ]
    names = "estimate", "lower", "upper", "n", "variance_ratio", "stderr"
    return [np.ravel([result.cells[name] for result in results]) for name in names]


def coverage(case, target, trials, first_seed=0):
    """The share of the intervals that hold the truth, and the mean count of runs."""
    _, lower, upper, n, _, _ = trials_of(case.model, case.metric, target, trials, first_seed)
    return np.mean((lower <= case.truth) & (case.truth <= upper)), n.mean()


def gain(model, points, trials):
    """The variance of plain runs over that of the estimates, and the median reported ratio."""
    metric = "value" if model in (keister, asian_call) else "wait"
    estimates, _, _, _, ratios, errors = trials_of(model, metric, 16 * points, trials)
    return np.mean(ratios * errors**2) / estimates.var(ddof=1), np.median(ratios)


def walk(rng):
    steps = rng.standard_normal(6)
    lifetime = rng.exponential(3.0)
    squares = np.cumsum(steps) ** 2
    return {"squares": squares, "alive": lifetime > np.arange(1, 7), "steps": steps, "day": DAYS}


DAYS = np.arange(6)
EDGES = [-np.inf, -2, -1, 0, 0.5, 2, np.inf]
BANDS = {
    "curve(squares)": DAYS + 1,
    "curve(alive)": np.exp(-(DAYS + 1) / 3),
    "histogram(steps, bins=[-inf, -2, -1, 0, 0.5, 2, inf])": np.diff(stats.norm.cdf(EDGES)),
    "mean(squares, by=day)": DAYS + 1,
    "mean(squares > 4, by=day)": stats.chi2(1).sf(4 / (DAYS + 1)),
    "quantile(squares, 0.9, by=day)": (DAYS + 1) * stats.chi2(1).ppf(0.9),
}


def print_bands(trials):
    """How often each position's interval holds its truth, and the band all of them."""
    held = {label: [] for label in BANDS}
    options = {"metrics": list(BANDS), "replications": 1024, "qmc": True, **QUICKLY}
    for seed in range(trials):
        with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
            arrays = distsim.run(distsim.jit(walk), seed=seed, **options).curve_arrays
        for label, truth in BANDS.items():
            ends = arrays[label]
            singly = (ends["lower"] <= truth) & (truth <= ends["upper"])
            jointly = (ends["band_lower"] <= truth) & (truth <= ends["band_upper"])
            held[label].append([singly.mean(), jointly.all()])
    table = Table("Metric, from 1,024 runs", "Intervals", "Band")
    for label, outcomes in held.items():
        shares = np.mean(outcomes, axis=0)
        table.row(f"`{label}`", *(f"{share:.3f}" for share in shares), good=shares.min() >= 0.93)
    return table


@distsim.jit
def ishigami(x1=0.0, x2=0.0, x3=0.0):
    return math.sin(x1) + 7 * math.sin(x2) ** 2 + 0.1 * x3**4 * math.sin(x1)


def print_indices(trials):
    """The rows that `sensitivity` takes to reach Ishigami's indices, and how often they hold."""
    first, second, interaction = (1 + 0.02 * math.pi**4) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    parts = [[first, first + interaction], [second, second], [0, interaction]]
    truth = np.ravel(parts) / (first + second + interaction)
    vary = dict.fromkeys(["x1", "x2", "x3"], (-math.pi, math.pi))
    study = partial(distsim.sensitivity, ishigami, vary=vary, **QUICKLY)
    table = Table("Target", "Plain rows", "With `qmc`", "Times fewer", "Coverage")
    for atol in (0.02, 0.01):
        with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
            plain = study(atol=atol, seed=0).cells["n"].max()
            cells = [study(atol=atol, seed=seed, qmc=True).cells for seed in range(trials)]
        lower, upper, rows = (
            np.array([found[name].ravel()[:6] for found in cells])
            for name in ("lower", "upper", "n")
        )
        held = np.mean((lower <= truth) & (truth <= upper))
        fewer = plain / rows.mean()
        row = f"±{atol}", f"{plain:,}", f"{rows.mean():,.0f}", f"{fewer:.1f}", f"{held:.3f}"
        table.row(*row, good=held >= LEAST and fewer >= 5)
    return table


def print_gains(trials):
    table = Table("Model", "Gain at 256 points", "Reported", "Gain at 4,096", "Reported")
    for name, (model, *known) in GAINS.items():
        gains = [gain(model, points, trials) for points in (256, 4096)]
        cells = [f"{ratio:.3g}" for pair in gains for ratio in pair]
        table.row(
            name,
            *cells,
            good=all(pair[0] >= goal / 2 for pair, goal in zip(gains, known, strict=True)),
        )
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="that of the first trial")
    arguments = parser.parse_args()
    other_tables = {"gains": print_gains, "bands": print_bands, "indices": print_indices}
    for word in other_tables.keys() & arguments.words:
        other_tables[word](arguments.trials).close()
    table = Table("Case", "Loose target", "Tight target", "Fixed count")
    for name, case in CASES.items():
        if arguments.words and not any(word in name for word in arguments.words):
            continue
        cells = []
        least = 1.0
        for target in case.targets:
            share, n = coverage(case, target, arguments.trials, arguments.seed)
            least = min(least, share)
            at = "" if isinstance(target, int) else f" at ±{100 * target:g}%"
            cells.append(f"{share:.3f}{at}, n = {n:,.0f}")
        table.row(name, *cells, good=least >= LEAST)
    table.close()

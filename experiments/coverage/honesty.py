"""Small samples and heavy tails: how often the interval covers, and how often a warning comes."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from stopping import of
from trials import Table, count

import distsim


def pareto(rng, index):
    return 1 + rng.pareto(index)


def fixed(n, **more):
    return {"replications": n, **more}


# A run with no mean to find would go on to 10⁸ replications.
FIVE = {"rtol": 0.05, "max_replications": 100_000}
# The output, its mean and the options; then the least share of trials that must cover, that must
# cover or warn, and the range for those that warn.
CASES = [
    ("Bernoulli(0.05)", of("binomial", 1, 0.05), 0.05, fixed(30), 0.93, 0, (0, 1)),
    ("Bernoulli(0.95)", of("binomial", 1, 0.95), 0.95, fixed(30), 0.93, 0, (0, 1)),
    ("Bernoulli(0.02)", of("binomial", 1, 0.02), 0.02, fixed(100), 0.93, 0, (0, 1)),
    ("Exponential", of("exponential"), 1, fixed(20), 0, 0.94, (0, 1)),
    ("Exponential", of("exponential"), 1, fixed(20, interval="willink"), 0.92, 0, (0, 0)),
    ("Lognormal(0, 1)", of("lognormal"), math.exp(0.5), fixed(30), 0, 0.94, (0, 1)),
    ("Gamma(0.5)", of("gamma", 0.5), 0.5, fixed(10), 0, 0.90, (0, 1)),
    ("Normal", of("normal"), 0, fixed(10), 0.935, 0, (0, 0.05)),
    ("Normal", of("normal"), 0, fixed(20), 0.935, 0, (0, 0.05)),
    ("Normal", of("normal"), 0, fixed(100), 0.935, 0, (0, 0.05)),
    ("Pareto(1.5)", partial(pareto, index=1.5), 3, FIVE, 0, 0.90, (0, 1)),
    ("Pareto(0.9)", partial(pareto, index=0.9), math.inf, FIVE, 0, 0, (0.90, 1)),
    ("Exponential", of("exponential"), 1, FIVE, 0.935, 0, (0, 0.05)),
    ("Lognormal(0, 1)", of("lognormal"), math.exp(0.5), FIVE, 0.93, 0, (0, 0.05)),
    ("Lognormal(0, 1.5)", of("lognormal", 0, 1.5), math.exp(1.125), {"rtol": 0.2}, 0, 0.92, (0, 1)),
]


def trial(model, truth, options, seed):
    """Whether it covers, and whether it warns of skewness or of a tail."""
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = distsim.run(model, seed=seed, workers=0, progress=False, **options)
    covers = result.summary.lower.item() <= truth <= result.summary.upper.item()
    warns = any("skewed" in each or "heavy" in each for each in result.warnings)
    return covers, covers or warns, warns


if __name__ == "__main__":
    trials, table = count(1000), Table("Output", "Run", "Covers", "Covers or warns", "Warns")
    with ProcessPoolExecutor() as pool:
        for name, model, truth, options, cover, either, (low, high) in CASES:
            outcomes = pool.map(partial(trial, model, truth, options), range(trials), chunksize=20)
            shares = np.mean(list(outcomes), axis=0)
            size = (
                f"±{options['rtol']:.0%}" if "rtol" in options else f"n = {options['replications']}"
            )
            good = shares[0] >= cover and shares[1] >= either and low <= shares[2] <= high
            size += ", Willink's" * ("interval" in options)
            table.row(name, size, *(f"{each:.3f}" for each in shares), good=good)
    table.close()

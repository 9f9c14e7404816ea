"""Intervals for uncertain inputs where neither common random numbers nor a regression helps.

The inputs are two standard normal numbers, and the true value under each pair is known. So a trial
gives the exact share of the inputs whose value its interval holds, and how far off its ends are.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from scipy import stats
from trials import Table, count

import distsim

SHAPES = {
    "linear": lambda a, b: 10 + 0.6 * a + 0.8 * b,
    "skewed": lambda a, b: np.exp(0.5 * a - 0.5 * b),
    "a jump": lambda a, b: 10 + 2.0 * (a + b > 0.5) + 0.3 * a,
    "ripples": lambda a, b: 10 + np.cos(20 * a) + np.cos(30 * b),
    "one input is idle": lambda a, b: 10 + a * a,
}
INPUTS = {"a": stats.norm(), "b": stats.norm()}


@cache
def true_values(shape):
    return np.sort(SHAPES[shape](*np.random.default_rng(0).standard_normal((2, 400_000))))


def model(rng, shape, noise, a, b):
    """Add noise whose sign turns on the inputs' last digits, so that no two draws share it."""
    sign = 1 if int(1e6 * (a + b) + 1e9 * rng.random() * a) % 2 else -1
    return float(SHAPES[shape](a, b)) + noise * sign * rng.standard_normal()


def trial(shape, seed):
    """Return the share held, the larger error of an end in half-widths, and the replications."""
    values = true_values(shape)
    params = {"shape": shape, "noise": 5 * float(values.std())}
    with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
        result = distsim.run(
            model, params=params, uncertain=INPUTS, seed=seed, workers=0, progress=False
        )
    ends = np.array([result.cells["lower"].item(), result.cells["upper"].item()])
    exact = np.quantile(values, [0.025, 0.975])
    held = np.diff(values.searchsorted(ends)).item() / len(values)
    return held, np.abs(ends - exact).mean() / (np.ptp(exact) / 2), result.cells["n"].item()


if __name__ == "__main__":
    trials = count(40)
    table = Table("The true value", "Share held", "Error of an end", "Mean replications")
    with ProcessPoolExecutor() as pool:
        for shape in SHAPES:
            held, error, n = np.mean(list(pool.map(partial(trial, shape), range(trials))), axis=0)
            table.row(shape, f"{held:.3f}", f"{error:.2f}", f"{n:,.0f}", good=held >= 0.93)
    table.close()

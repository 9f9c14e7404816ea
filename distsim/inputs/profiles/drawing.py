"""Draws a period's arrivals. This is compiled with a model, and keeps to what has the same bits."""

from __future__ import annotations

import numpy as np

from distsim.util.arrays import Floats

# The table of a period's factor is over the standard normal scores from −REACH to REACH.
REACH = 6.0
NODES_PER_SCORE = 8


def factor_at(roots: Floats, score: float) -> float:
    """Return the factor that belongs to a standard normal score, from its table of cube roots."""
    place = (min(max(score, -REACH), REACH) + REACH) * NODES_PER_SCORE
    node = min(int(place), len(roots) - 2)
    root = roots[node] + (place - node) * (roots[node + 1] - roots[node])
    return float(root * root * root)


def draw_times(
    rng: np.random.Generator, mean_counts: Floats, roots: Floats, batch: int, step: float
) -> Floats:
    """Return the times of one period, given the mean count up to each edge of its steps.

    The gaps of a process of rate 1 are drawn `batch` at a time, and then turned into times.
    """
    cumulative = mean_counts * factor_at(roots, rng.standard_normal())
    total = cumulative[len(cumulative) - 1]
    gaps = rng.standard_exponential(batch)
    epochs = np.cumsum(gaps)
    while epochs[len(epochs) - 1] < total:
        gaps = np.concatenate((gaps, rng.standard_exponential(batch)))
        epochs = np.cumsum(gaps)
    within = epochs[epochs < total]
    steps = np.searchsorted(cumulative, within, side="right") - 1
    before = cumulative[steps]
    shares = (within - before) / (cumulative[steps + 1] - before)
    return (steps + shares) * step

"""From stretches of one long run, or of several, to the moments of independent observations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from distsim.arrays import Floats
from distsim.stats.sums import Moments, moments_of, with_differences
from distsim.stats.transient import CUTS, mser

BATCHES = 32
FINE_BATCHES = 200
MOST_CORRELATION = 0.2
_MOST_TREND = 3.5  # standard errors
# A sequential run stops soonest when it has missed the large excursions. The variance is widened
# by this factor to make up for it (experiments/coverage/steady_state.py measures the outcome).
SEQUENTIAL_WIDENING = 1.25


class Trouble(IntEnum):
    NONE = 0
    CORRELATED = 1
    DRIFTING = 2  # a trend, or a transient that takes more than half of the run


CAUSES = {
    Trouble.CORRELATED: (
        "batches of observations are still correlated. Either the process mixes too slowly for a "
        "run of this length, or it has no steady state: an overloaded queue, a random walk."
    ),
    Trouble.DRIFTING: (
        "the observations still drift. Either the start takes long to wear off, or there is no "
        "steady state: an overloaded queue, a random walk, a trend."
    ),
}


@dataclass(frozen=True)
class Assessment:
    """Of one metric. `sample` and `observations` run over the policies, then their differences."""

    sample: Moments
    observations: Floats
    cut: int  # stretches deleted
    fine: Floats  # the batches whose correlation is tested, over (policy, run, batch)
    trouble: Trouble

    def autocorrelation(self, lags: int) -> Floats:
        """Over (policy, lag), from lag 1."""
        each = range(1, min(lags, self.fine.shape[2] // 2) + 1)
        return np.array([_correlation(self.fine, lag) for lag in each]).T


def _linearised(sums: Floats, weights: Floats) -> Floats:
    """Values (policy, run, batch) whose mean is the ratio of the sums, and that vary as it does."""
    with np.errstate(all="ignore"):
        weight = weights.mean(axis=(1, 2), keepdims=True)
        ratio = sums.mean(axis=(1, 2), keepdims=True) / weight
        residuals = (sums - ratio * weights) / weight
    rounding = np.abs(residuals).max(axis=(1, 2), keepdims=True) <= 1e-13 * np.abs(ratio)
    return ratio + np.where(rounding, 0.0, residuals)


def _regrouped(sums: Floats, weights: Floats, count: int) -> Floats:
    starts = np.arange(min(count, sums.shape[2])) * sums.shape[2] // min(count, sums.shape[2])
    return _linearised(*(np.add.reduceat(each, starts, axis=2) for each in (sums, weights)))


def _correlation(x: Floats, lag: int = 1) -> Floats:
    """Within each run, but about the mean of them all."""
    x = x - x[:, :1, :1]
    x = x - x.mean(axis=(1, 2), keepdims=True)
    with np.errstate(all="ignore"):
        lagged = (x[..., lag:] * x[..., :-lag]).mean(axis=(1, 2)) / (x * x).mean(axis=(1, 2))
    return np.nan_to_num(lagged)


def _trend(x: Floats) -> Floats:
    """The slope that the runs share, in standard errors."""
    x = x - x[:, :1, :1]
    x = x - x.mean(axis=(1, 2), keepdims=True)
    time = np.arange(x.shape[2]) - (x.shape[2] - 1) / 2
    with np.errstate(all="ignore"):
        r = (x * time).mean(axis=(1, 2)) / np.sqrt((x * x).mean(axis=(1, 2)) * (time**2).mean())
        return np.nan_to_num(np.abs(r) * np.sqrt((x[0].size - 2) / np.maximum(1 - r * r, 1e-9)))


def assess(sums: Floats, weights: Floats, warmup: str | None, widening: Any = 1.0) -> Assessment:
    """`sums` and `weights` are over (policy, run, stretch); the stretches are equally long."""
    runs, stretches = sums.shape[1:]
    cut = 0
    curves = np.nan_to_num(_linearised(sums, weights).mean(axis=1))
    if warmup == "auto" and runs > 1:
        # The runs all share the bias that is left, so their cut must grow as they lengthen.
        cut = max(stretches // 12, *(2 * mser(curve, least_gain=2) for curve in curves))
    elif warmup:
        cut = max(stretches // 50 * (warmup == "auto"), *map(CUTS[warmup], curves))
    too_long, cut = cut > stretches // 2, min(cut, stretches // 2)
    sums, weights = sums[..., cut:], weights[..., cut:]
    fine = _regrouped(sums, weights, FINE_BATCHES if runs == 1 else max(256 // runs, 4))
    correlation = float(_correlation(fine).max())
    if runs == 1:
        coarse = _regrouped(sums, weights, BATCHES)
        observations = with_differences(coarse)[:, 0]
        leftover = np.clip(_correlation(observations[:, None]), 0, 0.9)
        widening = widening * (1 + leftover) / (1 - leftover)
    else:
        coarse = fine
        observations = with_differences(_regrouped(sums, weights, 1))[..., 0]
    sample = moments_of(observations)
    sample = replace(sample, variance=sample.variance * widening, plain=sample.variance * widening)
    trouble = Trouble.CORRELATED if correlation > MOST_CORRELATION else Trouble.NONE
    if too_long or _trend(coarse).max() > _MOST_TREND:
        trouble = Trouble.DRIFTING
    return Assessment(sample, observations, cut, fine, trouble)

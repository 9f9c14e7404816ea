"""Batch means: from one long run, or several, to the moments of independent observations.

A run arrives as equally long stretches, each with a sum and a weight (a count or a duration).
Neighbouring stretches are joined into batches.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from distsim.stats.sums import Moments, moments_of, with_differences
from distsim.stats.transient import CUTS, mser
from distsim.util.arrays import Floats

BATCHES = 32  # for the interval from a single run
FINE_BATCHES = 200  # for the test of a single run's correlation
_FINE_BATCHES_OF_ALL_RUNS = 256
_FEWEST_FINE_BATCHES = 4  # in each of several runs
MOST_CORRELATION = 0.2
_MOST_TREND = 3.5  # standard errors
_MOST_CORRECTED_CORRELATION = 0.9
_ROUNDING_ERROR = 1e-13  # relative to the mean
# A sequential run stops soonest when it has missed the large excursions. The variance is widened
# by this factor to make up for it (experiments/coverage/steady_state.py measures the outcome).
SEQUENTIAL_WIDENING = 1.25


class Trouble(IntEnum):
    """The reason, if any, why a steady-state interval cannot be trusted."""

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
    """The batch-means analysis of one metric.

    The first axis of `sample` and `observations` runs over the policies, then their differences.
    """

    sample: Moments
    observations: Floats  # the means of one run's batches, or of several whole runs
    cut: int  # the stretches deleted as warm-up
    fine: Floats  # the batches whose correlation is tested, over (policy, run, batch)
    trouble: Trouble

    def autocorrelation(self, lags: int) -> Floats:
        """Return the autocorrelation of the fine batches over (policy, lag), from lag 1."""
        last_lag = min(lags, self.fine.shape[2] // 2)
        by_lag = [_correlation(self.fine, lag) for lag in range(1, last_lag + 1)]
        return np.array(by_lag).T


def _linearised(sums: Floats, weights: Floats) -> Floats:
    """Return values whose mean is the ratio of all sums to all weights, and that vary as it does.

    This is the delta method. All three arrays are over (policy, run, batch).
    """
    with np.errstate(all="ignore"):
        mean_weight = weights.mean(axis=(1, 2), keepdims=True)
        ratio = sums.mean(axis=(1, 2), keepdims=True) / mean_weight
        residuals = (sums - ratio * weights) / mean_weight
    largest_residual = np.abs(residuals).max(axis=(1, 2), keepdims=True)
    is_constant = largest_residual <= _ROUNDING_ERROR * np.abs(ratio)
    return ratio + np.where(is_constant, 0.0, residuals)


def _batch_means(sums: Floats, weights: Floats, most_batches: int) -> Floats:
    """Join each run's stretches into batches, and return their means over (policy, run, batch)."""
    stretches = sums.shape[2]
    batches = min(most_batches, stretches)
    starts = np.arange(batches) * stretches // batches
    batch_sums = np.add.reduceat(sums, starts, axis=2)
    batch_weights = np.add.reduceat(weights, starts, axis=2)
    return _linearised(batch_sums, batch_weights)


def _deviations(batches: Floats) -> Floats:
    """Return the values (policy, run, batch) less the mean of their policy."""
    shifted = batches - batches[:, :1, :1]  # so that a constant gives exact zeros
    return shifted - shifted.mean(axis=(1, 2), keepdims=True)


def _correlation(batches: Floats, lag: int = 1) -> Floats:
    """Return each policy's autocorrelation within its runs, but about the mean of them all."""
    deviations = _deviations(batches)
    with np.errstate(all="ignore"):
        lagged_products = deviations[..., lag:] * deviations[..., :-lag]
        covariance = lagged_products.mean(axis=(1, 2))
        variance = (deviations * deviations).mean(axis=(1, 2))
        correlation = covariance / variance
    return np.nan_to_num(correlation)


def _trend(batches: Floats) -> Floats:
    """Return the size of the slope that each policy's runs share, in standard errors.

    It is the t statistic |r|·√(df/(1 − r²)) of the correlation r between the batches and time.
    """
    deviations = _deviations(batches)
    length = deviations.shape[2]
    time = np.arange(length) - (length - 1) / 2
    df = deviations[0].size - 2
    with np.errstate(all="ignore"):
        covariance = (deviations * time).mean(axis=(1, 2))
        variance = (deviations * deviations).mean(axis=(1, 2))
        r = covariance / np.sqrt(variance * (time**2).mean())
        unexplained = np.maximum(1 - r * r, 1e-9)
        return np.nan_to_num(np.abs(r) * np.sqrt(df / unexplained))


def _warmup_stretches(sums: Floats, weights: Floats, method: str | None) -> int:
    """Return how many stretches to delete from each run: the most that any policy needs."""
    if not method:
        return 0
    _, runs, stretches = sums.shape
    curves = np.nan_to_num(_linearised(sums, weights).mean(axis=1))
    if method == "auto" and runs > 1:
        # The runs all share the bias that is left, so their cut must grow as they lengthen.
        cuts = [2 * mser(curve, least_gain=2) for curve in curves]
        return max(stretches // 12, *cuts)
    cuts = [CUTS[method](curve) for curve in curves]
    least_cut = stretches // 50 if method == "auto" else 0
    return max(least_cut, *cuts)


def assess(
    sums: Floats, weights: Floats, warmup: str | None, widening: float | Floats = 1.0
) -> Assessment:
    """Delete the warm-up, form nearly independent observations, and test for a steady state.

    `sums` and `weights` are over (policy, run, stretch), and the stretches are equally long.
    `warmup` names a rule in `CUTS`, or is None to delete nothing. The variance is multiplied by
    `widening`.
    """
    _, runs, stretches = sums.shape
    wanted_cut = _warmup_stretches(sums, weights, warmup)
    cut = min(wanted_cut, stretches // 2)
    sums = sums[..., cut:]
    weights = weights[..., cut:]

    if runs == 1:
        fine = _batch_means(sums, weights, FINE_BATCHES)
        coarse = _batch_means(sums, weights, BATCHES)
        observations = with_differences(coarse)[:, 0]
        # What correlation is left between batches inflates the variance as in an AR(1) process.
        leftover = _correlation(observations[:, None])
        leftover = np.clip(leftover, 0, _MOST_CORRECTED_CORRELATION)
        widening = widening * (1 + leftover) / (1 - leftover)
    else:
        batches_per_run = max(_FINE_BATCHES_OF_ALL_RUNS // runs, _FEWEST_FINE_BATCHES)
        fine = _batch_means(sums, weights, batches_per_run)
        coarse = fine
        run_means = _batch_means(sums, weights, 1)
        observations = with_differences(run_means)[..., 0]
    sample = moments_of(observations)
    variance = sample.variance * widening
    sample = replace(sample, variance=variance, plain=variance.copy())

    if wanted_cut > cut or _trend(coarse).max() > _MOST_TREND:
        trouble = Trouble.DRIFTING
    elif _correlation(fine).max() > MOST_CORRELATION:
        trouble = Trouble.CORRELATED
    else:
        trouble = Trouble.NONE
    return Assessment(sample, observations, cut, fine, trouble)

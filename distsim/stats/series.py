"""Steady-state analysis of correlated observations, on plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from distsim import checks
from distsim.arrays import Floats
from distsim.errors import InputError, warn
from distsim.stats import transient
from distsim.stats.batching import CAUSES, assess
from distsim.stats.intervals import Interval, interval_of, observations
from distsim.stats.sums import moments_of

SHORTEST = 64
_STRETCHES = 1024


@dataclass(frozen=True)
class SteadyInterval(Interval):
    """From `n` batches or runs, after deleting `warmup` observations from the start of each run.

    Unless it is `settled`, the data are too short for their correlation, or drift.
    """

    warmup: int
    correlation: float
    settled: bool


def _series(x: ArrayLike, least: int, dimensions: int | None = None) -> Floats:
    """Over (run, observation)."""
    if dimensions is None:
        dimensions = 2 if np.iterable(x) and np.iterable(next(iter(x), 0)) else 1
    values = np.atleast_2d(observations("x", x, dimensions))
    if np.isnan(values).any():
        raise InputError(f"observation {np.isnan(values).any(axis=0).argmax()} is NaN.")
    if values.shape[1] < least:
        raise InputError(
            f"this needs {least} observations or more, and there are {values.shape[1]}."
        )
    return values


def warmup_length(x: ArrayLike, method: str = "mser") -> int:
    """How many observations to delete from one run, or from each row of several.

    `method` is "mser" (MSER-5), "welch" (moving window) or "deletion" (the mean against the length
    deleted). A cut beyond half of the run draws a warning: run longer.
    """
    curve = _series(x, 20).mean(axis=0)
    fives = curve[: len(curve) // 5 * 5].reshape(-1, 5).mean(axis=1)
    rule = transient.CUTS[checks.choice("method", method, transient.CUTS)]
    cut = min(5 * rule(fives), len(curve))
    if cut > len(curve) / 2:
        warn(f"The warm-up takes {cut:,} of {len(curve):,} observations. Run longer.")
    return cut


def moving_average(x: ArrayLike, window: int) -> Floats:
    """Welch's curve: the mean over the runs, smoothed over `window` observations to each side."""
    curve = _series(x, 2).mean(axis=0)
    return transient.moving_means(curve, checks.whole("window", window, 0, len(curve) // 2))


def deletion_curve(x: ArrayLike) -> Floats:
    """The mean that is left after deleting 0, 1, 2, … observations from each run."""
    return transient.tail_means(_series(x, 1).mean(axis=0))


def _steady(
    x: Floats, confidence: float, warmup: int | str, weights: ArrayLike | None
) -> SteadyInterval:
    durations = np.ones_like(x) if weights is None else _series(weights, 1)
    if durations.shape != x.shape or (durations < 0).any() or not durations.any():
        raise InputError("weights must be shaped like x, not negative, and not all zero.")
    method, start = None, 0
    if isinstance(warmup, str):
        method = checks.choice("warmup", warmup, transient.CUTS)
    else:
        start = checks.whole("warmup", warmup, 0, x.shape[1] - SHORTEST)
    count = min(x.shape[1] - start, _STRETCHES)
    starts = start + np.arange(count) * (x.shape[1] - start) // count
    sums = np.add.reduceat(x * durations, starts, axis=1)[None]
    times = np.add.reduceat(durations, starts, axis=1)[None]
    found = assess(sums, times, method)
    if found.trouble:
        warn(f"The interval cannot be trusted: {CAUSES[found.trouble]}")
    return SteadyInterval(
        **vars(interval_of(found.sample, confidence, skewed=True)),
        warmup=int(starts[found.cut]),
        correlation=found.autocorrelation(1).item(),
        settled=not found.trouble,
    )


def batch_means(
    x: ArrayLike,
    confidence: float = 0.95,
    *,
    warmup: int | str = "auto",
    weights: ArrayLike | None = None,
) -> SteadyInterval:
    """The steady-state mean from one long run; over time, if `weights` gives the durations."""
    return _steady(_series(x, SHORTEST, 1), confidence, warmup, weights)


def replication_deletion(
    x: ArrayLike,
    confidence: float = 0.95,
    *,
    warmup: int | str = "auto",
    weights: ArrayLike | None = None,
) -> SteadyInterval:
    """The steady-state mean from independent runs, one to a row."""
    runs = _series(x, SHORTEST, 2)
    checks.whole("the number of runs", len(runs), 2)
    return _steady(runs, confidence, warmup, weights)


def autocorrelation(x: ArrayLike, lags: int | None = None) -> Floats:
    """At the lags 0, 1, … up to `lags`, or all of them."""
    from scipy import fft

    values = _series(x, 2, 1)[0]
    lags = len(values) - 1 if lags is None else checks.whole("lags", lags, 0, len(values) - 1)
    if values.min() == values.max():
        raise InputError("x is constant, so it has no autocorrelation.")
    size = fft.next_fast_len(len(values) + lags, real=True)
    products = fft.irfft(np.abs(fft.rfft(values - values.mean(), size)) ** 2, size)
    return products[: lags + 1] / products[0]


def _inflation(x: ArrayLike) -> tuple[float, int]:
    """1 + 2Σ(1 − k/n)ρₖ, up to where pairs of lags stop being positive (Geyer), and that lag."""
    rho = autocorrelation(x)  # divided by n at every lag, which supplies the factor 1 − k/n
    pairs = rho[: len(rho) // 2 * 2].reshape(-1, 2).sum(axis=1)
    count = max(int(np.argmax(np.append(pairs, 0) <= 0)), 1)
    return max(2 * float(pairs[:count].sum()) - 1, 1 / np.log10(max(len(rho), 10))), 2 * count - 1


def effective_sample_size(x: ArrayLike) -> float:
    """How many independent observations would give as precise a mean."""
    return len(_series(x, 2, 1)[0]) / _inflation(x)[0]


def correlated_interval(x: ArrayLike, confidence: float = 0.95) -> Interval:
    """The interval for the mean of a stationary series, from its autocorrelations."""
    sample, (inflation, lags) = moments_of(_series(x, 4, 1)), _inflation(x)
    df = np.maximum(sample.n / (2 * lags + 1), 1)
    return interval_of(replace(sample, variance=sample.variance * inflation, df=df), confidence)

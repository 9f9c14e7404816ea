"""Steady-state analysis of correlated observations, on plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from distsim.errors import InputError, warn
from distsim.stats import transient
from distsim.stats.batching import CAUSES, Trouble, assess
from distsim.stats.inputs import checked_runs
from distsim.stats.intervals import Interval, interval_of
from distsim.stats.sums import moments_of
from distsim.util import checks
from distsim.util.arrays import Floats

SHORTEST = 64  # observations in a run, for a steady-state interval
_MOST_STRETCHES = 1024
_WARMUP_BATCH = 5  # the 5 of MSER-5


@dataclass(frozen=True)
class SteadyInterval(Interval):
    """An interval for a steady-state mean, from `n` batches or runs.

    Attributes
    ----------
    warmup : int
        The number of observations that were deleted from the start of each run.
    correlation : float
        The correlation between neighbouring short batches.
    settled : bool
        False if the data are too short for their correlation, or drift.
    """

    warmup: int
    correlation: float
    settled: bool


def warmup_length(x: ArrayLike, method: str = "mser") -> int:
    """Return how many observations to delete from the start of each run.

    A cut beyond half of the run draws a warning: run longer.

    Parameters
    ----------
    x : array_like
        One run, or several with one to a row. A run needs at least 20 observations.
    method : str
        "mser" (MSER-5), "welch" (moving window) or "deletion" (the mean against the length
        deleted).

    Returns
    -------
    int
        The length of the warm-up.

    Examples
    --------
    >>> from distsim.stats import warmup_length
    >>> warmup_length([9.0] * 10 + [1.0, 2.0] * 45)
    10
    """
    curve = checked_runs(x, shortest=20).mean(axis=0)
    length = len(curve)
    in_whole_batches = length // _WARMUP_BATCH * _WARMUP_BATCH
    batches = curve[:in_whole_batches].reshape(-1, _WARMUP_BATCH).mean(axis=1)
    method = checks.choice("method", method, transient.CUTS)
    deleted_batches = transient.CUTS[method](batches)
    cut = min(_WARMUP_BATCH * deleted_batches, length)
    if cut > length / 2:
        warn(f"The warm-up takes {cut:,} of {length:,} observations. Run longer.")
    return cut


def moving_average(x: ArrayLike, window: int) -> Floats:
    """Return Welch's curve: the mean over the runs, smoothed by a moving window.

    Parameters
    ----------
    x : array_like
        One run, or several with one to a row.
    window : int
        The number of observations to each side. Near the start there are fewer.

    Returns
    -------
    numpy.ndarray
        The curve, which is shorter than a run by `window`.

    Examples
    --------
    >>> from distsim.stats import moving_average
    >>> moving_average([0.0, 3.0, 6.0, 3.0, 6.0], window=1)
    array([0., 3., 4., 5.])
    """
    curve = checked_runs(x, shortest=2).mean(axis=0)
    window = checks.whole("window", window, 0, len(curve) // 2)
    return transient.moving_means(curve, window)


def deletion_curve(x: ArrayLike) -> Floats:
    """Return the mean that is left after deleting 0, 1, 2, … observations from each run.

    Parameters
    ----------
    x : array_like
        One run, or several with one to a row.

    Returns
    -------
    numpy.ndarray
        The curve, which is as long as a run.

    Examples
    --------
    >>> from distsim.stats import deletion_curve
    >>> deletion_curve([10.0, 4.0, 1.0, 1.0])
    array([4., 2., 1., 1.])
    """
    curve = checked_runs(x, shortest=1).mean(axis=0)
    return transient.tail_means(curve)


def _checked_durations(weights: ArrayLike | None, runs: Floats) -> Floats:
    """Return the weight of each observation in the runs, which is 1 unless the user gave some."""
    durations = np.ones_like(runs) if weights is None else checked_runs(weights, shortest=1)
    if durations.shape != runs.shape or (durations < 0).any() or not durations.any():
        raise InputError("weights must be shaped like x, not negative, and not all zero.")
    return durations


def _steady_interval(
    runs: Floats, confidence: float, warmup: int | str, weights: ArrayLike | None
) -> SteadyInterval:
    """Return the interval for the steady-state mean of `runs`, which are over (run, observation).

    `warmup` is the number of observations to delete, or the name of a rule that finds it.
    """
    durations = _checked_durations(weights, runs)
    length = runs.shape[1]
    if isinstance(warmup, str):
        method = checks.choice("warmup", warmup, transient.CUTS)
        deleted = 0
    else:
        method = None
        deleted = checks.whole("warmup", warmup, 0, length - SHORTEST)

    remaining = length - deleted
    stretches = min(remaining, _MOST_STRETCHES)
    starts = deleted + np.arange(stretches) * remaining // stretches
    stretch_sums = np.add.reduceat(runs * durations, starts, axis=1)
    stretch_durations = np.add.reduceat(durations, starts, axis=1)
    assessment = assess(stretch_sums[None], stretch_durations[None], method)  # as one policy
    settled = assessment.trouble is Trouble.NONE
    if not settled:
        warn(f"The interval cannot be trusted: {CAUSES[assessment.trouble]}")
    return SteadyInterval(
        **vars(interval_of(assessment.sample, confidence, skewed=True)),
        warmup=int(starts[assessment.cut]),
        correlation=assessment.autocorrelation(1).item(),
        settled=settled,
    )


def batch_means(
    x: ArrayLike,
    confidence: float = 0.95,
    *,
    warmup: int | str = "auto",
    weights: ArrayLike | None = None,
) -> SteadyInterval:
    """Return the interval for the steady-state mean of one long run, by batch means.

    Parameters
    ----------
    x : array_like
        The run, of at least 64 observations.
    confidence : float
        The confidence level, between 0 and 1.
    warmup : int or str
        How many observations to delete, or the rule that decides it: "auto", "mser", "welch" or
        "deletion".
    weights : array_like, optional
        How long each observation lasted, for a mean over time.

    Returns
    -------
    SteadyInterval
        An `Interval` with the `warmup` that was deleted. If the run has not `settled`, there is
        also a warning.

    Examples
    --------
    >>> from distsim.stats import batch_means
    >>> run = [50.0] * 100 + [1.0, 2.0, 6.0] * 300
    >>> interval = batch_means(run, warmup=100)
    >>> print(f"{interval.estimate:.2f} from {interval.n} batches")
    3.00 from 32 batches
    """
    runs = checked_runs(x, SHORTEST, dimensions=1)
    return _steady_interval(runs, confidence, warmup, weights)


def replication_deletion(
    x: ArrayLike,
    confidence: float = 0.95,
    *,
    warmup: int | str = "auto",
    weights: ArrayLike | None = None,
) -> SteadyInterval:
    """Return the interval for the steady-state mean of independent runs, less their warm-up.

    Parameters
    ----------
    x : array_like
        Two runs or more, one to a row, of at least 64 observations.
    confidence : float
        The confidence level, between 0 and 1.
    warmup : int or str
        How many observations to delete from each run, or the rule that decides it: "auto", "mser",
        "welch" or "deletion".
    weights : array_like, optional
        How long each observation lasted, for a mean over time.

    Returns
    -------
    SteadyInterval
        An `Interval` with the `warmup` that was deleted. If the runs have not `settled`, there is
        also a warning.

    Examples
    --------
    >>> from distsim.stats import replication_deletion
    >>> runs = [[50.0] * 10 + [0.0, peak] * 40 for peak in (5.0, 6.0, 7.0)]
    >>> interval = replication_deletion(runs, warmup=10)
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f} from {interval.n} runs")
    3.00 ± 1.24 from 3 runs
    """
    runs = checked_runs(x, SHORTEST, dimensions=2)
    checks.whole("the number of runs", len(runs), 2)
    return _steady_interval(runs, confidence, warmup, weights)


def autocorrelation(x: ArrayLike, lags: int | None = None) -> Floats:
    """Return the autocorrelation of a series at the lags 0, 1, 2, …

    Parameters
    ----------
    x : array_like
        The series, which must not be constant.
    lags : int, optional
        The last lag. By default it is the greatest that the series has.

    Returns
    -------
    numpy.ndarray
        The autocorrelations, of which the first is 1.

    Examples
    --------
    >>> from distsim.stats import autocorrelation
    >>> autocorrelation([1.0, 2.0, 3.0, 4.0, 5.0], lags=2).round(2).tolist()
    [1.0, 0.4, -0.1]
    """
    from scipy import fft

    values = checked_runs(x, shortest=2, dimensions=1)[0]
    greatest_lag = len(values) - 1
    lags = greatest_lag if lags is None else checks.whole("lags", lags, 0, greatest_lag)
    if values.min() == values.max():
        raise InputError("x is constant, so it has no autocorrelation.")
    # Padding keeps the end of the series from wrapping around to its start.
    padded_length = fft.next_fast_len(len(values) + lags, real=True)
    power_spectrum = np.abs(fft.rfft(values - values.mean(), padded_length)) ** 2
    lagged_products = fft.irfft(power_spectrum, padded_length)
    return lagged_products[: lags + 1] / lagged_products[0]


def _variance_inflation(x: ArrayLike) -> tuple[float, int]:
    """Return the factor by which correlation inflates the mean's variance, and the last lag used.

    The factor is 1 + 2Σ(1 − k/n)ρₖ, summed up to where pairs of lags stop being positive (Geyer).
    """
    rho = autocorrelation(x)  # divided by n at every lag, which supplies the factor 1 − k/n
    n = len(rho)
    pair_sums = rho[: n // 2 * 2].reshape(-1, 2).sum(axis=1)
    not_positive = np.append(pair_sums, 0) <= 0
    pairs_used = max(int(np.argmax(not_positive)), 1)
    inflation = 2 * float(pair_sums[:pairs_used].sum()) - 1
    least_inflation = 1 / np.log10(max(n, 10))  # an alternating series can sum to zero or less
    last_lag = 2 * pairs_used - 1
    return max(inflation, least_inflation), last_lag


def effective_sample_size(x: ArrayLike) -> float:
    """Return how many independent observations would give as precise a mean as this series.

    Parameters
    ----------
    x : array_like
        A stationary series.

    Returns
    -------
    float
        The effective sample size. Positive correlation makes it less than the series' length.

    Examples
    --------
    >>> from distsim.stats import effective_sample_size
    >>> series = ([0.0] * 10 + [1.0] * 10) * 10
    >>> print(f"{effective_sample_size(series):.0f} of {len(series)}")
    39 of 200
    """
    values = checked_runs(x, shortest=2, dimensions=1)[0]
    inflation, _ = _variance_inflation(x)
    return len(values) / inflation


def correlated_interval(x: ArrayLike, confidence: float = 0.95) -> Interval:
    """Return the interval for the mean of a stationary series, from its autocorrelations.

    Parameters
    ----------
    x : array_like
        The series, of at least 4 observations.
    confidence : float
        The confidence level, between 0 and 1.

    Returns
    -------
    Interval
        The mean and its confidence interval.

    Examples
    --------
    >>> from distsim.stats import correlated_interval
    >>> interval = correlated_interval(([0.0] * 10 + [1.0] * 10) * 10)
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f}")
    0.50 ± 0.17
    """
    sample = moments_of(checked_runs(x, shortest=4, dimensions=1))
    inflation, last_lag = _variance_inflation(x)
    df = np.maximum(sample.n / (2 * last_lag + 1), 1)
    inflated = replace(sample, variance=sample.variance * inflation, df=df)
    return interval_of(inflated, confidence)

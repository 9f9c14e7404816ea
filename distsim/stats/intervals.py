"""Confidence intervals for a mean, and the sample size that they call for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distsim.errors import InputError
from distsim.stats.inputs import checked_array, equally_long
from distsim.stats.sums import Moments
from distsim.util import checks
from distsim.util.arrays import Floats

_WORTH_A_TABLE = 100  # the number of quantiles from which it pays to look for repeats
_LARGEST_SQUARABLE = 1e150
_MOST_COUNTED = 2**50  # beyond it, floats hardly tell one number of replications from the next


@dataclass(frozen=True)
class Interval:
    """An estimate of a mean, and its confidence interval.

    Attributes
    ----------
    estimate : float
        The estimate of the mean.
    lower, upper : float
        The ends of the interval.
    half_width : float
        Half of the distance between the ends.
    stderr : float
        The standard error of the estimate.
    n : int
        The number of observations.
    confidence : float
        The confidence level.
    """

    estimate: float
    lower: float
    upper: float
    half_width: float
    stderr: float
    n: int
    confidence: float


@dataclass(frozen=True)
class ReducedInterval(Interval):
    """An interval from a method that reduces variance.

    `variance_ratio` is the variance of plain simulation over this one's, at equal work.
    """

    variance_ratio: float


def t_quantile(df: ArrayLike, level: ArrayLike) -> Floats:
    """Return the quantile of Student's t distribution, or with infinite `df` the normal one."""
    from scipy.special import ndtri, stdtrit  # only now, so that workers need not import SciPy

    if df is math.inf:
        return ndtri(level)
    if np.size(df) < _WORTH_A_TABLE or np.size(level) > _WORTH_A_TABLE:
        return stdtrit(df, level)
    # Each takes a microsecond, and the points of a sweep have few different counts.
    distinct_dfs = np.unique(df)
    levels = np.asarray(level)
    table = stdtrit(distinct_dfs[:, None], levels.ravel())
    rows = distinct_dfs.searchsorted(df)
    columns = np.arange(levels.size).reshape(levels.shape)
    return table[rows, columns]


def _willink_multiplier(t: Floats, a: Floats) -> Floats:
    """Return how many standard errors Willink's interval reaches below the mean.

    That is (∛(1 + 6a(t − a)) − 1)/(2a), for Student's quantile t and a = skewness/(6√n). It is
    rewritten here so that it is exact as the skewness goes to zero.
    """
    root = np.cbrt(1 + 6 * a * (t - a))
    return 3 * (t - a) / (root * root + root + 1)


def arms(sample: Moments, confidence: float | Floats, *, skewed: bool) -> tuple[Floats, Floats]:
    """Return how far the confidence interval reaches below and above the mean.

    It is Student's t interval or, if `skewed`, Willink's, which moves both ends toward the long
    tail.
    """
    df = np.maximum(sample.df, 1)
    t = t_quantile(df, 0.5 + confidence / 2)
    stderr = sample.stderr
    if not skewed:
        return t * stderr, t * stderr
    n = np.maximum(sample.n, 2)
    asymmetry = sample.skewness / (6 * np.sqrt(n))
    below = _willink_multiplier(t, asymmetry) * stderr
    above = _willink_multiplier(t, -asymmetry) * stderr
    return below, above


def interval_of(sample: Moments, confidence: float, *, skewed: bool = False) -> Interval:
    """Return the interval for the mean of the first column that these moments describe."""
    confidence = checks.fraction("confidence", confidence)
    column = sample.reshape(-1)[0]
    if not column.df > 0:
        raise InputError(f"{int(column.n)} observations are too few for this interval.")
    below, above = map(float, arms(column, confidence, skewed=skewed))
    mean = float(column.mean)
    return Interval(
        estimate=mean,
        lower=mean - below,
        upper=mean + above,
        half_width=(below + above) / 2,
        stderr=float(column.stderr),
        n=int(column.n),
        confidence=confidence,
    )


def mean_interval(
    x: ArrayLike, confidence: float = 0.95, *, sigma: float | None = None
) -> Interval:
    """Return Student's t interval for the mean of independent observations.

    Parameters
    ----------
    x : array_like
        The observations. NaN is left out.
    confidence : float
        The confidence level, between 0 and 1.
    sigma : float, optional
        The standard deviation, if it is known. The result is then the z interval.

    Returns
    -------
    Interval
        The mean and its confidence interval.

    Examples
    --------
    >>> from distsim.stats import mean_interval
    >>> interval = mean_interval([4.0, 5.0, 6.0, 5.0])
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f}")
    5.00 ± 1.30
    """
    confidence = checks.fraction("confidence", confidence)
    values = checked_array("x", x)
    values = values[~np.isnan(values)]
    n = len(values)
    fewest = 2 if sigma is None else 1
    if n < fewest:
        raise InputError(f"an interval needs at least {fewest} observations, and there are {n}.")
    if sigma is None:
        std = float(values.std(ddof=1))
        df: float = n - 1
    else:
        std = checks.positive("sigma", sigma)
        df = math.inf
    quantile = float(t_quantile(df, 0.5 + confidence / 2))
    mean = float(values.mean())
    stderr = std / math.sqrt(n)
    half_width = quantile * stderr
    return Interval(
        estimate=mean,
        lower=mean - half_width,
        upper=mean + half_width,
        half_width=half_width,
        stderr=stderr,
        n=n,
        confidence=confidence,
    )


def paired_difference(x: ArrayLike, y: ArrayLike, confidence: float = 0.95) -> ReducedInterval:
    """Return the t interval for the mean of x − y, as on common random numbers.

    Parameters
    ----------
    x, y : array_like
        The two members of each pair. A pair with a NaN is left out.
    confidence : float
        The confidence level, between 0 and 1.

    Returns
    -------
    ReducedInterval
        An `Interval` whose `variance_ratio` says how much the pairing gained.

    Examples
    --------
    >>> from distsim.stats import paired_difference
    >>> interval = paired_difference([5.0, 7.0, 9.0, 11.0], [4.0, 5.0, 8.0, 9.0])
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f}")
    1.50 ± 0.92
    >>> interval.variance_ratio
    37.0
    """
    first, second = equally_long(x=x, y=y)
    complete = ~np.isnan(first - second)
    first = first[complete]
    second = second[complete]
    differences = first - second
    interval = mean_interval(differences, confidence)
    with np.errstate(divide="ignore", invalid="ignore"):
        unpaired_variance = first.var() + second.var()
        variance_ratio = unpaired_variance / differences.var()
    return ReducedInterval(**vars(interval), variance_ratio=float(variance_ratio))


def required_replications(std: float, half_width: float, confidence: float = 0.95) -> int:
    """Return the least number of replications whose t interval has this half-width.

    Parameters
    ----------
    std : float
        The standard deviation of one replication.
    half_width : float
        The half-width that the interval must not exceed.
    confidence : float
        The confidence level, between 0 and 1.

    Returns
    -------
    int
        The number of replications, which is at least 2.

    Examples
    --------
    >>> from distsim.stats import required_replications
    >>> required_replications(std=2.0, half_width=0.5)
    64
    """
    level = 0.5 + checks.fraction("confidence", confidence) / 2
    std = checks.positive("std", std, or_zero=True)
    half_width = checks.positive("half_width", half_width)
    ratio = std / half_width
    if ratio > _LARGEST_SQUARABLE:
        raise InputError("half_width is too small beside std for any number of replications.")

    def needed_with(df: float) -> float:
        return (float(t_quantile(df, level)) * ratio) ** 2

    # The normal quantile gives a lower bound, a handful of steps below the answer.
    replications = max(2, math.ceil(needed_with(math.inf)))
    while replications < _MOST_COUNTED and replications < needed_with(replications - 1):
        replications += 1
    return replications

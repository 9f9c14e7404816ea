"""Confidence intervals for a mean, and the sample size that they call for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distsim import checks
from distsim.arrays import Floats
from distsim.errors import InputError
from distsim.stats.sums import Moments

_MANY = 100


@dataclass(frozen=True)
class Interval:
    """An estimate of a mean from `n` observations, and its confidence interval."""

    estimate: float
    lower: float
    upper: float
    half_width: float
    stderr: float
    n: int
    confidence: float


@dataclass(frozen=True)
class ReducedInterval(Interval):
    """`variance_ratio` is the variance of plain simulation over this one's, at equal work."""

    variance_ratio: float


def t_quantile(df: ArrayLike, level: ArrayLike) -> Floats:
    """Student's, or with infinite `df` the normal one."""
    from scipy.special import ndtri, stdtrit  # only now, so that workers need not import SciPy

    if df is math.inf:
        return ndtri(level)
    if np.size(df) < _MANY or np.size(level) > _MANY:
        return stdtrit(df, level)
    # Each takes a microsecond, and the points of a sweep have few different counts.
    dfs, levels = np.unique(df), np.asarray(level)
    table = stdtrit(dfs[:, None], levels.ravel())
    return table[dfs.searchsorted(df), np.arange(levels.size).reshape(levels.shape)]


def arms(sample: Moments, confidence: float | Floats, *, skewed: bool) -> tuple[Floats, Floats]:
    """How far the interval reaches below and above the mean.

    Student's t interval or, if `skewed`, Willink's, which moves both ends toward the long tail.
    """
    n = np.maximum(sample.n, 2)
    t = t_quantile(np.maximum(sample.df, 1), 0.5 + confidence / 2)
    stderr = sample.stderr
    if not skewed:
        return t * stderr, t * stderr
    a = sample.skewness / (6 * np.sqrt(n))

    def reach(a: Floats) -> Floats:
        # (root − 1)/(2a), rewritten so that it is exact as the skewness goes to zero.
        root = np.cbrt(1 + 6 * a * (t - a))
        return 3 * (t - a) / (root * root + root + 1) * stderr

    return reach(a), reach(-a)


def observations(what: str, x: ArrayLike, dimensions: int = 1) -> Floats:
    try:
        values = np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}.") from None
    if values.ndim != dimensions:
        wanted = "one dimension" if dimensions == 1 else "a row for each run"
        raise InputError(f"{what} must have {wanted}, not the shape {values.shape}.")
    if np.isinf(values).any():
        raise InputError(
            f"{what}{np.argwhere(np.isinf(values))[0]} is infinite, so there is no mean."
        )
    return values


def interval_of(sample: Moments, confidence: float, *, skewed: bool = False) -> Interval:
    """The interval for the first of these moments."""
    confidence, sample = checks.fraction("confidence", confidence), sample.reshape(-1)[0]
    if not sample.df > 0:
        raise InputError(f"{int(sample.n)} observations are too few for this interval.")
    below, above = map(float, arms(sample, confidence, skewed=skewed))
    mean, stderr = float(sample.mean), float(sample.stderr)
    ends = mean - below, mean + above, (below + above) / 2
    return Interval(mean, *ends, stderr, int(sample.n), confidence)


def alongside(x: ArrayLike, **others: ArrayLike) -> list[Floats]:
    arrays = [observations(name, each) for name, each in {"x": x, **others}.items()]
    if len(lengths := dict.fromkeys(map(len, arrays))) > 1:
        raise InputError(f"the arrays need equal lengths, not {' and '.join(map(str, lengths))}.")
    if not len(arrays[0]):
        raise InputError("there are no observations.")
    return arrays


def mean_interval(
    x: ArrayLike, confidence: float = 0.95, *, sigma: float | None = None
) -> Interval:
    """Student's t interval for the mean of independent observations; NaN is left out.

    With a known standard deviation `sigma`, the z interval.
    """
    confidence = checks.fraction("confidence", confidence)
    values = observations("x", x)
    values = values[~np.isnan(values)]
    n, least = len(values), 2 if sigma is None else 1
    if n < least:
        raise InputError(f"an interval needs at least {least} observations, and there are {n}.")
    level = 0.5 + confidence / 2
    if sigma is None:
        std, quantile = float(values.std(ddof=1)), float(t_quantile(n - 1, level))
    else:
        std, quantile = checks.positive("sigma", sigma), float(t_quantile(math.inf, level))
    mean, stderr = float(values.mean()), std / math.sqrt(n)
    half_width = quantile * stderr
    return Interval(mean, mean - half_width, mean + half_width, half_width, stderr, n, confidence)


def paired_difference(x: ArrayLike, y: ArrayLike, confidence: float = 0.95) -> ReducedInterval:
    """The t interval for the mean of x − y. A pair with a NaN is left out."""
    first, second = alongside(x, y=y)
    whole = ~np.isnan(first - second)
    first, second = first[whole], second[whole]
    interval = mean_interval(first - second, confidence)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (first.var() + second.var()) / (first - second).var()
    return ReducedInterval(**vars(interval), variance_ratio=float(ratio))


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
    >>> required_replications(std=2.0, half_width=0.5)
    64
    """
    level = 0.5 + checks.fraction("confidence", confidence) / 2
    ratio = checks.positive("std", std, or_zero=True) / checks.positive("half_width", half_width)
    if ratio > 1e150:
        raise InputError("half_width is too small beside std for any number of replications.")
    # The normal quantile gives a lower bound, a handful of steps below the answer.
    r = max(2, math.ceil((float(t_quantile(math.inf, level)) * ratio) ** 2))
    while r < 2**50 and r < (float(t_quantile(r - 1, level)) * ratio) ** 2:
        r += 1
    return r

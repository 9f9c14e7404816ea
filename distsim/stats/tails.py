"""Whether a sample is too skewed, or its tail too heavy, for the interval of its mean."""

from __future__ import annotations

import math

import numpy as np

from distsim.arrays import Floats, Integers, Mask
from distsim.stats.intervals import t_quantile

KEPT = 400  # observations at each end
_FEWEST = 50
# The shape of a generalised Pareto tail. From 0.5 there is no variance, which the estimate
# understates a little. Lognormal(0, 1), whose mean is no trouble, shows about 0.3.
_HEAVY, _HARMLESS = 0.45, 0.3


def too_skewed(n: Floats, skewness: Floats, tests: int) -> Mask:
    """For Student's interval: by Cochran's rule, n < 25·skewness², and by D'Agostino's test.

    Of normal samples 4% fail, however many `tests` are made together.
    """
    with np.errstate(all="ignore"):
        biased = skewness * (n - 2) / np.sqrt(n * (n - 1))
        y = biased * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
        kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
        w = np.sqrt(2 * (kurtosis / ((n - 2) * (n + 5) * (n + 7) * (n + 9)) - 1)) - 1
        z = np.arcsinh(np.abs(y) * np.sqrt((w - 1) / 2)) / np.sqrt(np.log(w) / 2)
    return (n >= 8) & (n < 25 * skewness**2) & (z > t_quantile(math.inf, 1 - 0.02 / max(tests, 1)))


def _shape(top: Floats, k: int) -> Floats:
    """How far it is from the harmless, by probability-weighted moments of the k largest."""
    excess, j = top[..., :k] - top[..., k : k + 1], max(k // 16, 8)
    m = (excess > 0).sum(axis=-1)
    with np.errstate(all="ignore"):
        spread = (excess * (m[..., None] - 1 - 2 * np.arange(k))).sum(axis=-1) / (m - 1)
        shape = 2 - excess.sum(axis=-1) / spread
        # A second mode looks heavy too, but unlike a heavy tail it ends abruptly.
        hill = np.log(excess[..., :j] / excess[..., j : j + 1]).mean(axis=-1)
    heavy = (shape > _HEAVY) & (hill > 0.35) & (m > j)
    return np.where(heavy, (shape - _HARMLESS) * np.sqrt(m) / (1 + _HARMLESS), 0.0)


def too_heavy(evidence: Floats, tests: int) -> Mask:
    return evidence > t_quantile(math.inf, 1 - 0.04 / max(tests, 1))


def beyond(values: Floats, bounds: Floats | None) -> tuple[Integers, Floats]:
    """The rows of values (column, row) that may be among the extremes, and their values."""
    if bounds is None or bounds.shape[1] < len(values):
        return np.arange(values.shape[1]), values
    rows = np.flatnonzero(((values > bounds[0]) | (values < -bounds[1])).any(axis=0))
    return rows, values[:, rows]


class Extremes:
    """The largest and the least values of each column, whatever the order in which they come."""

    __slots__ = ("_new", "_top", "_waiting", "bounds")

    def __init__(self) -> None:
        self._top = np.empty((2, 0, 0))  # of x and of −x, in falling order, with NaN last
        self._new: list[Floats] = []
        self._waiting = 0
        self.bounds: Floats | None = None  # for `beyond`

    def add(self, values: Floats) -> None:
        self._new.append(values)
        self._waiting += values.shape[1]
        if self._waiting > KEPT:
            self._sort(max(self._top.shape[1], *map(len, self._new)))
            self.bounds = np.fmax(self._top[..., -1:], -np.inf)

    def _sort(self, columns: int) -> None:
        stop = self._top.shape[2]
        both = np.full((2, columns, stop + self._waiting), np.nan)
        both[:, : self._top.shape[1], :stop] = -self._top
        for values in self._new:
            start, stop = stop, stop + values.shape[1]
            both[:, : len(values), start:stop] = -values, values
        both.sort()
        self._top, self._new, self._waiting = -both[..., : KEPT + 1], [], 0

    def evidence(self, n: Floats) -> Floats:
        """Of a tail with no variance, in standard errors, for columns with `n` observations."""
        found = np.zeros(len(n))
        if (counts := np.minimum(n // 5, KEPT)[n >= _FEWEST]).size:
            self._sort(len(n))
            for k in {*counts.tolist()}:
                own = np.minimum(n // 5, KEPT) == k
                found[own] = _shape(self._top[:, own], int(k)).max(axis=0)
        return found

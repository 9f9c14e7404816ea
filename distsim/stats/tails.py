"""Whether a sample is too skewed, or its tail too heavy, for the interval of its mean."""

from __future__ import annotations

import math

import numpy as np

from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats, Integers, Mask

KEPT = 400  # observations at each end
_FEWEST_FOR_TAIL = 50
_FEWEST_FOR_SKEWNESS = 8
_FALSE_ALARMS = 0.04  # the share of harmless samples that fail a test
# The shape of a generalised Pareto tail. From 0.5 there is no variance, which the estimate
# understates a little. Lognormal(0, 1), whose mean is no trouble, shows about 0.3.
_HEAVY_SHAPE = 0.45
_HARMLESS_SHAPE = 0.3
_HEAVY_HILL_ESTIMATE = 0.35


def _skewness_z(n: Floats, skewness: Floats) -> Floats:
    """Return the size of D'Agostino's statistic, which is standard normal for a normal sample."""
    with np.errstate(all="ignore"):
        biased_skewness = skewness * (n - 2) / np.sqrt(n * (n - 1))
        standardised = biased_skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
        # The kurtosis of the sample skewness sets the transformation to normality.
        numerator = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
        denominator = (n - 2) * (n + 5) * (n + 7) * (n + 9)
        kurtosis = numerator / denominator
        w_squared = np.sqrt(2 * (kurtosis - 1)) - 1
        scaled = np.abs(standardised) * np.sqrt((w_squared - 1) / 2)
        return np.arcsinh(scaled) / np.sqrt(np.log(w_squared) / 2)


def too_skewed(n: Floats, skewness: Floats, tests: int) -> Mask:
    """Return which samples are too skewed for Student's interval.

    They must fail both Cochran's rule, with n < 25·skewness², and D'Agostino's test. Of normal
    samples 4% fail, however many `tests` are made together.
    """
    fails_cochran = n < 25 * skewness**2
    error_per_side = _FALSE_ALARMS / 2 / max(tests, 1)
    fails_dagostino = _skewness_z(n, skewness) > t_quantile(math.inf, 1 - error_per_side)
    return (n >= _FEWEST_FOR_SKEWNESS) & fails_cochran & fails_dagostino


def _tail_evidence(largest: Floats, tail_size: int) -> Floats:
    """Return by how many standard errors a heavy tail's shape exceeds the harmless one, or zero.

    `largest` holds a sample's largest values, falling along the last axis. A generalised Pareto
    tail is fitted to the first `tail_size`, by probability-weighted moments.
    """
    excess = largest[..., :tail_size] - largest[..., tail_size, None]
    exceedances = (excess > 0).sum(axis=-1)
    tip_size = max(tail_size // 16, 8)
    with np.errstate(all="ignore"):
        rank_weights = exceedances[..., None] - 1 - 2 * np.arange(tail_size)
        spread = (excess * rank_weights).sum(axis=-1) / (exceedances - 1)
        shape = 2 - excess.sum(axis=-1) / spread
        # A second mode looks heavy too, but unlike a heavy tail it ends abruptly.
        tip_ratios = excess[..., :tip_size] / excess[..., tip_size : tip_size + 1]
        hill_estimate = np.log(tip_ratios).mean(axis=-1)
    tip_is_heavy = (hill_estimate > _HEAVY_HILL_ESTIMATE) & (exceedances > tip_size)
    is_heavy = (shape > _HEAVY_SHAPE) & tip_is_heavy
    evidence = (shape - _HARMLESS_SHAPE) * np.sqrt(exceedances) / (1 + _HARMLESS_SHAPE)
    return np.where(is_heavy, evidence, 0.0)


def too_heavy(evidence: Floats, tests: int) -> Mask:
    """Return where the evidence of a heavy tail is significant, among so many `tests`."""
    error = _FALSE_ALARMS / max(tests, 1)
    return evidence > t_quantile(math.inf, 1 - error)


def beyond(values: Floats, bounds: Floats | None) -> tuple[Integers, Floats]:
    """Return the rows of `values` (column, row) that may be among the extremes, and their values.

    `bounds` are those of an `Extremes`. Unless there are some for every column, all rows may be.
    """
    columns, row_count = values.shape
    if bounds is None or bounds.shape[1] < columns:
        return np.arange(row_count), values
    is_extreme = (values > bounds[0]) | (values < -bounds[1])
    rows = np.flatnonzero(is_extreme.any(axis=0))
    return rows, values[:, rows]


class Extremes:
    """The largest and the least values of each column, whatever the order in which they come."""

    __slots__ = ("_largest", "_pending", "_pending_rows", "bounds")

    def __init__(self) -> None:
        # Over (sign, column, rank): the largest of x and of −x, in falling order, with NaN last.
        self._largest = np.empty((2, 0, 0))
        self._pending: list[Floats] = []  # sorted in only now and then, for speed
        self._pending_rows = 0
        self.bounds: Floats | None = None  # what x or −x must exceed to be kept, for `beyond`

    def add(self, values: Floats) -> None:
        """Take in more values, over (column, row)."""
        self._pending.append(values)
        self._pending_rows += values.shape[1]
        if self._pending_rows > KEPT:
            columns = max(self._largest.shape[1], *map(len, self._pending))
            self._merge_pending(columns)
            self.bounds = np.fmax(self._largest[..., -1:], -np.inf)  # NaN becomes −∞

    def _merge_pending(self, columns: int) -> None:
        """Sort the pending values in among the largest, and drop all that are not extreme."""
        _, known_columns, filled = self._largest.shape
        # Negated, since NumPy sorts upward and puts NaN last.
        negated = np.full((2, columns, filled + self._pending_rows), np.nan)
        negated[:, :known_columns, :filled] = -self._largest
        for values in self._pending:
            stop = filled + values.shape[1]
            negated[0, : len(values), filled:stop] = -values
            negated[1, : len(values), filled:stop] = values
            filled = stop
        negated.sort()
        self._largest = -negated[..., : KEPT + 1]
        self._pending = []
        self._pending_rows = 0

    def mean_excess(self, count: int, columns: int) -> Floats:
        """Return how far each column's outermost values lie beyond the next, in its longer tail.

        That is the mean over `count` of them, or 0 for a column that has too few.
        """
        self._merge_pending(columns)
        if self._largest.shape[2] <= count:
            return np.zeros(columns)
        excess = self._largest[..., :count] - self._largest[..., count, None]
        return np.nan_to_num(excess.mean(axis=2)).max(axis=0)

    def evidence(self, n: Floats) -> Floats:
        """Return each column's evidence of a tail with no variance, in standard errors.

        `n` counts each column's observations. A tail is a fifth of them, up to `KEPT`.
        """
        evidence = np.zeros(len(n))
        has_enough = n >= _FEWEST_FOR_TAIL
        if not has_enough.any():
            return evidence
        self._merge_pending(len(n))
        tail_sizes = np.minimum(n // 5, KEPT)
        for tail_size in set(tail_sizes[has_enough].tolist()):
            columns = tail_sizes == tail_size
            both_tails = _tail_evidence(self._largest[:, columns], int(tail_size))
            evidence[columns] = both_tails.max(axis=0)
        return evidence

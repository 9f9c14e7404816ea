"""Differences between points that share their streams, for any statistic.

A quantile or a ratio has no value in a single row, so there are no paired samples of it. But how
its estimate moves as each batch of rows is added tells that batch's share of the error. For a mean
this is exactly the method of batch means.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

Trace = Mapping[int, float]  # a point's estimate from its first so many rows

_MOST_BATCHES = 24


class Difference(NamedTuple):
    """An estimate of one point's value minus another's."""

    value: float
    error: float  # its standard error
    freedom: int  # the degrees of freedom of that

    def reach(self, chance: float) -> float:
        """Return how far above the value the truth lies with no more than this chance."""
        from scipy.special import stdtrit

        if self.freedom < 1:
            return np.inf
        return float(-stdtrit(self.freedom, chance)) * self.error if self.error else 0.0


def difference(first: Trace, second: Trace) -> Difference:
    """Return the first point's estimate minus the second's, from the rows that both have."""
    shared = [n for n in first if n in second and np.isfinite(first[n] - second[n])]
    if not shared:
        return Difference(np.nan, np.inf, 0)
    counts = np.array(sorted(shared)[-_MOST_BATCHES:])
    differences = np.array([first[n] - second[n] for n in counts.tolist()])
    value = float(differences[-1])
    if len(counts) < 2:
        return Difference(value, np.inf, 0)
    sizes = np.diff(counts, prepend=0)
    deviations = np.diff(counts * (differences - value), prepend=0)  # the sums of each batch
    freedom = len(counts) - 1
    variance = (deviations**2 / sizes).sum() / freedom
    return Difference(value, float(np.sqrt(variance / counts[-1])), freedom)

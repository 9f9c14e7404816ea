"""Differences between points that share their streams, for any statistic.

A quantile or a ratio has no value in a single row, so there are no paired samples of it. But how
its estimate moves as each batch of rows is added tells that batch's share of the error. For a mean
this is exactly the method of batch means.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

Trace = Mapping[int, float]  # a point's estimate from its first so many rows

_MOST_BATCHES = 24
_UNSEEN_SIZE = 2.0  # times the difference so far


class Difference(NamedTuple):
    """An estimate of one point's value minus another's."""

    value: float
    error: float  # its standard error
    freedom: int  # the degrees of freedom of that
    rows: float

    @classmethod
    def exact(cls, value: float) -> Difference:
        """Return a difference that is known without error."""
        return cls(float(value), 0.0, 1, math.inf)

    def reach(self, chance: float) -> float:
        """Return how far on one side of the value the truth lies with no more than this chance.

        Differences are often very skewed, as when two stock levels differ only on a rare day. So
        Student's bound gets a second term, like that of Bernstein's inequality.
        """
        from scipy.special import stdtrit

        if self.freedom < 1:
            return math.inf
        errors = -float(stdtrit(self.freedom, chance)) - math.log(chance) / math.sqrt(self.rows)
        return errors * self.error

    def most(self, chance: float) -> float:
        """Return a bound that the truth exceeds with no more than this chance.

        It also allows for a kind of row that has not been seen yet, and goes the other way.
        """
        unseen = _UNSEEN_SIZE * abs(self.value) * -math.log(chance) / self.rows
        bound = self.value + self.reach(chance) + unseen
        return math.inf if math.isnan(bound) else bound


def difference(first: Trace, second: Trace) -> Difference:
    """Return the first point's estimate minus the second's, from the rows that both have."""
    shared = [n for n in first if n in second and np.isfinite(first[n] - second[n])]
    if not shared:
        return Difference(math.nan, math.inf, 0, 1)
    counts = np.array(sorted(shared)[-_MOST_BATCHES:])
    differences = np.array([first[n] - second[n] for n in counts.tolist()])
    value = float(differences[-1])
    if len(counts) < 2:
        return Difference(value, math.inf, 0, 1)
    sizes = np.diff(counts, prepend=0)
    deviations = np.diff(counts * (differences - value), prepend=0)  # the sums of each batch
    freedom = len(counts) - 1
    variance = (deviations**2 / sizes).sum() / freedom
    rows = int(counts[-1])
    return Difference(value, math.sqrt(variance / rows), freedom, rows)

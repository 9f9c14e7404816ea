"""The mean."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.statistics.statistic import (
    CategoryObservations,
    Intervals,
    Observations,
    Statistic,
)
from distsim.expressions.terms import SUM, Term

_SURE_OF_SIGN = 30  # rows without a negative value, after which no mean is taken to be negative


def mean_of(term: Term, observations: Observations) -> Linear:
    """Return the mean of all the observations of a term of the kind SUM."""
    sums = observations.sums(term)
    count = sums.total(sums.count, observations.used)
    offset = sums.total(sums.first, observations.used) / count
    influence = (sums.first - offset * sums.count) / count
    return Linear(sums.origin + offset, influence)


class Mean(Statistic):
    """`mean(x)`. The mean of a condition is the share in which it holds."""

    symbol = "mean"

    def terms(self) -> list[Term]:
        return [Term(SUM, self.argument)]

    def linearize(self, observations: Observations) -> Linear:
        return mean_of(self.terms()[0], observations)

    def refine(self, intervals: Intervals, observations: Observations) -> None:
        """Keep the interval of a share between 0 and 1."""
        if self.argument.is_condition:
            policies = slice(intervals.policies)
            share = intervals.value[policies]
            intervals.below[policies] = np.minimum(intervals.below[policies], share)
            intervals.above[policies] = np.minimum(intervals.above[policies], 1 - share)

    def refine_by_group(
        self, intervals: Intervals, by_policy: Sequence[CategoryObservations]
    ) -> None:
        """Give a share the interval of one, and keep the mean of what is not negative so too."""
        for policy, observations in enumerate(by_policy):
            mean = intervals.value[policy]
            if self.argument.is_condition:
                errors = observations.errors(mean, self.linearize(observations).influence)
                intervals.below[policy], intervals.above[policy] = errors.share_arms(
                    np.clip(mean, 0, 1),
                    observations.counts,
                    observations.confidence,
                    skewed=observations.skewed,
                )
            elif not observations.has_negatives and observations.rows.max() >= _SURE_OF_SIGN:
                intervals.below[policy] = np.minimum(intervals.below[policy], mean)

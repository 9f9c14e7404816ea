"""Quantiles. Their intervals are between order statistics, or Woodruff's under dependence."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Function, Node, Option, OptionValue
from distsim.expressions.places import Place
from distsim.expressions.statistics.quantile_bounds import SEQUENTIAL_FACTOR, QuantileBounds
from distsim.expressions.statistics.quantile_by_group import Quantiles
from distsim.expressions.statistics.statistic import (
    CategoryObservations,
    DistributionStatistic,
    Intervals,
    Observations,
)
from distsim.stats.intervals import t_quantile
from distsim.util.arrays import Floats

_ROUNDING = 1e-9


def _complaint_about_p(value: OptionValue) -> str | None:
    complaint = "p must be above 0 and below 1."
    if not isinstance(value, float):
        return complaint
    if 0 < value < 1:
        return None
    if 1 < value < 100:
        return f"{complaint} For {value:g}%, write {value / 100:g}."
    return complaint


PROBABILITY = Option("p", _complaint_about_p, required=True)


class Quantile(DistributionStatistic):
    """`quantile(x, p)`."""

    symbol = "quantile"
    accepts = (PROBABILITY,)
    by_delta_method = False
    can_be_exact = True  # on an atom of the distribution

    @property
    def tail_share(self) -> float:
        p = self.number("p")
        return min(p, 1 - p)

    def _bounds(self, observations: Observations) -> QuantileBounds:
        return QuantileBounds.of(self.terms()[0], self.number("p"), observations)

    def linearize(self, observations: Observations) -> Linear:
        """A group that raises the share below the quantile lowers the quantile in proportion."""
        bounds = self._bounds(observations)
        influence = -bounds.on_share * bounds.slopes()[:, None]
        if observations.sequential:
            influence = influence * SEQUENTIAL_FACTOR
        return Linear(bounds.quantiles[:, None], influence)

    def warmup_series(self, observations: Observations) -> Floats:
        return self._bounds(observations).on_share

    def refine(self, intervals: Intervals, observations: Observations) -> None:
        """Give each policy the interval between two order statistics."""
        confidence = observations.confidence
        z = t_quantile(math.inf, 0.5 + confidence / 2)
        bounds = self._bounds(observations)
        lower, upper = bounds.interval(confidence)
        policies = np.flatnonzero(bounds.is_observed)
        intervals.below[policies] = (bounds.quantiles - lower)[policies]
        intervals.above[policies] = (upper - bounds.quantiles)[policies]
        intervals.stderr[policies] = ((upper - lower) / 2 / z)[policies]

        # Whole numbers have whole bounds. Adding 0.0 turns -0.0 into 0.0.
        whole = [bool(found and found.whole) for found in self.distributions(observations)]
        by_member = np.reshape(whole, (-1, observations.members)).all(axis=0)
        columns = np.resize(by_member, len(intervals.value))
        for arm in (intervals.below, intervals.above):
            arm[columns] = np.ceil(arm[columns] - _ROUNDING) + 0.0

    def _by_group(self, observations: CategoryObservations) -> Quantiles:
        return Quantiles(self.terms()[0], self.number("p"), observations)

    def linearize_by_group(self, observations: CategoryObservations) -> Linear:
        return self._by_group(observations).linear()

    def value_by_group(self, observations: CategoryObservations) -> Floats:
        return observations.all_distributions(self.terms()[0]).smooth_quantiles(self.number("p"))

    def warmup_series_by_group(self, observations: CategoryObservations) -> Floats:
        return self._by_group(observations).on_share

    def refine_by_group(
        self, intervals: Intervals, by_policy: Sequence[CategoryObservations]
    ) -> None:
        """Give each policy the intervals between two order statistics."""
        for policy, observations in enumerate(by_policy):
            z = t_quantile(math.inf, 0.5 + observations.confidence / 2)
            below, above = self._by_group(observations).arms()
            intervals.below[policy] = below
            intervals.above[policy] = above
            intervals.stderr[policy] = (below + above) / 2 / z


class Median(Function):
    """`median(x)`, which is short for `quantile(x, 0.5)`."""

    @classmethod
    def called(cls, place: Place, argument: Node, options: Mapping[str, OptionValue]) -> Node:
        return Quantile(place, (argument,), {"p": 0.5})

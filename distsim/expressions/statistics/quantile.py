"""Quantiles. Their intervals are between order statistics, or Woodruff's under dependence."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Function, Node, Option, OptionValue
from distsim.expressions.places import Place
from distsim.expressions.statistics.quantile_by_group import Quantiles
from distsim.expressions.statistics.statistic import (
    CategoryObservations,
    DistributionStatistic,
    Intervals,
    Observations,
)
from distsim.stats.intervals import arms, t_quantile
from distsim.stats.quantiles import Distribution, order_statistics
from distsim.util.arrays import Floats

# A run stops soonest when the values about a quantile happen to lie close together. Under a target
# its interval takes so many times the usual standard errors (experiments/coverage/expressions.py).
SEQUENTIAL_FACTOR = 1.06
_WIDE_CONFIDENCE = 0.999  # of the interval over which the quantile function's slope is taken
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

    def of_distribution(
        self, distribution: Distribution, observations: Observations
    ) -> tuple[float, Floats]:
        """A group that raises the share below the quantile lowers the quantile in proportion."""
        p = self.number("p")
        on_share = _influence_on_share(distribution, p)
        influence = -on_share * _slope(distribution, p, on_share, observations)
        if observations.sequential:
            influence = influence * SEQUENTIAL_FACTOR
        return distribution.value_at_rank(p * distribution.total), influence

    def warmup_series(self, observations: Observations) -> Floats:
        return influences_on_shares(
            self.distributions(observations), self.number("p"), observations
        )

    def refine(self, intervals: Intervals, observations: Observations) -> None:
        """Give each policy the interval between two order statistics."""
        confidence = observations.confidence
        z = t_quantile(math.inf, 0.5 + confidence / 2)
        distributions = self.distributions(observations)
        for policy, distribution in enumerate(distributions):
            if distribution is None:
                continue
            lower, upper = _interval(distribution, self.number("p"), confidence, observations)
            intervals.below[policy] = intervals.value[policy] - lower
            intervals.above[policy] = upper - intervals.value[policy]
            intervals.stderr[policy] = (upper - lower) / 2 / z
        if all(distribution and distribution.whole for distribution in distributions):
            # Whole numbers have whole bounds. Adding 0.0 turns -0.0 into 0.0.
            intervals.below = np.ceil(intervals.below - _ROUNDING) + 0.0
            intervals.above = np.ceil(intervals.above - _ROUNDING) + 0.0

    def _by_group(self, observations: CategoryObservations) -> Quantiles:
        return Quantiles(self.terms()[0], self.number("p"), observations)

    def linearize_by_group(self, observations: CategoryObservations) -> Linear:
        return self._by_group(observations).linear()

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


def influences_on_shares(
    distributions: Sequence[Distribution | None], p: float, observations: Observations
) -> Floats:
    """Return how far each group moves the share below the p-quantile, over (policy, group)."""
    influences = np.full((len(distributions), len(observations.used)), np.nan)
    for policy, distribution in enumerate(distributions):
        if distribution is not None:
            influences[policy] = _influence_on_share(distribution, p)
    return influences


def _influence_on_share(distribution: Distribution, p: float) -> Floats:
    """Return how far each group moves the share of the observations up to the p-quantile."""
    quantile = distribution.value_at_rank(p * distribution.total)
    share_upto, influence = distribution.share_up_to(quantile)
    if distribution.is_atom(quantile):  # the quantile is likelier to leave it on the nearer side
        share_below, influence_below = distribution.share_up_to(np.nextafter(quantile, -np.inf))
        lower_is_nearer = p - share_below < share_upto - p or share_upto == 1
        if share_below and lower_is_nearer:
            return influence_below
    return influence


def _slope(
    distribution: Distribution, p: float, on_share: Floats, observations: Observations
) -> float:
    """Return the quantile function's slope at p: its interval's width over that of the share."""
    share = observations.moments(on_share, np.array(distribution.sketch.rows))
    slope = 0.0
    # The slope is steadier over a wider interval, if there is one.
    for confidence in (observations.confidence, max(observations.confidence, _WIDE_CONFIDENCE)):
        lower, upper = _interval(distribution, p, confidence, observations)
        if upper == lower or (slope and upper - lower == math.inf):
            break
        t = t_quantile(max(float(share.df), 1), 0.5 + confidence / 2)
        slope = float((upper - lower) / 2 / (t * share.stderr))
    return slope


def _interval(
    distribution: Distribution, p: float, confidence: float, observations: Observations
) -> tuple[float, float]:
    """Return the bounds of the p-quantile, which allow for the sketch's blur too."""
    low_rank, high_rank = rank_bounds(distribution, p, confidence, observations)
    quantile = distribution.value_at_rank(p * distribution.total)
    least, most = distribution.interpolation_bounds(quantile)
    low = distribution.value_at_rank(low_rank)
    high = distribution.value_at_rank(high_rank)
    return min(low, least), max(high, most)


def rank_bounds(
    distribution: Distribution, p: float, confidence: float, observations: Observations
) -> tuple[float, float]:
    """Return the ranks, or the masses if there are weights, between which the p-quantile lies."""
    if observations.sequential:
        from scipy.special import ndtr

        z = t_quantile(math.inf, 0.5 + confidence / 2)
        confidence = 2 * ndtr(SEQUENTIAL_FACTOR * z) - 1
    rank = p * distribution.total
    exact_low, exact_high = rank, rank
    if not distribution.sketch.weighted:
        exact_low, exact_high = order_statistics(int(distribution.total), p, confidence)
    if observations.are_independent(distribution):
        return exact_low, exact_high
    low, high = _woodruff_ranks(distribution, p, confidence, observations)
    # No dependence is taken to narrow the interval to nothing, or to bound an unbounded one.
    if exact_low <= 0 or low == rank:
        low = min(low, exact_low)
    if exact_high > distribution.total or high == rank:
        high = max(high, exact_high)
    if math.isnan(low):
        low = 0
    if math.isnan(high):
        high = math.inf
    return low, high


def _woodruff_ranks(
    distribution: Distribution, p: float, confidence: float, observations: Observations
) -> tuple[float, float]:
    """Return the ranks that the interval of the share up to the p-quantile reaches."""

    def arms_of_share(upto: float) -> tuple[Floats, Floats]:
        _, influence = distribution.share_up_to(upto)
        share = observations.moments(influence, np.array(distribution.sketch.rows))
        return arms(share, confidence, skewed=observations.skewed)

    quantile = distribution.value_at_rank(p * distribution.total)
    below, above = arms_of_share(quantile)
    if distribution.is_atom(quantile):
        # The share below the atom bounds one end, and the share up to it the other.
        _, above = arms_of_share(np.nextafter(quantile, -np.inf))
    return float(p - above) * distribution.total, float(p + below) * distribution.total

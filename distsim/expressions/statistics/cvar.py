"""The conditional value at risk."""

from __future__ import annotations

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.statistics.quantile import PROBABILITY
from distsim.expressions.statistics.quantile_bounds import SEQUENTIAL_FACTOR, QuantileBounds
from distsim.expressions.statistics.quantile_by_group import Quantiles
from distsim.expressions.statistics.statistic import (
    CategoryObservations,
    DistributionStatistic,
    Observations,
)
from distsim.stats.quantiles import Distribution
from distsim.util.arrays import Floats


class ConditionalValueAtRisk(DistributionStatistic):
    """`cvar(x, p)`: the mean beyond the p-quantile q, which is q + E[(x − q)⁺] / (1 − p)."""

    symbol = "cvar"
    accepts = (PROBABILITY,)
    needs_many_rows = True

    @property
    def tail_share(self) -> float:
        p = self.number("p")
        return min(p, 1 - p)

    def of_distribution(
        self, distribution: Distribution, observations: Observations
    ) -> tuple[float, Floats]:
        value, influence = self._tail_mean(distribution, observations)
        return value, influence / (1 - self.number("p"))

    def linearize(self, observations: Observations) -> Linear:
        """It has no bounds while its quantile has no upper one."""
        linear = super().linearize(observations)
        bounds = QuantileBounds.of(self.terms()[0], self.number("p"), observations)
        ranks = bounds.ranks(observations.confidence)
        for policy, distribution in enumerate(self.distributions(observations)):
            if distribution and ranks[policy][1] > distribution.total:
                linear.influence[policy] *= np.inf
        return linear

    def warmup_series(self, observations: Observations) -> Floats:
        return super().linearize(observations).influence

    def linearize_by_group(self, observations: CategoryObservations) -> Linear:
        quantiles = Quantiles(self.terms()[0], self.number("p"), observations)
        linear = self._tail_means(observations)
        _, above = quantiles.arms()
        return Linear(linear.value, np.where(np.isinf(above)[:, None], np.inf, linear.influence))

    def value_by_group(self, observations: CategoryObservations) -> Floats:
        return self._tail_means(observations).value

    def warmup_series_by_group(self, observations: CategoryObservations) -> Floats:
        return self._tail_means(observations).influence

    def _tail_means(self, observations: CategoryObservations) -> Linear:
        """Return its value in each category, and how far each group moves that."""
        p = self.number("p")
        distributions = observations.all_distributions(self.terms()[0])
        quantile, _, _ = distributions.quantiles(p)
        mean_excess, influence = distributions.influence(distributions.excess(quantile))
        return Linear((quantile + mean_excess / (1 - p))[:, None], influence / (1 - p))

    def _tail_mean(
        self, distribution: Distribution, observations: Observations
    ) -> tuple[float, Floats]:
        """Return its value, and how far each group moves the mean excess over the quantile."""
        p = self.number("p")
        quantile = distribution.value_at_rank(p * distribution.total)
        mean_excess, influence = distribution.influence(distribution.excess(quantile))
        if observations.sequential and not observations.are_independent(distribution):
            influence = influence * SEQUENTIAL_FACTOR**2  # a few long excursions make up the tail
        return quantile + mean_excess / (1 - p), influence

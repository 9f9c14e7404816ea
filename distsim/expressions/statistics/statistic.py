"""The protocol of statistics, and what the estimator offers them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Evaluator, Function
from distsim.expressions.terms import SKETCH, Term
from distsim.expressions.values import Value
from distsim.stats.category_sketch import Distributions
from distsim.stats.cautious import Errors
from distsim.stats.quantiles import Distribution
from distsim.stats.sums import Moments
from distsim.util.arrays import Floats, Mask


@dataclass(frozen=True)
class PowerSums:
    """The observations' count, sum and sum of squares about `origin`, over (policy, group)."""

    origin: Floats  # over (policy, 1); it is near the mean, so that the sums keep their precision
    count: Floats
    first: Floats
    second: Floats  # for arrays, it is right only if the statistic has a term of SQUARES too
    pairwise: bool = False  # whether `total` adds so, as it does where there is only one policy

    def total(self, by_group: Floats, used: Mask) -> Floats:
        """Return the sum over the groups that are used, over (policy, 1).

        Its bits do not depend on how many sweep points are estimated at once, as a plain sum's do.
        """
        kept = by_group.compress(used, axis=1) if self.pairwise else by_group[:, used]
        return kept.sum(axis=1, keepdims=True)


class Observations(Protocol):
    """All that has been observed at one sweep point, by policy and by group of rows.

    In a cohort of points, each policy at each of its `members` counts as a policy.
    """

    members: int
    known: dict[object, object]  # where statistics keep what they have worked out of it
    used: Mask  # the groups that count, which those of a warm-up do not
    confidence: float
    sequential: bool  # whether the run stops on its intervals
    skewed: bool  # whether intervals are corrected for skewness
    independent_rows: bool  # whether each row is a replication, and no stretch of a long run

    def sums(self, term: Term) -> PowerSums:
        """Return the sums of a term of the kind SUM."""

    def distributions(self, term: Term) -> list[Distribution | None]:
        """Return each policy's distribution of a term of the kind SKETCH, if it observed any."""

    def moments(self, influence: Floats, rows: Floats, *, of_shares: bool = False) -> Moments:
        """Return a sample with the standard error that influences over (…, group) imply.

        If they are those `of_shares`, one row can move each by at most its own share of the rows.
        """

    def are_independent(self, distribution: Distribution) -> bool:
        """Return whether a pooled distribution has one value from each of independent rows."""


class CategoryObservations(Observations, Protocol):
    """What one policy has observed for a statistic with `by`. Its first axis is the categories."""

    rows: Floats  # by category, those that had an observation
    has_negatives: bool  # whether any category's mean in any row was below zero

    @property
    def counts(self) -> Floats:
        """The observations in each category, or infinity if they are not counted."""

    def all_distributions(self, term: Term) -> Distributions:
        """Return the distributions of a term of the kind SKETCH, in all the categories at once."""

    def errors(self, value: Floats, influence: Floats) -> Errors:
        """Return the errors of a share in each category, given the groups' influences."""


@dataclass
class Intervals:
    """Estimates and their intervals, for each policy and then each difference from the first."""

    value: Floats
    below: Floats  # how far the interval reaches on each side
    above: Floats
    stderr: Floats
    policies: int


class Statistic(Function):
    """A function of the observations of all the rows. Only `terms` and `linearize` have no default.

    Workers keep its `terms` of each row, and the estimator pools them into `Observations`. From
    what `linearize` makes of those, the delta method gives intervals, differences between policies,
    and arithmetic with other statistics.
    """

    by_delta_method: ClassVar[bool] = True  # whether a result says that its interval is found so
    needs_many_rows: ClassVar[bool] = False  # whether its interval is too narrow with few rows
    can_be_exact: ClassVar[bool] = False  # whether an interval of no width is a true one

    def terms(self) -> list[Term]:
        """Return what it needs to be kept of each row."""
        raise NotImplementedError

    def linearize(self, observations: Observations) -> Linear:
        """Return its value for each policy, and how far each group of rows moves that."""
        raise NotImplementedError

    def warmup_series(self, observations: Observations) -> Floats:
        """Return the groups' influences, on any scale, in which a long run's warm-up is sought."""
        return self.linearize(observations).influence

    def refine(self, intervals: Intervals, observations: Observations) -> None:
        """Improve on the delta method's intervals, where it is the whole expression."""

    # With `by`, whose values are called categories here. The defaults serve any statistic.

    def linearize_by_group(self, observations: CategoryObservations) -> Linear:
        """Do `linearize` in each category. Overriding it may spare a loop over them."""
        return self.linearize(observations)

    def value_by_group(self, observations: CategoryObservations) -> Floats:
        """Return only its value in each category, which is all that uncertain inputs need."""
        return self.linearize_by_group(observations).value

    def warmup_series_by_group(self, observations: CategoryObservations) -> Floats:
        """Do `warmup_series` in each category."""
        return self.warmup_series(observations)

    def refine_by_group(
        self, intervals: Intervals, by_policy: Sequence[CategoryObservations]
    ) -> None:
        """Do `refine`, for intervals that are over (column, category)."""

    @property
    def tail_share(self) -> float | None:
        """The share of the observations that lie beyond it, if its bounds rest on those."""
        return None

    def evaluate(self, evaluator: Evaluator) -> Value:
        # Only a requirement's limit can bring a statistic here, and a limit names no output.
        raise self.error("this needs the name of an output.")


class DistributionStatistic(Statistic):
    """A statistic that is read from the distribution of its argument, as a sketch keeps it."""

    def of_distribution(
        self, distribution: Distribution, observations: Observations
    ) -> tuple[float, Floats]:
        """Return its value for one policy, and how far each group of rows moves that."""
        raise NotImplementedError

    def terms(self) -> list[Term]:
        return [Term(SKETCH, self.argument)]

    def distributions(self, observations: Observations) -> list[Distribution | None]:
        """Return each policy's distribution of the argument, if it observed any."""
        return observations.distributions(self.terms()[0])

    def linearize(self, observations: Observations) -> Linear:
        """Apply `of_distribution` to each policy. One that has observed nothing gets NaN."""
        distributions = self.distributions(observations)
        values = np.full((len(distributions), 1), math.nan)
        influences = np.full((len(distributions), len(observations.used)), math.nan)
        for policy, distribution in enumerate(distributions):
            if distribution is not None:
                value, influence = self.of_distribution(distribution, observations)
                values[policy] = value
                influences[policy] = influence
        return Linear(values, influences)


class Picture(Statistic):
    """A statistic with an estimate at many positions, which the estimator finds in its own way.

    It must be the whole expression.
    """

    by_delta_method = False
    dimension: ClassVar[str]  # what its positions are called in a result

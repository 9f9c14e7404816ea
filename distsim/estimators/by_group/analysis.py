"""From what has been observed in each category to a formula's estimates and their band."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from distsim.estimators.by_group.observations import Observed
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.groups import Groups, ScrambledGroups
from distsim.estimators.influence import as_estimate, plain_variance
from distsim.expressions.grouping.nodes import ByGroup, InCategories
from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Constant, Node
from distsim.expressions.operators import Arithmetic
from distsim.expressions.statistics.statistic import Intervals
from distsim.stats.cautious import Errors
from distsim.stats.sums import against_first, with_differences
from distsim.util.arrays import Floats, Mask

Observe = Callable[[InCategories, int, Mask], Observed]  # given a policy, and the groups used


class Analysis:
    """A formula's estimates over (column, category), from the groups of rows that are `used`."""

    def __init__(
        self, root: ByGroup, observe: Observe, layout: Layout, groups: Groups, used: Mask
    ) -> None:
        self._root = root
        self._layout = layout
        self._groups = groups
        self._used = used
        self._widening = groups.widening if layout.sequential else 1.0
        self._skewed = layout.interval != "t"
        self._gains: Floats | None = None  # over plain runs, if these are quasi-random
        # By policy, and by the key of each of the formula's statistics.
        self._observed = [
            {part.key: observe(part, policy, used) for part in root.parts}
            for policy in range(layout.policies)
        ]
        self.rows = self._fewest(lambda observed: observed.rows)
        self.amount = self._fewest(lambda observed: observed.amount)
        self._sizes = self._fewest(lambda observed: observed.sizes)

    def _fewest(self, quantity: Callable[[Observed], Floats]) -> Floats:
        """Return the least that any statistic in each column has of a quantity, by category."""
        by_policy = np.array(
            [
                np.min(np.broadcast_arrays(*map(quantity, by_part.values())), axis=0)
                for by_part in self._observed
            ]
        )
        return against_first(np.minimum, by_policy)

    def warmup_series(self) -> Sequence[Floats]:
        """Return each statistic's series over (policy, group), pooled over the categories."""
        series = []
        for part in self._root.parts:
            by_policy = []
            for by_part in self._observed:
                observed = by_part[part.key]
                influences = part.statistic.warmup_series_by_group(observed)
                finite = np.where(np.isfinite(influences), influences, 0.0)
                by_policy.append((finite * observed.amount[:, None]).sum(axis=0))
            series.append(np.array(by_policy))
        return series

    def estimate(self) -> Estimate:
        """Return the estimate and its interval in each category."""
        intervals = self._at_levels(self._layout.levels[:, 0])
        has_value = ~np.isnan(intervals.value)
        n = np.where(has_value, self.rows, 0.0)
        variance = intervals.stderr**2 * np.maximum(n, 1)
        variance[has_value & np.isinf(intervals.below + intervals.above)] = np.inf
        plain = plain_variance(variance, intervals.stderr[: self._layout.policies], n)
        if self._gains is not None:
            plain = variance * self._gains
        plain[np.isinf(plain) | self._layout.group.is_averaged] = np.nan
        can_be_exact = all(part.statistic.can_be_exact for part in self._root.parts)
        return as_estimate(intervals, n, variance, plain, (variance == 0) & can_be_exact)

    def band(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Return how far the band reaches below and above.

        By Bonferroni's inequality, the categories that have a bound share the risk of an error.
        """
        bounded = np.isfinite(np.fmin(estimate.below, estimate.above)).sum(axis=1)
        intervals = self._at_levels(1 - (1 - self._layout.levels[:, 0]) / np.maximum(bounded, 1))
        return intervals.below, intervals.above

    def _at_levels(self, levels: Floats) -> Intervals:
        """Return the intervals, given the confidence of each column's."""
        policies = self._layout.policies
        intervals = self._intervals(float(levels[:policies].max()))
        if policies > 1:
            of_differences = self._intervals(float(levels[policies:].max()))
            intervals.below[policies:] = of_differences.below[policies:]
            intervals.above[policies:] = of_differences.above[policies:]
            intervals.stderr[policies:] = of_differences.stderr[policies:]
        return intervals

    def _intervals(self, confidence: float) -> Intervals:
        """Return the intervals of all columns at one confidence."""
        policies = self._layout.policies
        for by_part in self._observed:
            for observed in by_part.values():
                observed.confidence = confidence
        tree = self._root.argument
        linears = [self._linearize(tree, policy, confidence) for policy in range(policies)]
        by_policy = np.array([linear.value[:, 0] for linear in linears])
        value = with_differences(np.where(np.isfinite(by_policy), by_policy, np.nan))
        influence = with_differences(np.array([linear.influence for linear in linears]))
        size = np.abs(value)
        size[policies:] = size[1:policies] + size[0]
        errors = self._errors(size, influence, slice(None))
        if isinstance(self._groups, ScrambledGroups):
            plain = against_first(np.add, self._groups.plain_variance(influence[:policies]))
            self._gains = plain * self._widening / errors.stderr**2
        below, above = errors.arms(confidence, skewed=self._skewed)
        intervals = Intervals(value, below, above, errors.stderr, policies)
        if isinstance(tree, InCategories):
            observations = [by_part[tree.key] for by_part in self._observed]
            tree.statistic.refine_by_group(intervals, observations)
        for array in (intervals.below, intervals.above, intervals.stderr):
            array[np.isnan(value)] = np.nan
        return intervals

    def _errors(self, value: Floats, influence: Floats, columns: int | slice) -> Errors:
        units = self._groups.units(influence, self._used)
        return Errors(
            value,
            units,
            self.rows[columns],
            self._sizes[columns],
            widening=self._widening,
            least_spread=self._groups.least_spread(influence),
            is_fragile=any(part.statistic.needs_many_rows for part in self._root.parts),
        )

    def _linearize(self, node: Node, policy: int, confidence: float) -> Linear:
        """Return the values and the influences of a part of the formula, over (category, …).

        Where it divides by something that may be zero, the influences are infinite.
        """
        if isinstance(node, InCategories):
            return node.statistic.linearize_by_group(self._observed[policy][node.key])
        if isinstance(node, Constant):
            return Linear.constant(float(node.value))
        assert isinstance(node, Arithmetic)  # nothing else may stand between statistics
        operands = [self._linearize(arg, policy, confidence) for arg in node.args]
        combined = node.combine(operands)
        divisor = node.divisor(operands)
        if divisor is None or divisor.influence.ndim == 1:
            return combined
        shape = combined.influence.shape
        size = np.abs(np.broadcast_to(divisor.value, shape)[:, 0])
        errors = self._errors(size, np.broadcast_to(divisor.influence, shape), policy)
        half_width = errors.multiplier(confidence) * errors.stderr
        # Fieller's interval is wider than the delta method's by about this factor.
        widening = 1 / np.sqrt(1 - np.nan_to_num(np.minimum(half_width / size, 1)) ** 2)
        return Linear(combined.value, combined.influence * widening[:, None])

"""From pooled observations to a formula's estimate, by the delta method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.groups import Selection
from distsim.estimators.pool import Pool
from distsim.expressions.formulas import Formula
from distsim.expressions.linear import Linear
from distsim.expressions.nodes import Constant, Node
from distsim.expressions.operators import Arithmetic
from distsim.expressions.statistics.statistic import Intervals, PowerSums, Statistic
from distsim.expressions.terms import SKETCH, Term
from distsim.stats.intervals import arms
from distsim.stats.quantiles import Distribution
from distsim.stats.sums import Moments, against_first, with_differences
from distsim.util.arrays import Floats, Mask

_ROUNDING = 1e-14  # a standard error below this share of the value is only rounding


class Doubts(NamedTuple):
    """What a reader may have to be told about a formula's estimate at one sweep point."""

    warmup: int = 0  # the observations that were deleted from each run
    has_pole: bool = False  # whether it divides by something that cannot be told from zero


@dataclass(frozen=True)
class FormulaEstimate:
    """A formula's estimate over (column,), and the `Doubts` about it."""

    estimate: Estimate
    warmup: int = 0
    has_pole: bool = False


def estimate(pool: Pool, formula: Formula) -> FormulaEstimate:
    """Estimate a formula that is no picture from all that has been pooled."""
    with np.errstate(all="ignore"):
        selection = select_groups(pool, formula)
        analysis = Analysis(pool, selection.used)
        result = analysis.estimate(formula)
    result.unsettled[:] = selection.trouble
    return FormulaEstimate(result, selection.warmup, bool(analysis.has_pole.any()))


def estimate_members(pool: Pool, formula: Formula) -> tuple[Estimate, Mask]:
    """Do `estimate` for a cohort. Return that over (column, member), and which have a pole."""
    with np.errstate(all="ignore"):
        analysis = Analysis(pool, select_groups(pool, formula).used)
        result = analysis.estimate(formula)
    by_member = (array.reshape(-1, pool.members) for array in result.arrays())
    return Estimate(*by_member), analysis.has_pole


def select_groups(pool: Pool, formula: Formula) -> Selection:
    """Return the groups that count for a formula: all but those of a long run's warm-up."""

    def warmup_series(used: Mask) -> list[Floats]:
        analysis = Analysis(pool, used)
        return [statistic.warmup_series(analysis) for statistic in formula.statistics]

    group_count = pool.groups.sketched if _uses_sketch(formula) else pool.groups.count
    return pool.groups.select(warmup_series, group_count)


def _uses_sketch(formula: Formula) -> bool:
    return any(term.kind == SKETCH for term in formula.terms)


def plain_variance(variance: Floats, stderr: Floats, n: Floats, members: int = 1) -> Floats:
    """Return each column's variance if the policies, with these errors, were independent."""
    plain = against_first(np.add, stderr**2, members) * n
    plain[: len(stderr)] = variance[: len(stderr)]
    return plain


def plain_of_scramblings(
    variance: Floats, sample: Moments, policies: int, members: int = 1
) -> Floats:
    """Return what each column's variance would be with plain runs, and independent policies.

    Each policy at each of the `members` counts among the `policies`.
    """
    plain = against_first(np.add, sample.plain[:policies], members)
    return np.where(sample.variance == 0, 0.0, variance * plain / sample.variance)


def as_estimate(
    intervals: Intervals, n: Floats, variance: Floats, plain: Floats, exact: Mask
) -> Estimate:
    """Return a formula's intervals as an estimate, which tells of no skewness and no trouble."""
    return Estimate(
        n=n,
        value=intervals.value,
        below=intervals.below,
        above=intervals.above,
        variance=variance,
        plain=plain,
        skewness=0 * n,
        unsettled=0 * n,
        exact=exact.astype(float),
    )


class Analysis:
    """The `Observations` that one formula's statistics read, and the estimate that they give."""

    def __init__(self, pool: Pool, used: Mask) -> None:
        self._pool = pool
        self._layout = pool.layout
        self._distributions: dict[str, list[Distribution | None]] = {}
        self.used = used
        self.confidence = pool.layout.confidence
        self.sequential = pool.layout.sequential
        self.skewed = pool.layout.interval != "t"
        self.independent_rows = pool.groups.independent
        # By policy, the fewest rows with an observation in any term that has been read so far.
        self._rows = np.full(pool.layout.policies * pool.members, np.inf)
        self.members = pool.members
        self.known: dict[object, object] = {}
        self.has_pole = np.zeros(pool.members, bool)  # where a divisor could not be told from zero

    def sums(self, term: Term) -> PowerSums:
        """Return the sums of a term, in as many groups as `used` has."""
        sums = self._pool.sums[term.name]
        self._rows = np.minimum(self._rows, sums.rows)
        totals = sums.totals
        group_count = len(self.used)
        if totals.shape[2] > group_count:  # the formula has a sketch too, whose groups are fewer
            padding = -totals.shape[2] % group_count
            totals = np.pad(totals, [(0, 0), (0, 0), (0, padding)])
            totals = totals.reshape(*totals.shape[:2], -1, group_count).sum(axis=2)
        count, first, second = totals
        return PowerSums(sums.origin[:, None], count, first, second, self._layout.policies == 1)

    def distributions(self, term: Term) -> list[Distribution | None]:
        """Return each policy's distribution of a term, if the used groups observed anything."""
        if term.name not in self._distributions:
            distributions: list[Distribution | None] = []
            row_counts = []
            for counts in self._pool.counts(term):
                distribution = Distribution(counts, self.used) if counts else None
                if distribution and distribution.total:
                    distributions.append(distribution)
                    row_counts.append(max(distribution.sketch.rows // self._layout.copies, 1))
                else:
                    distributions.append(None)
                    row_counts.append(0)
            self._distributions[term.name] = distributions
            self._rows = np.minimum(self._rows, row_counts)
        return self._distributions[term.name]

    def moments(self, influence: Floats, rows: Floats, *, of_shares: bool = False) -> Moments:
        """Return a sample with the standard error that influences over (…, group) imply.

        It has fewer degrees of freedom than there are `rows` with an observation.
        """
        groups = self._pool.groups
        sample = groups.sample(influence, self.used, 1 / np.maximum(rows, 1) if of_shares else 0.0)
        widening = groups.widening if self.sequential else 1.0
        df = np.minimum(sample.df, rows - 1)
        variance = np.where(df > 0, sample.variance * widening, np.nan)
        return replace(sample, variance=variance, df=df, plain=sample.plain * widening)

    def are_independent(self, distribution: Distribution) -> bool:
        """Return whether its observations are single numbers from independent replications."""
        if not self.independent_rows or not self._layout.group.is_plain:
            return False
        return distribution.total == distribution.sketch.rows and not distribution.sketch.weighted

    def rows_by_column(self) -> Floats:
        """Return the rows that observed all that has been read: by policy, then by difference."""
        return against_first(np.minimum, self._rows, self.members)

    def estimate(self, formula: Formula) -> Estimate:
        """Return a formula's estimate over (column,)."""
        linear = self._linearize(formula.root)
        value = np.where(np.isfinite(linear.value), linear.value, np.nan)[:, 0]
        rows = self.rows_by_column()
        sample = self.moments(with_differences(linear.influence, self.members), rows)
        scale = against_first(np.add, np.abs(value), self.members)
        sample.variance[sample.stderr <= _ROUNDING * scale] = 0.0

        levels = self._layout.levels[:, 0].repeat(self.members)
        below, above = arms(sample, levels, skewed=self.skewed)
        unbounded = self._unbounded(formula, value, linear.influence)
        intervals = Intervals(
            value=with_differences(value, self.members),
            below=np.where(unbounded, np.inf, below),
            above=np.where(unbounded, np.inf, above),
            stderr=np.where(unbounded, np.inf, sample.stderr),
            policies=len(value),
        )
        if isinstance(formula.root, Statistic):
            formula.root.refine(intervals, self)

        n = rows if self.independent_rows else np.where(rows > 0, sample.n, 0)
        variance = intervals.stderr**2 * np.maximum(n, 1)
        plain = self._plain_variance(variance, sample, n)
        can_be_exact = all(statistic.can_be_exact for statistic in formula.statistics)
        exact = (variance == 0) & can_be_exact
        plain[exact & (plain == 0)] = np.nan
        return as_estimate(intervals, n, variance, plain, exact)

    def _linearize(self, node: Node) -> Linear:
        """Return the value and the influences of a statistic, or of arithmetic on statistics."""
        if isinstance(node, Statistic):
            return node.linearize(self)
        if isinstance(node, Constant):
            return Linear.constant(float(node.value))
        assert isinstance(node, Arithmetic)  # nothing else may stand between statistics
        operands = [self._linearize(arg) for arg in node.args]
        divisor = node.divisor(operands)
        if divisor is not None:
            by_policy = np.broadcast_to(self._may_be_zero(divisor), self._rows.shape)
            self.has_pole |= by_policy.reshape(-1, self.members).any(axis=0)
        return node.combine(operands)

    def _may_be_zero(self, linear: Linear) -> Mask:
        """Return whether each policy's interval holds zero."""
        is_constant = linear.influence.ndim == 1
        if is_constant:
            return np.asarray(np.any(linear.value == 0))
        sample = self.moments(linear.influence, self._rows)
        half_width, _ = arms(sample, self.confidence, skewed=False)
        value = linear.value[:, 0]
        return np.asarray((value == 0) | (np.abs(value) <= half_width))

    def _unbounded(self, formula: Formula, value: Floats, influence: Floats) -> Mask:
        """Return the columns that have a value but no bounds, as when a tail has too few values."""
        by_policy = np.zeros(len(value), dtype=bool)
        if _uses_sketch(formula):
            has_value = ~np.isnan(value) & (self._rows > 1)
            by_policy = has_value & ~np.isfinite(influence).all(axis=1)
        return against_first(np.logical_or, by_policy, self.members)

    def _plain_variance(self, variance: Floats, sample: Moments, n: Floats) -> Floats:
        """Return the variance that each column would have without variance reduction."""
        if self._layout.group.is_averaged:  # what single runs give is unknown
            return np.full(len(variance), np.nan)
        if not self._layout.group.are_rows_independent:
            return plain_of_scramblings(variance, sample, len(self._rows), self.members)
        return plain_variance(variance, sample.stderr[: len(self._rows)], n, self.members)

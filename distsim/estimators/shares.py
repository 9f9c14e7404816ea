"""The share of the observations in each bin of a histogram, and its interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.influence import Analysis, plain_of_scramblings, select_groups
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import summary_of
from distsim.expressions.formulas import Formula
from distsim.expressions.statistics.histogram import Histogram
from distsim.stats.bands import joint_levels
from distsim.stats.intervals import arms
from distsim.stats.proportions import wilson_arms
from distsim.stats.quantiles import Distribution
from distsim.stats.sums import against_first, with_differences
from distsim.util.arrays import Floats


class Shares:
    """The share in each bin and its error, over (column, bin).

    As in the pool, each column at each member counts as a column. A member has its own `edges`,
    and one with fewer bins than another is given empty ones after its last.
    """

    def __init__(self, pool: Pool, formula: Formula, edges: Sequence[Floats]) -> None:
        assert isinstance(formula.root, Histogram)
        self.selection = select_groups(pool, formula)
        self._analysis = analysis = Analysis(pool, self.selection.used)
        self._groups = pool.groups
        self._members = pool.members
        self._is_scrambled = not pool.layout.group.are_rows_independent
        self._levels = pool.layout.levels.repeat(pool.members, axis=0)
        self._policies = slice(pool.layout.policies * pool.members)
        bin_counts = np.array([len(of_member) - 1 for of_member in edges])
        self._is_bin = np.arange(bin_counts.max()) < np.tile(bin_counts, pool.layout.width)[:, None]
        if formula.root.edges is not None:  # the sketch then holds the numbers of the bins
            edges = [np.arange(len(formula.root.edges), dtype=float)] * pool.members

        distributions = analysis.distributions(formula.terms[0])
        share = np.zeros((len(distributions), bin_counts.max()))
        influence = np.zeros((*share.shape, len(analysis.used)))
        for policy, distribution in enumerate(distributions):
            if distribution is None:
                share[policy] = influence[policy] = np.nan
                continue
            member = policy % pool.members
            bins = slice(bin_counts[member])
            share[policy, bins], influence[policy, bins] = _shares_of(distribution, edges[member])
        self._share = with_differences(share, pool.members)
        self._influence = with_differences(influence, pool.members)
        independent = [bool(found and analysis.are_independent(found)) for found in distributions]
        self._independent = np.array(independent)[:, None]
        self._rows = analysis.rows_by_column()[:, None]
        self._sample = analysis.moments(self._influence, self._rows, of_shares=True)
        self._effective_count = self._effective_counts(distributions)

    def _effective_counts(self, distributions: list[Distribution | None]) -> Floats:
        """Return how many independent observations would vary as much as each policy's bins do."""
        observations = np.full((len(distributions), 1), np.inf)
        for policy, distribution in enumerate(distributions):
            if distribution and not distribution.sketch.weighted:
                observations[policy] = distribution.total
        share = self._share[self._policies]
        stderr = self._sample.stderr[self._policies]
        count = share * (1 - share) / stderr**2
        if self._is_scrambled:  # whose runs are worth as much as independent ones, or more
            count = np.maximum(count, self._rows[self._policies])
        else:
            count = np.minimum(count, observations)
        # An empty bin is no surer than the least sure other.
        varies = self._sample.variance[self._policies] > 0
        fewest = np.where(varies, count, np.inf).min(axis=1, keepdims=True)
        fewest = np.where(fewest < np.inf, fewest, self._rows[self._policies])
        count = np.where(varies, count, np.minimum(fewest, observations))
        return np.where(self._independent, observations, count)

    def arms(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return how far the intervals reach below and above, given each column's confidence.

        A policy's is Wilson's for independent observations, and else at least as wide as that.
        """
        policies = self._policies
        share = self._share[policies]
        below, above = arms(self._sample, levels, skewed=self._analysis.skewed)
        wilson = wilson_arms(self._effective_count, share, levels[policies])
        for arm, wilson_arm in zip((below, above), wilson, strict=True):
            wider = np.maximum(arm[policies], wilson_arm)
            arm[policies] = np.where(self._independent, wilson_arm, wider)
        below[policies] = np.minimum(below[policies], share)
        above[policies] = np.minimum(above[policies], 1 - share)
        return below, above

    def joint_levels(self) -> Floats:
        """Return the confidence that each bin needs for all to hold at once, over (column, 1)."""
        units = self._groups.units(self._influence, self._analysis.used)
        residuals = np.nan_to_num(units).swapaxes(1, 2)
        return joint_levels(residuals, self._levels[:, 0])[:, None]

    def estimate(self) -> Estimate:
        """Return the estimate of each share. Any trouble with the warm-up leaves it unsettled."""
        count = self._rows if self._groups.independent else self._sample.n
        n = count + np.zeros(self._share.shape)
        variance = self._sample.stderr**2 * n
        below, above = self.arms(self._levels)
        plain = against_first(np.add, variance[self._policies], self._members)
        if self._is_scrambled:
            plain = plain_of_scramblings(variance, self._sample, self._policies.stop, self._members)
        return Estimate(
            n=n,
            value=self._share,
            below=below,
            above=above,
            variance=variance,
            plain=plain,
            skewness=0 * n,
            unsettled=0 * n + self.selection.trouble,
            exact=0 * n,
        )

    def summary(self, estimate: Estimate) -> Estimate:
        """Return the rows of the summary over (column, member), given the `estimate`."""
        if not self._is_bin.all():
            arrays = (np.where(self._is_bin, array, np.nan) for array in estimate.arrays())
            estimate = replace(Estimate(*arrays), n=estimate.n)
        summary = summary_of(estimate, shares=self._policies.stop)
        return Estimate(*(array.reshape(-1, self._members) for array in summary.arrays()))


def _shares_of(distribution: Distribution, edges: Floats) -> tuple[Floats, Floats]:
    """Return one policy's share in each bin, and the influences on it over (bin, group)."""
    # The first and the last class hold what lies outside the bins.
    classes = edges.searchsorted(distribution.low, side="right")
    counts = distribution.sketch.by_class(classes, len(edges) + 1, len(distribution.used))[1:-1]
    share = counts[:, distribution.used].sum(axis=1) / distribution.total
    influence = (counts - share[:, None] * distribution.sizes) / distribution.total
    return share, influence

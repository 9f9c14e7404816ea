"""The share of the observations in each bin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.influence import Analysis, select_groups
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile
from distsim.expressions.formulas import Formula
from distsim.expressions.statistics.histogram import Histogram
from distsim.stats.bands import joint_level
from distsim.stats.intervals import arms
from distsim.stats.proportions import wilson_arms
from distsim.stats.quantiles import Distribution
from distsim.stats.sketch import Counts, Sketch
from distsim.stats.sums import with_differences
from distsim.util.arrays import Floats

_MOST_BINS = 40  # unless they are given or the values are whole
_MOST_UNIT_BINS = 1000  # whole values have a bin each, if they span less than this
_LONE_BIN = 64  # if all values are the same, their bin is about so many times narrower than they


class Extent(NamedTuple):
    """All that the choice of bins needs to know of some observations."""

    low: float
    high: float
    widest_bucket: float
    whole: bool

    @classmethod
    def of(cls, counts: Counts) -> Extent:
        """Return the extent of the observations that have been counted."""
        widest_bucket = (counts.high - counts.low).max()
        return cls(counts.low.min(), counts.high.max(), widest_bucket, counts.whole)


def edges_for(node: Histogram, extents: Sequence[Extent]) -> Floats:
    """Return the given edges, or else multiples of a power of two, which no bucket straddles."""
    if node.edges is not None:
        return node.edges
    low = min(extent.low for extent in extents)
    high = max(extent.high for extent in extents)
    width = 1.0
    if high - low >= _MOST_UNIT_BINS or not all(extent.whole for extent in extents):
        widest_bucket = max(extent.widest_bucket for extent in extents)
        least_width = max((high - low) / (_MOST_BINS - 1), widest_bucket)
        if least_width == 0:
            least_width = abs(high) / _LONE_BIN
        width = 2.0 ** math.ceil(math.log2(least_width))
    return np.arange(low // width, high // width + 2) * width


def least_pool(pool: Pool, formula: Formula, extents: Sequence[Extent]) -> Pool:
    """Return a small pool that gives the same histogram, with a point's own bins or wider ones.

    The bins that it will share with the other points are never narrower than its own.
    """
    assert isinstance(formula.root, Histogram)
    term = formula.terms[0]
    least = Pool([term], pool.layout, pool.groups)
    for policy, counts in enumerate(pool.counts(term)):
        if counts is None:
            continue
        has_given_bins = formula.root.edges is not None  # and so only one bucket for each
        if has_given_bins or counts.weighted or not pool.groups.independent:
            sketch = pool.sketches(term)[policy]
            assert sketch
        else:
            sketch = _by_bin(counts, edges_for(formula.root, extents), pool.groups.sketched)
        least.set_sketch(term, policy, sketch)
    return least


def _by_bin(counts: Counts, edges: Floats, group_count: int) -> Sketch:
    """Return a sketch with one bucket for each bin, which stands at the bin's least value."""
    bins = edges.searchsorted(counts.low, side="right")
    least_values = np.full(len(edges) + 1, np.inf)
    np.minimum.at(least_values, bins, counts.low)
    by_bin = counts.by_class(bins, len(edges) + 1, group_count)
    occupied = np.flatnonzero(least_values < np.inf)
    group, bucket = np.nonzero(by_bin[occupied].T)
    values = least_values[occupied]
    count = by_bin[occupied[bucket], group].astype(np.int64)
    return Sketch(0, counts.rows, values, values, bucket, group, count).gathered()


def histogram(pool: Pool, formula: Formula, edges: Floats, *, band: bool) -> tuple[Profile, int]:
    """Return a histogram's profile, with its `band` if asked, and the warm-up that is deleted."""
    assert isinstance(formula.root, Histogram)
    sketched_edges = edges
    if formula.root.edges is not None:  # the sketch then holds the numbers of the bins
        sketched_edges = np.arange(len(edges), dtype=float)
    with np.errstate(all="ignore"):
        selection = select_groups(pool, formula)
        analysis = Analysis(pool, selection.used)
        shares = _Shares(pool, analysis, analysis.distributions(formula.terms[0]), sketched_edges)
        profile = Profile(edges[:-1], shares.estimate(selection.trouble), ends=edges[1:])
        if band:
            profile.with_band(*shares.arms(shares.joint_levels()))
    return profile, selection.warmup


class _Shares:
    """The share in each bin and its error, over (column, bin)."""

    def __init__(
        self,
        pool: Pool,
        analysis: Analysis,
        distributions: list[Distribution | None],
        edges: Floats,
    ) -> None:
        self._groups = pool.groups
        self._layout = pool.layout
        self._analysis = analysis
        self._policies = slice(pool.layout.policies)
        shares, influences, independent = [], [], []
        for distribution in distributions:
            share, influence = _shares_of(distribution, edges, len(analysis.used))
            shares.append(share)
            influences.append(influence)
            independent.append(distribution is not None and analysis.are_independent(distribution))
        self._share = with_differences(np.array(shares))
        self._influence = with_differences(np.array(influences))
        self._independent = np.array(independent)[:, None]
        self._rows = analysis.rows_by_column()[:, None]
        self._sample = analysis.moments(self._influence, self._rows)
        self._effective_count = self._effective_counts(distributions)

    def _effective_counts(self, distributions: list[Distribution | None]) -> Floats:
        """Return how many independent observations would vary as much as each policy's bins do."""
        observations = np.full((len(distributions), 1), np.inf)
        for policy, distribution in enumerate(distributions):
            if distribution and not distribution.sketch.weighted:
                observations[policy] = distribution.total
        share = self._share[self._policies]
        stderr = self._sample.stderr[self._policies]
        count = np.minimum(share * (1 - share) / stderr**2, observations)
        # An empty bin is no surer than the least sure other.
        varies = self._sample.variance[self._policies] > 0
        fewest = np.where(varies, count, np.inf).min(axis=1, keepdims=True)
        fewest = np.where(fewest < np.inf, fewest, self._rows[self._policies])
        count = np.where(varies, count, fewest)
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
        levels = map(joint_level, residuals, self._layout.levels[:, 0])
        return np.array(list(levels))[:, None]

    def estimate(self, trouble: int) -> Estimate:
        """Return the estimate of each share. Any `trouble` with the warm-up leaves it unsettled."""
        count = self._rows if self._groups.independent else self._sample.n
        n = count + np.zeros(self._share.shape)
        variance = self._sample.stderr**2 * n
        by_policy = variance[self._policies]
        below, above = self.arms(self._layout.levels)
        return Estimate(
            n=n,
            value=self._share,
            below=below,
            above=above,
            variance=variance,
            plain=np.concatenate([by_policy, by_policy[1:] + by_policy[:1]]),
            skewness=0 * n,
            unsettled=0 * n + trouble,
            exact=0 * n,
        )


def _shares_of(
    distribution: Distribution | None, edges: Floats, group_count: int
) -> tuple[Floats, Floats]:
    """Return one policy's share in each bin, and the influences on it over (bin, group)."""
    bin_count = len(edges) - 1
    if distribution is None:
        return np.full(bin_count, np.nan), np.full((bin_count, group_count), np.nan)
    # The first and the last class hold what lies outside the bins.
    classes = edges.searchsorted(distribution.low, side="right")
    counts = distribution.sketch.by_class(classes, bin_count + 2, group_count)[1:-1]
    share = counts[:, distribution.used].sum(axis=1) / distribution.total
    influence = (counts - share[:, None] * distribution.sizes) / distribution.total
    return share, influence

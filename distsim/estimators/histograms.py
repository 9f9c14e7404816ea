"""The bins of a histogram, and its profile at each sweep point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile, band_of
from distsim.estimators.shares import Shares
from distsim.expressions.formulas import Formula
from distsim.expressions.reduction import GROUPS
from distsim.expressions.statistics.histogram import Histogram
from distsim.stats.sketch import Counts, Sketch
from distsim.util.arrays import Floats

_MOST_BINS = 40  # unless they are given or the values are whole
_MOST_UNIT_BINS = 1000  # whole values have a bin each, if they span less than this
_LONE_BIN = 64  # if all values are the same, their bin is about so many times narrower than they
_VALUES_AT_ONCE = 1 << 17  # influences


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


def extents_of(pool: Pool, formula: Formula) -> list[list[Extent]]:
    """Return for each member the extent of each policy that has observed anything."""
    extents: list[list[Extent]] = [[] for _ in range(pool.members)]
    for place, counts in enumerate(pool.counts(formula.terms[0])):
        if counts:
            extents[place % pool.members].append(Extent.of(counts))
    return extents


def least_sketches(pool: Pool, formula: Formula, extents: Sequence[Extent]) -> list[Sketch | None]:
    """Return for each policy at one point a small sketch that gives the same histogram.

    It serves for the point's own bins, and those that it shares with others are never narrower.
    """
    assert isinstance(formula.root, Histogram)
    term = formula.terms[0]
    has_given_bins = formula.root.edges is not None  # and so only one bucket for each
    sketches: list[Sketch | None] = []
    for policy, counts in enumerate(pool.counts(term)):
        if counts is None:
            sketches.append(None)
        elif has_given_bins or counts.weighted or not pool.groups.independent:
            sketches.append(pool.sketches(term)[policy])
        else:
            edges = edges_for(formula.root, extents)
            sketches.append(_by_bin(counts, edges, pool.groups.sketched))
    return sketches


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


@dataclass(frozen=True, kw_only=True)
class HistogramProfile(Profile):
    """A histogram at one sweep point."""

    row: Estimate  # of the summary, which is found for many points at once

    @cached_property
    def summary(self) -> Estimate:
        return self.row


def members_at_once(layout: Layout, bin_count: int) -> int:
    """Return how many members may be estimated together, and stay in the processor's cache."""
    return max(_VALUES_AT_ONCE // (layout.width * bin_count * GROUPS), 1)


def summaries(pool: Pool, formula: Formula, edges: Sequence[Floats]) -> tuple[Estimate, int]:
    """Return the rows of the summary over (column, member), and the warm-up that is deleted.

    Each member has its own `edges`.
    """
    with np.errstate(all="ignore"):
        shares = Shares(pool, formula, edges)
        return shares.summary(shares.estimate()), shares.selection.warmup


def profiles(pool: Pool, formula: Formula, edges: Floats) -> list[Profile]:
    """Return each member's histogram with these edges, and its band."""
    with np.errstate(all="ignore"):
        shares = Shares(pool, formula, [edges] * pool.members)
        estimate = shares.estimate()
        summary = shares.summary(estimate)
        band = band_of(estimate, *shares.arms(shares.joint_levels()))
    by_member: list[Profile] = []
    for member in range(pool.members):
        columns = slice(member, None, pool.members)
        extras = {name: array[columns] for name, array in band.items()}
        row = summary[:, member]
        by_member.append(
            HistogramProfile(edges[:-1], estimate[columns], extras, edges[1:], row=row)
        )
    return by_member

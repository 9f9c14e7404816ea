"""A sketch of each of many distributions, all in the same arrays so that none is looped over.

As in `sketch.py`, a bucket holds the values that agree in their leading bits. Each category has its
own buckets, so one whose values lie close together is resolved as finely as any other.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distsim.stats.quantiles import Distribution
from distsim.stats.sketch import BUCKETS, Sketch
from distsim.util.arrays import Array, Floats, Integers, Mask

_BITS = 64
_ROUNDING = 1e-6  # of a rank
_SPIKE = 2.0  # a bucket with so many times the mass of its neighbour, beyond noise, hides an atom


def _sort_keys(values: Floats) -> Array:
    """Return unsigned integers in the order of the values."""
    bits = (values + 0.0).view(np.int64)  # adding turns −0.0 into 0.0
    # A negative number has all its bits flipped, and any other only its sign.
    return (bits ^ ((bits >> (_BITS - 1)) | np.iinfo(np.int64).min)).view(np.uint64)


def _bit_lengths(numbers: Array) -> Array:
    """Return the number of bits in each unsigned integer."""
    no_rounding_up = numbers & ~(numbers >> np.uint64(1))
    _, lengths = np.frexp(no_rounding_up.astype(float))
    return lengths


def _summed_by_cell(cells: Integers, mass: Floats, *, are_counts: bool) -> tuple[Integers, Floats]:
    """Return the distinct cell numbers in order, and the sum of the mass of each."""
    count_bits = int(mass.max()).bit_length()
    if not are_counts or count_bits + int(cells.max()).bit_length() >= _BITS:
        distinct, places = np.unique(cells, return_inverse=True)
        return distinct, np.bincount(places, mass).astype(float, copy=False)
    # Sorting numbers is many times faster than finding their order, so each carries its count.
    packed = np.sort(cells << count_bits | mass.astype(np.int64))
    cells = packed >> count_bits
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    return cells[starts], np.add.reduceat(packed - (cells << count_bits), starts, dtype=float)


@dataclass(frozen=True)
class CategorySketch:
    """Each cell counts, or weighs, one group of rows' observations in one bucket of a category."""

    # Each bucket's category, and its least and greatest value, sorted by category and then value.
    category: Array
    low: Floats
    high: Floats
    # The bucket, the group, and the count or weight of each cell, in the order of the buckets.
    bucket: Array
    group: Array
    mass: Floats
    shifts: Array  # by category, the trailing bits in which a bucket's values may differ
    weighted: bool = False

    @classmethod
    def empty(cls) -> CategorySketch:
        """Return the sketch of no observations."""
        integers, floats = np.empty(0, np.int32), np.empty(0)
        return cls(integers, floats, floats, integers, integers, floats, integers)

    def with_values(
        self, values: Floats, categories: Array, groups: Array, weights: Floats | None
    ) -> CategorySketch:
        """Return it with more observations, each of which has a category and a group."""
        new_buckets = np.arange(len(values)) + len(self.low)
        new_categories = max(int(categories.max()) + 1 - len(self.shifts), 0)
        side_by_side = CategorySketch(
            category=np.concatenate([self.category, categories]),
            low=np.concatenate([self.low, values]),
            high=np.concatenate([self.high, values]),
            bucket=np.concatenate([self.bucket, new_buckets]),
            group=np.concatenate([self.group, groups]),
            mass=np.concatenate([self.mass, np.ones(len(values)) if weights is None else weights]),
            shifts=np.pad(self.shifts, (0, new_categories)),
            weighted=self.weighted or weights is not None,
        )
        return side_by_side.with_few_buckets()._with_distinct_cells()

    def regrouped(self, new_numbers: Integers) -> CategorySketch:
        """Return it with a new number for each group."""
        if not len(self.group):
            return self
        return replace(self, group=new_numbers[self.group])._with_distinct_cells()

    def with_few_buckets(self) -> CategorySketch:
        """Return it with its buckets in order, and merged until no category has too many."""
        order, category, low = self._sorted_buckets()
        keys = _sort_keys(low)
        same_category = category[1:] == category[:-1]
        differing_bits = _bit_lengths(keys[1:] ^ keys[:-1]) * same_category
        shifts = np.maximum(self.shifts, self._least_shifts(category[1:], differing_bits))

        is_boundary = ~same_category | (differing_bits > shifts[category[1:]])
        opens_bucket = np.concatenate([[True], is_boundary])
        starts = np.flatnonzero(opens_bucket)
        new_bucket = np.empty(len(order), np.int32)
        new_bucket[order] = np.cumsum(opens_bucket) - 1
        return replace(
            self,
            category=category[starts].astype(np.int32),
            low=low[starts] + 0.0,  # adding turns −0.0 into 0.0
            high=np.maximum.reduceat(self.high[order], starts) + 0.0,
            bucket=new_bucket[self.bucket],
            shifts=shifts,
        )

    def _sorted_buckets(self) -> tuple[Integers, Array, Floats]:
        """Return the order of the buckets, and their categories and least values in that order.

        Each category is sorted by itself, which is faster as its values then fit the cache.
        """
        order = np.argsort(self.category.astype(np.uint16), kind="stable")
        low = self.low[order]
        sizes = np.bincount(self.category)
        for start, stop in itertools.pairwise([0, *sizes.cumsum().tolist()]):
            within = np.argsort(low[start:stop])
            low[start:stop] = low[start:stop][within]
            order[start:stop] = order[start:stop][within]
        return order, np.arange(len(sizes), dtype=np.int32).repeat(sizes), low

    def _least_shifts(self, category: Array, differing_bits: Array) -> Array:
        """Return the bits that each category must ignore, given those where neighbours differ."""
        width = _BITS + 1
        cells = category.astype(np.int64) * width + differing_bits
        boundaries = np.bincount(cells, minlength=len(self.shifts) * width).reshape(-1, width)
        left = boundaries.sum(axis=1, keepdims=True) - boundaries.cumsum(axis=1)  # by shift
        shifts: Array = (left < BUCKETS).argmax(axis=1)
        return shifts

    def _with_distinct_cells(self) -> CategorySketch:
        """Return it with one cell for each bucket and group, in that order."""
        width = int(self.group.max()) + 1
        cells = self.bucket.astype(np.int64) * width + self.group
        distinct, mass = _summed_by_cell(cells, self.mass, are_counts=not self.weighted)
        bucket, group = np.divmod(distinct, width)
        return replace(
            self, bucket=bucket.astype(np.int32), group=group.astype(np.int32), mass=mass
        )


# `CategorySketch.with_values`, or a quicker way to the same sketch.
WithValues = Callable[[CategorySketch, Floats, Integers, Integers, Floats | None], CategorySketch]


class Distributions:
    """The empirical distribution of each category, in those groups of rows that are `used`.

    It does for many at once what `Distribution` does for one. Its arrays are over (category,), or
    over (category, group) for influences. A bucket's values are taken to be evenly spaced.
    """

    def __init__(self, sketch: CategorySketch, used: Mask, category_count: int) -> None:
        self.sketch = sketch
        self.weighted = sketch.weighted
        self._shape = category_count, len(used)
        self._edges = sketch.category.searchsorted(np.arange(category_count + 1))
        # The cells are in the order of their buckets, so repeating is quicker than looking up.
        cell_edges = sketch.bucket.searchsorted(self._edges.astype(np.int32))
        self._cell_place = (np.arange(category_count) * len(used)).repeat(np.diff(cell_edges))
        self._cell_place += sketch.group
        self._sizes = self._sum_by_group(sketch.mass)
        used_mass = sketch.mass if used.all() else sketch.mass * used[sketch.group]
        self._mass = np.bincount(sketch.bucket, used_mass, len(sketch.low))
        self._mass_before = np.concatenate([[0.0], np.cumsum(self._mass)])
        self.total: Floats = np.diff(self._mass_before[self._edges])
        is_fractional = (sketch.low != np.rint(sketch.low)) | (sketch.high != np.rint(sketch.high))
        self.whole: Mask = np.bincount(sketch.category, is_fractional, category_count) == 0
        self._known_quantiles: dict[float, tuple[Floats, Floats, Floats]] = {}

    def _sum_by_group(self, cell_values: Floats) -> Floats:
        size = self._shape[0] * self._shape[1]
        sums = np.bincount(self._cell_place, cell_values, size).astype(float, copy=False)
        return sums.reshape(self._shape)

    def sketch_of(self, category: int, rows: int) -> Sketch:
        """Return one category's sketch, given how many rows had an observation in it."""
        sketch = self.sketch
        first, stop = self._edges[category : category + 2]
        cells = slice(*sketch.bucket.searchsorted([first, stop]))
        count = sketch.mass[cells] if sketch.weighted else sketch.mass[cells].astype(np.int64)
        low, high = sketch.low[first:stop], sketch.high[first:stop]
        bucket = sketch.bucket[cells] - first
        return Sketch(0, rows, low, high, bucket, sketch.group[cells], count).gathered()

    def one_by_one(self, rows: Floats, used: Mask) -> list[Distribution | None]:
        """Return each category's own distribution, given how many rows had an observation in it."""
        distributions: list[Distribution | None] = [None] * len(rows)
        for category in np.flatnonzero(self.total > 0).tolist():
            sketch = self.sketch_of(category, int(rows[category]))
            distributions[category] = Distribution(sketch, used)
        return distributions

    def smooth_quantiles(self, p: float) -> Floats:
        """Return Hazen's p-quantiles, which lie between two values, and have little bias."""
        if self.weighted:
            return self._located(p)[1]
        total = np.maximum(self.total, 1)
        rank = np.clip(p * total + 0.5, 1, total)
        _, below = self._located(np.floor(rank) / total)
        _, above = self._located(np.ceil(rank) / total)
        return below + (above - below) * (rank % 1)

    def quantiles(self, p: float) -> tuple[Floats, Floats, Floats]:
        """Return the p-quantiles, the share up to each, and how far each group moves that share.

        Where the quantile is the greatest value, the share below it is the one that can vary.
        """
        if p not in self._known_quantiles:
            _, values = self._located(p)
            share, influence = self._share_up_to(values)
            is_greatest = share >= 1
            if is_greatest.any():
                limits = np.where(is_greatest, np.nextafter(values, -np.inf), values)
                share, influence = self._share_up_to(limits)
            self._known_quantiles[p] = values, share, influence
        return self._known_quantiles[p]

    def bound_at_share(self, share: Floats, *, upper: bool) -> Floats:
        """Return the value that bounds a quantile from one side, or ±∞ beyond the data.

        In a bucket that hides an atom the values are not evenly spaced, so its edge is taken.
        """
        if upper and not self.weighted:  # the first value with no more than the rest above it
            share = (np.floor(share * self.total + _ROUNDING) + 1) / self.total
        bucket, values = self._located(share)
        if len(self._mass):
            edges = self.sketch.high if upper else self.sketch.low
            values = np.where(self._is_spike(bucket), edges[bucket], values)
        is_inside = (share > 0) & (share < 1 if self.weighted else share <= 1)
        return np.where(is_inside, values, np.inf if upper else -np.inf)

    def _located(self, share: Floats | float) -> tuple[Integers, Floats]:
        """Return the bucket and the value at which each category reaches a share of its mass."""
        if not len(self._mass):
            return self._edges[1:], np.full(len(self.total), np.nan)
        rank = np.nan_to_num(share * self.total)
        if not self.weighted:
            rank = np.ceil(rank - _ROUNDING)
        firsts, lasts = self._edges[:-1], self._edges[1:] - 1
        reached = self._mass_before[firsts] + rank
        bucket = np.clip(self._mass_before.searchsorted(reached) - 1, firsts, lasts)
        at_low = 0 if self.weighted else 1  # a bucket's first value is its least
        spread_mass = self._mass[bucket] - at_low
        with np.errstate(all="ignore"):
            part = np.nan_to_num((reached - self._mass_before[bucket] - at_low) / spread_mass)
        low, high = self.sketch.low[bucket], self.sketch.high[bucket]
        values = low + np.clip(part, 0, 1) * (high - low)
        values = np.where(self.whole, np.rint(values), values)
        return bucket, np.where(self.total > 0, values, np.nan)

    def _is_spike(self, bucket: Integers) -> Mask:
        """Return which of these buckets, one of each category, far outweigh one beside them."""
        mass = np.append(self._mass, 0.0)
        before = np.where(bucket > self._edges[:-1], mass[bucket - 1], 0.0)
        after = np.where(bucket < self._edges[1:] - 1, mass[bucket + 1], 0.0)
        noise = 0.0 if self.weighted else 3 * np.sqrt(mass[bucket])
        return mass[bucket] > _SPIKE * np.minimum(before, after) + noise

    def influence(self, bucket_values: Floats) -> tuple[Floats, Floats]:
        """Return the means of a quantity given for each bucket, and how each group moves them."""
        sketch = self.sketch
        sums = np.bincount(sketch.category, bucket_values * self._mass, len(self.total))
        mean = sums / self.total
        cell_values = bucket_values.take(sketch.bucket)
        cell_values *= sketch.mass
        group_sums = self._sum_by_group(cell_values)
        return mean, (group_sums - mean[:, None] * self._sizes) / self.total[:, None]

    def _share_up_to(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the share at or below each category's value, and how far each group moves it."""
        limit = values[self.sketch.category]
        low, high = self.sketch.low, self.sketch.high
        shares = (high <= limit).astype(float)
        straddles = np.flatnonzero((low <= limit) & (limit < high))
        shares[straddles] = (limit - low)[straddles] / (high - low)[straddles]
        return self.influence(shares)

    def excess(self, thresholds: Floats) -> Floats:
        """Return the mean of max(value − its category's threshold, 0) within each bucket."""
        threshold = np.nan_to_num(thresholds)[self.sketch.category]
        low = np.maximum(self.sketch.low, threshold)
        high = np.maximum(self.sketch.high, threshold)
        width = self.sketch.high - self.sketch.low
        share_above = np.divide(high - low, width, out=np.ones(len(width)), where=width > 0)
        return share_above * ((low + high) / 2 - threshold)

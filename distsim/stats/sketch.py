"""Counts of observations in logarithmic buckets, by group. They merge exactly, in any order.

A bucket holds the values that agree in their leading bits. As many bits count as leave at most
`BUCKETS` occupied, so the buckets depend on the values alone: few distinct values are kept as they
are, and 10⁶ ± 1 is resolved as finely as 0 ± 1.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, cast

import numpy as np

from distsim.util.arrays import Array, Floats, Integers, Mask

BUCKETS = 4096
WHOLE_BUCKETS = 16_384  # the limit if all the values are whole numbers
DECIMALS = 1e6  # a round value times this is a whole number,
NEARLY = 4e-16  # to within this relative error
_TELLING_VALUES = 20_000  # so many are quickly sorted
_MOST_SPARSE = 16  # the possible cells for each actual one, up to which counting beats sorting


def is_round(values: Floats) -> Mask:
    """Return which values have at most six decimals.

    Such values have buckets of their own, so that an atom stays apart from the values around it.
    """
    with np.errstate(all="ignore"):
        scaled = values * DECIMALS
        return np.abs(scaled - np.rint(scaled)) <= NEARLY * np.abs(scaled)


def count_not_round(low: Floats) -> int:
    """Return how many buckets come before those of round values, given the least value of each."""

    def holds_round_values(value: float) -> bool:
        scaled = value * DECIMALS
        return math.isfinite(scaled) and abs(scaled - round(scaled)) <= NEARLY * abs(scaled)

    return bisect.bisect_left(cast(Sequence[float], low.data), True, key=holds_round_values)


def _sort_keys(values: Floats) -> Array:
    """Return 64-bit integers in the order of the values, with the round ones after all others."""
    magnitude = np.abs(values).view(np.int64)
    signed = np.where(values < 0, -magnitude, magnitude)
    unsigned = (signed >> 1) + (1 << 62)  # in 63 bits, which frees the top one
    top_bit = is_round(values).astype(np.uint64) << np.uint64(63)
    return unsigned.view(np.uint64) | top_bit


def _narrowed(counts: Array) -> Array:
    """Return whole numbers, none of them negative, in the smallest type that holds them."""
    largest = int(counts.max(initial=0))
    return counts.astype(np.min_scalar_type(largest))


def _sum_by_cell(cells: Integers, counts: Array) -> tuple[Integers, Array]:
    """Return the distinct cell numbers in order, and the sum of the counts of each."""
    if cells.max() < _MOST_SPARSE * len(cells):
        sums = np.bincount(cells, counts)
        occupied = np.flatnonzero(sums > 0)
        return occupied, sums[occupied]
    order = np.argsort(cells, kind="stable")  # they are nearly in order
    cells = cells[order]
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    return cells[starts], np.add.reduceat(counts[order], starts, dtype=float)


def are_whole(low: Floats, high: Floats) -> bool:
    """Return whether every bucket begins and ends at a whole number."""
    return bool((low == np.rint(low)).all() and (high == np.rint(high)).all())


def most_buckets(low: Floats, high: Floats) -> int:
    """Return how many buckets there may be, of the values that these now hold."""
    return WHOLE_BUCKETS if are_whole(low, high) else BUCKETS


def _least_shift(low: Floats, high: Floats, differing_bits: Array) -> int:
    """Return how many trailing bits to ignore, so that few enough of these buckets are left.

    `differing_bits` is the XOR of each bucket's sort key with the next one's.
    """
    boundaries = len(differing_bits)
    if boundaries < BUCKETS:  # asked first, since `most_buckets` reads every bucket
        return 0
    most = most_buckets(low, high)
    if boundaries < most:
        return 0
    widest_to_close = np.partition(differing_bits, -most)[-most]
    return int(widest_to_close).bit_length()


def least_shift_of(values: Floats, keys_of: Callable[[Floats], Array] = _sort_keys) -> int:
    """Return how fine the buckets of these values can be at best, as the first of them show.

    `keys_of` may be a quicker way to their sort keys.
    """
    if len(values) <= BUCKETS:
        return 0
    first_values = values[:_TELLING_VALUES]
    keys = keys_of(first_values)
    keys.sort()
    return _least_shift(first_values, first_values, keys[1:] ^ keys[:-1])


class Counts(Protocol):
    """What can be asked of a sketch, or of whatever holds the same observations in another way."""

    @property
    def rows(self) -> int:
        """The number of rows that had an observation."""

    @property
    def low(self) -> Floats:
        """The least value in each bucket. The buckets of round values come after the others."""

    @property
    def high(self) -> Floats:
        """The greatest value in each bucket."""

    @property
    def weighted(self) -> bool:
        """Whether the observations have weights."""

    @property
    def whole(self) -> bool:
        """Whether every bucket begins and ends at a whole number."""

    def mass(self, used: Mask) -> Floats:
        """Return the count or weight in each bucket, of the groups that are `used`."""

    def sizes(self, group_count: int) -> Floats:
        """Return the count or weight of each group."""

    def by_class(self, classes: Integers, class_count: int, group_count: int) -> Floats:
        """Return the count or weight over (class, group), given the class of each bucket."""

    def sum_by_group(self, bucket_values: Floats, group_count: int) -> Floats:
        """Return each group's sum of a quantity that is given for each bucket.

        So that all forms give the same bits, a group's observations are first counted in each of
        the `runs_of` the quantity, and the runs are then added in their order.
        """


def runs_of(bucket_values: Floats) -> tuple[Integers, Floats]:
    """Return each bucket's run of equal values, and the value of each run."""
    starts = np.flatnonzero(bucket_values[1:] != bucket_values[:-1]) + 1
    edges = np.concatenate([[0], starts, [len(bucket_values)]])
    runs = np.repeat(np.arange(len(edges) - 1), edges[1:] - edges[:-1])
    return runs, bucket_values[edges[:-1]]


def _starts(keys: Array) -> Integers:
    """Return the positions at which the keys differ from those before, and the first."""
    return np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))


@dataclass(frozen=True)
class Sketch:
    """A sparse histogram. Each cell counts, or weighs, one group's observations in one bucket."""

    divisible: ClassVar[bool] = False  # it cannot be taken apart into its rows

    shift: int  # the number of trailing bits in which a bucket's values may differ
    rows: int  # the number of rows that had an observation
    # The least and the greatest value in each bucket.
    low: Floats
    high: Floats
    # The bucket, the group, and the count or weight of each cell.
    bucket: Array
    group: Array
    count: Array

    @classmethod
    def of(cls, values: Floats, groups: Array, weights: Floats | None, rows: int) -> Sketch:
        """Return the sketch of observations, each of which has a group and perhaps a weight."""
        count = np.ones(len(values), np.uint8) if weights is None else weights
        one_bucket_each = cls(
            shift=0,
            rows=rows,
            low=values,
            high=values,
            bucket=np.arange(len(values)),
            group=groups,
            count=count,
        )
        return one_bucket_each.gathered()

    @classmethod
    def joined(cls, parts: Sequence[Sketch]) -> Sketch:
        """Return the sketch of all the observations in these sketches."""
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.low) for part in parts)])
        buckets = [part.bucket + offset for part, offset in zip(parts, offsets, strict=False)]
        side_by_side = cls(
            low=np.concatenate([part.low for part in parts]),
            high=np.concatenate([part.high for part in parts]),
            bucket=np.concatenate(buckets),
            group=np.concatenate([part.group for part in parts]),
            count=np.concatenate([part.count for part in parts]),
            shift=max(part.shift for part in parts),
            rows=sum(part.rows for part in parts),
        )
        return side_by_side.gathered()

    @property
    def weighted(self) -> bool:
        """Whether the cells hold weights rather than counts."""
        return self.count.dtype.kind == "f"

    @property
    def whole(self) -> bool:
        """Whether every bucket begins and ends at a whole number."""
        return are_whole(self.low, self.high)

    @property
    def nbytes(self) -> int:
        """The memory that grows with the rows, of which a sketch has none."""
        return 0

    def fits(self, other: Sketch) -> bool:
        """Return whether the two may be joined ahead of their turn.

        Counts may. Weights are added in the order of the rows, so that their bits are fixed.
        """
        return not (self.weighted or other.weighted)

    def cut(self, start: int, stop: int, length: int) -> Sketch | None:
        """Return the part for the rows from `start` to `stop`, out of `length` rows.

        A sketch cannot be divided, so all of it goes with the last of its rows.
        """
        return self if start < stop == length else None

    def regrouped(self, groups: Integers) -> Sketch:
        """Return the sketch with a new group for each cell, less those whose group is negative."""
        kept = groups >= 0
        if kept.all():
            return replace(self, group=groups)
        kept_buckets, renumbered = np.unique(self.bucket[kept], return_inverse=True)
        return Sketch(
            shift=self.shift,
            rows=self.rows,
            low=self.low[kept_buckets],
            high=self.high[kept_buckets],
            bucket=renumbered,
            group=groups[kept],
            count=self.count[kept],
        )

    def gathered(self) -> Sketch:
        """Return it with its buckets in order and few enough, and one cell per bucket and group."""
        if len(self.low) == 0:
            return self
        keys = _sort_keys(self.low)
        order = np.argsort(keys)
        keys = keys[order]
        differing_bits = keys[1:] ^ keys[:-1]
        shift = max(self.shift, _least_shift(self.low, self.high, differing_bits))

        # Merge the buckets whose keys differ only in the ignored bits.
        opens_bucket = np.concatenate([[True], differing_bits >> np.uint64(shift) != 0])
        starts = np.flatnonzero(opens_bucket)
        new_bucket = np.empty(len(order), np.int64)
        new_bucket[order] = np.cumsum(opens_bucket) - 1
        low = np.minimum.reduceat(self.low[order], starts) + 0.0  # adding turns −0.0 into 0.0
        high = np.maximum.reduceat(self.high[order], starts) + 0.0

        # Merge the cells that now share both their group and their bucket.
        cells = self.group.astype(np.int64) * len(low) + new_bucket[self.bucket]
        cells, count = _sum_by_cell(cells, self.count)
        group, bucket = np.divmod(cells, len(low))
        if not self.weighted:
            count = _narrowed(count)
        return Sketch(shift, self.rows, low, high, _narrowed(bucket), _narrowed(group), count)

    # What `Counts` asks. It must have been gathered, so that its cells are in order.

    def mass(self, used: Mask) -> Floats:
        """Return the count or weight in each bucket, of the groups that are `used`."""
        counts = self.count if used.all() else self.count * used[self.group]
        return np.bincount(self.bucket, counts, len(self.low)).astype(float, copy=False)

    def sizes(self, group_count: int) -> Floats:
        """Return the count or weight of each group."""
        starts = _starts(self.group)
        sizes = np.zeros(group_count)
        sizes[self.group[starts]] = np.add.reduceat(self.count.astype(float), starts)
        return sizes

    def by_class(self, classes: Integers, class_count: int, group_count: int) -> Floats:
        """Return the count or weight over (class, group), given the class of each bucket."""
        cells = classes.take(self.bucket) * group_count + self.group
        counts = np.bincount(cells, self.count, class_count * group_count)
        return counts.astype(float, copy=False).reshape(class_count, group_count)

    def sum_by_group(self, bucket_values: Floats, group_count: int) -> Floats:
        """Return each group's sum of a quantity that is given for each bucket."""
        runs, run_values = runs_of(bucket_values)
        cell_runs = runs.take(self.bucket)
        starts = _starts(self.group.astype(np.int64) * len(run_values) + cell_runs)
        counts = np.add.reduceat(self.count.astype(float), starts)
        sums = np.bincount(self.group[starts], counts * run_values[cell_runs[starts]], group_count)
        return sums.astype(float, copy=False)

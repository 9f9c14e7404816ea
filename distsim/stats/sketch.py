"""Counts of observations in logarithmic buckets, by group. They merge exactly, in any order.

A bucket holds the values that agree in their leading bits. As many bits count as leave at most
`BUCKETS` occupied, so the buckets depend on the values alone: few distinct values are kept as they
are, and 10⁶ ± 1 is resolved as finely as 0 ± 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from distsim.util.arrays import Array, Floats, Integers, Mask

BUCKETS = 4096
WHOLE_BUCKETS = 16_384  # the limit if all the values are whole numbers
DECIMALS = 1e6  # a round value times this is a whole number,
NEARLY = 4e-16  # to within this relative error
_MOST_SPARSE = 16  # the possible cells for each actual one, up to which counting beats sorting


def is_round(values: Floats) -> Mask:
    """Return which values have at most six decimals.

    Such values have buckets of their own, so that an atom stays apart from the values around it.
    """
    with np.errstate(all="ignore"):
        scaled = values * DECIMALS
        return np.abs(scaled - np.rint(scaled)) <= NEARLY * np.abs(scaled)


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
        return bool((self.low == np.rint(self.low)).all() and (self.high % 1 == 0).all())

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

    def _shift_for(self, differing_bits: Array) -> int:
        """Return how many trailing bits to ignore, so that few enough buckets are left.

        `differing_bits` is the XOR of each bucket's sort key with the next one's.
        """
        boundaries = len(differing_bits)
        if boundaries < BUCKETS:  # asked first, since `whole` reads every bucket
            return self.shift
        most_buckets = WHOLE_BUCKETS if self.whole else BUCKETS
        if boundaries < most_buckets:
            return self.shift
        widest_to_close = np.partition(differing_bits, -most_buckets)[-most_buckets]
        return max(self.shift, int(widest_to_close).bit_length())

    def gathered(self) -> Sketch:
        """Return it with its buckets in order and few enough, and one cell per bucket and group."""
        if len(self.low) == 0:
            return self
        keys = _sort_keys(self.low)
        order = np.argsort(keys)
        keys = keys[order]
        differing_bits = keys[1:] ^ keys[:-1]
        shift = self._shift_for(differing_bits)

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

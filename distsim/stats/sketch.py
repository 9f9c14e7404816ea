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

from distsim.arrays import Array, Floats, Integers, Mask

BUCKETS, WHOLE_BUCKETS = 4096, 16_384  # the second, if all the values are whole numbers
DECIMALS, NEARLY = 1e6, 4e-16


def is_round(x: Floats) -> Mask:
    """With at most six decimals. Such values have buckets of their own, so an atom stays apart."""
    with np.errstate(all="ignore"):
        scaled = x * DECIMALS
        return np.abs(scaled - np.rint(scaled)) <= NEARLY * np.abs(scaled)


def _codes(x: Floats) -> Array:
    """Integers in the order of the values, the round ones after all others."""
    bits = np.abs(x).view(np.int64)
    ordered = (np.where(x < 0, -bits, bits) >> 1) + (1 << 62)
    return ordered.view(np.uint64) | is_round(x).astype(np.uint64) << np.uint64(63)


def _small(x: Array) -> Array:
    return x.astype(np.min_scalar_type(int(x.max(initial=0))))


@dataclass(frozen=True)
class Sketch:
    """Each cell counts, or weighs, one group's observations in one bucket."""

    divisible: ClassVar[bool] = False

    shift: int  # the trailing bits that do not count
    rows: int  # that had an observation
    low: Floats  # the least and the greatest value in each bucket
    high: Floats
    bucket: Array
    group: Array
    count: Array

    @classmethod
    def of(cls, values: Floats, groups: Array, weights: Floats | None, rows: int) -> Sketch:
        count = np.ones(len(values), np.uint8) if weights is None else weights
        return cls(0, rows, values, values, np.arange(len(values)), groups, count).gathered()

    @classmethod
    def joined(cls, parts: Sequence[Sketch]) -> Sketch:
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(each.low) for each in parts)])
        buckets = [each.bucket + start for each, start in zip(parts, starts, strict=False)]
        low, high, group, count = (
            np.concatenate([getattr(each, name) for each in parts])
            for name in ("low", "high", "group", "count")
        )
        shift, rows = max(each.shift for each in parts), sum(each.rows for each in parts)
        return cls(shift, rows, low, high, np.concatenate(buckets), group, count).gathered()

    @property
    def weighted(self) -> bool:
        return self.count.dtype.kind == "f"

    @property
    def whole(self) -> bool:
        return bool((self.low == np.rint(self.low)).all() and (self.high % 1 == 0).all())

    @property
    def nbytes(self) -> int:
        return 0  # it does not grow with the rows

    def fits(self, other: Sketch) -> bool:
        """Weights are added in the order of the rows, so that their bits are fixed."""
        return not (self.weighted or other.weighted)

    def cut(self, start: int, stop: int, length: int) -> Sketch | None:
        """It goes with the last of its rows."""
        return self if start < stop == length else None

    def regrouped(self, groups: Integers) -> Sketch:
        """With a new group for each cell. The cells whose group is negative are dropped."""
        if (kept := groups >= 0).all():
            return replace(self, group=groups)
        used, bucket = np.unique(self.bucket[kept], return_inverse=True)
        low, high = self.low[used], self.high[used]
        return Sketch(self.shift, self.rows, low, high, bucket, groups[kept], self.count[kept])

    def gathered(self) -> Sketch:
        """With its buckets in order and few enough, and one cell for each bucket and group."""
        if not len(self.low):
            return self
        codes = _codes(self.low)
        codes = codes[order := np.argsort(codes)]
        gaps, shift = codes[1:] ^ codes[:-1], self.shift
        if len(gaps) >= BUCKETS and len(gaps) >= (most := WHOLE_BUCKETS if self.whole else BUCKETS):
            shift = max(shift, int(np.partition(gaps, -most)[-most]).bit_length())
        first = np.concatenate([[True], gaps >> np.uint64(shift) != 0])
        starts, place = np.flatnonzero(first), np.empty(len(order), np.int64)
        place[order] = np.cumsum(first) - 1
        low = np.minimum.reduceat(self.low[order], starts) + 0.0
        high = np.maximum.reduceat(self.high[order], starts) + 0.0
        cells = self.group.astype(np.int64) * len(low) + place[self.bucket]
        if cells.max() < 16 * len(cells):
            count = np.bincount(cells, self.count)
            count = count[cells := np.flatnonzero(count > 0)]
        else:
            cells = cells[order := np.argsort(cells, kind="stable")]  # they are nearly in order
            starts = np.flatnonzero(np.diff(cells, prepend=-1))
            cells, count = cells[starts], np.add.reduceat(self.count[order], starts, dtype=float)
        group, bucket = map(_small, np.divmod(cells, len(low)))
        count = count if self.weighted else _small(count)
        return Sketch(shift, self.rows, low, high, bucket, group, count)

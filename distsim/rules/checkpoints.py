"""The counts of rows at which a rule looks. They are fixed in advance, so blocks cannot matter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distsim.arrays import Integers


@dataclass(frozen=True)
class Checkpoints:
    counts: Integers
    segment: int = 8192  # the most rows that wait to be merged

    @classmethod
    def growing(cls, floor: int, budget: int, more: Iterable[int] = ()) -> Checkpoints:
        """The floor, steps of 5%, and the budget."""
        counts = [floor]
        while counts[-1] < budget:
            counts.append(counts[-1] + max(4, counts[-1] // 20))
        ends = [budget, *(n for n in more if floor < n < budget)]
        return cls(np.union1d(np.array(counts[:-1], dtype=np.int64), ends))

    @property
    def first(self) -> int:
        return int(self.counts[0])

    @property
    def last(self) -> int:
        return int(self.counts[-1])

    def next_from(self, n: float) -> int:
        """The first at or after `n`, or the last of all."""
        return int(self.counts[self.counts.searchsorted(min(n, self.last))])

    def segments(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """The ends of the whole segments of rows in (start, stop], and which are checkpoints."""
        first, last = self.counts.searchsorted([start, stop], side="right")
        counts = self.counts[first:last]
        if start // self.segment == stop // self.segment:
            return counts, np.arange(len(counts))
        regular = np.arange((start // self.segment + 1) * self.segment, stop + 1, self.segment)
        ends = np.union1d(counts, regular)
        return ends, ends.searchsorted(counts)

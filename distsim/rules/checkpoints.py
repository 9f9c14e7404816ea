"""The counts of rows at which a rule looks. They are fixed in advance, so blocks cannot matter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distsim.util.arrays import Floats, Integers

_LEAST_STEP = 4
_STEPS_PER_COUNT = 20  # a step is a twentieth of the count so far


@dataclass(frozen=True)
class Checkpoints:
    """The rising counts of rows at which a rule looks at a point.

    Rows are merged in segments, which end at each checkpoint and at each multiple of `segment`.
    """

    counts: Integers
    segment: int = 8192  # the most rows that wait to be merged

    @classmethod
    def growing(cls, floor: int, budget: int, more: Iterable[int] = ()) -> Checkpoints:
        """Return the floor, steps of 5% and the budget, and any of `more` that lie between."""
        counts = [floor]
        while counts[-1] < budget:
            step = max(_LEAST_STEP, counts[-1] // _STEPS_PER_COUNT)
            counts.append(counts[-1] + step)
        below_budget = np.array(counts[:-1], dtype=np.int64)
        extra = [count for count in more if floor < count < budget]
        return cls(np.union1d(below_budget, [budget, *extra]))

    @property
    def first(self) -> int:
        return int(self.counts[0])

    @property
    def last(self) -> int:
        return int(self.counts[-1])

    def next_from(self, n: float) -> int:
        """Return the first checkpoint at or after `n`, or the last of all."""
        index = self.counts.searchsorted(min(n, self.last))
        return int(self.counts[index])

    def next_from_each(self, counts: Floats) -> Integers:
        """Do `next_from` for each of these counts."""
        return self.counts[self.counts.searchsorted(np.minimum(counts, self.last))]

    def segments(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """Return the ends of segments in (start, stop], and the indices of the checkpoints."""
        first, last = self.counts.searchsorted([start, stop], side="right")
        counts = self.counts[first:last]
        if start // self.segment == stop // self.segment:
            return counts, np.arange(len(counts))
        first_multiple = (start // self.segment + 1) * self.segment
        multiples = np.arange(first_multiple, stop + 1, self.segment)
        ends = np.union1d(counts, multiples)
        return ends, ends.searchsorted(counts)

"""The running counts of a sweep point's observations, as their parts come in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from distsim.stats.sketch import Counts, Sketch
from distsim.util.arrays import Floats, Integers

# Joining sketches is costly, so they wait until they are so many, or have so many more cells than
# the one that has been joined already.
_MOST_WAITING_SKETCHES = 500
_MOST_WAITING_CELLS = 100_000


class RowValues(NamedTuple):
    """The observations of consecutive rows, end to end."""

    values: Floats
    edges: Integers  # where each row's values start, and last the end of them all
    groups: Integers  # of each row


@dataclass(frozen=True)
class Unsorted:
    """Observations that take the place of their sketch, for rows that are used where they arise.

    Making a sketch for each look, only to join it to the others, would cost more than the rows.
    """

    divisible: ClassVar[bool] = False

    batches: Sequence[RowValues]  # at least one, and none is empty
    new_tally: Callable[[Unsorted], Tally]  # makes the kind of tally that is quick with them
    rows: int = 0  # the number of rows that had an observation

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return sum(batch.values.nbytes for batch in self.batches)

    def fits(self, other: object) -> bool:
        """Return False, since it is never joined ahead of its turn."""
        return False

    def cut(self, start: int, stop: int, length: int) -> Unsorted | None:
        """Return the part for some of its `length` rows. As of a sketch, the last row has all."""
        return self if start < stop == length else None

    @classmethod
    def joined(cls, parts: Sequence[Unsorted]) -> Unsorted:
        """Return the observations of all the parts as one."""
        batches = [batch for part in parts for batch in part.batches]
        return cls(batches, parts[0].new_tally, sum(part.rows for part in parts))

    def sketch(self) -> Sketch:
        """Return the sketch whose place it takes."""
        return self.new_tally(self).sketch()


class Tally:
    """Holds the sketches of a term under one policy, and joins them when that is due."""

    def __init__(self, first: Sketch) -> None:
        self._parts = [first]

    @staticmethod
    def of(part: Sketch | Unsorted) -> Tally:
        """Return the tally of a first part, which must hold an observation."""
        if isinstance(part, Unsorted):
            return part.new_tally(part)
        return Tally(part.gathered())

    def plus(self, part: Sketch | Unsorted) -> Tally:
        """Add a part, and return the tally that now has everything, which is usually this one."""
        parts = self._parts
        parts.append(part.sketch() if isinstance(part, Unsorted) else part)
        waiting_cells = sum(len(waiting.count) for waiting in parts[1:])
        too_large = waiting_cells > _MOST_WAITING_CELLS + len(parts[0].count)
        if too_large or len(parts) > _MOST_WAITING_SKETCHES:
            self.sketch()
        return self

    def regroup(self, new_numbers: Integers) -> None:
        """Give each group its new number. Only the groups of a long run change."""
        self._parts = [part.regrouped(new_numbers[part.group]).gathered() for part in self._parts]

    def sketch(self) -> Sketch:
        """Return the sketch of all the observations so far."""
        self._parts = [Sketch.joined(self._parts)]
        return self._parts[0]

    def counts(self) -> Counts:
        """Return the counts of all the observations so far, which hold until more are added."""
        return self.sketch()

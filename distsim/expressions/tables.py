"""What rows carry whole: kept tables, and curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distsim.marks import HIDDEN
from distsim.util.arrays import Array, Floats, Integers

KEPT = HIDDEN + "table "  # starts the name of a kept table among the rows' bulk
_TEXT_OVERHEAD = 8  # a string takes about so many times the memory of the pointer to it


@dataclass(frozen=True)
class Table:
    """The lines of consecutive rows, end to end. A column that is of objects holds text or None."""

    divisible: ClassVar[bool] = True

    counts: Integers  # the lines of each row
    columns: Mapping[str, Array]
    times: Floats | None = None  # of a curve: those of its longest row
    zone: str | None = None  # of a curve whose times are dates, as its `Clock` has it

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        total = 0
        for column in self.columns.values():
            total += column.nbytes * _TEXT_OVERHEAD if column.dtype == object else column.nbytes
        return total

    @property
    def form(self) -> list[tuple[str, object]]:
        """The name and dtype of each column."""
        return [(name, column.dtype) for name, column in self.columns.items()]

    def fits(self, other: Table) -> bool:
        """Return whether the two can be joined."""
        is_alike = self.form == other.form and self.zone == other.zone
        return is_alike and times_agree(self.times, other.times)

    @classmethod
    def joined(cls, parts: Sequence[Table]) -> Table:
        """Return one table with the rows of all the parts, which fit each other."""
        counts = np.concatenate([part.counts for part in parts])
        columns = {}
        for name in parts[0].columns:
            columns[name] = np.concatenate([part.columns[name] for part in parts])
        all_times = [part.times for part in parts if part.times is not None]
        return cls(counts, columns, max(all_times, key=len, default=None), parts[0].zone)

    def cut(self, start: int, stop: int, length: int) -> Table:
        """Return the rows `start:stop`. Only other kinds of bulk need to be told their `length`."""
        counts = self.counts[start:stop]
        first_line = int(self.counts[:start].sum())
        lines = slice(first_line, first_line + counts.sum())
        columns = {name: column[lines] for name, column in self.columns.items()}
        times = None if self.times is None else self.times[: counts.max(initial=0)]
        return Table(counts, columns, times, self.zone)


def times_agree(times: Floats | None, other: Floats | None) -> bool:
    """Return whether one curve's times are the start of the other's, or neither has any."""
    if times is None or other is None:
        return times is other
    return np.array_equal(times[: len(other)], other[: len(times)])


Piece = tuple[int, int, Table]  # a scenario, a first row, and the lines of the rows from there


def within(pieces: Sequence[Piece], start: int, stop: int) -> list[Piece]:
    """Return the parts of the pieces that lie within the rows `start:stop`."""
    parts = []
    for scenario, first_row, table in pieces:
        first = max(start, first_row)
        last = min(stop, first_row + len(table.counts))
        if first < last:
            parts.append((scenario, first, table.cut(first - first_row, last - first_row, 0)))
    return parts

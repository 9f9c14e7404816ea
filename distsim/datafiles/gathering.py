"""Gathers a sheet's cells column by column, as numbers, as times or as labels."""

from __future__ import annotations

from array import array
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from distsim.datafiles.names import Labels, tidy
from distsim.datafiles.numbers import Cell, Column, mostly_numbers
from distsim.datafiles.quick import LABEL, WHOLE, PlainRows, plain_rows
from distsim.datafiles.reading import Chunk, Sheet
from distsim.datafiles.stamps import DATE_ORDERS, TimeColumn, is_missing_time, usual_kind
from distsim.errors import InputError
from distsim.util.arrays import Array

_CELLS_THAT_SHOW_A_TIME = 200


@dataclass(frozen=True)
class Wanted:
    """The columns to read from a file, as its header spells them. One may be wanted in two ways."""

    numbers: Collection[str] = ()  # which must hold numbers or times
    tried: Collection[str] = ()  # which are as `numbers`, unless they prove to be dates or text
    by: Collection[str] = ()  # labels that group the rows, so that no cell may be empty
    words: Collection[str] = ()  # other labels
    keys: Collection[str] = ()  # which may tell the run or the time, whatever they hold
    witnesses: Collection[str] = ()  # which are read only for the decimal mark that they show
    takes_text: bool = False  # whether one of the `numbers` that proves to be text becomes labels
    date_order: str | None = None  # one of `DATE_ORDERS`, unless the file is to show it
    lines: bool = False  # whether the line of each row is wanted too


class LabelColumn:
    """Gathers a column of labels as codes, which number them in the order of their appearance."""

    def __init__(self) -> None:
        self._code_of_label: dict[str, int] = {}
        self._chunks: list[Array] = [np.empty(0, np.int16)]

    def _encode(self, cells: list[str]) -> Array:
        """Return the code of each cell. Cells that look alike share one."""
        known = self._code_of_label
        code_of_cell = {}
        for cell in dict.fromkeys(cells):
            code_of_cell[cell] = known.setdefault(tidy(cell), len(known))
        dtype = np.int16 if len(known) < 2**15 else np.int32
        return np.array(list(map(code_of_cell.get, cells)), dtype)

    def add_cells(self, cells: list[str]) -> None:
        self._chunks.append(self._encode(cells))

    def add_labels(self, labels: Labels) -> None:
        """Add rows that the quick reader has encoded in its own order."""
        self._chunks.append(self._encode(labels.distinct).take(labels.codes))

    def gathered(self) -> Labels:
        return Labels(list(self._code_of_label), np.concatenate(self._chunks))


class Gatherer:
    """Gathers the wanted columns, from a sheet's chunks and as its `QuickReader`.

    Any column but one of labels begins as numbers. If its first values prove to be times or text,
    it moves to `times`, to `labels` or to `left_out`.
    """

    def __init__(self, sheet: Sheet, wanted: Wanted) -> None:
        self._sheet = sheet
        self._wanted = wanted
        self.row_count = 0
        self.lines = array("q")
        self.labels = {name: LabelColumn() for name in [*wanted.by, *wanted.words]}
        others = [*wanted.numbers, *wanted.tried, *wanted.keys, *wanted.witnesses]
        others += sheet.asides.run_columns  # for `parsed` to look at
        self.numeric = {name: Column(sheet.marks) for name in others if name not in self.labels}
        self.times: dict[str, TimeColumn] = {}
        self.left_out: dict[str, Cell] = {}  # the tried columns of text, each with a cell of it
        self.unreadable: dict[str, InputError] = {}  # why, for those that were not insisted on
        self._with_numbers: set[str] = set()  # the numeric columns that have had a value

    def parsed(self, text: str) -> PlainRows | None:
        """Parse lines quickly, if every column is known to hold labels or numbers with no unit."""
        formats = {}
        for name, column in self.numeric.items():
            if column.unit != "" or name not in self._with_numbers:
                return None
            marks = list(column.values)
            # While both marks fit, only whole numbers are sure to mean the same under each.
            formats[name] = WHOLE if len(marks) > 1 else marks[0]
        formats |= dict.fromkeys(self.labels, LABEL)
        run_columns = self._sheet.asides.run_columns
        if not formats or self.times:
            return None
        formats = dict.fromkeys(run_columns, LABEL) | formats
        rows = plain_rows(text, self._sheet.layout.delimiter, self._sheet.names, formats)
        if rows is None or self._may_have_asides(rows):
            return None
        return rows

    def _may_have_asides(self, rows: PlainRows) -> bool:
        asides = self._sheet.asides
        for name in rows.numbers.keys() & asides.run_columns:
            if np.isnan(rows.numbers[name]).any():
                return True
        return any(asides.may_be_among(name, cells.distinct) for name, cells in rows.labels.items())

    def take(self, rows: PlainRows) -> int:
        """Add the rows that `parsed` gave, and return how many they are."""
        for name, column in self.numeric.items():
            as_bytes = rows.numbers[name].astype(float, copy=False).view(np.uint8)
            for values in column.values.values():
                values.frombytes(as_bytes.data)
        for name, label_column in self.labels.items():
            label_column.add_labels(rows.labels[name])
        self.row_count += rows.count
        if self.lines:  # plain rows take one line each, straight after those read with care
            next_line = self.lines[-1] + 1
            self.lines.extend(range(next_line, next_line + rows.count))
        return rows.count

    def add(self, chunk: Chunk) -> None:
        """Add a chunk's cells to the columns that are wanted."""
        if not chunk.lines:
            return
        for name, cells in zip(self._sheet.names, chunk.columns, strict=True):
            if name in self.labels:
                self._add_labels(name, cells, chunk.lines)
            elif name in self.times:
                self._add_times(name, cells, chunk.lines)
            elif name in self.numeric:
                self._add_numbers(name, cells, chunk.lines)
        self.row_count += len(chunk.lines)
        if self._wanted.lines:
            self.lines.extend(chunk.lines)

    def give_up(self, name: str, error: InputError) -> None:
        """Raise the error if the column is one to analyse, and otherwise keep it for later."""
        if name in self._wanted.numbers or name in self._wanted.tried:
            raise error
        self.unreadable[name] = error

    def give_up_times(self, name: str, cell: Cell, complaint: str) -> None:
        """Refuse a cell among times that are insisted on. Other such columns are left out."""
        self.unreadable[name] = self._sheet.problem(name, cell, complaint)
        if name in self._wanted.numbers:
            raise self.unreadable[name]
        if name in self._wanted.tried:
            self.left_out.setdefault(name, cell)

    def _add_labels(self, name: str, cells: list[str], lines: list[int]) -> None:
        if name in self._wanted.by and "" in cells:
            empty = Cell(lines[cells.index("")], "")
            raise self._sheet.problem(name, empty, "is empty, so the row is in no group.")
        self.labels[name].add_cells(cells)

    def _add_times(self, name: str, cells: list[str], lines: list[int]) -> None:
        column = self.times[name]
        column.add(cells, lines)
        if not column.values:  # no order of day and month fits
            del self.times[name]
            self.give_up_times(name, column.misfit, column.complaint)

    def _add_numbers(self, name: str, cells: list[str], lines: list[int]) -> None:
        """Add cells to a numeric column. If they are no numbers, refuse them or move the column."""
        column = self.numeric[name]
        column.add(cells, lines)
        filled = (cell for cell in cells if not is_missing_time(cell))
        if column.values:  # some decimal mark still fits
            if any(filled):
                self._with_numbers.add(name)
            return
        del self.numeric[name]
        error = self._sheet.problem(name, column.misfit, column.complaint)
        if name in self._with_numbers:
            self.give_up(name, error)
        elif self._begin_times(name, cells, lines):
            return
        elif mostly_numbers(cells) or not self._may_be_text(name):
            self.give_up(name, error)
        else:
            self._begin_text(name, cells, column.misfit)

    def _may_be_text(self, name: str) -> bool:
        if name in self._wanted.numbers:
            return self._wanted.takes_text
        return len(self._sheet.names) > 1

    def _begin_times(self, name: str, cells: list[str], lines: list[int]) -> bool:
        """Read a column as times from now on, if that is what its first values are."""
        filled = [cell for cell in cells if not is_missing_time(cell)]
        kind = usual_kind(filled[:_CELLS_THAT_SHOW_A_TIME])
        if kind is None:
            return False
        wanted = self._wanted
        is_read = name in wanted.numbers or name in wanted.keys
        if name in wanted.tried and kind.has_date:
            self.left_out[name] = Cell(lines[cells.index(filled[0])], filled[0])
        elif name in wanted.tried:
            is_read = True
        if is_read:
            orders = [wanted.date_order] if wanted.date_order else DATE_ORDERS
            self.times[name] = TimeColumn(kind, orders)
            self.times[name].add([""] * self.row_count, [0] * self.row_count)
            self._add_times(name, cells, lines)
        return True

    def _begin_text(self, name: str, cells: list[str], example: Cell) -> None:
        """Read a column whose first values are text as labels, or else leave it out."""
        if name in self._wanted.tried:
            self.left_out[name] = example
        if name in self._wanted.keys or name in self._wanted.numbers:
            self.labels[name] = LabelColumn()
            self.labels[name].add_cells([""] * self.row_count + cells)

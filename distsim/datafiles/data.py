"""A data file's columns of numbers and of labels. Nothing is dropped in silence."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from distsim.datafiles.names import Labels, matching, tidy
from distsim.datafiles.numbers import Cell, Column, is_missing
from distsim.datafiles.quick import LABEL, WHOLE, PlainRows, plain_rows
from distsim.datafiles.reading import Sheet, mostly_numbers
from distsim.datafiles.text import open_text
from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Array, Floats
from distsim.util.checks import brief


@dataclass(frozen=True)
class Data:
    """The columns that were read from a file, and notes on whatever was left out."""

    numbers: dict[str, Floats]
    labels: dict[str, Labels]
    notes: list[str]
    named: bool  # whether the user chose the columns


class _LabelColumn:
    """Gathers a column of labels as codes, which number them in the order of their appearance."""

    def __init__(self) -> None:
        self._code_of_label: dict[str, int] = {}
        self._chunks: list[Array] = []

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


class _ColumnGatherer:
    """Gathers a sheet's columns, from its chunks and as its `QuickReader`.

    The `named` columns must be numbers. If none is named, all are tried, and some may prove to be
    text. Those in `by` and `words` are labels, and those in `by` may have no empty cell.
    """

    def __init__(
        self, sheet: Sheet, named: Collection[str], by: Collection[str], words: Collection[str]
    ) -> None:
        self.sheet = sheet
        self.labels = {name: _LabelColumn() for name in [*by, *words]}
        wanted = named or sheet.names
        self.numeric = {name: Column(sheet.marks) for name in wanted if name not in self.labels}
        self._grouping = by
        self._left_out: dict[str, Cell] = {}  # the columns of text, each with a cell that shows it
        self._surely_numeric = set(sheet.names if len(sheet.names) == 1 else named)

    def parsed(self, text: str) -> PlainRows | None:
        """Parse lines quickly, if every numeric column is known to hold numbers without a unit."""
        formats = {}
        for name, column in self.numeric.items():
            if column.unit != "" or name not in self._surely_numeric:
                return None
            marks = list(column.values)
            # While both marks fit, only whole numbers are sure to mean the same under each.
            formats[name] = WHOLE if len(marks) > 1 else marks[0]
        formats |= dict.fromkeys(self.labels, LABEL)
        if not formats:
            return None
        return plain_rows(text, self.sheet.layout.delimiter, self.sheet.names, formats)

    def take(self, rows: PlainRows) -> int:
        """Add the rows that `parsed` gave, and return how many they are."""
        for name, column in self.numeric.items():
            as_bytes = rows.numbers[name].astype(float, copy=False).view(np.uint8)
            for values in column.values.values():
                values.frombytes(as_bytes.data)
        for name, label_column in self.labels.items():
            label_column.add_labels(rows.labels[name])
        return rows.count

    def add(self, name: str, cells: list[str], lines: list[int]) -> None:
        """Add cells, which stand on these lines, to the column `name` if it is wanted."""
        if name in self.labels:
            if name in self._grouping and "" in cells:
                empty = Cell(lines[cells.index("")], "")
                raise self.sheet.problem(name, empty, "is empty, so the row is in no group.")
            self.labels[name].add_cells(cells)
        elif name in self.numeric:
            self._add_numbers(name, cells, lines)

    def _add_numbers(self, name: str, cells: list[str], lines: list[int]) -> None:
        """Add cells to a numeric column. If they are no numbers, refuse them or leave it out."""
        column = self.numeric[name]
        column.add(cells, lines)
        if column.values:  # some decimal mark still fits
            if not all(map(is_missing, cells)):
                self._surely_numeric.add(name)
        elif name in self._surely_numeric or mostly_numbers(cells):
            raise self.sheet.problem(name, column.misfit, column.complaint)
        else:
            self._left_out[name] = column.misfit
            del self.numeric[name]

    def notes(self, empty_cells: Mapping[str, int]) -> Iterator[str]:
        """Yield a sentence on each kind of thing that was passed over, and on the units."""
        yield from self.sheet.layout.notes
        left_out = [
            f"{brief(name)} (line {cell.line:,} has {brief(cell.text)})"
            for name, cell in self._left_out.items()
        ]
        if left_out:
            yield f"Left out, as text: {', '.join(left_out)}."
        units = [
            f"{brief(name)} in {column.unit}"
            for name, column in self.numeric.items()
            if column.unit
        ]
        if units:
            yield f"Units: {', '.join(units)}."
        empty = [f"{count:,} in {brief(name)}" for name, count in empty_cells.items() if count]
        if empty:
            yield f"Empty cells, left out: {', '.join(empty)}."
        if self.sheet.blank_rows:
            yield f"Blank rows among the data, passed over: {self.sheet.blank_rows:,}."
        if self.sheet.comment_lines:
            yield f"Comment lines among the data, passed over: {self.sheet.comment_lines:,}."


def _as_in_header(names: Collection[str], header: list[str]) -> list[str]:
    """Return the columns that the user named, once each and as the header spells them."""
    spelt = [checks.choice("column", matching(name, header) or name, header) for name in names]
    return list(dict.fromkeys(spelt))


def read_data(
    path: str,
    columns: Collection[str],
    by: Collection[str],
    words: Collection[str] = (),
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> Data:
    """Read the numeric `columns` (all, if none is named), and the labels in `by` and in `words`.

    The columns in `by` group the rows. The keyword arguments are those of `Sheet`.
    """
    with open_text(path) as file:
        sheet = Sheet(file, delimiter, decimal, header)
        columns = _as_in_header(columns, sheet.names)
        by = _as_in_header(by, sheet.names)
        gatherer = _ColumnGatherer(sheet, columns, by, words)
        for chunk in sheet.chunks(quick=gatherer):
            for name, cells in zip(sheet.names, chunk.columns, strict=True):
                gatherer.add(name, cells, chunk.lines)

    resolved = sheet.resolve(gatherer.numeric, "Say which it is: --decimal . or --decimal ,")
    numbers = {}
    empty_cells = {}
    for name, values in resolved.items():
        empty_cells[name] = int(np.count_nonzero(np.isnan(values)))
        if empty_cells[name] < len(values):
            numbers[name] = values
    notes = list(gatherer.notes(empty_cells))
    if not numbers:
        raise InputError(f"it has no column of numbers. {' '.join(notes)}".strip())
    labels = {name: column.gathered() for name, column in gatherer.labels.items()}
    return Data(numbers, labels, notes, named=bool(columns))


def column_names(
    path: str,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> list[str]:
    """Return the names of a file's columns. The keyword arguments are those of `Sheet`."""
    with open_text(path) as file:
        return Sheet(file, delimiter, decimal, header).names

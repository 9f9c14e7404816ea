"""Reads a table a chunk of rows at a time."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple, Protocol, TextIO

import numpy as np

from distsim.datafiles.asides import TOTALS, Asides
from distsim.datafiles.delimiters import cells_of, split
from distsim.datafiles.layout import FileLayout, is_comment, layout_of
from distsim.datafiles.names import tidy
from distsim.datafiles.numbers import MARKS, Cell, Column
from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Floats

if TYPE_CHECKING:
    from distsim.datafiles.quick import PlainRows

_TOTAL = re.compile(f"(?i)({TOTALS}):?")
_SUMMARY_ROWS = 4  # the last rows, among which a total is sought
_HEAD_LINES = 500  # from which the layout is found
_CHUNK_CELLS = 20_000
_FEWEST_CHUNK_ROWS = 200
_STRETCH_CHARS = 1 << 21  # offered to the quick reader at a time
_TAIL_CHARS = 1 << 15  # at the end of the file, which are always read with care
_STRETCHES_AT_ONCE = 3
_PADDING = " \t\xa0\x1a"  # the last of these ends a DOS file


class QuickReader(Protocol):
    """Takes over long stretches of plain rows from a `Sheet`."""

    def parsed(self, text: str) -> PlainRows | None:
        """Parse whole lines, in any thread. Return None if they are less plain than the earlier."""

    def take(self, rows: PlainRows) -> int:
        """Add what was parsed. Return how many lines it has."""


class Chunk(NamedTuple):
    """Some consecutive rows of a table."""

    lines: list[int]  # the number of each row's line in the file
    columns: list[list[str]]  # the cells of each column


class _Offer(NamedTuple):
    """A stretch of text that a thread is parsing."""

    text: str
    parsed: Future[PlainRows | None]


class Sheet:
    """A file's rows under its header.

    The `delimiter`, the `decimal` mark and the `header`'s line are found unless they are given.
    A `labelled` table must have a header, and may be all text. Each of its rows is taken as it is,
    whereas any other table's `asides` are left out.
    """

    def __init__(
        self,
        file: TextIO,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: int | None = None,
        *,
        labelled: bool = False,
    ) -> None:
        head = list(itertools.islice(file, _HEAD_LINES))
        if any("\0" in line for line in head):
            raise InputError("it is not a text file. Save it as CSV.")
        self.layout: FileLayout = layout_of(head, delimiter, decimal, header, labelled=labelled)
        self.names = self.layout.names
        self.marks = decimal or MARKS  # the decimal marks that are possible
        self.blank_rows = 0
        self.comment_lines = 0
        self._file = file
        self._read_ahead = deque(head[self.layout.start :])  # lines to come before the file's next
        self._uncounted_lines = self.layout.start  # those that the CSV reader has not seen
        self._labelled = labelled
        self.asides = Asides(self.names, self.layout.header, self._first_columns())

    def _first_columns(self) -> list[list[str]]:
        """Return each column's cells in the lines that were read ahead."""
        width = len(self.names)
        rows = [cells_of(line, self.layout.delimiter) for line in self._read_ahead]
        padded = [row + [""] * width for row in rows if any(row) and not is_comment(row, width)]
        return [[row[column] for row in padded] for column in range(width)]

    def _lines(self) -> Iterator[str]:
        """Yield the lines that are left: those that were read ahead, and then the file's."""
        while True:
            line = self._read_ahead.popleft() if self._read_ahead else self._file.readline()
            if not line:
                return
            yield line

    def _mended(self, row: list[str], line: int) -> list[str] | None:
        """Return an irregular row at the table's width, or None if it is blank or a comment."""
        width = len(self.names)
        row = [cell.strip(_PADDING) for cell in row]
        if not any(row):
            self.blank_rows += 1
            return None
        # "% late" may be a label, but not among numbers.
        is_marked = row[0].startswith("%") and self.asides.begins_with_numbers
        if is_marked or is_comment(row, width):
            self.comment_lines += 1
            return None
        too_long = any(row[width:])
        # Between spaces, there is no telling which of the cells is missing.
        too_short = len(row) < width and self.layout.delimiter == " "
        if too_long or too_short:
            raise InputError(
                f"line {line:,} has {len(row)} cells, and the table has {width} columns."
            )
        padded = row + [""] * width
        return padded[:width]

    def _skim(self, text: str, quick: QuickReader) -> None:
        """Offer `text` and the rest of the file to `quick` in stretches, until it declines one.

        What it has not taken is left to be read with care, as the last rows always are.
        """
        offers: deque[_Offer] = deque()
        most_offers = 1  # until one has been taken
        with ThreadPoolExecutor(_STRETCHES_AT_ONCE) as threads:
            while True:
                end = _end_of_stretch(text)
                if end > 0 and len(offers) < most_offers:
                    stretch = text[:end]
                    offers.append(_Offer(stretch, threads.submit(quick.parsed, stretch)))
                    text = text[end:] + self._file.read(_STRETCH_CHARS)
                    continue
                rows = offers[0].parsed.result() if offers else None
                if rows is None:
                    break
                self._uncounted_lines += quick.take(rows)
                offers.popleft()
                most_offers = _STRETCHES_AT_ONCE
        declined = "".join(offer.text for offer in offers)
        rest_of_line = self._file.readline()
        self._read_ahead.extend(io.StringIO(declined + text + rest_of_line))

    def chunks(self, quick: QuickReader | None = None) -> Iterator[Chunk]:
        """Yield the table's rows in chunks, except for those that `quick` takes in between."""
        reader = split(self._lines(), self.layout.delimiter)
        width = len(self.names)
        chunk_rows = max(_CHUNK_CELLS // width, _FEWEST_CHUNK_ROWS)
        lines: list[int] = []
        cells: list[str] = []  # row after row
        try:
            for row in reader:
                line = self._uncounted_lines + reader.line_num
                # This runs for every row, so a regular one costs no call.
                if len(row) == width and row[0].strip(_PADDING) and row[0][0] not in "#%":
                    cells += row
                else:
                    mended = self._mended(row, line)
                    if mended is None:
                        continue
                    cells += mended
                lines.append(line)
                # A chunk's worth is held back, so that the last rows come together.
                if len(lines) < 2 * chunk_rows:
                    continue
                yield self._chunk(lines[:chunk_rows], cells[: chunk_rows * width])
                lines = lines[chunk_rows:]
                cells = cells[chunk_rows * width :]
                if quick is not None and not self._read_ahead:
                    text = self._file.read(_STRETCH_CHARS)
                    if _is_worth_skimming(text):
                        yield self._chunk(lines, cells)  # these come before what `quick` takes
                        lines = []
                        cells = []
                    self._skim(text, quick)
        except csv.Error as error:
            line = self._uncounted_lines + reader.line_num
            raise InputError(f"line {line:,}: {error}.") from None
        if lines:
            yield self._chunk(lines, cells, is_last=True)

    def cells(self, enough: float = math.inf) -> tuple[list[int], dict[str, list[str]]]:
        """Return the line of each row, and each column's tidy cells. Stop after `enough` rows."""
        lines: list[int] = []
        table: dict[str, list[str]] = {name: [] for name in self.names}
        for chunk in self.chunks():
            lines += chunk.lines
            for cells, new_cells in zip(table.values(), chunk.columns, strict=True):
                cells.extend(cell if cell.isascii() else tidy(cell) for cell in new_cells)
            if len(lines) >= enough:
                break
        return lines, table

    def _chunk(self, lines: list[int], cells: list[str], *, is_last: bool = False) -> Chunk:
        """Return the chunk of the cells, which are given row after row, without its asides."""
        width = len(self.names)
        columns = [list(map(str.strip, cells[first::width])) for first in range(width)]
        if self._labelled:
            if is_last:
                self._refuse_totals(lines, columns[0])
            return Chunk(lines, columns)
        asides = self.asides.among(columns, lines, is_last=is_last)
        if not asides:
            return Chunk(lines, columns)
        kept = [row for row in range(len(lines)) if row not in asides]
        return Chunk(
            [lines[row] for row in kept], [[cells[row] for row in kept] for cells in columns]
        )

    def _refuse_totals(self, lines: list[int], labels: list[str]) -> None:
        """Raise an error if one of the last rows is alone in having a label such as "Total"."""
        last_rows = slice(-_SUMMARY_ROWS, None)
        for line, label in zip(lines[last_rows], labels[last_rows], strict=True):
            if _TOTAL.fullmatch(label) and labels.count(label) == 1:
                complaint = "marks a summary of the other rows. Delete that row."
                raise self.problem(self.names[0], Cell(line, label), complaint)

    def problem(self, name: str, cell: Cell, complaint: str) -> InputError:
        """Return an error that locates a cell of the column `name`, and ends with the complaint."""
        column = f"column {self.names.index(name) + 1} ({checks.brief(name)})"
        return InputError(f"line {cell.line:,}, {column}: {checks.brief(cell.text)} {complaint}")

    def resolve(self, columns: Mapping[str, Column], remedy: str) -> dict[str, Floats]:
        """Return each column's values, with the decimal mark that it or the other columns show."""
        marks = shown_marks(columns.values())
        return {name: self.values_of(name, columns[name], marks, remedy) for name in columns}

    def values_of(self, name: str, column: Column, shown: set[str], remedy: str) -> Floats:
        """Empty a column, and return its values with its own decimal mark or else the one `shown`.

        If the mark cannot be told, the error suggests the `remedy`.
        """
        marks = set(column.values)
        if column.doubt and len(marks) == 2:
            if shown:
                marks = shown
            elif "." in column.doubt.text and self.layout.delimiter != ";":
                marks = {"."}
            if len(marks) == 2:
                complaint = f"is ambiguous: is that a decimal mark? {remedy}"
                raise self.problem(name, column.doubt, complaint)
        mark = max(marks)  # if both are left, they give the same values
        values = np.asarray(column.values[mark])
        column.values.clear()
        return values


def shown_marks(columns: Iterable[Column]) -> set[str]:
    """Return each decimal mark that is the only one to fit some column."""
    marks: set[str] = set()
    for column in columns:
        if len(column.values) == 1:
            marks.update(column.values)
    return marks


def _is_worth_skimming(text: str) -> bool:
    return len(text) > 2 * _TAIL_CHARS


def _end_of_stretch(text: str) -> int:
    """Return the length of the whole lines that the quick reader may be offered, which may be 0."""
    if not _is_worth_skimming(text):
        return 0
    return text.rfind("\n", 0, -_TAIL_CHARS) + 1

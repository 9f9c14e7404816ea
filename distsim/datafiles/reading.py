"""Reads a table a chunk of rows at a time."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple, Protocol, TextIO

import numpy as np

from distsim.datafiles.layout import FileLayout, is_comment, layout_of, split
from distsim.datafiles.numbers import MARKS, Cell, Column, is_amount, is_missing
from distsim.errors import InputError
from distsim.util import checks
from distsim.util.arrays import Floats

if TYPE_CHECKING:
    from distsim.datafiles.quick import PlainRows

_TOTALS = "(grand )?totals?|sum|summe|gesamt"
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
    A `labelled` table must have a header, and may be all text.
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
        summaries = _TOTALS if labelled else f"{_TOTALS}|mean|average"
        self._summary_label = re.compile(f"(?i)({summaries}):?")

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
        if is_comment(row, width):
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
                if len(row) == width and row[0].strip(_PADDING) and row[0][0] != "#":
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
            last_chunk = self._chunk(lines, cells)
            self._refuse_summary_rows(last_chunk)
            yield last_chunk

    def _chunk(self, lines: list[int], cells: list[str]) -> Chunk:
        """Return the chunk of the cells, which are given row after row."""
        width = len(self.names)
        columns = [list(map(str.strip, cells[first::width])) for first in range(width)]
        return Chunk(lines, columns)

    def _refuse_summary_rows(self, last_chunk: Chunk) -> None:
        """Raise an error if one of the last rows is alone in having a label such as "Total"."""
        labels = last_chunk.columns[0]
        last_rows = slice(-_SUMMARY_ROWS, None)
        for line, label in zip(last_chunk.lines[last_rows], labels[last_rows], strict=True):
            if self._summary_label.fullmatch(label) and labels.count(label) == 1:
                complaint = "marks a summary of the other rows. Delete that row."
                raise self.problem(self.names[0], Cell(line, label), complaint)

    def problem(self, name: str, cell: Cell, complaint: str) -> InputError:
        """Return an error that locates a cell of the column `name`, and ends with the complaint."""
        column = f"column {self.names.index(name) + 1} ({checks.brief(name)})"
        return InputError(f"line {cell.line:,}, {column}: {checks.brief(cell.text)} {complaint}")

    def resolve(self, columns: Mapping[str, Column], remedy: str) -> dict[str, Floats]:
        """Return each column's values, with the decimal mark that it or the other columns show.

        The columns are emptied. If the mark cannot be told, the error suggests the `remedy`.
        """
        proven_marks: set[str] = set()
        for column in columns.values():
            if len(column.values) == 1:
                proven_marks.update(column.values)
        values = {}
        for name, column in columns.items():
            marks = set(column.values)
            if column.doubt and len(marks) == 2:
                if proven_marks:
                    marks = proven_marks
                elif "." in column.doubt.text and self.layout.delimiter != ";":
                    marks = {"."}
                if len(marks) == 2:
                    complaint = f"is ambiguous: is that a decimal mark? {remedy}"
                    raise self.problem(name, column.doubt, complaint)
            mark = max(marks)  # if both are left, they give the same values
            values[name] = np.asarray(column.values[mark])
            column.values.clear()
        return values


def _is_worth_skimming(text: str) -> bool:
    return len(text) > 2 * _TAIL_CHARS


def _end_of_stretch(text: str) -> int:
    """Return the length of the whole lines that the quick reader may be offered, which may be 0."""
    if not _is_worth_skimming(text):
        return 0
    return text.rfind("\n", 0, -_TAIL_CHARS) + 1


def mostly_numbers(cells: Sequence[str]) -> bool:
    """Return whether at least half of the cells that are not missing are numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    amounts = [cell for cell in filled if is_amount(cell)]
    return 2 * len(amounts) >= len(filled)

"""Reads a table a chunk of rows at a time."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TextIO

import numpy as np

from distsim import checks
from distsim.errors import InputError
from distsim.tables.layout import Layout, is_comment, layout_of, split
from distsim.tables.numbers import MARKS, Column, is_amount, is_missing

_TOTAL = "(?i)((grand )?totals?|sum|summe|gesamt{}):?"
_HEAD, _CHUNK = 500, 20_000  # lines, and cells
_STRETCH, _TAIL = 1 << 21, 1 << 15  # characters
_AT_ONCE = 3  # stretches


class Skimmer(Protocol):
    def parsed(self, text: str) -> Any:
        """In any thread: whole lines, or None if they are not as plain as those so far."""

    def take(self, found: Any) -> int:
        """Add what was parsed. Return how many lines it has."""


class Sheet:
    """A file's rows under its header."""

    def __init__(
        self,
        file: TextIO,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: int | None = None,
        *,
        labelled: bool = False,
    ) -> None:
        head = list(itertools.islice(file, _HEAD))
        if any("\0" in line for line in head):
            raise InputError("it is not a text file. Save it as CSV.")
        self.layout: Layout = layout_of(head, delimiter, decimal, header, labelled=labelled)
        self.names, self.marks = self.layout.names, decimal or MARKS
        self._file, self._ahead = file, deque(head[self.layout.start :])
        self._before = self.layout.start  # the lines that the row reader does not count
        self.blank = self.comments = 0
        self._total = re.compile(_TOTAL.format("" if labelled else "|mean|average"))

    def _mended(self, row: list[str], line: int) -> list[str] | None:
        """A row that is not plainly one of the table, as one if it is."""
        width, row = len(self.names), [cell.strip(" \t\xa0\x1a") for cell in row]
        if not any(row):
            self.blank += 1
        elif is_comment(row, width):
            self.comments += 1
        elif any(row[width:]) or (len(row) < width and self.layout.delimiter == " "):
            raise InputError(
                f"line {line:,} has {len(row)} cells, and the table has {width} columns."
            )
        else:
            return (row + [""] * width)[:width]
        return None

    def _lines(self) -> Iterator[str]:
        while line := self._ahead.popleft() if self._ahead else self._file.readline():
            yield line

    def _skim(self, text: str, quick: Skimmer) -> None:
        """Offer long stretches until one is declined. The last rows are always read with care."""
        offered, most = deque[tuple[str, Future[Any]]](), 1
        with ThreadPoolExecutor(_AT_ONCE) as threads:
            while True:
                end = len(text) > 2 * _TAIL and text.rfind("\n", 0, -_TAIL) + 1
                if end and len(offered) < most:
                    offered.append((own := text[:end], threads.submit(quick.parsed, own)))
                    text = text[end:] + self._file.read(_STRETCH)
                elif offered and (found := offered[0][1].result()):
                    self._before, most = self._before + quick.take(found), _AT_ONCE
                    offered.popleft()
                else:
                    break
        text = "".join(own for own, _ in offered) + text
        self._ahead.extend(io.StringIO(text + self._file.readline()))

    def chunks(self, quick: Skimmer | None = None) -> Iterator[tuple[list[int], list[list[str]]]]:
        """The line of each row, and the cells by column, but for those that `quick` has taken."""
        reader: Any = split(self._lines(), self.layout.delimiter)
        width, size = len(self.names), max(_CHUNK // len(self.names), 200)
        lines, cells = [], []
        try:
            for row in reader:
                line = self._before + reader.line_num
                odd = len(row) != width or not row[0].strip("\x1a \t\xa0") or row[0][0] == "#"
                if odd and (row := self._mended(row, line)) is None:
                    continue
                lines.append(line)
                cells += row
                if len(lines) == 2 * size:  # half is held back, so that the last rows come together
                    yield lines[:size], self._columns(cells[: size * width])
                    lines, cells = lines[size:], cells[size * width :]
                    if quick and not self._ahead:
                        if len(text := self._file.read(_STRETCH)) > 2 * _TAIL:
                            yield lines, self._columns(cells)
                            lines, cells = [], []
                        self._skim(text, quick)
        except csv.Error as error:
            raise InputError(f"line {self._before + reader.line_num:,}: {error}.") from None
        if lines:
            labels = (columns := self._columns(cells))[0]
            for line, label in zip(lines[-4:], labels[-4:], strict=True):
                if self._total.fullmatch(label) and labels.count(label) == 1:
                    what = "marks a summary of the other rows. Delete that row."
                    raise self.problem(self.names[0], (line, label), what)
            yield lines, columns

    def _columns(self, cells: list[str]) -> list[list[str]]:
        width = len(self.names)
        return [[*map(str.strip, cells[i::width])] for i in range(width)]

    def problem(self, name: str, place: tuple[int, str], what: str) -> InputError:
        column = f"column {self.names.index(name) + 1} ({checks.brief(name)})"
        return InputError(f"line {place[0]:,}, {column}: {checks.brief(place[1])} {what}")

    def resolve(self, columns: Mapping[str, Column], remedy: str) -> dict[str, Any]:
        """Each column's values, with the mark that it or the rest of the file calls for."""
        shown = {mark for each in columns.values() if len(each.values) == 1 for mark in each.values}
        values = {}
        for name, column in columns.items():
            marks = set(column.values)
            if column.doubt and len(marks) == 2:
                points = "." in column.doubt[1] and self.layout.delimiter != ";"
                if len(marks := shown or ({"."} if points else marks)) == 2:
                    what = f"is ambiguous: is that a decimal mark? {remedy}"
                    raise self.problem(name, column.doubt, what)
            values[name] = np.asarray(column.values[max(marks)])
            column.values.clear()
        return values


def mostly_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_amount, filled)) >= len(filled)

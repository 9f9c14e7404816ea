"""Finds the rows of a table that are no data: summaries of other rows, and the header again."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

from distsim.datafiles import roles
from distsim.datafiles.numbers import is_missing, is_number, mostly_numbers

Columns = Sequence[Sequence[str]]  # the cells of some consecutive rows, column by column

TOTALS = "(grand )?totals?|sum|summe|gesamt"
_SURE_SUMMARIES = (
    rf"{TOTALS}|subtotal|summary|overall|(grand |overall |sample )?(mean|average)|avg\.?|"
    r"mittelwert|moyenne|"
    r"(std?|standard)\.?[ _]?(dev(iation)?|err(or)?)\.?|std\.?|stdev(\.?[sp])?|variance|"
    r"(\d\d ?% )?(half[ _-]?width|confidence( interval)?)|((low|high|lower|upper) |[+-])?"
    r"\d\d ?% (ci|range|lower|upper)|ci ?\d\d ?%?"
)
# These may also be the names of policies or of people.
_POSSIBLE_SUMMARIES = r"(min|max)(imum|\.)?|median|count|n|all|sd|sem?|var|ci|range|lower|upper"
_AFTER_A_LABEL = r"(:.*| (of|over) .*| \(.*\))?"
_is_sure_summary = re.compile(f"(?i)({_SURE_SUMMARIES}){_AFTER_A_LABEL}").fullmatch
# For speed, this first dismisses a number.
_SUMMARY = re.compile(
    f"(?im)^(?![0-9.]++$)({_SURE_SUMMARIES}|{_POSSIBLE_SUMMARIES}){_AFTER_A_LABEL}$"
)
_BLANKS = frozenset(["", "-", "NA", "N/A", "n/a", "NaN", "nan", "None", "null", "NULL"])
_is_fraction = re.compile(r"-?\d+[.,]0*[1-9]\d*").fullmatch
_MOST_CLOSING_ROWS = 20
_MOST_LISTED = 6  # lines in a note


def _is_numeric(cells: Sequence[str]) -> bool:
    """Return whether the cells are mostly numbers, apart from the labels of summaries."""
    others = [cell for cell in cells if not is_missing(cell) and not _SUMMARY.fullmatch(cell)]
    return bool(others) and mostly_numbers(others)


def _labels_every_row(cells: Sequence[str]) -> bool:
    """Return whether a column's empty cells are exceptions.

    They are not if it gives a value only where that changes, as merged cells do. Nor does a column
    of fractions label anything.
    """
    filled = [cell for cell in cells if cell not in _BLANKS]
    if not filled or cells[0] in _BLANKS or any(map(_is_fraction, filled)):
        return False
    neighbours = itertools.pairwise(cell in _BLANKS for cell in cells)
    gaps = sum(1 for is_blank, is_next_blank in neighbours if is_next_blank and not is_blank)
    return 2 * gaps <= len(filled)


def _is_skipped_number(cells: Sequence[str], row: int) -> bool:
    """Return whether an empty cell stands where its neighbours leave room, as between 2 and 4."""
    if not 0 < row < len(cells) - 1:
        return False
    before = cells[row - 1]
    after = cells[row + 1]
    return before.isdecimal() and after.isdecimal() and float(after) == float(before) + 2


def _listed(lines: Sequence[int]) -> str:
    shown = ", ".join(map(str, lines[:_MOST_LISTED]))
    more = len(lines) - _MOST_LISTED
    return f"line {shown} and {more:,} more" if more > 0 else f"line {shown}"


class Asides:
    """Picks such rows out of a table's chunks, and remembers their lines for the notes.

    The table's `first_rows` show what each column usually holds.
    """

    def __init__(self, names: Sequence[str], header: Sequence[str], first_rows: Columns) -> None:
        self._names = names
        self._header = header
        self.begins_with_numbers = _is_numeric(first_rows[0])  # whether its first column does
        self._identifiers = []  # the columns that have a value for every row of data
        self._runs = []  # those of them that tell the replications apart
        for index, name in enumerate(names):
            identifies = roles.names_a_counter(name) or roles.names_an_identifier(name)
            if identifies and _labels_every_row(first_rows[index]):
                self._identifiers.append(index)
                if roles.names_runs(name) or roles.names_seeds(name):
                    self._runs.append(index)
        self._summary_lines: list[int] = []
        self._runless_lines: dict[str, list[int]] = {}  # by the column in which they are empty
        self._header_lines: list[int] = []

    @property
    def run_columns(self) -> list[str]:
        """The columns in which an empty cell marks a summary, wherever in the file it is."""
        return [self._names[index] for index in self._runs]

    def may_be_among(self, name: str, cells: Sequence[str]) -> bool:
        """Return whether any of these cells of one column could mark a row that is no data."""
        index = self._names.index(name)
        if index == 0 and self._header and self._header[0] in cells:
            return True
        if index == 0 and self.begins_with_numbers and any(cell[:1] == "%" for cell in cells):
            return True  # a comment
        if index in self._runs and not _BLANKS.isdisjoint(cells):
            return True
        return self._holds_no_labels(index) and _SUMMARY.search("\n".join(cells)) is not None

    def _holds_no_labels(self, index: int) -> bool:
        """Return whether a word such as "max" in this column can only head a summary."""
        return index in self._runs or (index == 0 and self.begins_with_numbers)

    def among(self, columns: Columns, lines: Sequence[int], *, is_last: bool) -> set[int]:
        """Return the indices of the rows that are no data. The chunk may be the file's last."""
        headers = set(self._repeated_headers(columns))
        summaries = set(self._labelled_summaries(columns)) - headers
        if is_last:
            summaries.update(self._closing_summaries(columns))
        self._header_lines += [lines[row] for row in sorted(headers)]
        self._summary_lines += [lines[row] for row in sorted(summaries)]
        found = headers | summaries
        for index in self._runs:
            cells = columns[index]
            if _BLANKS.isdisjoint(cells):
                continue
            for row, cell in enumerate(cells):
                if cell in _BLANKS and row not in found and not _is_skipped_number(cells, row):
                    self._runless_lines.setdefault(self._names[index], []).append(lines[row])
                    found.add(row)
        return found

    def _repeated_headers(self, columns: Columns) -> Iterator[int]:
        """Yield the rows that repeat the header, as where files were joined."""
        if not self._header or self._header[0] not in columns[0]:
            return
        for row in range(len(columns[0])):
            if all(cells[row] == name for cells, name in zip(columns, self._header, strict=False)):
                yield row

    def _labelled_summaries(self, columns: Columns) -> Iterator[int]:
        """Yield the rows that have a word such as "Mean" in place of a number or a run."""
        for index, cells in enumerate(columns):
            if self._holds_no_labels(index) and _SUMMARY.search("\n".join(cells)):
                yield from (row for row, cell in enumerate(cells) if _SUMMARY.fullmatch(cell))

    def _closing_summaries(self, columns: Columns) -> list[int]:
        """Return the last rows of a file, if they are labelled as summaries or identify nothing."""
        rows = []
        is_sure = False
        for row in reversed(range(len(columns[0]))[-_MOST_CLOSING_ROWS:]):
            label = self._summary_label(columns, row)
            if label:
                rows.append(row)
                is_sure = is_sure or _is_sure_summary(label) is not None
            elif any(columns[index][row] in _BLANKS for index in self._runs):
                continue  # it gets a note of its own
            elif any(self._is_first_gap(columns[index], row) for index in self._identifiers):
                rows.append(row)
                is_sure = True
            else:
                return rows if is_sure else []
        return []  # a table of nothing but statistics summarises no rows of its own

    @staticmethod
    def _is_first_gap(cells: Sequence[str], row: int) -> bool:
        """Return whether a cell is empty, in a column that is full down to its last value."""
        return not cells[row] and not any(cells[cells.index("") :])

    def _summary_label(self, columns: Columns, row: int) -> str:
        """Return the word such as "Total" that precedes a row's numbers and no other's, or ""."""
        for cells in columns:
            cell = cells[row]
            if is_number(cell):
                break
            if _SUMMARY.fullmatch(cell) and cells.count(cell) == 1:
                return cell
        return ""

    def notes(self) -> Iterator[str]:
        """Yield a sentence on each kind of row that was left out."""
        if self._summary_lines:
            yield f"Left out, as a summary of other rows: {_listed(self._summary_lines)}."
        for name, lines in self._runless_lines.items():
            yield f'Left out, as a summary of other rows, with no "{name}": {_listed(lines)}.'
        if self._header_lines:
            yield f"Passed over, as the header again: {_listed(self._header_lines)}."

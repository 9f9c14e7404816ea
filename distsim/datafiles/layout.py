"""Finds a table's header and the names of its columns from its first lines.

Lines are numbered from 1 here, as in messages.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from distsim.datafiles import roles
from distsim.datafiles.delimiters import (
    cells_of,
    guess_delimiter,
    has_unit,
    refuse_quoted_rows,
    usual_width,
)
from distsim.datafiles.names import tidy
from distsim.datafiles.numbers import is_amount, is_missing, is_number
from distsim.datafiles.stamps import time_kind
from distsim.errors import InputError
from distsim.util.checks import brief

_CODE_FENCE = "```"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\n')  # a first line that spreadsheets understand
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?]|#*$)")
_UNIT = re.compile(r"[\[(].*[\])]|[-%$€]|ms|sec(onds)?|min(utes)?|hours|days")
_NETLOGO_HEADER = re.compile(r'"?\[run number\]"?[,;\t]"?(?P<first_run>\d)?')


@dataclass(frozen=True)
class FileLayout:
    """How a table is written in its file, with notes on the lines that were passed over."""

    delimiter: str
    names: list[str]
    start: int  # the number of lines before the data
    notes: list[str]
    header: list[str]  # its cells as they are written, if there is one
    namesakes: dict[
        str, list[str]
    ]  # for a name that the header repeats, what its columns are called


def is_comment(cells: list[str], width: int) -> bool:
    """Return whether a line of a table with `width` columns is a comment or a code fence.

    A comment starts with #, unless that is a cell such as #N/A, or a label such as #1.
    """
    if not cells:
        return False
    first = cells[0]
    if not first.startswith("#"):
        return first.startswith(_CODE_FENCE)
    if len(cells) != width:
        return True
    if _SPREADSHEET_ERROR.match(first):
        return width == 1 and first == "#"
    is_label = width > 1 and first[1] not in " #"
    return not is_label


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


class _TypicalRow:
    """What the rows of data look like, judging by the later half of a table's first rows."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        later_rows = rows[len(rows) // 2 :]
        self._width = width
        self._filled = max(map(_count_filled, later_rows))
        # A header may be "15 min" or a date, so such a cell is data only above others like it.
        self._columns_with_units: set[int] = set()
        self._columns_with_times: set[int] = set()
        self._columns_with_words: set[int] = set()
        for cells in later_rows:
            for column, cell in enumerate(cells):
                if is_number(cell) or is_missing(cell):
                    continue
                if has_unit(cell):
                    self._columns_with_units.add(column)
                elif column in self._columns_with_times or time_kind(cell):
                    self._columns_with_times.add(column)
                elif any(map(is_number, cells)):
                    self._columns_with_words.add(column)

    def _is_value(self, column: int, cell: str) -> bool:
        """Return whether a cell is a number, or an amount or a time like others in its column."""
        if column in self._columns_with_times and time_kind(cell):
            return True
        is_numeric = is_amount if column in self._columns_with_units else is_number
        return bool(is_numeric(cell))

    def _word_columns(self, cells: list[str]) -> set[int]:
        """Return the columns in which a line has words."""
        filled = [(column, cell) for column, cell in enumerate(cells) if not is_missing(cell)]
        return {column for column, cell in filled if not self._is_value(column, cell)}

    def is_as_full(self, cells: list[str]) -> bool:
        """Return whether a line fills about as many cells as the data do, unlike a title."""
        fewest_filled = max(self._filled - 1, min(self._filled, 2))
        return _count_filled(cells) >= fewest_filled and len(cells) >= self._filled

    def spans_the_table(self, cells: list[str]) -> bool:
        """Return whether a line has several words, which reach across most of the columns."""
        columns = self._word_columns(cells)
        return len(columns) > 1 and 2 * max(columns) >= self._width

    def is_data(self, cells: list[str]) -> bool:
        """Return whether a line has no words, or has numbers too and the shape of the data."""
        if cells[0].startswith("%") and 0 not in self._columns_with_words:  # a comment
            return False
        numbers = sum(self._is_value(column, cell) for column, cell in enumerate(cells))
        words = len(self._word_columns(cells))
        if words == 0:
            return True
        if numbers == 0 or len(cells) != self._width:
            return False
        return numbers > words or self.is_as_full(cells)

    def may_be_a_setting(self, cells: list[str]) -> bool:
        """Return whether a line with numbers is unlike the data: shorter, or with other words."""
        return not self.is_as_full(cells) or bool(
            self._word_columns(cells) - self._columns_with_words
        )

    def names_every_column(self, cells: list[str]) -> bool:
        """Return whether a line has a different word for each column of the data."""
        words = {cells[column] for column in self._word_columns(cells)}
        return len(words) >= max(self._filled, 2)


def _first_line_of_data(rows: Mapping[int, list[str]], typical: _TypicalRow) -> int | None:
    """Return the first line with numbers, passing over settings that stand above a header."""
    first_line = None
    for line, cells in rows.items():
        if typical.is_data(cells):
            first_line = first_line or line
            if not typical.may_be_a_setting(cells):
                break
        elif typical.names_every_column(cells):
            first_line = None
    return first_line


def _find_header(
    rows: Mapping[int, list[str]], width: int, line_count: int, labelled: bool
) -> tuple[int, int]:
    """Return the header's line, or 0 if there is none, and the number of lines before the data.

    `rows` holds the cells by line number, without blank lines and comments.
    """
    typical = _TypicalRow(list(rows.values()), width)
    first_line = _first_line_of_data(rows, typical)
    before_data = first_line - 1 if first_line else line_count
    above = [line for line in rows if line <= before_data and not typical.is_data(rows[line])]
    candidates = [line for line in above if typical.is_as_full(rows[line])]
    if not candidates:  # a header may leave many of its names blank
        candidates = [line for line in above[-1:] if typical.spans_the_table(rows[line])]
    if not candidates:
        return 0, before_data

    # Rows of text look like headers, so in a table of text the first candidate is the header.
    may_be_text = first_line is None or (labelled and width > 1)
    is_text = may_be_text and not typical.is_data(rows[max(rows)])
    line = candidates[0] if is_text else candidates[-1]
    follows_a_candidate = candidates[-2:] == [line - 1, line]
    if width > 1 and follows_a_candidate and any(map(_UNIT.fullmatch, rows[line])):
        return line - 1, line  # this line gives the units, under the names
    return line, line


def _netlogo_header(filled_lines: Mapping[int, str]) -> int | None:
    """Return the line of BehaviorSpace's header, whose settings above may look just like data."""
    for line, text in filled_lines.items():
        match = _NETLOGO_HEADER.match(text)
        if match and match["first_run"]:
            raise InputError(
                "it is BehaviorSpace's spreadsheet output, in which the runs stand side by side. "
                "Run the experiment with table output."
            )
        if match:
            return line
    return None


def _names_in_comment(
    filled_lines: Mapping[int, str], start: int, delimiter: str, width: int
) -> list[str]:
    """Return the names in the last comment before the data, as `numpy.savetxt` writes them."""
    comments = [text for line, text in filled_lines.items() if line <= start and text[0] == "#"]
    if not comments:
        return []
    names = cells_of(comments[-1].lstrip("# "), delimiter)
    return names if len(names) == width and width > 1 else []


def _without_comment_mark(names: list[str], width: int) -> list[str]:
    """Return the names without a % that marks the line as a comment. "% late" is a name."""
    if not names or not names[0].startswith("%"):
        return names
    first = names[0].lstrip("% ")
    if not first and len(names) > width:
        return names[1:]
    heads_a_log = roles.names_a_clock(first) or roles.names_a_moment(first)
    if heads_a_log or roles.names_a_counter(first):
        return [first, *names[1:]]
    return names


def _without_padding(names: list[str], data_rows: list[list[str]]) -> list[str]:
    """Return the names without blanks that only space them out, and have no cells below."""
    filled_names = [name for name in names if name]
    if not data_rows or names[: len(filled_names)] == filled_names:
        return names
    fits = not any(any(cells[len(filled_names) :]) for cells in data_rows)
    last_name = max(column for column, name in enumerate(names) if name)
    return filled_names if fits and max(map(len, data_rows)) <= last_name else names


def _completed_names(names: list[str], width: int) -> tuple[list[str], dict[str, list[str]]]:
    """Return the names tidied, with the column's number in each that is missing or repeated.

    Also return the new names of the columns that had each repeated one.
    """
    tidied = [tidy(name) for name in names] or [""] * width
    counts = Counter(tidied)
    completed = []
    namesakes: dict[str, list[str]] = {}
    for number, name in enumerate(tidied, start=1):
        if not name:
            completed.append(f"column {number}")
        elif counts[name] > 1:
            completed.append(f"{name} (column {number})")
            namesakes.setdefault(name, []).append(completed[-1])
        else:
            completed.append(name)
    for name, count in Counter(completed).items():
        if count > 1:
            raise InputError(f"it has two columns called {brief(name)}.")
    return ["value"] if completed == ["column 1"] else completed, namesakes


def _table_lines(filled_lines: Mapping[int, str], header: int | None) -> list[str]:
    """Return the lines that show the table's shape: from the header on, and surely no comments."""
    first_line = header or 0
    table_lines = [
        text
        for line, text in filled_lines.items()
        if line >= first_line and not text.lstrip(' "').startswith(("#", _CODE_FENCE))
    ]
    if not table_lines:
        raise InputError("it holds no data.")
    return table_lines


def layout_of(
    lines: list[str],
    delimiter: str | None,
    decimal: str | None,
    header: int | None,
    *,
    labelled: bool = False,
) -> FileLayout:
    """Return the layout of the table that begins with these lines. What is None is guessed.

    `header` is the header's line, or 0 for none. A `labelled` table has one, and may be all text.
    """
    if header and header > len(lines):
        raise InputError(
            f"line {header} cannot be the header: it must be among the first {len(lines)}."
        )
    filled_lines = {
        line: text for line, text in enumerate(lines, start=1) if text.strip(" \t\n;,\xa0")
    }
    declaration = _DECLARED_DELIMITER.fullmatch(filled_lines.get(1, ""))
    if declaration:
        del filled_lines[1]
    if header is None:
        header = _netlogo_header(filled_lines)
    table_lines = _table_lines(filled_lines, header)
    if not decimal:
        refuse_quoted_rows(table_lines)
    if not delimiter:
        delimiter = declaration[1] if declaration else guess_delimiter(table_lines, decimal)
    width = usual_width(table_lines, delimiter)

    rows = {}
    for line, text in filled_lines.items():
        cells = cells_of(text, delimiter)
        if not is_comment(cells, width):
            rows[line] = cells
    if header is None:
        header, start = _find_header(rows, width, len(lines), labelled)
    else:
        start = header
    header_cells = cells_of(lines[header - 1], delimiter) if header else []
    data_rows = [cells for line, cells in rows.items() if line > start]
    names = _without_comment_mark(header_cells, width)
    if delimiter == "\t":
        names = _without_padding(names, data_rows)
    if not names:
        names = _names_in_comment(filled_lines, start, delimiter, width)
    if labelled and not names:
        raise InputError("it needs a header line with the parameters' names.")

    notes = []
    titles = [str(line) for line in rows if line <= start and line != header]
    if titles:
        notes.append(f"Passed over, as a title, settings or units: line {', '.join(titles)}.")
    if not names and width > 1:
        notes.append("There is no header, so the columns are numbered.")
    names, namesakes = _completed_names(names, width)
    if labelled and namesakes:
        raise InputError(f"line {header} has two columns called {brief(next(iter(namesakes)))}.")
    return FileLayout(delimiter, names, start, notes, header_cells, namesakes)

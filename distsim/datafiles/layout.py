"""Finds a table's delimiter and its header from its first lines.

Lines are numbered from 1 here, as in messages.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from distsim.datafiles.names import tidy
from distsim.datafiles.numbers import is_amount, is_missing, is_number
from distsim.errors import InputError
from distsim.util.checks import brief

if TYPE_CHECKING:
    from _csv import Reader

NO_DELIMITER = "\x1f"  # for a file with one column: no text holds this character
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
_LAST_LINES = 5  # which are taken to be typical of the data
_CODE_FENCE = "```"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\n')  # a first line that spreadsheets understand
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?]|#*$)")
_UNIT = re.compile(r"[\[(].*[\])]|[-%$€]|ms|sec(onds)?|min(utes)?|hours|days")
_COMMA_NUMBER = re.compile(r"[+\-−]?\d+(\.\d{3})*(,(?P<decimals>\d+)([eE][+-]?\d+)?)?")


@dataclass(frozen=True)
class FileLayout:
    """How a table is written in its file, with notes on the lines that were passed over."""

    delimiter: str
    names: list[str]
    start: int  # the number of lines before the data
    notes: list[str]


def split(lines: Iterable[str], delimiter: str) -> Reader:
    """Return a CSV reader, which yields the cells of each row."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without the spaces around them."""
    try:
        cells = next(split([line.strip(" \n")], delimiter), [])
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}.") from None
    return [cell.strip() for cell in cells]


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


def _usual_width(lines: list[str], delimiter: str) -> int:
    """Return the commonest number of cells in a line. In a tie, later lines win."""
    widths = Counter(len(cells_of(line, delimiter)) for line in reversed(lines))
    width, _ = widths.most_common(1)[0]
    return width


def _splits_most(lines: list[str], delimiter: str) -> bool:
    """Return whether the delimiter divides more than half of the lines into several cells."""
    divided = [line for line in lines if len(cells_of(line, delimiter)) > 1]
    return 2 * len(divided) > len(lines)


def _holds_a_number(line: str) -> bool:
    return any(map(is_number, re.split(r'[\s;,|"]+', line)))


def _has_unit(cell: str) -> bool:
    return is_amount(cell) and not is_number(cell)


def _is_one_column_with_unit(lines: list[str]) -> bool:
    """Return whether each line is one amount, such as $1,200, whose comma divides no cells."""
    if "," in lines[0] and not is_amount(lines[0].strip()):
        return False
    last_lines = lines[1:][-_LAST_LINES:]
    return bool(last_lines) and all(_has_unit(line.strip()) for line in last_lines)


def _delimiter_of_comma_numbers(
    lines: list[str], numbers: list[re.Match[str]], decimal: str | None
) -> str:
    """Decide whether lines such as 1,5 are one column with decimal commas, or two of integers.

    `numbers` are the matches of `_COMMA_NUMBER` among the lines.
    """
    if decimal:
        return NO_DELIMITER
    first_number = numbers[0].string
    stripped = [line.strip() for line in lines]
    lines_above = lines[: stripped.index(first_number)]
    if lines_above:
        header = cells_of(lines_above[-1], ",")
        return "," if len(header) == 2 else NO_DELIMITER
    for number in numbers:
        decimals = number["decimals"]
        # A second column would not be absent, nor have a leading zero.
        if not decimals or re.match(r"0\d", decimals):
            return NO_DELIMITER
    raise InputError(
        f"{brief(first_number)} may be one number or two columns. "
        "Add a header line, or give --decimal , or --delimiter ,"
    )


def _guess_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter of these lines. Commas and spaces come last: numbers hold them too."""
    numeric_lines = [line for line in lines if _holds_a_number(line)]
    body = numeric_lines if 2 * len(numeric_lines) >= len(lines) else lines
    for delimiter in "\t;|":
        if _splits_most(body, delimiter):
            return delimiter
    if _is_one_column_with_unit(lines):
        return NO_DELIMITER

    matches = [_COMMA_NUMBER.fullmatch(line.strip()) for line in lines]
    numbers = [match for match in matches if match]
    some_have_commas = any(number["decimals"] for number in numbers)
    if 2 * len(numbers) > len(body) and some_have_commas and decimal != ".":
        return _delimiter_of_comma_numbers(lines, numbers, decimal)
    if _splits_most(body, ",") and decimal != ",":
        return ","

    if _splits_most(body, " ") and _usual_width(body, " ") > 1:
        # Spaces may only group the digits of one number, as in 1 234.5.
        single_numbers = all(is_number(line.strip()) for line in body[-_LAST_LINES:])
        if not single_numbers:
            return " "
    return NO_DELIMITER


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


class _TypicalRow:
    """What the rows of data look like, judging by the later half of a table's first rows."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        later_rows = rows[len(rows) // 2 :]
        self._width = width
        self._filled = max(map(_count_filled, later_rows))
        # A header may be "15 min", so such a cell is data only above others like it.
        self._columns_with_units: set[int] = set()
        for cells in later_rows:
            for column, cell in enumerate(cells):
                if _has_unit(cell):
                    self._columns_with_units.add(column)

    def is_as_full(self, cells: list[str]) -> bool:
        """Return whether a line fills about as many cells as the data do, unlike a title."""
        fewest_filled = max(self._filled - 1, min(self._filled, 2))
        return _count_filled(cells) >= fewest_filled and len(cells) >= self._filled

    def is_data(self, cells: list[str]) -> bool:
        """Return whether a line has no words, or has numbers too and the shape of the data."""
        numbers = 0
        words = 0
        for column, cell in enumerate(cells):
            is_numeric = is_amount if column in self._columns_with_units else is_number
            if is_numeric(cell):
                numbers += 1
            elif not is_missing(cell):
                words += 1
        if words == 0:
            return True
        if numbers == 0 or len(cells) != self._width:
            return False
        return numbers > words or self.is_as_full(cells)


def _find_header(
    rows: Mapping[int, list[str]], width: int, line_count: int, labelled: bool
) -> tuple[int, int]:
    """Return the header's line, or 0 if there is none, and the number of lines before the data.

    `rows` holds the cells by line number, without blank lines and comments.
    """
    typical = _TypicalRow(list(rows.values()), width)
    before_data = line_count
    candidates = []
    for line, cells in rows.items():
        if typical.is_data(cells):
            before_data = line - 1
            break
        if typical.is_as_full(cells):
            candidates.append(line)
    if not candidates:
        return 0, before_data

    # Rows of text look like headers, so in a table of text the first candidate is the header.
    may_be_text = labelled and (width > 1 or before_data == line_count)
    is_text = may_be_text and not typical.is_data(rows[max(rows)])
    line = candidates[0] if is_text else candidates[-1]
    follows_a_candidate = candidates[-2:] == [line - 1, line]
    if width > 1 and follows_a_candidate and any(map(_UNIT.fullmatch, rows[line])):
        return line - 1, line  # this line gives the units, under the names
    return line, line


def _names_in_comment(
    filled_lines: Mapping[int, str], start: int, delimiter: str, width: int
) -> list[str]:
    """Return the names in the last comment before the data, as `numpy.savetxt` writes them."""
    comments = [text for line, text in filled_lines.items() if line <= start and text[0] == "#"]
    if not comments:
        return []
    names = cells_of(comments[-1].lstrip("# "), delimiter)
    return names if len(names) == width and width > 1 else []


def _completed_names(names: list[str], width: int, header: int) -> list[str]:
    """Return the names tidied, with a number for each that is missing. None may repeat."""
    if not names:
        names = [""] * width
    names = [tidy(name) or f"column {number}" for number, name in enumerate(names, start=1)]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"line {header} has two columns called {brief(name)}.")
    return ["value"] if names == ["column 1"] else names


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
    table_lines = _table_lines(filled_lines, header)
    if not delimiter:
        delimiter = declaration[1] if declaration else _guess_delimiter(table_lines, decimal)
    width = _usual_width(table_lines, delimiter)

    rows = {}
    for line, text in filled_lines.items():
        cells = cells_of(text, delimiter)
        if not is_comment(cells, width):
            rows[line] = cells
    if header is None:
        header, start = _find_header(rows, width, len(lines), labelled)
    else:
        start = header
    names = cells_of(lines[header - 1], delimiter) if header else []
    if not names:
        names = _names_in_comment(filled_lines, start, delimiter, width)
    if labelled and not names:
        raise InputError("it needs a header line with the parameters' names.")

    notes = []
    titles = [str(line) for line in rows if line <= start and line != header]
    if titles:
        notes.append(f"Passed over, as a title or units: line {', '.join(titles)}.")
    if not names and width > 1:
        notes.append("There is no header, so the columns are numbered.")
    return FileLayout(delimiter, _completed_names(names, width, header), start, notes)

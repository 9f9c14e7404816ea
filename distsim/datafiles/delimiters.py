"""Finds what divides the lines of a table into cells, and divides them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from distsim.datafiles.numbers import is_amount, is_number
from distsim.datafiles.stamps import time_kind
from distsim.errors import InputError
from distsim.util.checks import brief

if TYPE_CHECKING:
    from _csv import Reader

NO_DELIMITER = "\x1f"  # for a file with one column: no text holds this character
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
_LAST_LINES = 5  # which are taken to be typical of the data
_COMMA_NUMBER = re.compile(r"[+\-−]?\d+(\.\d{3})*(,(?P<decimals>\d+)([eE][+-]?\d+)?)?")
_ONE_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*)"[,;\s]*')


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


def usual_width(lines: list[str], delimiter: str) -> int:
    """Return the commonest number of cells in a line. In a tie, later lines win."""
    widths = Counter(len(cells_of(line, delimiter)) for line in reversed(lines))
    width, _ = widths.most_common(1)[0]
    return width


def _splits_most(lines: list[str], delimiter: str) -> bool:
    """Return whether the delimiter divides more than half of the lines into several cells."""
    divided = [line for line in lines if len(cells_of(line, delimiter)) > 1]
    return 2 * len(divided) > len(lines)


def _holds_a_number(line: str) -> bool:
    pieces = re.split(r'[\s;,|"]+', line)
    return any(map(is_number, pieces)) or any(map(time_kind, pieces))


def has_unit(cell: str) -> bool:
    return is_amount(cell) and not is_number(cell)


def _is_one_column_with_unit(lines: list[str]) -> bool:
    """Return whether each line is one amount or time, such as $1,200, which has no two cells."""
    if "," in lines[0] and not is_amount(lines[0].strip()):
        return False
    last_lines = [line.strip() for line in lines[1:][-_LAST_LINES:]]
    return bool(last_lines) and all(has_unit(line) or time_kind(line) for line in last_lines)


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


def guess_delimiter(lines: list[str], decimal: str | None) -> str:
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

    if _splits_most(body, " ") and usual_width(body, " ") > 1:
        # Spaces may only group the digits of one number, as in 1 234.5.
        single_numbers = all(is_number(line.strip()) for line in body[-_LAST_LINES:])
        if not single_numbers:
            return " "
    return NO_DELIMITER


def refuse_quoted_rows(lines: list[str]) -> None:
    """Raise an error if each line is one quoted cell, which holds a whole row of a table."""
    matches = [_ONE_QUOTED_CELL.fullmatch(line) for line in lines]
    rows = [match[1].replace('""', '"') for match in matches if match]
    if len(rows) < max(len(lines) - 1, 2):  # the header may have been spared
        return
    first_row = rows[0] if matches[0] else lines[0]
    # One column may have decimal commas, under a name such as "wait, min".
    has_plain_names = not is_amount(first_row) and re.search(r"[^,]+,\S", first_row)
    if all(is_amount(row) or time_kind(row) for row in rows[1:]) and not has_plain_names:
        return
    in_the_header = [delimiter for delimiter in "\t;|," if delimiter in first_row]
    if any(_splits_most(rows, delimiter) for delimiter in in_the_header):
        raise InputError(
            f"each row is saved as one quoted cell, such as {brief(rows[-1])}. A spreadsheet does "
            "that when it has opened a file with the wrong delimiter. Use the original file, or "
            "split the column with Text to Columns and save it again."
        )

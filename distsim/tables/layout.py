"""Finds a table's delimiter and its header from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass

from distsim.checks import brief
from distsim.errors import InputError
from distsim.tables.names import tidy
from distsim.tables.numbers import is_amount, is_missing, is_number

NONE = "\x1f"  # the delimiter of a file with one column
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?]|#*$)")
_UNIT = re.compile(r"[\[(].*[\])]|[-%$€]|ms|sec(onds)?|min(utes)?|hours|days")
_ONE_NUMBER = re.compile(r"[+\-−]?\d+(\.\d{3})*(,(\d+)([eE][+-]?\d+)?)?")


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(split([line.strip(" \n")], delimiter), [])]
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}.") from None


def is_comment(cells: list[str], width: int) -> bool:
    """A line that starts with #, unless that is a cell such as #N/A, or a label such as #1."""
    if not cells or not cells[0].startswith("#"):
        return bool(cells) and cells[0].startswith("```")
    own_cell = _SPREADSHEET_ERROR.match(cells[0]) or (cells[0][1] not in " #" and width > 1)
    return not (own_cell and len(cells) == width and (width > 1 or cells[0] != "#"))


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    start: int  # the lines before the data
    notes: list[str]


def _width(lines: list[str], delimiter: str) -> tuple[int, float]:
    """The usual number of cells, and the share of the lines that have several."""
    counts = [len(cells_of(line, delimiter)) for line in reversed(lines)]
    return Counter(counts).most_common(1)[0][0], sum(count > 1 for count in counts) / len(counts)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    with_digits = [line for line in lines if any(map(is_number, re.split(r'[\s;,|"]+', line)))]
    body = with_digits if 2 * len(with_digits) >= len(lines) else lines
    for delimiter in "\t;|":
        if _width(body, delimiter)[1] > 0.5:
            return delimiter
    last = [line.strip() for line in lines[1:][-5:]]
    one = "," not in lines[0] or is_amount(lines[0].strip())
    if one and last and all(is_amount(each) and not is_number(each) for each in last):
        return NONE  # one column with a unit
    numbers = [match for line in lines if (match := _ONE_NUMBER.fullmatch(line.strip()))]
    if 2 * len(numbers) > len(body) and any(match[3] for match in numbers) and decimal != ".":
        # Either one column with decimal commas, or two of whole numbers.
        above = lines[: [line.strip() for line in lines].index(numbers[0].string)]
        if above and len(cells_of(above[-1], ",")) == 2 and not decimal:
            return ","
        if above or decimal or any(not each[3] or re.match(r"0\d", each[3]) for each in numbers):
            return NONE
        raise InputError(
            f"{brief(numbers[0].string)} may be one number or two columns. "
            "Add a header line, or give --decimal , or --delimiter ,"
        )
    if _width(body, ",")[1] > 0.5 and decimal != ",":
        return ","
    width, share = _width(body, " ")
    grouped = all(map(is_number, map(str.strip, body[-5:])))  # as 1 234.5 is
    return " " if share > 0.5 and width > 1 and not grouped else NONE


def _is_full(cells: list[str], used: int) -> bool:
    """Whether a line fills about as many cells as the data do."""
    return sum(map(bool, cells)) >= max(used - 1, min(used, 2)) and len(cells) >= used


def _is_data(cells: list[str], width: int, used: int, with_units: Container[int]) -> bool:
    counted = [(is_amount if i in with_units else is_number)(c) for i, c in enumerate(cells)]
    numbers = sum(map(bool, counted))
    words = sum(not (known or is_missing(cell)) for known, cell in zip(counted, cells, strict=True))
    mixed = numbers > 0 and len(cells) == width and (numbers > words or _is_full(cells, used))
    return not words or mixed


def _header(rows: Mapping[int, list[str]], width: int, end: int, labelled: bool) -> tuple[int, int]:
    """The header's line, or 0, and the number of lines before the data."""
    later = [*rows.values()][len(rows) // 2 :]
    used = max(sum(map(bool, cells)) for cells in later)
    # A header may be "15 min", so such a cell is data only above others like it.
    units = {i for row in later for i, c in enumerate(row) if is_amount(c) and not is_number(c)}
    data = next((i for i, cells in rows.items() if _is_data(cells, width, used, units)), end)
    above = [i + 1 for i, cells in rows.items() if i < data and _is_full(cells, used)]
    if not above:
        return 0, data
    all_text = (
        labelled and (width > 1 or data == end) and not _is_data(later[-1], width, used, units)
    )
    line = above[0 if all_text else -1]
    of_units = above[-2:] == [line - 1, line] and any(map(_UNIT.fullmatch, rows[line - 1]))
    return line - (of_units and width > 1), line


def _named(names: list[str], width: int, header: int) -> list[str]:
    names = [tidy(name) or f"column {i + 1}" for i, name in enumerate(names or [""] * width)]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"line {header} has two columns called {brief(twice[0])}.")
    return ["value"] if names == ["column 1"] else names


def layout_of(
    lines: list[str],
    delimiter: str | None,
    decimal: str | None,
    header: int | None,
    *,
    labelled: bool = False,
) -> Layout:
    """`header` is its line, or 0 for none. A `labelled` table has one, and may be all text."""
    if header and header > len(lines):
        raise InputError(
            f"line {header} cannot be the header: it must be among the first {len(lines)}."
        )
    filled = {i: line for i, line in enumerate(lines) if line.strip(" \t\n;,\xa0")}
    if declared := re.fullmatch(r'"?sep=(.)"?\n', filled.get(0, "")):
        del filled[0]
    plain = [line for i, line in filled.items() if i + 1 >= (header or 0)]
    plain = [line for line in plain if not line.lstrip(' "').startswith(("#", "```"))]
    if not plain:
        raise InputError("it holds no data.")
    delimiter = delimiter or (declared[1] if declared else _delimiter(plain, decimal))
    width = _width(plain, delimiter)[0]
    rows = {i: cells_of(line, delimiter) for i, line in filled.items()}
    rows = {i: cells for i, cells in rows.items() if not is_comment(cells, width)}
    header, start = _header(rows, width, len(lines), labelled) if header is None else (header,) * 2
    names = cells_of(lines[header - 1], delimiter) if header else []
    comments = [line.lstrip("# ") for i, line in filled.items() if i < start and line[0] == "#"]
    if not names and comments and len(cells_of(comments[-1], delimiter)) == width > 1:
        names = cells_of(comments[-1], delimiter)  # as numpy.savetxt writes it
    if labelled and not names:
        raise InputError("it needs a header line with the parameters' names.")
    notes = []
    if titles := [str(i + 1) for i in rows if i < start and i + 1 != header]:
        notes.append(f"Passed over, as a title or units: line {', '.join(titles)}.")
    if not names and width > 1:
        notes.append("There is no header, so the columns are numbered.")
    return Layout(delimiter, _named(names, width, header), start, notes)

"""Numbers as spreadsheets write them, with a point or a comma as their decimal mark."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats

MARKS = ".,"
_MISSING = r"(?i:n/?a|[+-]?nan|null|none|#n/a|#nv)"
_SPACES = " \xa0\u202f\u2009'’"  # and apostrophes: all may stand between thousands


def _thousands_separators(mark: str) -> str:
    """Return the characters that may group the digits of a number with this decimal mark."""
    return MARKS.replace(mark, "") + _SPACES


def _number_pattern(mark: str) -> str:
    """Return the regular expression for a number with this decimal mark, such as -1,234.5e3%.

    Its quantifiers are possessive, so that matching a whole column never backtracks.
    """
    separator = f"[{re.escape(_thousands_separators(mark))}]"
    point = re.escape(mark)
    ungrouped = rf"[0-9]++(?!{separator}[0-9])"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})++"
    mantissa = rf"(?:(?:{ungrouped}|{grouped})(?:{point}[0-9]*+)?+|{point}[0-9]++)"
    exponent = r"(?:[eEdD][+\-−]?[0-9]++)?+"
    percent = r"(?:[ \xa0\u202f]?%)?+"
    return rf"[+\-−]?+{mantissa}{exponent}{percent}"


# By decimal mark: a run of lines that are numbers or missing, and their spelling for `float`.
_VALID_LINES = {
    mark: re.compile(rf"(?:(?:{_number_pattern(mark)}|{_MISSING})?\n)*+") for mark in MARKS
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", _thousands_separators(mark) + "%") for mark in MARKS
}
_MISSING_LINE = re.compile(rf"^{_MISSING}?$", re.MULTILINE)
# Each of these tests a cell.
is_number = re.compile("|".join(map(_number_pattern, MARKS))).fullmatch
is_missing = re.compile(f"{_MISSING}?").fullmatch

_CURRENCY = r"[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF"
_MEASURES = (
    "ns|[µμu]s|ms|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|months?|y|"
    "yrs?|years?|mm|cm|km|mi|miles?|mg|g|kg|t|lbs?|ml|l|kwh?|mwh?|[kmg]b|°[cf]|pcs|units?"
)
_QUANTITY = re.compile(
    r"(?P<sign>\(|[+\-−]?)"  # accountants write a negative amount in brackets
    rf"(?:(?P<currency>{_CURRENCY})\s?)?"
    rf"(?P<digits>[+\-−]?[\d.,][\d.,{_SPACES}]*?(?:[eE][+-]?\d+)?)\s?"
    rf"(?P<unit>(?:{_CURRENCY}|°?[^\W\d_]+)?(?:/[^\W\d_]+)?)\.?\)?"
)
_UNIT_IN_BRACKETS = re.compile(r"\[([^\W\d_][\w/]*)\]$")
_KNOWN_UNIT = re.compile(rf"(?:{_CURRENCY}|(?i:{_MEASURES}))?(?:/\w+)?")


class Cell(NamedTuple):
    """A cell's text, and the number of its line in the file."""

    line: int
    text: str


class Quantity(NamedTuple):
    """A cell's number, still as text, and its unit."""

    number: str
    unit: str


def quantity(cell: str) -> Quantity | None:
    """Split a cell such as -$1,200.50, ($5), 12 min or 2[h]. Return None if it is not such."""
    match = _QUANTITY.fullmatch(_UNIT_IN_BRACKETS.sub(r"\1", cell) if "[" in cell else cell)
    if match is None:
        return None
    sign, currency, digits, unit = match.groups(default="")
    unit = currency + unit
    if not unit:
        return None
    number = sign.replace("(", "-") + digits.strip()
    return Quantity(number, unit) if is_number(number) else None


def is_amount(cell: str) -> bool:
    """Return whether the cell is a number, bare or in a well-known unit."""
    if is_number(cell):
        return True
    amount = quantity(cell)
    return amount is not None and _KNOWN_UNIT.fullmatch(amount.unit) is not None


def mostly_numbers(cells: Sequence[str]) -> bool:
    """Return whether at least half of the cells that are not missing are numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    amounts = [cell for cell in filled if is_amount(cell)]
    return 2 * len(amounts) >= len(filled)


def _singular(unit: str) -> str:
    """Return one spelling for "Mins" and "min". Short units stay, since "ms" is not "m"."""
    return unit.lower().removesuffix("s") if len(unit) > 2 else unit


def _floats_of_lines(text: str, mark: str) -> Floats:
    return np.array(text.translate(_TO_PYTHON[mark]).split("\n"), dtype=float)


def parse(cells: Sequence[str], mark: str) -> Floats | int:
    """Return the cells' values, or else the index of the first cell that is no finite number.

    A missing value becomes NaN. For speed, the cells are matched and converted as one text.
    """
    text = "\n".join(cells)
    if text.count("\n") >= len(cells):  # some cell holds a line break
        text = "\n".join(cell.replace("\n", "¶") for cell in cells)
    valid_until = _VALID_LINES[mark].match(text + "\n").end()  # type: ignore[union-attr]
    if valid_until <= len(text):
        return text.count("\n", 0, valid_until)
    try:
        values = _floats_of_lines(text, mark)
    except ValueError:
        values = _floats_of_lines(_MISSING_LINE.sub("nan", text), mark)
    if "%" in text:
        values[[cell.endswith("%") for cell in cells]] /= 100
    infinite = np.isinf(values)
    if infinite.any():
        return int(infinite.argmax())
    return values


class Column:
    """Reads a column of numbers under both decimal marks, for as long as each fits."""

    def __init__(self, marks: str) -> None:
        # The values under each mark that still fits, in arrays that grow in place.
        self.values = {mark: array("d") for mark in marks}
        self.misfit = Cell(0, "")  # where the last mark failed
        self.doubt: Cell | None = None  # the first that the marks read differently
        self.unit: str | None = None  # that of the first number, which may be ""

    @property
    def complaint(self) -> str:
        """The end of a sentence that says what is wrong with the `misfit`."""
        cell = self.misfit.text
        lacks_the_unit = self.unit and is_number(cell)
        if quantity(cell) or lacks_the_unit:
            first = f"is in {self.unit}" if self.unit else "has no unit"
            return f"is not a number like the first, which {first}. Use one unit throughout."
        return "is not a number like the rest. Mend it, or leave the cell empty."

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Read more cells, which stand on these lines, and give up any mark that does not fit."""
        if self.unit is None:
            self.unit = _first_unit(cells)
        numbers = _without_unit(cells, self.unit) if self.unit else cells
        readings = []
        for mark in list(self.values):
            parsed = parse(numbers, mark)
            if isinstance(parsed, int):
                del self.values[mark]
                self.misfit = max(self.misfit, Cell(lines[parsed], cells[parsed]))
            else:
                self.values[mark].frombytes(parsed.tobytes())
                readings.append(parsed)
        if len(readings) == 2 and self.doubt is None:
            differing = np.flatnonzero(np.abs(readings[0] - readings[1]) > 0)
            if differing.size:
                self.doubt = Cell(lines[differing[0]], cells[differing[0]])


def _needs_no_unit(cell: str) -> bool:
    return cell == "0" or is_missing(cell) is not None


def _first_unit(cells: Sequence[str]) -> str | None:
    """Return the unit, or "", of the first cell that would show one; None if no cell would."""
    for cell in cells:
        if _needs_no_unit(cell):
            continue
        if is_number(cell):
            return ""
        amount = quantity(cell)
        return amount.unit if amount else ""
    return None


def _without_unit(cells: Sequence[str], unit: str) -> list[str]:
    """Return the cells less their unit. Any with another unit, or none, will fail to parse."""
    unit = _singular(unit)
    numbers = []
    for cell in cells:
        amount = quantity(cell)
        if amount is None:
            numbers.append(cell if _needs_no_unit(cell) else "?")
        elif _singular(amount.unit) == unit:
            numbers.append(amount.number)
        else:
            numbers.append(cell)
    return numbers

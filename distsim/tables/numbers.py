"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

MARKS = ".,"
_MISSING = r"(?i:n/?a|[+-]?nan|null|none|#n/a|#nv)"
_SPACES = " \xa0\u202f\u2009'’"


def _number(mark: str) -> str:
    groups = re.escape(MARKS.replace(mark, "") + _SPACES)
    point = re.escape(mark)
    whole = rf"(?:[0-9]++(?![{groups}][0-9])|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})++)"
    exponent, percent = r"(?:[eEdD][+\-−]?[0-9]++)?+", r"(?:[ \xa0\u202f]?%)?+"
    return rf"[+\-−]?+(?:{whole}(?:{point}[0-9]*+)?+|{point}[0-9]++){exponent}{percent}"


_LINES = {mark: re.compile(rf"(?:(?:{_number(mark)}|{_MISSING})?\n)*+") for mark in MARKS}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", MARKS.replace(mark, "") + _SPACES + "%")
    for mark in MARKS
}
_GAPS = re.compile(rf"^{_MISSING}?$", re.MULTILINE)
is_number = re.compile("|".join(map(_number, MARKS))).fullmatch
is_missing = re.compile(f"{_MISSING}?").fullmatch

_MONEY = r"[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF"
_MEASURES = (
    "ns|[µμu]s|ms|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|months?|y|"
    "yrs?|years?|mm|cm|km|mi|miles?|mg|g|kg|t|lbs?|ml|l|kwh?|mwh?|[kmg]b|°[cf]|pcs|units?"
)
_QUANTITY = re.compile(
    rf"(\(|[+\-−]?)(?:({_MONEY})\s?)?([+\-−]?[\d.,][\d.,{_SPACES}]*?(?:[eE][+-]?\d+)?)"
    rf"\s?((?:{_MONEY}|°?[^\W\d_]+)?(?:/[^\W\d_]+)?)\.?\)?"
).fullmatch
is_known_unit = re.compile(rf"(?:{_MONEY}|(?i:{_MEASURES}))?(?:/\w+)?").fullmatch


def quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as -$1,200.50, ($5) or 12 min."""
    if not (match := _QUANTITY(cell)) or not (unit := (match[2] or "") + match[4]):
        return None
    number = match[1].replace("(", "-") + match[3].strip()
    return (number, unit) if is_number(number) else None


def is_amount(cell: str) -> bool:
    """A number, bare or in a well-known unit."""
    return bool(is_number(cell) or ((found := quantity(cell)) and is_known_unit(found[1])))


def _singular(unit: str) -> str:
    return unit.lower().removesuffix("s") if len(unit) > 2 else unit


def parse(cells: Sequence[str], mark: str) -> tuple[Any, int | None]:
    """The cells' values, NaN where one is empty; or else None, and the first that is no number."""
    text = "\n".join(cells)
    if text.count("\n") >= len(cells):
        text = "\n".join(cell.replace("\n", "¶") for cell in cells)
    end = _LINES[mark].match(text + "\n").end()  # type: ignore[union-attr]
    if end <= len(text):
        return None, text.count("\n", 0, end)
    try:
        values = np.array(text.translate(_TO_PYTHON[mark]).split("\n"), dtype=float)
    except ValueError:
        filled = _GAPS.sub("nan", text)
        values = np.array(filled.translate(_TO_PYTHON[mark]).split("\n"), dtype=float)
    if "%" in text:
        values[[cell.endswith("%") for cell in cells]] /= 100
    return (None, int(np.isinf(values).argmax())) if np.isinf(values).any() else (values, None)


class Column:
    """Reads a column under both marks, for as long as each fits."""

    def __init__(self, marks: str) -> None:
        self.values = {mark: array("d") for mark in marks}  # which grow in place
        self.misfit = 0, ""  # the line and the cell at which the last mark failed
        self.doubt: tuple[int, str] | None = None  # the first that the marks read differently
        self.unit: str | None = None  # that of the first number, which may be ""

    def _bare(self, cells: Sequence[str]) -> list[str]:
        """The cells without the column's unit. Any that lacks it is left to be no number."""
        unit = _singular(self.unit or "")

        def bare(cell: str) -> str:
            if found := quantity(cell):
                return found[0] if _singular(found[1]) == unit else cell
            return cell if cell == "0" or is_missing(cell) else "?"

        return [*map(bare, cells)]

    @property
    def complaint(self) -> str:
        """What is wrong with the `misfit`."""
        if not quantity(self.misfit[1]) and not (self.unit and is_number(self.misfit[1])):
            return "is not a number like the rest. Mend it, or leave the cell empty."
        first = f"is in {self.unit}" if self.unit else "has no unit"
        return f"is not a number like the first, which {first}. Use one unit throughout."

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self.unit is None:
            first = next((each for each in cells if each != "0" and not is_missing(each)), None)
            found = None if first is None or is_number(first) else quantity(first)
            self.unit = found[1] if found else first and ""
        numbers = self._bare(cells) if self.unit else cells
        read = {mark: parse(numbers, mark) for mark in self.values}
        for mark, (values, bad) in read.items():
            if bad is None:
                self.values[mark].frombytes(values.tobytes())
            else:
                del self.values[mark]
                self.misfit = max(self.misfit, (lines[bad], cells[bad]))
        if len(self.values) == 2:
            (first, _), (second, _) = read.values()
            if (differs := np.flatnonzero(np.abs(first - second) > 0)).size and not self.doubt:
                self.doubt = lines[differs[0]], cells[differs[0]]

"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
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
        self.pieces: dict[str, list[Any]] = {mark: [] for mark in marks}
        self.misfit = 0, ""  # the line and the cell at which the last mark failed
        self.doubt: tuple[int, str] | None = None  # the first that the marks read differently

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        read = {mark: parse(cells, mark) for mark in self.pieces}
        for mark, (values, bad) in read.items():
            if bad is None:
                self.pieces[mark].append(values)
            else:
                del self.pieces[mark]
                self.misfit = max(self.misfit, (lines[bad], cells[bad]))
        if len(self.pieces) == 2:
            first, second = (each[-1] for each in self.pieces.values())
            if not (differs := np.flatnonzero(np.abs(first - second) > 0)).size:
                self.pieces[","][-1] = self.pieces["."][-1]
            elif not self.doubt:
                self.doubt = lines[differs[0]], cells[differs[0]]

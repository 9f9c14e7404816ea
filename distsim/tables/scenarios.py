"""A CSV file of scenarios: a column for each parameter, and a row for each set of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distsim.errors import InputError
from distsim.tables.names import matching, tidy
from distsim.tables.numbers import Column, is_amount, is_number
from distsim.tables.reading import Sheet, mostly_numbers
from distsim.tables.text import open_text

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}


def _read(sheet: Sheet, most: int, is_text: Callable[[str], bool]) -> list[dict[str, Any]]:
    lines: list[int] = []
    table: dict[str, list[Any]] = {name: [] for name in sheet.names}
    label = matching("scenario", sheet.names)
    for more, chunk in sheet.chunks():
        lines += more
        for cells, new in zip(table.values(), chunk, strict=True):
            cells += (cell if cell.isascii() else tidy(cell) for cell in new)
        if len(lines) > most:
            raise InputError(f"it has more scenarios than the limit, {most:,}.")
    columns: dict[str, Column] = {}
    for name, cells in table.items():
        others = ["" if cell.lower() in _WORDS else cell for cell in cells]
        counts = is_number if is_text(name) else is_amount
        if name != label and lines and any(map(counts, others)) and mostly_numbers(others):
            (column := columns.setdefault(name, Column(sheet.marks))).add(others, lines)
            if not column.values:
                raise sheet.problem(name, column.misfit, column.complaint)
    for name, values in sheet.resolve(columns, "Write it with more or fewer decimals.").items():
        # Whole numbers become integers, since a count must be one and a rate may be.
        whole = not (values % 1 > 0).any() and not (abs(values) > 2**53).any()
        for i, value in enumerate(values.tolist()):
            if value == value:
                table[name][i] = int(value) if whole else value
            elif table[name][i].lower() not in _WORDS:
                table[name][i] = ""
    for name, cells in table.items():
        if name != label:
            cells[:] = [_WORDS.get(str(cell).lower(), cell) for cell in cells]
    rows = (zip(table, row, strict=True) for row in zip(*table.values(), strict=True))
    return [{name: cell for name, cell in row if cell != ""} for row in rows]


def read_scenarios(path: str, most: int, is_text: Callable[[str], bool]) -> list[dict[str, Any]]:
    """An empty cell leaves its parameter out. In a column that `is_text`, "5min" is no number."""
    try:
        with open_text(path) as file:
            return _read(Sheet(file, labelled=True), most, is_text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

"""A CSV file of scenarios: a column for each parameter, and a row for each set of them."""

from __future__ import annotations

import math
from collections.abc import Callable

from distsim.datafiles.names import matching
from distsim.datafiles.numbers import Column, is_amount, is_number, mostly_numbers
from distsim.datafiles.parquet import is_parquet, open_as_csv
from distsim.datafiles.reading import Sheet
from distsim.datafiles.text import open_text
from distsim.errors import InputError
from distsim.util.arrays import Floats

Value = str | float | None  # of a parameter; it may also be an int or a bool

_KEYWORDS: dict[str, Value] = {"true": True, "false": False, "none": None, "inf": float("inf")}
_LARGEST_EXACT_INTEGER = 2**53


def _as_numeric(
    sheet: Sheet, name: str, cells: list[str], lines: list[int], expects_text: bool
) -> Column | None:
    """Read a column as numbers if it mostly holds them, and otherwise return None.

    Keywords such as "none" count as empty. If text is expected, a cell with a unit is no number.
    """
    cells = ["" if cell.lower() in _KEYWORDS else cell for cell in cells]
    is_numeric = is_number if expects_text else is_amount
    if not any(map(is_numeric, cells)) or not mostly_numbers(cells):
        return None
    column = Column(sheet.marks)
    column.add(cells, lines)
    if not column.values:
        raise sheet.problem(name, column.misfit, column.complaint)
    return column


def _numeric_values(cells: list[str], numbers: Floats) -> list[Value]:
    """Return each cell's number or, where that is NaN, its keyword's value or else ""."""
    # Whole numbers become integers, since a count must be one and a rate may be.
    has_fractions = (numbers % 1 > 0).any()
    too_large = (abs(numbers) > _LARGEST_EXACT_INTEGER).any()
    values: list[Value] = []
    for cell, number in zip(cells, numbers.tolist(), strict=True):
        if math.isnan(number):
            values.append(_KEYWORDS.get(cell.lower(), ""))
        elif has_fractions or too_large:
            values.append(number)
        else:
            values.append(int(number))
    return values


def _scenarios_of(
    sheet: Sheet, most_rows: int, is_text: Callable[[str], bool]
) -> list[dict[str, Value]]:
    """Return the parameters in each row of the sheet. A column called "scenario" stays text."""
    label_column = matching("scenario", sheet.names)
    lines, table = sheet.cells(most_rows + 1)
    if len(lines) > most_rows:
        raise InputError(f"it has more scenarios than the limit, {most_rows:,}.")
    numeric = {}
    for name, cells in table.items():
        expects_text = is_text(name)
        if name != label_column:
            column = _as_numeric(sheet, name, cells, lines, expects_text)
            if column is not None:
                numeric[name] = column
    numbers = sheet.resolve(numeric, "Write it with more or fewer decimals.")

    scenarios: list[dict[str, Value]] = [{} for _ in lines]
    for name, cells in table.items():
        if name in numbers:
            values = _numeric_values(cells, numbers[name])
        elif name == label_column:
            values = list(cells)
        else:
            values = [_KEYWORDS.get(cell.lower(), cell) for cell in cells]
        for scenario, value in zip(scenarios, values, strict=True):
            if value != "":
                scenario[name] = value
    return scenarios


def read_scenarios(
    path: str, most_rows: int, is_text: Callable[[str], bool]
) -> list[dict[str, Value]]:
    """Return the parameters in each row of a file. An empty cell leaves its parameter out.

    In a column whose name `is_text`, "5min" is no number.
    """
    try:
        with open_as_csv(path) if is_parquet(path) else open_text(path) as file:
            return _scenarios_of(Sheet(file, labelled=True), most_rows, is_text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

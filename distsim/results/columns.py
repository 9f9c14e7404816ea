"""A table as lines of text, made a column at a time: it may have millions of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distsim.util.arrays import Array, Floats

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# It returns a cell's text. For a finite float that must be Python's, since it is often not asked.
CellFormat = Callable[[Any], str]
_ROWS_AT_ONCE = 1 << 16


class Column(NamedTuple):
    """A column to be written, with the text that stands before each of its cells."""

    prefix: str
    cells: pd.Series
    format_cell: CellFormat


def _format_all(cells: Sequence[object], format_cell: CellFormat) -> pa.Array:
    """Return the encoded text of the cells, formatted one by one."""
    import pyarrow as pa

    encoded = [format_cell(cell).encode(errors="replace") for cell in cells]
    return pa.array(encoded, pa.binary())


def _format_numbers(values: Array, format_cell: CellFormat) -> pa.Array:
    """Return the encoded text of numbers, formatting each distinct one only once."""
    keys = values.view(np.int64) if values.dtype == float else values  # −0 is not 0
    _, first_rows, index_by_row = np.unique(keys, return_index=True, return_inverse=True)
    distinct = values[first_rows].tolist()
    return _format_all(distinct, format_cell).take(index_by_row)


def _format_objects(cells: list[object], format_cell: CellFormat) -> pa.Array:
    """Return the encoded text of any objects, formatting each distinct one only once."""
    # Only strings are told apart by value, because 1, 1.0 and True are equal.
    keys = [cell if type(cell) is str else id(cell) for cell in cells]
    distinct = dict(zip(keys, cells, strict=True))
    index_by_key = dict(zip(distinct, range(len(distinct)), strict=True))
    index_by_row = list(map(index_by_key.get, keys))
    return _format_all(list(distinct.values()), format_cell).take(index_by_row)


def _format_floats(values: Floats, format_cell: CellFormat) -> pa.Array:
    """Return the encoded text of floats. Arrow formats those that it writes as Python does."""
    import pyarrow as pa
    from pyarrow import compute

    # Arrow has the same digits, but its own ways with whole numbers and exponents.
    no_exponent = (np.abs(values) > 1e-4) & (np.abs(values) < 1e9)
    fractional = values != np.rint(values)
    for_python = ~(no_exponent & fractional)
    by_arrow = pa.array(values).cast(pa.string()).cast(pa.binary())
    by_python = _format_numbers(values[for_python], format_cell)
    return compute.replace_with_mask(by_arrow, for_python, by_python)


def _format_column(cells: pd.Series, format_cell: CellFormat) -> pa.Array:
    """Return the encoded text of a column's cells, by the quickest way that suits its type."""
    if not isinstance(cells.dtype, np.dtype) or cells.dtype.kind not in "biuf":
        return _format_objects(cells.astype(object).tolist(), format_cell)
    if cells.dtype.kind == "f":
        return _format_floats(cells.to_numpy(float), format_cell)
    return _format_numbers(cells.to_numpy(), format_cell)


def lines(columns: Sequence[Column], line_end: str) -> Iterator[memoryview]:
    """Yield the table's encoded lines, many at a time."""
    from pyarrow import compute

    row_count = len(columns[0].cells) if columns else 0
    for start in range(0, row_count, _ROWS_AT_ONCE):
        parts = []
        for prefix, cells, format_cell in columns:
            parts.append(prefix.encode())
            parts.append(_format_column(cells.iloc[start : start + _ROWS_AT_ONCE], format_cell))
        no_separator = b""
        joined = compute.binary_join_element_wise(*parts, line_end.encode(), no_separator)
        _validity, _offsets, characters = joined.buffers()
        yield memoryview(characters)[: joined.total_values_length]

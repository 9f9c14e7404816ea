"""Twins of the writers of `csv`. A usual row is written as any other text is."""

from __future__ import annotations

import csv
import gc
import io
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import special
from distsim.compiler.dynamic.twins.registry import twin_of

_WRITER: Any = type(csv.writer(io.StringIO()))

Layout = tuple[io.TextIOBase, str, str]  # a writer's file, its delimiter and the end of its lines


def layout_of(writer: Any) -> Layout | None:
    """Return a writer's layout if its dialect and its file are usual ones, and else None.

    A primitive stands in for this, and remembers the answer for the last writer.
    """
    dialect = writer.dialect
    is_usual = (
        dialect.quoting == csv.QUOTE_MINIMAL
        and dialect.delimiter in ",;|\t"
        and dialect.lineterminator in ("\n", "\r\n")
        and (dialect.quotechar, dialect.escapechar) == ('"', None)
    )
    for part in gc.get_referents(writer) if is_usual else ():
        is_write = isinstance(part, types.BuiltinMethodType) and part.__name__ == "write"
        if is_write and type(part.__self__) in (io.TextIOWrapper, io.StringIO):
            return part.__self__, dialect.delimiter, dialect.lineterminator
    return None


def _unquoted_cells(row: Iterable[object], delimiter: str) -> list[str] | None:
    """Return the text of each value of a row, or None unless it is sure to need no quotes."""
    cells = []
    for value in row:
        cls = type(value)
        if type(value) is str:
            if delimiter in value or '"' in value or "\n" in value or "\r" in value:
                return None
            cells.append(value)
        elif cls is float or cls is int or cls is bool or cls is np.float64 or cls is np.int64:
            cells.append(str(value))
        elif value is None:
            cells.append("")
        else:
            return None
    return cells


def _cell(value: object) -> object:
    """Return a value as it is if a writer treats its type specially, and else its text."""
    if value is None or isinstance(value, str) or type(value) is complex:
        return value
    is_number = special(value, "__float__") or special(value, "__int__")
    return value if is_number or special(value, "__index__") else str(value)


@twin_of(_WRITER.writerow)
def _write_row(self: Any, row: Any, /) -> Any:
    """Stand in for `writerow`. It lends none of the model's objects."""
    if type(row) is not list and type(row) is not tuple:
        return in_python(_WRITER.writerow, self, row)
    layout = layout_of(self)
    if layout and len(row) > 1:  # since a lone empty cell is quoted
        file, delimiter, line_end = layout
        cells = _unquoted_cells(row, delimiter)
        if cells:
            return file.write(delimiter.join(cells) + line_end)
    return in_python(_WRITER.writerow, self, tuple([_cell(value) for value in row]))

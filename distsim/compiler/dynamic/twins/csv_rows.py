"""Twins of the writers of `csv`, which lend none of the model's objects."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import special
from distsim.compiler.dynamic.twins.registry import twin_of

_WRITER: Any = type(csv.writer(io.StringIO()))


def _cell(value: object) -> object:
    """Return a value as it is if a writer treats its type specially, and else its text."""
    cls = type(value)
    if cls is float or cls is int or cls is str or value is None or isinstance(value, str):
        return value
    is_number = any(special(value, name) for name in ("__float__", "__int__", "__index__"))
    return value if is_number or cls is complex else str(value)


@twin_of(_WRITER.writerow)
def _write_row(self: Any, row: Iterable[object], /) -> Any:
    """Stand in for `writerow`."""
    if type(row) is not list and type(row) is not tuple:
        return in_python(_WRITER.writerow, self, row)
    return in_python(_WRITER.writerow, self, tuple([_cell(value) for value in row]))

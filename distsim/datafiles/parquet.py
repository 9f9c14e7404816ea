"""Turns a Parquet file into CSV, so that one reader gives both the same meaning."""

from __future__ import annotations

import io
import os
from typing import TYPE_CHECKING, TextIO

from distsim.errors import InputError

if TYPE_CHECKING:
    import pyarrow

_SIGNATURE = b"PAR1"
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def is_parquet(path: str) -> bool:
    """Return whether a file begins as Parquet does, with its signature and a control character."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE and file.read(1) == b"\x15"


def _iso_duration(ticks: int | None, ticks_per_second: int) -> str | None:
    if ticks is None:
        return None
    sign = "-" if ticks < 0 else ""
    return f"{sign}PT{abs(ticks) / ticks_per_second:.9f}S"


def _writable(column: pyarrow.ChunkedArray) -> pyarrow.ChunkedArray | pyarrow.Array:
    """Return a column in a type whose CSV means the same. One of lists gives only its type."""
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(column.type):
        return _writable(column.cast(column.type.value_type))
    if types.is_boolean(column.type):
        return column.cast(pyarrow.int8())
    if types.is_floating(column.type):
        return column.cast(pyarrow.float64())
    if types.is_duration(column.type):
        scale = _TICKS_PER_SECOND[column.type.unit]
        ticks = column.cast(pyarrow.int64()).to_pylist()
        return pyarrow.array([_iso_duration(count, scale) for count in ticks], pyarrow.string())
    if types.is_nested(column.type) or types.is_binary(column.type):
        return pyarrow.repeat(str(column.type), len(column))
    return column


def open_as_csv(path: str) -> TextIO:
    """Return a Parquet file's table as text, with a header, commas and decimal points."""
    import pyarrow
    from pyarrow import csv, parquet

    text = io.BytesIO()
    try:
        with parquet.ParquetFile(path) as file:
            table = file.read()
        columns = [_writable(column) for column in table.columns]
        csv.write_csv(pyarrow.table(columns, names=table.column_names), text)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"cannot read it as Parquet: {error}") from None
    text.seek(0)
    return io.TextIOWrapper(text, "utf-8")

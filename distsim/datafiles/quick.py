"""Reads stretches of plain rows with PyArrow, once the careful reader has seen the first rows.

Whatever the careful reader might read differently is declined, and left to it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from distsim.datafiles.names import Labels
from distsim.util.arrays import Array

if TYPE_CHECKING:
    import pyarrow

# A column's format is one of these, or else its decimal mark.
WHOLE = "whole"
LABEL = "label"

_MISSING = ["", "NA", "N/A", "n/a", "null", "NULL", "None", "none"]
_SPECIAL_CHARACTERS = "#`\x1a\0"  # of comments, of code fences, of a DOS file's end, of binary data


@dataclass(frozen=True)
class PlainRows:
    """The columns of a stretch of rows, each of which was one line."""

    count: int
    numbers: dict[str, Array]
    labels: dict[str, Labels]


def _rows_are_lines(data: bytes, rows: int) -> bool:
    """Return whether no quoted cell runs over the end of a line."""
    pieces = np.array_split(np.frombuffer(data, np.uint8), 16)  # which need no fresh memory
    line_ends = sum(np.count_nonzero(piece == ord("\n")) for piece in pieces)
    if line_ends != rows:
        return False
    last_line_start = data.rfind(b"\n", 0, -1) + 1
    return data.count(b'"', last_line_start) % 2 == 0


def _has_hexadecimal(text: str) -> bool:
    """Return whether the text holds "0x", which PyArrow would take for an integer."""
    # One letter is found much faster than two, so it is sought first.
    return any(letter in text and f"0{letter}" in text for letter in "xX")


def _read_table(
    data: bytes, delimiter: str, names: Sequence[str], formats: Mapping[str, str], mark: str
) -> pyarrow.Table | None:
    """Return the columns in `formats` as PyArrow reads them, or None if it cannot."""
    import pyarrow
    from pyarrow import csv

    arrow_types = {
        WHOLE: pyarrow.int64(),
        LABEL: pyarrow.dictionary(pyarrow.int32(), pyarrow.string()),
        mark: pyarrow.float64(),
    }
    column_types = {name: arrow_types[format_] for name, format_ in formats.items()}
    try:
        return csv.read_csv(
            pyarrow.py_buffer(data),
            csv.ReadOptions(column_names=names, block_size=1 << 18, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=column_types,
                include_columns=list(column_types),
                null_values=_MISSING,
                decimal_point=mark,
            ),
        ).combine_chunks()
    except pyarrow.ArrowInvalid:
        return None


def _plain_labels(column: pyarrow.DictionaryArray) -> Labels | None:
    """Return the column's labels, or None if one is empty or holds a quotation mark."""
    distinct = [cell.strip() for cell in column.dictionary.to_pylist()]
    if "" in distinct or any('"' in cell for cell in distinct):
        return None
    return Labels(distinct, np.from_dlpack(column.indices))


def _plain_numbers(column: pyarrow.Array) -> Array | None:
    """Return the column's numbers with NaN for those missing, or None if one is infinite."""
    import pyarrow

    if column.null_count:
        column = column.cast(pyarrow.float64(), safe=False).fill_null(np.nan)
    values = np.from_dlpack(column)
    return None if np.isinf(values).any() else values


def plain_rows(
    text: str, delimiter: str, names: Sequence[str], formats: Mapping[str, str]
) -> PlainRows | None:
    """Return some columns of whole lines of text, or None if any row is not plain.

    `names` are those of all the columns. `formats` gives each wanted column's decimal mark, or
    `WHOLE` or `LABEL`.
    """
    marks = set(formats.values()) - {WHOLE, LABEL}
    if len(marks) > 1 or delimiter in marks or not delimiter.isascii():
        return None
    if any(character in text for character in _SPECIAL_CHARACTERS):
        return None
    if WHOLE in formats.values() and _has_hexadecimal(text):
        return None

    # The first column is always read, since an empty cell there may mean a blank row.
    formats = {names[0]: LABEL, **formats}
    data = text.encode()
    table = _read_table(data, delimiter, names, formats, mark=max(marks, default="."))
    if table is None or table[0].null_count:
        return None
    if '"' in text and not _rows_are_lines(data, len(table)):
        return None

    rows = PlainRows(len(table), numbers={}, labels={})
    for name, column in zip(formats, table.columns, strict=True):
        if formats[name] == LABEL:
            labels = _plain_labels(column.chunk(0))
            if labels is None:
                return None
            rows.labels[name] = labels
        else:
            numbers = _plain_numbers(column.chunk(0))
            if numbers is None:
                return None
            rows.numbers[name] = numbers
    return rows

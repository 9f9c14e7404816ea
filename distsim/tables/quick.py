"""Reads stretches of plain rows in compiled code, once the careful reader has seen the first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_GAPS = ["", "NA", "N/A", "n/a", "null", "NULL", "None", "none"]


def _rows_are_lines(data: bytes, rows: int) -> bool:
    """Whether no quoted cell runs over the end of a line."""
    pieces = np.array_split(np.frombuffer(data, np.uint8), 16)  # which need no fresh memory
    ends = sum(np.count_nonzero(each == ord("\n")) for each in pieces)
    return bool(ends == rows and not data.count(b'"', data.rfind(b"\n", 0, -1) + 1) % 2)


def plain_columns(
    text: str, delimiter: str, names: Sequence[str], kinds: Mapping[str, str]
) -> dict[str, Any] | None:
    """None if any row is not plain. A kind is a decimal mark, "whole" or "label".

    Numbers come as an array. Labels come as their distinct cells, and each row's place among them.
    """
    import pyarrow
    from pyarrow import csv

    marks = {*kinds.values()} & {".", ","}
    odd = any(each in text for each in "#`\x1a\0")
    odd = odd or ("whole" in kinds.values() and any(x in text and f"0{x}" in text for x in "xX"))
    if odd or len(marks) > 1 or delimiter in marks or not delimiter.isascii():
        return None
    types = {
        "whole": pyarrow.int64(),
        "label": pyarrow.dictionary(pyarrow.int32(), pyarrow.string()),
    }
    own = {names[0]: types["label"]} | {
        k: types.get(x, pyarrow.float64()) for k, x in kinds.items()
    }
    try:
        table = csv.read_csv(
            pyarrow.py_buffer(data := text.encode()),
            csv.ReadOptions(column_names=names, block_size=1 << 18, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=own,
                include_columns=[*own],
                null_values=_GAPS,
                decimal_point=max(marks, default="."),
            ),
        ).combine_chunks()
    except pyarrow.ArrowInvalid:
        return None
    if table[0].null_count or ('"' in text and not _rows_are_lines(data, len(table))):
        return None
    columns: dict[str, Any] = {}
    for name, each in zip(own, (column.chunk(0) for column in table.columns), strict=True):
        if own[name] == types["label"]:
            cells = [cell.strip() for cell in each.dictionary.to_pylist()]
            if "" in cells or any('"' in cell for cell in cells):
                return None
            columns[name] = cells, np.from_dlpack(each.indices)
        else:
            each = each.cast(pyarrow.float64(), safe=False) if each.null_count else each
            columns[name] = np.from_dlpack(each.fill_null(np.nan) if each.null_count else each)
            if np.isinf(columns[name]).any():
                return None
    return columns

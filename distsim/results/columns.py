"""A table as lines of text, made a column at a time: it may have millions of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Field = Callable[[Any], str]  # a cell's text, which for a finite float must be Python's
_ROWS = 1 << 16


def _texts(column: pd.Series, field: Field) -> Any:
    import pyarrow as pa
    from pyarrow import compute

    def each(cells: Sequence[Any]) -> Any:
        return pa.array([field(x).encode(errors="replace") for x in cells], pa.binary())

    def distinct(values: Any) -> Any:
        keys = values.view(np.int64) if values.dtype == float else values  # −0 is not 0
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return each(values[firsts].tolist()).take(places)

    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "biuf":
        cells = column.astype(object).tolist()
        keys = [x if type(x) is str else id(x) for x in cells]  # 1, 1.0 and True are equal
        known = dict(zip(keys, cells, strict=True))
        places = dict(zip(known, range(len(known)), strict=True))
        return each([*known.values()]).take([*map(places.get, keys)])
    if column.dtype.kind != "f":
        return distinct(column.to_numpy())
    values = column.to_numpy(float)
    # Arrow has the same digits, but its own ways with whole numbers and exponents.
    odd = ~((np.abs(values) > 1e-4) & (np.abs(values) < 1e9) & (values != np.rint(values)))
    texts = pa.array(values).cast(pa.string()).cast(pa.binary())
    return compute.replace_with_mask(texts, odd, distinct(values[odd]))


def lines(columns: Sequence[tuple[str, pd.Series, Field]], end: str) -> Iterator[memoryview]:
    """Pieces of text. Each column comes with what stands before its cells, and `end` after all."""
    from pyarrow import compute

    for start in range(0, len(columns[0][1]) if columns else 0, _ROWS):
        parts = [
            part
            for before, column, field in columns
            for part in (before.encode(), _texts(column.iloc[start : start + _ROWS], field))
        ]
        rows = compute.binary_join_element_wise(*parts, end.encode(), b"")
        yield memoryview(rows.buffers()[2])[: rows.total_values_length]

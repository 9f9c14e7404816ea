"""Values and DataFrames as strict JSON, which has no NaN or infinity."""

from __future__ import annotations

import datetime
import json
import math
from typing import TYPE_CHECKING

from distsim.results.columns import Column, lines

if TYPE_CHECKING:
    import pandas as pd


def _strict(value: object) -> object:
    """Return a value that strict JSON can hold: null for NaN, and text for infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _date_text(value: object) -> str:
    """Return a date as ISO 8601. Nothing else that JSON lacks is expected."""
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    raise TypeError(f"JSON cannot hold a {type(value).__name__}.")


def _dumps(value: object) -> str:
    return json.dumps(_strict(value), allow_nan=False, default=_date_text)


def _dumps_variance_ratio(ratio: object) -> str:
    """Return the JSON of a variance ratio, which is null where it is infinite."""
    return _dumps(None if ratio == math.inf else ratio)


def _member_prefix(position: int, key: object) -> str:
    """Return what stands before a value in an object: a brace or a comma, and then its key."""
    opening = "{" if position == 0 else ", "
    return f"{opening}{_dumps(key)}: "


def _is_frame(value: object) -> bool:
    return hasattr(value, "columns")  # `isinstance` would have to import pandas


def _append_frame(output: bytearray, frame: pd.DataFrame) -> None:
    """Append a list with an object for each row."""
    columns = []
    for position, (name, cells) in enumerate(frame.items()):
        format_cell = _dumps_variance_ratio if name == "variance_ratio" else _dumps
        columns.append(Column(_member_prefix(position, name), cells, format_cell))
    output += b"["
    for chunk in lines(columns, "}, "):
        output += chunk
    if len(frame) > 0:
        del output[-len(", ") :]
    output += b"]"


def append_json(output: bytearray, value: object) -> None:
    """Append the value's JSON to `output`. A DataFrame, also in a dict, becomes a list of rows."""
    if _is_frame(value):
        _append_frame(output, value)
    elif isinstance(value, dict) and any(map(_is_frame, value.values())):
        for position, (key, item) in enumerate(value.items()):
            output += _member_prefix(position, key).encode()
            append_json(output, item)
        output += b"}"
    else:
        output += _dumps(value).encode()

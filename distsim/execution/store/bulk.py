"""Sketches and tables as the bytes of a record (docs/formats.md)."""

from __future__ import annotations

import io
import json
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from distsim.expressions.tables import Table
from distsim.rows import Bulk
from distsim.stats.sketch import Sketch

_KINDS: dict[str, Any] = {"sketch": Sketch, "table": Table}


def _described(value: object, body: io.BytesIO) -> Any:
    """Return a value as JSON, with [type, size] for each array, whose bytes go to `body`."""
    for kind, bulk_type in _KINDS.items():
        if isinstance(value, bulk_type):
            parts = {field.name: getattr(value, field.name) for field in fields(value)}
            given = {name: part for name, part in parts.items() if part is not None}
            return _described({"kind": kind, **given}, body)
    if isinstance(value, Mapping):
        return {name: _described(item, body) for name, item in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype == object:
        as_json = json.dumps(value.tolist()).encode()
        return ["text", body.write(zlib.compress(as_json, level=1))]
    return [value.dtype.str, body.write(value.tobytes())]


def packed(bulk: Mapping[str, Bulk]) -> tuple[dict[str, Any], bytes]:
    """Return a description for a record's header, and the bytes of the arrays in its order."""
    body = io.BytesIO()
    description = _described(bulk, body)
    return description, body.getvalue()


def _with_arrays(description: object, body: io.BytesIO) -> Any:
    """Return a description with each [type, size] replaced by the next array of `body`."""
    if isinstance(description, dict):
        return {name: _with_arrays(item, body) for name, item in description.items()}
    if not isinstance(description, list):
        return description
    dtype, size = description
    data = body.read(size)
    if dtype == "text":
        return np.array(json.loads(zlib.decompress(data)), object)
    return np.frombuffer(data, dtype)


def unpacked(description: dict[str, Any], data: bytes) -> dict[str, Bulk]:
    """Return the sketches and tables, by name, from what `packed` made of them."""
    bulk = {}
    for name, parts in _with_arrays(description, io.BytesIO(data)).items():
        bulk_type = _KINDS[parts.pop("kind")]
        bulk[name] = bulk_type(**parts)
    return bulk

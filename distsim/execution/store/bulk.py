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


def _described(value: Any, body: io.BytesIO) -> Any:
    if isinstance(value, Sketch | Table):
        kind = next(name for name, cls in _KINDS.items() if isinstance(value, cls))
        value = {"kind": kind} | {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        return {name: _described(each, body) for name, each in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype == object:
        return ["text", body.write(zlib.compress(json.dumps(value.tolist()).encode(), 1))]
    return [value.dtype.str, body.write(value.tobytes())]


def packed(bulk: Mapping[str, Bulk]) -> tuple[dict[str, Any], bytes]:
    """A description for the header, in which each array is [type, size], and the arrays' bytes."""
    body = io.BytesIO()
    return _described(bulk, body), body.getvalue()


def _read(value: Any, body: io.BytesIO) -> Any:
    if isinstance(value, dict):
        return {name: _read(each, body) for name, each in value.items()}
    if not isinstance(value, list):
        return value
    if value[0] == "text":
        return np.array(json.loads(zlib.decompress(body.read(value[1]))), object)
    return np.frombuffer(body.read(value[1]), value[0])


def unpacked(description: dict[str, Any], data: bytes) -> dict[str, Bulk]:
    parts = _read(description, io.BytesIO(data))
    return {name: _KINDS[own.pop("kind")](**own) for name, own in parts.items()}

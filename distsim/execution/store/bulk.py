"""Sketches and tables as the bytes of a record (docs/formats.md)."""

from __future__ import annotations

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


def packed(bulk: Mapping[str, Bulk]) -> tuple[dict[str, Any], bytes]:
    """A description for the header, in which each array is [type, size], and the arrays' bytes."""
    pieces = []

    def described(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: described(each) for name, each in value.items()}
        if not isinstance(value, np.ndarray):
            return value
        text = value.dtype == object
        pieces.append(
            zlib.compress(json.dumps(value.tolist()).encode(), 1) if text else value.tobytes()
        )
        return ["text" if text else value.dtype.str, len(pieces[-1])]

    def own(part: Any) -> dict[str, Any]:
        kind = next(name for name, cls in _KINDS.items() if isinstance(part, cls))
        return {"kind": kind} | {each.name: getattr(part, each.name) for each in fields(part)}

    return described({name: own(part) for name, part in bulk.items()}), b"".join(pieces)


def unpacked(description: Mapping[str, Any], data: bytes) -> dict[str, Bulk]:
    used = 0

    def read(value: Any) -> Any:
        nonlocal used
        if isinstance(value, dict):
            return {name: read(each) for name, each in value.items()}
        if not isinstance(value, list):
            return value
        piece, used = data[used : used + value[1]], used + value[1]
        if value[0] == "text":
            return np.array(json.loads(zlib.decompress(piece)), object)
        return np.frombuffer(piece, value[0])

    return {name: _KINDS[own.pop("kind")](**own) for name, own in read(description).items()}

"""Writes what a model returns onto the tapes that Python reads."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

from numba import types

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import (
    FLOAT,
    NONE,
    TEXT,
    Text,
    Value,
    class_of,
    inside,
    is_number,
    is_tuple,
    is_twin,
    named,
    unified,
)
from distsim.compiler.library import dicts, lists, texts
from distsim.compiler.library.memory import bits, reals, room
from distsim.compiler.library.sequences import ITEM
from distsim.compiler.runtime import layout


def leaf(name: Any, kind: int, value: Any) -> None:
    place = room(layout.LEAVES, 2)
    place[0], reals(place)[1] = layout.KINDS * bits(name) + kind, value


def _array(name: str, kind: int, values: Any) -> None:
    leaf(name, layout.ARRAY | kind, len(values))
    out = reals(room(layout.VALUES, len(values)))
    for place, each in enumerate(values):
        out[place] = math.nan if each is None else float(each)


def _item_of(e: Emitter, kind: Any) -> Any:
    if class_of(kind) in (lists.List, lists.Deque, lists.LongTuple):
        return inside(e.read(kind.shape, ITEM) or FLOAT)
    if is_tuple(kind) and not class_of(kind) and all(map(is_number, kind)):
        return functools.reduce(unified, kind) if len(kind) else FLOAT
    return kind.dtype if isinstance(kind, types.Array) and kind.ndim == 1 else None


def _put(e: Emitter, name: Value, value: Value, prefix: Value | None = None) -> Value:
    """With a `prefix` for the names of its fields, it is all that the model returned."""
    kind, cls, bare = value.kind, class_of(value.kind), layout.BARE * bool(prefix)
    if inside(kind) != kind:
        given, missing = e.unwrapped(value), e.literal(None)
        return e.choose(
            e.is_given(value),
            lambda: _put(e, name, given, prefix),
            lambda: _put(e, name, missing, prefix),
        )
    if kind == NONE:
        return calls.run(
            e,
            leaf,
            name,
            e.literal(layout.NOTHING | bare if bare else layout.REAL),
            e.literal(math.nan),
        )
    if is_number(kind) or kind == TEXT:
        number = e.cast(calls.run(e, bits, value) if kind == TEXT else value, FLOAT)
        return calls.run(e, leaf, name, e.literal(texts.code_of(kind) | bare), number)
    if (item := _item_of(e, kind)) and (is_number(item) or item == NONE):
        return calls.run(e, _array, name, e.literal(texts.code_of(item) | bare), value)
    if cls is dicts.Dict:
        dicts.each_entry(
            e, value, calls.constant(e, _entry), prefix or texts.joined(e, name, e.literal("."))
        )
    elif prefix and cls and not is_twin(kind) and (names := _fields(cls)):
        for each in names:
            _put(e, e.literal(each), calls.attribute(e, value, each))
    else:
        what = f'"{name.known}", which is ' * (not prefix and isinstance(name.known, str))
        raise CompileError(
            f"The model returns {what}{named(kind)}"
            + f" that holds {named(item)}." * bool(item)
            + "." * (not item),
            "Return a number, or a dict, named tuple or dataclass of numbers and of lists or "
            "one-dimensional arrays of numbers. For steady_state, return the simulation unrun.",
        )
    return e.literal(None)


def _fields(cls: Any) -> list[str]:
    if dataclasses.is_dataclass(cls):
        return [each.name for each in dataclasses.fields(cls)]
    return [*getattr(cls, "_fields", ())]


@macro
def _named(e: Emitter, prefix: Value, key: Value, value: Value) -> Value:
    """An entry's name. A key that is a number goes before the entry, as a leaf of its own."""
    if isinstance(key.kind, Text):
        return texts.joined(e, prefix, texts.firm(key))
    if not is_number(key.kind) or class_of(inside(value.kind)) is dicts.Dict:
        raise CompileError(
            f"The model returns a dict from {named(key.kind)} to {named(value.kind)}.",
            "Use text for its keys, or let numbers lead to numbers.",
        )
    code = e.literal(texts.code_of(key.kind) | layout.NUMBER_KEY)
    calls.run(e, leaf, prefix, code, e.cast(key, FLOAT))
    return prefix


put = macro(_put)


def _entry(key: Any, value: Any, prefix: str) -> None:
    put(_named(prefix, key, value), value)


def end_row() -> None:
    place = room(layout.LEAVES, 2)
    place[0] = place[1] = layout.ROW_END

"""The hash table behind dicts and sets."""

from __future__ import annotations

import functools
from typing import Any

from distsim.compiler.codegen import calls, comparisons, objects
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    FLOAT,
    NONE,
    Instance,
    Member,
    Text,
    Value,
    inside,
    is_number,
    is_tuple,
    named,
)
from distsim.compiler.library import enums, texts
from distsim.compiler.library.lists import empty_like
from distsim.compiler.library.memory import bits, shifted
from distsim.compiler.runtime.layout import MIX


def _hash_of_parts(e: Emitter, parts: list[Value]) -> Value:
    combined = e.literal(0)
    for part in parts:
        combined = calls.run(e, _mixed, combined, _hashed(e, part))
    return combined


def _hashed(e: Emitter, key: Value) -> Value:
    key = enums.as_mixed_in(e, key)
    kind = key.kind
    if kind == NONE or inside(kind) != kind:
        return e.choose(e.is_given(key), lambda: _hashed(e, e.unwrapped(key)), lambda: e.literal(0))
    if is_number(kind):  # 2 is 2.0, and 0.0 is −0.0
        real = e.builder.fadd(e.cast(key, FLOAT).code, e.literal(0.0).code)
        return calls.run(e, bits, Value(FLOAT, real))
    if calls.is_mixed(key):
        return calls.by_class(e, key, functools.partial(_hashed, e))
    if calls.generates(e, key, "__eq__"):
        if not kind.cls.__dataclass_params__.frozen:
            raise Unproven(f"{kind.cls.__name__} is a key, and is not frozen.", "Use frozen=True.")
        return _hash_of_parts(e, comparisons.compared_fields(e, key, "__eq__"))
    if is_tuple(kind) and not calls.has(e, key, "__eq__"):
        return _hash_of_parts(e, e.items(key))
    is_object = isinstance(kind, Instance) and comparisons.is_told_by_identity(kind)
    if is_object or isinstance(kind, Text | Member):
        return calls.run(e, bits, texts.firm(key))
    raise CompileError(
        f"In compiled code, {named(kind)} cannot be a key.", "Use a number or a tuple."
    )


_hash = macro(_hashed)


def _mixed(a: int, b: int) -> int:
    return (a + (b ^ shifted(b, 32))) * MIX


# What one function makes has one type, so all tables share the code for these two lists.


def _free_places(room: int) -> list[int]:
    return [-1] * room


def _no_flags() -> list[bool]:
    return []


class Table(objects.Plain):
    """Entries stay in order of insertion, and those removed stay until they are many.

    `changes` counts the keys that are added and removed, so that a loop can tell.
    """

    def __init__(self) -> None:
        self.keys: list[Any] = []
        self.values: list[Any] = []
        self.alive, self.places = _no_flags(), _free_places(8)
        self.size = self.changes = 0

    def clear(self) -> None:
        changes = self.changes + self.size
        self.size = 0
        self.alive.clear()
        self.rebuild()
        self.changes = changes

    def _place(self, key: Any) -> int:
        mask, place = len(self.places) - 1, shifted(_mixed(0, _hash(key)), 32)
        while (entry := self.places[place & mask]) >= 0:
            if self.alive[entry] and alike(self.keys[entry], key):
                break
            place += 1
        return place & mask

    def find(self, key: Any) -> int:
        return self.places[self._place(key)]

    def rebuild(self) -> None:
        keys, values, alive, room = self.keys, self.values, self.alive, 8
        while room < 4 * self.size:
            room *= 2
        self.keys, self.values = empty_like(keys), empty_like(values)
        self.alive, self.places, self.size = _no_flags(), _free_places(room), 0
        for entry in range(len(alive)):
            if alive[entry]:
                self._add(keys[entry], values[entry])

    def _add(self, key: Any, value: Any) -> None:
        self.places[self._place(key)] = len(self.keys)
        self.keys.append(key)
        self.values.append(value)
        self.alive.append(True)
        self.size += 1

    def put(self, key: Any, value: Any) -> None:
        if (entry := self.find(key)) >= 0:
            self.values[entry] = value
            return
        if 2 * len(self.keys) >= len(self.places):
            self.rebuild()
        self._add(key, value)
        self.changes += 1

    def get(self, key: Any) -> Any:
        if (entry := self.find(key)) < 0:
            raise KeyError(f"{key!r}")
        return self.values[entry]

    def pop(self, key: Any) -> Any:
        value = self.get(key)
        self.alive[self.find(key)], self.size = False, self.size - 1
        self.changes += 1
        return value

    def dense(self) -> Table:
        if self.size < len(self.keys):
            self.rebuild()
        return self

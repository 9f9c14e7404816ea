"""Dicts and sets.

While every key of a dict is written out in the source it is a record: each key is a field, with a
type of its own. Any other use makes it a hash table, whose values have one type.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from numba import types

from distsim.compiler import calls, objects, operators
from distsim.compiler.emitter import Emitter, macro
from distsim.compiler.kinds import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    Instance,
    Text,
    Value,
    class_of,
    inside,
    is_number,
    is_tuple,
    named,
)
from distsim.compiler.layout import MIX
from distsim.compiler.library import texts
from distsim.compiler.library.memory import bits, shifted
from distsim.compiler.refusal import Refusal

_TABLE, _KEYS = ("table",), ("keys",)  # facts: that it is a hash table; a record's keys


def _hashed(e: Emitter, key: Value) -> Value:
    kind = key.kind
    if kind == NONE or inside(kind) != kind:
        return e.choose(e.is_given(key), lambda: _hashed(e, e.unwrapped(key)), lambda: e.literal(0))
    if is_number(kind):  # 2 is 2.0, and 0.0 is −0.0
        return calls.run(
            e, bits, Value(FLOAT, e.builder.fadd(e.cast(key, FLOAT).code, e.literal(0.0).code))
        )
    if calls.is_mixed(key):
        return calls.by_class(e, key, functools.partial(_hashed, e))
    if is_tuple(kind) or calls.generates(e, key, "__eq__"):
        parts = e.items(key) if is_tuple(kind) else operators.compared_fields(e, key)
        return functools.reduce(
            lambda a, b: calls.run(e, _mixed, a, _hashed(e, b)), parts, e.literal(0)
        )
    if isinstance(kind, types.EnumMember):
        return (
            _hashed(e, calls.attribute(e, key, "value")) if is_number(kind.dtype) else e.literal(0)
        )
    if isinstance(kind, Text) or (isinstance(kind, Instance) and not calls.has(e, key, "__eq__")):
        return calls.run(e, bits, texts.firm(key))
    raise Refusal(f"In compiled code, {named(kind)} cannot be a key.", "Use a number or a tuple.")


_hash = macro(_hashed)


def _mixed(a: int, b: int) -> int:
    return (a + (b ^ shifted(b, 32))) * MIX


class Table(objects.Plain):
    """Entries stay in order of insertion, and those removed stay until they are many."""

    def __init__(self) -> None:
        self.keys: list[Any] = []
        self.values: list[Any] = []
        self.alive: list[bool] = []
        self.places, self.size = [-1] * 8, 0

    def _place(self, key: Any) -> int:
        mask, place = len(self.places) - 1, shifted(_mixed(0, _hash(key)), 32)
        while (entry := self.places[place & mask]) >= 0:
            if self.alive[entry] and self.keys[entry] == key:
                break
            place += 1
        return place & mask

    def find(self, key: Any) -> int:
        return self.places[self._place(key)]

    def rebuild(self) -> None:
        keys, values, alive, room = self.keys, self.values, self.alive, 8
        while room < 4 * self.size:
            room *= 2
        self.keys, self.values, self.alive, self.places, self.size = [], [], [], [-1] * room, 0
        for entry in range(len(keys)):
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

    def get(self, key: Any) -> Any:
        if (entry := self.find(key)) < 0:
            raise KeyError(f"{key!r}")
        return self.values[entry]

    def pop(self, key: Any) -> Any:
        value = self.get(key)
        self.alive[self.find(key)], self.size = False, self.size - 1
        return value

    def dense(self) -> Table:
        if self.size < len(self.keys):
            self.rebuild()
        return self


class Items(NamedTuple):
    table: Any

    def __len__(self) -> int:
        return self.table.dense().size

    def _at(self, place: int) -> Any:
        return self.table.keys[place], self.table.values[place]


class Column(NamedTuple):
    """The keys or the values."""

    table: Any
    items: Any

    def __len__(self) -> int:
        return self.table.dense().size

    def _at(self, place: int) -> Any:
        return self.items(self.table)[place]


def _is_table(e: Emitter, whole: Value, key: Value | None = None) -> bool:
    if key and calls.text_of(key) is None:
        whole.kind.shape.learn(_TABLE, (True,))
    return bool(e.read(whole.kind.shape, _TABLE))


@macro
def _table(e: Emitter, whole: Value) -> Value:
    whole.kind.shape.learn(_TABLE, (True,))
    return objects.get(e, whole, "_hashed", KeyError, "the dict is empty")


def _rank(e: Emitter, whole: Value, key: str) -> Value:
    """A record's keys are numbered from 1 as they are set, and have 0 until then."""
    if e.read(whole.kind.shape, ("rank", key)) is None:
        return e.literal(0)
    return objects.get(e, whole, ("rank", key), KeyError, key)


def each_entry(e: Emitter, whole: Value, function: Value, *others: Value) -> None:
    """Call a function with each key and value in order, without making a record a table."""
    calls.run(
        e, _each_of_table if _is_table(e, whole) else _each_of_record, whole, function, *others
    )


for_each = macro(each_entry)


def _each_of_table(whole: Any, function: Any, *others: Any) -> None:
    for key, value in whole.items():
        function(key, value, *others)


def _each_of_record(whole: Any, function: Any, *others: Any) -> None:
    for rank in range(1, whole._count + 1):
        _visit(whole, rank, function, *others)


@macro
def _visit(e: Emitter, whole: Value, rank: Value, function: Value, *others: Value) -> None:
    def visit(key: str) -> Value:
        calls.call(
            e,
            function,
            [e.literal(key), objects.get(e, whole, ("key", key), KeyError, key), *others],
        )
        return e.literal(None)

    for key in e.read(whole.kind.shape, _KEYS) or ():
        here = Value(BOOL, e.builder.icmp_signed("==", _rank(e, whole, key).code, rank.code))
        e.choose(here, functools.partial(visit, key), lambda: e.literal(None))


def as_keywords(e: Emitter, whole: Value) -> dict[str, Value]:
    if not issubclass(class_of(whole.kind) or object, Dict) or _is_table(e, whole):
        raise Refusal("** needs a dict whose keys are all written out.", "Name the arguments.")
    keys = e.read(whole.kind.shape, _KEYS) or ()
    return {key: operators.get_item(e, whole, e.literal(key)) for key in keys}


def _copy(key: Any, value: Any, to: Any) -> None:
    to[key] = value


class Dict(objects.Plain):
    @macro
    def __init__(
        e: Emitter, whole: Value, source: Value | None = None, /, **entries: Value
    ) -> None:
        objects.put(e, whole, "_count", e.literal(0))
        if _is_table(e, whole):
            objects.put(e, whole, "_hashed", calls.run(e, _new_table, whole))
        if source:
            calls.method(e, whole, "update", source)
        for key, value in entries.items():
            operators.set_item(e, whole, e.literal(key), value)

    @macro
    def __contains__(e: Emitter, whole: Value, key: Value) -> Value:
        if _is_table(e, whole, key):
            return calls.run(e, _is_key, whole, key)
        return operators.truth(e, _rank(e, whole, key.known))

    @macro
    def __getitem__(e: Emitter, whole: Value, key: Value) -> Value:
        if _is_table(e, whole, key):
            return calls.method(e, calls.run(e, _table, whole), "get", key)
        e.require(operators.truth(e, _rank(e, whole, key.known)), KeyError, repr(key.known))
        return objects.get(e, whole, ("key", key.known), KeyError, repr(key.known))

    @macro
    def __setitem__(e: Emitter, whole: Value, key: Value, value: Value) -> None:
        if _is_table(e, whole, key):
            calls.method(e, calls.run(e, _table, whole), "put", Value(key.kind, key.code), value)
            return
        whole.kind.shape.learn(_KEYS, (key.known,))
        whole.kind.shape.learn(("rank", key.known), INT)
        whole.kind.shape.learn(objects.FIELDS, (("rank", key.known),))
        objects.put(
            e,
            whole,
            ("rank", key.known),
            calls.method(e, whole, "_ranked", _rank(e, whole, key.known)),
        )
        objects.put(e, whole, ("key", key.known), value)

    def _ranked(self, rank: int) -> int:
        self._count: int = self._count + (rank == 0)
        return rank or self._count

    @macro
    def __len__(e: Emitter, whole: Value) -> Value:
        if _is_table(e, whole):
            return calls.attribute(e, calls.run(e, _table, whole), "size")
        return calls.attribute(e, whole, "_count")

    def _at(self, place: int) -> Any:
        return _table(self).dense().keys[place]

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def setdefault(self, key: Any, default: Any = None) -> Any:
        if key not in self:
            self[key] = default
        return self[key]

    def pop(self, key: Any, *default: Any) -> Any:
        if len(default) and _table(self).find(key) < 0:
            return default[0]
        return _table(self).pop(key)

    def __delitem__(self, key: Any) -> None:
        _table(self).pop(key)

    def clear(self) -> None:
        _table(self).__init__()

    def items(self) -> Items:
        return Items(_table(self))

    def keys(self) -> Column:
        return Column(_table(self), lambda table: table.keys)

    def values(self) -> Column:
        return Column(_table(self), lambda table: table.values)

    def update(self, source: Any = (), **entries: Any) -> None:
        if isinstance(source, Dict):
            for_each(source, _copy, self)
        else:
            for key, value in source:
                self[key] = value
        for_each(entries, _copy, self)

    def copy(self) -> Any:
        return dict(self)

    def __ior__(self, other: Any) -> Any:
        self.update(other)
        return self

    def __or__(self, other: Any) -> Any:
        return {**self, **other}


def _new_table(owner: Any) -> Table:
    """Each owner's type gets a version of this, and so a table of its own."""
    return Table()


def _is_key(whole: Any, key: Any) -> bool:
    return _table(whole).find(key) >= 0


class Set(objects.Plain):
    def __init__(self, iterable: Any = ()) -> None:
        self._hashed = Table()
        self.update(iterable)

    def __len__(self) -> int:
        return self._hashed.size

    def __contains__(self, item: Any) -> bool:
        return self._hashed.find(item) >= 0

    def add(self, item: Any) -> None:
        self._hashed.put(item, None)

    def update(self, iterable: Any) -> None:
        for each in iterable:
            self.add(each)

    def remove(self, item: Any) -> None:
        self._hashed.pop(item)

    def discard(self, item: Any) -> None:
        if item in self:
            self.remove(item)

    def clear(self) -> None:
        self._hashed.__init__()  # type: ignore[misc]

    def _members(self) -> Any:
        return self._hashed.dense().keys

    @macro
    def _at(e: Emitter, whole: Value, place: Value) -> None:
        raise Refusal(
            "A loop over a set cannot be compiled, since it would not have Python's order.",
            "Use a dict or a list, or sorted().",
        )


STAND_INS: dict[Any, Any] = {dict: Dict, set: Set}

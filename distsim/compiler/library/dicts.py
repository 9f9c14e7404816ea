"""The twin of a dict.

While every key of a dict is written out in the source it is a record: each key is a field, with a
type of its own. Any other use makes it a hash table, whose values have one type.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from distsim.compiler.codegen import calls, objects, operators
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import BOOL, I64, INT, Value, class_of, twin_of
from distsim.compiler.library.hashing import Table
from distsim.compiler.library.memory import rarely

_TABLE, _KEYS = ("table",), ("keys",)  # facts: that it is a hash table; a record's keys


class _Walk(NamedTuple):
    """A loop over a view of a dict, whose keys must not change meanwhile."""

    view: Any
    changes: int

    def _has(self, place: int) -> bool:
        if rarely(self.view.table.changes != self.changes):
            raise RuntimeError("dictionary changed size during iteration")
        return place < self.view.table.size

    def _at(self, place: int) -> Any:
        return self.view._at(place)


class _View(NamedTuple):
    table: Any

    def __len__(self) -> int:
        return self.table.size

    def _walk(self) -> _Walk:
        return _Walk(self, self.table.dense().changes)


@twin_of(type({}.keys()))
class Keys(_View):
    def __contains__(self, key: Any) -> bool:
        return self.table.find(key) >= 0

    def _at(self, place: int) -> Any:
        return self.table.keys[place]


@twin_of(type({}.values()))
class Values(_View):
    def _at(self, place: int) -> Any:
        return self.table.values[place]


@twin_of(type({}.items()))
class Items(_View):
    def _at(self, place: int) -> Any:
        return self.table.keys[place], self.table.values[place]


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


def as_keywords(e: Emitter, whole: Value, *, in_order: bool) -> dict[str, Value]:
    """Return the entries for `**`. The dict must have every key that it is ever given."""
    if not issubclass(class_of(whole.kind) or object, Dict) or _is_table(e, whole):
        raise CompileError("** needs a dict whose keys are all written out.", "Name the arguments.")
    keys = e.read(whole.kind.shape, _KEYS) or ()
    for place, key in enumerate(keys, 1):
        rank = _rank(e, whole, key).code
        if in_order:
            fits = e.builder.icmp_signed("==", rank, I64(place))
        else:
            fits = e.builder.icmp_signed("!=", rank, I64(0))
        e.require_sure(fits, "the keys of a dict after ** differ from one time to another.")
    return {key: operators.get_item(e, whole, e.literal(key)) for key in keys}


def _copy(key: Any, value: Any, to: Any) -> None:
    to[key] = value


@twin_of(dict)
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

    def _walk(self) -> _Walk:
        return self.keys()._walk()

    def get(self, key: Any, default: Any = None, /) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def setdefault(self, key: Any, default: Any = None, /) -> Any:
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
        _table(self).clear()

    def items(self) -> Items:
        return Items(_table(self))

    def keys(self) -> Keys:
        return Keys(_table(self))

    def values(self) -> Values:
        return Values(_table(self))

    def update(self, source: Any = (), /, **entries: Any) -> None:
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
        if not isinstance(other, Dict):
            raise TypeError("| joins a dict only with a dict")
        joined = self.copy()
        joined.update(other)
        return joined


def _new_table(owner: Any) -> Table:
    """Each owner's type gets a version of this, and so a table of its own."""
    return Table()


def _is_key(whole: Any, key: Any) -> bool:
    return _table(whole).find(key) >= 0


STAND_INS: dict[Any, Any] = {dict: Dict}

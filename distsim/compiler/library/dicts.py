"""The twin of a dict.

While every key of a dict is written out in the source it is a record: each key is a field, with a
type of its own. Any other use makes it a hash table, whose values have one type.

A record has a second field for each key, its rank. That is 0 until the key is set, and then its
place in the order of insertion, counted from 1.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

from distsim.compiler.codegen import calls, objects, operators
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import BOOL, I64, INT, Value, class_of, twin_of
from distsim.compiler.library.aliases import Container, Function, Item, Key, StandIns, Walk
from distsim.compiler.library.hashing import Table
from distsim.compiler.library.memory import rarely

# The facts that the compiler learns about a dict.
_IS_TABLE = ("table",)
_RECORD_KEYS = ("keys",)


# Views, which only a hash table has.


class _Walk(NamedTuple):
    """A loop over a view of a dict, whose keys must not change meanwhile."""

    view: Walk
    changes: int  # the table's count of changes when the loop began

    def _has(self, place: int) -> bool:
        """Tell whether the loop has an item at this place, and fail if the keys have changed."""
        if rarely(self.view.table.changes != self.changes):
            raise RuntimeError("dictionary changed size during iteration")
        return place < self.view.table.size

    def _at(self, place: int) -> Item:
        return self.view._at(place)


class _View(NamedTuple):
    """What the views of a dict's keys, values and items have in common."""

    table: Table

    def __len__(self) -> int:
        return self.table.size

    def _walk(self) -> _Walk:
        """Begin a loop. The table drops its removed entries first, so that it has no gaps."""
        return _Walk(self, self.table.compacted().changes)


@twin_of(type({}.keys()))
class Keys(_View):
    """The result of a dict's `keys()`."""

    def __contains__(self, key: Key) -> bool:
        return self.table.find(key) >= 0

    def _at(self, place: int) -> Key:
        return self.table.keys[place]


@twin_of(type({}.values()))
class Values(_View):
    """The result of a dict's `values()`."""

    def _at(self, place: int) -> Item:
        return self.table.values[place]


@twin_of(type({}.items()))
class Items(_View):
    """The result of a dict's `items()`."""

    def _at(self, place: int) -> tuple[Key, Item]:
        return self.table.keys[place], self.table.values[place]


# A dict as a hash table.


def _is_table(emitter: Emitter, mapping: Value, key: Value | None = None) -> bool:
    """Tell whether a dict is a hash table. A `key` that is no literal string makes it one."""
    facts = mapping.type.facts
    if key is not None and calls.known_string(key) is None:
        facts.learn(_IS_TABLE, (True,))
    return bool(emitter.read_fact(facts, _IS_TABLE))


@macro
def _table_of(emitter: Emitter, mapping: Value) -> Value:
    """Return the hash table of a dict, which from then on is compiled as one and not a record."""
    mapping.type.facts.learn(_IS_TABLE, (True,))
    return objects.get(emitter, mapping, "_hashed", KeyError, "the dict is empty")


def _new_table(owner: Dict) -> Table:
    """Return an empty hash table for a dict.

    The `owner` is passed only for its type: each type of dict gets its own version of this
    function, and so a table with its own types of keys and values.
    """
    return Table()


def _table_has(mapping: Dict, key: Key) -> bool:
    return _table_of(mapping).find(key) >= 0


# A dict as a record.


def _rank_field(key: str) -> tuple[str, str]:
    """Return the name of the field in which a record keeps the rank of a key."""
    return ("rank", key)


def _value_field(key: str) -> tuple[str, str]:
    """Return the name of the field in which a record keeps the value of a key."""
    return ("key", key)


def _record_keys(emitter: Emitter, record: Value) -> tuple[str, ...]:
    """Return every key that a record is given anywhere in the program."""
    return emitter.read_fact(record.type.facts, _RECORD_KEYS) or ()


def _rank_of(emitter: Emitter, record: Value, key: str) -> Value:
    """Return a key's place in a record's order of insertion, counted from 1, or 0 if not set."""
    field = _rank_field(key)
    if emitter.read_fact(record.type.facts, field) is None:
        return emitter.literal(0)
    return objects.get(emitter, record, field, KeyError, key)


def _record_has(emitter: Emitter, record: Value, key: str) -> Value:
    """Write the test of whether a key of a record has been set."""
    return operators.truth(emitter, _rank_of(emitter, record, key))


def _set_in_record(emitter: Emitter, record: Value, key: str, value: Value) -> None:
    """Write `record[key] = value`, and add the key's fields to the record if it lacks them."""
    facts = record.type.facts
    rank_field = _rank_field(key)
    facts.learn(_RECORD_KEYS, (key,))
    facts.learn(rank_field, INT)
    facts.learn(objects.FIELDS, (rank_field,))

    old_rank = _rank_of(emitter, record, key)
    new_rank = calls.method(emitter, record, "_rank_when_set", old_rank)
    objects.put(emitter, record, rank_field, new_rank)
    objects.put(emitter, record, _value_field(key), value)


def as_keywords(emitter: Emitter, mapping: Value, *, in_order: bool) -> dict[str, Value]:
    """Return the entries of a dict that follows `**` in a call.

    The keywords are fixed while compiling. So the row ends with an error unless the dict has every
    key that it is ever given, and with `in_order` unless it has them in the order of the result.
    """
    is_dict = issubclass(class_of(mapping.type) or object, Dict)
    if not is_dict or _is_table(emitter, mapping):
        raise CompileError("** needs a dict whose keys are all written out.", "Name the arguments.")

    keys = _record_keys(emitter, mapping)
    for expected_rank, key in enumerate(keys, start=1):
        rank = _rank_of(emitter, mapping, key).code
        if in_order:
            fits = emitter.builder.icmp_signed("==", rank, I64(expected_rank))
        else:
            fits = emitter.builder.icmp_signed("!=", rank, I64(0))
        emitter.require_sure(fits, "the keys of a dict after ** differ from one time to another.")
    return {key: operators.get_item(emitter, mapping, emitter.literal(key)) for key in keys}


# Visiting the entries of either.


def write_for_each(emitter: Emitter, mapping: Value, function: Value, *extras: Value) -> None:
    """Write `function(key, value, *extras)` for each entry of a dict, in order.

    Unlike a loop over its items, this does not turn a record into a hash table.
    """
    if _is_table(emitter, mapping):
        calls.run(emitter, _for_each_of_table, mapping, function, *extras)
    else:
        calls.run(emitter, _for_each_of_record, mapping, function, *extras)


for_each = macro(write_for_each)


def _for_each_of_table(mapping: Container, function: Function, *extras: Item) -> None:
    """Call `function(key, value, *extras)` for each entry of a dict that is a hash table."""
    for key, value in mapping.items():
        function(key, value, *extras)


def _for_each_of_record(record: Dict, function: Function, *extras: Item) -> None:
    """Call `function(key, value, *extras)` for each key that is set in a record, in order."""
    for rank in range(1, record._count + 1):
        _visit_rank(record, rank, function, *extras)


@macro
def _visit_rank(
    emitter: Emitter, record: Value, rank: Value, function: Value, *extras: Value
) -> None:
    """Call `function(key, value, *extras)` for the key of a record that has this rank.

    Each key has a branch and a call of its own, since the values may differ in type.
    """

    def visit(key: str) -> Value:
        key_literal = emitter.literal(key)
        value = objects.get(emitter, record, _value_field(key), KeyError, key)
        calls.call(emitter, function, [key_literal, value, *extras])
        return emitter.literal(None)

    def skip() -> Value:
        return emitter.literal(None)

    for key in _record_keys(emitter, record):
        key_rank = _rank_of(emitter, record, key)
        matches = emitter.builder.icmp_signed("==", key_rank.code, rank.code)
        emitter.choose(Value(BOOL, matches), functools.partial(visit, key), skip)


def _copy_entry(key: Key, value: Item, target: Dict) -> None:
    target[key] = value


@twin_of(dict)
class Dict(objects.Plain):
    """A dict, which is either a record or a hash table.

    The methods that are macros choose between the two while compiling. Their `mapping` is `self`.
    """

    _count: int  # of the keys that are set, in a record

    @macro
    def __init__(
        emitter: Emitter, mapping: Value, source: Value | None = None, /, **entries: Value
    ) -> None:
        """Write `dict(source, **entries)`."""
        objects.put(emitter, mapping, "_count", emitter.literal(0))
        if _is_table(emitter, mapping):
            table = calls.run(emitter, _new_table, mapping)
            objects.put(emitter, mapping, "_hashed", table)
        if source is not None:
            calls.method(emitter, mapping, "update", source)
        for key, value in entries.items():
            operators.set_item(emitter, mapping, emitter.literal(key), value)

    @macro
    def __contains__(emitter: Emitter, mapping: Value, key: Value) -> Value:
        """Write `key in mapping`."""
        if _is_table(emitter, mapping, key):
            return calls.run(emitter, _table_has, mapping, key)
        return _record_has(emitter, mapping, key.known)

    @macro
    def __getitem__(emitter: Emitter, mapping: Value, key: Value) -> Value:
        """Write `mapping[key]`."""
        if _is_table(emitter, mapping, key):
            table = calls.run(emitter, _table_of, mapping)
            return calls.method(emitter, table, "get", key)
        message = repr(key.known)
        emitter.require(_record_has(emitter, mapping, key.known), KeyError, message)
        return objects.get(emitter, mapping, _value_field(key.known), KeyError, message)

    @macro
    def __setitem__(emitter: Emitter, mapping: Value, key: Value, value: Value) -> None:
        """Write `mapping[key] = value`."""
        if _is_table(emitter, mapping, key):
            table = calls.run(emitter, _table_of, mapping)
            any_key = Value(key.type, key.code)  # or each literal would get a version of `put`
            calls.method(emitter, table, "put", any_key, value)
        else:
            _set_in_record(emitter, mapping, key.known, value)

    def _rank_when_set(self, old_rank: int) -> int:
        """Return the rank of a record's key that is being set. A new key, of rank 0, comes last."""
        is_new = old_rank == 0
        self._count += is_new
        return old_rank or self._count

    @macro
    def __len__(emitter: Emitter, mapping: Value) -> Value:
        """Write `len(mapping)`."""
        if _is_table(emitter, mapping):
            table = calls.run(emitter, _table_of, mapping)
            return calls.attribute(emitter, table, "size")
        return calls.attribute(emitter, mapping, "_count")

    def _walk(self) -> _Walk:
        """Begin a loop over the keys."""
        return self.keys()._walk()

    def get(self, key: Key, default: Item = None, /) -> Item:
        if key in self:
            return self[key]
        return default

    def setdefault(self, key: Key, default: Item = None, /) -> Item:
        if key not in self:
            self[key] = default
        return self[key]

    def pop(self, key: Key, *default: Item) -> Item:
        """Remove a key and return its value. If it is missing, return the default if given."""
        if len(default) and _table_of(self).find(key) < 0:
            return default[0]
        return _table_of(self).pop(key)

    def __delitem__(self, key: Key) -> None:
        _table_of(self).pop(key)

    def clear(self) -> None:
        _table_of(self).clear()

    def items(self) -> Container:
        return Items(_table_of(self))

    def keys(self) -> Keys:
        return Keys(_table_of(self))

    def values(self) -> Container:
        return Values(_table_of(self))

    def update(self, source: Container = (), /, **entries: Item) -> None:
        """Set the entries of a dict or of an iterable of pairs, and then those of the keywords."""
        if isinstance(source, Dict):
            for_each(source, _copy_entry, self)
        else:
            for key, value in source:
                self[key] = value
        for_each(entries, _copy_entry, self)

    def copy(self) -> Container:
        return dict(self)

    def __ior__(self, other: Container) -> Container:
        self.update(other)
        return self

    def __or__(self, other: Container) -> Container:
        if not isinstance(other, Dict):
            raise TypeError("| joins a dict only with a dict")
        union = self.copy()
        union.update(other)
        return union


def _set_all(mapping: Dict, keys: Container, value: Item) -> None:
    for key in keys:
        mapping[key] = value


@macro
def _from_keys(emitter: Emitter, keys: Value, value: Value | None = None, /) -> Value:
    """Stand in for `dict.fromkeys`. As a macro, it makes a dict whose type is its caller's own."""
    mapping = calls.run(emitter, dict)
    calls.run(emitter, _set_all, mapping, keys, value or emitter.literal(None))
    return mapping


STAND_INS: StandIns = {dict: Dict, dict.fromkeys: _from_keys}

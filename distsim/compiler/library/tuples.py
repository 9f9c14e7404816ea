"""Tuples whose length varies, and what all tuples can do.

A tuple is held in one of three ways:

- If its length is known while compiling, it is a struct with a type for each item.
- If it is made of any number of items, as by `tuple(values)`, it is a `LongTuple` on the heap.
- A place that is given tuples of several lengths holds a `OneOfTuples`, and each use branches.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from distsim.compiler.codegen import calls, classes, comparisons, operators
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.inference.types import (
    I64,
    OneOfTuples,
    Value,
    is_tuple,
    is_varying_tuple,
    twin_of,
)
from distsim.compiler.library.aliases import Container, Item, StandIns
from distsim.compiler.library.lists import BaseSequence
from distsim.compiler.library.sequences import Slice, at, write_as_index

# A longer tuple that is computed from others goes to the heap. So one that grows in a recursion
# does not need ever new versions of its function.
LONGEST_COMPUTED = 12


@twin_of(tuple)
class LongTuple(BaseSequence):
    """A tuple of any length, whose items have one type."""


def _for_each_length(write: Callable[..., Value]) -> Item:
    """Make a method of `OneOfTuples` from what writes the same for a tuple of one type."""

    def write_cases(emitter: Emitter, value: Value, /, *arguments: Value) -> Value:
        return classes.by_length(emitter, value, lambda case: write(emitter, case, *arguments))

    return Macro(write_cases, write.__name__)


def _write_index(emitter: Emitter, *arguments: Value) -> Value:
    """Write a call of a tuple's method `index`. The tuple is the first of the arguments."""
    return calls.run(emitter, index, *arguments)


def index(items: tuple[Item, ...], item: Item, /) -> int:
    """Return the index of the first of a tuple's items that equals `item`."""
    for place in range(len(items)):
        if alike(items[place], item):
            return place
    raise ValueError(f"{item} is not in the tuple")


def _write_count(emitter: Emitter, *arguments: Value) -> Value:
    """Write a call of a tuple's method `count`. The tuple is the first of the arguments."""
    return calls.run(emitter, count, *arguments)


def count(items: tuple[Item, ...], item: Item, /) -> int:
    """Return how many of a tuple's items equal `item`."""
    return sum(alike(candidate, item) for candidate in items)


class _MethodsOfOneOfTuples(OneOfTuples):
    """The methods of a tuple that has one of several lengths."""

    __len__ = _for_each_length(operators.length)
    __getitem__ = _for_each_length(operators.get_item)
    __contains__ = _for_each_length(comparisons.contains)
    _at = _for_each_length(at.write)
    index = _for_each_length(_write_index)
    count = _for_each_length(_write_count)


def joined(emitter: Emitter, pieces: Sequence[Value]) -> Value:
    """Return one tuple with the items of some tuples or lists, in order."""
    if all(is_tuple(piece.type) for piece in pieces):
        return emitter.pack([item for piece in pieces for item in emitter.items(piece)])
    return _joined_on_heap(emitter, pieces)


def _joined_on_heap(emitter: Emitter, pieces: Sequence[Value]) -> Value:
    """Return a `LongTuple` with the items of some iterables, in order."""
    whole = calls.run(emitter, LongTuple)
    for piece in pieces:
        calls.method(emitter, whole, "extend", piece)
    return whole


@macro
def _tuple(emitter: Emitter, values: Value | None = None, /) -> Value:
    """Stand in for `tuple`."""
    if values is None:
        return emitter.pack([])
    if is_varying_tuple(values.type):
        return values
    return joined(emitter, [values])


@macro
def _add(emitter: Emitter, left: Value, right: Value) -> Value:
    """Write `left + right` for two tuples."""
    if is_tuple(left.type) and is_tuple(right.type):
        item_types = [*left.type, *right.type]
        if len(item_types) > LONGEST_COMPUTED and len(set(item_types)) == 1:
            return _joined_on_heap(emitter, [left, right])
    return joined(emitter, [left, right])


@macro
def _multiply(emitter: Emitter, values: Value, times: Value) -> Value:
    """Write `values * times` for a tuple."""
    times = write_as_index(emitter, times)
    is_constant = is_tuple(values.type) and isinstance(times.known, int)
    if is_constant and len(values.type) * times.known <= LONGEST_COMPUTED:
        return emitter.pack(emitter.items(values) * times.known)
    repeated = calls.run(emitter, LongTuple)
    calls.run(emitter, _extend_repeatedly, repeated, values, times)
    return repeated


def _extend_repeatedly(target: LongTuple, values: Container, times: int) -> None:
    for _ in range(times):
        target.extend(values)


def split_around_rest(emitter: Emitter, iterable: Value, before: int, after: int) -> list[Value]:
    """Return the values for an assignment such as `first, *rest, last = iterable`.

    `before` and `after` count the names on either side of the starred one, which gets a list.
    """
    values = emitter.require_not_none(iterable, "unpacked")
    if not is_tuple(values.type) and not is_varying_tuple(values.type):
        values = calls.run(emitter, listed, values)
    length = operators.length(emitter, values)
    has_enough = emitter.builder.icmp_signed(">=", length.code, I64(before + after))
    emitter.require(has_enough, ValueError, f"there are not {before + after} values to unpack")

    item = functools.partial(operators.get_item, emitter, values)
    leading = [item(emitter.literal(place)) for place in range(before)]
    trailing = [item(emitter.literal(place)) for place in range(-after, 0)]
    bounds = [emitter.literal(bound) for bound in (before, -after or None, None)]
    rest = calls.run(emitter, list, item(emitter.pack(bounds, Slice)))
    return [*leading, rest, *trailing]


def listed(values: Container) -> list[Item]:
    """Return a list of the values. Each type of them gets its own type of list."""
    return list(values)


STAND_INS: StandIns = {
    tuple: _tuple,
    OneOfTuples: _MethodsOfOneOfTuples,
    (tuple, "index"): Macro(_write_index, "index"),
    (tuple, "count"): Macro(_write_count, "count"),
    (tuple, "__add__"): _add,
    (tuple, "__mul__"): _multiply,
}

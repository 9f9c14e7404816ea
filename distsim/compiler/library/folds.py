"""`sum`, `min` and `max`, which take their items one at a time.

Each has a state: `with_item` returns the state after one more item, and `result` the answer. So a
generator's items can be taken as they are made, in Python's order, and without a list of them.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from typing import NamedTuple

from numba import types

from distsim.compiler.codegen import calls, classes, comparisons, foreign, operators, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.errors import UNSURE
from distsim.compiler.inference.types import (
    FLOAT,
    Instance,
    String,
    Value,
    is_number,
    is_tuple,
    is_whole,
    python_classes,
    storage_type,
)
from distsim.compiler.library.aliases import Container, Function, Item, Object, StandIns
from distsim.compiler.library.sequences import ITEM, in_any_order, is_none
from distsim.errors import DistsimError

_SUM_IS_COMPENSATED = sys.version_info >= (3, 12)


class Fold(Macro):
    """The stand-in of a function whose first argument is an iterable.

    `begin` writes its first state from the other arguments. `write`, if given, writes a call in
    place of `write_over_iterable`, for a function that can be called in other ways too.
    """

    def __init__(
        self, name: str, begin: Callable[..., Value], write: Callable[..., Value] | None = None
    ) -> None:
        self.begin = Macro(begin, name)
        super().__init__(write or self.write_over_iterable, name)

    def write_over_iterable(
        self, emitter: Emitter, values: Value, /, *others: Value, **options: Value
    ) -> Value:
        """Write a call that makes the first state, and passes it all of the values."""
        state = calls.run(emitter, self.begin, *others, **options)
        has_start_or_key = bool(others or options.keys() - {"default"})
        if not has_start_or_key and _holds_only_ints_or_strings(emitter, values):
            values = in_any_order(emitter, values)
        return calls.run(emitter, _fold_items, state, values)


def _holds_only_ints_or_strings(emitter: Emitter, values: Value) -> bool:
    """Tell whether a value is a set whose sum, least and greatest do not depend on its order."""
    if not classes.twin_has(emitter, values, "_members"):
        return False
    keys = calls.attribute(emitter, values, "_keys")
    key_type = emitter.read_fact(keys.type.facts, ITEM)
    return isinstance(key_type, String) or is_whole(key_type)


def _fold_items(state: Object, values: Container) -> Item:
    """Pass each of the values to a fold's state, and return its result."""
    for item in values:
        state = state.with_item(item)
    return state.result()


# sum.


@macro
def checked_sum(emitter: Emitter, left: Value, right: Value) -> Value:
    """Add as the user's own code does, which fails where an int overflows."""
    left = emitter.require_not_none(left, "used in arithmetic")
    right = emitter.require_not_none(right, "used in arithmetic")
    if is_number(left.type) and is_number(right.type):
        return scalars.binary(emitter, operator.add, left, right, checked=True)
    return operators.binary(emitter, operator.add, left, right)


class Total(NamedTuple):
    """The state of a plain sum."""

    total: Item
    add: Function

    def with_item(self, item: Item) -> Total:
        return Total(self.add(self.total, item), self.add)

    def result(self) -> Item:
        return self.total


@macro
def _is_pythons_float(emitter: Emitter, value: Value) -> Value:
    """Tell whether a value is held as a float, and is sure not to be one of NumPy's numbers."""
    is_pythons = python_classes(value.type) <= {bool, int, float}
    return emitter.literal(is_pythons and storage_type(value.type) == FLOAT)


class CompensatedTotal(NamedTuple):
    """The state of a sum from Python 3.12 on, which makes up for rounding (Neumaier's method).

    Python does so only once the total is one of its own floats.
    """

    total: Item
    lost: float  # to rounding, in all the additions so far
    is_float: bool  # whether the total is Python's float

    def with_item(self, item: Item) -> CompensatedTotal:
        """Return the state after adding an item, with what that addition loses to rounding."""
        total = checked_sum(self.total, item)
        lost = self.lost
        if not _is_pythons_float(total):
            return CompensatedTotal(total, lost, False)
        if self.is_float:
            # The digits that are lost are those of the smaller term.
            if abs(self.total) >= abs(item):
                lost += (self.total - total) + item
            else:
                lost += (item - total) + self.total
        return CompensatedTotal(total, lost, True)

    def result(self) -> Item:
        """Return the total, with what was lost added back if that is finite and not zero."""
        if _is_pythons_float(self.total) and 0 < abs(self.lost) < math.inf:
            return self.total + self.lost
        return self.total


class TotalOfArrays(NamedTuple):
    """The state of a sum of arrays that has no start. Python's 0 could not share their type."""

    total: Item  # or None before the first array

    def with_item(self, item: Item) -> TotalOfArrays:
        if self.total is None:
            return TotalOfArrays(0 + item)
        return TotalOfArrays(self.total + item)

    def result(self) -> Item:
        if self.total is None:
            raise DistsimError(UNSURE + "a sum of no arrays is an int. Give sum() a start.")
        return self.total


def begin_sum_of_arrays(emitter: Emitter) -> Value:
    """Write the first state of a sum of arrays that has no start."""
    return emitter.pack([emitter.literal(None)], TotalOfArrays)


def _holds_arrays(emitter: Emitter, values: Value) -> bool:
    """Tell whether a value is a matrix, or a list or a tuple of arrays."""
    if isinstance(values.type, types.Array):
        return values.type.ndim > 1
    if is_tuple(values.type):
        return len(values.type) > 0 and isinstance(values.type[0], types.Array)
    is_object = isinstance(values.type, Instance)
    return is_object and isinstance(emitter.read_fact(values.type.facts, ITEM), types.Array)


def _write_sum(emitter: Emitter, values: Value, /, *others: Value, **options: Value) -> Value:
    """Write a call of `sum` for an iterable."""
    if not others and not options and _holds_arrays(emitter, values):
        return calls.run(emitter, _fold_items, begin_sum_of_arrays(emitter), values)
    return SUM.write_over_iterable(emitter, values, *others, **options)


def _begin_sum(emitter: Emitter, start: Value | None = None) -> Value:
    """Write the first state of a sum, which adds as Numba or this version of Python would."""
    if start is None:
        start = emitter.literal(0)
    if emitter.under_numba:
        return emitter.pack([start, emitter.static(operator.add)], Total)
    if _SUM_IS_COMPENSATED:
        lost = emitter.literal(0.0)
        is_float = emitter.literal(start.type == FLOAT)
        return emitter.pack([start, lost, is_float], CompensatedTotal)
    return emitter.pack([start, emitter.static(checked_sum)], Total)


SUM = Fold("sum", _begin_sum, _write_sum)


# min and max.


class Best(NamedTuple):
    """The state of `min` or `max`: the least or the greatest item so far."""

    leader: tuple[Item, Item] | None  # that item and its score, or None before the first
    beats: Function  # `<` for `min`, and `>` for `max`
    key: Function  # which gives an item's score, or None if the item is its own
    default: tuple[Item, ...]  # which has one item if a default was given, and else none

    def with_item(self, item: Item) -> Best:
        """Return the state after one more item. Of items that tie, the first stays the leader."""
        score = item if self.key is None else self.key(item)
        if self.leader is None or self.beats(score, self.leader[1]):
            return Best((item, score), self.beats, self.key, self.default)
        return self

    def result(self) -> Item:
        """Return the best item, or the default if there were no items."""
        if self.leader is not None:
            return self.leader[0]
        if len(self.default):
            return self.default[0]
        raise ValueError("min() or max() is given an empty sequence")


def _better_of(emitter: Emitter, beats: Function, leader: Value, challenger: Value) -> Value:
    """Write `challenger if beats(challenger, leader) else leader`, for a comparison `beats`."""
    comparison = comparisons.compare(emitter, beats, challenger, leader)
    wins = operators.truth(emitter, comparison)
    return emitter.choose(wins, lambda: challenger, lambda: leader)


def _extreme_stand_in(function: Function, beats: Function) -> Fold:
    """Make the stand-in of `min` or `max`, in which an item leads if it `beats` the leader."""

    def begin(emitter: Emitter, *, key: Value | None = None, default: Value | None = None) -> Value:
        none = emitter.literal(None)
        defaults = emitter.pack([] if default is None else [default])
        return emitter.pack([none, emitter.static(beats), key or none, defaults], Best)

    def write(emitter: Emitter, first: Value, /, *others: Value, **options: Value) -> Value:
        if not others:
            return fold.write_over_iterable(emitter, first, **options)

        # The items are given one by one, as in `max(a, b)`.
        items = [first, *others]
        if "default" in options:
            emitter.fail(TypeError, f"{function.__name__}() takes a default only with one iterable")
        has_unknown_options = bool(options.keys() - {"key"})  # which `begin` then reports
        if has_unknown_options or not is_none(options.get("key")):
            return fold.write_over_iterable(emitter, emitter.pack(items), **options)
        if emitter.under_numba:
            return foreign.call(emitter, function, items)

        leader, *challengers = [emitter.require_not_none(item, "compared") for item in items]
        for challenger in challengers:
            leader = _better_of(emitter, beats, leader, challenger)
        return leader

    fold = Fold(function.__name__, begin, write)
    return fold


STAND_INS: StandIns = {
    sum: SUM,
    min: _extreme_stand_in(min, operator.lt),
    max: _extreme_stand_in(max, operator.gt),
}

"""Indices, ranges, slices, and the way in which anything is looped over.

A loop first asks for a `walk`. Then, for the places 0, 1, 2 and so on, it asks once whether the
walk `has_at` that place, and if so for the item `at` it. Most sequences are their own walks. A twin
takes part through the methods `_walk`, `_has` and `_at`.
"""

from __future__ import annotations

import enum
import operator
from typing import NamedTuple

import numpy as np
from numba import types

from distsim.compiler.codegen import calls, classes, constants
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    BOOL,
    I64,
    INT,
    NONE,
    Static,
    Value,
    describe_type,
    is_number,
    is_tuple,
    is_whole,
    python_classes,
    twin_of,
)
from distsim.compiler.library.aliases import Index, StandIns
from distsim.compiler.library.memory import never_inline, rarely

ITEM = ("item",)  # the fact that gives the type of a list's items
_LOOP_OVER_A_LIST = "Loop over a list that the object holds."


def is_none(value: Value | None) -> bool:
    """Tell whether a macro's optional argument was left out, or is sure to be None."""
    return value is None or value.type == NONE


# Indices.


def write_as_index(emitter: Emitter, value: Value) -> Value:
    """Return a value as Python's int, where an index or a count is needed, or refuse to compile."""
    value = emitter.require_not_none(value, "used as a whole number")
    if not is_whole(value.type):
        raise CompileError(
            f"A whole number is needed here, and this can be {describe_type(value.type)}.",
            "Convert it with int(…). What is given a float anywhere is a float throughout.",
        )
    if np.bool_ in python_classes(value.type):
        raise Unproven("NumPy's bool is no index or count.", "Convert it with int(…).")
    as_int = emitter.cast(value, INT)
    return as_int._replace(known=value.known)


as_index = macro(write_as_index)  # the same, for compiled code to call


def place_in(index: int, length: int) -> int:
    """Return the place, from 0, that an index stands for. A negative one counts from the end."""
    place = index + length if index < 0 else index
    if rarely(place < 0 or place >= length):
        _raise_out_of_range(index, length)
    return place


def _raise_out_of_range(index: int, length: int) -> None:
    never_inline()  # so that making the message does not swell the code of every subscript
    raise IndexError(f"the index {index} is out of range for {length} items")


# Loops.


def members_of(emitter: Emitter, value: Value) -> Value:
    """Return the class of an enum as the tuple of its members, and anything else as it is."""
    if isinstance(value.type, Static) and isinstance(value.type.value, enum.EnumMeta):
        members: tuple[enum.Enum, ...] = tuple(value.type.value)
        return constants.constant(emitter, members)
    return value


@macro
def walk(emitter: Emitter, values: Value) -> Value:
    """Begin a loop: return what `has_at` and `at` take, or refuse what cannot be looped over."""
    values = emitter.require_not_none(values, "looped over")
    values = members_of(emitter, values)
    if any(issubclass(cls, str) for cls in python_classes(values.type)):
        return calls.run(emitter, emitter.program.library[str, "__iter__"], values)
    if classes.twin_has(emitter, values, "_walk"):
        return calls.method(emitter, values, "_walk")
    if classes.twin_has(emitter, values, "_at") or isinstance(values.type, types.Array):
        return values
    if classes.has(emitter, values, "__iter__"):
        raise CompileError("__iter__ cannot be compiled.", _LOOP_OVER_A_LIST)
    if classes.has(emitter, values, "__getitem__") or classes.has(emitter, values, "__len__"):
        raise Unproven(
            f"A loop over {describe_type(values.type)} is not compiled.", _LOOP_OVER_A_LIST
        )
    if not is_tuple(values.type):
        raise CompileError(f"In compiled code, {describe_type(values.type)} cannot be looped over.")
    return values


@macro
def has_at(emitter: Emitter, values: Value, place: Value) -> Value:
    """Tell whether a walk has an item at a place. Unless it has `_has`, its length decides."""
    if classes.twin_has(emitter, values, "_has"):
        return calls.method(emitter, values, "_has", place)
    length = calls.run(emitter, len, values)
    if isinstance(place.known, int) and isinstance(length.known, int):
        return emitter.literal(place.known < length.known)
    is_within = emitter.builder.icmp_signed("<", place.code, length.code)
    return Value(BOOL, is_within)


@macro
def at(emitter: Emitter, values: Value, place: Value) -> Value:
    """Return a walk's item at a place, which the caller knows it to have."""
    if classes.twin_has(emitter, values, "_at"):
        return calls.method(emitter, values, "_at", place)
    return calls.run(emitter, operator.getitem, values, place)


@macro
def all_at(emitter: Emitter, walks: Value, place: Value) -> Value:
    """Return the tuple of several walks' items at a place. A number among them is its own item."""
    items = []
    for source in emitter.items(walks):
        if is_number(source.type):
            items.append(source)
        else:
            items.append(calls.run(emitter, at, source, place))
    return emitter.pack(items)


def in_any_order(emitter: Emitter, values: Value) -> Value:
    """Return a list of a set's members, for a use that ignores their order. Leave all else."""
    if classes.twin_has(emitter, values, "_members"):
        return calls.method(emitter, values, "_members")
    return values


def as_fixed_tuple(emitter: Emitter, values: Value, count: int, doubt: str) -> Value:
    """Return a sequence as a tuple of `count` items. If it has more or fewer, end the row."""
    length = calls.run(emitter, len, values)
    emitter.require_sure(emitter.builder.icmp_signed("==", length.code, I64(count)), doubt)
    items = [calls.run(emitter, at, values, emitter.literal(place)) for place in range(count)]
    return emitter.pack(items)


# Ranges.


@twin_of(range)
class Range(NamedTuple):
    """A range, with its length worked out beforehand."""

    start: int
    stop: int
    step: int
    size: int

    def __len__(self) -> int:
        return self.size

    def _at(self, place: int) -> int:
        return self.start + place * self.step

    def __getitem__(self, index: Index) -> int:  # type: ignore[override]
        place = place_in(as_index(index), self.size)
        return self._at(place)


def _range_with_step(start: int, stop: int, step: int) -> Range:
    """Return `range(start, stop, step)`."""
    if step == 0:
        raise ValueError("the step of a range or a slice cannot be zero")
    is_empty = start >= stop if step > 0 else start <= stop
    if is_empty:
        return Range(start, stop, step, 0)
    farthest = stop - 1 if step > 0 else stop + 1  # that it may reach
    size = _distance(start, farthest) // step + 1
    return Range(start, stop, step, size)


def _range_by_ones(start: int, stop: int) -> Range:
    """Return `range(start, stop)`, whose length needs no division."""
    size = _distance(start, stop) if stop > start else 0
    return Range(start, stop, 1, size)


def _distance(start: int, stop: int) -> int:
    """Return `stop - start`, or raise OverflowError if that wraps around to the wrong sign."""
    distance = stop - start
    if rarely((distance < 0) != (stop < start)):
        raise OverflowError("a range is too long for 64 bits")
    return distance


@macro
def _range(
    emitter: Emitter, first: Value, second: Value | None = None, third: Value | None = None, /
) -> Value:
    """Stand in for `range`, with one, two or three arguments."""
    given = [argument for argument in (first, second, third) if argument is not None]
    arguments = [write_as_index(emitter, argument) for argument in given]
    if len(arguments) == 1:
        return calls.run(emitter, _range_by_ones, emitter.literal(0), *arguments)
    if len(arguments) == 2:
        return calls.run(emitter, _range_by_ones, *arguments)
    return calls.run(emitter, _range_with_step, *arguments)


# Slices.


def _slice_bound(index: int | None, length: int, step: int, default: int) -> int:
    """Return the place at which a slice starts or stops, or the `default` if its index is None.

    A negative index counts from the end. One out of range is brought to between 0 and the length,
    or for a slice that goes backwards to between -1 and the last place.
    """
    if index is None:
        return default
    place = as_index(index)
    if place < 0:
        place += length
    lowest = -1 if step < 0 else 0
    highest = length + lowest
    return min(max(place, lowest), highest)


class Slice(NamedTuple):
    """The `start:stop:step` of a subscript."""

    start: int | None
    stop: int | None
    step: int | None

    def over(self, length: int) -> Range:
        """Return the places that the slice selects in a sequence of this length."""
        step = 1 if self.step is None else as_index(self.step)
        default_start = 0 if step > 0 else length - 1
        start = _slice_bound(self.start, length, step, default_start)
        default_stop = length if step > 0 else -1
        stop = _slice_bound(self.stop, length, step, default_stop)
        return _range_with_step(start, stop, step)


STAND_INS: StandIns = {range: _range}

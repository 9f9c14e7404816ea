"""Ranges, slices, and the way in which anything is looped over.

A loop first asks for a `walk`. Then, for the places 0, 1, 2 and so on, it asks once whether the
walk `has_at` that place, and if so for the item `at` it. Most sequences are their own walks.
"""

from __future__ import annotations

import enum
import operator
from typing import Any, NamedTuple

import numpy as np
from numba import types

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    BOOL,
    INT,
    NONE,
    Static,
    Value,
    is_number,
    is_tuple,
    is_whole,
    named,
    python_classes,
    twin_of,
)
from distsim.compiler.library.memory import apart, rarely

ITEM = ("item",)  # the fact that gives the type of a list's items


def is_none(value: Value | None) -> bool:
    return not value or value.kind == NONE


def whole(e: Emitter, value: Value) -> Value:
    """Return a value as Python's int, where an index or a count is needed."""
    value = e.given(value, "used as a whole number")
    if not is_whole(value.kind):
        raise CompileError(
            f"A whole number is needed here, and this can be {named(value.kind)}.",
            "Convert it with int(…). What is given a float anywhere is a float throughout.",
        )
    if np.bool_ in python_classes(value.kind):
        raise Unproven("NumPy's bool is no index or count.", "Convert it with int(…).")
    return e.cast(value, INT)._replace(known=value.known)


integer = macro(whole)


def place_in(index: int, length: int) -> int:
    place = index + length if index < 0 else index
    if rarely(place < 0 or place >= length):
        _out_of_range(index, length)
    return place


def _out_of_range(index: int, length: int) -> None:
    apart()
    raise IndexError(f"the index {index} is out of range for {length} items")


def members_of(e: Emitter, value: Value) -> Value:
    """Return the class of an enum as the tuple of its members, and anything else as it is."""
    if isinstance(value.kind, Static) and isinstance(value.kind.value, enum.EnumMeta):
        return calls.constant(e, (*value.kind.value,))
    return value


@macro
def walk(e: Emitter, values: Value) -> Value:
    values = members_of(e, e.given(values, "looped over"))
    if calls.twin_has(e, values, "_walk"):
        return calls.method(e, values, "_walk")
    if calls.twin_has(e, values, "_at") or isinstance(values.kind, types.Array):
        return values
    if calls.has(e, values, "__iter__"):
        raise CompileError(
            "__iter__ cannot be compiled.", "Loop over a list that the object holds."
        )
    if calls.has(e, values, "__getitem__") or calls.has(e, values, "__len__"):
        what = f"A loop over {named(values.kind)} is not compiled."
        raise Unproven(what, "Loop over a list that the object holds.")
    if not is_tuple(values.kind):
        raise CompileError(f"In compiled code, {named(values.kind)} cannot be looped over.")
    return values


@macro
def has_at(e: Emitter, values: Value, place: Value) -> Value:
    if calls.twin_has(e, values, "_has"):
        return calls.method(e, values, "_has", place)
    length = calls.run(e, len, values)
    if isinstance(place.known, int) and isinstance(length.known, int):
        return e.literal(place.known < length.known)
    return Value(BOOL, e.builder.icmp_signed("<", place.code, length.code))


@macro
def at(e: Emitter, values: Value, place: Value) -> Value:
    if calls.twin_has(e, values, "_at"):
        return calls.method(e, values, "_at", place)
    return calls.run(e, operator.getitem, values, place)


@macro
def all_at(e: Emitter, parts: Value, place: Value) -> Value:
    """Give each part's item at a place. A number is the same at every place."""
    return e.pack([x if is_number(x.kind) else calls.run(e, at, x, place) for x in e.items(parts)])


@twin_of(range)
class Range(NamedTuple):
    start: int
    stop: int
    step: int
    size: int

    def __len__(self) -> int:
        return self.size

    def _at(self, place: int) -> int:
        return self.start + place * self.step

    def __getitem__(self, index: Any) -> Any:
        return self._at(place_in(integer(index), self.size))


def _stepping(start: int, stop: int, step: int) -> Range:
    if step == 0:
        raise ValueError("the step of a range or a slice cannot be zero")
    if start >= stop if step > 0 else start <= stop:
        return Range(start, stop, step, 0)
    last = stop - 1 if step > 0 else stop + 1
    return Range(start, stop, step, _distance(start, last) // step + 1)


def _distance(start: int, stop: int) -> int:
    if rarely((stop - start < 0) != (stop < start)):
        raise OverflowError("a range is too long for 64 bits")
    return stop - start


def _counting(start: int, stop: int) -> Range:
    return Range(start, stop, 1, _distance(start, stop) if stop > start else 0)


@macro
def _range(e: Emitter, first: Value, /, *others: Value) -> Value:
    ends = [whole(e, each) for each in (first, *others)]
    ends = ends if others else [e.literal(0), *ends]
    return calls.run(e, _stepping if len(ends) > 2 else _counting, *ends)


def _end(index: Any, length: int, step: int, usual: int) -> int:
    if index is None:
        return usual
    place = integer(index)
    if place < 0:
        place += length
    return min(max(place, -(step < 0)), length - (step < 0))


class Slice(NamedTuple):
    start: Any
    stop: Any
    step: Any

    def over(self, length: int) -> Range:
        step = 1 if self.step is None else integer(self.step)
        start = _end(self.start, length, step, 0 if step > 0 else length - 1)
        return _stepping(start, _end(self.stop, length, step, length if step > 0 else -1), step)


STAND_INS: dict[Any, Any] = {range: _range}

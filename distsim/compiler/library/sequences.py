"""What can be looped over has a length, and an item `_at` each place."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distsim.compiler import calls
from distsim.compiler.emitter import Emitter, macro
from distsim.compiler.kinds import INT, NONE, Static, Value, is_number, is_whole, named
from distsim.compiler.library.memory import rarely
from distsim.compiler.refusal import Refusal


def whole(e: Emitter, value: Value) -> Value:
    value = e.given(value, "used as a whole number")
    if not is_whole(value.kind):
        raise Refusal(
            f"A whole number is needed here, and this can be {named(value.kind)}.",
            "Convert it with int(…). What is given a float anywhere is a float throughout.",
        )
    return e.cast(value, INT)._replace(known=value.known)


integer = macro(whole)


def place_in(index: int, length: int) -> int:
    place = index + length if index < 0 else index
    if rarely(place < 0 or place >= length):
        raise IndexError(f"the index {index} is out of range for {length} items")
    return place


def contains(values: Any, item: Any) -> bool:
    return any(each == item for each in values)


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

    def _array(self) -> Any:
        return np.arange(self.start, self.stop, self.step)


def _stepping(start: int, stop: int, step: int) -> Range:
    if step == 0:
        raise ValueError("the step of a range or a slice cannot be zero")
    size = (stop - start + step - (1 if step > 0 else -1)) // step
    return Range(start, stop, step, max(size, 0))


def _counting(start: int, stop: int) -> Range:
    return Range(start, stop, 1, stop - start if stop > start else 0)


@macro
def _range(e: Emitter, first: Value, /, *others: Value) -> Value:
    ends = [whole(e, each) for each in (first, *others)]
    ends = ends if others else [e.literal(0), *ends]
    return calls.run(e, _stepping if len(ends) > 2 else _counting, *ends)


def _end(index: Any, length: int, step: int, usual: int) -> int:
    if index is None:
        return usual
    place = integer(index) + (length if index < 0 else 0)
    return min(max(place, -(step < 0)), length - (step < 0))


class Slice(NamedTuple):
    start: Any
    stop: Any
    step: Any

    def over(self, length: int) -> Range:
        step = 1 if self.step is None else integer(self.step)
        start = _end(self.start, length, step, 0 if step > 0 else length - 1)
        return _stepping(start, _end(self.stop, length, step, length if step > 0 else -1), step)


@macro
def at(e: Emitter, values: Value, place: Value) -> Value:
    if calls.has(e, values := e.given(values), "_at"):
        return calls.method(e, values, "_at", place)
    if isinstance(values.kind, Static):  # an enum
        values = calls.constant(e, (*values.kind.value,))
    return calls.run(e, _subscript, values, place)


def _subscript(values: Any, place: int) -> Any:
    return values[place]


@macro
def all_at(e: Emitter, parts: Value, place: Value) -> Value:
    """Each part's item there. A number is the same at every place."""
    return e.pack([x if is_number(x.kind) else calls.run(e, at, x, place) for x in e.items(parts)])


@macro
def _lengths(e: Emitter, parts: Value) -> Value:
    return e.pack([calls.run(e, len, each) for each in e.items(parts)])


class Zip(NamedTuple):
    parts: Any

    def __len__(self) -> int:
        return min(_lengths(self.parts))

    def _at(self, place: int) -> Any:
        return all_at(self.parts, place)


def _zip(*parts: Any, strict: bool = False) -> Zip:
    if strict and min(_lengths(parts)) != max(_lengths(parts)):
        raise ValueError("the arguments of zip() have different lengths")
    return Zip(parts)


class Numbered(NamedTuple):
    values: Any
    start: int

    def __len__(self) -> int:
        return len(self.values)

    def _at(self, place: int) -> Any:
        return self.start + place, at(self.values, place)


def _enumerate(iterable: Any, start: int = 0) -> Numbered:
    return Numbered(iterable, start)


class Reversed(NamedTuple):
    values: Any
    size: int

    def __len__(self) -> int:
        return self.size

    def _at(self, place: int) -> Any:
        return at(self.values, place_in(self.size - 1 - place, len(self.values)))


def _reversed(values: Any) -> Reversed:
    return Reversed(values, len(values))


def is_none(value: Value | None) -> bool:
    return not value or value.kind == NONE


STAND_INS: dict[Any, Any] = {range: _range, zip: _zip, enumerate: _enumerate, reversed: _reversed}

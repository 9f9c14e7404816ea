"""The twins of `zip`, `enumerate`, `reversed`, `iter` and `itertools.count`.

One that goes straight into a loop is only a walk (see `sequences.py`), and costs nothing. Any other
may be left and taken up again, so it is `kept` in an `Iterator`, which remembers its place.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.inference.types import Value, class_of, twin_of
from distsim.compiler.library.folds import checked_sum
from distsim.compiler.library.sequences import all_at, at, has_at, integer, walk

_UNEQUAL = "the arguments of zip() have different lengths"


def _all_have(walks: Any, place: int, strict: bool) -> bool:
    """Ask each walk in turn, and none after one has ended, since asking may take an item."""
    if len(walks) == 0:
        return True
    if has_at(walks[0], place):
        return _all_have(walks[1:], place, strict)
    if strict:
        raise ValueError(_UNEQUAL)
    return False


def _any_has(walks: Any, place: int) -> bool:
    return len(walks) > 0 and (has_at(walks[0], place) or _any_has(walks[1:], place))


class Zip(NamedTuple):
    walks: Any
    strict: bool

    def _has(self, place: int) -> bool:
        if len(self.walks) == 0:
            return False
        if has_at(self.walks[0], place):
            return _all_have(self.walks[1:], place, self.strict)
        if self.strict and _any_has(self.walks[1:], place):
            raise ValueError(_UNEQUAL)
        return False

    def _at(self, place: int) -> Any:
        return all_at(self.walks, place)


@macro
def _zip(e: Emitter, *iterables: Value, strict: Value | None = None) -> Value:
    walks = e.pack([calls.run(e, walk, iterable) for iterable in iterables])
    return e.pack([walks, calls.run(e, bool, strict or e.literal(False))], Zip)


class Numbered(NamedTuple):
    values: Any
    start: int

    def _has(self, place: int) -> bool:
        return has_at(self.values, place)

    def _at(self, place: int) -> Any:
        return self.start + place, at(self.values, place)


def _enumerate(iterable: Any, start: int = 0) -> Numbered:
    return Numbered(walk(iterable), integer(start))


class Reversed(NamedTuple):
    """It ends early if a list has become too short meanwhile, as Python's does."""

    values: Any
    size: int

    def _has(self, place: int) -> bool:
        return has_at(self.values, max(self.size - 1 - place, 0)) and place < self.size

    def _at(self, place: int) -> Any:
        return at(self.values, self.size - 1 - place)


def _reversed(values: Any, /) -> Reversed:
    return Reversed(walk(values), len(values))


class Iterator(Plain):
    """A walk that remembers its place. Once it has ended, it stays so."""

    def __init__(self, values: Any) -> None:
        self._values, self._place, self._ended = values, 0, False

    def _has_next(self) -> bool:
        self._ended = self._ended or not has_at(self._values, self._place)
        return not self._ended

    def _next(self) -> Any:
        self._place += 1
        return at(self._values, self._place - 1)

    def _walk(self) -> Cursor:
        return Cursor(self)


@twin_of(itertools.count)
class Count(Plain):
    def __init__(self, start: Any = 0, step: Any = 1) -> None:
        self._value, self._step = start, step

    def _has_next(self) -> bool:
        return True

    def _next(self) -> Any:
        value, self._value = self._value, checked_sum(self._value, self._step)
        return value

    def _walk(self) -> Cursor:
        return Cursor(self)


class Cursor(Plain):
    """One loop's view of an iterator. Several may take from the same one, as in `zip(it, it)`."""

    def __init__(self, iterator: Any) -> None:
        self._iterator = iterator

    def _has(self, place: int) -> bool:
        if not self._iterator._has_next():
            return False
        self._item = self._iterator._next()
        return True

    def _at(self, place: int) -> Any:
        return self._item


def _iterator_over(values: Any) -> Iterator:
    """Each type of walk gets a version of this, and so a type of iterator."""
    return Iterator(values)


def kept(e: Emitter, value: Value) -> Value:
    """Return the result of a call as it must be if a loop does not take it at once."""
    if class_of(value.kind) in (Zip, Numbered, Reversed) and not e.definition.trusted:
        return calls.run(e, _iterator_over, value)
    return value


def _iter(values: Any, /) -> Any:
    if isinstance(values, (Iterator, Count)):
        return values
    return Iterator(walk(values))


def _next(iterator: Any, /, *default: Any) -> Any:
    if not isinstance(iterator, (Iterator, Count)):
        raise TypeError("next() is given what is no iterator")
    if iterator._has_next():
        return iterator._next()
    if len(default):
        return default[0]
    raise StopIteration


STAND_INS: dict[Any, Any] = {
    zip: _zip,
    enumerate: _enumerate,
    reversed: _reversed,
    iter: _iter,
    next: _next,
    itertools.count: Count,
}

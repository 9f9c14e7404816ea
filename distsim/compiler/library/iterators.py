"""The twins of `zip`, `enumerate`, `reversed`, `iter` and `itertools.count`.

One that goes straight into a loop is only a walk (see `sequences.py`), and costs nothing. Any other
may be left and taken up again, so it is `as_resumable` in an `Iterator`, which remembers its place.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.inference.types import Value, class_of, twin_of
from distsim.compiler.library.aliases import Container, Item, StandIns, Walk
from distsim.compiler.library.columns import UNEQUAL_LENGTHS, Columns, ColumnsOfTuples
from distsim.compiler.library.folds import checked_sum
from distsim.compiler.library.memory import poll
from distsim.compiler.library.sequences import all_at, as_index, at, has_at, walk

# Walks. The two functions recurse, since a loop cannot take walks of different types.


def _all_have(walks: tuple[Walk, ...], place: int, strict: bool) -> bool:
    """Tell whether all the walks have an item at a place. With `strict`, raise if one has none.

    No walk is asked after one has ended, since asking may take an item from an iterator.
    """
    if len(walks) == 0:
        return True
    if has_at(walks[0], place):
        return _all_have(walks[1:], place, strict)
    if strict:
        raise ValueError(UNEQUAL_LENGTHS)
    return False


def _any_has(walks: tuple[Walk, ...], place: int) -> bool:
    """Tell whether any of the walks has an item at a place."""
    if len(walks) == 0:
        return False
    return has_at(walks[0], place) or _any_has(walks[1:], place)


class Zip(NamedTuple):
    """The walk of `zip`."""

    walks: tuple[Walk, ...]
    strict: bool

    def _has(self, place: int) -> bool:
        """Tell whether every walk has an item at a place. If strict, fail where only some do."""
        if len(self.walks) == 0:
            return False
        if has_at(self.walks[0], place):
            return _all_have(self.walks[1:], place, self.strict)
        if self.strict and _any_has(self.walks[1:], place):
            raise ValueError(UNEQUAL_LENGTHS)
        return False

    def _at(self, place: int) -> tuple[Item, ...]:
        return all_at(self.walks, place)


@macro
def _zip(emitter: Emitter, *iterables: Value, strict: Value | None = None) -> Value:
    """Stand in for `zip`."""
    walks = emitter.pack([calls.run(emitter, walk, iterable) for iterable in iterables])
    if strict is None:
        strict = emitter.literal(False)
    is_strict = calls.run(emitter, bool, strict)
    return emitter.pack([walks, is_strict], Zip)


class Numbered(NamedTuple):
    """The walk of `enumerate`."""

    values: Walk
    start: int

    def _has(self, place: int) -> bool:
        return has_at(self.values, place)

    def _at(self, place: int) -> tuple[int, Item]:
        number = self.start + place
        return number, at(self.values, place)


def _enumerate(iterable: Container, start: int = 0) -> Numbered:
    """Stand in for `enumerate`."""
    return Numbered(walk(iterable), as_index(start))


class Reversed(NamedTuple):
    """The walk of `reversed`."""

    values: Walk
    size: int  # of the sequence, when the walk began

    def _has(self, place: int) -> bool:
        """Tell whether there is an item at a place, counted from the end.

        As in Python, the walk ends early if a list has become too short meanwhile. The sequence is
        asked even after its last item, so that a deque or a dict can fail if it has changed.
        """
        original_place = max(self.size - 1 - place, 0)
        return has_at(self.values, original_place) and place < self.size

    def _at(self, place: int) -> Item:
        return at(self.values, self.size - 1 - place)


def _reversed(values: Container, /) -> Reversed:
    """Stand in for `reversed`."""
    if isinstance(values, (set, frozenset)):
        raise TypeError("a set is not reversible")
    return Reversed(walk(values), len(values))


# Iterators. Each is asked `_has_next`, and then if so for its `_next` item.


class BaseIterator(Plain):
    """An iterator. A subclass has `_has_next`, which may find the item and keep it for `_next`."""

    _item: Item

    def _has_next(self) -> bool:
        """Tell whether another item is left. This is asked once for each item."""
        raise NotImplementedError

    def _next(self) -> Item:
        """Take the next item, which `_has_next` must have promised."""
        return self._item

    def _walk(self) -> Cursor:
        return Cursor(self)


class Iterator(BaseIterator):
    """A walk that remembers its place. Once it has ended it stays so, even if its list grows."""

    def __init__(self, values: Walk) -> None:
        self._values = values
        self._place = 0
        self._ended = False

    def _has_next(self) -> bool:
        """Tell whether another item is left, and remember it for good if none is."""
        self._ended = self._ended or not has_at(self._values, self._place)
        return not self._ended

    def _next(self) -> Item:
        """Take the next item, which `_has_next` must have promised."""
        place = self._place
        self._place = place + 1
        return at(self._values, place)


@twin_of(itertools.count)
class Count(BaseIterator):
    """The endless iterator over `start`, `start + step` and so on."""

    def __init__(self, start: Item = 0, step: Item = 1) -> None:
        self._value = start
        self._step = step

    def _has_next(self) -> bool:
        return True

    def _next(self) -> Item:
        value = self._value
        self._value = checked_sum(value, self._step)
        return value


class Cursor(Plain):
    """One loop's walk over an iterator. Several may take from the same one, as in `zip(it, it)`."""

    def __init__(self, iterator: BaseIterator) -> None:
        self._iterator = iterator

    def _has(self, place: int) -> bool:
        """Take the iterator's next item and keep it for `_at`. Tell whether there was one."""
        poll()  # an iterator may be endless, and the library's loops do not check
        if not self._iterator._has_next():
            return False
        self._item = self._iterator._next()
        return True

    def _at(self, place: int) -> Item:
        """Return the item that `_has` took last. The place is not needed."""
        return self._item


def _iterator_over(values: Walk) -> Iterator:
    """Return an iterator over a walk.

    Each type of walk gets its own version of this function, and so its own type of iterator.
    """
    return Iterator(values)


def as_resumable(emitter: Emitter, value: Value) -> Value:
    """Return a call's result in the form that it needs when no loop takes it at once.

    In the user's code, the walk of `zip`, `enumerate` or `reversed` is wrapped in an `Iterator`.
    """
    is_bare_walk = class_of(value.type) in (Zip, Numbered, Reversed, Columns, ColumnsOfTuples)
    if is_bare_walk and (emitter.acts_for_user or not emitter.definition.trusted):
        return calls.run(emitter, _iterator_over, value)
    return value


@macro
def call_for_user(emitter: Emitter, function: Value, *arguments: Value) -> Value:
    """Call a function that the user has passed, with the checks that their own call would have.

    That matters for a built-in such as `operator.mul`, whose code is written into the caller.
    """
    with emitter.acting_for_user():
        return as_resumable(emitter, calls.call(emitter, function, arguments))


def _iter(values: Container, /) -> BaseIterator:
    """Stand in for `iter`."""
    if isinstance(values, BaseIterator):
        return values
    return Iterator(walk(values))


def _next(iterator: BaseIterator, /, *default: Item) -> Item:
    """Stand in for `next`, with or without a default."""
    if not isinstance(iterator, BaseIterator):
        raise TypeError("next() is given what is no iterator")
    if iterator._has_next():
        return iterator._next()
    if len(default):
        return default[0]
    raise StopIteration


STAND_INS: StandIns = {
    zip: _zip,
    enumerate: _enumerate,
    reversed: _reversed,
    iter: _iter,
    next: _next,
    itertools.count: Count,
}

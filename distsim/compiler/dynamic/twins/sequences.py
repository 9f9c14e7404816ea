"""Twins of the operators and the rarer methods of lists, tuples and deques."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Iterator
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import is_same, limit_of, special
from distsim.compiler.dynamic.twins.registry import attribute_twin_of, twin_of

_MOST_REPEATS = 100_000_000  # beyond which Python is left to run out of memory


@twin_of(list.__iadd__)
def _extended(self: list[Any], other: Iterable[Any], /) -> Any:
    """Stand in for `+=` on a list. What else may be added to one has its own say first."""
    if special(other, "__radd__") is not None:
        return NotImplemented
    list.extend(self, other)
    return self


@twin_of(list.__add__)
def _joined_lists(self: list[Any], other: Any, /) -> Any:
    """Stand in for `+` on lists."""
    return [*self, *other] if type(self) is list and type(other) is list else NotImplemented


@twin_of(tuple.__add__)
def _joined_tuples(self: tuple[Any, ...], other: Any, /) -> Any:
    """Stand in for `+` on tuples."""
    if not isinstance(other, tuple) or special(other, "__radd__") is not None:
        return NotImplemented
    return (*tuple.__iter__(self), *tuple.__iter__(other))


@twin_of(list.__mul__, list.__rmul__, tuple.__mul__, tuple.__rmul__)
def _repeated(self: Any, count: object, /) -> Any:
    """Stand in for `*` on a list or a tuple."""
    if type(count) is not int or count > _MOST_REPEATS or type(self) not in (list, tuple):
        return NotImplemented
    items = [item for _ in range(count) for item in self]
    return items if type(self) is list else tuple(items)


def _stored_items(sequence: Any) -> Iterator[Any]:
    """Return an iterator over a list, a tuple or a deque, whatever methods its class overrides."""
    if isinstance(sequence, list):
        return list.__iter__(sequence)
    if isinstance(sequence, tuple):
        return tuple.__iter__(sequence)
    return collections.deque.__iter__(sequence)


@twin_of(list.count, tuple.count, collections.deque.count)
def _count(self: Any, wanted: object, /) -> int:
    """Stand in for `count`."""
    count = 0
    for item in _stored_items(self):
        if is_same(item, wanted):
            count += 1
    return count


@twin_of(tuple.index)
def _index(self: tuple[Any, ...], wanted: object, /) -> int:
    """Stand in for a tuple's `index`."""
    for position, item in enumerate(tuple.__iter__(self)):
        if is_same(item, wanted):
            return position
    return in_python(tuple.index, (), None)


attribute_twin_of(vars(collections.deque)["maxlen"])(limit_of)


@twin_of(collections.deque.copy, collections.deque.__copy__)
def _copy_deque(self: Any, /) -> object:
    """Stand in for a deque's `copy`."""
    if type(self) is not collections.deque:
        return in_python(collections.deque.copy, self)
    return collections.deque(self, self.maxlen)


@twin_of(collections.deque.__iadd__)
def _extended_deque(self: Any, other: Iterable[Any], /) -> Any:
    """Stand in for `+=` on a deque."""
    if special(other, "__radd__") is not None:
        return NotImplemented
    collections.deque.extend(self, other)
    return self

"""Twins of the built-in iterators. Each takes its arguments at once, and returns a generator."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Iterator
from typing import Any

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import special
from distsim.compiler.dynamic.twins.registry import twin_of

END: Any = object()  # is what `next` gives for an iterator that has ended


@twin_of(zip)
def _zip(*iterables: Iterable[Any], strict: bool = False) -> Iterator[tuple[Any, ...]]:
    """Stand in for `zip`."""
    if len(iterables) == 2 and not strict:
        return _pairs(iter(iterables[0]), iter(iterables[1]))
    return _rows([iter(iterable) for iterable in iterables], strict)


def _pairs(firsts: Iterator[Any], seconds: Iterator[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield an item of each of two iterators, until one ends."""
    for first in firsts:
        second = next(seconds, END)
        if second is END:
            return
        yield first, second


def _rows(iterators: list[Iterator[Any]], strict: bool) -> Iterator[tuple[Any, ...]]:
    """Yield an item of each of some iterators, until one ends."""
    while iterators:
        row: list[Any] = []
        for iterator in iterators:
            item = next(iterator, END)
            if item is END:
                if strict and (row or any(next(other, END) is not END for other in iterators[1:])):
                    doubt("zips iterables of unequal lengths, which is an error")
                return
            row.append(item)
        yield tuple(row)


@twin_of(map)
def _map(function: Any, first: Iterable[Any], /, *others: Iterable[Any]) -> Iterator[Any]:
    """Stand in for `map`."""
    if others:
        return (function(*row) for row in zip(first, *others, strict=False))
    return (function(item) for item in first)


@twin_of(filter)
def _filter(test: Any, items: Iterable[Any], /) -> Iterator[Any]:
    """Stand in for `filter`."""
    return (item for item in items if (item if test is None else test(item)))


@twin_of(reversed)
def _reversed(sequence: Any, /) -> Iterator[Any]:
    """Stand in for `reversed`."""
    method = special(sequence, "__reversed__")
    if method is not None:
        return method(sequence)
    if isinstance(sequence, tuple):
        return _backwards(sequence, len(sequence) - 1)
    return in_python(reversed, sequence)


def _backwards(sequence: Any, position: int) -> Iterator[Any]:
    """Yield the items of a sequence from some position down, while it has that position."""
    while 0 <= position < len(sequence):
        yield sequence[position]
        position -= 1


@twin_of(list.__reversed__)
def _reversed_list(self: list[Any], /) -> Iterator[Any]:
    """Stand in for a list's `__reversed__`."""
    if type(self) is not list:
        return in_python(list.__reversed__, self)
    return _backwards(self, len(self) - 1)


@twin_of(dict.__reversed__)
@twin_of(type({}.keys()).__reversed__)
def _reversed_collection(self: Any, /) -> Iterator[Any]:
    """Stand in for the `__reversed__` of a dict, or of its keys."""
    keys = dict.keys(self) if isinstance(self, dict) else self
    return _backwards_while_whole(keys, list(keys))


@twin_of(collections.deque.__reversed__)
def _reversed_deque(self: Any, /) -> Iterator[Any]:
    """Stand in for a deque's `__reversed__`."""
    positions = list(range(collections.deque.__len__(self)))
    backwards = _backwards_while_whole(self, positions)
    return (collections.deque.__getitem__(self, position) for position in backwards)


def _backwards_while_whole(collection: Any, items: list[Any]) -> Iterator[Any]:
    """Yield a collection's items from the last, and see that it keeps its length."""
    count = len(items)
    while len(collection) == count:
        if not items:
            return
        yield items.pop()
    doubt("changes a dict or a deque while it loops over it")

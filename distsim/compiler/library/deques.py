"""The twin of `collections.deque`."""

from __future__ import annotations

import collections
from typing import NamedTuple, Self

from distsim.compiler.inference.types import twin_of
from distsim.compiler.library.aliases import Container, Item
from distsim.compiler.library.lists import BaseSequence, List, MutableSequence, empty_like
from distsim.compiler.library.memory import rarely
from distsim.compiler.library.sequences import as_index
from distsim.compiler.library.slots import fill_slot, take_from_slot


@twin_of(collections.deque)
class Deque(MutableSequence):
    """A ring of slots, whose items begin at the slot `_head` and wrap around.

    A loop over it must fail if it changes. Removals show in its size, and `_changes` counts the
    rest, such as additions.
    """

    def __init__(self, iterable: Container = (), maxlen: int | None = None) -> None:
        if maxlen is not None and as_index(maxlen) < 0:
            raise ValueError("maxlen must be non-negative")
        self._items = 0
        self._size = 0
        self._capacity = 0
        self._head = 0
        self._changes = 0
        self.maxlen = None if maxlen is None else as_index(maxlen)
        self.extend(iterable)

    def _slot(self, place: int) -> int:
        """Return the slot of the item at a place. The capacity is a power of two."""
        return (self._head + place) & (self._capacity - 1)

    def _check_sliceable(self) -> None:
        raise TypeError("a deque cannot be sliced")

    def _walk(self) -> DequeWalk:
        """Begin a loop over the items."""
        return DequeWalk(self, self._size, self._changes)

    def append(self, item: Item, /) -> None:
        """Add an item on the right. Beyond `maxlen`, one drops out on the left."""
        BaseSequence.append(self, item)
        self._changes += 1
        if self.maxlen is not None and self._size > self.maxlen:
            self.popleft()

    def appendleft(self, item: Item, /) -> None:
        """Add an item on the left. Beyond `maxlen`, one drops out on the right."""
        if rarely(self._size == self._capacity):
            self._grow()
        self._head = self._slot(-1)
        self._size += 1
        fill_slot(self, self._head, item)
        self._changes += 1
        if self.maxlen is not None and self._size > self.maxlen:
            self.pop()

    def extend(self, iterable: Container, /) -> None:
        # A deque is copied first. It may be this very one, whose items could drop out meanwhile.
        items: Container = List(iterable) if isinstance(iterable, Deque) else iterable
        for item in items:
            self.append(item)

    def insert(self, index: int, item: Item, /) -> None:
        if self.maxlen is not None and self._size == self.maxlen:
            raise IndexError("deque already at its maximum size")
        MutableSequence.insert(self, index, item)
        self._changes += 1

    def pop(self) -> Item:
        return self._pop(-1)

    def popleft(self) -> Item:
        if rarely(not self._size):
            raise IndexError("pop from an empty deque")
        first_slot = self._head
        self._head = self._slot(1)
        self._size -= 1
        return take_from_slot(self, first_slot)

    def reverse(self) -> None:
        MutableSequence.reverse(self)
        self._changes += 1

    def rotate(self, n: int = 1, /) -> None:
        """Move `n` items from the right end to the left, or the other way if it is negative."""
        if self._size > 1:
            steps = as_index(n) % self._size
            for _ in range(steps):
                self.appendleft(self.pop())
            self._changes += 1

    def _empty_copy(self) -> Self:
        """Return a deque with the same `maxlen` and no items."""
        empty = empty_like(self)
        empty.maxlen = self.maxlen
        return empty

    def copy(self) -> Self:
        duplicate = self._empty_copy()
        duplicate.extend(self)
        return duplicate


class DequeWalk(NamedTuple):
    """A loop over a deque, with the size and the count of changes that it had at the start."""

    deque: Deque
    size: int
    changes: int

    def _has(self, place: int) -> bool:
        """Tell whether the loop has an item at this place, and fail if the deque has changed."""
        if rarely(self.deque._size != self.size or self.deque._changes != self.changes):
            raise RuntimeError("deque mutated during iteration")
        return place < self.size

    def _at(self, place: int) -> Item:
        return self.deque._at(place)

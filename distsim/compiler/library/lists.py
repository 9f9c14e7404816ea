"""The twin of a list, and what it shares with the other sequences whose items have one type.

An item's place is its index, counted from 0. Its slot is where it lies in memory. They differ only
in a deque, whose items wrap around their block.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.inference.types import Value, twin_of
from distsim.compiler.library.aliases import Container, Function, Index, Item, StandIns
from distsim.compiler.library.memory import free, move_bytes, rarely
from distsim.compiler.library.sequences import Range, Slice, as_index, place_in
from distsim.compiler.library.slots import (
    fill_slot,
    holds_references,
    move_to_larger_block,
    read_slot,
    slot_bytes,
    take_from_slot,
)
from distsim.compiler.library.sorting import less_than, stable_order


@macro
def empty_like(emitter: Emitter, sequence: Value) -> Value:
    """Return an empty sequence of the same class, whose items have the same type.

    Its `__init__` is not run, and all its fields are zero.
    """
    return calls.new_like(emitter, sequence.type)


class BaseSequence(Plain):
    """A sequence that can be built and read. With all its fields at zero, it is empty."""

    def __init__(self, iterable: Container = (), /) -> None:
        self._items = 0  # the address of the block of slots
        self._size = 0
        self._capacity = 0  # in slots, which is zero or a power of two
        # For the empty tuple this is decided while compiling, so that `[]` has no loop.
        if not isinstance(iterable, tuple) or len(iterable):
            self.extend(iterable)

    def _slot(self, place: int) -> int:
        """Return the slot that holds the item at a place."""
        return place

    def _give_back(self) -> None:
        """Release the items and their block. `memory.destroy` calls this."""
        if holds_references(self):
            self.clear()
        free(self._items)

    def __len__(self) -> int:
        return self._size

    def _at(self, place: int) -> Item:
        """Return the item at a place, which the caller knows to be in range."""
        return read_slot(self, self._slot(place))

    def _grow(self) -> None:
        """Double the capacity of a full sequence. Its first item then lies in the first slot."""
        first_slot = self._slot(0)
        self._items, self._capacity = move_to_larger_block(
            self._items, self._capacity, first_slot, slot_bytes(self)
        )
        self._head = 0  # which only a deque reads

    def append(self, item: Item, /) -> None:
        if rarely(self._size == self._capacity):
            self._grow()
        fill_slot(self, self._slot(self._size), item)
        self._size += 1

    def extend(self, iterable: Container, /) -> None:
        if isinstance(iterable, BaseSequence):
            for place in range(len(iterable)):  # the length is fixed, as it may be this very list
                self.append(iterable._at(place))
        else:
            for item in iterable:
                self.append(item)

    def clear(self) -> None:
        while holds_references(self) and self._size:
            self._size -= 1
            take_from_slot(self, self._slot(self._size))  # dropping the item releases it
        self._size = 0

    def copy(self) -> Self:
        duplicate = empty_like(self)
        duplicate.extend(self)
        return duplicate

    def index(self, item: Item, /) -> int:
        for place in range(self._size):
            if alike(self._at(place), item):
                return place
        raise ValueError(f"{item} is not in the list")

    def count(self, item: Item, /) -> int:
        matches = 0
        for place in range(self._size):
            matches += alike(self._at(place), item)
        return matches

    def __getitem__(self, index: Index) -> Item:
        if not isinstance(index, Slice):
            place = place_in(as_index(index), self._size)
            return self._at(place)
        self._check_sliceable()
        selected = empty_like(self)
        for place in index.over(self._size):
            selected.append(self._at(place))
        return selected

    def _check_sliceable(self) -> None:
        """Do nothing. A class that takes no slices overrides this to raise TypeError."""


@twin_of(np.ndarray)
class ObjectArray(BaseSequence):
    """NumPy's array of objects or strings, as `rng.choice` gives it. It can only be read."""


class MutableSequence(BaseSequence):
    """The methods that lists and deques have in common."""

    def _set(self, place: int, item: Item) -> None:
        """Replace the item at a place, which the caller knows to be in range."""
        # The variable keeps the old item from being released until the slot is full again.
        replaced = take_from_slot(self, self._slot(place))  # noqa: F841
        fill_slot(self, self._slot(place), item)

    def _move_item(self, target: int, source: int) -> None:
        """Move the item at one place to another whose slot is empty. No reference changes."""
        width = slot_bytes(self)
        target_address = self._items + self._slot(target) * width
        source_address = self._items + self._slot(source) * width
        move_bytes(target_address, source_address, width)

    def insert(self, index: int, item: Item, /) -> None:
        # An index beyond either end stands for that end, just as the start of a slice does.
        place = Slice(as_index(index), None, None).over(self._size).start
        if self._size == self._capacity:
            self._grow()
        for later in range(self._size, place, -1):
            self._move_item(later, later - 1)
        fill_slot(self, self._slot(place), item)
        self._size += 1

    def _pop(self, index: int) -> Item:
        """Remove and return the item at an index, which may be negative, and close the gap."""
        if rarely(not self._size):
            raise IndexError("pop from an empty list or deque")
        place = place_in(index, self._size)
        item = take_from_slot(self, self._slot(place))
        self._size -= 1
        for later in range(place, self._size):
            self._move_item(later, later + 1)
        return item

    def remove(self, item: Item, /) -> None:
        self._pop(self.index(item))

    def reverse(self) -> None:
        for place in range(self._size // 2):
            item = self._at(place)
            opposite = self._size - 1 - place
            self._set(place, self._at(opposite))
            self._set(opposite, item)

    def __setitem__(self, index: Index, item: Item) -> None:
        if isinstance(index, Slice):
            self._check_sliceable()
            places = index.over(self._size)
            self._set_slice(places, list(item))
        else:
            place = place_in(as_index(index), self._size)
            self._set(place, item)

    def _set_slice(self, places: Range, new_items: list[Item]) -> None:
        """Replace the items at some places. Only with a step of 1 may their number change.

        `new_items` must be a list of the caller's own, since it may be extended.
        """
        if places.step == 1:
            end = places.start + places.size
            new_items.extend(self[end:])
            del self[places.start :]
            self.extend(new_items)
        elif len(new_items) != places.size:
            raise ValueError("a slice with a step is given a sequence of another length")
        else:
            for position in range(places.size):
                self._set(places._at(position), new_items[position])

    def __delitem__(self, index: Index) -> None:
        if not isinstance(index, Slice):
            self._pop(as_index(index))
            return
        self._check_sliceable()
        places = index.over(self._size)
        for deleted in range(places.size):
            # The highest place goes first, so that the others keep their items.
            position = deleted if places.step < 0 else places.size - 1 - deleted
            self._pop(places._at(position))

    def __iadd__(self, other: Container) -> Self:
        self.extend(other)
        return self

    def __add__(self, other: Container) -> Self:
        is_list_or_deque = isinstance(other, MutableSequence)
        if not is_list_or_deque or isinstance(other, List) != isinstance(self, List):
            raise TypeError("a list can only be added to a list, and a deque to a deque")
        joined = self.copy()
        joined.extend(other)
        return joined

    def __imul__(self, count: int) -> Self:
        items = self.copy()
        self.clear()
        for _ in range(count):
            self.extend(items)
        return self

    def __mul__(self, count: int) -> Self:
        repeated = self._empty_copy()
        for _ in range(count):
            repeated.extend(self)
        return repeated

    __rmul__ = __mul__

    def _empty_copy(self) -> Self:
        """Return a sequence like this one, but without its items."""
        return empty_like(self)


@twin_of(list)
class List(MutableSequence):
    """A list, all of whose items have one type."""

    def pop(self, index: int = -1, /) -> Item:
        return self._pop(as_index(index))

    def sort(self, *, key: Function = None, reverse: bool = False) -> None:
        """Sort the list in place. As in Python, it seems empty to the keys and comparisons."""
        unsorted: Container = self.copy()
        self.clear()
        keys = unsorted if key is None else [key(item) for item in unsorted]
        order = stable_order(keys, less_than, bool(reverse))
        if self._size:
            raise ValueError("list modified during sort")
        for place in range(unsorted._size):
            self.append(unsorted._at(order[place]))


STAND_INS: StandIns = {list: List}

"""Lists, deques, and the functions of `heapq` and `bisect`."""

from __future__ import annotations

import bisect
import collections
import heapq
from typing import Any

import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype

from distsim.compiler import calls
from distsim.compiler.emitter import Emitter, macro
from distsim.compiler.kinds import (
    BYTES,
    FLOAT,
    I64,
    INT,
    Value,
    class_of,
    is_number,
    is_tuple,
    named,
)
from distsim.compiler.library.memory import allocate, apart, free, move, rarely
from distsim.compiler.library.sequences import Slice, integer, place_in
from distsim.compiler.objects import Plain
from distsim.compiler.refusal import Refusal

ITEM = ("item",)


def _address(e: Emitter, whole: Value, slot: Value, kind: Any) -> Any:
    first = e.builder.inttoptr(calls.attribute(e, whole, "_items").code, BYTES)
    return e.builder.gep(first, [e.builder.mul(slot.code, I64(e.size(kind)))])


def _peek(e: Emitter, whole: Value, slot: Value) -> Value:
    if (kind := e.read(whole.kind.shape, ITEM)) is None:
        e.fail(IndexError, "the list is empty")
    return e.load(_address(e, whole, slot, kind), kind)


@macro
def _get(e: Emitter, whole: Value, slot: Value) -> Value:
    return e.hold(e.keep(_peek(e, whole, slot)))


@macro
def _take(e: Emitter, whole: Value, slot: Value) -> Value:
    """With the list's reference, which leaves the slot empty."""
    return e.hold(_peek(e, whole, slot))


@macro
def _fill(e: Emitter, whole: Value, slot: Value, item: Value) -> None:
    """Of an empty slot."""
    try:
        kind = whole.kind.shape.learn(ITEM, item.kind)
    except Refusal as refusal:
        raise Refusal(refusal.what.replace("One place", "A list"), refusal.remedy) from None
    e.store(_address(e, whole, slot, kind), e.keep(e.cast(item, kind)))


@macro
def _width(e: Emitter, whole: Value) -> Value:
    return Value(INT, I64(e.size(whole.kind.shape.root.facts.get(ITEM, INT))))


@macro
def _like(e: Emitter, whole: Value) -> Value:
    """An empty one, whose items have the same type."""
    return calls.new_like(e, whole.kind)


class _Items(Plain):
    """Its fields start at zero. Its room is a power of two, and a deque's items go round it."""

    def __init__(self, iterable: Any = ()) -> None:
        self._items = self._size = self._room = 0
        self.extend(iterable)

    def _slot(self, place: int) -> int:
        return place

    def _give_back(self) -> None:
        self.clear()
        free(self._items)

    def __len__(self) -> int:
        return self._size

    def _at(self, place: int) -> Any:
        return _get(self, self._slot(place))

    def _set(self, place: int, item: Any) -> None:
        old = _take(self, self._slot(place))  # noqa: F841
        _fill(self, self._slot(place), item)

    def _grow(self) -> None:
        apart()
        room, width, head = max(2 * self._room, 4), _width(self), self._slot(0)
        items = allocate(room * width)
        move(items, self._items + head * width, (self._room - head) * width)
        move(items + (self._room - head) * width, self._items, head * width)
        free(self._items)
        self._items, self._room, self._head = items, room, 0

    def append(self, item: Any) -> None:
        if rarely(self._size == self._room):
            self._grow()
        _fill(self, self._slot(self._size), item)
        self._size += 1

    def extend(self, iterable: Any) -> None:
        for _, each in zip(range(len(iterable)), iterable, strict=False):  # it may be this list
            self.append(each)

    def _shift(self, to: int, source: int) -> None:
        width = _width(self)
        move(self._items + self._slot(to) * width, self._items + self._slot(source) * width, width)

    def insert(self, index: int, item: Any) -> None:
        place = Slice(index, None, None).over(self._size).start
        if self._size == self._room:
            self._grow()
        for later in range(self._size, place, -1):
            self._shift(later, later - 1)
        _fill(self, self._slot(place), item)
        self._size += 1

    def pop(self, index: int = -1) -> Any:
        if rarely(not self._size):
            raise IndexError("pop from an empty list or deque")
        place = place_in(integer(index), self._size)
        item = _take(self, self._slot(place))
        self._size -= 1
        for later in range(place, self._size):
            self._shift(later, later + 1)
        return item

    def index(self, item: Any) -> int:
        for place in range(self._size):
            if self._at(place) == item:
                return place
        raise ValueError(f"{item} is not in the list")

    def count(self, item: Any) -> int:
        return sum(each == item for each in self)  # type: ignore[attr-defined]

    def remove(self, item: Any) -> None:
        self.pop(self.index(item))

    def clear(self) -> None:
        while self._size:
            self._size -= 1
            _take(self, self._slot(self._size))

    def copy(self) -> Any:
        made = _like(self)
        made.extend(self)
        return made

    def reverse(self) -> None:
        for place in range(self._size // 2):
            self[place], self[-1 - place] = self[-1 - place], self[place]

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, Slice):
            return self._at(place_in(integer(index), self._size))
        made = _like(self)
        for place in index.over(self._size):
            made.append(self._at(place))
        return made

    def __setitem__(self, index: Any, item: Any) -> None:
        if not isinstance(index, Slice):
            return self._set(place_in(integer(index), self._size), item)
        places, new = index.over(self._size), list(item)
        if places.step != 1:
            raise ValueError("compiled code cannot assign to a slice with a step")
        new.extend(self[places.start + places.size :])
        del self[places.start :]
        return self.extend(new)

    def __delitem__(self, index: Any) -> None:
        if isinstance(index, Slice):
            places = index.over(self._size)
            for i in range(places.size):
                self.pop(places[i if places.step < 0 else -1 - i])
        else:
            self.pop(index)

    def __iadd__(self, other: Any) -> Any:
        self.extend(other)
        return self

    def __add__(self, other: Any) -> Any:
        return self.copy().__iadd__(other)

    def __mul__(self, count: int) -> Any:
        made = _like(self)
        for _ in range(count):
            made.extend(self)
        return made

    __rmul__ = __mul__

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, _Items):
            return False
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=False))  # type: ignore[call-overload]

    @macro
    def _array(e: Emitter, whole: Value) -> Value:
        kind, depth = e.read(whole.kind.shape, ITEM) or FLOAT, 1
        if class_of(kind) is List or is_tuple(kind) or isinstance(kind, types.Array):
            inner = (
                e.read(kind.shape, ITEM)
                if class_of(kind) is List
                else getattr(kind, "dtype", FLOAT)
            )
            kind, depth = inner or FLOAT, 2
        if not is_number(kind):
            raise Refusal(f"A list that holds {named(kind)} cannot become an array.", "Use a loop.")
        return calls.run(
            e, _vector if depth == 1 else _matrix, whole, e.static(as_dtype(kind).type)
        )


def _vector(values: Any, dtype: Any) -> Any:
    made = np.empty(len(values), dtype)
    for place, each in enumerate(values):
        made[place] = each
    return made


def _matrix(rows: Any, dtype: Any) -> Any:
    made = np.empty((len(rows), len(rows[0]) if rows else 0), dtype)
    for i, row in enumerate(rows):
        if len(row) != made.shape[1]:
            raise ValueError("the rows of an array differ in length")
        for j, each in enumerate(row):
            made[i, j] = each
    return made


def _order(keys: Any) -> list[int]:
    """A stable merge sort, so it gives Python's order."""
    size, run = len(keys), 1
    order, spare = list(range(size)), list(range(size))
    while run < size:
        for start in range(0, size, 2 * run):
            middle, stop = min(start + run, size), min(start + 2 * run, size)
            i, j = start, middle
            for place in range(start, stop):
                if i == middle or (j < stop and keys[order[j]] < keys[order[i]]):
                    spare[place], j = order[j], j + 1
                else:
                    spare[place], i = order[i], i + 1
        order, spare, run = spare, order, 2 * run
    return order


class List(_Items):
    def sort(self, *, key: Any = None, reverse: bool = False) -> None:
        old = self.copy()
        keys = old.copy() if key is None else [key(each) for each in old]
        if reverse:
            old.reverse()
            keys.reverse()
        for place, source in enumerate(_order(keys)):
            self[-1 - place if reverse else place] = old[source]


class Deque(_Items):
    def __init__(self, iterable: Any = (), maxlen: int | None = None) -> None:
        self._items = self._size = self._room = self._head = 0
        self.maxlen = maxlen
        self.extend(iterable)

    def _slot(self, place: int) -> int:
        return (self._head + place) & (self._room - 1)

    def append(self, item: Any) -> None:
        _Items.append(self, item)
        if self.maxlen is not None and self._size > self.maxlen:
            self.popleft()

    def appendleft(self, item: Any) -> None:
        if rarely(self._size == self._room):
            self._grow()
        self._head, self._size = self._slot(-1), self._size + 1
        _fill(self, self._head, item)
        if self.maxlen is not None and self._size > self.maxlen:
            self.pop()

    def popleft(self) -> Any:
        if rarely(not self._size):
            raise IndexError("pop from an empty deque")
        slot, self._head, self._size = self._head, self._slot(1), self._size - 1
        return _take(self, slot)

    def rotate(self, n: int = 1) -> None:
        for _ in range(n % self._size if self._size else 0):
            self.appendleft(self.pop())

    def copy(self) -> Any:
        made = _like(self)
        made.__init__(self, self.maxlen)
        return made


# Items move exactly as in `heapq`, so that those that tie come out in the same order.


def _rise(heap: Any, top: int, place: int, item: Any) -> None:
    while place > top and item < heap._at(place - 1 >> 1):
        heap._set(place, heap._at(place - 1 >> 1))
        place = place - 1 >> 1
    heap._set(place, item)


def _sink(heap: Any, top: int, item: Any) -> None:
    place = top
    while (child := 2 * place + 1) < len(heap):
        child += child + 1 < len(heap) and not heap._at(child) < heap._at(child + 1)
        heap._set(place, heap._at(child))
        place = child
    _rise(heap, top, place, item)


def _push(heap: Any, item: Any) -> None:
    heap.append(item)
    _rise(heap, 0, len(heap) - 1, item)


def _replace(heap: Any, item: Any) -> Any:
    first = heap[0]
    _sink(heap, 0, item)
    return first


def _pop(heap: Any) -> Any:
    last = heap.pop()
    return _replace(heap, last) if heap else last


def _push_pop(heap: Any, item: Any) -> Any:
    return _replace(heap, item) if heap and heap[0] < item else item


def _heapify(heap: Any) -> None:
    for place in reversed(range(len(heap) // 2)):
        _sink(heap, place, heap[place])


def _bisect(values: Any, item: Any, left: bool) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < item if left else not item < values[middle]:
            low = middle + 1
        else:
            high = middle
    return low


STAND_INS: dict[Any, Any] = {
    list: List,
    collections.deque: Deque,
    heapq.heappush: _push,
    heapq.heappop: _pop,
    heapq.heapreplace: _replace,
    heapq.heappushpop: _push_pop,
    heapq.heapify: _heapify,
    bisect.bisect_left: lambda values, item: _bisect(values, item, True),
    bisect.bisect_right: lambda values, item: _bisect(values, item, False),
    bisect.insort: lambda values, item: values.insert(_bisect(values, item, False), item),
}

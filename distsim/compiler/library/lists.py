"""The twins of lists and deques, and of the other sequences whose items are of one type."""

from __future__ import annotations

import collections
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import BYTES, I64, INT, Value, twin_of
from distsim.compiler.library.memory import allocate, apart, free, move, rarely
from distsim.compiler.library.sequences import ITEM, Slice, integer, place_in
from distsim.compiler.library.sorting import before_in_python, stable_order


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
    except CompileError as refusal:
        raise CompileError(refusal.what.replace("One place", "A list"), refusal.remedy) from None
    e.store(_address(e, whole, slot, kind), e.keep(e.cast(item, kind)))


@macro
def _width(e: Emitter, whole: Value) -> Value:
    return Value(INT, I64(e.size(whole.kind.shape.root.facts.get(ITEM, INT))))


@macro
def empty_like(e: Emitter, whole: Value) -> Value:
    """Give an empty sequence of the same class, whose items have the same type."""
    return calls.new_like(e, whole.kind)


@macro
def _are_counted(e: Emitter, whole: Value) -> Value:
    """Tell whether the items hold references, which must be given up when they go."""
    kind = e.read(whole.kind.shape, ITEM)
    return e.literal(kind is not None and e.holds_references(kind))


def _doubled(old: int, room: int, head: int, width: int) -> tuple[int, int]:
    """Move items that start at the slot `head` to more room. Return their address and room."""
    apart()
    larger = max(2 * room, 4)
    new = allocate(larger * width)
    move(new, old + head * width, (room - head) * width)
    move(new + (room - head) * width, old, head * width)
    free(old)
    return new, larger


class Items(Plain):
    """A sequence that can be built and read.

    Its fields start at zero. Its room is a power of two, and a deque's items go round it.
    """

    def __init__(self, iterable: Any = (), /) -> None:
        self._items = self._size = self._room = 0
        if not isinstance(iterable, tuple) or len(iterable):
            self.extend(iterable)

    def _slot(self, place: int) -> int:
        return place

    def _give_back(self) -> None:
        if _are_counted(self):
            self.clear()
        free(self._items)

    def __len__(self) -> int:
        return self._size

    def _at(self, place: int) -> Any:
        return _get(self, self._slot(place))

    def _grow(self) -> None:
        self._items, self._room = _doubled(self._items, self._room, self._slot(0), _width(self))
        self._head = 0

    def append(self, item: Any, /) -> None:
        if rarely(self._size == self._room):
            self._grow()
        _fill(self, self._slot(self._size), item)
        self._size += 1

    def extend(self, iterable: Any, /) -> None:
        if isinstance(iterable, Items):
            for place in range(len(iterable)):  # it may be this very list
                self.append(iterable._at(place))
        else:
            for item in iterable:
                self.append(item)

    def clear(self) -> None:
        while _are_counted(self) and self._size:
            self._size -= 1
            _take(self, self._slot(self._size))
        self._size = 0

    def copy(self) -> Any:
        made = empty_like(self)
        made.extend(self)
        return made

    def index(self, item: Any, /) -> int:
        for place in range(self._size):
            if alike(self._at(place), item):
                return place
        raise ValueError(f"{item} is not in the list")

    def count(self, item: Any, /) -> int:
        found = 0
        for place in range(self._size):
            found += alike(self._at(place), item)
        return found

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, Slice):
            return self._at(place_in(integer(index), self._size))
        self._check_sliced()
        made = empty_like(self)
        for place in index.over(self._size):
            made.append(self._at(place))
        return made

    def _check_sliced(self) -> None:
        pass


@twin_of(tuple)
class LongTuple(Items):
    """A tuple among the globals or parameters that is too long for each item to have a type."""


@twin_of(np.ndarray)
class ObjectArray(Items):
    """NumPy's array of objects or strings, as `rng.choice` gives it. It can only be read."""


class _Mutable(Items):
    """What lists and deques have in common."""

    def _set(self, place: int, item: Any) -> None:
        old = _take(self, self._slot(place))  # noqa: F841
        _fill(self, self._slot(place), item)

    def _shift(self, to: int, source: int) -> None:
        width = _width(self)
        move(self._items + self._slot(to) * width, self._items + self._slot(source) * width, width)

    def insert(self, index: int, item: Any, /) -> None:
        place = Slice(integer(index), None, None).over(self._size).start
        if self._size == self._room:
            self._grow()
        for later in range(self._size, place, -1):
            self._shift(later, later - 1)
        _fill(self, self._slot(place), item)
        self._size += 1

    def _pop(self, index: int) -> Any:
        if rarely(not self._size):
            raise IndexError("pop from an empty list or deque")
        place = place_in(index, self._size)
        item = _take(self, self._slot(place))
        self._size -= 1
        for later in range(place, self._size):
            self._shift(later, later + 1)
        return item

    def remove(self, item: Any, /) -> None:
        self._pop(self.index(item))

    def reverse(self) -> None:
        for place in range(self._size // 2):
            item, last = self._at(place), self._size - 1 - place
            self._set(place, self._at(last))
            self._set(last, item)

    def __setitem__(self, index: Any, item: Any) -> None:
        if isinstance(index, Slice):
            self._check_sliced()
            self._set_slice(index.over(self._size), list(item))
        else:
            self._set(place_in(integer(index), self._size), item)

    def _set_slice(self, places: Any, new: list[Any]) -> None:
        if places.step == 1:
            new.extend(self[places.start + places.size :])
            del self[places.start :]
            self.extend(new)
        elif len(new) != places.size:
            raise ValueError("a slice with a step is given a sequence of another length")
        else:
            for i in range(places.size):
                self._set(places._at(i), new[i])

    def __delitem__(self, index: Any) -> None:
        if isinstance(index, Slice):
            self._check_sliced()
            places = index.over(self._size)
            for i in range(places.size):
                self._pop(places._at(i if places.step < 0 else places.size - 1 - i))
        else:
            self._pop(integer(index))

    def __iadd__(self, other: Any) -> Any:
        self.extend(other)
        return self

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, _Mutable) or isinstance(other, List) != isinstance(self, List):
            raise TypeError("a list can only be added to a list, and a deque to a deque")
        made = self.copy()
        made.extend(other)
        return made

    def __imul__(self, count: int) -> Any:
        items = self.copy()
        self.clear()
        for _ in range(count):
            self.extend(items)
        return self

    def __mul__(self, count: int) -> Any:
        made = self._empty()
        for _ in range(count):
            made.extend(self)
        return made

    __rmul__ = __mul__

    def _empty(self) -> Any:
        return empty_like(self)


@twin_of(list)
class List(_Mutable):
    def pop(self, index: int = -1, /) -> Any:
        return self._pop(integer(index))

    def sort(self, *, key: Any = None, reverse: bool = False) -> None:
        old = self.copy()
        self.clear()  # as Python's list seems empty meanwhile
        keys = old if key is None else [key(item) for item in old]
        order = stable_order(keys, before_in_python, bool(reverse))
        if self._size:
            raise ValueError("list modified during sort")
        for place in range(old._size):
            self.append(old._at(order[place]))


@twin_of(collections.deque)
class Deque(_Mutable):
    """It counts what is added, so that a loop over it can tell that it has changed."""

    def __init__(self, iterable: Any = (), maxlen: int | None = None) -> None:
        if maxlen is not None and integer(maxlen) < 0:
            raise ValueError("maxlen must be non-negative")
        self._items = self._size = self._room = self._head = self._added = 0
        self.maxlen = None if maxlen is None else integer(maxlen)
        self.extend(iterable)

    def _slot(self, place: int) -> int:
        return (self._head + place) & (self._room - 1)

    def _check_sliced(self) -> None:
        raise TypeError("a deque cannot be sliced")

    def _walk(self) -> DequeWalk:
        return DequeWalk(self, self._size, self._added)

    def append(self, item: Any, /) -> None:
        Items.append(self, item)
        self._added += 1
        if self.maxlen is not None and self._size > self.maxlen:
            self.popleft()

    def appendleft(self, item: Any, /) -> None:
        if rarely(self._size == self._room):
            self._grow()
        self._head, self._size = self._slot(-1), self._size + 1
        _fill(self, self._head, item)
        self._added += 1
        if self.maxlen is not None and self._size > self.maxlen:
            self.pop()

    def extend(self, iterable: Any, /) -> None:
        # It may be this very deque, whose first items would drop out meanwhile.
        items: Any = List(iterable) if isinstance(iterable, Deque) else iterable
        for item in items:
            self.append(item)

    def insert(self, index: int, item: Any, /) -> None:
        if self.maxlen is not None and self._size == self.maxlen:
            raise IndexError("deque already at its maximum size")
        _Mutable.insert(self, index, item)
        self._added += 1

    def pop(self) -> Any:
        return self._pop(-1)

    def popleft(self) -> Any:
        if rarely(not self._size):
            raise IndexError("pop from an empty deque")
        slot, self._head, self._size = self._head, self._slot(1), self._size - 1
        return _take(self, slot)

    def reverse(self) -> None:
        _Mutable.reverse(self)
        self._added += 1

    def rotate(self, n: int = 1, /) -> None:
        if self._size > 1:
            for _ in range(integer(n) % self._size):
                self.appendleft(self.pop())
            self._added += 1

    def _empty(self) -> Any:
        made = empty_like(self)
        made.maxlen = self.maxlen
        return made

    def copy(self) -> Any:
        made = self._empty()
        made.extend(self)
        return made


class DequeWalk(NamedTuple):
    """A loop over a deque, which must not change meanwhile."""

    deque: Any
    size: int
    added: int

    def _has(self, place: int) -> bool:
        if rarely(self.deque._size != self.size or self.deque._added != self.added):
            raise RuntimeError("deque mutated during iteration")
        return place < self.size

    def _at(self, place: int) -> Any:
        return self.deque._at(place)


STAND_INS: dict[Any, Any] = {list: List, collections.deque: Deque}

"""Lists and deques. Both lose their first item in one step, by moving where their items start."""

from __future__ import annotations

import collections

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    comparisons,
    containers,
    cpython,
    errors,
    heap,
    iteration,
    python,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    FALSE,
    LIST,
    LIST_SHAPE,
    NONE,
    NOTHING,
    Function,
    List,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    int_of,
    is_int,
    kind_of,
    new_int,
)

_INLINE_CAPACITY = 3  # of a new list, whose items lie in the list itself
_DEQUE = known(collections.deque)
_VALUE_ERROR = known(ValueError)
_INDEX_ERROR = known(IndexError)


@inline
def new_list() -> List:
    """Return an empty list."""
    made = List(heap.allocate(size_of(List) + WORD * _INLINE_CAPACITY))
    made.shape = LIST_SHAPE
    made.items = Words(made + size_of(List))
    made.capacity = _INLINE_CAPACITY
    return made


@native
def reserve(owner: List, capacity: int) -> None:
    """Move a list's items to where there is room for so many."""
    items = Words(heap.allocate(WORD * capacity))
    for index in range(owner.length):
        items[index] = owner.items[index]
        owner.items[index] = NOTHING
    owner.items = items
    owner.capacity = capacity


@inline
def append(owner: List, item: Value) -> None:
    """Add an item at the end of a list."""
    length = owner.length
    if length < owner.capacity:
        owner.items[length] = item
    else:
        reserve(owner, 2 * length + 8)
        owner.items[length] = item
    owner.length = length + 1


@inline
def build(items: Words, count: int) -> List:
    """Return a list of the values in an array."""
    built = new_list()
    if count > _INLINE_CAPACITY:
        reserve(built, count)
    for index in range(count):
        built.items[index] = items[index]
    built.length = count
    return built


@native
def extend(owner: List, iterable: Value) -> Value:
    """Add the items of an iterable at the end of a list."""
    if has_shape(iterable, LIST_SHAPE):
        for index in range(List(iterable).length):
            append(owner, List(iterable).items[index])
        return NONE
    iterator = iteration.iterate(iterable)
    while iterator and errors.tick():
        item = iteration.advance(iterator)
        if item == ABSENT:
            return NONE
        if not item:
            break
        append(owner, item)
    return NOTHING


@inline
def remove_at(owner: List, position: int) -> Value:
    """Take out the item at a position, and return it."""
    items = owner.items
    item = items[position]
    owner.length -= 1
    if position == 0 and owner.length > _INLINE_CAPACITY:
        items[0] = NOTHING
        owner.items = Words(items + WORD)
        owner.capacity -= 1
        return item
    for index in range(position, owner.length):
        items[index] = items[index + 1]
    items[owner.length] = NOTHING
    return item


@native
def insert_at(owner: List, position: int, item: Value) -> None:
    """Put an item before the one at a position."""
    append(owner, item)
    place = owner.items + WORD * position
    cpython.memmove(place + WORD, place, WORD * (owner.length - 1 - position))
    owner.items[position] = item


@native
def find(owner: List, wanted: Value) -> Value:
    """Return the position of the first item that equals a value, or `ABSENT`."""
    index = 0
    while index < owner.length:
        found = comparisons.is_same(owner.items[index], wanted)
        if found != FALSE:
            return new_int(index) if found else NOTHING
        index += 1
    return ABSENT


@inline
def is_list(value: Value) -> bool:
    """Tell whether a value is a list or a deque, of any class."""
    return kind_of(value) == LIST


@inline
def is_deque(owner: Value) -> bool:
    """Tell whether what `is_list` is a deque."""
    return class_of(owner).base == _DEQUE


@primitive(list)
def of_iterable(iterable: Value = NOTHING, /) -> Value:
    """Stand in for `list`."""
    made = new_list()
    if iterable and not extend(made, iterable):
        return NOTHING
    return made


@primitive(list.__init__)
def _initialise(owner: Value, iterable: Value = NOTHING, /) -> Value:
    """Stand in for `list.__init__`."""
    if not is_list(owner):
        return DECLINED
    _clear(owner)
    return extend(List(owner), iterable) if iterable else NONE


@primitive(list.append)
def _append(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `append`, which is too common to go by way of a primitive's usual entry."""
    if count != 2 or names or not is_list(arguments[0]):
        return python.call(function, arguments, count, names)
    append(List(arguments[0]), arguments[1])
    return NONE


@primitive(list.extend)
def _extend(owner: Value, iterable: Value, /) -> Value:
    """Stand in for `extend`."""
    if not is_list(owner):
        return DECLINED
    return extend(List(owner), of_iterable(owner) if iterable == owner else iterable)


@primitive(list.insert)
def _insert(owner: Value, index: Value, item: Value, /) -> Value:
    """Stand in for `insert`."""
    if not is_list(owner) or not is_int(index):
        return DECLINED
    insert_at(List(owner), containers.clamped(int_of(index), List(owner).length), item)
    return NONE


@primitive(list.pop)
def _pop(owner: Value, index: Value = NOTHING, /) -> Value:
    """Stand in for a list's `pop`."""
    if not is_list(owner):
        return DECLINED
    length = List(owner).length
    if not length:
        return errors.raise_message(_INDEX_ERROR, "pop from empty list")
    position = containers.position_of(index, length) if index else length - 1
    return remove_at(List(owner), position) if position >= 0 else DECLINED


@primitive(collections.deque.pop)
def _pop_right(owner: Value, /) -> Value:
    """Stand in for a deque's `pop`."""
    if not is_list(owner) or not List(owner).length:
        return DECLINED
    return remove_at(List(owner), List(owner).length - 1)


@primitive(collections.deque.popleft)
def _pop_left(owner: Value, /) -> Value:
    """Stand in for `popleft`."""
    if not is_list(owner) or not List(owner).length:
        return DECLINED
    return remove_at(List(owner), 0)


@primitive(list.remove)
def _remove(owner: Value, item: Value, /) -> Value:
    """Stand in for a list's `remove`."""
    result = _remove_from_deque(owner, item)
    if result == DECLINED and is_list(owner):
        return errors.raise_message(_VALUE_ERROR, "list.remove(x): x not in list")
    return result


@primitive(collections.deque.remove)
def _remove_from_deque(owner: Value, item: Value, /) -> Value:
    """Stand in for a deque's `remove`."""
    position = _index(owner, item)
    if not is_int(position):
        return position
    if int_of(position) < List(owner).length:  # or else a comparison has shortened the list
        remove_at(List(owner), int_of(position))
    return NONE


@primitive(list.index, collections.deque.index)
def _index(owner: Value, item: Value, /) -> Value:
    """Stand in for `index`."""
    if not is_list(owner):
        return DECLINED
    position = find(List(owner), item)
    return DECLINED if position == ABSENT else position


@primitive(list.clear, collections.deque.clear)
def _clear(owner: Value, /) -> Value:
    """Stand in for `clear`."""
    if not is_list(owner):
        return DECLINED
    empty(List(owner))
    return NONE


@native
def empty(owner: List) -> None:
    """Take all the items out of a list."""
    for index in range(owner.length):
        owner.items[index] = NOTHING
    owner.length = 0


@primitive(list.copy)
def _copy(owner: Value, /) -> Value:
    """Stand in for a list's `copy`."""
    if not is_list(owner):
        return DECLINED
    return build(List(owner).items, List(owner).length)


@primitive(list.reverse, collections.deque.reverse)
def reverse(owner: Value, /) -> Value:
    """Stand in for `reverse`."""
    if not is_list(owner):
        return DECLINED
    items = List(owner).items
    last = List(owner).length - 1
    for index in range((last + 1) // 2):
        item = items[index]
        items[index] = items[last - index]
        items[last - index] = item
    return NONE

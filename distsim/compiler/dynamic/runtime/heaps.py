"""`heapq`, which must leave each list in the very order that Python's does."""

from __future__ import annotations

import heapq

from distsim.compiler.dynamic.lowlevel.language import inline, native
from distsim.compiler.dynamic.runtime import comparisons, containers, errors, lists
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FALSE,
    LIST_SHAPE,
    NONE,
    NOTHING,
    TRUE,
    TUPLE_SHAPE,
    List,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import float_of, has_shape, is_number, new_bool


@inline
def is_less(left: Value, right: Value) -> Value:
    """Return whether one value is less than another. It is quick for tuples led by numbers."""
    if has_shape(left, TUPLE_SHAPE) and has_shape(right, TUPLE_SHAPE):
        for index in range(min(Tuple(left).length, Tuple(right).length)):
            left_item = Tuple(left).items[index]
            right_item = Tuple(right).items[index]
            if is_number(left_item) and is_number(right_item):
                left_number = float_of(left_item)
                right_number = float_of(right_item)
                if left_number == left_number and right_number == right_number:
                    if left_number != right_number:
                        return new_bool(left_number < right_number)
                    continue
            break
    return _is_less_otherwise(left, right)


@native
def _is_less_otherwise(left: Value, right: Value) -> Value:
    """Return whether one value is less than another, of any types."""
    return containers.truth(comparisons.compare(comparisons.LESS, left, right))


@inline
def _comes_first(owner: List, count: int, left: Value, right: Value) -> Value:
    """Compare two items of a heap, which must still have so many afterwards."""
    result = is_less(left, right)
    if result and owner.length == count:
        return result
    return errors.doubt("fails to compare the items of a heap, or changes it meanwhile")


@inline
def _rise(owner: List, top: int, position: int, item: Value) -> Value:
    """Put an item in the gap at a position, or above it while it is less than its parent."""
    count = owner.length
    while position > top:
        parent = (position - 1) >> 1
        rises = _comes_first(owner, count, item, owner.items[parent])
        if rises:
            if rises == FALSE:
                break
            owner.items[position] = owner.items[parent]
            position = parent
            continue
        return NOTHING
    owner.items[position] = item
    return NONE


@native
def _sink(owner: List, top: int, item: Value) -> Value:
    """Move a gap down to a leaf by the lesser children, and let an item rise from there."""
    count = owner.length
    position = top
    child = 2 * position + 1
    while child < count:
        if child + 1 < count:
            is_first = _comes_first(owner, count, owner.items[child], owner.items[child + 1])
            if not is_first:
                return NOTHING
            child += TRUE - is_first
        owner.items[position] = owner.items[child]
        position = child
        child = 2 * position + 1
    return _rise(owner, top, position, item)


@primitive(heapq.heappush)
def push(heap: Value, item: Value, /) -> Value:
    """Stand in for `heappush`."""
    if not has_shape(heap, LIST_SHAPE):
        return DECLINED
    lists.append(List(heap), item)
    return _rise(List(heap), 0, List(heap).length - 1, item)


@primitive(heapq.heappop)
def pop(heap: Value, /) -> Value:
    """Stand in for `heappop`."""
    if not has_shape(heap, LIST_SHAPE):
        return DECLINED
    owner = List(heap)
    if not owner.length:
        return DECLINED
    owner.length -= 1
    last = owner.items[owner.length]
    owner.items[owner.length] = NOTHING
    if not owner.length:
        return last
    least = owner.items[0]
    return least if _sink(owner, 0, last) else NOTHING


@primitive(heapq.heapreplace)
def _replace(heap: Value, item: Value, /) -> Value:
    """Stand in for `heapreplace`."""
    if not has_shape(heap, LIST_SHAPE) or not List(heap).length:
        return DECLINED
    least = List(heap).items[0]
    return least if _sink(List(heap), 0, item) else NOTHING


@primitive(heapq.heapify)
def _heapify(heap: Value, /) -> Value:
    """Stand in for `heapify`."""
    if not has_shape(heap, LIST_SHAPE):
        return DECLINED
    position = List(heap).length // 2
    while position > 0:
        position -= 1
        if not _sink(List(heap), position, List(heap).items[position]):
            return NOTHING
    return NONE

"""`heapq`, which must leave each list in the very order that Python's does."""

from __future__ import annotations

import heapq

from distsim.compiler.dynamic.lowlevel.language import inline, native
from distsim.compiler.dynamic.runtime import comparisons, containers, errors, lists, numbers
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
from distsim.compiler.dynamic.runtime.values import are_ints, has_shape, is_positive_float, new_bool


@inline
def _have_ordered_words(left: Value, right: Value) -> bool:
    """Tell whether two values are numbers whose words are in the same order as they are."""
    return (is_positive_float(left) and is_positive_float(right)) or are_ints(left, right)


@inline
def _is_less_by_numbers(left: Value, right: Value) -> Value:
    """Compare two tuples that first differ in plain numbers, or else return `DECLINED`."""
    if has_shape(left, TUPLE_SHAPE) and has_shape(right, TUPLE_SHAPE):
        for index in range(min(Tuple(left).length, Tuple(right).length)):
            left_item = Tuple(left).items[index]
            right_item = Tuple(right).items[index]
            if _have_ordered_words(left_item, right_item):
                if left_item != right_item:
                    return new_bool(left_item < right_item)
                continue
            break
    return DECLINED


@native
def is_less(left: Value, right: Value) -> Value:
    """Return whether one value is less than another. It is quick for tuples of numbers."""
    if has_shape(left, TUPLE_SHAPE) and has_shape(right, TUPLE_SHAPE):
        for index in range(min(Tuple(left).length, Tuple(right).length)):
            left_item = Tuple(left).items[index]
            right_item = Tuple(right).items[index]
            if not numbers.is_numeric(left_item) or not numbers.is_numeric(right_item):
                break
            left_number = numbers.number_in(left_item)
            right_number = numbers.number_in(right_item)
            if left_number < right_number:
                return TRUE
            if left_number > right_number:
                return FALSE
            if left_number != right_number:  # so one is a NaN
                break
    return containers.truth(comparisons.compare(comparisons.LESS, left, right))


@inline
def _comes_first(owner: List, count: int, left: Value, right: Value) -> Value:
    """Compare two items of a heap, which must still have so many afterwards."""
    result = _is_less_by_numbers(left, right)
    if result != DECLINED:
        return result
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


@inline
def add(owner: List, item: Value) -> Value:
    """Add an item to a heap."""
    lists.append(owner, item)
    return _rise(owner, 0, owner.length - 1, item)


@inline
def take_least(owner: List) -> Value:
    """Take the least item out of a heap that is not empty."""
    least = owner.items[0]
    owner.length -= 1
    last = owner.items[owner.length]
    owner.items[owner.length] = NOTHING
    if owner.length:
        return least if _sink(owner, 0, last) else NOTHING
    return least


@primitive(heapq.heappush)
def _push(heap: Value, item: Value, /) -> Value:
    """Stand in for `heappush`."""
    return add(List(heap), item) if has_shape(heap, LIST_SHAPE) else DECLINED


@primitive(heapq.heappop)
def _pop(heap: Value, /) -> Value:
    """Stand in for `heappop`."""
    if not has_shape(heap, LIST_SHAPE) or not List(heap).length:
        return DECLINED
    return take_least(List(heap))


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

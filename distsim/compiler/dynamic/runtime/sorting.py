"""Sorting. Any stable sort gives Python's order, so long as the keys are in a consistent order."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, native
from distsim.compiler.dynamic.runtime import calls, cpython, errors, heap, heaps, lists, numbers
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FALSE,
    FOREIGN,
    IS_PARTLY_ORDERED,
    LIST,
    NONE,
    NOTHING,
    TRUE,
    TUPLE,
    List,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import class_of, is_bool, kind_of


@native
def _is_orderly(key: Value) -> bool:
    """Tell whether a key has a place in a total order, if its own `__lt__` is sound."""
    if numbers.is_numeric(key):
        return numbers.number_in(key) == numbers.number_in(key)
    kind = kind_of(key)
    if kind in (TUPLE, LIST):
        items = Tuple(key).items if kind == TUPLE else List(key).items
        for index in range(Tuple(key).length if kind == TUPLE else List(key).length):
            if not errors.go_deeper() or not _is_orderly(items[index]):
                return False
        return True
    return kind != FOREIGN or class_of(key).flags & IS_PARTLY_ORDERED == 0


@native
def _merge_sort(order: Words, spare: Words, keys: Words, start: int, stop: int) -> Value:
    """Sort a stretch of an array of positions by the keys at those positions."""
    if stop - start < 2:
        return NONE
    middle = (start + stop) // 2
    if not _merge_sort(order, spare, keys, start, middle):
        return NOTHING
    if not _merge_sort(order, spare, keys, middle, stop):
        return NOTHING

    for index in range(start, middle):
        spare[index] = order[index]
    left = start
    right = middle
    while left < middle:
        takes_right = FALSE
        if right < stop:
            takes_right = heaps.is_less(keys[order[right]], keys[spare[left]])
        if not takes_right:
            return NOTHING
        place = left + right - middle
        if takes_right == TRUE:
            order[place] = order[right]
            right += 1
        else:
            order[place] = spare[left]
            left += 1
    return errors.tick()


@native
def _is_in_order(order: Words, keys: Words, count: int) -> Value:
    """Return whether no key is less than the one before it."""
    for index in range(1, count):
        is_less = heaps.is_less(keys[order[index]], keys[order[index - 1]])
        if is_less != FALSE:
            return FALSE if is_less else NOTHING
    return TRUE


@native
def _sort_by(items: List, keys: Words) -> Value:
    """Sort a list that the model cannot reach, given the key of each item."""
    count = items.length
    order = Words(heap.allocate(2 * WORD * count))
    spare = Words(order + WORD * count)
    for index in range(count):
        order[index] = index
    is_sorted = _is_in_order(order, keys, count)
    if is_sorted == TRUE:
        return NONE
    if is_sorted and _merge_sort(order, spare, keys, 0, count):
        is_sorted = _is_in_order(order, keys, count)
    if is_sorted != TRUE:
        return errors.doubt("sorts values that have no consistent order")
    for index in range(count):
        spare[index] = items.items[order[index]]
    cpython.memmove(items.items, spare, WORD * count)
    return NONE


@primitive(list.sort)
def sort(owner: Value, /, *, key: Value = NOTHING, reverse: Value = NOTHING) -> Value:
    """Stand in for `list.sort`."""
    if not lists.is_list(owner) or (reverse and not is_bool(reverse)):
        return DECLINED
    count = List(owner).length
    items = lists.build(List(owner).items, count)
    keys = lists.build(items.items, count)
    lists.empty(List(owner))  # as it is in Python while it is being sorted
    for index in range(count):
        if key and key != NONE:
            keys.items[index] = calls.call_1(key, items.items[index])
        if not keys.items[index] or not _is_orderly(keys.items[index]):
            return errors.doubt(
                "sorts by keys that fail, or that are not all in order, as a NaN is"
            )

    if reverse == TRUE:
        lists.reverse(items)
        lists.reverse(keys)
    if count > 1 and not _sort_by(items, keys.items):
        return NOTHING
    if reverse == TRUE:
        lists.reverse(items)
    if List(owner).length:
        return errors.doubt("changes a list while it is being sorted")
    return lists.extend(List(owner), items)

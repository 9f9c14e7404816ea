"""Putting things in order: a stable sort, and the functions of `heapq` and `bisect`."""

from __future__ import annotations

import bisect
import heapq

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.types import (
    INT,
    OneOfTuples,
    String,
    Type,
    Value,
    class_of,
    is_number,
    is_tuple,
    is_varying_tuple,
    python_classes,
    tuple_cases,
)
from distsim.compiler.library.aliases import Container, Function, Item, StandIns
from distsim.compiler.library.memory import rarely
from distsim.compiler.library.sequences import ITEM, as_index, at
from distsim.errors import DistsimError

_NO_ORDER = (
    UNSURE + "what is sorted has no consistent order, as with a NaN or a __lt__ that uses <=."
)


def has_built_in_order(emitter: Emitter, key_type: Type) -> bool:
    """Tell whether a type is a number, a string, or a tuple of nothing but those."""
    if is_tuple(key_type):
        parts = list(key_type)
    elif class_of(key_type) is OneOfTuples:
        parts = list(tuple_cases(key_type).values())
    elif is_varying_tuple(key_type):
        parts = [emitter.read_fact(key_type.facts, ITEM) or INT]
    else:
        return is_number(key_type) or isinstance(key_type, String)
    return all(has_built_in_order(emitter, part) for part in parts)


def _contains_set(key_type: Type) -> bool:
    """Tell whether a type is a set, or a tuple with a set anywhere in it."""
    if is_tuple(key_type):
        return any(_contains_set(part) for part in key_type)
    return bool(python_classes(key_type) & {set, frozenset})


@macro
def _has_custom_order(emitter: Emitter, key: Value) -> Value:
    """Tell whether the user's code may take part in comparing such keys. Refuse to sort sets."""
    if _contains_set(key.type):
        raise Unproven("Sets cannot be sorted in compiled code.", "Sort them by a key.")
    return emitter.literal(not has_built_in_order(emitter, key.type))


def less_than(left: Item, right: Item) -> bool:
    """Tell whether `left < right`, and end the row if the two show that `<` is no strict order.

    All stable sorts agree under a strict order. Under any other, ours may differ from Python's.
    """
    if left < right:
        if _has_custom_order(left) and rarely(bool(right < left)):  # a __lt__ that uses <=
            raise DistsimError(_NO_ORDER)
        return True
    if not _has_custom_order(left) and rarely(not left >= right):  # a NaN
        raise DistsimError(_NO_ORDER)
    return False


def stable_order(keys: Container, before: Function, reverse: bool) -> Container:
    """Return an array of the keys' places in sorted order, by a merge sort. Ties keep their order.

    `before(a, b)` tells whether the key `a` belongs strictly before `b`. With `reverse` the places
    are reversed both before and after sorting, so that ties still keep their order.
    """
    size = len(keys)
    order = np.empty(size, np.int64)
    spare = np.empty(size, np.int64)
    for place in range(size):
        order[place] = size - 1 - place if reverse else place

    run_length = 1
    while run_length < size:
        # Merge each two neighbouring sorted runs of `order` into one run of `spare`.
        for start in range(0, size, 2 * run_length):
            middle = min(start + run_length, size)
            stop = min(start + 2 * run_length, size)
            left = start
            right = middle
            for place in range(start, stop):
                if left == middle or (
                    right < stop and before(at(keys, order[right]), at(keys, order[left]))
                ):
                    spare[place] = order[right]
                    right += 1
                else:
                    spare[place] = order[left]
                    left += 1
        order, spare = spare, order
        run_length *= 2

    if not reverse:
        return order
    for place in range(size):
        spare[place] = order[size - 1 - place]
    return spare


# Heaps. Items move exactly as in `heapq`, so that those that tie come out in the same order.


def _check_heap(heap: Container) -> None:
    if not isinstance(heap, list):
        raise TypeError("a heap must be a list")


def _rise(heap: Container, top: int, place: int, item: Item) -> None:
    """Put an item into a heap's vacant `place`, or above any greater parents, as far as `top`."""
    while place > top:
        parent = (place - 1) >> 1
        if not item < heap._at(parent):
            break
        heap._set(place, heap._at(parent))
        place = parent
    heap._set(place, item)


def _sink(heap: Container, top: int, item: Item) -> None:
    """Put an item in place of the one at `top`, and restore the order of the heap below there.

    The lesser child moves up at each level, down to a leaf. The item then rises from that leaf.
    """
    place = top
    child = 2 * place + 1
    while child < len(heap):
        takes_right = child + 1 < len(heap) and not heap._at(child) < heap._at(child + 1)
        child += takes_right  # a sum, since a branch here cannot be predicted
        heap._set(place, heap._at(child))
        place = child
        child = 2 * place + 1
    _rise(heap, top, place, item)


def _push(heap: Container, item: Item, /) -> None:
    """Stand in for `heapq.heappush`."""
    _check_heap(heap)
    heap.append(item)
    _rise(heap, 0, len(heap) - 1, item)


def _replace(heap: Container, item: Item, /) -> Item:
    """Stand in for `heapq.heapreplace`: remove and return the least item, and then add `item`."""
    _check_heap(heap)
    least = heap[0]
    _sink(heap, 0, item)
    return least


def _pop(heap: Container, /) -> Item:
    """Stand in for `heapq.heappop`: remove and return the least item."""
    _check_heap(heap)
    last = heap.pop()
    if heap:
        return _replace(heap, last)
    return last


def _push_pop(heap: Container, item: Item, /) -> Item:
    """Stand in for `heapq.heappushpop`: add `item`, and then remove and return the least item."""
    _check_heap(heap)
    if heap and heap[0] < item:
        return _replace(heap, item)
    return item


def _heapify(heap: Container, /) -> None:
    """Stand in for `heapq.heapify`: make a heap of a list, from its last parent to its root."""
    _check_heap(heap)
    last_parent = len(heap) // 2 - 1
    for place in range(last_parent, -1, -1):
        _sink(heap, place, heap[place])


@macro
def _plain_key(emitter: Emitter, key: Value) -> Value:
    """Give a key as it is. Refuse one with an order of its own, whose ties a heap would mix."""
    if not has_built_in_order(emitter, key.type):
        problem = "nlargest() and nsmallest() are compiled for numbers, text and tuples of those."
        raise Unproven(problem, "Use a slice of sorted().")
    return key


def _leading(n: int, iterable: Container, key: Function, largest: bool) -> list[Item]:
    """Return the `n` largest or smallest items, in order."""
    count = as_index(n)
    items = list(iterable) if count > 0 else []
    keys = [_plain_key(item if key is None else key(item)) for item in items]
    order = stable_order(keys, less_than, largest)
    return [items[place] for place in order[:count]]


# Binary search.


def _bisect(values: Container, item: Item, before_equals: bool) -> int:
    """Return the index at which an item belongs in sorted values, before or after any equal."""
    low = 0
    high = len(values)
    while low < high:
        middle = (low + high) >> 1
        lies_above = values[middle] < item if before_equals else not item < values[middle]
        if lies_above:
            low = middle + 1
        else:
            high = middle
    return low


STAND_INS: StandIns = {
    heapq.heappush: _push,
    heapq.heappop: _pop,
    heapq.heapreplace: _replace,
    heapq.heappushpop: _push_pop,
    heapq.heapify: _heapify,
    heapq.nlargest: lambda n, iterable, key=None: _leading(n, iterable, key, largest=True),
    heapq.nsmallest: lambda n, iterable, key=None: _leading(n, iterable, key, largest=False),
    bisect.bisect_left: lambda a, x: _bisect(a, x, before_equals=True),
    bisect.bisect_right: lambda a, x: _bisect(a, x, before_equals=False),
    bisect.insort: lambda a, x: a.insert(_bisect(a, x, before_equals=False), x),
}

"""Putting things in order: a stable sort, and the functions of `heapq` and `bisect`."""

from __future__ import annotations

import bisect
import heapq
from typing import Any

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.types import Text, Type, Value, is_number, is_tuple, python_classes
from distsim.compiler.library.memory import rarely
from distsim.compiler.library.sequences import at
from distsim.errors import DistsimError

_NO_ORDER = (
    UNSURE + "what is sorted has no consistent order, as with a NaN or a __lt__ that uses <=."
)


def _is_plain(kind: Type) -> bool:
    if is_tuple(kind):
        return all(map(_is_plain, kind))
    return is_number(kind) or isinstance(kind, Text)


def _may_be_set(kind: Type) -> bool:
    if is_tuple(kind):
        return any(map(_may_be_set, kind))
    return bool(python_classes(kind) & {set, frozenset})


@macro
def _has_own_order(e: Emitter, key: Value) -> Value:
    """Tell whether the user's own code may take part in comparing such keys."""
    if _may_be_set(key.kind):
        raise Unproven("Sets cannot be sorted in compiled code.", "Sort them by a key.")
    return e.literal(not _is_plain(key.kind))


def before_in_python(a: Any, b: Any) -> bool:
    """Tell whether `a < b`. All stable sorts agree as long as that is a strict order."""
    if a < b:
        if _has_own_order(a) and rarely(bool(b < a)):
            raise DistsimError(_NO_ORDER)
        return True
    if not _has_own_order(a) and rarely(not a >= b):
        raise DistsimError(_NO_ORDER)
    return False


def stable_order(keys: Any, before: Any, reverse: bool) -> Any:
    """Return the places of the keys in their order, by a merge sort. Ties keep their order."""
    size, run = len(keys), 1
    order, spare = np.empty(size, np.int64), np.empty(size, np.int64)
    for place in range(size):
        order[place] = size - 1 - place if reverse else place
    while run < size:
        for start in range(0, size, 2 * run):
            middle, stop = min(start + run, size), min(start + 2 * run, size)
            i, j = start, middle
            for place in range(start, stop):
                if i == middle or (j < stop and before(at(keys, order[j]), at(keys, order[i]))):
                    spare[place], j = order[j], j + 1
                else:
                    spare[place], i = order[i], i + 1
        order, spare, run = spare, order, 2 * run
    for place in range(size if reverse else 0):
        spare[place] = order[size - 1 - place]
    return spare if reverse else order


# Items move exactly as in `heapq`, so that those that tie come out in the same order.


def _check_heap(heap: Any) -> None:
    if not isinstance(heap, list):
        raise TypeError("a heap must be a list")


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


def _push(heap: Any, item: Any, /) -> None:
    _check_heap(heap)
    heap.append(item)
    _rise(heap, 0, len(heap) - 1, item)


def _replace(heap: Any, item: Any, /) -> Any:
    _check_heap(heap)
    first = heap[0]
    _sink(heap, 0, item)
    return first


def _pop(heap: Any, /) -> Any:
    _check_heap(heap)
    last = heap.pop()
    return _replace(heap, last) if heap else last


def _push_pop(heap: Any, item: Any, /) -> Any:
    _check_heap(heap)
    return _replace(heap, item) if heap and heap[0] < item else item


def _heapify(heap: Any, /) -> None:
    _check_heap(heap)
    for place in range(len(heap) // 2 - 1, -1, -1):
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
    heapq.heappush: _push,
    heapq.heappop: _pop,
    heapq.heapreplace: _replace,
    heapq.heappushpop: _push_pop,
    heapq.heapify: _heapify,
    bisect.bisect_left: lambda a, x: _bisect(a, x, True),
    bisect.bisect_right: lambda a, x: _bisect(a, x, False),
    bisect.insort: lambda a, x: a.insert(_bisect(a, x, False), x),
}

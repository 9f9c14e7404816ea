"""Twins of `bisect`, of the rest of `heapq`, and of what `functools` has for ordering."""

from __future__ import annotations

import bisect
import functools
import heapq
from collections.abc import Callable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.twins.registry import compile_as_written, twin_of

_sink_in_max_heap = vars(heapq)["_siftup_max"]
compile_as_written(heapq.nsmallest, heapq.nlargest, _sink_in_max_heap, vars(heapq)["_siftdown_max"])

# These are the methods that `total_ordering` adds.
for derivations in vars(functools)["_convert"].values():
    compile_as_written(*(method for _, method in derivations))


def _place(original: Any, items: Any, item: Any, low: int, high: int | None, key: Any) -> int:
    """Return what `bisect_left` or `bisect_right` does."""
    if high is None:
        high = len(items)
    if type(low) is not int or type(high) is not int or low < 0 or high < 0:
        return in_python(original, items, item, low, high, key=key)
    goes_left = original is bisect.bisect_left
    while low < high:
        middle = (low + high) // 2
        other = items[middle] if key is None else key(items[middle])
        is_after = other < item if goes_left else not item < other
        if is_after:
            low = middle + 1
        else:
            high = middle
    return low


@twin_of(bisect.bisect_left)
def _bisect_left(a: Any, x: Any, lo: int = 0, hi: int | None = None, *, key: Any = None) -> int:
    """Stand in for `bisect_left`."""
    return _place(bisect.bisect_left, a, x, lo, hi, key)


@twin_of(bisect.bisect_right)
def _bisect_right(a: Any, x: Any, lo: int = 0, hi: int | None = None, *, key: Any = None) -> int:
    """Stand in for `bisect_right`."""
    return _place(bisect.bisect_right, a, x, lo, hi, key)


@twin_of(bisect.insort_left)
def _insort_left(a: Any, x: Any, lo: int = 0, hi: int | None = None, *, key: Any = None) -> None:
    """Stand in for `insort_left`."""
    position = _place(bisect.bisect_left, a, x if key is None else key(x), lo, hi, key)
    a.insert(position, x)


@twin_of(bisect.insort_right)
def _insort_right(a: Any, x: Any, lo: int = 0, hi: int | None = None, *, key: Any = None) -> None:
    """Stand in for `insort_right`."""
    position = _place(bisect.bisect_right, a, x if key is None else key(x), lo, hi, key)
    a.insert(position, x)


@twin_of(heapq.heappushpop)
def _push_and_pop(heap: list[Any], item: Any, /) -> Any:
    """Stand in for `heappushpop`."""
    if type(heap) is not list:
        return in_python(heapq.heappushpop, heap, item)
    return heapq.heapreplace(heap, item) if heap and heap[0] < item else item


def _of_max_heaps(name: str) -> object:
    """Return one of the functions that `nsmallest` uses, which are public from Python 3.14."""
    return getattr(heapq, name, None) or getattr(heapq, f"_{name}")


@twin_of(_of_max_heaps("heapify_max"))
def _make_max_heap(heap: list[Any], /) -> None:
    """Stand in for `heapify_max`."""
    for position in range(len(heap) // 2 - 1, -1, -1):
        _sink_in_max_heap(heap, position)


@twin_of(_of_max_heaps("heapreplace_max"))
def _replace_greatest(heap: list[Any], item: Any, /) -> Any:
    """Stand in for `heapreplace_max`."""
    if not heap:
        return in_python(heapq.heapreplace, [], None)
    greatest = heap[0]
    heap[0] = item
    _sink_in_max_heap(heap, 0)
    return greatest


@twin_of(functools.cmp_to_key)
def _comparison_as_key(mycmp: Callable[[Any, Any], Any]) -> Callable[[Any], object]:
    """Stand in for `cmp_to_key`."""
    return lambda obj: _Key(mycmp, obj)


class _Key:
    """A value that is compared with others by a function."""

    def __init__(self, compare: Callable[[Any, Any], Any], value: object) -> None:
        self._compare = compare
        self.obj = value

    def __lt__(self, other: _Key) -> Any:
        return self._compare(self.obj, other.obj) < 0

    def __le__(self, other: _Key) -> Any:
        return self._compare(self.obj, other.obj) <= 0

    def __gt__(self, other: _Key) -> Any:
        return self._compare(self.obj, other.obj) > 0

    def __ge__(self, other: _Key) -> Any:
        return self._compare(self.obj, other.obj) >= 0

    def __eq__(self, other: Any) -> Any:
        return self._compare(self.obj, other.obj) == 0

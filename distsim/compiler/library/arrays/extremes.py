"""The twins of NumPy's functions that find the least or greatest item, or count the true ones.

In this file `min`, `max`, `any` and `all` are the twins, and not Python's own.
"""

from __future__ import annotations

import numpy as np

from distsim.compiler.library.arrays.conversion import depth, ravel
from distsim.compiler.library.arrays.reductions import (
    as_result_of,
    has_several_lines,
    items_per_result,
    reduce_lines,
)
from distsim.compiler.library.arrays.views import Array, Axis, Operand, Vector


def _as_line(array: Array) -> Vector:
    """Return an array's items in one line. Unlike `ravel`, it never copies a vector with gaps."""
    if array.ndim == 1:
        return array
    return ravel(array)


def _index_of_extreme(line: Vector, least: bool) -> int:
    """Return the index of the first NaN, or else of the first least or greatest item."""
    if len(line) == 0:
        raise ValueError("an empty array has no least or greatest item")
    extreme_index = 0
    extreme = line[0]
    for index in range(len(line)):
        item = line[index]
        if item != item:  # it is NaN
            return index
        is_beyond = item < extreme if least else item > extreme
        if is_beyond:
            extreme_index = index
            extreme = item
    return extreme_index


def argmin(a: Array, axis: Axis = None) -> Operand:
    """Return the index of the least item, among all the items in one line or along an axis."""
    if has_several_lines(a, axis):
        return reduce_lines(np.argmin, a, axis)
    return np.int64(_index_of_extreme(_as_line(a), least=True))


def argmax(a: Array, axis: Axis = None) -> Operand:
    """Return the index of the greatest item, among all the items in one line or along an axis."""
    if has_several_lines(a, axis):
        return reduce_lines(np.argmax, a, axis)
    return np.int64(_index_of_extreme(_as_line(a), least=False))


def min(a: Array, axis: Axis = None) -> Operand:
    """Return the least of all the items, or of each line along an axis. A NaN prevails."""
    if has_several_lines(a, axis):
        return reduce_lines(np.min, a, axis)
    line = _as_line(a)
    return line[_index_of_extreme(line, least=True)]


def max(a: Array, axis: Axis = None) -> Operand:
    """Return the greatest of all the items, or of each line along an axis. A NaN prevails."""
    if has_several_lines(a, axis):
        return reduce_lines(np.max, a, axis)
    line = _as_line(a)
    return line[_index_of_extreme(line, least=False)]


def ptp(a: Array, axis: Axis = None) -> Operand:
    """Return the range "from peak to peak": the greatest item less the least."""
    return np.subtract(max(a, axis), min(a, axis))


def count_nonzero(a: Array, axis: Axis = None) -> Operand:
    """Return how many items are not zero, in all or in each line along an axis."""
    if has_several_lines(a, axis):
        return reduce_lines(np.count_nonzero, a, axis)
    count = 0
    for item in _as_line(a):
        count += bool(item)
    return as_result_of(np.count_nonzero, a, count)


def any(a: Operand, axis: Axis = None) -> Operand:
    """Tell whether any item is true, in all of an array or in each line along an axis."""
    if depth(a) == 0:
        return np.bool_(a)
    return np.greater(count_nonzero(a, axis), 0)


def all(a: Operand, axis: Axis = None) -> Operand:
    """Tell whether every item is true, in all of an array or in each line along an axis."""
    if depth(a) == 0:
        return np.bool_(a)
    count = items_per_result(a, axis)
    return np.equal(count_nonzero(a, axis), count)

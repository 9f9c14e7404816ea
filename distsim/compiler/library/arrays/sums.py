"""The twins of NumPy's sums, products and moments. Floats are added in NumPy's order, for its bits.

In this file `sum` is the twin, and not Python's own.
"""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays.conversion import (
    copy_as,
    natural_dtype,
    number,
    ravel,
    wrapped,
)
from distsim.compiler.library.arrays.elementwise import check_writable
from distsim.compiler.library.arrays.reductions import (
    Reducer,
    as_float64,
    as_floats,
    as_result_of,
    axis_of,
    has_several_lines,
    holds_floats,
    items_per_result,
    lines_of,
    reduce_lines,
    result_dtype,
)
from distsim.compiler.library.arrays.views import (
    Array,
    ArrayLike,
    Axis,
    Operand,
    Scalar,
    Vector,
    dtype_of,
    is_array,
    is_transposed,
    strides,
)
from distsim.compiler.library.sequences import place_in

_LONGEST_UNSPLIT = 128  # the most items that NumPy adds without splitting them in halves


def _lies_by_columns(array: Array) -> bool:
    """Tell whether an array's items are closer in memory along its first axis than its last."""
    return abs(strides(array)[0]) < abs(strides(array)[-1])


def _in_memory_order(array: Array) -> Vector:
    """Return an array's items in one line, by rows or by columns as they lie in memory."""
    if array.ndim == 1:
        return array
    if _lies_by_columns(array):
        return ravel(array.T)
    return ravel(array)


# Sums and products.


def _pairwise(items: Vector, first: int, count: int) -> Scalar:
    """Return the sum of `count` floats from the index `first`, by NumPy's pairwise summation.

    A long stretch is split in two. A short one is added in eight running totals.
    """
    if count > _LONGEST_UNSPLIT:
        half = (count // 2) & -8  # rounded down to a multiple of 8
        return _pairwise(items, first, half) + _pairwise(items, first + half, count - half)

    end_of_eights = first + (count & -8)
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = number(0, items.dtype)
    for i in range(first, end_of_eights, 8):
        sum0 += items[i]
        sum1 += items[i + 1]
        sum2 += items[i + 2]
        sum3 += items[i + 3]
        sum4 += items[i + 4]
        sum5 += items[i + 5]
        sum6 += items[i + 6]
        sum7 += items[i + 7]
    total = ((sum0 + sum1) + (sum2 + sum3)) + ((sum4 + sum5) + (sum6 + sum7))
    for i in range(end_of_eights, first + count):
        total += items[i]
    return total


def _sums_across(lines: Array) -> Vector:
    """Return the sum of each row of a matrix that lies by columns.

    NumPy adds such rows' items one after another, and not pairwise.
    """
    totals = np.zeros(len(lines), lines.dtype)
    for column in lines.T:
        for i in range(len(totals)):
            totals[i] += column[i]
    return totals


def sum(a: Array, axis: Axis = None) -> Operand:
    """Return the sum of all the items, or of each line along an axis."""
    if has_several_lines(a, axis):
        lines = lines_of(a, axis)
        if holds_floats(a) and len(lines) > 1 and _lies_by_columns(lines):
            return _sums_across(lines)
        return reduce_lines(np.sum, a, axis)
    items = _in_memory_order(a)
    if holds_floats(a):
        return _pairwise(items, 0, len(items))
    total = 0
    for item in items:
        total += int(item)
    return as_result_of(np.sum, a, total)


def prod(a: Array, axis: Axis = None) -> Operand:
    """Return the product of all the items, or of each line along an axis."""
    if has_several_lines(a, axis):
        return reduce_lines(np.prod, a, axis)
    product = number(1, result_dtype(np.prod, a))
    for item in _in_memory_order(a):
        product *= item
    return product


# Moments.


def mean(a: Array, axis: Axis = None) -> Operand:
    """Return the mean of all the items, or of each line along an axis."""
    count = items_per_result(a, axis)
    return sum(as_floats(a), axis) / count


def _degrees_of_freedom(count: int, ddof: int) -> int:
    """Return the divisor of a variance of `count` items, which is never negative."""
    return count - ddof if count > ddof else 0


def var(a: Array, axis: Axis = None, *, ddof: int = 0) -> Operand:
    """Return the variance of all the items, or of each line, with the divisor n - `ddof`."""
    if not has_several_lines(a, axis):
        items = _in_memory_order(a)
        deviations = items - mean(items)
        return sum(deviations * deviations) / _degrees_of_freedom(a.size, ddof)
    if is_transposed(a):
        other_axis = 1 - axis_of(a, axis)
        return var(a.T, other_axis, ddof=ddof)

    means = mean(a, axis)
    count = items_per_result(a, axis)
    aligned_means = means[:, None] if axis_of(a, axis) == 1 else means[None, :]
    deviations = a - aligned_means.copy()
    return sum(deviations * deviations, axis) / _degrees_of_freedom(count, ddof)


def std(a: Array, axis: Axis = None, *, ddof: int = 0) -> Operand:
    """Return the standard deviation, which is the square root of `var`."""
    return np.sqrt(var(a, axis, ddof=ddof))


def average(a: Vector, *, weights: Vector = None) -> Scalar:
    """Return the mean of a vector, weighted if there are weights."""
    if weights is None:
        return mean(a)
    if len(a) != len(weights):
        raise TypeError("the weights differ in length from the array")
    total_weight = sum(as_float64(weights))
    if total_weight == 0:
        raise ZeroDivisionError("the weights sum to zero")
    return sum(as_float64(a) * weights) / total_weight


# Running sums and products.


def _accumulate(combine: np.ufunc, line: Vector) -> None:
    """Replace each item of a vector, in place, by the combination of all the items up to it."""
    for i in range(1, len(line)):
        line[i] = wrapped(combine(line[i - 1], line[i]), line.dtype)


def _running(function: Reducer, combine: np.ufunc, array: Array, axis: Axis) -> Array:
    """Return the running combinations along each line of an axis, or else along all the items.

    They have the dtype that NumPy's `function`, such as `np.cumsum`, gives for the array.
    """
    if has_several_lines(array, axis):
        results = array.astype(result_dtype(function, array))
        for line in lines_of(results, axis):
            _accumulate(combine, line)
        return results
    results = copy_as(ravel(array), result_dtype(function, array))
    _accumulate(combine, results)
    return results


def cumsum(a: Array, axis: Axis = None) -> Array:
    """Return the running sums along an axis, or else of all the items in one line."""
    return _running(np.cumsum, np.add, a, axis)


def cumprod(a: Array, axis: Axis = None) -> Array:
    """Return the running products along an axis, or else of all the items in one line."""
    return _running(np.cumprod, np.multiply, a, axis)


def _running_extreme(combine: np.ufunc, array: Array, axis: int) -> Array:
    """Return the greatest or least item so far, along an axis."""
    results = array.astype(array.dtype)
    if has_several_lines(array, axis):
        for line in lines_of(results, axis):
            _accumulate(combine, line)
    else:
        _accumulate(combine, results)
    return results


def running_maximum(array: Array, axis: int = 0) -> Array:
    """Stand in for `np.maximum.accumulate`."""
    return _running_extreme(np.maximum, array, axis)


def running_minimum(array: Array, axis: int = 0) -> Array:
    """Stand in for `np.minimum.accumulate`."""
    return _running_extreme(np.minimum, array, axis)


@macro
def _check_target(emitter: Emitter, target: Value, indices: Value, amounts: Value) -> None:
    """Refuse, while compiling, the forms of `np.add.at` that need a conversion or a mask."""
    if is_array(target) and target.type.ndim == 1 and is_array(indices):
        is_wide = dtype_of(target) in (np.dtype(np.int64), np.dtype(np.float64))
        fits = np.can_cast(natural_dtype(emitter, amounts), dtype_of(target))
        if is_wide and fits and indices.type.ndim == 1 and dtype_of(indices).kind in "iu":
            check_writable(target)
            return
    raise Unproven("np.add.at() is compiled for a vector and an array of indices.", "Use a loop.")


def add_at(a: ArrayLike, indices: ArrayLike, b: Operand, /) -> None:
    """Stand in for `np.add.at`, which adds at an index as often as it occurs."""
    _check_target(a, indices, b)
    places = [place_in(int(index), len(a)) for index in indices]
    amounts = np.full(len(places), b, a.dtype)
    for i, place in enumerate(places):
        a[place] += amounts[i]

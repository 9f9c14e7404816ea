"""Sums, extremes and statistics of arrays. Floats are added in NumPy's order, for its bits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import number_class, offered_dtype
from distsim.compiler.inference.types import Value, number_kind
from distsim.compiler.library.arrays.conversion import (
    copy_as,
    depth,
    natural_dtype,
    number,
    ravel,
    wrapped,
)
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    Vector,
    dtype_of,
    empty,
    is_transposed,
    strides,
)
from distsim.compiler.library.sequences import integer, is_none, place_in

_BLOCK = 128  # items that NumPy adds with eight running totals, before it splits them in halves


def _result_of(function: Value, array: Value) -> Any:
    return function.kind.value(np.ones(1, dtype_of(array)))


@macro
def result_dtype(e: Emitter, function: Value, array: Value) -> Value:
    """Give the dtype of what NumPy's function gives for such an array."""
    return e.static(offered_dtype(np.asarray(_result_of(function, array)).dtype))


@macro
def _as_result(e: Emitter, function: Value, array: Value, total: Value) -> Value:
    """Give an int the class of what NumPy's function gives, which may be uint64."""
    return Value(number_kind([number_class(_result_of(function, array))]), total.code)


@macro
def is_real(e: Emitter, array: Value) -> Value:
    return e.literal(dtype_of(array).kind == "f")


@macro
def axis_of(e: Emitter, array: Value, axis: Value) -> Value:
    if array.kind.ndim > 2:
        raise Unproven("An axis is compiled only for one or two dimensions.", "Use a loop.")
    return calls.run(e, place_in, calls.run(e, integer, axis), e.literal(array.kind.ndim))


@macro
def by_lines(e: Emitter, array: Value, axis: Value) -> Value:
    """Check an axis, and tell whether it leaves several lines, each with a result of its own."""
    if is_none(axis):
        return e.literal(False)
    calls.run(e, axis_of, array, axis)
    return e.literal(array.kind.ndim > 1)


def lines_of(a: Array, axis: int) -> Array:
    """Return the matrix whose rows run along an axis."""
    return a if axis_of(a, axis) else a.T


def _along(function: Any, a: Array, axis: int) -> Array:
    lines = lines_of(a, axis)
    if lines.size == 0:
        function(empty(lines.shape[1], a.dtype))  # it may fail for an empty line
    results = empty(len(lines), result_dtype(function, a))
    for i in range(len(lines)):
        results[i] = function(lines[i])
    return results


def _in_memory_order(a: Array) -> Vector:
    if a.ndim == 1:
        return a
    return ravel(a.T) if abs(strides(a)[0]) < abs(strides(a)[-1]) else ravel(a)


# Sums.


def _pairwise(x: Vector, first: int, count: int) -> Any:
    if count > _BLOCK:
        half = count // 2 & -8
        return _pairwise(x, first, half) + _pairwise(x, first + half, count - half)
    a = b = c = d = e = f = g = h = number(0, x.dtype)
    for i in range(first, first + (count & -8), 8):
        a, b, c, d = a + x[i], b + x[i + 1], c + x[i + 2], d + x[i + 3]
        e, f, g, h = e + x[i + 4], f + x[i + 5], g + x[i + 6], h + x[i + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for i in range(first + (count & -8), first + count):
        total += x[i]
    return total


def _sums_across(lines: Array) -> Vector:
    """Return the sums of lines that lie across memory. NumPy adds their items in turn."""
    totals = np.zeros(len(lines), lines.dtype)
    for column in lines.T:
        for i in range(len(totals)):
            totals[i] += column[i]
    return totals


def sum(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        lines = lines_of(a, axis)
        if is_real(a) and len(lines) > 1 and abs(strides(lines)[0]) < abs(strides(lines)[1]):
            return _sums_across(lines)
        return _along(np.sum, a, axis)
    line = _in_memory_order(a)
    if is_real(a):
        return _pairwise(line, 0, len(line))
    total = 0
    for item in line:
        total += int(item)
    return _as_result(np.sum, a, total)


def prod(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.prod, a, axis)
    product = number(1, result_dtype(np.prod, a))
    for item in _in_memory_order(a):
        product *= item
    return product


def _reals(a: Array) -> Array:
    return a if is_real(a) else a.astype(float)


def mean(a: Array, axis: Any = None) -> Any:
    count = lines_of(a, axis).shape[1] if by_lines(a, axis) else a.size
    return sum(_reals(a), axis) / count


def var(a: Array, axis: Any = None, *, ddof: int = 0) -> Any:
    if not by_lines(a, axis):
        line = _in_memory_order(a)
        offsets = line - mean(line)
        return sum(offsets * offsets) / (a.size - ddof if a.size > ddof else 0)
    if is_transposed(a):
        return var(a.T, 1 - axis_of(a, axis), ddof=ddof)
    means, count = mean(a, axis), lines_of(a, axis).shape[1]
    offsets = a - (means[:, None] if axis_of(a, axis) else means[None, :]).copy()
    return sum(offsets * offsets, axis) / (count - ddof if count > ddof else 0)


def std(a: Array, axis: Any = None, *, ddof: int = 0) -> Any:
    return np.sqrt(var(a, axis, ddof=ddof))


def average(a: Vector, *, weights: Vector = None) -> Any:
    if weights is None:
        return mean(a)
    if len(a) != len(weights):
        raise TypeError("the weights differ in length from the array")
    total = sum(_doubles(weights))
    if total == 0:
        raise ZeroDivisionError("the weights sum to zero")
    return sum(_doubles(a) * weights) / total


def _accumulated(function: Any, step: Any, a: Array, axis: Any) -> Array:
    if by_lines(a, axis):
        results = a.astype(result_dtype(function, a))
        for line in lines_of(results, axis):
            _accumulate(step, line)
        return results
    results = copy_as(ravel(a), result_dtype(function, a))
    _accumulate(step, results)
    return results


def _accumulate(step: Any, line: Vector) -> None:
    for i in range(1, len(line)):
        line[i] = wrapped(step(line[i - 1], line[i]), line.dtype)


def cumsum(a: Array, axis: Any = None) -> Array:
    return _accumulated(np.cumsum, np.add, a, axis)


def cumprod(a: Array, axis: Any = None) -> Array:
    return _accumulated(np.cumprod, np.multiply, a, axis)


# Extremes and counts.


def _place_of_extreme(line: Vector, least: bool) -> int:
    """Return the place of the first NaN, or else of the first least or greatest item."""
    if len(line) == 0:
        raise ValueError("an empty array has no least or greatest item")
    best, extreme = 0, line[0]
    for place in range(len(line)):
        item = line[place]
        if item != item:
            return place
        if item < extreme if least else item > extreme:
            best, extreme = place, item
    return best


def argmin(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.argmin, a, axis)
    return np.int64(_place_of_extreme(_line(a), True))


def argmax(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.argmax, a, axis)
    return np.int64(_place_of_extreme(_line(a), False))


def min(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.min, a, axis)
    line = _line(a)
    return line[_place_of_extreme(line, True)]


def max(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.max, a, axis)
    line = _line(a)
    return line[_place_of_extreme(line, False)]


def _line(a: Array) -> Vector:
    return a if a.ndim == 1 else ravel(a)


def ptp(a: Array, axis: Any = None) -> Any:
    return np.subtract(max(a, axis), min(a, axis))


def count_nonzero(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.count_nonzero, a, axis)
    count = 0
    for item in _line(a):
        count += bool(item)
    return _as_result(np.count_nonzero, a, count)


def any(a: Operand, axis: Any = None) -> Any:
    if depth(a) == 0:
        return np.bool_(a)
    return np.greater(count_nonzero(a, axis), 0)


def all(a: Operand, axis: Any = None) -> Any:
    if depth(a) == 0:
        return np.bool_(a)
    count = lines_of(a, axis).shape[1] if by_lines(a, axis) else a.size
    return np.equal(count_nonzero(a, axis), count)


# Quantiles.


@macro
def _doubles(e: Emitter, array: Value) -> Value:
    """Give an array of ints or float64 as one of float64, in which NumPy too would compute."""
    if dtype_of(array) not in (np.dtype(np.int64), np.dtype(np.float64)):
        raise Unproven(f"This statistic is not compiled for {dtype_of(array).name}.")
    return calls.run(e, _reals, array)


def median(a: Array, axis: Any = None) -> Any:
    if by_lines(a, axis):
        return _along(np.median, a, axis)
    ordered = np.sort(ravel(_reals(a)))
    if len(ordered) and np.isnan(ordered[-1]):
        return ordered[-1]
    return mean(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1])


def _quantile_of(ordered: Vector, share: float) -> Any:
    if not 0 <= share <= 1:
        raise ValueError("a quantile must be from 0 to 1, and a percentile from 0 to 100")
    if len(ordered) == 0:
        raise IndexError("an empty array has no quantile")
    if np.isnan(ordered[-1]):
        return ordered[-1]
    place = (len(ordered) - 1) * float(share)
    below = math.floor(place)
    low, high = ordered[below], ordered[below + (below + 1 < len(ordered))]
    beyond = place - below if below + 1 < len(ordered) else place + 1
    return high - (high - low) * (1 - beyond) if beyond >= 0.5 else low + (high - low) * beyond


def _quantiles(a: Array, shares: Operand) -> Any:
    ordered = np.sort(ravel(_doubles(a)))
    if depth(shares) == 0:
        return _quantile_of(ordered, shares)
    return np.array([_quantile_of(ordered, share) for share in shares])


@macro
def _shares(e: Emitter, shares: Value) -> Value:
    """Refuse a whole number, for which NumPy picks an item and keeps its dtype."""
    if natural_dtype(e, shares) != np.dtype(float):
        raise Unproven("A quantile is compiled only for a float64.", "Write 1.0 for 1.")
    return shares


def quantile(a: Array, q: Operand) -> Any:
    return _quantiles(a, _shares(q))


def percentile(a: Array, q: Operand) -> Any:
    return _quantiles(a, _shares(q / 100))

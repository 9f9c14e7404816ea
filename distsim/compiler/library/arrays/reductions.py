"""What sums, extremes and quantiles share: their axes, and the dtypes of their results.

A reduction along an axis of a matrix gives one result for each "line": each row for the axis 1,
and each column for the axis 0.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import number_class, offered_dtype
from distsim.compiler.inference.types import Value, number_type
from distsim.compiler.library.arrays.views import (
    Array,
    Axis,
    Scalar,
    Vector,
    dtype_of,
    empty,
    with_shape,
)
from distsim.compiler.library.sequences import as_index, is_none, place_in

Reducer = Callable[..., Scalar]  # one of NumPy's functions, such as `np.sum`


# Dtypes.


def _sample_result(function: Value, array: Value) -> object:
    """Call NumPy's function on a sample with the array's dtype, and return what it gives."""
    sample = np.ones(1, dtype_of(array))
    return function.type.value(sample)


@macro
def result_dtype(emitter: Emitter, function: Value, array: Value) -> Value:
    """Give the dtype of what NumPy's function gives for such an array."""
    result = np.asarray(_sample_result(function, array))
    return emitter.static(offered_dtype(result.dtype))


@macro
def as_result_of(emitter: Emitter, function: Value, array: Value, total: Value) -> Value:
    """Give an int the class of what NumPy's function gives for the array, which may be uint64."""
    cls = number_class(_sample_result(function, array))
    return Value(number_type([cls]), total.code)


@macro
def holds_floats(emitter: Emitter, array: Value) -> Value:
    """Tell, while compiling, whether an array's items are floats of any width."""
    return emitter.literal(dtype_of(array).kind == "f")


def as_floats(array: Array) -> Array:
    """Return an array of floats as it is, and one of ints or bools as a copy in float64."""
    if holds_floats(array):
        return array
    return array.astype(float)


@macro
def as_float64(emitter: Emitter, array: Value) -> Value:
    """Give an array of int64 or float64 as one of float64, in which NumPy too would compute."""
    dtype = dtype_of(array)
    if dtype not in (np.dtype(np.int64), np.dtype(np.float64)):
        raise Unproven(f"This statistic is not compiled for {dtype.name}.")
    return calls.run(emitter, as_floats, array)


# Axes.


@macro
def axis_of(emitter: Emitter, array: Value, axis: Value) -> Value:
    """Give an axis of a vector or a matrix as 0 or 1. A negative one counts from the end."""
    if array.type.ndim > 2:
        raise Unproven("An axis is compiled only for one or two dimensions.", "Use a loop.")
    index = calls.run(emitter, as_index, axis)
    return calls.run(emitter, place_in, index, emitter.literal(array.type.ndim))


@macro
def has_several_lines(emitter: Emitter, array: Value, axis: Value) -> Value:
    """Tell, while compiling, whether an axis is given and the array is a matrix.

    A reduction then has a result for each line, rather than one. The axis is checked too.
    """
    if is_none(axis):
        return emitter.literal(False)
    calls.run(emitter, axis_of, array, axis)
    return emitter.literal(array.type.ndim > 1)


def lines_of(matrix: Array, axis: int) -> Array:
    """Return a view of a matrix whose rows are the lines that run along an axis."""
    return matrix if axis_of(matrix, axis) == 1 else matrix.T


def items_per_result(array: Array, axis: Axis) -> int:
    """Return how many items go into each result of a reduction: a line's, or else all."""
    if has_several_lines(array, axis):
        return lines_of(array, axis).shape[1]
    return array.size


def reduce_lines(function: Reducer, matrix: Array, axis: int) -> Vector:
    """Return what one of NumPy's functions gives for each line along an axis of a matrix."""
    lines = lines_of(matrix, axis)
    if lines.size == 0:
        # If the function fails for an empty line, it must do so even where there are no lines.
        function(empty(lines.shape[1], matrix.dtype))
    results = empty(len(lines), result_dtype(function, matrix))
    for i in range(len(lines)):
        results[i] = function(lines[i])
    return results


def with_axis_kept(results: Vector, matrix: Array, axis: int) -> Array:
    """Return the results of a reduction of a matrix as a column or a row, as `keepdims` asks."""
    if axis_of(matrix, axis) == 1:
        return with_shape(results, (len(results), 1))
    return with_shape(results, (1, len(results)))

"""The twins of NumPy's functions that make new arrays."""

from __future__ import annotations

import math

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    Value,
    describe_type,
    is_number,
    is_whole,
    python_classes,
)
from distsim.compiler.library.arrays import conversion, views
from distsim.compiler.library.arrays.conversion import (
    assign,
    astype,
    dtypes_of_number,
    natural_dtype,
    to_array,
)
from distsim.compiler.library.arrays.views import (
    Array,
    ArrayLike,
    DtypeLike,
    Operand,
    Scalar,
    ShapeLike,
    Vector,
    is_array,
    is_contiguous,
    is_transposed,
    named_dtype,
    with_shape,
)
from distsim.compiler.library.exact import multiply_add
from distsim.compiler.library.sequences import is_none
from distsim.compiler.runtime.protocol import FUSED_ARANGE

# Arrays of a given shape.


def empty(shape: ShapeLike, dtype: DtypeLike = None) -> Array:
    """Return an array whose items are not yet set. It is of floats unless a dtype is given."""
    return views.empty(shape, float if dtype is None else dtype)


@macro
def _dtype_for_filling(emitter: Emitter, value: Value) -> Value:
    """Give the dtype of an array that is filled with a value.

    It must be certain, since items that are stored later are cut to fit it.
    """
    if is_number(value.type) and len(dtypes_of_number(value.type)) > 1:
        what = "The value that fills an array here may be an int or a float, and so may the array."
        raise Unproven(what, "Give it a dtype.")
    return emitter.static(natural_dtype(emitter, value))


def full(shape: ShapeLike, fill_value: Operand, dtype: DtypeLike = None) -> Array:
    """Return an array filled with a value, whose dtype it takes unless one is given."""
    result = empty(shape, _dtype_for_filling(fill_value) if dtype is None else dtype)
    assign(result, fill_value)
    return result


def zeros(shape: ShapeLike, dtype: DtypeLike = None) -> Array:
    return full(shape, 0, float if dtype is None else dtype)


def ones(shape: ShapeLike, dtype: DtypeLike = None) -> Array:
    return full(shape, 1, float if dtype is None else dtype)


def empty_like(prototype: Array, dtype: DtypeLike = None) -> Array:
    """Return an unset array with the shape of another, and lying by columns if that does."""
    if is_transposed(prototype):
        return empty_like(prototype.T, dtype).T
    return empty(prototype.shape, prototype.dtype if dtype is None else dtype)


def full_like(a: Array, fill_value: Operand, dtype: DtypeLike = None) -> Array:
    """Return an array filled with a value, with the shape and by default the dtype of `a`."""
    result = empty_like(a, dtype)
    assign(result, fill_value)
    return result


def zeros_like(a: Array, dtype: DtypeLike = None) -> Array:
    return full_like(a, 0, dtype)


def ones_like(a: Array, dtype: DtypeLike = None) -> Array:
    return full_like(a, 1, dtype)


def eye(N: int, M: int | None = None, *, dtype: DtypeLike = None) -> Array:
    """Return a matrix of N rows and M columns, or else N, with ones on its diagonal."""
    width = N if M is None else M
    matrix = zeros((N, width), dtype)
    fill_diagonal(matrix, 1)
    return matrix


def identity(n: int, dtype: DtypeLike = None) -> Array:
    return eye(n, dtype=dtype)


def fill_diagonal(a: ArrayLike, val: float) -> None:
    """Set each item on a matrix's diagonal to `val`, in place."""
    height, width = a.shape
    for i in range(min(height, width)):
        a[i, i] = val


# Arrays of given values.


def array(object: ArrayLike, dtype: DtypeLike = None) -> Array:
    """Return a new array with the numbers of a sequence or of another array."""
    if isinstance(object, np.ndarray):
        return astype(object, object.dtype if dtype is None else dtype)
    return to_array(object, dtype)


def fromiter(iter: ArrayLike, dtype: DtypeLike) -> Vector:
    """Return a vector of the numbers that a loop over an iterable gives."""
    numbers = list(iter)
    vector = empty(len(numbers), dtype)
    for i, number in enumerate(numbers):
        vector[i] = conversion.number(number, dtype)
    return vector


@macro
def has_dtype(emitter: Emitter, value: Value, dtype: Value) -> Value:
    """Tell, while compiling, whether a value is an array of this dtype. None matches any dtype."""
    if not is_array(value):
        return emitter.literal(False)
    return emitter.literal(is_none(dtype) or named_dtype(dtype) == views.dtype_of(value))


def asarray(a: ArrayLike, dtype: DtypeLike = None) -> Array:
    """Return `a` itself if it is an array of the right dtype, and otherwise a new array."""
    if has_dtype(a, dtype):
        return a
    return array(a, dtype)


def ascontiguousarray(a: Array) -> Array:
    """Return the array as one that lies row by row: a view if it does already, or else a copy."""
    if is_contiguous(a):
        return with_shape(a, a.shape)  # whose type says that it is contiguous
    return conversion.copy(a)


def copy(a: Array) -> Array:
    """Return `np.copy(a)`, which unlike `a.copy()` lies by columns if `a` does."""
    return astype(a, a.dtype)


# Evenly spaced numbers.


def _check_range_arguments(*numbers: Value) -> None:
    """Refuse the ends or the step of a range unless NumPy would compute in int64 or float64."""
    for number in numbers:
        if not is_number(number.type) or python_classes(number.type) & {np.float32, np.uint64}:
            raise Unproven(f"A range of arrays is not compiled for {describe_type(number.type)}.")


@macro
def _check_ends(emitter: Emitter, start: Value, stop: Value) -> None:
    """Refuse, while compiling, ends of a range that are not compiled."""
    _check_range_arguments(start, stop)


@macro
def _is_range_of_ints(emitter: Emitter, start: Value, stop: Value, step: Value) -> Value:
    """Check a range's ends and step while compiling, and tell whether all are whole numbers."""
    _check_range_arguments(start, stop, step)
    return emitter.literal(all(is_whole(number.type) for number in (start, stop, step)))


def _range_of_floats(start: float, stop: float, step: float) -> Vector:
    """Return `np.arange` of floats, with NumPy's rounding.

    From the third item on, NumPy takes the difference of the first two for the step.
    """
    steps = (stop - start) / step
    has_underflowed = steps == 0 and stop != start and math.copysign(1, steps) > 0
    count = 1 if has_underflowed else max(math.ceil(steps), 0)
    result = empty(count)
    second = start + step
    for i in range(len(result)):
        if i > 1:
            result[i] = multiply_add(float(i), second - start, start, FUSED_ARANGE)
        elif i == 1:
            result[i] = second
        else:
            result[i] = start
    return result


@macro
def _check_dtype_of_range(emitter: Emitter, floats: Value, dtype: Value) -> None:
    """Refuse, while compiling, a range of floats that is asked for in another dtype."""
    if not calls.run(emitter, has_dtype, floats, dtype).known:
        raise Unproven("A range of floats is compiled only as float64.", "Use astype().")


def arange(start: Scalar, stop: Scalar = None, step: Scalar = 1, dtype: DtypeLike = None) -> Vector:
    """Return the numbers from `start` up to `stop`, by `step`. One number alone is the stop."""
    if stop is None:
        return arange(0, start, step, dtype)
    if step == 0:
        raise ZeroDivisionError("division by zero")
    if _is_range_of_ints(start, stop, step):
        return to_array(range(start, stop, step), np.int64 if dtype is None else dtype)
    floats = _range_of_floats(float(start), float(stop), float(step))
    _check_dtype_of_range(floats, dtype)
    return floats


def linspace(start: float, stop: float, num: int = 50, endpoint: bool = True) -> Vector:
    """Return `num` evenly spaced floats from `start` to `stop`, with NumPy's rounding."""
    _check_ends(start, stop)
    if num < 0:
        raise ValueError("the number of samples must be non-negative")
    result = empty(num)
    steps = num - 1 if endpoint else num
    first = float(start)
    span = float(stop) - first
    for i in range(num):
        if steps <= 0:
            result[i] = i * span + first
        elif span / steps != 0:
            result[i] = i * (span / steps) + first
        else:  # the step is too small for a float
            result[i] = (i / steps) * span + first
    if endpoint and num > 1:
        result[-1] = stop
    return result

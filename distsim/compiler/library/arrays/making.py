"""NumPy's functions that make arrays, join them, or rearrange their items."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import offered_dtype
from distsim.compiler.inference.types import (
    Value,
    is_number,
    is_tuple,
    is_whole,
    named,
    python_classes,
)
from distsim.compiler.library.arrays import conversion, views
from distsim.compiler.library.arrays.conversion import (
    as_array,
    assign,
    astype,
    copy_as,
    copy_into,
    depth,
    dtypes_of_number,
    natural_dtype,
    ravel,
    to_array,
)
from distsim.compiler.library.arrays.reductions import axis_of, by_lines
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    Vector,
    is_array,
    is_contiguous,
    is_transposed,
    named_dtype,
    with_shape,
)
from distsim.compiler.library.exact import times
from distsim.compiler.library.sequences import integer, is_none, place_in

# New arrays.


def empty(shape: Any, dtype: Any = None) -> Array:
    return views.empty(shape, float if dtype is None else dtype)


@macro
def _dtype_for(e: Emitter, value: Value) -> Value:
    """Give the dtype of an array that is filled with a value. Later items are cut to fit it."""
    if is_number(value.kind) and len(dtypes_of_number(value.kind)) > 1:
        what = "The value that fills an array here may be an int or a float, and so may the array."
        raise Unproven(what, "Give it a dtype.")
    return e.static(natural_dtype(e, value))


def full(shape: Any, fill_value: Operand, dtype: Any = None) -> Array:
    made = empty(shape, _dtype_for(fill_value) if dtype is None else dtype)
    assign(made, fill_value)
    return made


def zeros(shape: Any, dtype: Any = None) -> Array:
    return full(shape, 0, float if dtype is None else dtype)


def ones(shape: Any, dtype: Any = None) -> Array:
    return full(shape, 1, float if dtype is None else dtype)


def empty_like(prototype: Array, dtype: Any = None) -> Array:
    if is_transposed(prototype):
        return empty_like(prototype.T, dtype).T
    return empty(prototype.shape, prototype.dtype if dtype is None else dtype)


def full_like(a: Array, fill_value: Operand, dtype: Any = None) -> Array:
    made = empty_like(a, dtype)
    assign(made, fill_value)
    return made


def zeros_like(a: Array, dtype: Any = None) -> Array:
    return full_like(a, 0, dtype)


def ones_like(a: Array, dtype: Any = None) -> Array:
    return full_like(a, 1, dtype)


def eye(N: int, M: int | None = None, *, dtype: Any = None) -> Array:
    made = zeros((N, N if M is None else M), dtype)
    fill_diagonal(made, 1)
    return made


def identity(n: int, dtype: Any = None) -> Array:
    return eye(n, dtype=dtype)


def fill_diagonal(a: Any, val: float) -> None:
    height, width = a.shape
    for i in range(min(height, width)):
        a[i, i] = val


def array(object: Any, dtype: Any = None) -> Array:
    if isinstance(object, np.ndarray):
        return astype(object, object.dtype if dtype is None else dtype)
    return to_array(object, dtype)


@macro
def _has_dtype(e: Emitter, value: Value, dtype: Value) -> Value:
    if not is_array(value):
        return e.literal(False)
    return e.literal(is_none(dtype) or named_dtype(dtype) == views.dtype_of(value))


def asarray(a: Any, dtype: Any = None) -> Array:
    return a if _has_dtype(a, dtype) else array(a, dtype)


def ascontiguousarray(a: Array) -> Array:
    return with_shape(a, a.shape) if is_contiguous(a) else conversion.copy(a)


def copy(a: Array) -> Array:
    return astype(a, a.dtype)


@macro
def _are_whole(e: Emitter, *numbers: Value) -> Value:
    for number in numbers:
        if not is_number(number.kind) or python_classes(number.kind) & {np.float32, np.uint64}:
            raise Unproven(f"A range of arrays is not compiled for {named(number.kind)}.")
    return e.literal(all(is_whole(number.kind) for number in numbers))


def _stepped(start: float, stop: float, step: float) -> Vector:
    """NumPy takes the difference of the first two items for the step."""
    count = (stop - start) / step
    is_tiny = count == 0 and stop != start and math.copysign(1, count) > 0
    made = empty(1 if is_tiny else max(math.ceil(count), 0))
    second = start + step
    for i in range(len(made)):
        made[i] = start + i * (second - start) if i > 1 else second if i else start
    return made


def arange(start: Any, stop: Any = None, step: Any = 1, dtype: Any = None) -> Vector:
    if stop is None:
        return arange(0, start, step, dtype)
    if step == 0:
        raise ZeroDivisionError("division by zero")
    if _are_whole(start, stop, step):
        return to_array(range(start, stop, step), np.int64 if dtype is None else dtype)
    return _only_as(_stepped(float(start), float(stop), float(step)), dtype)


@macro
def _only_as(e: Emitter, made: Value, dtype: Value) -> Value:
    if not calls.run(e, _has_dtype, made, dtype).known:
        raise Unproven("A range of floats is compiled only as float64.", "Use astype().")
    return made


def linspace(start: float, stop: float, num: int = 50, endpoint: bool = True) -> Vector:
    _are_whole(start, stop)
    if num < 0:
        raise ValueError("the number of samples must be non-negative")
    made, steps = empty(num), num - 1 if endpoint else num
    span = float(stop) - float(start)
    for i in range(num):
        if steps > 0 and span / steps != 0:
            made[i] = i * (span / steps) + float(start)
        else:
            made[i] = (i / steps if steps > 0 else i) * span + float(start)
    if endpoint and num > 1:
        made[-1] = stop
    return made


# Other shapes.


def _filled_in(shape: Any, length: int) -> Any:
    if len(shape) == 0:
        return ()
    return (length if shape[0] < 0 else shape[0], *_filled_in(shape[1:], length))


@macro
def _lengths(e: Emitter, array: Value, shape: Value) -> Value:
    if array.kind.layout != "C":
        what = "reshape() of an array with gaps, or a transposed one, is not compiled."
        raise Unproven(what, "Make a copy() first.")
    return e.pack(views.lengths_of(e, shape))


def reshape(a: Array, shape: Any) -> Array:
    lengths, known, unknown = _lengths(a, shape), 1, 0
    for length in lengths:
        known, unknown = times(known, 1 if length < 0 else length), unknown + (length < 0)
    fits = known > 0 and a.size % known == 0 if unknown else known == a.size
    if unknown > 1 or not fits:
        raise ValueError(f"cannot reshape an array of size {a.size} into that shape")
    return with_shape(a, _filled_in(lengths, a.size // known))


def reshape_method(a: Array, first: Any, /, *others: Any) -> Array:
    return reshape(a, (first, *others) if len(others) else first)


def flatten(a: Array, /) -> Vector:
    return with_shape(conversion.copy(a), a.size)


def transpose(a: Array) -> Array:
    return a.T


def shape(a: Array) -> Any:
    return a.shape


def size(a: Array) -> int:
    return a.size


def tolist(a: Array, /) -> Any:
    return [tolist(item) if a.ndim > 1 else item.item() for item in a]


def item(a: Array, /) -> Any:
    if a.size != 1:
        raise ValueError("only an array of one item has an item()")
    return ravel(a)[0].item()


# Joining.


@macro
def _alike(e: Emitter, parts: Value) -> Value:
    """Give a tuple's parts as arrays of one dtype. A list's are already of one type."""
    if not is_tuple(parts.kind):
        return parts
    arrays = [as_array(e, part) for part in e.items(parts)]
    dtype = e.static(offered_dtype(np.result_type(*map(views.dtype_of, arrays))))
    return e.pack([calls.run(e, asarray, part, dtype) for part in arrays])


def _joined(parts: list[Array]) -> Array:
    if not parts:
        raise ValueError("at least one array is needed")
    rest, filled = parts[0].shape[1:], 0
    made = empty((sum(len(part) for part in parts), *rest), parts[0].dtype)
    for part in parts:
        if part.shape[1:] != rest:
            raise ValueError("the arrays' other dimensions do not match")
        copy_into(made[filled : filled + len(part)], part)
        filled += len(part)
    return made


def concatenate(arrays: Any, /, axis: int = 0) -> Array:
    parts = [to_array(part) for part in _alike(arrays)]
    if parts and by_lines(parts[0], axis) and axis_of(parts[0], axis):
        return conversion.copy(_joined([part.T for part in parts]).T)
    return _joined(parts)


def hstack(tup: Any) -> Array:
    return concatenate(tup, -1)


def stack(arrays: Any) -> Array:
    return _joined([to_array(part)[None] for part in _alike(arrays)])


def vstack(tup: Any) -> Array:
    return stack(tup) if depth(_alike(tup)) == 2 else concatenate(tup)


def column_stack(tup: Any) -> Array:
    return conversion.copy(stack(tup).T) if depth(_alike(tup)) == 2 else concatenate(tup, 1)


def append(arr: Array, values: Operand) -> Vector:
    return concatenate((ravel(arr), ravel(values) if depth(values) else (values,)))


def delete(arr: Vector, obj: Operand) -> Vector:
    kept = ones(len(arr), bool)
    kept[obj if depth(obj) else place_in(integer(obj), len(arr))] = False
    return arr[kept]


def repeat(a: Operand, repeats: Operand) -> Vector:
    line = ravel(a) if depth(a) else full(1, a)
    counts = views.broadcast(repeats if depth(repeats) else full(1, repeats), len(line))
    if (counts < 0).any():
        raise ValueError("repeats may not contain negative values")
    made, filled = empty(counts.sum(), line.dtype), 0
    for i in range(len(line)):
        made[filled : filled + counts[i]] = line[i]
        filled += int(counts[i])
    return made


def tile(A: Vector, reps: int) -> Vector:
    return ravel(full((reps, len(A)), A))


# Rearranging.


def flip(m: Vector) -> Vector:
    return m[::-1]


def _roll_into(rolled: Array, a: Array, shift: int) -> None:
    cut = shift % max(len(a), 1)
    copy_into(rolled[cut:], a[: len(a) - cut])
    copy_into(rolled[:cut], a[len(a) - cut :])


def roll(a: Array, shift: int, axis: Any = None) -> Array:
    if axis is None:
        rolled = empty(a.shape, a.dtype)
        _roll_into(with_shape(rolled, a.size), ravel(a), shift)
        return rolled
    rolled = empty_like(a)
    if axis_of(a, axis):
        _roll_into(rolled.T, a.T, shift)
    else:
        _roll_into(rolled, a, shift)
    return rolled


def diff(a: Vector, n: int = 1) -> Vector:
    if n < 0:
        raise ValueError("the order must be non-negative")
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype == np.bool_ else a[1:] - a[:-1]
    return a


def take(a: Vector, indices: Operand) -> Any:
    return a[copy_as(indices, np.int64) if _has_dtype(indices, bool) else indices]

"""From lists and tuples to arrays, from one dtype to another, and from one array into another."""

from __future__ import annotations

import collections
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype

from distsim.compiler.codegen import calls, scalars
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import Dtype, offered_dtype, sample
from distsim.compiler.inference.types import (
    Instance,
    OneOfTuples,
    Type,
    Value,
    class_of,
    describe_type,
    is_number,
    is_tuple,
    is_twin,
    python_classes,
    tuple_cases,
)
from distsim.compiler.library.arrays.views import (
    Array,
    ArrayLike,
    DtypeLike,
    Lengths,
    Operand,
    Scalar,
    broadcast,
    empty,
    is_array,
    is_contiguous,
    is_transposed,
    named_dtype,
    share_memory,
    with_shape,
)
from distsim.compiler.library.memory import never_inline
from distsim.compiler.library.sequences import ITEM, at, is_none

_SEQUENCES = {list, tuple, collections.deque}
_DTYPES_OF_PYTHONS_NUMBERS = {np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)}


# The dtype and the dimensions that a value has as an array.


class _Contents(NamedTuple):
    """What array NumPy would make of a value."""

    dimensions: int
    dtype: Dtype | None  # None for a list to which nothing is ever added


def one_dtype(possible: Iterable[Dtype]) -> Dtype:
    """Return the one dtype to use for values that may have any of several.

    Among bool, int64 and float64 the widest prevails, as in a variable. Other mixtures are refused.
    """
    dtypes = set(possible)
    if len(dtypes) > 1 and not dtypes <= _DTYPES_OF_PYTHONS_NUMBERS:
        listed = " or ".join(sorted(dtype.name for dtype in dtypes))
        raise Unproven(f"An array here might be of {listed}.", "Give it a dtype, or use int(…).")
    return offered_dtype(np.result_type(*dtypes))


def dtypes_of_number(number_type: Type) -> set[Dtype]:
    """Return the dtype that NumPy gives to each of the classes that a number may have."""
    return {np.asarray(sample(cls)).dtype for cls in python_classes(number_type)}


def _item_types(emitter: Emitter, sequence_type: Type) -> list[Type]:
    """Return the types of a tuple's items, or the one type of a list's if it ever has any."""
    if is_tuple(sequence_type):
        return list(sequence_type)
    if class_of(sequence_type) is OneOfTuples:
        cases = tuple_cases(sequence_type).values()
        return [item_type for case in cases for item_type in _item_types(emitter, case)]
    classes = python_classes(sequence_type)
    if isinstance(sequence_type, Instance) and classes and classes <= _SEQUENCES:
        item_type = emitter.read_fact(sequence_type.facts, ITEM)
        return [item_type] if item_type else []
    is_optional = isinstance(sequence_type, types.Optional)
    if is_optional:
        problem = "An array made of what may be None is not compiled."
        raise Unproven(problem, "Use numbers, with math.nan for one that is missing.")
    remedy = "Make a list of it first." if is_twin(sequence_type) else "Use numbers."
    raise Unproven(f"An array made of {describe_type(sequence_type)} is not compiled.", remedy)


def _contents(emitter: Emitter, value_type: Type) -> _Contents:
    """Return the dimensions and the dtype of the array that NumPy would make of such a value."""
    if is_number(value_type):
        return _Contents(0, one_dtype(dtypes_of_number(value_type)))
    if isinstance(value_type, types.Array):
        return _Contents(value_type.ndim, offered_dtype(as_dtype(value_type.dtype)))
    if python_classes(value_type) == {range}:
        return _Contents(1, np.dtype(np.int64))

    rows = [_contents(emitter, item_type) for item_type in _item_types(emitter, value_type)]
    row_dimensions = {row.dimensions for row in rows}
    if len(row_dimensions) > 1:
        raise Unproven("An array whose rows are of different kinds is not compiled.")
    dimensions = 1 + max(row_dimensions, default=0)
    dtypes = [row.dtype for row in rows if row.dtype is not None]
    if not dtypes:
        return _Contents(dimensions, None)
    return _Contents(dimensions, offered_dtype(np.result_type(*dtypes)))


def natural_dtype(emitter: Emitter, values: Value, if_empty: DtypeLike = float) -> Dtype:
    """Return the dtype that `np.array(values)` has, or `if_empty` if they never hold a number."""
    dtype = _contents(emitter, values.type).dtype
    return np.dtype(if_empty) if dtype is None else dtype


@macro
def depth(emitter: Emitter, values: Value) -> Value:
    """Give, while compiling, the dimensions that a value has as an array. A number has 0."""
    return emitter.literal(_contents(emitter, values.type).dimensions)


# From a list or a tuple to an array.


def as_array(emitter: Emitter, values: Value, dtype: Dtype | None = None) -> Value:
    """Return an array as it is, and a sequence as a new array, of this dtype if one is given."""
    values = emitter.require_not_none(values)
    if is_array(values):
        return values
    if is_number(values.type):
        raise Unproven("A single number is not compiled in place of an array.", "Put it in a list.")
    if dtype is None:
        dtype = natural_dtype(emitter, values)
    return calls.run(emitter, _array_from, values, emitter.static(dtype))


def as_operand(emitter: Emitter, value: Value, dtype: Dtype | None = None) -> Value:
    """Return a number or an array as it is, and a sequence as a new array. None is an error."""
    value = emitter.require_not_none(value, "used in arithmetic")
    if is_number(value.type):
        return value
    return as_array(emitter, value, dtype)


@macro
def to_array(emitter: Emitter, values: Value, dtype: Value | None = None) -> Value:
    """Give an array as it is, and a sequence as a new array, of this dtype if one is named."""
    if dtype is None or is_none(dtype):
        return as_array(emitter, values)
    return as_array(emitter, values, named_dtype(dtype))


@macro
def _empty_shape(emitter: Emitter, values: Value) -> Value:
    """Give a tuple with a 0 for each dimension that the values have as an array."""
    dimensions = _contents(emitter, values.type).dimensions
    return emitter.pack([emitter.literal(0)] * dimensions)


def _nested_shape(values: ArrayLike) -> Lengths:
    """Return the shape of nested sequences, judged by the first item at each level."""
    if isinstance(values, np.ndarray):
        return values.shape
    if depth(values) == 1:
        return (len(values),)
    if len(values):
        return (len(values), *_nested_shape(at(values, 0)))
    return _empty_shape(values)


def _array_from(values: ArrayLike, dtype: DtypeLike) -> Array:
    """Return a new array that holds the numbers in nested sequences."""
    array = empty(_nested_shape(values), dtype)
    _fill_from(array, values)
    return array


def _fill_from(array: Array, values: ArrayLike) -> None:
    """Copy nested sequences into an array, whose shape they must have.

    As in NumPy, an int that does not fit wraps round if it comes from an array, and else fails.
    """
    if len(values) != len(array):
        raise ValueError("the rows of an array differ in length")
    for i in range(len(values)):
        if array.ndim > 1:
            _fill_from(array[i], at(values, i))
        elif isinstance(values, np.ndarray):
            array[i] = wrapped(values[i], array.dtype)
        else:
            array[i] = at(values, i)


# Single numbers.


@macro
def number(emitter: Emitter, value: Value, dtype: Value) -> Value:
    """Give a number as NumPy's of a dtype, as if it were stored in such an array."""
    if not is_number(emitter.unwrapped(value).type):
        raise Unproven(f"NumPy's number made of {describe_type(value.type)} is not compiled.")
    return scalars.to_dtype(emitter, emitter.require_not_none(value), named_dtype(dtype))


@macro
def wrapped(emitter: Emitter, value: Value, dtype: Value) -> Value:
    """Give an array's item as one of another dtype. An int that does not fit wraps round."""
    return scalars.to_dtype(emitter, value, named_dtype(dtype), wraps=True)


# From array to array.


def copy_into(target: Array, source: Array) -> None:
    """Copy the items of an array into another of the same shape, which it must not overlap."""
    for i in range(len(target)):
        if target.ndim > 1:
            copy_into(target[i], source[i])
        else:
            target[i] = wrapped(source[i], target.dtype)


def fill(target: Array, value: Scalar, /) -> None:
    """Set every item of an array to one number, as `target.fill(value)` does."""
    item = number(value, target.dtype)
    for i in range(len(target)):
        if target.ndim > 1:
            fill(target[i], item)
        else:
            target[i] = item


def assign(target: Array, source: Operand) -> None:
    """Do `target[...] = source`, where the source is broadcast and may overlap the target."""
    if depth(source) == 0:
        fill(target, source)
    else:
        if share_memory(target, source):
            source = copy(source)
        copy_into(target, broadcast(source, target.shape))


def copy_as(array: Array, dtype: DtypeLike) -> Array:
    """Return a copy of an array that has this dtype, and lies row by row."""
    never_inline()
    result = empty(array.shape, dtype)
    copy_into(result, array)
    return result


def copy(array: Array) -> Array:
    """Return a copy that lies row by row, as `array.copy()` does."""
    return copy_as(array, array.dtype)


def astype(array: Array, dtype: DtypeLike) -> Array:
    """Return a copy with this dtype. It lies as the array does, which decides the order of sums."""
    if is_transposed(array):
        return copy_as(array.T, dtype).T
    return copy_as(array, dtype)


def ravel(a: Array) -> Array:
    """Return an array's items in one line, row by row: a view if they lie so, and else a copy."""
    if is_contiguous(a):
        return with_shape(a, a.size)
    return with_shape(copy(a), a.size)

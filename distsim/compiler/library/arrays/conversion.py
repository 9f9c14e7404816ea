"""From lists and tuples to arrays, from one dtype to another, and from one array into another."""

from __future__ import annotations

import collections
from collections.abc import Iterable
from typing import Any

import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype

from distsim.compiler.codegen import calls, scalars
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import Dtype, offered_dtype, sample
from distsim.compiler.inference.types import (
    Instance,
    Type,
    Value,
    is_number,
    is_tuple,
    named,
    python_classes,
)
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    broadcast,
    empty,
    is_array,
    is_contiguous,
    is_transposed,
    named_dtype,
    share_memory,
    with_shape,
)
from distsim.compiler.library.memory import apart
from distsim.compiler.library.sequences import ITEM, at, is_none

_SEQUENCES = {list, tuple, collections.deque}
_WIDEST = {np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)}


def one_dtype(possible: Iterable[Dtype]) -> Dtype:
    """Return the dtype for values that may have several. As elsewhere, a float prevails."""
    dtypes = set(possible)
    if len(dtypes) > 1 and not dtypes <= _WIDEST:
        listed = " or ".join(sorted(dtype.name for dtype in dtypes))
        raise Unproven(f"An array here might be of {listed}.", "Give it a dtype, or use int(…).")
    return offered_dtype(np.result_type(*dtypes))


def dtypes_of_number(kind: Type) -> set[Dtype]:
    return {np.asarray(sample(cls)).dtype for cls in python_classes(kind)}


def _contents(e: Emitter, kind: Type) -> tuple[int, Dtype | None]:
    """Return the dimensions and the dtype of the array that NumPy would make of such a value.

    A list to which nothing is ever added has no dtype.
    """
    if is_number(kind):
        return 0, one_dtype(dtypes_of_number(kind))
    if isinstance(kind, types.Array):
        return kind.ndim, offered_dtype(as_dtype(kind.dtype))
    classes = python_classes(kind)
    if classes == {range}:
        return 1, np.dtype(np.int64)
    if is_tuple(kind):
        items = [*kind]
    elif isinstance(kind, Instance) and classes and classes <= _SEQUENCES:
        items = [item] if (item := e.read(kind.shape, ITEM)) else []
    else:
        what = "what may be None" if isinstance(kind, types.Optional) else named(kind)
        raise Unproven(f"An array made of {what} is not compiled.", "Use numbers.")
    contents = [_contents(e, item) for item in items]
    if len({depth for depth, _ in contents}) > 1:
        raise Unproven("An array whose rows are of different kinds is not compiled.")
    dtypes = [dtype for _, dtype in contents if dtype is not None]
    depth = 1 + (contents[0][0] if contents else 0)
    return depth, offered_dtype(np.result_type(*dtypes)) if dtypes else None


def natural_dtype(e: Emitter, values: Value, otherwise: Any = float) -> Dtype:
    dtype = _contents(e, values.kind)[1]
    return np.dtype(otherwise) if dtype is None else dtype


@macro
def depth(e: Emitter, values: Value) -> Value:
    """Give the dimensions that it has as an array, which for a number are 0."""
    return e.literal(_contents(e, values.kind)[0])


def as_array(e: Emitter, values: Value, dtype: Dtype | None = None) -> Value:
    """Return an array as it is, and a sequence as a new array, of this dtype if one is given."""
    values = e.given(values)
    if is_array(values):
        return values
    if is_number(values.kind):
        raise Unproven("A single number is not compiled in place of an array.", "Put it in a list.")
    wanted = natural_dtype(e, values) if dtype is None else dtype
    return calls.run(e, _built, values, e.static(wanted))


def as_operand(e: Emitter, value: Value, dtype: Dtype | None = None) -> Value:
    value = e.given(value, "used in arithmetic")
    return value if is_number(value.kind) else as_array(e, value, dtype)


@macro
def to_array(e: Emitter, values: Value, dtype: Value | None = None) -> Value:
    return as_array(e, values, None if not dtype or is_none(dtype) else named_dtype(dtype))


@macro
def _zeros(e: Emitter, values: Value) -> Value:
    return e.pack([e.literal(0)] * _contents(e, values.kind)[0])


def _nested_shape(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return values.shape
    if depth(values) == 1:
        return (len(values),)
    return (len(values), *_nested_shape(at(values, 0))) if len(values) else _zeros(values)


def _built(values: Any, dtype: Any) -> Array:
    made = empty(_nested_shape(values), dtype)
    _fill_from(made, values)
    return made


def _fill_from(array: Array, values: Any) -> None:
    if len(values) != len(array):
        raise ValueError("the rows of an array differ in length")
    for place in range(len(values)):
        if array.ndim > 1:
            _fill_from(array[place], at(values, place))
        elif isinstance(values, np.ndarray):
            array[place] = wrapped(values[place], array.dtype)
        else:
            array[place] = at(values, place)


# Numbers.


@macro
def number(e: Emitter, value: Value, dtype: Value) -> Value:
    """Give a number as NumPy's of a dtype, as if it were stored in such an array."""
    if not is_number(e.unwrapped(value).kind):
        raise Unproven(f"NumPy's number made of {named(value.kind)} is not compiled.")
    return scalars.converted(e, e.given(value), named_dtype(dtype))


@macro
def wrapped(e: Emitter, value: Value, dtype: Value) -> Value:
    """Give an array's item as one of another dtype, where an int wraps round."""
    return scalars.converted(e, value, named_dtype(dtype), wraps=True)


# From array to array.


def copy_into(target: Array, source: Array) -> None:
    """Copy between arrays of one shape that do not overlap."""
    for place in range(len(target)):
        if target.ndim > 1:
            copy_into(target[place], source[place])
        else:
            target[place] = wrapped(source[place], target.dtype)


def fill(target: Array, value: Any, /) -> None:
    value = number(value, target.dtype)
    for place in range(len(target)):
        if target.ndim > 1:
            fill(target[place], value)
        else:
            target[place] = value


def assign(target: Array, source: Operand) -> None:
    """Do `target[...] = source`."""
    if depth(source) == 0:
        fill(target, source)
    else:
        if share_memory(target, source):
            source = copy(source)
        copy_into(target, broadcast(source, target.shape))


def copy_as(array: Array, dtype: Any) -> Array:
    """Return a copy that lies row by row."""
    apart()
    made = empty(array.shape, dtype)
    copy_into(made, array)
    return made


def copy(array: Array) -> Array:
    return copy_as(array, array.dtype)


def astype(array: Array, dtype: Any) -> Array:
    """Return a copy that lies as the array does, which decides the order of its sums."""
    return copy_as(array.T, dtype).T if is_transposed(array) else copy_as(array, dtype)


def ravel(a: Array) -> Array:
    """Return the items in one line, as a view if they lie so."""
    return with_shape(a, a.size) if is_contiguous(a) else with_shape(copy(a), a.size)

"""The twins of NumPy's functions that join several arrays into one."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.promotion import offered_dtype
from distsim.compiler.inference.types import Value, is_tuple
from distsim.compiler.library.arrays.conversion import (
    as_array,
    copy,
    copy_into,
    depth,
    ravel,
    to_array,
)
from distsim.compiler.library.arrays.making import asarray, empty
from distsim.compiler.library.arrays.reductions import axis_of, has_several_lines
from distsim.compiler.library.arrays.views import Array, Operand, Vector, dtype_of

Parts = Any  # a list or a tuple of arrays, or of sequences from which arrays can be made


@macro
def _of_one_dtype(emitter: Emitter, parts: Value) -> Value:
    """Give a tuple's parts as arrays of their common dtype. A list's are already of one type."""
    if not is_tuple(parts.type):
        return parts
    arrays = [as_array(emitter, part) for part in emitter.items(parts)]
    common_dtype = offered_dtype(np.result_type(*map(dtype_of, arrays)))
    dtype = emitter.static(common_dtype)
    return emitter.pack([calls.run(emitter, asarray, array, dtype) for array in arrays])


def _joined(parts: list[Array]) -> Array:
    """Return one array with the rows of all the parts, in order."""
    if not parts:
        raise ValueError("at least one array is needed")
    row_shape = parts[0].shape[1:]
    row_count = sum(len(part) for part in parts)
    result = empty((row_count, *row_shape), parts[0].dtype)
    filled = 0
    for part in parts:
        if part.shape[1:] != row_shape:
            raise ValueError("the arrays' other dimensions do not match")
        copy_into(result[filled : filled + len(part)], part)
        filled += len(part)
    return result


def concatenate(arrays: Parts, /, axis: int = 0) -> Array:
    """Join arrays along an axis that they have: one below another, or for 1 side by side."""
    parts = [to_array(part) for part in _of_one_dtype(arrays)]
    if parts and has_several_lines(parts[0], axis) and axis_of(parts[0], axis) == 1:
        columns = _joined([part.T for part in parts])
        return copy(columns.T)
    return _joined(parts)


def stack(arrays: Parts) -> Array:
    """Join arrays along a new first axis, so that each becomes a row."""
    return _joined([to_array(part)[None] for part in _of_one_dtype(arrays)])


def hstack(tup: Parts) -> Array:
    """Join vectors end to end, or matrices side by side."""
    return concatenate(tup, -1)


def vstack(tup: Parts) -> Array:
    """Join vectors as the rows of a matrix, or matrices one below another."""
    are_vectors = depth(_of_one_dtype(tup)) == 2
    if are_vectors:
        return stack(tup)
    return concatenate(tup)


def column_stack(tup: Parts) -> Array:
    """Join vectors as the columns of a matrix, or matrices side by side."""
    are_vectors = depth(_of_one_dtype(tup)) == 2
    if are_vectors:
        return copy(stack(tup).T)
    return concatenate(tup, 1)


def append(arr: Array, values: Operand) -> Vector:
    """Return one line of an array's items, followed by a number or by another array's items."""
    if depth(values) == 0:
        return concatenate((ravel(arr), (values,)))
    return concatenate((ravel(arr), ravel(values)))

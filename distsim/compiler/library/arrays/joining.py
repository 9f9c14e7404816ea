"""The twins of NumPy's functions that join several arrays into one."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.promotion import offered_dtype
from distsim.compiler.inference.types import Value, is_tuple, is_whole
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
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    Scalar,
    ShapeLike,
    Vector,
    dtype_of,
)
from distsim.compiler.library.sequences import write_as_index
from distsim.errors import DistsimError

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


def insert(arr: Vector, obj: int, values: Operand) -> Vector:
    """Return a copy with a number, or a vector's items, before the index `obj`."""
    if not -len(arr) <= obj <= len(arr):
        raise IndexError("the index is out of bounds")
    place = obj + len(arr) if obj < 0 else obj
    count = len(values) if depth(values) else 1
    result = empty(len(arr) + count, arr.dtype)
    result[:place] = arr[:place]
    result[place : place + count] = values
    result[place + count :] = arr[place:]
    return result


@macro
def _widths_of_padding(emitter: Emitter, array: Value, widths: Value, mode: Value) -> Value:
    """Give the widths before and after an array, or refuse a form of `pad` that is not compiled."""
    is_pair = is_tuple(widths.type) and len(widths.type) == 2
    pair = emitter.items(widths) if is_pair else [widths, widths]
    is_known_mode = mode.known in ("constant", "edge", "wrap")
    if not is_known_mode or array.type.ndim > 2 or not all(is_whole(side.type) for side in pair):
        raise Unproven(
            'pad() is compiled for one width or two, and the modes "constant", "edge" and "wrap".',
            "Make the larger array, and assign to slices of it.",
        )
    if array.type.layout == "F":
        raise Unproven("pad() of a transposed array is not compiled.", "Make a copy() first.")
    return emitter.pack([write_as_index(emitter, side) for side in pair])


def _fill_by_extending(target: Array, source: Array, before: int, wraps: bool) -> None:
    """Fill a padded array from the source's nearest items, or from those that wrap around."""
    for i in range(len(target)):
        place = (i - before) % len(source) if wraps else min(max(i - before, 0), len(source) - 1)
        if target.ndim > 1:
            _fill_by_extending(target[i], source[place], before, wraps)
        else:
            target[i] = source[place]


def pad(
    array: Array, pad_width: ShapeLike, mode: str = "constant", *, constant_values: Scalar = None
) -> Array:
    """Return a copy of a vector or a matrix with a border around it."""
    before, after = _widths_of_padding(array, pad_width, mode)
    if before < 0 or after < 0:
        raise ValueError("index can't contain negative values")
    added = before + after
    if array.ndim == 1:
        padded = empty(len(array) + added, array.dtype)
        middle = padded[before : before + len(array)]
    else:
        height, width = array.shape
        padded = empty((height + added, width + added), array.dtype)
        middle = padded[before : before + height, before : before + width]

    if mode == "constant":
        padded.fill(0 if constant_values is None else constant_values)
        copy_into(middle, array)
    elif constant_values is not None:
        raise ValueError("constant_values is only for the mode 'constant'")
    elif array.size == 0:
        raise DistsimError(UNSURE + "an empty array is padded with its own items.")
    else:
        _fill_by_extending(padded, array, before, mode == "wrap")
    return padded

"""Subscripts of arrays: numbers and slices, which give views, and arrays, which give copies.

What stands between two commas of a subscript is called a part.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import (
    BOOL,
    I64,
    NONE,
    LlvmValue,
    Value,
    class_of,
    describe_type,
    is_number,
    is_tuple,
    is_varying_tuple,
    python_classes,
    twin_of,
)
from distsim.compiler.library.arrays import views
from distsim.compiler.library.arrays.conversion import (
    as_array,
    as_operand,
    assign,
    copy_as,
    depth,
    natural_dtype,
    ravel,
)
from distsim.compiler.library.arrays.elementwise import check_writable, mapped
from distsim.compiler.library.arrays.views import (
    Array,
    ArrayLike,
    DtypeLike,
    Lengths,
    Operand,
    Scalar,
    Vector,
    broadcast,
    dtype_of,
    empty,
    is_array,
    shape_of,
    with_shape,
)
from distsim.compiler.library.sequences import (
    Slice,
    as_fixed_tuple,
    as_index,
    place_in,
    write_as_index,
)

ArrayOrFlat = Any

# What runs in the compiled model.


def truth(array: Array) -> bool:
    """Return `bool(array)`, which is an error unless it has exactly one item."""
    if array.size != 1:
        raise ValueError("the truth of an array is ambiguous unless it has one item")
    return bool(ravel(array)[0])


def flatnonzero(a: Array) -> Vector:
    """Return the indices of the items that are not zero, counted along all of them in one line."""
    items = ravel(a)
    indices = empty(len(items) + 1, np.int64)
    count = 0
    for index in range(len(items)):
        # To avoid a branch, each index is written, and then overwritten if its item is zero.
        indices[count] = index
        count += bool(items[index])
    return indices[:count]


def unravelled(flat_index: Operand, shape: Lengths) -> tuple[Operand, ...]:
    """Return the index along each axis, given an index into all the items in one line.

    For an array of such indices, it returns an array for each axis.
    """
    if len(shape) == 1:
        return (flat_index,)
    earlier = unravelled(flat_index // shape[-1], shape[:-1])
    return (*earlier, flat_index % shape[-1])


@twin_of(np.flatiter)
class Flat(NamedTuple):
    """The twin of `array.flat`: all the items in one line, row by row."""

    array: Array

    def __len__(self) -> int:
        return self.array.size

    @property
    def shape(self) -> tuple[int]:
        return (self.array.size,)

    @property
    def dtype(self) -> DtypeLike:
        return self.array.dtype

    def _at(self, place: int) -> Scalar:
        """Return the item at a place in the line, which must be in range and not negative."""
        return self.array[unravelled(place, self.array.shape)]

    def __getitem__(self, index: ArrayLike | int) -> Operand:
        if depth(index) > 0:
            return _take_rows(self, index)
        return self._at(place_in(as_index(index), len(self)))

    def __setitem__(self, index: int, item: Scalar) -> None:
        place = place_in(as_index(index), len(self))
        self.array[unravelled(place, self.array.shape)] = item


def _take_rows(source: ArrayOrFlat, indices: ArrayLike) -> Array:
    """Return `source[indices]`: a copy of the rows, or items, arranged as their indices are."""
    index_line = np.ravel(indices)
    row_shape = source.shape[1:]
    rows = empty((len(index_line), *row_shape), source.dtype)
    for i in range(len(index_line)):
        rows[i] = source[place_in(as_index(index_line[i]), len(source))]
    return with_shape(rows, (*np.shape(indices), *row_shape))


def _put_rows(target: ArrayOrFlat, indices: Array, values: Operand) -> None:
    """Do `target[indices] = values`. Those two are copied first, as they may overlap the target."""
    index_line = copy_as(ravel(indices), np.int64)
    row_shape = target.shape[1:]
    if depth(values) > 0:
        values = broadcast(values, (*indices.shape, *row_shape))
        values = copy_as(values, target.dtype)
        values = with_shape(values, (len(index_line), *row_shape))
    for i in range(len(index_line)):
        place = place_in(as_index(index_line[i]), len(target))
        target[place] = values[i] if depth(values) > 0 else values


def _indices_of_mask(mask: Array, shape: Lengths) -> Vector:
    """Return the flat indices at which a mask is true. It must have this shape."""
    if mask.shape != shape:
        raise IndexError("a mask does not have the shape of its array")
    return flatnonzero(mask)


def _flat_index(row: int, column: int, height: int, width: int) -> int:
    """Return the index of a matrix's item among all its items. Both indices are checked."""
    return place_in(int(row), height) * width + place_in(int(column), width)


def _flat_indices(rows: Array, columns: Array, shape: Lengths) -> Array:
    """Return the flat index of each item that `matrix[rows, columns]` picks."""
    return mapped(_flat_index, np.int64, rows, columns, *shape)


def _as_columns(values: Operand) -> Operand:
    """Return the transpose of some values, in which a vector becomes a matrix of one column."""
    if depth(values) == 0:
        return values
    if depth(values) == 1:
        return values[:, None]
    return values.T


# The parts of a subscript.


def _is_slice(part: Value) -> bool:
    return class_of(part.type) is Slice


def _is_mask(part: Value) -> bool:
    """Tell whether a part of a subscript is an array of bools."""
    return is_array(part) and part.type.dtype == BOOL


def _checked_part(emitter: Emitter, part: Value) -> Value:
    """Return a part of a subscript as an int, a slice, None, or an array of ints or bools."""
    if part.type == NONE or _is_slice(part):
        return part
    part = emitter.require_not_none(part, "used as an index")
    if is_number(part.type):
        if emitter.pythonic and python_classes(part.type) & {bool, np.bool_}:
            raise Unproven("To NumPy, a bool in a subscript is a mask.", "Convert it with int(…).")
        return write_as_index(emitter, part)
    if not is_array(part):
        dtype = natural_dtype(emitter, part, if_empty=np.int64)
        part = as_array(emitter, part, dtype)
    if dtype_of(part).kind == "f":
        raise Unproven(
            f"An array cannot be indexed by {describe_type(part.type)}.", "Use astype(int)."
        )
    return part


def _axes_used_by(part: Value) -> int:
    """Return how many of an array's axes a part of a subscript uses up."""
    if _is_mask(part):
        return part.type.ndim
    return 0 if part.type == NONE else 1


def _parts_of(emitter: Emitter, array: Value, subscript: Value) -> list[Value]:
    """Return the checked parts of an array's subscript. The row fails if there are too many."""
    if subscript.type != NONE:
        subscript = emitter.require_not_none(subscript, "used as an index")
    if is_varying_tuple(subscript.type):
        doubt = "a tuple whose length varies does not have an index for each axis of its array."
        subscript = as_fixed_tuple(emitter, subscript, array.type.ndim, doubt)
    given = emitter.items(subscript) if is_tuple(subscript.type) else [subscript]
    parts = [_checked_part(emitter, part) for part in given]
    if sum(map(_axes_used_by, parts)) > array.type.ndim:
        emitter.fail(IndexError, "too many indices for the array")
    return parts


# Subscripts of ints, slices and None.


class _Location(NamedTuple):
    """What a subscript with no arrays in it picks."""

    address: LlvmValue  # of the first item
    view: Value | None  # None if it picks a single item


def _layout_of_view(array: Value, parts: list[Value]) -> str:
    """Return "C" if a subscript's view is sure to lie row by row with no gaps, and else "A".

    The array must lie so, and the parts be ints, then a slice with no step, then bare colons.
    """
    if array.type.layout != "C" or any(part.type == NONE for part in parts):
        return "A"
    slices = [part for part in parts if _is_slice(part)]
    if not slices:
        return "C"
    first, *later = slices
    _, _, step_type = first.type
    come_last = all(map(_is_slice, parts[-len(slices) :]))
    later_are_bare = all(map(_is_bare_colon, later))
    return "C" if come_last and step_type == NONE and later_are_bare else "A"


def _is_bare_colon(part: Value) -> bool:
    """Tell whether a slice has no start, no stop and no step."""
    return all(field_type == NONE for field_type in part.type)


def _index_from_start(emitter: Emitter, index: Value, length: Value) -> LlvmValue:
    """Return an index that may count from the end as one from the start.

    In the user's code, it is also checked to be in range.
    """
    if emitter.acts_for_user or not emitter.definition.trusted:
        return calls.run(emitter, place_in, index, length).code
    builder = emitter.builder
    is_negative = builder.icmp_signed("<", index.code, I64(0))
    from_end = builder.add(index.code, length.code)
    return builder.select(is_negative, from_end, index.code)


def _locate(emitter: Emitter, array: Value, parts: list[Value]) -> _Location:
    """Return the item or the view that a subscript of ints, slices and None picks."""
    builder = emitter.builder
    address = views.start_of(emitter, array)
    unused_lengths = shape_of(emitter, array)
    unused_strides = views.strides_of(emitter, array)
    shape = []
    strides = []
    for part in parts:
        if part.type == NONE:  # a new axis
            shape.append(emitter.literal(1))
            strides.append(I64(0))
            continue
        length = unused_lengths.pop(0)
        stride = unused_strides.pop(0)
        if _is_slice(part):
            picked_range = calls.method(emitter, part, "over", length)
            start, _, step, count = emitter.items(picked_range)
            shape.append(count)
            strides.append(builder.mul(stride, step.code))
            first_index = start.code
        else:
            first_index = _index_from_start(emitter, part, length)
        address = builder.gep(address, [builder.mul(first_index, stride)])

    shape += unused_lengths
    strides += unused_strides
    if not shape:
        return _Location(address, None)
    layout = _layout_of_view(array, parts)
    view = views.view(emitter, array, address, shape, strides, layout)
    if len(shape) == 2 and any(part.type == NONE for part in parts):
        view = views.as_line_matrix(emitter, view)
    return _Location(address, view)


# Subscripts with arrays in them.


class _Selection(NamedTuple):
    """What a subscript with arrays in it picks: the rows of a `source` at some `indices`."""

    source: Value
    indices: Value
    is_transposed: bool = False  # whether those rows are the array's columns


def _selection(emitter: Emitter, array: Value, parts: list[Value]) -> _Selection:
    """Express a subscript with arrays in it as a choice of rows, or raise `Unproven`."""
    shape = shape_of(emitter, array)
    flat = emitter.pack([array], Flat)
    array_parts = [part for part in parts if is_array(part)]
    first = array_parts[0]

    # A mask of the whole matrix, or `matrix[rows, columns]`, picks from all the items in one line.
    if len(parts) == 1 and _is_mask(first) and first.type.ndim == len(shape) > 1:
        indices = calls.run(emitter, _indices_of_mask, first, emitter.pack(shape))
        return _Selection(flat, indices)
    if len(array_parts) == len(parts) == len(shape) == 2 and not any(map(_is_mask, parts)):
        indices = calls.run(emitter, _flat_indices, *parts, emitter.pack(shape))
        return _Selection(flat, indices)
    return _selection_along_one_axis(emitter, array, parts)


def _selection_along_one_axis(emitter: Emitter, array: Value, parts: list[Value]) -> _Selection:
    """Return the selection of a subscript that has one array, or raise `Unproven`.

    Only ints may stand before that array, unless it picks the columns of a matrix.
    """
    position, *other_positions = [i for i, part in enumerate(parts) if is_array(part)]
    picker = parts[position]
    is_vector = picker.type.ndim == 1
    picks_rows = all(is_number(part.type) for part in parts[:position])
    picks_columns = len(parts) == array.type.ndim == 2 and _is_slice(parts[0]) and is_vector
    is_mask_of_several_axes = _is_mask(picker) and not is_vector
    if other_positions or is_mask_of_several_axes or not (picks_rows or picks_columns):
        raise Unproven("This mixture of arrays in a subscript is not compiled.", "Use a loop.")

    # The other parts are applied first, with a bare colon in place of the array.
    plain_parts = list(parts)
    plain_parts[position] = emitter.pack([emitter.literal(None)] * 3, Slice)
    source = _locate(emitter, array, plain_parts).view
    assert source
    if picks_columns:
        source = calls.run(emitter, views.transposed, source)
    indices = picker
    if _is_mask(picker):
        row_count = shape_of(emitter, source)[0]
        indices = calls.run(emitter, _indices_of_mask, picker, emitter.pack([row_count]))
    return _Selection(source, indices, is_transposed=picks_columns)


# Reading and assigning.


def get_item(emitter: Emitter, array: Value, subscript: Value) -> Value:
    """Write `array[subscript]`, which gives a number, a view or a copy."""
    parts = _parts_of(emitter, array, subscript)
    if any(map(is_array, parts)):
        selection = _selection(emitter, array, parts)
        rows = calls.run(emitter, _take_rows, selection.source, selection.indices)
        if selection.is_transposed:
            return calls.run(emitter, views.transposed, rows)
        return rows
    location = _locate(emitter, array, parts)
    if location.view:
        return location.view
    return views.load(emitter, array, location.address)


def set_item(emitter: Emitter, array: Value, subscript: Value, new: Value) -> None:
    """Write `array[subscript] = new`."""
    check_writable(array)
    parts = _parts_of(emitter, array, subscript)
    if not is_number(emitter.unwrapped(new).type):
        new = as_operand(emitter, new, dtype_of(array))

    if any(map(is_array, parts)):
        selection = _selection(emitter, array, parts)
        new = emitter.require_not_none(new)
        if selection.is_transposed:
            new = calls.run(emitter, _as_columns, new)
        calls.run(emitter, _put_rows, selection.source, selection.indices, new)
        return

    location = _locate(emitter, array, parts)
    if location.view:
        calls.run(emitter, assign, location.view, emitter.require_not_none(new))
    elif is_array(new):
        raise Unproven("An array is given to a single item of an array.", "Give it a number.")
    else:
        views.store(emitter, array, location.address, emitter.require_not_none(new))

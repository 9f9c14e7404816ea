"""An array in memory: its shape, its strides, its items, and other views of the same items.

An array's layout is part of its type: "C" if it lies row by row with no gaps, "F" if it lies column
by column, and "A" if it may lie in any way.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype, from_dtype

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import Dtype, offered_dtype
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    I64,
    INT,
    LineMatrix,
    LlvmValue,
    Static,
    Type,
    Value,
    describe_type,
    is_number,
    is_tuple,
    number_type,
    storage_type,
)
from distsim.compiler.library import memory
from distsim.compiler.library.exact import checked_product
from distsim.compiler.library.sequences import write_as_index

# For annotations in the library. Where one of these three, or `int`, is on a parameter of a twin of
# NumPy's, `offered.py` converts the user's argument to it. So changing one changes what compiles.
Array = Any
Vector = Any  # an array of one dimension
Operand = Any  # a number or an array

# These only inform the reader.
ArrayLike = Any  # an array, or a list or a tuple from which one can be made
Scalar = Any  # one number, of Python's or of NumPy's
DtypeLike = Any  # what names a dtype, such as `float` or "int32", or None for the usual one
ShapeLike = Any  # a tuple of lengths, or one length
Lengths = Any  # a tuple of ints
Axis = Any  # an int, or None for all of the array

_TRANSPOSED_LAYOUTS = {"C": "F", "F": "C", "A": "A"}


def is_array(value: Value) -> bool:
    return isinstance(value.type, types.Array)


def dtype_of(array: Value) -> Dtype:
    """Return an array's dtype as NumPy has it. Raise `Unproven` if it is not one that compiles."""
    return offered_dtype(as_dtype(array.type.dtype))


def item_size(array: Value) -> int:
    """Return how many bytes each of an array's items takes."""
    return as_dtype(array.type.dtype).itemsize


def named_dtype(value: Value) -> Dtype:
    """Return the dtype that an argument such as `int` or "float32" names."""
    name = value.type.value if isinstance(value.type, Static) else calls.known_string(value)
    try:
        if name is not None:
            return offered_dtype(name)
    except TypeError:  # NumPy knows no such dtype
        pass
    raise Unproven(f"An array whose dtype is {describe_type(value.type)} is not compiled.")


def _field(emitter: Emitter, array: Value, name: str, *indices: int) -> LlvmValue:
    """Return a field of the struct in which Numba holds an array, or an entry of that field."""
    model = emitter.context.data_model_manager[array.type]
    path = [model.get_field_position(name), *indices]
    return emitter.builder.extract_value(array.code, path)


def shape_of(emitter: Emitter, array: Value) -> list[Value]:
    """Return an array's length along each axis."""
    if not array.type.ndim:
        raise Unproven("An array of no dimensions is not compiled.", "Use its item().")
    axes = range(array.type.ndim)
    return [Value(INT, _field(emitter, array, "shape", axis)) for axis in axes]


def _row_major_strides(
    emitter: Emitter, shape: Sequence[Value], item_bytes: int
) -> list[LlvmValue]:
    """Return the strides, in bytes, of an array whose rows lie one after another."""
    strides = [I64(item_bytes)]
    for length in reversed(shape[1:]):
        strides.insert(0, emitter.builder.mul(length.code, strides[0]))
    return strides


def strides_of(emitter: Emitter, array: Value) -> list[LlvmValue]:
    """Return how many bytes lie between neighbours along each axis of an array.

    Where the layout allows they are computed from the shape, so that LLVM can vectorise loops.
    """
    if array.type.layout == "C":
        return _row_major_strides(emitter, shape_of(emitter, array), item_size(array))
    axes = range(array.type.ndim)
    return [_field(emitter, array, "strides", axis) for axis in axes]


def start_of(emitter: Emitter, array: Value) -> LlvmValue:
    """Return the address of an array's first item, as a pointer to bytes."""
    return emitter.builder.bitcast(_field(emitter, array, "data"), BYTES)


def size_of(emitter: Emitter, array: Value) -> Value:
    """Return the number of an array's items."""
    return Value(INT, _field(emitter, array, "nitems"))


def array_at(
    emitter: Emitter,
    array_type: Type,
    start: LlvmValue,
    shape: Sequence[Value],
    strides: Sequence[LlvmValue] | None = None,
    owner: LlvmValue = None,
) -> Value:
    """Return an array over the items at the address `start`. Without strides it lies row by row.

    `owner` is the record of the allocation that holds the items. No reference to it is taken.
    """
    builder = emitter.builder
    item_bytes = as_dtype(array_type.dtype).itemsize
    lengths = [length.code for length in shape]
    if not strides:
        strides = _row_major_strides(emitter, shape, item_bytes)
    fields = {
        "meminfo": owner,
        "nitems": functools.reduce(builder.mul, lengths, I64(1)),
        "itemsize": I64(item_bytes),
        "data": start,
        "shape": cgutils.pack_array(builder, lengths, I64),
        "strides": cgutils.pack_array(builder, strides[: len(shape)], I64),
    }

    model = emitter.context.data_model_manager[array_type]
    struct = emitter.context.get_constant_null(array_type)
    for name, value in fields.items():
        if value is None:
            continue
        position = model.get_field_position(name)
        field_type = struct.type.elements[position]
        if value.type != field_type:
            value = builder.bitcast(value, field_type)
        struct = builder.insert_value(struct, value, position)
    return Value(array_type, struct)


def view(
    emitter: Emitter,
    array: Value,
    start: LlvmValue,
    shape: Sequence[Value],
    strides: Sequence[LlvmValue],
    layout: str,
) -> Value:
    """Return another view of an array's memory, which keeps that alive until the scope ends."""
    view_type = array.type.copy(ndim=len(shape), layout=layout)
    owner = _field(emitter, array, "meminfo")
    new_view = array_at(emitter, view_type, start, shape, strides, owner)
    return emitter.hold(emitter.keep(new_view))


def as_line_matrix(emitter: Emitter, matrix: Value) -> Value:
    """Return a matrix of one row or one column with a type that says so, unless it is Numba's."""
    return matrix if emitter.under_numba else matrix._replace(type=LineMatrix(matrix.type))


def load(emitter: Emitter, array: Value, address: LlvmValue) -> Value:
    """Return an array's item at an address: NumPy's number, or under `numba.njit` Numba's."""
    item = emitter.load(address, array.type.dtype)
    if emitter.under_numba:
        return item
    item_type = number_type([dtype_of(array).type])
    widened = emitter.cast(item, storage_type(item_type))
    return Value(item_type, widened.code)


def store(emitter: Emitter, array: Value, address: LlvmValue, item: Value) -> None:
    """Write a number to an address in an array, converted as NumPy, or else Numba, would."""
    if emitter.under_numba:
        converted = foreign.as_numba_value(emitter, item)
    else:
        converted = scalars.to_dtype(emitter, item, dtype_of(array))
    emitter.store(address, emitter.cast(converted, array.type.dtype))


def lengths_of(emitter: Emitter, shape: Value) -> list[Value]:
    """Return the lengths in a shape as it was given, which is a number or a tuple of numbers."""
    shape = emitter.require_not_none(shape)
    if is_number(shape.type):
        lengths = [shape]
    elif is_tuple(shape.type) and len(shape.type):
        lengths = emitter.items(shape)
    else:
        raise Unproven(
            f"A shape that is {describe_type(shape.type)} is not compiled.",
            "Write out its lengths, as in (rows, columns).",
        )
    if any(length.type == BOOL for length in lengths):
        raise Unproven("To NumPy, a bool is no length.", "Convert it with int(…).")
    return [write_as_index(emitter, length) for length in lengths]


# Macros, for the rest of the library.


def _allocate_items(item_bytes: int, *lengths: int) -> int:
    """Allocate memory for an array with these lengths, and return the address of its record."""
    total_bytes = item_bytes
    for length in lengths:
        if length < 0:
            raise ValueError("negative dimensions are not allowed")
        total_bytes = checked_product(total_bytes, length)
    return memory.new_array(total_bytes)


@macro
def empty(emitter: Emitter, shape: Value, dtype: Value) -> Value:
    """Give a new array that lies row by row, and whose items are not yet set."""
    lengths = lengths_of(emitter, shape)
    item_dtype = named_dtype(dtype)
    item_bytes = emitter.literal(item_dtype.itemsize)
    record_address = calls.run(emitter, _allocate_items, item_bytes, *lengths)
    record = calls.run(emitter, memory.as_words, record_address)
    items_address = calls.run(emitter, memory.data_of, record)

    array_type = types.Array(from_dtype(item_dtype), len(lengths), "C")
    start = emitter.builder.inttoptr(items_address.code, BYTES)
    owner = emitter.builder.inttoptr(record_address.code, BYTES)
    return emitter.hold(array_at(emitter, array_type, start, lengths, owner=owner))


@macro
def first_item_pointer(emitter: Emitter, array: Value) -> Value:
    """Give a pointer to an array's first item."""
    pointer_type = types.CPointer(array.type.dtype)
    return Value(pointer_type, _field(emitter, array, "data"))


@macro
def strides(emitter: Emitter, array: Value) -> Value:
    """Give the tuple of an array's strides, in bytes."""
    return emitter.pack([Value(INT, stride) for stride in strides_of(emitter, array)])


@macro
def transposed(emitter: Emitter, array: Value) -> Value:
    """Give `array.T`, a view with the axes in reverse."""
    if array.type.ndim == 1:
        return array
    shape = shape_of(emitter, array)[::-1]
    new_strides = strides_of(emitter, array)[::-1]
    layout = _TRANSPOSED_LAYOUTS[array.type.layout]
    turned = view(emitter, array, start_of(emitter, array), shape, new_strides, layout)
    return as_line_matrix(emitter, turned) if isinstance(array.type, LineMatrix) else turned


@macro
def is_transposed(emitter: Emitter, array: Value) -> Value:
    """Tell, while compiling, whether an array's type says that it lies column by column."""
    return emitter.literal(array.type.ndim > 1 and array.type.layout == "F")


@macro
def is_contiguous(emitter: Emitter, array: Value) -> Value:
    """Tell whether an array lies row by row with no gaps. If its type cannot, its strides say."""
    if array.type.layout == "C":
        return emitter.literal(True)
    builder = emitter.builder
    shape = shape_of(emitter, array)
    contiguous_strides = _row_major_strides(emitter, shape, item_size(array))
    actual_strides = strides_of(emitter, array)
    all_fit = cgutils.true_bit
    for length, actual, wanted in zip(shape, actual_strides, contiguous_strides, strict=True):
        is_single = builder.icmp_signed("==", length.code, I64(1))  # so its stride is never taken
        is_as_wanted = builder.icmp_signed("==", actual, wanted)
        all_fit = builder.and_(all_fit, builder.or_(is_single, is_as_wanted))
    return Value(BOOL, all_fit)


@macro
def with_shape(emitter: Emitter, array: Value, shape: Value) -> Value:
    """Give a view with another shape. The array must be contiguous, and of the same size."""
    lengths = lengths_of(emitter, shape)
    new_strides = _row_major_strides(emitter, lengths, item_size(array))
    return view(emitter, array, start_of(emitter, array), lengths, new_strides, "C")


@macro
def broadcast(emitter: Emitter, array: Value, shape: Value) -> Value:
    """Give a view in which an array is repeated to fill a shape, by means of strides of 0."""
    builder = emitter.builder
    lengths = lengths_of(emitter, shape)
    added_axes = len(lengths) - array.type.ndim
    if added_axes < 0:
        raise Unproven("An array is given to one of fewer dimensions, which is not compiled.")

    old_shape = shape_of(emitter, array)
    old_strides = strides_of(emitter, array)
    new_strides = [I64(0)] * added_axes
    for length, stride, wanted in zip(old_shape, old_strides, lengths[added_axes:], strict=True):
        is_as_wanted = builder.icmp_signed("==", length.code, wanted.code)
        is_single = builder.icmp_signed("==", length.code, I64(1))
        fits = builder.or_(is_as_wanted, is_single)
        emitter.require(fits, ValueError, "the arrays' shapes do not broadcast")
        new_strides.append(builder.select(is_as_wanted, stride, I64(0)))
    return view(emitter, array, start_of(emitter, array), lengths, new_strides, "A")


@macro
def share_memory(emitter: Emitter, first: Value, second: Value) -> Value:
    """Tell whether two arrays have the same owner of their memory, and so may overlap."""
    first_owner = _field(emitter, first, "meminfo")
    second_owner = _field(emitter, second, "meminfo")
    return Value(BOOL, emitter.builder.icmp_unsigned("==", first_owner, second_owner))

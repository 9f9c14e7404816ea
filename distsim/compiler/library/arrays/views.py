"""An array in memory: its shape, its strides, its items, and other views of the same items."""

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
    Static,
    Value,
    is_number,
    is_tuple,
    named,
    number_kind,
    storage,
)
from distsim.compiler.library import memory
from distsim.compiler.library.exact import times
from distsim.compiler.library.sequences import whole

# For annotations in the library. `offered.py` converts the user's arguments to what they say.
Array = Any
Vector = Any  # an array of one dimension
Operand = Any  # a number or an array


def is_array(value: Value) -> bool:
    return isinstance(value.kind, types.Array)


def dtype_of(array: Value) -> Dtype:
    return offered_dtype(as_dtype(array.kind.dtype))


def named_dtype(value: Value) -> Dtype:
    """Return the dtype that an argument such as `int` or "float32" names."""
    name = value.kind.value if isinstance(value.kind, Static) else calls.text_of(value)
    try:
        if name is not None:
            return offered_dtype(name)
    except TypeError:
        pass
    raise Unproven(f"An array whose dtype is {named(value.kind)} is not compiled.")


def _field(e: Emitter, array: Value, *place: int | str) -> Any:
    model = e.context.data_model_manager[array.kind]
    path = [model.get_field_position(step) if isinstance(step, str) else step for step in place]
    return e.builder.extract_value(array.code, path)


def item_size(array: Value) -> int:
    return as_dtype(array.kind.dtype).itemsize


def shape_of(e: Emitter, array: Value) -> list[Value]:
    if not array.kind.ndim:
        raise Unproven("An array of no dimensions is not compiled.", "Use its item().")
    return [Value(INT, _field(e, array, "shape", axis)) for axis in range(array.kind.ndim)]


def _row_by_row(e: Emitter, shape: Sequence[Value], size: int) -> list[Any]:
    """Return the strides of an array whose rows lie one after another."""
    strides = [I64(size)]
    for length in shape[:0:-1]:
        strides.insert(0, e.builder.mul(length.code, strides[0]))
    return strides


def strides_of(e: Emitter, array: Value) -> list[Any]:
    """Return them from the shape where the type allows, so that loops can become vectors."""
    if array.kind.layout == "C":
        return _row_by_row(e, shape_of(e, array), item_size(array))
    return [_field(e, array, "strides", axis) for axis in range(array.kind.ndim)]


def start_of(e: Emitter, array: Value) -> Any:
    return e.builder.bitcast(_field(e, array, "data"), BYTES)


def size_of(e: Emitter, array: Value) -> Value:
    return Value(INT, _field(e, array, "nitems"))


def assembled(
    e: Emitter,
    kind: Any,
    start: Any,
    shape: Sequence[Value],
    strides: Sequence[Any] | None = None,
    owner: Any = None,
) -> Value:
    """Return an array with no reference of its own. Without strides it lies row by row."""
    model = e.context.data_model_manager[kind]
    code = e.context.get_constant_null(kind)
    size, lengths = as_dtype(kind.dtype).itemsize, [length.code for length in shape]
    fields = {
        "meminfo": owner,
        "nitems": functools.reduce(e.builder.mul, lengths, I64(1)),
        "itemsize": I64(size),
        "data": start,
        "shape": cgutils.pack_array(e.builder, lengths, I64),
        "strides": cgutils.pack_array(
            e.builder, (strides or _row_by_row(e, shape, size))[: len(shape)], I64
        ),
    }
    for name, value in fields.items():
        place = model.get_field_position(name)
        if value is not None:
            wanted = code.type.elements[place]
            value = value if value.type == wanted else e.builder.bitcast(value, wanted)
            code = e.builder.insert_value(code, value, place)
    return Value(kind, code)


def view(
    e: Emitter,
    array: Value,
    start: Any,
    shape: Sequence[Value],
    strides: Sequence[Any],
    layout: str,
) -> Value:
    """Return another view of an array's memory. Its layout is "C", "F" or "A", for any."""
    kind = array.kind.copy(ndim=len(shape), layout=layout)
    owner = _field(e, array, "meminfo")
    return e.hold(e.keep(assembled(e, kind, start, shape, strides, owner)))


def load(e: Emitter, array: Value, address: Any) -> Value:
    """Return the item at an address, as one of NumPy's numbers."""
    item = e.load(address, array.kind.dtype)
    if e.under_numba:
        return item
    kind = number_kind([dtype_of(array).type])
    return Value(kind, e.cast(item, storage(kind)).code)


def store(e: Emitter, array: Value, address: Any, item: Value) -> None:
    held = foreign.plain(e, item) if e.under_numba else scalars.converted(e, item, dtype_of(array))
    e.store(address, e.cast(held, array.kind.dtype))


def lengths_of(e: Emitter, shape: Value) -> list[Value]:
    """Return the lengths in a shape as it was given: a number or a tuple."""
    shape = e.given(shape)
    if not (is_number(shape.kind) or (is_tuple(shape.kind) and len(shape.kind))):
        raise Unproven(f"A shape that is {named(shape.kind)} is not compiled.", "Use a tuple.")
    lengths = e.items(shape) if is_tuple(shape.kind) else [shape]
    if any(length.kind == BOOL for length in lengths):
        raise Unproven("To NumPy, a bool is no length.", "Convert it with int(…).")
    return [whole(e, length) for length in lengths]


# Macros, for the rest of the library.


def _allocated(size: int, *lengths: int) -> int:
    for length in lengths:
        if length < 0:
            raise ValueError("negative dimensions are not allowed")
        size = times(size, length)
    return memory.new_array(size)


@macro
def empty(e: Emitter, shape: Value, dtype: Value) -> Value:
    lengths, wanted = lengths_of(e, shape), named_dtype(dtype)
    record = calls.run(e, _allocated, e.literal(wanted.itemsize), *lengths)
    start = calls.run(e, memory.data_of, calls.run(e, memory.words, record))
    kind = types.Array(from_dtype(wanted), len(lengths), "C")
    start, owner = (e.builder.inttoptr(address.code, BYTES) for address in (start, record))
    return e.hold(assembled(e, kind, start, lengths, owner=owner))


@macro
def data(e: Emitter, array: Value) -> Value:
    """Give a pointer to the first item."""
    return Value(types.CPointer(array.kind.dtype), _field(e, array, "data"))


@macro
def strides(e: Emitter, array: Value) -> Value:
    return e.pack([Value(INT, stride) for stride in strides_of(e, array)])


@macro
def transposed(e: Emitter, array: Value) -> Value:
    if array.kind.ndim == 1:
        return array
    layout = {"C": "F", "F": "C", "A": "A"}[array.kind.layout]
    shape, steps = shape_of(e, array)[::-1], strides_of(e, array)[::-1]
    return view(e, array, start_of(e, array), shape, steps, layout)


@macro
def is_transposed(e: Emitter, array: Value) -> Value:
    """Tell whether its type says that it lies column by column."""
    return e.literal(array.kind.ndim > 1 and array.kind.layout == "F")


@macro
def is_contiguous(e: Emitter, array: Value) -> Value:
    """Tell whether it lies row by row, with no gaps."""
    if array.kind.layout == "C":
        return e.literal(True)
    shape, answer = shape_of(e, array), cgutils.true_bit
    usual = _row_by_row(e, shape, item_size(array))
    for length, stride, wanted in zip(shape, strides_of(e, array), usual, strict=True):
        is_single = e.builder.icmp_signed("==", length.code, I64(1))
        fits = e.builder.or_(is_single, e.builder.icmp_signed("==", stride, wanted))
        answer = e.builder.and_(answer, fits)
    return Value(BOOL, answer)


@macro
def with_shape(e: Emitter, array: Value, shape: Value) -> Value:
    """Give a contiguous array another shape of the same size."""
    lengths = lengths_of(e, shape)
    steps = _row_by_row(e, lengths, item_size(array))
    return view(e, array, start_of(e, array), lengths, steps, "C")


@macro
def broadcast(e: Emitter, array: Value, shape: Value) -> Value:
    """Give a view in which an array is repeated to fill a shape."""
    lengths, builder = lengths_of(e, shape), e.builder
    added = len(lengths) - array.kind.ndim
    if added < 0:
        raise Unproven("An array is given to one of fewer dimensions, which is not compiled.")
    steps = [I64(0)] * added
    pairs = zip(shape_of(e, array), strides_of(e, array), lengths[added:], strict=True)
    for length, stride, wanted in pairs:
        fits = builder.icmp_signed("==", length.code, wanted.code)
        is_single = builder.icmp_signed("==", length.code, I64(1))
        e.require(builder.or_(fits, is_single), ValueError, "the arrays' shapes do not broadcast")
        steps.append(builder.select(fits, stride, I64(0)))
    return view(e, array, start_of(e, array), lengths, steps, "A")


@macro
def share_memory(e: Emitter, a: Value, b: Value) -> Value:
    owners = [_field(e, array, "meminfo") for array in (a, b)]
    return Value(BOOL, e.builder.icmp_unsigned("==", *owners))

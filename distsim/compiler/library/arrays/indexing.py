"""Subscripts of arrays: numbers and slices, which give views, and arrays, which give copies."""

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
    Value,
    class_of,
    is_number,
    is_tuple,
    named,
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
    Operand,
    broadcast,
    dtype_of,
    empty,
    is_array,
    shape_of,
    with_shape,
)
from distsim.compiler.library.sequences import Slice, integer, place_in, whole


def truth(array: Array) -> bool:
    if array.size != 1:
        raise ValueError("the truth of an array is ambiguous unless it has one item")
    return bool(ravel(array)[0])


def flatnonzero(a: Array) -> Array:
    line, count = ravel(a), 0
    places = empty(len(line) + 1, np.int64)
    for place in range(len(line)):
        places[count] = place
        count += bool(line[place])
    return places[:count]


@twin_of(np.flatiter)
class Flat(NamedTuple):
    """The twin of `array.flat`: all the items in one line, row by row."""

    array: Any

    def __len__(self) -> int:
        return self.array.size

    @property
    def shape(self) -> tuple[int]:
        return (self.array.size,)

    @property
    def dtype(self) -> Any:
        return self.array.dtype

    def _at(self, place: int) -> Any:
        return self.array[unravelled(place, self.array.shape)]

    def __getitem__(self, index: Any) -> Any:
        if depth(index) > 0:
            return _take(self, index)
        return self._at(place_in(integer(index), len(self)))

    def __setitem__(self, index: Any, item: Any) -> None:
        self.array[unravelled(place_in(integer(index), len(self)), self.array.shape)] = item


def unravelled(place: Any, shape: Any) -> Any:
    """Return the indices of the item at a place in the line of all items."""
    if len(shape) == 1:
        return (place,)
    return (*unravelled(place // shape[-1], shape[:-1]), place % shape[-1])


def _take(source: Any, places: Array) -> Array:
    line, rest = np.ravel(places), source.shape[1:]
    taken = empty((len(line), *rest), source.dtype)
    for i in range(len(line)):
        taken[i] = source[place_in(integer(line[i]), len(source))]
    return with_shape(taken, (*np.shape(places), *rest))


def _put(target: Any, places: Array, values: Operand) -> None:
    line, rest = copy_as(ravel(places), np.int64), target.shape[1:]
    if depth(values) > 0:
        values = copy_as(broadcast(values, (*places.shape, *rest)), target.dtype)
        values = with_shape(values, (len(line), *rest))
    for i in range(len(line)):
        place = place_in(integer(line[i]), len(target))
        target[place] = values[i] if depth(values) > 0 else values


def _masked_places(mask: Array, shape: Any) -> Array:
    if mask.shape != shape:
        raise IndexError("a mask does not have the shape of its array")
    return flatnonzero(mask)


def _place_in_matrix(row: int, column: int, height: int, width: int) -> int:
    return place_in(int(row), height) * width + place_in(int(column), width)


def _paired_places(rows: Array, columns: Array, shape: Any) -> Array:
    return mapped(_place_in_matrix, np.int64, rows, columns, *shape)


def _is_slice(part: Value) -> bool:
    return class_of(part.kind) is Slice


def _is_mask(part: Value) -> bool:
    return is_array(part) and part.kind.dtype == BOOL


def _part(e: Emitter, given: Value) -> Value:
    """Return what stands between two commas as an int, a slice, None or an array."""
    if given.kind == NONE or _is_slice(given):
        return given
    given = e.given(given, "used as an index")
    if is_number(given.kind):
        if e.pythonic and python_classes(given.kind) & {bool, np.bool_}:
            raise Unproven("To NumPy, a bool in a subscript is a mask.", "Convert it with int(…).")
        return whole(e, given)
    array = given if is_array(given) else as_array(e, given, natural_dtype(e, given, np.int64))
    if dtype_of(array).kind == "f":
        raise Unproven(f"An array cannot be indexed by {named(array.kind)}.", "Use astype(int).")
    return array


def _parts(e: Emitter, array: Value, index: Value) -> list[Value]:
    index = index if index.kind == NONE else e.given(index, "used as an index")
    parts = [_part(e, part) for part in (e.items(index) if is_tuple(index.kind) else [index])]
    axes = sum(part.kind.ndim if _is_mask(part) else part.kind != NONE for part in parts)
    if axes > array.kind.ndim:
        e.fail(IndexError, "too many indices for the array")
    return parts


def _layout(e: Emitter, array: Value, parts: list[Value]) -> str:
    """Return "C" if the view is sure to lie row by row with no gaps, and otherwise "A"."""
    slices = [part for part in parts if not is_number(part.kind)]
    if array.kind.layout != "C" or any(part.kind == NONE for part in slices):
        return "A"
    if not slices:
        return "C"
    is_last = all(map(_is_slice, parts[-len(slices) :]))
    has_step = slices[0].kind[2] != NONE
    are_whole = all(end == NONE for part in slices[1:] for end in part.kind)
    return "C" if is_last and are_whole and not has_step else "A"


def _place(e: Emitter, index: Value, length: Value) -> Any:
    if not e.definition.trusted:
        return calls.run(e, place_in, index, length).code
    is_negative = e.builder.icmp_signed("<", index.code, I64(0))
    return e.builder.select(is_negative, e.builder.add(index.code, length.code), index.code)


def _located(e: Emitter, array: Value, parts: list[Value]) -> tuple[Any, Value | None]:
    """Return the address that ints, slices and None lead to, and the view there, if any."""
    builder, address = e.builder, views.start_of(e, array)
    axes = [*zip(shape_of(e, array), views.strides_of(e, array), strict=True)]
    kept = []
    for part in parts:
        if part.kind == NONE:
            kept.append((e.literal(1), I64(0)))
            continue
        length, stride = axes.pop(0)
        if _is_slice(part):
            start, _, step, size = e.items(calls.method(e, part, "over", length))
            kept.append((size, builder.mul(stride, step.code)))
            first = start.code
        else:
            first = _place(e, part, length)
        address = builder.gep(address, [builder.mul(first, stride)])
    if not kept + axes:
        return address, None
    shape, strides = zip(*kept, *axes, strict=True)
    return address, views.view(e, array, address, shape, strides, _layout(e, array, parts))


class _Selection(NamedTuple):
    """What a subscript with arrays in it picks: the rows of a `source` at some `places`."""

    source: Value
    places: Value
    is_turned: bool = False  # whether those rows are the array's columns


def _selection(e: Emitter, array: Value, parts: list[Value]) -> _Selection:
    shape, flat = shape_of(e, array), e.pack([array], Flat)
    first, *others = [part for part in parts if is_array(part)]
    if len(parts) == 1 and _is_mask(first) and first.kind.ndim == len(shape) > 1:
        return _Selection(flat, calls.run(e, _masked_places, first, e.pack(shape)))
    if others and len(parts) == len(shape) == 2 and not any(map(_is_mask, parts)):
        return _Selection(flat, calls.run(e, _paired_places, *parts, e.pack(shape)))
    position = next(i for i, part in enumerate(parts) if part is first)
    is_turned = not all(is_number(part.kind) for part in parts[:position])
    is_flat_mask = not _is_mask(first) or first.kind.ndim == 1
    is_column = len(parts) == len(shape) == 2 and _is_slice(parts[0]) and first.kind.ndim == 1
    if others or not is_flat_mask or (is_turned and not is_column):
        raise Unproven("This mixture of arrays in a subscript is not compiled.", "Use a loop.")
    everything = e.pack([e.literal(None)] * 3, Slice)
    _, source = _located(e, array, [everything if part is first else part for part in parts])
    assert source
    if is_turned:
        source = calls.run(e, views.transposed, source)
    if _is_mask(first):
        first = calls.run(e, _masked_places, first, e.pack(shape_of(e, source)[:1]))
    return _Selection(source, first, is_turned)


def get_item(e: Emitter, array: Value, index: Value) -> Value:
    parts = _parts(e, array, index)
    if any(map(is_array, parts)):
        selection = _selection(e, array, parts)
        taken = calls.run(e, _take, selection.source, selection.places)
        return calls.run(e, views.transposed, taken) if selection.is_turned else taken
    address, view = _located(e, array, parts)
    return view or views.load(e, array, address)


def _as_columns(values: Operand) -> Operand:
    if depth(values) == 1:
        return values[:, None]
    return values.T if depth(values) else values


def set_item(e: Emitter, array: Value, index: Value, new: Value) -> None:
    check_writable(array)
    parts = _parts(e, array, index)
    if not is_number(e.unwrapped(new).kind):
        new = as_operand(e, new, dtype_of(array))
    if any(map(is_array, parts)):
        selection = _selection(e, array, parts)
        new = calls.run(e, _as_columns, e.given(new)) if selection.is_turned else e.given(new)
        calls.run(e, _put, selection.source, selection.places, new)
        return
    address, view = _located(e, array, parts)
    if view:
        calls.run(e, assign, view, e.given(new))
    elif is_array(new):
        raise Unproven("An array is given to a single item of an array.", "Give it a number.")
    else:
        views.store(e, array, address, e.given(new))

"""What Numba's arrays lack: checks on arrays of indices, and NumPy's order of summing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types

from distsim.compiler import calls, foreign
from distsim.compiler.emitter import Emitter, Macro, macro
from distsim.compiler.kinds import BOOL, FLOAT, Value, class_of, is_number, is_tuple, named
from distsim.compiler.library.sequences import Slice, is_none, place_in, whole
from distsim.compiler.refusal import Refusal


def check_writable(value: Value) -> None:
    if not getattr(value.kind, "mutable", False):
        raise Refusal(f"In compiled code, {named(value.kind)} cannot be changed.", "Use a list.")


@macro
def data(e: Emitter, array: Value) -> Value:
    own = e.context.make_array(array.kind)(e.context, e.builder, array.code)
    return Value(types.CPointer(array.kind.dtype), own.data)


def _check_places(places: Any, length: int) -> None:
    for each in places.ravel():
        place_in(int(each), length)


def _check_mask(mask: Any, shape: Any) -> None:
    if mask.shape != shape:
        raise IndexError("a mask does not have the shape of its array")


def index(e: Emitter, array: Value, given: Value) -> Value:
    """As Numba takes it."""
    if not isinstance(array.kind, types.Array):
        return given
    several = is_tuple(given.kind) and not class_of(given.kind)
    shape, parts, axis = e.items(foreign.attribute(e, array, "shape")), [], 0
    for each in e.items(given) if several else [given]:
        if class_of(each.kind) is Slice:
            ends = [x if is_none(x) else whole(e, x) for x in e.items(each)]
            each = foreign.call(e, slice, ends[: 2 if is_none(ends[2]) else 3])
        elif is_number(e.unwrapped(each).kind):
            each = whole(e, each)
        elif isinstance((each := calls.for_numba(e, each)).kind, types.Array) and axis < len(shape):
            if each.kind.dtype == BOOL:
                calls.run(e, _check_mask, each, e.pack(shape[axis : axis + each.kind.ndim]))
            else:
                calls.run(e, _check_places, each, shape[axis])
        parts.append(each)
        axis += not is_none(each)
    return e.pack(parts) if several else parts[0]


def is_grid_mask(array: Value, index: Value) -> bool:
    """Whether it picks single items of an array of several dimensions, which Numba cannot."""
    mask = isinstance(index.kind, types.Array) and index.kind.dtype == BOOL
    return mask and index.kind.ndim == getattr(array.kind, "ndim", 0) > 1


def set_masked(array: Any, mask: Any, values: Any) -> None:
    flat = array.copy().ravel()
    flat[mask.ravel()] = values
    array[:] = flat.reshape(array.shape)


def apart_from(e: Emitter, operand: Value, changed: Value) -> Value:
    """A copy of it, if it is a view of the array that is changed in place."""
    if not isinstance(operand.kind, types.Array) or not operand.kind.mutable:
        return operand
    owners = (
        e.context.make_array(x.kind)(e.context, e.builder, x.code) for x in (operand, changed)
    )
    shared = Value(BOOL, e.builder.icmp_unsigned("==", *(each.meminfo for each in owners)))
    return e.choose(shared, lambda: calls.method(e, operand, "copy"), lambda: operand)


def multiplied_out(values: Any, power: int) -> Any:
    """A whole power, with the bits that it has in a function under `numba.njit`."""
    out = values.copy()
    for i in range(out.size):
        data(out)[i] **= power
    return out


def _pairwise(x: Any, first: int, count: int) -> float:
    if count > 128:
        half = count // 2 & -8
        return _pairwise(x, first, half) + _pairwise(x, first + half, count - half)
    a = b = c = d = e = f = g = h = 0.0
    for i in range(first, first + (count & -8), 8):
        a, b, c, d = a + x[i], b + x[i + 1], c + x[i + 2], d + x[i + 3]
        e, f, g, h = e + x[i + 4], f + x[i + 5], g + x[i + 6], h + x[i + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for i in range(first + (count & -8), first + count):
        total += x[i]
    return total


def _sum(x: Any) -> float:
    return _pairwise(x, 0, len(x))


def _mean(x: Any) -> float:
    return _sum(x) / len(x)


def _var(x: Any, ddof: int = 0) -> float:
    off = x - _mean(x)
    return _sum(off * off) / max(len(x) - ddof, 0)


def _std(x: Any, ddof: int = 0) -> float:
    return math.sqrt(_var(x, ddof))


def _along(function: Any, x: Any, axis: int) -> Any:
    return np.array([function(each) for each in (x if place_in(axis, 2) else x.T)])


def _down(x: Any) -> Any:
    total = np.zeros(x.shape[1])
    for row in x:
        total += row
    return total


def _sums(x: Any, axis: int) -> Any:
    """NumPy adds rows in turn, and the items of a row by pairs."""
    return _along(_sum, x, 1) if place_in(axis, 2) else _down(x)


def _means(x: Any, axis: int) -> Any:
    return _sums(x + 0.0, axis) / x.shape[axis]


def _reduction(name: str, own: Any = None) -> Macro:
    """`own` has NumPy's order of summing."""

    def write(e: Emitter, array: Value, axis: Value | None = None, **options: Value) -> Value:
        array, function = calls.for_numba(e, e.given(array)), getattr(np, name)
        kind = array.kind
        if axis and not is_none(axis):
            if getattr(kind, "ndim", 0) != 2 or options or not e.pythonic:
                return calls.numbas(e, function, array, axis=axis, **options)
            if name == "mean" or (name == "sum" and kind.dtype == FLOAT):
                return calls.run(e, _means if name == "mean" else _sums, array, axis)
            return calls.run(e, _along, e.static(function), array, axis)
        fits = isinstance(kind, types.Array) and (kind.ndim == 1 or kind.layout == "C")
        if (
            not (e.pythonic and fits and own)
            or options.keys() - {"ddof"}
            or (kind.dtype != FLOAT and (name == "sum" or not is_number(kind.dtype)))
        ):
            return calls.numbas(e, function, array, **options)
        return calls.run(
            e, own, array if kind.ndim == 1 else calls.method(e, array, "ravel"), **options
        )

    return Macro(write, name)


@macro
def _array(e: Emitter, values: Value, *args: Value, **options: Value) -> Value:
    if not calls.has(e, values, "_array"):
        return calls.numbas(e, np.array, values, *args, **options)
    made, kinds = calls.for_numba(e, values), [*args, *options.values()]
    return calls.method(e, made, "astype", *kinds) if kinds else made


def _roll(a: Any, shift: int, axis: Any = None) -> Any:
    if axis is None:
        return _rolled(a.copy().ravel(), shift).reshape(a.shape)
    return _rolled(a.T, shift).T.copy() if place_in(axis, _depth(a)) else _rolled(a, shift)


def _rolled(a: Any, shift: int) -> Any:
    out, cut = a.copy(), shift % max(len(a), 1)
    out[cut:], out[:cut] = a[: len(a) - cut], a[len(a) - cut :]
    return out


@macro
def _depth(e: Emitter, array: Value) -> Value:
    if array.kind.ndim > 2:
        raise Refusal("roll() along an axis compiles for two dimensions.", foreign.ADVICE)
    return e.literal(array.kind.ndim)


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    raised = a if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


_REDUCTIONS = [_reduction(each.__name__[1:], each) for each in (_sum, _mean, _var, _std)]
_REDUCTIONS += map(_reduction, ("min", "max", "argmin", "argmax", "any", "all"))
STAND_INS: dict[Any, Any] = {
    np.array: _array,
    np.roll: _roll,
    np.clip: _clip,
    **{getattr(np, each.__name__): each for each in _REDUCTIONS},
    **{(np.ndarray, each.__name__): each for each in _REDUCTIONS},
}

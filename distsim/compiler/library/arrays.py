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


def _reduction(own: Any, *, of_floats: bool = False) -> Macro:
    name = own.__name__[1:]

    def write(e: Emitter, array: Value, *args: Value, **options: Value) -> Value:
        array = calls.for_numba(e, e.given(array))
        kind = array.kind
        fits = isinstance(kind, types.Array) and (kind.ndim == 1 or kind.layout == "C")
        if (
            not (e.pythonic and fits)
            or args
            or options.keys() - {"ddof"}
            or (kind.dtype != FLOAT and (of_floats or not is_number(kind.dtype)))
        ):
            return calls.numbas(e, getattr(np, name), array, *args, **options)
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


_REDUCTIONS = [_reduction(_sum, of_floats=True), *map(_reduction, (_mean, _var, _std))]
STAND_INS: dict[Any, Any] = {
    np.array: _array,
    **{getattr(np, each.__name__): each for each in _REDUCTIONS},
    **{(np.ndarray, each.__name__): each for each in _REDUCTIONS},
}

"""NumPy's functions that choose, sort, search and count items, and products of arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import DTYPES
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays import elementwise
from distsim.compiler.library.arrays.conversion import copy, copy_into, depth, number, ravel
from distsim.compiler.library.arrays.elementwise import mapped
from distsim.compiler.library.arrays.indexing import flatnonzero, unravelled
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    Vector,
    data,
    dtype_of,
    empty,
    is_array,
)
from distsim.compiler.library.memory import ask, bits
from distsim.compiler.library.sequences import integer, is_none
from distsim.compiler.library.sorting import stable_order
from distsim.compiler.runtime.layout import ARGSORT, LOOSE


@macro
def _common_dtype(e: Emitter, a: Value, b: Value) -> Value:
    """Give the dtype to which NumPy promotes two operands."""
    return e.static(elementwise.one_loop(elementwise.loops_of(e, np.maximum, [a, b]))[-1])


@macro
def _check_double(e: Emitter, *operands: Value) -> None:
    if any(is_array(operand) and dtype_of(operand) == np.float32 for operand in operands):
        raise Unproven("This function is not compiled for float32.", "Use astype(float).")


# Choosing.


def nonzero(a: Array) -> Any:
    return unravelled(flatnonzero(a), a.shape)


def argwhere(a: Array) -> Array:
    return np.stack(nonzero(a)).T


def where(condition: Operand, x: Operand = None, y: Operand = None, /) -> Any:
    if x is None and y is None:
        return nonzero(condition)
    dtype = _common_dtype(x, y)
    x, y = (x if depth(x) else number(x, dtype)), (y if depth(y) else number(y, dtype))
    if depth(condition) + depth(x) + depth(y) == 0:
        return x if condition else y  # NumPy's array of no dimensions acts as this number does
    return mapped(lambda c, a, b: a if c else b, dtype, condition, x, y)


def clip(a: Operand, a_min: Operand, a_max: Operand) -> Any:
    if depth(a) == 0:
        a = np.array([a])[0]  # Python's number does not give way to the bounds' dtypes
    raised = np.positive(a) if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


def clip_method(a: Array, /, min: Operand = None, max: Operand = None) -> Array:
    return clip(a, min, max)


def _rounded(item: Any, decimals: int) -> Any:
    return round(item, decimals)


def around(a: Operand, decimals: int = 0) -> Any:
    if depth(a) == 0:
        return round(np.positive(a), decimals)
    return mapped(_rounded, a.dtype, a, decimals)


def isclose(a: Operand, b: Operand, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    _check_double(a, b)
    b = np.multiply(b, 1.0)
    near = np.less_equal(abs(a - b), atol + rtol * abs(b))
    return near & np.isfinite(b) | np.equal(a, b)


def allclose(a: Operand, b: Operand, rtol: float = 1e-5, atol: float = 1e-8) -> bool:
    return bool(np.all(isclose(a, b, rtol, atol)))


def array_equal(a1: Array, a2: Array) -> bool:
    return a1.shape == a2.shape and bool((a1 == a2).all())


# Sorting and searching.


def _before(a: Any, b: Any) -> bool:
    """NumPy puts NaNs last."""
    return bool(a < b) or bool(b != b and a == a)


@macro
def _is_stable(e: Emitter, kind: Value) -> Value:
    if not is_none(kind) and kind.known not in ("quicksort", "stable", "mergesort"):
        raise Unproven("This kind of sort is not compiled.", 'Use kind="stable".')
    return e.literal(kind.known in ("stable", "mergesort"))


@macro
def _question_of_order(e: Emitter, array: Value) -> Value:
    return e.literal(ARGSORT | LOOSE | DTYPES.index(dtype_of(array)) << 8)


def argsort(a: Vector, *, kind: Any = None) -> Vector:
    """Ties are left to NumPy itself, since its usual order of them depends on the processor."""
    order = stable_order(a, _before, False)
    if not _is_stable(kind) and any(
        not _before(a[order[i - 1]], a[order[i]]) for i in range(1, len(a))
    ):
        items, order[0] = copy(a), len(a)
        ask(_question_of_order(a), bits(data(items)), bits(data(order)))
    return order


def sort(a: Vector, *, kind: Any = None) -> Vector:
    return a[stable_order(a, _before, False)]


def sort_method(a: Vector, /) -> None:
    copy_into(a, sort(a))


def unique(ar: Array, *, return_counts: bool = False) -> Any:
    ordered = sort(ravel(ar))
    is_new = np.ones(len(ordered), bool)
    for i in range(1, len(ordered)):
        is_new[i] = _before(ordered[i - 1], ordered[i])
    if not return_counts:
        return ordered[is_new]
    return ordered[is_new], np.diff(np.append(flatnonzero(is_new), len(ordered)))


def _insertion_place(a: Vector, value: Any, right: bool) -> int:
    low, high = 0, len(a)
    while low < high:
        middle = (low + high) >> 1
        if not _before(value, a[middle]) if right else _before(a[middle], value):
            low = middle + 1
        else:
            high = middle
    return low


def searchsorted(a: Vector, v: Operand, side: str = "left") -> Any:
    if side not in ("left", "right"):
        raise ValueError("side must be 'left' or 'right'")
    if depth(v) == 0:
        return np.int64(_insertion_place(a, np.array([v])[0], side == "right"))
    return mapped(lambda value: _insertion_place(a, value, side == "right"), np.int64, v)


def isin(element: Array, test_elements: Array) -> Array:
    tests = ravel(test_elements)
    return mapped(lambda item: any(item == test for test in tests), bool, element.copy())


def bincount(x: Vector, /, weights: Vector = None, minlength: int = 0) -> Vector:
    if minlength < 0 or (x < 0).any() or (weights is not None and len(weights) != len(x)):
        raise ValueError("bincount() needs no negative number, and a weight for each if any has")
    length = max(minlength, int(x.max()) + 1 if len(x) else 0)
    counts = np.zeros(length, np.int64 if weights is None else np.float64)
    for i in range(len(x)):
        counts[integer(x[i].item())] += 1 if weights is None else weights[i]
    return counts


def _interpolated(x: float, xp: Vector, fp: Vector) -> Any:
    if x != x and len(xp) > 1:
        return np.float64(x)
    above = _insertion_place(xp, x, True)
    if above == 0 or above == len(xp) or xp[above - 1] == x:
        return fp[max(above - 1, 0)]
    slope = (fp[above] - fp[above - 1]) / (xp[above] - xp[above - 1])
    value = slope * (x - xp[above - 1]) + fp[above - 1]
    if value != value:  # from an infinity, so NumPy tries from the other end
        value = slope * (x - xp[above]) + fp[above]
    return fp[above] if value != value and fp[above] == fp[above - 1] else value


def interp(x: Operand, xp: Vector, fp: Vector) -> Any:
    if len(xp) != len(fp) or len(xp) == 0:
        raise ValueError("xp and fp must have the same length, which is not 0")
    points, values = np.asarray(xp, float), np.asarray(fp, float)
    if depth(x) == 0:
        return _interpolated(float(x), points, values)
    return mapped(lambda item: _interpolated(float(item), points, values), float, x.copy())


# Products.


def outer(a: Array, b: Array) -> Array:
    return ravel(a)[:, None] * ravel(b)


def _inner(a: Vector, b: Vector) -> Any:
    dtype = _common_dtype(a, b)
    total = number(0, dtype)
    for i in range(len(a)):
        total = np.add(total, np.multiply(a[i], b[i]))
    return total


@macro
def _check_matrices(e: Emitter, a: Value, b: Value) -> None:
    if max(a.kind.ndim, b.kind.ndim) > 2:
        raise Unproven("A product of arrays is compiled for one or two dimensions.", "Use a loop.")


def dot(a: Array, b: Array, /) -> Any:
    _check_matrices(a, b)
    if a.shape[-1] != len(b):
        raise ValueError("the arrays' shapes are not aligned")
    if a.ndim == 1 and b.ndim == 1:
        return _inner(a, b)
    product = empty((*a.shape[:-1], *b.shape[1:]), _common_dtype(a, b))
    for i in range(len(product)):
        product[i] = dot(a[i], b) if a.ndim > 1 else _inner(a, b[:, i])
    return product

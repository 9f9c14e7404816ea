"""The twins of NumPy's functions that choose, limit, round or compare the items of arrays."""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library.arrays.conversion import depth, number
from distsim.compiler.library.arrays.elementwise import common_dtype, mapped
from distsim.compiler.library.arrays.indexing import flatnonzero, unravelled
from distsim.compiler.library.arrays.views import (
    Array,
    Operand,
    Scalar,
    Vector,
    dtype_of,
    is_array,
)

# Choosing.


def nonzero(a: Array) -> tuple[Vector, ...]:
    """Return the indices of the items that are not zero, as one vector for each axis."""
    return unravelled(flatnonzero(a), a.shape)


def argwhere(a: Array) -> Array:
    """Return the indices of the items that are not zero, as one row for each item."""
    return np.stack(nonzero(a)).T


def _either(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    return if_true if condition else if_false


def where(condition: Operand, x: Operand = None, y: Operand = None, /) -> Operand:
    """Return `x` where the condition holds and `y` elsewhere. Without them, it is `nonzero`."""
    if x is None and y is None:
        return nonzero(condition)
    dtype = common_dtype(x, y)
    if depth(x) == 0:
        x = number(x, dtype)
    if depth(y) == 0:
        y = number(y, dtype)
    if depth(condition) + depth(x) + depth(y) == 0:
        return x if condition else y  # NumPy's array of no dimensions acts as this number does
    return mapped(_either, dtype, condition, x, y)


# Limiting and rounding.


def clip(a: Operand, a_min: Operand, a_max: Operand) -> Operand:
    """Return a copy with each item brought within the bounds, either of which may be None."""
    if depth(a) == 0:
        a = np.array([a])[0]  # as NumPy's number, it does not give way to the bounds' dtypes
    raised = np.positive(a) if a_min is None else np.maximum(a, a_min)
    if a_max is None:
        return raised
    return np.minimum(raised, a_max)


def clip_method(a: Array, /, min: Operand = None, max: Operand = None) -> Array:
    """Do `a.clip(...)`, whose bounds have other names than those of `np.clip`."""
    return clip(a, min, max)


def _rounded(item: Scalar, decimals: int) -> Scalar:
    return round(item, decimals)


def around(a: Operand, decimals: int = 0) -> Operand:
    """Return a number, or each item of an array, rounded to so many decimals as NumPy rounds."""
    if depth(a) == 0:
        numpys_number = np.positive(a)  # since Python's own numbers round differently
        return round(numpys_number, decimals)
    return mapped(_rounded, a.dtype, a, decimals)


# Comparing.


@macro
def _refuse_float32(emitter: Emitter, *operands: Value) -> None:
    """Raise `Unproven`, while compiling, if any operand is an array of float32."""
    for operand in operands:
        if is_array(operand) and dtype_of(operand) == np.float32:
            raise Unproven("This function is not compiled for float32.", "Use astype(float).")


def isclose(a: Operand, b: Operand, rtol: float = 1e-5, atol: float = 1e-8) -> Operand:
    """Tell for each item whether `a` equals `b`, or is within the tolerance of a finite `b`."""
    _refuse_float32(a, b)
    b = np.multiply(b, 1.0)  # as floats, so that the difference cannot wrap round
    is_near = np.less_equal(abs(a - b), atol + rtol * abs(b))
    return (is_near & np.isfinite(b)) | np.equal(a, b)


def allclose(a: Operand, b: Operand, rtol: float = 1e-5, atol: float = 1e-8) -> bool:
    """Tell whether `isclose` holds for every item."""
    return bool(np.all(isclose(a, b, rtol, atol)))


def array_equal(a1: Array, a2: Array) -> bool:
    """Tell whether two arrays have the same shape and the same items."""
    return a1.shape == a2.shape and bool((a1 == a2).all())

"""What each of NumPy's ufuncs does to single numbers, which is called its kernel.

A kernel gets numbers that already have the dtypes that NumPy would compute in. Only NaN is unequal
to itself, so `a != a` tests for it in a way that serves ints too.
"""

from __future__ import annotations

import math
import operator as op
from collections.abc import Callable

import numpy as np

from distsim.compiler.codegen import foreign
from distsim.compiler.codegen.emitter import Emitter, Macro
from distsim.compiler.codegen.scalars import Operator
from distsim.compiler.inference.types import FLOAT, Value, is_whole
from distsim.compiler.library import exact
from distsim.compiler.library.arrays.views import Scalar

Kernel = Callable[..., Scalar] | Macro

# The ufunc that each of Python's operators calls for arrays.
OPERATOR_UFUNCS: dict[Operator, np.ufunc] = {
    op.add: np.add,
    op.sub: np.subtract,
    op.mul: np.multiply,
    op.truediv: np.true_divide,
    op.floordiv: np.floor_divide,
    op.mod: np.remainder,
    op.pow: np.power,
    op.and_: np.bitwise_and,
    op.or_: np.bitwise_or,
    op.xor: np.bitwise_xor,
    op.lshift: np.left_shift,
    op.rshift: np.right_shift,
    op.lt: np.less,
    op.le: np.less_equal,
    op.gt: np.greater,
    op.ge: np.greater_equal,
    op.eq: np.equal,
    op.ne: np.not_equal,
    op.neg: np.negative,
    op.pos: np.positive,
    op.invert: np.invert,
    op.abs: np.absolute,
}

_NAMES_LEFT_TO_NUMBA = """arccos arccosh arcsin arcsinh arctan arctan2 arctanh ceil copysign cos
    cosh deg2rad degrees exp exp2 expm1 fabs floor hypot log log10 log1p log2 rad2deg radians rint
    sin sinh sqrt tan tanh trunc"""
_LEFT_TO_NUMBA: list[np.ufunc] = [getattr(np, name) for name in _NAMES_LEFT_TO_NUMBA.split()]


def _numbas_kernel(ufunc: np.ufunc) -> Macro:
    """Return the kernel of a mathematical function of floats, which Numba computes."""

    def write(emitter: Emitter, *numbers: Value) -> Value:
        if is_whole(numbers[0].type):
            return numbers[0]  # only functions that round, such as `floor`, are ever given an int
        floats = [emitter.cast(number, FLOAT) for number in numbers]
        return foreign.call(emitter, ufunc, floats)

    return Macro(write, ufunc.__name__)


def _minimum(a: Scalar, b: Scalar) -> Scalar:
    """Return the lesser of two numbers, or NaN if either is NaN."""
    return a if a <= b or a != a else b


def _maximum(a: Scalar, b: Scalar) -> Scalar:
    """Return the greater of two numbers, or NaN if either is NaN."""
    return a if a >= b or a != a else b


def _minimum_ignoring_nan(a: Scalar, b: Scalar) -> Scalar:
    """Return the lesser of two numbers. If one is NaN, return the other."""
    return a if a <= b or b != b else b


def _maximum_ignoring_nan(a: Scalar, b: Scalar) -> Scalar:
    """Return the greater of two numbers. If one is NaN, return the other."""
    return a if a >= b or b != b else b


def _sign(a: Scalar) -> Scalar:
    """Return -1, 0 or 1 as a number is negative, zero or positive, and NaN for NaN."""
    return a if a != a else int(a > 0) - int(a < 0)


KERNELS: dict[np.ufunc, Kernel] = {
    **{ufunc: operator for operator, ufunc in OPERATOR_UFUNCS.items()},
    **{ufunc: _numbas_kernel(ufunc) for ufunc in _LEFT_TO_NUMBA},
    np.left_shift: lambda a, b: exact.shifted_left(int(a), int(b)),
    np.right_shift: lambda a, b: exact.shifted_right(int(a), int(b)),
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.fmin: _minimum_ignoring_nan,
    np.fmax: _maximum_ignoring_nan,
    np.square: lambda a: a * a,
    np.sign: _sign,
    np.isnan: lambda a: a != a,
    np.isinf: lambda a: abs(float(a)) == math.inf,
    np.isfinite: lambda a: abs(float(a)) < math.inf,
    np.logical_and: lambda a, b: bool(a) & bool(b),
    np.logical_or: lambda a, b: bool(a) | bool(b),
    np.logical_xor: lambda a, b: bool(a) ^ bool(b),
    np.logical_not: lambda a: not a,
}

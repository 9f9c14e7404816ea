"""Operators and ufuncs on arrays. NumPy itself says which dtypes each takes and gives."""

from __future__ import annotations

import functools
import itertools
import math
import operator as op
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.codegen.scalars import SIGNS, Operator
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.promotion import Dtype, offered_dtype, sample
from distsim.compiler.inference.types import (
    FLOAT,
    Value,
    is_whole,
    named,
    number_kind,
    python_classes,
)
from distsim.compiler.library import exact
from distsim.compiler.library.arrays import conversion
from distsim.compiler.library.arrays.conversion import as_operand, copy_into, one_dtype, ravel
from distsim.compiler.library.arrays.views import (
    Array,
    broadcast,
    data,
    dtype_of,
    empty,
    is_array,
    shape_of,
    share_memory,
    with_shape,
)
from distsim.compiler.library.sequences import all_at

Loop = tuple[Dtype, ...]  # the dtypes of a ufunc's operands, and last that of its result
_UFUNCS: dict[Operator, np.ufunc] = {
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
_COMPARISONS = {_UFUNCS[operator] for operator in SIGNS}


def check_writable(array: Value) -> None:
    if not array.kind.mutable:
        raise CompileError(
            f"In compiled code, {named(array.kind)} cannot be changed.", "Use a list."
        )


# What each ufunc does to single numbers.


def _of_floats(ufunc: np.ufunc) -> Macro:
    """Make the kernel of a function that Numba computes. Of an int it is one that rounds."""

    def write(e: Emitter, *numbers: Value) -> Value:
        if is_whole(numbers[0].kind):
            return numbers[0]
        return foreign.call(e, ufunc, [e.cast(number, FLOAT) for number in numbers])

    return Macro(write, ufunc.__name__)


_OF_FLOATS = """arccos arccosh arcsin arcsinh arctan arctan2 arctanh ceil copysign cos cosh deg2rad
    degrees exp exp2 expm1 fabs floor hypot log log10 log1p log2 rad2deg radians rint sin sinh sqrt
    tan tanh trunc"""
KERNELS: dict[np.ufunc, Any] = {
    **{ufunc: operator for operator, ufunc in _UFUNCS.items()},
    **{getattr(np, name): _of_floats(getattr(np, name)) for name in _OF_FLOATS.split()},
    np.left_shift: lambda a, b: exact.shifted_left(int(a), int(b)),
    np.right_shift: lambda a, b: exact.shifted_right(int(a), int(b)),
    np.minimum: lambda a, b: a if a <= b or a != a else b,
    np.maximum: lambda a, b: a if a >= b or a != a else b,
    np.fmin: lambda a, b: a if a <= b or b != b else b,
    np.fmax: lambda a, b: a if a >= b or b != b else b,
    np.square: lambda a: a * a,
    np.sign: lambda a: a if a != a else int(a > 0) - int(a < 0),
    np.isnan: lambda a: a != a,
    np.isinf: lambda a: abs(float(a)) == math.inf,
    np.isfinite: lambda a: abs(float(a)) < math.inf,
    np.logical_and: lambda a, b: bool(a) & bool(b),
    np.logical_or: lambda a, b: bool(a) | bool(b),
    np.logical_xor: lambda a, b: bool(a) ^ bool(b),
    np.logical_not: lambda a: not a,
}


@functools.cache
def _typed_kernel(ufunc: np.ufunc, loop: Loop) -> Macro:
    def write(e: Emitter, *numbers: Value) -> Value:
        pairs = zip(numbers, loop, strict=False)
        operands = [scalars.converted(e, number, dtype, wraps=True) for number, dtype in pairs]
        result = calls.run(e, KERNELS[ufunc], *operands)
        return scalars.converted(e, result, loop[-1], wraps=True)

    return Macro(write, ufunc.__name__)


# Dtypes.


def _promoted_as(e: Emitter, operand: Value, ufunc: np.ufunc) -> list[Any]:
    """Return what an operand may count as. Python's int and float give way to an array's dtype."""
    if is_array(operand):
        return [dtype_of(operand)]
    yielding = (float,) if ufunc in _COMPARISONS else (int, float)  # any int can be compared
    classes = python_classes(scalars.widened(e, operand).kind)
    return [cls if cls in yielding else np.asarray(sample(cls)).dtype for cls in classes]


def loops_of(e: Emitter, ufunc: np.ufunc, operands: Sequence[Value]) -> set[Loop]:
    """Return the loop that NumPy takes, for each class that the numbers may have."""
    cases = itertools.product(*(_promoted_as(e, operand, ufunc) for operand in operands))
    try:
        return {ufunc.resolve_dtypes((*case, None)) for case in cases}
    except TypeError:
        listed = " and ".join(named(operand.kind) for operand in operands)
        raise Unproven(f"NumPy's {ufunc.__name__} may fail for {listed}.", ADVICE) from None


def one_loop(loops: set[Loop]) -> Loop:
    if len({loop[-1] for loop in loops}) > 1 and any(loop[-1].kind == "b" for loop in loops):
        raise Unproven("A number here may be a bool or not.", "Convert it with int(…).")
    return tuple(one_dtype(dtypes) for dtypes in zip(*loops, strict=True))


# Broadcasting.


@macro
def common_shape(e: Emitter, operands: Value) -> Value:
    """Give the shape to which the arrays among the operands broadcast, if they do."""
    shapes = [shape_of(e, operand) for operand in e.items(operands) if is_array(operand)]
    common = max(shapes, key=len)
    for shape in shapes:
        for axis in range(-len(shape), 0):
            is_single = scalars.compared(e, op.eq, common[axis], e.literal(1)).code
            length = e.builder.select(is_single, shape[axis].code, common[axis].code)
            common[axis] = common[axis]._replace(code=length)
    return e.pack(common)


def _line(array: Array, shape: Any, by_columns: bool) -> Array:
    return ravel(broadcast(array, shape).T if by_columns else broadcast(array, shape))


@macro
def spread(e: Emitter, operands: Value, shape: Value, by_columns: Value) -> Value:
    """Give the operands with each array broadcast to a shape, and laid out in one line."""
    lines = [
        calls.run(e, _line, operand, shape, by_columns) if is_array(operand) else operand
        for operand in e.items(operands)
    ]
    return e.pack(lines)


@macro
def _lie_by_columns(e: Emitter, operands: Value) -> Value:
    """Tell whether NumPy lays the result out column by column, as it does if the operands are."""
    matrices = [kind for kind in operands.kind if getattr(kind, "ndim", 0) > 1]
    return e.literal({kind.layout for kind in matrices} == {"F"})


def mapped(kernel: Any, dtype: Any, *operands: Any) -> Array:
    """Return the array of what a kernel gives for the operands' items. One at least is an array."""
    shape, by_columns = common_shape(operands), _lie_by_columns(operands)
    lines = spread(operands, shape, by_columns)
    result = empty(shape[::-1] if by_columns else shape, dtype)
    items = with_shape(result, result.size)
    for place in range(len(items)):
        items[place] = kernel(*all_at(lines, place))
    return result.T if by_columns else result


def applied(e: Emitter, ufunc: np.ufunc, *given: Value) -> Value:
    """Apply a ufunc to numbers, arrays or lists."""
    if len(given) != ufunc.nin:
        raise Unproven(f"{ufunc.__name__}() is compiled only without an array for its output.")
    operands = [as_operand(e, value) for value in given]
    loops = loops_of(e, ufunc, operands)
    loop = one_loop(loops)
    operands = [
        operand if is_array(operand) else scalars.converted(e, operand, dtype)
        for operand, dtype in zip(operands, loop, strict=False)
    ]
    kernel = e.static(_typed_kernel(ufunc, loop))
    if any(map(is_array, operands)):
        return calls.run(e, mapped, kernel, e.static(loop[-1]), *operands)
    classes = [offered_dtype(possible[-1]).type for possible in loops]
    return calls.call(e, kernel, operands)._replace(kind=number_kind(classes))


# Operators.


def _replace(array: Array, result: Array) -> Array:
    if result.shape != array.shape:
        raise ValueError("the result does not have the shape of the array that is changed")
    copy_into(array, result)
    return array


def _result(e: Emitter, operator: Operator, *operands: Value) -> Value:
    if operator is op.matmul:
        return calls.run(e, np.matmul, *operands)
    base = operands[0]
    if operator is op.pow and is_array(base):  # NumPy takes these two short cuts
        exponent = operands[1].known
        if dtype_of(base).kind == "b":
            foreign.unproven("A power of an array of bools")
        if (
            dtype_of(base).kind == "f"
            and isinstance(exponent, int | float)
            and exponent in (2, 0.5)
        ):
            return applied(e, np.square if exponent == 2 else np.sqrt, base)
    return applied(e, _UFUNCS[operator], *operands)


def operated(e: Emitter, operator: Operator, *operands: Value, in_place: bool = False) -> Value:
    """Apply an operator, where one of the operands is an array."""
    changed = operands[0]
    in_place = in_place and is_array(changed)
    if in_place:
        check_writable(changed)
    if e.under_numba:
        return _by_numba(e, operator, *operands, in_place=in_place)
    result = _result(e, operator, *operands)
    if not in_place:
        return result
    if not is_array(result) or not np.can_cast(dtype_of(result), dtype_of(changed), "same_kind"):
        what = f"NumPy cannot put {named(result.kind)} back into {named(changed.kind)}."
        raise Unproven(what, "Make that array one of floats.")
    return calls.run(e, _replace, changed, result)


# Under numba.njit.


def _apart_from(operand: Array, changed: Array) -> Array:
    """Return an operand that can be read while an array is changed. Numba would not check it."""
    broadcast(operand, changed.shape)
    return conversion.copy(operand) if share_memory(operand, changed) else operand


@macro
def _numbas_power(e: Emitter, base: Value, exponent: Value) -> Value:
    return foreign.call(e, op.pow, [base, exponent])


def _multiplied_out(values: Array, power: int) -> Array:
    """Return a whole power, with the bits that it has in a function that Numba compiles."""
    result = conversion.copy(values)
    for place in range(result.size):
        data(result)[place] = _numbas_power(data(result)[place], power)
    return result


def _by_numba(e: Emitter, operator: Operator, *given: Value, in_place: bool) -> Value:
    operands = [calls.for_numba(e, value) for value in given]
    name = operator.__name__.strip("_")
    if in_place:
        operator = getattr(op, f"i{name}")
        if is_array(operands[1]):
            operands[1] = calls.run(e, _apart_from, operands[1], operands[0])
    elif operator is op.pow and is_whole(operands[1].kind):
        return calls.run(e, _multiplied_out, *operands)
    return foreign.call(e, operator, operands, name=f"The operator {name}")

"""Operators and ufuncs on arrays. NumPy itself says which dtypes each takes and gives."""

from __future__ import annotations

import functools
import itertools
import operator as op
from collections.abc import Callable, Sequence

import numpy as np

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.codegen.scalars import SIGNS, Operator
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.promotion import Dtype, offered_dtype, sample
from distsim.compiler.inference.types import (
    LineMatrix,
    Value,
    describe_type,
    is_whole,
    number_type,
    python_classes,
)
from distsim.compiler.library.arrays.conversion import as_operand, copy, copy_into, one_dtype, ravel
from distsim.compiler.library.arrays.kernels import KERNELS, OPERATOR_UFUNCS
from distsim.compiler.library.arrays.views import (
    Array,
    DtypeLike,
    Lengths,
    Operand,
    Scalar,
    Vector,
    as_line_matrix,
    broadcast,
    dtype_of,
    empty,
    first_item_pointer,
    is_array,
    shape_of,
    share_memory,
    with_shape,
)
from distsim.compiler.library.sequences import all_at

# NumPy's word for the dtypes in which a ufunc computes: its operands', and last its result's.
Loop = tuple[Dtype, ...]

_COMPARISONS = {OPERATOR_UFUNCS[operator] for operator in SIGNS}


def check_writable(array: Value) -> None:
    """Raise a `CompileError` if an array is read-only, as one that rows share is."""
    if not array.type.mutable:
        raise CompileError(
            f"In compiled code, {describe_type(array.type)} cannot be changed.",
            "Change a copy() of it.",
        )


# Dtypes.


def _promoted_as(emitter: Emitter, operand: Value, ufunc: np.ufunc) -> list[Dtype | type]:
    """Return what an operand may count as when NumPy chooses a loop: one entry for each class.

    Python's int and float are given as their classes, so that they give way to an array's dtype.
    """
    if is_array(operand):
        return [dtype_of(operand)]
    # In a comparison an int does not give way, since it need not fit the array's dtype.
    giving_way = (float,) if ufunc in _COMPARISONS else (int, float)
    possible: list[Dtype | type] = []
    for cls in python_classes(scalars.widened(emitter, operand).type):
        if cls in giving_way:
            possible.append(cls)
        else:
            possible.append(np.asarray(sample(cls)).dtype)
    return possible


def loops_of(emitter: Emitter, ufunc: np.ufunc, operands: Sequence[Value]) -> set[Loop]:
    """Return the loops that NumPy takes, over all the classes that the operands may have."""
    possible = [_promoted_as(emitter, operand, ufunc) for operand in operands]
    try:
        return {ufunc.resolve_dtypes((*case, None)) for case in itertools.product(*possible)}
    except TypeError:
        listed = " and ".join(describe_type(operand.type) for operand in operands)
        raise Unproven(f"NumPy's {ufunc.__name__} may fail for {listed}.", ADVICE) from None


def one_loop(loops: set[Loop]) -> Loop:
    """Return the one loop to compile in place of several, or raise `Unproven` if none will do."""
    result_dtypes = {loop[-1] for loop in loops}
    if len(result_dtypes) > 1 and np.dtype(bool) in result_dtypes:
        raise Unproven("A number here may be a bool or not.", "Convert it with int(…).")
    return tuple(one_dtype(dtypes) for dtypes in zip(*loops, strict=True))


@macro
def common_dtype(emitter: Emitter, a: Value, b: Value) -> Value:
    """Give the dtype to which NumPy promotes two operands."""
    loop = one_loop(loops_of(emitter, np.maximum, [a, b]))
    return emitter.static(loop[-1])


@functools.cache
def _typed_kernel(ufunc: np.ufunc, loop: Loop) -> Macro:
    """Return a macro that applies a ufunc to single numbers, in the dtypes of this loop."""
    *operand_dtypes, result_dtype = loop

    def write(emitter: Emitter, *numbers: Value) -> Value:
        operands = [
            scalars.to_dtype(emitter, number, dtype, wraps=True)
            for number, dtype in zip(numbers, operand_dtypes, strict=True)
        ]
        result = calls.run(emitter, KERNELS[ufunc], *operands)
        return scalars.to_dtype(emitter, result, result_dtype, wraps=True)

    return Macro(write, ufunc.__name__)


# Broadcasting.


@macro
def common_shape(emitter: Emitter, operands: Value) -> Value:
    """Give the shape to which the arrays in a tuple of operands broadcast.

    Along each axis it has the first length that is not 1. Whether the others fit is not checked.
    """
    arrays = filter(is_array, emitter.items(operands))
    shapes = [shape_of(emitter, array) for array in arrays]
    common = max(shapes, key=len)
    for shape in shapes:
        for axis in range(-len(shape), 0):  # shapes are aligned at their last axes
            so_far = common[axis]
            is_single = scalars.compare(emitter, op.eq, so_far, emitter.literal(1))
            length = emitter.builder.select(is_single.code, shape[axis].code, so_far.code)
            common[axis] = so_far._replace(code=length)
    return emitter.pack(common)


def _broadcast_line(array: Array, shape: Lengths, by_columns: bool) -> Vector:
    """Return the items of an array that is broadcast to a shape, in a line by rows or columns."""
    if by_columns:
        return ravel(broadcast(array, shape).T)
    return ravel(broadcast(array, shape))


@macro
def broadcast_to_lines(emitter: Emitter, operands: Value, shape: Value, by_columns: Value) -> Value:
    """Give a tuple of operands with each array broadcast to a shape, and laid out in one line."""
    lines = []
    for operand in emitter.items(operands):
        if is_array(operand):
            operand = calls.run(emitter, _broadcast_line, operand, shape, by_columns)
        lines.append(operand)
    return emitter.pack(lines)


@macro
def _lie_by_columns(emitter: Emitter, operands: Value) -> Value:
    """Tell, while compiling, whether there are matrices among the operands, all lying by columns.

    NumPy then lays the result out by columns too. A single row or column does not count.
    """
    layouts = set()
    for operand_type in operands.type:
        if getattr(operand_type, "ndim", 0) > 1 and not isinstance(operand_type, LineMatrix):
            layouts.add(operand_type.layout)
    return emitter.literal(layouts == {"F"})


def mapped(kernel: Callable[..., Scalar], dtype: DtypeLike, *operands: Operand) -> Array:
    """Return the array of what a kernel gives for the operands' items, once they are broadcast.

    At least one operand must be an array.
    """
    shape = common_shape(operands)
    by_columns = _lie_by_columns(operands)
    lines = broadcast_to_lines(operands, shape, by_columns)
    # A result that is to lie by columns is made as its transpose.
    result = empty(shape[::-1] if by_columns else shape, dtype)
    items = with_shape(result, result.size)
    for i in range(len(items)):
        items[i] = kernel(*all_at(lines, i))
    return result.T if by_columns else result


def applied(emitter: Emitter, ufunc: np.ufunc, *arguments: Value) -> Value:
    """Apply a ufunc to numbers, arrays or lists. If all are numbers, so is the result."""
    if len(arguments) != ufunc.nin:
        raise Unproven(f"{ufunc.__name__}() is compiled only without an array for its output.")
    operands = [as_operand(emitter, argument) for argument in arguments]
    loops = loops_of(emitter, ufunc, operands)
    loop = one_loop(loops)
    # A number is converted here, where one that does not fit fails. The kernel would wrap it.
    for index, operand in enumerate(operands):
        if not is_array(operand):
            operands[index] = scalars.to_dtype(emitter, operand, loop[index])

    kernel = emitter.static(_typed_kernel(ufunc, loop))
    if any(map(is_array, operands)):
        result_dtype = emitter.static(loop[-1])
        result = calls.run(emitter, mapped, kernel, result_dtype, *operands)
        first, *others = filter(is_array, operands)
        is_line = isinstance(first.type, LineMatrix) and not others
        return as_line_matrix(emitter, result) if is_line else result
    result_classes = [offered_dtype(possible_loop[-1]).type for possible_loop in loops]
    result = calls.call(emitter, kernel, operands)
    return result._replace(type=number_type(result_classes))


# Operators.


def apply_operator(
    emitter: Emitter, operator: Operator, *operands: Value, in_place: bool = False
) -> Value:
    """Apply an operator, where one of the operands is an array.

    With `in_place`, as for `+=`, the result is written into the first operand if that is an array.
    """
    target = operands[0]
    in_place = in_place and is_array(target)
    if in_place:
        check_writable(target)
    if emitter.under_numba:
        return _operated_by_numba(emitter, operator, *operands, in_place=in_place)

    result = _operated_as_numpy(emitter, operator, *operands)
    if not in_place:
        return result
    if not is_array(result) or not np.can_cast(dtype_of(result), dtype_of(target), "same_kind"):
        what = (
            f"NumPy cannot put {describe_type(result.type)} back into {describe_type(target.type)}."
        )
        raise Unproven(what, "Make that array one of floats.")
    return calls.run(emitter, _overwritten, target, result)


def _operated_as_numpy(emitter: Emitter, operator: Operator, *operands: Value) -> Value:
    """Return the new value that an operator gives in NumPy, which is usually that of its ufunc."""
    if operator is op.matmul:
        return calls.run(emitter, np.matmul, *operands)
    if operator is op.pow and is_array(operands[0]):
        base, exponent = operands
        dtype_code = dtype_of(base).kind
        if dtype_code == "b":
            foreign.unproven("A power of an array of bools")
        if dtype_code == "f" and isinstance(exponent.known, int | float):
            # NumPy takes these two short cuts, whose last bits may differ from a power's.
            if exponent.known == 2:
                return applied(emitter, np.square, base)
            if exponent.known == 0.5:
                return applied(emitter, np.sqrt, base)
    return applied(emitter, OPERATOR_UFUNCS[operator], *operands)


def _overwritten(target: Array, result: Array) -> Array:
    """Copy the result of an operator such as `+=` into its target, and return the target."""
    if result.shape != target.shape:
        raise ValueError("the result does not have the shape of the array that is changed")
    copy_into(target, result)
    return target


# Under numba.njit.


def _operated_by_numba(
    emitter: Emitter, operator: Operator, *arguments: Value, in_place: bool
) -> Value:
    """Apply an operator to arrays as Numba does, so that the function keeps Numba's results."""
    operands = [calls.for_numba(emitter, argument) for argument in arguments]
    name = operator.__name__.strip("_")
    if in_place:
        operator = getattr(op, f"i{name}")  # `iadd` for `add`, and so on
        target, other = operands
        if is_array(other):
            operands[1] = calls.run(emitter, _safe_to_read, other, target)
    elif operator is op.pow and is_whole(operands[1].type):
        return calls.run(emitter, _whole_power, *operands)
    return foreign.call(emitter, operator, operands, name=f"The operator {name}")


def _safe_to_read(operand: Array, target: Array) -> Array:
    """Return an operand that can be read while the target changes: a copy, if they may overlap.

    It fails if the operand does not broadcast to the target. Numba would check neither.
    """
    broadcast(operand, target.shape)
    return copy(operand) if share_memory(operand, target) else operand


@macro
def _numbas_power(emitter: Emitter, base: Value, exponent: Value) -> Value:
    """Give `base ** exponent` for two numbers, as Numba computes it."""
    return foreign.call(emitter, op.pow, [base, exponent])


def _whole_power(bases: Array, exponent: int) -> Array:
    """Return an array to a whole power, with the bits that it has where Numba compiles it."""
    result = copy(bases)
    items = first_item_pointer(result)
    for i in range(result.size):
        items[i] = _numbas_power(items[i], exponent)
    return result

"""Arithmetic on single numbers, by the rules of their classes: Python's or NumPy's.

Whatever its class, a number is held as a bool, an int64 or a float64. Where NumPy would let an
integer wrap round, with a warning, the row ends with an `OverflowError`.
"""

from __future__ import annotations

import operator as op
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.codegen.values import LEAST_INT
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.promotion import (
    Classes,
    Dtype,
    is_numpy_class,
    narrowest_range,
    result_classes,
)
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    I64,
    INT,
    UNKNOWN,
    Value,
    describe_type,
    number_type,
    python_classes,
    storage_type,
)
from distsim.compiler.library import exact

Operator = Callable[..., Any]  # a function of the `operator` module
SIGNS: dict[Operator, str] = {
    op.lt: "<",
    op.le: "<=",
    op.gt: ">",
    op.ge: ">=",
    op.eq: "==",
    op.ne: "!=",
}

# For each operator that is one instruction, the method of llvmlite's builder that writes it.
_BITWISE_INSTRUCTIONS = {op.and_: "and_", op.or_: "or_", op.xor: "xor"}
_BOOL_INSTRUCTIONS = {**_BITWISE_INSTRUCTIONS, op.add: "or_", op.mul: "and_"}
_WRAPPING_INSTRUCTIONS = {
    **_BITWISE_INSTRUCTIONS,
    op.add: "add",
    op.sub: "sub",
    op.mul: "mul",
    op.lshift: "shl",
    op.rshift: "ashr",
}
_OVERFLOW_INSTRUCTIONS = {
    op.add: "sadd_with_overflow",
    op.sub: "ssub_with_overflow",
    op.mul: "smul_with_overflow",
}
_FLOAT_INSTRUCTIONS = {op.add: "fadd", op.sub: "fsub", op.mul: "fmul", op.truediv: "fdiv"}

_SHIFTS = (op.lshift, op.rshift)
_FLOOR_DIVISIONS = (op.floordiv, op.mod)
_DIVISIONS = (op.truediv, *_FLOOR_DIVISIONS)
_EXACT_INTS = 2**53  # up to which a float holds every int


def describe(operator: Operator) -> str:
    """Return an operator as the subject of an error message, such as "The operator add"."""
    return f"The operator {operator.__name__.strip('_')}"


# Classes of numbers.


def _classes_of_result(operator: Operator, *operands: Value) -> Classes:
    """Return the classes that the result may have. Refuse operands that the operator rejects."""
    operand_classes = [python_classes(operand.type) for operand in operands]
    classes = result_classes(operator, *operand_classes)
    if classes is not None:
        return classes
    listed = " and ".join(describe_type(operand.type) for operand in operands)
    problem = f"{describe(operator)} cannot be compiled for {listed}."
    if any(storage_type(operand.type) == FLOAT for operand in operands):
        raise CompileError(problem, ADVICE)
    raise Unproven(problem, "Convert with int(…).")


def _may_be_pythons(number: Value) -> bool:
    """Tell whether a number may be of one of Python's classes, as opposed to NumPy's."""
    return not all(is_numpy_class(cls) for cls in python_classes(number.type))


def _is_float32(classes: Classes) -> bool:
    """Tell whether a result of these classes is a float32. Refuse one that only may be."""
    if np.float32 in classes and len(classes) > 1:
        raise Unproven("A number here may or may not be a float32.", "Convert it with float(…).")
    return np.float32 in classes


def _ambiguous_bool() -> Unproven:
    """Return the error for `+` or `~` of a bool that may be either Python's or NumPy's."""
    return Unproven(
        "A bool here may be Python's or NumPy's, and they differ in this operation.",
        "Convert it with bool(…) or int(…).",
    )


# Conversions.


def truth(emitter: Emitter, number: Value) -> Value:
    """Return `bool(number)`, which is true for a NaN."""
    held_as = storage_type(number.type)
    if held_as == BOOL:
        return Value(BOOL, number.code, number.known)
    zero = number.code.type(0)
    if isinstance(held_as, types.Float):
        is_nonzero = emitter.builder.fcmp_unordered("!=", number.code, zero)
    else:
        is_nonzero = emitter.builder.icmp_signed("!=", number.code, zero)
    return Value(BOOL, is_nonzero)


def widened(emitter: Emitter, number: Value) -> Value:
    """Return a number of one of Numba's other types, such as int8, as a Python int or float.

    That is how Python would get it from a function under `numba.njit`.
    """
    held_as = storage_type(number.type)
    if held_as in (BOOL, INT, FLOAT):
        return number
    if isinstance(held_as, types.Float):
        return emitter.cast(number, FLOAT)
    if held_as == types.uint64:
        fits_int64 = emitter.builder.icmp_signed(">=", number.code, I64(0))
        emitter.require(fits_int64, OverflowError, exact.TOO_LARGE)
    return emitter.cast(number, INT)


def _round_to_float32(emitter: Emitter, real: ir.Value) -> ir.Value:
    """Round a float64 to the nearest float32, and keep it as a float64."""
    single = emitter.builder.fptrunc(real, ir.FloatType())
    return emitter.builder.fpext(single, real.type)


def _as_floats(
    emitter: Emitter, left: Value, right: Value, *, in_float32: bool
) -> tuple[Value, Value]:
    """Convert two operands to floats, and round them if the operation is in float32."""
    left = emitter.cast(left, FLOAT)
    right = emitter.cast(right, FLOAT)
    if in_float32:
        left = Value(FLOAT, _round_to_float32(emitter, left.code))
        right = Value(FLOAT, _round_to_float32(emitter, right.code))
    return left, right


def require_within(emitter: Emitter, integer: ir.Value, classes: Classes) -> None:
    """End the row with an OverflowError unless an int64 fits each of the classes."""
    limits = narrowest_range(classes)
    if limits is None:
        return
    least, greatest = limits
    builder = emitter.builder
    not_too_small = builder.icmp_signed(">=", integer, I64(least))
    not_too_large = builder.icmp_signed("<=", integer, I64(greatest))
    fits = builder.and_(not_too_small, not_too_large)
    message = f"a whole number is outside its type's range, {least} to {greatest}"
    emitter.require(fits, OverflowError, message)


def to_dtype(emitter: Emitter, number: Value, dtype: Dtype, *, wraps: bool = False) -> Value:
    """Return a number as NumPy stores it in an array of this dtype, with that class.

    An int that is out of range is an error, unless it `wraps`, as it does from array to array.
    A float that is out of an integer dtype's range is always an error.
    """
    number = widened(emitter, number)
    result_type = number_type([dtype.type])
    if dtype.kind == "b":
        return Value(result_type, truth(emitter, number).code)
    if dtype.kind == "f":
        real = emitter.cast(number, FLOAT).code
        if dtype.type is np.float32:
            real = _round_to_float32(emitter, real)
        return Value(result_type, real)

    if storage_type(number.type) == FLOAT:
        number = calls.run(emitter, exact.truncated, emitter.cast(number, FLOAT))
        wraps = False
    integer = emitter.cast(number, INT).code
    bits = 8 * dtype.itemsize
    if wraps and bits < I64.width:
        integer = _wrapped(emitter, integer, bits, signed=dtype.kind == "i")
    elif python_classes(number.type) != {dtype.type}:
        require_within(emitter, integer, python_classes(result_type))
    return Value(result_type, integer)


def _wrapped(emitter: Emitter, integer: ir.Value, bits: int, *, signed: bool) -> ir.Value:
    """Wrap an int64 into the range of a narrower integer, and keep it as an int64."""
    low_bits = emitter.builder.trunc(integer, ir.IntType(bits))
    if signed:
        return emitter.builder.sext(low_bits, I64)
    return emitter.builder.zext(low_bits, I64)


# Binary operators.


def binary(
    emitter: Emitter, operator: Operator, left: Value, right: Value, *, checked: bool
) -> Value:
    """Apply a binary operator to two numbers.

    Only if it is `checked` does an overflow, or a division of Python's numbers by zero, fail.
    """
    left = widened(emitter, left)
    right = widened(emitter, right)
    # With one of NumPy's numbers, the result is an infinity or a NaN instead of an error.
    raises = checked and _may_be_pythons(left) and _may_be_pythons(right)
    is_negative_int = isinstance(right.known, int) and right.known < 0
    if operator is op.pow and is_negative_int and raises:  # 2 ** -1 is a float
        right = emitter.cast(right, FLOAT)

    classes = _classes_of_result(operator, left, right)
    result_type = number_type(classes)
    if raises and operator in _DIVISIONS:
        emitter.require(truth(emitter, right), ZeroDivisionError, "division by zero")

    if storage_type(result_type) == BOOL:
        write_instruction = getattr(emitter.builder, _BOOL_INSTRUCTIONS[operator])
        result = write_instruction(left.code, right.code)
    elif operator is op.add and np.bool_ in classes:
        raise _ambiguous_bool()
    elif storage_type(result_type) == INT:
        result = _integer_result(emitter, operator, left, right, classes, checked=checked)
    else:
        result = _float_result(emitter, operator, left, right, classes, raises=raises)
    return Value(result_type, result)


def _integer_result(
    emitter: Emitter,
    operator: Operator,
    left: Value,
    right: Value,
    classes: Classes,
    *,
    checked: bool,
) -> ir.Value:
    """Apply an operator whose result is an integer of one of these classes.

    If it is `checked`, both operands and the result must fit each of the classes.
    """
    left = emitter.cast(left, INT)
    right = emitter.cast(right, INT)
    result = _on_int64s(emitter, operator, left, right, checked=checked)
    if checked:
        for integer in (left.code, right.code, result):
            require_within(emitter, integer, classes)
    return result


def _on_int64s(
    emitter: Emitter, operator: Operator, left: Value, right: Value, *, checked: bool
) -> ir.Value:
    """Apply an operator to two int64s. An overflow fails if it is `checked`, and else wraps."""
    builder = emitter.builder
    if checked and operator in _OVERFLOW_INSTRUCTIONS:
        write_instruction = getattr(builder, _OVERFLOW_INSTRUCTIONS[operator])
        result_and_flag = write_instruction(left.code, right.code)
        overflowed = builder.extract_value(result_and_flag, 1)
        emitter.require(builder.not_(overflowed), OverflowError, exact.TOO_LARGE)
        return builder.extract_value(result_and_flag, 0)
    if operator in _FLOOR_DIVISIONS:
        return _floor_divide(emitter, operator, left.code, right.code, checked=checked)
    if operator is op.pow or (checked and operator in _SHIFTS):
        return calls.run(emitter, exact.INT_OPERATORS[operator], left, right).code
    write_instruction = getattr(builder, _WRAPPING_INSTRUCTIONS[operator])
    return write_instruction(left.code, right.code)


def _floor_divide(
    emitter: Emitter, operator: Operator, dividend: ir.Value, divisor: ir.Value, *, checked: bool
) -> ir.Value:
    """Return `dividend // divisor` or `dividend % divisor`. By zero both are 0, as in NumPy."""
    builder = emitter.builder
    zero = I64(0)

    # The processor traps on a division by zero, and on the least int64 divided by -1.
    by_zero = builder.icmp_signed("==", divisor, zero)
    is_least = builder.icmp_signed("==", dividend, I64(LEAST_INT))
    by_minus_one = builder.icmp_signed("==", divisor, I64(-1))
    overflows = builder.and_(is_least, by_minus_one)
    if checked and operator is op.floordiv:
        emitter.require(builder.not_(overflows), OverflowError, exact.TOO_LARGE)
    would_trap = builder.or_(by_zero, overflows)
    safe_divisor = builder.select(would_trap, I64(1), divisor)

    # LLVM rounds a quotient towards zero, and Python rounds it down.
    remainder = builder.srem(dividend, safe_divisor)
    signs_differ = builder.icmp_signed("<", builder.xor(remainder, safe_divisor), zero)
    is_inexact = builder.icmp_signed("!=", remainder, zero)
    was_rounded_up = builder.and_(is_inexact, signs_differ)
    if operator is op.mod:
        corrected = builder.add(remainder, safe_divisor)
        return builder.select(was_rounded_up, corrected, remainder)
    quotient = builder.sdiv(dividend, safe_divisor)
    floor = builder.sub(quotient, builder.zext(was_rounded_up, I64))
    return builder.select(by_zero, zero, floor)


def _float_result(
    emitter: Emitter,
    operator: Operator,
    left: Value,
    right: Value,
    classes: Classes,
    *,
    raises: bool,
) -> ir.Value:
    """Apply an operator whose result is a float of one of these classes.

    If it `raises`, a power fails where Python's would, and otherwise gives an infinity or a NaN.
    """
    in_float32 = _is_float32(classes)
    if in_float32 and operator in _FLOOR_DIVISIONS:
        raise Unproven("// and % of a float32 are not compiled.", "Convert it with float(…).")
    left, right = _as_floats(emitter, left, right, in_float32=in_float32)

    if operator is op.pow:
        power = exact.power if raises else exact.bare_power
        result = calls.run(emitter, power, left, right).code
    elif operator is op.floordiv:
        result = calls.run(emitter, exact.floor_quotient, left, right).code
    elif operator is op.mod:
        result = calls.run(emitter, exact.modulo, left, right).code
    else:
        write_instruction = getattr(emitter.builder, _FLOAT_INSTRUCTIONS[operator])
        result = write_instruction(left.code, right.code)
    return _round_to_float32(emitter, result) if in_float32 else result


# Unary operators.


def unary(emitter: Emitter, operator: Operator, number: Value, *, checked: bool) -> Value:
    """Apply `-`, `+`, `~` or `abs` to a number. Only if it is `checked` does an overflow fail."""
    number = widened(emitter, number)
    classes = _classes_of_result(operator, number)
    result_type = number_type(classes)
    if operator is op.invert:
        return Value(result_type, _inverted(emitter, number, classes))

    builder = emitter.builder
    number = emitter.cast(number, storage_type(result_type))
    if operator is op.pos or number.type == BOOL:
        result = number.code
    elif number.type == FLOAT and operator is op.neg:
        result = builder.fneg(number.code)
    elif number.type == FLOAT:
        result = emitter.external("llvm.fabs.f64", number.code.type, number.code)
    else:
        result = _on_int64s(emitter, op.sub, emitter.literal(0), number, checked=checked)
        if operator is op.abs:
            is_negative = builder.icmp_signed("<", number.code, I64(0))
            result = builder.select(is_negative, result, number.code)
        if checked:
            require_within(emitter, result, classes)
    return Value(result_type, result)


def _inverted(emitter: Emitter, number: Value, classes: Classes) -> ir.Value:
    """Return `~number`, given the classes that the result may have."""
    builder = emitter.builder
    if classes == {np.bool_}:
        return builder.not_(number.code)
    if np.bool_ in classes:
        raise _ambiguous_bool()
    limits = narrowest_range(classes)
    if limits is None or min(limits) < 0:  # it is signed
        return builder.not_(emitter.cast(number, INT).code)
    # An unsigned number flips only the bits of its own width.
    if len(classes) > 1 or np.uint64 in classes:
        raise Unproven("~ of this unsigned number is not compiled.", "Convert it with int(…).")
    all_ones = I64(max(limits))
    return builder.xor(number.code, all_ones)


# Comparisons.


def compare(emitter: Emitter, operator: Operator, left: Value, right: Value) -> Value:
    """Compare two numbers by `<`, `==` or their like. The result is Python's bool or NumPy's."""
    builder = emitter.builder
    sign = SIGNS[operator]
    left = widened(emitter, left)
    right = widened(emitter, right)
    result_type = number_type(_classes_of_result(operator, left, right))
    held_as = {storage_type(left.type), storage_type(right.type)}
    if FLOAT not in held_as:
        left = emitter.cast(left, INT)
        right = emitter.cast(right, INT)
        return Value(result_type, builder.icmp_signed(sign, left.code, right.code))

    # Python compares an int with a float exactly, though no float may hold that int.
    is_pythons_int_and_float = INT in held_as and bool in python_classes(result_type)
    if is_pythons_int_and_float and not (_is_small(left) or _is_small(right)):
        left, right = _exactly_comparable(emitter, left, right)

    # NumPy compares two numbers in the precision in which it would multiply them.
    in_float32 = _is_float32(_classes_of_result(op.mul, left, right))
    left, right = _as_floats(emitter, left, right, in_float32=in_float32)
    if operator is op.ne:  # the only comparison that is true of a NaN
        result = builder.fcmp_unordered(sign, left.code, right.code)
    else:
        result = builder.fcmp_ordered(sign, left.code, right.code)
    return Value(result_type, result)


def _is_small(number: Value) -> bool:
    """Tell whether a number is sure to lie in the range where a float holds every int."""
    if storage_type(number.type) == BOOL:
        return True
    return number.known is not UNKNOWN and abs(number.known) < _EXACT_INTS


def _exactly_comparable(emitter: Emitter, left: Value, right: Value) -> tuple[Value, Value]:
    """Replace an int and a float, in either order, by two floats that compare as they do.

    The float becomes zero, and the int becomes a float with the sign of their exact difference.
    """

    def excess(integer: Value, real: Value) -> Value:
        integer = emitter.cast(integer, INT)
        real = emitter.cast(real, FLOAT)
        return calls.run(emitter, exact.signed_difference, integer, real)

    zero = emitter.literal(0.0)
    if storage_type(left.type) == INT:
        return excess(left, right), zero
    return zero, excess(right, left)

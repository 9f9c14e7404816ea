"""Arithmetic on Python's numbers and on NumPy's.

Only the cases that give an ordinary result are here. What overflows, warns or raises is Python's.
"""

from __future__ import annotations

import sys

from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, is_below, magnitude
from distsim.compiler.dynamic.lowlevel.language import inline, native, size_of
from distsim.compiler.dynamic.runtime import cpython, heap, operators
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FALSE,
    FLOAT_SHAPE,
    NUMBER,
    NUMPY_BOOL_SHAPE,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    Number,
    Object,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    INT_LIMIT,
    fits_int,
    float_of,
    has_shape,
    int_of,
    is_bool,
    is_float,
    is_int,
    is_number,
    is_object,
    kind_of,
    new_bool,
    new_float,
    new_int,
    shape_of,
)

# The binary operators, in the order of `operators.NAMES`.
ADD = 0
SUBTRACT = 1
MULTIPLY = 2
DIVIDE = 3
FLOOR_DIVIDE = 4
MODULO = 5
POWER = 6
AND = 7
OR = 8
XOR = 9
SHIFT_LEFT = 10
SHIFT_RIGHT = 11

_LARGEST_FLOAT = sys.float_info.max
_INT_LIMIT = float(INT_LIMIT)

_fmod = cpython.external("fmod", float)
_floor = cpython.external("floor", float)
_pow = cpython.external("pow", float)


@inline
def is_finite(number: float) -> bool:
    """Tell whether a float is neither infinite nor a NaN."""
    return magnitude(number) <= _LARGEST_FLOAT


@inline
def new_boxed(shape: int, number: float) -> Value:
    """Return one of NumPy's numbers."""
    boxed = Number(heap.allocate(size_of(Number)))
    boxed.shape = shape
    boxed.number = number
    return boxed


@inline
def numpy_bool(truth: bool) -> Value:
    """Return `np.True_` or `np.False_`."""
    return state.numpy_true if truth else state.numpy_false


@inline
def is_numeric(value: Value) -> bool:
    """Tell whether a value is a number or a bool, of Python's or of NumPy's."""
    return is_number(value) or is_bool(value) or kind_of(value) == NUMBER


@inline
def number_in(value: Value) -> float:
    """Return any numeric value as a float, which is exact."""
    if is_number(value):
        return float_of(value)
    return Number(value).number if is_object(value) else float(value - FALSE)


@inline
def is_numpys(value: Value) -> bool:
    """Tell whether a numeric value is NumPy's."""
    return is_object(value) and Object(value).shape != FLOAT_SHAPE


@inline
def is_whole(value: Value) -> bool:
    """Tell whether a numeric value is an int or a bool."""
    shape = shape_of(value)
    return shape != FLOAT_SHAPE and shape != NUMPY_FLOAT_SHAPE


@native
def as_index(value: Value) -> Value:
    """Return a bool or one of NumPy's ints as a plain int, and any other value as it is."""
    if is_bool(value) or has_shape(value, NUMPY_INT_SHAPE):
        return new_int(int(number_in(value)))
    return value


@native
def arithmetic(operation: int, left: Value, right: Value) -> Value:
    """Return the result of an operator on two numeric values, or `DECLINED`."""
    first = number_in(left)
    second = number_in(right)
    are_whole = is_whole(left) and is_whole(right) and operation != DIVIDE
    if are_whole:
        result = _of_ints(operation, int(first), int(second))
    else:
        result = _of_floats(operation, first, second)
    if result == DECLINED:
        return DECLINED

    if not is_numpys(left) and not is_numpys(right):
        is_logic = is_bool(left) and is_bool(right) and AND <= operation <= XOR
        return new_bool(result != new_int(0)) if is_logic else result
    has_bool = is_bool(left) or has_shape(left, NUMPY_BOOL_SHAPE)
    are_bools = has_bool and (is_bool(right) or has_shape(right, NUMPY_BOOL_SHAPE))
    if are_bools:
        return numpy_bool(result != new_int(0)) if AND <= operation <= XOR else DECLINED
    if not is_finite(float_of(result)) and not _is_quiet(first, second, float_of(result)):
        return DECLINED
    return new_boxed(NUMPY_INT_SHAPE if are_whole else NUMPY_FLOAT_SHAPE, float_of(result))


@native
def _is_quiet(left: float, right: float, result: float) -> bool:
    """Tell whether NumPy would not warn of a result that is not finite: an operand was as much."""
    if result != result:
        return (left != left) != (right != right)
    return not is_finite(left) or not is_finite(right)


@inline
def int_or_declined(number: int) -> Value:
    """Return the value of an int, or `DECLINED` if it is too large."""
    return new_int(number) if fits_int(number) else DECLINED


@native
def _of_ints(operation: int, left: int, right: int) -> Value:
    """Return the result of an operator on two ints, or `DECLINED`."""
    if operation == ADD:
        return int_or_declined(left + right)
    if operation == SUBTRACT:
        return int_or_declined(left - right)
    if operation == MULTIPLY:
        fits = magnitude(float(left) * float(right)) < _INT_LIMIT
        return new_int(left * right) if fits else DECLINED
    if (operation in (FLOOR_DIVIDE, MODULO)) and right:
        quotient = left // right
        if left % right and (left ^ right) < 0:
            quotient -= 1
        return int_or_declined(quotient if operation == FLOOR_DIVIDE else left - quotient * right)
    if operation == AND:
        return new_int(left & right)
    if operation == OR:
        return new_int(left | right)
    if operation == XOR:
        return new_int(left ^ right)
    if not is_below(right, 48):
        return DECLINED
    if operation == SHIFT_RIGHT:
        return new_int(left >> right)
    if operation == SHIFT_LEFT:
        return _of_ints(MULTIPLY, left, 1 << right)
    return _int_power(left, right) if operation == POWER else DECLINED


@native
def _int_power(base: int, exponent: int) -> Value:
    """Return an int to a small power that is not negative, or `DECLINED`."""
    power = new_int(1)
    for _ in range(exponent):
        power = _of_ints(MULTIPLY, int_of(power), base)
        if power == DECLINED:
            break
    return power


@native
def _of_floats(operation: int, left: float, right: float) -> Value:
    """Return the result of an operator on two floats, or `DECLINED`."""
    if operation == ADD:
        return new_float(left + right)
    if operation == SUBTRACT:
        return new_float(left - right)
    if operation == MULTIPLY:
        return new_float(left * right)
    if operation == DIVIDE:
        return new_float(left / right) if right != 0.0 else DECLINED
    if not is_finite(left) or not is_finite(right):
        return DECLINED
    if operation == POWER and (left > 0.0 or (left < 0.0 and right == 2.0)):
        power = _pow(magnitude(left), right)
        return new_float(power) if is_finite(power) else DECLINED
    if operation == MODULO and right > 0.0:
        remainder = _fmod(left, right)
        return new_float(remainder + right if remainder < 0.0 else magnitude(remainder))
    if bits_of(left) < 0 or right <= 0.0:
        return DECLINED
    if operation == FLOOR_DIVIDE:
        # What is left is a whole multiple of `right`, but for rounding.
        quotient = (left - _fmod(left, right)) / right
        whole = _floor(quotient)
        return new_float(whole + 1.0 if quotient - whole > 0.5 else whole)
    return DECLINED


@primitive(float)
def to_float(value: Value, /) -> Value:
    """Stand in for `float`."""
    if is_float(value) or has_shape(value, FLOAT_SHAPE):
        return value
    return new_float(number_in(value)) if is_numeric(value) else DECLINED


@native
def truncated(number: float) -> Value:
    """Return the whole part of a float as an int, or `DECLINED`."""
    return new_int(int(number)) if magnitude(number) < _INT_LIMIT else DECLINED


@primitive(int)
def _int(value: Value, /) -> Value:
    """Stand in for `int`."""
    return truncated(number_in(value)) if is_numeric(value) else DECLINED


@primitive(abs)
def _abs(value: Value, /) -> Value:
    """Stand in for `abs`."""
    if is_int(value):
        return int_or_declined(max(int_of(value), -int_of(value)))
    if is_float(value):
        return new_float(magnitude(float_of(value)))
    if has_shape(value, NUMPY_FLOAT_SHAPE):
        return new_boxed(NUMPY_FLOAT_SHAPE, magnitude(Number(value).number))
    if has_shape(value, NUMPY_INT_SHAPE) and Number(value).number > -_INT_LIMIT:
        return new_boxed(NUMPY_INT_SHAPE, magnitude(Number(value).number))
    return operators.unary(operators.ABSOLUTE, value)

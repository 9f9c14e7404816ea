"""The arithmetic operators, on values of any type."""

from __future__ import annotations

import operator

from distsim.compiler.dynamic.lowlevel.intrinsics import magnitude
from distsim.compiler.dynamic.lowlevel.language import inline, known, native
from distsim.compiler.dynamic.runtime import calls, classes, cpython, numbers, python, text_methods
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    FOREIGN,
    NOT_IMPLEMENTED,
    NUMBER,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    TEXT,
    TEXT_SHAPE,
    Number,
    Text,
    Value,
)
from distsim.compiler.dynamic.runtime.symbols import symbols_named
from distsim.compiler.dynamic.runtime.values import (
    INT_LIMIT,
    are_ints,
    class_of,
    fits_int,
    float_of,
    has_shape,
    int_of,
    is_float,
    is_int,
    is_number,
    kind_of,
    new_float,
    new_int,
)

_SPELLED_OUT = "add sub mul truediv floordiv mod pow and or xor lshift rshift matmul"
NAMES = _SPELLED_OUT.split()
IN_PLACE = len(NAMES)  # is added to an operator's number, as in `+=`

# The unary operators.
NEGATIVE = 0
POSITIVE = 1
INVERTED = 2
ABSOLUTE = 3
_UNARY_NAMES = ["__neg__", "__pos__", "__invert__", "__abs__"]

_METHOD_NAMES = [f"__{prefix}{name}__" for prefix in ("", "i") for name in NAMES]
_METHODS = symbols_named(_METHOD_NAMES)
_REFLECTED = symbols_named([f"__r{name}__" for name in NAMES])
_IN_PYTHON = known(tuple(getattr(operator, name) for name in _METHOD_NAMES))
_UNARY_METHODS = symbols_named(_UNARY_NAMES)
_UNARY_IN_PYTHON = known(tuple(getattr(operator, name) for name in _UNARY_NAMES))


@inline
def add(operation: int, left: Value, right: Value) -> Value:
    """Return a sum. The `operation` says whether it is in place."""
    if is_number(left) and is_number(right):
        if not are_ints(left, right):
            return new_float(float_of(left) + float_of(right))
        if fits_int(int_of(left) + int_of(right)):
            return left + int_of(right)
    return binary(operation, left, right)


@inline
def subtract(operation: int, left: Value, right: Value) -> Value:
    """Return a difference."""
    if is_number(left) and is_number(right):
        if not are_ints(left, right):
            return new_float(float_of(left) - float_of(right))
        if fits_int(int_of(left) - int_of(right)):
            return left - int_of(right)
    return binary(operation, left, right)


@inline
def multiply(operation: int, left: Value, right: Value) -> Value:
    """Return a product."""
    if is_number(left) and is_number(right):
        product = float_of(left) * float_of(right)
        if not are_ints(left, right):
            return new_float(product)
        if magnitude(product) < float(INT_LIMIT):
            return new_int(int(product))
    return binary(operation, left, right)


@inline
def divide(operation: int, left: Value, right: Value) -> Value:
    """Return a quotient."""
    if is_number(left) and is_number(right) and float_of(right) != 0.0:
        return new_float(float_of(left) / float_of(right))
    return binary(operation, left, right)


@native
def binary(operation: int, left: Value, right: Value) -> Value:
    """Return the result of any binary operator."""
    plain = operation % IN_PLACE
    if numbers.is_numeric(left) and numbers.is_numeric(right):
        result = numbers.arithmetic(plain, left, right)
    else:
        result = DECLINED
        if has_shape(left, TEXT_SHAPE):
            result = text_methods.operate(plain, Text(left), right)
        if result == DECLINED:
            result = _by_methods(operation, left, right)
    if result in (NOT_IMPLEMENTED, DECLINED):
        return python.call_2(cpython.tuple_get(_IN_PYTHON, operation), left, right)
    return result


@native
def _by_methods(operation: int, left: Value, right: Value) -> Value:
    """Return what the operands' compiled methods give, or `NOT_IMPLEMENTED`."""
    plain = operation % IN_PLACE
    if operation != plain and classes.look_up(class_of(left), _METHODS[operation]) != ABSENT:
        result = try_method(_METHODS[operation], left, right)
        if result != NOT_IMPLEMENTED or not classes.compiled_method(left, _METHODS[operation]):
            return result

    left_class = class_of(left)
    right_class = class_of(right)
    reflected = _REFLECTED[plain]
    if left_class == right_class:
        return try_method(_METHODS[plain], left, right)
    is_overridden = classes.look_up(right_class, reflected) != classes.look_up(
        left_class, reflected
    )
    if is_overridden and classes.is_subclass(right_class, left_class):
        return try_both(reflected, _METHODS[plain], right, left)
    return try_both(_METHODS[plain], reflected, left, right)


@native
def try_method(symbol: int, owner: Value, other: Value) -> Value:
    """Return what a compiled special method gives, or `NOT_IMPLEMENTED` if there is none."""
    method = classes.compiled_method(owner, symbol)
    return calls.call_2(method, owner, other) if method else NOT_IMPLEMENTED


@native
def try_both(symbol: int, reflected: int, first: Value, second: Value) -> Value:
    """Return what the first operand's method gives, or else the second's reflected one."""
    result = try_method(symbol, first, second)
    if result != NOT_IMPLEMENTED:
        return result
    kind = kind_of(first)
    is_left_to_python = kind in (FOREIGN, TEXT) or (kind == NUMBER and numbers.is_numpys(first))
    if is_left_to_python and not classes.compiled_method(first, symbol):
        has_method = classes.look_up(class_of(first), symbol) != ABSENT
        if has_method:
            return NOT_IMPLEMENTED
    return try_method(reflected, second, first)


@native
def unary(operation: int, operand: Value) -> Value:
    """Return the result of a unary operator."""
    if operation == NEGATIVE:
        if is_int(operand) and fits_int(-int_of(operand)):
            return new_int(-int_of(operand))
        if is_float(operand):
            return new_float(-float_of(operand))
        if has_shape(operand, NUMPY_FLOAT_SHAPE):
            return numbers.new_boxed(NUMPY_FLOAT_SHAPE, -Number(operand).number)
        if has_shape(operand, NUMPY_INT_SHAPE):
            return binary(numbers.SUBTRACT, new_int(0), operand)
    method = classes.compiled_method(operand, _UNARY_METHODS[operation])
    if method:
        return calls.call_1(method, operand)
    return python.call_1(cpython.tuple_get(_UNARY_IN_PYTHON, operation), operand)

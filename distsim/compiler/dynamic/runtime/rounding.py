"""Rounding, by Python's rules and by NumPy's, and the other built-ins that take single numbers."""

from __future__ import annotations

import math
import operator

import numpy as np

from distsim.compiler.dynamic.lowlevel.intrinsics import bits_of, is_below, magnitude
from distsim.compiler.dynamic.lowlevel.language import inline, native
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    cpython,
    mathematics,
    numbers,
    operators,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    NONE,
    NOTHING,
    NUMPY_FLOAT_SHAPE,
    NUMPY_INT_SHAPE,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    float_of,
    has_shape,
    int_of,
    is_int,
    is_number,
    is_object,
    new_bool,
    new_float,
    new_int,
)

_MOST_DIGITS = 22  # since greater powers of ten are not floats
_HALVES_LIMIT = 2.0**51  # below which every half is a float
_ROUND = symbol_named("__round__")

floor = cpython.external("floor", float)
ceiling = cpython.external("ceil", float)
nearest = cpython.external("rint", float)  # which takes a half to the even side
_multiply_add = cpython.external("fma", float)


@inline
def _is_real(value: Value) -> bool:
    """Tell whether a value is an int, or a float of Python's or of NumPy's."""
    return is_number(value) or has_shape(value, NUMPY_FLOAT_SHAPE)


@primitive(math.floor)
def _floor(value: Value, /) -> Value:
    """Stand in for `math.floor`."""
    return numbers.truncated(floor(numbers.number_in(value))) if _is_real(value) else DECLINED


@primitive(math.ceil)
def _ceil(value: Value, /) -> Value:
    """Stand in for `math.ceil`."""
    return numbers.truncated(ceiling(numbers.number_in(value))) if _is_real(value) else DECLINED


@primitive(math.trunc)
def _trunc(value: Value, /) -> Value:
    """Stand in for `math.trunc`."""
    return numbers.truncated(numbers.number_in(value)) if _is_real(value) else DECLINED


@native
def _power_of_ten(digits: Value) -> float:
    """Return ten to the power of a number of digits, or 0 if no float is that whole number."""
    if not is_below(int_of(digits), _MOST_DIGITS + 1):
        return 0.0
    power = 1.0
    for _ in range(int_of(digits)):
        power *= 10.0
    return power


@native
def _round_exactly(number: float, scale: float) -> Value:
    """Round a float to a multiple of `1 / scale` by its exact value, as Python does."""
    scaled = number * scale
    if not magnitude(scaled) < _HALVES_LIMIT:
        return DECLINED
    whole = nearest(scaled)
    if magnitude(scaled - whole) == 0.5:  # to which the product itself may have been rounded
        error = _multiply_add(number, scale, -scaled)
        if error != 0.0:
            whole = scaled + mathematics.with_sign(0.5, error)
    return new_float(mathematics.with_sign(whole / scale, number))


@primitive(np.round, np.around)
def _numpy_round(a: Value, decimals: Value = NOTHING) -> Value:
    """Stand in for `np.round`, which scales a float, rounds it, and scales it back."""
    scale = _power_of_ten(decimals) if decimals else 1.0
    if scale == 0.0 or not (_is_real(a) or has_shape(a, NUMPY_INT_SHAPE)):
        return DECLINED
    number = numbers.number_in(a)
    if numbers.is_whole(a):
        return numbers.new_boxed(NUMPY_INT_SHAPE, number)
    if not numbers.is_finite(number * scale):
        return DECLINED
    return numbers.new_boxed(NUMPY_FLOAT_SHAPE, nearest(number * scale) / scale)


@primitive(np.float64.round)
def _round_method(value: Value, /, decimals: Value = NOTHING) -> Value:
    """Stand in for the method `round` of NumPy's floats."""
    return _numpy_round(value, decimals) if has_shape(value, NUMPY_FLOAT_SHAPE) else DECLINED


@primitive(round)
def _round(number: Value, ndigits: Value = NOTHING) -> Value:
    """Stand in for `round`."""
    has_digits = ndigits not in (NOTHING, NONE)
    if not _is_real(number) and not has_shape(number, NUMPY_INT_SHAPE):
        method = classes.compiled_method(number, _ROUND)
        if not method:
            return DECLINED
        return calls.call_2(method, number, ndigits) if has_digits else calls.call_1(method, number)
    if not has_digits:
        return numbers.truncated(nearest(numbers.number_in(number)))
    if is_object(number):
        return _numpy_round(number, ndigits)
    scale = _power_of_ten(ndigits)
    if scale == 0.0:
        return DECLINED
    return number if is_int(number) else _round_exactly(float_of(number), scale)


@primitive(divmod)
def _divmod(dividend: Value, divisor: Value, /) -> Value:
    """Stand in for `divmod`."""
    if not numbers.is_numeric(dividend) or not numbers.is_numeric(divisor):
        return DECLINED
    quotient = numbers.arithmetic(numbers.FLOOR_DIVIDE, dividend, divisor)
    remainder = numbers.arithmetic(numbers.MODULO, dividend, divisor)
    return DECLINED if DECLINED in (quotient, remainder) else tuples.pair(quotient, remainder)


@primitive(pow)
def _pow(base: Value, exp: Value) -> Value:
    """Stand in for `pow` without a modulus."""
    return operators.binary(numbers.POWER, base, exp)


@primitive(operator.index)
def _index(value: Value, /) -> Value:
    """Stand in for `operator.index`."""
    whole = numbers.as_index(value)
    return whole if is_int(whole) else DECLINED


@primitive(int.bit_length)
def _bit_length(value: Value, /) -> Value:
    """Stand in for `bit_length`, which is told by the exponent of the int as a float."""
    if not is_int(value):
        return DECLINED
    exponent = bits_of(magnitude(float_of(value))) >> 52
    return new_int(max(exponent - 1022, 0))


@primitive(float.is_integer)
def _is_integer(value: Value, /) -> Value:
    """Stand in for a float's `is_integer`."""
    if is_int(value) or not _is_real(value):
        return DECLINED
    number = numbers.number_in(value)
    return new_bool(numbers.is_finite(number) and floor(number) == number)

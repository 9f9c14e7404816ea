"""Python's functions of numbers: conversions, `round` and `math`, with Python's errors."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

import numpy as np

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.promotion import is_numpy_class, result_classes
from distsim.compiler.inference.types import (
    FLOAT,
    INT,
    NONE,
    String,
    Value,
    describe_type,
    is_number,
    is_whole,
    number_type,
    python_classes,
)
from distsim.compiler.library import exact, strings
from distsim.compiler.library.aliases import Function, StandIns
from distsim.compiler.library.digits import round_float, round_int
from distsim.compiler.library.exact import c_math, checked_product
from distsim.compiler.library.memory import rarely
from distsim.compiler.library.sequences import as_index, write_as_index


def _numeric_stand_in(function: Function, write: Callable[..., Value], arity: int = 1) -> Macro:
    """Make a function's stand-in, whose code comes from `write` if it is given `arity` numbers.

    Any other call, and any call under `numba.njit`, is left to Numba's version of the function,
    which is refused outside `numba.njit`.
    """

    def write_call(emitter: Emitter, /, *arguments: Value) -> Value:
        values = [emitter.require_not_none(argument) for argument in arguments]
        are_numbers = all(is_number(value.type) for value in values)
        if emitter.under_numba or len(values) != arity or not are_numbers:
            return foreign.under_numba_only(emitter, function, values, f"{function.__name__}()")
        numbers = [scalars.widened(emitter, value) for value in values]
        return write(emitter, *numbers)

    return Macro(write_call, function.__name__)


# Conversions.


def _rounding_stand_in(function: Function, c_name: str) -> Macro:
    """Make the stand-in of a function that gives an int, and rounds as C's `c_name` does."""

    def write(emitter: Emitter, number: Value) -> Value:
        if is_whole(number.type):
            return emitter.cast(number, INT)
        rounded = calls.run(emitter, c_math, emitter.literal(c_name), number)
        return calls.run(emitter, exact.truncated, rounded)

    return _numeric_stand_in(function, write)


def _as_float(emitter: Emitter, number: Value) -> Value:
    return emitter.cast(number, FLOAT)


def _conversion_stand_in(cls: type, convert_number: Macro) -> Macro:
    """Make the stand-in of `int` or `float`, which takes a number, a string or nothing."""

    def write(emitter: Emitter, value: Value | None = None, /) -> Value | None:
        if value is None:
            return emitter.literal(cls())
        if not isinstance(value.known, str):
            if cls is int and isinstance(value.type, String):
                return strings.ask_function(emitter, "int", value)
            return convert_number.write(emitter, value)
        try:
            return emitter.literal(cls(value.known))
        except ValueError as error:
            emitter.fail(ValueError, str(error))

    return Macro(write, cls.__name__)


@macro
def _item(emitter: Emitter, number: Value) -> Value:
    """Stand in for the method `item`, which returns one of NumPy's numbers as Python's."""
    classes = result_classes(np.generic.item, python_classes(number.type))
    if classes is None:
        foreign.unproven(f"item() of {describe_type(number.type)}")
    return Value(number_type(classes), number.code)


_round_to_int = _rounding_stand_in(round, "rint")


@macro
def _round(emitter: Emitter, number: Value, ndigits: Value | None = None) -> Value:
    """Stand in for `round`, with or without a number of digits."""
    number = emitter.require_not_none(number)
    if np.bool_ in python_classes(number.type):
        raise Unproven("round() of NumPy's bool is not compiled.", "Convert it with int(…).")
    if ndigits is None or ndigits.type == NONE:
        return calls.run(emitter, _round_to_int, number)
    if emitter.under_numba or not is_number(number.type):
        return foreign.under_numba_only(emitter, round, [number, ndigits], "round()")
    number = scalars.widened(emitter, number)
    return _round_to_digits(emitter, number, write_as_index(emitter, ndigits))


def _round_to_digits(emitter: Emitter, number: Value, digits: Value) -> Value:
    """Write `round(number, digits)`, whose result has the class of `+number`."""
    classes = result_classes(operator.pos, python_classes(number.type)) or frozenset()
    if is_whole(number.type):
        rounded = calls.run(emitter, round_int, emitter.cast(number, INT), digits)
        scalars.require_within(emitter, rounded.code, classes)
    elif np.float32 in classes:
        raise Unproven("round() of a float32 is not compiled.", "Convert it with float(…).")
    else:
        may_be_pythons = emitter.literal(float in classes)
        may_be_numpys = emitter.literal(any(is_numpy_class(cls) for cls in classes))
        real = emitter.cast(number, FLOAT)
        rounded = calls.run(emitter, round_float, real, digits, may_be_pythons, may_be_numpys)
    return Value(number_type(classes), rounded.code)


# The module math.


def _checked_result(name: str, result: float, *arguments: float) -> float:
    """Return the result of the function of `math` with this name, or raise its error.

    It is an error if numbers have given a NaN, or finite numbers an infinity.
    """
    if rarely(not abs(result) < math.inf):
        is_infinite = result == result  # or else it is a NaN
        for argument in arguments:
            is_nan = argument != argument
            if is_nan or (abs(argument) == math.inf and is_infinite):
                return result
        if is_infinite and _is_overflow(name, arguments[0]):
            raise OverflowError("math range error")
        raise ValueError("math domain error")
    return result


def _is_overflow(name: str, argument: float) -> bool:
    """Tell whether a function's infinite result is a number that is too large, and not a pole."""
    if name in ("gamma", "lgamma"):  # their poles are at 0, -1, -2 and so on
        return argument > 0 or argument != c_math("floor", argument)
    return name in ("exp", "expm1", "sinh", "cosh", "pow") and argument != 0


def _math_stand_in(function: Function, arity: int = 1, *, can_fail: bool = True) -> Macro:
    """Make the stand-in of a function of `math` that takes `arity` floats.

    If it `can_fail`, it raises Python's errors in the user's code, except under `numba.njit`.
    """
    name = function.__name__

    def write(emitter: Emitter, *numbers: Value) -> Value:
        floats = [emitter.cast(number, FLOAT) for number in numbers]
        if name in exact.OPAQUE:
            result = calls.run(emitter, c_math, emitter.literal(name), *floats)
        else:
            result = foreign.call(emitter, function, floats)
        if can_fail and emitter.pythonic:
            return calls.run(emitter, _checked_result, emitter.literal(name), result, *floats)
        return result

    return _numeric_stand_in(function, write, arity)


_natural_log = _math_stand_in(math.log)


@macro
def _log(emitter: Emitter, number: Value, base: Value | None = None, /) -> Value:
    """Stand in for `math.log`, with or without a base."""
    log_of_number = calls.run(emitter, _natural_log, number)
    if base is None:
        return log_of_number
    log_of_base = calls.run(emitter, _natural_log, base)
    return calls.run(emitter, operator.truediv, log_of_number, log_of_base)


def _is_close(a: float, b: float, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    """Stand in for `math.isclose`. An infinity is close only to itself."""
    if rel_tol < 0 or abs_tol < 0:
        raise ValueError("tolerances must be non-negative")
    a = float(a)
    b = float(b)
    magnitude = max(abs(a), abs(b))
    tolerance = max(float(rel_tol) * magnitude, float(abs_tol))
    if a == b:
        return True
    return abs(a - b) <= tolerance and abs(a) < math.inf and abs(b) < math.inf


def _factorial(n: int, /) -> int:
    """Stand in for `math.factorial`, and raise OverflowError beyond 64 bits."""
    if n < 0:
        raise ValueError("factorial() not defined for negative values")
    product = 1
    for factor in range(2, as_index(n) + 1):
        product = checked_product(product, factor)
    return product


def _gcd(a: int, b: int, /) -> int:
    """Stand in for `math.gcd` of two ints, by Euclid's algorithm."""
    a = as_index(a)
    b = as_index(b)
    while b:
        a, b = b, a % b
    if a < 0:
        # The least int has no negative, so this must check for overflow.
        return checked_product(a, -1)
    return a


def _comb(n: int, k: int, /) -> int:
    """Stand in for `math.comb`, and raise OverflowError beyond 64 bits."""
    n = as_index(n)
    k = as_index(k)
    if n < 0 or k < 0:
        raise ValueError("n and k must be non-negative integers")
    if k > n:
        return 0
    ways = 1
    for taken in range(1, min(k, n - k) + 1):
        common = _gcd(ways, taken)  # dividing first keeps each step within the result
        ways = checked_product(ways // common, (n - taken + 1) // (taken // common))
    return ways


def _perm(n: int, k: int | None = None, /) -> int:
    """Stand in for `math.perm`, and raise OverflowError beyond 64 bits."""
    n = as_index(n)
    count = n if k is None else as_index(k)
    if n < 0 or count < 0:
        raise ValueError("n and k must be non-negative integers")
    if count > n:
        return 0
    ways = 1
    for taken in range(count):
        ways = checked_product(ways, n - taken)
    return ways


def _isqrt(n: int, /) -> int:
    """Stand in for `math.isqrt`. The root of the nearest float may be one too large."""
    n = as_index(n)
    if n < 0:
        raise ValueError("isqrt() argument must be nonnegative")
    root = int(math.sqrt(n))
    return root - 1 if root * root > n else root


# The functions of one float that have a domain or can overflow, and those that take any float.
_CAN_FAIL = [
    *(math.sin, math.cos, math.tan, math.asin, math.acos),
    *(math.sinh, math.cosh, math.acosh, math.atanh),
    *(math.exp, math.expm1, math.log10, math.log1p, math.log2),
    *(math.gamma, math.lgamma, math.sqrt),
]
_NEVER_FAIL = [
    *(math.atan, math.tanh, math.asinh, math.degrees, math.radians),
    *(math.erf, math.erfc, math.fabs),
    *(math.isfinite, math.isinf, math.isnan),
]
STAND_INS: StandIns = {
    int: _conversion_stand_in(int, _rounding_stand_in(int, "trunc")),
    float: _conversion_stand_in(float, _numeric_stand_in(float, _as_float)),
    (np.generic, "item"): _item,
    round: _round,
    math.trunc: _rounding_stand_in(math.trunc, "trunc"),
    math.floor: _rounding_stand_in(math.floor, "floor"),
    math.ceil: _rounding_stand_in(math.ceil, "ceil"),
    math.atan2: _math_stand_in(math.atan2, arity=2, can_fail=False),
    math.copysign: _math_stand_in(math.copysign, arity=2, can_fail=False),
    math.hypot: _math_stand_in(math.hypot, arity=2, can_fail=False),
    math.pow: _math_stand_in(math.pow, arity=2),
    math.log: _log,
    math.isclose: _is_close,
    math.factorial: _factorial,
    math.gcd: _gcd,
    math.comb: _comb,
    math.perm: _perm,
    math.isqrt: _isqrt,
    **{function: _math_stand_in(function) for function in _CAN_FAIL},
    **{function: _math_stand_in(function, can_fail=False) for function in _NEVER_FAIL},
}

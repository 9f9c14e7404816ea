"""Python's functions of numbers: conversions, rounding and `math`, with Python's errors."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls, foreign, scalars
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.errors import UNSURE, Unproven
from distsim.compiler.inference.promotion import is_numpys, result_classes
from distsim.compiler.inference.types import (
    FLOAT,
    INT,
    NONE,
    Value,
    is_number,
    is_whole,
    named,
    number_kind,
    python_classes,
)
from distsim.compiler.library import exact
from distsim.compiler.library.exact import from_c, times
from distsim.compiler.library.memory import rarely
from distsim.compiler.library.sequences import integer, whole
from distsim.errors import DistsimError

_MOST_DIGITS = 22  # the greatest power of ten that a float holds exactly
_TOO_MANY_DIGITS = UNSURE + f"round() is asked for more than {_MOST_DIGITS} digits."
_ROUNDED_APART = UNSURE + "Python and NumPy round this number differently. Use round(float(x), n)."


def _of_numbers(function: Any, write: Callable[..., Value], count: int = 1) -> Macro:
    """Make the stand-in of a function that takes `count` numbers. Anything else is Numba's."""

    def checked(e: Emitter, /, *given: Value) -> Value:
        values = [e.given(value) for value in given]
        if e.under_numba or len(values) != count or not all(is_number(x.kind) for x in values):
            return foreign.under_numba_only(e, function, values, f"{function.__name__}()")
        return write(e, *(scalars.widened(e, value) for value in values))

    return Macro(checked, function.__name__)


# Conversions.


def _rounding(function: Any, instruction: str) -> Macro:
    def write(e: Emitter, value: Value) -> Value:
        if is_whole(value.kind):
            return e.cast(value, INT)
        real = calls.run(e, from_c, e.literal(instruction), value)
        return calls.run(e, exact.truncated, real)

    return _of_numbers(function, write)


def _conversion(cls: type, of_number: Macro) -> Macro:
    def write(e: Emitter, value: Value | None = None, /) -> Value:
        if value is None:
            return e.literal(cls())
        if not isinstance(value.known, str):
            return of_number.write(e, value)  # type: ignore[return-value]
        try:
            return e.literal(cls(value.known))
        except ValueError as error:
            e.fail(ValueError, str(error))

    return Macro(write, cls.__name__)


# Rounding to digits.


def _python_digits(value: float, digits: int) -> float:
    """A product that seems to be a tie is told apart by what its rounding lost."""
    scale = from_c("pow", 10.0, abs(digits))
    scaled = value * scale if digits >= 0 else value / scale
    if not abs(scaled) < 2.0**52:
        return value
    if digits >= 0:
        lost = from_c("fma", value, scale, -scaled)
    else:
        lost = from_c("fma", -scaled, scale, value)
    nearest = from_c("rint", scaled)
    if abs(nearest - scaled) == 0.5 and lost:
        nearest = scaled + from_c("copysign", 0.5, lost)
    return nearest / scale if digits >= 0 else nearest * scale


def _numpy_digits(value: float, digits: int) -> float:
    """NumPy rounds the scaled number as it stands."""
    scale = from_c("pow", 10.0, abs(digits))
    if digits >= 0:
        return from_c("rint", value * scale) / scale
    return from_c("rint", value / scale) * scale


def _real_digits(value: float, digits: int, pythons: bool, numpys: bool) -> float:
    """Round a float that may be Python's, NumPy's or either."""
    if rarely(abs(digits) > _MOST_DIGITS):
        raise DistsimError(_TOO_MANY_DIGITS)
    if not pythons:
        return _numpy_digits(value, digits)
    rounded = _python_digits(value, digits)
    if numpys and value == value and rarely(rounded != _numpy_digits(value, digits)):
        raise DistsimError(_ROUNDED_APART)
    return rounded


def _whole_digits(value: int, digits: int) -> int:
    if digits >= 0:
        return value
    unit = exact.whole_power(10, -digits)
    count, rest = value // unit, value % unit
    if rest > unit - rest or (rest == unit - rest and count & 1):
        count += 1
    return times(count, unit)


_nearest = _rounding(round, "rint")


@macro
def _round(e: Emitter, number: Value, ndigits: Value | None = None) -> Value:
    number = e.given(number)
    if np.bool_ in python_classes(number.kind):
        raise Unproven("round() of NumPy's bool is not compiled.", "Convert it with int(…).")
    if not ndigits or ndigits.kind == NONE:
        return calls.run(e, _nearest, number)
    if e.under_numba or not is_number(number.kind):
        return foreign.under_numba_only(e, round, [number, ndigits], "round()")
    number, digits = scalars.widened(e, number), whole(e, ndigits)
    classes = result_classes(operator.pos, python_classes(number.kind)) or frozenset()
    if is_whole(number.kind):
        rounded = calls.run(e, _whole_digits, e.cast(number, INT), digits)
        scalars.require_within(e, rounded.code, classes)
    elif np.float32 in classes:
        raise Unproven("round() of a float32 is not compiled.", "Convert it with float(…).")
    else:
        pythons, numpys = e.literal(float in classes), e.literal(any(map(is_numpys, classes)))
        rounded = calls.run(e, _real_digits, e.cast(number, FLOAT), digits, pythons, numpys)
    return Value(number_kind(classes), rounded.code)


# The module math.


def _in_range(name: str, result: float, *given: float) -> float:
    """Fail where `math` does: if numbers give a NaN, or finite numbers an infinity."""
    if rarely(not abs(result) < math.inf):
        for argument in given:
            if argument != argument or (abs(argument) == math.inf and result == result):
                return result
        if result == result and _overflows(name, given[0]):
            raise OverflowError("math range error")
        raise ValueError("math domain error")
    return result


def _overflows(name: str, x: float) -> bool:
    """Tell whether a function's infinity stands for a number that is too large, and not a pole."""
    if name in ("gamma", "lgamma"):
        return x > 0 or x != from_c("floor", x)
    return name in ("exp", "expm1", "sinh", "cosh", "pow") and x != 0


def _of_reals(function: Any, count: int = 1, *, can_fail: bool = True) -> Macro:
    def write(e: Emitter, *numbers: Value) -> Value:
        reals = [e.cast(number, FLOAT) for number in numbers]
        if e.pythonic and function.__name__ in exact.OPAQUE:
            result = calls.run(e, from_c, e.literal(function.__name__), *reals)
        else:
            result = foreign.call(e, function, reals)
        if can_fail and e.pythonic:
            return calls.run(e, _in_range, e.literal(function.__name__), result, *reals)
        return result

    return _of_numbers(function, write, count)


_natural_log = _of_reals(math.log)


@macro
def _log(e: Emitter, number: Value, base: Value | None = None, /) -> Value:
    if base is None:
        return calls.run(e, _natural_log, number)
    logs = [calls.run(e, _natural_log, value) for value in (number, base)]
    return calls.run(e, operator.truediv, *logs)


def _is_close(a: float, b: float, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    if rel_tol < 0 or abs_tol < 0:
        raise ValueError("tolerances must be non-negative")
    a, b = float(a), float(b)
    most = max(float(rel_tol) * max(abs(a), abs(b)), float(abs_tol))
    return a == b or (abs(a - b) <= most and abs(a) < math.inf and abs(b) < math.inf)


def _factorial(n: int, /) -> int:
    if n < 0:
        raise ValueError("factorial() not defined for negative values")
    result = 1
    for factor in range(2, integer(n) + 1):
        result = times(result, factor)
    return result


def _gcd(a: int, b: int, /) -> int:
    a, b = integer(a), integer(b)
    while b:
        a, b = b, a % b
    return times(a, -1) if a < 0 else a


@macro
def _item(e: Emitter, number: Value) -> Value:
    """Return one of NumPy's numbers as Python's."""
    classes = result_classes(np.generic.item, python_classes(number.kind))
    if classes is None:
        foreign.unproven(f"item() of {named(number.kind)}")
    return Value(number_kind(classes), number.code)


_CAN_FAIL = """acos acosh asin atanh cos cosh exp expm1 gamma lgamma log10 log1p log2 sin sinh sqrt
    tan"""
_NEVER_FAIL = "asinh atan degrees erf erfc fabs isfinite isinf isnan radians tanh"
STAND_INS: dict[Any, Any] = {
    **{getattr(math, name): _of_reals(getattr(math, name)) for name in _CAN_FAIL.split()},
    **{
        getattr(math, name): _of_reals(getattr(math, name), can_fail=False)
        for name in _NEVER_FAIL.split()
    },
    **{f: _of_reals(f, 2, can_fail=False) for f in (math.atan2, math.copysign, math.hypot)},
    math.pow: _of_reals(math.pow, 2),
    math.log: _log,
    int: _conversion(int, _rounding(int, "trunc")),
    float: _conversion(float, _of_numbers(float, lambda e, number: e.cast(number, FLOAT))),
    math.trunc: _rounding(math.trunc, "trunc"),
    math.floor: _rounding(math.floor, "floor"),
    math.ceil: _rounding(math.ceil, "ceil"),
    round: _round,
    math.isclose: _is_close,
    math.factorial: _factorial,
    math.gcd: _gcd,
    (np.generic, "item"): _item,
}

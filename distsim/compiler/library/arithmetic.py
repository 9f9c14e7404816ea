"""Where Python raises an error or rounds another way, and Numba would go on."""

from __future__ import annotations

import math
import operator
import sys
from typing import Any

from distsim.compiler import calls, foreign
from distsim.compiler.emitter import Emitter, Macro, macro
from distsim.compiler.kinds import BOOL, FLOAT, INT, NONE, Value, is_number, is_whole
from distsim.compiler.library.memory import rarely

TOO_LARGE = "a whole number outgrew 64 bits. If it need not be exact, make it a float"
# LLVM would rewrite these by algebra, and change their last bits.
OPAQUE = "pow", "exp", "log", "log2", "log10"


@macro
def _c(e: Emitter, name: Value, *values: Value) -> Value:
    codes = [e.cast(each, FLOAT).code for each in values]
    symbol = f"distsim_{name.known}" if name.known in OPAQUE else f"llvm.{name.known}.f64"
    return Value(FLOAT, e.external(symbol, codes[0].type, *codes))


@macro
def _times(e: Emitter, a: Value, b: Value) -> Value:
    both = e.builder.smul_with_overflow(a.code, b.code)
    e.require(e.builder.not_(e.builder.extract_value(both, 1)), OverflowError, TOO_LARGE)
    return Value(INT, e.builder.extract_value(both, 0))


@macro
def _truncated(e: Emitter, value: Value) -> Value:
    return e.cast(value, INT)


def _whole_power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise ValueError("a whole number has a negative power. Make it a float, as in 2.0 ** n")
    result = 1
    while exponent:
        result = _times(result, base) if exponent & 1 else result
        exponent >>= 1
        base = _times(base, base) if exponent else base
    return result


def _power(base: float, exponent: float) -> float:
    result = _c("pow", base, exponent)
    if rarely(not abs(result) < math.inf) and abs(base) + abs(exponent) < math.inf:
        if base == 0:
            raise ZeroDivisionError("0.0 cannot be raised to a negative power")
        if result != result:
            raise ValueError("a negative number has a fractional power")
        raise OverflowError("a power is too large for a float")
    return result


def _left(value: int, places: int) -> int:
    if places < 0:
        raise ValueError("negative shift count")
    return _times(value, _whole_power(2, places)) if value else 0


def _right(value: int, places: int) -> int:
    if places < 0:
        raise ValueError("negative shift count")
    return value >> min(places, 63)


CHECKED: dict[Any, Any] = {
    (operator.pow, INT): _whole_power,
    (operator.pow, FLOAT): _power,
    (operator.lshift, INT): _left,
    (operator.rshift, INT): _right,
}


def _integer(value: float) -> int:
    if rarely(not abs(value) < 2.0**63):
        if value != value:
            raise ValueError("cannot convert float NaN to integer")
        raise OverflowError(TOO_LARGE)
    return _truncated(value)


def _rounding(function: Any, instruction: str) -> Macro:
    def write(e: Emitter, value: Value | None = None) -> Value:
        value = e.given(value or e.literal(0))
        if is_whole(value.kind):
            return e.cast(value, INT)
        if not is_number(value.kind) or e.definition.numba is not None:
            return foreign.call(e, function, [value])
        value = calls.run(e, _c, e.literal(instruction), value) if instruction else value
        return calls.run(e, _integer, e.cast(value, FLOAT))

    return Macro(write, function.__name__)


def _to_digits(value: float, digits: int) -> float:
    """A product that seems to be a tie is told apart by what its rounding lost."""
    scale = _c("pow", 10.0, abs(digits))
    scaled = value * scale if digits >= 0 else value / scale
    if not abs(scaled) < 2.0**52:
        return value
    lost = _c("fma", value, scale, -scaled) if digits >= 0 else _c("fma", -scaled, scale, value)
    whole = _c("rint", scaled)
    if abs(whole - scaled) == 0.5 and lost:
        whole = scaled + math.copysign(0.5, lost)
    return whole / scale if digits >= 0 else whole * scale


_nearest = _rounding(round, "rint")


@macro
def _round(e: Emitter, number: Value, ndigits: Value | None = None) -> Value:
    if not ndigits or ndigits.kind == NONE:
        return calls.run(e, _nearest, number)
    if not e.pythonic:
        return foreign.call(e, round, [number, ndigits])
    rounded = calls.run(e, _to_digits, e.cast(e.given(number), FLOAT), ndigits)
    return e.cast(rounded, INT) if is_whole(number.kind) else rounded


def _in_range(result: float, *given: float) -> float:
    if rarely(not abs(result) < math.inf):
        for each in given:
            if each != each or (abs(each) == math.inf and result == result):
                return result
        if result == math.inf and given[0] > 1:
            raise OverflowError("math range error")
        raise ValueError("math domain error")
    return result


def _checked(function: Any) -> Macro:
    def write(e: Emitter, *given: Value) -> Value:
        if not e.pythonic or not all(is_number(e.unwrapped(each).kind) for each in given):
            return foreign.call(e, function, given)
        values = [e.cast(e.given(each), FLOAT) for each in given]
        if function is math.log and len(values) == 2:
            return calls.run(e, operator.truediv, *(write(e, each) for each in values))
        if function.__name__ in OPAQUE and len(values) == 1 + (function is math.pow):
            result = calls.run(e, _c, e.literal(function.__name__), *values)
        else:
            result = foreign.call(e, function, values)
        return calls.run(e, _in_range, result, *values)

    return Macro(write, function.__name__)


@macro
def _float(e: Emitter, value: Value | None = None) -> Value:
    if value and isinstance(value.known, str):
        return e.literal(float(value.known))
    value = e.given(value or e.literal(0))
    return e.cast(value, FLOAT) if is_number(value.kind) else foreign.call(e, float, [value])


@macro
def _abs(e: Emitter, value: Value) -> Value:
    value = e.given(value)
    if value.kind == FLOAT:
        return calls.run(e, _c, e.literal("fabs"), value)
    return foreign.call(e, abs, [e.cast(value, INT) if value.kind == BOOL else value])


def _is_close(a: float, b: float, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    most = max(rel_tol * max(abs(a), abs(b)), abs_tol)
    return a == b or (abs(a - b) <= most and abs(a - b) < math.inf)


def _factorial(n: int) -> int:
    if n < 0:
        raise ValueError("factorial() not defined for negative values")
    result = 1
    for factor in range(2, n + 1):
        result = _times(result, factor)
    return result


def _added(values: Any, start: Any) -> Any:
    for each in values:
        start = start + each
    return start


def _added_wholes(values: Any, start: int) -> int:
    for each in values:
        total = start + int(each)
        if rarely((total < start) != (each < 0)):
            raise OverflowError(TOO_LARGE)
        start = total
    return start


def _compensated(values: Any, start: float) -> float:
    """Neumaier's sum, as Python has it from 3.12."""
    total, lost = float(start), 0.0
    for each in values:
        new = total + each
        lost += (total - new) + each if abs(total) >= abs(each) else (each - new) + total
        total = new
    return total + lost if lost and abs(lost) < math.inf else total


def sum_for(e: Emitter, item: Any, start: Any, *, array: bool) -> Any:
    """Python's `sum` of items of a type."""
    if e.pythonic and is_whole(item) and is_whole(start):
        return _added_wholes
    exact = e.pythonic and item == FLOAT and not array and sys.version_info >= (3, 12)
    return _compensated if exact else _added


_FUNCTIONS = """acos acosh asin atanh cos cosh exp expm1 gamma lgamma log log10 log1p log2 pow sin
    sinh sqrt tan"""
STAND_INS: dict[Any, Any] = {
    **{getattr(math, name): _checked(getattr(math, name)) for name in _FUNCTIONS.split()},
    int: _rounding(int, ""),
    math.trunc: _rounding(math.trunc, ""),
    math.floor: _rounding(math.floor, "floor"),
    math.ceil: _rounding(math.ceil, "ceil"),
    round: _round,
    float: _float,
    abs: _abs,
    math.isclose: _is_close,
    math.factorial: _factorial,
}

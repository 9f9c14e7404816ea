"""The arithmetic that takes more than an instruction to be as exact as Python's."""

from __future__ import annotations

import math
import operator
from typing import Any

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import FLOAT, INT, Value
from distsim.compiler.library.memory import rarely

TOO_LARGE = "a whole number outgrew 64 bits. If it need not be exact, make it a float"
# LLVM would rewrite these by algebra, and change their last bits.
OPAQUE = "pow", "exp", "log", "log2", "log10"


@macro
def from_c(e: Emitter, name: Value, *values: Value) -> Value:
    """Call a function of C's mathematical library."""
    codes = [e.cast(value, FLOAT).code for value in values]
    if name.known == "fmod":
        return Value(FLOAT, e.builder.frem(*codes))
    symbol = f"distsim_{name.known}" if name.known in OPAQUE else f"llvm.{name.known}.f64"
    return Value(FLOAT, e.external(symbol, codes[0].type, *codes))


@macro
def times(e: Emitter, a: Value, b: Value) -> Value:
    """Multiply two ints, and fail if the product overflows."""
    both = e.builder.smul_with_overflow(a.code, b.code)
    e.require(e.builder.not_(e.builder.extract_value(both, 1)), OverflowError, TOO_LARGE)
    return Value(INT, e.builder.extract_value(both, 0))


@macro
def _as_int(e: Emitter, value: Value) -> Value:
    return e.cast(value, INT)


def truncated(value: float) -> int:
    if rarely(not (value >= -(2.0**63) and value < 2.0**63)):
        if value != value:
            raise ValueError("cannot convert float NaN to integer")
        raise OverflowError(TOO_LARGE)
    return _as_int(value)


def excess(whole: int, real: float) -> float:
    """Return a float with the sign of `whole - real`, however large the int is."""
    difference = float(whole) - real
    if rarely(difference == 0):
        return -1.0 if real >= 2.0**63 else float(whole - _as_int(real))
    return difference


def whole_power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise ValueError("a whole number has a negative power. Make it a float, as in 2.0 ** n")
    result = 1
    while exponent:
        result = times(result, base) if exponent & 1 else result
        exponent >>= 1
        base = times(base, base) if exponent else base
    return result


def bare_power(base: float, exponent: float) -> float:
    return from_c("pow", base, exponent)


def power(base: float, exponent: float) -> float:
    result = from_c("pow", base, exponent)
    if rarely(not abs(result) < math.inf) and abs(base) < math.inf and abs(exponent) < math.inf:
        if base == 0:
            raise ZeroDivisionError("0.0 cannot be raised to a negative power")
        if result != result:
            raise ValueError("a negative number has a fractional power")
        raise OverflowError("a power is too large for a float")
    return result


def modulo(a: float, b: float) -> float:
    """Return the remainder, which has the sign of the divisor."""
    rest = from_c("fmod", a, b)
    if rest == 0:
        return from_c("copysign", 0.0, b)
    return rest + b if (rest < 0) != (b < 0) else rest


def floor_quotient(a: float, b: float) -> float:
    """Return the whole quotient that goes with `modulo`, which need not be the floor of `a / b`."""
    if rarely(b == 0):
        return a / b
    rest = from_c("fmod", a, b)
    quotient = (a - rest) / b
    if rest != 0 and (rest < 0) != (b < 0):
        quotient -= 1.0
    if quotient == 0:
        return from_c("copysign", 0.0, a / b)
    floor = from_c("floor", quotient)
    return floor + 1.0 if quotient - floor > 0.5 else floor


def shifted_left(value: int, places: int) -> int:
    if places < 0:
        raise ValueError("negative shift count")
    if value and (places > 63 or value << places >> places != value):
        raise OverflowError(TOO_LARGE)
    return value << min(places, 63)


def shifted_right(value: int, places: int) -> int:
    if places < 0:
        raise ValueError("negative shift count")
    return value >> min(places, 63)


ON_WHOLES: dict[Any, Any] = {
    operator.pow: whole_power,
    operator.lshift: shifted_left,
    operator.rshift: shifted_right,
}

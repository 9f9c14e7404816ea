"""The arithmetic that takes more than one instruction to be as exact as Python's."""

from __future__ import annotations

import math
import operator

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import FLOAT, INT, Value
from distsim.compiler.library.aliases import StandIns
from distsim.compiler.library.memory import STATE, rarely
from distsim.compiler.runtime.protocol import FUSED

TOO_LARGE = "a whole number outgrew 64 bits. If it need not be exact, make it a float"
# These functions' last bits depend on how they are computed. LLVM would rewrite them by algebra,
# join a sine with a cosine, and work out constants by its own C library. So they are called under
# names that it does not know.
OPAQUE = (
    *("pow", "exp", "expm1", "log", "log1p", "log2", "log10", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_INT_LIMIT = 2.0**63  # an int lies below this, and not below its negative
_LONGEST_SHIFT = 63  # a longer one is undefined in LLVM


@macro
def c_math(emitter: Emitter, name: Value, *arguments: Value) -> Value:
    """Call the function of this name in C's mathematical library. It never raises an error."""
    codes = [emitter.cast(argument, FLOAT).code for argument in arguments]
    if name.known == "fmod":
        return Value(FLOAT, emitter.builder.frem(*codes))
    symbol = f"distsim_{name.known}" if name.known in OPAQUE else f"llvm.{name.known}.f64"
    result_type = codes[0].type
    call = emitter.external(symbol, result_type, *codes)
    for attribute in ("readnone", "nounwind"):  # which let LLVM move a call out of a loop
        call.callee.attributes.add(attribute)
    return Value(FLOAT, call)


def multiply_add(factor: float, other_factor: float, addend: float, flag: int) -> float:
    """Return `factor * other_factor + addend`, rounded as in a C function of this machine's NumPy.

    `flag` is that function's flag in `FUSED`, such as `FUSED_NORMAL`.
    """
    if rarely(STATE[FUSED] & flag != 0):
        return c_math("fma", factor, other_factor, addend)
    return factor * other_factor + addend


@macro
def checked_product(emitter: Emitter, left: Value, right: Value) -> Value:
    """Multiply two ints, and raise OverflowError if the product does not fit in 64 bits."""
    builder = emitter.builder
    outcome = builder.smul_with_overflow(left.code, right.code)
    overflowed = builder.extract_value(outcome, 1)
    emitter.require(builder.not_(overflowed), OverflowError, TOO_LARGE)
    return Value(INT, builder.extract_value(outcome, 0))


@macro
def _unchecked_int(emitter: Emitter, value: Value) -> Value:
    """Return a float's whole part as an int. The caller must make sure that it fits."""
    return emitter.cast(value, INT)


def truncated(value: float) -> int:
    """Return `int(value)`, or raise an error if the float is a NaN or beyond 64 bits."""
    if rarely(not (value >= -_INT_LIMIT and value < _INT_LIMIT)):
        if value != value:
            raise ValueError("cannot convert float NaN to integer")
        raise OverflowError(TOO_LARGE)
    return _unchecked_int(value)


def signed_difference(whole: int, real: float) -> float:
    """Return a float with the sign of `whole - real`, however large the int is."""
    difference = float(whole) - real
    if rarely(difference == 0):  # the int may have been rounded, so compare the two as ints
        if real >= _INT_LIMIT:
            return -1.0
        return float(whole - _unchecked_int(real))
    return difference


def whole_power(base: int, exponent: int) -> int:
    """Return `base ** exponent` for ints, by repeated squaring that checks for overflow."""
    if exponent < 0:
        raise ValueError("a whole number has a negative power. Make it a float, as in 2.0 ** n")
    result = 1
    while exponent:
        if exponent & 1:
            result = checked_product(result, base)
        exponent >>= 1
        if exponent:  # a square that is not needed must not overflow
            base = checked_product(base, base)
    return result


def bare_power(base: float, exponent: float) -> float:
    """Return `base ** exponent` for floats, with an infinity or a NaN in place of any error."""
    return c_math("pow", base, exponent)


def power(base: float, exponent: float) -> float:
    """Return `base ** exponent` for floats, or raise an error if finite ones give no finite one."""
    result = c_math("pow", base, exponent)
    if rarely(not abs(result) < math.inf) and abs(base) < math.inf and abs(exponent) < math.inf:
        if base == 0:
            raise ZeroDivisionError("0.0 cannot be raised to a negative power")
        if result != result:
            raise ValueError("a negative number has a fractional power")
        raise OverflowError("a power is too large for a float")
    return result


def modulo(dividend: float, divisor: float) -> float:
    """Return Python's `%` of two floats, which has the sign of the divisor."""
    remainder = c_math("fmod", dividend, divisor)  # this has the sign of the dividend
    if remainder == 0:
        return c_math("copysign", 0.0, divisor)
    if (remainder < 0) != (divisor < 0):
        return remainder + divisor
    return remainder


def floor_quotient(dividend: float, divisor: float) -> float:
    """Return Python's `//` of two floats, with an infinity or a NaN if the divisor is zero.

    It is the whole number that goes with `modulo`, and need not be the floor of the rounded `/`.
    """
    if rarely(divisor == 0):
        return dividend / divisor
    remainder = c_math("fmod", dividend, divisor)
    quotient = (dividend - remainder) / divisor
    if remainder != 0 and (remainder < 0) != (divisor < 0):
        quotient -= 1.0
    if quotient == 0:
        return c_math("copysign", 0.0, dividend / divisor)

    # The quotient is whole but for its rounding error, so take the nearest whole number.
    floor = c_math("floor", quotient)
    if quotient - floor > 0.5:
        return floor + 1.0
    return floor


def shifted_left(value: int, places: int) -> int:
    """Return `value << places`, or raise OverflowError if that does not fit in 64 bits."""
    if places < 0:
        raise ValueError("negative shift count")
    if value and (places > _LONGEST_SHIFT or (value << places) >> places != value):
        raise OverflowError(TOO_LARGE)
    return value << min(places, _LONGEST_SHIFT)


def shifted_right(value: int, places: int) -> int:
    """Return Python's `value >> places`, even for a shift by more places than an int has bits."""
    if places < 0:
        raise ValueError("negative shift count")
    return value >> min(places, _LONGEST_SHIFT)


# The operators whose versions for two ints are here.
INT_OPERATORS: StandIns = {
    operator.pow: whole_power,
    operator.lshift: shifted_left,
    operator.rshift: shifted_right,
}

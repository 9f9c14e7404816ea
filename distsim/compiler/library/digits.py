"""Rounds numbers to decimal digits, as `round(number, digits)` does.

Negative digits lie to the left of the point. Ties go to the even neighbour.
"""

from __future__ import annotations

from distsim.compiler.errors import UNSURE
from distsim.compiler.library.exact import c_math, checked_product, whole_power
from distsim.compiler.library.memory import rarely
from distsim.errors import DistsimError

_MOST_DIGITS = 22  # the greatest power of ten that a float holds exactly
_NO_FRACTIONS_FROM = 2.0**52  # every float of this size or more is a whole number
_TOO_MANY_DIGITS = UNSURE + f"round() is asked for more than {_MOST_DIGITS} digits."
_ROUNDED_APART = UNSURE + "Python and NumPy round this number differently. Use round(float(x), n)."


def round_float(value: float, digits: int, may_be_pythons: bool, may_be_numpys: bool) -> float:
    """Round a float as its class would. If it may be either's, Python and NumPy must agree."""
    if rarely(abs(digits) > _MOST_DIGITS):
        raise DistsimError(_TOO_MANY_DIGITS)
    if not may_be_pythons:
        return _round_as_numpy(value, digits)
    rounded = _round_as_python(value, digits)
    is_nan = value != value
    if may_be_numpys and not is_nan and rarely(rounded != _round_as_numpy(value, digits)):
        raise DistsimError(_ROUNDED_APART)
    return rounded


def _round_as_python(value: float, digits: int) -> float:
    """Round a float to some digits by its exact value, as Python does.

    Scaling by a power of ten can make a number look like a tie when it is none. The sign of the
    error of that scaling then tells which way it must go.
    """
    scale = c_math("pow", 10.0, abs(digits))
    scaled = value * scale if digits >= 0 else value / scale
    if not abs(scaled) < _NO_FRACTIONS_FROM:
        return value

    # A fused multiply-add rounds only once, so it shows what the scaling lost.
    if digits >= 0:
        scaling_error = c_math("fma", value, scale, -scaled)
    else:
        scaling_error = c_math("fma", -scaled, scale, value)
    nearest = c_math("rint", scaled)
    if abs(nearest - scaled) == 0.5 and scaling_error:
        nearest = scaled + c_math("copysign", 0.5, scaling_error)

    if digits >= 0:
        return nearest / scale
    return nearest * scale


def _round_as_numpy(value: float, digits: int) -> float:
    """Round a float to some digits as NumPy does, which ignores the error of scaling it."""
    scale = c_math("pow", 10.0, abs(digits))
    if digits >= 0:
        return c_math("rint", value * scale) / scale
    return c_math("rint", value / scale) * scale


def round_int(value: int, digits: int) -> int:
    """Round an int to tens for -1 digits, to hundreds for -2, and so on."""
    if digits >= 0:
        return value
    unit = whole_power(10, -digits)
    unit_count = value // unit
    way_down = value % unit
    way_up = unit - way_down
    if way_down > way_up or (way_down == way_up and unit_count & 1):  # a tie goes to the even one
        unit_count += 1
    return checked_product(unit_count, unit)

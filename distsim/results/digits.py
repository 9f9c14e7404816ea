"""Numbers with no more digits than their interval supports."""

from __future__ import annotations

import math

from distsim.util.checks import plain

_MAX_DECIMALS = 15  # in scientific notation
_LONGEST_FLOAT_LABEL = 12  # characters


def rounded(value: float, half_width: float = math.nan) -> str:
    """Return the value rounded to the place of the half-width's second digit.

    With an infinite half-width it gets three digits, and with none or zero it gets seven.
    NaN gives an empty string.
    """
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return str(value)
    if half_width == math.inf:
        three_digits = float(f"{value:.3g}")
        return f"{three_digits:.7g}"
    if math.isnan(half_width) or half_width <= 0:
        return f"{value:.7g}"

    # Both places are powers of ten: -2 is the second decimal.
    shown_half_width = float(f"{half_width:.1e}")
    last_place = math.floor(math.log10(shown_half_width)) - 1
    first_place = math.floor(math.log10(abs(value))) if value else last_place
    tiny = last_place < -6 and first_place < -3
    huge = last_place > 8
    if tiny or huge:
        decimals = min(max(first_place - last_place, 0), _MAX_DECIMALS)
        return f"{value:.{decimals}e}"
    shown = round(value, -last_place) + 0.0  # the addition turns −0.0 into 0.0
    decimals = max(-last_place, 0)
    return f"{shown:,.{decimals}f}"


def significant(value: float, digits: int) -> str:
    """Return the value with so many significant digits, but with no exponent below a million."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "inf"  # Windows cannot print "∞" to a file or a pipe
    if 10**digits - 0.5 <= value < 1e6:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def count(value: float) -> str:
    """Return a whole number with commas, or an empty string if it is not finite."""
    return f"{value:,.0f}" if math.isfinite(value) else ""


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def label(value: object) -> str:
    """Return a label as it is printed. A long float, such as 1/3, is cut to six digits."""
    if isinstance(value, float) and len(repr(float(value))) > _LONGEST_FLOAT_LABEL:
        return f"{value:.6g}"
    return plain(str(value))


def rounded_up(value: float) -> float:
    """Return a bound with two significant digits, which is not below a value that is positive."""
    if not value > 0:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit

"""Numbers with no more digits than their interval supports."""

from __future__ import annotations

import math
from typing import Any

from distsim.checks import plain


def rounded(value: float, half_width: float = math.nan) -> str:
    """To the place of the half-width's second digit."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not 0 < half_width < math.inf:
        return f"{float(f'{value:.3g}') if half_width == math.inf else value:.7g}"
    place = math.floor(math.log10(float(f"{half_width:.1e}"))) - 1
    size = math.floor(math.log10(abs(value))) if value else place
    if (place < -6 and size < -3) or place > 8:
        return f"{value:.{min(max(size - place, 0), 15)}e}"
    return f"{round(value, -place) + 0.0:,.{max(-place, 0)}f}"


def significant(value: float, count: int) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞"
    if 10**count - 0.5 <= value < 1e6:
        return f"{value:,.0f}"
    return f"{value:#.{count}g}".rstrip(".")


def count(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else ""


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def label(value: Any) -> str:
    long = isinstance(value, float) and len(repr(float(value))) > 12
    return f"{value:.6g}" if long else plain(str(value))

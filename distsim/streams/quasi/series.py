"""Series for quick quantiles of the exponential, normal, gamma and beta distributions.

The probability of the nearer tail falls in one of 32 cells of each power of two. A cell's series
comes from one exact quantile at its centre, and is made when a draw first needs it. So a value
depends on nothing but the uniform and the parameters, and is right to about 13 digits.

Compiled code is made of these same functions. `quantiles.py` finds and keeps the series for
Python.
"""

from __future__ import annotations

import math
from typing import Any

from distsim.streams.quasi import special

TERMS = 8
ROOM = 3 * TERMS  # that `write_series` works in
CELL_BITS = 5
CELLS_PER_OCTAVE = 1 << CELL_BITS
OCTAVES = 53  # a tail is at least 2⁻⁵⁴, and below a half
_HALF_STEP = 2.0**-54  # between two uniforms

# 2 artanh(s)/s in powers of s², within 5e-18 for s² ≤ 0.0295: Chebyshev's fit.
LOGARITHM_SERIES = (
    2.0,
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
)
ROOT_HALF = 0.5**0.5
_LOG_TWO = 0.6931471805599453

# The tails that have series, beside the normal's.
GAMMA_BELOW = 1
GAMMA_ABOVE = 2
BETA_BELOW = 3

# A float, or for the normal's table an array of them with one for each cell; and a list of those.
Real = Any
Reals = Any


def tail_of(uniform: Real) -> Real:
    """Return the probability of the nearer tail, at the middle of the step above a uniform."""
    return 0.5 - abs(uniform - 0.5 + _HALF_STEP)  # of which no step is rounded


def width_of(cell: int) -> float:
    """Return the width of a cell, as a probability."""
    return _HALF_STEP / CELLS_PER_OCTAVE * float(1 << (cell >> CELL_BITS))


def centre_of(cell: int) -> float:
    """Return the probability at the centre of a cell."""
    return width_of(cell) * (CELLS_PER_OCTAVE + cell % CELLS_PER_OCTAVE + 0.5)


def value_of(series: Reals, offset: Real) -> Real:
    """Return the sum of a series at this offset from its cell's centre."""
    square = offset * offset
    low = (series[3] * offset + series[2]) * square + (series[1] * offset + series[0])
    high = (series[7] * offset + series[6]) * square + (series[5] * offset + series[4])
    return high * (square * square) + low


def minus_logarithm(mantissa: Real, halvings: Real) -> Real:
    """Return −ln x, where x is a mantissa from √½ up to √2 that has been halved so many times."""
    ratio = (1.0 - mantissa) / (1.0 + mantissa)
    return ratio * value_of(LOGARITHM_SERIES, ratio * ratio) + halvings * _LOG_TWO


def continue_series(
    work: Reals, numerator: tuple[float, float], denominator: tuple[float, float, float]
) -> None:
    """Given the first two terms of a quantile function x in `work`, write the others after them.

    The density's logarithm falls at the rate A(x) / B(x), two polynomials with these coefficients.
    Then x″ = G x′, where B(x) G = A(x) x′. The terms of B(x) and G are kept after those of x.
    """
    of_b = TERMS
    of_g = 2 * TERMS
    for order in range(TERMS - 2):
        x_squared = 0.0
        x_times_slope = 0.0
        for i in range(order + 1):
            x_squared += work[i] * work[order - i]
            x_times_slope += work[order - i] * work[i + 1] * (i + 1)
        constant = denominator[0] if order == 0 else 0.0
        work[of_b + order] = constant + denominator[1] * work[order] + denominator[2] * x_squared

        rest = numerator[0] * work[order + 1] * (order + 1) + numerator[1] * x_times_slope
        for i in range(order):
            rest -= work[of_g + i] * work[of_b + order - i]
        work[of_g + order] = rest / work[of_b]

        curvature = 0.0
        for i in range(order + 1):
            curvature += work[of_g + order - i] * work[i + 1] * (i + 1)
        work[order + 2] = curvature / ((order + 1) * (order + 2))


def write_series(work: Reals, kind: int, a: float, b: float, cell: int) -> None:
    """Write at the start of `work` a cell's series, for a tail of this kind with these shapes."""
    centre = centre_of(cell)
    width = width_of(cell)
    if kind == BETA_BELOW:
        x = special.betaincinv(a, b, centre)
        log_density = (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - special.betaln(a, b)
        work[0] = x
        work[1] = width * math.exp(-log_density)
        continue_series(work, (1 - a, a + b - 2), (0.0, 1.0, -1.0))
        return

    if kind == GAMMA_BELOW:
        x = special.gammaincinv(a, centre)
    else:
        x = special.gammainccinv(a, centre)
        width = -width
    log_density = (a - 1) * math.log(x) - x - special.gammaln(a)
    work[0] = x
    work[1] = width * math.exp(-log_density)
    continue_series(work, (1 - a, 1.0), (0.0, 1.0, 0.0))

"""Quick quantiles of the normal, gamma and beta distributions, from Taylor series.

The probability of the nearer tail falls in one of 32 cells of each power of two. A cell's series
comes from one exact quantile at its centre, and is made when a draw first needs it. So a value
depends on nothing but the uniform and the parameters, and is right to about 13 digits.

Compiled code is made of these same functions, apart from those that find and keep the series.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from distsim.streams.quasi import special
from distsim.util.arrays import Floats

TERMS = 8
ROOM = 3 * TERMS  # that `write_series` works in
CELL_BITS = 5
CELLS_PER_OCTAVE = 1 << CELL_BITS
OCTAVES = 53  # a tail is at least 2⁻⁵⁴, and below a half
_HALF_STEP = 2.0**-54  # between two uniforms

# The tails that have series, beside the normal's.
GAMMA_BELOW = 1
GAMMA_ABOVE = 2
BETA_BELOW = 3

# A float, or for the normal's table an array of them with one for each cell; and a list of those.
Real = Any
Reals = Any


def tail_of(uniform: float) -> float:
    """Return the probability of the nearer tail, at the middle of the step above a uniform."""
    return min(uniform + _HALF_STEP, 1.0 - uniform - _HALF_STEP)


def cell_of(tail: float) -> tuple[int, float]:
    """Return a tail's cell, and how many widths of that it lies beyond the centre."""
    mantissa, exponent = math.frexp(tail)
    place = (2 * mantissa - 1) * CELLS_PER_OCTAVE
    within_octave = int(place)
    return (exponent + OCTAVES) * CELLS_PER_OCTAVE + within_octave, place - within_octave - 0.5


def _width_of(cell: int) -> float:
    """Return the width of a cell, as a probability."""
    return _HALF_STEP / CELLS_PER_OCTAVE * float(1 << (cell >> CELL_BITS))


def _centre_of(cell: int) -> float:
    """Return the probability at the centre of a cell."""
    return _width_of(cell) * (CELLS_PER_OCTAVE + cell % CELLS_PER_OCTAVE + 0.5)


def value_of(series: Reals, offset: Real) -> Real:
    """Return the sum of a series at this offset from its cell's centre."""
    square = offset * offset
    low = series[0] + series[1] * offset + (series[2] + series[3] * offset) * square
    high = series[4] + series[5] * offset + (series[6] + series[7] * offset) * square
    return low + high * (square * square)


def _continue_series(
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
    centre = _centre_of(cell)
    width = _width_of(cell)
    if kind == BETA_BELOW:
        x = special.betaincinv(a, b, centre)
        log_density = (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - special.betaln(a, b)
        work[0] = x
        work[1] = width * math.exp(-log_density)
        _continue_series(work, (1 - a, a + b - 2), (0.0, 1.0, -1.0))
        return

    if kind == GAMMA_BELOW:
        x = special.gammaincinv(a, centre)
    else:
        x = special.gammainccinv(a, centre)
        width = -width
    log_density = (a - 1) * math.log(x) - x - special.gammaln(a)
    work[0] = x
    work[1] = width * math.exp(-log_density)
    _continue_series(work, (1 - a, 1.0), (0.0, 1.0, 0.0))


@functools.lru_cache(1 << 16)
def _kept_series(kind: int, a: float, b: float, cell: int) -> list[float]:
    work = [0.0] * ROOM
    write_series(work, kind, a, b, cell)
    return work[:TERMS]


def tail_quantile(kind: int, a: float, b: float, tail: float) -> float:
    """Return the value that has this probability in a tail of this kind."""
    cell, offset = cell_of(tail)
    return value_of(_kept_series(kind, a, b, cell), offset)


@functools.cache
def normal_table() -> Floats:
    """Return the series of the standard normal's lower tail, over (cell, term)."""
    from statistics import NormalDist

    normal = NormalDist()
    cells = range(OCTAVES * CELLS_PER_OCTAVE)
    centres = [normal.inv_cdf(_centre_of(cell)) for cell in cells]
    work = np.zeros((ROOM, len(cells)))
    work[0] = centres
    work[1] = [_width_of(cell) / normal.pdf(centres[cell]) for cell in cells]
    _continue_series(work, (0.0, 1.0), (1.0, 0.0, 0.0))
    return np.ascontiguousarray(work[:TERMS].T)


def normal_quantile(uniform: float) -> float:
    """Return the standard normal value of a uniform."""
    cell, offset = cell_of(tail_of(uniform))
    return math.copysign(value_of(normal_table()[cell].tolist(), offset), uniform - 0.5)


def normal_quantiles(uniforms: Floats) -> Floats:
    """Do `normal_quantile` for each of an array of uniforms."""
    mantissas, exponents = np.frexp(np.minimum(uniforms + _HALF_STEP, 1.0 - uniforms - _HALF_STEP))
    places = (2 * mantissas - 1) * CELLS_PER_OCTAVE
    within_octave = places.astype(np.intp)
    cells = (exponents + OCTAVES) * CELLS_PER_OCTAVE + within_octave
    series = np.moveaxis(normal_table().take(cells, axis=0), -1, 0)
    return np.copysign(value_of(series, places - within_octave - 0.5), uniforms - 0.5)

"""Quantiles from the series of `series.py`, in Python. Compiled code has its own stand-ins."""

from __future__ import annotations

import functools
import math

import numpy as np

from distsim.streams.quasi.series import (
    CELLS_PER_OCTAVE,
    OCTAVES,
    ROOM,
    ROOT_HALF,
    TERMS,
    centre_of,
    continue_series,
    minus_logarithm,
    tail_of,
    value_of,
    width_of,
    write_series,
)
from distsim.util.arrays import Floats


def cell_of(tail: float) -> tuple[int, float]:
    """Return a tail's cell, and how many widths of that it lies beyond the centre."""
    mantissa, exponent = math.frexp(tail)
    place = (2 * mantissa - 1) * CELLS_PER_OCTAVE
    within_octave = int(place)
    return (exponent + OCTAVES) * CELLS_PER_OCTAVE + within_octave, place - within_octave - 0.5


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
    centres = [normal.inv_cdf(centre_of(cell)) for cell in cells]
    work = np.zeros((ROOM, len(cells)))
    work[0] = centres
    work[1] = [width_of(cell) / normal.pdf(centres[cell]) for cell in cells]
    continue_series(work, (0.0, 1.0), (1.0, 0.0, 0.0))
    return np.ascontiguousarray(work[:TERMS].T)


@functools.cache
def _normal_table_by_term() -> Floats:
    return np.ascontiguousarray(normal_table().T)


def normal_quantile(uniform: float) -> float:
    """Return the standard normal value of a uniform."""
    cell, offset = cell_of(tail_of(uniform))
    return math.copysign(value_of(normal_table()[cell].tolist(), offset), uniform - 0.5)


def normal_quantiles(uniforms: Floats) -> Floats:
    """Do `normal_quantile` for each of an array of uniforms."""
    mantissas, exponents = np.frexp(tail_of(uniforms))
    places = (2 * mantissas - 1) * CELLS_PER_OCTAVE
    within_octave = places.astype(np.intp)
    cells = (exponents + OCTAVES) * CELLS_PER_OCTAVE + within_octave
    series = [terms.take(cells) for terms in _normal_table_by_term()]
    return np.copysign(value_of(series, places - within_octave - 0.5), uniforms - 0.5)


def exponential_quantiles(uniforms: Floats) -> Floats:
    """Return the exponential values, of mean 1, of an array of uniforms."""
    mantissas, exponents = np.frexp(1.0 - uniforms)
    is_low = mantissas < ROOT_HALF
    # A low mantissa is doubled, and so needs one more halving. Arithmetic does it with no branch.
    return minus_logarithm(mantissas + mantissas * is_low, is_low - exponents)

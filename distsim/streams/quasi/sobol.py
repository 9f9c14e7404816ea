"""Sobol' direction numbers, from the table of Joe and Kuo that SciPy ships.

They are kept with their bits reversed, so that the lowest bit is the first binary digit of a
coordinate. A carry then moves from an earlier digit to a later one, which scrambling needs.
"""

from __future__ import annotations

import functools
import importlib.util
import os

import numpy as np
from numpy.typing import NDArray

from distsim.errors import DistsimError

Halves = NDArray[np.uint32]  # halves of words

INDEX_BITS = 28  # of a point's index: 16 scramblings then have as many runs as there can be
_FILE = "stats", "_sobol_direction_numbers.npz"
_MOST_DIMENSIONS = 8192


def reversed_bits(halves: Halves) -> Halves:
    """Return each number with its 32 bits in the opposite order."""
    halves = halves.byteswap()
    for places, mask in ((4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        upper = halves >> places
        upper &= mask
        halves &= mask
        halves <<= places
        halves |= upper
    return halves


def _table() -> tuple[Halves, Halves]:
    """Return the dimensions' polynomials, and their first numbers over (place, dimension).

    The file is read directly, since importing `scipy.stats` takes a second.
    """
    spec = importlib.util.find_spec("scipy")
    assert spec and spec.submodule_search_locations
    path = os.path.join(spec.submodule_search_locations[0], *_FILE)
    if not os.path.exists(path):
        raise DistsimError(
            f"qmc=True needs SciPy's Sobol' direction numbers, and there is no {path}. Upgrade "
            "distsim, or install the SciPy that it was released with."
        )
    with np.load(path) as table:
        polynomials = table["poly"][:_MOST_DIMENSIONS]
        first_numbers = table["vinit"][:_MOST_DIMENSIONS].T
    return polynomials.astype(np.uint32), first_numbers.astype(np.uint32, order="C")


@functools.cache
def direction_numbers() -> Halves:
    """Return what each bit of a point's index adds to each coordinate, over (bit, dimension)."""
    polynomials, first_numbers = _table()
    dimensions = np.arange(len(polynomials))
    degrees = np.frexp(polynomials)[1] - 1
    # Whether the number so many places back takes part in the recurrence, over (lag, dimension).
    lags = np.arange(1, degrees.max() + 1)[:, None]
    coefficients = (polynomials >> np.maximum(degrees - lags, 0)) & 1
    takes_part = (lags <= degrees) & (coefficients == 1)
    masks = np.where(takes_part, np.uint32(2**32 - 1), np.uint32(0))

    numbers = np.zeros((INDEX_BITS, len(polynomials)), np.uint32)
    for bit in range(INDEX_BITS):
        earlier = numbers[:bit][::-1][: len(masks)]
        recurrence = np.bitwise_xor.reduce(earlier & masks[: len(earlier)], axis=0)
        recurrence ^= numbers[np.maximum(bit - degrees, 0), dimensions] >> degrees.astype(np.uint32)
        given = first_numbers[min(bit, len(first_numbers) - 1)] << (31 - bit)
        numbers[bit] = np.where(bit < degrees, given, recurrence)
        numbers[bit, 0] = 1 << (31 - bit)  # the first dimension is van der Corput's sequence
    return reversed_bits(numbers)

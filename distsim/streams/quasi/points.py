"""The scrambled Sobol' points of one lane, as tables from which any run's are reached at once.

Run r is the point r // 16 of the scrambling r % 16. `models/kernels/sobol.py` makes the same words
from the same tables in compiled code. This is a promise to users (docs/streams.md): no value here
may ever change.
"""

from __future__ import annotations

import functools

import numpy as np

from distsim.streams.derivation import Family
from distsim.streams.quasi.lanes import BLOCK, lanes_for
from distsim.streams.quasi.sobol import INDEX_BITS, Halves, direction_numbers, reversed_bits
from distsim.util.arrays import Floats

SCRAMBLINGS = 16
SCRAMBLING_BITS = 4
# A point's index is read in digits of four bits, each of which picks one row of a table.
DIGIT_BITS = 4
DIGIT_VALUES = 1 << DIGIT_BITS
DIGITS = INDEX_BITS // DIGIT_BITS
KEYS = 4  # of one coordinate in one scrambling: a factor and a term, twice
STIRRER = 0x9E3779BA  # even, so that `x ^ x * STIRRER` can be undone
# Each eight points of a scrambling are taken in a random order.
SHUFFLED_BITS = 3
SHUFFLE_FACTORS = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93
_LOW_DIGITS = 21  # of a uniform's 53, beyond the 32 that are Sobol's


@functools.lru_cache(1024)
def _digit_table(listed: tuple[str, ...], lane: int) -> Halves:
    """Return what each digit of an index adds to a lane, over (block, digit and value, draw)."""
    directions = direction_numbers()[:, lanes_for(listed).dimensions(lane)]
    table = np.zeros((DIGITS, DIGIT_VALUES, directions.shape[1]), np.uint32)
    for bit in range(DIGIT_BITS):
        without = table[:, : 1 << bit]
        table[:, 1 << bit : 2 << bit] = without ^ directions[bit::DIGIT_BITS, None]
    by_block = table.reshape(DIGITS * DIGIT_VALUES, -1, BLOCK).swapaxes(0, 1)
    return np.ascontiguousarray(by_block)


class Points:
    """The first `length` uniforms of one lane, in every run of a family."""

    def __init__(self, family: Family, lane: int) -> None:
        assert family.listed is not None
        self._digits = _digit_table(family.listed, lane)
        self.length = len(self._digits) * BLOCK
        bits = np.random.Philox(key=np.array(family.key(f"%lane {lane}"), np.uint64))
        words = bits.random_raw(self.length * SCRAMBLINGS * KEYS // 2)
        # Over (block, scrambling and key, draw).
        self._keys = (
            words.astype("<u8", copy=False).view("<u4").reshape(len(self._digits), -1, BLOCK)
        )
        self._keys[:, ::2] |= 1  # an odd factor can be undone
        self._salt, _ = family.key("%order")
        self._latest_rows: tuple[Halves, Halves] | None = None

    @property
    def description(self) -> tuple[int, int, int, int]:
        """The words by which compiled code reads it, for as long as this object is held."""
        return self.length, self._digits.ctypes.data, self._keys.ctypes.data, self._salt

    def _indices(self, runs: Halves) -> Halves:
        """Return the index of each run's point.

        The shuffle makes every eighth run of a scrambling a random sample of its points, from which
        an estimator learns how much plain runs would vary.
        """
        first, second = SHUFFLE_FACTORS
        place_bits = ((1 << SHUFFLED_BITS) - 1) << SCRAMBLING_BITS
        mixed = ((runs | place_bits).astype(np.uint64) ^ np.uint64(self._salt)) * np.uint64(first)
        mixed = (mixed ^ (mixed >> 32)) * np.uint64(second)
        shuffle = (mixed >> (64 - SHUFFLED_BITS)).astype(np.uint32)
        return (runs >> SCRAMBLING_BITS) ^ shuffle

    def _in_rows(self, width: int) -> tuple[Halves, Halves]:
        """Return the tables of the first draws, with all of those along the last axis."""
        latest = self._latest_rows
        if latest is None or latest[0].shape[-1] != width:
            blocks = slice(width // BLOCK)
            digits = self._digits[blocks].swapaxes(0, 1).reshape(DIGITS, DIGIT_VALUES, -1)
            keys = self._keys[blocks].swapaxes(0, 1).reshape(SCRAMBLINGS, KEYS, -1)
            latest = self._latest_rows = digits, keys
        return latest

    def uniforms(self, first_run: int, run_count: int, width: int) -> Floats:
        """Return the first `width` draws of consecutive runs, over (run, draw).

        Both numbers of runs are multiples of `SCRAMBLINGS`, and the width is one of `BLOCK`.
        """
        digits, keys = self._in_rows(width)
        indices = self._indices(np.arange(first_run, first_run + run_count).astype(np.uint32))
        plain = digits[0].take(indices % DIGIT_VALUES, axis=0)
        for place in range(1, DIGITS):
            indices >>= DIGIT_BITS
            if indices.any():
                plain ^= digits[place].take(indices % DIGIT_VALUES, axis=0)

        # A product and a sum change each digit by those before it alone, as Owen's scrambling does,
        # and give any two points the same joint law. The steps between make it nonlinear.
        stirred = plain.reshape(-1, SCRAMBLINGS, width)
        stirred *= keys[:, 0]
        stirred += keys[:, 1]
        stirred ^= stirred * np.uint32(STIRRER)
        scrambled = stirred * keys[:, 2]
        scrambled += keys[:, 3]
        stirred >>= 32 - _LOW_DIGITS
        uniforms = reversed_bits(scrambled).astype(np.float64)
        uniforms *= 2.0**-32
        uniforms += stirred.view(np.int32) * 2.0**-53
        return uniforms.reshape(run_count, -1)


@functools.lru_cache(64)
def points_of(family: Family, lane: int) -> Points:
    """Return the points of a lane, which a study's callers and its checks then share."""
    return Points(family, lane)

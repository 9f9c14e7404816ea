"""Makes sure that this NumPy lays its objects out, and draws, as the runtime expects."""

from __future__ import annotations

import ctypes
import math

import numpy as np

_BITS_WORDS = 5  # in a `bitgen_t`
_PROBED_PAIRS = 40


def _words(address: int, count: int) -> list[int]:
    """Return the words at an address."""
    return list((ctypes.c_int64 * count).from_address(address))


def _bits_of(bit_generator: np.random.BitGenerator) -> list[int]:
    """Return the words of a bit generator's `bitgen_t`."""
    return _words(bit_generator.ctypes.bit_generator.value, _BITS_WORDS)


def _has_plain_generator() -> bool:
    """Tell whether a `Generator` has its bits, and then what it remembers of a binomial."""
    generator = np.random.default_rng(1)
    generator.binomial(7, 0.5)
    words = _words(id(generator), 11)
    return words[3:8] == _bits_of(generator.bit_generator) and words[10] == 7


def _has_plain_random_state() -> bool:
    """Tell whether a `RandomState` has its bits, their address, and then its spare normal."""
    bit_generator = np.random.PCG64(1)
    generator = np.random.RandomState(bit_generator)
    generator.standard_normal()
    words = _words(id(generator), 12)
    spare = np.float64(generator.standard_normal()).view(np.int64)
    return words[4:] == [*_bits_of(bit_generator), id(generator) + 32, 1, spare]


def _has_plain_array() -> bool:
    """Tell whether an array and its dtype begin as NumPy's C interface says."""
    array = np.zeros((2, 3), ">f8")
    _, _, data, rank, lengths, strides, _, dtype, flags = _words(id(array), 9)
    has_plain_head = (data, dtype) == (array.ctypes.data, id(array.dtype))
    return (
        has_plain_head
        and (rank & 0xFFFF, flags & 0xFFFF) == (2, array.flags.num)
        and (_words(lengths, 2), _words(strides, 2)) == ([2, 3], [24, 8])
        and _words(dtype, 6)[2::3] == [id(np.float64), 8]
        and ctypes.string_at(dtype + 24, 3) == b"fd>"
    )


def _has_plain_iterator() -> bool:
    """Tell whether an array's iterator has its position, and then the array."""
    array = np.zeros(3)
    iterator = iter(array)
    next(iterator)
    return _words(id(iterator), 4)[2:] == [1, id(array)]


def has_plain_layouts() -> bool:
    """Tell whether NumPy's generators and arrays are as the runtime expects."""
    has_plain_generators = _has_plain_generator() and _has_plain_random_state()
    return has_plain_generators and _has_plain_array() and _has_plain_iterator()


def rounds_every_step() -> bool:
    """Tell whether the normals of a `RandomState` are those that Python's arithmetic gives."""
    uniforms = np.random.default_rng(1)
    expected = []
    for across, upward in (2 * uniforms.random((_PROBED_PAIRS, 2)) - 1).tolist():
        square = across * across + upward * upward
        if square < 1:
            stretch = math.sqrt(-2 * math.log(square) / square)
            expected += [0.1 + 0.7 * (stretch * upward), 0.1 + 0.7 * (stretch * across)]
    generator = np.random.RandomState(np.random.PCG64(1))
    return generator.normal(0.1, 0.7, len(expected)).tolist() == expected

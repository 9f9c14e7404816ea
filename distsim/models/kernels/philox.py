"""Philox4x64-10, which gives the same uniforms as NumPy's, and the exponentials they invert to.

Philox turns a counter and a key into a block of four random words. The counter holds the number of
the block within its stream, and the replication.

With AVX-512 many counters go through the rounds side by side. Narrower vectors multiply no faster
than the integer unit, which then takes one counter at a time while they finish the one before.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from distsim.models.kernels.jit import (
    WIDE_VECTORS,
    NumbaFunction,
    Pointer,
    inlined,
    ir,
    signed,
    types,
)
from distsim.models.kernels.layout import CHUNK
from distsim.models.kernels.sobol import write_block
from distsim.models.kernels.vectors import ADDRESS, REAL, WORD, Value, emitted
from distsim.streams.quasi.lanes import BLOCK as POINT_BLOCK
from distsim.streams.quasi.series import LOGARITHM_SERIES

_ROUNDS = 10
_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_BLOCK = 4  # words from one counter
_BLOCK_SHIFT = 2  # from the index of a word to that of its block
_MANY = 128  # words whose rounds, side by side, keep wide multipliers busy
_LAG = 16  # words, so that a vector is not loaded until its parts have been stored

_LOW_HALF = 2**32 - 1
_MANTISSA_BITS = 52
_MANTISSA_MASK = 2**_MANTISSA_BITS - 1
_EXPONENT_BIAS = 1023
_UNUSED_BITS = 11  # at the low end of a word, since a uniform has 53


def _bits_of(number: float) -> int:
    """Return the integer that has the same 64 bits as a float."""
    return int(np.float64(number).view(np.int64))


def _full_product(word: Value, multiplier: int) -> tuple[Value, Value]:
    """Return the high and the low word of a 128-bit product."""
    if not word.lanes:
        product = word.to(ir.IntType(128), "zext") * multiplier
        high = (product >> 64).to(WORD, "trunc")
        return high, product.to(WORD, "trunc")

    # Vectors have no such product, so the high word is put together from those of 32-bit halves.
    word_low = word & _LOW_HALF
    word_high = word >> 32
    multiplier_low = multiplier & _LOW_HALF
    multiplier_high = multiplier >> 32
    first_cross = word_high * multiplier_low + (word_low * multiplier_low >> 32)
    second_cross = word_low * multiplier_high + (first_cross & _LOW_HALF)
    high = word_high * multiplier_high + (first_cross >> 32) + (second_cross >> 32)
    return high, word * multiplier


def _random_block(block: Value, replication: Value, key0: Value, key1: Value) -> list[Value]:
    """Return the four random words of a block, or four vectors of them for a vector of blocks."""
    zero = block.like(0)
    words = [block + 1, zero, replication, zero]  # NumPy advances its counter before it uses it
    for _ in range(_ROUNDS):
        high0, low0 = _full_product(words[0], _MULTIPLIERS[0])
        high1, low1 = _full_product(words[2], _MULTIPLIERS[1])
        mixed0 = high1 ^ (words[1] ^ key0)
        mixed1 = high0 ^ (words[3] ^ key1)
        words = [mixed0, low1, mixed1, low0]
        key0 = key0 + _KEY_STEPS[0]
        key1 = key1 + _KEY_STEPS[1]
    return words


def _interleave(vectors: list[Value]) -> Value:
    """Return one vector that holds lane 0 of all four vectors, then lane 1 of them, and so on."""
    lanes = vectors[0].lanes
    first_pair = vectors[0].shuffle(range(2 * lanes), vectors[1])
    second_pair = vectors[2].shuffle(range(2 * lanes), vectors[3])
    order: list[int] = []
    for lane in range(lanes):
        order.extend(range(lane, _BLOCK * lanes, lanes))
    return first_pair.shuffle(order, second_pair)


def _word_writer(count: int, per_replication: int) -> NumbaFunction:
    """Return a function with which kernels write `count` random words, from a given block on.

    After `per_replication` words it goes on with the same blocks of the next replication.
    """
    lanes = count // _BLOCK
    blocks_per_replication = per_replication // _BLOCK
    block_steps = [lane % blocks_per_replication for lane in range(lanes)]
    replication_steps = [lane // blocks_per_replication for lane in range(lanes)]

    @emitted(ADDRESS, types.int64, types.int64, types.int64, types.uint64, types.uint64)
    def write(
        out: Value, offset: Value, block: Value, replication: Value, key0: Value, key1: Value
    ) -> None:
        if lanes == 1:
            words = _random_block(block, replication, key0, key1)
            for index, word in enumerate(words):
                out.store(offset + index, word)
        else:
            blocks = block.broadcast(lanes) + block_steps
            replications = replication.broadcast(lanes) + replication_steps
            words = _random_block(blocks, replications, key0, key1)
            out.store(offset, _interleave(words))

    return write


_write_block = _word_writer(_BLOCK, per_replication=_BLOCK)
_write_chunk = _word_writer(CHUNK, per_replication=CHUNK)
_write_many = _word_writer(_MANY, per_replication=_MANY)
_write_many_first_chunks = _word_writer(_MANY, per_replication=CHUNK)

# The writers that pay on this processor, by the number of words that each writes.
WRITERS = {_BLOCK: _write_block}
if WIDE_VECTORS:
    WRITERS[CHUNK] = _write_chunk
    WRITERS[_MANY] = _write_many


def _uniform(word: Value) -> Value:
    """Return the uniform in [0, 1) that the highest 53 bits of a random word stand for."""
    if WIDE_VECTORS:
        return (word >> _UNUSED_BITS).to(REAL, "sitofp") * 2.0**-53

    # Narrower vectors cannot convert a word. So each half fills the last bits of a power of two,
    # chosen so that they have their worth in [0, 1), and the powers are then taken away.
    upper_power = 2.0**20
    lower_power = 2.0**-12
    used_of_low_half = _LOW_HALF >> _UNUSED_BITS << _UNUSED_BITS
    upper = (word >> 32) | _bits_of(upper_power)
    lower = (word & used_of_low_half) | _bits_of(lower_power)
    return upper.to(REAL) - (upper_power + lower_power) + lower.to(REAL)


def _polynomial(variable: Value, coefficients: tuple[float, ...]) -> Value:
    """Evaluate a polynomial by Estrin's scheme, whose steps need not wait for each other.

    The coefficients begin with the constant, and their number is a power of two.
    """
    power = variable
    terms = [variable.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=True)
        terms = [power.multiply_add(higher, lower) for lower, higher in pairs]
        power = power * power
    return terms[0]


def _exponential(word: Value) -> Value:
    """Return −ln(1 − u), the unit exponential for the uniform u of a random word.

    1 − u is split into a mantissa m in [√½, √2) and a number of halvings. Then −ln m is
    2 artanh((1 − m)/(1 + m)), whose series is short.
    """
    root_half = _bits_of(0.5**0.5)
    survival = 1.0 - _uniform(word)
    # With this offset, the exponent steps up at √2 times a power of two.
    bits = survival.to(WORD) + (_bits_of(1.0) - root_half)
    mantissa = ((bits & _MANTISSA_MASK) + root_half).to(REAL)

    # The last bits of 2⁵² are worth whole numbers, which converts the exponent to a real.
    carrier = 2.0**_MANTISSA_BITS
    exponent_on_carrier = (bits >> _MANTISSA_BITS) | _bits_of(carrier)
    halvings = (carrier + _EXPONENT_BIAS) - exponent_on_carrier.to(REAL)

    ratio = (1.0 - mantissa) / (1.0 + mantissa)
    series = _polynomial(ratio * ratio, LOGARITHM_SERIES)
    return ratio.multiply_add(series, halvings * math.log(2))


def _converter(variate: Callable[[Value], Value], lanes: int) -> NumbaFunction:
    """Return a function with which kernels turn so many random words into variates, in place.

    `mirror` is all ones for an antithetic twin, whose words are flipped, and otherwise zero.
    """

    @emitted(ADDRESS, types.int64, types.uint64, types.float64)
    def convert(out: Value, offset: Value, mirror: Value, scale: Value) -> None:
        words = out.load(offset, lanes, WORD) ^ mirror
        out.store(offset, variate(words) * scale)

    return convert


def _wide_filler(variate: Callable[[Value], Value]) -> NumbaFunction:
    """Return a filler for AVX-512, which writes all the words and then converts them."""
    convert = _converter(variate, CHUNK)

    def fill(
        out: Pointer, count: int, key: Pointer, replication: int, drawn: int, scale: float
    ) -> None:
        key0 = key[0]
        key1 = key[1]
        mirror = key[2]
        in_large_steps = count // _MANY * _MANY
        if drawn < 0:  # each chunk is the start of another replication
            for i in range(0, in_large_steps, _MANY):
                _write_many_first_chunks(out, i, 0, replication + i // CHUNK, key0, key1)
            for i in range(in_large_steps, count, CHUNK):
                _write_chunk(out, i, 0, replication + i // CHUNK, key0, key1)
        else:
            for i in range(0, in_large_steps, _MANY):
                block = (drawn + i) >> _BLOCK_SHIFT
                _write_many(out, i, block, replication, key0, key1)
            for i in range(in_large_steps, count, CHUNK):
                block = (drawn + i) >> _BLOCK_SHIFT
                _write_chunk(out, i, block, replication, key0, key1)
        for i in range(0, count, CHUNK):
            convert(out, i, mirror, scale)

    return inlined(fill)


def _narrow_filler(variate: Callable[[Value], Value]) -> NumbaFunction:
    """Return a filler for other processors, which converts earlier words while it writes more."""
    convert = _converter(variate, _BLOCK)

    def fill(
        out: Pointer, count: int, key: Pointer, replication: int, drawn: int, scale: float
    ) -> None:
        key0 = key[0]
        key1 = key[1]
        mirror = key[2]
        if drawn < 0:  # each chunk begins with the first −drawn variates of another replication
            # Converting lags one chunk behind, so there is one more turn than there are chunks.
            for chunk_start in range(0, count + CHUNK, CHUNK):
                for i in range(chunk_start, chunk_start - drawn, _BLOCK):
                    if chunk_start < count:
                        block = (i - chunk_start) >> _BLOCK_SHIFT
                        _write_block(out, i, block, replication, key0, key1)
                    if chunk_start > 0:
                        convert(out, i - CHUNK, mirror, scale)
                replication += 1
            return

        for i in range(0, _LAG, _BLOCK):
            block = (drawn + i) >> _BLOCK_SHIFT
            _write_block(out, i, block, replication, key0, key1)
        for i in range(_LAG, count, 2 * _BLOCK):  # two blocks a turn are a tenth faster than one
            convert(out, i - _LAG, mirror, scale)
            block = (drawn + i) >> _BLOCK_SHIFT
            _write_block(out, i, block, replication, key0, key1)
            convert(out, i + _BLOCK - _LAG, mirror, scale)
            block = (drawn + i + _BLOCK) >> _BLOCK_SHIFT
            _write_block(out, i + _BLOCK, block, replication, key0, key1)
        for i in range(count - _LAG, count, _BLOCK):
            convert(out, i, mirror, scale)

    return inlined(fill)


def _with_points(variate: Callable[[Value], Value]) -> NumbaFunction:
    """Return a filler that takes a stream's first variates from any Sobol' points of its."""
    fill_from_philox = (_wide_filler if WIDE_VECTORS else _narrow_filler)(variate)
    convert = _converter(variate, POINT_BLOCK)

    def fill(
        out: Pointer, count: int, key: Pointer, replication: int, drawn: int, scale: float
    ) -> None:
        length = signed(key[3])
        first = max(drawn, 0)
        wanted = -drawn if drawn < 0 else count
        if first + wanted > length:
            fill_from_philox(out, count, key, replication, drawn, scale)
            if first >= length:
                return
        digits = signed(key[4])
        keys = signed(key[5])
        salt = signed(key[6])
        from_points = min(wanted, length - first)
        for start in range(0, count, CHUNK if drawn < 0 else count):
            for i in range(0, from_points, POINT_BLOCK):
                block = (first + i) // POINT_BLOCK
                write_block(out, start + i, block, replication, digits, keys, salt)
                convert(out, start + i, key[2], scale)
            replication += 1

    return inlined(fill)


# A filler writes `count` variates of a stream, times a scale, from the one numbered `drawn` on.
# `variates.fill` describes the arguments.
uniforms = _with_points(_uniform)
exponentials = _with_points(_exponential)

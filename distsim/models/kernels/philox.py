"""Philox4x64-10, the same uniforms as NumPy's, and the exponentials that they invert to.

With AVX-512 many counters go through the rounds side by side. Narrower vectors multiply no faster
than the integer unit, which then takes one counter at a time while they finish the one before.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import WIDE_VECTORS, inlined, ir, types
from distsim.models.kernels.vectors import ADDRESS, REAL, WORD, Value, emitted

_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_LOW = 2**32 - 1
_MANY = 128  # words whose rounds, side by side, keep wide multipliers busy
_LAG = 16  # words, so that a vector is not loaded until its parts have been stored
# 2 artanh(s)/s in powers of s², within 5e-18 for s² ≤ 0.0295: Chebyshev's fit.
_SERIES = (
    *(2.0, 0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508),
    *(0.18182889125261723, 0.15331721600556042, 0.14616449685043406),
)


def _bits(x: float) -> int:
    return int(np.float64(x).view(np.int64))


def _product(x: Value, multiplier: int) -> tuple[Value, Value]:
    """The high and the low words."""
    if not x.lanes:
        whole = x.to(ir.IntType(128), "zext") * multiplier
        return (whole >> 64).to(WORD, "trunc"), whole.to(WORD, "trunc")
    x0, x1, m0, m1 = x & _LOW, x >> 32, multiplier & _LOW, multiplier >> 32
    first = x1 * m0 + (x0 * m0 >> 32)
    second = x0 * m1 + (first & _LOW)
    return x1 * m1 + (first >> 32) + (second >> 32), x * multiplier


def _rounds(block: Value, replication: Value, k0: Value, k1: Value) -> tuple[Value, ...]:
    c = block + 1, block.like(0), replication, block.like(0)
    for _ in range(10):
        high0, low0 = _product(c[0], _MULTIPLIERS[0])
        high1, low1 = _product(c[2], _MULTIPLIERS[1])
        c = high1 ^ (c[1] ^ k0), low1, high0 ^ (c[3] ^ k1), low0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c


def _writer(count: int, each: int) -> Any:
    """Writes `count` words: `each` of a replication, and then on to the next."""

    @emitted(ADDRESS, *[types.int64] * 3, types.uint64, types.uint64)
    def write(out: Value, at: Value, block: Value, row: Value, k0: Value, k1: Value) -> None:
        if (lanes := count // 4) == 1:
            for place, word in enumerate(_rounds(block, row, k0, k1)):
                out.store(at + place, word)
            return
        rows, steps = zip(*(divmod(lane, each // 4) for lane in range(lanes)), strict=True)
        c = _rounds(block.spread(lanes) + steps, row.spread(lanes) + rows, k0, k1)
        first, second = (c[i].pick(range(2 * lanes), c[i + 1]) for i in (0, 2))
        in_turn = (word * lanes + lane for lane in range(lanes) for word in range(4))
        out.store(at, first.pick(in_turn, second))

    return write


write_block, _write_few = _writer(4, 4), _writer(layout.CHUNK, layout.CHUNK)
_write_many, _write_across = _writer(_MANY, _MANY), _writer(_MANY, layout.CHUNK)
# By the words that each writes, those that pay on this processor.
WRITERS = {4: write_block} | (
    {layout.CHUNK: _write_few, _MANY: _write_many} if WIDE_VECTORS else {}
)


def _uniform(word: Value) -> Value:
    if WIDE_VECTORS:
        return (word >> 11).to(REAL, "sitofp") * 2.0**-53
    # Each half fills the last bits of a power of two, where they have their worth in [0, 1).
    upper, lower = word >> 32 | _bits(2.0**20), word & (_LOW >> 11 << 11) | _bits(2.0**-12)
    return upper.to(REAL) - (2.0**20 + 2.0**-12) + lower.to(REAL)


def _exponential(word: Value) -> Value:
    """−ln(1 − u), from the power of two and the mantissa in [√½, √2)."""
    bits = (1.0 - _uniform(word)).to(WORD) + (_bits(1.0) - _bits(0.5**0.5))
    mantissa = ((bits & (2**52 - 1)) + _bits(0.5**0.5)).to(REAL)
    halvings = (2.0**52 + 1023) - (bits >> 52 | _bits(2.0**52)).to(REAL)
    s = (1.0 - mantissa) / (1.0 + mantissa)
    z, terms = s * s, [s.like(term) for term in _SERIES]
    while len(terms) > 1:  # Estrin's scheme, whose steps need not wait for each other
        terms = [z.multiply_add(terms[i + 1], terms[i]) for i in range(0, len(terms), 2)]
        z = z * z
    return s.multiply_add(terms[0], halvings * math.log(2))


def _filler(variate: Callable[[Value], Value]) -> Any:
    """Writes a stream's next variates, times a scale. The key's third word flips a twin's bits."""
    step = layout.CHUNK if WIDE_VECTORS else 4

    @emitted(ADDRESS, types.int64, types.uint64, types.float64)
    def finish(out: Value, at: Value, mirror: Value, scale: Value) -> None:
        out.store(at, variate(out.load(at, step, WORD) ^ mirror) * scale)

    def wide(out: Any, count: int, key: Any, replication: int, drawn: int, scale: float) -> None:
        key0, key1, mirror = key[0], key[1], key[2]
        many = count // _MANY * _MANY
        if drawn < 0:
            for i in range(0, many, _MANY):
                _write_across(out, i, 0, replication + i // layout.CHUNK, key0, key1)
            for i in range(many, count, layout.CHUNK):
                _write_few(out, i, 0, replication + i // layout.CHUNK, key0, key1)
        else:
            for i in range(0, many, _MANY):
                _write_many(out, i, (drawn + i) >> 2, replication, key0, key1)
            for i in range(many, count, layout.CHUNK):
                _write_few(out, i, (drawn + i) >> 2, replication, key0, key1)
        for i in range(0, count, step):
            finish(out, i, mirror, scale)

    def narrow(out: Any, count: int, key: Any, replication: int, drawn: int, scale: float) -> None:
        key0, key1, mirror = key[0], key[1], key[2]
        if drawn < 0:
            for start in range(0, count + layout.CHUNK, layout.CHUNK):
                for i in range(start, start - drawn, step):
                    if start < count:
                        write_block(out, i, (i - start) >> 2, replication, key0, key1)
                    if start > 0:
                        finish(out, i - layout.CHUNK, mirror, scale)
                replication += 1
            return
        for i in range(0, _LAG, step):
            write_block(out, i, (drawn + i) >> 2, replication, key0, key1)
        for i in range(_LAG, count, 2 * step):  # two counters a turn are a tenth faster than one
            finish(out, i - _LAG, mirror, scale)
            write_block(out, i, (drawn + i) >> 2, replication, key0, key1)
            finish(out, i + step - _LAG, mirror, scale)
            write_block(out, i + step, (drawn + i + step) >> 2, replication, key0, key1)
        for i in range(count - _LAG, count, step):
            finish(out, i, mirror, scale)

    return inlined(wide if WIDE_VECTORS else narrow)


uniforms, exponentials = _filler(_uniform), _filler(_exponential)

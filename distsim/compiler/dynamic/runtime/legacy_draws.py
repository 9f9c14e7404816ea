"""Single draws from a `RandomState`, and so from the functions of `numpy.random`.

NumPy does not export the C functions of its older algorithms, which it has promised never to
change. The commonest are written out here, and Python makes the other draws.
"""

from __future__ import annotations

from typing import cast

from numpy.random import RandomState

from distsim.compiler.dynamic.host import numpy_checks
from distsim.compiler.dynamic.lowlevel.intrinsics import (
    is_below,
    load_int32,
    square_root,
    store_int32,
)
from distsim.compiler.dynamic.lowlevel.language import Linked, fields_of, inline, native
from distsim.compiler.dynamic.runtime import bit_generators, cpython, numbers
from distsim.compiler.dynamic.runtime.bit_generators import (
    LONG_LIMIT,
    Bits,
    has_no_sign,
    next_uniform,
    of_random_state,
    real,
)
from distsim.compiler.dynamic.runtime.layout import DECLINED, NONE, NOTHING, Value
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import float_of, int_of, new_float, new_int

# A build of NumPy may fuse a product with a sum, and then its normals differ in their last bits.
_ROUNDS_EVERY_STEP = cast(int, Linked(numpy_checks.rounds_every_step))
_GREATEST_INVERTED_MEAN = 30.0  # of a binomial, above which NumPy has another algorithm

_log = cpython.external("log", float)
_exp = cpython.external("exp", float)
_pow = cpython.external("pow", float)


class LegacyBits(Bits):
    """The bits of a `RandomState`, and the second of the last pair of normals."""

    address_of_bits: int
    has_spare: int  # in its low half
    spare: float


_HAS_SPARE_OFFSET = fields_of(LegacyBits)["has_spare"].offset


@inline
def _unit_exponential(bits: Bits) -> float:
    """Draw an exponential of mean 1, by inversion."""
    return -_log(1.0 - next_uniform(bits))


@native
def _unit_normal(bits: Bits) -> float:
    """Draw a standard normal by the polar method, which makes two at a time."""
    if load_int32(bits + _HAS_SPARE_OFFSET):
        spare = LegacyBits(bits).spare
        store_int32(bits + _HAS_SPARE_OFFSET, 0)
        LegacyBits(bits).spare = 0.0
        return spare
    across = 0.0
    upward = 0.0
    square = 0.0
    while not 0.0 < square < 1.0:
        across = 2.0 * next_uniform(bits) - 1.0
        upward = 2.0 * next_uniform(bits) - 1.0
        square = across * across + upward * upward
    stretch = square_root(-2.0 * _log(square) / square)
    LegacyBits(bits).spare = stretch * across
    store_int32(bits + _HAS_SPARE_OFFSET, 1)
    return stretch * upward


@primitive(RandomState.random, RandomState.random_sample)
def _random(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `random`."""
    bits = of_random_state(rng, size)
    return new_float(next_uniform(bits)) if bits else DECLINED


@primitive(RandomState.rand)
def _rand(rng: Value, /) -> Value:
    """Stand in for `rand`."""
    return _random(rng, NONE)


@primitive(RandomState.uniform)
def _uniform(
    rng: Value, /, low: Value = NOTHING, high: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `uniform`."""
    return bit_generators.uniform(of_random_state(rng, size), low, high)


@primitive(RandomState.triangular)
def _triangular(
    rng: Value, /, left: Value, mode: Value, right: Value, size: Value = NOTHING
) -> Value:
    """Stand in for `triangular`."""
    return bit_generators.triangular(of_random_state(rng, size), left, mode, right)


@primitive(RandomState.poisson)
def _poisson(rng: Value, /, lam: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `poisson`."""
    return bit_generators.poisson(of_random_state(rng, size), lam)


@inline
def _fits_long(bound: Value) -> bool:
    """Tell whether a bound of `randint` is omitted, or is an int that any system can draw."""
    shifted = int_of(numbers.as_index(bound)) + LONG_LIMIT
    return bit_generators.is_omitted(bound) or is_below(shifted, 2 * LONG_LIMIT)


@primitive(RandomState.randint)
def _randint(rng: Value, /, low: Value, high: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `randint`."""
    if not _fits_long(low) or not _fits_long(high):
        return DECLINED
    return bit_generators.integer(of_random_state(rng, size), low, high, False, True)


@primitive(RandomState.exponential)
def _exponential(rng: Value, /, scale: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `exponential`."""
    bits = of_random_state(rng, size)
    mean = real(scale, 1.0)
    if not bits or not has_no_sign(mean):
        return DECLINED
    return new_float(mean * _unit_exponential(bits))


@primitive(RandomState.standard_exponential)
def _standard_exponential(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `standard_exponential`."""
    return _exponential(rng, NOTHING, size)


@primitive(RandomState.weibull)
def _weibull(rng: Value, /, a: Value, size: Value = NOTHING) -> Value:
    """Stand in for `weibull`."""
    bits = of_random_state(rng, size)
    shape = real(a, 0.0)
    if not bits or not shape > 0.0:
        return DECLINED
    return new_float(_pow(_unit_exponential(bits), 1.0 / shape))


@primitive(RandomState.standard_normal)
def _standard_normal(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `standard_normal`."""
    bits = of_random_state(rng, size)
    return new_float(_unit_normal(bits)) if bits and _ROUNDS_EVERY_STEP else DECLINED


@primitive(RandomState.randn)
def _randn(rng: Value, /) -> Value:
    """Stand in for `randn`."""
    return _standard_normal(rng, NONE)


@primitive(RandomState.normal)
def _normal(
    rng: Value, /, loc: Value = NOTHING, scale: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `normal`."""
    bits = of_random_state(rng, size)
    mean = real(loc, 0.0)
    deviation = real(scale, 1.0)
    are_usual = numbers.is_finite(mean) and has_no_sign(deviation)
    if not bits or not are_usual or not _ROUNDS_EVERY_STEP:
        return DECLINED
    return new_float(mean + deviation * _unit_normal(bits))


@primitive(RandomState.lognormal)
def _lognormal(
    rng: Value, /, mean: Value = NOTHING, sigma: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `lognormal`."""
    logarithm = _normal(rng, mean, sigma, size)
    return DECLINED if logarithm == DECLINED else new_float(_exp(float_of(logarithm)))


@native
def _gamma_below_one(bits: Bits, shape: float) -> float:
    """Draw a gamma of scale 1 whose shape is less than 1, by rejection."""
    drawn = 1.0
    limit = 0.0
    while not drawn <= limit:
        uniform = next_uniform(bits)
        limit = _unit_exponential(bits)
        if uniform <= 1.0 - shape:
            drawn = _pow(uniform, 1.0 / shape)
        else:
            excess = -_log((1.0 - uniform) / shape)
            drawn = _pow(1.0 - shape + shape * excess, 1.0 / shape)
            limit += excess
    return drawn


@native
def _unit_gamma(bits: Bits, shape: float) -> float:
    """Draw a gamma of scale 1. For a shape above 1 it is by Marsaglia and Tsang's method."""
    if shape <= 1.0:
        return _unit_exponential(bits) if shape == 1.0 else _gamma_below_one(bits, shape)
    centre = shape - 1.0 / 3.0
    spread = 1.0 / square_root(9.0 * centre)
    cube = 0.0
    is_accepted = False
    while not is_accepted:
        normal = _unit_normal(bits)
        root = 1.0 + spread * normal
        if root > 0.0:
            cube = root * root * root
            uniform = next_uniform(bits)
            is_accepted = uniform < 1.0 - 0.0331 * (normal * normal) * (normal * normal)
            if not is_accepted:
                is_accepted = _log(uniform) < 0.5 * normal * normal + centre * (
                    1.0 - cube + _log(cube)
                )
    return centre * cube


@primitive(RandomState.gamma)
def _gamma(rng: Value, /, shape: Value, scale: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `gamma`."""
    bits = of_random_state(rng, size)
    are_usual = real(shape, 0.0) > 0.0 and has_no_sign(real(scale, 1.0))
    if not bits or not are_usual or not _ROUNDS_EVERY_STEP:
        return DECLINED
    return new_float(real(scale, 1.0) * _unit_gamma(bits, real(shape, 0.0)))


@primitive(RandomState.beta)
def _beta(rng: Value, /, a: Value, b: Value, size: Value = NOTHING) -> Value:
    """Stand in for `beta`, which is a ratio of gammas if either shape is above 1."""
    bits = of_random_state(rng, size)
    first_shape = real(a, 0.0)
    second_shape = real(b, 0.0)
    are_usual = (
        first_shape > 0.0 and second_shape > 0.0 and (first_shape > 1.0 or second_shape > 1.0)
    )
    if not bits or not are_usual or not _ROUNDS_EVERY_STEP:
        return DECLINED
    first = _unit_gamma(bits, first_shape)
    return new_float(first / (first + _unit_gamma(bits, second_shape)))


@native
def _inverted_binomial(bits: Bits, trials: float, chance: float) -> int:
    """Draw a binomial by going up through its chances. A draw far in the tail is made again."""
    miss = 1.0 - chance
    mean = trials * chance
    tail = mean + 10.0 * square_root(mean * miss + 1.0)
    greatest = min(int(trials), int(tail))
    chance_of_none = _exp(trials * _log(miss))
    count = greatest + 1
    while count > greatest:
        count = 0
        chance_of_count = chance_of_none
        left = next_uniform(bits)
        while left > chance_of_count and count <= greatest:
            count += 1
            left -= chance_of_count
            ways = trials - float(count - 1)
            chance_of_count = ways * chance * chance_of_count / (float(count) * miss)
    return count


@primitive(RandomState.binomial)
def _binomial(rng: Value, /, n: Value, p: Value, size: Value = NOTHING) -> Value:
    """Stand in for `binomial`, which counts the rarer of successes and failures."""
    bits = of_random_state(rng, size)
    trials = int_of(numbers.as_index(n))
    chance = real(p, 0.0)
    rarer = chance if chance <= 0.5 else 1.0 - chance
    is_small = 0 < trials < LONG_LIMIT and 0.0 < rarer * float(trials) <= _GREATEST_INVERTED_MEAN
    if not bits or not is_small or not _ROUNDS_EVERY_STEP:
        return DECLINED
    count = _inverted_binomial(bits, float(trials), rarer)
    return new_int(count if chance <= 0.5 else trials - count)

"""Single draws from a `numpy.random.Generator`, whose parameters have NumPy's names."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from distsim.compiler.dynamic.lowlevel.intrinsics import call_for_float, is_below
from distsim.compiler.dynamic.lowlevel.language import known, native, size_of
from distsim.compiler.dynamic.runtime import bit_generators, numbers
from distsim.compiler.dynamic.runtime.bit_generators import (
    Bits,
    has_no_sign,
    numpy_address,
    numpy_function,
    of_generator,
    real,
)
from distsim.compiler.dynamic.runtime.layout import (
    CLASS,
    DECLINED,
    FALSE,
    NOTHING,
    NUMPY_INT_SHAPE,
    TRUE,
    Object,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    float_of,
    int_of,
    is_int,
    kind_of,
    new_float,
    new_int,
)

_BINOMIAL_OFFSET = size_of(Bits)  # what NumPy remembers of the last binomial follows the bits
_LEAST_CHANCE = 1e-9  # of a success, so that a count of failures fits an int
_MOST_SUCCESSES = 1e4  # likewise
_MOST_IN_URN = 10**9
_INT = known(int)
_NUMPY_INT = known(np.int64)

_draw_standard_normal = numpy_function("standard_normal")
_draw_standard_exponential = numpy_function("standard_exponential")
_draw_standard_cauchy = numpy_function("standard_cauchy")
_EXPONENTIAL = numpy_address("exponential")
_RAYLEIGH = numpy_address("rayleigh")
_WEIBULL = numpy_address("weibull")
_STANDARD_GAMMA = numpy_address("standard_gamma")
_PARETO = numpy_address("pareto")
_POWER = numpy_address("power")
_CHISQUARE = numpy_address("chisquare")
_STANDARD_T = numpy_address("standard_t")
_NORMAL = numpy_address("normal")
_LOGNORMAL = numpy_address("lognormal")
_LAPLACE = numpy_address("laplace")
_GUMBEL = numpy_address("gumbel")
_LOGISTIC = numpy_address("logistic")
_VONMISES = numpy_address("vonmises")
_GAMMA = numpy_address("gamma")
_BETA = numpy_address("beta")
_WALD = numpy_address("wald")
_F = numpy_address("f")
_draw_binomial = numpy_function("binomial", int)
_draw_negative_binomial = numpy_function("negative_binomial", int)
_draw_geometric = numpy_function("geometric", int)
_draw_hypergeometric = numpy_function("hypergeometric", int)


@native
def _with_one_scale(draw: int, bits: Bits, scale: Value) -> Value:
    """Draw by a C function whose parameter is not negative, and is 1 by default."""
    number = real(scale, 1.0)
    if not bits or not has_no_sign(number):
        return DECLINED
    return new_float(call_for_float(draw, bits, number))


@native
def _with_one_positive(draw: int, bits: Bits, shape: Value) -> Value:
    """Draw by a C function whose parameter is positive."""
    number = real(shape, 1.0)
    if not bits or not number > 0.0:
        return DECLINED
    return new_float(call_for_float(draw, bits, number))


@native
def _with_two_positive(draw: int, bits: Bits, first: Value, second: Value) -> Value:
    """Draw by a C function whose two parameters are positive, and are 1 by default."""
    first_number = real(first, 1.0)
    second_number = real(second, 1.0)
    if not bits or not first_number > 0.0 or not second_number > 0.0:
        return DECLINED
    return new_float(call_for_float(draw, bits, first_number, second_number))


@native
def _with_location(draw: int, bits: Bits, location: Value, scale: Value) -> Value:
    """Draw by a C function that takes a location and a scale, which are 0 and 1 by default."""
    centre = real(location, 0.0)
    spread = real(scale, 1.0)
    if not bits or not numbers.is_finite(centre) or not has_no_sign(spread):
        return DECLINED
    return new_float(call_for_float(draw, bits, centre, spread))


@primitive(Generator.random)
def _random(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `random`."""
    bits = of_generator(rng, size)
    return new_float(bit_generators.next_uniform(bits)) if bits else DECLINED


@primitive(Generator.standard_normal)
def _standard_normal(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `standard_normal`."""
    bits = of_generator(rng, size)
    return new_float(_draw_standard_normal(bits)) if bits else DECLINED


@primitive(Generator.standard_exponential)
def _standard_exponential(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `standard_exponential`."""
    bits = of_generator(rng, size)
    return new_float(_draw_standard_exponential(bits)) if bits else DECLINED


@primitive(Generator.standard_cauchy)
def _standard_cauchy(rng: Value, /, size: Value = NOTHING) -> Value:
    """Stand in for `standard_cauchy`."""
    bits = of_generator(rng, size)
    return new_float(_draw_standard_cauchy(bits)) if bits else DECLINED


@primitive(Generator.uniform)
def _uniform(
    rng: Value, /, low: Value = NOTHING, high: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `uniform`."""
    return bit_generators.uniform(of_generator(rng, size), low, high)


@primitive(Generator.triangular)
def _triangular(
    rng: Value, /, left: Value, mode: Value, right: Value, size: Value = NOTHING
) -> Value:
    """Stand in for `triangular`."""
    return bit_generators.triangular(of_generator(rng, size), left, mode, right)


@primitive(Generator.poisson)
def _poisson(rng: Value, /, lam: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `poisson`."""
    return bit_generators.poisson(of_generator(rng, size), lam)


@primitive(Generator.exponential)
def _exponential(rng: Value, /, scale: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `exponential`."""
    return _with_one_scale(_EXPONENTIAL, of_generator(rng, size), scale)


@primitive(Generator.rayleigh)
def _rayleigh(rng: Value, /, scale: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `rayleigh`."""
    return _with_one_scale(_RAYLEIGH, of_generator(rng, size), scale)


@primitive(Generator.weibull)
def _weibull(rng: Value, /, a: Value, size: Value = NOTHING) -> Value:
    """Stand in for `weibull`."""
    return _with_one_positive(_WEIBULL, of_generator(rng, size), a)


@primitive(Generator.standard_gamma)
def _standard_gamma(rng: Value, /, shape: Value, size: Value = NOTHING) -> Value:
    """Stand in for `standard_gamma`."""
    return _with_one_positive(_STANDARD_GAMMA, of_generator(rng, size), shape)


@primitive(Generator.pareto)
def _pareto(rng: Value, /, a: Value, size: Value = NOTHING) -> Value:
    """Stand in for `pareto`."""
    return _with_one_positive(_PARETO, of_generator(rng, size), a)


@primitive(Generator.power)
def _power(rng: Value, /, a: Value, size: Value = NOTHING) -> Value:
    """Stand in for `power`."""
    return _with_one_positive(_POWER, of_generator(rng, size), a)


@primitive(Generator.chisquare)
def _chisquare(rng: Value, /, df: Value, size: Value = NOTHING) -> Value:
    """Stand in for `chisquare`."""
    return _with_one_positive(_CHISQUARE, of_generator(rng, size), df)


@primitive(Generator.standard_t)
def _standard_t(rng: Value, /, df: Value, size: Value = NOTHING) -> Value:
    """Stand in for `standard_t`."""
    return _with_one_positive(_STANDARD_T, of_generator(rng, size), df)


@primitive(Generator.normal)
def _normal(
    rng: Value, /, loc: Value = NOTHING, scale: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `normal`."""
    return _with_location(_NORMAL, of_generator(rng, size), loc, scale)


@primitive(Generator.lognormal)
def _lognormal(
    rng: Value, /, mean: Value = NOTHING, sigma: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `lognormal`."""
    return _with_location(_LOGNORMAL, of_generator(rng, size), mean, sigma)


@primitive(Generator.laplace)
def _laplace(
    rng: Value, /, loc: Value = NOTHING, scale: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `laplace`."""
    return _with_location(_LAPLACE, of_generator(rng, size), loc, scale)


@primitive(Generator.gumbel)
def _gumbel(
    rng: Value, /, loc: Value = NOTHING, scale: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `gumbel`."""
    return _with_location(_GUMBEL, of_generator(rng, size), loc, scale)


@primitive(Generator.logistic)
def _logistic(
    rng: Value, /, loc: Value = NOTHING, scale: Value = NOTHING, size: Value = NOTHING
) -> Value:
    """Stand in for `logistic`."""
    return _with_location(_LOGISTIC, of_generator(rng, size), loc, scale)


@primitive(Generator.vonmises)
def _vonmises(rng: Value, /, mu: Value, kappa: Value, size: Value = NOTHING) -> Value:
    """Stand in for `vonmises`."""
    return _with_location(_VONMISES, of_generator(rng, size), mu, kappa)


@primitive(Generator.gamma)
def _gamma(rng: Value, /, shape: Value, scale: Value = NOTHING, size: Value = NOTHING) -> Value:
    """Stand in for `gamma`."""
    return _with_two_positive(_GAMMA, of_generator(rng, size), shape, scale)


@primitive(Generator.beta)
def _beta(rng: Value, /, a: Value, b: Value, size: Value = NOTHING) -> Value:
    """Stand in for `beta`."""
    return _with_two_positive(_BETA, of_generator(rng, size), a, b)


@primitive(Generator.wald)
def _wald(rng: Value, /, mean: Value, scale: Value, size: Value = NOTHING) -> Value:
    """Stand in for `wald`."""
    return _with_two_positive(_WALD, of_generator(rng, size), mean, scale)


@primitive(Generator.f)
def _f(rng: Value, /, dfnum: Value, dfden: Value, size: Value = NOTHING) -> Value:
    """Stand in for `f`."""
    return _with_two_positive(_F, of_generator(rng, size), dfnum, dfden)


@primitive(Generator.binomial)
def _binomial(rng: Value, /, n: Value, p: Value, size: Value = NOTHING) -> Value:
    """Stand in for `binomial`."""
    bits = of_generator(rng, size)
    trials = numbers.as_index(n)
    chance = real(p, 0.0)
    if not bits or not is_int(trials) or int_of(trials) < 0 or not 0.0 <= chance <= 1.0:
        return DECLINED
    return new_int(_draw_binomial(bits, chance, int_of(trials), bits + _BINOMIAL_OFFSET))


@primitive(Generator.negative_binomial)
def _negative_binomial(rng: Value, /, n: Value, p: Value, size: Value = NOTHING) -> Value:
    """Stand in for `negative_binomial`."""
    bits = of_generator(rng, size)
    successes = real(n, 0.0)
    chance = real(p, 0.0)
    if not bits or not 0.0 < successes <= _MOST_SUCCESSES or not _LEAST_CHANCE <= chance <= 1.0:
        return DECLINED
    return new_int(_draw_negative_binomial(bits, successes, chance))


@primitive(Generator.geometric)
def _geometric(rng: Value, /, p: Value, size: Value = NOTHING) -> Value:
    """Stand in for `geometric`."""
    bits = of_generator(rng, size)
    chance = real(p, 0.0)
    if not bits or not _LEAST_CHANCE <= chance <= 1.0:
        return DECLINED
    return new_int(_draw_geometric(bits, chance))


@primitive(Generator.hypergeometric)
def _hypergeometric(
    rng: Value, /, ngood: Value, nbad: Value, nsample: Value, size: Value = NOTHING
) -> Value:
    """Stand in for `hypergeometric`."""
    bits = of_generator(rng, size)
    good = int_of(numbers.as_index(ngood))
    bad = int_of(numbers.as_index(nbad))
    taken = int_of(numbers.as_index(nsample))
    has_urn = is_below(good, _MOST_IN_URN) and is_below(bad, _MOST_IN_URN)
    if not bits or not has_urn or not is_below(taken, good + bad + 1):
        return DECLINED
    return new_int(_draw_hypergeometric(bits, good, bad, taken))


@primitive(Generator.integers)
def _integers(
    rng: Value,
    /,
    low: Value,
    high: Value = NOTHING,
    size: Value = NOTHING,
    dtype: Value = NOTHING,
    endpoint: Value = NOTHING,
) -> Value:
    """Stand in for `integers`, whose result is NumPy's int unless it is asked for Python's."""
    wanted = _NUMPY_INT
    if dtype:
        wanted = Object(dtype).origin if kind_of(dtype) == CLASS else 0
    if wanted not in (_NUMPY_INT, _INT) or endpoint not in (NOTHING, FALSE, TRUE):
        return DECLINED
    drawn = bit_generators.integer(of_generator(rng, size), low, high, endpoint == TRUE, False)
    if drawn == DECLINED or wanted == _INT:
        return drawn
    return numbers.new_boxed(NUMPY_INT_SHAPE, float_of(drawn))

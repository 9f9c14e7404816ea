"""Twins of the single draws of a stream under quasi-Monte Carlo, which stays foreign."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.twins.registry import compile_as_written, twin_of
from distsim.streams.quasi import laws
from distsim.streams.quasi.stream import QuasiStream, take_standard_value

_UNIFORM = int(laws.Standard.UNIFORM)
_integers = QuasiStream.integers


def _drawer(name: str) -> Callable[..., object]:
    """Return a function that does what a method does, given its size and then its parameters."""
    law = laws.LAWS[name]
    standard = int(law.standard)
    holds = law.holds
    formula = law.formula
    original = getattr(QuasiStream, name)
    plain = getattr(Generator, name)

    # For speed, the usual cases of one or two parameters have functions that make no lists.

    def draw_with_one(rng: QuasiStream, size: object, first: Any) -> object:
        if size is not None or type(first) is not float:
            return draw(rng, size, first)
        value = take_standard_value(rng, standard)
        return plain(rng, first) if value is None or not holds(first) else formula(value, first)

    def draw_with_two(rng: QuasiStream, size: object, first: Any, second: Any) -> object:
        if size is not None or type(first) is not float or type(second) is not float:
            return draw(rng, size, first, second)
        value = take_standard_value(rng, standard)
        if value is None or not holds(first, second):
            return plain(rng, first, second)
        return formula(value, first, second)

    def draw(rng: QuasiStream, size: object, *parameters: Any) -> object:
        numbers = [float(number) for number in parameters if isinstance(number, (int, float))]
        if size is not None or len(numbers) < len(parameters):
            return in_python(original, rng, *parameters, size)
        value = take_standard_value(rng, standard)
        if value is None or not holds(*numbers):
            return plain(rng, *parameters)
        return formula(value, *numbers)

    by_count: dict[int, Callable[..., object]] = {1: draw_with_one, 2: draw_with_two}
    return by_count.get(len(law.parameters), draw)


compile_as_written(*laws.ELEMENTARY)
_draw_random = _drawer("random")
_draw_standard_normal = _drawer("standard_normal")
_draw_standard_exponential = _drawer("standard_exponential")
_draw_uniform = _drawer("uniform")
_draw_exponential = _drawer("exponential")
_draw_normal = _drawer("normal")
_draw_lognormal = _drawer("lognormal")
_draw_triangular = _drawer("triangular")
_draw_weibull = _drawer("weibull")
_draw_gamma = _drawer("gamma")
_draw_beta = _drawer("beta")
_draw_poisson = _drawer("poisson")


@twin_of(QuasiStream.random)
def _random(self: QuasiStream, size: Any = None) -> object:
    return _draw_random(self, size)


@twin_of(QuasiStream.standard_normal)
def _standard_normal(self: QuasiStream, size: Any = None) -> object:
    return _draw_standard_normal(self, size)


@twin_of(QuasiStream.standard_exponential)
def _standard_exponential(self: QuasiStream, size: Any = None) -> object:
    return _draw_standard_exponential(self, size)


@twin_of(QuasiStream.uniform)
def _uniform(self: QuasiStream, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> object:
    return _draw_uniform(self, size, low, high)


@twin_of(QuasiStream.exponential)
def _exponential(self: QuasiStream, scale: Any = 1.0, size: Any = None) -> object:
    return _draw_exponential(self, size, scale)


@twin_of(QuasiStream.normal)
def _normal(self: QuasiStream, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> object:
    return _draw_normal(self, size, loc, scale)


@twin_of(QuasiStream.lognormal)
def _lognormal(self: QuasiStream, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> object:
    return _draw_lognormal(self, size, mean, sigma)


@twin_of(QuasiStream.triangular)
def _triangular(self: QuasiStream, left: Any, mode: Any, right: Any, size: Any = None) -> object:
    return _draw_triangular(self, size, left, mode, right)


@twin_of(QuasiStream.weibull)
def _weibull(self: QuasiStream, a: Any, size: Any = None) -> object:
    return _draw_weibull(self, size, a)


@twin_of(QuasiStream.gamma)
def _gamma(self: QuasiStream, shape: Any, scale: Any = 1.0, size: Any = None) -> object:
    return _draw_gamma(self, size, shape, scale)


@twin_of(QuasiStream.beta)
def _beta(self: QuasiStream, a: Any, b: Any, size: Any = None) -> object:
    return _draw_beta(self, size, a, b)


@twin_of(QuasiStream.poisson)
def _poisson(self: QuasiStream, lam: Any = 1.0, size: Any = None) -> object:
    return _draw_poisson(self, size, lam)


@twin_of(_integers)
def _integer(self: QuasiStream, low: Any, high: Any = None, size: Any = None) -> object:
    least = 0 if high is None else low
    end = low if high is None else high
    are_ints = type(least) is int and type(end) is int
    if (
        size is not None
        or not are_ints
        or not -laws.LARGEST_BOUND <= least < end <= laws.LARGEST_BOUND
    ):
        return in_python(_integers, self, low, high, size)
    uniform = take_standard_value(self, _UNIFORM)
    if uniform is None:
        return Generator.integers(self, low, high)
    return np.int64(laws.integer(uniform, least, end - least))

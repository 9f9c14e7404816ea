"""A generator that samples by inversion, so that its twin can use 1 − U for the same purpose."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from distsim.streams.derivation import Family
from distsim.streams.generator import Stream
from distsim.util.arrays import Array, Floats

_Real = float | Floats

# NumPy's uniforms are the multiples of 2⁻⁵³ from 0 up to just below 1.
_LARGEST_UNIFORM = 1 - 2.0**-53
_HALF_STEP = 2.0**-54
_LARGEST_INVERTED_INTEGER = 2**32  # for larger bounds, one uniform has too few bits


def _normal(u: _Real) -> _Real:
    """Return the standard normal quantile, with u kept off 0 and 1 so that it is finite."""
    return special.ndtri(np.minimum(u + _HALF_STEP, _LARGEST_UNIFORM))


def _triangular(u: _Real, left: _Real, mode: _Real, right: _Real) -> _Real:
    """Return the quantile at u of a triangular distribution."""
    width = right - left
    rising = left + np.sqrt(u * width * (mode - left))
    falling = right - np.sqrt((1 - u) * width * (right - mode))
    return np.where(u * width < mode - left, rising, falling)


def _poisson(u: _Real, lam: _Real = 1.0) -> _Real:
    """Return the least count at which the Poisson distribution function reaches u."""
    # SciPy's inverse is continuous and inexact, so the count below it is tried too.
    above = np.ceil(np.nan_to_num(special.pdtrik(u, lam)))
    below = np.maximum(above - 1, 0)
    return np.where(special.pdtr(below, lam) >= u, below, above)


def _gamma(u: _Real, shape: _Real, scale: _Real = 1.0) -> _Real:
    """Return the quantile at u of a gamma distribution."""
    return scale * np.nan_to_num(special.gammaincinv(shape, u))


# Each takes a uniform and then the parameters of the `Generator` method of its name, which must
# have NumPy's names and defaults.
_QUANTILES: dict[str, Callable[..., _Real]] = {
    "random": lambda u: u,
    "uniform": lambda u, low=0.0, high=1.0: low + (high - low) * u,
    "exponential": lambda u, scale=1.0: -scale * np.log1p(-u),
    "standard_exponential": lambda u: -np.log1p(-u),
    "normal": lambda u, loc=0.0, scale=1.0: loc + scale * _normal(u),
    "standard_normal": _normal,
    "lognormal": lambda u, mean=0.0, sigma=1.0: np.exp(mean + sigma * _normal(u)),
    "triangular": _triangular,
    "gamma": _gamma,
    "standard_gamma": lambda u, shape: _gamma(u, shape),
    "beta": lambda u, a, b: special.betaincinv(a, b, u),
    "weibull": lambda u, a: (-np.log1p(-u)) ** np.divide(1, a),
    "pareto": lambda u, a: np.expm1(-np.log1p(-u) / a),
    "poisson": _poisson,
}


def _in_place_of(drawn: float | Array, values: Any) -> float | Array:
    """Return the values in the type of what NumPy has drawn, and in its array if it is one."""
    if not isinstance(drawn, np.ndarray):
        return type(drawn)(values)
    drawn[...] = values
    return drawn


def _inverting_method(name: str, quantile: Callable[..., _Real]) -> Callable[..., float | Array]:
    """Return a replacement for the `Generator` method `name`, which draws `quantile(uniform)`."""
    original = getattr(np.random.Generator, name)
    code = quantile.__code__
    parameter_names = code.co_varnames[1 : code.co_argcount]  # all but the uniform

    def method(self: InvertingStream, *args: Any, **options: Any) -> float | Array:
        drawn = original(self, *args, **options)  # NumPy checks the arguments and sets the shape
        if type(drawn) is np.ndarray and drawn.dtype == np.float32:
            return drawn  # rounding could take a value out of its range
        given = dict(zip(parameter_names, args, strict=False)) | options
        parameters = {}
        for parameter in parameter_names:
            if parameter in given:
                value = given[parameter]
                # A plain float stays one, for speed.
                parameters[parameter] = value if type(value) is float else np.asarray(value, float)
        return _in_place_of(drawn, quantile(self._uniforms(drawn), **parameters))

    method.__name__ = name
    method.__doc__ = original.__doc__
    return method


class InvertingStream(Stream):
    """A stream for antithetic pairs, whose usual methods turn one uniform into each value.

    Any other method draws from a stream apart, which the twins of a pair do not share.
    """

    def __init__(self, family: Family, replication: int = 0, name: str = "") -> None:
        self._source = Stream(family, replication, name)  # of the uniforms, which the twins share
        super().__init__(family, replication, name)
        self._start["state"]["key"] = family.unshared_key(name)
        self._rewind(replication)

    def _rewind(self, replication: int) -> None:
        super()._rewind(replication)
        self._source._rewind(replication)

    def _uniforms(self, drawn: float | Array) -> _Real:
        """Return a uniform for each value that NumPy has drawn, mirrored if this is the twin."""
        shape = drawn.shape if isinstance(drawn, np.ndarray) else None
        uniforms = self._source.random(shape)
        if self._family.mirrored:
            return _LARGEST_UNIFORM - uniforms
        return uniforms

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        """Return random integers as `Generator.integers` does, but each from one uniform."""
        drawn = super().integers(low, high, size, dtype, endpoint)
        if high is None:
            high = low
            low = 0
        low = np.trunc(np.asarray(low, float))
        high = np.trunc(np.asarray(high, float))
        largest_bound = max(np.abs(low).max(initial=0), np.abs(high).max(initial=0))
        if largest_bound > _LARGEST_INVERTED_INTEGER:
            return drawn
        choices = high - low + endpoint  # as in NumPy, `endpoint` adds `high` itself
        return _in_place_of(drawn, low + np.floor(self._uniforms(drawn) * choices))

    # `choice` needs nothing: NumPy makes it from `integers` or, with weights, from `random`.

    def __reduce__(self) -> tuple[Any, ...]:
        cls, arguments, position = super().__reduce__()
        return cls, arguments, (position, self._source)

    def __setstate__(self, state: Any) -> None:
        position, source = state
        super().__setstate__(position)
        self._source = source


for _name, _quantile in _QUANTILES.items():
    setattr(InvertingStream, _name, _inverting_method(_name, _quantile))

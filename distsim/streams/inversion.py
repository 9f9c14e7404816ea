"""A generator that samples by inversion, so that its twin can use 1 − U for the same purpose."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from distsim.streams.derivation import Family
from distsim.streams.generator import Stream

_LARGEST = 1 - 2.0**-53
_HALF_STEP = 2.0**-54


def _normal(u: Any) -> Any:
    return special.ndtri(np.minimum(u + _HALF_STEP, _LARGEST))


def _triangular(u: Any, left: Any, mode: Any, right: Any) -> Any:
    width = right - left
    rising = left + np.sqrt(u * width * (mode - left))
    falling = right - np.sqrt((1 - u) * width * (right - mode))
    return np.where(u * width < mode - left, rising, falling)


def _poisson(u: Any, lam: Any = 1.0) -> Any:
    above = np.ceil(np.nan_to_num(special.pdtrik(u, lam)))
    below = np.maximum(above - 1, 0)
    return np.where(special.pdtr(below, lam) >= u, below, above)


def _gamma(u: Any, shape: Any, scale: Any = 1.0) -> Any:
    return scale * np.nan_to_num(special.gammaincinv(shape, u))


# Each takes a uniform and then the parameters of the `Generator` method of its name.
_QUANTILES: dict[str, Callable[..., Any]] = {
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


def _like(drawn: Any, values: Any) -> Any:
    """The values in the type, and if it is an array in the place, of what NumPy has drawn."""
    if not isinstance(drawn, np.ndarray):
        return type(drawn)(values)
    drawn[...] = values
    return drawn


def _inverting(name: str, quantile: Callable[..., Any]) -> Any:
    original, code = getattr(np.random.Generator, name), quantile.__code__
    parameters = code.co_varnames[1 : code.co_argcount]

    def method(self: InvertingStream, *args: Any, **options: Any) -> Any:
        drawn = original(self, *args, **options)  # NumPy checks the arguments and sets the shape
        if type(drawn) is np.ndarray and drawn.dtype == np.float32:
            return drawn  # rounding could take a value out of its range
        given = dict(zip(parameters, args, strict=False)) | options
        values = {
            k: given[k] if type(given[k]) is float else np.asarray(given[k], float)
            for k in parameters
            if k in given
        }
        return _like(drawn, quantile(self._uniforms(drawn), **values))

    method.__name__, method.__doc__ = name, original.__doc__
    return method


class InvertingStream(Stream):
    """The usual methods turn one uniform into each value.

    Any other method draws from a stream apart, which the twins of a pair do not share.
    """

    def __init__(self, family: Family, replication: int = 0, name: str = "") -> None:
        self._source = Stream(family, replication, name)
        super().__init__(family, replication, name)
        self._start["state"]["key"] = family.key(f"{name}%{'twin' if family.mirrored else 'first'}")
        self._rewind(replication)

    def _rewind(self, replication: int) -> None:
        super()._rewind(replication)
        self._source._rewind(replication)

    def _uniforms(self, like: Any) -> Any:
        u = self._source.random(like.shape if isinstance(like, np.ndarray) else None)
        return _LARGEST - u if self._family.mirrored else u

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        drawn = super().integers(low, high, size, dtype, endpoint)
        bounds = (0, low) if high is None else (low, high)
        low, high = (np.trunc(np.asarray(each, float)) for each in bounds)
        if max(np.abs(low).max(initial=0), np.abs(high).max(initial=0)) > 2**32:
            return drawn  # one uniform has too few bits
        return _like(drawn, low + np.floor(self._uniforms(drawn) * (high - low + endpoint)))

    # `choice` needs nothing: NumPy makes it from `integers` or, with weights, from `random`.

    def __reduce__(self) -> tuple[Any, ...]:
        kind, arguments, position = super().__reduce__()
        return kind, arguments, (position, self._source)

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        self._source = state[1]


for _name, _quantile in _QUANTILES.items():
    setattr(InvertingStream, _name, _inverting(_name, _quantile))

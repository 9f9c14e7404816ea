"""Shapes of distribution with mean 1, which a rate or a mean then scales."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.models.kernels import layout
from distsim.util import checks

Distribution = str | Mapping[str, Any]
MAX_PHASES = 1000
MAX_CV = 100.0


@dataclass(frozen=True)
class Shape:
    """A law as the kernels take it (see `layout`), with its squared coefficient of variation."""

    kind: int
    scv: float
    scale: float = 1.0
    a: float = 0.0
    b: float = 0.0
    values: Any = field(default=(), repr=False)
    mean: float | None = None  # measured values have one of their own


def _cv(value: Any, least: float = 0.0, most: float = MAX_CV) -> float:
    cv = checks.positive("cv", value, or_zero=True)
    if not least <= cv <= most:
        raise InputError(f"cv must be from {least:.4g} to {most:.4g}, not {cv:g}.")
    return cv


def _uniform(cv: Any = 3**-0.5) -> Shape:
    reach = min(_cv(cv, most=0.57736) * 3**0.5, 1.0)  # any wider, and times could be negative
    return Shape(layout.UNIFORM, reach**2 / 3, a=1 - reach, b=2 * reach)


def _erlang(k: Any) -> Shape:
    k = checks.whole("k", k, 1, MAX_PHASES)
    return Shape(layout.ERLANG, 1 / k, 1 / k, k, math.lgamma(k))


def _hyperexponential(cv: Any) -> Shape:
    scv = _cv(cv, least=1.0) ** 2
    return Shape(layout.HYPEREXPONENTIAL, scv, a=(1 + math.sqrt((scv - 1) / (scv + 1))) / 2)


def _lognormal(cv: Any) -> Shape:
    scv = _cv(cv) ** 2
    return Shape(layout.LOGNORMAL, scv, (1 + scv) ** -0.5, math.sqrt(math.log1p(scv)))


def _weibull_scv(power: float) -> float:
    return math.expm1(math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power))


def _weibull(shape: Any = None, cv: Any = None) -> Shape:
    if shape is None:
        from scipy.optimize import brentq

        scv = _cv(cv, least=0.001) ** 2
        power = brentq(lambda power: _weibull_scv(power) - scv, 1e-4, 10, xtol=1e-15)
    elif checks.positive("shape", shape) < 0.1:
        raise InputError(f"shape must be at least 0.1, not {shape:g}.")
    else:
        power = 1 / shape
    return Shape(layout.WEIBULL, _weibull_scv(power), 1 / math.gamma(1 + power), power)


def _pareto(shape: Any = None, cv: Any = None) -> Shape:
    if shape is None:
        shape = 1 + math.sqrt(1 + _cv(cv, least=0.001) ** -2)
    elif checks.real("shape", shape) <= 1:
        raise InputError(f"shape must be above 1, or there is no mean; it is {shape:g}.")
    scv = 1 / (shape * (shape - 2)) if shape > 2 else math.inf
    return Shape(layout.PARETO, scv, 1 - 1 / shape, 1 / shape)


def _empirical(values: Any) -> Shape:
    try:
        times = np.array(values, dtype=float)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim != 1 or not len(times):
        raise InputError(f"values must be a list of numbers, not {checks.brief(values)}.")
    for index in np.flatnonzero(~np.isfinite(times) | (times < 0))[:1]:
        checks.positive(f"values[{index}]", times[index], or_zero=True)
    times.sort()
    mean = checks.positive("the mean of the values", times.mean())
    scv = float(times.var()) / mean**2
    return Shape(layout.EMPIRICAL, scv, 1 / mean, b=len(times), values=times, mean=mean)


# Each maker with its parameters, of which one at most is given, and whether one must be.
_SHAPES: dict[str, tuple[Callable[..., Shape], tuple[str, ...], bool]] = {
    "exponential": (lambda: Shape(layout.EXPONENTIAL, 1.0), (), False),
    "deterministic": (lambda: Shape(layout.DETERMINISTIC, 0.0), (), False),
    "uniform": (_uniform, ("cv",), False),
    "erlang": (_erlang, ("k",), True),
    "hyperexponential": (_hyperexponential, ("cv",), True),
    "lognormal": (_lognormal, ("cv",), True),
    "weibull": (_weibull, ("shape", "cv"), True),
    "pareto": (_pareto, ("shape", "cv"), True),
    "empirical": (_empirical, ("values",), True),
}


def shape_of(what: str, distribution: Distribution) -> Shape:
    """Check a distribution as a user writes it: a name, or a mapping with a name."""
    given = {"name": distribution} if isinstance(distribution, str) else distribution
    if not isinstance(given, Mapping) or "name" not in given:
        raise InputError(
            f'{what} must be a name, or like {{"name": "lognormal", "cv": 1.5}}, '
            f"not {checks.brief(distribution)}."
        )
    name = checks.choice(f"{what} distribution", given["name"], _SHAPES)
    make, known, required = _SHAPES[name]
    options = {key: value for key, value in given.items() if key != "name"}
    try:
        takes = f"it takes {' or '.join(known) or 'none'}"
        for key in options:
            if key not in known:
                raise InputError(f'unknown parameter "{key}": {takes}, and its mean is set apart.')
        if len(options) > 1 or (required and not options):
            raise InputError(f"{takes}{', not both' if options else ', which is missing'}.")
        return make(**options)
    except InputError as error:
        raise InputError(f"{what} ({name}): {error}") from None

"""Reads the distributions that users name, as shapes with mean 1 that a rate or a mean scales."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distsim.errors import InputError
from distsim.models.kernels import layout
from distsim.util import checks
from distsim.util.arrays import Floats

Distribution = Any  # as a user gives it: a name, a mapping with one, a fit or one of SciPy's
MAX_PHASES = 1000
MAX_CV = 100.0
_MAX_UNIFORM_CV = 0.57736  # 1/√3, rounded up. Any wider, and times could be negative.
_LEAST_FITTED_CV = 0.001  # from which a Weibull or Pareto shape is worked out
_LEAST_WEIBULL_SHAPE = 0.1


@dataclass(frozen=True)
class Shape:
    """A distribution with mean 1. `kernels/variates.py` turns its parameters into variates."""

    family: int  # one of the codes in `layout`
    scv: float  # the squared coefficient of variation
    scale: float = 1.0  # the factor that brings the mean to 1
    first_parameter: float = 0.0
    second_parameter: float = 0.0
    values: Floats | None = field(default=None, repr=False)  # empirical ones in order, or a table
    measured_mean: float | None = None  # of those values, which serves if no other is given
    has_mean: bool = True  # false if only the end of its table keeps the mean finite


EXPONENTIAL = Shape(layout.EXPONENTIAL, scv=1.0)
DETERMINISTIC = Shape(layout.DETERMINISTIC, scv=0.0)
UNIT_UNIFORM = Shape(layout.UNIFORM, scv=1 / 3, second_parameter=1.0)  # from 0 to 1, unlike a shape


def _checked_cv(value: object, least: float = 0.0, most: float = MAX_CV) -> float:
    """Return a user's coefficient of variation, if it lies within these bounds."""
    cv = checks.positive("cv", value, or_zero=True)
    if not least <= cv <= most:
        raise InputError(f"cv must be from {least:.4g} to {most:.4g}, not {cv:g}.")
    return cv


def _uniform(cv: object = 3**-0.5) -> Shape:
    """Return a uniform shape around 1, whose parameters are its lower end and its width."""
    half_width = min(_checked_cv(cv, most=_MAX_UNIFORM_CV) * 3**0.5, 1.0)
    return Shape(
        layout.UNIFORM,
        scv=half_width**2 / 3,
        first_parameter=1 - half_width,
        second_parameter=2 * half_width,
    )


def _erlang(k: object) -> Shape:
    """Return the shape of a sum of k exponentials, whose parameters are k and ln((k − 1)!)."""
    phases = checks.whole("k", k, 1, MAX_PHASES)
    return Shape(
        layout.ERLANG,
        scv=1 / phases,
        scale=1 / phases,
        first_parameter=phases,
        second_parameter=math.lgamma(phases),
    )


def _hyperexponential(cv: object) -> Shape:
    """Return a mixture of two exponentials, whose parameter is the chance of the faster one.

    The two are balanced: each makes up half of the mean.
    """
    scv = _checked_cv(cv, least=1.0) ** 2
    fast_share = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return Shape(layout.HYPEREXPONENTIAL, scv, first_parameter=fast_share)


def _lognormal(cv: object) -> Shape:
    """Return a lognormal shape, whose parameter is the standard deviation of its logarithm."""
    scv = _checked_cv(cv) ** 2
    sigma = math.sqrt(math.log1p(scv))
    return Shape(layout.LOGNORMAL, scv, scale=(1 + scv) ** -0.5, first_parameter=sigma)


def _weibull_scv(power: float) -> float:
    """Return the squared coefficient of variation of an exponential variate to this power."""
    return math.expm1(math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power))


def _weibull(shape: float | None = None, cv: object = None) -> Shape:
    """Return a Weibull shape. Its parameter is the power, 1/shape, of an exponential variate."""
    if shape is None:
        from scipy.optimize import brentq

        scv = _checked_cv(cv, least=_LEAST_FITTED_CV) ** 2
        power = brentq(lambda power: _weibull_scv(power) - scv, 1e-4, 10, xtol=1e-15)
    elif checks.positive("shape", shape) < _LEAST_WEIBULL_SHAPE:
        raise InputError(f"shape must be at least {_LEAST_WEIBULL_SHAPE}, not {shape:g}.")
    else:
        power = 1 / shape
    return Shape(
        layout.WEIBULL,
        scv=_weibull_scv(power),
        scale=1 / math.gamma(1 + power),
        first_parameter=power,
    )


def _pareto(shape: float | None = None, cv: object = None) -> Shape:
    """Return a Pareto shape. Its parameter is 1/shape, the mean of an unscaled logarithm."""
    if shape is None:
        cv = _checked_cv(cv, least=_LEAST_FITTED_CV)
        shape = 1 + math.sqrt(1 + cv**-2)
    elif checks.real("shape", shape) <= 1:
        raise InputError(f"shape must be above 1, or there is no mean; it is {shape:g}.")
    scv = 1 / (shape * (shape - 2)) if shape > 2 else math.inf
    return Shape(layout.PARETO, scv, scale=1 - 1 / shape, first_parameter=1 / shape)


def _empirical(values: object) -> Shape:
    """Return the shape that gives each of the measured values the same probability."""
    try:
        times = np.array(values, dtype=float)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim != 1 or not len(times):
        raise InputError(f"values must be a list of numbers, not {checks.brief(values)}.")
    is_bad = ~np.isfinite(times) | (times < 0)
    if is_bad.any():
        index = is_bad.argmax()
        checks.positive(f"values[{index}]", times[index], or_zero=True)  # which raises the error

    times.sort()
    mean = checks.positive("the mean of the values", times.mean())
    return Shape(
        layout.EMPIRICAL,
        scv=float(times.var()) / mean**2,
        scale=1 / mean,
        second_parameter=len(times),
        values=times,
        measured_mean=mean,
    )


class _Family(NamedTuple):
    """A distribution that users can name."""

    make: Callable[..., Shape]
    parameters: tuple[str, ...] = ()  # of which one at most is given
    needs_one: bool = False


_FAMILIES = {
    "exponential": _Family(lambda: EXPONENTIAL),
    "deterministic": _Family(lambda: DETERMINISTIC),
    "uniform": _Family(_uniform, ("cv",)),
    "erlang": _Family(_erlang, ("k",), needs_one=True),
    "hyperexponential": _Family(_hyperexponential, ("cv",), needs_one=True),
    "lognormal": _Family(_lognormal, ("cv",), needs_one=True),
    "weibull": _Family(_weibull, ("shape", "cv"), needs_one=True),
    "pareto": _Family(_pareto, ("shape", "cv"), needs_one=True),
    "empirical": _Family(_empirical, ("values",), needs_one=True),
}


def _check_parameter_names(family: _Family, given: Mapping[str, object]) -> None:
    """Raise an error if a parameter is unknown to the family, or there are too many or too few."""
    choices = " or ".join(family.parameters) or "none"
    for name in given:
        if name not in family.parameters:
            raise InputError(
                f'unknown parameter "{name}": it takes {choices}, and its mean is set apart.'
            )
    if len(given) > 1:
        raise InputError(f"it takes {choices}, not both.")
    if family.needs_one and not given:
        raise InputError(f"it takes {choices}, which is missing.")


def shape_of(label: str, distribution: object) -> Shape:
    """Return the shape of a distribution that a user gave as a name, or a mapping with a name.

    Errors call it by `label`.
    """
    given = {"name": distribution} if isinstance(distribution, str) else distribution
    if not isinstance(given, Mapping) or "name" not in given:
        raise InputError(
            f'{label} must be a name, or like {{"name": "lognormal", "cv": 1.5}}, or a fit or a '
            f"SciPy distribution, not {checks.brief(distribution)}."
        )
    name = checks.choice(f"{label} distribution", given["name"], _FAMILIES)
    family = _FAMILIES[name]
    parameters = dict(given)
    del parameters["name"]
    try:
        _check_parameter_names(family, parameters)
        return family.make(**parameters)
    except InputError as error:
        raise InputError(f"{label} ({name}): {error}") from None

"""The distributions that are drawn by inversion. Compiled code is made of these same functions.

Each is a formula of one standard value, which rises with the uniform: the uniform itself, or the
normal or the exponential that it inverts to.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsim.streams.quasi import counts, quantiles, series, special
from distsim.util.arrays import Floats

LARGEST_BOUND = 2**32  # of the integers that are inverted. For more, a uniform has too few bits.
# Between these, a gamma's or a beta's shapes have series.
_LEAST_SHAPE = 0.1
_MOST_SHAPE = 1e5
_LEAST_DF = 0.5
_MOST_MEAN_COUNT = 1e5  # beyond it, SciPy's distribution functions lose digits
_MOST_TRIALS = 10**9
_LEAST_CHANCE = 1e-9  # of a success, so that a count of trials fits an int
# These keep a power within the range of floats.
_LEAST_EXPONENT = 0.06
_MOST_LOGARITHM = 700.0
_MOST_NORMAL = 8.3


class Standard(enum.IntEnum):
    """The standard value that a law's formula takes."""

    UNIFORM = 0
    NORMAL = 1
    EXPONENTIAL = 2


# The formulas.


def _itself(standard: float) -> float:
    return standard


def _scaled(standard: float, scale: float) -> float:
    return scale * standard


def _placed(standard: float, loc: float, scale: float) -> float:
    return loc + scale * standard


def _between(uniform: float, low: float, high: float) -> float:
    return low + (high - low) * uniform


def _lognormal(normal: float, mean: float, sigma: float) -> float:
    return math.exp(mean + sigma * normal)


def _lognormals(normals: Floats, mean: Any, sigma: Any) -> Floats:
    """Do `_lognormal` for arrays. NumPy's exponential function may differ in its last bit."""
    from scipy.special import inv_boxcox

    return inv_boxcox(mean + sigma * normals, 0.0)


def _triangular(uniform: float, left: float, mode: float, right: float) -> float:
    width = right - left
    if uniform * width < mode - left:
        return left + math.sqrt(uniform * width * (mode - left))
    return right - math.sqrt((1.0 - uniform) * width * (right - mode))


def _standard_gamma(uniform: float, shape: float) -> float:
    if not _LEAST_SHAPE <= shape <= _MOST_SHAPE:
        return special.gammaincinv(shape, uniform)
    kind = series.GAMMA_BELOW if uniform < 0.5 else series.GAMMA_ABOVE
    return quantiles.tail_quantile(kind, shape, 0.0, series.tail_of(uniform))


def _gamma(uniform: float, shape: float, scale: float) -> float:
    return scale * _standard_gamma(uniform, shape)


def _chisquare(uniform: float, df: float) -> float:
    return 2.0 * _standard_gamma(uniform, df / 2)


def _beta(uniform: float, a: float, b: float) -> float:
    if min(a, b) < _LEAST_SHAPE or max(a, b) > _MOST_SHAPE:
        return special.betaincinv(a, b, uniform)
    if uniform < 0.5:
        return quantiles.tail_quantile(series.BETA_BELOW, a, b, series.tail_of(uniform))
    return 1.0 - quantiles.tail_quantile(series.BETA_BELOW, b, a, series.tail_of(uniform))


def _student(uniform: float, df: float) -> float:
    """Return Student's quantile, from the beta quantile that keeps more of its digits."""
    both_tails = 2 * series.tail_of(uniform)
    if both_tails < 0.5:
        share = quantiles.tail_quantile(series.BETA_BELOW, df / 2, 0.5, both_tails)
        square = df * (1.0 - share) / share
    else:
        share = quantiles.tail_quantile(series.BETA_BELOW, 0.5, df / 2, 1.0 - both_tails)
        square = df * share / (1.0 - share)
    return math.copysign(math.sqrt(square), uniform - 0.5)


def _weibull(exponential: float, a: float) -> float:
    return math.pow(exponential, 1.0 / a)


def _pareto(exponential: float, a: float) -> float:
    return math.expm1(exponential / a)


def _rayleigh(exponential: float, scale: float) -> float:
    return scale * math.sqrt(2.0 * exponential)


def _laplace(uniform: float, loc: float, scale: float) -> float:
    return loc + scale * math.copysign(math.log(2 * series.tail_of(uniform)), uniform - 0.5)


def _logistic(uniform: float, loc: float, scale: float) -> float:
    tail = series.tail_of(uniform)
    return loc + scale * math.copysign(math.log(tail / (1.0 - tail)), uniform - 0.5)


def _gumbel(uniform: float, loc: float, scale: float) -> float:
    tail = series.tail_of(uniform)
    log_uniform = math.log(tail) if uniform < 0.5 else math.log1p(-tail)
    return loc - scale * math.log(-log_uniform)


def _geometric(exponential: float, p: float) -> int:
    return 1 + int(exponential / -math.log1p(-p))


def integer(uniform: float, low: int, choices: int) -> int:
    """Return one of so many integers from `low` on."""
    return low + int(uniform * choices)


# The parameters for which they hold. All others are left to NumPy, which may refuse them. These
# have `&` for `and`, so that they take arrays too.


def _always() -> bool:
    return True


def _is_scale(scale: float) -> bool:
    return (scale > 0) & (scale < math.inf)


def _is_placing(loc: float, scale: float) -> bool:
    return (abs(loc) < math.inf) & _is_scale(scale)


def _is_range(low: float, high: float) -> bool:
    return _is_scale(high - low)


def _are_scales(first: float, second: float) -> bool:
    return _is_scale(first) & _is_scale(second)


def _is_lognormal(mean: float, sigma: float) -> bool:
    return (sigma > 0) & (abs(mean) + _MOST_NORMAL * sigma < _MOST_LOGARITHM)


def _is_triangle(left: float, mode: float, right: float) -> bool:
    return (left <= mode) & (mode <= right) & _is_range(left, right)


def _is_exponent(a: float) -> bool:
    return (a >= _LEAST_EXPONENT) & (a < math.inf)


def _is_student(df: float) -> bool:
    return (df >= _LEAST_DF) & (df <= _MOST_SHAPE)


def _is_mean_count(lam: float) -> bool:
    return (lam > 0) & (lam <= _MOST_MEAN_COUNT)


def _is_binomial(n: int, p: float) -> bool:
    return (n <= _MOST_TRIALS) & (p > 0) & (p < 1) & _is_mean_count(n * p * (1 - p))


def _is_chance(p: float) -> bool:
    return (p >= _LEAST_CHANCE) & (p < 1)


@dataclass(frozen=True)
class Law:
    """How one of NumPy's methods is drawn by inversion."""

    standard: Standard
    formula: Callable[..., Any]  # of the standard value and the parameters
    holds: Callable[..., Any]  # of the parameters
    parameters: Mapping[str, float | None] = field(default_factory=dict)  # with NumPy's defaults
    is_whole: bool = False  # whether it gives ints
    for_arrays: Callable[..., Any] | None = None  # the formula, if a new array has the same bits


_UNIFORM, _NORMAL, _EXPONENTIAL = Standard
_SCALE = {"scale": 1.0}
_PLACING = {"loc": 0.0, **_SCALE}

# By the name of the method. `integers` is inverted too, and NumPy makes `choice` and
# `multivariate_normal` from these.
LAWS = {
    "random": Law(_UNIFORM, _itself, _always, for_arrays=np.ndarray.copy),
    "uniform": Law(_UNIFORM, _between, _is_range, {"low": 0.0, "high": 1.0}, for_arrays=_between),
    "standard_normal": Law(_NORMAL, _itself, _always, for_arrays=np.ndarray.copy),
    "normal": Law(_NORMAL, _placed, _is_placing, _PLACING, for_arrays=_placed),
    "lognormal": Law(
        _NORMAL, _lognormal, _is_lognormal, {"mean": 0.0, "sigma": 1.0}, for_arrays=_lognormals
    ),
    "standard_exponential": Law(_EXPONENTIAL, _itself, _always, for_arrays=np.ndarray.copy),
    "exponential": Law(_EXPONENTIAL, _scaled, _is_scale, _SCALE, for_arrays=_scaled),
    "weibull": Law(_EXPONENTIAL, _weibull, _is_exponent, {"a": None}),
    "pareto": Law(_EXPONENTIAL, _pareto, _is_exponent, {"a": None}),
    "rayleigh": Law(_EXPONENTIAL, _rayleigh, _is_scale, _SCALE),
    "triangular": Law(
        _UNIFORM, _triangular, _is_triangle, dict.fromkeys(("left", "mode", "right"))
    ),
    "standard_gamma": Law(_UNIFORM, _standard_gamma, _is_scale, {"shape": None}),
    "gamma": Law(_UNIFORM, _gamma, _are_scales, {"shape": None, **_SCALE}),
    "chisquare": Law(_UNIFORM, _chisquare, _is_scale, {"df": None}),
    "beta": Law(_UNIFORM, _beta, _are_scales, {"a": None, "b": None}),
    "standard_t": Law(_UNIFORM, _student, _is_student, {"df": None}),
    "laplace": Law(_UNIFORM, _laplace, _is_placing, _PLACING),
    "logistic": Law(_UNIFORM, _logistic, _is_placing, _PLACING),
    "gumbel": Law(_UNIFORM, _gumbel, _is_placing, _PLACING),
    "poisson": Law(_UNIFORM, counts.poisson, _is_mean_count, {"lam": 1.0}, is_whole=True),
    "binomial": Law(_UNIFORM, counts.binomial, _is_binomial, {"n": None, "p": None}, is_whole=True),
    "geometric": Law(_EXPONENTIAL, _geometric, _is_chance, {"p": None}, is_whole=True),
}
# The functions that call nothing but each other and `math`, and which any compiler can take whole.
ELEMENTARY = (
    *(_itself, _scaled, _placed, _between, _lognormal, _triangular, _weibull, integer),
    *(law.holds for law in LAWS.values()),
)

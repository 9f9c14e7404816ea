"""Families of continuous distributions above zero, as of durations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from distsim.inputs.families.axes import Axis, Outline, Positive, Real, Within
from distsim.inputs.families.family import (
    BOUND_HANDICAP,
    HEAVY_HANDICAP,
    Family,
    Values,
    unit_exponential,
)
from distsim.inputs.families.signed import LOG_ROOT_TAU, LOGISTIC_DEVIATION, unit_normal
from distsim.inputs.interpolation import Pieces, pieces_of_slow
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats

_GUMBEL_DEVIATION = math.pi / math.sqrt(6)
_MOST_NEWTON_STEPS = 50
_LEAST_SMOOTH_SHAPE = 0.06  # of a gamma distribution; below it the least quantiles underflow


def _clipped(x: Floats) -> Floats:
    return np.maximum(x, 0.0)


def _log(x: Floats) -> Floats:
    return np.log(_clipped(x))


class Exponential(Family):
    name = "exponential"
    parameters = ("mean",)

    def axes(self, outline: Outline) -> Sequence[Axis]:
        return [Positive(outline.mean)]

    def log_density(self, x: Floats, mean: Values) -> Floats:
        return -x / mean - np.log(mean)

    def cdf(self, x: Floats, mean: Values) -> Floats:
        return -np.expm1(-_clipped(x) / mean)

    def sf(self, x: Floats, mean: Values) -> Floats:
        return np.exp(-_clipped(x) / mean)

    def quantile(self, below: Floats, above: Floats, mean: float) -> Floats:
        return mean * unit_exponential(below, above)

    def mean(self, mean: float) -> float:
        return mean

    def in_scipy(self, stats: Any, mean: float) -> SciPyDistribution:
        return stats.expon(scale=mean)


class Gamma(Family):
    name = "gamma"
    parameters = ("shape", "scale")

    def axes(self, outline: Outline) -> Sequence[Axis]:
        # This is Thom's approximation of the most likely shape.
        gap = max(math.log(outline.mean) - outline.log_mean, 1e-14)
        shape = (1 + math.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        return [Positive(shape), Positive(outline.mean, unit=min(shape**-0.5, 1.0))]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        shape, mean = values
        return shape, mean / shape

    def log_density(self, x: Floats, shape: Values, scale: Values) -> Floats:
        constant = special.gammaln(shape) + shape * np.log(scale)
        return (shape - 1) * np.log(x) - x / scale - constant

    def cdf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return special.gammainc(shape, _clipped(x) / scale)

    def sf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return special.gammaincc(shape, _clipped(x) / scale)

    def quantile(self, below: Floats, above: Floats, shape: float, scale: float) -> Floats:
        is_low = below < 0.5
        values = np.empty(len(below))
        values[is_low] = special.gammaincinv(shape, below[is_low])
        values[~is_low] = special.gammainccinv(shape, above[~is_low])
        return scale * values

    def pieces(self, *parameters: float) -> Pieces:
        shape, _ = parameters
        if shape < _LEAST_SMOOTH_SHAPE:
            return super().pieces(*parameters)
        return pieces_of_slow(lambda below, above: self.quantile(below, above, *parameters))

    def mean(self, shape: float, scale: float) -> float:
        return shape * scale

    def in_scipy(self, stats: Any, shape: float, scale: float) -> SciPyDistribution:
        return stats.gamma(shape, scale=scale)


class Weibull(Family):
    name = "weibull"
    parameters = ("shape", "scale")

    def axes(self, outline: Outline) -> Sequence[Axis]:
        shape = _GUMBEL_DEVIATION / outline.log_deviation
        # The most likely scale for that shape, by way of logarithms so that nothing overflows.
        powers = shape * np.log(outline.values)
        log_scale = special.logsumexp(powers, b=outline.counts / outline.count) / shape
        return [Positive(shape), Positive(math.exp(log_scale), unit=1 / shape)]

    def log_density(self, x: Floats, shape: Values, scale: Values) -> Floats:
        log_x = np.log(x)
        power = shape * (log_x - np.log(scale))
        return power - np.exp(power) - log_x + np.log(shape)

    def cdf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return -np.expm1(-((_clipped(x) / scale) ** shape))

    def sf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return np.exp(-((_clipped(x) / scale) ** shape))

    def quantile(self, below: Floats, above: Floats, shape: float, scale: float) -> Floats:
        return scale * unit_exponential(below, above) ** (1 / shape)

    def mean(self, shape: float, scale: float) -> float:
        return scale * special.gamma(1 + 1 / shape)

    def in_scipy(self, stats: Any, shape: float, scale: float) -> SciPyDistribution:
        return stats.weibull_min(shape, scale=scale)


class Lognormal(Family):
    name = "lognormal"
    parameters = ("mu", "sigma")  # the mean and the standard deviation of the logarithm

    def axes(self, outline: Outline) -> Sequence[Axis]:
        return [Real(outline.log_mean, outline.log_deviation), Positive(outline.log_deviation)]

    def log_density(self, x: Floats, mu: Values, sigma: Values) -> Floats:
        log_x = np.log(x)
        return -0.5 * ((log_x - mu) / sigma) ** 2 - log_x - (np.log(sigma) + LOG_ROOT_TAU)

    def cdf(self, x: Floats, mu: Values, sigma: Values) -> Floats:
        return special.ndtr((_log(x) - mu) / sigma)

    def sf(self, x: Floats, mu: Values, sigma: Values) -> Floats:
        return special.ndtr((mu - _log(x)) / sigma)

    def quantile(self, below: Floats, above: Floats, mu: float, sigma: float) -> Floats:
        return np.exp(mu + sigma * unit_normal(below, above))

    def mean(self, mu: float, sigma: float) -> float:
        return np.exp(mu + sigma**2 / 2)

    def in_scipy(self, stats: Any, mu: float, sigma: float) -> SciPyDistribution:
        return stats.lognorm(sigma, scale=math.exp(mu))


class Loglogistic(Family):
    name = "loglogistic"
    parameters = ("shape", "scale")
    handicap = HEAVY_HANDICAP

    def axes(self, outline: Outline) -> Sequence[Axis]:
        shape = LOGISTIC_DEVIATION / outline.log_deviation
        return [Positive(shape), Positive(math.exp(outline.log_mean), unit=1 / shape)]

    def log_density(self, x: Floats, shape: Values, scale: Values) -> Floats:
        log_x = np.log(x)
        distance = np.abs(shape * (log_x - np.log(scale)))
        return -distance - 2 * np.log1p(np.exp(-distance)) - log_x + np.log(shape)

    def cdf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return special.expit(shape * (_log(x) - np.log(scale)))

    def sf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return special.expit(shape * (np.log(scale) - _log(x)))

    def quantile(self, below: Floats, above: Floats, shape: float, scale: float) -> Floats:
        return scale * (below / above) ** (1 / shape)

    def mean(self, shape: float, scale: float) -> float:
        return scale / np.sinc(1 / shape) if shape > 1 else math.inf

    def in_scipy(self, stats: Any, shape: float, scale: float) -> SciPyDistribution:
        return stats.fisk(shape, scale=scale)


class Lomax(Family):
    """Pareto's distribution, moved so that it starts at zero."""

    name = "lomax"
    parameters = ("shape", "scale")
    handicap = HEAVY_HANDICAP

    def axes(self, outline: Outline) -> Sequence[Axis]:
        return [Positive(4.0, typical=4.0), Positive(1.5 * math.exp(outline.log_mean))]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        shape, scale_per_shape = values  # the latter stays put as it nears an exponential
        return shape, scale_per_shape * shape

    def log_density(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return np.log(shape / scale) - (shape + 1) * np.log1p(x / scale)

    def cdf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return -np.expm1(-shape * np.log1p(_clipped(x) / scale))

    def sf(self, x: Floats, shape: Values, scale: Values) -> Floats:
        return np.exp(-shape * np.log1p(_clipped(x) / scale))

    def quantile(self, below: Floats, above: Floats, shape: float, scale: float) -> Floats:
        return scale * np.expm1(unit_exponential(below, above) / shape)

    def mean(self, shape: float, scale: float) -> float:
        return scale / (shape - 1) if shape > 1 else math.inf

    def in_scipy(self, stats: Any, shape: float, scale: float) -> SciPyDistribution:
        return stats.lomax(shape, scale=scale)


class Pareto(Family):
    name = "pareto"
    parameters = ("shape", "minimum")
    handicap = BOUND_HANDICAP

    def axes(self, outline: Outline) -> Sequence[Axis]:
        mean_excess = max(outline.log_mean - math.log(outline.lowest), outline.log_deviation / 2)
        gap_share = min(mean_excess / outline.count, 0.5)
        minimum = Within(outline.lowest, -outline.lowest, gap_share, is_bound=True)
        return [Positive(1 / mean_excess), minimum]

    def log_density(self, x: Floats, shape: Values, minimum: Values) -> Floats:
        log_x = np.log(x)
        return np.log(shape) - shape * (log_x - np.log(minimum)) - log_x

    def cdf(self, x: Floats, shape: Values, minimum: Values) -> Floats:
        return -np.expm1(-shape * np.log(np.maximum(x / minimum, 1.0)))

    def sf(self, x: Floats, shape: Values, minimum: Values) -> Floats:
        return np.maximum(x / minimum, 1.0) ** -shape

    def quantile(self, below: Floats, above: Floats, shape: float, minimum: float) -> Floats:
        return minimum * above ** (-1 / shape)

    def mean(self, shape: float, minimum: float) -> float:
        return minimum * shape / (shape - 1) if shape > 1 else math.inf

    def in_scipy(self, stats: Any, shape: float, minimum: float) -> SciPyDistribution:
        return stats.pareto(shape, scale=minimum)


class Hyperexponential(Family):
    """A mixture of a slow exponential distribution and a fast one."""

    name = "hyperexponential"
    parameters = ("slow_share", "slow_mean", "fast_mean")
    handicap = HEAVY_HANDICAP

    def axes(self, outline: Outline) -> Sequence[Axis]:
        # It starts from the data's mean and variance, with half of the mean in each part.
        scv = max((outline.deviation / outline.mean) ** 2, 1.2)
        slow_share = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        fast_mean = outline.mean / (2 * (1 - slow_share))
        excess = (1 - slow_share) / slow_share - 1
        return [
            Within(0.0, 1.0, slow_share),
            Positive(excess, typical=4.0),
            Positive(fast_mean, typical=fast_mean),
        ]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        slow_share, excess, fast_mean = values
        return slow_share, fast_mean * (1 + excess), fast_mean

    def log_density(self, x: Floats, share: Values, slow: Values, fast: Values) -> Floats:
        fast_part = (1 - share) / fast * np.exp(x * (1 / slow - 1 / fast))
        return np.log(share / slow + fast_part) - x / slow

    def cdf(self, x: Floats, share: Values, slow: Values, fast: Values) -> Floats:
        x = _clipped(x)
        return -share * np.expm1(-x / slow) - (1 - share) * np.expm1(-x / fast)

    def sf(self, x: Floats, share: Values, slow: Values, fast: Values) -> Floats:
        x = _clipped(x)
        return share * np.exp(-x / slow) + (1 - share) * np.exp(-x / fast)

    def quantile(
        self, below: Floats, above: Floats, share: float, slow: float, fast: float
    ) -> Floats:
        # The cumulative hazard is concave, so Newton's steps from below rise to the answer.
        target = unit_exponential(below, above)
        x = np.maximum(fast * target, slow * (target + np.log(share)))
        for _ in range(_MOST_NEWTON_STEPS):
            fast_lost = (1 - share) * np.expm1(x * (1 / slow - 1 / fast))
            hazard = x / slow - np.log1p(fast_lost)
            slope = (share / slow + (1 - share + fast_lost) / fast) / (1 + fast_lost)
            step = (target - hazard) / slope
            x += step
            if (step <= 1e-8 * x).all():
                break
        return x

    def kinks(self, share: float, slow: float, fast: float) -> Floats:
        return fast * np.arange(0.25, 25.0, 0.25)  # over which the fast part dies out

    def mean(self, share: float, slow: float, fast: float) -> float:
        return share * slow + (1 - share) * fast

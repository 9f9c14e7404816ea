"""Families of continuous distributions that can have negative values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from distsim.inputs.families.axes import Axis, Outline, Positive, Real, Within
from distsim.inputs.families.family import BOUND_HANDICAP, HEAVY_HANDICAP, Family, Values
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats

LOG_ROOT_TAU = math.log(math.tau) / 2
LOGISTIC_DEVIATION = math.pi / math.sqrt(3)


def unit_normal(below: Floats, above: Floats) -> Floats:
    """Return the quantiles of the standard normal distribution."""
    return np.copysign(special.ndtri(np.minimum(below, above)), below - above)


class Normal(Family):
    name = "normal"
    parameters = ("mean", "sd")
    is_signed = True

    def axes(self, outline: Outline) -> Sequence[Axis]:
        return [Real(outline.mean, outline.deviation), Positive(outline.deviation)]

    def log_density(self, x: Floats, mean: Values, sd: Values) -> Floats:
        return -0.5 * ((x - mean) / sd) ** 2 - (np.log(sd) + LOG_ROOT_TAU)

    def cdf(self, x: Floats, mean: Values, sd: Values) -> Floats:
        return special.ndtr((x - mean) / sd)

    def sf(self, x: Floats, mean: Values, sd: Values) -> Floats:
        return special.ndtr((mean - x) / sd)

    def quantile(self, below: Floats, above: Floats, mean: float, sd: float) -> Floats:
        return mean + sd * unit_normal(below, above)

    def mean(self, mean: float, sd: float) -> float:
        return mean

    def in_scipy(self, stats: Any, mean: float, sd: float) -> SciPyDistribution:
        return stats.norm(mean, sd)


class NonNegativeNormal(Normal):
    """The normal family for data that are never negative. A draw below zero is made zero."""

    def quantile(self, below: Floats, above: Floats, mean: float, sd: float) -> Floats:
        return np.maximum(super().quantile(below, above, mean, sd), 0.0)

    def kinks(self, mean: float, sd: float) -> Floats:
        return np.zeros(1)


class Logistic(Family):
    name = "logistic"
    parameters = ("mean", "scale")
    is_signed = True

    def axes(self, outline: Outline) -> Sequence[Axis]:
        scale = outline.deviation / LOGISTIC_DEVIATION
        return [Real(outline.mean, scale), Positive(scale)]

    def log_density(self, x: Floats, mean: Values, scale: Values) -> Floats:
        distance = np.abs(x - mean) / scale
        return -distance - 2 * np.log1p(np.exp(-distance)) - np.log(scale)

    def cdf(self, x: Floats, mean: Values, scale: Values) -> Floats:
        return special.expit((x - mean) / scale)

    def sf(self, x: Floats, mean: Values, scale: Values) -> Floats:
        return special.expit((mean - x) / scale)

    def quantile(self, below: Floats, above: Floats, mean: float, scale: float) -> Floats:
        return mean + scale * np.log(below / above)

    def mean(self, mean: float, scale: float) -> float:
        return mean

    def in_scipy(self, stats: Any, mean: float, scale: float) -> SciPyDistribution:
        return stats.logistic(mean, scale)


class Johnson(Family):
    """Johnson's unbounded family, which has heavy tails and may be skewed either way."""

    name = "johnson_su"
    parameters = ("a", "b", "location", "scale")  # as in SciPy
    is_signed = True
    handicap = HEAVY_HANDICAP

    def axes(self, outline: Outline) -> Sequence[Axis]:
        spread = outline.average(np.abs(outline.values - outline.mean))
        return [
            Within(-4.0, 8.0, 0.5),
            Positive(1.5, typical=1.5),
            Real(outline.mean, spread),
            Positive(spread),
        ]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        skew, b, median, spread = values  # these hardly depend on each other
        scale = spread * b / np.cosh(skew)
        return skew * b, b, median + scale * np.sinh(skew), scale

    def log_density(self, x: Floats, a: Values, b: Values, at: Values, scale: Values) -> Floats:
        distance = (x - at) / scale
        normal = a + b * np.arcsinh(distance)
        return np.log(b / scale) - LOG_ROOT_TAU - 0.5 * (np.log1p(distance**2) + normal**2)

    def cdf(self, x: Floats, a: Values, b: Values, at: Values, scale: Values) -> Floats:
        return special.ndtr(a + b * np.arcsinh((x - at) / scale))

    def sf(self, x: Floats, a: Values, b: Values, at: Values, scale: Values) -> Floats:
        return special.ndtr(-a - b * np.arcsinh((x - at) / scale))

    def quantile(
        self, below: Floats, above: Floats, a: float, b: float, at: float, scale: float
    ) -> Floats:
        return at + scale * np.sinh((unit_normal(below, above) - a) / b)

    def mean(self, a: float, b: float, at: float, scale: float) -> float:
        return at - scale * np.exp(0.5 / b**2) * np.sinh(a / b)

    def in_scipy(
        self, stats: Any, a: float, b: float, at: float, scale: float
    ) -> SciPyDistribution:
        return stats.johnsonsu(a, b, at, scale)


class Uniform(Family):
    name = "uniform"
    parameters = ("low", "high")
    is_signed = True
    handicap = BOUND_HANDICAP

    def axes(self, outline: Outline) -> Sequence[Axis]:
        return [outline.lower_bound(), outline.upper_bound()]

    def log_density(self, x: Floats, low: Values, high: Values) -> Floats:
        return np.zeros_like(x) - np.log(high - low)

    def cdf(self, x: Floats, low: Values, high: Values) -> Floats:
        return np.clip((x - low) / (high - low), 0.0, 1.0)

    def sf(self, x: Floats, low: Values, high: Values) -> Floats:
        return np.clip((high - x) / (high - low), 0.0, 1.0)

    def quantile(self, below: Floats, above: Floats, low: float, high: float) -> Floats:
        return low + (high - low) * below

    def mean(self, low: float, high: float) -> float:
        return (low + high) / 2

    def in_scipy(self, stats: Any, low: float, high: float) -> SciPyDistribution:
        return stats.uniform(low, high - low)


class Triangular(Family):
    name = "triangular"
    parameters = ("low", "mode", "high")
    is_signed = True
    handicap = BOUND_HANDICAP
    is_smooth = False

    def axes(self, outline: Outline) -> Sequence[Axis]:
        width = max(outline.highest - outline.lowest, outline.deviation)
        mode_share = 3 * (outline.mean - outline.lowest) / width - 1
        mode = Within(0.0, 1.0, min(max(mode_share, 0.05), 0.95))
        return [outline.lower_bound(), mode, outline.upper_bound()]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        low, mode_share, high = values
        return low, low + mode_share * (high - low), high

    def log_density(self, x: Floats, low: Values, mode: Values, high: Values) -> Floats:
        height = np.minimum((x - low) / (mode - low), (high - x) / (high - mode))
        return np.log(2 * height / (high - low))

    def cdf(self, x: Floats, low: Values, mode: Values, high: Values) -> Floats:
        x = np.clip(x, low, high)
        below = (x - low) ** 2 / ((high - low) * (mode - low))
        above = (high - x) ** 2 / ((high - low) * (high - mode))
        return np.where(x < mode, below, 1 - above)

    def sf(self, x: Floats, low: Values, mode: Values, high: Values) -> Floats:
        return self.cdf(-x, -high, -mode, -low)

    def quantile(
        self, below: Floats, above: Floats, low: float, mode: float, high: float
    ) -> Floats:
        width = high - low
        rising = low + np.sqrt(below * width * (mode - low))
        falling = high - np.sqrt(above * width * (high - mode))
        return np.where(below * width < mode - low, rising, falling)

    def kinks(self, low: float, mode: float, high: float) -> Floats:
        return np.array([mode])

    def mean(self, low: float, mode: float, high: float) -> float:
        return (low + mode + high) / 3

    def in_scipy(self, stats: Any, low: float, mode: float, high: float) -> SciPyDistribution:
        return stats.triang((mode - low) / (high - low), low, high - low)

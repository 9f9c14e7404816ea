"""Families of distributions of whole numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from distsim.inputs.families.axes import Axis, Outline, Positive, Within
from distsim.inputs.families.family import BOUND_HANDICAP, Family, Values
from distsim.inputs.interpolation import SMALLEST_TAIL, Pieces, steps
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats

_FEWEST_STEPS = 32
_MOST_STEPS = 2**20
_TRIALS_TRIED = 200


class CountFamily(Family):
    """A family of distributions of the whole numbers from `least` on."""

    is_discrete = True

    def __init__(self, least: int = 0) -> None:
        self.least = least
        self.handicap = BOUND_HANDICAP if least > 1 else 0.0

    @property
    def settings(self) -> dict[str, float]:
        return {"shift": self.least} if self.least else {}

    def _at_most(self, count: Floats, *parameters: Any, **_: Any) -> Floats:
        """Return the probability that the excess over `least` is a count or less."""
        raise NotImplementedError

    def _more_than(self, count: Floats, *parameters: Any, **_: Any) -> Floats:
        """Return the probability that the excess over `least` is more than a count."""
        raise NotImplementedError

    def _excess(self, outline: Outline) -> float:
        """Return the data's mean excess over `least`, kept above zero."""
        return max(outline.mean - self.least, 0.5 / outline.count)

    def cdf(self, x: Floats, *parameters: Values) -> Floats:
        count = np.floor(x - self.least)
        return np.where(count < 0, 0.0, self._at_most(np.maximum(count, 0), *parameters))

    def sf(self, x: Floats, *parameters: Values) -> Floats:
        count = np.floor(x - self.least)
        return np.where(count < 0, 1.0, self._more_than(np.maximum(count, 0), *parameters))

    def _reach(self, direction: int, *parameters: float) -> int:
        """Return a value beyond which, in a direction from the mean, no uniform would lead."""
        tail = self.sf if direction > 0 else self.cdf
        distances = 2.0 ** np.arange(math.log2(_FEWEST_STEPS), math.log2(_MOST_STEPS), 0.5)
        ends = np.floor(self.mean(*parameters) + direction * distances)
        is_beyond = tail(ends, *parameters) < SMALLEST_TAIL
        return int(ends[is_beyond.argmax()] if is_beyond.any() else ends[-1])

    def pieces(self, *parameters: float) -> Pieces:
        lowest = max(self._reach(-1, *parameters), self.least)
        values = np.arange(lowest, self._reach(1, *parameters) + 1, dtype=float)
        return steps(values, self.cdf(values, *parameters))


class Poisson(CountFamily):
    name = "poisson"
    parameters = ("mean",)

    def axes(self, outline: Outline) -> Sequence[Axis]:
        mean = self._excess(outline)
        return [Positive(mean, unit=min(mean**-0.5, 1.0))]

    def _at_most(self, count: Floats, mean: Values) -> Floats:
        return special.gammaincc(count + 1, mean)

    def _more_than(self, count: Floats, mean: Values) -> Floats:
        return special.gammainc(count + 1, mean)

    def mean(self, mean: float) -> float:
        return self.least + mean

    def in_scipy(self, stats: Any, mean: float) -> SciPyDistribution:
        return stats.poisson(mean, loc=self.least)


class Geometric(CountFamily):
    """The number of failures before a success, whose chance is p."""

    name = "geometric"
    parameters = ("p",)

    def axes(self, outline: Outline) -> Sequence[Axis]:
        return [Positive(self._excess(outline))]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        (mean,) = values
        return [1 / (1 + mean)]

    def _at_most(self, count: Floats, p: Values) -> Floats:
        return -np.expm1((count + 1) * np.log1p(-p))

    def _more_than(self, count: Floats, p: Values) -> Floats:
        return np.exp((count + 1) * np.log1p(-p))

    def mean(self, p: float) -> float:
        return self.least + (1 - p) / p

    def in_scipy(self, stats: Any, p: float) -> SciPyDistribution:
        return stats.geom(p, loc=self.least - 1)  # SciPy counts the success too


class NegativeBinomial(CountFamily):
    """The number of failures before n successes, where n need not be whole."""

    name = "negative_binomial"
    parameters = ("n", "p")

    def axes(self, outline: Outline) -> Sequence[Axis]:
        mean = self._excess(outline)
        extra_variance = max(outline.deviation**2 - mean, 0.1 * mean)
        unit = min(outline.deviation / mean, 1.0)
        return [Positive(mean**2 / extra_variance, typical=mean), Positive(mean, unit)]

    def from_axes(self, *values: Values) -> Sequence[Values]:
        n, mean = values
        return n, n / (n + mean)

    def _at_most(self, count: Floats, n: Values, p: Values) -> Floats:
        return special.betainc(n, count + 1, p)

    def _more_than(self, count: Floats, n: Values, p: Values) -> Floats:
        return special.betainc(count + 1, n, 1 - p)

    def mean(self, n: float, p: float) -> float:
        return self.least + n * (1 - p) / p

    def in_scipy(self, stats: Any, n: float, p: float) -> SciPyDistribution:
        return stats.nbinom(n, p, loc=self.least)


class Binomial(CountFamily):
    """The number of successes in n trials."""

    name = "binomial"
    parameters = ("p",)

    def __init__(self, least: int, outline: Outline) -> None:
        """Take the most likely number of trials for the data."""
        super().__init__(least)
        successes = np.round(outline.values) - least
        mean = self._excess(outline)
        fewest = max(math.floor(outline.highest + 1) - least, successes.max(), 1)
        spaced = np.round(np.geomspace(1, 20 * fewest, _TRIALS_TRIED)) - 1
        trials = fewest + np.unique(spaced)
        failures = trials[:, None] - successes
        ways = special.gammaln(trials + 1) - np.average(
            special.gammaln(failures + 1), axis=1, weights=outline.counts
        )
        chances = special.xlogy(trials - mean, 1 - mean / trials) + mean * np.log(mean / trials)
        self.trials = int(trials[np.argmax(ways + chances)])

    @property
    def settings(self) -> dict[str, float]:
        return {"n": self.trials, **super().settings}

    def axes(self, outline: Outline) -> Sequence[Axis]:
        share = min(self._excess(outline) / self.trials, 1 - 0.5 / outline.count)
        return [Within(0.0, 1.0, share)]

    def _at_most(self, count: Floats, p: Values) -> Floats:
        left = np.maximum(self.trials - count, 1)
        return np.where(count < self.trials, special.betainc(left, count + 1, 1 - p), 1.0)

    def _more_than(self, count: Floats, p: Values) -> Floats:
        left = np.maximum(self.trials - count, 1)
        return np.where(count < self.trials, special.betainc(count + 1, left, p), 0.0)

    def mean(self, p: float) -> float:
        return self.least + self.trials * p

    def in_scipy(self, stats: Any, p: float) -> SciPyDistribution:
        return stats.binom(self.trials, p, loc=self.least)

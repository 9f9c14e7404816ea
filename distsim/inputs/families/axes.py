"""The axes along which a family's parameters are searched, and the outline of the data they need.

An axis turns any real number, a *coordinate*, into a valid value. The search starts at 0, and a
step of 1 is a large one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from distsim.util.arrays import Floats

_ROOM_IN_DEVIATIONS = 10.0  # how far beyond the data a bound may lie, where zero does not limit it


@dataclass(frozen=True)
class Outline:
    """What a search needs to know of the data, in order to start near its answer."""

    values: Floats  # typical ones, which for a censored observation is a guess
    counts: Floats
    lowest: float  # no lower bound can be above this
    highest: float  # and no upper bound below this
    is_signed: bool

    def average(self, values: Floats) -> float:
        """Return the mean over the observations of something that each value has."""
        return float(np.average(values, weights=self.counts))

    @cached_property
    def count(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def mean(self) -> float:
        return self.average(self.values)

    @cached_property
    def deviation(self) -> float:
        return math.sqrt(self.average((self.values - self.mean) ** 2)) or abs(self.mean)

    @cached_property
    def log_mean(self) -> float:
        return self.average(np.log(self.values))

    @cached_property
    def log_deviation(self) -> float:
        return math.sqrt(self.average((np.log(self.values) - self.log_mean) ** 2)) or 1.0

    def less(self, shift: float) -> Outline:
        """Return the outline of the data's excess over a lower bound."""
        values = np.maximum(self.values, self.lowest) - shift
        return Outline(values, self.counts, self.lowest - shift, self.highest - shift, False)

    def without_zeros(self) -> Outline:
        """Return the outline of the other observations, for data whose first value is zero."""
        lowest = self.values[1] if self.lowest <= 0 else self.lowest
        return replace(self, values=self.values[1:], counts=self.counts[1:], lowest=lowest)

    def lower_bound(self) -> Within:
        """Return the axis of a bound below all the data. It is not below zero, unless they are."""
        room = _ROOM_IN_DEVIATIONS * self.deviation
        if not self.is_signed:
            room = min(room, self.lowest)
        return self._bound(self.lowest, -room)

    def upper_bound(self) -> Within:
        """Return the axis of a bound above all the data."""
        return self._bound(self.highest, _ROOM_IN_DEVIATIONS * self.deviation)

    def _bound(self, extreme: float, room: float) -> Within:
        gap = 3 * self.deviation / math.sqrt(self.count)
        return Within(extreme, room, min(gap / abs(room), 0.5), is_bound=True)


class Axis:
    """The way from a coordinate to a value, and what is believed of it before any data."""

    def value(self, coordinate: Floats) -> Floats:
        raise NotImplementedError

    def log_correction(self, coordinate: Floats) -> Floats | float:
        """Return what is added to the log-likelihood in the search for its maximum."""
        return 0.0

    def log_prior(self, coordinate: Floats) -> Floats | float:
        """Return the logarithm of the prior density of the coordinate, but for a constant.

        A flat prior on a location and on the logarithm of a scale gives exact intervals.
        """
        return 0.0


def _log_logistic_density(distance: Floats) -> Floats:
    return special.log_expit(distance) + special.log_expit(-distance)


@dataclass(frozen=True)
class Real(Axis):
    """Any number."""

    start: float
    unit: float

    def value(self, coordinate: Floats) -> Floats:
        return self.start + self.unit * coordinate


@dataclass(frozen=True)
class Positive(Axis):
    """A number above zero. If the data may not limit it, the prior keeps it near a `typical`."""

    start: float
    unit: float = 1.0
    typical: float | None = None

    def value(self, coordinate: Floats) -> Floats:
        return self.start * np.exp(self.unit * coordinate)

    def log_prior(self, coordinate: Floats) -> Floats | float:
        if self.typical is None:
            return 0.0
        return _log_logistic_density(self.unit * coordinate + math.log(self.start / self.typical))


@dataclass(frozen=True)
class Within(Axis):
    """A number between `origin` and `origin + reach`, all of which are alike beforehand.

    The likelihood of a bound is often greatest, or infinite, at the most extreme observation. So it
    is multiplied by the distance from there, which moves the bound out by about one more gap.
    """

    origin: float
    reach: float
    start_share: float
    is_bound: bool = False

    def _logit(self, coordinate: Floats) -> Floats:
        return coordinate + math.log(self.start_share / (1 - self.start_share))

    def value(self, coordinate: Floats) -> Floats:
        return self.origin + self.reach * special.expit(self._logit(coordinate))

    def log_correction(self, coordinate: Floats) -> Floats | float:
        return special.log_expit(self._logit(coordinate)) if self.is_bound else 0.0

    def log_prior(self, coordinate: Floats) -> Floats | float:
        return _log_logistic_density(self._logit(coordinate))

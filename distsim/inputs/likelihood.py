"""The likelihood of a family's parameters, and the search for its greatest value."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.inputs.families.axes import Axis
from distsim.inputs.families.family import Family, Values
from distsim.inputs.laws import Member
from distsim.inputs.sample import Sample
from distsim.util.arrays import Floats, Integers

Objective = Callable[[Floats], Floats]  # from a row of coordinates for each point, to its height

_COARSE_STEP = 0.05  # a finer one, beside a value and the data's spread, is as good as none
_LEAST_PROBABILITY = 1e-300
_SMOOTH_DIFFERENCE = 1e-4
_STRIDES = np.array([4.0, 2.0, 1.0, 0.5, 0.2, 0.05, 0.005])  # as multiples of Newton's step
_LONGEST_STEP = 2.0
_FARTHEST = 20.0  # coordinate
_MOST_STEPS = 60
_NO_GAIN = 1e-13  # of the log-likelihood
_LAST_GAIN = 1e-5  # Newton's step squares the error, so none is needed after so small a one


@dataclass(frozen=True)
class Space:
    """A family, with the axes along which its parameters lie for some data."""

    family: Family
    axes: Sequence[Axis]

    def parameters(self, points: Floats) -> Sequence[Values]:
        """Return a column for each parameter, with a row for each point."""
        values = [axis.value(points[:, index, None]) for index, axis in enumerate(self.axes)]
        return self.family.from_axes(*values)

    def member(self, point: Floats) -> Member:
        columns = self.parameters(point[None, :])
        return Member(self.family, tuple(column.item() for column in columns))


class Likelihood:
    """How likely some data are under a family's distributions, for many of those at once."""

    def __init__(self, space: Space, sample: Sample) -> None:
        self.space = space
        self._censored = sample.censored
        values, counts = sample.observed
        lower, upper = sample.bounds()
        spread = np.ptp(sample.empirical.values[_middle_half(sample.empirical.cumulative)])
        scales = spread if sample.is_signed else np.minimum(values - values[0], spread)
        is_interval = (upper - lower > _COARSE_STEP * scales) | space.family.is_discrete
        self._exact = values[~is_interval], counts[~is_interval]
        self._intervals = lower[is_interval], upper[is_interval], counts[is_interval]
        # With this, the likelihood of rounded data is a probability, as that of counts is.
        self._constant = self._exact[1].sum() * math.log(sample.step or 1.0)
        is_smooth = space.family.is_smooth
        self._difference = _SMOOTH_DIFFERENCE if is_smooth else sample.observed.total**-0.5

    def __call__(self, points: Floats) -> Floats:
        """Return the log-likelihood at each point, which is −∞ where it cannot be computed."""
        family = self.space.family
        parameters = self.space.parameters(points)
        total = np.full(len(points), self._constant)
        values, counts = self._exact
        if len(values):
            total += np.einsum("pv,v->p", family.log_density(values, *parameters), counts)
        lower, upper, counts = self._intervals
        if len(counts):
            chances = _chances_between(family, lower, upper, parameters)
            total += _log_product(chances, counts)
        limits, counts = self._censored
        if len(limits):
            total += _log_product(family.sf(limits, *parameters), counts)
        return np.where(np.isfinite(total), total, -np.inf)

    def corrected(self, points: Floats) -> Floats:
        """Return the log-likelihood with the corrections that keep bounds off the data."""
        total = self(points)
        for index, axis in enumerate(self.space.axes):
            total += axis.log_correction(points[:, index])
        return total

    def posterior(self, points: Floats) -> Floats:
        """Return the logarithm of the posterior density, but for a constant."""
        total = self(points)
        for index, axis in enumerate(self.space.axes):
            total += axis.log_prior(points[:, index])
        return total

    def summit(self, objective: Objective, start: Floats) -> Summit:
        """Return the top of one of this likelihood's methods, by Newton's steps from a point."""
        return _climb(objective, start, self._difference)


def _middle_half(cumulative: Floats) -> Integers:
    """Return the indices of the two quartiles of what a distribution function covers."""
    return np.searchsorted(cumulative, cumulative[-1] * np.array([0.25, 0.75]))


def _log_product(chances: Floats, counts: Floats) -> Floats:
    return np.einsum("pv,v->p", np.log(np.maximum(chances, _LEAST_PROBABILITY)), counts)


def _chances_between(
    family: Family, lower: Floats, upper: Floats, parameters: Sequence[Values]
) -> Floats:
    """Return the probability of each of some rising intervals, from the nearer tail for accuracy.

    The first point's distribution decides which tail that is.
    """
    at_first_point = [column[:1] for column in parameters]
    low_count = np.count_nonzero(family.cdf(lower, *at_first_point) < 0.5)
    low = slice(low_count)
    high = slice(low_count, None)
    from_below = family.cdf(upper[low], *parameters) - family.cdf(lower[low], *parameters)
    from_above = family.sf(lower[high], *parameters) - family.sf(upper[high], *parameters)
    return np.hstack([from_below, from_above])


class Summit(NamedTuple):
    """The highest point of a function, and the principal directions in which it falls away."""

    point: Floats
    curvatures: Floats
    directions: Floats  # one in each column


@functools.cache
def _stencil(dimensions: int) -> tuple[Floats, Floats, Floats]:
    """Return some offsets, and the weights of their heights in the first and second derivatives."""
    unit = np.eye(dimensions)
    pairs = list(itertools.combinations(range(dimensions), 2))
    forward = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    offsets = np.vstack([np.zeros(dimensions), forward, -forward])
    picks = np.eye(len(offsets))
    ahead, behind = np.split(picks[1:], 2)
    bends = ahead + behind - 2 * picks[0]  # the second derivative along each forward offset
    second = np.zeros((dimensions, dimensions, len(offsets)))
    for i in range(dimensions):
        second[i, i] = bends[i]
    for index, (i, j) in enumerate(pairs, dimensions):
        second[i, j] = (bends[index] - bends[i] - bends[j]) / 2
        second[j, i] = second[i, j]
    return offsets, (ahead - behind)[:dimensions] / 2, second


def _climb(objective: Objective, point: Floats, difference: float) -> Summit:
    """Return a function's highest point, by Newton's method on finite differences.

    Each step takes two calls, for many points each. SciPy's optimisers take a hundred calls.
    """
    dimensions = len(point)
    offsets, first_weights, second_weights = _stencil(dimensions)
    curvatures = np.ones(dimensions)
    directions = np.eye(dimensions)
    for _ in range(_MOST_STEPS):
        heights = objective(point + difference * offsets)
        rises = heights - heights[0]
        if not np.isfinite(rises).all():
            break
        slope = first_weights @ rises / difference
        curvatures, directions = np.linalg.eigh(-second_weights @ rises / difference**2)
        curvatures = np.maximum(np.abs(curvatures), 1e-6)  # so that the step leads uphill
        along = np.clip(slope @ directions / curvatures, -_LONGEST_STEP, _LONGEST_STEP)
        step = directions @ along
        if slope @ step < _NO_GAIN:
            break
        trials = np.clip(point + _STRIDES[:, None] * step, -_FARTHEST, _FARTHEST)
        gains = objective(trials) - heights[0]
        if gains.max() > 0:
            point = trials[gains.argmax()]
        if gains.max() < _LAST_GAIN:
            break
    return Summit(point, curvatures, directions)

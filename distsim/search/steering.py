"""How a climb's window moves, and changes its shape and its size, after each round."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distsim.search.window import Window, selection_weights
from distsim.util.arrays import Floats

_MEMORY = 0.65  # the weight that earlier rounds keep in the `Evidence`
_FAR_MORE = 10
_SMALL_ERROR = 0.02
_LEAST_PULL = 0.2  # how far the centre goes to the surface's optimum, if that is not trusted
_PULL_OF_TRUST = 0.4
_STEP_UNDER_REQUIREMENTS = 0.7  # of the way to the surface's optimum
_CURVATURE_RATE = 0.3  # at which the shape follows that of a trusted surface
_PATH_RATE = 0.4
_USUAL_STEP = 0.6  # of half the radius, when the size of the window is right
_DAMPING = 0.75
_MOST_GROWTH = 1.3
_SHRINKING = 0.11  # in each round whose differences are all signal
_LEAST_INFLUENCE = 0.2  # of an axis, as a share of what an average one has
_REGROWTH = 1.15
_LEAST_CLARITY = 0.35  # the ratio of signal to noise below which the window does not shrink


class Evidence(NamedTuple):
    """What the differences among a round's points are made of, as shares of their variance."""

    signal: float
    noise: float
    unforeseen: float  # the signal that the surface of the round before did not predict

    def after(self, earlier: Evidence | None) -> Evidence:
        """Return its moving average with that of the earlier rounds."""
        if earlier is None:
            return self
        return Evidence(*(_MEMORY * np.array(earlier) + (1 - _MEMORY) * np.array(self)))

    @property
    def trust(self) -> float:
        """How well the surface has predicted, from 0 to 1."""
        total = max(self.signal, 0) + self.noise
        return 1 - min(max(self.unforeseen, 0) / total, 1) if total > 0 else 0.0

    @property
    def lacks_points(self) -> bool:
        """Whether the surface errs by far more than the noise."""
        return self.unforeseen > max(_FAR_MORE * self.noise, _SMALL_ERROR)

    @property
    def least_growth(self) -> float:
        """The least factor on the window's size. Where noise hides all differences, it grows."""
        clarity = max(self.signal / max(self.noise, 1e-9), 0.01)
        return float(np.interp(math.log(clarity / _LEAST_CLARITY), [-1, 0, 2.5], [1.08, 1, 0.6]))


class Lesson(NamedTuple):
    """What one round has taught a climb."""

    ranked: Floats  # its points, from the best down
    optimum: Floats  # of the surface
    radius: float  # within which that was sought
    curvature: Floats | None  # the objective's Hessian, if it is all that matters
    influences: Floats  # how much the outputs change across the window, along each ordered axis
    has_requirements: bool
    evidence: Evidence


def _worth(weights: Floats) -> float:
    """Return how many points with equal weights these weights are worth."""
    return 1 / float(weights @ weights)


def _without_trace(matrix: Floats) -> Floats:
    return matrix - np.eye(len(matrix)) * np.trace(matrix) / len(matrix)


class Steering:
    """Makes each next window. It remembers the path of the centre, which tells if it is too slow.

    The ranks of the points steer it wherever the surface fits badly, and cannot be misled by a
    cliff. The surface steers it under requirements, and the more the better it has predicted.
    """

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._rounds = 0
        self._last_step = np.zeros(dimension)
        self._path = np.zeros(dimension)  # of the centre, for the shape
        self._path_of_ranks = np.zeros(dimension)  # for the size

    def next_window(self, window: Window, lesson: Lesson) -> Window:
        """Return the window for the round after this one."""
        shares = window.next_shares(lesson.ranked)
        if not self._dimension:
            return window.moved(np.empty(0), np.empty((0, 0)), np.empty(0), shares)
        self._rounds += 1
        offsets = window.offsets(lesson.ranked)
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True).clip(1e-12)
        offsets *= np.minimum(1, (math.sqrt(self._dimension) + 2) / lengths)  # after a long repair
        weights = selection_weights(len(offsets))

        by_ranks = weights @ offsets
        to_optimum = window.offsets(lesson.optimum)
        if lesson.has_requirements:
            step = by_ranks = _STEP_UNDER_REQUIREMENTS * to_optimum
        else:
            pull = _LEAST_PULL + _PULL_OF_TRUST * lesson.evidence.trust**2.5
            step = by_ranks + pull * (to_optimum - by_ranks)
        reshaping = self._reshaping(offsets, weights, step, lesson)
        growth = self._growth(offsets, weights, step, by_ranks, lesson)
        widening = growth * self._by_axis(window, offsets, weights)
        widening = np.maximum(widening, self._to_be_seen(lesson.influences))
        self._last_step = step
        return window.moved(step, reshaping, widening, shares)

    def _reshaping(self, offsets: Floats, weights: Floats, step: Floats, lesson: Lesson) -> Floats:
        """Return the change of shape: wider where good points lie, narrower where bad ones do."""
        dimension = self._dimension
        selected = _worth(weights)
        contrast = weights - weights[::-1] + 1 / len(weights)
        rate = 2 * (selected - 2 + 1 / selected) / ((dimension + 2) ** 2 + selected)
        change = min(0.5, 0.02 + rate) * (offsets.T * contrast) @ offsets

        self._path *= 1 - _PATH_RATE
        self._path += math.sqrt(_PATH_RATE * (2 - _PATH_RATE) * selected) * step
        path_rate = min(0.1, 2 / ((dimension + 1.3) ** 2 + selected))
        shortening = min(1, 2 * dimension / max(float(self._path @ self._path), 1e-9))
        change += path_rate * shortening * np.outer(self._path, self._path)

        if lesson.curvature is not None and lesson.curvature.any():
            curvatures, directions = np.linalg.eigh(lesson.curvature)
            curvatures = np.abs(curvatures).clip(0.03 * np.abs(curvatures).max())
            evidence = lesson.evidence
            rate = _CURVATURE_RATE * evidence.trust**2 * min(max(evidence.signal, 0), 1)
            change -= rate * (directions * np.log(curvatures)) @ directions.T
        return _without_trace(change)

    def _by_axis(self, window: Window, offsets: Floats, weights: Floats) -> Floats:
        """Return a factor on each axis's width. With many axes it learns sooner than the shape."""
        along_axes = offsets @ window.root / window.widths[window.space.ordered]
        contrast = weights - weights[::-1] + 1 / len(weights)
        rate = min(0.25, _worth(weights) / (8 * (self._dimension + 2)))
        change = rate * (contrast @ along_axes**2)
        return np.exp((change - change.mean()).clip(-0.5, 0.5) / 2)

    def _to_be_seen(self, influences: Floats) -> Floats:
        """Return the least factor on each axis's width, lest the other axes drown its effect.

        Whole values keep the points apart however the window shrinks, so a real one beside them
        could else come to a halt anywhere.
        """
        clarity = influences * math.sqrt(self._dimension) / _LEAST_INFLUENCE
        return np.interp(clarity, [0.5, 1, 2], [_REGROWTH, 1, 0.5])

    def _growth(
        self, offsets: Floats, weights: Floats, step: Floats, by_ranks: Floats, lesson: Lesson
    ) -> float:
        """Return the factor on the window's size, which is above 1 while its steps add up."""
        dimension = self._dimension
        selected = _worth(weights)
        rate = (selected + 2) / (dimension + selected + 5)
        # Under ranks that are pure chance, the two points of a pair partly cancel.
        chance_variance = 1 / selected - (1 - 1 / selected) / (len(weights) - 1)
        self._path_of_ranks *= 1 - rate
        self._path_of_ranks += math.sqrt(rate * (2 - rate) / chance_variance) * by_ranks
        free_dimension = ((offsets**2).sum(axis=1).mean() + dimension) / 2
        by_chance = math.sqrt(free_dimension * (1 - (1 - rate) ** (2 * self._rounds)))
        by_chance *= 1 - 1 / (4 * dimension) + 1 / (21 * dimension**2)
        of_ranks = np.linalg.norm(self._path_of_ranks) / by_chance
        of_steps = np.linalg.norm(step + self._last_step) / (_USUAL_STEP * lesson.radius)
        pace = (of_ranks + of_steps) / 2

        growth = min(_MOST_GROWTH, math.exp(_DAMPING * rate / (1 + rate) * (pace - 1)))
        growth *= 1 - _SHRINKING * min(max(lesson.evidence.signal, 0), 1)
        return max(growth, lesson.evidence.least_growth)

"""A quadratic fit to each output near a window, from the estimates of all rounds so far.

The points of one round share their streams. So a round's errors are mostly one shift and one tilt,
while its curvature is nearly exact. The fit leaves the shifts out, and weighs the tilts and the
rest each by its own variance. It so averages over the streams of all rounds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distsim.search.batches import Measured
from distsim.search.regression import Part, coefficients
from distsim.search.window import Window
from distsim.util.arrays import Floats, Integers

_MOST_WITH_INTERACTIONS = 16  # ordered axes
_MOST_ROUNDS = 20
_REACH = 1.2  # how slowly a point's weight falls outside the window
_LEAST_WEIGHT = 0.01  # of a round that still counts


def _weights(window: Window, measured: Measured) -> Floats:
    """Return each point's weight, which grows with its rows and falls outside the window."""
    dimension = max(window.dimension, 1)
    distances = (window.offsets(measured.points) ** 2).sum(axis=1) / dimension
    nearness = np.exp(-(distances - 1).clip(0) / (_REACH * (1 + 2 / dimension)))
    return measured.rows * np.maximum(nearness, 1e-200)


def _split_by_tilt(table: Floats, dimension: int) -> tuple[Floats, Floats]:
    """Return the part of a round's table that a tilt could cause, and the rest.

    Its first columns are the offsets. The first part has a row for each direction among those.
    """
    directions, sizes, _ = np.linalg.svd(table[:, :dimension], full_matrices=False)
    directions = directions[:, sizes > 1e-6 * sizes.max(initial=0)]
    tilt = directions.T @ table
    return tilt, table - directions @ tilt


class Surface:
    """The fitted outputs, as functions of a point.

    Their shape is from the `rounds`. Their level is from the `anchors`, which are points near the
    best, each on its own streams, so that a fault of the shape cannot move it far. All are valid.
    """

    def __init__(self, window: Window, rounds: Sequence[Measured], anchors: Measured) -> None:
        self.window = window
        dimension = window.dimension
        self._pairs = np.triu_indices(dimension if dimension <= _MOST_WITH_INTERACTIONS else 0, 1)
        recent = rounds[-_MOST_ROUNDS:]
        weights = [_weights(window, measured) for measured in recent]
        heaviest = max(of_round.max() for of_round in weights)

        tilts, rests = [], []
        counts = np.zeros(2)  # the observations that the tilts and the rests are worth
        for measured, of_round in zip(recent, weights, strict=True):
            of_round = of_round / heaviest
            if of_round.max() < _LEAST_WEIGHT:
                continue
            table = np.hstack([self._features(measured.points), measured.values])
            mean = of_round @ table / of_round.sum()
            tilt, rest = _split_by_tilt((table - mean) * np.sqrt(of_round)[:, None], dimension)
            tilts.append(tilt)
            rests.append(rest)
            counts += of_round.mean() * np.array([len(tilt), len(table) - 1 - len(tilt)])
        output_count = recent[-1].values.shape[1]
        self._coefficients = self._fitted([tilts, rests], counts.clip(1e-9), output_count)
        self._level, self.level_error = self._pooled(anchors)

    def _features(self, points: Floats) -> Floats:
        """Return the terms of the fit at some points, in the order of `_groups`."""
        offsets = self.window.offsets(points)
        first, second = self._pairs
        squares = offsets**2 / 2
        columns = [offsets, squares, offsets[:, first] * offsets[:, second]]
        columns.append(squares.sum(axis=1, keepdims=True))  # the curvature that all axes share
        for place, count in self.window.space.choices.items():
            columns.append(np.eye(count)[points[:, place].astype(int)])
        return np.hstack(columns)

    def _groups(self) -> tuple[Integers, Floats]:
        """Return the group of each term, and a first guess at the size of each group's terms."""
        dimension = self.window.dimension
        choice_terms = sum(self.window.space.choices.values())
        sizes = [dimension, dimension, len(self._pairs[0]), 1, choice_terms]
        share = 1 / max(dimension, 1)
        guesses = np.array([share, 0.3 * share, 0.3 * share**2, 1, 1])
        return np.repeat(np.arange(len(sizes)), sizes), guesses

    def _fitted(self, tables: list[list[Floats]], counts: Floats, output_count: int) -> Floats:
        """Return the coefficients over (term, output), given the rounds' tilts and their rests."""
        groups, guesses = self._groups()
        terms = len(groups)
        products = [table.T @ table for table in map(np.vstack, tables)]
        by_output = []
        for column in range(terms, terms + output_count):
            parts = [
                Part(sums[:terms, :terms], sums[:terms, column], sums[column, column], count)
                for sums, count in zip(products, counts, strict=True)
            ]
            by_output.append(coefficients(parts, groups, guesses))
        return np.column_stack(by_output)

    def _pooled(self, anchors: Measured) -> tuple[Floats, Floats]:
        """Return each output's value where all terms are zero, and the standard error of that."""
        weights = _weights(self.window, anchors)
        weights /= weights.sum()
        by_round = anchors.values - self._features(anchors.points) @ self._coefficients
        level = weights @ by_round
        variance = weights**2 @ (by_round - level) ** 2 / max(1 - float(weights @ weights), 0.1)
        return level, np.sqrt(variance)

    @property
    def has_interactions(self) -> bool:
        """Whether it fits how the slope along one axis changes along another."""
        return bool(len(self._pairs[0]))

    def at(self, points: Floats) -> Floats:
        """Return the fitted outputs, over (point, output)."""
        return self._features(points) @ self._coefficients + self._level

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return each output's gradient and Hessian at the window's centre, by the offsets."""
        dimension = self.window.dimension
        first, second = self._pairs
        edges = np.cumsum([dimension, dimension, len(first), 1])
        slopes, squares, interactions, shared, _ = np.split(self._coefficients.T, edges, axis=1)
        hessians = np.zeros((len(slopes), dimension, dimension))
        hessians[:, first, second] = interactions
        hessians[:, second, first] = interactions
        hessians[:, range(dimension), range(dimension)] = squares + shared
        return slopes, hessians

    def influences(self) -> Floats:
        """Return how far one width along each ordered axis moves each output from the centre."""
        window = self.window
        points = np.tile(window.centre, (2, window.dimension, 1))
        for index, place in enumerate(window.space.ordered):
            points[:, index, place] += np.array([-1, 1]) * window.widths[place]
        before, after = (self.at(side) - self.at(window.centre[None]) for side in points)
        influences: Floats = np.hypot(before, after) / np.sqrt(2)
        return influences

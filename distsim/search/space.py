"""The points that a search may try: its axes, and the conditions on them.

A point is a row of coordinates, with one for each axis.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from distsim.search.axes import Axis, Choice
from distsim.util.arrays import Array, Floats, Mask
from distsim.util.grid import Label

_LINEARITY_TRIALS = 200  # points
_ROUNDING = 1e-13

Columns = Mapping[str, Array]  # each parameter's value at some points


class Conditions(Protocol):
    """What the parameters of a point must meet, if it is to be simulated."""

    @property
    def equalities(self) -> Mask:
        """Which of the margins must be zero. The others must not be positive."""

    def margins(self, columns: Columns) -> Floats:
        """Return by how much the points miss, over (point, condition). It guides a repair."""

    def allow(self, labels: Mapping[str, Sequence[Label]]) -> Mask:
        """Return which points meet all conditions, whether or not those have margins."""


class Space:
    """The axes of a search, and any conditions on its points."""

    def __init__(self, axes: Sequence[Axis], conditions: Conditions | None = None) -> None:
        self.axes = list(axes)
        self.conditions = conditions
        self.ordered = np.flatnonzero([axis.is_ordered for axis in axes])
        self.discrete = np.flatnonzero([axis.is_discrete for axis in axes])
        self.real = np.flatnonzero([not axis.is_discrete for axis in axes])
        # The number of values of each axis that has no order, by its place.
        self.choices = {
            place: len(axis.labels) for place, axis in enumerate(axes) if isinstance(axis, Choice)
        }

    @cached_property
    def dimension(self) -> int:
        """The number of effects that a search must learn, if they add up."""
        return len(self.ordered) + sum(count - 1 for count in self.choices.values())

    def spread(self, count: int, rng: np.random.Generator) -> Floats:
        """Return points that cover all the ranges evenly, as a Latin hypercube does."""
        columns = []
        for axis in self.axes:
            uniforms = (rng.permutation(count) + rng.random(count)) / count
            columns.append(axis.spread(uniforms))
        return np.column_stack(columns)

    def snapped(self, points: Floats, places: Sequence[int] | None = None) -> Floats:
        """Return the nearest points whose values the axes may take: all, or those at `places`."""
        snapped = points.copy()
        for place in range(len(self.axes)) if places is None else places:
            snapped[:, place] = self.axes[place].snapped(points[:, place])
        return snapped

    def steps_at(self, point: Floats) -> Floats:
        """Return how far apart neighbouring values are along each axis, or 0 if it is real."""
        steps = np.zeros(len(self.axes))
        for place in self.discrete:
            axis = self.axes[place]
            here = axis.snapped(point[[place]])
            steps[place] = max(axis.moved(here, 1) - here, here - axis.moved(here, -1)).item()
        return steps

    def moves(self, points: Floats) -> Floats:
        """Return the points that differ in one discrete value, over (point, move, coordinate)."""
        moved = []
        for place in self.discrete.tolist():
            all_steps = range(1, self.choices[place]) if place in self.choices else (-1, 1)
            for steps in all_steps:
                neighbours = points.copy()
                neighbours[:, place] = self.axes[place].moved(points[:, place], steps)
                moved.append(neighbours)
        if not moved:
            return np.empty((len(points), 0, len(self.axes)))
        return np.stack(moved, axis=1)

    def labels(self, points: Floats) -> dict[str, list[Label]]:
        """Return each parameter's values at these points, as the model gets them."""
        return {axis.name: axis.labels_at(points[:, place]) for place, axis in enumerate(self.axes)}

    def labels_of(self, point: Floats) -> dict[str, Label]:
        """Return each parameter's value at one point."""
        return {name: column[0] for name, column in self.labels(point[None]).items()}

    @cached_property
    def planes(self) -> Floats | None:
        """The margins where all coordinates are 0, and then their slopes, if they are linear.

        Those of most budgets are, and a product of matrices is far quicker than an expression.
        """
        corners = np.vstack([np.zeros(len(self.axes)), np.eye(len(self.axes))])
        planes = self._margins_by_conditions(corners)
        planes[1:] -= planes[0]
        trial_points = self.spread(_LINEARITY_TRIALS, np.random.Generator(np.random.PCG64(0)))
        margins = self._margins_by_conditions(trial_points)
        with np.errstate(invalid="ignore"):
            misfits = np.abs(planes[0] + trial_points @ planes[1:] - margins)
        is_linear = (misfits <= _ROUNDING * np.abs(planes).sum(axis=0)).all()
        return planes if is_linear and np.isfinite(planes).all() else None

    def margins(self, points: Floats) -> Floats:
        """Return by how much any points miss the conditions, over (point, condition)."""
        if self.planes is None:
            return self._margins_by_conditions(points)
        return self.planes[0] + points @ self.planes[1:]

    def _margins_by_conditions(self, points: Floats) -> Floats:
        if self.conditions is None:
            return np.empty((len(points), 0))
        columns = {axis.name: axis.values(points[:, place]) for place, axis in enumerate(self.axes)}
        return self.conditions.margins(columns)

    def allows(self, points: Floats) -> Mask:
        """Return which points, whose values the axes may take, meet the conditions."""
        if self.conditions is None:
            return np.ones(len(points), dtype=bool)
        return self.conditions.allow(self.labels(points))

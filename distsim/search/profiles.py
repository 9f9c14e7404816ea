"""How an output changes along each axis near one point, as a climb's surface has it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.search.climb import Climb
from distsim.search.repair import projected, violations
from distsim.util.arrays import Floats

_REACH = 2.5  # widths of the window
_LEAST_STEPS = 1.2  # of a whole value, on each side
_POSITIONS = 25
_ROUNDS = 6
_OUTLYING = 5
_MOST_SEEN = 120


class Profile(NamedTuple):
    """Coordinates along one axis, and the output there minus that at the point."""

    coordinates: Floats
    changes: Floats
    # The same for the points of the last rounds, with the effect of their other axes taken out.
    tried: Floats
    seen: Floats


def profiles(climb: Climb, point: Floats, output: int) -> list[Profile]:
    """Return an output's profile along each axis, or none if the climb has no surface yet."""
    surface = climb.surface
    if surface is None:
        return []
    window = surface.window
    space = window.space
    recent = climb.measured[1:][-_ROUNDS:]
    tried = np.vstack([measured.points for measured in recent])[-_MOST_SEEN:]
    by_round = [(measured.values - surface.at(measured.points))[:, output] for measured in recent]
    residuals = np.concatenate([errors - errors.mean() for errors in by_round])[-_MOST_SEEN:]

    is_usual = np.abs(residuals) <= _OUTLYING * np.abs(residuals).mean()  # a cliff is cut off
    tried, residuals = tried[is_usual], residuals[is_usual]

    def changes(place: int, coordinates: Floats) -> Floats:
        """Return the changes, with NaN where no other axis can give way to the conditions."""
        points = np.tile(point, (len(coordinates), 1))
        points[:, place] = coordinates
        points = projected(space, points, space.ordered[space.ordered != place], window.widths)
        fitted = (surface.at(points) - surface.at(point[None]))[:, output]
        return np.where(violations(space, points) > 0, np.nan, fitted)

    reaches = np.maximum(_REACH * window.widths, _LEAST_STEPS * space.steps_at(point))
    found = []
    for place, axis in enumerate(space.axes):
        if axis.is_ordered:
            around = point[place] + reaches[place] * np.linspace(-1, 1, _POSITIONS)
            around = around.clip(tried[:, place].min(), tried[:, place].max())
            coordinates = np.unique(axis.snapped(around))
        else:
            coordinates = np.arange(float(space.choices[place]))
        coordinates = coordinates[np.isfinite(changes(place, coordinates))]
        coordinates = np.union1d(coordinates, point[[place]])
        is_near = (tried[:, place] >= coordinates[0]) & (tried[:, place] <= coordinates[-1])
        near = tried[is_near, place]
        seen = changes(place, near) + residuals[is_near]
        is_allowed = np.isfinite(seen) & np.isin(near, coordinates if axis.is_discrete else near)
        fitted = np.nan_to_num(changes(place, coordinates))
        found.append(Profile(coordinates, fitted, near[is_allowed], seen[is_allowed]))
    return found

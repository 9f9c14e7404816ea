"""What a search knows of the surroundings of its point, in the plain values of an `Outcome`."""

from __future__ import annotations

from dataclasses import replace

from distsim.rules.searching.goal import Goal
from distsim.rules.searching.outcome import Outcome
from distsim.search.climb import Climb
from distsim.search.profiles import profiles
from distsim.search.space import Space
from distsim.util.arrays import Floats


def _on_bounds(space: Space, point: Floats) -> dict[str, str]:
    """Return at which end of its range each parameter is, if it is at one."""
    ends = {0.0: "lower", 1.0: "upper"}
    return {
        axis.name: ends[coordinate]
        for axis, coordinate in zip(space.axes, point.tolist(), strict=True)
        if axis.is_ordered and coordinate in ends
    }


def with_surroundings(outcome: Outcome, goal: Goal, climb: Climb, point: Floats) -> Outcome:
    """Return the outcome with the bounds that its point is on, and a profile for each parameter."""
    space = climb.window.space
    outcome = replace(outcome, on_bounds=_on_bounds(space, point))
    if climb.surface is None:
        return outcome
    output = 0
    if goal.is_cost:
        excesses = climb.surface.at(point[None])[0, 1:] / goal.tolerances
        output = 1 + int(excesses.argmax())
    sign = goal.signs[output]
    by_parameter = {}
    for axis, profile in zip(space.axes, profiles(climb, point, output), strict=True):
        by_parameter[axis.name] = {
            "values": axis.labels_at(profile.coordinates),
            "changes": (sign * profile.changes).tolist(),
            "tried": axis.labels_at(profile.tried),
            "seen": (sign * profile.seen).tolist(),
        }
    profiled = [goal.objective, *goal.required][output]
    return replace(outcome, profiled=profiled, profiles=by_parameter)

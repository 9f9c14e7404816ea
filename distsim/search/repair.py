"""Moves points to near ones that meet the conditions, so that none is wasted.

Drawing again until a point fits would never meet an equality, and would seldom reach the edge of
a budget, where the best point usually lies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.search.space import Space
from distsim.util.arrays import Floats, Integers, Mask

_MOST_PROJECTIONS = 20
_MOST_MOVES = 60
_NUDGE = 1e-6  # of a coordinate, to find a slope
_NEAR = 1e-13  # the distance from a condition within which it counts as met
_ROOM_FOR_ROUNDING = 6e-6  # along each real axis
_INSIDE = 1e-11  # the distance by which a projection passes an inequality's edge


class Repaired(NamedTuple):
    """Points, and what they were before any value was rounded."""

    points: Floats
    unrounded: Floats
    allowed: Mask  # whether the repair succeeded


def slopes(space: Space, points: Floats, places: Integers) -> tuple[Floats, Floats]:
    """Return the margins over (point, condition), and their slopes along the axes at `places`."""
    count, width = points.shape
    if space.planes is not None:
        by_axis = space.planes[1 + places].T
        return space.margins(points), np.broadcast_to(by_axis, (count, *by_axis.shape))
    nudges = np.where(points[:, places] > 0.5, -_NUDGE, _NUDGE)  # so that it stays in the range
    nudged = np.repeat(points[:, None], 1 + len(places), axis=1)
    nudged[:, 1 + np.arange(len(places)), places] += nudges
    margins = space.margins(nudged.reshape(-1, width)).reshape(count, 1 + len(places), -1)
    with np.errstate(invalid="ignore"):
        by_axis = (margins[:, 1:] - margins[:, :1]) / nudges[..., None]
    return margins[:, 0], np.nan_to_num(by_axis, posinf=0, neginf=0).swapaxes(1, 2)


def projected(
    space: Space, points: Floats, places: Integers, scales: Floats, room: float = 0.0
) -> Floats:
    """Return the points, moved along the axes at `places` until they meet the conditions.

    Each step is Newton's, and the shortest in units of `scales`. An axis stays at an end of its
    range once it has got there, and so does a point on the edge of a condition that it has missed.
    `room` is a distance to keep from the edges of inequalities.
    """
    points = points.copy()
    points[:, places] = points[:, places].clip(0, 1)
    if space.conditions is None or not (
        len(space.conditions.equalities) and points[:, places].size
    ):
        return points
    equalities = space.conditions.equalities
    is_free = np.ones((len(points), len(places)), dtype=bool)
    is_binding = np.tile(equalities, (len(points), 1))
    unsettled = np.arange(len(points))
    for _ in range(_MOST_PROJECTIONS):
        margins, gradients = slopes(space, points[unsettled], places)
        gradients = gradients * is_free[unsettled, None]
        steepness = np.linalg.norm(gradients, axis=2)
        margins = margins + np.where(equalities, 0, room * steepness)
        misses = np.where(equalities, np.abs(margins) > _NEAR * steepness, margins > 0)
        misses &= np.isfinite(margins) & (steepness > 0)
        is_binding[unsettled] |= misses
        must_move = misses.any(axis=1)
        unsettled = unsettled[must_move]
        if not len(unsettled):
            break
        binding = is_binding[unsettled] & np.isfinite(margins[must_move])
        beyond = margins + np.where(equalities, 0, _INSIDE * steepness)
        wanted = np.where(binding, -beyond[must_move], 0)
        scaled = gradients[must_move] * binding[..., None] * scales[places]
        steps = (np.linalg.pinv(scaled, rcond=1e-9) @ wanted[..., None])[..., 0] * scales[places]
        moved = points[np.ix_(unsettled, places)] + steps
        is_free[unsettled] &= (moved >= 0) & (moved <= 1)
        points[np.ix_(unsettled, places)] = moved.clip(0, 1)
    return points


def violations(space: Space, points: Floats) -> Floats:
    """Return by how much points miss the conditions in all. The last axis is the coordinates'."""
    if space.conditions is None or not points.size:
        return np.zeros(points.shape[:-1])
    margins = space.margins(points.reshape(-1, points.shape[-1]))
    misses = np.where(space.conditions.equalities, np.abs(margins), margins.clip(0))
    total = np.nan_to_num(misses, nan=np.inf, posinf=np.inf).sum(axis=1)
    return total.round(9).reshape(points.shape[:-1])


def _stepped_inside(space: Space, points: Floats, wanted: Floats, scales: Floats) -> Floats:
    """Return the points, with one discrete value after another changed while that helps.

    Of the moves that help, each takes the one that strays least from what was `wanted`.
    """
    points = points.copy()
    misses = violations(space, points)
    unsettled = np.flatnonzero(misses > 0)
    for _ in range(_MOST_MOVES if len(space.discrete) else 0):
        if not len(unsettled):
            break
        moves = space.moves(points[unsettled])
        after = violations(space, moves)
        helps = after < misses[unsettled, None]
        distances = (((moves - wanted[unsettled, None]) / scales) ** 2).sum(axis=2)
        chosen = np.where(helps, distances, np.inf).argmin(axis=1)
        can_move = np.flatnonzero(helps.any(axis=1))
        unsettled = unsettled[can_move]
        points[unsettled] = moves[can_move, chosen[can_move]]
        misses[unsettled] = after[can_move, chosen[can_move]]
        unsettled = unsettled[misses[unsettled] > 0]
    return points


def repaired(space: Space, points: Floats, scales: Floats | None = None) -> Repaired:
    """Return near points that the space allows. `scales` say how far is near along each axis."""
    scales = np.ones(len(space.axes)) if scales is None else scales
    unrounded = projected(space, points, space.ordered, scales)
    rounded = space.snapped(unrounded)
    allowed = space.allows(rounded)
    missed = np.flatnonzero(~allowed)
    if not len(missed):
        return Repaired(rounded, unrounded, allowed)

    # Real values make up for the rounding of whole ones if they can.
    mended = space.snapped(unrounded[missed], space.discrete.tolist())
    mended = projected(space, mended, space.real, scales)
    mended = _stepped_inside(space, mended, unrounded[missed], scales)
    mended = projected(space, mended, space.real, scales)
    room = _ROOM_FOR_ROUNDING * np.sqrt(len(space.real))
    further_in = projected(space, mended, space.real, scales, room)
    # Each later form is preferred. Only an equality may need all the digits of the first.
    forms = [mended, space.snapped(further_in), space.snapped(mended)] if room else [mended]
    for form in forms:
        fits = space.allows(form)
        rounded[missed[fits]] = form[fits]
        allowed[missed[fits]] = True
    return Repaired(rounded, unrounded, allowed)

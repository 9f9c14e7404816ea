"""The best point of a surface near its window, under all the conditions and requirements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.search.batches import VIOLATION_WEIGHT, merits
from distsim.search.repair import repaired, slopes
from distsim.search.surface import Surface
from distsim.util.arrays import Floats

_MOST_ITERATIONS = 30
_ACTIVE = 1e-5  # how near to its edge a constraint binds
_DECIMALS = 4
_AT_AN_END = 1e-3  # of the window's width
_MOST_MOVES = 60
_MOST_PAIRED_MOVES = 100  # single moves, if pairs of them are to be tried


class Optimum(NamedTuple):
    """A surface's best point, whose whole values are not yet rounded."""

    point: Floats
    prices: Floats  # what each requirement costs in the objective, both in units of their scales


class _Constraints(NamedTuple):
    """Values that must not be negative, or must be zero, and their slopes by the variables."""

    values: Floats
    slopes: Floats


def _convex(hessians: Floats) -> Floats:
    """Return the Hessians without their downward bends.

    A share that levels off is fitted by a curve that comes down again, far from any data.
    """
    curvatures, directions = np.linalg.eigh(hessians)
    return (directions * curvatures.clip(0)[:, None]) @ directions.swapaxes(1, 2)


class _Problem:
    """The task for SciPy. Its variables are an offset, and a slack for each requirement.

    The slacks let it come as near as it can to requirements that are out of reach.
    """

    def __init__(self, surface: Surface, scales: Floats, radius: float, margins: Floats) -> None:
        self._window = window = surface.window
        self._radius = radius
        gradients, hessians = surface.derivatives()
        self._gradients = gradients / scales[:, None]
        self._hessians = hessians / scales[:, None, None]
        self._hessians[1:] = _convex(self._hessians[1:])
        self._excesses = (surface.at(window.centre[None])[0, 1:] + margins) / scales[1:]
        self.first_guess = np.concatenate([np.zeros(window.dimension), self._excesses.clip(0)])

        ordered = window.space.ordered
        self._positions = window.centre[ordered] / window.widths[ordered]
        self._ends = 1 / window.widths[ordered]
        self._near_an_end = np.minimum(self._positions, self._ends - self._positions) < radius
        self._by_offset = window.root / window.widths[ordered, None]
        self._last: tuple[bytes, _Constraints, _Constraints] | None = None
        _, condition_slopes = slopes(window.space, window.centre[None], ordered)
        self._steepness = np.linalg.norm(condition_slopes[0] @ window.root, axis=1)

    def objective(self, variables: Floats) -> tuple[float, Floats]:
        """Return what is to be least, and its gradient."""
        offset, slacks = np.split(variables, [self._window.dimension])
        slope = self._gradients[0] + self._hessians[0] @ offset
        value = (self._gradients[0] + slope) @ offset / 2 + VIOLATION_WEIGHT * slacks.sum()
        return value, np.concatenate([slope, np.full(len(slacks), VIOLATION_WEIGHT)])

    def _of_offset(self, values: Floats, offset_slopes: Floats) -> _Constraints:
        """Return constraints in which the slacks play no part."""
        no_slopes = np.zeros((len(values), len(self._excesses)))
        return _Constraints(values, np.hstack([offset_slopes, no_slopes]))

    def _of_requirements(self, offset: Floats, slacks: Floats) -> list[_Constraints]:
        """Return that no excess is above its slack, and that no slack is negative."""
        here = self._gradients[1:] + self._hessians[1:] @ offset
        excesses = self._excesses + (self._gradients[1:] + here) @ offset / 2
        identity = np.eye(len(slacks))
        return [
            _Constraints(slacks - excesses, np.hstack([-here, identity])),
            _Constraints(slacks, np.hstack([np.zeros_like(here), identity])),
        ]

    def _of_region(self, offset: Floats) -> list[_Constraints]:
        """Return that the offset lies within the radius, and the point within the ranges."""
        room = (self._radius**2 - offset @ offset) / (2 * self._radius)
        by_offset = self._by_offset[self._near_an_end]
        positions = self._positions[self._near_an_end] + by_offset @ offset
        return [
            self._of_offset(np.array([room]), -offset[None] / self._radius),
            self._of_offset(positions, by_offset),
            self._of_offset(self._ends[self._near_an_end] - positions, -by_offset),
        ]

    def _of_conditions(self, offset: Floats) -> tuple[_Constraints, _Constraints]:
        """Return the inequalities and the equalities that the space has on the parameters."""
        space = self._window.space
        if space.conditions is None:
            none = self._of_offset(np.empty(0), np.empty((0, len(offset))))
            return none, none
        margins, by_axis = slopes(space, self._window.at(offset[None]), space.ordered)
        can_move = self._steepness > 0
        steepness = np.where(can_move, self._steepness, 1)
        values = -np.nan_to_num(margins[0], nan=1, posinf=1, neginf=-1) / steepness
        by_offset = -by_axis[0] @ self._window.root / steepness[:, None]
        equal = space.conditions.equalities
        kinds = can_move & ~equal, can_move & equal
        inequalities, equalities = (
            self._of_offset(values[kind], by_offset[kind]) for kind in kinds
        )
        return inequalities, equalities

    def constraints(self, variables: Floats) -> tuple[_Constraints, _Constraints]:
        """Return all the inequalities, with those of the requirements first, and the equalities."""
        if self._last is None or self._last[0] != variables.tobytes():
            offset, slacks = np.split(variables, [self._window.dimension])
            inequalities, equalities = self._of_conditions(offset)
            parts = [*self._of_requirements(offset, slacks), *self._of_region(offset), inequalities]
            joined = _Constraints(*map(np.concatenate, zip(*parts, strict=True)))
            self._last = variables.tobytes(), joined, equalities
        return self._last[1:]

    def solved(self) -> Floats:
        """Return the best variables that SciPy finds."""
        from scipy.optimize import minimize

        def described(kind: str, index: int) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda variables: self.constraints(variables)[index].values,
                "jac": lambda variables: self.constraints(variables)[index].slopes,
            }

        constraints = [described("ineq", 0)]
        if len(self.constraints(self.first_guess)[1].values):
            constraints.append(described("eq", 1))
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-8}
        solution = minimize(
            self.objective,
            self.first_guess,
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options=options,
        )
        return solution.x if np.isfinite(solution.x).all() else self.first_guess

    def prices(self, variables: Floats) -> Floats:
        """Return the Lagrange multiplier of each requirement at a solution."""
        from scipy.linalg import lstsq

        count = len(self._excesses)
        if not count:
            return np.empty(0)
        inequalities, equalities = self.constraints(variables)
        binds = inequalities.values < _ACTIVE
        directions = np.vstack([inequalities.slopes[binds], equalities.slopes])
        multipliers = np.zeros(len(binds))
        if len(directions):
            solution, *_ = lstsq(directions.T, self.objective(variables)[1], cond=1e-9)
            multipliers[binds] = solution[: binds.sum()]
        return multipliers[:count].clip(0, VIOLATION_WEIGHT)


def optimum(surface: Surface, scales: Floats, radius: float, margins: Floats) -> Optimum:
    """Return the best point whose offset is within `radius`, with the centre's choices.

    Its excess over each requirement's limit must be below zero by that requirement's margin.
    """
    window = surface.window
    if not window.dimension:
        excesses = surface.at(window.centre[None])[0, 1:] + margins
        return Optimum(window.centre.copy(), np.where(excesses > 0, VIOLATION_WEIGHT, 1.0))
    problem = _Problem(surface, scales, radius, margins)
    variables = problem.solved()
    offset = variables[: window.dimension]
    offset = offset * min(1, radius / max(float(np.linalg.norm(offset)), 1e-300))
    # The last digits differ between processors, and would lead the search to other points.
    prices = problem.prices(variables)
    point = window.at(offset.round(_DECIMALS))
    for end in (0.0, 1.0):
        point[np.abs(point - end) < _AT_AN_END * window.widths] = end
    return Optimum(point, prices.round(_DECIMALS))


def rounded_well(
    surface: Surface, scales: Floats, radius: float, margins: Floats, point: Floats
) -> Floats | None:
    """Return an allowed point near this one, which no move or two improves on the surface.

    The nearest whole values seldom use a budget up, or just meet a requirement. Return None if no
    allowed point is found.
    """
    window = surface.window
    space = window.space
    points, _, allowed = repaired(space, point[None], window.widths)
    if not allowed[0]:
        return None
    reach = max(radius, float(np.linalg.norm(window.offsets(points)))) + 1

    def merits_at(candidates: Floats) -> Floats:
        values = surface.at(candidates) + np.concatenate([[0], margins])
        is_near = np.linalg.norm(window.offsets(candidates), axis=1) <= reach
        return np.where(is_near, merits(values, scales), np.inf)

    # Under a constraint, one value can often rise only if another falls.
    tries_pairs = bool(space.conditions or len(margins))
    for _ in range(_MOST_MOVES if len(space.discrete) else 0):
        candidates = space.moves(points)[0]
        if tries_pairs and len(candidates) <= _MOST_PAIRED_MOVES:
            candidates = np.vstack([candidates, *space.moves(candidates)])
        gains = merits_at(points) - merits_at(candidates)
        better = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 1e-9)]
        if len(better):
            better = better[space.allows(candidates[better])]
        if not len(better):
            break
        points = candidates[better[:1]]
    return points[0]

"""The points that a search puts forward for the race."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from distsim.rules.searching.budget import PASSING_ERRORS, Budget
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.problem import Problem
from distsim.search.climb import Climb
from distsim.search.search import Search
from distsim.util.arrays import Floats

_SAFETY_STEPS = 0.0, 1.0, 2.5, 6.0  # standard errors, by which finalists keep within the limits
_FURTHER = 2.0, 5.0  # times as far as the last of those
_LEAST_STEP = 0.1  # of the tolerance
_MOST_FROM_RECORD = 4
_FEWEST_ROWS = 4  # of a finalist, on average


def _margins(goal: Goal, leader: Climb, budget: Budget) -> Iterator[Floats]:
    """Yield ever larger margins below the limits, so that some finalist will pass."""
    if not goal.require or not leader.surface:
        yield np.zeros(len(goal.require))
        return
    tolerances = np.array(goal.tolerances)
    race_error = budget.spreads[1:] / math.sqrt(budget.shares.race / 2)
    needed = (PASSING_ERRORS * race_error - tolerances).clip(0)
    error = np.hypot(leader.surface.level_error[1:], race_error)
    error = np.maximum(error, _LEAST_STEP * tolerances)
    yield needed / 2 - error
    for steps in _SAFETY_STEPS:
        yield needed + steps * error


def finalists(goal: Goal, problem: Problem, search: Search, budget: Budget) -> Floats:
    """Return the points of the race, with the likeliest to be best first. Some may be equal."""
    leader = search.leader
    if leader is None:
        return np.array([search.fallback])
    ladder = list(_margins(goal, leader, budget))
    points = [leader.recommended(margins) for margins in ladder]
    if goal.require and leader.surface:
        points += search.record.best_within(np.array(goal.tolerances), _MOST_FROM_RECORD)
        points += [leader.beyond(ladder[-1], factor) for factor in _FURTHER]
    else:
        points.append(leader.centre())
    points.append(leader.best_seen)
    if problem.has_start:
        points.append(problem.known[0])
    if search.runner_up is not None:
        points.append(search.runner_up)
    if search.rival and search.rival.surface:
        points.append(search.rival.best)
    return np.array(points[: max(budget.shares.race // _FEWEST_ROWS, 2)])

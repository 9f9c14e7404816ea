"""How an optimisation divides its rows among the search, the race, the checks and the estimate."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from distsim.rules.searching.goal import Goal
from distsim.rules.searching.problem import Problem
from distsim.rules.target import BUDGET, FLOOR
from distsim.util.arrays import Floats

PASSING_ERRORS = 3.0  # about how many standard errors within its tolerance a finalist must be

_RACE = 0.05  # of the rows
_MOST_FOR_REQUIREMENTS = 0.27
_RACED_AT_LENGTH = 8  # how many times the rows that one finalist needs to pass are set aside
_FEWEST_RACED = 10
_CHECK = 0.015  # for each point that the winner is compared with, and for the winner
_CHECKED_POINTS = 3
_FEWEST_CHECKED = 4
_ENOUGH_CHECKED = 16
_MOST_FOR_CHECK = 0.027  # the share that a small budget gives up, to check with that many
_CONFIRMATION = 0.06
_MOST_FOR_FLOOR = 0.12  # the share that a small budget gives up, to confirm with `FLOOR` rows
_MOST_FOR_PRECISION = 0.25  # the share that confirms a point to within the indifference
_USABLE_TIME = 0.85  # of `max_time`


class Shares(NamedTuple):
    """The rows for each stage."""

    search: int
    race: int
    check: int  # for each point
    confirmation: int

    @classmethod
    def of(cls, rows: int, goal: Goal, rows_to_pass: float = math.inf) -> Shares:
        """Divide so many rows, if a finalist needs `rows_to_pass` the goal's requirements."""
        race = _RACE * rows
        if goal.require:
            race = min(race + _RACED_AT_LENGTH * rows_to_pass, _MOST_FOR_REQUIREMENTS * rows)
        race = max(int(race), _FEWEST_RACED)
        check = int(
            max(_CHECK * rows, min(_ENOUGH_CHECKED, _MOST_FOR_CHECK * rows), _FEWEST_CHECKED)
        )
        if goal.is_cost:  # which is exact
            check = 0
        confirmation = int(max(_CONFIRMATION * rows, min(FLOOR, _MOST_FOR_FLOOR * rows)))
        return cls(rows - race - _CHECKED_POINTS * check - confirmation, race, check, confirmation)


class Budget:
    """The rows of one optimisation. The plan shrinks if the search ends early."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self.limit = problem.budget or BUDGET
        self.planned = self.limit
        self.spreads = np.zeros(len(goal.signs))  # of each output's single rows, at the best point
        self._problem = problem
        self._goal = goal

    def see(self, spreads: Floats) -> None:
        """Take note of the spreads in one more round. A rare outcome may not have shown in it."""
        known = np.where(np.isfinite(spreads), spreads, self.spreads)
        self.spreads = np.sqrt((self.spreads**2 + known**2) / 2)

    @property
    def shares(self) -> Shares:
        """The rows that are planned for each stage."""
        noise = (self.spreads[1:] / self._goal.tolerances).max(initial=0)
        return Shares.of(self.planned, self._goal, max((PASSING_ERRORS * noise) ** 2, FLOOR))

    def has_time(self, round_seconds: float) -> bool:
        """Return whether another round like the last leaves time for all that follows."""
        problem = self._problem
        if not problem.max_time:
            return True
        elapsed = time.monotonic() - problem.started
        share = Shares.of(self.planned, self._goal).search / self.planned
        return elapsed + 2 * round_seconds < _USABLE_TIME * share * problem.max_time

    def end_search(self, spent: int) -> None:
        """Plan for no more than the total of which the rows so far are the search's share."""
        planned = self.planned
        self.planned = min(spent + FLOOR, planned)
        while self.shares.search < spent and self.planned < planned:
            self.planned = min(math.ceil(1.02 * self.planned), planned)

    def for_race(self, spent: int, *, is_settled: bool) -> int:
        """Return the most rows for the race. After a search has settled, it takes what it needs."""
        shares = self.shares
        after_race = self.planned - shares.search - shares.race
        return (self.limit if is_settled else self.planned) - spent - after_race

    def for_confirmation(self, spent: int, *, is_settled: bool) -> int:
        """Return the rows for the final estimate: all that are left, unless it has settled."""
        rows = self.planned - spent
        if is_settled:
            assert self._problem.indifference
            precise = (2 * self.spreads[0] / self._problem.indifference) ** 2
            rows = max(
                math.ceil(min(precise, _MOST_FOR_PRECISION * spent)), self.shares.confirmation
            )
        return max(min(rows, self.limit - spent), 2)

    def share_done(self, spent: int) -> float:
        """Return how much of the rows or the time has been used, or NaN if neither was given."""
        problem = self._problem
        shares = []
        if problem.budget:
            shares.append(spent / self.planned)
        if problem.max_time:
            shares.append((time.monotonic() - problem.started) / problem.max_time)
        return min(max(shares), 1.0) if shares else math.nan

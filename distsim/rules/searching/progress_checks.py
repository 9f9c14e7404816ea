"""Compares a search's best point with earlier ones, on streams of their own.

That tells when the search has stopped improving, and at the end what it has gained.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from distsim.rules.searching.budget import PASSING_ERRORS, Budget
from distsim.rules.searching.counts import count_within
from distsim.rules.searching.outcome import CHECK, Outcome
from distsim.rules.searching.paired import Difference
from distsim.rules.searching.problem import Problem
from distsim.rules.searching.trials import Play, Trial, Trials
from distsim.search.climb import Climb
from distsim.search.search import Search
from distsim.util.arrays import Floats

_FIRST_CHECK = 20  # the rounds before a search may be found to have stopped improving
_SHARE = 0.03  # of the rows so far, for each point of such a check
_FEWEST_ROWS = 16
_IF_IN_DOUBT = 4  # times as many
_CHECK_GROWTH = 1.5
_SMALL_GAIN = 0.01  # of the objective, which is not told of
_ROUNDING = 1e-10  # a smaller relative error is that of the arithmetic
_NO_NEARER = 0.9  # of its earlier excess, if a search has come no nearer to its requirements


class ProgressChecks:
    """Remembers which point was best after each round, and runs the comparisons."""

    def __init__(
        self, problem: Problem, search: Search, trials: Trials, budget: Budget, confidence: float
    ) -> None:
        self._problem = problem
        self._search = search
        self._trials = trials
        self._budget = budget
        self._error = 1 - confidence
        self._leaders: list[tuple[int, Climb]] = []  # with the rows that the search had then
        self._next_check = 0.0  # in those rows

    def note_round(self) -> None:
        """Remember the search's leader as it is now, if it has one."""
        if self._search.leader:
            self._leaders.append((self._search.spent, copy.copy(self._search.leader)))

    def _best_at(self, share: float) -> Floats:
        """Return the point that seemed best when this share of the search's rows had been spent."""
        rows = share * self._search.spent
        earlier = (leader for spent, leader in reversed(self._leaders) if spent <= rows)
        leader = next(earlier, self._leaders[0][1])
        if leader.is_near_failures:  # of which its surface knows nothing
            return leader.best_seen
        return leader.recommended(np.zeros(len(self._trials.goal.require)))

    def has_settled(self) -> Play[bool]:
        """Return whether the last three quarters of the rows have gained less than matters.

        That is looked into whenever the rows have grown by half, if there is an indifference.
        """
        search = self._search
        indifference = self._problem.indifference
        is_due = len(self._leaders) >= _FIRST_CHECK and search.spent >= self._next_check
        rows = count_within(max(_SHARE * search.spent, _FEWEST_ROWS))
        has_rows = self._trials.spent + 2 * _IF_IN_DOUBT * rows <= self._budget.shares.search
        if not (indifference and is_due and has_rows and search.leader):
            return False
        if search.leader.surface is None:  # no round has shown a way on
            return True
        self._next_check = _CHECK_GROWTH * search.spent
        points = np.array([self._best_at(1), self._best_at(1 / 4)])
        pair = self._trials.begin(points, CHECK, f"check {search.spent}", leader=0)
        yield from self._trials.advance(pair, rows)
        gain = self._trials.lead(*pair)
        if abs(gain.value) < indifference < abs(gain.value) + gain.reach(self._error):
            rows *= _IF_IN_DOUBT
            yield from self._trials.advance(pair, rows)
            gain = self._trials.lead(*pair)
        self._trials.end(pair)

        latest, earlier = pair
        tolerances = np.array(self._trials.goal.tolerances)
        excess, earlier_excess = (trial.outputs[1:] / tolerances for trial in (latest, earlier))
        errors = latest.spreads[1:] / math.sqrt(rows) / tolerances
        if (excess - PASSING_ERRORS * errors > 1).any():  # so perhaps no point meets them
            return bool(excess.max() > _NO_NEARER * earlier_excess.max())
        most_change = abs(gain.value) + gain.reach(self._error)
        limits_are_known = (search.leader.surface.level_error[1:] <= tolerances).all()
        return bool(most_change <= indifference and limits_are_known)

    def _gains(self, points: list[Floats]) -> Play[list[Difference]]:
        """Return by how much the first point is better than each of the others."""
        if self._problem.costs:
            costs = self._trials.goal.signs[0] * self._problem.costs(np.array(points))
            return [Difference.exact(cost - costs[0]) for cost in costs[1:]]
        rows = count_within(self._budget.shares.check)
        best, *others = self._trials.begin(np.array(points), CHECK, CHECK, leader=0)
        yield from self._trials.advance([best, *others], rows)
        self._trials.end([best, *others])
        return [self._trials.lead(best, other) for other in others]

    def with_gains(self, outcome: Outcome, winner: Trial) -> Play[Outcome]:
        """Return the outcome with how much better its point is than the start, and than before."""
        problem = self._problem
        earlier = self._best_at(1 / 2)
        start = [problem.known[0]] if problem.has_start else []
        late, *on_start = yield from self._gains([winner.point, earlier, *start])

        half_width = 2 * self._budget.spreads[0] / math.sqrt(self._budget.shares.confirmation)
        matters = problem.indifference or max(half_width, _SMALL_GAIN * abs(winner.outputs[0]))
        if late.value > max(matters, late.reach(self._error / 2)) and not outcome.is_settled:
            outcome = replace(outcome, late_gain=late.value)
        for gain in on_start:
            reach = gain.reach(self._error / 2)
            if reach < _ROUNDING * abs(gain.value):
                reach = 0.0
            if math.isfinite(gain.value + reach):
                outcome = replace(
                    outcome, gain=[gain.value, gain.value - reach, gain.value + reach]
                )
        return outcome

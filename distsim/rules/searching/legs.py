"""A search in two legs, for requirements that must hold under uncertain inputs.

Both legs run at the central inputs. Between them the first leg's point is run under draws of the
inputs, which shows how far within the limits the second must keep. The second ends with a *ladder*:
points from the boldest to the safest, among which `Bisection` chooses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsim.rules.rounds import Goals
from distsim.rules.searching import doubts
from distsim.rules.searching.counts import count_within
from distsim.rules.searching.history import totals
from distsim.rules.searching.outcome import FOUND, NO_VALUE, RACE, Outcome
from distsim.rules.searching.problem import Course
from distsim.rules.searching.referee import SearchReferee
from distsim.rules.searching.trials import Play, Trial
from distsim.search.record import front
from distsim.search.repair import repaired
from distsim.util.arrays import Floats

_ALONG_THE_WAY = -0.5, -0.25, 0.2, 0.5, 1.0, 2.0, 4.0  # times the way of the second leg
_NEAR_STEPS = -0.3, 0.3  # further margins, as shares of the second leg's own
_FAR_STEPS = 1.0, 5.0  # the same, beyond where the surface is believed
_MOST_FROM_RECORD = 4
_MOST_NEIGHBOURS = 10  # of a point with whole values, if they are all to be tried
_FEWEST_ROWS = 2


class Rung(NamedTuple):
    """A point of a ladder, and what to say of it if it is chosen."""

    point: Floats
    objective: float  # signed so that less is better
    outcome: Outcome


def margins_for(excesses: Floats, assurance: float) -> Floats:
    """Return how far within each limit to keep, given a point's excesses by requirement and draw.

    The point must gain what it misses by at the assured quantile. As it does, the median moves by
    less than that if the draws spread more on the bad side than on the good one, as waits do.
    """
    good, median, bad = np.quantile(excesses, [1 - assurance, 0.5, assurance], axis=1)
    with np.errstate(all="ignore"):
        rate = np.where(bad != median, (median - good) / (bad - median), 1.0)
    margins: Floats = (bad * rate - median).clip(0)
    return margins


class FirstLeg(SearchReferee):
    """Searches for a while, and leaves its `course` to be taken up again."""

    course: Course | None = None  # once it has finished

    def progress(self, rows: int) -> tuple[float, str]:
        return math.nan, self._stage

    def _best_point(self) -> Floats:
        """Return the point that seems best."""
        search = self._search
        if search.leader:
            return search.leader.recommended(np.zeros(len(self._goal.require)))
        return search.fallback

    def play(self) -> Iterator[Goals]:
        yield from self._play_search()
        self.course = Course(self._search, self._trials.entries, self._best_point())


class SecondLeg(FirstLeg):
    """Goes on within the goal's margins, and leaves a `ladder`."""

    ladder: list[Rung] | None = None  # once it has finished

    def _in_line(self, earlier: Floats, best: Floats) -> Floats:
        """Return allowed points before and after the best, on the line from an earlier one."""
        space = self._problem.space
        points = np.tile(best, (len(_ALONG_THE_WAY), 1))
        points[:, space.ordered] += np.outer(_ALONG_THE_WAY, (best - earlier)[space.ordered])
        points, _, allowed = repaired(space, points)
        return points[allowed]

    def _candidates(self) -> Floats:
        """Return points that keep from less than the margins to far more."""
        leader = self._search.leader
        assert self._problem.course
        best = self._best_point()
        points = [best, *self._in_line(self._problem.course.point, best)]
        neighbours = self._problem.space.moves(best[None])[0]
        if 0 < len(neighbours) <= _MOST_NEIGHBOURS:
            points += list(neighbours[self._problem.space.allows(neighbours)])
        if self._problem.has_start:
            points.append(self._problem.known[0])
        if leader and leader.surface:
            steps = np.maximum(self._goal.margins, self._goal.tolerances)
            points += self._search.record.best_within(steps, _MOST_FROM_RECORD)
            points += [leader.recommended(share * steps) for share in _NEAR_STEPS]
            points += [leader.beyond(steps / 4, 4 * share) for share in _FAR_STEPS]
        return np.array(points)

    def _play_ladder(self) -> Play[list[Trial]]:
        """Run the candidates on common streams, and return those that no other beats."""
        self._stage = "ranking the finalists"
        trials = self._trials
        finalists = list(dict.fromkeys(trials.begin(self._candidates(), RACE, RACE, leader=0)))
        rows = count_within(self._budget.for_race(trials.spent, is_settled=False) / len(finalists))
        yield from trials.advance(finalists, max(rows, _FEWEST_ROWS))
        trials.end(finalists)

        valid = [trial for trial in finalists if trial.is_valid]
        if not valid:
            return []
        outputs = np.array([trial.outputs for trial in valid])
        excesses = (outputs[:, 1:] / self._goal.tolerances).max(axis=1)
        rungs = [valid[index] for index in front(outputs[:, 0], excesses)]
        # Points in which nothing has gone wrong at the central inputs may differ under worse ones.
        are_tied = (excesses == excesses.min()) & (outputs[:, 0] > rungs[-1].outputs[0])
        return rungs + [valid[index] for index in outputs[:, 0].argsort() if are_tied[index]]

    def _rung(self, verdict: str, point: Floats, objective: float, warnings: list[str]) -> Rung:
        """Return a rung, with its saving on the start if the objective is a cost."""
        problem = self._problem
        outcome = totals(self._outcome_at(verdict, point), self._trials.entries)
        if problem.costs and problem.has_start:
            at_start, here = problem.costs(np.array([problem.known[0], point])).tolist()
            saving = float(self._goal.signs[0] * (at_start - here))
            outcome = replace(outcome, gain=[saving, saving, saving])  # exact, so its own bounds
        return Rung(point, objective, replace(outcome, warnings=warnings))

    def play(self) -> Iterator[Goals]:
        yield from super().play()
        trials = yield from self._play_ladder()
        verdict = FOUND if trials else NO_VALUE
        warnings = list(doubts.of_search(verdict, self._trials, self._search))
        if trials:
            self.ladder = [
                self._rung(verdict, trial.point, float(trial.outputs[0]), warnings)
                for trial in trials
            ]
        else:
            self.ladder = [self._rung(verdict, self._best_point(), math.nan, warnings)]

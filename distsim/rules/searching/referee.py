"""The course of an optimisation: the search, the race of its finalists, and the checks."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.rounds import Goals, Rounds
from distsim.rules.rule import Sweep
from distsim.rules.searching import doubts
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.final_race import FinalRace, Terms
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Entry, Headings
from distsim.rules.searching.outcome import (
    CHECK,
    FLAT,
    FOUND,
    MISSES,
    NO_VALUE,
    RACE,
    UNPROVEN,
    Outcome,
)
from distsim.rules.searching.paired import Difference, difference
from distsim.rules.searching.problem import Problem, Shares
from distsim.rules.searching.recollection import so_far
from distsim.rules.searching.surroundings import with_surroundings
from distsim.rules.searching.trials import Play, Trial, Trials, seed_of_round
from distsim.rules.target import FLOOR, Target
from distsim.search.counts import count_within
from distsim.search.search import Search
from distsim.util.arrays import Floats
from distsim.util.blas import one_thread
from distsim.util.grid import Label

_USABLE_TIME = 0.85  # of `max_time`
_FIRST_CHECK = 16  # the rounds before a search may be found to have stopped improving
_CHECK_SHARE = 0.04  # of the rows so far, for each point of such a check
_FEWEST_CHECKED = 12
_PRECISE_SHARE = 0.25  # of the rows so far, that a confirmation takes at most if no budget is spent
_SMALL_GAIN = 0.01  # of the objective's spread over the whole space
_SAFETY_STEPS = 0.0, 1.0, 2.5, 6.0  # standard errors, by which finalists keep within the limits
_PASSING_ERRORS = 3.0  # about how many standard errors a finalist needs, to pass


class SearchReferee(Rounds):
    """Plays an optimisation up to its confirmation, whose rule is then its `sequel`."""

    def __init__(self, target: Target, goal: Goal, problem: Problem, sweep: Sweep) -> None:
        self._target = target
        self._goal = goal
        self._problem = problem
        self._space = problem.space
        self._trials = Trials(self, problem.space, goal, problem.costs, sweep.seed)
        self._search = Search(
            problem.space,
            problem.known,
            np.random.Generator(np.random.PCG64(seed_of_round(sweep.seed, "proposals"))),
            has_start=problem.has_start,
            has_requirements=bool(goal.require),
            fewest_rows=problem.fewest_rows,
        )
        self._budget = problem.budget  # which shrinks if the search ends before it is spent
        self._stage = "searching"
        self._bests: list[tuple[int, Floats]] = []  # after each round, with the rows so far
        self._spreads = np.zeros(len(goal.signs))  # of single rows at the best point
        self._is_settled = False
        self._outcome: Outcome | None = None
        super().__init__(sweep)

    # What the loop calls.

    def _next_round(self) -> Goals | None:
        with one_thread():
            return super()._next_round()

    def amend(self, findings: Findings) -> None:
        """Do nothing, since the findings are those of its `sequel`."""

    def progress(self) -> tuple[float, str]:
        """Return the share of the optimisation that is done, and a few words on it."""
        problem = self._problem
        share = self._trials.spent / self._budget if problem.has_budget else 0.0
        if problem.max_time:
            share = max(share, (time.monotonic() - problem.started) / problem.max_time)
        return min(share, 1.0), f"{self._stage}, round {len(self._bests) + 1}"

    def sequel(self) -> Confirmation:
        """Return the rule that confirms the winner or, if this is cut short, the best so far."""
        entries = [entry for entry in self._trials.entries if entry.n]
        first = Entry(0, "", self._labels(self._problem.known[0]), True, ())
        outcome = self._outcome or so_far(self._goal, entries, first)
        names = [axis.name for axis in self._space.axes]
        history = Headings.of(names, self._goal).columns(entries)
        target = replace(self._target, replications=self._confirming_rows())
        return Confirmation(target, self._goal, asdict(outcome), history)

    # The budget.

    def _shares(self, rows: float) -> Shares:
        return Shares.of(
            rows, has_requirements=bool(self._goal.require), is_cost=self._goal.is_cost
        )

    def _has_time(self, round_seconds: float) -> bool:
        """Return whether another round as long as the last leaves time for all that follows."""
        problem = self._problem
        if not problem.max_time:
            return True
        share = self._shares(problem.budget).search / problem.budget
        elapsed = time.monotonic() - problem.started
        return elapsed + 2 * round_seconds < _USABLE_TIME * share * problem.max_time

    def _end_early(self) -> None:
        """Cut the budget down to that of which the rows so far are the search's share."""
        share = self._shares(self._budget).search / self._budget
        self._budget = min(self._budget, math.ceil(self._trials.spent / share) + FLOOR)

    def _confirming_rows(self) -> int:
        """Return the rows for the final estimate: all that are left, unless it has settled."""
        left = max(self._budget - self._trials.spent, 2)
        if self._is_settled:
            assert self._problem.indifference
            precise = (2 * self._spreads[0] / self._problem.indifference) ** 2
            wanted = max(min(np.nan_to_num(precise), _PRECISE_SHARE * self._trials.spent), FLOOR)
            return min(left, max(math.ceil(wanted), self._shares(self._trials.spent).confirmation))
        return left

    # The search.

    def _labels(self, point: Floats) -> dict[str, Label]:
        return {name: column[0] for name, column in self._space.labels(point[None]).items()}

    def _best_at(self, rows: float) -> Floats:
        """Return the point that seemed best when so many rows had been spent."""
        earlier = (best for spent, best in reversed(self._bests) if spent <= rows)
        return next(earlier, self._bests[0][1])

    def _play_search(self) -> Play[None]:
        """Yield the rounds of the search, until the rows or the time run out or it has settled."""
        search = self._search
        rounds = search.rounds()
        batch = next(rounds)
        most_rows = self._shares(self._budget).search
        next_check = 0
        number = 0
        while self._trials.spent + batch.rows.sum() <= most_rows:
            number += 1
            started = time.monotonic()
            leader = 0 if search.leader else -1
            measured, spreads = yield from self._trials.measure(batch, f"search {number}", leader)
            self._spreads = np.where(np.isfinite(spreads), spreads, self._spreads)
            try:
                batch = rounds.send(measured)
            except StopIteration:  # no point has told anything
                return
            if not search.leader:
                continue
            self._bests.append((search.spent, search.leader.best))
            if self._problem.indifference and number >= _FIRST_CHECK and search.spent >= next_check:
                next_check = 2 * search.spent
                self._is_settled = yield from self._has_settled(number, most_rows)
                if self._is_settled:
                    return
            if not self._has_time(time.monotonic() - started):
                self._end_early()
                return

    def _compared(self, points: list[Floats], rows: int, name: str) -> Play[list[Trial]]:
        """Return trials of some points, the best first, on the streams of a round of their own."""
        trials = self._trials.begin(np.array(points), CHECK, name, leader=0)
        yield from self._trials.advance(trials, rows)
        self._trials.end(trials)
        return trials

    def _gain(self, trial: Trial, other: Trial) -> Difference:
        """Return by how much one trial's objective is better than another's."""
        if self._goal.is_cost:
            return Difference(float(other.outputs[0] - trial.outputs[0]), 0.0, 1)
        return difference(other.trace, trial.trace)

    def _has_settled(self, number: int, most_rows: int) -> Play[bool]:
        """Return whether the last three quarters of the rows have gained less than matters."""
        leader = self._search.leader
        assert leader and self._problem.indifference
        spent = self._search.spent
        rows = count_within(max(_CHECK_SHARE * spent, _FEWEST_CHECKED))
        if self._trials.spent + 2 * rows > most_rows or not leader.surface:
            return False
        points = [leader.best, self._best_at(spent / 4)]
        latest, earlier = yield from self._compared(points, rows, f"check {number}")
        tolerances = np.array(self._goal.tolerances)
        excess, earlier_excess = (trial.outputs[1:] / tolerances for trial in (latest, earlier))
        errors = latest.spreads[1:] / math.sqrt(rows) / tolerances
        if (excess - _PASSING_ERRORS * errors > 1).any():  # no point may meet the requirements
            return bool(excess.max() > 0.9 * earlier_excess.max())
        gain = self._gain(latest, earlier)
        most_change = abs(gain.value) + gain.reach(1 - self._target.confidence)
        limits_are_known = (leader.surface.level_error[1:] <= tolerances).all()
        return bool(most_change <= self._problem.indifference and limits_are_known)

    # The race.

    def _margins(self, race_rows: float) -> Iterable[Floats]:
        """Yield ever larger margins below the limits, so that some finalist will pass."""
        leader = self._search.leader
        assert leader
        if not self._goal.require or not leader.surface:
            yield np.zeros(len(self._goal.require))
            return
        race_error = self._spreads[1:] / math.sqrt(race_rows / 2)
        needed = (_PASSING_ERRORS * race_error - self._goal.tolerances).clip(0)
        error = np.hypot(leader.surface.level_error[1:], race_error)
        error = np.maximum(error, 0.1 * np.array(self._goal.tolerances))
        yield needed / 2 - error
        for steps in _SAFETY_STEPS:
            yield needed + steps * error

    def _finalists(self, race_rows: float) -> Floats:
        """Return the points of the race, with the likeliest to be best first."""
        search = self._search
        leader = search.leader
        if leader is None:
            return np.array(
                [self._problem.known[0] if search.first_valid is None else search.first_valid]
            )
        points = [leader.recommended(margins) for margins in self._margins(race_rows)]
        others = [leader.centre(), leader.best_seen, search.runner_up]
        if search.rival and search.rival.surface:
            others.append(search.rival.best)
        if self._problem.has_start:
            others.append(self._problem.known[0])
        points += [point for point in others if point is not None]
        return np.array(points[: max(int(race_rows // 4), 2)])

    def _play_race(self) -> Play[FinalRace]:
        """Yield the rounds of the race, and return it."""
        self._stage = "racing the finalists"
        shares = self._shares(self._budget)
        spent = self._trials.spent
        rows = self._budget - spent - (self._budget - shares.search - shares.race)
        first_rows = rows
        if self._is_settled:
            first_rows = max(int(_CHECK_SHARE * spent), _FEWEST_CHECKED)
        points = self._finalists(min(rows, 8 * first_rows))
        floor = self._target.min_replications or min(FLOOR, max(rows // 4, 2))
        indifference = self._problem.indifference or 0.0
        terms = Terms(rows, first_rows, floor, self._target.confidence, indifference)
        race = FinalRace(self, self._trials, self._trials.begin(points, RACE, RACE, 0), terms)
        yield from race.play()
        self._trials.end(race.finalists)
        return race

    # The outcome.

    def _play_checks(self, outcome: Outcome, winner: Trial) -> Play[Outcome]:
        """Return the outcome with how much better the winner is than the start, and than before."""
        problem = self._problem
        points = [winner.point, self._best_at(self._search.spent / 2), problem.known[0]]
        points = points[: 2 + problem.has_start]
        if problem.costs:
            signed = self._goal.signs[0] * problem.costs(np.array(points))
            gains = [Difference(float(cost - signed[0]), 0.0, 1) for cost in signed[1:]]
        else:
            self._stage = "checking the winner"
            rows = self._shares(self._budget).check
            if self._is_settled:
                rows = min(rows, max(int(_CHECK_SHARE * self._trials.spent), _FEWEST_CHECKED))
            best, *others = yield from self._compared(points, count_within(rows), CHECK)
            gains = [self._gain(best, other) for other in others]

        chance = (1 - self._target.confidence) / 2
        late, *on_start = gains
        half_width = 2 * np.nan_to_num(winner.spreads[0]) / math.sqrt(self._confirming_rows())
        matters = problem.indifference or max(half_width, _SMALL_GAIN * self._search.spread)
        if late.value > max(matters, late.reach(chance)) and not self._is_settled:
            outcome = replace(outcome, late_gain=late.value)
        for gain in on_start:
            reach = gain.reach(chance)
            if math.isfinite(gain.value + reach):
                outcome = replace(
                    outcome, gain=[gain.value, gain.value - reach, gain.value + reach]
                )
        return outcome

    def _outcome_at(self, verdict: str, point: Floats) -> Outcome:
        """Return an outcome with all that can be said of a point without more rows."""
        costs = self._problem.costs
        cost = costs(point[None]).item() if costs else None
        outcome = Outcome(verdict, self._labels(point), cost=cost, is_settled=self._is_settled)
        leader = self._search.leader
        return with_surroundings(outcome, self._goal, leader, point) if leader else outcome

    def _play_finals(self) -> Play[Outcome]:
        """Yield the rounds that follow the search."""
        race = yield from self._play_race()
        winner = race.winner
        if winner and not self._search.leader:
            outcome = self._outcome_at(FLAT, winner.point)
        elif winner:
            outcome = self._outcome_at(FOUND, winner.point)
            outcome = replace(outcome, shortfall=race.shortfall())
            outcome = yield from self._play_checks(outcome, winner)
        elif race.nearest:
            seems_to_meet = (race.nearest.outputs[1:] <= 0).all()
            outcome = self._outcome_at(UNPROVEN if seems_to_meet else MISSES, race.nearest.point)
        else:
            outcome = self._outcome_at(NO_VALUE, race.finalists[0].point)
        return replace(outcome, finalists=len(race.finalists))

    def play(self) -> Iterator[Goals]:
        """Yield all the rounds, and keep their outcome."""
        yield from self._play_search()
        search = self._search
        if not search.leader:
            self._end_early()
        outcome = yield from self._play_finals()
        indifference = self._problem.indifference
        entries = self._trials.entries
        outcome = replace(
            outcome,
            is_complete=outcome.verdict == FOUND
            and (not indifference or outcome.meets(indifference)),
            spent=sum(entry.n for entry in entries),
            tried=len({tuple(entry.values.values()) for entry in entries}),
        )
        warnings = doubts.warnings(outcome, self._trials, search, indifference)
        self._outcome = replace(outcome, warnings=list(warnings))

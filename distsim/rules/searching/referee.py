"""The course of an optimisation: the search, the race of its finalists, and the checks."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.rounds import Goals, Rounds
from distsim.rules.rule import Sweep
from distsim.rules.searching import doubts
from distsim.rules.searching.budget import Budget
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.final_race import FinalRace, Terms
from distsim.rules.searching.finalists import finalists
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Headings, so_far, totals
from distsim.rules.searching.outcome import FLAT, FOUND, MISSES, NO_VALUE, RACE, UNPROVEN, Outcome
from distsim.rules.searching.problem import Problem
from distsim.rules.searching.progress_checks import ProgressChecks
from distsim.rules.searching.surroundings import with_surroundings
from distsim.rules.searching.trials import Play, Trials, seed_of_round
from distsim.rules.target import FLOOR, Target
from distsim.search.search import Search
from distsim.util.arrays import Floats
from distsim.util.blas import one_thread


class SearchReferee(Rounds):
    """Plays an optimisation up to its confirmation, whose rule is then its `sequel`."""

    def __init__(self, target: Target, goal: Goal, problem: Problem, sweep: Sweep) -> None:
        self._target = target
        self._goal = goal
        self._problem = problem
        self._trials = Trials(self, problem.space, goal, problem.costs, sweep.seed)
        self._search = Search(
            problem.space,
            problem.known,
            np.random.Generator(np.random.PCG64(seed_of_round(sweep.seed, "proposals"))),
            has_start=problem.has_start,
            has_requirements=bool(goal.require),
            fewest_rows=problem.fewest_rows,
        )
        if problem.course:
            self._search = problem.course.search
            self._trials.follow(problem.course.entries)
        self._budget = Budget(problem, goal)
        self._checks = ProgressChecks(
            problem, self._search, self._trials, self._budget, target.confidence
        )
        self._stage = "searching"
        self._is_settled = False
        self._outcome: Outcome | None = None
        super().__init__(sweep)

    # What the loop calls.

    def _next_round(self) -> Goals | None:
        with one_thread():
            return super()._next_round()

    def amend(self, findings: Findings) -> None:
        """Do nothing, since the findings are those of its `sequel`."""

    def progress(self, rows: int) -> tuple[float, str]:
        return self._budget.share_done(rows), self._stage

    def sequel(self) -> Confirmation:
        """Return the rule that confirms the winner or, if this is cut short, the best so far."""
        space = self._problem.space
        entries = [entry for entry in self._trials.entries if entry.n]
        outcome = self._outcome
        if outcome is None:
            outcome = so_far(self._goal, entries, space.labels_of(self._problem.known[0]))
        history = Headings.of(list(outcome.point), self._goal).columns(entries)
        rows = self._budget.for_confirmation(self._trials.spent, is_settled=self._is_settled)
        target = replace(self._target, replications=rows)
        return Confirmation(target, self._goal, asdict(outcome), history)

    # The stages.

    def _play_search(self) -> Play[None]:
        """Yield the rounds of the search, until the rows or the time run out or it has settled."""
        search, trials, budget = self._search, self._trials, self._budget
        rounds = search.rounds()
        planned = next(rounds)
        number = 0
        while True:
            batch = planned.within(budget.shares.search - trials.spent, self._problem.fewest_rows)
            if batch is None:
                return
            number += 1
            self._stage = f"searching, round {number}"
            started = time.monotonic()
            leader = 0 if search.leader else -1
            measured, spreads = yield from trials.measure(batch, f"search {number}", leader)
            budget.see(spreads)
            is_last = batch is not planned
            try:
                planned = rounds.send(measured)
            except StopIteration:  # no point has told anything
                break
            self._checks.note_round()
            if is_last:
                return
            self._is_settled = yield from self._checks.has_settled()
            if self._is_settled or not budget.has_time(time.monotonic() - started):
                break
        budget.end_search(trials.spent)

    def _play_race(self) -> Play[FinalRace]:
        """Yield the rounds of the race, and return it."""
        self._stage = "racing the finalists"
        trials, budget = self._trials, self._budget
        points = finalists(self._goal, self._problem, self._search, budget)
        rows = budget.for_race(trials.spent, is_settled=self._is_settled)
        terms = Terms(
            rows=rows,
            planned_rows=budget.for_race(trials.spent, is_settled=False),
            floor=self._target.min_replications or min(FLOOR, max(rows // 4, 2)),
            confidence=self._target.confidence,
            indifference=self._problem.indifference or 0.0,
        )
        race = FinalRace(self, trials, trials.begin(points, RACE, RACE, leader=0), terms)
        yield from race.play()
        trials.end(race.finalists)
        return race

    def _outcome_at(self, verdict: str, point: Floats) -> Outcome:
        """Return an outcome with all that can be said of a point without more rows."""
        costs = self._problem.costs
        outcome = Outcome(
            verdict,
            self._problem.space.labels_of(point),
            cost=costs(point[None]).item() if costs else None,
            is_settled=self._is_settled,
        )
        leader = self._search.leader
        return with_surroundings(outcome, self._goal, leader, point) if leader else outcome

    def _play_finals(self) -> Play[Outcome]:
        """Yield the rounds that follow the search, and return their outcome."""
        race = yield from self._play_race()
        winner, nearest = race.winner, race.nearest
        if winner and self._search.leader:
            self._stage = "checking the winner"
            outcome = self._outcome_at(FOUND, winner.point)
            outcome = replace(outcome, shortfall=race.shortfall())
            losses = race.forgone(winner)
            if losses:
                rival = max(losses, key=losses.__getitem__)
                rival_point = self._problem.space.labels_of(rival.point)
                outcome = replace(outcome, forgone=losses[rival], forgone_point=rival_point)
            outcome = yield from self._checks.with_gains(outcome, winner)
        elif winner:
            outcome = self._outcome_at(FLAT, winner.point)
        elif nearest:
            seems_to_meet = (nearest.outputs[1:] <= 0).all()
            outcome = self._outcome_at(UNPROVEN if seems_to_meet else MISSES, nearest.point)
        else:
            outcome = self._outcome_at(NO_VALUE, race.finalists[0].point)
        return replace(outcome, finalists=len(race.finalists))

    def play(self) -> Iterator[Goals]:
        """Yield all the rounds, and keep their outcome."""
        yield from self._play_search()
        outcome = yield from self._play_finals()
        indifference = self._problem.indifference
        is_precise = not indifference or outcome.meets(indifference)
        outcome = replace(outcome, is_complete=outcome.verdict == FOUND and is_precise)
        outcome = totals(outcome, self._trials.entries)
        warnings = list(doubts.unmet(outcome, indifference))
        warnings += doubts.of_search(outcome.verdict, self._trials, self._search)
        self._outcome = replace(outcome, warnings=warnings)

"""Runs an optimisation whose inputs are uncertain.

The search takes them at their central values, since a point's value under draws of them costs a
thousand runs. Draws serve to see that requirements hold, and for the final estimate.
"""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass, replace

import numpy as np

from distsim.execution.study import PILOT, Study
from distsim.rules.searching import doubts
from distsim.rules.searching.bisection import Bisection, BisectionReferee, fewest_runs
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.drawn_confirmation import DrawnConfirmation
from distsim.rules.searching.legs import FirstLeg, Rung, SecondLeg, margins_for
from distsim.rules.searching.outcome import FOUND, MISSES, UNPROVEN, Outcome
from distsim.rules.searching.problem import Course, Problem
from distsim.rules.searching.rule import Leg
from distsim.rules.target import Target
from distsim.samplers.draws import Draws
from distsim.studies.arguments.uncertain import Inputs, sampler_for
from distsim.studies.running.driver import Driver
from distsim.studies.running.search import STUDY, Plan
from distsim.studies.running.uncertain import study_with_draws
from distsim.util.arrays import Floats

# Shares of the budget, or of the time. A leg leaves about a tenth of its own unused.
_FIRST_LEG = 0.15
_SECOND_LEG = 0.33
_MARGINS = 0.05
_CONFIRMATION = 0.1
_SECOND_TO_FIRST = 3.5  # the most rows for the second leg, by those that the first has used
_FEWEST_TESTS = 5  # that half of the budget must pay for: margins, three rungs and the estimate
_TESTS_WITHOUT_LIMIT = 40  # of the smallest kind, if neither the budget nor the time is given
_USUAL_RUNS = 4800  # for the final estimate, as `run` mostly takes


@dataclass(frozen=True)
class UncertainPlan(Plan):
    """A search at the central inputs, whose point is then estimated for the real system."""

    inputs: Inputs
    assurance: float  # which is the default if there are no requirements

    @property
    def _sampler(self) -> Draws:
        """The sampler for the statistics of the goal."""
        return sampler_for(self.searching, self.inputs)

    @property
    def _fewest_runs(self) -> int:
        """The least that a point gets under draws."""
        return fewest_runs(self._sampler, self.assurance)

    def rows_for_search(self, budget: int) -> int:
        return budget - self._fewest_runs

    def _runs_to_confirm(self, spent: int) -> int:
        """Return the runs for the final estimate, after so many. Many more would add little."""
        usual = max(_USUAL_RUNS, int(_CONFIRMATION * spent))
        if self.problem.budget:
            return max(min(usual, self.problem.budget - spent), self._sampler.copies)
        if self.problem.max_time:
            return max(int(_CONFIRMATION * spent), self._fewest_runs)
        return usual

    def _confirming(self, driver: Driver, confirmation: Confirmation) -> Study:
        """Return the study that estimates a point under draws of the inputs."""
        runs = self._runs_to_confirm(confirmation.outcome.spent)
        target = replace(confirmation.target, replications=runs)
        setup = replace(self.confirming(confirmation), target=target, interval="auto")
        driver.go_on_with(setup)

        def rule_for(sampler: Draws) -> DrawnConfirmation:
            found, history = confirmation.found, confirmation.history
            return DrawnConfirmation(target, self.rule.goal, found, history, sampler=sampler)

        _, particulars = self.prepared(setup)
        return study_with_draws(STUDY, setup, self.inputs, particulars, rule_for)

    def last_study(self, driver: Driver) -> Study:
        budget = self.problem.budget
        problem = replace(self.problem, budget=self.rows_for_search(budget) if budget else None)
        referee = self.search(driver, replace(self.rule, problem=problem))
        return self._confirming(driver, referee.sequel())


@dataclass(frozen=True)
class AssuredPlan(UncertainPlan):
    """A search in two legs, whose point must meet the requirements under most of the inputs."""

    def rows_for_search(self, budget: int) -> int:
        can_judge = budget / 2 >= _FEWEST_TESTS * self._fewest_runs
        return int(_FIRST_LEG * budget) if can_judge else 0

    def _leg(self, share: float) -> Problem:
        """Return the problem of a leg that begins now, with its share of the rows and the time."""
        budget, max_time = self.problem.budget, self.problem.max_time
        return replace(
            self.problem,
            budget=int(share * budget) if budget else None,
            max_time=share * max_time if max_time else None,
            started=time.monotonic(),
        )

    def _second_leg(self, course: Course) -> Problem:
        """Return the problem of the second leg, which is short if the first has settled early."""
        problem = self._leg(_SECOND_LEG)
        rows = int(_SECOND_TO_FIRST * course.search.spent)
        rows = min(rows, problem.budget or rows)
        return replace(problem, budget=rows, indifference=None, course=course)

    def _judged(self, driver: Driver, points: Floats, runs: int) -> BisectionReferee:
        """Run some points under draws of the inputs, and return the referee that judged them."""
        goal = self.rule.goal
        target = Target(confidence=self.setup.target.confidence, max_replications=runs)
        setup = replace(self.searching, sweep=self.parameters.params_at(points), target=target)
        driver.go_on_with(setup)

        def rule_for(sampler: Draws) -> Bisection:
            return Bisection(
                target,
                goal.require,
                goal.tolerances,
                costs=None,
                sampler=sampler,
                assurance=self.assurance,
            )

        _, particulars = self.prepared(setup)
        study = study_with_draws(PILOT, setup, self.inputs, particulars, rule_for)
        referee = driver.sample(study).referee
        assert isinstance(referee, BisectionReferee)
        return referee

    def _runs_for_ladder(self, spent: int) -> int:
        """Return the runs that the rungs may have together, after so many."""
        budget = self.problem.budget
        if budget:
            return budget - spent - max(self._fewest_runs, int(_CONFIRMATION * budget))
        tests = _FEWEST_TESTS if self.problem.max_time else _TESTS_WITHOUT_LIMIT
        return max(spent // 2, tests * self._fewest_runs)

    def _chosen(self, driver: Driver, ladder: list[Rung], runs_so_far: int) -> Outcome:
        """Return the outcome at the boldest rung that passes, or else at the safest one."""
        searched = ladder[0].outcome
        spent = searched.spent + runs_so_far
        if searched.verdict != FOUND:
            return replace(searched, spent=spent)
        points = np.array([rung.point for rung in ladder])
        referee = self._judged(driver, points, self._runs_for_ladder(spent))
        number, verdict = referee.best, FOUND
        if number is None:
            number = len(ladder) - 1
            verdict = MISSES if referee.has_failed(number) else UNPROVEN
        outcome = ladder[number].outcome
        seem_to_meet = np.flatnonzero(referee.p_meets[:number] >= self.assurance)
        if len(seem_to_meet):
            boldest = ladder[seem_to_meet[0]]
            loss = ladder[number].objective - boldest.objective
            outcome = replace(outcome, forgone=loss, forgone_point=boldest.outcome.point)
        outcome = replace(
            outcome,
            verdict=verdict,
            spent=spent + referee.runs,
            finalists=len(ladder),
            is_complete=verdict == FOUND,
            gain=outcome.gain if verdict == FOUND else None,
        )
        return replace(outcome, warnings=[*doubts.unmet(outcome, None), *outcome.warnings])

    def last_study(self, driver: Driver) -> Study:
        goal, target = self.rule.goal, self.rule.target
        first = self.search(driver, Leg(target, goal, self.rule.parameters, self._leg(_FIRST_LEG)))
        assert isinstance(first, FirstLeg)
        if first.course is None:
            return self._confirming(driver, first.sequel())

        runs = int(_MARGINS * (self.problem.budget or 0))
        at_first = self._judged(driver, first.course.point[None], max(runs, self._fewest_runs))
        margins = np.zeros(len(goal.require))
        if at_first.latest_excess.size:
            excesses = at_first.latest_excess * np.array(goal.tolerances)[:, None]
            margins = margins_for(excesses, self.assurance)
        first.course.search.tighten(margins)

        tightened = replace(goal, margins=margins.tolist())
        problem = self._second_leg(first.course)
        second = self.search(driver, Leg(target, tightened, self.rule.parameters, problem))
        assert isinstance(second, SecondLeg)
        confirmation = second.sequel()
        if second.ladder:
            outcome = self._chosen(driver, second.ladder, at_first.runs)
            confirmation = replace(confirmation, found=asdict(outcome))
        return self._confirming(driver, confirmation)

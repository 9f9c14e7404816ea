"""All the sweep points of a run, to which its rule may add."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.execution.points.cohort import Cohort, Outcome
from distsim.execution.points.intake import Intake
from distsim.execution.points.point import Point
from distsim.execution.scenario_table import KeyedPoint
from distsim.execution.study import Study
from distsim.rules.rule import Preparing, Proposal, Standing
from distsim.stats.draws.bounds import UnderDraws
from distsim.util import grid

# Finds the keys and the streams of proposed points: from the model, or else from a store's log.
Registrar = Callable[[Study, Sequence[Proposal]], Sequence[KeyedPoint]]


class Points(Intake):
    """The sweep points of one run. It is the `Sweep` that a referee sees.

    Its `study` is replaced whenever points are added, and so always lists them all. If it is
    `planned`, a planner gives it its rows, and may have workers take whole points to their ends.
    A reader of a store gives it the points that are `logged` there.
    """

    def __init__(
        self,
        study: Study,
        registrar: Registrar | None = None,
        *,
        planned: bool = False,
        logged: Sequence[Proposal] = (),
    ) -> None:
        super().__init__(study)
        self._registrar = registrar
        self._logged = logged
        self.count = study.scenarios.point_count
        self.go_whole = planned and self.count > 1 and study.suits_whole_points
        self.all: list[Point] = []  # if they go whole, only those that have begun, in any order
        if not self.go_whole:
            self.all = [Point(self, number) for number in range(self.count)]
        self.cohorts: list[Cohort] = []  # the points that are not among `all`, once they have ended
        self.added: dict[int, KeyedPoint] = {}  # by number, the points that the rule has proposed
        self.referee = study.referee(self)

    @property
    def opened(self) -> list[Point]:
        """The single points and the cohorts that exist so far, in no particular order."""
        return self.all + self.cohorts

    @property
    def finished(self) -> int:
        """The number of sweep points that need no more rows."""
        return sum(point.size for point in self.opened if point.finished)

    @property
    def states(self) -> list[Any]:
        """The estimator's state at each point or cohort, in the order of the sweep."""
        return [point.state for point in self.in_order()]

    def in_order(self) -> list[Point]:
        """Return each sweep point once, alone or in a cohort, even if it has not begun."""
        points = self.opened
        unopened = np.ones(self.count, dtype=bool)
        for point in points:
            unopened[point.number : point.number + point.size] = False
        for numbers in grid.unbroken_ranges(np.flatnonzero(unopened)):
            points += self._not_begun(numbers)
        return sorted(points, key=lambda point: point.number)

    def _not_begun(self, numbers: range) -> list[Point]:
        """Return these sweep points with no rows, in one cohort if the estimator has those."""
        study = self.study
        if not study.estimator.has_cohorts:
            return [Point(self, number) for number in numbers]
        state = study.estimator.cohort(numbers, list(study.outputs.expected), study.layout)
        return [Cohort(self, Outcome(state))]

    def of_result(self) -> Points:
        """Return the points that a result is made of.

        They are these, unless their run only prepares another, whose point then has no rows yet.
        """
        if not isinstance(self.referee, Preparing):
            return self
        scenarios = replace(self.study.scenarios.first_point(), params=self.study.scenarios.params)
        return Points(replace(self.study, rule=self.referee.sequel(), scenarios=scenarios))

    # What a referee may ask.

    @property
    def seed(self) -> int:
        """The study's seed."""
        return self.study.settings.seed

    def logged(self) -> Sequence[Proposal]:
        """Return the points that earlier runs have added, if a store is being read."""
        return self._logged

    def estimate(
        self, points: Sequence[Standing], names: Sequence[str], confidence: float | None
    ) -> Estimate:
        """Return the estimates of some points, at this confidence or else at the study's."""
        states = [self.all[point.number].state for point in points]
        if confidence:
            layout = replace(self.study.layout, confidence=confidence, sequential=True)
            states = [state.under(layout) for state in states]
        return self.study.estimator.estimate(states, names)

    def under_draws(self, point: Standing, name: str) -> UnderDraws | None:
        """Return what the latest estimate of a metric has found under each draw of the inputs."""
        return self.study.estimator.under_draws(self.all[point.number].state, name)

    def values(self, point: Standing) -> dict[str, object]:
        """Return the swept parameters of a point."""
        return self.study.scenarios.values_at(point.number)

    def add(self, proposals: Sequence[Proposal]) -> list[Point]:
        """Add sweep points with these parameters, and return them. The planner finds them later."""
        if not self.study.rule.proposes_points or self._registrar is None:
            raise TypeError("Only a rule that sets `proposes_points` may add points.")
        if not proposals:
            return []
        for proposal in proposals:
            self.study.scenarios.check_proposal(proposal.values)
        keyed = self._registrar(self.study, proposals)
        numbers = range(self.count, self.count + len(keyed))
        self.study = replace(self.study, scenarios=self.study.scenarios.extended(keyed))
        self.count = numbers.stop
        self.added.update(zip(numbers, keyed, strict=True))
        points = [Point(self, number) for number in numbers]
        self.all += points
        return points

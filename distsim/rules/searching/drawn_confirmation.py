"""The last step of `optimize`, if its inputs are uncertain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.assurance import values_under_draws
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.draws import checkpoints_for, cuts_for
from distsim.rules.rounds import Goals, Rounds
from distsim.rules.rule import Referee, Sweep
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.goal import Goal
from distsim.samplers.draws import Draws
from distsim.util.arrays import Integers


@dataclass(frozen=True, kw_only=True)
class DrawnConfirmation(Confirmation):
    """Runs the point under draws of the inputs."""

    sampler: Draws
    judges_alike = False

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return checkpoints_for(self.sampler, self.target)

    def cuts_to_store(self, point: int) -> Integers:
        return cuts_for(self.sampler, self._checkpoints)

    def referee(self, sweep: Sweep) -> Referee | None:
        return _ShareReferee(self.goal, sweep) if self.goal.require else None


class _ShareReferee(Rounds):
    """Finds the share of the inputs under which the point meets all the requirements."""

    def __init__(self, goal: Goal, sweep: Sweep) -> None:
        self._goal = goal
        self._share = np.nan
        super().__init__(sweep)

    def play(self) -> Iterator[Goals]:
        goal = self._goal
        (point,) = self.points
        yield {point: point.checkpoints.last}
        self.sweep.estimate([point], goal.required, None)  # which analyses the draws
        values = values_under_draws(self.sweep, point, goal.required)
        if values.size:
            excesses = goal.signs[1:] * (values.T - goal.limits[1:])
            self._share = float((excesses <= 0).all(axis=1).mean())

    def amend(self, findings: Findings) -> None:
        findings.more["p_meets"] = np.array([self._share])
        findings.procedure = "assured search"

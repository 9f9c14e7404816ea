"""The rule of `optimize`'s search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Referee, Rule, Sweep
from distsim.rules.searching.counts import COUNTS
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.legs import FirstLeg, SecondLeg
from distsim.rules.searching.problem import Problem
from distsim.rules.searching.recollection import Recollection
from distsim.rules.searching.referee import SearchReferee
from distsim.util.arrays import Integers

_CHECKPOINTS = Checkpoints(COUNTS)


@dataclass(frozen=True)
class Optimisation(Rule):
    """Proposes points until its budget is spent or it stops improving, and races the best.

    A store holds no `problem`, which may have the user's functions. Its reader does not search,
    and takes the points that the store has logged.
    """

    goal: Goal
    parameters: Sequence[str]
    problem: Problem | None = field(default=None, repr=False, compare=False)
    judges_alike = False
    proposes_points = True
    advice_on_failure = (
        "If the model cannot run in a part of the ranges, rule that part out by subject_to, or "
        'pass on_error="skip" to have the search avoid it.'
    )

    def checkpoints(self, point: int) -> Checkpoints:
        return _CHECKPOINTS

    def cuts_to_store(self, point: int) -> Integers:
        """Return just its own checkpoints, since no other rule has the streams of its points."""
        return COUNTS

    def referee(self, sweep: Sweep) -> Referee:
        if self.problem is None:
            return Recollection(self.target, self.goal, self.parameters, sweep)
        return SearchReferee(self.target, self.goal, self.problem, sweep)


@dataclass(frozen=True)
class Leg(Optimisation):
    """One of the two parts of a search under requirements, if its inputs are uncertain."""

    def referee(self, sweep: Sweep) -> Referee:
        if self.problem is None:
            return super().referee(sweep)
        referee_class = SecondLeg if self.problem.course else FirstLeg
        return referee_class(self.target, self.goal, self.problem, sweep)

"""What a reader of a store sees of a search that has not finished."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.rule import Rule, Standing, Sweep
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Entry, Headings
from distsim.rules.searching.outcome import UNFINISHED, UNPROVEN, Outcome
from distsim.rules.target import Target


def so_far(goal: Goal, entries: Sequence[Entry], first: Entry) -> Outcome:
    """Return the outcome of a search that was cut short. It began at the point `first`."""
    leading = next((entry for entry in reversed(entries) if entry.is_leading), first)
    return Outcome(
        verdict=UNPROVEN if goal.require else UNFINISHED,
        point=leading.values,
        spent=sum(entry.n for entry in entries),
        tried=len({tuple(entry.values.values()) for entry in entries}),
        cost=leading.statistics[0] if goal.is_cost and leading is not first else None,
    )


class Recollection:
    """A referee that proposes the points which a store has logged, and uses what rows they have."""

    def __init__(self, target: Target, goal: Goal, parameters: Sequence[str], sweep: Sweep) -> None:
        self._target = target
        self._goal = goal
        self._parameters = parameters
        self._sweep = sweep
        self._logged = sweep.logged()
        self._points = sweep.add(self._logged)

    def arrived(self, point: Standing) -> Iterable[Standing]:
        point.use(point.available)
        return ()

    def amend(self, findings: Findings) -> None:
        """Do nothing, since the findings are those of its `sequel`."""

    def _entries(self) -> list[Entry]:
        """Return an entry for each point that has rows."""
        pairs = zip(self._logged, self._points, strict=True)
        begun = [(proposal, point) for proposal, point in pairs if point.n]
        if not begun:
            return []
        estimate = self._sweep.estimate([point for _, point in begun], self._goal.metrics, None)
        costs = np.array([proposal.remarks["cost"] for proposal, _ in begun], float)
        statistics = self._goal.statistics(estimate.value[:, 0], costs).tolist()
        entries = []
        for (proposal, point), of_point in zip(begun, statistics, strict=True):
            remarks = proposal.remarks
            entry = Entry(
                remarks["round"], remarks["stage"], proposal.values, remarks["leading"], of_point
            )
            entry.n = point.work(point.n)
            entry.failed = sum(point.failed)
            entries.append(entry)
        return entries

    def sequel(self) -> Rule:
        """Return the rule of a confirmation that has not begun, with the history so far."""
        entries = self._entries()
        first_values = self._sweep.values(self._sweep.all[0])
        first = Entry(0, "", first_values, True, ())  # type: ignore[arg-type]
        outcome = so_far(self._goal, entries, first)
        history = Headings.of(self._parameters, self._goal).columns(entries)
        return Confirmation(
            replace(self._target, replications=1), self._goal, asdict(outcome), history
        )

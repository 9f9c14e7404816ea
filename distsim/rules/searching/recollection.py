"""What a reader of a store sees of a search that has not finished."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.rule import Rule, Standing, Sweep
from distsim.rules.searching.confirmation import Confirmation
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Entry, Headings, so_far
from distsim.rules.target import Target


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

    def progress(self, rows: int) -> tuple[float, str]:
        return math.nan, ""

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
        first: Mapping[str, Any] = self._sweep.values(self._sweep.all[0])
        outcome = so_far(self._goal, entries, first)
        history = Headings.of(self._parameters, self._goal).columns(entries)
        return Confirmation(
            replace(self._target, replications=1), self._goal, asdict(outcome), history
        )

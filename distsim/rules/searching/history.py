"""The table of all the points that a search has tried."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distsim.rules.searching.goal import Goal
from distsim.rules.searching.outcome import UNFINISHED, UNPROVEN, Outcome
from distsim.util.grid import Label

Columns = Mapping[str, Sequence[Any]]


@dataclass
class Entry:
    """One point on one set of streams."""

    round: int
    stage: str
    values: Mapping[str, Label]
    is_leading: bool  # whether it was the best known when it was tried
    statistics: Sequence[float]  # of the goal's outputs
    n: int = 0
    failed: int = 0


def totals(outcome: Outcome, entries: Sequence[Entry]) -> Outcome:
    """Return the outcome with the replications and the distinct points of these entries."""
    points = {tuple(entry.values.values()) for entry in entries}
    return replace(outcome, spent=sum(entry.n for entry in entries), tried=len(points))


def so_far(goal: Goal, entries: Sequence[Entry], first: Mapping[str, Label]) -> Outcome:
    """Return the outcome of a search that began at the point `first`, and was cut short."""
    outcome = Outcome(UNPROVEN if goal.require else UNFINISHED, first)
    leading = [entry for entry in entries if entry.is_leading]
    if leading:
        cost = leading[-1].statistics[0] if goal.is_cost else None
        outcome = replace(outcome, point=leading[-1].values, cost=cost)
    return totals(outcome, entries)


def _free(name: str, taken: Mapping[str, object]) -> str:
    """Return the name, with underscores added until it is not taken."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class Headings:
    """What the columns of a history are called. A parameter's name comes before any other."""

    parameters: Sequence[str]
    statistics: Sequence[str]  # of the goal's outputs; requirements on one statistic share it
    round: str
    stage: str
    leading: str
    n: str
    failed: str

    @classmethod
    def of(cls, parameters: Sequence[str], goal: Goal) -> Headings:
        """Return the headings for a search over these parameters."""
        taken = dict.fromkeys(parameters)

        def claimed(name: str) -> str:
            free_name = _free(name, taken)
            taken[free_name] = None
            return free_name

        by_metric = {metric: claimed(metric) for metric in goal.metrics}
        objective = claimed("cost") if goal.is_cost else by_metric[goal.objective]
        statistics = [objective, *(by_metric[name] for name in goal.required)]
        others = map(claimed, ["round", "stage", "leading", "n", "failed"])
        return cls(parameters, statistics, *others)

    def columns(self, entries: Sequence[Entry]) -> dict[str, list[Any]]:
        """Return the table of these entries."""
        columns: dict[str, list[Any]] = {
            self.round: [entry.round for entry in entries],
            self.stage: [entry.stage for entry in entries],
        }
        for name in self.parameters:
            columns[name] = [entry.values[name] for entry in entries]
        for place, name in enumerate(self.statistics):
            columns[name] = [entry.statistics[place] for entry in entries]
        columns[self.n] = [entry.n for entry in entries]
        columns[self.failed] = [entry.failed for entry in entries]
        columns[self.leading] = [entry.is_leading for entry in entries]
        return columns

"""The last step of `optimize`: a fixed count of rows at the winner, on streams that are new."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distsim.estimators.findings import Findings
from distsim.rules.rule import Rule, Standing
from distsim.rules.searching.goal import Goal
from distsim.rules.searching.history import Columns, Entry, Headings
from distsim.rules.searching.outcome import CONFIRM, FOUND, HISTORY, REFUTED, Outcome
from distsim.util.arrays import Floats


@dataclass(frozen=True)
class Confirmation(Rule):
    """Runs the point that a search has chosen, and adds what the search found to the result.

    It holds all of that as plain values. So a finished store is read without searching again,
    and opens whole even if a later release searches otherwise.
    """

    goal: Goal
    found: Mapping[str, Any]  # the fields of an `Outcome`
    history: Columns

    @cached_property
    def outcome(self) -> Outcome:
        return Outcome(**self.found)

    def needed(self, findings: Findings) -> Floats:
        """Return no count, since more rows here would not finish the search."""
        return np.full(findings.doubtful.shape, np.nan)

    def _history(self, findings: Findings) -> dict[str, list[Any]]:
        """Return the search's history, with a last row for this run if it has begun."""
        outcome = self.outcome
        headings = Headings.of(list(outcome.point), self.goal)
        entries = []
        if findings.work:
            places = [findings.places[metric] for metric in self.goal.metrics]
            estimates = findings.by_policy.value[places, 0]
            statistics = self.goal.statistics(estimates, np.array([outcome.cost], float))
            number = max(self.history[headings.round], default=0) + 1
            entry = Entry(number, CONFIRM, outcome.point, True, statistics[0].tolist())
            entry.n = findings.work
            entry.failed = int(findings.failed.sum())
            entries.append(entry)
        last_rows = headings.columns(entries)
        return {name: [*column, *last_rows[name]] for name, column in self.history.items()}

    def _is_refuted(self, findings: Findings) -> bool:
        """Return whether an interval lies wholly beyond a limit and its tolerance."""
        goal = self.goal
        found = findings.by_policy[[findings.places[name] for name in goal.required], 0, 0]
        ends = np.array([found.value - found.below, found.value + found.above])
        least_excess = (goal.signs[1:] * (ends - goal.limits[1:])).min(axis=0)
        return bool((least_excess > goal.tolerances).any())

    def amend(self, findings: Findings) -> None:
        """Add the search's outcome, its history and its work."""
        outcome = self.outcome
        if outcome.verdict == FOUND and self.goal.require and self._is_refuted(findings):
            outcome = replace(outcome, verdict=REFUTED, is_complete=False, gain=None)
            findings.warnings.append(
                "The point in the summary passed the requirements in the race, but its final "
                "estimate misses one. The race has probably seen too few of some rare outcome. "
                "Raise the budget, and set min_replications so that the outcome happens ten times."
            )
        findings.search = asdict(outcome)
        findings.tables[HISTORY] = self._history(findings)
        findings.work += outcome.spent
        findings.procedure = "search"
        if outcome.cost is not None:
            findings.more["cost"] = np.array([outcome.cost])
        if self.goal.require:
            meets = np.full(findings.by_policy.value.shape, np.nan)
            if outcome.verdict == FOUND:
                meets[[findings.places[name] for name in self.goal.required]] = 1.0
            findings.more["meets"] = meets
        if not outcome.is_complete:
            findings.doubtful |= True

    def warnings(self, findings: Findings) -> Iterator[str]:
        """Yield what the search has to warn of."""
        yield from self.outcome.warnings

    def progress(self, point: Standing) -> str:
        return "confirming the best point"

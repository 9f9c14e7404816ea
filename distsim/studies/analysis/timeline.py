"""Finds the column that says at which time each line of a replication stands."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.datafiles import roles
from distsim.datafiles.data import Data
from distsim.errors import InputError
from distsim.studies.analysis.replications import Runs
from distsim.util.arrays import Floats


class Timeline(NamedTuple):
    """Which column tells the time within a replication."""

    column: str  # or "" if none surely does
    suspects: list[str]  # in that case, those that might


def in_time_order(runs: Runs, times: Floats) -> Runs:
    """Return the replications with their lines sorted by time. Ties keep the file's order."""
    order = np.lexsort((times[runs.lines], runs.run_of_line))
    return Runs(runs.lines[order], runs.lengths)


class _Candidate:
    """A column that may tell the time, and how its values behave within the replications."""

    def __init__(self, name: str, times: Floats, groups: list[Runs]) -> None:
        self.name = name
        self._times = times
        self._groups = [runs for runs in groups if len(runs.lines)]

    def _steps(self, groups: list[Runs]) -> Floats:
        """Return the changes from each line to the next of the same replication."""
        steps = []
        for runs in groups:
            steps.append(np.delete(np.diff(self._times[runs.lines]), runs.starts[1:] - 1))
        return np.concatenate(steps)

    @cached_property
    def _sorted_steps(self) -> Floats:
        return self._steps([in_time_order(runs, self._times) for runs in self._groups])

    @property
    def moves(self) -> bool:
        """Whether it changes within some replication, unlike a parameter, or has no room to."""
        return not len(self._sorted_steps) or bool((self._sorted_steps > 0).any())

    @property
    def repeats(self) -> bool:
        return bool((self._sorted_steps == 0).any())

    @cached_property
    def never_falls(self) -> bool:
        return not (self._steps(self._groups) < 0).any()

    @cached_property
    def is_shared(self) -> bool:
        """Whether each replication has all the values that any has, from the first to its last."""
        for runs in self._groups:
            _, ranks = np.unique(self._times[runs.lines], return_inverse=True)
            ranks = ranks[np.lexsort((ranks, runs.run_of_line))]
            steps = np.delete(np.diff(ranks), runs.starts[1:] - 1)
            if ranks[runs.starts].any() or (steps > 1).any():
                return False
        return any(len(runs.lengths) > 1 for runs in self._groups)


def _is_named_or_dated(data: Data, name: str) -> bool:
    kind = data.time_kinds.get(name)
    return roles.names_a_clock(name) or roles.may_name_steps(name) or bool(kind and kind.has_date)


def _candidates(data: Data, groups: list[Runs], plotted: Collection[str]) -> Iterator[_Candidate]:
    """Yield each column of numbers or times that is full, and changes within a replication."""
    for name, error in data.unreadable.items():
        if _is_named_or_dated(data, name):
            raise error
    for name, key in data.keys.items():
        is_empty = np.isnan(key.values)
        if key.texts is not None or is_empty.all():
            continue
        if not is_empty.any():
            candidate = _Candidate(name, key.values, groups)
            if candidate.moves:
                yield candidate
        elif _is_named_or_dated(data, name) and name not in plotted:
            raise InputError(
                f'"{name}" has an empty cell, so that row stands at no time. To leave out such '
                f"rows, write curve(x, at=`{name}`)."
            )


def find_time_column(data: Data, groups: list[Runs], plotted: Collection[str]) -> Timeline:
    """Find the column that is named as a time is, or holds dates, and behaves as a time does.

    Since "time" may also be how long something took, it must rise, or else have the same values in
    each replication. A column of any other name must do both, and not be `plotted` itself.
    """
    named = []
    rising = []
    for candidate in _candidates(data, groups, plotted):
        name = candidate.name
        if _is_named_or_dated(data, name):
            named.append(candidate)
        elif name in plotted or roles.only_identifies(name, data.keys[name].values):
            continue
        elif candidate.never_falls:
            rising.append(candidate)
    fitting = [candidate for candidate in named if candidate.never_falls or candidate.is_shared]
    fitting = fitting or [candidate for candidate in rising if candidate.is_shared]
    if fitting:  # a step that never repeats says more than the day on which it falls
        best = min(fitting, key=lambda candidate: (candidate.repeats, candidate.name in plotted))
        return Timeline(best.name, [])
    suspects = [candidate.name for candidate in named + rising if candidate.name not in plotted]
    return Timeline("", suspects)

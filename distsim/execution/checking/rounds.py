"""Chooses the compiled rows to check in the time that there is: those likeliest to differ first."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from time import thread_time

from distsim.adapters.checking.specimens import Specimen
from distsim.execution.checking.trials import Trials
from distsim.expressions.reduction import GROUPS
from distsim.rows import Span

_SCOUTING = 0.5  # of a round's time
_SHORT = 0.02  # seconds. A shorter round checks only extremes, since loading code would use it up.
_FIRST_SCOUTED = 64  # rows of a scenario. Each later span is as long as all before it.


def _in_turn(done: dict[int, int], ready: Mapping[int, int]) -> Iterator[int]:
    """Yield, again and again, the scenario that has had least done, while any has rows left."""
    waiting = []
    for rank, scenario in enumerate(ready):
        waiting.append((done.setdefault(scenario, 0), rank, scenario))
    heapq.heapify(waiting)
    while waiting:
        _, rank, scenario = heapq.heappop(waiting)
        if done[scenario] < ready[scenario]:
            yield scenario
            heapq.heappush(waiting, (done[scenario], rank, scenario))


class Rounds:
    """Spends each round's time on the compiled rows that are likeliest to differ from Python's.

    Each round goes on from the last. `ready` counts the finished rows of some scenarios.
    """

    def __init__(self, trials: Trials, *, continues: bool) -> None:
        self._trials = trials
        self._continues = continues  # whether a row can be reached only through those before it
        self.extremes: list[Specimen] = []  # that wait to be checked, the newest last
        self._branching: list[tuple[int, int, int]] = []  # a heap, with the rarest branch first
        self._scouted: dict[int, int] = {}  # by scenario, its first so many rows
        self._compared: dict[int, int] = {}
        self._deadline = 0.0

    def _left(self) -> float:
        """Return the seconds of this thread's processor time that the round has left."""
        return self._deadline - thread_time()

    def _has_time(self) -> bool:
        """Return whether the round has time for one more row as Python."""
        return self._left() > self._trials.row_seconds

    def check_row(self, scenario: int, row: int, delivered: Specimen | None = None) -> None:
        """Compare one row, unless that has been done. `delivered` is what the study got."""
        if (scenario, row) not in self._trials.checked or delivered:
            self._trials.compare(Span(scenario, row, row + 1), delivered=delivered)

    def run(self, ready: Mapping[int, int], seconds: float) -> None:
        """Check rows for about so many seconds: suspect ones first, and then others in order."""
        self._deadline = thread_time() + seconds
        if self._continues:
            self._check_runs(ready)
            return
        unchecked = sum(count - self._compared.get(index, 0) for index, count in ready.items())
        is_too_much = unchecked * self._trials.row_seconds > _SCOUTING * seconds
        if is_too_much and seconds > _SHORT and self._has_time():
            self._scout(ready, _SCOUTING * seconds)
        self._check_suspects()
        if seconds > _SHORT:
            self._check_in_order(ready)

    def _scout(self, ready: Mapping[int, int], seconds: float) -> None:
        """Run rows with probes for so many seconds, and queue those that take a new branch."""
        deadline = thread_time() + seconds
        for scenario in _in_turn(self._scouted, ready):
            left = deadline - thread_time()
            if left <= 0:
                return
            start = self._scouted[scenario]
            span = Span(scenario, start, min(max(2 * start, _FIRST_SCOUTED), ready[scenario]))
            count, finds = self._trials.scout(span, left)
            self._scouted[scenario] += count
            for find in finds:
                heapq.heappush(self._branching, (-find.rarity, find.scenario, find.row))

    def _check_suspects(self) -> None:
        """Take turns between extreme outputs and rare branches."""
        while (self.extremes or self._branching) and self._has_time():
            if self._branching:
                _, scenario, row = heapq.heappop(self._branching)
                self.check_row(scenario, row)
            if self.extremes and self._has_time():
                extreme = self.extremes.pop()
                self.check_row(extreme.scenario, extreme.row, extreme)

    def _check_in_order(self, ready: Mapping[int, int]) -> None:
        """Compare the scenarios' next rows in turn, in spans that double, while there is time."""
        for scenario in _in_turn(self._compared, ready):
            if not self._has_time():
                return
            start = self._compared[scenario]
            stop = min(start + min(max(start, 2), GROUPS), ready[scenario])
            self._compared[scenario] += self._trials.compare(
                Span(scenario, start, stop), self._left()
            )

    def _check_runs(self, ready: Mapping[int, int]) -> None:
        """Check the beginnings of long runs: half of the time that is left for each in turn."""
        for scenario in sorted(ready, key=lambda scenario: self._compared.get(scenario, 0)):
            if self._has_time() and self._compared.get(scenario, 0) < ready[scenario]:
                seconds = self._left() / min(len(ready), 2)
                count = self._trials.compare(Span(scenario, 0, ready[scenario]), seconds)
                self._compared[scenario] = count

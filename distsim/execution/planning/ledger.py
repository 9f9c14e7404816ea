"""The state of one scenario's rows: which are in, which are out with workers, which are neither."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator

from distsim.rows import Rows, Span

_ties = itertools.count()


class Ledger:
    """Takes rows in any order, overlapping or not, and gives them back in order, once each."""

    __slots__ = ("_early", "_gaps", "_measured", "_next", "cost", "done", "scenario")

    def __init__(self, scenario: int) -> None:
        self.scenario = scenario
        self.done = 0
        self.cost: float | None = None  # seconds a row
        self._measured = 0.0  # the rows behind `cost`, older ones counting less
        self._early: list[tuple[int, int, Rows]] = []
        self._gaps: list[tuple[int, int]] = []  # unclaimed rows below `_next`
        self._next = 0

    def add(self, rows: Rows) -> Iterator[Rows]:
        # Only the contiguous prefix counts: short replications finish first, and would bias it.
        heapq.heappush(self._early, (rows.start, next(_ties), rows))
        while self._early and self._early[0][0] <= self.done:
            rows = heapq.heappop(self._early)[2]
            if rows.stop > self.done:
                rows = rows if rows.start == self.done else rows.cut(self.done, rows.stop)
                self.done = rows.stop
                yield rows

    def measure(self, count: int, seconds: float) -> float:
        """Update `cost`. One block says little where costs vary, so earlier ones count too."""
        earlier = 0.8 * self._measured
        self._measured = earlier + count
        self.cost = max((earlier * (self.cost or 0.0) + seconds) / self._measured, 1e-9)
        return self.cost

    def resume(self) -> None:
        """Plan to compute only the rows that have not been added."""
        self._next = self.done
        for start, _, rows in sorted(self._early):
            if start > self._next:
                self._gaps.append((self._next, start))
            self._next = max(self._next, rows.stop)

    def unclaimed(self, limit: int) -> int:
        """How many rows below `limit` nobody has taken on."""
        count = max(0, limit - self._next)
        for start, stop in self._gaps:
            count += max(0, min(stop, limit) - start)
        return count

    def claim(self, most: int, limit: int) -> Span:
        """Take on the first unclaimed rows, of which there must be some below `limit`."""
        if not self._gaps:
            start, self._next = self._next, min(self._next + most, limit)
            return Span(self.scenario, start, self._next)
        start, stop = heapq.heappop(self._gaps)
        end = min(stop, start + most, limit)
        self.give_back(end, stop)
        return Span(self.scenario, start, end)

    def give_back(self, start: int, stop: int) -> None:
        if start < stop:
            heapq.heappush(self._gaps, (start, stop))

"""The state of one scenario's rows: which are in, which are out with workers, which are neither."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator

from distsim.rows import Rows, Span

_arrivals = itertools.count()  # orders rows with the same start, which cannot be compared
_MEMORY = 0.8  # the weight that earlier measurements of a cost keep at each new one
_LEAST_COST = 1e-9  # seconds a row


class Ledger:
    """Takes rows in any order, overlapping or not, and gives them back in order, once each."""

    __slots__ = ("_early", "_frontier", "_gaps", "_measured_rows", "cost", "done", "scenario")

    def __init__(self, scenario: int, done: int = 0) -> None:
        self.scenario = scenario
        self.done = done  # the rows that have been given back
        self.cost: float | None = None  # seconds a row
        self._measured_rows = 0.0  # the rows behind `cost`, older ones counting less
        self._early: list[tuple[int, int, Rows]] = []  # a heap of rows that wait for earlier ones
        self._frontier = done  # no row from this one on has been claimed
        self._gaps: list[tuple[int, int]] = []  # a heap of the unclaimed ranges below it

    def add(self, rows: Rows) -> Iterator[Rows]:
        """Take some rows, and yield all that now follow those already given back."""
        # Only the contiguous prefix counts: short replications finish first, and would bias it.
        heapq.heappush(self._early, (rows.start, next(_arrivals), rows))
        while self._early and self._early[0][0] <= self.done:
            _, _, earliest = heapq.heappop(self._early)
            if earliest.stop <= self.done:
                continue
            if earliest.start < self.done:
                earliest = earliest.cut(self.done, earliest.stop)
            self.done = earliest.stop
            yield earliest

    def measure(self, count: int, seconds: float) -> float:
        """Update and return `cost`, given that so many rows took so long.

        One block says little where costs vary, so earlier ones count too.
        """
        earlier_rows = _MEMORY * self._measured_rows
        earlier_seconds = earlier_rows * (self.cost or 0.0)
        self._measured_rows = earlier_rows + count
        self.cost = max((earlier_seconds + seconds) / self._measured_rows, _LEAST_COST)
        return self.cost

    def resume(self) -> None:
        """Plan to compute only the rows that have not been added."""
        self._frontier = self.done
        self._gaps = []
        for start, _, rows in sorted(self._early):
            if start > self._frontier:
                self._gaps.append((self._frontier, start))
            self._frontier = max(self._frontier, rows.stop)

    def unclaimed(self, limit: int) -> int:
        """Return how many rows below `limit` nobody has taken on."""
        count = max(0, limit - self._frontier)
        for start, stop in self._gaps:
            count += max(0, min(stop, limit) - start)
        return count

    def claim(self, most: int, limit: int) -> Span:
        """Take on at most so many of the first unclaimed rows. There must be some below `limit`."""
        if not self._gaps:
            start = self._frontier
            self._frontier = min(start + most, limit)
            return Span(self.scenario, start, self._frontier)
        start, gap_stop = heapq.heappop(self._gaps)
        stop = min(gap_stop, start + most, limit)
        self.give_back(stop, gap_stop)
        return Span(self.scenario, start, stop)

    def give_back(self, start: int, stop: int) -> None:
        """Mark claimed rows as unclaimed again, since their block did not get to them."""
        if start < stop:
            heapq.heappush(self._gaps, (start, stop))

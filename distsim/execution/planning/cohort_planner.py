"""Plans a sweep of many cheap points, which workers take to their ends. See `cohorts`."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from distsim.execution.planning.planner import Planner
from distsim.execution.points import Cohort, Point, Points
from distsim.execution.workers.cohorts import CohortRun
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Reply, Rows, Stack, WholePoints
from distsim.util import grid
from distsim.util.arrays import Mask

_CHEAP = 0.05  # seconds for a point's first rows. A dearer point can bear its own bookkeeping.
_FIRST = 256  # points in a block, while their cost is unknown
_RESTORED = 1 << 23  # bytes of stored rows that are judged together


class _StoredSupply:
    """Supplies a cohort from a store. Of each scenario it has one piece, with its first rows."""

    def __init__(self, pieces: Mapping[int, Rows]) -> None:
        self._pieces = pieces

    def _pieces_of(self, scenarios: Sequence[int]) -> list[Rows]:
        return [self._pieces[scenario] for scenario in scenarios if scenario in self._pieces]

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """Return the rows `start:stop`. A scenario whose piece is too short has none."""
        pieces = []
        for rows in self._pieces_of(scenarios):
            if start == 0 and rows.stop == stop:
                pieces.append(rows)
            elif rows.stop >= stop:
                pieces.append(rows.cut(start, stop))
        return Stack.of(pieces, scenarios, start, stop)

    def reach(self, scenarios: Sequence[int], start: int) -> float:
        """Return where the first of the pieces that go past `start` ends, or 0 if none does."""
        stops = [rows.stop for rows in self._pieces_of(scenarios) if rows.stop > start]
        return min(stops, default=0)


class CohortPlanner(Planner):
    """Sends ranges of sweep points to the workers, which take them to their ends.

    Points go singly only if they are dear, drop out of a cohort, or tell what rows cost.
    """

    def __init__(self, points: Points, *, stored: bool = False) -> None:
        super().__init__(points, stored=stored)
        study = points.study
        self._per_point = study.layout.scenarios
        self._first_rows = study.rule.checkpoints(0).first * self._per_point  # of one point
        self._waiting = deque([range(points.count)])  # the numbers of the points not yet sent
        self._unopened = points.count  # those that wait, and those in flight as whole points
        self._point_cost: float | None = None  # seconds
        self._is_singles_turn = False

    @property
    def busy(self) -> bool:
        return bool(self.active or self._unopened)

    def _take_waiting(self, most: int) -> range:
        """Remove and return the numbers of at most so many consecutive waiting points."""
        numbers = self._waiting.popleft()
        if len(numbers) > most:
            self._waiting.appendleft(numbers[most:])
        return numbers[:most]

    def _open_singly(self, numbers: Sequence[int], known_rows: Iterable[Rows] = ()) -> None:
        """Plan for these points one by one, as in a small sweep."""
        points = [Point(self._points, number) for number in numbers]
        self._points.all += points
        self._unopened -= len(points)
        self._open(points, known_rows)

    def _close(self, reply: Reply) -> None:
        """Keep the cohorts of points that have ended in a reply."""
        cohorts = [Cohort(self._points, outcome) for outcome in reply.cohorts]
        self._points.cohorts += cohorts
        self._unopened -= sum(cohort.size for cohort in cohorts)

    def _restore_together(self, pieces: list[Rows], unopened: Mask) -> None:
        """Judge the points of these stored pieces in cohorts, and mark them as opened."""
        numbers = np.unique([rows.scenario // self._per_point for rows in pieces]).astype(int)
        unopened[numbers] = False
        beginnings = [rows for rows in pieces if rows.start == 0]
        beginnings.sort(key=lambda rows: rows.stop)  # so that a scenario's longest one is kept
        supply = _StoredSupply({rows.scenario: rows for rows in beginnings})
        study = self._points.study.of_one_point()
        reply = Reply()
        for stretch in grid.unbroken_ranges(numbers):
            whole = WholePoints(stretch, self._points.keep_samples, rows=False)
            CohortRun(study, whole, reply).run(supply)
        self._close(reply)
        self._open_singly(reply.singles, pieces)

    def restore(self, stored: Iterable[Rows]) -> None:
        """Pass stored rows through the rule, in batches that end between two points."""
        unopened = np.ones(self._points.count, dtype=bool)
        batch: list[Rows] = []
        batch_bytes = 0
        for rows in stored:
            number = rows.scenario // self._per_point
            if batch_bytes > _RESTORED and number != batch[-1].scenario // self._per_point:
                self._restore_together(batch, unopened)
                batch = []
                batch_bytes = 0
            if unopened[number]:
                batch.append(rows)
                batch_bytes += rows.values.nbytes
            else:
                self.add(rows)
        self._restore_together(batch, unopened)
        self._waiting = deque(grid.unbroken_ranges(np.flatnonzero(unopened)))
        super().restore(())

    def settle(self, block: Block, reply: Reply) -> None:
        """Of whole points, keep those that have ended and take back those that were not begun."""
        if not block.whole:
            super().settle(block, reply)
            return
        if not reply.timings:  # its process died, and only rows by themselves can tell why
            self._open_singly(block.whole.points)
            return
        ((begun, seconds),) = reply.timings
        self._point_cost = max(seconds, 1e-6) / begun
        not_begun = block.whole.points[begun:]
        if not_begun:
            self._waiting.appendleft(not_begun)
        self._close(reply)
        self._open_singly(reply.singles, reply.rows)

    def _seconds_a_point(self) -> float:
        """Return the seconds that a point will take at least, or infinity if that is unknown."""
        return self._point_cost or self._first_rows * (self._usual_cost or math.inf)

    def _work_left(self, enough_seconds: float, enough_scenarios: float) -> float:
        seconds = super()._work_left(enough_seconds, enough_scenarios)
        if self._waiting:
            seconds += sum(map(len, self._waiting)) * self._seconds_a_point()
        return seconds

    def _block(self, executor: Executor, *, ahead: bool) -> Block | None:
        """Return a block of whole points if they are cheap, in turn with those of single ones."""
        if not self._waiting or len(self.active) >= grid.MOST_SEPARATE_POINTS * self._per_point:
            return super()._block(executor, ahead=ahead)
        self._is_singles_turn = not self._is_singles_turn
        if self._usual_cost is None:
            self._open_singly(self._take_waiting(1))
            return super()._block(executor, ahead=ahead)
        if min(self._seconds_a_point(), self._first_rows * self._usual_cost) > _CHEAP:
            as_many_again = min(len(self._points.all), grid.MANY_POINTS) or 1
            self._open_singly(self._take_waiting(as_many_again))
            return super()._block(executor, ahead=ahead)
        if self._is_singles_turn:
            block = super()._block(executor, ahead=False)
            if block:
                return block
        return self._block_of_whole_points(self._seconds(executor))

    def _block_of_whole_points(self, seconds: float) -> Block:
        """Return a block of as many waiting points as take about so long."""
        count = max(int(seconds / self._point_cost), 1) if self._point_cost else _FIRST
        numbers = self._take_waiting(count)
        whole = WholePoints(numbers, samples=self._points.keep_samples, rows=self._is_stored)
        return Block((), 2 * seconds, whole=whole)

    def rows_left(self) -> float:
        return super().rows_left() + self._unopened * self._first_rows

    def seconds_left(self, slots: int) -> float:
        seconds = super().seconds_left(slots)
        if self._unopened:
            seconds += self._unopened * self._seconds_a_point() / max(slots, 1)
        return seconds

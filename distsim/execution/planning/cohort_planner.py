"""Plans a sweep of many cheap points, which workers take to their ends. See `cohorts`."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence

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


class _Stored:
    """Of each scenario it offers one piece, if that has its first rows."""

    def __init__(self, pieces: Mapping[int, Rows]) -> None:
        self._pieces = pieces

    def _own(self, scenarios: Sequence[int]) -> Iterator[Rows]:
        return filter(None, map(self._pieces.get, scenarios))

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        enough = (rows for rows in self._own(scenarios) if rows.stop >= stop)
        pieces = (x if (0, x.stop) == (start, stop) else x.cut(start, stop) for x in enough)
        return Stack.of(pieces, scenarios, start, stop)

    def reach(self, scenarios: Sequence[int], start: int) -> float:
        return min((rows.stop for rows in self._own(scenarios) if rows.stop > start), default=0)


class CohortPlanner(Planner):
    """Points go singly only if they are dear, drop out of a cohort, or tell what rows cost."""

    def __init__(self, points: Points, *, stored: bool = False) -> None:
        super().__init__(points, stored=stored)
        study = points.study
        self._size = study.layout.policies * study.layout.copies
        self._first_rows = study.rule.checkpoints(0).first * self._size
        self._waiting = deque([range(points.count)])
        self._unopened = points.count  # with those in flight
        self._point_cost: float | None = None
        self._singles_turn = False

    @property
    def busy(self) -> bool:
        return bool(self.active or self._unopened)

    def _next(self, most: int) -> range:
        if rest := (first := self._waiting.popleft())[most:]:
            self._waiting.appendleft(rest)
        return first[:most]

    def _open_singly(self, numbers: Sequence[int], pieces: Iterable[Rows] = ()) -> None:
        points = [Point(self._points, number) for number in numbers]
        self._points.all += points
        self._unopened -= len(points)
        self._open(points, pieces)

    def _close(self, reply: Reply) -> None:
        cohorts = [Cohort(self._points, each) for each in reply.cohorts]
        self._points.cohorts += cohorts
        self._unopened -= sum(each.size for each in cohorts)

    def _restore(self, pieces: list[Rows], free: Mask) -> None:
        numbers = np.unique([rows.scenario // self._size for rows in pieces]).astype(int)
        firsts = sorted((rows for rows in pieces if not rows.start), key=lambda rows: rows.stop)
        supply, reply = _Stored({rows.scenario: rows for rows in firsts}), Reply()
        study, free[numbers] = self._points.study.of_one_point(), False
        for own in grid.stretches(numbers):
            CohortRun(study, WholePoints(own, self._points.keep_samples, rows=False), reply).run(
                supply
            )
        self._close(reply)
        self._open_singly(reply.singles, pieces)

    def restore(self, stored: Iterable[Rows]) -> None:
        free, pieces, size = np.ones(self._points.count, dtype=bool), list[Rows](), 0
        for rows in stored:
            number = rows.scenario // self._size
            if size > _RESTORED and number != pieces[-1].scenario // self._size:
                self._restore(pieces, free)
                pieces, size = [], 0
            if free[number]:
                pieces.append(rows)
                size += rows.values.nbytes
            else:
                self.add(rows)
        self._restore(pieces, free)
        self._waiting = deque(grid.stretches(np.flatnonzero(free)))
        super().restore(())

    def settle(self, block: Block, reply: Reply) -> None:
        if not block.whole:
            return super().settle(block, reply)
        if not reply.timings:  # its process died, and only rows by themselves can tell why
            return self._open_singly(block.whole.points)
        ((count, seconds),) = reply.timings
        self._point_cost = max(seconds, 1e-6) / count
        if rest := block.whole.points[count:]:
            self._waiting.appendleft(rest)
        self._close(reply)
        return self._open_singly(reply.singles, reply.rows)

    def _each(self) -> float:
        """The seconds that a point will take, at least."""
        return self._point_cost or self._first_rows * (self._usual_cost or math.inf)

    def _work_left(self, enough: float, most: float) -> float:
        waiting = sum(map(len, self._waiting))
        return super()._work_left(enough, most) + (waiting and waiting * self._each())

    def _block(self, executor: Executor, *, ahead: bool) -> Block | None:
        if not self._waiting or len(self.active) >= grid.MOST_APART * self._size:
            return super()._block(executor, ahead=ahead)
        self._singles_turn = not self._singles_turn
        if self._usual_cost is None:
            self._open_singly(self._next(1))
        elif min(self._each(), self._first_rows * self._usual_cost) > _CHEAP:
            self._open_singly(self._next(min(len(self._points.all), grid.MANY) or 1))
        elif self._singles_turn and (block := super()._block(executor, ahead=False)):
            return block
        else:
            seconds = self._seconds(executor)
            count = max(int(seconds / self._point_cost), 1) if self._point_cost else _FIRST
            whole = WholePoints(self._next(count), self._points.keep_samples, self._is_stored)
            return Block((), 2 * seconds, whole=whole)
        return super()._block(executor, ahead=ahead)

    def rows_left(self) -> float:
        return super().rows_left() + self._unopened * self._first_rows

    def seconds_left(self, slots: int) -> float:
        own = self._unopened and self._unopened * self._each() / max(slots, 1)
        return super().seconds_left(slots) + own

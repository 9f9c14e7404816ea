"""Plans a sweep whose points the workers take to their ends. See `workers/whole_points.py`."""

from __future__ import annotations

import math
import pickle
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from distsim.execution.planning.planner import OVERRUN, SHORTEST, Planner
from distsim.execution.points import Cohort, Point, Points
from distsim.execution.workers.cohorts import CohortRun, Reach
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Reply, Rows, Span, Stack, WholePoints
from distsim.util import grid
from distsim.util.arrays import Mask

_RESTORED = 1 << 23  # bytes of stored rows that are judged together
_SHARE_OF_TIME_LIMIT = 0.25  # within which every point should have had its first rows
_BLOCKS_TO_BEGIN = 40  # that fit in the time left, while some points have yet to begin
_FEW_A_SLOT = 8  # points, of which any one may be a large part of the work
_GROWTH = 4  # of the number of points that go singly, each time that whole ones prove too long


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

    def rows(self, spans: Sequence[Span]) -> list[Rows]:
        """Return nothing, since stored rows that have bulk are not judged in cohorts."""
        return []

    def reach(self, scenarios: Sequence[int], start: int) -> Reach | None:
        """Return where the first of the pieces that go past `start` ends, if any does."""
        stops = [rows.stop for rows in self._pieces_of(scenarios) if rows.stop > start]
        return Reach(min(stops), min(stops)) if stops else None


class WholePointPlanner(Planner):
    """Sends ranges of sweep points to the workers, which take them to their ends.

    A point goes singly, in spans that the workers share and whose rows the driver judges, only if
    it outlasts a block, if it drops out of a cohort, or if there are more workers than points.
    """

    _shortest = 2 * SHORTEST  # since a cohort's looks cost as much for a few points as for many

    def __init__(self, points: Points, *, stored: bool = False) -> None:
        super().__init__(points, stored=stored)
        study = points.study
        self._per_point = study.layout.scenarios
        self._first_rows = study.rule.checkpoints(0).first * self._per_point  # of one point
        self._waiting = deque([range(points.count)])  # the numbers of the points not yet sent
        self._unopened = points.count  # those that wait, and those in flight as whole points
        self._flying_points = 0
        self._point_cost: float | None = None  # seconds, in the latest block of whole points
        self._were_too_long = False  # whether most of that block's points came back unfinished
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

    def _open_singly(self, numbers: Iterable[int]) -> list[Point]:
        """Plan for these points one by one, from their beginnings, and return them."""
        points = [Point(self._points, number) for number in numbers]
        self._points.all += points
        self._unopened -= len(points)
        self._open(points, ())
        return points

    def _open_dropouts(self, reply: Reply, known_rows: Iterable[Rows]) -> None:
        """Plan one by one for the points that have left their cohorts, from the rows so far."""
        points = self._open_singly(reply.singles)
        for point in points:
            point.next_look = reply.singles[point.number]
        self._take_known(points, known_rows)

    def _keep_cohorts(self, reply: Reply) -> None:
        """Keep the cohorts of points that have ended in a reply."""
        cohorts = [Cohort(self._points, outcome) for outcome in reply.cohorts]
        self._points.cohorts += cohorts
        self._unopened -= sum(cohort.size for cohort in cohorts)

    def _adopt_points(self, reply: Reply) -> list[Point]:
        """Keep the points that have come back with a state each. Return those that must go on."""
        points: list[Point] = pickle.loads(reply.points) if reply.points else []
        for point in points:
            point.join(self._points)
            if not self._points.keep_samples:
                point.samples.clear()
        self._points.returned.update(dict.fromkeys(reply.returned))
        self._points.all += points
        self._unopened -= len(points)
        unfinished = [point for point in points if not point.finished]
        self._open(unfinished, ())
        return unfinished

    # Stored rows.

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
        self._keep_cohorts(reply)
        self._open_dropouts(reply, pieces)

    def _restore_in_cohorts(self, stored: Iterable[Rows], unopened: Mask) -> None:
        """Pass stored rows through the rule, in batches that end between two points."""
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

    def _restore_singly(self, stored: Iterable[Rows], unopened: Mask) -> None:
        """Pass stored rows through the rule, and open each point when its first ones come."""
        for rows in stored:
            number = rows.scenario // self._per_point
            if unopened[number]:
                unopened[number] = False
                self._open_singly([number])
            self.add(rows)

    def restore(self, stored: Iterable[Rows]) -> None:
        """Pass stored rows through the rule. Only the points that have none go out whole."""
        unopened = np.ones(self._points.count, dtype=bool)
        study = self._points.study
        if study.estimator.has_cohorts and not study.reducer:
            self._restore_in_cohorts(stored, unopened)
        else:
            self._restore_singly(stored, unopened)
        self._waiting = deque(grid.unbroken_ranges(np.flatnonzero(unopened)))
        super().restore(())

    # What comes back.

    def settle(self, block: Block, reply: Reply) -> None:
        """Of whole points, keep those that were begun, and take back the others."""
        if not block.whole:
            super().settle(block, reply)
            return
        self._backlog.remove(block)
        self._flying_points -= len(block.whole.points)
        if not reply.begun:  # its process died, and only rows by themselves can tell why
            self._open_singly(block.whole.points)
            return
        ((row_count, seconds),) = reply.timings
        seconds = max(seconds, 1e-6)
        self._point_cost = seconds / reply.begun
        self._usual_cost = seconds / max(row_count, 1)
        not_begun = block.whole.points[reply.begun :]
        if not_begun:
            self._waiting.appendleft(not_begun)
        self._keep_cohorts(reply)
        unfinished = self._adopt_points(reply)
        self._open_dropouts(reply, reply.rows)
        self._were_too_long = 2 * (len(unfinished) + len(reply.singles)) > reply.begun
        for point in unfinished:
            point.wait()  # which raises if one of its rows has failed

    # What goes out.

    def _first_seconds(self) -> float:
        """Return the seconds that a point's first rows take, or infinity if that is unknown."""
        return self._first_rows * (self._usual_cost or math.inf)

    def _seconds_a_point(self) -> float:
        """Return the seconds that a point will take at least, or infinity if that is unknown."""
        return self._point_cost or self._first_seconds()

    def _work_left(self, enough_seconds: float, enough_scenarios: float) -> float:
        seconds = super()._work_left(enough_seconds, enough_scenarios)
        if self._waiting:
            seconds += sum(map(len, self._waiting)) * self._seconds_a_point()
        return seconds

    def _work_in_flight(self) -> float:
        """Add the whole points in flight, at the latest cost, which may be newer than they are."""
        return super()._work_in_flight() + self._flying_points * (self._point_cost or 0.0)

    def _patience(self, slots: int) -> float:
        """Return the seconds that a point may take, if all are to begin well within `max_time`."""
        seconds_left = max(self.deadline - time.monotonic(), 0)
        return _SHARE_OF_TIME_LIMIT * seconds_left * slots / self._unopened

    def _longest(self, executor: Executor) -> float:
        """Return the most seconds in a block, which are few until all points have begun."""
        seconds = super()._longest(executor)
        if not self._waiting:
            return seconds
        return min(seconds, max((self.deadline - time.monotonic()) / _BLOCKS_TO_BEGIN, SHORTEST))

    def _singles_due(self, slots: int, seconds: float) -> int:
        """Return how many waiting points should now go singly, in a block of so many seconds."""
        if self._unopened + len(self.active) < slots:
            return self._unopened
        if self._usual_cost is None:
            return 0
        as_many_as_fit = min(max(int(seconds / self._first_seconds()), 1), grid.MANY_POINTS)
        if self._first_seconds() > min(2 * seconds, self._patience(slots)):
            return as_many_as_fit
        # A mistyped name is told once each point has had a few rows, so those should come first.
        may_be_mistyped = len(self._points.all) < grid.MANY_POINTS and self.unseen_names()
        if not self._were_too_long and not may_be_mistyped:
            return 0
        self._were_too_long = False  # so that the points after these are tried whole again
        return min(as_many_as_fit, _GROWTH * len(self._points.all) + 1)

    def _block(self, executor: Executor, *, ahead: bool) -> Block | None:
        """Return a block of whole points if they are short, in turn with those of single ones."""
        if not self._waiting or len(self.active) >= grid.MOST_SEPARATE_POINTS * self._per_point:
            return super()._block(executor, ahead=ahead)
        slots = max(executor.slots, 1)
        seconds = self._seconds(executor)
        singles_due = self._singles_due(slots, seconds)
        if singles_due:
            self._begin_singly(self._take_waiting(singles_due))
            return super()._block(executor, ahead=ahead)
        self._is_singles_turn = not self._is_singles_turn
        if self._is_singles_turn:
            block = super()._block(executor, ahead=False)
            if block:
                return block
        return self._whole_block(executor, seconds)

    def _whole_block(self, executor: Executor, seconds: float) -> Block:
        """Return a block of about so many seconds of waiting points.

        While their cost is unknown, a worker of a cluster is offered its share on trial. That saves
        it a round trip, and it sends back the points for which it has no time.
        """
        slots = max(executor.slots, 1)
        count = 1
        awaited = None
        if self._point_cost:
            count = math.ceil(seconds / self._point_cost)
        elif executor.queued and self._unopened < _FEW_A_SLOT * slots:
            seconds = SHORTEST  # since a long point would leave the other workers idle
        elif executor.queued:
            count = min(int(self._unopened / (OVERRUN * slots)), grid.MANY_POINTS)
            awaited = self.unseen_names()
        numbers = self._take_waiting(count)
        samples = self._points.keep_samples
        whole = WholePoints(numbers, samples, self._is_stored, self._patience(slots), awaited)
        block = Block((), OVERRUN * seconds, whole=whole)
        self._backlog.add(block, time.monotonic())  # `_work_in_flight` adds its points' seconds
        self._flying_points += len(numbers)
        return block

    def _begin_singly(self, numbers: range) -> None:
        """Open these points, and give them their turns before the points that have had rows."""
        self._open_singly(numbers)
        scenarios = range(numbers.start * self._per_point, numbers.stop * self._per_point)
        for scenario in reversed(scenarios):
            if scenario in self._claimable:
                self._claimable.move_to_end(scenario, last=False)

    # What is left.

    def rows_left(self) -> float:
        return super().rows_left() + self._unopened * self._first_rows

    def seconds_left(self, slots: int) -> float:
        seconds = super().seconds_left(slots)
        if self._unopened:
            seconds += self._unopened * self._seconds_a_point() / max(slots, 1)
        return seconds

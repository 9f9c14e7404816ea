"""Plans long runs, whose rows must be computed in order by the process that holds the state."""

from __future__ import annotations

import math
from collections.abc import Iterator

from distsim.execution.planning.ledger import Ledger
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Point, Points
from distsim.execution.store.states import States
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Reply, Span

_SECONDS = 0.25  # in a block
_RUNS_A_LANE = 64  # whose states are held at one time
_ROWS_AHEAD = 2  # past a run's goal, for a lane that would otherwise idle


class LanePlanner(Planner):
    """Deals the runs out to lanes, one for each worker thread, with one block in flight in each.

    Each run is a scenario, and is known by its index.
    """

    def __init__(self, points: Points, *, stored: bool = False) -> None:
        super().__init__(points, stored=stored)
        self._states: dict[int, tuple[int, bytes]] = {}  # by run: at which row, and the pickle
        self._lanes: list[list[Ledger]] = []
        self._undealt: Iterator[Point] = iter(())
        self._in_flight: dict[int | None, Block] = {}  # by lane
        self._states_asked: set[int] = set()  # the runs whose states a worker lacks

    def restore_runs(self, saved: States) -> None:
        for run in self.active:
            state = saved.read(run)
            if state:
                self._states[run] = state

    def _deal(self, slots: int) -> None:
        """Drop the finished runs from the lanes, and fill their places with waiting ones."""
        # Moving a run means repeating it, which pays only for a much larger cluster.
        if not 2 * slots // 3 < len(self._lanes) <= slots:
            self._lanes = [[] for _ in range(slots)]
            unfinished_points = dict.fromkeys(self.point_of[run] for run in self.active)
            self._undealt = iter(unfinished_points)
        self._states = {run: state for run, state in self._states.items() if run in self.active}
        for lane in self._lanes:
            lane[:] = [ledger for ledger in lane if ledger.scenario in self.active]
        while sum(map(len, self._lanes)) < _RUNS_A_LANE * len(self._lanes):
            point = next(self._undealt, None)
            if point is None:
                break
            for run in point.scenarios:
                shortest_lane = min(self._lanes, key=len)
                shortest_lane.append(self.ledgers[run])

    def settle(self, block: Block, reply: Reply) -> None:
        """Also free the block's lane. A span that got no row asks for its run's state."""
        super().settle(block, reply)
        del self._in_flight[block.lane]
        self._states |= reply.states
        for span, (row_count, _) in zip(block.spans, reply.timings, strict=False):
            if row_count == 0:
                self._states_asked.add(span.scenario)

    def _with_state(self, span: Span) -> Span:
        """Return the span with its run's saved state if a worker has asked for that.

        Until then b"" says that there is one to ask for, since a state can be large.
        """
        row, state = self._states.get(span.scenario, (0, b""))
        was_asked = span.scenario in self._states_asked
        self._states_asked.discard(span.scenario)
        if not 0 < row <= span.start:
            return span
        return span._replace(state=state if was_asked else b"")

    def _claim(self, lane: list[Ledger], rows_ahead: int, runs_out: set[int]) -> list[Span]:
        """Claim the next rows of a lane's runs, the shortest first, but not of those in flight."""
        spans = []
        for ledger in sorted(lane, key=lambda ledger: ledger.done):
            point = self.point_of[ledger.scenario]
            goal = min(self._goal(ledger) + rows_ahead, point.limit)
            if ledger.scenario not in runs_out and not point.finished and ledger.unclaimed(goal):
                spans.append(self._with_state(ledger.claim(goal, goal)))
        return spans

    def next_block(self, executor: Executor, flying: int) -> Block | None:
        """Return a block for the first idle lane that has rows to compute, if any."""
        self._deal(max(executor.slots, 1))
        runs_out = {span.scenario for block in self._in_flight.values() for span in block.spans}
        for number, lane in enumerate(self._lanes):
            if number in self._in_flight:
                continue
            spans = self._claim(lane, 0, runs_out)
            if not spans and flying:
                spans = self._claim(lane, _ROWS_AHEAD, runs_out)
            if spans:
                block = Block(spans, _SECONDS, number, live=[ledger.scenario for ledger in lane])
                self._in_flight[number] = block
                return block
        return None

    def cores_wanted(self) -> int:
        """Return the number of unfinished runs, each of which can use one core."""
        return len(self.active)

    def seconds_left(self, slots: int) -> float:
        """Return NaN, since the rows grow in length and so have no one cost."""
        return math.nan

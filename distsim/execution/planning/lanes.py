"""Plans long runs, whose rows must be computed in order by the process that holds the state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from distsim.execution.planning.ledger import Ledger
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Point, Points
from distsim.execution.store.states import States
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Reply, Span

_SECONDS = 0.25
_RUNS_A_LANE = 64  # whose states are held at one time


class LanePlanner(Planner):
    """Deals the runs out to lanes, one for each worker thread, with one block in flight in each."""

    def __init__(self, points: Points, *, stored: bool = False) -> None:
        super().__init__(points, stored=stored)
        self.states: dict[int, tuple[int, bytes]] = {}  # by run: at which row, and what
        self._lanes: list[list[Ledger]] = []
        self._waiting: Iterator[Point] = iter(())
        self._busy: dict[int | None, Block] = {}
        self._asked: set[int] = set()  # the runs whose states a worker lacks

    def restore_runs(self, saved: States) -> None:
        for scenario in self.active:
            state = saved.read(scenario)
            if state:
                self.states[scenario] = state

    def _deal(self, slots: int) -> None:
        # Moving a run means repeating it, which pays only for a much larger cluster.
        if not 2 * slots // 3 < len(self._lanes) <= slots:
            self._lanes = [[] for _ in range(slots)]
            points = dict.fromkeys(self.point_of[scenario] for scenario in self.active)
            self._waiting = iter(points)
        self.states = {k: x for k, x in self.states.items() if k in self.active}
        for lane in self._lanes:
            lane[:] = [ledger for ledger in lane if ledger.scenario in self.active]
        while sum(map(len, self._lanes)) < _RUNS_A_LANE * len(self._lanes):
            point: Point | None = next(self._waiting, None)
            if point is None:
                break
            for scenario in point.scenarios:
                min(self._lanes, key=len).append(self.ledgers[scenario])

    def settle(self, block: Block, reply: Reply) -> None:
        super().settle(block, reply)
        del self._busy[block.lane]
        self.states |= reply.states
        lacking = (
            span for span, (count, _) in zip(block.spans, reply.timings, strict=False) if not count
        )
        self._asked.update(span.scenario for span in lacking)

    def _with_state(self, span: Span) -> Span:
        """A state goes out only when it is asked for. Until then b"" says that there is one."""
        row, state = self.states.get(span.scenario, (0, b""))
        asked = span.scenario in self._asked
        self._asked.discard(span.scenario)
        return span._replace(state=state * asked) if 0 < row <= span.start else span

    def next_block(self, executor: Executor, flying: int) -> Block | None:
        self._deal(max(executor.slots, 1))
        out = {span.scenario for block in self._busy.values() for span in block.spans}
        for (lane, ledgers), ahead in itertools.product(enumerate(self._lanes), (0, 2)):
            if lane in self._busy or (ahead and not flying):
                continue
            spans = []
            for ledger in sorted(ledgers, key=lambda each: each.done):
                point = self.point_of[ledger.scenario]
                goal = min(self._goal(ledger) + ahead, point.limit)
                if ledger.scenario not in out and not point.finished and ledger.unclaimed(goal):
                    spans.append(self._with_state(ledger.claim(goal, goal)))
            if spans:
                self._busy[lane] = Block(
                    spans, _SECONDS, lane, [ledger.scenario for ledger in ledgers]
                )
                return self._busy[lane]
        return None

    def cores_wanted(self) -> int:
        return len(self.active)

    def seconds_left(self, slots: int) -> float:
        return math.nan  # rows have no one cost

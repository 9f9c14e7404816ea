"""The one loop: hand out blocks of rows until every point has stopped."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from distsim.execution.interrupts import INTERRUPTED, Interrupts
from distsim.execution.planning.lanes import LanePlanner
from distsim.execution.planning.planner import Planner
from distsim.execution.planning.whole_points import WholePointPlanner
from distsim.execution.points import Points
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Remarks, Reply

_TICK = 0.1  # seconds that a turn waits for a reply


class Journal(Protocol):
    """Where replies are written before their rows are used."""

    def append(self, reply: Reply) -> None:
        """Write a reply, which may be empty."""

    def sync(self) -> None:
        """Force what has been written to the disk, if that is due."""


class Prelude(Protocol):
    """Offers blocks that go out before the planner's, and whose rows are not the study's."""

    @property
    def busy(self) -> bool:
        """Whether it has blocks to offer, or awaits a reply."""

    def next_block(self) -> Block | None:
        """Return a block to submit now, if any."""

    def settle(self, reply: Reply, rows_left: float) -> None:
        """Take the reply to its block. The study has yet to compute about `rows_left` rows."""


def planner_for(points: Points, *, stored: bool) -> Planner:
    """Return the kind of planner that these points need. `stored` says that there is a store."""
    if points.go_whole:
        return WholePointPlanner(points, stored=stored)
    if points.study.sampler.continues:
        return LanePlanner(points, stored=stored)
    return Planner(points, stored=stored)


def _submit_blocks(planner: Planner, prelude: Prelude, executor: Executor, flying: int) -> int:
    """Submit all the blocks that are due, and return how many are then in flight."""
    while True:
        block = prelude.next_block()
        if block is None and planner.busy:
            block = planner.next_block(executor, flying)
        if block is None:
            return flying
        executor.submit(planner.with_added_points(block))
        flying += 1


def sample(
    planner: Planner,
    prelude: Prelude,
    executor: Executor,
    journal: Journal | None,
    deadline: float | None,
    hear: Callable[[Remarks], None],
    watch: Callable[[Reply], None],
) -> str | None:
    """Run until all points finish, or return why not.

    `hear` gets a reply's remarks before its rows are used, so they can explain a failure among
    those. `watch` gets a reply at the end of every turn.
    """
    flying = 0
    planner.deadline = deadline or math.inf
    with Interrupts(deadline) as interrupts:
        try:
            while planner.busy or prelude.busy:
                with interrupts.welcome():
                    executor.tend(planner)
                flying = _submit_blocks(planner, prelude, executor, flying)
                with interrupts.welcome():
                    block, reply = executor.receive(_TICK) or (None, Reply())
                if block:
                    flying -= 1
                if block and block.again:
                    prelude.settle(reply, planner.rows_left())
                    block, reply = None, Reply()
                if journal:
                    journal.append(reply)
                    journal.sync()
                hear(reply.remarks)
                if block:
                    planner.settle(block, reply)
                planner.receive(reply.rows)
                watch(reply)
        except KeyboardInterrupt:
            interrupts.reason = interrupts.reason or INTERRUPTED
        finally:
            executor.close(interrupted=interrupts.interrupted)
    return interrupts.reason if planner.busy or interrupts.interrupted else None

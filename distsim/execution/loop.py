"""The one loop: hand out blocks of rows until every point has stopped."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from distsim.execution.interrupts import INTERRUPTED, Interrupts
from distsim.execution.planning.cohort_planner import CohortPlanner
from distsim.execution.planning.lanes import LanePlanner
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Points
from distsim.execution.workers.executors import Executor
from distsim.rows import Block, Reply

_TICK = 0.1


class Journal(Protocol):
    def append(self, reply: Reply) -> None: ...
    def sync(self) -> None: ...


class Prelude(Protocol):
    """Blocks that go out before the planner's, and whose rows are not the study's."""

    @property
    def busy(self) -> bool: ...
    def next_block(self) -> Block | None: ...
    def settle(self, reply: Reply, rows_left: float) -> None: ...


def planner_for(points: Points, *, stored: bool) -> Planner:
    if points.in_cohorts:
        return CohortPlanner(points, stored=stored)
    return (LanePlanner if points.study.sampler.continues else Planner)(points, stored=stored)


def _next_block(
    planner: Planner, prelude: Prelude, executor: Executor, flying: int
) -> Block | None:
    block = prelude.next_block()
    if block is None and planner.busy:
        return planner.next_block(executor, flying)
    return block


def sample(
    planner: Planner,
    prelude: Prelude,
    executor: Executor,
    journal: Journal | None,
    deadline: float | None,
    watch: Callable[[Reply], None],
) -> str | None:
    """Run until all points finish, or return why not. `watch` gets a reply at every turn."""
    flying, planner.deadline = 0, deadline or math.inf
    with Interrupts(deadline) as interrupts:
        try:
            while planner.busy or prelude.busy:
                with interrupts.welcome():
                    executor.tend(planner)
                while block := _next_block(planner, prelude, executor, flying):
                    executor.submit(planner.with_added_points(block))
                    flying += 1
                with interrupts.welcome():
                    arrival = executor.receive(_TICK)
                if arrival and arrival[0].again:
                    flying -= 1
                    prelude.settle(arrival[1], planner.rows_left())
                    arrival = None
                reply = arrival[1] if arrival else Reply()
                if journal:
                    journal.append(reply)
                    journal.sync()
                if arrival:
                    flying -= 1
                    planner.settle(*arrival)
                planner.receive(reply.rows)
                watch(reply)
        except KeyboardInterrupt:
            interrupts.reason = interrupts.reason or INTERRUPTED
        finally:
            executor.close(interrupted=interrupts.interrupted)
    return interrupts.reason if planner.busy or interrupts.interrupted else None

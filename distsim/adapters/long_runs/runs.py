"""Long runs, and how a caller keeps them from one block to the next.

A row is the stretch of a run between two edges, which count its observations. It is still a pure
function of its index: a run that is not at hand is repeated up to it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Protocol

from distsim.adapters.long_runs import run_states
from distsim.expressions.reduction import Batch, Reduction
from distsim.rows import Failure, Rows, Span
from distsim.util.arrays import Floats, Integers

Edges = Callable[[int], Integers]  # for a sweep point, the observations before each row
# Returns the single observations of the stretches that were just summed, given their edges.
Observer = Callable[[Sequence[int]], Iterable[Batch]]
# Returns by name the objects outside a run that it may refer to, or None if any has been changed.
OutsideObjects = Callable[[], Mapping[str, object] | None]

_MOST_AT_ONCE = 1 << 20  # observations in one call of a kernel, which cannot watch the clock
_WORTH_SAVING = 1.0  # seconds of work on a run
_WORK_PER_SAVING = 50  # so that saving takes at most a fiftieth of the time
_RETRY_SAVING_SECONDS = 600  # of work, after a run could not be saved


class Continuable(Protocol):
    """A process that can be run on, a stretch at a time."""

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """Run one or more of the stretches between the edges, from the first on.

        Return the names of the sums, and their values over (name, stretch).
        """


@dataclass
class Run:
    """One long run, and how far it has come."""

    process: Continuable
    observer: Observer | None  # None if the study wants only sums
    edges: Integers  # the observations before each row
    row: int = 0  # the next to be computed
    generators: list[object] = field(default_factory=list)  # the states of those that runs share
    unsaved: float = 0.0  # seconds of work since its state was last sent

    def extend(self, span: Span, deadline: float, reduction: Reduction) -> None:
        """Run on through a span, and add its rows to the reduction. Any before it are dropped.

        The deadline counts only once the span has at least one row.
        """
        started = perf_counter()
        while self.row < span.stop:
            if self.row > span.start and perf_counter() > deadline:
                break
            start = self.row
            stop = self._next_stop(span)
            names, values = self.process.advance(self.edges[start : stop + 1].tolist())
            rows = Rows(span.scenario, start, tuple(names), values)
            self.row = rows.stop
            batches = None
            if self.observer:
                batches = self.observer(self.edges[start : self.row + 1].tolist())
            if start < span.start:
                for _ in batches or ():  # the observer must keep pace with the process
                    pass
            elif not reduction.add(rows, batches):
                break
        self.unsaved += perf_counter() - started

    def _next_stop(self, span: Span) -> int:
        """Return the row before which the next advance is to stop.

        That is a bounded number of observations ahead, and not beyond the span's start or its end.
        """
        farthest_edge = self.edges[self.row] + _MOST_AT_ONCE
        stop = max(self.row + 1, int(self.edges.searchsorted(farthest_edge)))
        if self.row < span.start:
            return min(stop, span.start)
        return min(stop, span.stop)


class Runs:
    """The runs that one caller holds between blocks, and the states that it has yet to send."""

    def __init__(self) -> None:
        self._by_scenario: dict[int, Run] = {}
        self._unsent_states: dict[int, tuple[int, bytes]] = {}  # by scenario: a row and a pickle

    def keep_only(self, scenarios: Sequence[int]) -> None:
        """Forget the runs of all but these scenarios."""
        for scenario in self._by_scenario.keys() - scenarios:
            del self._by_scenario[scenario]

    def take(self, span: Span, outside_objects: OutsideObjects = dict) -> Run | None:
        """Remove and return a run that can go on to the span's rows, or None if there is none.

        That is the run held here, unless it is past them, or else one from the span's state.
        """
        run = self._by_scenario.pop(span.scenario, None)
        if run and run.row <= span.start:
            return run
        if not span.state:
            return None
        return run_states.unpickled(span.state, outside_objects() or {})

    def hold(self, scenario: int, run: Run) -> None:
        """Hold a scenario's run for the next block."""
        self._by_scenario[scenario] = run

    def save_if_due(self, scenario: int, outside_objects: OutsideObjects = dict) -> None:
        """Pickle a held run for the driver, if enough work has gone into it since the last time."""
        run = self._by_scenario[scenario]
        if run.unsaved <= _WORTH_SAVING:
            return
        started = perf_counter()
        run.unsaved = 0.0
        outside = outside_objects()
        state = None if outside is None else run_states.pickled(run, outside)
        # Starting below zero puts off the next attempt.
        if state:
            self._unsent_states[scenario] = run.row, state
            run.unsaved -= _WORK_PER_SAVING * (perf_counter() - started)
        else:
            run.unsaved -= _RETRY_SAVING_SECONDS

    def take_states(self) -> dict[int, tuple[int, bytes]]:
        """Return by scenario the states saved since the last call, each with its run's next row."""
        states = self._unsent_states
        self._unsent_states = {}
        return states


def is_state_on_offer(span: Span) -> bool:
    """Return whether the driver has a state of the span's run. A reply of no rows asks for it."""
    return span.state == b""


def with_failure(span: Span, pieces: list[Rows], failure: Failure) -> list[Rows]:
    """Return a span's rows so far, followed by one row that has failed."""
    failed_row = pieces[-1].stop if pieces else span.start
    return [*pieces, Rows.failed(span.scenario, failed_row, failure)]

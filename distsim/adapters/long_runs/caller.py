"""Computes the rows of long runs, and keeps each run's state from one block to the next.

A row is still a pure function of its index: a run that is not here is repeated up to it.
"""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Protocol

from distsim.adapters.caller import Request
from distsim.adapters.long_runs import run_states
from distsim.adapters.long_runs.observations import process_of
from distsim.adapters.python.caller import PythonCaller
from distsim.expressions.reduction import Batch, Reduction
from distsim.rows import Block, Failure, Model, Reply, Rows, Span
from distsim.util.arrays import Floats, Integers

Edges = Callable[[int], Integers]  # for a sweep point, the observations before each row
Outside = Callable[[], Mapping[str, object] | None]  # None if a run has changed any of it
_WORTH_SAVING = 1.0  # seconds of a run
_MOST_AT_ONCE = 1 << 20  # observations in one call of a kernel, which cannot watch the clock
Observer = Callable[[Sequence[int]], Iterable[Batch]]  # the arrays of the stretches just summed


class Continuable(Protocol):
    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """The sums (metric, stretch) of one or more stretches, from the first edge on."""


@dataclass
class Run:
    process: Continuable
    observer: Observer | None
    edges: Integers
    row: int = 0
    generators: list[object] = field(default_factory=list)  # the global ones, which runs share
    unsaved: float = 0.0  # seconds of work since its state was last sent

    def extend(self, span: Span, deadline: float, reduction: Reduction) -> None:
        edges, started = self.edges, perf_counter()
        while self.row < span.stop and not (self.row > span.start and perf_counter() > deadline):
            stop = max(self.row + 1, int(edges.searchsorted(edges[self.row] + _MOST_AT_ONCE)))
            stop = min(stop, span.stop if self.row >= span.start else span.start)
            names, values = self.process.advance(edges[self.row : stop + 1].tolist())
            rows = Rows(span.scenario, self.row, tuple(names), values)
            batches = self.observer and self.observer(edges[rows.start : rows.stop + 1].tolist())
            self.row = rows.stop
            if rows.start < span.start:
                deque(batches or (), 0)
            elif not reduction.add(rows, batches):
                break
        self.unsaved += perf_counter() - started


class Runs(dict[int, Run]):
    def __init__(self) -> None:
        self.saved: dict[int, tuple[int, bytes]] = {}

    def keep(self, live: Sequence[int]) -> None:
        for scenario in self.keys() - live:
            del self[scenario]

    def take(self, span: Span, outside: Outside = dict) -> Run | None:
        run = self.pop(span.scenario, None)
        if run and run.row <= span.start:
            return run
        return run_states.loaded(span.state, outside() or {}) if span.state else None

    def put(self, scenario: int, run: Run, outside: Outside = dict) -> None:
        self[scenario] = run
        if run.unsaved > _WORTH_SAVING:
            started, run.unsaved = perf_counter(), 0.0
            state = None if (own := outside()) is None else run_states.dumped(run, own)
            if state:
                self.saved[scenario] = run.row, state
            # Saving takes at most a fiftieth of the time. What cannot be copied is seldom tried.
            run.unsaved -= 50 * (perf_counter() - started) if state else 600

    def sending(self, reply: Reply) -> Reply:
        reply.states, self.saved = self.saved, {}
        return reply


def failed_after(span: Span, rows: list[Rows], failure: Failure) -> list[Rows]:
    at = rows[-1].stop if rows else span.start
    return [*rows, Rows.failed(span.scenario, at, failure)]


class PythonRunCaller(PythonCaller):
    def __init__(self, model: Model, request: Request, edges: Edges) -> None:
        super().__init__(model, request)
        self._edges, self._runs = edges, Runs()

    def run(self, block: Block) -> Reply:
        self._runs.keep(block.live)
        return self._runs.sending(super().run(block))

    def _outside(self, scenario: int) -> dict[str, object] | None:
        if self._reach().parts != self._reached.parts:
            return None
        held = enumerate(self._prepare(scenario)[1])
        return self._reached.objects() | {f"held {i}": each for i, each in held}

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        own, reducer = self.request.scenarios[span.scenario], self.request.reducer
        reduction = self.request.reduction(span.scenario)
        outside = functools.partial(self._outside, span.scenario)
        try:
            with self._generators(self._prepare(span.scenario)[1]) as generators:
                self._guard.replication = lambda: own.copy
                if run := self._runs.take(span, outside):
                    generators.set(run.generators)
                elif span.state == b"":
                    return []
                else:
                    self._streams.clear()  # the run keeps its streams, so they cannot be used again
                    generators.seed(self._family(span.scenario), own.copy)
                    process = process_of(
                        self._call(span.scenario)(own.copy), reducer.names if reducer else ()
                    )
                    run = Run(process, process.batches if reducer else None, self._edges(own.point))
                run.extend(span, deadline, reduction)
                run.generators = generators.get()
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if self._must_copy_arrays(error, span.scenario):
                return self.rows(span, deadline)
            return failed_after(span, reduction.rows(), Failure.of(error))
        self._runs.put(span.scenario, run, outside)
        if self._trials:
            self._trials = 0
            self._look_for_leaks()
        self.remarks.left_out.update(getattr(run.process, "left_out", ()))
        self.remarks.offered.update(getattr(run.process, "offered", ()))
        return reduction.rows()

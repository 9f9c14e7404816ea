"""Computes the rows of long runs, and keeps each run's state from one block to the next."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter
from typing import Any

from distsim.compiled import Compiled
from distsim.execution.model import ambient
from distsim.execution.model.calling import Caller, PythonCaller
from distsim.execution.model.observing import process_of
from distsim.execution.rows import LEFT_OUT, Block, Failure, Job, Reply, Rows, Span

_MOST_AT_ONCE = 1 << 20  # observations in one call of a kernel, which cannot watch the clock


@dataclass
class _Run:
    process: Any
    row: int = 0
    generators: Any = None  # the state of the global ones, which all runs share


class LongRunCaller(PythonCaller):
    """A row is still a pure function of its index: a run that is not here is repeated up to it."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._runs: dict[int, _Run] = {}
        self._compiled = isinstance(job.model, Compiled)

    def run(self, block: Block) -> Reply:
        self._runs = {each: self._runs[each] for each in block.live if each in self._runs}
        # A kernel runs in a helper thread, and must leave the global generators to the others.
        return (Caller.run if self._compiled else PythonCaller.run)(self, block)

    def _open(self, scenario: int, generators: ambient.Ambient) -> _Run:
        own = self.job.scenarios[scenario]
        self._streams.clear()  # the run keeps its streams, so they cannot be used again
        rng = self._stream(scenario, own.copy)
        if self._compiled:
            return _Run(self.job.model.long_run(rng, own.params, self.job.extras))
        self._guard.begin(own.copy)
        generators.seed(rng._family, own.copy)
        return _Run(process_of(self._call(scenario)(own.copy)))

    def _extend(self, run: _Run, span: Span, deadline: float, rows: list[Rows]) -> None:
        edges = self.job.scenarios[span.scenario].schedule.edges()  # type: ignore[union-attr]
        while run.row < span.stop and not (rows and perf_counter() > deadline):
            stop = run.row + 1
            if self._compiled:
                stop = max(stop, edges.searchsorted(edges[run.row] + _MOST_AT_ONCE))
            stop = min(stop, span.stop if run.row >= span.start else span.start)
            names, values = run.process.advance(edges[run.row : stop + 1].tolist())
            if run.row >= span.start:
                rows.append(Rows(span.scenario, run.row, tuple(names), values))
            run.row += values.shape[1]

    def _span(self, span: Span, deadline: float) -> list[Rows]:
        rows: list[Rows] = []
        run = self._runs.pop(span.scenario, None)
        try:
            with self._generators(self._prepare(span.scenario)[1]) as generators:
                if run is None or run.row > span.start:
                    run = self._open(span.scenario, generators)
                elif not self._compiled:
                    self._guard.begin(self.job.scenarios[span.scenario].copy)
                    generators.set(run.generators)
                self._extend(run, span, deadline, rows)
                run.generators = None if self._compiled else generators.get()
                self._runs[span.scenario] = run
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if self._must_copy_arrays(error, span.scenario):
                return self._span(span, deadline)
            at = rows[-1].stop if rows else span.start
            return [*Rows.joined(rows), Rows.failed(span.scenario, at, Failure.of(error))]
        if self._trials:
            self._trials = 0
            self._look_for_leaks()
        self.doubts.update(LEFT_OUT + name for name in getattr(run.process, "left_out", ()))
        return Rows.joined(rows)

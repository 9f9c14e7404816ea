"""Callers of kernels: compiled functions that compute many rows at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from time import perf_counter

from distsim.adapters.caller import Caller, Request
from distsim.adapters.long_runs.runs import (
    Continuable,
    Edges,
    Observer,
    Run,
    Runs,
    is_state_on_offer,
    with_failure,
)
from distsim.adapters.outputs.counting import CompiledCounter
from distsim.errors import DistsimError
from distsim.expressions.reduction import Batch
from distsim.rows import Block, Failure, Params, Reply, Rows, Scenario, Span
from distsim.streams import Family, Stream
from distsim.util.arrays import Floats

# Given the stream of the first row and a count, a kernel returns names, and values over (metric,
# row). It returns the rows before one that fails, and raises DistsimError if that is the first.
Kernel = Callable[[Stream, int], tuple[Sequence[str], Floats]]
# Given a scenario and a kernel's two arguments, this returns the arrays of the same rows.
ArraySource = Callable[[Scenario, Stream, int], Iterable[Batch]]
# Starts a long run on a stream. It returns the process, and its observer if arrays are wanted.
RunStarter = Callable[[Stream, Params], tuple[Continuable, Observer | None]]

_SHORTEST_CALL_SECONDS = 1e-7  # in place of 0, where the clock is too coarse


def _processor() -> str:
    """Return the name of the processor that kernels are compiled for. This loads Numba."""
    from distsim.models.kernels import jit

    return jit.PROCESSOR


class KernelCaller(Caller):
    """A caller whose rows come from the kernel that `kernel_for` makes for their scenario."""

    def __init__(
        self,
        request: Request,
        kernel_for: Callable[[Scenario], Kernel],
        array_source: ArraySource | None = None,
    ) -> None:
        super().__init__(request)
        self._kernel_for = kernel_for
        self._array_source = array_source
        self._seconds_per_row: dict[int, float] = {}  # by scenario, in its latest call
        self.remarks.processors.add(_processor())
        # A call for no rows compiles the kernel now, so that compiling counts neither as a
        # replication's cost nor against its timeout.
        kernel = kernel_for(request.scenarios[0])
        kernel(self._stream(0, 0), 0)

    def _new_stream(self, family: Family) -> Stream:
        """A kernel mirrors its own uniforms, and so spares the import of the stream that does."""
        return Stream(family) if family.paired else super()._new_stream(family)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Return the span's first rows, from as many calls of the kernel as the time allows."""
        index = span.scenario
        scenario = self.request.scenarios[index]
        reduction = self.request.reduction(span, CompiledCounter)
        kernel = None
        start = span.start
        now = perf_counter()
        while start < span.stop and (start == span.start or now < deadline):
            count = self._rows_that_fit(index, deadline - now, most=span.stop - start)
            rng = self._stream(index, start)
            try:
                if scenario.drawn:  # each draw has its own parameters, and so its own kernel
                    count = min(count, scenario.drawn.alike_until(start) - start)
                    scenario = scenario._replace(params=scenario.at(start))
                    kernel = None
                if kernel is None:
                    kernel = self._kernel_for(scenario)
                names, values = kernel(rng, count)
            except DistsimError as error:
                failed = Rows.failed(index, start, Failure(str(error)))
                return [*reduction.rows(), failed]

            rows = Rows(index, start, tuple(names), values)
            row_count = rows.stop - start
            batches = self._array_source(scenario, rng, row_count) if self._array_source else None
            may_go_on = reduction.add(rows, batches)
            if not may_go_on:
                break
            started = now
            now = perf_counter()
            self._seconds_per_row[index] = max(now - started, _SHORTEST_CALL_SECONDS) / row_count
            start = rows.stop
        return reduction.rows()

    def _rows_that_fit(self, scenario: int, seconds: float, most: int) -> int:
        """Return how many rows of a scenario are known to fit in the time, from 1 up to `most`.

        A kernel cannot watch the clock, so it gets just one row until that has been timed.
        """
        seconds_per_row = self._seconds_per_row.get(scenario, math.inf)
        fitting = int(seconds / seconds_per_row)
        return max(1, min(fitting, most))


class KernelRunCaller(Caller):
    """A caller whose rows are the stretches of one long run of a kernel for each scenario."""

    def __init__(self, request: Request, edges: Edges, start_run: RunStarter) -> None:
        super().__init__(request)
        self._edges = edges
        self._start_run = start_run
        self._runs = Runs()
        self.remarks.processors.add(_processor())

    def run(self, block: Block) -> Reply:
        """Compute a block, and send with its rows any states of runs that were saved meanwhile."""
        self._runs.keep_only(block.live)
        reply = super().run(block)
        reply.states = self._runs.take_states()
        return reply

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Go on with the span's run, or start it, and return the span's first rows."""
        reduction = self.request.reduction(span, CompiledCounter)
        try:
            run = self._runs.take(span)
            if not run:
                if is_state_on_offer(span):
                    return []
                run = self._new_run(span.scenario)
            run.extend(span, deadline, reduction)
        except Exception as error:
            return with_failure(span, reduction.rows(), Failure.of(error))
        self._runs.hold(span.scenario, run)
        self._runs.save_if_due(span.scenario)
        return reduction.rows()

    def _new_run(self, index: int) -> Run:
        """Return a new run of the scenario with this index, on a stream of its own."""
        scenario = self.request.scenarios[index]
        rng = Stream(self._family(index), scenario.copy)
        process, observer = self._start_run(rng, scenario.params)
        return Run(process, observer, self._edges(scenario.point))

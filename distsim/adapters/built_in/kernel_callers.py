"""Calls compiled code, which computes many rows at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from time import perf_counter

from distsim.adapters.caller import Caller, Request
from distsim.adapters.long_runs.caller import Continuable, Edges, Observer, Run, Runs, failed_after
from distsim.adapters.outputs.counting import CompiledCounter
from distsim.errors import DistsimError
from distsim.expressions.reduction import Batch
from distsim.rows import Block, Failure, Params, Reply, Rows, Scenario, Span
from distsim.streams import Stream
from distsim.util.arrays import Floats

# From the stream of the first row and a count, to names and values (metric, row). It returns the
# rows before one that fails, and raises DistsimError if that is the first.
Kernel = Callable[[Stream, int], tuple[Sequence[str], Floats]]
# The arrays of the same rows.
Source = Callable[[Scenario, Stream, int], Iterable[Batch]]


def processor() -> str:
    from distsim.models.kernels import jit

    return jit.PROCESSOR


class KernelCaller(Caller):
    def __init__(
        self,
        request: Request,
        kernel_for: Callable[[Scenario], Kernel],
        source: Source | None = None,
    ) -> None:
        super().__init__(request)
        self._source = source
        self.remarks.processors.add(processor())
        self._kernel_for, self._cost = kernel_for, dict[int, float]()
        # Compile now, so that it counts neither as a replication's cost nor against its timeout.
        kernel_for(request.scenarios[0])(self._stream(0, 0), 0)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        scenario, own, kernel = self.request.scenarios[span.scenario], span.scenario, None
        reduction = self.request.reduction(own, CompiledCounter)
        start, now = span.start, perf_counter()
        while start < span.stop and (start == span.start or now < deadline):
            # A kernel cannot watch the clock, so it gets only what is known to fit.
            fits = int((deadline - now) / self._cost.get(own, math.inf))
            count, rng = max(1, min(fits, span.stop - start)), self._stream(own, start)
            try:
                if scenario.drawn:
                    scenario, count, kernel = scenario._replace(params=scenario.at(start)), 1, None
                kernel = kernel or self._kernel_for(scenario)
                names, values = kernel(rng, count)
            except DistsimError as error:
                return [*reduction.rows(), Rows.failed(own, start, Failure(str(error)))]
            rows = Rows(own, start, tuple(names), values)
            source = self._source and self._source(scenario, rng, values.shape[1])
            if not reduction.add(rows, source):
                break
            started, now = now, perf_counter()
            self._cost[own] = max(now - started, 1e-7) / (rows.stop - start)
            start = rows.stop
        return reduction.rows()


class KernelRunCaller(Caller):
    def __init__(
        self,
        request: Request,
        edges: Edges,
        start: Callable[[Stream, Params], tuple[Continuable, Observer | None]],
    ) -> None:
        super().__init__(request)
        self._edges, self._start, self._runs = edges, start, Runs()
        self.remarks.processors.add(processor())

    def run(self, block: Block) -> Reply:
        self._runs.keep(block.live)
        return self._runs.sending(super().run(block))

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        own = self.request.scenarios[span.scenario]
        reduction = self.request.reduction(span.scenario, CompiledCounter)
        try:
            if not (run := self._runs.take(span)):
                if span.state == b"":
                    return []
                rng = Stream(self._family(span.scenario), own.copy)
                run = Run(*self._start(rng, own.params), self._edges(own.point))
            run.extend(span, deadline, reduction)
        except Exception as error:
            return failed_after(span, reduction.rows(), Failure.of(error))
        self._runs.put(span.scenario, run)
        return reduction.rows()

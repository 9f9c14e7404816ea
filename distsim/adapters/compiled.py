"""Calls compiled code, which computes many rows at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from time import perf_counter

from distsim.adapters.caller import Caller, Request
from distsim.arrays import Floats
from distsim.errors import DistsimError
from distsim.rows import Failure, Rows, Scenario, Span
from distsim.streams import Stream

# From the stream of the first row and a count, to names and values (metric, row). It returns the
# rows before one that fails, and raises DistsimError if that is the first.
Kernel = Callable[[Stream, int], tuple[Sequence[str], Floats]]


class KernelCaller(Caller):
    def __init__(self, request: Request, kernel_for: Callable[[Scenario], Kernel]) -> None:
        super().__init__(request)
        self._kernel_for, self._cost = kernel_for, dict[int, float]()
        # Compile now, so that it counts neither as a replication's cost nor against its timeout.
        kernel_for(request.scenarios[0])(self._stream(0, 0), 0)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        kernel = self._kernel_for(self.request.scenarios[span.scenario])
        rows: list[Rows] = []
        start, now = span.start, perf_counter()
        while start < span.stop and (not rows or now < deadline):
            # A kernel cannot watch the clock, so it gets only what is known to fit.
            fits = int((deadline - now) / self._cost.get(span.scenario, math.inf))
            count, rng = max(1, min(fits, span.stop - start)), self._stream(span.scenario, start)
            try:
                names, values = kernel(rng, count)
            except DistsimError as error:
                return [*Rows.joined(rows), Rows.failed(span.scenario, start, Failure(str(error)))]
            rows.append(Rows(span.scenario, start, tuple(names), values))
            started, now = now, perf_counter()
            self._cost[span.scenario] = max(now - started, 1e-7) / (rows[-1].stop - start)
            start = rows[-1].stop
        return rows if len(rows) == 1 else Rows.joined(rows)

"""Computes the regeneration cycles and the long runs of a user's compiled simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from distsim.adapters.caller import Request
from distsim.adapters.jit import leaves
from distsim.adapters.jit.caller import BoundModel, JitCaller, failure_of
from distsim.adapters.long_runs.runs import Edges, Run, Runs, is_state_on_offer, with_failure
from distsim.adapters.outputs.arrays import Observed, joined_arrays, nonempty_names
from distsim.adapters.outputs.counting import CompiledCounter
from distsim.adapters.outputs.recorder import UserValue
from distsim.compiler.cache.builds import Builds
from distsim.compiler.runtime.machine import Fault
from distsim.compiler.runtime.space import Space
from distsim.expressions.reduction import Batch
from distsim.rows import Block, Reply, Rows, Span
from distsim.util.arrays import Floats


class CycleCaller(JitCaller):
    """A caller whose rows each sum whole cycles, with `least` observations or more."""

    _is_process = True

    def __init__(self, builds: Builds, request: Request, least: int) -> None:
        super().__init__(builds, request)
        self._least = least
        self._watched = request.watched

    def _call_entry(self, model: BoundModel, start: int, count: int) -> None:
        """Have the compiled code compute up to `count` rows of cycles, from the row `start` on."""
        model.call("cycles", start, count, self._least)

    def _as_python_row(self, output: UserValue) -> object:
        """Return a row's sums, with the observations of any watched measures set apart."""
        if self._watched:
            return leaves.as_sums(output, self._watched)
        return output


class _CompiledProcess:
    """A compiled long run. Its heap holds addresses, so it cannot be saved, only repeated."""

    def __init__(self, model: BoundModel, watched: Sequence[str]) -> None:
        self._model = model
        self._watched = watched
        self.observed: Mapping[str, Observed] = {}  # the watched measures, in the latest stretch

    def advance(self, edges: Sequence[int]) -> tuple[Sequence[str], Floats]:
        """Run just the first stretch between the edges. Return its sums' names, and a column."""
        self._model.call("stretch", edges[1])
        machine = self._model.machine
        (output,) = leaves.outputs(machine.output(), machine.strings)
        sums = leaves.as_sums(output, self._watched)
        self.observed = sums.observed
        values = np.array(list(sums.numbers.values()), float)
        return list(sums.numbers), values.reshape(-1, 1)

    def batches(self, edges: Sequence[int]) -> list[Batch]:
        """Return the single observations of the one stretch that `advance` has just run."""
        return [Batch(1, joined_arrays([self.observed]))]


class RunCaller(JitCaller):
    """A caller whose rows are the stretches of one long run for each scenario."""

    _is_process = True

    def __init__(self, builds: Builds, request: Request, edges: Edges) -> None:
        super().__init__(builds, request)
        self._edges = edges
        self._runs = Runs()

    def run(self, block: Block) -> Reply:
        """Forget the runs that are no longer live, and compute the block."""
        self._runs.keep_only(block.live)
        return super().run(block)

    def rows(self, span: Span, deadline: float) -> list[Rows]:
        """Go on with the span's run, or start it, and return the span's first rows."""
        reduction = self.request.reduction(span, CompiledCounter)
        try:
            # Any saved state is of a run in Python, from which compiled code cannot go on.
            run = self._runs.take(span._replace(state=None))
            if not run:
                if is_state_on_offer(span):
                    return []
                run = self._start_run(span)
            run.extend(span, deadline, reduction)
        except Fault as fault:
            return with_failure(span, reduction.rows(), failure_of(fault))
        self._runs.hold(span.scenario, run)
        observed = getattr(run.process, "observed", {})
        self.remarks.offered.update(nonempty_names(observed))
        return reduction.rows()

    def _start_run(self, span: Span) -> Run:
        """Return a new run of the span's scenario, in a memory of its own."""
        scenario = self.request.scenarios[span.scenario]
        model = self._bind(span, lasting_space=Space())
        model.call("start_run", scenario.copy)
        process = _CompiledProcess(model, self.request.watched)
        observer = process.batches if self.request.reducer else None
        return Run(process, observer, self._edges(scenario.point))

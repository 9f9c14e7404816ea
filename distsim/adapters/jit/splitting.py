"""Computes RESTART's pilots and main trials for a user's compiled model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distsim.adapters.caller import Request
from distsim.adapters.jit.caller import BoundModel, JitCaller
from distsim.adapters.splitting.main_trials import Plan, columns
from distsim.adapters.splitting.splittable import PROBE_PATHS
from distsim.compiler.cache.builds import Builds
from distsim.compiler.runtime.machine import Fault
from distsim.errors import DistsimError
from distsim.expressions.reduction import Reduction
from distsim.rows import Rows, Span
from distsim.stats.splitting import FRAME_SIZE, Goal
from distsim.stats.thresholds import ROOM
from distsim.util.arrays import Floats, Integers

_SLOT_COUNT = 2 * ROOM + 1
_WORDS_IN_SLOT = 2  # where a saved copy of the heap is, and the room that it has
_MOST_TRIALS_IN_CALL = 1 << 14


class _SplittingCaller(JitCaller):
    """A caller whose model saves its states in slots. It has a plan for each sweep point."""

    _copies_heap = True

    def __init__(self, builds: Builds, request: Request, plans: Sequence[Plan]) -> None:
        super().__init__(builds, request)
        self._plans = plans
        self._slots = np.zeros((_SLOT_COUNT, _WORDS_IN_SLOT), np.int64)

    def _plan_for(self, span: Span) -> Plan:
        """Return the plan of the sweep point to which the span's scenario belongs."""
        scenario = self.request.scenarios[span.scenario]
        return self._plans[scenario.point]


class TrialCaller(_SplittingCaller):
    """A caller whose rows are main trials."""

    def _compute(self, model: BoundModel, span: Span, reduction: Reduction) -> None:
        """Call the model once, and add the trials that it finishes, even if a later one raises."""
        plan = self._plan_for(span)
        goal = plan.goal(compiled=False)  # Python's limit, so that compiling changes no outcome
        thresholds, retrials = map(np.array, plan.splits)
        names = tuple(columns(len(thresholds)))
        frames = np.zeros((len(thresholds), FRAME_SIZE))
        count = min(span.stop - span.start, _MOST_TRIALS_IN_CALL)
        sums = np.zeros((count, len(names)))
        try:
            model.call("trials", span.start, self._slots, goal, thresholds, retrials, frames, sums)
        finally:
            finished = sums[: model.machine.done]
            if len(finished):
                reduction.add(Rows(span.scenario, span.start, names, finished.T))


class _CompiledExplorer:
    """The walks with which the pilot explores a compiled model."""

    paths = PROBE_PATHS  # as many as in Python, so that both choose the same thresholds

    def __init__(self, model: BoundModel, slots: Integers) -> None:
        self._model = model
        self._slots = slots

    def probe(
        self,
        goal: Goal,
        low: float,
        high: float,
        starts: tuple[int, int],
        room: tuple[int, int],
        peaks: Floats,
    ) -> tuple[int, int, float, int]:
        """Follow paths from the saved states, as `stats.splitting.probe` describes."""
        results = np.zeros(4)
        self._model.call("probe", self._slots, goal, low, high, starts, room, peaks, results)
        ending, crossings, crossing_times, steps = results.tolist()
        return int(ending), int(crossings), crossing_times, int(steps)

    def wander(self, heights: Floats, durations: Floats) -> None:
        """Fill the arrays with the importance and the duration of each step of a plain run."""
        self._model.call("wander", self._slots, heights, durations)


class PilotCaller(_SplittingCaller):
    """A caller whose rows are pilots."""

    def _compute(self, model: BoundModel, span: Span, reduction: Reduction) -> None:
        """Run one pilot, whose logic is in Python and whose walks are compiled, and add its row."""
        model.call("start_pilot", span.start)
        explorer = _CompiledExplorer(model, self._slots)
        try:
            row = self._plan_for(span).pilot_row(explorer, compiled=False)
        except DistsimError as error:
            raise Fault(str(error)) from None
        values = np.array([list(row.values())], float).T
        reduction.add(Rows(span.scenario, span.start, tuple(row), values))
        model.machine.done = 1  # the pilot's many calls have made one row

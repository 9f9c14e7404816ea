"""All that a process needs to compute a study's rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.callers import CheckingCaller
from distsim.execution.workers.added_points import LearningCaller, OpenPoints
from distsim.samplers.sampler import Sampler

if TYPE_CHECKING:
    from distsim.execution.study import Study


class Job(NamedTuple):
    """A model and the rows that are wanted of it. It is sent to each worker once."""

    adapter: Adapter
    sampler: Sampler
    request: Request
    study: Study | None = None  # by which a worker judges whole points, if it is to
    verify: bool = False
    open_points: OpenPoints | None = None  # if the rule may add points to the request's

    def caller(self) -> Caller:
        """Return what computes this job's blocks in this process."""
        if not self.verify:
            return self._unchecked_caller()
        python_model = None if self.adapter.threaded else self.adapter.model
        return CheckingCaller(self._unchecked_caller(), self._unchecked_caller, python_model)

    def _unchecked_caller(self) -> Caller:
        caller = self.sampler.caller(self.adapter, self.request)
        if self.open_points:
            caller = LearningCaller(caller, self.open_points)
        if self.study:
            # Only a sweep's workers need the estimators and the rules that this imports.
            from distsim.execution.workers.whole_points import WholePointCaller

            caller = WholePointCaller(caller, self.study)
        return caller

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
    cohort_study: Study | None = None  # by which a worker judges whole points, if it is to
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
        if self.cohort_study:
            from distsim.execution.workers.cohorts import CohortCaller  # which few workers need

            caller = CohortCaller(caller, self.cohort_study)
        return caller

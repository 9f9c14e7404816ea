"""All that a process needs to compute a study's rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.adapters.checking.callers import CheckingCaller
from distsim.samplers.sampler import Sampler

if TYPE_CHECKING:
    from distsim.execution.study import Study


class Job(NamedTuple):
    adapter: Adapter
    sampler: Sampler
    request: Request
    study: Study | None = None  # to judge cohorts by
    verify: bool = False

    def caller(self) -> Caller:
        if not self.verify:
            return self._caller()
        python = None if self.adapter.threaded else self.adapter.model
        return CheckingCaller(self._caller(), self._caller, python)

    def _caller(self) -> Caller:
        caller = self.sampler.caller(self.adapter, self.request)
        if self.study is None:
            return caller
        from distsim.execution.workers.cohorts import CohortCaller

        return CohortCaller(caller, self.study)

"""All that a process needs to compute a study's rows."""

from typing import NamedTuple

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.samplers.sampler import Sampler


class Job(NamedTuple):
    adapter: Adapter
    sampler: Sampler
    request: Request

    def caller(self) -> Caller:
        return self.sampler.caller(self.adapter, self.request)

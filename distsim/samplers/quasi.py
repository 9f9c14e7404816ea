"""Replications whose draws are the coordinates of scrambled Sobol' points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.samplers.groups import RunGroup, ScrambledRun
from distsim.samplers.replications import Replications
from distsim.samplers.sampler import Place


@dataclass(frozen=True)
class QuasiReplications(Replications):
    """A row is one run, at the next point of one of a few independent scramblings, in turn."""

    tag = "quasi"

    listed: Sequence[str]  # the paths of the streams that take turns at the first dimensions

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.replications(replace(request, listed=tuple(self.listed)))

    @property
    def group(self) -> RunGroup:
        return ScrambledRun()

    def key(self, point: int) -> tuple[object, object]:
        return [], list(self.listed)

    def place(self, point: int, copy: int, row: int) -> Place:
        return Place(row, qmc=True)

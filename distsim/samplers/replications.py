"""Independent replications, singly or in antithetic pairs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.samplers.sampler import Place, Sampler


@dataclass(frozen=True)
class Replications(Sampler):
    replicates = True

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.replications(request)


@dataclass(frozen=True)
class AntitheticPairs(Replications):
    """The second of a pair uses 1 − U wherever the first uses U."""

    tag, counted = "antithetic", "pairs"
    reduction = "antithetic pairs", "the output must rise or fall with each U"

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.replications(replace(request, antithetic=True))

    @property
    def copies(self) -> int:
        return 2

    def place(self, point: int, copy: int, row: int) -> Place:
        return Place(row, mirrored=bool(copy))

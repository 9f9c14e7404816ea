"""Independent replications, singly or in antithetic pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.datafiles.counters import counts_rows
from distsim.samplers.groups import MirroredPair, RunGroup
from distsim.samplers.sampler import Place, Sampler
from distsim.util.arrays import Floats, Integers


@dataclass(frozen=True)
class Replications(Sampler):
    """A row is what one call of the model returns."""

    rows_are_outputs = True

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.replications(request)

    def metrics_to_compute(self, wanted: list[str] | None) -> list[str] | None:
        return wanted

    def counts(self, rows: Integers) -> Integers:
        return rows

    def fixed_count(self, replications: int | None) -> int | None:
        return replications

    def counters(self, names: Sequence[str], first_rows: Floats) -> list[str]:
        """Return the outputs that only number the replications, such as a "run" of 0, 1, 2."""
        pairs = zip(names, first_rows, strict=True)
        return [name for name, values in pairs if counts_rows(name, values)]

    def misuse(self, row: int, reason: str) -> str:
        return f"In replication {row:,}, {reason}"


@dataclass(frozen=True)
class AntitheticPairs(Replications):
    """A row is a pair of replications. The second uses 1 − U wherever the first uses U."""

    tag = "antithetic"
    counted = "pairs"
    reduction = "antithetic pairs", "the output must rise or fall with each U"

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.replications(replace(request, antithetic=True))

    @property
    def group(self) -> RunGroup:
        return MirroredPair()

    def place(self, point: int, copy: int, row: int) -> Place:
        return Place(row, mirrored=bool(copy))

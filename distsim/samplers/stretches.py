"""Stretches of long runs."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.samplers.groups import RunGroup
from distsim.samplers.sampler import Place, Sampler
from distsim.util.arrays import Integers


class Schedule(NamedTuple):
    """How a long run is cut into rows: the `warmup`, and then stretches that double in length.

    So rows stay few, and at any point the run can be regrouped into `grain` to 2·`grain` equal
    stretches. A fixed `length` is cut evenly.
    """

    grain: int
    warmup: int = 0
    length: int | None = None

    @property
    def skipped(self) -> int:
        """The rows of the warm-up."""
        return min(self.warmup, self.grain)

    @functools.lru_cache(256)  # noqa: B019
    def edges(self) -> Integers:
        """The observations before each row."""
        if self.length is None:
            sizes = np.repeat(5 << np.array([0, *range(36)]), self.grain)
            rest = np.cumsum(sizes)
        else:
            count = min(2 * self.grain, self.length - self.warmup)
            rest = np.arange(1, count + 1) * (self.length - self.warmup) // count
        start = np.arange(self.skipped + 1) * self.warmup // max(self.skipped, 1)
        return np.concatenate([start, self.warmup + rest])

    def stretches(self, rows: int) -> Integers:
        """Where the equal stretches start into which so many rows regroup."""
        edges = self.edges()[self.skipped : rows + 1]
        if self.length is not None:
            return edges[:-1]
        return np.arange(edges[0], edges[-1], edges[-1] - edges[-2])


@dataclass(frozen=True)
class Stretches(Sampler):
    """Run r of a scenario has the streams of replication r."""

    tag = "long"
    unit = "observations"
    budget = "max_observations"
    continues = True
    sketch_period = 1 << 31  # so each stretch stays apart, and the warm-up can be cut later

    schedules: Sequence[Schedule]  # by sweep point
    runs: int

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.long_runs(request, self.edges)

    def edges(self, point: int) -> Integers:
        return self.schedules[point].edges()

    @property
    def group(self) -> RunGroup:
        return RunGroup(self.runs)

    def key(self, point: int) -> tuple[object, object]:
        return [*self.schedules[point]], None

    def work(self, point: int, rows: int) -> int:
        return int(self.edges(point)[rows]) * self.runs

    def place(self, point: int, copy: int, row: int) -> Place:
        return Place(copy, observations=int(self.edges(point)[row + 1]))

    def name_of_row(self, point: int, copy: int, row: int) -> str:
        place = self.place(point, copy, row)
        return f"replication {place.replication} (by observation {place.observations:,})"

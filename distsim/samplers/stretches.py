"""Stretches of long runs."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.samplers.groups import RunGroup
from distsim.samplers.sampler import Place, Sampler
from distsim.util.arrays import Integers

_FIRST_STRETCH = 5  # observations
_MOST_DOUBLINGS = 36


class Schedule(NamedTuple):
    """How a long run is cut into rows: the `warmup`, and then stretches that double in length.

    So rows stay few, and at any point the run can be regrouped into `grain` to 2·`grain` equal
    stretches. A fixed `length` is cut evenly.

    If the run follows a calendar, every row holds whole periods, of `period` observations each.
    """

    grain: int
    warmup: int = 0
    length: int | None = None
    period: int = 1

    @property
    def first_stretch(self) -> int:
        """The observations in each of the shortest stretches, if the length is not fixed."""
        return math.ceil(_FIRST_STRETCH / self.period) * self.period

    @property
    def skipped(self) -> int:
        """The number of rows in the warm-up."""
        return min(self.warmup // self.period, self.grain)

    @functools.lru_cache(256)  # noqa: B019
    def edges(self) -> Integers:
        """Return the number of observations before each row, and after the last."""
        if self.length is None:
            # The first length serves twice, so that each doubling of the run takes `grain` rows.
            done = (self.first_stretch // _FIRST_STRETCH).bit_length() - 1
            doublings = np.array([0, *range(max(_MOST_DOUBLINGS - done, 1))])
            sizes = np.repeat(self.first_stretch << doublings, self.grain)
            after_warmup = np.cumsum(sizes)
        else:
            kept = (self.length - self.warmup) // self.period
            count = min(2 * self.grain, kept)
            after_warmup = np.arange(1, count + 1) * kept // count * self.period
        deleted = self.warmup // self.period
        in_warmup = np.arange(self.skipped + 1) * deleted // max(self.skipped, 1) * self.period
        return np.concatenate([in_warmup, self.warmup + after_warmup])

    def stretches(self, rows: int) -> Integers:
        """Return the starts of the equal stretches into which so many rows regroup."""
        edges = self.edges()[self.skipped : rows + 1]
        if self.length is not None:
            return edges[:-1]
        last_length = edges[-1] - edges[-2]
        return np.arange(edges[0], edges[-1], last_length)


@dataclass(frozen=True)
class Stretches(Sampler):
    """A row is the next stretch of each long run. Run r has the streams of replication r."""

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
        """Return the number of observations before each row of a run at this sweep point."""
        return self.schedules[point].edges()

    @property
    def group(self) -> RunGroup:
        return RunGroup(self.runs)

    def key(self, point: int) -> tuple[object, object]:
        *released, period = self.schedules[point]
        return (released if period == 1 else [*released, period]), None

    def work(self, point: int, rows: int) -> int:
        """Return the observations that so many rows hold, in all the runs together."""
        return int(self.edges(point)[rows]) * self.runs

    def place(self, point: int, copy: int, row: int) -> Place:
        """Return the run's number, with the observations up to the end of this row."""
        return Place(copy, observations=int(self.edges(point)[row + 1]))

    def name_of_row(self, point: int, copy: int, row: int) -> str:
        place = self.place(point, copy, row)
        return f"replication {place.replication} (by observation {place.observations:,})"

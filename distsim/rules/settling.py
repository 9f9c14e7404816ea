"""The stopping rule of long runs, which must also allow for there being no steady state."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distsim.arrays import Integers, Mask
from distsim.estimators.estimate import Estimate
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import Precision
from distsim.rules.rule import Standing, Status
from distsim.samplers.stretches import Schedule, Stretches

FLOOR = 10_240  # observations


@functools.lru_cache(256)
def _checkpoints(schedule: Schedule, runs: int, most: int) -> Checkpoints:
    """Eight each time that the runs double in length."""
    edges, stride = schedule.edges(), schedule.grain // 8
    if schedule.length is not None:
        return Checkpoints(np.array([len(edges) - 1]), len(edges))
    counts = np.arange(schedule.skipped + 8 * stride, len(edges), stride)
    last = max(int(edges[counts].searchsorted(most / runs, "right")) - 1, 0)
    # Ten times as much is kept as is deleted.
    first = edges[counts].searchsorted(max(FLOOR / runs, 11 * schedule.warmup))
    return Checkpoints(counts[min(first, last) : last + 1], len(edges))


@dataclass(frozen=True, kw_only=True)
class Settling(Precision):
    """It counts the observations at a sweep point. With no tolerance, every metric must settle."""

    sampler: Stretches
    most: int
    tolerated: int  # for an estimate that has not settled, has not varied or is near zero
    judges_alike = False

    def patience(self, status: Status) -> int:
        return self.most if status == Status.WIDE else self.tolerated

    @property
    def least(self) -> int:
        return 2

    def checkpoints(self, point: int) -> Checkpoints:
        return _checkpoints(self.sampler.schedules[point], self.sampler.runs, self.most)

    def stops(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        edges, runs, found = self.sampler.edges(point.number), self.sampler.runs, estimate()
        verdict = self.judge(found, point.shown, point.twins[:, None])
        observed = edges[counts] * runs
        if self.target.has_tolerance or not point.shown:
            stops = self.released(verdict, observed)
        else:
            verdict.status[found.unsettled > 0] = Status.UNSETTLED
            stops = ~verdict.status.any(axis=(0, 1)) | (observed >= self.tolerated)
        if not stops.any():
            outlook = self.outlook(point, verdict, int(observed[-1]), 64)
            point.aim(*edges.searchsorted(np.array(outlook) / runs).tolist())
        return stops | (observed >= self.most)

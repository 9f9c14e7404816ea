"""The stopping rule of long runs, which must also allow for there being no steady state."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import Precision
from distsim.rules.rule import Standing, Status
from distsim.samplers.stretches import Schedule, Stretches
from distsim.util.arrays import Integers, Mask

FLOOR = 10_240  # observations
_LOOKS_PER_DOUBLING = 8
_LEAST_LENGTH_IN_WARMUPS = 11  # so that ten times as much is kept as is deleted
_NOMINAL_SAMPLE_SIZE = 64  # stands for the number of batches, in judging how sure a forecast is


@functools.lru_cache(256)
def _checkpoints(schedule: Schedule, runs: int, most: int) -> Checkpoints:
    """Return eight checkpoints for each doubling of the runs, or one if their length is fixed.

    They count stretches. `most` limits the observations of all the runs together.
    """
    edges = schedule.edges()
    if schedule.length is not None:
        return Checkpoints(np.array([len(edges) - 1]), len(edges))
    stride = schedule.grain // _LOOKS_PER_DOUBLING
    counts = np.arange(schedule.skipped + _LOOKS_PER_DOUBLING * stride, len(edges), stride)
    run_lengths = edges[counts]
    within_limit = int(run_lengths.searchsorted(most / runs, "right"))
    last = max(within_limit - 1, 0)
    least_length = max(FLOOR / runs, _LEAST_LENGTH_IN_WARMUPS * schedule.warmup)
    first = min(run_lengths.searchsorted(least_length), last)
    return Checkpoints(counts[first : last + 1], len(edges))


@dataclass(frozen=True, kw_only=True)
class Settling(Precision):
    """The precision rule for long runs, which counts a sweep point's observations, not its rows.

    With no tolerance, the runs go on until every metric has settled.
    """

    sampler: Stretches
    most: int  # observations at a sweep point
    tolerated: int  # for an estimate that has not settled, has not varied or is near zero
    judges_alike = False

    def patience(self, status: Status) -> int:
        """Return for how many observations an estimate in this state may keep the run going."""
        return self.most if status == Status.WIDE else self.tolerated

    @property
    def fewest_observations(self) -> int:
        """The fewest batches or runs from which an estimate may meet its target."""
        return 2

    def checkpoints(self, point: int) -> Checkpoints:
        return _checkpoints(self.sampler.schedules[point], self.sampler.runs, self.most)

    def cuts_to_store(self, point: int) -> Integers:
        """Return just its own checkpoints, as a sketch of long runs keeps each row apart anyway."""
        return self.checkpoints(point).counts

    def _stopped_early(self, rows: Integers) -> Mask:
        """Return False for each point, since its rows are stretches and not replications."""
        return np.zeros(len(rows), dtype=bool)

    def stops(self, point: Standing, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        """Return at which of these counts of stretches the runs may stop; if none, aim further."""
        edges = self.sampler.edges(point.number)
        runs = self.sampler.runs
        estimates = estimate()
        verdict = self.judge(estimates, point.shown, point.twins[:, None])
        observed = edges[counts] * runs
        if self.target.has_tolerance or not point.shown:
            stops = self.released(verdict, observed)
        else:
            verdict.status[estimates.unsettled > 0] = Status.UNSETTLED
            all_settled = (verdict.status == Status.MET).all(axis=(0, 1))
            stops = all_settled | (observed >= self.tolerated)
        if not stops.any():
            outlook = self.outlook(point, verdict, int(observed[-1]), _NOMINAL_SAMPLE_SIZE)
            run_lengths = np.array(outlook) / runs
            goal, forecast = edges.searchsorted(run_lengths).tolist()
            point.aim(goal, forecast)
        return stops | (observed >= self.most)

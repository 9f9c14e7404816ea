"""Chooses among the rungs of a ladder, under draws of the uncertain inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.rules.assurance import Assurance, AssuranceReferee
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.draws import rows_for, usual_looks
from distsim.rules.rounds import Goals
from distsim.rules.rule import Referee, Standing, Sweep
from distsim.rules.threshold import FAILS, PASSES
from distsim.samplers.draws import Draws
from distsim.streams import MAX_REPLICATIONS

_EARLY_LOOKS = 100, 200, 450, 900  # for a small budget, in units of a draw's first rows
_SHARE_OF_A_TEST = 0.65  # of the rows that are left, if more tests may follow
_HOPE = 2.0  # times the rows that a test may have, since their forecast is rough
_SMALL_ERROR = 1e-4  # about the least that one rung may spend at its first look


def _looks(sampler: Draws, assurance: float) -> list[int]:
    """Return the counts of rows at which there are draws enough to bound the assured quantile."""
    early = [rows * sampler.first for rows in _EARLY_LOOKS]
    counts = sorted({*early, *usual_looks(sampler, MAX_REPLICATIONS)})
    fewest_draws = math.log(_SMALL_ERROR) / math.log(assurance)
    enough = [count for count in counts if sampler.schedule.draws_in(count) >= fewest_draws]
    return enough or counts[-1:]


def fewest_runs(sampler: Draws, assurance: float) -> int:
    """Return the runs with which a point can be judged at all."""
    return sampler.copies * _looks(sampler, assurance)[0]


@dataclass(frozen=True, kw_only=True)
class Bisection(Assurance):
    """Seeks the first point that passes, among points that are ever safer.

    The target's `max_replications` is for all of them together. If that is too little to judge a
    point near the limits, a safer one is chosen.
    """

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        first, *later = _looks(self.sampler, self.assurance)
        affordable = [count for count in later if count <= rows_for(self.target.budget)]
        return Checkpoints(np.array([first, *affordable]))

    def referee(self, sweep: Sweep) -> Referee:
        return BisectionReferee(self, sweep)


class BisectionReferee(AssuranceReferee):
    """Tests the middle of the points that are still in question, until there are none."""

    @property
    def runs(self) -> int:
        """The runs that it has used."""
        return sum(point.work(point.n) for point in self.points)

    def has_failed(self, number: int) -> bool:
        """Return whether a point has been shown to miss a requirement."""
        return bool((self._verdicts[:, number] == FAILS).any())

    def _looks_at(self, point: Standing, share: float) -> Iterator[int]:
        """Yield the looks at a point that may have this share of the rows that are left.

        They end early if its bound is so wide that all those rows would hardly narrow it enough.
        """
        rows_left = rows_for(self.rule.target.budget) - sum(other.n for other in self.points)
        counts = point.checkpoints.counts
        if counts[0] > rows_left:
            return
        last = counts[counts <= share * rows_left].max(initial=counts[0])
        while point.n < last:
            yield int(min(point.checkpoints.next_from(2 * point.n), last))
            if np.isfinite(self._latest_width) and point.n * self._latest_width**2 > _HOPE * last:
                return

    def play(self) -> Iterator[Goals]:
        """Yield the rounds of each test."""
        low, high = 0, len(self.points)
        while low < high:
            middle = (low + high) // 2
            is_last_hope = high - middle == 1 and self.best is None
            share = 1.0 if is_last_hope or high - low == 1 else _SHARE_OF_A_TEST
            yield from self._test(middle, self._looks_at(self.points[middle], share))
            if (self._verdicts[:, middle] == PASSES).all():
                self.best = middle
                high = middle
            else:
                low = middle + 1

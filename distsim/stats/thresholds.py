"""RESTART's pilot: thresholds, retrials and, for a time fraction, the length of a main trial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from distsim.errors import DistsimError
from distsim.stats import splitting
from distsim.stats.batching import CAUSES, assess
from distsim.stats.splitting import Goal
from distsim.stats.transient import mser

MAX_THRESHOLDS = 500
MAX_RETRIALS = 100_000
ROOM = 2000  # states kept at a threshold; the walker needs twice as many slots
_REACHING = 0.2  # the share of paths that are to reach the next threshold

TROUBLES = {
    splitting.ENDLESS: "a trial took {:,} steps and did not end. It needs finished(state) to come "
    "true, or for a time fraction step() to return an elapsed time above zero.",
    splitting.MULTIPLYING: "the retrials of one main trial took over {:,} steps: they multiply "
    "without bound, or never fall back. Use fewer retrials, or leave them automatic.",
}


class Explorer(Protocol):
    """The walks of `splitting`, bound to a model."""

    paths: int

    def probe(self, *arguments: Any) -> tuple[int, int, float, int]: ...
    def wander(self, heights: Any, durations: Any) -> None: ...


class Pilot:
    """Climbs from threshold to threshold, with the states in which paths crossed the last one.

    It measures how often the next threshold is crossed for each crossing of this one. With about
    the reciprocal of that in retrials, every threshold is crossed equally often.
    """

    def __init__(self, explorer: Explorer, goal: Goal, given: Sequence[float] | None) -> None:
        self.explorer, self.goal, self.given = explorer, goal, given
        self.steps, self.climb = 0, 0.0
        self._low, self._starts, self._room = -math.inf, (0, 0), (0, ROOM)

    def _probe(self, high: float, paths: int, goal: Goal | None = None) -> tuple[Any, int, float]:
        peaks, walk = np.zeros(paths), goal or self.goal
        end, crossings, times, steps = self.explorer.probe(
            walk, self._low, high, self._starts, self._room, peaks
        )
        self.steps += steps
        if end and not goal:
            raise DistsimError(TROUBLES[end].format(walk.most_steps))
        return peaks, crossings, times

    def _unreachable(self, reached: float) -> DistsimError:
        if not self.steps:
            return DistsimError("every trial is finished at its start. Start it where it is not.")
        return DistsimError(
            f"the level {self.goal.level:g} seems out of reach: in the pilot the importance did "
            f"not rise above {reached:g}. If it can, it needs to change in smaller steps."
        )

    def _efforts(self) -> Any:
        """More and more paths, while that is quick."""
        for factor in (1, 10, 100, 1000):
            before = self.steps
            yield self.explorer.paths * factor
            if self.steps - before > self.goal.most_steps / 5:
                return

    def _next(self, stage: int, current: float) -> float:
        if self.given is not None:
            return self.given[stage] if stage < len(self.given) else self.goal.level
        for paths in self._efforts():
            peaks = np.sort(self._probe(math.inf, paths)[0])
            if len(higher := peaks[peaks > current]) >= 3:
                return min(max(peaks[-int(_REACHING * paths)], higher[0]), self.goal.level)
        if len(higher):
            return min(higher[0], self.goal.level)
        raise self._unreachable(current)

    def _arrive(self, threshold: float, crossings: int) -> None:
        first = self._room[0]
        self._low, self._starts = threshold, (first, first + min(crossings, ROOM))
        self._room = ROOM - first, 2 * ROOM - first

    def _cross(self, threshold: float) -> float:
        """Go up to a threshold, and return its crossings for each path."""
        for paths in self._efforts():
            peaks, crossings, times = self._probe(threshold, paths)
            if crossings >= 20:
                break
        if not crossings:
            raise self._unreachable(peaks.max())
        self.climb += times / crossings
        self._arrive(threshold, crossings)
        return crossings / paths

    def _settle(self) -> tuple[float, float]:
        """From a plain run: the time in which the start is forgotten, and a first threshold."""
        size = 1 << 14
        while True:
            heights, durations = np.zeros((2, size))
            self.explorer.wander(heights, durations)
            self.steps += size
            if not durations.any():
                raise DistsimError(TROUBLES[splitting.ENDLESS].format(size))
            sums = (heights * durations).reshape(1, 1, 256, -1).sum(3)
            weights = durations.reshape(1, 1, 256, -1).sum(3)
            found = assess(sums, weights, "auto")
            late, times = heights[size // 2 :], durations[size // 2 :] + 1e-300
            usual = np.quantile(late, 0.7, weights=times, method="inverted_cdf")
            higher, last = late[late > usual], 4 * size > min(self.goal.most_steps, 1 << 24)
            if not found.trouble and (len(higher) >= 10 or usual >= self.goal.level or last):
                break
            if last:
                raise DistsimError(f"in {size:,} steps of the pilot, {CAUSES[found.trouble]}")
            size *= 4
        if not len(higher) and usual < self.goal.level:
            raise self._unreachable(heights.max())
        spread = np.cov(late, aweights=times, ddof=0)
        memory = found.sample.stderr.item() ** 2 / (spread or 1) * durations.sum()
        transient = weights[0, 0, : mser(sums[0, 0] / np.maximum(weights[0, 0], 1e-300), 2)].sum()
        first = self.given[0] if self.given else higher.min(initial=self.goal.level)
        if first < self.goal.level:
            peaks, crossings, _ = self._probe(first, 1, self.goal._replace(most_steps=4 * size))
            if not crossings:
                raise self._unreachable(peaks.max())
            self._arrive(first, crossings)
        return 2 * transient + 10 * max(memory, durations.mean()), first

    def plan(self) -> tuple[list[float], list[int], float]:
        """The thresholds, their retrials, and the warm-up that a time fraction needs."""
        if self.goal.horizon < math.inf:
            settling, first = self._settle()
        else:
            start = np.zeros((2, 1))
            self.explorer.wander(*start)
            settling, first = 0.0, self._next(0, start[0, 0])
            self._cross(first)
        thresholds: list[float] = []
        retrials: list[int] = []
        rarity, threshold, stage = 1.0, first, 0
        while threshold < self.goal.level and self.given != []:
            stage += 1
            following = self._next(stage, threshold)
            rarity /= self._cross(following)
            if stage == MAX_THRESHOLDS or rarity > 1e140:
                raise self._unreachable(following)
            # What rounding leaves over is made up for at the next threshold.
            count = min(max(round(rarity / math.prod(retrials)), 1), MAX_RETRIALS)
            if count > 1 or self.given:
                thresholds.append(float(threshold))
                retrials.append(count)
            threshold = following
        return thresholds, retrials, settling + 3 * self.climb

"""RESTART's pilot: thresholds, retrials and, for a time fraction, the length of a main trial.

A state's height is its importance. The rare event is that the height reaches the goal's level.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distsim.errors import DistsimError
from distsim.stats import splitting
from distsim.stats.batching import CAUSES, Assessment, assess
from distsim.stats.splitting import Goal
from distsim.stats.transient import mser
from distsim.util.arrays import Floats

MAX_THRESHOLDS = 500
MAX_RETRIALS = 100_000
ROOM = 2000  # states kept at a threshold; the walker needs twice as many slots
_REACHING_SHARE = 0.2  # the share of paths that are to reach the next threshold
_ENOUGH_HIGHER_PEAKS = 3  # to place the next threshold
_ENOUGH_CROSSINGS = 20  # to measure how often a threshold is crossed
_MOST_RARITY = 1e140

# The plain run, with which the pilot for a time fraction begins.
_FIRST_RUN_STEPS = 1 << 14
_MOST_RUN_STEPS = 1 << 24
_RUN_GROWTH = 4
_RUN_STRETCHES = 256
_USUAL_SHARE = 0.7  # the share of the time that the run spends at or below its usual height
_ENOUGH_UNUSUAL_HEIGHTS = 10
_TINY_DURATION = 1e-300  # stands in for zero, as a weight or a divisor

TROUBLES = {
    splitting.ENDLESS: "a trial took {:,} steps and did not end. It needs finished(state) to come "
    "true, or for a time fraction step() to return an elapsed time above zero.",
    splitting.MULTIPLYING: "the retrials of one main trial took over {:,} steps: they multiply "
    "without bound, or never fall back. Use fewer retrials, or leave them automatic.",
}


class Explorer(Protocol):
    """The walks of `splitting`, bound to a model."""

    paths: int  # how many a probe follows at first

    def probe(
        self,
        goal: Goal,
        low: float,
        high: float,
        starts: tuple[int, int],
        room: tuple[int, int],
        peaks: Floats,
        /,
    ) -> tuple[int, int, float, int]:
        """Follow paths from the saved states, as `splitting.probe` does."""

    def wander(self, heights: Floats, durations: Floats, /) -> None:
        """Fill the arrays with a plain run from the start."""


class _Probe(NamedTuple):
    """What some paths did before they fell below the last threshold."""

    peaks: Floats  # the greatest height of each
    crossings: int  # of the next threshold
    crossing_times: float  # the sum of the times at which they crossed


class _PlainRun:
    """A run from the start without splitting, and what it shows of the steady state."""

    def __init__(self, heights: Floats, durations: Floats) -> None:
        self.heights = heights
        self.durations = durations
        shape = (1, 1, _RUN_STRETCHES, -1)  # one policy and one run
        self._stretch_sums = (heights * durations).reshape(shape).sum(3)
        self._stretch_durations = durations.reshape(shape).sum(3)
        self.assessment: Assessment = assess(self._stretch_sums, self._stretch_durations, "auto")

        half = len(heights) // 2
        self._late_heights = heights[half:]
        self._late_durations = durations[half:] + _TINY_DURATION
        self.usual_height = np.quantile(
            self._late_heights, _USUAL_SHARE, weights=self._late_durations, method="inverted_cdf"
        )
        self.unusual_heights = self._late_heights[self._late_heights > self.usual_height]

    def settling_time(self) -> float:
        """Return a time in which the start is forgotten: two transients and ten memories.

        The memory is the time over which the height stays correlated, and at least one step.
        """
        height_variance = np.cov(self._late_heights, aweights=self._late_durations, ddof=0)
        mean_variance = self.assessment.sample.stderr.item() ** 2
        divisor = 1 if height_variance == 0 else height_variance
        memory = mean_variance / divisor * self.durations.sum()
        memory = max(memory, self.durations.mean())

        stretch_durations = self._stretch_durations[0, 0]
        stretch_means = self._stretch_sums[0, 0] / np.maximum(stretch_durations, _TINY_DURATION)
        cut = mser(stretch_means, least_gain=2)
        transient = stretch_durations[:cut].sum()
        return 2 * transient + 10 * memory


class Pilot:
    """Climbs from threshold to threshold, with the states in which paths crossed the last one.

    It measures how often the next threshold is crossed for each crossing of this one. With about
    the reciprocal of that in retrials, every threshold is crossed equally often.
    """

    def __init__(self, explorer: Explorer, goal: Goal, given: Sequence[float] | None) -> None:
        self.explorer = explorer
        self.goal = goal
        self.given = given  # the user's thresholds, or None to choose them
        self.steps = 0
        self._climbing_time = 0.0  # the sum of the mean times from one threshold to the next
        self._last_threshold = -math.inf
        # Ranges of the walker's slots: the states at the last threshold, and room for the next.
        self._start_slots = (0, 0)
        self._free_slots = (0, ROOM)

    def _probe(self, threshold: float, paths: int, stop_after: int | None = None) -> _Probe:
        """Follow paths from the last threshold, and save the states in which they cross this one.

        A path that does not end is an error, unless it is meant to `stop_after` so many steps.
        """
        goal = self.goal
        if stop_after is not None:
            goal = goal._replace(most_steps=stop_after)
        peaks = np.zeros(paths)
        ending, crossings, crossing_times, steps = self.explorer.probe(
            goal, self._last_threshold, threshold, self._start_slots, self._free_slots, peaks
        )
        self.steps += steps
        if ending != splitting.DONE and stop_after is None:
            raise DistsimError(TROUBLES[ending].format(goal.most_steps))
        return _Probe(peaks, crossings, crossing_times)

    def _unreachable(self, reached: float) -> DistsimError:
        """Return the error for a pilot that got no higher than `reached`."""
        if self.steps == 0:
            return DistsimError("every trial is finished at its start. Start it where it is not.")
        return DistsimError(
            f"the level {self.goal.level:g} seems out of reach: in the pilot the importance did "
            f"not rise above {reached:g}. If it can, it needs to change in smaller steps."
        )

    def _path_counts(self) -> Iterator[int]:
        """Yield ever larger numbers of paths to try, as long as the last try was quick."""
        for factor in (1, 10, 100, 1000):
            steps_before = self.steps
            yield self.explorer.paths * factor
            if self.steps - steps_before > self.goal.most_steps / 5:
                return

    def _choose_threshold(self, index: int, current_height: float) -> float:
        """Return the threshold with this index, or the goal's level if no more are needed.

        It is the user's, or else a greater height that about a fifth of the paths reach.
        """
        level = self.goal.level
        if self.given is not None:
            return self.given[index] if index < len(self.given) else level
        for paths in self._path_counts():
            peaks = np.sort(self._probe(math.inf, paths).peaks)
            higher_peaks = peaks[peaks > current_height]
            if len(higher_peaks) >= _ENOUGH_HIGHER_PEAKS:
                often_reached = peaks[-int(_REACHING_SHARE * paths)]
                return min(max(often_reached, higher_peaks[0]), level)
        if len(higher_peaks) == 0:
            raise self._unreachable(current_height)
        return min(higher_peaks[0], level)

    def _start_from(self, threshold: float, probe: _Probe) -> None:
        """Let later paths start from the states in which this probe crossed the threshold."""
        if probe.crossings == 0:
            raise self._unreachable(probe.peaks.max())
        self._last_threshold = threshold
        first_saved = self._free_slots[0]
        self._start_slots = (first_saved, first_saved + min(probe.crossings, ROOM))
        other_half = ROOM - first_saved  # the two halves of the slots take turns
        self._free_slots = (other_half, other_half + ROOM)

    def _climb_to(self, threshold: float) -> float:
        """Go up to a threshold, and return how often a path crosses it on average."""
        for paths in self._path_counts():
            probe = self._probe(threshold, paths)
            if probe.crossings >= _ENOUGH_CROSSINGS:
                break
        self._start_from(threshold, probe)
        self._climbing_time += probe.crossing_times / probe.crossings
        return probe.crossings / paths

    def _run_until_steady(self) -> _PlainRun:
        """Make ever longer plain runs, and return the first that shows the steady state."""
        most_steps = min(self.goal.most_steps, _MOST_RUN_STEPS)
        steps = _FIRST_RUN_STEPS
        while True:
            heights, durations = np.zeros((2, steps))
            self.explorer.wander(heights, durations)
            self.steps += steps
            if not durations.any():
                raise DistsimError(TROUBLES[splitting.ENDLESS].format(steps))
            run = _PlainRun(heights, durations)
            trouble = run.assessment.trouble
            if _RUN_GROWTH * steps > most_steps:
                if trouble:
                    raise DistsimError(f"in {steps:,} steps of the pilot, {CAUSES[trouble]}")
                return run
            shows_way_up = len(run.unusual_heights) >= _ENOUGH_UNUSUAL_HEIGHTS
            level_is_usual = run.usual_height >= self.goal.level
            if not trouble and (shows_way_up or level_is_usual):
                return run
            steps *= _RUN_GROWTH

    def _begin_time_fraction(self) -> tuple[float, float]:
        """Go up to a first threshold; return it, and the time in which the start is forgotten."""
        level = self.goal.level
        run = self._run_until_steady()
        if len(run.unusual_heights) == 0 and run.usual_height < level:
            raise self._unreachable(run.heights.max())
        settling_time = run.settling_time()
        threshold = self.given[0] if self.given else run.unusual_heights.min(initial=level)
        if threshold < level:
            probe = self._probe(threshold, paths=1, stop_after=4 * len(run.heights))
            self._start_from(threshold, probe)
        return threshold, settling_time

    def _begin_hitting_probability(self) -> float:
        """Go up from the starting state to a first threshold, and return it."""
        heights, durations = np.zeros((2, 1))
        self.explorer.wander(heights, durations)
        threshold = self._choose_threshold(0, heights[0])
        self._climb_to(threshold)
        return threshold

    def plan(self) -> tuple[list[float], list[int], float]:
        """Return the thresholds, their retrials, and the warm-up that a time fraction needs."""
        if self.goal.horizon < math.inf:
            threshold, settling_time = self._begin_time_fraction()
        else:
            threshold = self._begin_hitting_probability()
            settling_time = 0.0

        thresholds: list[float] = []
        retrials: list[int] = []
        rarity = 1.0  # the crossings of the first threshold for each crossing of the latest
        index = 0
        wants_splitting = self.given != []
        while wants_splitting and threshold < self.goal.level:
            index += 1
            next_threshold = self._choose_threshold(index, threshold)
            rarity /= self._climb_to(next_threshold)
            if index == MAX_THRESHOLDS or rarity > _MOST_RARITY:
                raise self._unreachable(next_threshold)
            # What rounding leaves over is made up for at the next threshold.
            copies = round(rarity / math.prod(retrials))
            copies = min(max(copies, 1), MAX_RETRIALS)
            if copies > 1 or self.given:
                thresholds.append(float(threshold))
                retrials.append(copies)
            threshold = next_threshold
        warmup = settling_time + 3 * self._climbing_time
        return thresholds, retrials, warmup

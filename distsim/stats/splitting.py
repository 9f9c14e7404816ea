"""RESTART's walks, in Python that the compilers can take too: all kinds of model use this source.

Numba compiles each function here by itself, so none of them can call another.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from distsim.util.arrays import Floats, Integers

# What a main trial adds up.
ESTIMATE = 0
SQUARE = 1  # the mean square of a single path's result, for the variance of plain simulation
STEPS = 2
PLAIN_STEPS = 3  # those of the original path, which plain simulation would take too
HITS = 4  # of the first threshold, followed by those of the others and then of the level

# How a walk ends.
DONE = 0
ENDLESS = 1  # a path took too many steps
MULTIPLYING = 2  # the retrials took too many steps

# A frame describes the path that was split at a threshold, as it was then.
_RETRIALS_LEFT = 0
_FLOOR = 1
_NOW = 2
_SHARE_ABOVE = 3
_COPIES = 4
FRAME_SIZE = 5

_RETRIAL_STEPS_PER_PLAIN_STEP = 1000  # that are allowed, beyond the goal's `most_steps`


class Walker(Protocol):
    """A model's state, with numbered slots for copies of it."""

    def start(self) -> None:
        """Go to the model's initial state."""

    def step(self) -> float:
        """Move on by one event, and return the time that has passed."""

    def height(self) -> float:
        """Return the importance of the state."""

    def over(self) -> bool:
        """Return whether a trial for a hitting probability has ended."""

    def save(self, slot: int) -> None:
        """Copy the state to a slot."""

    def load(self, slot: int) -> None:
        """Go back to the state in a slot, from which new random numbers lead on."""


class Goal(NamedTuple):
    """What is estimated: the chance of hitting a level, or the share of time at or above it."""

    level: float
    hysteresis: float  # how far below its threshold a retrial must fall to end
    warmup: float
    horizon: float  # infinite for a hitting probability
    most_steps: int


def main_trial(
    walker: Walker,
    goal: Goal,
    thresholds: Floats | list[float] | tuple[float, ...],
    retrials: Integers | list[int] | tuple[int, ...],
    frames: Floats | list[list[float]],
    out: Floats | list[float],
) -> int:
    """Add one main trial, with all its retrials, to the sums in `out`. Return how it ended.

    A path that rises to a threshold is split into as many as `retrials` has for it. All but the
    last end when they fall back below that threshold. They run first, so each threshold needs just
    one saved state and one row of `frames`. The last then carries on as the path that was split.
    """
    level, hysteresis, warmup, horizon, most_steps = goal
    hitting = horizon == math.inf
    threshold_count = len(thresholds)
    steps = 0
    plain_steps = 0

    # These describe the present path.
    depth = 0  # the thresholds at which it has been split
    floor = 0  # the depth from which it ends if it falls back, or 0 for the original path
    copies = 1.0  # how many paths share the weight of one at this depth
    now = 0.0
    share_above = 0.0  # of the measured time, that it has spent at or above the level

    walker.start()
    height = walker.height()
    while True:
        ended = hitting and height >= level
        if ended:
            out[ESTIMATE] += 1 / copies
            out[SQUARE] += 1 / copies
            out[HITS + threshold_count] += 1
        elif hitting:
            ended = walker.over()
        else:
            ended = now >= horizon

        # Undo the splits at the thresholds that it has fallen below.
        while not ended and depth > 0 and height < thresholds[depth - 1] - hysteresis:
            ended = depth == floor
            depth -= 1
            copies = frames[depth][_COPIES]

        # Split it at the thresholds that it has reached, and go on as the first retrial.
        while not ended and depth < threshold_count and height >= thresholds[depth]:
            out[HITS + depth] += 1
            frame = frames[depth]
            frame[_RETRIALS_LEFT] = retrials[depth] - 1
            frame[_FLOOR] = floor
            frame[_NOW] = now
            frame[_SHARE_ABOVE] = share_above
            frame[_COPIES] = copies
            copies = copies * retrials[depth]
            if frame[_RETRIALS_LEFT]:
                walker.save(depth)
                floor = depth + 1
            depth += 1

        if ended and floor == 0:
            break
        steps += 1
        if steps - plain_steps > most_steps + _RETRIAL_STEPS_PER_PLAIN_STEP * plain_steps:
            return MULTIPLYING

        if ended:
            # Go back to where this retrial began, for the next one or for the path that was split.
            depth = floor
            frame = frames[depth - 1]
            walker.load(depth - 1)
            frame[_RETRIALS_LEFT] -= 1
            if not frame[_RETRIALS_LEFT]:
                floor = int(frame[_FLOOR])
            now = frame[_NOW]
            share_above = frame[_SHARE_ABOVE]
            copies = frame[_COPIES] * retrials[depth - 1]
            height = walker.height()
            continue

        if floor == 0:
            plain_steps += 1
        if plain_steps > most_steps and (hitting or now == 0):
            return ENDLESS
        time_before = now
        height_before = height
        now = now + walker.step()
        height = walker.height()
        if not hitting and height_before >= level:
            measured_time = max(min(now, horizon) - max(time_before, warmup), 0.0)
            share = measured_time / (horizon - warmup)
            out[ESTIMATE] += share / copies
            out[SQUARE] += share * (2 * share_above + share) / copies  # the growth of its square
            share_above += share
        elif not hitting and height >= level:
            out[HITS + threshold_count] += 1

    out[STEPS] = steps
    out[PLAIN_STEPS] = plain_steps
    return DONE


def probe(
    walker: Walker,
    goal: Goal,
    low: float,
    high: float,
    start_slots: tuple[int, int],
    free_slots: tuple[int, int],
    peaks: Floats,
) -> tuple[int, int, float, int]:
    """Follow a path for each of `peaks` until it falls below `low`, and note how high it got.

    The paths begin at the states in the range `start_slots`, or afresh if that is empty. States
    that cross `high` are saved in the range `free_slots`, the later over the earlier. Return how
    the walk ended, the number of crossings, the sum of their times, and the number of steps.
    """
    hitting = goal.horizon == math.inf
    start_count = start_slots[1] - start_slots[0]
    free_count = free_slots[1] - free_slots[0]
    crossings = 0
    crossing_times = 0.0
    steps = 0
    for path in range(len(peaks)):
        if start_count > 0:
            walker.load(start_slots[0] + path * start_count // len(peaks))
        else:
            walker.start()
        now = 0.0
        height_before = -math.inf
        peak = -math.inf
        step_limit = steps + goal.most_steps
        while True:
            height = walker.height()
            peak = max(peak, height)
            peaks[path] = peak
            has_hit = hitting and height >= goal.level
            if height < low or (hitting and not has_hit and walker.over()):
                break
            if height_before < high <= height:
                walker.save(free_slots[0] + crossings % free_count)
                crossings += 1
                crossing_times += now
            if has_hit:
                break
            if steps == step_limit:
                return ENDLESS, crossings, crossing_times, steps
            now += walker.step()
            height_before = height
            steps += 1
    return DONE, crossings, crossing_times, steps


def wander(walker: Walker, heights: Floats, durations: Floats) -> None:
    """Record a plain run from the start: each state's height, and how long it lasts."""
    walker.start()
    for i in range(len(heights)):
        heights[i] = walker.height()
        durations[i] = walker.step()

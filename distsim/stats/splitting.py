"""RESTART's walks, in Python that Numba can compile too: the built-in models use this source."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

# What a main trial adds up, followed by the hits of each threshold and then of the level.
ESTIMATE, SQUARE, STEPS, PLAIN_STEPS, HITS = range(5)
# How a walk ends.
DONE, ENDLESS, MULTIPLYING = range(3)


class Walker(Protocol):
    """A model's state, with numbered slots for copies of it."""

    def start(self) -> None: ...
    def step(self) -> float: ...
    def height(self) -> float: ...
    def over(self) -> bool: ...
    def save(self, slot: int) -> None: ...
    def load(self, slot: int) -> None: ...


class Goal(NamedTuple):
    level: float
    hysteresis: float
    warmup: float
    horizon: float  # infinite for a hitting probability
    most_steps: int


def main_trial(
    walker: Walker, goal: Goal, thresholds: Any, retrials: Any, frames: Any, out: Any
) -> int:
    """Add one main trial, with all its retrials, to `out`.

    `depth` counts the thresholds at which the present path has been split. It ends when it falls
    back from its `floor`. Retrials run before the path that carries on, so each threshold needs one
    frame: the copies left, and the floor, clock and time inside of that path.
    """
    level, hysteresis, warmup, horizon, most_steps = goal
    hitting, top = horizon == math.inf, len(thresholds)
    depth = floor = steps = plain_steps = 0
    now = inside = 0.0
    copies = 1.0
    walker.start()
    height = walker.height()
    while True:
        ended = hitting and height >= level
        if ended:
            out[ESTIMATE] += 1 / copies
            out[SQUARE] += 1 / copies
            out[HITS + top] += 1
        else:
            ended = walker.over() if hitting else now >= horizon
        while not ended and depth > 0 and height < thresholds[depth - 1] - hysteresis:
            ended = depth == floor
            depth -= 1
            copies = frames[depth][4]
        while not ended and depth < top and height >= thresholds[depth]:
            out[HITS + depth] += 1
            frame = frames[depth]
            frame[0], frame[1], frame[2], frame[3] = retrials[depth] - 1, floor, now, inside
            frame[4], copies = copies, copies * retrials[depth]
            if frame[0]:
                walker.save(depth)
                floor = depth + 1
            depth += 1
        if ended and floor == 0:
            break
        steps += 1
        if steps - plain_steps > most_steps + 1000 * plain_steps:
            return MULTIPLYING
        if ended:
            depth, frame = floor, frames[floor - 1]
            walker.load(depth - 1)
            frame[0] -= 1
            floor = depth if frame[0] else int(frame[1])
            now, inside, copies = frame[2], frame[3], frame[4] * retrials[depth - 1]
            height = walker.height()
            continue
        plain_steps += floor == 0
        if plain_steps > most_steps and (hitting or now == 0):
            return ENDLESS
        before, was, now = now, height, now + walker.step()
        height = walker.height()
        if not hitting and was >= level:
            # The square of one path's time inside gives the variance of plain simulation.
            share = max(min(now, horizon) - max(before, warmup), 0.0) / (horizon - warmup)
            out[ESTIMATE] += share / copies
            out[SQUARE] += share * (2 * inside + share) / copies
            inside += share
        elif not hitting and height >= level:
            out[HITS + top] += 1
    out[STEPS], out[PLAIN_STEPS] = steps, plain_steps
    return DONE


def probe(
    walker: Walker, goal: Goal, low: float, high: float, starts: Any, room: Any, peaks: Any
) -> tuple[int, int, float, int]:
    """Follow a path for each of `peaks`, until it falls below `low`, and note how high it got.

    Paths begin at the states in the slots from `starts[0]` to `starts[1]`, or else afresh. States
    that cross `high` go to the slots of `room`. Return how the walk ended, the crossings, the sum
    of their times, and the steps.
    """
    hitting, crossings, times, steps = goal.horizon == math.inf, 0, 0.0, 0
    for path in range(len(peaks)):
        if starts[1] > starts[0]:
            walker.load(starts[0] + path * (starts[1] - starts[0]) // len(peaks))
        else:
            walker.start()
        now, was, peak, last = 0.0, -math.inf, -math.inf, steps + goal.most_steps
        while True:
            height = walker.height()
            peak = max(peak, height)
            peaks[path] = peak
            hit = hitting and height >= goal.level
            if height < low or (hitting and not hit and walker.over()):
                break
            if was < high <= height:
                walker.save(room[0] + crossings % (room[1] - room[0]))
                crossings, times = crossings + 1, times + now
            if hit:
                break
            if steps == last:
                return ENDLESS, crossings, times, steps
            now, was, steps = now + walker.step(), height, steps + 1
    return DONE, crossings, times, steps


def wander(walker: Walker, heights: Any, durations: Any) -> None:
    """Record a plain run from the start."""
    walker.start()
    for i in range(len(heights)):
        heights[i] = walker.height()
        durations[i] = walker.step()

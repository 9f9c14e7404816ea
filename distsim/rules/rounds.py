"""Referees that decide in rounds, and the bounds that let them look again and again."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.findings import Findings
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Proposal, Standing, Sweep
from distsim.rules.target import FLOOR, Target
from distsim.stats.proportions import exact_bounds
from distsim.util.arrays import Floats, Integers, Mask

Goals = Mapping[Standing, int]  # the checkpoint that each point of a round must reach

SHOWN = 10  # points, of a large sweep
_FIRST_STAGE = 20
_EARLY_LOOKS = 5  # the looks that share the first half of an error
_GROWTH_BETWEEN_LOOKS = 1.42


class Bounds(NamedTuple):
    """Estimates and their bounds, over (metric, point). A bound not yet known is infinite."""

    value: Floats
    lower: Floats
    upper: Floats

    def signed(self, signs: Floats) -> Bounds:
        """Return the bounds with the metrics whose sign is negative turned round."""
        one_end = signs * self.lower
        other_end = signs * self.upper
        lower = np.minimum(one_end, other_end)
        upper = np.maximum(one_end, other_end)
        return Bounds(signs * self.value, lower, upper)


def share_of_error(look: int) -> float:
    """Return the share of an error that this look may spend. Over all looks they add up to 1."""
    return _EARLY_LOOKS / (look + _EARLY_LOOKS) / (look + _EARLY_LOOKS + 1)


def _as_two_valued(estimate: Estimate) -> tuple[Floats, Mask]:
    """Suppose that each outcome is zero or one other value, its jump, and solve for that.

    Return the jumps, and where the supposition fits: the mean is then a whole number of jumps.
    """
    n = estimate.n
    mean = estimate.value
    with np.errstate(all="ignore"):
        jumps = mean + estimate.variance * (n - 1) / n / mean
        hits = n * mean / jumps
        is_whole = np.abs(hits - np.round(hits)) < 1e-6
        return jumps, is_whole & (hits > 0.5) & (hits < n - 0.5)


class Rounds:
    """A referee whose decision is a generator, `play`, of rounds of rows.

    A point uses rows only when `play` asks for them, so their order of arrival cannot matter.
    A subclass must set its own attributes before it calls `__init__`, which starts the play.
    """

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.points = sweep.all
        self._goals: dict[Standing, int] = {}  # those of this round that are not yet reached
        self._changed: dict[Standing, None] = {}  # an ordered set, for `arrived` to return
        self._ordered: dict[Standing, int] = {}  # the rows that points will surely come to
        self._jumps: dict[str, float] = {}  # how large each metric was when it was last not zero
        for point in self.points:
            point.aim(0, 0, 0)
        self._rounds = self.play()
        self.arrived(self.points[0])

    def play(self) -> Iterator[Goals]:
        """Yield each round, and go on once it has been run. All points end when this does."""
        raise NotImplementedError

    def amend(self, findings: Findings) -> None:
        """Add the decision to the findings, at the end of the run."""
        raise NotImplementedError

    def propose(self, proposals: Sequence[Proposal]) -> Sequence[Standing]:
        """Add points between two rounds, and return them. They get rows when a round asks."""
        points = self.sweep.add(proposals)
        for point in points:
            point.aim(0, 0, 0)
        return points

    def used(self, point: Standing, samples: list[Floats]) -> None:
        """Take note that a point has reached its goal with these samples."""

    def _usual_jump(self, name: str, jumps: Floats) -> float:
        """Return how large a metric is when it is not zero, and remember it for later looks.

        It is the median of these points' `jumps`, or the last that was seen, and at least ±1.
        """
        seen = jumps[np.isfinite(jumps) & (jumps != 0)]
        if seen.size:
            median = float(np.median(seen))
            self._jumps[name] = median if abs(median) > 1 else np.sign(median)
        return self._jumps.get(name, 1.0)

    def note_jumps(self, names: Sequence[str], estimate: Estimate) -> None:
        """Remember how large these metrics are when not zero, from estimates by (metric, point)."""
        is_known = np.isfinite(estimate.variance)  # which it is not after only a row or two
        variance = np.where(is_known, estimate.variance, 0.0)
        jumps, _ = _as_two_valued(replace(estimate, variance=variance))
        for name, of_metric in zip(names, jumps, strict=True):
            self._usual_jump(name, of_metric)

    def bounds(
        self, points: Sequence[Standing], names: Sequence[str], error: float, look: int
    ) -> Bounds:
        """Return bounds on the metrics `names` at these points, for the look with this index.

        One side of one estimate is wrong, at any of all its looks, with probability `error`.
        An outcome that is zero or one other value has exact bounds. One that has always been zero
        may yet be as large as it is at other points, or 1.
        """
        error *= share_of_error(look)
        estimate = self.sweep.estimate(points, names, 1 - 2 * error)[:, 0]
        n = estimate.n
        value = estimate.value
        lower = value - estimate.below
        upper = value + estimate.above
        is_random = ~(estimate.exact > 0)
        is_constant = estimate.variance == 0

        jumps, two_valued = _as_two_valued(estimate)
        always_zero = is_constant & (value == 0)
        for metric, name in enumerate(names):
            jumps[metric, always_zero[metric]] = self._usual_jump(name, jumps[metric])
        two_valued |= is_constant & np.isin(value, (0, 1))
        two_valued &= is_random & (jumps != 0)
        jump = jumps[two_valued]
        share_bounds = np.array(exact_bounds(n[two_valued], value[two_valued] / jump, error))
        lower[two_valued], upper[two_valued] = np.sort(share_bounds * jump, axis=0)

        may_yet_vary = is_constant & is_random & (n < FLOOR)
        unknown = np.isnan(lower) | ~np.isfinite(value) | may_yet_vary
        lower = np.where(unknown, -np.inf, lower)
        upper = np.where(unknown, np.inf, upper)
        return Bounds(value, lower, upper)

    def allow(self, point: Standing, goal: int) -> None:
        """Have a point's rows computed. Those past the goal may be wasted, so few are allowed."""
        ahead = goal // 4 if point.n > 0 else 0
        most_rows = min(goal + ahead, point.checkpoints.last)
        point.aim(goal, goal, most_rows)
        self._changed[point] = None

    def order(self, point: Standing, rows: int) -> None:
        """Have just so many of a point's rows computed at once, for several rounds to use."""
        self._ordered[point] = rows
        point.aim(rows, rows, rows)
        self._changed[point] = None

    def end(self, point: Standing) -> None:
        """Finish a point, unless it is finished already."""
        self._ordered.pop(point, None)
        if not point.finished:
            point.finish()
            self._changed[point] = None

    def _use_or_wait(self, point: Standing) -> None:
        """Use the point's rows up to its goal if they have all come, and else wait for them."""
        goal = self._goals[point]
        if point.available >= goal:
            del self._goals[point]
            self.used(point, point.use(goal))
        else:
            point.wait()

    def _start_round(self, goals: Goals) -> None:
        self._goals = dict(goals)
        for point, goal in goals.items():
            if goal > self._ordered.get(point, 0):
                self.allow(point, goal)
            self._use_or_wait(point)

    def _next_round(self) -> Goals | None:
        """Play on to the next round and return it, or None if the play is over."""
        return next(self._rounds, None)

    def arrived(self, point: Standing) -> Iterable[Standing]:
        """Play on as far as a point's new rows allow, and return the points that this changed."""
        if point in self._goals:
            self._use_or_wait(point)
        while not self._goals:
            goals = self._next_round()
            if goals is None:
                for remaining in self.points:
                    self.end(remaining)
                break
            self._start_round(goals)
        changed = self._changed
        self._changed = {}
        return changed


def first_stage(target: Target) -> int:
    """Return the replications that a point gets before a referee first looks at it."""
    if target.min_replications:
        return target.min_replications
    return min(_FIRST_STAGE, target.budget)


def has_enough_rows(rows: Integers) -> Mask:
    """Return which points of a run that was cut short have rows enough to be named as leading.

    That is half as many as any point has, up to half of the usual first stage, and at least two.
    """
    return rows >= max(min(rows.max(), _FIRST_STAGE) / 2, 2)


def looks(checkpoints: Checkpoints) -> list[int]:
    """Return checkpoints about half as large again as the one before, as each look costs power."""
    counts = [checkpoints.first]
    while counts[-1] < checkpoints.last:
        counts.append(checkpoints.next_from(_GROWTH_BETWEEN_LOOKS * counts[-1]))
    return counts

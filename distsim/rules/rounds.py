"""Referees that decide in rounds, and the bounds that let them look again and again."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distsim.arrays import Floats
from distsim.estimators.findings import Findings
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.rule import Estimates, Standing
from distsim.rules.target import FLOOR, Target
from distsim.stats.proportions import exact_bounds

_FIRST_STAGE = 20
SHOWN = 10  # points, of a large sweep
Goals = Mapping[Standing, int]  # the checkpoint that each point of a round must reach
_SPREAD = 5  # the looks that share the first half of an error


class Bounds(NamedTuple):
    """Over (metric, point). Where nothing can be said yet they are infinite."""

    value: Floats
    lower: Floats
    upper: Floats

    def signed(self, signs: Floats) -> Bounds:
        """With the metrics whose sign is negative turned round."""
        ends = signs * self.lower, signs * self.upper
        return Bounds(signs * self.value, np.minimum(*ends), np.maximum(*ends))


class Rounds:
    """A point uses rows only when `play` asks for them, so their order of arrival cannot matter."""

    def __init__(self, points: Sequence[Standing], estimates: Estimates) -> None:
        self.points, self.estimates = points, estimates
        self._goals: dict[Standing, int] = {}
        self._changed: dict[Standing, None] = {}
        self._jumps: dict[str, float] = {}  # how large each metric was when it was last not zero
        for point in points:
            point.aim(0, 0, 0)
        self._play = self.play()
        self.arrived(points[0])

    def play(self) -> Iterator[Goals]:
        """Yield each round, and go on once it has been run. All points end when this does."""
        raise NotImplementedError

    def amend(self, findings: Findings) -> None:
        raise NotImplementedError

    def used(self, point: Standing, samples: list[Floats]) -> None:
        """A point has reached its goal with these samples."""

    def bounds(
        self, points: Sequence[Standing], names: Sequence[str], error: float, look: int
    ) -> Bounds:
        """One side of one estimate is wrong, at any of all its looks, with probability `error`.

        An outcome that is zero or one other value has exact bounds. One that has always been zero
        may yet be as large as it is at other points, or 1.
        """
        error *= _SPREAD / (look + _SPREAD) / (look + _SPREAD + 1)
        found = self.estimates(points, names, 1 - 2 * error)[:, 0]
        n, value, variance, measured = found.n, found.value, found.variance, ~(found.exact > 0)
        lower, upper = value - found.below, value + found.above
        with np.errstate(all="ignore"):
            jump = value + variance * (n - 1) / n / value
            hits = n * value / jump
            rare = (np.abs(hits - np.round(hits)) < 1e-6) & (hits > 0.5) & (hits < n - 0.5)
        for name, own, never in zip(names, jump, (value == 0) & (variance == 0), strict=True):
            if (seen := own[np.isfinite(own) & (own != 0)]).size:
                self._jumps[name] = (
                    usual if abs(usual := float(np.median(seen))) > 1 else np.sign(usual)
                )
            own[never] = self._jumps.get(name, 1.0)
        rare = (rare | np.isin(value, (0, 1)) & (variance == 0)) & measured & (jump != 0)
        ends = np.array(exact_bounds(n[rare], value[rare] / jump[rare], error))
        lower[rare], upper[rare] = np.sort(ends * jump[rare], axis=0)
        unknown = np.isnan(lower + 0 * value) | (variance == 0) & (n < FLOOR) & measured
        return Bounds(value, np.where(unknown, -np.inf, lower), np.where(unknown, np.inf, upper))

    def allow(self, point: Standing, goal: int) -> None:
        """Have rows computed. Those past the goal may be wasted, so few are allowed."""
        more = goal // 4 * bool(point.n)
        point.aim(goal, goal, min(goal + more, point.checkpoints.last))
        self._changed[point] = None

    def end(self, point: Standing) -> None:
        if not point.finished:
            point.finish()
            self._changed[point] = None

    def _take(self, point: Standing) -> None:
        if point.available >= self._goals[point]:
            self.used(point, point.use(self._goals.pop(point)))
        else:
            point.wait()

    def arrived(self, point: Standing) -> Iterable[Standing]:
        if point in self._goals:
            self._take(point)
        while not self._goals:
            if (goals := next(self._play, None)) is None:
                for each in self.points:
                    self.end(each)
                break
            self._goals = dict(goals)
            for each, goal in goals.items():
                self.allow(each, goal)
                self._take(each)
        changed, self._changed = self._changed, {}
        return changed


def first_stage(target: Target) -> int:
    return target.min_replications or min(_FIRST_STAGE, target.budget)


def looks(checkpoints: Checkpoints) -> list[int]:
    """Checkpoints about half as large again as the one before, since each look costs power."""
    counts = [checkpoints.first]
    while counts[-1] < checkpoints.last:
        counts.append(checkpoints.next_from(1.42 * counts[-1]))
    return counts

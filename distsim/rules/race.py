"""The rule of `select_best`: sweep points advance together until one is left."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim.arrays import Floats
from distsim.estimators.findings import Findings
from distsim.rows import Rows
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import Precision
from distsim.rules.rule import Estimates, Referee, Rule, Standing
from distsim.stats.elimination import Elimination


@dataclass(frozen=True)
class Race(Rule):
    """The target's floor is the first stage. The metric is the first of every point."""

    metric: str
    minimize: bool
    indifference: float

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return Precision(self.target).checkpoints(0)

    def referee(self, points: Sequence[Standing], estimates: Estimates) -> Referee:
        return _Referee(self, points, estimates)

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        if self.metric not in returned:
            return rows  # the monitor reports a misspelt name
        reason = '"{}" is NaN or missing. select_best needs it in every replication.'
        return replace(rows, failures=rows.requiring([self.metric], reason).failures)


class _Referee:
    def __init__(self, race: Race, points: Sequence[Standing], estimates: Estimates) -> None:
        self.race, self.alive, self._estimates = race, list(points), estimates
        self.dropped = np.full(len(points), np.nan)
        self._behind = set(points)  # those that lack rows for the next checkpoint
        self._opening = np.empty((0, 0))  # the first stage, over (point, replication)
        self._test: Elimination | None = None
        for point in points:
            point.aim(point.goal, point.goal, point.goal)

    def _means(self) -> Floats:
        """Of the points still in the race, signed so that less is better."""
        means = self._estimates(self.alive, [self.race.metric]).value[0, 0]
        return means if self.race.minimize else -means

    def arrived(self, point: Standing) -> Iterable[Standing]:
        """Look at each checkpoint that all who are left have reached."""
        changed: Sequence[Standing] = ()
        self._check(point)
        while not self._behind and not self.alive[0].finished:
            changed = changed or self.alive
            self._round(self.alive[0].goal)
        return changed

    def _check(self, point: Standing) -> None:
        if point.available >= point.goal:
            self._behind.discard(point)
        else:
            point.wait()

    def _round(self, n: int) -> None:
        race, budget = self.race, self.race.target.budget
        samples = [each.use(n) for each in self.alive]
        if self._test is None:
            self._opening = np.array([np.hstack([x[0, 0] for x in each]) for each in samples])
            self._test = Elimination(self._opening, race.indifference, race.target.confidence)
        numbers, means = np.array([each.number for each in self.alive]), self._means()
        stay = self._test.survivors(numbers, means, n) & ~np.isnan(means).all()
        stay[0] |= not stay.any()
        self.dropped[numbers[~stay]] = n
        over = stay.sum() == 1 or n >= budget
        for each, stays in zip(self.alive, stay, strict=True):
            if over or not stays:
                each.finish()
        self.alive = [each for each, stays in zip(self.alive, stay, strict=True) if stays]
        self._behind = set(self.alive)
        goal = race.checkpoints(0).next_from(n + 1)
        for each in [] if over else self.alive:
            # Rows past the next checkpoint may be wasted, so few are allowed.
            each.aim(goal, goal, min(goal + goal // 4, budget))
            self._check(each)

    def amend(self, findings: Findings) -> None:
        findings.more["dropped"] = self.dropped
        if not np.isnan(means := self._means()).all():
            findings.best = self.alive[int(np.nanargmin(means))].number
        findings.notes.append(
            "The guarantee is about the choice. The intervals only describe each point's "
            "replications, and that of the best leans in its favour."
        )
        if len(self.alive) > 1:
            findings.doubtful |= np.isnan(self.dropped)
            findings.warnings.append(
                f"{len(self.alive):,} points were still in the race, so the one named as best has "
                "no guarantee. Allow more replications or time, or a larger indifference."
            )
        elif len(opening := self._opening) > 1:
            variance = findings.own.variance[findings.names.index(self.race.metric), 0]
            understated = variance > 5 * opening.var(axis=1, ddof=1)
            if (understated | (np.ptp(opening, axis=1) == 0)).any():
                findings.warnings.append(
                    f"The first {opening.shape[1]} replications showed too little of the variation "
                    f'in "{self.race.metric}", and the guarantee rests on them. Raise '
                    "min_replications."
                )

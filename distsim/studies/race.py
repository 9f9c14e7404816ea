"""The estimator of `select_best`: sweep points that advance together until one is left."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.arrays import Floats, Integers
from distsim.execution.rows import Fold, Rows
from distsim.stats.elimination import Elimination
from distsim.stats.stopping import Status
from distsim.studies.estimates import Estimates
from distsim.studies.estimator import Point
from distsim.studies.means import MeanPoint, Means
from distsim.studies.outline import Outline

FIRST_STAGE = 20
MAX_ALTERNATIVES = 3000


class Alternative(MeanPoint):
    estimator: Race

    def __init__(self, estimator: Race, scenarios: range) -> None:
        super().__init__(estimator, scenarios)
        self.opening: list[float] = []  # the first stage's observations
        self.aim(self.floor)

    def aim(self, count: int) -> None:
        """Rows past the next checkpoint may be wasted, so few are allowed."""
        self.goal = self.forecast = count
        ahead = 0 if count == self.floor else count // 4
        most = min(count + ahead, self.estimator.rule.budget)
        self.limit = self._fault.row if self._fault else most

    def fold(self, start: int, stop: int) -> Fold | None:
        return None

    def _screened(self, rows: Rows) -> Rows:
        rows, metric = super()._screened(rows), self.estimator.metric
        if metric not in rows.names and metric not in self.estimator.returned:
            return rows  # the watch reports a misspelt name
        own = rows.values[rows.names.index(metric)] if metric in rows.names else np.nan
        missing = np.broadcast_to(np.isnan(own), (1, rows.stop - rows.start))
        reason = '"{}" is NaN or missing. select_best needs it in every replication.'
        failures = replace(rows, names=(metric,), values=missing).failing(missing, reason).failures
        return replace(rows, failures=failures)

    def _stops(self, totals: Floats, counts: Integers) -> Any:
        return counts < 0

    def _advance(self) -> Iterable[Point]:
        return self.estimator.go_on(self)


class Race(Means):
    point = Alternative
    points: Sequence[Alternative]

    def __init__(self, outline: Outline) -> None:
        self.metric = outline.options["metric"]
        self._sign = 1 if outline.options["minimize"] else -1
        super().__init__(outline)
        self.alive = list(self.points)
        self._behind = set(self.points)  # those that lack rows for the next checkpoint
        self._rule: Elimination | None = None
        self.dropped = np.full(len(self.points), np.nan)

    @property
    def skewed(self) -> bool:
        return False

    def table(self, point: Any, values: Floats) -> tuple[Floats, Floats]:
        samples, table = super().table(point, values)
        if self._rule is None:
            point.opening += samples[0, 0].tolist()
        return samples, table

    def _means(self) -> Floats:
        """Of the points still in the race, signed so that less is better."""
        sums = [each.sums for each in self.alive]
        with np.errstate(all="ignore"):
            means = [each.origin[0, 0] + each.totals[1, 0] / each.totals[0, 0] for each in sums]
        return self._sign * np.array(means)

    def go_on(self, point: Alternative) -> Iterable[Point]:
        """Look at each checkpoint that all who are left have reached; return who that changed."""
        changed: Sequence[Point] = ()
        self._check(point)
        while self.alive and not self._behind and not self.alive[0].finished:
            changed = changed or self.alive
            self._round(self.alive[0].goal)
        return changed

    def _check(self, point: Alternative) -> None:
        if point.available >= point.goal:
            self._behind.discard(point)
        else:
            point._meet_fault()

    def _round(self, n: int) -> None:
        for each in self.alive:
            each.use(n)
        if self._rule is None:
            first = np.array([each.opening for each in self.points])
            indifference = self.outline.options["indifference"]
            self._rule = Elimination(first, indifference, self.rule.confidence)
        numbers = np.array([each.number for each in self.alive])
        stay = self._rule.survivors(numbers, self._means(), n) & ~np.isnan(self._means()).all()
        stay[0] |= not stay.any()
        self.dropped[numbers[~stay]] = n
        for each, stays in zip(self.alive, stay, strict=True):
            each.finished = not stays or stay.sum() == 1 or n >= self.rule.budget
        self.alive = [each for each, stays in zip(self.alive, stay, strict=True) if stays]
        self._behind = set(self.alive)
        for each in self.alive:
            if not each.finished:
                each.aim(self.rule.checkpoint_from(n + 1))
                self._check(each)

    def amend(self, estimates: Estimates) -> None:
        estimates.more["dropped"] = self.dropped
        if not np.isnan(means := self._means()).all():
            estimates.best = self.alive[int(np.nanargmin(means))].number
        estimates.notes.append(
            "The guarantee is about the choice. The intervals only describe each point's "
            "replications, and that of the best leans in its favour."
        )
        if len(self.alive) > 1:
            estimates.status[...] = Status.UNSETTLED * np.isnan(self.dropped)
            estimates.warnings.append(
                f"{len(self.alive):,} points were still in the race, so the one named as best has "
                "no guarantee. Allow more replications or time, or a larger indifference."
            )
        elif self._rule is not None and len(self.points) > 1:
            own = estimates.means[estimates.names.index(self.metric), 0]
            opening = np.array([each.opening for each in self.points])
            understated = own.variance > 5 * opening.var(axis=1, ddof=1)
            if (understated | (np.ptp(opening, axis=1) == 0)).any():
                estimates.warnings.append(
                    f"The first {opening.shape[1]} replications showed too little of the variation "
                    f'in "{self.metric}", and the guarantee rests on them. Raise min_replications.'
                )

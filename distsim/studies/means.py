"""The estimator of means from independent rows, by running sums."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.arrays import Floats, Integers
from distsim.execution.rows import Fold, Folded, Rows
from distsim.stats.sums import Moments, Sums, moments, terms
from distsim.studies.estimator import Estimator, Failed, Point
from distsim.studies.outline import Outline


class MeanPoint(Point):
    estimator: Means

    def __init__(self, estimator: Means, scenarios: range) -> None:
        super().__init__(estimator, scenarios)
        self.sums = Sums(len(self.names) * estimator.columns, estimator.depth)

    def take(self, rows: Rows) -> Iterable[Point]:
        if not isinstance(rows, Folded):
            return super().take(rows)
        parts = np.zeros((len(self.sums.totals), len(self.names), len(rows.ends)))
        parts[:, : len(rows.names)] = rows.values  # any metric since then was not in these rows
        self.have[0] = rows.stop
        self._look(self.sums.extend(parts), *self.estimator.rule.segments(self.n, rows.stop), [])
        return ()

    def fold(self, start: int, stop: int) -> Fold | None:
        estimator = self.estimator
        if estimator.keep_samples or len(self.scenarios) > 1 or estimator.depth > 1 or not self.n:
            return None
        edges = estimator.rule.segments(start - 1, stop)[0]
        if len(edges) < 2 or not self.names or np.isnan(self.sums.origin).any():
            return None
        return Fold(tuple(self.names), self.sums.origin, edges)

    def first_row(self) -> dict[str, float]:
        """Of a study without policies. It is empty if no row has come."""
        return dict(zip(self.names, self.sums.origin[0].tolist(), strict=True))

    def _advance(self) -> Iterable[Point]:
        self.use(self.available)
        self._meet_fault()
        return ()

    def use(self, stop: int) -> None:
        """Add the whole segments up to `stop`, unless the rule stops before."""
        while not self.finished:
            ends, looks = self.estimator.rule.segments(self.n, stop)
            if not len(ends):
                break
            # The rule must not know of a metric before the row in which it first appears.
            count = ends.searchsorted(self._admit(ends[0]), side="right")
            self._add(ends[:count], looks[looks < count])

    def close(self) -> None:
        if not self.finished and (stop := self.available) > self.n:
            self._admit(stop)
            self._add(np.array([stop]), np.empty(0, dtype=np.int64))

    def _add(self, ends: Integers, looks: Integers) -> None:
        start, estimator = self.n, self.estimator
        values, failures = self._next_rows(int(ends[-1]))
        samples, table = estimator.table(self, values)
        self.sums.widen(len(self.names) * estimator.columns)
        table = table.reshape(estimator.depth, self.sums.origin.shape[1], ends[-1] - start)
        self._look(self.sums.add(table, ends - start), ends, looks, failures)
        if estimator.keep_samples:
            self.samples.append(samples[:, :, : self.n - start])

    def _look(
        self, history: Floats, ends: Integers, looks: Integers, failures: list[Failed]
    ) -> None:
        self.n, counts = int(ends[-1]), ends[looks]
        rows_of: dict[int, set[int]] = {}
        for each in failures:
            arm = (each.scenario - self.scenarios.start) // self.estimator.outline.copies
            rows_of.setdefault(arm, set()).add(each.row)
        if len(looks):
            stops = self._stops(history[:, :, looks], counts)
            for arm, rows in rows_of.items():  # a scenario that has only ever failed is given up
                stops |= self.failed[arm] + np.searchsorted(sorted(rows), counts) == counts
            if stops.any():
                last = looks[stops.argmax()]
                self.finished, self.n, self.sums.totals = True, int(ends[last]), history[:, :, last]
        for arm, rows in rows_of.items():
            self.failed[arm] += sum(row < self.n for row in rows)
        if failures and failures[0].row < self.n:
            self.first_failure = self.first_failure or failures[0]

    def _stops(self, totals: Floats, counts: Integers) -> Any:
        """At which of the checkpoints `counts` the rule stops."""
        estimator, rule = self.estimator, self.estimator.rule
        if not rule.sequential:
            return counts >= rule.budget
        shape = len(self.names), estimator.columns
        origin = self.sums.origin.reshape(estimator.depth, *shape, 1)
        totals = totals.reshape(len(totals), *shape, len(counts))
        sample = estimator.moments(totals, origin, self.names, [self])
        verdict = estimator.judge(estimator.targeted(sample), self.names, self.twins[:, None])
        stops = rule.stops(verdict, estimator.targets(self.names), counts)
        if not stops.any():
            n = int(counts[-1])
            goal, forecast = self._outlook(n, verdict, n)
            self.goal = rule.checkpoint_from(max(min(goal, forecast), n + 1))
            self.forecast = max(rule.checkpoint_from(forecast), self.goal)
        return stops


class Means(Estimator):
    """With antithetic pairs, each policy has a further column: the variance within a pair."""

    depth = 1  # components in a column
    point: Any = MeanPoint
    points: Sequence[MeanPoint]

    def __init__(self, outline: Outline) -> None:
        super().__init__(outline)
        self.columns = self.width + self.arms * (outline.copies - 1)
        self.points = [self.point(self, scenarios) for scenarios in self.ranges()]

    def table(self, point: MeanPoint, values: Floats) -> tuple[Floats, Floats]:
        """The samples (metric, policy, row), and the table (component, metric, column, row)."""
        samples, within = values[:, :, 0], []
        if self.outline.copies == 2:
            within = [((samples - values[:, :, 1]) / 2) ** 2]
            samples = (samples + values[:, :, 1]) / 2
        if self.columns == 1:
            return samples, samples[None]
        return samples, np.concatenate([samples, samples[:, 1:] - samples[:, :1], *within], 1)[None]

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], points: Sequence[Point]
    ) -> Moments:
        """The estimates from sums over (…, metric, column, checkpoint or point)."""
        return moments(totals, origin[0])

    def moments(
        self, totals: Floats, origin: Floats, names: Sequence[str], points: Sequence[Point]
    ) -> Moments:
        sample = self.combine(totals, origin, names, points)
        plain = sample.plain[:, : self.arms]
        if self.outline.copies == 2:
            plain = (plain + sample.mean[:, self.width :]) / 2
        plain = np.concatenate([plain, plain[:, 1:] + plain[:, :1]], axis=1)
        return replace(sample[:, : self.width], plain=plain)

    def sums(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Every point's totals and origins."""

        def stacked(name: str, size: int, fill: float) -> Floats:
            arrays = (getattr(point.sums, name) for point in self.points)
            by_metric = (each.reshape(size, -1, self.columns).swapaxes(0, 1) for each in arrays)
            return self.gather(names, by_metric, (size, self.columns), fill).swapaxes(0, 1)

        return stacked("totals", len(terms(self.depth)), 0.0), stacked("origin", self.depth, np.nan)

    def final(self, names: Sequence[str]) -> Moments:
        return self.moments(*self.sums(names), names, self.points)

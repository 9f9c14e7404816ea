"""The estimator of means, and of differences from the first policy, at one sweep point."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.execution.rows import Failure, Rows
from distsim.stats.stopping import FLOOR, Status, Targets, Verdict
from distsim.stats.sums import Floats, Integers, Moments, Sums, moments
from distsim.studies.outline import Outline


class Failed(Exception):
    """A replication that the result cannot do without has failed."""

    def __init__(self, replication: int, scenario: int, failure: Failure) -> None:
        self.replication, self.scenario, self.failure = replication, scenario, failure


class Estimator:
    """What the points of a study share.

    Each metric has a column of sums for each policy, then one for each difference.
    """

    def __init__(self, outline: Outline) -> None:
        self.outline, self.rule, self.arms = outline, outline.rule, outline.arms
        self.width = 2 * self.arms - 1
        self.keep_samples = outline.keep_samples
        self.returned: dict[str, None] = {}  # every metric seen, kept or not
        # Bonferroni's inequality makes a metric's differences hold jointly.
        self.confidence = 1 - (1 - self.rule.confidence) / max(self.arms - 1, 1)
        self._targets: dict[tuple[str, ...], Targets] = {}
        starts = range(0, len(outline.keys), self.arms)
        self.points = [Point(self, range(start, start + self.arms)) for start in starts]

    def targets(self, names: Sequence[str]) -> Targets:
        if (key := tuple(names)) not in self._targets:
            repeated = [name for name in names for _ in range(max(self.arms - 1, 1))]
            self._targets[key] = self.rule.targets(repeated)
        return self._targets[key]

    def targeted(self, sample: Moments) -> Moments:
        """Of moments over (metric, column, …), those that the targets are about."""
        if self.arms == 1:
            return sample
        differences = sample[:, self.arms :]
        rounding = differences.variance <= 1e-20 * sample.variance[:, :1]
        return replace(differences, variance=np.where(rounding, 0.0, differences.variance))

    def judge(self, sample: Moments, names: Sequence[str], twins: Any) -> Verdict:
        """The verdict on `targeted` moments; `twins` marks policies that repeat the first."""
        flat = sample.reshape(-1, sample.n.shape[-1])
        verdict = self.rule.judge(flat, self.targets(names), self.confidence)
        if np.any(twins):  # these are known to differ by 0, which is no rare event
            zero = twins & (sample.variance == 0)
            verdict.status[zero.reshape(flat.n.shape)] = Status.MET
        return verdict


class Point:
    """Takes the rows of a point's scenarios, and finishes when the rule says so."""

    def __init__(self, estimator: Estimator, scenarios: range) -> None:
        self.estimator, self.scenarios = estimator, scenarios
        self.finished = False
        self.n = 0  # rows that have been summed
        self.goal = self.forecast = estimator.rule.floor
        self.limit = estimator.rule.budget
        self.names = list(estimator.outline.expected)
        self.first: dict[str, tuple[int, int, int]] = {}  # where each metric first appears
        self.sums = Sums(len(self.names) * estimator.width)
        self.samples: list[Floats] = []  # pieces over (metric, policy, row)
        self.failed = [0] * len(scenarios)
        self.first_failure: Failed | None = None
        self.worst: tuple[str, Status, float] | None = None  # the metric that holds the run most
        self.have = [0] * len(scenarios)
        self._waiting: dict[int, deque[Rows]] = {}
        self._fault: Failed | None = None

    @property
    def twins(self) -> list[bool]:
        first, *others = self.estimator.outline.keys[self.scenarios.start : self.scenarios.stop]
        return [key == first for key in others]

    def take(self, rows: Rows) -> None:
        arm, outline = rows.scenario - self.scenarios.start, self.estimator.outline
        self.estimator.returned.update(dict.fromkeys(rows.names))
        rows = _screened(rows, outline.metrics)
        for place, name in enumerate(rows.names):
            here = rows.start, arm, place
            self.first[name] = min(self.first.get(name, here), here)
        if rows.failures and outline.on_error == "raise" and min(rows.failures) < self.limit:
            self.limit = min(rows.failures)
            self._fault = Failed(self.limit, rows.scenario, rows.failures[self.limit])
        self._waiting.setdefault(arm, deque()).append(rows)
        self.have[arm] = rows.stop
        available = min(*self.have, self.limit)
        while not self.finished:
            ends, looks = self.estimator.rule.segments(self.n, available)
            if not len(ends):
                break
            # The rule must not know of a metric before the row in which it first appears.
            count = ends.searchsorted(self._admit(ends[0]), side="right")
            self._add(ends[:count], looks[looks < count])
        if self.finished:
            self._waiting.clear()
        elif self._fault and available == self.limit:
            # Only now is it certain that the rule does not stop short of it.
            raise self._fault

    def close(self) -> None:
        """Add the rows since the last segment, when the run ends before this point has."""
        if not self.finished and (stop := min(*self.have, self.limit)) > self.n:
            self._admit(stop)
            self._add(np.array([stop]), np.empty(0, dtype=np.int64))

    def _admit(self, stop: int) -> float:
        """Give columns to the metrics that appear before `stop`; return where the next one does."""
        new = sorted(self.first.keys() - self.names, key=self.first.__getitem__)
        self.names += [name for name in new if self.first[name][0] < stop]
        self.sums.widen(len(self.names) * self.estimator.width)
        return min(
            (self.first[name][0] for name in new if name not in self.names), default=math.inf
        )

    def _pieces(self, arm: int, stop: int) -> Iterator[Rows]:
        waiting = self._waiting[arm]
        while waiting and waiting[0].start < stop:
            rows = waiting.popleft()
            if rows.stop > stop:
                waiting.appendleft(rows.cut(stop, rows.stop))
                rows = rows.cut(rows.start, stop)
            yield rows

    def _add(self, ends: Integers, looks: Integers) -> None:
        start, arms = self.n, len(self.scenarios)
        values = np.full((len(self.names), arms, ends[-1] - start), np.nan)
        place = {name: i for i, name in enumerate(self.names)}
        failures = []
        for arm, scenario in enumerate(self.scenarios):
            for rows in self._pieces(arm, int(ends[-1])):
                columns = [place[name] for name in rows.names]
                values[columns, arm, rows.start - start : rows.stop - start] = rows.values
                failures += [(index, scenario, why) for index, why in rows.failures.items()]
        table = values
        if arms > 1:
            table = np.concatenate([values, values[:, 1:] - values[:, :1]], axis=1)
        history = self.sums.add(table.reshape(-1, values.shape[2]), ends - start)
        self.n = int(ends[-1])
        if len(looks):
            stops = self._look(history[:, :, looks], ends[looks])
            if failures:  # a scenario that has only ever failed is given up
                stops |= self._hopeless(failures, ends[looks])
            if stops.any():
                last = looks[stops.argmax()]
                self.finished, self.n, self.sums.totals = True, int(ends[last]), history[:, :, last]
        for index, scenario, why in sorted(failures, key=lambda each: each[:2]):
            if index < self.n:
                self.failed[scenario - self.scenarios.start] += 1
                self.first_failure = self.first_failure or Failed(index, scenario, why)
        if self.estimator.keep_samples:
            self.samples.append(values[:, :, : self.n - start])

    def _hopeless(self, failures: list[tuple[int, int, Failure]], counts: Integers) -> Any:
        hopeless = np.zeros(len(counts), dtype=bool)
        for before, scenario in zip(self.failed, self.scenarios, strict=True):
            indices = np.sort([index for index, where, _ in failures if where == scenario])
            hopeless |= before + indices.searchsorted(counts) == counts
        return hopeless

    def _look(self, totals: Floats, counts: Integers) -> Any:
        """At which of the checkpoints `counts` the rule stops."""
        estimator, rule = self.estimator, self.estimator.rule
        if not rule.sequential:
            return counts >= rule.budget
        sample = moments(totals, self.sums.origin[:, None])
        sample = estimator.targeted(sample.reshape(len(self.names), estimator.width, len(counts)))
        targets = estimator.targets(self.names)
        verdict = estimator.judge(sample, self.names, np.array(self.twins, dtype=bool)[:, None])
        stops = rule.stops(verdict, targets, counts)
        if not stops.any():
            self._plan(int(counts[-1]), verdict, targets)
        return stops

    def _plan(self, n: int, verdict: Verdict, targets: Targets) -> None:
        """Guess how many rows are needed, which steers the blocks and never the result."""
        rule = self.estimator.rule
        status, excess = verdict.status[:, -1], np.nan_to_num(verdict.excess[:, -1], posinf=1e9)
        # An estimate that is merely wide comes first: the others end at their own budgets.
        rank = np.where(status == Status.WIDE, 4 + excess, (4 - status) % 4)
        row = int(rank.argmax()) if len(rank) else None
        state = Status.CONSTANT if row is None else Status(status[row])
        if row is None or state != Status.WIDE:
            forecast, goal = float(rule.patience(state)), 1.5 * n
        else:
            forecast = n * min(excess[row], 1e6) ** 2
            doubt = 1 + excess[row] * targets.rtol[row, 0]  # the mean may be larger than it seems
            goal = min(forecast * max(0.3, 1 - 6 / math.sqrt(n)) / doubt**2, 200 * n)
        self.goal = rule.checkpoint_from(max(min(goal, forecast), n + 1))
        self.forecast = max(rule.checkpoint_from(forecast), self.goal)
        if row is not None:
            name = self.names[row // max(len(self.scenarios) - 1, 1)]
            self.worst = name, state, float(excess[row])

    @property
    def doubtful(self) -> bool:
        """Whether the run goes on only for estimates that may never meet their target."""
        stuck = self.worst is None or self.worst[1] != Status.WIDE
        return stuck and not self.finished and self.n >= max(self.estimator.rule.floor, FLOOR)


def _screened(rows: Rows, metrics: Sequence[str] | None) -> Rows:
    """The metrics that are kept, with a row that holds infinity turned into a failure."""
    kept = [i for i, name in enumerate(rows.names) if metrics is None or name in metrics]
    if len(kept) < len(rows.names):
        rows = replace(rows, names=tuple(rows.names[i] for i in kept), values=rows.values[kept])
    infinite = np.isinf(rows.values)
    if not infinite.any():
        return rows
    failures = dict(rows.failures)
    for column in np.flatnonzero(infinite.any(axis=0)).tolist():
        name = rows.names[infinite[:, column].argmax()]
        failures[rows.start + column] = Failure(
            f'"{name}" is infinite, so it has no mean. Return NaN where nothing was observed.'
        )
    values = np.where(infinite.any(axis=0), np.nan, rows.values)
    return replace(rows, values=values, failures=failures)

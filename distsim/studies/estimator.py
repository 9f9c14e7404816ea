"""What every method of estimation shares: points that take rows in order, and their targets."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distsim import marks
from distsim.arrays import Floats
from distsim.execution.planning import Planner
from distsim.execution.rows import Failure, Fold, Rows
from distsim.stats.stopping import Status, Targets, Verdict
from distsim.stats.sums import Moments
from distsim.studies.outline import Outline

if TYPE_CHECKING:
    from distsim.studies.estimates import Estimates

Details = dict[str, tuple[tuple[str, ...], Any]]  # dimensions after the sweep's, and an array


class Failed(Exception):
    """A row that the result cannot do without has failed."""

    def __init__(self, row: int, scenario: int, failure: Failure) -> None:
        self.row, self.scenario, self.failure = row, scenario, failure


class Estimator:
    """Each metric has a column for each policy, and then one for each difference from the first."""

    unit = "replications"
    planner = Planner
    points: Sequence[Point]

    def __init__(self, outline: Outline) -> None:
        self.outline, self.rule, self.arms = outline, outline.rule, outline.arms
        self.width = 2 * self.arms - 1
        self.keep_samples = outline.options["keep_samples"]
        self.returned: dict[str, None] = {}  # every metric seen, kept or not
        # Bonferroni's inequality makes a metric's differences hold jointly.
        self.confidence = 1 - (1 - self.rule.confidence) / max(self.arms - 1, 1)
        self._kept: dict[tuple[str, ...], list[int]] = {}
        self._targets: dict[tuple[str, ...], Targets] = {}

    def ranges(self) -> Iterator[range]:
        """The scenarios of each point."""
        size, count = self.arms * self.outline.copies, len(self.outline.keys) * self.outline.copies
        return (range(start, start + size) for start in range(0, count, size))

    @property
    def skewed(self) -> bool:
        """Whether intervals are Willink's rather than Student's."""
        return self.rule.sequential

    def _keeps(self, name: str) -> bool:
        name, metrics = name.removeprefix(marks.WEIGHT), self.outline.metrics
        hidden = name.startswith(marks.HIDDEN) or name in self.outline.expected
        return metrics is None or name in metrics or hidden

    def kept(self, names: tuple[str, ...]) -> list[int]:
        """The places of the metrics that this study uses."""
        if names not in self._kept:
            self._kept[names] = [i for i, name in enumerate(names) if self._keeps(name)]
        return self._kept[names]

    def hides(self, name: str) -> bool:
        """Whether a column only serves the others, and so has no target and is not shown."""
        return name.startswith(marks.HIDDEN)

    def targets(self, names: Sequence[str]) -> Targets:
        if (key := tuple(names)) not in self._targets:
            repeated = [name for name in names for _ in range(max(self.arms - 1, 1))]
            self._targets[key] = self.rule.targets(repeated, {*filter(self.hides, names)})
        return self._targets[key]

    def targeted(self, sample: Moments) -> Moments:
        """Of moments over (metric, column, …), those that the targets are about."""
        sample = sample[:, self.arms : self.width] if self.arms > 1 else sample[:, :1]
        rounding = sample.variance <= 1e-20 * sample.plain
        return replace(sample, variance=np.where(rounding, 0.0, sample.variance))

    def certain(self, sample: Moments, twins: Any) -> Any:
        """Where no variance is no rare event: in twin policies, or where it is all cancelled."""
        return (sample.variance == 0) & (twins if self.arms > 1 else sample.plain > 0)

    def judge(self, sample: Moments, names: Sequence[str], twins: Any) -> Verdict:
        """The verdict on `targeted` moments; `twins` marks policies that repeat the first."""
        flat = sample.reshape(-1, sample.n.shape[-1])
        verdict = self.rule.judge(flat, self.targets(names), self.confidence)
        verdict.status[self.certain(sample, twins).reshape(flat.n.shape)] = Status.MET
        return verdict

    def gather(
        self,
        names: Sequence[str],
        arrays: Iterable[Any],
        shape: Sequence[int],
        fill: float = np.nan,
    ) -> Any:
        """Each point's array over (its metrics, …) in one over (these metrics, `shape`, point)."""
        place = {name: i for i, name in enumerate(names)}
        whole = np.full((len(names), *shape, len(self.points)), fill)
        for p, (point, array) in enumerate(zip(self.points, arrays, strict=True)):
            if array is not None and len(array):
                rows = [place[name] for name in point.names]
                index: Any = rows, *map(slice, np.shape(array)[1:]), p
                whole[index] = array
        return whole

    def final(self, names: Sequence[str]) -> Moments:
        """Over (metric, column, point), once the run is over."""
        raise NotImplementedError

    def amend(self, estimates: Estimates) -> None:
        """Add whatever this method has to say."""


class Point:
    """Takes the rows of a point's scenarios, and finishes when its rule says so."""

    def __init__(self, estimator: Estimator, scenarios: range) -> None:
        self.estimator, self.scenarios = estimator, scenarios
        self.finished = False
        self.n = 0  # rows that have been used
        self.goal = self.forecast = self.floor = estimator.rule.floor
        self.limit = estimator.rule.budget
        self.names = list(estimator.outline.expected)
        self.first: dict[str, tuple[int, int, int]] = {}  # where each metric first appears
        self.samples: list[Floats] = []  # pieces over (metric, policy, observation)
        self.failed = [0] * estimator.arms
        self.first_failure: Failed | None = None
        self.worst: tuple[str, Status, float] | None = None  # the metric that holds the run most
        self.hopeless: str | None = None  # why it was given up
        self.have = [0] * len(scenarios)
        self._waiting: dict[int, deque[Rows]] = {}
        self._fault: Failed | None = None

    @property
    def number(self) -> int:
        return self.scenarios.start // len(self.scenarios)

    @property
    def twins(self) -> Any:
        arms = self.estimator.arms
        first, *others = self.estimator.outline.keys[self.number * arms : (self.number + 1) * arms]
        return np.array([key == first for key in others], dtype=bool)

    @property
    def available(self) -> int:
        """The rows that every scenario has, up to a failure that would end the run."""
        return min(*self.have, self._fault.row if self._fault else self.have[0])

    def work(self, rows: int) -> int:
        """So many rows of each scenario, in the estimator's unit."""
        return rows * len(self.scenarios)

    def take(self, rows: Rows) -> Iterable[Point]:
        place = rows.scenario - self.scenarios.start
        self.estimator.returned.update(dict.fromkeys(rows.names))
        rows = self._screened(rows)
        for i, name in enumerate(rows.names):
            here = rows.start, place, i
            self.first[name] = min(self.first.get(name, here), here)
        for index, failure in sorted(rows.failures.items()):
            if self._is_fatal(failure) and (not self._fault or index < self._fault.row):
                self.limit, self._fault = index, Failed(index, rows.scenario, failure)
        self._waiting.setdefault(place, deque()).append(rows)
        self.have[place] = rows.stop
        others = self._advance()
        if self.finished:
            self._waiting.clear()
        return others

    def fold(self, start: int, stop: int) -> Fold | None:
        return None

    def close(self) -> None:
        """Use the rows that are left, when the run ends before this point has."""

    def _is_fatal(self, failure: Failure) -> bool:
        return not self.estimator.outline.skips

    def _advance(self) -> Iterable[Point]:
        """Use the rows that have come; return any other points that this changes."""
        raise NotImplementedError

    def _meet_fault(self) -> None:
        """Called when the rule needs more rows: only then is it certain not to stop short of it."""
        if self._fault and not self.finished and self.available == self._fault.row:
            raise self._fault

    def _screened(self, rows: Rows) -> Rows:
        """The metrics that are kept, with a row that holds infinity turned into a failure."""
        kept = self.estimator.kept(rows.names)
        if len(kept) < len(rows.names):
            rows = replace(rows, names=tuple(rows.names[i] for i in kept), values=rows.values[kept])
        reason = '"{}" is infinite, so it has no mean. Return NaN where nothing was observed.'
        return rows.failing(np.isinf(rows.values), reason)

    def _admit(self, stop: int) -> float:
        """Give columns to the metrics that appear before `stop`; return where the next one does."""
        new = sorted(self.first.keys() - self.names, key=self.first.__getitem__)
        self.names += [name for name in new if self.first[name][0] < stop]
        later = [self.first[name][0] for name in new if name not in self.names]
        return min(later, default=math.inf)

    def _next_rows(self, stop: int) -> tuple[Floats, list[Failed]]:
        """The rows from `n` to `stop`, over (metric, policy, copy, row), and their failures."""
        values = np.full((len(self.names), len(self.scenarios), stop - self.n), np.nan)
        column = {name: i for i, name in enumerate(self.names)}
        failures = []
        for place, waiting in self._waiting.items():
            while waiting and waiting[0].start < stop:
                rows = waiting.popleft()
                if rows.stop > stop:
                    waiting.appendleft(rows.cut(stop, rows.stop))
                    rows = rows.cut(rows.start, stop)
                columns = [column[name] for name in rows.names]
                values[columns, place, rows.start - self.n : rows.stop - self.n] = rows.values
                failures += [Failed(i, rows.scenario, why) for i, why in rows.failures.items()]
        shape = len(self.names), self.estimator.arms, self.estimator.outline.copies, stop - self.n
        return values.reshape(shape), sorted(failures, key=lambda each: (each.row, each.scenario))

    def _outlook(self, n: int, verdict: Verdict, observations: float) -> tuple[float, float]:
        """How far `n` must surely and will likely grow. This steers blocks, and never a result."""
        status, excess = verdict.status[:, -1], np.nan_to_num(verdict.excess[:, -1], posinf=1e9)
        if not status.any():
            return 1.2 * n, self.estimator.rule.patience(Status.CONSTANT)
        # An estimate that is merely wide comes first: the others end at their own budgets.
        rank = np.where(status == Status.WIDE, 9 + excess, np.array([0, 0, 2, 1, 3])[status])
        row = int(rank.argmax())
        state = Status(status[row])
        self.worst = self.names[row // max(self.estimator.arms - 1, 1)], state, float(excess[row])
        if state != Status.WIDE:
            patience = self.estimator.rule.patience(state)
            return 1.2 * n, 2 * n if state == Status.UNSETTLED else patience
        forecast = n * min(excess[row], 1e6) ** 2
        rtol = self.estimator.targets(self.names).rtol[row, 0]
        doubt = (1 + excess[row] * rtol) ** 2  # the mean may be larger than it seems
        return min(forecast * max(0.3, 1 - 6 / observations**0.5) / doubt, 200 * n), forecast

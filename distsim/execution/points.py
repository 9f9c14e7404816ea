"""The sweep points of a run. Each passes its rows, in order, to the estimator and the rule."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsim import marks
from distsim.datafiles.counters import counts_rows
from distsim.estimators.estimate import Estimate
from distsim.estimators.state import CohortState
from distsim.execution.keeping import tables_of, without_tables
from distsim.execution.study import Study
from distsim.expressions.tables import Piece
from distsim.rows import Failure, Fold, Folded, Rows
from distsim.rules.rule import Standing, Worst
from distsim.util import grid
from distsim.util.arrays import Floats, Integers, Mask

_NO_LOOKS = np.empty(0, dtype=np.int64)
_INFINITE = '"{}" is infinite, so it has no mean. Return NaN where nothing was observed.'


class Failed(Exception):
    """A row has failed. It is raised if the result cannot do without that row."""

    def __init__(self, row: int, scenario: int, failure: Failure) -> None:
        self.row, self.scenario, self.failure = row, scenario, failure


class Points:
    """What the points of one run share."""

    def __init__(self, study: Study) -> None:
        self.study, self.keep_samples = study, study.keep_samples
        self.tables: dict[str, list[Piece]] = {}
        self.stored: Callable[[], Iterable[Rows]] | None = None  # which then hold the tables
        self.returned: dict[str, None] = {}  # every metric seen, kept or not
        self._kept: dict[tuple[str, ...], list[int]] = {}
        self.count = len(study.keys) // study.layout.policies
        self.in_cohorts = self.count >= grid.MANY and study.suits_cohorts
        self.all = [Point(self, i) for i in range(0 if self.in_cohorts else self.count)]
        self.cohorts: list[Cohort] = []  # the points that are not among `all`, once they have ended
        self.referee = study.rule.referee(self.all, self.estimate)

    @property
    def opened(self) -> list[Point]:
        return self.all + self.cohorts

    @property
    def finished(self) -> int:
        return sum(each.size for each in self.opened if each.finished)

    @property
    def states(self) -> list[Any]:
        """Of the estimator's own type."""
        return [point.state for point in self.in_order()]

    def in_order(self) -> list[Point]:
        """Each point once, alone or in a cohort, even if it has not begun."""
        study, free = self.study, np.ones(self.count, dtype=bool)
        for each in (every := self.opened):
            free[each.number : each.number + each.size] = False
        for numbers in grid.stretches(np.flatnonzero(free)):
            state = study.estimator.cohort(numbers, [*study.expected], study.layout)
            every.append(Cohort(self, Outcome(state)))
        return sorted(every, key=lambda each: each.number)

    def estimate(
        self, points: Sequence[Standing], names: Sequence[str], confidence: float | None
    ) -> Estimate:
        states = [self.all[each.number].state for each in points]
        if confidence:
            layout = replace(self.study.layout, confidence=confidence, sequential=True)
            states = [each.under(layout) for each in states]
        return self.study.estimator.estimate(states, names)

    def keeps(self, name: str) -> bool:
        name, metrics = name.removeprefix(marks.WEIGHT), self.study.metrics
        hidden = name.startswith(marks.HIDDEN) or name in self.study.expected
        return metrics is None or name in metrics or hidden

    def screened(self, rows: Rows) -> Rows:
        """The metrics that are kept, with failures in place of the rows that cannot be used."""
        self.returned.update(dict.fromkeys(rows.names))
        if self.study.keep:
            for name, piece in tables_of(rows):
                self.tables.setdefault(name, []).extend([] if self.stored else [piece])
            rows = without_tables(rows)
        rows = self.study.estimator.named(rows)
        if rows.names not in self._kept:
            self._kept[rows.names] = [i for i, name in enumerate(rows.names) if self.keeps(name)]
        if len(kept := self._kept[rows.names]) < len(rows.names):
            rows = replace(rows, names=tuple(rows.names[i] for i in kept), values=rows.values[kept])
        rows = rows.failing(np.isinf(rows.values), _INFINITE)
        rows = self.study.estimator.screen(rows, self.returned)
        return self.study.rule.screen(rows, [*self.returned, *rows.names])


class Point:
    """Scenarios that are analysed, and that stop, together. It is a rule's `Standing`."""

    size = 1  # the sweep points that it stands for

    def __init__(self, points: Points, number: int) -> None:
        self.points, self.number, self.study = points, number, points.study
        layout = self.study.layout
        size = layout.policies * layout.copies
        self.scenarios = range(number * size, (number + 1) * size)
        self.names = list(self.study.expected)
        self.state = self.study.estimator.state(number, self.names, layout)
        self.checkpoints = self.study.rule.checkpoints(number)
        if segment := self.study.estimator.segment:
            self.checkpoints = replace(self.checkpoints, segment=segment)
        self.goal = self.forecast = self.checkpoints.first  # rows surely needed, and likely
        self.limit = self.checkpoints.last
        self.hopeless = self.study.hopeless[number] if self.study.hopeless else None
        self.finished = bool(self.hopeless)
        self.worst: Worst | None = None
        self.counters: Sequence[str] = ()  # outputs that only number the replications
        self.first: dict[str, tuple[int, int, int]] = {}  # where each metric first appears
        self.samples: list[Floats] = []  # pieces over (metric, policy, observation)
        self.failed = [0] * layout.policies
        self.first_failure: Failed | None = None
        self.have = [0] * size
        self._waiting: dict[int, deque[Rows]] = {}
        self._next_look = 0
        self._fault: Failed | None = None  # the first failure that would end the run

    @property
    def n(self) -> int:
        return self.state.n

    @property
    def used(self) -> int:
        """The rows of all that it stands for."""
        return self.state.n

    @property
    def available(self) -> int:
        return min(*self.have, self._fault.row if self._fault else self.have[0])

    @property
    def shown(self) -> list[str]:
        return [name for name in self.names if not self._hides(name)]

    @property
    def sampled(self) -> list[str]:
        return self.state.sampled

    def _hides(self, name: str) -> bool:
        return name in self.counters or self.study.estimator.hides(name)

    @property
    def twins(self) -> Mask:
        return np.array(self.study.twins, dtype=bool)

    def finished_rows(self, most: int) -> dict[int, int]:
        """Return how many rows have arrived, for at most so many of its scenarios."""
        return {self.scenarios[i]: self.have[i] for i in grid.spread(len(self.have), most)}

    def work(self, rows: int) -> int:
        return self.study.sampler.work(self.number, rows) * self.study.layout.policies

    def aim(self, goal: float, forecast: float, most: int | None = None) -> None:
        self.goal = self.checkpoints.next_from(max(min(goal, forecast), self.n + 1))
        self.forecast = max(self.checkpoints.next_from(forecast), self.goal)
        if most is not None and not self._fault:
            self.limit, self.forecast = most, min(self.forecast, most)

    def fold(self, start: int, stop: int) -> Fold | None:
        """How a worker may reduce these rows, if the rows themselves are not needed."""
        if self.points.keep_samples or self.points.referee or len(self.scenarios) > 1:
            return None
        if not self.n or not self.names or (basis := self.state.basis()) is None:
            return None
        edges = self.checkpoints.segments(start - 1, stop)[0]
        return Fold(tuple(self.names), edges, basis) if len(edges) > 1 else None

    def take(self, rows: Rows) -> Iterable[Point]:
        """Receive a scenario's next rows; return any other points that this has changed."""
        place = rows.scenario - self.scenarios.start
        self.have[place] = rows.stop
        if isinstance(rows, Folded):
            if self._scan(rows.parts, *self.checkpoints.segments(self.n, rows.stop), []):
                self.finish()
            return ()
        rows = self.points.screened(rows)
        for i, name in enumerate(rows.names):
            here = rows.start, place, i
            self.first[name] = min(self.first.get(name, here), here)
        for index, failure in sorted(rows.failures.items()):
            fatal = not self.study.skips or failure.misuse or self.study.sampler.gives_up(failure)
            if fatal and (not self._fault or index < self._fault.row):
                self.limit, self._fault = index, Failed(index, rows.scenario, failure)
        if rows.bulk:
            self.state.attach(place, rows)
            rows = replace(rows, bulk={})
        self._waiting.setdefault(place, deque()).append(rows)
        if referee := self.points.referee:
            return [self.points.all[each.number] for each in referee.arrived(self)]
        self.use(self.available)
        self.wait()
        if self.goal <= self.n:  # the rule has made no forecast
            self.aim(1.2 * self.n, 2 * self.n)
        return ()

    def use(self, stop: int) -> list[Floats]:
        """Merge the whole segments up to `stop`, unless the rule stops before."""
        samples = []
        while not self.finished:
            ends, looks = self.checkpoints.segments(self.n, stop)
            if not len(ends):
                break
            # The rule must not know of a metric before the row in which it first appears.
            count = ends.searchsorted(self._admit(ends[0]), side="right")
            looks = _NO_LOOKS if self.points.referee else looks[looks < count]
            samples += self._add(ends[:count], looks)
        return samples

    def wait(self) -> None:
        """Only when the rule needs more rows is it certain not to stop short of a failure."""
        if self._fault and not self.finished and self.available == self._fault.row:
            self.hopeless = self.study.sampler.gives_up(self._fault.failure)
            if not self.hopeless:
                raise self._fault
            self.finish()

    def finish(self) -> None:
        self.finished = True
        self._end()

    def close(self) -> None:
        """Use the rows that are left, when the run ends before this point has."""
        if not self.finished:
            if (stop := self.available) > self.n and not self.study.sampler.continues:
                self._admit(stop)
                self._add(np.array([stop]), _NO_LOOKS)
            self._end()

    def pour(self, samples: Floats, places: Mapping[str, int]) -> None:
        """Give up its samples, to an array over (metric, point, policy, observation)."""
        start, own = 0, samples[:, self.number : self.number + self.size]
        own[...], pieces, self.samples = np.nan, self.samples[::-1], []
        while pieces:
            stop = start + (piece := pieces.pop()).shape[-1]
            for name, values in zip(self.sampled, piece, strict=False):
                if name in places:
                    own[places[name], ..., start:stop] = values
            start = stop

    def _end(self) -> None:
        self._waiting.clear()
        if (samples := self.state.close()) is not None and self.points.keep_samples:
            self.samples.append(samples)

    def _admit(self, stop: int) -> float:
        """Give columns to the metrics that appear before `stop`; return where the next one does."""
        new = sorted(self.first.keys() - self.names, key=self.first.__getitem__)
        self.names += [name for name in new if self.first[name][0] < stop]
        later = [self.first[name][0] for name in new if name not in self.names]
        return min(later, default=math.inf)

    def _next_rows(self, stop: int) -> tuple[Floats, list[Failed]]:
        """The rows from `n` to `stop`, over (metric, policy, copy, row), and their failures."""
        start, layout = self.n, self.study.layout
        values = np.full((len(self.names), len(self.scenarios), stop - start), np.nan)
        column = {name: i for i, name in enumerate(self.names)}
        failures = []
        for place, waiting in self._waiting.items():
            while waiting and waiting[0].start < stop:
                rows = waiting.popleft()
                if rows.stop > stop:
                    waiting.appendleft(rows.cut(stop, rows.stop))
                    rows = rows.cut(rows.start, stop)
                columns = [column[name] for name in rows.names]
                values[columns, place, rows.start - start : rows.stop - start] = rows.values
                failures += [Failed(i, rows.scenario, why) for i, why in rows.failures.items()]
        shape = len(self.names), layout.policies, layout.copies, stop - start
        return values.reshape(shape), sorted(failures, key=lambda each: (each.row, each.scenario))

    def counters_in(self, first: Floats) -> list[str]:
        """By the first segment of its first scenario."""
        if self.study.metrics or not self.study.sampler.replicates:
            return []
        found = [name for name, x in zip(self.names, first, strict=True) if counts_rows(name, x)]
        return [k for k in found if k not in self.study.expected and len(found) < len(self.names)]

    def _add(self, ends: Integers, looks: Integers) -> list[Floats]:
        start, (values, failures) = self.n, self._next_rows(int(ends[-1]))
        if not start:
            self.counters = self.counters_in(values[:, 0, 0, : ends[0]])
        stopped = self._scan(self.state.reduce(values, ends - start), ends, looks, failures)
        samples = self.state.samples(values[..., : self.n - start])
        pieces = [] if samples is None else [samples]
        if self.points.keep_samples:
            self.samples += pieces
        if stopped:
            self.finish()
        return pieces

    def stops(self, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        """By the rule or the budget."""

        def targeted() -> Estimate:
            shown = [i for i, name in enumerate(self.names) if not self._hides(name)]
            every = len(shown) == len(self.names)
            return estimate()[slice(None) if every else shown, self.study.layout.targeted]

        return (counts >= self.checkpoints.last) | self.study.rule.stops(self, targeted, counts)

    def _scan(self, parts: object, ends: Integers, looks: Integers, failures: list[Failed]) -> bool:
        study, rows_of = self.study, dict[int, set[int]]()
        for each in failures:
            policy = (each.scenario - self.scenarios.start) // study.layout.copies
            rows_of.setdefault(policy, set()).add(each.row)

        def stops(estimate: Callable[[], Estimate], counts: Integers) -> Mask:
            done = counts >= self.checkpoints.last
            if counts[-1] >= self._next_look:
                done = self.stops(estimate, counts)
                # A costly estimate is not made again before it can have met its target.
                self._next_look = min(self.goal, 2 * self.n) * self.state.costly
            for policy, rows in rows_of.items():  # a scenario that has only ever failed is given up
                done |= self.failed[policy] + np.searchsorted(sorted(rows), counts) == counts
            return done

        stopped = self.state.scan(parts, ends, looks, stops)
        for policy, rows in rows_of.items():
            self.failed[policy] += sum(row < self.n for row in rows)
        if failures and failures[0].row < self.n:
            self.first_failure = self.first_failure or failures[0]
        return bool(stopped)


class Outcome(NamedTuple):
    """What is left of consecutive sweep points that have ended together."""

    state: CohortState
    returned: Sequence[str] = ()
    counters: Sequence[str] = ()
    samples: Floats | None = None  # over (metric, point, policy, observation)


class Cohort(Point):
    """Stands for the points of an outcome. Its `n` is the largest of theirs."""

    def __init__(self, points: Points, outcome: Outcome) -> None:
        super().__init__(points, outcome.state.point)
        self.state, self.names, self.counters = outcome.state, outcome.state.names, outcome.counters
        self.size, self._used = len(self.state.counts), int(np.sum(self.state.counts))
        self.finished = bool(self._used)
        self.first = {name: (0, 0, i) for i, name in enumerate(outcome.returned)}
        if outcome.samples is not None and points.keep_samples:
            self.samples = [outcome.samples]
        points.returned.update(dict.fromkeys(outcome.returned))

    @property
    def used(self) -> int:
        return self._used

    def finished_rows(self, most: int) -> dict[int, int]:
        size, counts = len(self.scenarios), self.state.counts
        places = grid.spread(self.size * size, most)
        return {self.scenarios.start + i: int(counts[i // size]) for i in places}

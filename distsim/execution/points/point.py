"""One sweep point, which passes its rows, in order, to the estimator and the rule."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.estimators.state import Judgement
from distsim.execution.points.intake import Intake
from distsim.rows import Failure, Fold, Folded, Rows
from distsim.rules.rule import Standing, Worst
from distsim.util import grid
from distsim.util.arrays import Floats, Integers, Mask

_NO_LOOKS = np.empty(0, dtype=np.int64)
_MOST_BETWEEN_LOOKS = 2  # the factor by which the rows may grow from one costly look to the next
# The attributes that a point has of its run. They stay behind when it is sent to another process.
_OF_THE_RUN = "_intake", "_sampler", "_estimator", "_rule", "_layout", "checkpoints"


class Failed(Exception):
    """A row has failed. It is raised if the result cannot do without that row."""

    def __init__(self, row: int, scenario: int, failure: Failure) -> None:
        self.row = row
        self.scenario = scenario
        self.failure = failure


class Point:
    """The scenarios of one sweep point, which are analysed and stop together.

    It is the `Standing` that a rule sees.
    """

    size = 1  # the sweep points that it stands for

    def __init__(self, intake: Intake, number: int) -> None:
        self.number = number
        self.join(intake)
        study = intake.study
        per_point = self._layout.scenarios
        self.scenarios = range(number * per_point, (number + 1) * per_point)

        # The metrics and their estimates.
        self.names = list(study.outputs.expected)
        self.state = study.estimator.state(number, self.names, self._layout)
        self.counters: Sequence[str] = ()  # outputs that only number the replications
        # The row, the scenario within the point and the column at which each metric first appears.
        self.first_seen: dict[str, tuple[int, int, int]] = {}
        self.samples: list[Floats] = []  # pieces over (metric, policy, observation)

        # How far it has to go.
        self.goal = self.checkpoints.first  # the rows that it surely needs
        self.forecast = self.goal  # those that it likely needs
        self.limit = self.checkpoints.last  # those that it may get
        self.hopeless = study.scenarios.hopeless[number] if study.scenarios.hopeless else None
        self.finished = bool(self.hopeless)
        self.worst: Worst | None = None
        self.next_look = 0  # the count before which a costly estimate is not made again

        # The rows that have come. Scenarios are counted within the point.
        self.have = [0] * per_point
        self._waiting: dict[int, deque[Rows]] = {}  # by scenario, those not yet used
        self.failed = [0] * self._layout.policies  # the rows that were skipped
        self.first_failure: Failed | None = None  # among those
        self._fatal: Failed | None = None  # the first failure that would end the run

    def join(self, intake: Intake) -> None:
        """Become a point of this run. One that a worker has sent back must do so first."""
        self._intake = intake
        study = intake.study
        self._sampler = study.sampler
        self._estimator = study.estimator
        self._rule = study.rule
        self._layout = study.layout
        self.checkpoints = study.checkpoints(self.number)
        if study.estimator.segment:
            self.checkpoints = replace(self.checkpoints, segment=study.estimator.segment)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _OF_THE_RUN}

    @property
    def n(self) -> int:
        """The number of rows that have been used."""
        return self.state.n

    @property
    def used(self) -> int:
        """The rows used by all the sweep points that it stands for."""
        return self.state.n

    @property
    def available(self) -> int:
        """The number of rows that have come for all its scenarios, up to any fatal failure."""
        if self._fatal:
            return min(*self.have, self._fatal.row)
        return min(self.have)

    @property
    def shown(self) -> list[str]:
        """The names of the metrics that the result shows."""
        return [name for name in self.names if not self._hides(name)]

    @property
    def sampled(self) -> list[str]:
        """The names of the metrics in its samples."""
        return self.state.sampled

    @property
    def twins(self) -> Mask:
        """Which of the later policies only repeat the first."""
        return np.array(self._intake.study.scenarios.twins, dtype=bool)

    def _hides(self, name: str) -> bool:
        return name in self.counters or self._estimator.hides(name)

    def finished_rows(self, most: int) -> dict[int, int]:
        """Return how many rows have arrived, for at most so many of its scenarios."""
        offsets = grid.spread(len(self.have), most)
        return {self.scenarios[offset]: self.have[offset] for offset in offsets}

    def samples_at(self, number: int) -> Floats | None:
        """Return a sweep point's samples, or None if they were not kept or its metrics changed."""
        if len({piece.shape[:-1] for piece in self.samples}) != 1:
            return None
        return np.concatenate(self.samples, axis=-1)

    def work(self, rows: int) -> int:
        """Return what so many rows amount to under all the policies, in the sampler's unit."""
        return self._sampler.work(self.number, rows) * self._layout.policies

    # What steers the blocks. None of it can alter a result.

    def aim(self, goal: float, forecast: float, most: int | None = None) -> None:
        """Set how many rows it surely needs, likely needs and may get, rounded to checkpoints."""
        sure = max(min(goal, forecast), self.n + 1)
        self.goal = self.checkpoints.next_from(sure)
        self.forecast = max(self.checkpoints.next_from(forecast), self.goal)
        if most is not None and not self._fatal:
            self.limit = most
            self.forecast = min(self.forecast, most)

    def fold(self, start: int, stop: int) -> Fold | None:
        """Return how a worker may reduce these rows, or None if the rows themselves are needed."""
        if self._intake.keep_samples or self._intake.referee or len(self.scenarios) > 1:
            return None
        if not self.n or not self.names:
            return None
        basis = self.state.basis()
        if basis is None:
            return None
        edges, _ = self.checkpoints.segments(start - 1, stop)
        return Fold(tuple(self.names), edges, basis) if len(edges) > 1 else None

    # Taking rows.

    def take(self, rows: Rows) -> Iterable[Standing]:
        """Receive a scenario's next rows, and return any other points that this has changed."""
        offset = rows.scenario - self.scenarios.start
        self.have[offset] = rows.stop
        if isinstance(rows, Folded):
            ends, looks = self.checkpoints.segments(self.n, rows.stop)
            if self._scan(rows.parts, ends, looks, []):
                self.finish()
            return ()
        self._hold(offset, self._intake.screened(rows))
        if self._intake.referee:
            return self._intake.referee.arrived(self)
        self.use(self.available)
        self.wait()
        if self.goal <= self.n:  # the rule has made no forecast
            self.aim(1.2 * self.n, 2 * self.n)
        return ()

    def _hold(self, offset: int, rows: Rows) -> None:
        """Keep a scenario's rows until they are used, and note new metrics and fatal failures."""
        for column, name in enumerate(rows.names):
            here = rows.start, offset, column
            self.first_seen[name] = min(self.first_seen.get(name, here), here)
        for row, failure in sorted(rows.failures.items()):
            is_earliest = not self._fatal or row < self._fatal.row
            if is_earliest and not self._can_skip(failure):
                self._fatal = Failed(row, rows.scenario, failure)
                self.limit = row
        if rows.bulk:
            self.state.attach(offset, rows)
            rows = replace(rows, bulk={})
        self._waiting.setdefault(offset, deque()).append(rows)

    def _can_skip(self, failure: Failure) -> bool:
        """Return whether the run can go on without the row that failed so."""
        if not self._intake.study.skips or failure.misuse:
            return False
        return not self._sampler.gives_up(failure)

    def use(self, stop: int) -> list[Floats]:
        """Merge the whole segments up to `stop`, unless the rule stops before. Return samples."""
        samples = []
        while not self.finished:
            ends, looks = self.checkpoints.segments(self.n, stop)
            if not len(ends):
                break
            # The rule must not know of a metric before the row in which it first appears.
            next_new_metric = self._admit_metrics(ends[0])
            segment_count = ends.searchsorted(next_new_metric, side="right")
            looks = _NO_LOOKS if self._intake.referee else looks[looks < segment_count]
            if self.state.costly:  # each look then says when the next one is due
                looks = looks[ends[looks] >= self.next_look][:1]
                segment_count = looks[0] + 1 if len(looks) else segment_count
            samples += self._merge(ends[:segment_count], looks)
        return samples

    def wait(self) -> None:
        """Say that the rule needs more rows, and raise if the next one has failed.

        Only now is it certain that the rule would not have stopped short of that failure.
        """
        if self._fatal and not self.finished and self.available == self._fatal.row:
            self.hopeless = self._sampler.gives_up(self._fatal.failure)
            if not self.hopeless:
                raise self._fatal
            self.finish()

    # Ending.

    def finish(self) -> None:
        """End its run at the rows that have been used."""
        self.finished = True
        self._close_state()

    def close(self) -> None:
        """Use the rows that are left, when the run ends before this point has."""
        if self.finished:
            return
        stop = self.available
        if stop > self.n and self._estimator.has_sample_per_row:
            self._admit_metrics(stop)
            self._merge(np.array([stop]), _NO_LOOKS)
        self._close_state()

    def _close_state(self) -> None:
        """Drop the unused rows, and keep any samples that are known only at the end."""
        self._waiting = {}
        samples = self.state.close()
        if samples is not None and self._intake.keep_samples:
            self.samples.append(samples)

    def move_samples_to(self, samples: Floats, metric_index: Mapping[str, int]) -> None:
        """Move its samples into an array over (metric, point, policy, observation).

        Each piece is let go once it is copied, so that the samples are never held twice.
        """
        destination = samples[:, self.number : self.number + self.size]
        destination[...] = np.nan
        pieces = deque(self.samples)
        self.samples = []
        start = 0
        while pieces:
            piece = pieces.popleft()
            stop = start + piece.shape[-1]
            for name, values in zip(self.sampled, piece, strict=False):
                if name in metric_index:
                    destination[metric_index[name], ..., start:stop] = values
            start = stop

    # Merging rows into the state.

    def _admit_metrics(self, stop: int) -> float:
        """Give columns to the metrics that appear before `stop`; return where the next one does."""
        unadmitted = sorted(self.first_seen.keys() - self.names, key=self.first_seen.__getitem__)
        for name in unadmitted:
            first_row = self.first_seen[name][0]
            if first_row >= stop:
                return first_row
            self.names.append(name)
        return math.inf

    def _next_rows(self, stop: int) -> tuple[Floats, list[Failed]]:
        """Take the rows `n:stop`, over (metric, policy, copy, row), and their failures."""
        start = self.n
        values = np.full((len(self.names), len(self.scenarios), stop - start), np.nan)
        column_of = {name: column for column, name in enumerate(self.names)}
        failures = []
        for offset, waiting in self._waiting.items():
            while waiting and waiting[0].start < stop:
                rows = waiting.popleft()
                if rows.stop > stop:
                    waiting.appendleft(rows.cut(stop, rows.stop))
                    rows = rows.cut(rows.start, stop)
                columns = [column_of[name] for name in rows.names]
                values[columns, offset, rows.start - start : rows.stop - start] = rows.values
                for row, failure in rows.failures.items():
                    failures.append(Failed(row, rows.scenario, failure))
        failures.sort(key=lambda failed: (failed.row, failed.scenario))
        shape = len(self.names), self._layout.policies, self._layout.copies, stop - start
        return values.reshape(shape), failures

    def counters_in(self, first_rows: Floats) -> list[str]:
        """Return the metrics to hide for only numbering the rows, given values over (metric, row).

        None is hidden if the user has named the metrics, or if no other would be left.
        """
        outputs = self._intake.study.outputs
        if outputs.metrics:
            return []
        counters = self._sampler.counters(self.names, first_rows)
        if len(counters) == len(self.names):
            return []
        return [name for name in counters if name not in outputs.expected]

    def _merge(self, ends: Integers, looks: Integers) -> list[Floats]:
        """Merge the waiting segments that stop at `ends`, and return the samples of those used."""
        start = self.n
        values, failures = self._next_rows(int(ends[-1]))
        if start == 0:
            self.counters = self.counters_in(values[:, 0, 0, : ends[0]])
        parts = self.state.reduce(values, ends - start)
        stopped = self._scan(parts, ends, looks, failures)
        self._intake.check_size(self.state.positions)
        samples = self.state.samples(values[..., : self.n - start])
        pieces = [] if samples is None else [samples]
        if self._intake.keep_samples:
            self.samples += pieces
        if stopped:
            self.finish()
        return pieces

    def _targeted(self, estimate: Callable[[], Estimate]) -> Estimate:
        """Return those of the estimates that the target is about."""
        shown = [column for column, name in enumerate(self.names) if not self._hides(name)]
        metrics = slice(None) if len(shown) == len(self.names) else shown
        return estimate()[metrics, self._layout.targeted]

    def judge(self, estimate: Callable[[], Estimate], counts: Integers) -> Judgement:
        """Judge other points like this one, at these counts of rows, as each would judge itself."""
        look = self._rule.look(self, functools.partial(self._targeted, estimate), counts)
        goals = self.checkpoints.next_from_each(np.maximum(look.goals, counts + 1))
        stops = (counts >= self.checkpoints.last) | look.stops
        return Judgement(stops, goals, np.minimum(goals, _MOST_BETWEEN_LOOKS * counts))

    def stops(self, estimate: Callable[[], Estimate], counts: Integers) -> Mask:
        """Return at which of these counts of rows the rule, or else the budget, ends the point."""
        targeted = functools.partial(self._targeted, estimate)
        return (counts >= self.checkpoints.last) | self._rule.stops(self, targeted, counts)

    def _scan(self, parts: object, ends: Integers, looks: Integers, failures: list[Failed]) -> bool:
        """Merge reduced segments until the point should stop, and return whether it should.

        `looks` are the indices of the segments after which it is judged.
        """
        failed_rows: dict[int, set[int]] = {}  # by policy
        for failed in failures:
            policy = (failed.scenario - self.scenarios.start) // self._layout.copies
            failed_rows.setdefault(policy, set()).add(failed.row)

        def stops(estimate: Callable[[], Estimate], counts: Integers) -> Mask:
            done = counts >= self.checkpoints.last
            if counts[-1] >= self.next_look:
                done = self.stops(estimate, counts)
                # A costly estimate is not made again before it can have met its target.
                next_look = min(self.goal, _MOST_BETWEEN_LOOKS * self.n)
                self.next_look = next_look if self.state.costly else 0
            for policy, rows in failed_rows.items():
                failed_counts = self.failed[policy] + np.searchsorted(sorted(rows), counts)
                done |= failed_counts == counts  # a policy that has only ever failed is given up
            return done

        stopped = self.state.scan(parts, ends, looks, stops)
        for policy, rows in failed_rows.items():
            self.failed[policy] += sum(row < self.n for row in rows)
        if failures and failures[0].row < self.n and not self.first_failure:
            self.first_failure = failures[0]
        return bool(stopped)

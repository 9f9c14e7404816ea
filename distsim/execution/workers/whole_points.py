"""Takes whole sweep points to their ends on a worker, so that estimates are made where rows are.

Points whose estimator has cohorts go together, in one state. Any others go side by side, each as
the `Point` that it would be on the driver. Either way they get the bits that they would get there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import perf_counter

import cloudpickle

from distsim.adapters.caller import Caller
from distsim.errors import DistsimError
from distsim.execution.points import Failed, Point
from distsim.execution.points.intake import Intake
from distsim.execution.study import Study
from distsim.execution.workers.cohorts import CohortRun, Reach
from distsim.rows import Block, Reply, Rows, Span, Stack, WholePoints

_MOST_BYTES = 1 << 24  # in a reply
_COHORT_VALUES = 1 << 18  # in a cohort, which then stays in the processor's cache
_ENOUGH_MEMBERS = 48  # for a look to cost each of them little
_LARGE_COHORT_VALUES = 1 << 21  # that a cohort may hold in order to have so many
_MOST_SIDE_BY_SIDE = 8  # points, which share the cost of each call of the model's caller
_GROWTH = 32  # of the points that go at a time, from one such group to the next
_FETCH_SECONDS = 2e-4  # about what it costs a point to come back for more rows, at most


class _Supply:
    """Runs the model until a deadline by `perf_counter`, and learns what its rows cost."""

    def __init__(self, caller: Caller, deadline: float) -> None:
        self._caller = caller
        self._last_deadline = deadline
        self._deadline = deadline
        self.row_count = 0
        self._row_seconds = math.inf  # in the latest call
        self._fetch_seconds = _FETCH_SECONDS

    def allow(self, seconds: float) -> None:
        """Give the next points so long, but no longer than the block has."""
        self._deadline = min(perf_counter() + seconds, self._last_deadline)

    @property
    def is_late(self) -> bool:
        """Whether the deadline has passed."""
        return perf_counter() >= self._deadline

    def _learn(self, row_count: int, scenario_count: int, started: float) -> None:
        """Note that so many rows, of so many scenarios, have been computed since that time."""
        seconds = max(perf_counter() - started, 1e-7)
        self.row_count += row_count
        self._row_seconds = seconds / max(row_count, 1)
        if scenario_count:  # coming back cannot cost more than it did with the rows included
            self._fetch_seconds = min(self._fetch_seconds, seconds / scenario_count)

    def rows(self, spans: Sequence[Span]) -> list[Rows]:
        """Compute these spans, as far as the time allows."""
        started = perf_counter()
        reply = self._caller.run(Block(spans, max(self._deadline - started, 0)))
        self._learn(sum(count for count, _ in reply.timings), len(reply.timings), started)
        return reply.rows

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """Compute the rows `start:stop` of these scenarios, as far as the time allows."""
        started = perf_counter()
        stack = self._caller.stack(scenarios, start, stop, max(self._deadline - started, 0))
        row_count = (len(scenarios) - len(stack.odd)) * (stop - start)
        for pieces in stack.odd.values():
            row_count += sum(rows.stop - rows.start for rows in pieces)
        self._learn(row_count, len(scenarios) - len(stack.odd), started)
        return stack

    @property
    def free_rows(self) -> float:
        """The number of rows that cost as much as coming back for them."""
        return self._fetch_seconds / self._row_seconds

    @property
    def rows_in_time(self) -> float:
        """The number of rows that can be computed before the deadline."""
        return max(self._deadline - perf_counter(), 0) / self._row_seconds

    def reach(self, scenarios: Sequence[int], start: int) -> Reach | None:
        """Return how far a cohort's next rows should go, or None past the deadline.

        The least step makes the rows that are wasted past the stop, which are half a step, cost as
        much as the fetches.
        """
        if self.is_late:
            return None
        least = start + math.sqrt(2 * start * self.free_rows)
        return Reach(least, most=start + self.rows_in_time / len(scenarios))


class _SideBySide:
    """Takes points that have a state each to their ends, or as far as the time allows."""

    def __init__(self, study: Study, whole: WholePoints, reply: Reply) -> None:
        self._intake = Intake(study)
        self._intake.keep_samples = whole.samples
        self._is_stored = whole.rows
        self._per_point = study.layout.scenarios
        self._reply = reply
        self.points: list[Point] = []  # all that are to be sent back
        self.has_failed = False  # whether one of them has met with what ends the study

    @property
    def returned(self) -> list[str]:
        """The names of all the metrics that the model has returned."""
        return list(self._intake.returned)

    def _spans(self, point: Point, supply: _Supply) -> list[Span]:
        """Return the rows that a point needs before the rule is likely to stop it."""
        wanted: float = point.next_look or point.goal
        if point.n and not point.next_look:
            wanted = min(wanted + supply.free_rows, point.n + 1 + supply.rows_in_time)
        stop = min(point.checkpoints.next_from(wanted), point.limit)
        spans = []
        for scenario, start in zip(point.scenarios, point.have, strict=True):
            if start >= stop:
                continue
            span = Span(scenario, start, stop)
            if not self._is_stored:  # a store keeps what any later target may need
                span = span._replace(next_look=point.next_look, stays=True)
            spans.append(span)
        return spans

    def _give(self, rows: Rows, going: dict[int, Point]) -> None:
        """Give rows to their point if that is among those `going`, and keep what must be sent."""
        if self._is_stored or rows.failures:  # the check of compiled code wants the failures
            self._reply.rows.append(rows)
        number = rows.scenario // self._per_point
        point = going.get(number)
        if point is None:
            return
        try:
            point.take(rows)
            if not point.finished:
                return
        except Failed:  # which the point raises again on the driver
            self.has_failed = True
        except DistsimError:  # which has spoilt the state, so the driver comes to it afresh
            self.has_failed = True
            self.points.remove(point)
            self._reply.singles[number] = 0
        del going[number]

    def run(self, numbers: range, supply: _Supply) -> None:
        """Fetch and judge the rows of these points until all have ended, or their time is up."""
        points = [Point(self._intake, number) for number in numbers]
        self.points += points
        going = {point.number: point for point in points if not point.finished}
        while going:
            spans = []
            for point in going.values():
                spans += self._spans(point, supply)
            for rows in supply.rows(spans):
                self._give(rows, going)
            if supply.is_late or self.has_failed or not spans:
                return


def _most_members(values_a_member: float) -> float:
    """Return the best size of a cohort: one that stays in the cache, but shares its looks too."""
    enough = min(_ENOUGH_MEMBERS, _LARGE_COHORT_VALUES / values_a_member)
    return max(_COHORT_VALUES / values_a_member, enough)


class WholePointCaller(Caller):
    """Runs whole points, as many at a time as it learns to be best, and passes spans on."""

    def __init__(self, caller: Caller, study: Study) -> None:
        self._caller = caller
        self._study = study
        self._at_a_time = 1
        first_rows = study.rule.checkpoints(0).first * study.layout.scenarios
        # Whether points go in cohorts. That ends if most members have rows that do not fit in.
        self._has_cohorts = study.estimator.has_cohorts and first_rows <= _COHORT_VALUES
        self._has_sketches = bool(study.reducer and study.reducer.has_sketches)
        self.request = caller.request
        self.remarks = caller.remarks

    def cancel(self) -> None:
        self._caller.cancel()

    def notable(self) -> list[Rows]:
        return self._caller.notable()

    def run(self, block: Block) -> Reply:
        """Run the block's points, of which the last may take as long again as the block."""
        if block.whole is None:
            return self._caller.run(block)
        started = perf_counter()
        supply = _Supply(self._caller, deadline=started + 2 * block.seconds)
        with self._caller.session(2 * block.seconds):
            reply = self._run_points(block.whole, supply, block.seconds)
        reply.timings = [(supply.row_count, perf_counter() - started)]
        reply.remarks = self.remarks.copy()
        return reply

    def _suits_cohort(self, whole: WholePoints) -> bool:
        """Return whether points go in cohorts, which keep no sketches that a store could use."""
        return self._has_cohorts and not (whole.rows and self._has_sketches)

    def _fails_trial(self, whole: WholePoints, reply: Reply, side_by_side: _SideBySide) -> bool:
        """Return whether points that are on trial have met with what the driver should see first.

        That is a point that has not ended here, or the lack of an output that may be mistyped.
        """
        if whole.awaited is None:
            return False
        if reply.singles or not all(point.finished for point in side_by_side.points):
            return True
        seen = {*self.remarks.offered, *side_by_side.returned}
        for outcome in reply.cohorts:
            seen.update(outcome.returned)
        return not seen.issuperset(whole.awaited)

    def _run_points(self, whole: WholePoints, supply: _Supply, seconds: float) -> Reply:
        """Begin points, some at a time, until the seconds or the reply's bytes are used up."""
        reply = Reply()
        side_by_side = _SideBySide(self._study, whole, reply)
        last_start = perf_counter() + seconds
        bytes_a_value = 8 * (int(whole.samples) + int(whole.rows))
        value_count = 0
        while reply.begun < len(whole.points):
            waiting = whole.points[reply.begun :]
            # A few that would be left over go along, as each turn costs something by itself.
            turns = max(round(len(waiting) / self._at_a_time), 1)
            numbers = waiting[: math.ceil(len(waiting) / turns)]
            reply.begun += len(numbers)
            started = perf_counter()
            supply.allow(whole.patience * len(numbers))
            if self._suits_cohort(whole):
                dropped_before = len(reply.singles)
                cohort = CohortRun(self._study, whole._replace(points=numbers), reply)
                cohort.run(supply)
                if 2 * (len(reply.singles) - dropped_before) > len(numbers) > 1:
                    self._has_cohorts = supply.is_late or not self._study.estimator.formulas
                value_count += cohort.most_held
                most = _most_members(cohort.most_held / len(numbers) + 1)
                if self._has_sketches:  # whose tables are large, however few the values
                    most = min(most, _ENOUGH_MEMBERS)
            else:
                side_by_side.run(numbers, supply)
                value_count = supply.row_count * len(side_by_side.returned)
                most = _MOST_SIDE_BY_SIDE
            now = perf_counter()
            by_time = len(numbers) * seconds / max(now - started, 1e-6)
            self._at_a_time = max(int(min(by_time, most, _GROWTH * self._at_a_time)), 1)
            is_full = value_count * bytes_a_value >= _MOST_BYTES
            if is_full or now >= last_start or side_by_side.has_failed:
                break
            if self._fails_trial(whole, reply, side_by_side):
                break
        if side_by_side.points:
            reply.points = cloudpickle.dumps(side_by_side.points)
            reply.returned = side_by_side.returned
        return reply

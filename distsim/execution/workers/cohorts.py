"""Takes many sweep points to their ends at once, with the bits that each would have alone.

A point that does not fit in drops out, and goes on singly, from the rows that it has.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from distsim.datafiles.counters import may_count
from distsim.estimators.gaps import partly_observed
from distsim.execution.points import Outcome, Points
from distsim.execution.study import Study
from distsim.rows import Bulk, Reply, Rows, Span, Stack, WholePoints
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.grid import unbroken_ranges

_MOST_VALUES = 1 << 23  # that a cohort holds, beyond which its members go on singly
_BULK_BYTES = 512  # of observations, which count as one value of a row since they are not held
_NO_COLUMN = -1  # for a formula's label, which has no column because its terms stand for it
_VOTERS = 9  # the first members, whose commonest counters are taken for all


class Reach(NamedTuple):
    """The counts of rows between which a cohort's next ones had best end."""

    least: float
    most: float


class Supply(Protocol):
    """Where a cohort's rows come from: the model, or a store."""

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """Return the rows `start:stop` of these scenarios, as far as they can be had."""

    def rows(self, spans: Sequence[Span]) -> list[Rows]:
        """Return the rows of these spans with their bulk, as far as they can be had."""

    def reach(self, scenarios: Sequence[int], start: int) -> Reach | None:
        """Return how far the next rows had best go, or None if there are to be no more."""


class CohortRun:
    """Takes one cohort of sweep points to their ends, and adds the outcome to a reply.

    Its members are the points that still go on, known by their offsets in the cohort. They all
    have the same number of rows.
    """

    def __init__(self, study: Study, whole: WholePoints, reply: Reply) -> None:
        self._points = Points(study)
        self._judge = self._points.all[0]  # applies the rule for all the members
        self._layout = study.layout
        self._per_point = study.layout.scenarios
        self._whole = whole
        self._reply = reply
        self._members = np.arange(len(whole.points))
        self._ended = np.zeros(len(whole.points), dtype=bool)
        self._state = study.estimator.cohort(whole.points, self._judge.names, study.layout)
        self._returned: tuple[str, ...] = ()  # the metrics of its first rows
        # The members' rows so far, over (metric, member, scenario, row).
        self._held = np.empty((0, len(whole.points), self._per_point, 0))
        self._rows_to_send: list[Rows] = []
        self._bulk_to_send: dict[int, dict[str, Bulk]] = {}  # by scenario, of all its rows
        self._samples: list[tuple[Integers, Floats]] = []  # of the members that ended together
        self._bulk_bytes = 0
        self.most_held = 0  # values

    def _scenarios(self) -> list[int]:
        """Return the indices of all the members' scenarios, in order."""
        firsts = (self._whole.points.start + self._members) * self._per_point
        return np.add.outer(firsts, range(self._per_point)).ravel().tolist()

    def _remove(self, leaving: Mask, *, send_rows: bool) -> None:
        """Take these members out of the cohort, and perhaps keep their rows for the reply."""
        if not leaving.any():
            return
        metric_count, _, _, row_count = self._held.shape
        if send_rows and row_count:
            by_member = np.reshape(self._scenarios(), (-1, self._per_point))
            scenarios = by_member[leaving].ravel().tolist()
            values = self._held[:, leaving].reshape(metric_count, len(scenarios), row_count)
            for index, scenario in enumerate(scenarios):
                self._rows_to_send.append(Rows(scenario, 0, self._returned, values[:, index]))
        self._members = self._members[~leaving]
        self._held = self._held[:, ~leaving]

    def _drop_out(self, leaving: Mask) -> None:
        """Send these members back to the driver, to go on singly from the rows that they have."""
        members = self._members[leaving].tolist()
        # Their bulk cannot be told apart by row, so they must not repeat the looks that they had.
        looked_at = self._held.shape[-1] if self._state.has_bulk else 0
        self._remove(leaving, send_rows=True)
        for member in members:
            number = self._whole.points.start + member
            next_look = int(self._state.next_looks[member])
            if looked_at:
                next_look = max(next_look, looked_at + 1)
            self._reply.singles[number] = next_look
            for offset, bulk in self._state.bulk_of(member).items():
                self._bulk_to_send[number * self._per_point + offset] = bulk

    def _begin(self, names: tuple[str, ...], values: Floats) -> Mask:
        """Learn the metrics from the first rows. Return the members that cannot go on with them."""
        judge = self._judge
        self._returned = names
        self._held = np.empty((*values.shape[:3], 0))
        # Where each column goes is seen by screening a row whose values are their own places.
        places = np.arange(len(names), dtype=float)[:, None]
        screened = self._points.screened(Rows(0, 0, names, places))
        kept = dict(zip(screened.names, screened.values[:, 0].astype(int).tolist(), strict=True))
        formulas = self._points.study.estimator.formulas
        is_missing = any(name not in kept and name not in formulas for name in judge.names)
        if is_missing or not (kept or self._state.has_bulk):
            return np.ones(len(self._members), dtype=bool)
        known = set(judge.names)
        judge.names += [name for name in kept if name not in known]
        self._columns = [kept.get(name, _NO_COLUMN) for name in judge.names]
        if not any(map(may_count, kept)):
            return np.zeros(len(self._members), dtype=bool)
        return self._agree_on_counters(values)

    def _agree_on_counters(self, values: Floats) -> Mask:
        """Settle which outputs only number the rows, and return the members that differ in that."""
        judge = self._judge
        segment_ends, _ = judge.checkpoints.segments(0, values.shape[-1])
        first_rows = self._of_metrics(values[:, :, 0, : segment_ends[0]]).swapaxes(0, 1)
        by_member = [judge.counters_in(member_rows) for member_rows in first_rows]
        votes = by_member[:_VOTERS]
        judge.counters = max(votes, key=votes.count)
        return np.array([counters != judge.counters for counters in by_member])

    def _of_metrics(self, values: Floats) -> Floats:
        """Return values over (metric, …), from those over (the model's column, …)."""
        if self._columns == list(range(len(values))):
            return values  # for speed, with no copy
        by_metric = np.empty((len(self._columns), *values.shape[1:]))
        for metric, column in enumerate(self._columns):
            by_metric[metric] = np.nan if column == _NO_COLUMN else values[column]
        return by_metric

    def _stack(self, supply: Supply, start: int, stop: int) -> Stack:
        """Return the members' rows `start:stop`. Any bulk is merged as it comes."""
        scenarios = self._scenarios()
        if not self._state.has_bulk:
            return supply.stack(scenarios, start, stop)
        pieces = []
        for index, scenario in enumerate(scenarios):
            member = int(self._members[index // self._per_point])
            for rows in supply.rows([Span(scenario, start, stop, next_look=stop, stays=True)]):
                self._state.add_bulk(member, scenario % self._per_point, rows)
                self._bulk_bytes += sum(part.nbytes for part in rows.bulk.values())
                pieces.append(replace(rows, bulk={}))
        return Stack.of(pieces, scenarios, start, stop)

    def _fetch(self, supply: Supply, start: int, stop: int) -> None:
        """Get the members' rows `start:stop`, and drop out those whose rows are in any way odd."""
        scenarios = self._scenarios()
        stack = self._stack(supply, start, stop)
        values = stack.values.reshape(len(stack.names), *self._held.shape[1:3], stop - start)
        is_odd = np.asarray(np.isinf(values).any(axis=(0, 2, 3)))
        if self._per_point > 1:  # only a single point's state allows for gaps in a row
            is_odd |= partly_observed(values, 2).any(axis=(0, 2))
        is_odd[[index // self._per_point for index in stack.odd]] = True
        if start == 0:
            is_odd |= self._begin(stack.names, values)
        elif stack.names != self._returned:
            is_odd[:] = True
        for index in np.flatnonzero(is_odd.repeat(self._per_point)).tolist():
            usual_rows = Rows(scenarios[index], start, stack.names, stack.values[:, index])
            self._rows_to_send += stack.odd.get(index, [usual_rows])
        if is_odd.any():
            self._drop_out(is_odd)
            values = values[:, ~is_odd]
        if len(self._members):
            self._held = np.concatenate([self._held, values], axis=3) if start else values
            self.most_held = max(self.most_held, self._held.size + self._bulk_bytes // _BULK_BYTES)

    def _judge_all(self, stop: int) -> None:
        """Merge the rows of all members up to `stop`, and remove those that the rule then stops."""
        layout = self._layout
        members = self._members
        held = self._of_metrics(self._held)
        by_policy = held.reshape(*held.shape[:2], layout.policies, layout.copies, stop)
        values = np.moveaxis(by_policy, 1, 3)  # over (metric, policy, copy, member, row)
        ends, looks = self._judge.checkpoints.segments(self._state.n, stop)
        stopped = self._state.advance(members, values, ends, looks, self._judge.judge)
        self._ended[members[stopped]] = True
        if self._whole.samples:
            samples = self._state.samples(values[:, :, :, stopped])
            if samples is not None:
                self._samples.append((members[stopped], samples.swapaxes(1, 2)))
        self._remove(stopped, send_rows=self._whole.rows)

    def _all_samples(self) -> Floats:
        """Return the samples over (metric, point, policy, row), NaN past each point's end."""
        counts = np.asarray(self._state.counts)
        longest = counts[self._ended].max()
        samples = np.empty((len(self._state.sampled), len(counts), self._layout.policies, longest))
        for members, piece in self._samples:
            samples[:, members, :, : piece.shape[-1]] = piece[..., :longest]
        np.copyto(samples, np.nan, where=np.arange(longest) >= counts[:, None, None])
        return samples

    def _report(self) -> None:
        """Add the rows to the reply, and an outcome for each stretch of points that have ended."""
        for rows in sorted(self._rows_to_send, key=lambda rows: (rows.scenario, rows.start)):
            bulk = self._bulk_to_send.pop(rows.scenario, None)
            self._reply.rows.append(replace(rows, bulk=bulk) if bulk else rows)
        all_samples = self._all_samples() if self._samples and self._ended.any() else None
        for stretch in unbroken_ranges(np.flatnonzero(self._ended)):
            state = self._state.part(stretch)
            samples = None
            if all_samples is not None:
                samples = all_samples[:, stretch.start : stretch.stop, :, : state.n]
            outcome = Outcome(state, self._returned, self._judge.counters, samples)
            self._reply.cohorts.append(outcome)

    def run(self, supply: Supply) -> None:
        """Fetch and judge rows, from checkpoint to checkpoint, until no member is left."""
        checkpoints = self._judge.checkpoints
        start = 0
        stop = checkpoints.first
        while len(self._members):
            self._fetch(supply, start, stop)
            if len(self._members):
                self._judge_all(stop)
            if not len(self._members):
                break
            reach = supply.reach(self._scenarios(), stop)
            if not reach or self._held.size > _MOST_VALUES:
                self._drop_out(np.ones(len(self._members), dtype=bool))
                break
            start = stop
            stop = self._next_stop(start, reach)
        self._report()

    def _next_stop(self, start: int, reach: Reach) -> int:
        """Return the checkpoint up to which all the members get their next rows."""
        checkpoints = self._judge.checkpoints
        following = checkpoints.next_from(start + 1)
        if self._state.has_bulk:
            first_look = self._state.next_looks[self._members].min()
            return max(checkpoints.next_from(first_look), following)
        room = _MOST_VALUES * start / max(self._held.size, 1)
        nearest_goal = self._state.goals[self._members].min()
        wanted = min(max(nearest_goal, reach.least), reach.most, room)
        return int(checkpoints.counts[checkpoints.counts <= wanted].max(initial=following))

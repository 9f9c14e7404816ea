"""Takes many sweep points to their ends at once, with the bits that each would have alone.

A point that does not fit in drops out, and goes on singly, from the rows that it has.
"""

from __future__ import annotations

from collections.abc import Sequence
from time import perf_counter
from typing import Protocol

import numpy as np

from distsim.adapters.caller import Caller
from distsim.datafiles.counters import may_count
from distsim.execution.points import Outcome, Points
from distsim.execution.study import Study
from distsim.rows import Block, Reply, Rows, Stack, WholePoints
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.grid import unbroken_ranges

_VALUES = 1 << 18  # in a cohort, which then stays in the processor's cache
_MOST_VALUES = 1 << 23  # beyond which its members go on singly
_MOST_BYTES = 1 << 24  # in a reply
_FREE = 2e-4  # seconds of a point's rows that cost less than coming back for them
_VOTERS = 9  # the first members, whose commonest counters are taken for all


class Supply(Protocol):
    """Where a cohort's rows come from: the model, or a store."""

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """Return the rows `start:stop` of these scenarios, as far as they can be had."""

    def reach(self, scenarios: Sequence[int], start: int) -> float:
        """Return how far the next rows had best go, or 0 if there are to be no more."""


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
        self._returned: tuple[str, ...] = ()  # the metrics of its first rows
        # The members' rows so far, over (metric, member, scenario, row).
        self._held = np.empty((0, len(whole.points), self._per_point, 0))
        self._rows_to_send: list[Rows] = []
        self._samples: list[tuple[Integers, Floats]] = []  # of the members that ended together
        self.most_held = 0  # values

    def _scenarios(self) -> list[int]:
        """Return the indices of all the members' scenarios, in order."""
        firsts = (self._whole.points.start + self._members) * self._per_point
        return np.add.outer(firsts, range(self._per_point)).ravel().tolist()

    def _remove(self, leaving: Mask, *, send_rows: bool) -> None:
        """Take these members out of the cohort, and perhaps keep their rows for the reply."""
        if not leaving.any():
            return
        if send_rows and self._held.shape[-1]:
            by_member = np.reshape(self._scenarios(), (-1, self._per_point))
            scenarios = by_member[leaving].ravel().tolist()
            values = self._held[:, leaving].reshape(len(self._held), len(scenarios), -1)
            for index, scenario in enumerate(scenarios):
                self._rows_to_send.append(Rows(scenario, 0, self._returned, values[:, index]))
        self._members = self._members[~leaving]
        self._held = self._held[:, ~leaving]

    def _drop_out(self, leaving: Mask) -> None:
        """Send these members back to the driver, to go on singly from the rows that they have."""
        self._reply.singles += (self._whole.points.start + self._members[leaving]).tolist()
        self._remove(leaving, send_rows=True)

    def _begin(self, names: tuple[str, ...], values: Floats) -> Mask:
        """Learn the metrics from the first rows. Return the members that cannot go on with them."""
        judge = self._judge
        self._returned = names
        self._held = np.empty((*values.shape[:3], 0))
        kept = [name for name in names if self._points.keeps(name)]
        if not kept or not set(kept).issuperset(judge.names):
            return np.ones(len(self._members), dtype=bool)
        judge.names += [name for name in kept if name not in judge.names]
        self._columns = [names.index(name) for name in judge.names]
        estimator = self._points.study.estimator
        self._state = estimator.cohort(self._whole.points, judge.names, self._layout)
        if not any(map(may_count, kept)):
            return np.zeros(len(self._members), dtype=bool)
        return self._agree_on_counters(values)

    def _agree_on_counters(self, values: Floats) -> Mask:
        """Settle which outputs only number the rows, and return the members that differ in that."""
        judge = self._judge
        segment_ends, _ = judge.checkpoints.segments(0, values.shape[-1])
        first_rows = values[self._columns, :, 0, : segment_ends[0]].swapaxes(0, 1)
        by_member = [judge.counters_in(member_rows) for member_rows in first_rows]
        votes = by_member[:_VOTERS]
        judge.counters = max(votes, key=votes.count)
        return np.array([counters != judge.counters for counters in by_member])

    def _fetch(self, supply: Supply, start: int, stop: int) -> None:
        """Get the members' rows `start:stop`, and drop out those whose rows are in any way odd."""
        scenarios = self._scenarios()
        stack = supply.stack(scenarios, start, stop)
        values = stack.values.reshape(len(stack.names), *self._held.shape[1:3], stop - start)
        is_odd = np.asarray(np.isinf(values).any(axis=(0, 2, 3)))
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
            self.most_held = max(self.most_held, self._held.size)

    def _judge_all(self, start: int, stop: int) -> None:
        """Merge the rows `start:stop` of all members, and remove those that the rule then stops."""
        layout = self._layout
        members = self._members
        held = self._held
        if self._columns != list(range(len(held))):
            held = held[self._columns]
        by_policy = held.reshape(*held.shape[:2], layout.policies, layout.copies, stop)
        values = np.moveaxis(by_policy, 1, 3)  # over (metric, policy, copy, member, row)
        ends, looks = self._judge.checkpoints.segments(start, stop)
        stopped = self._state.advance(members, values, ends, looks, self._judge.stops)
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
        samples = np.empty((len(self._columns), len(counts), self._layout.policies, longest))
        for members, piece in self._samples:
            samples[:, members, :, : piece.shape[-1]] = piece[..., :longest]
        np.copyto(samples, np.nan, where=np.arange(longest) >= counts[:, None, None])
        return samples

    def _report(self) -> None:
        """Add the rows to the reply, and an outcome for each stretch of points that have ended."""
        self._reply.rows += sorted(self._rows_to_send, key=lambda rows: (rows.scenario, rows.start))
        all_samples = self._all_samples() if self._whole.samples and self._ended.any() else None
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
                self._judge_all(start, stop)
            if not len(self._members):
                break
            reach = supply.reach(self._scenarios(), stop)
            if not reach or self._held.size > _MOST_VALUES:
                self._drop_out(np.ones(len(self._members), dtype=bool))
            within_reach = checkpoints.counts[checkpoints.counts <= reach]
            start = stop
            stop = int(within_reach.max(initial=checkpoints.next_from(stop + 1)))
        self._report()


class _ComputedSupply:
    """Supplies a cohort by running the model, until a deadline by `perf_counter`."""

    def __init__(self, caller: Caller, deadline: float) -> None:
        self._caller = caller
        self._deadline = deadline
        self._row_seconds = 0.0

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        """Compute the rows `start:stop` of these scenarios, and learn what a row costs."""
        started = perf_counter()
        stack = self._caller.stack(scenarios, start, stop, max(self._deadline - started, 0))
        seconds = max(perf_counter() - started, 1e-7)
        self._row_seconds = seconds / len(scenarios) / (stop - start)
        return stack

    def reach(self, scenarios: Sequence[int], start: int) -> float:
        """Return `start` and the rows that cost next to nothing more, or 0 past the deadline."""
        if perf_counter() >= self._deadline:
            return 0
        return start + min(_FREE / self._row_seconds, start / 2)


class CohortCaller(Caller):
    """Runs whole points, in cohorts of a size that it learns, and passes spans on."""

    def __init__(self, caller: Caller, study: Study) -> None:
        self._caller = caller
        self._study = study
        self._cohort_size = 4
        self.request = caller.request
        self.remarks = caller.remarks

    def cancel(self) -> None:
        self._caller.cancel()

    def notable(self) -> list[Rows]:
        return self._caller.notable()

    def run(self, block: Block) -> Reply:
        """Run cohorts of the block's points until its time or its bytes are used up.

        The reply's one timing counts the points that were begun.
        """
        whole = block.whole
        if whole is None:
            return self._caller.run(block)
        reply = Reply()
        started = perf_counter()
        supply = _ComputedSupply(self._caller, deadline=started + 2 * block.seconds)
        bytes_a_value = 8 * (int(whole.samples) + int(whole.rows))
        reply_bytes = 0
        waiting = whole.points
        while waiting and reply_bytes < _MOST_BYTES:
            cohort_started = perf_counter()
            if cohort_started >= started + block.seconds:
                break
            members = waiting[: self._cohort_size]
            waiting = waiting[self._cohort_size :]
            cohort = CohortRun(self._study, whole._replace(points=members), reply)
            cohort.run(supply)
            reply_bytes += bytes_a_value * cohort.most_held
            # The next cohort should take a quarter of a block's time, and fit in the cache.
            growth_by_time = block.seconds / 4 / (perf_counter() - cohort_started)
            growth = min(growth_by_time, _VALUES / (cohort.most_held + 1))
            self._cohort_size = max(min(int(len(members) * growth), 4 * self._cohort_size), 1)
        reply.timings = [(len(whole.points) - len(waiting), perf_counter() - started)]
        reply.remarks = self.remarks.copy()
        return reply

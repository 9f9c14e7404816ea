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
from distsim.util.grid import stretches

_VALUES = 1 << 18  # in a cohort, which then stays in the processor's cache
_MOST_VALUES = 1 << 23
_MOST_BYTES = 1 << 24  # in a reply
_FREE = 2e-4  # seconds of a point's rows that cost less than coming back for them


class Supply(Protocol):
    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack: ...

    def reach(self, scenarios: Sequence[int], start: int) -> float:
        """How far the next rows had best go, or 0 if there are to be no more."""


class CohortRun:
    """Of one cohort. Its members that go on all have the same rows, which are `held`."""

    def __init__(self, study: Study, whole: WholePoints, reply: Reply) -> None:
        self._points, self._whole, self._reply = Points(study), whole, reply
        self._judge, self._layout = self._points.all[0], study.layout
        self._size = len(self._judge.scenarios)
        self._members = np.arange(len(whole.points))
        self._ended = np.zeros(len(whole.points), dtype=bool)
        self._returned: tuple[str, ...] = ()
        self._held = np.empty((0, len(whole.points), self._size, 0))  # (metric, member, …, row)
        self._rows: list[Rows] = []
        self._samples: list[tuple[Integers, Floats]] = []
        self.most_held = 0

    def _scenarios(self) -> list[int]:
        firsts = (self._whole.points.start + self._members) * self._size
        return np.add.outer(firsts, range(self._size)).ravel().tolist()

    def _leave(self, leaving: Mask, *, with_rows: bool) -> None:
        if not leaving.any():
            return
        if with_rows and self._held.shape[-1]:
            scenarios = np.reshape(self._scenarios(), (-1, self._size))[leaving].ravel().tolist()
            own = self._held[:, leaving].reshape(len(self._held), len(scenarios), -1)
            self._rows += [Rows(x, 0, self._returned, own[:, i]) for i, x in enumerate(scenarios)]
        self._members, self._held = self._members[~leaving], self._held[:, ~leaving]

    def _drop_out(self, singles: Mask) -> None:
        self._reply.singles += (self._whole.points.start + self._members[singles]).tolist()
        self._leave(singles, with_rows=True)

    def _begin(self, stack: Stack, values: Floats) -> Mask:
        """Learn the metrics. Return the members that cannot go on with them."""
        judge, study, self._returned = self._judge, self._points.study, stack.names
        kept = [name for name in stack.names if self._points.keeps(name)]
        self._held = np.empty((*values.shape[:3], 0))
        if not kept or not {*kept} >= {*judge.names}:
            return np.ones(len(self._members), dtype=bool)
        judge.names += [name for name in kept if name not in judge.names]
        self._order = [*map(stack.names.index, judge.names)]
        self._state = study.estimator.cohort(self._whole.points, judge.names, self._layout)
        if not any(map(may_count, kept)):
            return np.zeros(len(self._members), dtype=bool)
        end = judge.checkpoints.segments(0, values.shape[-1])[0][0]
        each = [*map(judge.counters_in, values[self._order, :, 0, :end].swapaxes(0, 1))]
        judge.counters = max(each[:9], key=each[:9].count)
        return np.array([own != judge.counters for own in each])

    def _fetch(self, supply: Supply, start: int, stop: int) -> None:
        stack = supply.stack(scenarios := self._scenarios(), start, stop)
        values = stack.values.reshape(len(stack.names), *self._held.shape[1:3], stop - start)
        singles = np.asarray(np.isinf(values).any(axis=(0, 2, 3)))
        singles[[place // self._size for place in stack.odd]] = True
        singles |= stack.names != self._returned if start else self._begin(stack, values)
        for place in np.flatnonzero(singles.repeat(self._size)).tolist():
            own = Rows(scenarios[place], start, stack.names, stack.values[:, place])
            self._rows += stack.odd.get(place, [own])
        if singles.any():
            self._drop_out(singles)
            values = values[:, ~singles]
        if len(self._members):
            self._held = np.concatenate([self._held, values], axis=3) if start else values
            self.most_held = max(self.most_held, self._held.size)

    def _judge_all(self, start: int, stop: int) -> None:
        layout, members, held = self._layout, self._members, self._held
        held = held if self._order == [*range(len(held))] else held[self._order]
        values = held.reshape(*held.shape[:2], layout.policies, layout.copies, stop)
        values, segments = np.moveaxis(values, 1, 3), self._judge.checkpoints.segments(start, stop)
        over = self._state.advance(members, values, *segments, self._judge.stops)
        self._ended[members[over]] = True
        if self._whole.samples and (own := self._state.samples(values[:, :, :, over])) is not None:
            self._samples.append((members[over], own.swapaxes(1, 2)))
        self._leave(over, with_rows=self._whole.rows)

    def _all_samples(self) -> Floats | None:
        if not self._whole.samples:
            return None
        counts = np.asarray(self._state.counts)
        shape = len(self._order), len(counts), self._layout.policies, counts[self._ended].max()
        samples = np.empty(shape)
        for members, own in self._samples:
            samples[:, members, :, : own.shape[-1]] = own[..., : shape[-1]]
        np.copyto(samples, np.nan, where=np.arange(shape[-1]) >= counts[:, None, None])
        return samples

    def run(self, supply: Supply) -> None:
        checkpoints = self._judge.checkpoints
        start, stop = 0, checkpoints.first
        while len(self._members):
            self._fetch(supply, start, stop)
            if len(self._members):
                self._judge_all(start, stop)
            reach = len(self._members) and supply.reach(self._scenarios(), stop)
            if not reach or self._held.size > _MOST_VALUES:
                self._drop_out(np.ones(len(self._members), dtype=bool))
            within = checkpoints.counts[checkpoints.counts <= reach]
            start, stop = stop, int(within.max(initial=checkpoints.next_from(stop + 1)))
        self._reply.rows += sorted(self._rows, key=lambda rows: (rows.scenario, rows.start))
        samples = self._all_samples() if self._ended.any() else None
        for part in stretches(np.flatnonzero(self._ended)):
            state = self._state.part(part)
            own = None if samples is None else samples[:, part.start : part.stop, :, : state.n]
            self._reply.cohorts.append(Outcome(state, self._returned, self._judge.counters, own))


class _Computed:
    def __init__(self, caller: Caller, deadline: float) -> None:
        self._caller, self._deadline, self._cost = caller, deadline, 0.0

    def stack(self, scenarios: Sequence[int], start: int, stop: int) -> Stack:
        started = perf_counter()
        stack = self._caller.stack(scenarios, start, stop, max(self._deadline - started, 0))
        self._cost = max(perf_counter() - started, 1e-7) / len(scenarios) / (stop - start)
        return stack

    def reach(self, scenarios: Sequence[int], start: int) -> float:
        return (start + min(_FREE / self._cost, start / 2)) * (perf_counter() < self._deadline)


class CohortCaller(Caller):
    """Runs whole points, in cohorts of a size that it learns, and passes spans on."""

    def __init__(self, caller: Caller, study: Study) -> None:
        self._caller, self._study, self._count = caller, study, 4
        self.request, self.remarks = caller.request, caller.remarks

    def cancel(self) -> None:
        self._caller.cancel()

    def notable(self) -> list[Rows]:
        return self._caller.notable()

    def run(self, block: Block) -> Reply:
        if not (whole := block.whole):
            return self._caller.run(block)
        reply, left, started = Reply(), whole.points, perf_counter()
        supply, size = _Computed(self._caller, started + 2 * block.seconds), 0
        while left and (now := perf_counter()) < started + block.seconds and size < _MOST_BYTES:
            own, left = left[: self._count], left[self._count :]
            (run := CohortRun(self._study, whole._replace(points=own), reply)).run(supply)
            size += 8 * run.most_held * (whole.samples + whole.rows)
            room = min(block.seconds / 4 / (perf_counter() - now), _VALUES / (run.most_held + 1))
            self._count = max(min(int(len(own) * room), 4 * self._count), 1)
        reply.timings = [(len(whole.points) - len(left), perf_counter() - started)]
        reply.remarks = self.remarks.copy()
        return reply

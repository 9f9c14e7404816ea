"""Means of independent rows, by running sums."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, cast

import numpy as np

from distsim.estimators import diagnostics
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.gaps import Gaps, partly_observed
from distsim.estimators.state import CohortState, Judge, State, Stops, gather
from distsim.stats.proportions import is_binary
from distsim.stats.sums import Moments, Sums, moments, power_terms, segment_sums, terms
from distsim.stats.tails import Extremes, beyond
from distsim.util.arrays import Floats, Integers, Mask

# The sums of each segment; the rows that may be among the extremes, with their values; and the sums
# of each segment's gaps, once there have been any.
Parts = tuple[Floats, Integers, Floats, Floats | None]
# The origin of the sums, and the bounds beyond which a value may be among the extremes.
Basis = tuple[Floats, Floats | None]
_MOST_PASSES = 16
_REMEDY = 'Use interval="willink", which allows for skewness, or more replications.'


def column_count(layout: Layout) -> int:
    """Return the number of columns that are summed for each metric.

    Where a row is the mean of several runs, each policy has a further column: their variance.
    """
    if layout.group.is_averaged:
        return layout.width + layout.policies
    return layout.width


class MeanState(State):
    """The running sums of one sweep point, and its extreme values, which tell of heavy tails."""

    __slots__ = ("estimator", "extremes", "gaps", "sums", "tail_evidence")

    def __init__(self, estimator: Mean, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.estimator = estimator
        self.sums = Sums(len(names) * column_count(layout), estimator.depth(layout))
        self.extremes = Extremes()
        self.gaps: Gaps | None = None  # until a metric is missing in only some runs of a row

    def table(self, values: Floats) -> Floats:
        """Return what is summed, over (component, metric, column, row)."""
        group = self.layout.group
        by_policy = group.mean(values)
        within_rows = [group.variance(values)] if group.is_averaged else []
        if self.layout.policies == 1 and not within_rows:
            return by_policy[None]  # for speed, with no copy
        differences = by_policy[:, 1:] - by_policy[:, :1]
        return np.concatenate([by_policy, differences, *within_rows], axis=1)[None]

    def summed(self, values: Floats) -> Floats:
        """Return the `table` over (component, column of any metric, row), and make room for it."""
        self.sums.widen(len(self.names) * column_count(self.layout))
        return self.table(values).reshape(*self.sums.origin.shape, values.shape[-1])

    def reduce(self, values: Floats, ends: Integers) -> Parts:
        table = self.summed(values)
        extremes = beyond(table[0], self.extremes.bounds)
        return self.sums.parts(table, ends), *extremes, self.gap_parts(values, ends)

    def gap_parts(self, values: Floats, ends: Integers) -> Floats | None:
        """Return the sums of each segment's gaps, or None if no row has had one."""
        may_have_gaps = self.layout.scenarios > 1 and self.estimator.mends_gaps
        if may_have_gaps and not self.gaps and partly_observed(values, (1, 2)).any():
            self.gaps = Gaps(self.layout)
        return self.gaps.parts(values, ends) if self.gaps else None

    def basis(self) -> Basis | None:
        origin = self.sums.origin
        if len(origin) != 1 or np.isnan(origin).any():
            return None
        return origin, self.extremes.bounds

    def scan(self, parts: Parts, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """Merge the parts until the point stops. For speed, all the looks are judged at once."""
        segment_totals, extreme_rows, extreme_values, gap_parts = parts
        start = self.n
        new_columns = self.sums.totals.shape[1] - segment_totals.shape[1]
        if new_columns:  # of metrics that have appeared since a worker folded these rows
            segment_totals = np.pad(segment_totals, [(0, 0), (0, new_columns), (0, 0)])
        history = self.sums.extend(segment_totals)
        of_gaps = self.gaps.extend(gap_parts) if self.gaps and gap_parts is not None else None

        def estimate() -> Estimate:
            gap_totals = None if of_gaps is None else of_gaps[..., looks]
            return self._estimate(history[:, :, looks], gap_totals)

        self.n = int(ends[-1])
        stopped = False
        if len(looks):
            verdicts = stops(estimate, ends[looks])
            if verdicts.any():
                stopped = True
                last_segment = looks[verdicts.argmax()]
                self.n = int(ends[last_segment])
                self.sums.totals = history[:, :, last_segment]
                if self.gaps and of_gaps is not None:
                    self.gaps.totals = of_gaps[..., last_segment].copy()
        used_extremes = extreme_rows.searchsorted(self.n - start)
        self.extremes.add(extreme_values[:, :used_extremes])
        return stopped

    def close(self) -> None:
        self.tail_evidence = self.extremes.evidence(self.sums.totals[0])
        del self.extremes

    def estimate(self) -> Estimate:
        gap_totals = self.gaps.totals[..., None] if self.gaps else None
        return self._estimate(self.sums.totals[:, :, None], gap_totals)

    def _estimate(self, totals: Floats, gap_totals: Floats | None) -> Estimate:
        """Return the estimates for totals over (term, column of any metric, checkpoint)."""
        shape = len(self.names), column_count(self.layout)
        origin = self.sums.origin.reshape(len(self.sums.origin), *shape, 1)
        totals = totals.reshape(len(totals), *shape, totals.shape[2])
        estimate = self.estimator.from_sums(totals, origin, self.names, [self])
        if not self.gaps or gap_totals is None:
            return estimate
        of_outputs = totals[power_terms(len(origin))]  # without any controls
        of_complete_rows = Mean().from_sums(of_outputs, origin[:1], self.names, [self])
        return self.gaps.mend(estimate, of_complete_rows, gap_totals)


class MeanCohort(MeanState, CohortState):
    """The running sums of consecutive points. Its arrays have a last axis for those members."""

    __slots__ = ("_counts", "goals", "next_looks")

    def __init__(self, estimator: Mean, points: range, names: list[str], layout: Layout) -> None:
        super().__init__(estimator, points.start, names, layout)
        self._counts = np.zeros(len(points), int)
        self.goals = np.zeros(len(points), int)
        self.next_looks = np.zeros(len(points), int)
        self._make_room()

    def _make_room(self) -> None:
        """Make empty sums for the metrics. More may be named until the first rows come."""
        empty = Sums(len(self.names) * column_count(self.layout))
        self.sums.origin = np.repeat(empty.origin[..., None], len(self._counts), axis=2)
        self.sums.totals = np.repeat(empty.totals[..., None], len(self._counts), axis=2)
        self.tail_evidence = np.zeros_like(self.sums.origin[0])

    @property
    def counts(self) -> Integers:
        return self._counts

    def advance(
        self, members: Integers, values: Floats, ends: Integers, looks: Integers, judge: Judge
    ) -> Mask:
        """Merge the members' new rows, each up to its first stop. Return which have stopped.

        `ends` are the rows at which the segments stop, and `looks` index those that are judged.
        """
        if not self.n:
            self._make_room()
        member_count = len(members)
        # The members' columns stand side by side, and pass through the same sums as one point's.
        sums = Sums()
        sums.origin = self.sums.origin[..., members].reshape(1, -1)
        sums.totals = self.sums.totals[..., members].reshape(len(sums.totals), -1)
        new_rows = self.table(values[..., self.n :]).reshape(*sums.origin.shape, -1)
        history = sums.extend(sums.parts(new_rows, ends - self.n))
        history = history.reshape(len(history), -1, member_count, len(ends))
        self.n = int(ends[-1])

        def estimate() -> Estimate:
            shape = len(self.names), column_count(self.layout), -1
            totals = history[..., looks].reshape(len(history), *shape)
            origin = sums.origin.repeat(len(looks), axis=1).reshape(1, *shape)
            return self.estimator.from_sums(totals, origin, self.names, [self])

        judgement = judge(estimate, np.tile(ends[looks], member_count))
        self.goals[members] = judgement.goals.reshape(member_count, -1)[:, -1]
        verdicts = judgement.stops.reshape(member_count, -1)
        stopped = np.asarray(verdicts.any(axis=1))
        last_segments = np.where(stopped, looks[verdicts.argmax(axis=1)], len(ends) - 1)
        self.sums.origin[..., members] = sums.origin.reshape(1, -1, member_count)
        self.sums.totals[..., members] = history[:, :, np.arange(member_count), last_segments]
        self._counts[members] = ends[last_segments]
        if stopped.all():
            self._weigh_tails(members, values)  # for speed, with no copy
        elif stopped.any():
            self._weigh_tails(members[stopped], values[:, :, :, stopped])
        return stopped

    def _weigh_tails(self, members: Integers, values: Floats) -> None:
        """Record the evidence of heavy tails in members that have stopped, given all their rows."""
        table = self.table(values)[0]
        after_stop = np.arange(self.n) >= self._counts[members, None]
        if after_stop.any():
            table = np.where(after_stop, np.nan, table)
        extremes = Extremes()
        extremes.add(table.reshape(-1, self.n))
        evidence = extremes.evidence(self.sums.totals[0][:, members].ravel())
        self.tail_evidence[:, members] = evidence.reshape(-1, len(members))

    def estimate(self) -> Estimate:
        origin = self.sums.origin.reshape(1, len(self.names), column_count(self.layout), -1)
        totals = self.sums.totals.reshape(len(self.sums.totals), *origin.shape[1:])
        return self.estimator.from_sums(totals, origin, self.names, [self])

    def part(self, members: range) -> Self:
        """Return the state of only these consecutive members, sharing this one's arrays."""
        selection = slice(members.start, members.stop)
        part = copy.copy(self)
        part.point = self.point + members.start
        part.sums = Sums()
        part.sums.origin = self.sums.origin[..., selection]
        part.sums.totals = self.sums.totals[..., selection]
        part.tail_evidence = self.tail_evidence[:, selection]
        part._counts = self._counts[selection]
        del part.goals, part.next_looks
        part.n = int(part._counts.max())
        return part

    def close(self) -> None:
        """Do nothing, as each member's tails were weighed when it stopped."""


@dataclass(frozen=True)
class Mean(Estimator[MeanState]):
    """Estimates means. A subclass sums several components in each column, and combines them."""

    # Whether a column's first component is a plain output, so that `Gaps` can mend its mean.
    mends_gaps: ClassVar[bool] = True

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return MeanState(self, point, names, layout)

    @property
    def has_cohorts(self) -> bool:
        return type(self) is Mean

    def cohort(self, points: range, names: list[str], layout: Layout) -> MeanCohort:
        return MeanCohort(self, points, names, layout)

    def depth(self, layout: Layout) -> int:
        """Return the number of components in a column."""
        return 1

    @staticmethod
    def fold(basis: object, values: Floats, ends: Integers) -> Parts:
        origin, bounds = cast(Basis, basis)
        return segment_sums(values[None], origin, ends), *beyond(values, bounds), None

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Moments:
        """Return each column's moments, from sums over (…, metric, column, checkpoint or state)."""
        return moments(totals, origin[0])

    def from_sums(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Estimate:
        """Return the estimates, from sums over (…, metric, column, checkpoint or state)."""
        layout = states[0].layout
        sample = self.combine(totals, origin, names, states)
        plain = sample.plain[:, : layout.policies]
        if layout.group.is_averaged:
            # The mean of as many independent runs would have this share of one run's variance.
            within_rows = sample.mean[:, layout.width :]
            plain = (plain + within_rows) / layout.copies
        of_differences = plain[:, 1:] + plain[:, :1]
        plain = np.concatenate([plain, of_differences], axis=1)
        return Estimate.of(replace(sample[:, : layout.width], plain=plain), layout)

    def sums(self, states: Sequence[MeanState], names: Sequence[str]) -> tuple[Floats, Floats]:
        """Return all the states' totals and origins, each over (…, metric, column, point)."""
        depth = self.depth(states[0].layout)
        columns = column_count(states[0].layout)

        def stacked(arrays: list[Floats], length: int, fill: float) -> Floats:
            by_metric = (
                array.reshape(length, -1, columns, *array.shape[2:]).swapaxes(0, 1)
                for array in arrays
            )
            return gather(states, names, by_metric, (length, columns), fill).swapaxes(0, 1)

        totals = stacked([state.sums.totals for state in states], len(terms(depth)), 0.0)
        origins = stacked([state.sums.origin for state in states], depth, np.nan)
        return totals, origins

    def estimate(self, states: Sequence[MeanState], names: Sequence[str]) -> Estimate:
        totals, origins = self.sums(states, names)
        estimate = self.from_sums(totals, origins, names, states)
        point = 0
        for state in states:
            if state.gaps:
                of_state = Estimator.estimate(self, [state], names)
                for array, mended in zip(estimate.arrays(), of_state.arrays(), strict=True):
                    array[..., point] = mended[..., 0]
            point += len(state.counts)
        return estimate

    def mend_proportions(self, findings: Findings, binary: Mask) -> None:
        """Mend the intervals of the metrics that are `binary`, over (metric, policy, point)."""
        diagnostics.as_proportions(findings, binary)

    def remark_on_skewness(self, findings: Findings) -> None:
        """Warn of samples that are too skewed for their interval."""
        diagnostics.check_skewness(findings, _REMEDY)

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        """Mend the intervals of proportions, and warn of skewness and heavy tails."""
        layout = findings.layout
        if self.depth(layout) == 1 and layout.group.is_single:
            binary = []
            # A share of the metrics at a time spares memory. Each pass walks over them all.
            step = math.ceil(len(findings.names) / _MOST_PASSES)
            for start in range(0, len(findings.names), step):
                totals, origins = self.sums(states, findings.names[start : start + step])
                binary.append(is_binary(totals, origins[0]))
            self.mend_proportions(findings, np.concatenate(binary)[:, : layout.policies])
        self.remark_on_skewness(findings)
        columns = column_count(layout)
        by_state = (
            state.tail_evidence.reshape(-1, columns, *state.tail_evidence.shape[1:])
            for state in states
        )
        evidence = gather(states, findings.names, by_state, [columns], 0)
        diagnostics.check_tails(findings, evidence[:, : layout.width])

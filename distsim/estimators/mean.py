"""Means of independent rows, by running sums."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from distsim.arrays import Floats, Integers, Mask
from distsim.estimators import diagnostics
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.state import CohortState, State, Stops, gather
from distsim.stats.proportions import is_binary
from distsim.stats.sums import Moments, Sums, moments, segment_sums, terms
from distsim.stats.tails import Extremes, beyond

# The sums of each segment; and the rows that may be among the extremes, with their values.
Parts = tuple[Floats, Integers, Floats]
_REMEDY = 'Use interval="willink", which allows for skewness, or more replications.'


def column_count(layout: Layout) -> int:
    """With antithetic pairs, each policy has a further column: the variance within a pair."""
    return layout.width + layout.policies * (layout.copies == 2)


class MeanState(State):
    __slots__ = ("estimator", "extremes", "heavy", "sums")

    def __init__(self, estimator: Mean, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.estimator = estimator
        self.sums = Sums(len(names) * column_count(layout), estimator.depth(layout))
        self.extremes = Extremes()

    def table(self, values: Floats) -> Floats:
        """What is summed, over (component, metric, column, row)."""
        own, within = values[:, :, 0], []
        if self.layout.copies == 2:
            within = [((own - values[:, :, 1]) / 2) ** 2]
            own = (own + values[:, :, 1]) / 2
        if self.layout.policies == 1 and not within:
            return own[None]
        return np.concatenate([own, own[:, 1:] - own[:, :1], *within], axis=1)[None]

    def reduce(self, values: Floats, ends: Integers) -> Parts:
        self.sums.widen(len(self.names) * column_count(self.layout))
        table = self.table(values).reshape(*self.sums.origin.shape, ends[-1])
        return self.sums.parts(table, ends), *beyond(table[0], self.extremes.bounds)

    def basis(self) -> tuple[Floats, Floats | None] | None:
        origin = self.sums.origin
        known = len(origin) == 1 and not np.isnan(origin).any()
        return (origin, self.extremes.bounds) if known else None

    def scan(self, parts: Parts, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """At all the checkpoints at once."""
        (sums, rows, extremes), start, stopped = parts, self.n, np.zeros(1, dtype=bool)
        if later := self.sums.totals.shape[1] - sums.shape[1]:  # metrics since a worker folded
            sums = np.pad(sums, [(0, 0), (0, later), (0, 0)])
        history, self.n = self.sums.extend(sums), int(ends[-1])
        if len(looks):
            stopped = stops(lambda: self._estimate(history[:, :, looks]), ends[looks])
        if stopped.any():
            last = looks[stopped.argmax()]
            self.n, self.sums.totals = int(ends[last]), history[:, :, last]
        self.extremes.add(extremes[:, : rows.searchsorted(self.n - start)])
        return bool(stopped.any())

    def close(self) -> None:
        self.heavy = self.extremes.evidence(self.sums.totals[0])
        del self.extremes

    def estimate(self) -> Estimate:
        return self._estimate(self.sums.totals[:, :, None])

    def _estimate(self, totals: Floats) -> Estimate:
        shape = len(self.names), column_count(self.layout)
        origin = self.sums.origin.reshape(len(self.sums.origin), *shape, 1)
        totals = totals.reshape(len(totals), *shape, totals.shape[2])
        return self.estimator.from_sums(totals, origin, self.names, [self])


class MeanCohort(MeanState, CohortState):
    """Its arrays have a last axis for the members."""

    __slots__ = ("_counts",)

    def __init__(self, estimator: Mean, points: range, names: list[str], layout: Layout) -> None:
        super().__init__(estimator, points.start, names, layout)
        self.sums.origin, self.sums.totals = (
            np.repeat(each[..., None], len(points), axis=2)
            for each in (self.sums.origin, self.sums.totals)
        )
        self.heavy, self._counts = np.zeros_like(self.sums.origin[0]), np.zeros(len(points), int)

    @property
    def counts(self) -> Integers:
        return self._counts

    def advance(
        self, members: Integers, values: Floats, ends: Integers, looks: Integers, stops: Stops
    ) -> Mask:
        count, sums, shape = len(members), Sums(), (len(self.names), column_count(self.layout), -1)
        sums.origin = self.sums.origin[..., members].reshape(1, -1)
        sums.totals = self.sums.totals[..., members].reshape(len(sums.totals), -1)
        new = self.table(values[..., self.n :]).reshape(*sums.origin.shape, -1)
        history = sums.extend(sums.parts(new, ends - self.n))
        history, self.n = history.reshape(len(history), -1, count, len(ends)), int(ends[-1])

        def estimate() -> Estimate:
            totals = history[..., looks].reshape(len(history), *shape)
            origin = sums.origin.repeat(len(looks), axis=1).reshape(1, *shape)
            return self.estimator.from_sums(totals, origin, self.names, [self])

        stopped = stops(estimate, np.tile(ends[looks], count)).reshape(count, -1)
        over = np.asarray(stopped.any(axis=1))
        last = np.where(over, looks[stopped.argmax(axis=1)], len(ends) - 1)
        self.sums.origin[..., members] = sums.origin.reshape(1, -1, count)
        self.sums.totals[..., members] = history[:, :, np.arange(count), last]
        self._counts[members] = ends[last]
        if over.any():
            self._weigh_tails(members[over], values if over.all() else values[:, :, :, over])
        return over

    def _weigh_tails(self, members: Integers, values: Floats) -> None:
        table, extremes = self.table(values)[0], Extremes()
        if (unused := np.arange(self.n) >= self._counts[members, None]).any():
            table = np.where(unused, np.nan, table)
        extremes.add(table.reshape(-1, self.n))
        evidence = extremes.evidence(self.sums.totals[0][:, members].ravel())
        self.heavy[:, members] = evidence.reshape(-1, len(members))

    def part(self, members: range) -> Self:
        own, which = copy.copy(self), slice(members.start, members.stop)
        own.point, own.sums = self.point + members.start, Sums()
        own.sums.origin, own.sums.totals = (
            each[..., which] for each in (self.sums.origin, self.sums.totals)
        )
        own.heavy, own._counts = self.heavy[:, which], self._counts[which]
        own.n = int(own._counts.max())
        return own

    def close(self) -> None:
        """Each member's tails were weighed as it stopped."""


@dataclass(frozen=True)
class Mean(Estimator[MeanState]):
    """A subclass sums several components in each column, and combines them."""

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return MeanState(self, point, names, layout)

    @property
    def has_cohorts(self) -> bool:
        return type(self) is Mean

    def cohort(self, points: range, names: list[str], layout: Layout) -> MeanCohort:
        return MeanCohort(self, points, names, layout)

    def depth(self, layout: Layout) -> int:
        """The components in a column."""
        return 1

    @staticmethod
    def fold(basis: Any, values: Floats, ends: Integers) -> Parts:
        origin, bounds = basis
        return segment_sums(values[None], origin, ends), *beyond(values, bounds)

    def combine(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Moments:
        """From sums over (…, metric, column, checkpoint or state)."""
        return moments(totals, origin[0])

    def from_sums(
        self, totals: Floats, origin: Floats, names: Sequence[str], states: Sequence[State]
    ) -> Estimate:
        sample, layout = self.combine(totals, origin, names, states), states[0].layout
        plain = sample.plain[:, : layout.policies]
        if layout.copies == 2:
            plain = (plain + sample.mean[:, layout.width :]) / 2
        plain = np.concatenate([plain, plain[:, 1:] + plain[:, :1]], axis=1)
        return Estimate.of(replace(sample[:, : layout.width], plain=plain), layout)

    def sums(self, states: Sequence[MeanState], names: Sequence[str]) -> tuple[Floats, Floats]:
        """All the states' totals and origins."""
        depth, columns = self.depth(states[0].layout), column_count(states[0].layout)

        def stacked(arrays: list[Floats], size: int, fill: float) -> Floats:
            by_metric = (x.reshape(size, -1, columns, *x.shape[2:]).swapaxes(0, 1) for x in arrays)
            return gather(states, names, by_metric, (size, columns), fill).swapaxes(0, 1)

        totals = stacked([each.sums.totals for each in states], len(terms(depth)), 0.0)
        return totals, stacked([each.sums.origin for each in states], depth, np.nan)

    def estimate(self, states: Sequence[MeanState], names: Sequence[str]) -> Estimate:
        return self.from_sums(*self.sums(states, names), names, states)

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        layout, names = findings.layout, findings.names
        if self.depth(layout) == layout.copies == 1:
            sums = (self.sums(states, [name]) for name in names)  # in turn, to spare memory
            binary = np.concatenate([is_binary(totals, origin[0]) for totals, origin in sums])
            diagnostics.as_proportions(findings, binary[:, : layout.policies])
        diagnostics.check_skewness(findings, _REMEDY)
        columns = column_count(layout)
        each = (state.heavy.reshape(-1, columns, *state.heavy.shape[1:]) for state in states)
        diagnostics.check_tails(
            findings, gather(states, names, each, [columns], 0)[:, : layout.width]
        )

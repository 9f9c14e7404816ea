"""Means of independent rows, by running sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsim.arrays import Floats, Integers
from distsim.estimators import diagnostics
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.state import State, Stops, gather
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


@dataclass(frozen=True)
class Mean(Estimator[MeanState]):
    """A subclass sums several components in each column, and combines them."""

    def state(self, point: int, names: list[str], layout: Layout) -> MeanState:
        return MeanState(self, point, names, layout)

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
            by_metric = (each.reshape(size, -1, columns).swapaxes(0, 1) for each in arrays)
            return gather(states, names, by_metric, (size, columns), fill).swapaxes(0, 1)

        totals = stacked([each.sums.totals for each in states], len(terms(depth)), 0.0)
        return totals, stacked([each.sums.origin for each in states], depth, np.nan)

    def estimate(self, states: Sequence[MeanState], names: Sequence[str]) -> Estimate:
        return self.from_sums(*self.sums(states, names), names, states)

    def amend(self, findings: Findings, states: Sequence[MeanState]) -> None:
        layout, names = findings.layout, findings.names
        if self.depth(layout) == layout.copies == 1:
            totals, origin = self.sums(states, names)
            diagnostics.as_proportions(findings, is_binary(totals, origin[0])[:, : layout.policies])
        diagnostics.check_skewness(findings, _REMEDY)
        columns = column_count(layout)
        each = (state.heavy.reshape(-1, columns) for state in states)
        diagnostics.check_tails(
            findings, gather(states, names, each, [columns], 0)[:, : layout.width]
        )

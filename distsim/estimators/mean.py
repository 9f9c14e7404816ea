"""Means of independent rows, by running sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsim.arrays import Floats, Integers
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.state import State, Stops, gather
from distsim.stats.sums import Moments, Sums, moments, segment_sums, terms


def column_count(layout: Layout) -> int:
    """With antithetic pairs, each policy has a further column: the variance within a pair."""
    return layout.width + layout.policies * (layout.copies - 1)


class MeanState(State):
    __slots__ = ("estimator", "sums")

    def __init__(self, estimator: Mean, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.estimator = estimator
        self.sums = Sums(len(names) * column_count(layout), estimator.depth(layout))

    def table(self, values: Floats) -> Floats:
        """What is summed, over (component, metric, column, row)."""
        own, within = values[:, :, 0], []
        if self.layout.copies == 2:
            within = [((own - values[:, :, 1]) / 2) ** 2]
            own = (own + values[:, :, 1]) / 2
        if self.layout.policies == 1 and not within:
            return own[None]
        return np.concatenate([own, own[:, 1:] - own[:, :1], *within], axis=1)[None]

    def reduce(self, values: Floats, ends: Integers) -> Floats:
        self.sums.widen(len(self.names) * column_count(self.layout))
        return self.sums.parts(self.table(values).reshape(*self.sums.origin.shape, ends[-1]), ends)

    def basis(self) -> Floats | None:
        origin = self.sums.origin
        return origin if len(origin) == 1 and not np.isnan(origin).any() else None

    def scan(self, parts: Floats, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """At all the checkpoints at once."""
        if later := self.sums.totals.shape[1] - parts.shape[1]:  # metrics since a worker folded
            parts = np.pad(parts, [(0, 0), (0, later), (0, 0)])
        history, self.n = self.sums.extend(parts), int(ends[-1])
        if not len(looks):
            return False
        if (stopped := stops(lambda: self._estimate(history[:, :, looks]), ends[looks])).any():
            last = looks[stopped.argmax()]
            self.n, self.sums.totals = int(ends[last]), history[:, :, last]
        return bool(stopped.any())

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
    def fold(basis: object, values: Floats, ends: Integers) -> Floats:
        return segment_sums(values[None], np.asarray(basis), ends)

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

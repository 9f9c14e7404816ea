"""The plain means of a sweep point under uncertain inputs, and the features of its draws."""

from __future__ import annotations

import itertools

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.pool import GroupSums
from distsim.estimators.state import State
from distsim.estimators.uncertain.cells import GROUPS_A_DRAW, DrawGroups, means_by_cell
from distsim.estimators.uncertain.estimate import Analysis, Evidence, UncertainEstimate
from distsim.expressions.statistics.statistic import PowerSums
from distsim.marks import HIDDEN
from distsim.samplers.draws import FEATURE, Draws, feature_name
from distsim.stats.draws.bounds import UnderDraws
from distsim.util.arrays import Floats


def power_sums(sums: GroupSums, policies: slice = slice(None)) -> PowerSums:
    """Return the sums of some policies, over (policy, group)."""
    return PowerSums(sums.origin[policies, None], *sums.totals[:, policies])


def stacked(names: list[str], rows: dict[str, Estimate], width: int) -> UncertainEstimate:
    """Return the estimates of some metrics, each over (column,), over (`names`, column, 1)."""
    table = UncertainEstimate.blank(len(names), width, 1)
    for place, name in enumerate(names):
        if name in rows:
            for array, of_metric in zip(table.arrays(), rows[name].arrays(), strict=True):
                array[place, :, 0] = of_metric
    return table


class DrawState(State):
    """The sums of each group of runs, and the features of each draw.

    `evidence` holds the latest look at each metric, and at any expression of the same point.
    `under_draws` holds what a decision may ask about those that are single numbers.
    """

    def __init__(
        self, sampler: Draws, point: int, names: list[str], layout: Layout, *, at_centre: bool
    ) -> None:
        super().__init__(point, names, layout)
        self.groups = DrawGroups(sampler.schedule)
        self.evidence: dict[str, Evidence] = {}
        self.under_draws: dict[str, UnderDraws] = {}
        self._inputs = sampler.inputs
        self._at_centre = at_centre
        self._sums: dict[str, GroupSums] = {}  # by metric
        self._features: dict[str, Floats] = {}  # by the name of the column, over (draw,)
        self._latest: tuple[int, UncertainEstimate] | None = None  # with its count of rows

    @property
    def draws(self) -> int:
        """The number of draws so far."""
        return self.groups.count // GROUPS_A_DRAW

    @property
    def runs(self) -> Floats:
        """The number of runs under each policy so far."""
        return np.array(float(self.layout.copies * self.n))

    @property
    def sampled(self) -> list[str]:
        return [name for name in self.names if not name.startswith(HIDDEN)]

    def samples(self, values: Floats) -> Floats:
        """Return the runs at the drawn inputs."""
        return values[[not name.startswith(HIDDEN) for name in self.names], :, 0]

    def merge(self, part: Floats) -> None:
        rows = np.arange(self.n - part.shape[3], self.n)
        self.groups.grow(self.n)
        groups = np.array([self.groups.of(rows, copy) for copy in range(self.layout.copies)])
        absent = np.full(part.shape[1:], np.nan)
        for name, values in zip(self.names, part, strict=True):
            if name.startswith(FEATURE):
                of_rows = np.fmax.reduce(values[:, 0], axis=0)  # any policy that did not fail
                feature = self._features[name] = self._feature(name)
                np.fmax.at(feature, groups[0] // GROUPS_A_DRAW, of_rows)
            elif not name.startswith(HIDDEN):
                sums = self._sums.setdefault(name, GroupSums(self.layout.policies))
                sums.regroup(None, self.groups.count)
                sums.add_by_group(values, absent, absent, groups)

    def _feature(self, name: str) -> Floats:
        """Return a feature of all the draws so far, with NaN for those that have not shown it."""
        known = self._features.get(name, np.empty(0))
        return np.concatenate([known, np.full(self.draws - len(known), np.nan)])

    def _features_of(self, name: str) -> Floats:
        """Return an input's features, over (feature, draw)."""
        columns = (feature_name(name, rank) for rank in itertools.count())
        present = itertools.takewhile(self._features.__contains__, columns)
        return np.array([self._feature(column) for column in present]).reshape(-1, self.draws)

    def analysis(self, by_cell: Floats, runs: Floats, beyond: Floats | float = np.inf) -> Analysis:
        """Return the analysis of a statistic with these values over (policy, position, cell)."""
        features = [self._features_of(name) for name in self._inputs]
        return Analysis(by_cell, features, self.layout, runs, beyond, at_centre=self._at_centre)

    def record(self, name: str, analysis: Analysis) -> UncertainEstimate:
        """Keep the analysis of a metric that is one number, and return its estimate by column."""
        estimate = analysis.estimate()
        self.under_draws[name] = analysis.bounds
        self.evidence[name] = Evidence(estimate, analysis.shares())
        return estimate[:, 0]

    def estimate(self) -> UncertainEstimate:
        if self._latest is None or self._latest[0] != self.n:
            self._latest = self.n, stacked(self.names, self.rows(), self.layout.width)
        return self._latest[1]

    def rows(self) -> dict[str, Estimate]:
        """Return the estimate of each plain mean, over (column,)."""
        rows: dict[str, Estimate] = {}
        for name, sums in self._sums.items():
            by_cell = means_by_cell(power_sums(sums))[:, None]
            runs = sums.totals[0].sum(axis=1, keepdims=True)
            rows[name] = self.record(name, self.analysis(by_cell, runs))
        return rows

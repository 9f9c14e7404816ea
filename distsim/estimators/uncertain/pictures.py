"""Curves, histograms and statistics by group under uncertain inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distsim.estimators import histograms, remarks
from distsim.estimators.by_group.profile import CategoryProfile
from distsim.estimators.by_group.state import ByGroupState
from distsim.estimators.curves import CurveSums
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.influence import FormulaEstimate
from distsim.estimators.pictures import CurveState, PictureState
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile
from distsim.estimators.uncertain.cells import (
    CellObservations,
    DrawGroups,
    formula_by_cell,
    means_by_cell,
    summed_by_cell,
)
from distsim.estimators.uncertain.estimate import (
    Analysis,
    Evidence,
    UncertainEstimate,
    summary_row,
)
from distsim.estimators.uncertain.means import DrawState
from distsim.expressions.formulas import Formula
from distsim.expressions.grouping.nodes import InCategories
from distsim.expressions.nodes import Node
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.histogram import Histogram
from distsim.expressions.statistics.statistic import PowerSums
from distsim.stats.sketch import Sketch
from distsim.stats.sums import against_first
from distsim.util.arrays import Array, Floats, Mask


class DrawnPicture(PictureState):
    """A picture whose value at each position is found under each draw."""

    def join(self, draws: DrawState, label: str) -> None:
        """Be the metric of this label at the sweep point whose draws these are."""
        self._draws = draws
        self._label = label

    def _row(self, analysis: Analysis, estimate: UncertainEstimate, counted: Mask) -> Estimate:
        """Return its row of the summary, and leave its evidence with the point."""
        self._draws.evidence[self._label] = Evidence(estimate, analysis.shares(counted))
        return summary_row(estimate, counted)


def _extras(analysis: Analysis, estimate: UncertainEstimate) -> dict[str, Array]:
    """Return a picture's band, and the other variables that it has under uncertain inputs."""
    lower, upper = analysis.band()
    return {
        "band_lower": np.minimum(lower, estimate.value - estimate.below),
        "band_upper": np.maximum(upper, estimate.value + estimate.above),
        **estimate.variables(compared=len(lower) > 1),
    }


class _CurveSumsByGroup(CurveSums):
    """Counts and sums each group of runs instead, over (policy, position, group)."""

    def __init__(self, curve: Curve, layout: Layout, groups: Groups) -> None:
        super().__init__(curve, layout)
        self._groups = groups
        self.by_group = np.zeros((2, layout.policies, 1, 0))

    def _extend_to(self, times: Floats) -> None:
        added = len(times) - len(self.times)
        if added > 0:
            earlier = int(times.searchsorted(self.times[0])) if len(self.times) else 0
            unchanged = (0, 0)
            later = np.pad(
                self.by_group, [*[unchanged] * 2, (0, added - earlier), unchanged], "edge"
            )
            self.by_group = np.pad(later, [unchanged, unchanged, (earlier, 0), unchanged])
        super()._extend_to(times)

    def run_counts(self) -> Floats:
        counts: Floats = self.by_group[0].sum(axis=2)
        return counts

    def _take_rows(self, values: Floats, edges: Sequence[int]) -> None:
        self._groups.grow(edges[-1])
        new_groups = self._groups.count - self.by_group.shape[3]
        if new_groups:
            self.by_group = np.pad(self.by_group, [(0, 0), (0, 0), (0, 0), (0, new_groups)])
        rows = np.arange(edges[0], edges[-1])
        for copy, of_copy in enumerate(values.swapaxes(0, 1)):
            powers = np.array([~np.isnan(of_copy), np.nan_to_num(of_copy)])
            # Row by row, so that the bits do not depend on how many come at once.
            by_row = np.moveaxis(powers, 2, 0)
            np.add.at(np.moveaxis(self.by_group, 3, 0), self._groups.of(rows, copy), by_row)


@dataclass(frozen=True, kw_only=True)
class _ProfileWithRow(Profile):
    """A profile whose row of the summary is given."""

    row: Estimate

    @cached_property
    def summary(self) -> Estimate:
        return self.row


class DrawnCurve(DrawnPicture, CurveState):
    """The mean at each position of a curve."""

    _sums: _CurveSumsByGroup

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        super().__init__(formula, pool, groups)
        self._sums = _CurveSumsByGroup(self._curve, pool.layout, groups)

    def estimate(self, *, last: bool) -> FormulaEstimate:
        sums = self._sums
        count, total = sums.by_group
        by_cell = means_by_cell(PowerSums(np.zeros(1), count, total, total))
        analysis = self._draws.analysis(by_cell, count.sum(axis=2))
        estimate = analysis.estimate()
        row = self._row(analysis, estimate, np.isfinite(estimate.half_width))
        if last:
            extras = {**_extras(analysis, estimate), "spread": sums.spread()}
            self.profile = _ProfileWithRow(
                sums.times, estimate, extras, open=True, zone=sums.zone, row=row
            )
        return FormulaEstimate(row)


class DrawnHistogram(DrawnPicture):
    """The share in each bin. It keeps its sketches, as the bins are chosen for all points."""

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        super().__init__(formula, pool, groups)
        assert isinstance(formula.root, Histogram)
        self._histogram = formula.root
        self._pool = pool
        self._sketches: list[Sketch | None] = []

    @property
    def is_observed(self) -> bool:
        return bool(self._pool.observed(self.formula.terms[0]).any())

    @property
    def _extents(self) -> list[histograms.Extent]:
        return [histograms.Extent.of(sketch) for sketch in self._sketches if sketch]

    def _profile(self, edges: Floats) -> Profile:
        """Return the histogram with these edges."""
        limits = edges
        if self._histogram.edges is not None:  # the sketch then holds the numbers of the bins
            limits = np.arange(len(edges), dtype=float)
        # The first and the last class hold what lies outside the bins.
        counts = np.zeros((len(self._sketches), len(edges) + 1, self._draws.groups.count))
        for policy, sketch in enumerate(self._sketches):
            if sketch:
                classes = limits.searchsorted(sketch.low, side="right")
                counts[policy] = sketch.by_class(classes, *counts.shape[1:])
        by_cell = summed_by_cell(counts)
        with np.errstate(all="ignore"):
            shares = by_cell[:, 1:-1] / by_cell.sum(axis=1, keepdims=True)
        analysis = self._draws.analysis(shares, self._draws.runs)
        estimate = analysis.estimate()
        row = self._row(analysis, estimate, np.isfinite(estimate.value))
        extras = _extras(analysis, estimate)
        return _ProfileWithRow(edges[:-1], estimate, extras, edges[1:], row=row)

    def estimate(self, *, last: bool) -> FormulaEstimate:
        self._sketches = self._pool.sketches(self.formula.terms[0])
        edges = histograms.edges_for(self._histogram, self._extents)
        self.positions = len(edges) - 1
        return FormulaEstimate(self._profile(edges).summary)

    def close(self) -> None:
        del self._pool

    @classmethod
    def profiles(cls, states: Sequence[Self]) -> list[Profile | None]:
        extents = [extent for state in states for extent in state._extents]
        edges = histograms.edges_for(states[0]._histogram, extents)
        return [state._profile(edges) if state._extents else None for state in states]

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        if states[0]._histogram.edges is not None:
            remarks.note_values_outside_bins(findings, label)


@dataclass(frozen=True, kw_only=True)
class _CategoryProfileWithRow(_ProfileWithRow, CategoryProfile):
    """A statistic by group whose row of the summary is given."""


class DrawnGroups(DrawnPicture, ByGroupState):
    """A statistic in each category."""

    def _observations(self, part: Node, policy: int) -> CellObservations:
        assert isinstance(part, InCategories) and isinstance(self._groups, DrawGroups)
        return CellObservations(
            self._groups,
            1 if part.is_overall else len(self._categories),
            lambda term: self._sums[part.sums_for(term).name].sums(policy),
            lambda term: self._values[part.values_for(term).name].sketch(policy),
        )

    def _by_cell(self, policy: int) -> tuple[Floats, Floats]:
        """Return a policy's values by category and cell, and the observations beyond them."""
        with np.errstate(all="ignore"):
            return formula_by_cell(
                self._root.argument, lambda part: self._observations(part, policy)
            )

    def _analysed(
        self, *, with_extras: bool
    ) -> tuple[Analysis, UncertainEstimate, _CategoryProfileWithRow]:
        """Return the analysis of the draws, its estimate, and their profile."""
        order = self._categories.order
        by_policy = [self._by_cell(policy) for policy in range(self._layout.policies)]
        by_cell, beyond = (np.array(arrays)[:, order] for arrays in zip(*by_policy, strict=True))
        tallies = [tally for tally in self._sums.values() if tally.categories is self._categories]
        rows = np.min([tally.rows() for tally in tallies], axis=0)[:, order]
        analysis = self._draws.analysis(by_cell, self._layout.copies * rows, beyond)
        estimate = analysis.estimate()
        profile = _CategoryProfileWithRow(
            self._categories.labels[order],
            estimate,
            _extras(analysis, estimate) if with_extras else {},
            zone=self._categories.zone,
            presence=against_first(np.minimum, rows),
            rows=np.zeros(self._layout.width),
            waits=True,
            row=estimate,
        )
        return analysis, estimate, profile

    def estimate(self, *, last: bool) -> FormulaEstimate:
        analysis, estimate, profile = self._analysed(with_extras=last)
        self.profile = replace(profile, row=self._row(analysis, estimate, profile.counted))
        return FormulaEstimate(self.profile.summary)

    def _whole_profile(self) -> CategoryProfile:
        _, estimate, profile = self._analysed(with_extras=True)
        return replace(profile, row=summary_row(estimate, profile.counted))

"""The expressions of a sweep point under uncertain inputs."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.formulas import Formulas, FormulaState
from distsim.estimators.influence import FormulaEstimate
from distsim.estimators.pictures import PictureState
from distsim.estimators.uncertain.cells import (
    CellObservations,
    DrawGroups,
    as_one_category,
    formula_by_cell,
)
from distsim.estimators.uncertain.means import DrawState, power_sums, stacked
from distsim.estimators.uncertain.pictures import (
    DrawnCurve,
    DrawnGroups,
    DrawnHistogram,
    DrawnPicture,
)
from distsim.expressions.grouping.nodes import ByGroup
from distsim.expressions.nodes import Node
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.histogram import Histogram
from distsim.expressions.statistics.statistic import PowerSums
from distsim.expressions.terms import Term
from distsim.stats.category_sketch import CategorySketch
from distsim.util.arrays import Floats


class DrawFormulaState(FormulaState):
    """Pools the terms by group of runs, and finds each formula's value under each draw."""

    picture_states: ClassVar[dict[type[Node], type[PictureState]]] = {
        Curve: DrawnCurve,
        Histogram: DrawnHistogram,
        ByGroup: DrawnGroups,
    }
    inner: DrawState

    def __init__(self, estimator: Formulas, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(estimator, point, names, layout)
        for label, picture in self.pictures.items():
            assert isinstance(picture, DrawnPicture)
            picture.join(self.inner, label)
        self._plain_rows: dict[str, Estimate] = {}  # at the latest look

    def _observations(self, policy: int) -> CellObservations:
        groups = self.pool.groups
        assert isinstance(groups, DrawGroups)

        def sums_of(term: Term) -> PowerSums:
            return power_sums(self.pool.sums[term.name], slice(policy, policy + 1))

        def sketch_of(term: Term) -> CategorySketch:
            return as_one_category(self.pool.sketches(term)[policy])

        return CellObservations(groups, 1, sums_of, sketch_of)

    def _by_cell(self, label: str, observations: CellObservations) -> tuple[Floats, Floats]:
        """Return a formula's values under one policy, and the observations beyond them."""
        with np.errstate(all="ignore"):
            return formula_by_cell(self.formulas[label].root, lambda statistic: observations)

    def _look(self) -> None:
        """Estimate the plain means, and the formulas that are no pictures."""
        self.inner.skip_to(self.n)
        self._plain_rows = self.inner.rows()
        # The formulas share these, as making the cells' distributions is most of the work.
        observed = [self._observations(policy) for policy in range(self.layout.policies)]
        for label in filter(self._is_pooled, self.formulas):
            if label not in self.pictures:
                by_policy = [self._by_cell(label, observations) for observations in observed]
                by_cell, beyond = map(np.array, zip(*by_policy, strict=True))
                analysis = self.inner.analysis(by_cell, self.inner.runs, beyond)
                self.estimates[label] = FormulaEstimate(self.inner.record(label, analysis))

    def estimate(self, *, last: bool = False) -> Estimate:
        """Return the estimates of the plain means and of the formulas."""
        if self._final:
            return self._final
        is_new = self._estimated_rows != self.n
        if is_new:
            self._look()
            self._estimated_rows = self.n
        for label, picture in self.pictures.items():
            if (is_new or last) and picture.is_observed:
                self.estimates[label] = picture.estimate(last=last)
        of_formulas = {label: found.estimate for label, found in self.estimates.items()}
        return stacked(self.names, self._plain_rows | of_formulas, self.layout.width)

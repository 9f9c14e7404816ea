"""A statistic by group at one sweep point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from distsim.estimators.by_group import remarks
from distsim.estimators.by_group.analysis import Analysis
from distsim.estimators.by_group.categories import Categories
from distsim.estimators.by_group.observations import Observed
from distsim.estimators.by_group.profile import CategoryProfile
from distsim.estimators.by_group.tallies import SumTally, Tally, TotalTally, ValueTally
from distsim.estimators.findings import Findings
from distsim.estimators.groups import Groups
from distsim.estimators.influence import FormulaEstimate
from distsim.estimators.pictures import PictureState, Tables
from distsim.estimators.pool import Pool
from distsim.expressions.formulas import Formula
from distsim.expressions.grouping.nodes import ByGroup, InCategories
from distsim.expressions.grouping.tables import AggregateTable, ValueTable
from distsim.util.arrays import Floats, Mask


class ByGroupState(PictureState):
    """The sums and sketches of each category."""

    segment = 1024

    def __init__(self, formula: Formula, pool: Pool, groups: Groups) -> None:
        super().__init__(formula, pool, groups)
        assert isinstance(formula.root, ByGroup)
        self._root = formula.root
        self._layout = pool.layout
        self._with_values = pool.with_values
        self._groups = groups
        self._categories = Categories(self._root.by)
        # By the name of the term.
        self._sums: dict[str, SumTally] = {}
        self._values: dict[str, ValueTally] = {}
        for part in self._root.parts:
            self._add_tallies(part)

    def _add_tallies(self, part: InCategories) -> None:
        categories = self._categories
        if part.is_overall:
            categories = Categories(part)
            categories.numbers([np.zeros(1)])  # its only one is there before anything is observed
        for term in part.terms():
            if isinstance(term.node, ValueTable):
                self._values[term.name] = ValueTally(
                    categories, self._layout, self._groups, self._with_values
                )
            elif isinstance(term.node, AggregateTable) and term.node.aggregate.is_total:
                self._sums[term.name] = TotalTally(categories, self._layout, self._groups)
            else:
                self._sums[term.name] = SumTally(categories, self._layout, self._groups)

    def add(self, tables: Tables, start: int, stop: int) -> None:
        new_numbers = self._groups.grow(stop)
        tallies: dict[str, Tally] = {**self._sums, **self._values}
        for name, tally in tallies.items():
            if new_numbers is not None:
                tally.regroup(new_numbers)
            tally.add(tables.get(name, []))
        self.positions = len(self._categories)
        if stop > 1:
            repeated = [
                tally.repeated()
                for tally in self._sums.values()
                if tally.categories is self._categories
            ]
            self._categories.refuse_measurements(np.any(repeated, axis=0))

    @property
    def is_observed(self) -> bool:
        return len(self._categories) > 0

    def _observe(self, part: InCategories, policy: int, used: Mask) -> Observed:
        return Observed(part, self._sums, self._values, policy, self._layout, self._groups, used)

    def _analysis(self, used: Mask) -> Analysis:
        return Analysis(self._root, self._observe, self._layout, self._groups, used)

    def estimate(self, *, last: bool) -> FormulaEstimate:
        profile, warmup = self._profile_and_warmup(with_band=last)
        if last:
            self.profile = profile
        with np.errstate(all="ignore"):
            return FormulaEstimate(profile.summary, warmup)

    def _profile_and_warmup(self, *, with_band: bool) -> tuple[CategoryProfile, int]:
        with np.errstate(all="ignore"):
            selection = self._groups.select(
                lambda used: self._analysis(used).warmup_series(), self._groups.sketched
            )
            analysis = self._analysis(selection.used)
            estimate = analysis.estimate()
            estimate.unsettled[:] = selection.trouble
            order = self._categories.order
            presence = analysis.rows if self._groups.independent else analysis.amount
            profile = CategoryProfile(
                self._categories.labels[order],
                estimate[:, order],
                zone=self._categories.zone,
                presence=presence[:, order],
                rows=self._observed_rows(),
                waits=self._layout.sequential,
            )
            if with_band:
                below, above = analysis.band(estimate)
                profile.with_band(below[:, order], above[:, order])
            return profile, selection.warmup

    def _whole_profile(self) -> CategoryProfile:
        """Return the profile with all its variables, and leave the state as it is."""
        profile, _ = self._profile_and_warmup(with_band=True)
        return profile

    def _observed_rows(self) -> Floats:
        """Return the replications that observed anything, over (column,). A long run has none."""
        if not self._groups.independent:
            return np.zeros(self._layout.width)
        by_policy = np.min([tally.observed_rows for tally in self._sums.values()], axis=0)
        return np.concatenate([by_policy, np.minimum(by_policy[1:], by_policy[0])])

    def _knows_unseen_groups(self) -> bool:
        """Return whether the formula has a value in a group that never came, as a count has."""
        tallies = [tally for tally in self._sums.values() if tally.categories is self._categories]
        return all(isinstance(tally, TotalTally) and tally.has_runs for tally in tallies)

    def _add_unseen_groups(self) -> None:
        """Give the profile its value in the groups that only other sweep points have."""
        self._categories.add_unseen()
        with_unseen = self._whole_profile()
        seen = self.profile or with_unseen.without_groups()
        self.profile = replace(seen, elsewhere=with_unseen)

    def close(self) -> None:
        if self._knows_unseen_groups():
            self._add_unseen_groups()
        del self._sums, self._values, self._categories

    @classmethod
    def add_remarks(cls, findings: Findings, label: str, states: Sequence[Self]) -> None:
        by_point = {
            point: state.profile
            for point, state in enumerate(states)
            if isinstance(state.profile, CategoryProfile)
            and len(state.profile.positions)
            and not findings.spared[point]
        }
        remarks.add(findings, label, states[0].formula, by_point)

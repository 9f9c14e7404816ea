"""What a statistic reads when it is taken in each category."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsim.estimators.by_group.tallies import SumTally, ValueTally
from distsim.estimators.estimate import Layout
from distsim.estimators.groups import Groups
from distsim.expressions.grouping.nodes import InCategories
from distsim.expressions.statistics.statistic import PowerSums
from distsim.expressions.terms import Term
from distsim.stats.category_sketch import Distributions
from distsim.stats.cautious import Errors
from distsim.stats.quantiles import Distribution
from distsim.stats.sums import Moments
from distsim.util.arrays import Floats, Mask


class Observed:
    """The `CategoryObservations` of one statistic under one policy."""

    def __init__(
        self,
        part: InCategories,
        sums: Mapping[str, SumTally],
        values: Mapping[str, ValueTally],
        policy: int,
        layout: Layout,
        groups: Groups,
        used: Mask,
    ) -> None:
        self._part = part
        self._sum_tallies = sums
        self._value_tallies = values
        self._policy = policy
        self._layout = layout
        self._groups = groups
        self._distributions: dict[str, Distributions] = {}
        self.members = 1
        self.known: dict[object, object] = {}
        self.used = used
        self.confidence = layout.confidence
        self.sequential = layout.sequential
        self.skewed = layout.interval != "t"
        self.independent_rows = groups.independent

        # These are by category, and of the term that has the fewest.
        terms = part.statistic.terms()
        counts = [groups.units(self.sums(term).count, used) for term in terms]
        self.amount: Floats = np.min([count.sum(axis=1) for count in counts], axis=0)
        self.sizes: Floats = np.min([_effective_size(count) for count in counts], axis=0)
        if groups.independent:
            rows = [self._tally(term).rows()[policy] for term in terms]
        else:
            rows = [np.count_nonzero(count, axis=1).astype(float) for count in counts]
        self.rows: Floats = np.min(rows, axis=0)
        self.has_negatives = any(self._tally(term).has_negatives for term in terms)

    @property
    def counts(self) -> Floats:
        """The observations in each category, if they limit how many independent ones it is worth.

        A long run's may be times, and quasi-random ones may be worth more than their number.
        """
        is_limit = self.independent_rows and self._layout.group.are_rows_independent
        return self.amount if is_limit else np.full(len(self.amount), np.inf)

    def _tally(self, term: Term) -> SumTally:
        return self._sum_tallies[self._part.sums_for(term).name]

    def sums(self, term: Term) -> PowerSums:
        return self._tally(term).sums(self._policy)

    def all_distributions(self, term: Term) -> Distributions:
        if term.name not in self._distributions:
            sketch = self._value_tallies[self._part.values_for(term).name].sketch(self._policy)
            self._distributions[term.name] = Distributions(sketch, self.used, len(self.rows))
        return self._distributions[term.name]

    def distributions(self, term: Term) -> list[Distribution | None]:
        """Return each category's distribution, for a statistic that takes them one by one."""
        return self.all_distributions(term).one_by_one(self.rows, self.used)

    def errors(self, value: Floats, influence: Floats) -> Errors:
        units = self._groups.units(influence, self.used)
        widening = self._groups.widening if self.sequential else 1.0
        least = self._groups.least_spread(influence, step=1 / np.maximum(self.rows, 1))
        return Errors(value, units, self.rows, self.sizes, widening=widening, least_spread=least)

    def moments(self, influence: Floats, rows: Floats, *, of_shares: bool = False) -> Moments:
        sample = self._groups.sample(influence, self.used)
        return replace(sample, df=np.minimum(sample.df, rows - 1))

    def are_independent(self, distribution: Distribution) -> bool:
        if not self.independent_rows or not self._layout.group.is_plain:
            return False
        return distribution.total == distribution.sketch.rows


def _effective_size(counts: Floats) -> Floats:
    """Return how many even units are worth as much as these, given counts over (category, unit)."""
    size: Floats = np.nan_to_num(counts.sum(axis=1) ** 2 / (counts * counts).sum(axis=1))
    return size

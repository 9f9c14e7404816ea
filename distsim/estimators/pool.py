"""A sweep point's observations, pooled by group: sums for means, and sketches for the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from distsim.estimators.estimate import Layout
from distsim.estimators.groups import Groups
from distsim.expressions.terms import COUNT, SKETCH, SQUARES, SUM, Term
from distsim.stats.sketch import Sketch
from distsim.util.arrays import Floats, Integers

# Joining sketches is costly, so they wait until they are so many, or have so many more cells than
# the one that has been joined already.
_MOST_WAITING_SKETCHES = 500
_MOST_WAITING_CELLS = 100_000


class GroupSums:
    """Counts, sums and sums of squares about a first mean, over (power, policy, group)."""

    def __init__(self, policies: int) -> None:
        self.origin = np.full(policies, np.nan)  # the mean of each policy's first row
        self.totals = np.zeros((3, policies, 0))
        self.rows = np.zeros(policies)  # that had an observation
        self.has_arrays = False  # whether any row gave an array

    def regroup(self, new_numbers: Integers | None, group_count: int) -> None:
        """Make room for so many groups. The old ones keep their numbers, unless given new ones."""
        totals = np.zeros((*self.totals.shape[:2], group_count))
        if new_numbers is None:
            totals[..., : self.totals.shape[2]] = self.totals
        else:
            np.add.at(totals.T, new_numbers, self.totals.T)
        self.totals = totals

    def add(self, total: Floats, count: Floats, squares: Floats, groups: Integers) -> None:
        """Add rows' sums over (policy, copy, row). The count of a single number is NaN."""
        is_array = ~np.isnan(count)
        self.has_arrays |= bool(is_array.any())
        count = np.where(is_array, count, 1.0)
        count[np.isnan(total)] = 0.0
        group_count = self.totals.shape[2]
        for policy, seen in enumerate((count > 0) & (groups >= 0)):
            if not seen.any():
                continue
            n = count[policy][seen]
            means = total[policy][seen] / n
            if np.isnan(self.origin[policy]):
                self.origin[policy] = means[0]
            offsets = means - self.origin[policy]
            within_rows = np.nan_to_num(squares[policy][seen])
            powers = n, n * offsets, n * offsets * offsets + within_rows
            for power, by_row in enumerate(powers):
                self.totals[power, policy] += np.bincount(groups[seen], by_row, group_count)
            self.rows[policy] += seen.any(axis=0).sum()


class Pool:
    """The sums and sketches of some terms at one sweep point, by policy and group of rows."""

    def __init__(self, terms: Iterable[Term], layout: Layout, groups: Groups) -> None:
        self.layout = layout
        self.groups = groups
        self.sums: dict[str, GroupSums] = {}
        self._terms = {term.name: term for term in terms}
        # By term and policy, the sketches that have yet to be joined into one.
        self._sketch_parts: dict[str, list[list[Sketch]]] = {}
        for name, term in self._terms.items():
            if term.kind == SUM:
                self.sums[name] = GroupSums(layout.policies)
            elif term.kind == SKETCH:
                self._sketch_parts[name] = [[] for _ in range(layout.policies)]

    def sketches(self, term: Term) -> list[Sketch | None]:
        """Return each policy's sketch of a term, or None if it observed nothing."""
        by_policy = self._sketch_parts[term.name]
        for parts in by_policy:
            if parts:
                parts[:] = [Sketch.joined(parts)]
        return [parts[0] if parts else None for parts in by_policy]

    def observed(self, term: Term) -> bool:
        """Return whether any policy has an observation of a term."""
        if term.kind == SKETCH:
            return any(self._sketch_parts[term.name])
        return bool(self.sums[term.name_of(SUM)].rows.any())

    def add(self, columns: Mapping[str, Floats], start: int, stop: int) -> None:
        """Add the rows `start:stop`, whose columns are each over (policy, copy, row)."""
        new_numbers = self.groups.grow(stop)
        if new_numbers is not None:
            self._regroup_sketches(new_numbers)
        if not self.sums:
            return
        rows = np.arange(start, stop)
        groups = np.array([self.groups.of(rows, copy) for copy in range(self.layout.copies)])
        absent = np.full((self.layout.policies, *groups.shape), np.nan)
        for name, sums in self.sums.items():
            term = self._terms[name]
            total = columns.get(name, absent)
            count = columns.get(term.name_of(COUNT), absent)
            squares = columns.get(term.name_of(SQUARES), absent)
            sums.regroup(new_numbers, self.groups.count)
            sums.add(total, count, squares, groups)

    def _regroup_sketches(self, new_numbers: Integers) -> None:
        """Give each group of every sketch its new number."""
        for by_policy in self._sketch_parts.values():
            for parts in by_policy:
                parts[:] = [part.regrouped(new_numbers[part.group]).gathered() for part in parts]

    def add_sketch(self, name: str, scenario: int, sketch: Sketch) -> None:
        """Add a worker's sketch of the term `name`. `scenario` counts within the point."""
        policy, copy = divmod(scenario, self.layout.copies)
        sketch = sketch.regrouped(self.groups.of(sketch.group.astype(np.int64), copy))
        if not len(sketch.count):
            return
        parts = self._sketch_parts[name][policy]
        parts.append(sketch if parts else sketch.gathered())
        waiting_cells = sum(len(part.count) for part in parts[1:])
        too_large = waiting_cells > _MOST_WAITING_CELLS + len(parts[0].count)
        if too_large or len(parts) > _MOST_WAITING_SKETCHES:
            parts[:] = [Sketch.joined(parts)]

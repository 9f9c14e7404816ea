"""A sweep point's observations, pooled by group: sums for means, and sketches for the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from distsim.arrays import Floats, Integers
from distsim.estimators.estimate import Layout
from distsim.estimators.groups import Groups
from distsim.expressions.formulas import COUNT, SKETCH, SQUARES, SUM, Term
from distsim.stats.sketch import Sketch


class GroupSums:
    """Counts, sums and sums of squares about a first mean, over (power, policy, group)."""

    def __init__(self, policies: int) -> None:
        self.origin, self.totals = np.full(policies, np.nan), np.zeros((3, policies, 0))
        self.rows = np.zeros(policies)  # that had an observation
        self.pooled = False  # whether any gave an array

    def regroup(self, moved: Integers | None, count: int) -> None:
        totals = np.zeros((*self.totals.shape[:2], count))
        if moved is None:
            totals[..., : self.totals.shape[2]] = self.totals
        else:
            np.add.at(totals.T, moved, self.totals.T)
        self.totals = totals

    def add(self, total: Floats, count: Floats, squares: Floats, groups: Integers) -> None:
        """Each is over (policy, copy, row). A single number has no count."""
        self.pooled |= bool((count == count).any())
        count = np.where(total == total, np.where(count == count, count, 1.0), 0.0)
        for policy, seen in enumerate((count > 0) & (groups >= 0)):
            if seen.any():
                n, sums, within = (each[policy][seen] for each in (count, total, squares))
                if np.isnan(self.origin[policy]):
                    self.origin[policy] = sums[0] / n[0]
                off = sums / n - self.origin[policy]
                for power, each in enumerate((n, n * off, n * off * off + np.nan_to_num(within))):
                    self.totals[power, policy] += np.bincount(
                        groups[seen], each, self.totals.shape[2]
                    )
                self.rows[policy] += seen.any(axis=0).sum()


class Pool:
    def __init__(self, terms: Iterable[Term], layout: Layout, groups: Groups) -> None:
        self.layout, self.groups, self._terms = layout, groups, {t.name: t for t in terms}
        own = self._terms.items()
        self.sums = {name: GroupSums(layout.policies) for name, t in own if t.kind == SUM}
        self._parts: dict[str, list[list[Sketch]]] = {
            name: [[] for _ in range(layout.policies)] for name, t in own if t.kind == SKETCH
        }

    def sketches(self, term: Term) -> list[Sketch | None]:
        """By policy, where anything was observed."""
        for parts in self._parts[term.name]:
            parts[:] = [Sketch.joined(parts)] if parts else []
        return [parts[0] if parts else None for parts in self._parts[term.name]]

    def observed(self, term: Term) -> bool:
        if term.kind == SKETCH:
            return any(self._parts[term.name])
        return bool(self.sums[term._replace(kind=SUM).name].rows.any())

    def add(self, columns: Mapping[str, Floats], start: int, stop: int) -> None:
        """The columns of these rows, each over (policy, copy, row)."""
        moved, layout = self.groups.grow(stop), self.layout
        for parts in (each for by in self._parts.values() for each in by if moved is not None):
            parts[:] = [each.regrouped(moved[each.group]).gathered() for each in parts]  # type: ignore[index]
        if not self.sums:
            return
        groups = np.array([self.groups.of(np.arange(start, stop), i) for i in range(layout.copies)])
        nothing = np.full((layout.policies, *groups.shape), np.nan)
        for name, sums in self.sums.items():
            names = (self._terms[name]._replace(kind=kind).name for kind in (SUM, COUNT, SQUARES))
            total, count, squares = (columns.get(each, nothing) for each in names)
            sums.regroup(moved, self.groups.count)
            sums.add(total, count, squares, groups)

    def add_sketch(self, name: str, scenario: int, sketch: Sketch) -> None:
        policy, copy = divmod(scenario, self.layout.copies)
        sketch = sketch.regrouped(self.groups.of(sketch.group.astype(np.int64), copy))
        if len(sketch.count):
            parts = self._parts[name][policy]
            parts.append(sketch if parts else sketch.gathered())
            waiting = sum(len(each.count) for each in parts[1:])
            if waiting > 100_000 + len(parts[0].count) or len(parts) > 500:
                parts[:] = [Sketch.joined(parts)]

"""The sums and the sketches of a term, by policy, category and group of rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distsim.estimators.by_group.categories import Categories
from distsim.estimators.estimate import Layout
from distsim.estimators.groups import Groups
from distsim.expressions.grouping.tables import LABEL, VALUE, WEIGHT
from distsim.expressions.reduction import GROUPS
from distsim.expressions.statistics.statistic import PowerSums
from distsim.expressions.tables import Piece
from distsim.expressions.terms import COUNT, SQUARES, SUM
from distsim.stats.category_sketch import CategorySketch, WithValues
from distsim.util.arrays import Floats, Integers, Mask

_MOST_WAITING_VALUES = 1 << 20  # beyond as many as the sketch has cells


class Lines(NamedTuple):
    """The lines of one policy's tables in some rows, without those of a fixed warm-up."""

    row: Integers
    group: Integers
    category: Integers
    columns: dict[str, Floats]

    @classmethod
    def joined(cls, parts: Sequence[Lines]) -> Lines:
        """Return the lines of all the parts. Where only some have weights, the others' are 1."""
        if len(parts) == 1:
            return parts[0]
        columns = {}
        for name in dict.fromkeys(name for part in parts for name in part.columns):
            by_part = [
                part.columns.get(name, np.broadcast_to(1.0, len(part.row))) for part in parts
            ]
            columns[name] = np.concatenate(by_part)
        return cls(
            row=np.concatenate([part.row for part in parts]),
            group=np.concatenate([part.group for part in parts]),
            category=np.concatenate([part.category for part in parts]),
            columns=columns,
        )


class Tally:
    """What is kept of one term. Each segment of rows is added at once, so blocks cannot matter."""

    def __init__(self, categories: Categories, layout: Layout, groups: Groups) -> None:
        self.categories = categories
        self._layout = layout
        self._groups = groups

    def add(self, pieces: Sequence[Piece]) -> None:
        """Add the tables of one segment."""
        raise NotImplementedError

    def regroup(self, new_numbers: Integers) -> None:
        """Give each group of rows its new number."""
        raise NotImplementedError

    def _rows_of(self, piece: Piece) -> tuple[int, Integers, Integers]:
        """Return a piece's policy, its rows, and the group of each, which is −1 if it has none."""
        scenario, first_row, table = piece
        policy, copy = divmod(scenario, self._layout.copies)
        rows = first_row + np.arange(len(table.counts))
        groups = self._groups.of(rows, copy)
        return policy, rows, np.where(groups < 0, -1, groups % max(self._groups.sketched, 1))

    def _lines(self, pieces: Sequence[Piece]) -> Iterator[tuple[int, Lines]]:
        """Yield each policy that has lines, with those lines."""
        by_policy: dict[int, list[tuple[Integers, Integers, dict[str, Floats]]]] = {}
        for piece in pieces:
            policy, rows, groups = self._rows_of(piece)
            table = piece[2]
            left_out = int(np.count_nonzero(groups < 0))  # a warm-up's rows come first
            counts = table.counts[left_out:]
            if counts.any():
                self.categories.zone = table.zone
                columns = dict(table.cut(left_out, len(rows), 0).columns)
                part = rows[left_out:].repeat(counts), groups[left_out:].repeat(counts), columns
                by_policy.setdefault(policy, []).append(part)
        for policy, parts in by_policy.items():
            # All are numbered at once, so that the numbers do not depend on the pieces.
            category = self.categories.numbers([columns.pop(LABEL) for _, _, columns in parts])
            lines = [Lines(row, group, category[:0], columns) for row, group, columns in parts]
            yield policy, Lines.joined(lines)._replace(category=category)


class SumTally(Tally):
    """Counts, sums and sums of squares about each category's first mean."""

    def __init__(self, categories: Categories, layout: Layout, groups: Groups) -> None:
        super().__init__(categories, layout, groups)
        self._origin = np.empty((layout.policies, 0))  # over (policy, category)
        self._rows = np.empty((layout.policies, 0))  # that had an observation, likewise
        self._totals = np.zeros((3, layout.policies, 0, 0))  # over (power, policy, category, group)
        self.observed_rows = np.zeros(layout.policies)  # in any category
        self.has_negatives = False  # whether any row's mean in any category was below zero

    def _make_room(self) -> None:
        """Extend the arrays to all the categories and groups that there are now."""
        new_categories = len(self.categories) - self._totals.shape[2]
        new_groups = max(self._groups.sketched - self._totals.shape[3], 0)
        if new_categories or new_groups:
            by_category = [(0, 0), (0, new_categories)]
            self._origin = np.pad(self._origin, by_category, constant_values=np.nan)
            self._rows = np.pad(self._rows, by_category)
            self._totals = np.pad(self._totals, [(0, 0), *by_category, (0, new_groups)])

    def regroup(self, new_numbers: Integers) -> None:
        totals = np.zeros((*self._totals.shape[:3], self._groups.sketched))
        np.add.at(totals.T, new_numbers[: self._totals.shape[3]], self._totals.T)
        self._totals = totals

    def add(self, pieces: Sequence[Piece]) -> None:
        for policy, lines in self._lines(pieces):
            self._make_room()
            self._add_lines(policy, lines)
            self._rows[policy] += self._rows_by_category(lines)
            self.observed_rows[policy] += np.count_nonzero(np.bincount(lines.row - lines.row.min()))

    def _add_lines(self, policy: int, lines: Lines) -> None:
        count = lines.columns[COUNT]
        means = lines.columns[SUM] / count
        self.has_negatives |= bool(means.min() < 0)
        origin = self._origin[policy]
        if np.isnan(origin).any():
            of_new = np.flatnonzero(np.isnan(origin)[lines.category])
            new_categories, firsts = np.unique(lines.category[of_new], return_index=True)
            origin[new_categories] = means[of_new[firsts]]
        offsets = means - origin[lines.category]
        powers = [count, count * offsets]
        if SQUARES in lines.columns:
            powers.append(count * offsets * offsets + lines.columns[SQUARES])
        cells = lines.category * self._totals.shape[3] + lines.group
        for totals, by_line in zip(self._totals[:, policy], powers, strict=False):
            totals += np.bincount(cells, by_line, totals.size).reshape(totals.shape)

    def _rows_by_category(self, lines: Lines) -> Integers:
        """Return how many rows have each category. The runs of one row count once."""
        width = len(self.categories)
        categories = lines.category
        if self._layout.copies > 1:
            categories = np.unique(lines.row * width + categories) % width
        return np.bincount(categories, minlength=width)

    def repeated(self) -> Mask:
        """Return which categories have been seen in more than one row."""
        self._make_room()
        return np.asarray((self._rows > 1).any(axis=0))

    def rows(self) -> Floats:
        """Return how many rows had an observation, over (policy, category)."""
        self._make_room()
        return self._rows

    def sums(self, policy: int) -> PowerSums:
        """Return one policy's sums, over (category, group)."""
        self._make_room()
        return PowerSums(self._origin[policy, :, None], *self._totals[:, policy])


class TotalTally(SumTally):
    """The sums of an aggregate such as a count, which is zero in a row that lacks the category."""

    def __init__(self, categories: Categories, layout: Layout, groups: Groups) -> None:
        super().__init__(categories, layout, groups)
        self._runs = np.zeros((layout.policies, GROUPS))  # of the model, by group

    def add(self, pieces: Sequence[Piece]) -> None:
        super().add(pieces)
        new_groups = max(self._groups.sketched - self._runs.shape[1], 0)
        self._runs = np.pad(self._runs, [(0, 0), (0, new_groups)]) if new_groups else self._runs
        for piece in pieces:
            policy, _, groups = self._rows_of(piece)
            if piece[2].columns:  # the rows had the array, if only an empty one
                self._runs[policy] += np.bincount(groups, minlength=self._runs.shape[1])

    @property
    def has_runs(self) -> bool:
        """Whether any run has had the array, if only an empty one."""
        return bool(self._runs.any())

    def rows(self) -> Floats:
        rows = self._runs.sum(axis=1, keepdims=True) // self._layout.copies
        return np.broadcast_to(rows, super().rows().shape)

    def sums(self, policy: int) -> PowerSums:
        """Return one policy's sums about zero, over (category, group)."""
        present = super().sums(policy)
        first = present.first + np.nan_to_num(present.origin) * present.count
        count = np.broadcast_to(self._runs[policy, : first.shape[1]], first.shape)
        return PowerSums(np.zeros(present.origin.shape), count, first, present.second)


class ValueTally(Tally):
    """Each policy's sketch of the values in each category."""

    def __init__(
        self, categories: Categories, layout: Layout, groups: Groups, with_values: WithValues
    ) -> None:
        super().__init__(categories, layout, groups)
        self._with_values = with_values
        self._sketches = [CategorySketch.empty() for _ in range(layout.policies)]
        self._waiting: list[list[Lines]] = [[] for _ in range(layout.policies)]

    def regroup(self, new_numbers: Integers) -> None:
        policies = range(self._layout.policies)
        self._sketches = [self.sketch(policy).regrouped(new_numbers) for policy in policies]

    def add(self, pieces: Sequence[Piece]) -> None:
        """Sketching is costly, so values wait until many have come."""
        for policy, lines in self._lines(pieces):
            waiting = self._waiting[policy]
            waiting.append(lines)
            room = _MOST_WAITING_VALUES + len(self._sketches[policy].mass)
            if sum(len(part.row) for part in waiting) > room:
                self.sketch(policy)

    def sketch(self, policy: int) -> CategorySketch:
        """Return a policy's sketch of all that has been added."""
        if self._waiting[policy]:
            lines = Lines.joined(self._waiting[policy])
            self._waiting[policy] = []
            columns = lines.columns
            self._sketches[policy] = self._with_values(
                self._sketches[policy],
                columns[VALUE],
                lines.category,
                lines.group,
                columns.get(WEIGHT),
            )
        return self._sketches[policy]

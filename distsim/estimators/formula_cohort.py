"""Expressions at many sweep points at once, which share the cost of each look."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from distsim.estimators import influence
from distsim.estimators.estimate import Estimate, Layout, blank_fields
from distsim.estimators.estimator import Estimator
from distsim.estimators.influence import Doubts
from distsim.estimators.pictures import PictureState
from distsim.estimators.pool import Pool
from distsim.estimators.state import CohortState, Judge, Judgement
from distsim.expressions.formulas import Formula
from distsim.expressions.terms import COUNT, SKETCH
from distsim.rows import Bulk, Rows
from distsim.stats.sketch import Sketch
from distsim.stats.tallies import Unsorted
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.grid import places_of


class FormulaCohort(CohortState):
    """Does what a `FormulaState` does, for points whose rows all have the same columns.

    `picture_kinds` has the class of each picture's state, which must be one that has cohorts.
    `hidden` names the columns that the terms may have.
    """

    def __init__(
        self,
        inner: Estimator[Any],
        formulas: Mapping[str, Formula],
        picture_kinds: Mapping[str, type[PictureState]],
        hidden: set[str],
        points: range,
        names: list[str],
        layout: Layout,
    ) -> None:
        super().__init__(points.start, names, layout)
        self._formulas = formulas
        self._picture_kinds = picture_kinds
        self._hidden = hidden
        self.inner = inner.cohort(points, [], layout)
        terms = [term for formula in formulas.values() for term in formula.terms]
        self._has_sketches = any(term.kind == SKETCH for term in terms)
        self._pool = Pool(terms, layout, inner.groups(points.start), len(points))
        self._in_pool = np.arange(len(points))  # the members that the pool still has
        self._pooled: list[str] = []  # the labels that are no plain means

        # These are by member, from its latest look.
        self._counts = np.zeros(len(points), int)
        self.goals = np.zeros(len(points), int)
        self.next_looks = np.zeros(len(points), int)
        self._make_room()
        # By label and member, the closed pictures. Until it stops, a member's is an empty one.
        self._pictures: dict[str, list[PictureState]] = {}
        for label in picture_kinds:
            empty = self._closed_picture(label, Pool(terms, layout, inner.groups(points.start)))
            self._pictures[label] = [empty] * len(points)
        self._positions = 0

    def _make_room(self) -> None:
        """Make the arrays for the estimates of the formulas, which have observed nothing yet."""
        shape = len(self._pooled), len(self._counts)
        self._is_observed = np.zeros(shape, dtype=bool)
        self._has_pole = np.zeros(shape, dtype=bool)
        self._estimates = blank_fields(len(self._pooled), self.layout.width, len(self._counts))

    @property
    def counts(self) -> Integers:
        return self._counts

    @property
    def positions(self) -> int:
        return self._positions

    @property
    def sampled(self) -> list[str]:
        return self.inner.names

    def samples(self, values: Floats) -> Floats | None:
        if not self.inner.names:
            return None
        return self.inner.samples(values[self._places(self.inner.names)])

    def _places(self, names: Sequence[str]) -> list[int]:
        """Return where these metrics stand among all."""
        places = places_of(self.names)
        return [places[name] for name in names]

    # Sketches.

    @property
    def has_bulk(self) -> bool:
        return self._has_sketches

    def add_bulk(self, member: int, scenario: int, rows: Rows) -> None:
        for name, part in rows.bulk.items():
            assert isinstance(part, Sketch | Unsorted)
            self._pool.add_sketch(name, scenario, part, int(self._in_pool.searchsorted(member)))

    def bulk_of(self, member: int) -> dict[int, dict[str, Bulk]]:
        bulk: dict[int, dict[str, Bulk]] = {}
        pool = self._pool.of_members(self._in_pool.searchsorted([member]))
        for name, policy, sketch in pool.all_sketches():
            bulk.setdefault(policy * self.layout.copies, {})[name] = sketch
        return bulk

    # Merging and looking.

    def _begin(self, values: Floats) -> None:
        """Settle which metrics are plain means, given the first rows."""
        has_values = [not np.isnan(column).all() for column in values]
        for name, formula in self._formulas.items():
            if not formula.is_mean or formula.terms[0].name_of(COUNT) in self.names:
                self._pooled.append(name)
        for name, has_value in zip(self.names, has_values, strict=True):
            is_plain_label = name in self._formulas and (has_value or name not in self._pooled)
            if is_plain_label or (name not in self._formulas and name not in self._hidden):
                self.inner.names.append(name)
        self._make_room()

    def advance(
        self, members: Integers, values: Floats, ends: Integers, looks: Integers, judge: Judge
    ) -> Mask:
        """Merge the members' new rows, each up to its first stop. Return which have stopped."""
        if not self.n:
            self._begin(values)
        if not self._pooled:
            return self._advance_inner(members, values, ends, looks, judge)
        going = np.arange(len(members))
        first_segment = 0
        for segment in looks.tolist():
            is_due = self.next_looks[members[going]] <= ends[segment]
            if not is_due.any():
                continue
            so_far = values[:, :, :, :, : ends[segment]]
            if len(going) < len(members):
                so_far = so_far[:, :, :, going]
            segments = ends[first_segment : segment + 1]
            stops = self._look(members[going], so_far, segments, is_due, judge)
            self._close_pictures(members[going[stops]])
            going = going[~stops]
            first_segment = segment + 1
            if not len(going):
                break
        stopped = np.ones(len(members), dtype=bool)
        stopped[going] = False
        return stopped

    def _advance_inner(
        self, members: Integers, values: Floats, ends: Integers, looks: Integers, judge: Judge
    ) -> Mask:
        """Do `advance` where all the metrics are plain means, and so no look is costly."""

        def judge_inner(estimate: Callable[[], Estimate], counts: Integers) -> Judgement:
            return judge(lambda: Estimate(*self._table(estimate(), len(counts))), counts)

        plain_values = values[self._places(self.inner.names)]
        stopped = self.inner.advance(members, plain_values, ends, looks, judge_inner)
        self.n = self.inner.n
        self._counts[members] = np.asarray(self.inner.counts)[members]
        self.goals[members] = self.inner.goals[members]
        return stopped

    def _merge_pooled(self, members: Integers, values: Floats, ends: Integers) -> None:
        """Add the next segments to the pool, which then has only these members."""
        if len(members) < len(self._in_pool):
            self._pool = self._pool.of_members(self._in_pool.searchsorted(members))
            self._in_pool = members
        while len(ends):
            at_once = ends if self._pool.can_add_at_once(self.n, ends) else ends[:1]
            new_rows = values[..., self.n : at_once[-1]].swapaxes(2, 3)
            by_policy = new_rows.reshape(len(values), -1, *new_rows.shape[3:])
            self._pool.add(dict(zip(self.names, by_policy, strict=True)), self.n, at_once)
            self.n = int(at_once[-1])
            ends = ends[len(at_once) :]

    def _estimate_pooled(self, members: Integers) -> None:
        """Make the estimates of the pooled formulas at these members."""
        pool = self._pool
        if len(members) < len(self._in_pool):
            pool = pool.of_members(self._in_pool.searchsorted(members))
        for number, label in enumerate(self._pooled):
            formula = self._formulas[label]
            is_observed = np.any([pool.observed(term) for term in formula.terms], axis=0)
            is_observed |= formula.is_mean
            if not is_observed.any():
                continue
            observed = members[is_observed]
            of_observed = pool if is_observed.all() else pool.of_members(is_observed.nonzero()[0])
            if formula.is_picture:
                estimate = self._picture_kinds[label].estimate_members(of_observed, formula)
            else:
                estimate, has_pole = influence.estimate_members(of_observed, formula)
                self._has_pole[number, observed] = has_pole
            self._estimates[:, number][..., observed] = estimate.arrays()
            self._is_observed[number, observed] = True

    def _look(
        self, members: Integers, values: Floats, ends: Integers, is_due: Mask, judge: Judge
    ) -> Mask:
        """Merge the next segments, and judge the members that are due. Return which stop."""
        self._merge_pooled(members, values, ends)
        due = members[is_due]
        self._estimate_pooled(due)
        self._counts[members] = self.n

        def judge_due(inner: Callable[[], Estimate | None], counts: Integers) -> Judgement:
            def estimate() -> Estimate:
                of_inner = inner()
                return self._all_estimates(of_inner[..., is_due] if of_inner else None, due)

            judgement = judge(estimate, counts[is_due])
            is_costly = self._is_observed[:, due].any(axis=0)
            self.goals[due] = judgement.goals
            self.next_looks[due] = np.where(is_costly, judgement.next_looks, 0)
            stops = np.zeros(len(members), dtype=bool)
            stops[is_due] = judgement.stops
            return Judgement(stops, self.goals[members], self.next_looks[members])

        if not self.inner.names:
            return judge_due(lambda: None, self._counts[members]).stops
        plain_values = values[self._places(self.inner.names)]
        return self.inner.advance(members, plain_values, ends, np.array([len(ends) - 1]), judge_due)

    # Pictures.

    def _closed_picture(self, label: str, pool: Pool) -> PictureState:
        """Return what is left of a picture at the one point that a pool has."""
        picture = self._picture_kinds[label](self._formulas[label], pool, pool.groups)
        picture.close()
        return picture

    def _close_pictures(self, members: Integers) -> None:
        """Keep the pictures of these members, which have just stopped."""
        if not self._pictures:
            return
        for member in members.tolist():
            pool = self._pool.of_members(self._in_pool.searchsorted([member]))
            for label, by_member in self._pictures.items():
                by_member[member] = self._closed_picture(label, pool)
            positions = sum(by_member[member].positions for by_member in self._pictures.values())
            self._positions = max(self._positions, positions)

    def pictures_of(self, label: str) -> Sequence[PictureState]:
        """Return the state of a picture at each member."""
        return self._pictures[label]

    # Estimates.

    def _table(self, of_inner: Estimate | None, count: int) -> Floats:
        """Return the fields of so many estimates of all the metrics, with only the inner ones."""
        table = blank_fields(len(self.names), self.layout.width, count)
        if of_inner:
            table[:, self._places(self.inner.names)] = of_inner.arrays()
        return table

    def _all_estimates(self, of_inner: Estimate | None, members: Integers) -> Estimate:
        """Return these members' estimates: the pooled ones as they stand, beside the inner ones."""
        table = self._table(of_inner, len(members))
        places = self._places(self._pooled)
        is_observed = self._is_observed[:, None, members]
        table[:, places] = np.where(is_observed, self._estimates[..., members], table[:, places])
        return Estimate(*table)

    def estimate(self) -> Estimate:
        of_inner = self.inner.estimate() if self.inner.names else None
        return self._all_estimates(of_inner, np.arange(len(self._counts)))

    def doubts(self, label: str) -> Sequence[Doubts | None]:
        """Return the doubts about a formula at each member, or None where it is not pooled."""
        if label not in self._pooled:
            return [None] * len(self._counts)
        number = self._pooled.index(label)
        kinds = [None, Doubts(), Doubts(has_pole=True)]
        return [kinds[kind] for kind in self._is_observed[number] + 1 * self._has_pole[number]]

    def part(self, members: range) -> Self:
        """Return what is left of these consecutive members, which have ended."""
        selection = slice(members.start, members.stop)
        part = copy.copy(self)
        del part._pool, part._in_pool, part._formulas, part._hidden, part.goals, part.next_looks
        part.point = self.point + members.start
        part.inner = self.inner.part(members)
        part._counts = self._counts[selection]
        part._is_observed = self._is_observed[:, selection]
        part._has_pole = self._has_pole[:, selection]
        part._estimates = self._estimates[..., selection]
        part._pictures = {label: found[selection] for label, found in self._pictures.items()}
        part.n = int(part._counts.max())
        return part

"""Metrics that are expressions. Those that are plain means are left to another estimator."""

from __future__ import annotations

import copy
import itertools
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from distsim import marks
from distsim.estimators import influence, remarks
from distsim.estimators.by_group.state import ByGroupState
from distsim.estimators.estimate import Estimate, Layout, blank_fields
from distsim.estimators.estimator import Contrast, Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.formula_cohort import FormulaCohort
from distsim.estimators.influence import Doubts, FormulaEstimate
from distsim.estimators.pictures import CurveState, HistogramState, PictureState
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile, stacked
from distsim.estimators.state import State, Stops
from distsim.expressions.formulas import Formula
from distsim.expressions.formulas import formula as read_formula
from distsim.expressions.grouping.nodes import ByGroup
from distsim.expressions.nodes import Node
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.statistics.histogram import Histogram
from distsim.expressions.tables import Piece, Table
from distsim.expressions.terms import COUNT, SQUARES, SUM
from distsim.rows import Rows
from distsim.stats.category_sketch import CategorySketch, WithValues
from distsim.stats.draws.bounds import UnderDraws
from distsim.stats.sketch import Sketch
from distsim.stats.tallies import Unsorted
from distsim.util.arrays import Floats, Integers, Mask
from distsim.util.grid import places_of


class FormulaState(State):
    """The pooled terms and pictures of a sweep point, beside the `inner` state of its plain means.

    A label is `inner`'s once it has had a single number, unless its own terms say otherwise.
    """

    # The state that estimates each kind of picture.
    picture_states: ClassVar[dict[type[Node], type[PictureState]]] = {
        Curve: CurveState,
        Histogram: HistogramState,
        ByGroup: ByGroupState,
    }

    def __init__(self, estimator: Formulas, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.estimator = estimator
        self.formulas = estimator.formulas
        plain_names = [name for name in names if name not in self.formulas]
        self.inner: State = estimator.inner.state(point, plain_names, layout)
        terms = [term for formula in self.formulas.values() for term in formula.terms]
        self.pool: Pool = Pool(
            terms, layout, estimator.inner.groups(point), with_values=estimator.with_values
        )
        self.pictures: dict[str, PictureState] = {}  # by label
        for label, kind in estimator.picture_kinds.items():
            groups = estimator.inner.groups(point)
            self.pictures[label] = kind(self.formulas[label], self.pool, groups)
        self._waiting: dict[int, deque[Rows]] = {}  # by scenario, rows whose bulk is not merged
        self._estimated_rows: int | None = None  # at the latest look
        self.estimates: dict[str, FormulaEstimate] = {}  # by label, at the latest look
        self._final: Estimate | None = None

    @property
    def sampled(self) -> list[str]:
        return self.inner.sampled

    @property
    def positions(self) -> int:
        return sum(picture.positions for picture in self.pictures.values())

    @property
    def costly(self) -> bool:
        return self._estimated_rows is None or bool(self.estimates)

    def under(self, layout: Layout) -> Self:
        view = super().under(layout)
        view.inner = self.inner.under(layout)
        view.pool = copy.copy(self.pool)
        view.pool.layout = layout
        view._estimated_rows = None
        return view

    def attach(self, scenario: int, rows: Rows) -> None:
        self._waiting.setdefault(scenario, deque()).append(rows)

    def _inner_places(self) -> list[int]:
        """Return where the metrics of the inner state stand among all the metrics."""
        places = places_of(self.names)
        return [places[name] for name in self.inner.names]

    def samples(self, values: Floats) -> Floats | None:
        if not self.inner.names:
            return None
        return self.inner.samples(values[self._inner_places()])

    def reduce(self, values: Floats, ends: Integers) -> Floats:
        """Return the values as they are. For speed, `scan` takes many segments at a time."""
        return values

    def scan(self, parts: Floats, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """Merge the segments between each two looks, until the point stops."""
        start = self.n
        if self._has_only_plain_means(parts):
            stopped = self._scan_inner(parts, ends, looks, stops)
            used_ends = ends[ends <= self.inner.n]
            self._merge_pooled(parts[..., : used_ends[-1] - start], used_ends)
            return stopped
        first_segment = 0
        for segment in sorted({*looks.tolist(), len(ends) - 1}):
            values = parts[..., self.n - start : ends[segment] - start]
            self._merge_segments(values, ends[first_segment : segment + 1])
            first_segment = segment + 1
            if segment in looks and stops(self.estimate, ends[segment : segment + 1])[0]:
                return True
        return False

    def _new_plain_metrics(self, values: Floats) -> list[str]:
        """Return what the inner state lacks: new outputs, and labels that have a number here."""
        known = {*self.inner.names, *self.estimator.columns}
        new_names = []
        for name, column in zip(self.names, values, strict=True):
            if name not in known and (name not in self.formulas or not np.isnan(column).all()):
                new_names.append(name)
        return new_names

    def _has_only_plain_means(self, values: Floats) -> bool:
        """Return whether the inner state has all the metrics, and will after these rows too."""
        if self.costly or not self.pool.groups.independent:
            return False
        names = set(self.names)
        for formula in self.formulas.values():
            if not formula.is_mean or formula.terms[0].name_of(COUNT) in names:
                return False
        return bool(self.inner.names) and not self._new_plain_metrics(values)

    def _scan_inner(self, values: Floats, ends: Integers, looks: Integers, stops: Stops) -> bool:
        """Have the inner state scan its metrics in the next rows, and return whether it stops."""

        def stops_on_inner(estimate: Callable[[], Estimate], counts: Integers) -> Mask:
            return stops(lambda: Estimate(*self._table(estimate(), len(counts))), counts)

        self.inner.skip_to(self.n)
        parts = self.inner.reduce(values[self._inner_places()], ends - self.n)
        return self.inner.scan(parts, ends, looks, stops_on_inner)

    def _by_segment(self, values: Floats, ends: Integers) -> Iterator[tuple[Floats, Integers]]:
        """Yield the values and the end of each of the next segments by itself."""
        edges = [0, *(ends - self.n).tolist()]
        for segment, (first, stop) in enumerate(itertools.pairwise(edges)):
            yield values[..., first:stop], ends[segment : segment + 1]

    def _merge_segments(self, values: Floats, ends: Integers) -> None:
        """Merge the next segments with no look. A new metric joins in the one that first has it."""
        new_names = self._new_plain_metrics(values)
        if new_names and len(ends) > 1:
            for segment in self._by_segment(values, ends):
                self._merge_segments(*segment)
            return
        self.inner.names.extend(new_names)
        if self.inner.names:
            self._scan_inner(values, ends, ends[:0], _never_stops)
        self._merge_pooled(values, ends)

    def _merge_pooled(self, values: Floats, ends: Integers) -> None:
        """Merge the terms of the next segments, all at once if that gives the same bits."""
        start = self.n
        if len(ends) > 1 and not self.pool.can_add_at_once(start, ends):
            for segment in self._by_segment(values, ends):
                self._merge_pooled(*segment)
            return
        self.n = int(ends[-1])
        self.pool.add(dict(zip(self.names, values, strict=True)), start, ends)
        self._merge_bulk(start, ends)

    def _merge_bulk(self, start: int, ends: Integers) -> None:
        """Merge the sketches and tables of the segments from `start`, which stop at `ends`."""
        tables: dict[str, list[Piece]] = {}
        for scenario, rows in self._take_waiting():
            for name, bulk in rows.bulk.items():
                if isinstance(bulk, Sketch | Unsorted):
                    self.pool.add_sketch(name, scenario, bulk)
                elif isinstance(bulk, Table):
                    tables.setdefault(name, []).append((scenario, rows.start, bulk))
        for picture in self.pictures.values():
            picture.add_segments(tables, start, ends)

    def _take_waiting(self) -> Iterator[tuple[int, Rows]]:
        """Remove and yield the waiting rows before row `n`, each with its scenario."""
        for scenario, waiting in sorted(self._waiting.items()):
            while waiting and waiting[0].start < self.n:
                rows = waiting.popleft()
                if rows.stop > self.n:
                    waiting.appendleft(rows.cut(self.n, rows.stop))
                    rows = rows.cut(rows.start, self.n)
                yield scenario, rows

    def _is_pooled(self, label: str) -> bool:
        """Return whether a formula is no plain mean, and anything has been observed of it."""
        if label in self.pictures:
            return self.pictures[label].is_observed
        formula = self.formulas[label]
        if formula.is_mean:
            return not self.estimator.weighted and self.pool.sums[formula.terms[0].name].has_arrays
        return any(self.pool.observed(term).any() for term in formula.terms)

    def _estimate_formula(self, label: str, *, last: bool) -> FormulaEstimate:
        """Estimate a formula that is pooled. Only the `last` look gives a picture its band."""
        if label in self.pictures:
            return self.pictures[label].estimate(last=last)
        if self._estimated_rows == self.n:  # as it is when a look has stopped the point
            return self.estimates[label]
        return influence.estimate(self.pool, self.formulas[label])

    def _table(self, of_inner: Estimate | None, looks: int) -> Floats:
        """Return an estimate's fields for all the metrics, with only the inner ones filled in."""
        table = blank_fields(len(self.names), self.layout.width, looks)
        if of_inner:
            table[:, self._inner_places()] = of_inner.arrays()
        return table

    def estimate(self, *, last: bool = False) -> Estimate:
        """Return the inner estimator's estimates of plain means, and its own of the rest."""
        if self._final:
            return self._final
        table = self._table(self.inner.estimate() if self.inner.names else None, 1)
        self.estimates = {
            label: self._estimate_formula(label, last=last)
            for label in self.formulas
            if self._is_pooled(label)
        }
        self._estimated_rows = self.n
        places = places_of(self.names)
        for label, result in self.estimates.items():
            table[:, places[label], :, 0] = result.estimate.arrays()
        return Estimate(*table)

    def doubts(self, label: str) -> Sequence[Doubts | None]:
        """Return the doubts about a formula, or None if it is not pooled, as a cohort of one."""
        estimate = self.estimates.get(label)
        return [Doubts(estimate.warmup, estimate.has_pole) if estimate else None]

    def pictures_of(self, label: str) -> Sequence[PictureState]:
        """Return the state of a picture, as a cohort of one."""
        return [self.pictures[label]]

    def close(self) -> Floats | None:
        self._final = self.estimate(last=True)
        self._waiting = {}
        del self.pool
        for picture in self.pictures.values():
            picture.close()
        self.inner.skip_to(self.n)
        return self.inner.close()


def _never_stops(estimate: object, checkpoints: Integers) -> Mask:
    return np.zeros(len(checkpoints), dtype=bool)


@dataclass(frozen=True)
class Formulas(Estimator[FormulaState]):
    """Estimates the metrics that are expressions, and leaves plain means to `inner`."""

    inner: Estimator[Any]
    expressions: Mapping[str, str]  # by label
    literal: Sequence[str] = ()  # the labels whose text is only a name
    weighted: bool = False  # whether `inner` takes sums with their weights
    plain: Mapping[str, str] = field(default_factory=dict)  # labels that must be plain, and why
    # It alters no result, so a store does not keep it.
    with_values: WithValues = field(
        default=CategorySketch.with_values, repr=False, compare=False, kw_only=True
    )

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return {
            label: read_formula(text, label in self.literal)
            for label, text in self.expressions.items()
        }

    @cached_property
    def columns(self) -> set[str]:
        """The names of the hidden columns that its terms may have."""
        names = set()
        for formula in self.formulas.values():
            for term in formula.terms:
                names |= {term.name_of(SUM), term.name_of(COUNT), term.name_of(SQUARES)}
        return names

    @property
    def _state_type(self) -> type[FormulaState]:
        return self.inner.formula_state or FormulaState

    @cached_property
    def picture_kinds(self) -> dict[str, type[PictureState]]:
        """The class of the state of each picture, by label."""
        return {
            label: self._state_type.picture_states[type(formula.root)]
            for label, formula in self.formulas.items()
            if formula.is_picture
        }

    @property
    def reduction(self) -> tuple[str, str] | None:  # type: ignore[override]
        return self.inner.reduction

    @property
    def bytes_per_estimate(self) -> int:  # type: ignore[override]
        return self.inner.bytes_per_estimate

    @property
    def segment(self) -> int | None:  # type: ignore[override]
        segments = (kind.segment for kind in self.picture_kinds.values())
        return min((segment for segment in segments if segment), default=None)

    @property
    def has_sample_per_row(self) -> bool:
        return self.inner.has_sample_per_row

    @property
    def needs_samples(self) -> bool:
        return self.inner.needs_samples

    def state(self, point: int, names: list[str], layout: Layout) -> FormulaState:
        return self._state_type(self, point, names, layout)

    def under_draws(self, state: FormulaState, name: str) -> UnderDraws | None:
        return self.inner.under_draws(state.inner, name)

    @property
    def has_cohorts(self) -> bool:
        pictures_have = all(kind.has_cohorts for kind in self.picture_kinds.values())
        return self.inner.has_cohorts and pictures_have and not self.plain

    def cohort(self, points: range, names: list[str], layout: Layout) -> FormulaCohort:
        return FormulaCohort(
            self.inner, self.formulas, self.picture_kinds, self.columns, points, names, layout
        )

    def hides(self, name: str) -> bool:
        return self.inner.hides(name)

    def named(self, rows: Rows) -> Rows:
        """Give each plain mean a column under its label, in place of any output of that name."""
        places = {name: place for place, name in enumerate(rows.names)}
        renamed = dict(places)
        for label in self.formulas:
            renamed.pop(label, None)
            renamed.pop(marks.WEIGHT + label, None)
        for label in self.formulas:
            for new_name, old_name in self._plain_columns(label, places).items():
                if old_name in places:
                    renamed[new_name] = places[old_name]
        return replace(rows, names=tuple(renamed), values=rows.values[list(renamed.values())])

    def _plain_columns(self, label: str, present: Collection[str]) -> dict[str, str]:
        """Return the columns that would hold a label's sum and weight, by their new names.

        There are none unless the inner estimator can take it, given the columns that are `present`.
        """
        formula = self.formulas[label]
        if formula.is_returned(present):
            return {label: formula.text, marks.WEIGHT + label: marks.WEIGHT + formula.text}
        term = formula.terms[0]
        count_name = term.name_of(COUNT)
        pools_arrays = count_name in present
        if formula.is_mean and (self.weighted or not pools_arrays):
            return {label: term.name_of(SUM), marks.WEIGHT + label: count_name}
        if label in self.plain and pools_arrays:
            raise formula.root.error(f"{self.plain[label]} This pools an array's values.")
        return {}

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        return self.inner.screen(rows, returned)

    def amend(self, findings: Findings, states: Sequence[FormulaState]) -> None:
        self.inner.amend(findings, [state.inner for state in states])

    def amend_formulas(self, findings: Findings, states: Sequence[FormulaState]) -> None:
        """Add each formula's warnings and any picture."""
        findings.derived = any(
            formula.text not in formula.root.names for formula in self.formulas.values()
        )
        for label, formula in self.formulas.items():
            by_point = [doubts for state in states for doubts in state.doubts(label)]
            if not any(by_point):
                continue
            findings.unsampled.append(label)
            warmups = [doubts.warmup if doubts else 0 for doubts in by_point]
            self.inner.add_warmups(findings, label, warmups)
            if formula.is_picture:
                pictures = [picture for state in states for picture in state.pictures_of(label)]
                _add_picture(findings, label, pictures[0].profiles(pictures))
                pictures[0].add_remarks(findings, label, pictures)
            else:
                remarks.add(findings, label, formula, by_point)

    def contrast(self, findings: Findings, samples: Floats) -> Contrast | None:
        return self.inner.contrast(findings, samples)

    def constants(self, findings: Findings) -> Iterator[str]:
        return self.inner.constants(findings)


def _add_picture(findings: Findings, label: str, profiles: list[Profile | None]) -> None:
    """Add a picture's arrays, and write its summary again, as its bins may have changed."""
    findings.curves[label] = stacked(profiles, findings.layout.policies)
    summaries = {point: found.summary.arrays() for point, found in enumerate(profiles) if found}
    by_field = np.moveaxis(np.array(list(summaries.values())), 0, -1)
    for shown, summary in zip(findings.shown.arrays(), by_field, strict=True):
        shown[findings.places[label]][:, list(summaries)] = summary

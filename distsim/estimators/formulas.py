"""Metrics that are expressions. Those that are plain means are left to another estimator."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from distsim import marks
from distsim.arrays import Floats
from distsim.estimators import histograms, influence, remarks
from distsim.estimators.curves import Curve
from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.estimator import Estimator
from distsim.estimators.findings import Findings
from distsim.estimators.influence import Found
from distsim.estimators.pool import Pool
from distsim.estimators.profiles import Profile, stacked
from distsim.estimators.state import State
from distsim.expressions.formulas import COUNT, SQUARES, SUM, Formula, formula
from distsim.expressions.tables import Piece, Table
from distsim.rows import Rows
from distsim.stats.sketch import Sketch

_CURVE_ROWS = 256  # that wait to be merged


class FormulaState(State):
    """A label is `inner`'s once it has had a single number, unless its own terms say otherwise."""

    def __init__(self, estimator: Formulas, point: int, names: list[str], layout: Layout) -> None:
        super().__init__(point, names, layout)
        self.estimator, self.formulas = estimator, estimator.formulas
        own = [name for name in names if name not in self.formulas]
        self.inner: State = estimator.inner.state(point, own, layout)
        terms = [term for each in self.formulas.values() for term in each.terms]
        self.pool: Pool = Pool(terms, layout, estimator.inner.groups(point))
        curves = (each for each in self.formulas.values() if each.root.op == "curve")
        self._curves = {each.terms[0].name: Curve(each.root, layout) for each in curves}
        self._waiting: dict[int, deque[Rows]] = {}
        self._merged = 0
        self.found: dict[str, Found] = {}  # at the end
        self.profiles: dict[str, Profile] = {}
        self._final: Estimate | None = None

    @property
    def sampled(self) -> list[str]:
        return self.inner.names

    @property
    def costly(self) -> bool:
        return bool(self.found)

    def under(self, layout: Layout) -> Self:
        view = super().under(layout)
        view.inner, view.pool, view.profiles = self.inner.under(layout), copy.copy(self.pool), {}
        view.pool.layout = layout
        return view

    def attach(self, scenario: int, rows: Rows) -> None:
        self._waiting.setdefault(scenario, deque()).append(rows)

    def _inner(self, values: Floats) -> Floats:
        return values[[*map(self.names.index, self.inner.names)]]

    def samples(self, values: Floats) -> Floats | None:
        return self.inner.samples(self._inner(values)) if self.inner.names else None

    def _bulk(self) -> Iterator[tuple[int, Rows]]:
        for scenario, waiting in sorted(self._waiting.items()):
            while waiting and waiting[0].start < self.n:
                if (rows := waiting.popleft()).stop > self.n:
                    waiting.appendleft(rows.cut(self.n, rows.stop))
                    rows = rows.cut(rows.start, self.n)
                yield scenario, rows

    def merge(self, part: Floats) -> None:
        columns, start = dict(zip(self.names, part, strict=True)), self._merged
        self._merged, known = self.n, {*self.inner.names, *self.estimator.columns}
        for name, x in columns.items():
            if name not in known and (name not in self.formulas or (x == x).any()):
                self.inner.names.append(name)
        if self.inner.names:
            self._merge_inner(self._inner(part), start)
        self.pool.add(columns, start, self.n)
        pieces: dict[str, list[Piece]] = {name: [] for name in self._curves}
        for scenario, rows in self._bulk():
            for name, each in rows.bulk.items():
                if isinstance(each, Sketch):
                    self.pool.add_sketch(name, scenario, each)
                elif isinstance(each, Table) and name in pieces:
                    pieces[name].append((scenario, rows.start, each))
        for name, curve in self._curves.items():
            curve.add(pieces[name], start, self.n)

    def _merge_inner(self, values: Floats, start: int) -> None:
        inner, ends = self.inner, np.array([self.n])
        inner.skip_to(start)
        inner.scan(inner.reduce(values, ends - start), ends, ends[:0], lambda *_: ends < 0)

    def owns(self, label: str) -> bool:
        """Whether it is no plain mean, and anything has been observed of it."""
        each = self.formulas[label]
        if each.root.op == "curve":
            return len(self._curves[each.terms[0].name].times) > 0
        if each.is_mean:
            return not self.estimator.weighted and self.pool.sums[each.terms[0].name].pooled
        return any(map(self.pool.observed, each.terms))

    def _find(self, label: str, *, last: bool) -> Found:
        each = self.formulas[label]
        if each.root.op == "curve":
            curve = self._curves[each.terms[0].name]
            self.profiles[label] = curve.finished() if last else curve.profile()
            return Found(self.profiles[label].summary)
        if each.root.op == "histogram":
            edges = histograms.edges_for(each, self.pool.sketches(each.terms[0]))
            profile, warmup = histograms.histogram(self.pool, each, edges, band=False)
            return Found(profile.summary, warmup)
        return influence.estimate(self.pool, each)

    def estimate(self, *, last: bool = False) -> Estimate:
        if self._final:
            return self._final
        table = np.full((len(fields(Estimate)), len(self.names), self.layout.width, 1), np.nan)
        table[0] = 0
        if self.inner.names:
            own = [*map(self.names.index, self.inner.names)]
            table[:, own] = [*vars(self.inner.estimate()).values()]
        self.found = {k: self._find(k, last=last) for k in self.formulas if self.owns(k)}
        for label, found in self.found.items():
            table[:, self.names.index(label), :, 0] = [*vars(found.estimate).values()]
        return Estimate(*table)

    def close(self) -> Floats | None:
        self._final = self.estimate(last=True)
        self._curves, self._waiting = {}, {}
        if not any(self.formulas[label].root.op == "histogram" for label in self.found):
            del self.pool  # a histogram's bins are chosen for all the points together
        self.inner.skip_to(self.n)
        return self.inner.close()


@dataclass(frozen=True)
class Formulas(Estimator[FormulaState]):
    inner: Estimator[Any]
    expressions: Mapping[str, str]  # by label
    literal: Sequence[str] = ()  # the labels whose text is only a name
    weighted: bool = False  # whether `inner` takes sums with their weights
    plain: Mapping[str, str] = field(default_factory=dict)  # labels that must be, and why

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return {k: formula(text, k in self.literal) for k, text in self.expressions.items()}

    @cached_property
    def columns(self) -> set[str]:
        terms = (term for each in self.formulas.values() for term in each.terms)
        return {term._replace(kind=kind).name for term in terms for kind in (SUM, COUNT, SQUARES)}

    @property
    def reduction(self) -> tuple[str, str] | None:  # type: ignore[override]
        return self.inner.reduction

    @property
    def segment(self) -> int | None:  # type: ignore[override]
        curves = any(each.root.op == "curve" for each in self.formulas.values())
        return _CURVE_ROWS if curves else None

    def state(self, point: int, names: list[str], layout: Layout) -> FormulaState:
        return FormulaState(self, point, names, layout)

    def hides(self, name: str) -> bool:
        return self.inner.hides(name)

    def named(self, rows: Rows) -> Rows:
        """A label takes the place of an output of its name."""
        places = {name: i for i, name in enumerate(rows.names)}
        taken = {prefix + label for label in self.formulas for prefix in ("", marks.WEIGHT)}
        own = {name: i for name, i in places.items() if name not in taken}
        for label, each in self.formulas.items():
            total, count = (each.terms[0]._replace(kind=kind).name for kind in (SUM, COUNT))
            if each.is_returned(places):
                total, count = each.text, marks.WEIGHT + each.text
            elif not each.is_mean or (count in places and not self.weighted):
                if label in self.plain and count in places:
                    raise each.root.error(f"{self.plain[label]} This pools an array's values.")
                continue
            pairs = (label, total), (marks.WEIGHT + label, count)
            own |= {new: places[old] for new, old in pairs if old in places}
        return replace(rows, names=tuple(own), values=rows.values[[*own.values()]])

    def screen(self, rows: Rows, returned: Collection[str]) -> Rows:
        return self.inner.screen(rows, returned)

    def amend(self, findings: Findings, states: Sequence[FormulaState]) -> None:
        self.inner.amend(findings, [each.inner for each in states])
        findings.derived = any(x.text not in x.root.names for x in self.formulas.values())
        for label, each in self.formulas.items():
            found = [state.found.get(label) for state in states]
            if any(found):
                findings.unsampled.append(label)
                remarks.add(findings, label, each, found)
                if each.is_picture:
                    profiles, row = self._profiles(label, states), findings.names.index(label)
                    findings.curves[label] = stacked(profiles, findings.layout.policies)
                    for point, profile in enumerate(profiles):  # whose bins may have changed
                        for name, x in vars(profile.summary).items() if profile else ():
                            getattr(findings.shown, name)[row, :, point] = x
                    remarks.add_for_picture(findings, label, each)

    def _profiles(self, label: str, states: Sequence[FormulaState]) -> list[Profile | None]:
        each = self.formulas[label]
        if each.root.op == "curve":
            return [state.profiles.get(label) for state in states]
        pools = [state.pool if label in state.found else None for state in states]
        sketches = (x for pool in pools if pool for x in pool.sketches(each.terms[0]))
        edges = histograms.edges_for(each, sketches)
        return [
            histograms.histogram(pool, each, edges, band=True)[0] if pool else None
            for pool in pools
        ]

    def constants(self, findings: Findings) -> Iterator[str]:
        return self.inner.constants(findings)

"""Reduces the arrays of rows to the terms that the formulas need, where the model runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim import marks
from distsim.arrays import Floats, Integers
from distsim.errors import DistsimError, InputError
from distsim.expressions.formulas import COUNT, CURVE, SKETCH, SQUARES, SUM, Formula, Term
from distsim.expressions.syntax import REDUCTIONS
from distsim.expressions.tables import KEPT, Table, curve
from distsim.expressions.values import Evaluator, Ragged, Value, flat
from distsim.rows import Bulk, Failure, Rows
from distsim.stats.sketch import Sketch

GROUPS = 128  # of independent rows, by which a sketch tells its own error
_FINITE = (
    "If it divides by zero, select the other cases, as in (a / b)[b > 0].",
    "Return NaN where nothing was observed.",
)


class Batch(NamedTuple):
    """What some rows hold beside their numbers. With no `rows`, it is a piece of the next row."""

    rows: int
    arrays: Mapping[str, Value]
    tables: Mapping[str, Table] = {}

    def cut(self, start: int, stop: int) -> Batch:
        if stop - start == self.rows:
            return self
        arrays = {
            name: x.rows(start, stop) if isinstance(x, Ragged) else x[start:stop]
            for name, x in self.arrays.items()
        }
        tables = {name: each.cut(start, stop, self.rows) for name, each in self.tables.items()}
        return Batch(stop - start, arrays, tables)


class Counter:
    """Makes one sketch of many batches."""

    def __init__(self) -> None:
        self._parts: list[Sketch] = []

    def add(self, x: Ragged, groups: Integers) -> None:
        self._keep(Sketch.of(x.values, np.repeat(groups, x.counts), x.weights, 0))

    def _keep(self, part: Sketch) -> None:
        self._parts.append(part)
        if sum(len(each.count) for each in self._parts[1:]) > 50_000 + len(self._parts[0].count):
            self._parts = [Sketch.joined(self._parts)]

    def take(self) -> Sketch:
        parts, self._parts = self._parts, []
        return Sketch.joined(parts) if parts else Sketch.of(np.empty(0), np.empty(0, int), None, 0)


@dataclass(frozen=True)
class Reducer:
    """What a study wants of its rows, beyond the numbers that the model returns."""

    formulas: Sequence[Formula] = ()
    keep: Sequence[str] | bool = ()
    # By sweep point, the rows that no sketch may straddle, as the rule looks there.
    cuts: Sequence[Integers] = field(default=(), repr=False)
    period: int = GROUPS  # a row's group is its index modulo this

    @cached_property
    def names(self) -> list[str]:
        """The outputs that the formulas use."""
        return list({name: None for each in self.formulas for name in each.root.names})

    def keeps(self, name: str) -> bool:
        return self.keep is True or name in (self.keep or ())

    def terms(self, returned: Sequence[str]) -> dict[str, Term]:
        own = (each for each in self.formulas if not each.is_returned(returned))
        return {term.name: term for each in own for term in each.terms}

    @cached_property
    def streams(self) -> bool:
        """Whether a row can be taken piece by piece."""
        nodes = (node for each in self.formulas for node in each.root.walk())
        return not self.keep and all(node.op not in (*REDUCTIONS, "curve") for node in nodes)

    def lacks(self, rows: Rows) -> list[Term]:
        return [t for k, t in self.terms(rows.names).items() if k not in (*rows.names, *rows.bulk)]

    def serves(self, rows: Rows) -> bool:
        """Whether rows of another study have all that is wanted, or numbers that give it."""
        if len(rows.failures) == rows.stop - rows.start:
            return True
        kept = [""] if self.keep is True else self.keep or ()
        return all(KEPT + name in rows.bulk for name in kept) and all(
            _is_summed(term, rows) or _is_of_numbers(term, rows) for term in self.lacks(rows)
        )


def _is_of_numbers(term: Term, rows: Rows) -> bool:
    single = all(k in rows.names and marks.WEIGHT + k not in rows.names for k in term.node.names)
    return single and not any(each.op in (*REDUCTIONS, "curve") for each in term.node.walk())


def _is_summed(term: Term, rows: Rows) -> bool:
    """Whether it is a metric that a long run adds up anyway."""
    plain = term.kind == SUM and term.node.op == "name"
    return plain and marks.WEIGHT + term.node.value in rows.names


def _sums(term: Term, x: Value) -> dict[str, Floats]:
    if not isinstance(x, Ragged):
        return {term.name: x if term.kind == SUM else 0 * x}
    weights, count = 1.0, x.counts.astype(float)
    if x.weights is not None:
        weights, count = x.weights, x.reduced(np.add, x.weights, 0)  # type: ignore[assignment]
    total = x.reduced(np.add, x.values if x.weights is None else x.values * weights, 0)
    if term.kind == SUM:
        return {term.name: total, term._replace(kind=COUNT).name: count}
    with np.errstate(all="ignore"):
        off = x.values - np.repeat(total / count, x.counts)
    return {term.name: x.reduced(np.add, off * off * weights, 0)}


def _pooled(terms: Iterable[Term], pieces: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """The columns of one row, from those of its pieces."""
    columns = dict(pieces[0])
    for term in terms:
        names = [term._replace(kind=kind).name for kind in (SUM, COUNT, SQUARES)]
        if names[1] in columns and term.kind in (SUM, SQUARES):
            total, count = (np.hstack([each[name] for each in pieces]) for name in names[:2])
            columns[names[0]], columns[names[1]] = total.sum()[None], count.sum()[None]
            if term.kind == SQUARES:
                with np.errstate(all="ignore"):
                    between = np.nansum(count * (total / count - total.sum() / count.sum()) ** 2)
                columns[names[2]] = sum(each[names[2]] for each in pieces) + between
    return columns


_NOTHING = Reducer()


class Reduction:
    """Consecutive rows of one scenario, in as few pieces as the cuts and their forms allow."""

    def __init__(
        self, reducer: Reducer | None, point: int, counter: Callable[[], Counter] = Counter
    ):
        self._reducer, self._counter = reducer or _NOTHING, counter
        self._cuts = reducer.cuts[point] if reducer and len(reducer.cuts) else np.empty(0, np.int64)
        self._done: list[Rows] = []
        self._open: list[Rows] = []
        self._counters: dict[str, Counter] = {}
        self._seen: dict[str, int] = {}  # by sketch of the open rows, those with an observation
        self.misused = False

    def rows(self) -> list[Rows]:
        if self._open:
            first, values = self._open[0], self._open[0].values
            if len(self._open) > 1:
                values = np.hstack([each.values for each in self._open])
            bulk = {
                k: x.joined([each.bulk[k] for each in self._open]) for k, x in first.bulk.items()
            }
            bulk |= {k: replace(self._counters[k].take(), rows=n) for k, n in self._seen.items()}
            self._done.append(Rows(first.scenario, first.start, first.names, values, {}, bulk))
            self._open, self._seen = [], {}
        return self._done

    def fail(self, rows: Rows, failure: Failure) -> None:
        """The first of the rows keeps its names, so that a wrong one can be told."""
        values = np.full((len(rows.names), 1), np.nan)
        self.rows().append(replace(rows, values=values, failures={rows.start: failure}, bulk={}))
        self.misused |= failure.misuse

    def add(self, rows: Rows, batches: Iterable[Batch] | None = None) -> bool:
        """The batches go with the rows, in order. Return whether the study can go on."""
        if self._reducer is _NOTHING and not (rows.failures or self.misused):
            self._append(rows, [])
            return True
        start, source = rows.start, iter(batches or [Batch(rows.stop - rows.start, {})])
        try:
            for batch in source:
                stop = start + (batch.rows or 1)
                if self.misused:
                    break
                if batch.rows:
                    self._add_all(rows.cut(start, stop), batch)
                else:
                    self._stream(rows.cut(start, stop), itertools.chain([batch], source))
                start = stop
        except DistsimError as error:  # midway through a row, which has spoilt the open sketches
            row, self._open, self._seen = (self._open or [rows.cut(start, start + 1)])[0], [], {}
            self.fail(row, Failure(str(error), misuse=True))
        return not self.misused

    def _add_all(self, rows: Rows, batch: Batch) -> None:
        start, stop = rows.start, rows.stop
        inner = self._cuts[slice(*self._cuts.searchsorted([start + 1, stop]))].tolist()
        inner += [i + j for i in rows.failures for j in (0, 1)]
        for a, b in itertools.pairwise(sorted({start, *inner, stop})):
            self._add(rows.cut(a, b), batch.cut(a - start, b - start))

    def _evaluated(self, rows: Rows, batch: Batch) -> list[tuple[Term, Value | Table]]:
        numbers = dict(zip(rows.names, rows.values, strict=True))
        value = Evaluator(numbers | dict(batch.arrays), rows.stop - rows.start)
        found: list[tuple[Term, Value | Table]] = []
        for term in self._reducer.lacks(rows):
            if _is_summed(term, rows):
                found += [(term, numbers[term.node.value])]
                found += [(term._replace(kind=COUNT), numbers[marks.WEIGHT + term.node.value])]
                continue
            for name, node in term.node.names.items():
                if marks.WEIGHT + name in numbers and name not in batch.arrays:
                    raise node.error(f'only the mean of "{name}" is known, not its single values.')
            x = value(term.node.args[0] if term.kind == CURVE else term.node)
            if not (finite := np.isfinite(flat(x)).all()) and np.isinf(flat(x)).any():
                inner = term.node.args[0] if term.kind == CURVE else term.node
                raise OverflowError(f'"{inner.source}" is infinite. {_FINITE[inner.op == "name"]}')
            if term.kind != CURVE:
                dirty = isinstance(x, Ragged) and not (finite and x.weights is None)
                found.append((term, x.observed() if isinstance(x, Ragged) and dirty else x))
            elif isinstance(x, Ragged):
                found.append((term, curve(term.node, x)))
            elif (x == x).any():
                raise term.node.error("a curve needs an array or a Series, and this is one number.")
            else:
                found.append((term, Table(np.zeros(len(x), np.int64), {})))
        return found

    def _add(self, rows: Rows, batch: Batch) -> None:
        if self.misused:  # the study ends there
            return
        if rows.failures:
            self.rows().append(rows)
            return
        try:
            found = self._evaluated(rows, batch)
        except (InputError, OverflowError) as error:
            if batch.rows == 1:
                self.fail(rows, _failure(error))
                return
            for a, b in itertools.pairwise([0, batch.rows // 2, batch.rows]):  # to find the row
                self._add(rows.cut(rows.start + a, rows.start + b), batch.cut(a, b))
            return
        self._append(self._with(rows, found, batch), found)
        self._seen = {k: self._seen[k] + n for k, n in self._count(rows, found).items()}
        if any(isinstance(x, Ragged) and x.weights is not None for _, x in found):
            self.rows()  # weights are added up row by row, so that blocks cannot alter their bits

    def _with(self, rows: Rows, found: list[tuple[Term, Value | Table]], batch: Batch) -> Rows:
        columns: dict[str, Floats] = {}
        bulk: dict[str, Bulk] = {KEPT + name: each for name, each in batch.tables.items()}
        for term, x in found:
            if isinstance(x, Table):
                bulk[term.name] = x
            elif term.kind != SKETCH:
                columns |= {term.name: flat(x)} if term.kind == COUNT else _sums(term, x)
        values = np.vstack([rows.values, *columns.values()]) if columns else rows.values
        return replace(
            rows, names=(*rows.names, *columns), values=values, bulk={**rows.bulk, **bulk}
        )

    def _append(self, rows: Rows, found: list[tuple[Term, Value | Table]]) -> None:
        sketches = [term.name for term, _ in found if term.kind == SKETCH]
        if self._open:
            last, at = self._open[-1], self._cuts.searchsorted(rows.start)
            weighted = any(isinstance(x, Ragged) and x.weights is not None for _, x in found)
            cut = weighted or rows.start in self._cuts[at : at + 1]
            if not last.fits(rows) or [*self._seen] != sketches or (sketches and cut):
                self.rows()
        self._seen = self._seen or dict.fromkeys(sketches, 0)
        self._open.append(rows)

    def _count(
        self, rows: Rows, found: list[tuple[Term, Value | Table]], *, again: bool = False
    ) -> dict[str, int]:
        """Return how many of the rows had an observation for each sketch."""
        groups, seen = np.arange(rows.start, rows.stop) % self._reducer.period, {}
        for term, x in found:
            if term.kind == SKETCH and not isinstance(x, Table):
                if not isinstance(x, Ragged):
                    x = Ragged(x[kept := (x == x) & (not again)], kept.astype(np.int64))
                if term.name not in self._counters:
                    self._counters[term.name] = self._counter()
                self._counters[term.name].add(x, groups)
                seen[term.name] = int(np.count_nonzero(x.counts))
        return seen

    def _stream(self, row: Rows, batches: Iterable[Batch]) -> None:
        """One long row, from its pieces up to the last, which has `rows`."""
        pieces: list[dict[str, Floats]] = []
        seen: dict[str, int] = {}
        for batch in batches:
            try:
                found = self._evaluated(row, batch)
            except (InputError, OverflowError) as error:
                raise InputError(_failure(error).reason) from None
            own = self._with(row, found, batch)
            if not pieces:
                self._append(own, found)
            counted = self._count(row, found, again=bool(pieces))
            seen = {name: max(n, seen.get(name, 0)) for name, n in counted.items()}
            pieces.append(dict(zip(own.names, own.values, strict=True)))
            if batch.rows:
                break
        columns = _pooled((term for term, x in found if isinstance(x, Ragged)), pieces)
        self._open[-1] = replace(own, values=np.array([*columns.values()]).reshape(-1, 1))
        self._seen = {name: self._seen[name] + n for name, n in seen.items()}


def _failure(error: Exception) -> Failure:
    return Failure(str(error), misuse=isinstance(error, InputError))

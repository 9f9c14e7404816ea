"""Reduces the arrays of rows to the terms that the formulas need, where the model runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim import marks
from distsim.errors import DistsimError, InputError
from distsim.expressions.clocks import Clock
from distsim.expressions.formulas import Formula
from distsim.expressions.grouping.tables import CategoryTable, tables_of_long_row
from distsim.expressions.infinities import infinite
from distsim.expressions.nodes import Evaluator, Name, Node, is_string
from distsim.expressions.parameters import (
    Parameter,
    Threshold,
    forget_thresholds,
    with_parameters,
)
from distsim.expressions.statistics.curve import Curve
from distsim.expressions.sums import Summed, pooled_columns, sum_columns
from distsim.expressions.tables import KEPT, Table
from distsim.expressions.terms import COUNT, SKETCH, SUM, Term
from distsim.expressions.texts import note_texts
from distsim.expressions.values import Ragged, Value, flat, is_observed
from distsim.rows import Bulk, Failure, Remarks, Rows, Scenario
from distsim.stats.sketch import Sketch
from distsim.stats.tallies import Unsorted
from distsim.util.arrays import Floats, Integers

GROUPS = 128  # of independent rows, by which a sketch tells its own error
_MOST_WAITING_CELLS = 50_000  # of sketches, beyond as many as have been joined already

TermValues = list[tuple[Term, Value | Table | Summed]]  # each with its values in some rows


class Batch(NamedTuple):
    """What some rows hold beside their numbers. With no `rows`, it is a piece of the next row."""

    rows: int
    arrays: Mapping[str, Value]
    tables: Mapping[str, Table] = {}
    clocks: Mapping[str, Clock] = {}  # of the arrays that hold the seconds of dates or durations

    def cut(self, start: int, stop: int) -> Batch:
        """Return the rows `start:stop`, counted from its first."""
        if stop - start == self.rows:
            return self
        arrays: dict[str, Value] = {}
        for name, value in self.arrays.items():
            if isinstance(value, Ragged):
                arrays[name] = value.rows(start, stop)
            else:
                arrays[name] = value[start:stop]
        tables = {name: table.cut(start, stop, self.rows) for name, table in self.tables.items()}
        return Batch(stop - start, arrays, tables, self.clocks)


class Counter:
    """Makes one sketch of many batches."""

    def __init__(self) -> None:
        self._parts: list[Sketch] = []

    def add(self, arrays: Ragged, groups: Integers) -> None:
        """Count the values of some rows, given each row's group."""
        group_of_value = np.repeat(groups, arrays.counts)
        self._keep(Sketch.of(arrays.values, group_of_value, arrays.weights, 0))

    def _keep(self, sketch: Sketch) -> None:
        """Keep a sketch. Joining is costly, so it waits until many have come."""
        self._parts.append(sketch)
        waiting = sum(len(part.count) for part in self._parts[1:])
        if waiting > _MOST_WAITING_CELLS + len(self._parts[0].count):
            self._parts = [Sketch.joined(self._parts)]

    def take(self) -> Sketch | Unsorted:
        """Return the sketch of all that was added, and start again."""
        parts = self._parts
        self._parts = []
        if not parts:
            return Sketch.of(np.empty(0), np.empty(0, int), None, 0)
        return Sketch.joined(parts)


@dataclass(frozen=True)
class Reducer:
    """What a study wants of its rows, beyond the numbers that the model returns."""

    formulas: Sequence[Formula] = ()
    keep: Sequence[str] | bool = ()  # the outputs that are kept whole, or True for all
    # By sweep point, the rows that no sketch may straddle, as the rule looks there.
    cuts: Sequence[Integers] = field(default=(), repr=False)
    period: int = GROUPS  # a row's group is its index modulo this
    by_point: Sequence[Sequence[Formula]] = ()  # the formulas of each, unless all have them all

    def at(self, point: int) -> Reducer:
        """Return what one sweep point wants."""
        return replace(self, formulas=self.by_point[point], by_point=()) if self.by_point else self

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those of the `names` that need not be outputs."""
        parameters = {}
        for formula in self.formulas:
            for name, node in formula.root.names.items():
                if isinstance(node, Parameter):
                    parameters[name] = node
        return parameters

    @cached_property
    def names(self) -> list[str]:
        """The outputs that the formulas use."""
        names: dict[str, Name] = {}
        for formula in self.formulas:
            names |= formula.root.names
        return list(names)

    @cached_property
    def odd_names(self) -> list[str]:
        """The formulas that may instead be the names of arrays, which then win."""
        return [formula.text for formula in self.formulas if formula.may_be_name]

    @cached_property
    def sought_texts(self) -> dict[str, set[str]]:
        """The texts with which the formulas compare each output."""
        sought: dict[str, set[str]] = {}
        for formula in self.formulas:
            for name, text in formula.sought_texts():
                sought.setdefault(name, set()).add(text)
        return sought

    @cached_property
    def has_sketches(self) -> bool:
        """Whether any of its terms is a sketch."""
        return any(term.kind == SKETCH for formula in self.formulas for term in formula.terms)

    def cuts_from(self, point: int, first_row: int) -> Integers:
        """Return the rows, from this one on, at which a sweep point's sketches must end."""
        if not len(self.cuts) or not self.has_sketches:
            return np.empty(0, np.int64)
        cuts = self.cuts[point]
        return cuts[cuts.searchsorted(first_row) :]

    def keeps(self, name: str) -> bool:
        """Return whether an output is to be kept whole."""
        if isinstance(self.keep, bool):
            return self.keep
        return bool(self.keep) and name in self.keep

    def terms(self, returned: Sequence[str]) -> dict[str, Term]:
        """Return the terms by name, but for those of formulas whose value the model `returned`."""
        terms = {}
        returned_names = set(returned)
        for formula in self.formulas:
            if not formula.is_returned(returned_names):
                for term in formula.terms:
                    terms[term.name] = term
        return terms

    @cached_property
    def streams(self) -> bool:
        """Whether a row can be taken piece by piece."""
        if self.keep:
            return False
        return not any(_needs_whole_row(formula.root) for formula in self.formulas)

    @cached_property
    def _latest_lacks(self) -> dict[tuple[tuple[str, ...], ...], list[Term]]:
        """The latest answer of `lacks`, by the names of the rows' columns and of their bulk."""
        return {}

    def lacks(self, rows: Rows) -> list[Term]:
        """Return the terms that the rows do not have yet."""
        form = rows.names, tuple(rows.bulk)
        lacking = self._latest_lacks.get(form)
        if lacking is None:
            present = {*rows.names, *rows.bulk}
            lacking = [term for name, term in self.terms(rows.names).items() if name not in present]
            self._latest_lacks.clear()
            self._latest_lacks[form] = lacking
        return lacking

    def serves(self, rows: Rows) -> bool:
        """Return whether rows of another study have all that is wanted, or numbers that give it."""
        if len(rows.failures) == rows.stop - rows.start:
            return True
        if self.keep:
            # Rows that kept everything say so by a table with no name.
            kept = [""] if self.keep is True else self.keep
            if any(KEPT + name not in rows.bulk for name in kept):
                return False
        return all(
            _summed_output(term, rows) is not None or _follows_from_numbers(term, rows)
            for term in self.lacks(rows)
        )


def _needs_whole_row(tree: Node) -> bool:
    return any(node.needs_whole_row for node in tree.walk())


def _follows_from_numbers(term: Term, rows: Rows) -> bool:
    """Return whether a term can be computed from the rows' single numbers, without any array."""
    for name, node in term.node.names.items():
        if isinstance(node, Threshold) and name not in rows.names:
            continue
        if name not in rows.names or marks.WEIGHT + name in rows.names:
            return False
    # A number that is compared with text was a date or a duration, which the rows have forgotten.
    has_text = any(is_string(node) for node in term.node.walk())
    return not has_text and not _needs_whole_row(term.node)


def _summed_output(term: Term, rows: Rows) -> str | None:
    """Return an output's name if the term is only its sum, which a long run adds up anyway."""
    node = term.node
    if term.kind == SUM and isinstance(node, Name) and marks.WEIGHT + node.name in rows.names:
        return node.name
    return None


def _evaluate_terms(
    terms: Iterable[Term], rows: Rows, batch: Batch, remarks: Remarks
) -> TermValues:
    """Return the values of the terms in some rows, whose arrays are in the batch."""
    numbers = dict(zip(rows.names, rows.values, strict=True))
    evaluator = Evaluator({**numbers, **batch.arrays}, rows.stop - rows.start, batch.clocks)
    term_values: TermValues = []
    for term in terms:
        summed = _summed_output(term, rows)
        if summed is not None:
            term_values.append((term, numbers[summed]))
            term_values.append((Term(COUNT, term.node), numbers[marks.WEIGHT + summed]))
            continue
        for name, node in term.node.names.items():
            if marks.WEIGHT + name in numbers and name not in batch.arrays:
                raise node.error(f'only the mean of "{name}" is known, not its single values.')
        value = _observations(term.node, evaluator, remarks)
        if isinstance(value, Ragged) and term.kind != SKETCH:
            term_values.append((term, Summed.of(term, value)))
            evaluator.forget(term.node)  # so that the next term's values can have its memory
        else:
            term_values.append((term, value))
        forget_thresholds(term.node, evaluator)
    remarks.conditions |= evaluator.conditions
    return term_values


def _observations(node: Node, evaluator: Evaluator, remarks: Remarks) -> Value | Table:
    """Return a node's table if it makes one, or else its values, less an array's missing ones."""
    if isinstance(node, CategoryTable):
        return node.table(evaluator)
    evaluated = node.argument if isinstance(node, Curve) else node
    is_whole_formula = node.source == node.place.text
    if is_whole_formula and isinstance(evaluator.outputs.get(node.source), Ragged):
        evaluated = Name(node.place, name=node.source)
    value = evaluator.numbers(evaluated)
    all_finite = np.isfinite(flat(value)).all()  # for speed, the usual case takes one pass
    if not all_finite and np.isinf(flat(value)).any():
        raise infinite(evaluated)
    if isinstance(node, Curve):
        return node.table(evaluator, remarks)
    if isinstance(value, Ragged) and (not all_finite or value.weights is not None):
        return value.observed()
    return value


def _with_terms(rows: Rows, term_values: TermValues, batch: Batch) -> Rows:
    """Return the rows with their sums as further columns, and their tables as bulk."""
    columns: dict[str, Floats] = {}
    bulk: dict[str, Bulk] = dict(rows.bulk)
    for name, table in batch.tables.items():
        bulk[KEPT + name] = table
    for term, value in term_values:
        if isinstance(value, Table):
            bulk[term.name] = value
        elif isinstance(value, Summed):
            columns |= value.columns
        elif term.kind != SKETCH:
            columns |= sum_columns(term, value)
    values = np.concatenate([rows.values, list(columns.values())]) if columns else rows.values
    return Rows(rows.scenario, rows.start, (*rows.names, *columns), values, rows.failures, bulk)


def _has_weights(term_values: TermValues) -> bool:
    return any(isinstance(value, Ragged | Summed) and value.weighted for _, value in term_values)


_NO_REDUCER = Reducer()


class Reduction:
    """Consecutive rows of one scenario, in as few pieces as the cuts and their forms allow.

    The latest rows are open: more may join them, and their sketches are still being counted.
    """

    def __init__(
        self,
        reducer: Reducer | None,
        point: int,
        counter: Callable[[], Counter] = Counter,
        remarks: Remarks | None = None,
        scenario: Scenario | None = None,
        first_cut: int = 0,
    ):
        self._remarks = remarks or Remarks()  # to which it adds what it notices
        self._reducer = reducer.at(point) if reducer else _NO_REDUCER
        self._scenario = scenario  # which has the values of the model's parameters
        self._new_counter = counter
        self._cuts = self._reducer.cuts_from(point, first_cut)
        self._closed: list[Rows] = []
        self._open: list[Rows] = []
        self._counters: dict[str, Counter] = {}
        self._observed_rows: dict[str, int] = {}  # by sketch, the open rows with an observation
        self.misused = False  # whether a row has failed in a way that ends the study

    def rows(self) -> list[Rows]:
        """Return all the rows so far."""
        self._close()
        return self._closed

    def fail(self, rows: Rows, failure: Failure) -> None:
        """Record that the first of the rows failed. It keeps its names, so a wrong one is told."""
        values = np.full((len(rows.names), 1), np.nan)
        self._close()
        self._closed.append(replace(rows, values=values, failures={rows.start: failure}, bulk={}))
        self.misused |= failure.misuse

    def add(self, rows: Rows, batches: Iterable[Batch] | None = None) -> bool:
        """Add rows, with the batches of their arrays in order. Return whether the study goes on."""
        if self._reducer is _NO_REDUCER and not rows.failures and not self.misused:
            self._append(rows, [])  # for speed, as there is nothing to reduce
            return True
        start = rows.start
        remaining = map(self._noticed, batches or [Batch(rows.stop - rows.start, {})])
        try:
            for batch in remaining:
                if self.misused:
                    break
                if batch.rows:
                    self._add_batch(rows.cut(start, start + batch.rows), batch)
                    start += batch.rows
                else:
                    pieces = itertools.chain([batch], remaining)
                    self._add_long_row(rows.cut(start, start + 1), pieces)
                    start += 1
        except DistsimError as error:  # midway through a row, which has spoilt the open sketches
            first_lost = self._open[0] if self._open else rows.cut(start, start + 1)
            self._open = []
            self._observed_rows = {}
            self.fail(first_lost, Failure(str(error), misuse=True))
        return not self.misused

    def _noticed(self, batch: Batch) -> Batch:
        """Return a batch, once the units of its times and the texts that it holds are remarked."""
        for name, clock in batch.clocks.items():
            self._remarks.notes.add(clock.note(name))
        for name, sought in self._reducer.sought_texts.items():
            if name in batch.arrays:
                note_texts(name, flat(batch.arrays[name]), sought, self._remarks)
        return batch

    def _close(self) -> None:
        """Join the open rows into one piece, with their sketches."""
        if not self._open:
            return
        first = self._open[0]
        values = first.values
        if len(self._open) > 1:
            values = np.hstack([rows.values for rows in self._open])
        bulk = {}
        for name, first_part in first.bulk.items():
            bulk[name] = first_part.joined([rows.bulk[name] for rows in self._open])
        for name, row_count in self._observed_rows.items():
            bulk[name] = replace(self._counters[name].take(), rows=row_count)
        self._closed.append(Rows(first.scenario, first.start, first.names, values, {}, bulk))
        self._open = []
        self._observed_rows = {}

    def _add_batch(self, rows: Rows, batch: Batch) -> None:
        """Add whole rows, divided at the cuts and on both sides of each failure."""
        first_cut, end_of_cuts = self._cuts.searchsorted([rows.start + 1, rows.stop]).tolist()
        if first_cut == end_of_cuts and not rows.failures:  # for speed, as is usual in a sweep
            self._add_between_cuts(rows, batch)
            return
        edges = {rows.start, rows.stop, *self._cuts[first_cut:end_of_cuts].tolist()}
        for failed_row in rows.failures:
            edges |= {failed_row, failed_row + 1}
        for start, stop in itertools.pairwise(sorted(edges)):
            part = batch.cut(start - rows.start, stop - rows.start)
            self._add_between_cuts(rows.cut(start, stop), part)

    def _add_between_cuts(self, rows: Rows, batch: Batch) -> None:
        """Add one row that has failed, or rows with neither a failure nor a cut among them."""
        if self.misused:  # the study ends there
            return
        if rows.failures:
            self._close()
            self._closed.append(rows)
            return
        try:
            term_values = self._evaluate(rows, batch)
        except (InputError, OverflowError) as error:
            if batch.rows == 1:
                self.fail(rows, Failure(str(error), misuse=isinstance(error, InputError)))
            else:
                self._add_in_halves(rows, batch)
            return
        self._append(_with_terms(rows, term_values, batch), term_values)
        self._note_observed(self._sketch(rows, term_values))
        if _has_weights(term_values):
            self._close()  # weights are added up row by row, so that blocks cannot alter their bits

    def _evaluate(self, rows: Rows, batch: Batch) -> TermValues:
        """Return the values of the terms that some rows lack."""
        parameters = self._reducer.parameters.values()
        if parameters:
            arrays = with_parameters(parameters, self._scenario, rows, batch.arrays, self._remarks)
            batch = batch._replace(arrays=arrays)
        return _evaluate_terms(self._reducer.lacks(rows), rows, batch, self._remarks)

    def _add_in_halves(self, rows: Rows, batch: Batch) -> None:
        """Add each half of the rows by itself, to find the one that cannot be evaluated."""
        for start, stop in itertools.pairwise([0, batch.rows // 2, batch.rows]):
            half = rows.cut(rows.start + start, rows.start + stop)
            self._add_between_cuts(half, batch.cut(start, stop))

    def _add_long_row(self, row: Rows, pieces: Iterable[Batch]) -> None:
        """Add one row from its pieces, up to the last, which is the first that has `rows`."""
        columns_by_piece: list[dict[str, Floats]] = []
        bulk_by_piece: list[Mapping[str, Bulk]] = []
        observed: dict[str, int] = {}  # by sketch, 1 if any piece had an observation
        for piece in pieces:
            try:
                term_values = self._evaluate(row, piece)
            except (InputError, OverflowError) as error:
                raise InputError(str(error)) from None
            reduced = _with_terms(row, term_values, piece)
            is_first = not columns_by_piece
            if is_first:
                self._append(reduced, term_values)
            in_piece = self._sketch(row, term_values, count_numbers=is_first)
            observed = {name: max(seen, observed.get(name, 0)) for name, seen in in_piece.items()}
            columns_by_piece.append(dict(zip(reduced.names, reduced.values, strict=True)))
            bulk_by_piece.append(reduced.bulk)
            if piece.rows:
                break
        array_terms = [term for term, value in term_values if isinstance(value, Summed)]
        columns = pooled_columns(array_terms, columns_by_piece)
        values = np.array(list(columns.values())).reshape(-1, 1)
        tables = tables_of_long_row(self._reducer.lacks(row), bulk_by_piece, piece.arrays)
        self._open[-1] = replace(reduced, values=values, bulk={**reduced.bulk, **tables})
        self._note_observed(observed)

    def _append(self, rows: Rows, term_values: TermValues) -> None:
        """Add reduced rows to the open ones, which are closed first if the two cannot be joined."""
        sketches = [term.name for term, _ in term_values if term.kind == SKETCH]
        if self._open:
            same_form = self._open[-1].fits(rows) and list(self._observed_rows) == sketches
            if not same_form or (sketches and self._starts_new_sketch(rows, term_values)):
                self._close()
        if not self._observed_rows:
            self._observed_rows = dict.fromkeys(sketches, 0)
        self._open.append(rows)

    def _starts_new_sketch(self, rows: Rows, term_values: TermValues) -> bool:
        """Return whether the rows have weights, or start at a cut."""
        next_cut = self._cuts.searchsorted(rows.start)
        return _has_weights(term_values) or rows.start in self._cuts[next_cut : next_cut + 1]

    def _sketch(
        self, rows: Rows, term_values: TermValues, *, count_numbers: bool = True
    ) -> dict[str, int]:
        """Count the values into their sketches. Return how many rows had any, by sketch.

        Every piece of a long row repeats the row's single numbers, so only one may `count_numbers`.
        """
        if not self._reducer.has_sketches:
            return {}
        groups = np.arange(rows.start, rows.stop) % self._reducer.period
        observed_rows = {}
        for term, value in term_values:
            if term.kind != SKETCH or isinstance(value, Table | Summed):
                continue
            if isinstance(value, Ragged):
                arrays = value
            else:
                counted = is_observed(value) if count_numbers else np.zeros(len(value), bool)
                arrays = Ragged(value[counted], counted.astype(np.int64))
            if term.name not in self._counters:
                self._counters[term.name] = self._new_counter()
            self._counters[term.name].add(arrays, groups)
            observed_rows[term.name] = int(np.count_nonzero(arrays.counts))
        return observed_rows

    def _note_observed(self, observed_rows: Mapping[str, int]) -> None:
        """Add to each sketch's count of the open rows that had an observation."""
        for name, row_count in observed_rows.items():
            self._observed_rows[name] += row_count

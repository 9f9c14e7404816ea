"""What a statistic by group keeps of each row: a table whose lines each name a category."""

from __future__ import annotations

import functools
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from distsim.expressions.aggregates import Aggregate
from distsim.expressions.grouping.labels import numbered
from distsim.expressions.grouping.selections import categorised
from distsim.expressions.infinities import infinite
from distsim.expressions.nodes import Evaluator, Node
from distsim.expressions.tables import Table
from distsim.expressions.terms import COUNT, SQUARES, SUM, Term
from distsim.expressions.values import Ragged
from distsim.rows import Bulk
from distsim.util.arrays import Array, Floats, Integers

# The names of the columns, beside COUNT, SUM and SQUARES. Stores hold these words.
LABEL = "group"
VALUE = "value"
WEIGHT = "weight"


class _Lines(NamedTuple):
    """A line for each category that a row has, in the order of the rows and then of the labels."""

    counts: Integers  # the lines of each row
    labels: Array  # of each line
    of_value: Integers  # the line in which each value counts

    @classmethod
    def of(cls, counts: Integers, labels: Array) -> _Lines:
        """Return the lines for rows with so many values, given the label of each value."""
        distinct, categories = numbered(labels)
        width = max(len(distinct), 1)
        cells, of_value = numbered(np.repeat(np.arange(len(counts)) * width, counts) + categories)
        rows, line_categories = np.divmod(cells, width)
        return cls(np.bincount(rows, minlength=len(counts)), distinct[line_categories], of_value)

    def sums(self, values: Floats | None) -> Floats:
        """Return the sum of each line's values, or with None their count."""
        return np.bincount(self.of_value, values, len(self.labels)).astype(float, copy=False)


class CategoryTable(Node):
    """Makes a table of some observations. Its arguments give those, and their categories."""

    def table(self, evaluator: Evaluator) -> Table:
        """Return the lines of the evaluator's rows, with a time zone if the labels are dates."""
        clock = self.args[1].clock(evaluator.clocks)
        return replace(self._lines(evaluator), zone=clock.zone if clock else None)

    def _lines(self, evaluator: Evaluator) -> Table:
        raise NotImplementedError

    def of_pieces(self, pieces: Sequence[Table]) -> Table:
        """Return the table of one long row, from those of its pieces."""
        joined = Table.joined(pieces)
        return replace(joined, counts=joined.counts.sum(keepdims=True))

    def _observations(self, subject: Node, evaluator: Evaluator) -> tuple[Ragged, Array]:
        """Return the observations that have a category, and the label of each."""
        by = self.args[1]
        arrays, labels = categorised(self, subject, by, evaluator)
        for node, values in ((subject, arrays.values), (by, labels)):
            if values.dtype != object and not np.isfinite(values).all():
                raise infinite(node)
        return arrays, labels

    def _numbers(self, evaluator: Evaluator) -> tuple[Ragged, Array]:
        """Return the values of its first argument, which must be numbers, and their labels."""
        evaluator.numbers(self.args[0])
        arrays, labels = self._observations(self.args[0], evaluator)
        return replace(arrays, values=arrays.values.astype(float, copy=False)), labels


@dataclass(frozen=True, kw_only=True)
class SumTable(CategoryTable):
    """The count and the sum of each category in each row, and if `squared` its sum of squares."""

    squared: bool

    @functools.cached_property
    def key(self) -> str:
        subject, by = self.args
        return f"{SQUARES if self.squared else SUM}({subject.key}, by={by.key})"

    def _lines(self, evaluator: Evaluator) -> Table:
        arrays, labels = self._numbers(evaluator)
        return self._summed(arrays, _Lines.of(arrays.counts, labels))

    def of_pieces(self, pieces: Sequence[Table]) -> Table:
        joined = super().of_pieces(pieces)
        columns = joined.columns
        lines = _Lines.of(joined.counts, columns[LABEL])
        means = Ragged(columns[SUM] / columns[COUNT], joined.counts, weights=columns[COUNT])
        table = self._summed(means, lines)
        if self.squared:
            table.columns[SQUARES][:] += lines.sums(columns[SQUARES])
        return replace(table, zone=joined.zone)

    def _summed(self, arrays: Ragged, lines: _Lines) -> Table:
        """Return the table of some values. The squares are those about each line's own mean."""
        values, weights = arrays.values, arrays.weights
        count = lines.sums(weights)
        total = lines.sums(values if weights is None else values * weights)
        columns = {LABEL: lines.labels, COUNT: count, SUM: total}
        if self.squared:
            squares = (values - (total / count)[lines.of_value]) ** 2
            columns[SQUARES] = lines.sums(squares if weights is None else squares * weights)
        return Table(lines.counts, columns)


class ValueTable(CategoryTable):
    """Each observation with its category, from which the estimator makes a sketch of each."""

    symbol = "values"

    def _lines(self, evaluator: Evaluator) -> Table:
        arrays, labels = self._numbers(evaluator)
        columns = {LABEL: np.array(labels), VALUE: np.array(arrays.values)}
        if arrays.weights is not None:
            columns[WEIGHT] = np.array(arrays.weights)
        return Table(arrays.counts, columns)


class AggregateTable(CategoryTable):
    """An aggregate, such as a count, of each category in each row. Each is one observation."""

    symbol = "aggregates"

    @property
    def aggregate(self) -> Aggregate:
        aggregate = self.args[0]
        assert isinstance(aggregate, Aggregate)
        return aggregate

    def _lines(self, evaluator: Evaluator) -> Table:
        """Rows that lack the array have no columns, which sets them apart from empty ones."""
        aggregate = self.aggregate
        evaluator.numbers(aggregate)  # which refuses text and single values
        if not isinstance(evaluator.numbers_or_text(aggregate.argument), Ragged):
            return Table(np.zeros(evaluator.row_count, np.int64), {})
        arrays, labels = self._observations(aggregate.argument, evaluator)
        lines = _Lines.of(arrays.counts, labels)
        order = np.argsort(lines.of_value, kind="stable")
        by_line = Ragged(arrays.values[order], lines.sums(None).astype(np.int64))
        values = aggregate.of_arrays(by_line)
        columns = {LABEL: lines.labels, COUNT: np.ones(len(values)), SUM: values}
        return Table(lines.counts, columns)


def tables_of_long_row(
    terms: Iterable[Term], by_piece: Sequence[Mapping[str, Bulk]], arrays: Container[str]
) -> dict[str, Table]:
    """Return a long row's tables by category, given the bulk of its pieces and its arrays' names.

    Every piece repeats the row's single numbers, so a table of those alone is right as it is.
    """
    tables = {}
    for term in terms:
        if isinstance(term.node, CategoryTable) and any(name in arrays for name in term.node.names):
            pieces = [cast(Table, bulk[term.name]) for bulk in by_piece]
            tables[term.name] = term.node.of_pieces(pieces)
    return tables

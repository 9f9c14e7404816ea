"""Records a model's outputs together with the arrays and tables that a study asks for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from distsim.adapters.outputs.arrays import (
    Observed,
    Sums,
    as_column,
    as_observed,
    clocks_of,
    columns_of,
    index_columns,
    is_sequence,
    is_series_over_time,
    joined_arrays,
    nonempty_names,
)
from distsim.adapters.outputs.libraries import familiar, is_pandas, variables_of
from distsim.adapters.outputs.recorder import (
    VALUE,
    Fields,
    Recorder,
    UserValue,
    fields_of,
    is_plain,
    is_vector,
    mappings_with_defaults,
    number_of,
    numbers_and_arrays,
)
from distsim.adapters.outputs.times import time_of
from distsim.errors import InputError
from distsim.expressions.reduction import Batch, Reducer, Reduction
from distsim.expressions.tables import Table
from distsim.rows import Failure, Rows

_MOST_WAITING_VALUES = 1 << 16  # beyond which the rows that hold them are reduced
_ROW_OVERHEAD = 8  # what a waiting row counts for beside its values
_COMMON_TYPES = frozenset({float, int, np.float64, np.ndarray, list})

Form = tuple[object, ...]  # rows of equal forms can be joined


class _Contents(NamedTuple):
    """All that one output holds, by name."""

    numbers: dict[str, UserValue]  # floats, and single dates and durations, which are `others` too
    others: dict[str, UserValue]  # arrays, strings, the columns of tables, and anything else
    tables: dict[str, list[str]]  # for each table, the names of its columns among `others`


class _RowArrays(NamedTuple):
    """What is taken from one output beside its numbers."""

    observed: Mapping[str, Observed]  # for expressions
    kept: Mapping[str, Table]  # for `keep`

    def form(self) -> Form:
        """Return what another row must match to be joined to this one, or () if it is empty."""
        parts: list[object] = []
        for name, observed in self.observed.items():
            parts.append((name, observed.form))
        for name, table in self.kept.items():
            parts.append((name, table.form))
        return tuple(parts)


_NO_ARRAYS = _RowArrays({}, {})


class Collector(Recorder):
    """A recorder that also gathers arrays and tables, and has them reduced before they are many."""

    def __init__(
        self,
        scenario: int,
        start: int,
        reducer: Reducer,
        reduction: Reduction,
        asked: Iterable[str] = (),
    ) -> None:
        super().__init__(scenario, start, {*asked, *reducer.names})
        self._wanted = set(reducer.names)  # the outputs that expressions use
        self._taken = {*reducer.names, *reducer.odd_names}  # with those that may stand for one
        self._parameters = reducer.parameters  # those among them that it need not return
        self._keep = reducer.keep  # the outputs that are kept whole, or True for all
        # Those of Datasets, which under keep=True are tables by themselves as well as columns.
        self._variables: set[str] = set()
        self._reduction = reduction
        # The rows that are not yet reduced all have one form. They wait here, unless that is ().
        self._waiting: list[_RowArrays] = []
        self._waiting_form: Form | None = None
        self._waiting_values = 0

    def add(self, output: UserValue) -> None:
        """Record a model's output as the next row, or a failure if the study cannot use it."""
        if type(output) is float and not self._keep and self._waiting_form == ():
            super().add(output)  # for speed, as there can be no arrays
            return
        try:
            numbers, arrays = self._take(output)
        except InputError as error:
            self.fail(Failure(str(error), misuse=True))
            return
        form = arrays.form()
        if form != self._waiting_form or self._waiting_values > _MOST_WAITING_VALUES:
            self._reduce()
        super().add(numbers)
        self._waiting_form = form
        if form:
            self._waiting.append(arrays)
            self._waiting_values += _ROW_OVERHEAD
            for observed in arrays.observed.values():
                self._waiting_values += len(observed.values)

    def fail(self, failure: Failure) -> None:
        """Record the next row as one that has failed, apart from the rows on either side."""
        self._reduce()
        self._open_failures[self.stop] = failure
        self._waiting_form = None
        super().add(None)

    def rows(self) -> list[Rows]:
        """Return all the rows so far, with their arrays reduced."""
        self._reduce()
        return self._reduction.rows()

    def _reduce(self) -> None:
        """Hand the rows that have been recorded, with their waiting arrays, to the reduction."""
        for rows in super().rows():
            row_count = rows.stop - rows.start
            batch = _batch_of(self._waiting[:row_count], row_count)
            del self._waiting[:row_count]
            self._reduction.add(rows, [batch])
        self._closed = []
        self._waiting_values = 0

    def _take(self, output: UserValue) -> tuple[object, _RowArrays]:
        """Return an output's numbers, and copies of the arrays and tables that the study wants.

        The names of all its arrays are noted as offered, and those of unused ones as left out.
        """
        if isinstance(output, Sums):
            self.offered.update(nonempty_names(output.observed))
            return output.numbers, _RowArrays(output.observed, {})
        if is_plain(output) and not self._keep:
            is_wanted_series = VALUE in self._wanted and is_series_over_time(output)
            if not is_wanted_series:
                return output, _NO_ARRAYS

        parts = None if self._keep else numbers_and_arrays(output)
        if parts and all(map(len, parts[1].values())):  # for speed; an empty one may be a table
            return self._take_arrays(*parts)

        self.with_defaults.update(mappings_with_defaults(output))
        contents = self._contents_of(output)
        observed = self._wanted_arrays(contents)
        self.offered.update(contents.others, contents.tables)
        kept = self._kept_tables(contents) if self._keep else {}
        used = {*self._taken, *kept, *contents.numbers}
        for name in kept:
            used.update(contents.tables.get(name, ()))
        self.left_out.update(contents.others.keys() - used)
        return contents.numbers, _RowArrays(observed, kept)

    def _take_arrays(
        self, numbers: dict[str, float], arrays: dict[str, UserValue]
    ) -> tuple[object, _RowArrays]:
        """Do `_take` for an output that has only these numbers and arrays."""
        observed = {}
        for name, values in arrays.items():
            self.offered.add(name)
            if name in self._taken:
                observed[name] = as_observed(name, values)
            else:
                self.left_out.add(name)
        return numbers, _RowArrays(observed, {})

    # Taking an output apart.

    def _is_named_series(self, name: str, value: UserValue) -> bool:
        """Return whether a value leads from times to values, and the study asks for it by name."""
        is_named_in_keep = not isinstance(self._keep, bool) and name in (self._keep or ())
        return (name in self._wanted or is_named_in_keep) and is_series_over_time(value)

    def _flattened(self, fields: Fields, prefix: str = "") -> Iterator[tuple[str, UserValue]]:
        """Yield each field's name and value. A nested mapping's entries get dotted names.

        A mapping from times to values stays whole if the study names it.
        """
        for key, field in fields:
            name = f"{prefix}{key}"
            if type(field) in _COMMON_TYPES:  # for speed
                yield name, field
                continue
            self._variables.update(f"{name}.{variable}" for variable in variables_of(field))
            value = familiar(field)
            if isinstance(value, Mapping) and not self._is_named_series(name, value):
                yield from self._flattened(value.items(), f"{name}.")
            else:
                yield name, value

    def _is_also_bare(self, record: UserValue) -> bool:
        """Return whether a record is called "value" too, as an output that is no record is."""
        if is_pandas(record, "Series"):
            return VALUE in self._wanted and VALUE not in record.index
        return is_pandas(record, "DataFrame")

    def _contents_of(self, output: UserValue) -> _Contents:
        """Sort what an output holds into numbers, tables and other values."""
        if is_vector(output):
            return _Contents({}, {VALUE: output}, {})
        if type(output) is not dict:
            self._variables.update(variables_of(output))
            output = familiar(output)
        fields = None if self._is_named_series(VALUE, output) else fields_of(output)
        is_bare = fields is None or (type(output) is not dict and self._is_also_bare(output))
        if fields is None:
            fields = []
        if is_bare and output is not None:
            fields = [*fields, (VALUE, output)]

        numbers: dict[str, UserValue] = {}
        others: dict[str, UserValue] = {}
        tables: dict[str, list[str]] = {}
        for name, value in self._flattened(fields):
            if is_vector(value):
                others[name] = value
                continue
            number = value if type(value) is float else number_of(value)
            if number is not None:
                numbers[name] = number
                continue
            columns = columns_of(value)
            if columns is None:
                others[name] = value
                if type(value) is not list and time_of(value):
                    numbers[name] = value
                continue
            prefix = "" if is_bare else f"{name}."
            tables[name] = [prefix + column_name for column_name in columns]
            others.update(zip(tables[name], columns.values(), strict=True))
        return _Contents(numbers, others, tables)

    def _wanted_arrays(self, contents: _Contents) -> dict[str, Observed]:
        """Return the values of each output that expressions use, and that is not one number."""
        for name in self._wanted:
            columns = contents.tables.get(name)
            if columns:
                raise InputError(f'"{name}" is a table. Name a column, as in count({columns[0]}).')
        arrays = {}
        for name, value in contents.others.items():
            if name in self._taken:
                arrays[name] = as_observed(name, value)

        # A table may not show a column that none of its lines has, so it has whichever are wanted.
        for table_name in [*_empty_outputs(contents), *contents.tables]:
            prefix = "" if table_name == VALUE else f"{table_name}."
            blank_columns = {}
            for name in sorted(self._wanted.difference(self._parameters, arrays, contents.numbers)):
                if name.startswith(prefix):
                    blank_columns[name] = _blank_column(name, table_name, contents)
            arrays = blank_columns | arrays
        return arrays

    def _kept_tables(self, contents: _Contents) -> dict[str, Table]:
        """Return a table of each output that is to be kept whole, by the output's name."""
        if isinstance(self._keep, bool):
            values = contents.others
            # A table with no name says that everything was kept.
            names = ["", *contents.tables, *_outputs_outside_tables(contents)]
            names += [name for name in values if name in self._variables]
        else:
            values = contents.numbers | contents.others
            names = list(self._keep)
        return {name: _table_of(name, values, contents.tables) for name in names}


def _empty_outputs(contents: _Contents) -> list[str]:
    """Return the names of the sequences that have no items, and the tables that have no columns."""
    names = []
    for name, value in contents.others.items():
        if is_sequence(value) and not len(value):
            names.append(name)
    for name, columns in contents.tables.items():
        if not columns:
            names.append(name)
    return names


def _blank_column(name: str, table_name: str, contents: _Contents) -> Observed:
    """Return a column with a missing value for each line of a table."""
    column_names = contents.tables.get(table_name)
    if not column_names:
        return Observed(np.empty(0))
    other = contents.others[column_names[-1]]
    if is_pandas(other, "Series"):
        return as_observed(name, type(other)(np.nan, other.index))
    return Observed(np.full(len(other), np.nan))


def _outputs_outside_tables(contents: _Contents) -> list[str]:
    """Return the names of the values that are neither numbers nor the columns of a table."""
    in_tables = set().union(*contents.tables.values())
    return [name for name in contents.others if name not in in_tables]


def _table_of(name: str, values: dict[str, UserValue], tables: dict[str, list[str]]) -> Table:
    """Return one row's table for the output of this name, with no lines if there is none.

    Its columns are those that `tables` lists, or else the one value of that name, or else all the
    values called "name.something".
    """
    prefix = f"{name}."
    if name in tables:
        members = tables[name]
    elif name in values:
        members = [name]
    else:
        members = [member for member in values if member.startswith(prefix)]
    columns = {member.removeprefix(prefix): as_column(values[member]) for member in members}
    if members == [name] and is_pandas(values[name], "Series"):
        columns = index_columns(values[name]) | columns

    lengths = set(map(len, columns.values()))
    if len(lengths) > 1:
        raise InputError(f'the arrays in "{name}" have different lengths. Keep each by name.')
    line_count = max(lengths, default=0)
    return Table(np.array([line_count]), columns if line_count else {})


def _batch_of(waiting: Sequence[_RowArrays], row_count: int) -> Batch:
    """Join the arrays of so many rows of one form. None are `waiting` if the rows have none."""
    if not waiting:
        return Batch(row_count, {}, {})
    arrays = joined_arrays([row.observed for row in waiting])
    tables = {}
    for name in waiting[0].kept:
        tables[name] = Table.joined([row.kept[name] for row in waiting])
    return Batch(row_count, arrays, tables, clocks_of(waiting[0].observed))

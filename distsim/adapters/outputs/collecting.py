"""From whatever a model returns to the arrays and tables that a study asks for."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.outputs.recorder import Recorder, fields_of, is_plain, number_of
from distsim.errors import DistsimError, InputError
from distsim.expressions.reduction import Batch, Reducer, Reduction
from distsim.expressions.tables import Table
from distsim.expressions.values import Ragged, Value
from distsim.rows import Failure, Rows
from distsim.util.arrays import Array, Floats
from distsim.util.checks import brief

_HELD = 1 << 16  # values that wait to be reduced
_VALUE = "value"


class Observed(NamedTuple):
    """One row's array, or its text."""

    values: Array
    times: Array | None = None
    weights: Floats | None = None
    single: bool = False

    @property
    def form(self) -> tuple[object, ...]:
        index = None if self.times is None else self.times.dtype
        return self.values.dtype, index, self.weights is None, self.single


class Sums(NamedTuple):
    """A row of a process, with the observations that it adds up."""

    numbers: Mapping[str, object]
    observed: Mapping[str, Observed]


def _is(value: object, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def columns_of(value: Any) -> dict[str, Any] | None:
    """The columns of a DataFrame, of a structured array or of a list of records."""
    if _is(value, "DataFrame"):
        if not value.columns.is_unique:
            twice = value.columns[value.columns.duplicated()][0]
            raise DistsimError(
                f"the model returned a table with two columns called {brief(twice)}."
            )
        levels = (name for name in value.index.names if name is not None)
        own = {str(name): value.index.get_level_values(name) for name in levels}
        return own | {str(name): each for name, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, list | tuple) and len(value) and fields_of(value[0]) is not None:
        lines = [dict(fields_of(each) or ()) for each in value]
        names = {name: None for line in lines for name in line}
        return {str(name): [line.get(name) for line in lines] for name in names}
    return None


def _is_numbered(value: Any) -> bool:
    """Whether a mapping or a Series leads from times to values, and is no record."""
    keys = value if isinstance(value, Mapping) else value.index if _is(value, "Series") else [""]
    return not any(isinstance(key, str) for key in keys)


def _is_sequence(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | set | frozenset)


def column(value: Any) -> Array:
    """A copy, of numbers or of times; or else of objects, which are text or None."""
    items = [*value.values()] if isinstance(value, Mapping) else value
    if isinstance(items, np.ma.MaskedArray):
        items = np.ma.filled(items.astype(float), np.nan)
    try:
        array = np.array(items if _is_sequence(value) else [value])
    except ValueError:  # its items differ in length
        array = np.empty(0, object)
    if array.dtype.kind in "biufmM" and array.ndim == 1:
        return array
    items = list(items) if _is_sequence(value) else [value]
    found = [None if isinstance(each, str) else number_of(each) for each in items]
    if None not in found:
        return np.array(found, float)
    texts = (None if x != x else str(each) for x, each in zip(found, items, strict=True))
    return np.fromiter(texts, object, len(items))


def _is_vector(value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "biuf"


def observed(name: str, value: Any) -> Observed:
    if _is_vector(value):
        return Observed(value.astype(float))
    values, index = column(value), None
    if getattr(value, "ndim", 1) > 1:
        raise InputError(f'"{name}" has the shape {value.shape}. An array needs one dimension.')
    if values.dtype.kind in "mM":
        raise InputError(f'"{name}" holds dates or durations. Return numbers, such as hours.')
    if isinstance(value, Mapping) or _is(value, "Series"):
        index = (
            np.array([*value]) if isinstance(value, Mapping) else value.index.to_numpy(copy=True)
        )
        index = index if index.ndim == 1 else np.fromiter(value, object)
    if values.dtype == object:
        values[np.equal(values, np.array(None))] = np.nan
    kind = object if values.dtype == object else float
    return Observed(values.astype(kind, copy=False), index, single=not _is_sequence(value))


def batch_of(rows: Sequence[Mapping[str, Observed]]) -> dict[str, Value]:
    """Of rows that have the same form."""
    arrays: dict[str, Value] = {}
    for name, first in rows[0].items():
        values, index, weights = (
            None if first[i] is None else np.concatenate([each[name][i] for each in rows])
            for i in range(3)
        )
        assert values is not None
        counts = np.array([len(each[name].values) for each in rows])
        arrays[name] = values if first.single else Ragged(values, counts, index, weights)
    return arrays


class Collector(Recorder):
    """Also gathers the arrays and tables, and has them reduced before they are many."""

    def __init__(self, scenario: int, start: int, reducer: Reducer, reduction: Reduction) -> None:
        super().__init__(scenario, start)
        self._wanted, self._keep, self._reduction = {*reducer.names}, reducer.keep, reduction
        self._waiting: list[tuple[Mapping[str, Observed], dict[str, Table]]] = []
        self._form: object = None
        self._size = 0

    def _named(self, name: str) -> bool:
        return name in self._wanted or (self._keep is not True and name in (self._keep or ()))

    def _fields(self, fields: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
        for key, value in fields:
            name = f"{prefix}{key}"
            if isinstance(value, Mapping) and not (self._named(name) and _is_numbered(value)):
                yield from self._fields(value.items(), f"{name}.")
            else:
                yield name, value

    def _split(self, output: Any) -> tuple[dict[str, Any], dict[str, Any], dict[str, list[str]]]:
        """Its numbers, its other values, and the columns of each table among those."""
        if _is_vector(output):
            return {}, {_VALUE: output}, {}
        fields = None if self._named(_VALUE) and _is_numbered(output) else fields_of(output)
        if alone := fields is None or _is(output, "DataFrame"):
            fields = [*(fields or ()), *[(_VALUE, output)] * (output is not None)]
        found, others, tables = {}, {}, {}
        for name, value in self._fields(fields):
            if _is_vector(value):
                others[name] = value
            elif (number := value if type(value) is float else number_of(value)) is not None:
                found[name] = number
            elif (columns := columns_of(value)) is None:
                others[name] = value
            else:
                columns = {k if alone else f"{name}.{k}": each for k, each in columns.items()}
                others, tables[name] = others | columns, [*columns]
        return found, others, tables

    def _kept(self, values: dict[str, Any], tables: dict[str, list[str]]) -> dict[str, Table]:
        """An output that is not there has no lines. Those of the name "" say that all were kept."""
        names = [
            "",
            *tables,
            *(k for k in values if not any(k in each for each in tables.values())),
        ]
        kept = {}
        for name in names if self._keep is True else self._keep or ():
            members = tables.get(name, [k for k in values if k.startswith(f"{name}.")])
            if name in values and name not in tables:
                members = [name]
            columns = {k.removeprefix(f"{name}."): column(values[k]) for k in members}
            if members == [name] and _is(own := values[name], "Series"):
                columns = {str(own.index.name or "index"): column(own.index)} | columns
            if len(lengths := {*map(len, columns.values())}) > 1:
                raise InputError(
                    f'the arrays in "{name}" have different lengths. Keep each by name.'
                )
            count = max(lengths, default=0)
            kept[name] = Table(np.array([count]), columns if count else {})
        return kept

    def _take(self, output: Any) -> tuple[Any, Mapping[str, Observed], dict[str, Table]]:
        if isinstance(output, Sums):
            self.offered.update(name for name, each in output.observed.items() if len(each.values))
            return *output, {}
        if (
            is_plain(output)
            and not self._keep
            and not (_VALUE in self._wanted and _is_numbered(output))
        ):
            return output, {}, {}
        found, others, tables = self._split(output)
        for name in (name for name in self._wanted if tables.get(name)):
            raise InputError(f'"{name}" is a table. Name a column, as in count({tables[name][0]}).')
        arrays = {k: observed(k, each) for k, each in others.items() if k in self._wanted}
        empty = [k for k, x in others.items() if _is_sequence(x) and not len(x)]
        for name in [*empty, *(k for k, columns in tables.items() if not columns)]:
            prefix = "" if name == _VALUE else f"{name}."  # an empty table may have no columns
            own = (k for k in sorted(self._wanted) if k.startswith(prefix) and k not in found)
            arrays = dict.fromkeys(own, Observed(np.empty(0))) | arrays
        self.offered.update(others, tables)
        kept = (
            self._kept(others if self._keep is True else found | others, tables)
            if self._keep
            else {}
        )
        used = {*self._wanted, *kept, *(k for name in kept for k in tables.get(name, ()))}
        self.left_out.update(others.keys() - used)
        return found, arrays, kept

    def add(self, output: Any) -> None:
        if type(output) is float and not self._keep and self._form == ():
            return super().add(output)
        try:
            found, arrays, kept = self._take(output)
        except InputError as error:
            return self.fail(Failure(str(error), misuse=True))
        form = *((k, x.form) for k, x in arrays.items()), *((k, x.form) for k, x in kept.items())
        if form != self._form or self._size > _HELD:
            self._reduce()
        super().add(found)
        self._form = form
        if form:
            self._waiting.append((arrays, kept))
            self._size += 8 + sum(len(x.values) for x in arrays.values())
        return None

    def fail(self, failure: Failure) -> None:
        self._reduce()
        self._failures[self.stop], self._form = failure, None
        super().add(None)

    def _reduce(self) -> None:
        for rows in super().rows():
            count, arrays, tables = rows.stop - rows.start, {}, {}
            own, self._waiting = self._waiting[:count], self._waiting[count:]
            if own:
                arrays = batch_of([each for each, _ in own])
                tables = {k: Table.joined([kept[k] for _, kept in own]) for k in own[0][1]}
            self._reduction.add(rows, [Batch(count, arrays, tables)])
        self._closed, self._size = [], 0

    def rows(self) -> list[Rows]:
        self._reduce()
        return self._reduction.rows()

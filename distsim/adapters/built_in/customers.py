"""Passes a built-in model's values for single customers on to a study's expressions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from distsim.adapters.caller import Request
from distsim.errors import InputError
from distsim.expressions.reduction import Batch, Reducer
from distsim.expressions.tables import Table
from distsim.expressions.values import Ragged
from distsim.models.customers import MOST_WHOLE_CUSTOMERS, Piece
from distsim.models.system import System
from distsim.models.visits import ARRAYS, COLUMNS, TABLE, Arrays
from distsim.util.arrays import Array


def customers_reducer(request: Request) -> Reducer | None:
    """Return the request's reducer if that wants a value for each customer, and otherwise None."""
    reducer = request.reducer
    if not reducer:
        return None
    is_used = any(name in reducer.names for name in [*ARRAYS, *COLUMNS])
    return reducer if is_used or reducer.keep else None


def _kept_names(reducer: Reducer, system: System) -> Sequence[str]:
    """Return the outputs to keep. Of a queue that is not extended, `visits` must be named."""
    if not isinstance(reducer.keep, bool):
        return reducer.keep
    if not reducer.keep:
        return ()
    return [*ARRAYS, TABLE] if system.extension else ARRAYS


def wanted_arrays(reducer: Reducer, system: System) -> set[str]:
    """Return the names of the arrays that a reducer uses or keeps."""
    names = {*reducer.names, *_kept_names(reducer, system)}
    if TABLE in names:
        names.update(COLUMNS)
    return names.intersection([*ARRAYS, *COLUMNS])


def _kept_table(name: str, arrays: Arrays) -> Table:
    """Return an array, or the table of visits, as it is kept."""
    if name != TABLE:
        return Table(arrays[name].counts, {name: arrays[name].values})
    columns: dict[str, Array] = {}
    for column, dtype in COLUMNS.items():
        columns[column.removeprefix(f"{TABLE}.")] = arrays[column].values.astype(dtype)
    return Table(arrays[column].counts, columns)


def batches_of(pieces: Iterable[Piece], reducer: Reducer, system: System) -> Iterator[Batch]:
    """Yield a batch for each piece of customers, or for whole rows if the reducer needs those."""
    if not reducer.streams:
        pieces = _whole_rows(pieces)
    kept = _kept_names(reducer, system)
    in_order = [name for name in [*ARRAYS, TABLE, *COLUMNS] if name in kept]
    for row_count, arrays, ends_row in pieces:
        tables = {name: _kept_table(name, arrays) for name in in_order}
        if reducer.keep is True:  # a table with no name says that everything was kept
            tables[""] = Table(np.zeros(row_count, np.int64), {})
        yield Batch(row_count if ends_row else 0, arrays, tables)


def _joined(parts: Sequence[Arrays]) -> Piece:
    """Return the one row that consists of these parts."""
    arrays = {}
    for name in parts[0]:
        values = np.concatenate([part[name].values for part in parts])
        arrays[name] = Ragged(values, np.array([len(values)]))
    return Piece(1, arrays)


def _whole_rows(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Yield the pieces with those of each long row joined, or raise `InputError` for too many."""
    parts: list[Arrays] = []  # of the row that is not yet complete
    customer_count = 0
    for piece in pieces:
        if piece.last and not parts:
            yield piece
            continue
        parts.append(piece.arrays)
        customer_count += max(len(array.values) for array in piece.arrays.values())
        if customer_count > MOST_WHOLE_CUSTOMERS:
            raise InputError(
                f"keep, sum, count, min and max take at most {MOST_WHOLE_CUSTOMERS:,} customers a "
                "replication. Run more replications, and shorter ones."
            )
        if piece.last:
            whole = _joined(parts)
            parts = []
            customer_count = 0
            yield whole

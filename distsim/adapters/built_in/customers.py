"""Passes a built-in model's values for single customers on to a study's expressions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from distsim.adapters.caller import Request
from distsim.errors import InputError
from distsim.expressions.reduction import Batch, Reducer
from distsim.expressions.tables import Table
from distsim.expressions.values import Ragged
from distsim.models.customers import ARRAYS, Piece
from distsim.util.arrays import Floats

MOST_WHOLE_CUSTOMERS = 50_000_000  # of a row that must be in memory all at once


def customers_reducer(request: Request) -> Reducer | None:
    """Return the request's reducer if that wants a value for each customer, and otherwise None."""
    reducer = request.reducer
    if reducer and any(name in reducer.names or reducer.keeps(name) for name in ARRAYS):
        return reducer
    return None


def batches_of(pieces: Iterable[Piece], reducer: Reducer) -> Iterator[Batch]:
    """Yield a batch for each piece of customers, or for whole rows if the reducer needs those."""
    if not reducer.streams:
        pieces = _whole_rows(pieces)
    for counts, values, ends_row in pieces:
        arrays = {}
        tables = {}
        for name, array in zip(ARRAYS, values, strict=True):
            arrays[name] = Ragged(array, counts)
            if reducer.keeps(name):
                tables[name] = Table(counts, {name: array})
        if reducer.keep is True:  # a table with no name says that everything was kept
            tables[""] = Table(np.zeros_like(counts), {})
        row_count = len(counts) if ends_row else 0
        yield Batch(row_count, arrays, tables)


def _whole_rows(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Yield the pieces with those of each long row joined, or raise `InputError` for too many."""
    parts: list[Floats] = []  # of the row that is not yet complete
    customer_count = 0
    for piece in pieces:
        if piece.last and not parts:
            yield piece
            continue
        parts.append(piece.values)
        customer_count += piece.values.shape[1]
        if customer_count > MOST_WHOLE_CUSTOMERS:
            raise InputError(
                f"keep, sum, count, min and max take at most {MOST_WHOLE_CUSTOMERS:,} customers a "
                "replication. Run more replications, and shorter ones."
            )
        if piece.last:
            whole = Piece(np.array([customer_count]), np.hstack(parts))
            parts = []
            customer_count = 0
            yield whole

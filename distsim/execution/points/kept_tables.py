"""The tables that a study keeps, from the rows that it uses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from distsim.expressions.tables import KEPT, Piece, Table
from distsim.rows import Rows


def without_tables(rows: Rows) -> Rows:
    """Return the rows without the tables that are kept whole."""
    bulk = {name: part for name, part in rows.bulk.items() if not name.startswith(KEPT)}
    return Rows(rows.scenario, rows.start, rows.names, rows.values, rows.failures, bulk)


def tables_of(rows: Rows) -> Iterator[tuple[str, Piece]]:
    """Yield the name of each table that these rows keep whole, with their piece of it."""
    for name, part in rows.bulk.items():
        if name.startswith(KEPT) and name != KEPT and isinstance(part, Table):
            yield name.removeprefix(KEPT), (rows.scenario, rows.start, part)


def used_pieces(pieces: Iterable[Piece], rows_used: Sequence[int]) -> Iterator[Piece]:
    """Yield the pieces in order, cut to the rows that each scenario has used, each row once."""
    rows_yielded = [0] * len(rows_used)
    for scenario, start, table in sorted(pieces, key=lambda piece: piece[:2]):
        first = max(start, rows_yielded[scenario])
        stop = min(start + len(table.counts), rows_used[scenario])
        if first < stop:
            rows_yielded[scenario] = stop
            yield scenario, first, table.cut(first - start, stop - start, 0)

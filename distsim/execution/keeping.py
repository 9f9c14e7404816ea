"""The tables that a study keeps, from the rows that it uses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from distsim.expressions.tables import KEPT, Piece, Table
from distsim.rows import Rows


def without_tables(rows: Rows) -> Rows:
    bulk = {name: each for name, each in rows.bulk.items() if not name.startswith(KEPT)}
    return Rows(rows.scenario, rows.start, rows.names, rows.values, rows.failures, bulk)


def tables_of(rows: Rows) -> Iterator[tuple[str, Piece]]:
    for name, each in rows.bulk.items():
        if name.startswith(KEPT) and isinstance(each, Table) and name != KEPT:
            yield name.removeprefix(KEPT), (rows.scenario, rows.start, each)


def used(pieces: Iterable[Piece], counts: Sequence[int]) -> Iterator[Piece]:
    """In order, each row once, up to the count of each scenario."""
    done = [0] * len(counts)
    for scenario, start, table in sorted(pieces, key=lambda each: each[:2]):
        first, stop = max(start, done[scenario]), min(start + len(table.counts), counts[scenario])
        if first < stop:
            done[scenario] = stop
            yield scenario, first, table.cut(first - start, stop - start, 0)

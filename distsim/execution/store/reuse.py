"""Which stored rows can serve a study that has expressions, or keeps tables."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from distsim.execution.study import Study
from distsim.expressions.reduction import Reducer, Reduction
from distsim.expressions.tables import KEPT
from distsim.rows import Rows
from distsim.util.arrays import Integers


class _Coverage:
    """The rows of one scenario that have been served so far, as ranges that do not overlap."""

    def __init__(self) -> None:
        # A start and a stop in turn. So a row lies in a range if an odd number are not above it.
        self._edges: list[int] = []

    def gaps(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return the ranges within `start:stop` that are not covered."""
        first = bisect.bisect_right(self._edges, start)
        last = bisect.bisect_left(self._edges, stop)
        ends = self._edges[first:last]
        if first % 2 == 0:
            ends.insert(0, start)
        if last % 2 == 0:
            ends.append(stop)
        return list(zip(ends[::2], ends[1::2], strict=True))

    def cover(self, start: int, stop: int) -> None:
        """Add a range, and join it with those that it touches."""
        first = bisect.bisect_left(self._edges, start)
        last = bisect.bisect_right(self._edges, stop)
        new_edges = []
        if first % 2 == 0:
            new_edges.append(start)
        if last % 2 == 0:
            new_edges.append(stop)
        self._edges[first:last] = new_edges


def _with_wanted_bulk(rows: Rows, reducer: Reducer) -> Rows:
    """Return the rows without the sketches and tables that only an earlier study wanted."""
    terms = reducer.terms(rows.names)
    bulk = {}
    for name, part in rows.bulk.items():
        is_kept = name.startswith(KEPT) and reducer.keeps(name.removeprefix(KEPT))
        if name in terms or is_kept:
            bulk[name] = part
    return replace(rows, bulk=bulk)


def _straddles(rows: Rows, checkpoints: Integers) -> bool:
    """Return whether a checkpoint lies strictly inside these rows."""
    first, last = checkpoints.searchsorted([rows.start + 1, rows.stop])
    return bool(first < last)


def reusable(stored: Iterable[Rows], study: Study) -> Iterator[Rows]:
    """Yield the stored rows that have all that the study needs, with any missing terms added.

    With expressions or kept tables, each row comes only once. A sketch cannot be divided, so it
    serves only where it fits whole.
    """
    if study.reducer is None:
        for rows in stored:
            yield replace(rows, bulk={}) if rows.bulk else rows
        return
    coverages: dict[int, _Coverage] = defaultdict(_Coverage)
    for rows in stored:
        point = rows.scenario // study.layout.scenarios
        reducer = study.reducer.at(point)
        if not reducer.serves(rows):
            continue
        rows = _with_wanted_bulk(rows, reducer)
        coverage = coverages[rows.scenario]
        gaps = coverage.gaps(rows.start, rows.stop)
        if not all(part.divisible for part in rows.bulk.values()):
            is_all_new = gaps == [(rows.start, rows.stop)]
            if not is_all_new or _straddles(rows, study.checkpoints(point).counts):
                continue
        for start, stop in gaps:
            coverage.cover(start, stop)
            piece = rows.cut(start, stop)
            if reducer.lacks(piece):
                reduction = Reduction(reducer, point)
                reduction.add(piece)
                yield from reduction.rows()
            else:
                yield piece

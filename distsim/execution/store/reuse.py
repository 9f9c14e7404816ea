"""Which stored rows can serve a study that has expressions, or keeps tables."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from distsim.execution.study import Study
from distsim.expressions.reduction import Reduction
from distsim.expressions.tables import KEPT
from distsim.rows import Rows


def _gaps(edges: list[int], start: int, stop: int) -> list[tuple[int, int]]:
    """The parts of a range outside those that `edges` begin and end."""
    first, last = bisect.bisect_right(edges, start), bisect.bisect_left(edges, stop)
    ends = [start] * (first % 2 == 0) + edges[first:last] + [stop] * (last % 2 == 0)
    return list(zip(ends[::2], ends[1::2], strict=True))


def _cover(edges: list[int], start: int, stop: int) -> None:
    first, last = bisect.bisect_left(edges, start), bisect.bisect_right(edges, stop)
    edges[first:last] = [start] * (first % 2 == 0) + [stop] * (last % 2 == 0)


def reusable(stored: Iterable[Rows], study: Study) -> Iterator[Rows]:
    """Each row once. A sketch cannot be divided, so it serves only where it fits whole."""
    if not (reducer := study.reducer):
        yield from (replace(rows, bulk={}) if rows.bulk else rows for rows in stored)
        return
    covered, size = defaultdict[int, list[int]](list), study.layout.policies * study.layout.copies
    for rows in filter(reducer.serves, stored):
        terms, point = reducer.terms(rows.names), rows.scenario // size
        bulk = {
            name: each
            for name, each in rows.bulk.items()
            if name in terms or (name.startswith(KEPT) and reducer.keeps(name.removeprefix(KEPT)))
        }
        gaps = _gaps(covered[rows.scenario], rows.start, rows.stop)
        if not all(each.divisible for each in bulk.values()):
            cuts = study.rule.checkpoints(point).counts
            first, last = cuts.searchsorted([rows.start + 1, rows.stop])
            if first < last or gaps != [(rows.start, rows.stop)]:
                continue
        for start, stop in gaps:
            _cover(covered[rows.scenario], start, stop)
            own = replace(rows, bulk=bulk).cut(start, stop)
            if reducer.lacks(own):
                (reduction := Reduction(reducer, point)).add(own)
                yield from reduction.rows()
            else:
                yield own

"""Sums in place of rows, where the driver keeps no samples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distsim.execution.rows import Fold, Folded, Rows


def folded(pieces: list[Rows], fold: Fold, kept: Sequence[str] | None) -> list[Rows]:
    """A span's whole segments as the sums that the driver would form, between its ragged ends."""
    from distsim.stats.sums import segment_sums

    scenario, start, stop = pieces[0].scenario, pieces[0].start, pieces[-1].stop
    edges = fold.edges[fold.edges <= stop]
    alike = all({n for n in rows.names if n in (kept or [n])} == {*fold.names} for rows in pieces)
    if len(edges) < 2 or not alike or any(rows.failures for rows in pieces):
        return pieces
    values = np.hstack([rows.values[[*map(rows.names.index, fold.names)]] for rows in pieces])
    if np.isinf(values).any():
        return pieces
    whole = Rows(scenario, start, fold.names, values)
    first, last = int(edges[0]), int(edges[-1])
    sums = segment_sums(whole.cut(first, last).values[None], fold.origin, edges[1:] - first)
    parts = [whole.cut(start, first), Folded(scenario, first, fold.names, sums, ends=edges[1:])]
    return [rows for rows in (*parts, whole.cut(last, stop)) if rows.stop > rows.start]

"""Keeps the rows whose outputs are the least or the greatest so far."""

from __future__ import annotations

import math
from time import perf_counter

import numpy as np

from distsim.rows import Rows
from distsim.util.arrays import Floats

_MOST_METRICS = 32
_SHARE_OF_TIME = 0.005  # that may go into searching rows
_FREE_SECONDS = 0.001  # that may go into it besides, so that the first rows are searched

_Title = tuple[str, str]  # a metric, and "least", "greatest" or "missing"


class Extremes:
    """For each metric, its least row, its greatest row, and the first in which it is NaN."""

    def __init__(self) -> None:
        self._best_scores: dict[_Title, float] = {}
        self._new_holders: dict[_Title, Rows] = {}  # single rows, since the last `take`
        self._started = perf_counter()
        self._seconds_spent = 0.0

    def note(self, rows: Rows) -> None:
        """Search the rows for new extremes, unless searching has had its share of the time.

        So where rows come in tiny pieces, some pieces are passed over.
        """
        now = perf_counter()
        allowed_seconds = _FREE_SECONDS + _SHARE_OF_TIME * (now - self._started)
        if self._seconds_spent <= allowed_seconds:
            self.merge(rows)
            self._seconds_spent += perf_counter() - now

    def merge(self, rows: Rows) -> None:
        """Search the rows for new extremes, whatever time that takes, unless any has failed."""
        if rows.failures or not rows.values.size:
            return
        for name, values in zip(rows.names[:_MOST_METRICS], rows.values, strict=False):
            self._search_metric(rows, name, values)

    def _search_metric(self, rows: Rows, name: str, values: Floats) -> None:
        """Offer the rows that have the least, the greatest and the first NaN of these values."""
        least = int(values.argmin())
        greatest = int(values.argmax())
        if math.isnan(values[least]):  # both have then found the first NaN
            self._offer((name, "missing"), 0.0, rows, least)
            if np.isnan(values).all():
                return
            least = int(np.nanargmin(values))
            greatest = int(np.nanargmax(values))
        self._offer((name, "greatest"), float(values[greatest]), rows, greatest)
        self._offer((name, "least"), -float(values[least]), rows, least)

    def _offer(self, title: _Title, score: float, rows: Rows, offset: int) -> None:
        """Keep a copy of the row at this offset, if its score is the highest yet for the title."""
        if title not in self._best_scores or score > self._best_scores[title]:
            self._best_scores[title] = score
            values = rows.values[:, offset : offset + 1].copy()
            self._new_holders[title] = Rows(rows.scenario, rows.start + offset, rows.names, values)

    def take(self) -> list[Rows]:
        """Return each single row that has become an extreme since the last call, and still is."""
        holders = self._new_holders
        self._new_holders = {}
        distinct = {(row.scenario, row.start): row for row in holders.values()}
        return list(distinct.values())

"""Keeps the rows whose outputs are the least or the greatest so far."""

from __future__ import annotations

import math
from time import perf_counter

import numpy as np

from distsim.rows import Rows
from distsim.util.arrays import Floats

_MOST_METRICS = 32
_SHARE = 0.005  # of the time. Where rows come in tiny pieces, some pieces are passed over.
_AT_FIRST = 0.001  # seconds


class Extremes:
    """For each metric: its least and its greatest row, and the first in which it is NaN."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, str], float] = {}
        self._new: dict[tuple[str, str], Rows] = {}
        self._started, self._spent = perf_counter(), 0.0

    def note(self, rows: Rows) -> None:
        started = perf_counter()
        if self._spent <= _AT_FIRST + _SHARE * (started - self._started):
            self.merge(rows)
            self._spent += perf_counter() - started

    def merge(self, rows: Rows) -> None:
        """Note the rows, whatever time that takes."""
        if rows.failures or not rows.values.size:
            return
        for name, values in zip(rows.names[:_MOST_METRICS], rows.values, strict=False):
            self._note_metric(rows, name, values)

    def _note_metric(self, rows: Rows, name: str, values: Floats) -> None:
        least, greatest = int(values.argmin()), int(values.argmax())
        if math.isnan(values[least]):
            self._offer((name, "missing"), 0.0, rows, least)
            if np.isnan(values).all():
                return
            least, greatest = int(np.nanargmin(values)), int(np.nanargmax(values))
        self._offer((name, "greatest"), float(values[greatest]), rows, greatest)
        self._offer((name, "least"), -float(values[least]), rows, least)

    def _offer(self, title: tuple[str, str], score: float, rows: Rows, place: int) -> None:
        if title not in self._records or score > self._records[title]:
            self._records[title] = score
            values = rows.values[:, place : place + 1].copy()
            self._new[title] = Rows(rows.scenario, rows.start + place, rows.names, values)

    def take(self) -> list[Rows]:
        """Return the single rows that have set a record since the last call, and still hold it."""
        new, self._new = self._new, {}
        return list({(rows.scenario, rows.start): rows for rows in new.values()}.values())

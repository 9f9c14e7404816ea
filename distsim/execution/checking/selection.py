"""Chooses the stored rows to compute again, while a store is read."""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np

from distsim.adapters.checking.specimens import Specimen, specimen_of
from distsim.rows import Rows

MOST_ROWS = 512
_ROWS_PER_CHECK = 20  # one stored row in so many is checked
_USUAL_LEAST = 8  # rows that are checked in a small store
_MOST_METRICS = 4  # whose extremes are sought
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, are spread evenly at any count


class _Scenario:
    """The candidates among one scenario's rows."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._first: Specimen | None = None
        self._last: Specimen | None = None
        self._extremes: dict[tuple[str, int], tuple[float, Specimen]] = {}
        self._others: list[Specimen] = []

    def _take(self, rows: Rows, place: int) -> Specimen:
        """Return the row at this offset among the rows as a specimen."""
        return specimen_of(rows, rows.start + place, self._period)

    def add(self, rows: Rows, room: int) -> None:
        """Consider more rows. Stored failures are left out, since their cause may have passed."""
        sound = np.arange(rows.stop - rows.start)
        if rows.failures:
            sound = np.delete(sound, [row - rows.start for row in rows.failures])
        if not len(sound):
            return
        if self._first is None or rows.start < self._first.row:
            self._first = self._take(rows, int(sound[0]))
        if self._last is None or rows.start > self._last.row:
            self._last = self._take(rows, int(sound[-1]))
        for name, values in zip(rows.names[:_MOST_METRICS], rows.values, strict=False):
            for sign in (1, -1):
                scores = np.where(np.isnan(values), -np.inf, sign * values)
                place = int(scores.argmax())
                best_score, _ = self._extremes.get((name, sign), (-np.inf, None))
                if scores[place] > best_score:
                    self._extremes[name, sign] = scores[place], self._take(rows, place)
        wanted = max(room - len(self._others), 0)
        self._others += [self._take(rows, int(place)) for place in sound[:wanted]]

    def candidates(self) -> list[Specimen]:
        """Return the candidates, the most telling first. Extremes show changes in rare events."""
        extremes = [specimen for _, specimen in self._extremes.values()]
        ordered = [self._first, *extremes[:1], self._last, *extremes[1:], *self._others]
        telling = [specimen for specimen in ordered if specimen and _tells(specimen)]
        return list({specimen.row: specimen for specimen in telling}.values())

    def beginning(self) -> list[Specimen]:
        """Return the rows that follow each other from the first on."""
        rows = {specimen.row: specimen for specimen in self._others}
        return [rows[row] for row in itertools.takewhile(rows.__contains__, itertools.count())]


def _tells(specimen: Specimen) -> bool:
    """Return whether a row has anything to compare, which one inside a long sketch has not."""
    return bool(specimen.numbers or specimen.arrays or specimen.totals)


class RowSelection:
    """Keeps candidates for the check from at most `MOST_ROWS` scenarios, spread evenly."""

    def __init__(self, scenarios: int, period: int, *, continues: bool) -> None:
        self._period = period
        self._continues = continues
        self._room = max(MOST_ROWS // scenarios, _USUAL_LEAST)
        self._scenarios: dict[int, _Scenario] = {}
        self._ranks: list[tuple[float, int]] = []  # a heap, with the first to be dropped on top
        self.seen = 0  # rows

    def add(self, rows: Rows) -> None:
        """Consider more stored rows. Their scenario may displace another, by a fixed ranking."""
        self.seen += rows.stop - rows.start
        if rows.scenario not in self._scenarios:
            entry = -(rows.scenario * _GOLDEN % 1), rows.scenario
            if len(self._ranks) < MOST_ROWS:
                heapq.heappush(self._ranks, entry)
            elif entry > self._ranks[0]:
                _, displaced = heapq.heapreplace(self._ranks, entry)
                del self._scenarios[displaced]
            else:
                return
            self._scenarios[rows.scenario] = _Scenario(self._period)
        self._scenarios[rows.scenario].add(rows, min(self._room, self._wanted() + _USUAL_LEAST))

    def _wanted(self) -> int:
        """Return how many rows should be checked, given how many rows and scenarios were seen."""
        least = min(_USUAL_LEAST, math.ceil(self.seen / 4))
        return min(max(self.seen // _ROWS_PER_CHECK, least, len(self._scenarios)), MOST_ROWS)

    def chosen(self) -> list[list[Specimen]]:
        """Return groups of consecutive rows, in the order in which to check them.

        Every scenario has its turn before any has a second. A long run gives its first rows.
        """
        scenarios = [self._scenarios[number] for _, number in sorted(self._ranks, reverse=True)]
        if self._continues:
            share = max(self._wanted() // max(len(scenarios), 1), 2)
            beginnings = [scenario.beginning() for scenario in scenarios]
            return [rows[:share] for rows in beginnings if rows]
        turns = itertools.zip_longest(*(scenario.candidates() for scenario in scenarios))
        in_order = (specimen for turn in turns for specimen in turn if specimen)
        return [[specimen] for specimen in itertools.islice(in_order, self._wanted())]

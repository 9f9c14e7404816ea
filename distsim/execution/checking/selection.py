"""Chooses the stored rows to compute again, while a store is read."""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np

from distsim.execution.checking.specimens import Specimen, specimen_of
from distsim.rows import Rows

MOST_ROWS = 512
_SHARE, _USUAL_LEAST = 20, 8  # one row in so many is checked, and so many of a small store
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
                if scores[place] > self._extremes.get((name, sign), [-np.inf])[0]:
                    self._extremes[name, sign] = scores[place], self._take(rows, place)
        wanted = max(room - len(self._others), 0)
        self._others += [self._take(rows, int(place)) for place in sound[:wanted]]

    def candidates(self) -> list[Specimen]:
        """Return them with the most telling first. An extreme shows a change in a rare event."""
        extremes = [specimen for _, specimen in self._extremes.values()]
        ordered = [self._first, *extremes[:1], self._last, *extremes[1:], *self._others]
        return list({each.row: each for each in ordered if each and _tells(each)}.values())

    def beginning(self) -> list[Specimen]:
        """Return the rows that follow each other from the first on."""
        rows = {specimen.row: specimen for specimen in self._others}
        return [rows[row] for row in itertools.takewhile(rows.__contains__, itertools.count())]


def _tells(specimen: Specimen) -> bool:
    """A row within a long piece that has only a sketch has nothing of its own to compare."""
    return bool(specimen.numbers or specimen.arrays or specimen.totals)


class Selection:
    """It keeps candidates of at most `MOST_ROWS` scenarios, spread evenly over those it sees."""

    def __init__(self, scenarios: int, period: int, *, continues: bool) -> None:
        self._period, self._continues = period, continues
        self._room = max(MOST_ROWS // scenarios, _USUAL_LEAST)
        self._scenarios: dict[int, _Scenario] = {}
        self._ranks: list[tuple[float, int]] = []  # a heap, with the first to be dropped on top
        self.seen = 0  # rows

    def add(self, rows: Rows) -> None:
        self.seen += rows.stop - rows.start
        if rows.scenario not in self._scenarios:
            entry = -(rows.scenario * _GOLDEN % 1), rows.scenario
            if len(self._ranks) < MOST_ROWS:
                heapq.heappush(self._ranks, entry)
            elif entry > self._ranks[0]:
                del self._scenarios[heapq.heapreplace(self._ranks, entry)[1]]
            else:
                return
            self._scenarios[rows.scenario] = _Scenario(self._period)
        self._scenarios[rows.scenario].add(rows, min(self._room, self._wanted() + _USUAL_LEAST))

    def _wanted(self) -> int:
        least = min(_USUAL_LEAST, math.ceil(self.seen / 4))
        return min(max(self.seen // _SHARE, least, len(self._scenarios)), MOST_ROWS)

    def chosen(self) -> list[list[Specimen]]:
        """Return groups of consecutive rows, in the order in which to check them.

        Every scenario has its turn before any has a second. A long run gives its first rows.
        """
        scenarios = [self._scenarios[number] for _, number in sorted(self._ranks, reverse=True)]
        if self._continues:
            share = max(self._wanted() // max(len(scenarios), 1), 2)
            return [rows[:share] for each in scenarios if (rows := each.beginning())]
        turns = itertools.zip_longest(*(each.candidates() for each in scenarios))
        in_order = (specimen for turn in turns for specimen in turn if specimen)
        return [[specimen] for specimen in itertools.islice(in_order, self._wanted())]

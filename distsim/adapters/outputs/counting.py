"""The counter of compiled models, whose values come too fast to be sorted."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.expressions.reduction import GROUPS, Counter
from distsim.expressions.values import Ragged
from distsim.stats.sketch import Sketch
from distsim.util.arrays import Integers

_FEW = 20_000


class CompiledCounter(Counter):
    """It gives the same sketch. Sorting the first values shows how fine the buckets can be."""

    def __init__(self) -> None:
        super().__init__()
        self._room: Any = None
        self._used = self._held = self._shift = 0
        self._groups = np.full(GROUPS, -1)  # whose counts each line of the table holds

    def _empty(self) -> None:
        if self._used:
            places, buckets, counts = self._room
            lines = np.flatnonzero(self._groups >= 0)
            buckets, own = buckets[1 : self._used + 1], counts[lines, 1 : self._used + 1]
            line, bucket = np.divmod(filled := np.flatnonzero(own > 0), self._used)
            cells = bucket, self._groups[lines[line]], own.ravel()[filled]
            part = Sketch(self._shift, 0, buckets["low"], buckets["high"], *cells).gathered()
            places[:], counts[lines, : self._used + 1], self._shift = 0, 0, part.shift
            self._keep(part)
        self._groups[:], self._used, self._held = -1, 0, 0

    def add(self, x: Ragged, groups: Integers) -> None:
        from distsim.models.kernels import counting

        values, lines = np.ascontiguousarray(x.values), groups % GROUPS
        self._held += len(values)
        small = not self._used and self._held < _FEW
        if small or np.ptp(groups) >= GROUPS or not len(values) or np.signbit(values).any():
            return super().add(x, groups)
        if self._held >= 1 << 31 or ((own := self._groups[lines]) != groups)[own >= 0].any():
            self._empty()
        if not self._used:
            self._shift = max(
                self._shift, Sketch.of(values[:_FEW], _NONE[: len(values)], None, 0).shift
            )
        self._room, codes, done = (
            self._room or counting.tables(GROUPS),
            np.empty(len(values), "u8"),
            0,
        )
        while done < len(values):
            if done:
                self._empty()
            self._groups[lines] = groups
            counting.encode(values, values.view("u8"), self._shift, codes)
            done, self._used = counting.count(
                values, codes, x.edges, lines, done, self._used, self._room
            )
        return None

    def take(self) -> Sketch:
        self._empty()
        self._shift = 0
        return super().take()


_NONE = np.zeros(_FEW, np.int64)

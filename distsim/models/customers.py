"""A value for each customer who is served: `waits` and `sojourns`, in pieces of bounded size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distsim.errors import DistsimError
from distsim.models.kernels import layout
from distsim.models.kernels.memory import buffers
from distsim.models.replications import figure
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Floats, Integers

ARRAYS = "waits", "sojourns"
PIECE = 1 << 17
_COUNTS = [figure("wait", layout.DENOMINATOR), figure("blocking", layout.DENOMINATOR)]


class Piece(NamedTuple):
    """Of whole rows or, if it is not `last`, of the start or the middle of one."""

    counts: Integers
    values: Floats  # over (array, customer)
    last: bool = True


class Customers:
    """Follows the path of the kernels that give the means."""

    def __init__(self, system: System, rng: Stream, mode: int = layout.REPLICATIONS) -> None:
        self._system, self._rng, self._first, self._mode = system, rng, rng.replication, mode
        self._ahead = (usual := Runner(system, rng, mode)).ahead
        self._plant, self._work = usual.plant, buffers(2)
        self._long = Runner(system, rng, layout.STRETCHES, general=True)

    def _recursion(self, first: int, count: int, start: int, stop: int) -> Floats:
        from distsim.models.kernels import lindley

        values = np.empty((2, count * (stop - start)))
        lindley.observe(values, first, count, start, stop, self._plant, self._work, self._ahead)
        return values

    @staticmethod
    def _seen(runner: Runner, count: int, edges: Sequence[int], room: int) -> tuple[Piece, bool]:
        """In order of arrival. Also whether anyone came or left."""
        served, offered = runner.columns(_COUNTS, count, edges, customers=room).astype(np.int64)
        if served.sum() > room and runner.plant.mode != layout.STRETCHES:
            return Customers._seen(runner, count, edges, int(served.sum()))
        numbers, *values = runner.seen[: served.sum()].T
        order = np.lexsort([numbers, np.repeat(np.arange(len(served)), served)])
        return Piece(served, np.array(values)[:, order]), bool(served.any() or offered.any())

    def _part(self, start: int, stop: int) -> tuple[Piece, bool]:
        if self._ahead is None:
            return self._seen(self._long, 1, [start, stop], stop - start)
        return Piece(
            np.array([stop - start]), self._recursion(self._long.first, 1, start, stop)
        ), True

    def stretch(self, edges: Sequence[int]) -> Iterator[Piece]:
        """Of one run, a row between each two counts of arrivals."""
        if edges[-1] - edges[0] > PIECE:
            for start, stop in itertools.pairwise(edges):
                yield from self._between(start, stop)
        elif self._ahead is None:
            yield self._seen(self._long, len(edges) - 1, edges, edges[-1] - edges[0])[0]
        else:
            yield Piece(np.diff(edges), self._recursion(self._first, 1, edges[0], edges[-1]))

    def _between(self, start: int, stop: float) -> Iterator[Piece]:
        while True:
            end = int(min(start + PIECE, stop))
            piece, going = self._part(start, end)
            yield piece._replace(last=(last := end == stop or not going))
            if last:
                return
            start = end

    def rows(self, count: int, group: int = 0) -> Iterator[Piece]:
        """Replications from that of the stream on, or cycles of at least `group` customers."""
        system, first = self._system, self._first
        rate = sum(each.arrival_rate for each in system.sources)
        size = 2 * group or system.customers or math.ceil(1.2 * rate * (system.horizon or 0)) + 8
        runner = Runner(system, self._rng, self._mode, general=True)
        while (left := self._first + count - first) > 0:
            some = min(max(PIECE // size, 1), left)
            if size > PIECE:
                self._long.first = first
                yield from self._between(0, math.inf if self._ahead is None else size)
            elif self._ahead is not None:
                yield Piece(np.full(some, size), self._recursion(first, some, 0, size))
            else:
                runner.first = first
                piece = self._seen(runner, some, [group], some * size)[0]
                if not (some := len(piece.counts)):
                    raise DistsimError("the run has outgrown its memory.")
                yield piece
            first += some

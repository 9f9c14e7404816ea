"""Gives the values of single customers, such as their waits, in pieces of bounded size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.errors import DistsimError
from distsim.expressions.values import Ragged
from distsim.models.extension import Extension
from distsim.models.kernels import layout
from distsim.models.kernels.memory import aligned_buffers
from distsim.models.running import Runner, takes_recursion
from distsim.models.system import System
from distsim.models.visits import ARRAYS, COLUMNS, Arrays, arrays_of_visits, plain_visits
from distsim.streams import Stream
from distsim.util.arrays import Integers

PIECE = 1 << 17  # customers
MOST_WHOLE_CUSTOMERS = 50_000_000  # of a row that must be in memory all at once
_SERVED = layout.place_of("wait", layout.DENOMINATOR)
_OFFERED = layout.place_of("blocking", layout.DENOMINATOR)


class Piece(NamedTuple):
    """The customers of some whole rows, or of a part of one row that is too long for a piece."""

    rows: int
    arrays: Arrays
    last: bool = True  # false if its row goes on in the next piece


def _order_of_arrival(numbers: Integers, counts: Integers) -> Integers:
    """Return the order that sorts each row's customers by their numbers."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return np.lexsort([numbers, rows])


class Customers:
    """Runs a system along the same path as the kernel that gives its means, for single values.

    Its pieces have the arrays with these `names`, and perhaps others.
    """

    def __init__(
        self, system: System, rng: Stream, names: Collection[str], mode: int = layout.REPLICATIONS
    ) -> None:
        self._system = system
        self._rng = rng
        self._names = names
        self._mode = mode
        self._wants_visits = any(name in COLUMNS for name in names)
        # The recursion is used if the means use it, and otherwise the general kernel.
        self._recursion = Runner(system, rng, mode) if takes_recursion(system, mode) else None
        self._buffers = aligned_buffers(2)
        self._latest_arrival = 0.0  # in a run of the recursion that goes on
        self._recorded_system = system
        if self._wants_visits and not system.extension:
            self._recorded_system = replace(system, extension=Extension(may_tabulate=False))

    @cached_property
    def _stretch_runner(self) -> Runner:
        return Runner(self._recorded_system, self._rng, layout.STRETCHES, general=True)

    def _by_recursion(self, first_replication: int, count: int, edges: Sequence[int]) -> Piece:
        """Return a piece with a row between each two arrival counts, in `count` replications."""
        from distsim.models.kernels import lindley

        runner = self._recursion
        assert runner is not None and runner.workloads is not None
        start = edges[0]
        stop = edges[-1]
        values = np.empty((3 if self._wants_visits else 2, count * (stop - start)))
        lindley.record_customers(
            values,
            first_replication,
            count,
            start,
            stop,
            runner.spec,
            self._buffers,
            runner.workloads,
        )
        counts = np.tile(np.diff(edges), count)
        arrays = {name: Ragged(values[row], counts) for row, name in enumerate(ARRAYS)}
        if self._wants_visits:
            gaps = values[2].reshape(count, -1)
            if start:
                gaps[0, 0] += self._latest_arrival
            arrivals = gaps.cumsum(axis=1).ravel()
            self._latest_arrival = arrivals[-1]
            arrays |= plain_visits(arrivals, values[0], counts)
        return Piece(len(counts), arrays)

    def _by_events(
        self, runner: Runner, count: int, edges: Sequence[int], expected: int
    ) -> tuple[Piece, bool]:
        """Run the general kernel for `count` rows, in which about `expected` customers leave.

        Return those customers, each row's in order of arrival, and whether anyone came or left.
        """
        is_extended = self._recorded_system.extension is not None
        places = [layout.VISITS if is_extended else _SERVED, _OFFERED]
        counts, offered = runner.columns(places, count, edges, departures=expected).astype(np.int64)
        total = int(counts.sum())
        if total > len(runner.departures):  # so it is run again, with room for them all
            runner.rewind(edges[0])
            return self._by_events(runner, count, edges, total)

        records = runner.departures[:total]
        if is_extended:
            if runner.spec.mode != layout.REPLICATIONS:  # in which the kernel has sorted them
                records = records[_order_of_arrival(records["number"], counts)]
            arrays = arrays_of_visits(records, counts, self._system, self._names)
        else:
            numbers, *values = records.T
            order = _order_of_arrival(numbers, counts)
            arrays = {name: Ragged(values[row][order], counts) for row, name in enumerate(ARRAYS)}
        return Piece(len(counts), arrays), bool(total or offered.any())

    def _stretches(self, replication: int, edges: Sequence[int]) -> tuple[Piece, bool]:
        """Go on with a run, and return one piece with a row between each two counts of arrivals.

        Also return whether anyone came or left, which is false once the run is over.
        """
        if self._recursion:
            return self._by_recursion(replication, 1, edges), True
        expected = edges[-1] - edges[0]
        cycle_arrivals = self._system.cycle_arrivals
        if cycle_arrivals:  # the run pauses by the clock, so the count is random
            expected = 2 * (expected + math.ceil(cycle_arrivals))
        self._stretch_runner.first = replication
        return self._by_events(self._stretch_runner, len(edges) - 1, edges, expected)

    def _long_row(self, replication: int, start: int, stop: float) -> Iterator[Piece]:
        """Yield one row in pieces, from `start` arrivals up to `stop` or to the end of the run."""
        while True:
            end = int(min(start + PIECE, stop))
            piece, is_running = self._stretches(replication, [start, end])
            is_last = not is_running if stop == math.inf else end == stop
            yield piece._replace(last=is_last)
            if is_last:
                return
            start = end

    def stretch(self, edges: Sequence[int]) -> Iterator[Piece]:
        """Go on with a long run, and yield the pieces of a row between each two arrival counts."""
        replication = self._rng.replication
        if edges[-1] - edges[0] > PIECE:
            for start, stop in itertools.pairwise(edges):
                yield from self._long_row(replication, start, stop)
        else:
            piece, _ = self._stretches(replication, edges)
            yield piece

    def _expected_row_size(self, least_customers: int) -> int:
        """Return the number of customers in a row, or a generous guess if that is random."""
        if least_customers:
            return 2 * least_customers
        return self._system.customers or math.ceil(1.2 * self._system.expected_arrivals) + 8

    def rows(self, count: int, least_customers: int = 0, *, whole: bool = False) -> Iterator[Piece]:
        """Yield the pieces of `count` replications, from that of the stream on.

        In cycles, each replication holds whole cycles of at least `least_customers` in all. If the
        pieces are to be joined into `whole` rows anyway, an extended queue's are not cut at all,
        which keeps its customers in order.
        """
        row_size = self._expected_row_size(least_customers)
        replication = self._rng.replication
        stop = replication + count
        stays_whole = whole and self._recorded_system.extension and not self._recursion
        if row_size > (MOST_WHOLE_CUSTOMERS if stays_whole else PIECE):
            # The general kernel finds the end of a run itself.
            row_end = row_size if self._recursion else math.inf
            for long_replication in range(replication, stop):
                yield from self._long_row(long_replication, 0, row_end)
            return

        runner = self._recursion
        if runner is None:
            runner = Runner(self._recorded_system, self._rng, self._mode, general=True)
        while replication < stop:
            row_count = min(max(PIECE // row_size, 1), stop - replication)
            if self._recursion:
                piece = self._by_recursion(replication, row_count, [0, row_size])
            else:
                runner.first = replication
                expected = row_count * row_size
                piece, _ = self._by_events(runner, row_count, [least_customers], expected)
                if not piece.rows:
                    raise DistsimError("the run has outgrown its memory.")
            yield piece
            replication += piece.rows

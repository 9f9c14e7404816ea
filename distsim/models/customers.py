"""Gives the wait and the sojourn of each customer who is served, in pieces of bounded size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distsim.errors import DistsimError
from distsim.models.kernels import layout
from distsim.models.kernels.memory import aligned_buffers
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Floats, Integers

ARRAYS = "waits", "sojourns"
PIECE = 1 << 17  # customers
_SERVED = layout.place_of("wait", layout.DENOMINATOR)
_OFFERED = layout.place_of("blocking", layout.DENOMINATOR)


class Piece(NamedTuple):
    """The customers of some whole rows, or of a part of one row that is too long for a piece."""

    counts: Integers  # of the customers in each row
    values: Floats  # the waits, and then the sojourns
    last: bool = True  # false if its row goes on in the next piece


def _run_and_record(
    runner: Runner, count: int, edges: Sequence[int], expected: int
) -> tuple[Piece, bool]:
    """Run the general kernel for `count` rows, in which about `expected` customers leave.

    Return those customers, each row's in order of arrival, and whether anyone came or left at all.
    """
    totals = runner.columns([_SERVED, _OFFERED], count, edges, departures=expected)
    served, offered = totals.astype(np.int64)
    all_served = int(served.sum())
    if all_served > expected and runner.spec.mode != layout.STRETCHES:
        return _run_and_record(runner, count, edges, all_served)  # again, with room for them all

    numbers, waits, sojourns = runner.departures[:all_served].T
    rows = np.repeat(np.arange(len(served)), served)
    order = np.lexsort([numbers, rows])
    values = np.array([waits, sojourns])[:, order]
    return Piece(served, values), bool(served.any() or offered.any())


class Customers:
    """Runs a system along the same path as the kernel that gives its means, for single values."""

    def __init__(self, system: System, rng: Stream, mode: int = layout.REPLICATIONS) -> None:
        self._system = system
        self._rng = rng
        self._mode = mode
        # The recursion is used if the means use it, and otherwise the general kernel.
        runner_of_means = Runner(system, rng, mode)
        self._spec = runner_of_means.spec
        self._workloads = runner_of_means.workloads
        self._buffers = aligned_buffers(2)
        self._stretch_runner = Runner(system, rng, layout.STRETCHES, general=True)

    def _by_recursion(self, first_replication: int, count: int, start: int, stop: int) -> Floats:
        """Return the values of the customers from `start` up to `stop`, in `count` replications."""
        from distsim.models.kernels import lindley

        assert self._workloads is not None
        values = np.empty((len(ARRAYS), count * (stop - start)))
        lindley.record_customers(
            values,
            first_replication,
            count,
            start,
            stop,
            self._spec,
            self._buffers,
            self._workloads,
        )
        return values

    def _stretches(self, replication: int, edges: Sequence[int]) -> tuple[Piece, bool]:
        """Go on with a run, and return one piece with a row between each two counts of arrivals.

        Also return whether anyone came or left, which is false once the run is over.
        """
        start = edges[0]
        stop = edges[-1]
        if self._workloads is not None:
            values = self._by_recursion(replication, 1, start, stop)
            return Piece(np.diff(edges), values), True
        self._stretch_runner.first = replication
        return _run_and_record(self._stretch_runner, len(edges) - 1, edges, stop - start)

    def _long_row(self, replication: int, start: int, stop: float) -> Iterator[Piece]:
        """Yield one row in pieces, from `start` arrivals up to `stop` or to the end of the run."""
        while True:
            end = int(min(start + PIECE, stop))
            piece, is_running = self._stretches(replication, [start, end])
            is_last = end == stop or not is_running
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
        system = self._system
        if least_customers:
            return 2 * least_customers
        if system.customers:
            return system.customers
        return math.ceil(1.2 * system.arrival_rate * (system.horizon or 0)) + 8

    def rows(self, count: int, least_customers: int = 0) -> Iterator[Piece]:
        """Yield the pieces of `count` replications, from that of the stream on.

        In cycles, each replication holds whole cycles of at least `least_customers` in all.
        """
        row_size = self._expected_row_size(least_customers)
        replication = self._rng.replication
        stop = replication + count
        if row_size > PIECE:
            # The general kernel finds the end of a run itself.
            row_end = math.inf if self._workloads is None else row_size
            for long_replication in range(replication, stop):
                yield from self._long_row(long_replication, 0, row_end)
            return

        runner = Runner(self._system, self._rng, self._mode, general=True)
        while replication < stop:
            row_count = min(PIECE // row_size, stop - replication)
            if self._workloads is not None:
                values = self._by_recursion(replication, row_count, 0, row_size)
                piece = Piece(np.full(row_count, row_size), values)
            else:
                runner.first = replication
                expected = row_count * row_size
                piece, _ = _run_and_record(runner, row_count, [least_customers], expected)
                if not len(piece.counts):
                    raise DistsimError("the run has outgrown its memory.")
            yield piece
            replication += len(piece.counts)

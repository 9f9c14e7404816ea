"""Counters for values that come too fast to be sorted, or that one process looks at often."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import numpy as np

from distsim.expressions.reduction import GROUPS, Counter
from distsim.expressions.values import Ragged
from distsim.stats.category_sketch import CategorySketch
from distsim.stats.sketch import Sketch, least_shift_of
from distsim.stats.tallies import RowValues, Tally, Unsorted
from distsim.util.arrays import Array, Floats, Integers

if TYPE_CHECKING:
    from distsim.models.kernels.counting import Tables

_FEW_VALUES = 20_000  # so many are quickly sorted
_MOST_COUNTED = 1 << 31  # between flushes, since a count has 32 bits
_WORTH_NUMBA = 2_000_000  # values, whose sketches take about as long as Numba does to load
_KERNELS = "distsim.models.kernels.counting"
_MOST_UNSORTED = 1 << 21  # values
_FREE = -1  # in place of a group, for a line of counts that no group is using


class CompiledCounter(Counter):
    """A counter that gives the same sketch as its base class, by hashing in a compiled kernel.

    The kernel gives each bucket that it meets a slot, from 1 on, and counts into a table with a
    line for each group of rows and a column for each slot. A flush turns that into a `Sketch`.
    """

    def __init__(self) -> None:
        super().__init__()
        self._tables: Tables | None = None  # they are large, so they are made on first use
        self._slots_used = 0
        self._value_count = 0  # since the last flush
        self._shift = 0  # the trailing bits in which the values of one bucket may differ
        self._group_of_line = np.full(GROUPS, _FREE)

    def add(self, arrays: Ragged, groups: Integers) -> None:
        """Count the values of some rows, given each row's group."""
        values = np.ascontiguousarray(arrays.values)
        self._value_count += len(values)
        if not self._suits_kernel(values, groups):
            super().add(arrays, groups)
            return
        if self._value_count >= _MOST_COUNTED or self._needs_line_in_use(groups):
            self._flush()
        if not self._slots_used:
            self._shift = max(self._shift, least_shift_of(values))
        self._count_in_kernel(values, arrays.edges, groups)

    def take(self) -> Sketch | Unsorted:
        """Return the sketch of all that was added, and start again."""
        self._flush()
        self._shift = 0
        return super().take()

    def _suits_kernel(self, values: Floats, groups: Integers) -> bool:
        """Return whether the kernel can count these values, and has enough to be worth starting.

        Each group must have a line of counts to itself.
        """
        if not self._slots_used and self._value_count < _FEW_VALUES:
            return False
        return bool(len(values) and np.ptp(groups) < GROUPS)

    def _needs_line_in_use(self, groups: Integers) -> bool:
        """Return whether the line of counts for any of these groups holds another group's."""
        holders = self._group_of_line[groups % GROUPS]
        is_taken = (holders != _FREE) & (holders != groups)
        return bool(is_taken.any())

    def _count_in_kernel(self, values: Floats, row_edges: Integers, groups: Integers) -> None:
        """Count all the values into the tables, with a flush whenever the slots run out."""
        from distsim.models.kernels import counting  # which loads Numba

        if self._tables is None:
            self._tables = counting.tables(GROUPS)
        lines = groups % GROUPS
        codes = np.empty(len(values), np.uint64)
        counted = 0
        while counted < len(values):
            if counted:
                self._flush()
            self._group_of_line[lines] = groups
            # A flush may have changed the shift, and with it the codes.
            counting.encode(values, values.view(np.uint64), self._shift, codes)
            counted, self._slots_used = counting.count(
                values, codes, row_edges, lines, counted, self._slots_used, self._tables
            )

    def _flush(self) -> None:
        """Keep what the tables hold as a part of the sketch, and clear them."""
        if self._tables is not None and self._slots_used:
            hash_table, buckets, counts = self._tables
            lines = np.flatnonzero(self._group_of_line != _FREE)
            slots = slice(1, self._slots_used + 1)
            part = self._sketch_of(buckets[slots], counts[lines, slots], lines)
            hash_table[:] = 0
            counts[lines, : slots.stop] = 0
            self._shift = part.shift
            self._keep(part)
        self._group_of_line[:] = _FREE
        self._slots_used = 0
        self._value_count = 0

    def _sketch_of(self, buckets: Array, counts: Array, lines: Integers) -> Sketch:
        """Return the sketch of `counts`, which is over these lines and these buckets."""
        filled_cells = np.flatnonzero(counts > 0)
        line_indices, bucket_indices = np.divmod(filled_cells, len(buckets))
        unsorted = Sketch(
            shift=self._shift,
            rows=0,
            low=buckets["low"],
            high=buckets["high"],
            bucket=bucket_indices,
            group=self._group_of_line[lines[line_indices]],
            count=counts.ravel()[filled_cells],
        )
        return unsorted.gathered()


def _compiled_tally(first: Unsorted) -> Tally:
    from distsim.adapters.outputs.tallying import CompiledTally  # which loads Numba

    return CompiledTally(first)


class _Workload:
    """The values that this process has put into sketches, which decide whether it loads Numba."""

    values = 0

    @classmethod
    def is_worth_numba(cls) -> bool:
        """Return whether Numba is loaded already, or sorting has taken as long as loading would."""
        return cls.values >= _WORTH_NUMBA or _KERNELS in sys.modules


class HoldingCounter(Counter):
    """A counter that passes values on unsorted, for a `CompiledTally` in the same process.

    It leaves them to the `usual` counter if they are very many, and until this process has sorted
    so many that Numba is worth loading.
    """

    def __init__(self, usual: Counter) -> None:
        self._usual = usual
        self._held: list[tuple[Ragged, Integers]] = []
        self._held_count = 0
        self._is_holding = _Workload.is_worth_numba()

    def add(self, arrays: Ragged, groups: Integers) -> None:
        """Hold or count the values of some rows, given each row's group."""
        _Workload.values += len(arrays.values)
        self._held_count += len(arrays.values)
        if len(arrays.values):
            self._held.append((arrays, groups))
        if self._held_count > _MOST_UNSORTED or arrays.weights is not None:
            self._is_holding = False
        while self._held and not self._is_holding:
            self._usual.add(*self._held.pop(0))

    def take(self) -> Sketch | Unsorted:
        """Return all that was added, and start again."""
        batches = []
        for arrays, groups in self._held:
            batches.append(RowValues(np.ascontiguousarray(arrays.values), arrays.edges, groups))
        self._held = []
        self._held_count = 0
        return Unsorted(batches, _compiled_tally) if batches else self._usual.take()


def with_values_quickly(
    sketch: CategorySketch,
    values: Floats,
    categories: Integers,
    groups: Integers,
    weights: Floats | None,
) -> CategorySketch:
    """Do `CategorySketch.with_values`, in compiled code once that is worth loading."""
    _Workload.values += len(values)
    if weights is not None or sketch.weighted or not _Workload.is_worth_numba():
        return sketch.with_values(values, categories, groups, weights)
    from distsim.adapters.outputs import category_counting  # which loads Numba

    return category_counting.with_values(sketch, values, categories, groups)

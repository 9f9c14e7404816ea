"""Counts the observations at a sweep point that one worker takes to its end.

A sketch has a cell for each bucket and group, and to renew all those at each look would cost more
than the rows. So this keeps only the buckets up to date, and remembers which each value went into.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.expressions.reduction import GROUPS
from distsim.models.kernels import counting
from distsim.stats.sketch import (
    BUCKETS,
    Counts,
    Sketch,
    least_shift_of,
    most_buckets,
    runs_of,
)
from distsim.stats.tallies import RowValues, Tally, Unsorted
from distsim.util.arrays import Array, Floats, Integers, Mask

_MOST_VALUES = 1 << 24  # beyond which a sketch takes over, whose memory does not grow
_SPARE_SLOTS = BUCKETS  # that may be used up before the buckets are merged
_ONE_IN_BYTE = np.array([1 << 8 * byte for byte in range(counting.FEW_CLASSES)], np.uint64)


class _Placed(NamedTuple):
    """The slots of some consecutive rows' values, end to end."""

    slots: Array
    edges: Integers
    groups: Integers


class CompiledTally(Tally):
    """A tally of observations with no weights, which is its own `Counts`."""

    weighted = False

    def __init__(self, first: Unsorted) -> None:
        self.rows = 0
        self._tables = counting.tally_tables()
        self._shift = least_shift_of(first.batches[0].values, counting.sort_keys)
        self._slots_used = 0
        self._placed: list[_Placed] = []
        self._sizes = np.zeros(GROUPS)
        self._in_order = np.empty(0, np.int64)  # the slots that were used at the last look
        self._is_counted = False  # whether no values have come since then
        self.plus(first)

    def __reduce__(self) -> tuple[type[Tally], tuple[Sketch]]:
        """Travel as a plain tally, which is smaller and needs no compiled code."""
        return Tally, (self.sketch(),)

    def plus(self, part: Sketch | Unsorted) -> Tally:
        if isinstance(part, Sketch) or self._sizes.sum() > _MOST_VALUES:
            return Tally(self.sketch()).plus(part)
        for batch in part.batches:
            self._place(batch)
        self.rows += part.rows
        self._is_counted = False
        return self

    def _place(self, batch: RowValues) -> None:
        """Find each value's slot, and merge the buckets whenever the slots run out."""
        slots = np.zeros(len(batch.values), np.uint16)
        self._placed.append(_Placed(slots, batch.edges, batch.groups))
        self._sizes += np.bincount(batch.groups, batch.edges[1:] - batch.edges[:-1], GROUPS)
        done = self._find_slots(batch.values, slots)
        while done < len(slots):
            self._merge_buckets()
            done += self._find_slots(batch.values[done:], slots[done:])

    def _find_slots(self, values: Floats, slots: Array) -> int:
        """Write the slots of the first values, and return for how many there was room."""
        most_slots = min(self._slots_used + _SPARE_SLOTS, counting.TALLY_SLOTS - 1)
        bits = values.view(np.uint64)
        done, self._slots_used = counting.place(
            values, bits, self._shift, self._slots_used, most_slots, *self._tables, slots
        )
        return done

    @property
    def _buckets(self) -> Array:
        """The record of each slot that is used, from slot 1 on."""
        return self._tables.buckets[1 : self._slots_used + 1]

    def _merge_buckets(self) -> None:
        """Merge the buckets until they are few enough, and give the values their new slots."""
        if self._slots_used <= BUCKETS:
            return
        most = most_buckets(self._buckets["low"], self._buckets["high"])
        if self._slots_used <= most:
            return
        new_slots = np.arange(self._slots_used + 1, dtype=np.uint16)
        halved = np.empty_like(new_slots)
        while self._slots_used > most:
            self._slots_used = counting.halve(self._slots_used, *self._tables[:2], halved)
            self._shift += 1
            counting.renumber(new_slots, halved)
        for placed in self._placed:
            counting.renumber(placed.slots, new_slots)
        in_order = new_slots[self._in_order].astype(np.int64)
        self._in_order = in_order[np.diff(in_order, prepend=0) != 0]

    def _sort_new_slots(self) -> None:
        """Put the slots that have been taken since the last look in order among the others."""
        known = self._in_order
        if len(known) == self._slots_used:
            return
        new_slots = self._buckets["code"][len(known) :].argsort() + (len(known) + 1)
        self._in_order = np.empty(self._slots_used, np.int64)
        counting.merge_in_order(known, new_slots, self._tables.buckets, self._in_order)

    def counts(self) -> Counts:
        if not self._is_counted:
            self._is_counted = True
            self._merge_buckets()
            self._sort_new_slots()
            self.low, self.high, self._mass = np.empty((3, self._slots_used))
            self.whole = counting.read_buckets(
                self._in_order, self._tables.buckets, self.low, self.high, self._mass
            )
        return self

    def sketch(self) -> Sketch:
        self.counts()
        by_bucket = self.by_class(np.arange(len(self.low)), len(self.low), GROUPS)
        group, bucket = np.nonzero(by_bucket.T)
        count = by_bucket[bucket, group].astype(np.int64)
        return Sketch(self._shift, self.rows, self.low, self.high, bucket, group, count).gathered()

    # What `Counts` asks.

    def mass(self, used: Mask) -> Floats:
        """Return the count in each bucket. All the groups of independent rows are used."""
        assert used.all()
        return self._mass

    def sizes(self, group_count: int) -> Floats:
        """Return the count of each group."""
        return self._sizes[:group_count]

    def by_class(self, classes: Integers, class_count: int, group_count: int) -> Floats:
        """Return the counts over (class, group), given the class of each bucket."""
        if class_count <= counting.FEW_CLASSES:
            counts = self._by_few_classes(classes)
        else:
            counts = self._by_many_classes(classes, class_count)
        return counts[:group_count, :class_count].T.astype(float, order="C")

    def _by_few_classes(self, classes: Integers) -> Array:
        """Return the counts over (group, class)."""
        ones = np.zeros(self._slots_used + 1, np.uint64)
        ones[self._in_order] = _ONE_IN_BYTE.take(classes)
        counts = np.zeros((GROUPS, counting.FEW_CLASSES), np.uint64)
        for placed in self._placed:
            counting.count_by_few_classes(*placed, ones, counts)
        return counts

    def _by_many_classes(self, classes: Integers, class_count: int) -> Array:
        """Return the counts over (group, class)."""
        places = np.zeros(self._slots_used + 1, np.uint32)
        places[self._in_order] = classes * counting.LANES
        by_lane = np.zeros((GROUPS, class_count * counting.LANES), np.uint32)
        for placed in self._placed:
            counting.count_by_class(*placed, places, by_lane)
        counts = by_lane[:, :: counting.LANES]
        for lane in range(1, counting.LANES):
            counts = counts + by_lane[:, lane :: counting.LANES]
        return counts

    def sum_by_group(self, bucket_values: Floats, group_count: int) -> Floats:
        """Return each group's sum of a quantity that is given for each bucket."""
        runs, run_values = runs_of(bucket_values)
        terms = self.by_class(runs, len(run_values), group_count) * run_values[:, None]
        return terms.cumsum(axis=0)[-1] + 0.0

"""Puts values into the buckets and cells of a `CategorySketch`, with no sorting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.models.kernels.jit import inlined, kernel, signed, unsigned
from distsim.models.kernels.memory import Records, Words
from distsim.util.arrays import Array, Floats, Integers

BUCKET = np.dtype([("category", "i8"), ("code", "u8"), ("low", "f8"), ("high", "f8")])
EMPTY = -1  # in place of a bucket in the hash table, or of a cell
_HASH_MULTIPLIER = unsigned(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_SIGN = unsigned(1 << 63)


@inlined
def _sort_key(value: float, bits: int) -> int:
    """Return the sort key of `stats/category_sketch.py`, given a value and its bits."""
    return ~bits if value < 0 else bits | _SIGN


@inlined
def _entry_of(category: int, code: int, table: Array, buckets: Records) -> int:
    """Return the entry of the hash table that has a bucket, or else is to get it."""
    last_entry = unsigned(len(table) - 1)
    mixed = (code + unsigned(category) * _HASH_MULTIPLIER) * _HASH_MULTIPLIER
    entry = (mixed ^ mixed >> unsigned(32)) * _HASH_MULTIPLIER >> unsigned(32) & last_entry
    while table[entry] != EMPTY:
        bucket = buckets[unsigned(table[entry])]
        if bucket.code == code and bucket.category == category:
            break
        entry = (entry + unsigned(1)) & last_entry
    return entry


@kernel
def place(
    values: Floats,
    bits: Words,
    categories: Integers,
    shifts: Integers,
    table: Array,
    buckets: Records,
    buckets_used: int,
    bucket_of_value: Array,
) -> tuple[int, int]:
    """Write the bucket of each value, until they end or the buckets run out.

    The length of the hash `table` is a power of two. Return how many values were placed, and how
    many buckets are then used.
    """
    for i in range(unsigned(len(values))):
        value = values[i]
        category = categories[i]
        code = _sort_key(value, bits[i]) >> unsigned(shifts[unsigned(category)])
        entry = _entry_of(category, code, table, buckets)
        if table[entry] == EMPTY:
            if buckets_used == len(buckets):
                return signed(i), buckets_used
            table[entry] = buckets_used
            bucket = buckets[buckets_used]
            bucket.category = category
            bucket.code = code
            bucket.low = value
            bucket.high = value
            buckets_used += 1
        bucket = buckets[unsigned(table[entry])]
        bucket.low = min(bucket.low, value)
        bucket.high = max(bucket.high, value)
        bucket_of_value[i] = table[entry]
    return len(values), buckets_used


@kernel
def sort_by_bucket(buckets: Array, groups: Array, ends: Integers, sorted_groups: Array) -> None:
    """Write the groups of some values in the order of their buckets, and where each bucket ends.

    The `ends` must be zero at first.
    """
    for i in range(len(buckets)):
        ends[unsigned(buckets[i])] += 1
    start = 0
    for bucket in range(len(ends)):
        size = ends[bucket]
        ends[bucket] = start
        start += size
    for i in range(len(buckets)):
        bucket = unsigned(buckets[i])
        sorted_groups[unsigned(ends[bucket])] = groups[i]
        ends[bucket] += 1


class Cells(NamedTuple):
    """The bucket, the group and the count of each cell, in the order of the buckets."""

    bucket: Array
    group: Array
    mass: Floats


@inlined
def _add(cells: Cells, used: int, first: int, latest: Integers, group: int, count: float) -> int:
    """Add to a group's cell among those from the `first`, and return how many cells are used.

    There is no branch here, as the processor could not foresee it.
    """
    is_new = latest[group] < first
    cell = unsigned(used if is_new else latest[group])
    cells.group[cell] = group
    cells.mass[cell] += count
    latest[group] = cell
    return used + is_new


@kernel
def merge_cells(
    old: Cells, renumbered: Array, ends: Integers, groups: Array, latest: Integers, merged: Cells
) -> int:
    """Write a cell for each bucket and group, and return how many there are.

    They count the `old` cells, whose buckets have been `renumbered`, and the values that
    `sort_by_bucket` has sorted. The merged counts must be zero at first, and `latest` must have
    an `EMPTY` for every group.
    """
    used = 0
    cell = unsigned(0)
    start = 0
    for bucket in range(len(ends)):
        first = used
        while cell < len(old.bucket) and renumbered[unsigned(old.bucket[cell])] == bucket:
            used = _add(merged, used, first, latest, unsigned(old.group[cell]), old.mass[cell])
            cell += unsigned(1)
        for i in range(unsigned(start), unsigned(ends[bucket])):
            used = _add(merged, used, first, latest, unsigned(groups[i]), 1.0)
        merged.bucket[first:used] = bucket
        start = ends[bucket]
    return used

"""Counts values into the buckets of a sketch, at the speed at which the kernels make them.

Each bucket gets a slot when it is first met, and a hash table finds the slot from the bucket's
code. Slot 0 is never used, so that 0 marks an empty cell of the table.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.models.kernels.jit import inlined, kernel, signed, unsigned
from distsim.models.kernels.memory import Records, Words
from distsim.stats.sketch import DECIMALS, NEARLY
from distsim.util.arrays import Array, Floats, Integers

SLOTS = 1 << 13
BUCKET = np.dtype([("code", "u8"), ("low", "f8"), ("high", "f8")])
_HASH_BITS = 16
_HASH_CELLS = 1 << _HASH_BITS
_HASH_MULTIPLIER = unsigned(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_ALL_BUT_SIGN = np.uint64((1 << 63) - 1)
_MIDDLE = 1 << 62  # the sort key of zero, but for its top bit
_CHUNK = 1024  # values, whose codes then stay in the processor's cache


class Tables(NamedTuple):
    """The memory in which values are counted."""

    slots: Array  # the hash table
    buckets: Records  # by slot: the code, and the least and greatest value so far
    counts: Array  # by group and slot


def tables(groups: int) -> Tables:
    """Return empty tables, with counts for so many groups of rows."""
    return Tables(
        slots=np.zeros(_HASH_CELLS, np.uint16),
        buckets=np.zeros(SLOTS, BUCKET),
        counts=np.zeros((groups, SLOTS), np.uint32),
    )


@inlined
def _encode(values: Floats, bits: Words, shift: int, codes: Words) -> None:
    """Write a code for each value, so that values with equal codes share a bucket of a sketch.

    `bits` is the same memory read as integers. A code is a sort key of `stats/sketch.py`, less its
    trailing bits.
    """
    for i in range(len(values)):
        scaled = values[i] * DECIMALS
        is_round = abs(scaled - np.rint(scaled)) <= NEARLY * abs(scaled)
        magnitude = signed(bits[i] & _ALL_BUT_SIGN)
        ordered = -magnitude if values[i] < 0 else magnitude
        key = unsigned((ordered >> 1) + _MIDDLE) | unsigned(is_round) << unsigned(63)
        codes[i] = key >> unsigned(shift)


@kernel
def encode(values: Floats, bits: Words, shift: int, codes: Words) -> None:
    """Do `_encode` for a caller in Python."""
    _encode(values, bits, shift, codes)


def sort_keys(values: Floats) -> Array:
    """Return the sort keys of `stats/sketch.py`, in one pass."""
    keys = np.empty(len(values), np.uint64)
    encode(values, values.view(np.uint64), 0, keys)
    return keys


@inlined
def _cell_of(code: int, slots: Array, buckets: Records) -> int:
    """Return the cell of the hash table that has a code's slot, or else is to get it."""
    cell = unsigned((code * _HASH_MULTIPLIER) >> unsigned(64 - _HASH_BITS))
    while slots[cell] and buckets[slots[cell]].code != code:
        cell = (cell + unsigned(1)) & unsigned(_HASH_CELLS - 1)
    return cell


@kernel
def count(
    values: Floats,
    codes: Words,
    edges: Integers,
    groups: Integers,
    start: int,
    slots_used: int,
    memory: Tables,
) -> tuple[int, int]:
    """Count the values from index `start` on, until they end or the slots run out.

    Each row has the values between two `edges`, and belongs to one of the `groups`. Return the
    index of the first value that was not counted, and how many slots are then used.
    """
    slots, buckets, counts = memory
    for row in range(len(groups)):
        group_counts = counts[groups[row]]
        row_start = unsigned(max(edges[row], start))
        row_stop = unsigned(edges[row + 1])
        for i in range(row_start, row_stop):
            code = codes[i]
            value = values[i]

            cell = _cell_of(code, slots, buckets)
            slot = slots[cell]
            if not slot:
                if slots_used == SLOTS - 1:
                    return signed(i), slots_used
                slots_used += 1
                slot = np.uint16(slots_used)
                slots[cell] = slot
                buckets[slot].code = code
                buckets[slot].low = value
                buckets[slot].high = value

            bucket = buckets[slot]
            bucket.low = min(bucket.low, value)
            bucket.high = max(bucket.high, value)
            group_counts[slot] += 1
    return len(values), slots_used


# For a tally, which keeps each value's slot, and counts by group only when it is asked.

TALLY_SLOTS = 1 << 15
TALLY_BUCKET = np.dtype([("code", "u8"), ("low", "f8"), ("high", "f8"), ("count", "i8")])
LANES = 4  # of counts, so that consecutive values need not wait for each other's
FEW_CLASSES = 8  # so many have a byte each in one word
_MOST_IN_BYTE = 255


class TallyTables(NamedTuple):
    """The memory in which a tally finds the slots of its values."""

    slots: Array  # the hash table
    buckets: Records  # by slot
    codes: Words  # of the values that are being placed


def tally_tables() -> TallyTables:
    """Return empty tables."""
    return TallyTables(
        slots=np.zeros(_HASH_CELLS, np.uint16),
        buckets=np.empty(TALLY_SLOTS, TALLY_BUCKET),
        codes=np.empty(_CHUNK, np.uint64),
    )


@kernel
def place(
    values: Floats,
    bits: Words,
    shift: int,
    slots_used: int,
    most_slots: int,
    slots: Array,
    buckets: Records,
    codes: Words,
    slot_of_value: Array,
) -> tuple[int, int]:
    """Write the slot of each value and count it there, until they end or the slots run out.

    Return how many values were placed, and how many slots are then used.
    """
    for start in range(0, len(values), _CHUNK):
        chunk = values[start : start + _CHUNK]
        _encode(chunk, bits[start : start + _CHUNK], shift, codes)
        slot_in_chunk = slot_of_value[start : start + _CHUNK]
        for i in range(unsigned(len(chunk))):
            code = codes[i]
            value = chunk[i]

            cell = _cell_of(code, slots, buckets)
            slot = slots[cell]
            if not slot:
                if slots_used == most_slots:
                    return start + signed(i), slots_used
                slots_used += 1
                slot = np.uint16(slots_used)
                slots[cell] = slot
                buckets[slot].code = code
                buckets[slot].low = value
                buckets[slot].high = value
                buckets[slot].count = 0

            bucket = buckets[slot]
            bucket.low = min(bucket.low, value)
            bucket.high = max(bucket.high, value)
            bucket.count += 1
            slot_in_chunk[i] = slot
    return len(values), slots_used


@kernel
def count_by_class(
    slot_of_value: Array, edges: Integers, groups: Integers, places: Array, counts: Array
) -> None:
    """Add one to `counts` for each value, in the line of its row's group.

    A slot's `places` is where its class's `LANES` counts begin in a line.
    """
    for row in range(len(groups)):
        line = counts[groups[row]]
        i = unsigned(edges[row])
        stop = unsigned(edges[row + 1])
        while i + unsigned(LANES) <= stop:
            for lane in range(LANES):
                line[places[slot_of_value[i + unsigned(lane)]] + unsigned(lane)] += 1
            i += unsigned(LANES)
        while i < stop:
            line[places[slot_of_value[i]]] += 1
            i += unsigned(1)


@kernel
def count_by_few_classes(
    slot_of_value: Array, edges: Integers, groups: Integers, ones: Words, counts: Array
) -> None:
    """Do `count_by_class` for `FEW_CLASSES`, whose counts stay in a register throughout a row.

    A slot's word in `ones` has a 1 in the byte of its class. `counts` has no lanes.
    """
    for row in range(len(groups)):
        line = counts[groups[row]]
        for start in range(edges[row], edges[row + 1], _MOST_IN_BYTE):
            stop = min(start + _MOST_IN_BYTE, edges[row + 1])
            word = unsigned(0)
            for i in range(unsigned(start), unsigned(stop)):
                word += ones[slot_of_value[i]]
            for byte in range(FEW_CLASSES):
                line[byte] += (word >> unsigned(8 * byte)) & unsigned(_MOST_IN_BYTE)


@kernel
def merge_in_order(first: Integers, second: Integers, buckets: Records, merged: Integers) -> None:
    """Merge two lists of slots, each of which is in the order of their codes."""
    taken = 0  # from the first list
    for place in range(len(second)):
        code = buckets[second[place]].code
        while taken < len(first) and buckets[first[taken]].code < code:
            merged[taken + place] = first[taken]
            taken += 1
        merged[taken + place] = second[place]
    for place in range(taken, len(first)):
        merged[place + len(second)] = first[place]


@kernel
def read_buckets(
    slots: Integers, buckets: Records, low: Floats, high: Floats, mass: Floats
) -> bool:
    """Write the least value, the greatest and the count of each of these slots.

    Return whether all those values are whole numbers.
    """
    whole = True
    for place in range(len(slots)):
        bucket = buckets[unsigned(slots[place])]
        low[place] = bucket.low + 0.0  # adding turns −0.0 into 0.0
        high[place] = bucket.high + 0.0
        mass[place] = bucket.count
        whole = whole and bucket.low == np.rint(bucket.low) and bucket.high == np.rint(bucket.high)
    return whole


@kernel
def halve(slots_used: int, slots: Array, buckets: Records, new_slots: Array) -> int:
    """Drop the last bit of each code, and merge the buckets that are then alike.

    Write each slot's new number, and return how many are then used.
    """
    slots[:] = 0
    new_slots[0] = 0
    used = 0
    for old_slot in range(1, slots_used + 1):
        old = buckets[old_slot]
        code, low, high, count = old.code >> unsigned(1), old.low, old.high, old.count
        cell = _cell_of(code, slots, buckets)
        if slots[cell]:
            bucket = buckets[slots[cell]]
            low = min(bucket.low, low)
            high = max(bucket.high, high)
            count += bucket.count
        else:
            used += 1
            slots[cell] = used
            bucket = buckets[used]
        bucket.code = code
        bucket.low = low
        bucket.high = high
        bucket.count = count
        new_slots[old_slot] = slots[cell]
    return used


@kernel
def renumber(slot_of_value: Array, new_slots: Array) -> None:
    """Give each value the new number of its slot."""
    for i in range(len(slot_of_value)):
        slot_of_value[i] = new_slots[slot_of_value[i]]

"""Counts values into the buckets of a sketch, at the speed at which the kernels make them.

Each bucket gets a slot when it is first met, and a hash table finds the slot from the bucket's
code. Slot 0 is never used, so that 0 marks an empty cell of the table.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distsim.models.kernels.jit import kernel, signed, unsigned
from distsim.models.kernels.memory import Records, Words
from distsim.stats.sketch import DECIMALS, NEARLY
from distsim.util.arrays import Array, Floats, Integers

SLOTS = 1 << 13
BUCKET = np.dtype([("code", "u8"), ("low", "f8"), ("high", "f8")])
_HASH_BITS = 16
_HASH_CELLS = 1 << _HASH_BITS
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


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


@kernel
def encode(values: Floats, bits: Words, shift: int, codes: Words) -> None:
    """Write a code for each value, so that values with equal codes share a bucket of a sketch.

    The values must not be negative, and `bits` is the same memory read as integers. A code is the
    value's leading bits, with the top bit set for a round decimal, which has a bucket of its own.
    """
    for i in range(len(values)):
        scaled = values[i] * DECIMALS
        is_round = abs(scaled - np.rint(scaled)) <= NEARLY * scaled
        leading_bits = bits[i] >> unsigned(shift + 1)
        round_flag = unsigned(is_round) << unsigned(63)
        codes[i] = leading_bits | round_flag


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

            cell = (code * _HASH_MULTIPLIER) >> unsigned(64 - _HASH_BITS)
            while slots[cell] and buckets[slots[cell]].code != code:
                cell = (cell + unsigned(1)) & unsigned(_HASH_CELLS - 1)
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

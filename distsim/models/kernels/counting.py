"""Counts values into the buckets of a sketch, at the speed at which the kernels make them."""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.models.kernels.jit import kernel
from distsim.stats.sketch import DECIMALS, NEARLY

SLOTS, _PLACES = 1 << 13, 1 << 16  # the buckets that fit, and the size of their hash table
BUCKET = np.dtype([("code", "u8"), ("low", "f8"), ("high", "f8")])
_MIX, u = np.uint64(0x9E3779B97F4A7C15), np.uint64


def tables(groups: int) -> tuple[Any, Any, Any]:
    """Each place's slot, each slot's bucket, and each group's counts. Slot 0 means none."""
    return np.zeros(_PLACES, np.uint16), np.zeros(SLOTS, BUCKET), np.zeros((groups, SLOTS), "u4")


@kernel
def encode(values: Any, bits: Any, shift: int, codes: Any) -> None:
    """Of values that are not negative: a code that is equal only within a sketch's bucket."""
    for i in range(len(values)):
        scaled = values[i] * DECIMALS
        is_round = abs(scaled - np.rint(scaled)) <= NEARLY * scaled
        codes[i] = bits[i] >> u(shift + 1) | u(is_round) << u(63)


@kernel
def count(
    values: Any, codes: Any, edges: Any, groups: Any, start: int, used: int, room: Any
) -> Any:
    """From `start` on, until the slots run out. Return where that was, and how many are used."""
    places, buckets, counts = room
    for row in range(len(groups)):
        own = counts[groups[row]]
        for i in range(u(max(edges[row], start)), u(edges[row + 1])):
            code, value = codes[i], values[i]
            place = code * _MIX >> u(48)
            while places[place] and buckets[places[place]].code != code:
                place = (place + u(1)) & u(_PLACES - 1)
            slot = places[place]
            if not slot:
                if used == SLOTS - 1:
                    return np.int64(i), used
                used += 1
                slot = places[place] = np.uint16(used)
                buckets[slot].code, buckets[slot].low, buckets[slot].high = code, value, value
            bucket = buckets[slot]
            bucket.low, bucket.high = min(bucket.low, value), max(bucket.high, value)
            own[slot] += 1
    return len(values), used

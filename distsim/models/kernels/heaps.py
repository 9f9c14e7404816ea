"""Binary heaps of customers, with the least key first.

Customers are known by their slots in `Memory.customers`. A heap from which any of them can be
removed keeps their `positions` by slot. For other heaps that argument is None.
"""

from __future__ import annotations

from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import Records
from distsim.util.arrays import Integers


@inlined
def _precedes(customers: Records, key: float, slot: int, other_key: float, other_slot: int) -> bool:
    """Return whether one entry comes before another: by key, and then by who joined first."""
    if key == other_key:
        return customers[unsigned(slot)].visit < customers[unsigned(other_slot)].visit
    return key < other_key


@inlined
def set_entry(
    heap: Records, positions: Integers | None, position: int, key: float, slot: int
) -> None:
    """Write a customer's entry at a position, whatever the order."""
    entry = heap[unsigned(position)]
    entry.key = key
    entry.index = slot
    if positions is not None:
        positions[unsigned(slot)] = position


@inlined
def heap_push(
    heap: Records, positions: Integers | None, hole: int, customers: Records, key: float, slot: int
) -> None:
    """Let a new entry rise to its place from a hole, such as the end of the heap."""
    while hole > 0:
        parent_position = (hole - 1) >> 1
        parent = heap[unsigned(parent_position)]
        if not _precedes(customers, key, slot, parent.key, parent.index):
            break
        set_entry(heap, positions, hole, parent.key, parent.index)
        hole = parent_position
    set_entry(heap, positions, hole, key, slot)


@inlined
def _sink_last(
    heap: Records, positions: Integers | None, hole: int, new_size: int, customers: Records
) -> None:
    """Let the last entry sink to its place from a hole, in a heap that then holds `new_size`."""
    key = heap[unsigned(new_size)].key
    slot = heap[unsigned(new_size)].index
    while 2 * hole + 1 < new_size:
        position = 2 * hole + 1
        left = heap[unsigned(position)]
        right = heap[unsigned(position + 1)]
        right_is_first = _precedes(customers, right.key, right.index, left.key, left.index)
        position += right_is_first  # a branch here would be guessed wrongly half the time
        child = heap[unsigned(position)]
        if not _precedes(customers, child.key, child.index, key, slot):
            break
        set_entry(heap, positions, hole, child.key, child.index)
        hole = position
    set_entry(heap, positions, hole, key, slot)


@inlined
def heap_pop(heap: Records, new_size: int, customers: Records) -> int:
    """Remove the first customer from a heap that is then to hold `new_size`. Return its slot."""
    first_slot = heap[0].index
    _sink_last(heap, None, 0, new_size, customers)
    return first_slot


@inlined
def heap_remove(
    heap: Records, positions: Integers, new_size: int, customers: Records, slot: int
) -> None:
    """Remove any customer from a heap that is then to hold `new_size`."""
    hole = positions[unsigned(slot)]
    last = heap[unsigned(new_size)]
    if hole > 0:
        parent = heap[unsigned((hole - 1) >> 1)]
        if _precedes(customers, last.key, last.index, parent.key, parent.index):
            heap_push(heap, positions, hole, customers, last.key, last.index)
            return
    _sink_last(heap, positions, hole, new_size, customers)

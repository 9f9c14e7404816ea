"""The order of the customers at a station: heaps of those in service, and lines of those waiting.

Customers are known by their slots in `Memory.customers`.
"""

from __future__ import annotations

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import Memory, Records, Spec, Traits
from distsim.models.kernels.variates import draw


@inlined
def _precedes(customers: Records, key: float, slot: int, other_key: float, other_slot: int) -> bool:
    """Return whether one entry comes before another: by key, and then by who joined first."""
    if key == other_key:
        return customers[unsigned(slot)].visit < customers[unsigned(other_slot)].visit
    return key < other_key


@inlined
def _set_entry(heap: Records, position: int, key: float, slot: int) -> None:
    entry = heap[unsigned(position)]
    entry.key = key
    entry.index = slot


@inlined
def heap_push(heap: Records, size: int, customers: Records, key: float, slot: int) -> None:
    """Add a customer to a binary heap that holds `size` entries, with the least key first."""
    hole = size
    while hole > 0:
        parent_position = (hole - 1) >> 1
        parent = heap[unsigned(parent_position)]
        if not _precedes(customers, key, slot, parent.key, parent.index):
            break
        _set_entry(heap, hole, parent.key, parent.index)
        hole = parent_position
    _set_entry(heap, hole, key, slot)


@inlined
def heap_pop(heap: Records, new_size: int, customers: Records) -> int:
    """Remove the first customer from a heap that is then to hold `new_size`, and return its slot.

    The last entry sinks from the top to its place.
    """
    first_slot = heap[0].index
    key = heap[unsigned(new_size)].key
    slot = heap[unsigned(new_size)].index
    hole = 0
    while 2 * hole + 1 < new_size:
        position = 2 * hole + 1
        left = heap[unsigned(position)]
        right = heap[unsigned(position + 1)]
        right_is_first = _precedes(customers, right.key, right.index, left.key, left.index)
        position += right_is_first  # a branch here would be guessed wrongly half the time
        child = heap[unsigned(position)]
        if not _precedes(customers, child.key, child.index, key, slot):
            break
        _set_entry(heap, hole, child.key, child.index)
        hole = position
    _set_entry(heap, hole, key, slot)
    return first_slot


@inlined
def _discipline_at(spec: Spec, traits: Traits, station: int) -> int:
    """Return a station's discipline, which is a constant to the compiler if all have the same."""
    if traits.discipline >= 0:
        return traits.discipline
    return spec.disciplines[unsigned(station)]


@inlined
def join_line(
    spec: Spec, memory: Memory, traits: Traits, station: int, slot: int, now: float
) -> None:
    """Put the customer in this slot into a station's waiting line."""
    state = memory.stations[unsigned(station)]
    customer = memory.customers[unsigned(slot)]
    line = memory.lines[unsigned(station)]
    customer.wait = now  # the time that the wait counts from
    if _discipline_at(spec, traits, station) == layout.SJF:
        heap_push(line, state.waiting, memory.customers, customer.service, slot)
    else:
        tail = (state.head + state.waiting) & (len(line) - 1)  # the ring's size is a power of two
        line[unsigned(tail)].index = slot
    state.waiting += 1


@inlined
def take_from_line(
    spec: Spec, memory: Memory, traits: Traits, replication: int, station: int, source: int
) -> int:
    """Remove from a station's line the customer whom its discipline picks, and return its slot.

    A random pick is drawn from the streams of `source`.
    """
    state = memory.stations[unsigned(station)]
    line = memory.lines[unsigned(station)]
    discipline = _discipline_at(spec, traits, station)
    state.waiting -= 1
    if discipline == layout.FIFO:
        slot = line[unsigned(state.head)].index
        # An empty line starts again at 0, so that the ring touches little memory.
        state.head = (state.head + 1) & (len(line) - 1) if state.waiting else 0
        return slot
    if discipline == layout.SJF:
        return heap_pop(line, state.waiting, memory.customers)

    last_slot = line[unsigned(state.waiting)].index
    if discipline == layout.RANDOM_ORDER:
        uniform = draw(spec, memory, replication, source, layout.PICKING)
        chosen = line[int(uniform * (state.waiting + 1))]
        slot = chosen.index
        chosen.index = last_slot  # which fills the gap
        return slot
    return last_slot

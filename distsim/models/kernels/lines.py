"""The lines of the customers who wait at a station, in the order of its discipline.

Customers are known by their slots in `Memory.customers`.
"""

from __future__ import annotations

from distsim.models.kernels import layout
from distsim.models.kernels.heaps import heap_pop, heap_push
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import Memory, Spec, Traits
from distsim.models.kernels.variates import draw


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
        heap_push(line, None, state.waiting, memory.customers, customer.service, slot)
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

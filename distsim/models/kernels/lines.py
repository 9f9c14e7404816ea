"""The customers at a station: who is served until when, and who is next.

Indices are unsigned where speed matters, which spares Numba's test for a negative one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined
from distsim.models.kernels.memory import Memory, Plant, Traits
from distsim.models.kernels.variates import draw

at = np.uint64


@inlined
def _precedes(customers: Any, key: float, who: int, other_key: float, other: int) -> Any:
    if key == other_key:
        return customers[at(who)].visit < customers[at(other)].visit
    return key < other_key


@inlined
def push(heap: Any, size: int, customers: Any, key: float, who: int) -> None:
    """Add an entry to a heap that holds `size`."""
    while size > 0:
        parent = heap[at((size - 1) >> 1)]
        if not _precedes(customers, key, who, parent.key, parent.who):
            break
        heap[at(size)].key, heap[at(size)].who = parent.key, parent.who
        size = (size - 1) >> 1
    heap[at(size)].key, heap[at(size)].who = key, who


@inlined
def pop(heap: Any, size: int, customers: Any) -> Any:
    """Take the first entry from a heap that is to hold `size` afterwards."""
    first, key, who = heap[0].who, heap[at(size)].key, heap[at(size)].who
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        left, right = heap[at(child)], heap[at(child + 1)]
        child += _precedes(customers, right.key, right.who, left.key, left.who)
        least = heap[at(child)]
        if not _precedes(customers, least.key, least.who, key, who):
            break
        heap[at(hole)].key, heap[at(hole)].who = least.key, least.who
        hole = child
    heap[at(hole)].key, heap[at(hole)].who = key, who
    return first


@inlined
def _discipline(plant: Plant, has: Traits, s: int) -> Any:
    return has.order if has.order >= 0 else plant.disciplines[at(s)]


@inlined
def line_up(plant: Plant, memory: Memory, has: Traits, s: int, who: int, now: float) -> None:
    station, customer, line = memory.stations[at(s)], memory.customers[at(who)], memory.lines[at(s)]
    customer.wait = now
    if _discipline(plant, has, s) == layout.SJF:
        push(line, station.waiting, memory.customers, customer.service, who)
    else:
        line[at((station.head + station.waiting) & (len(line) - 1))].who = who
    station.waiting += 1


@inlined
def next_in_line(
    plant: Plant, memory: Memory, has: Traits, replication: int, s: int, origin: int
) -> Any:
    station, line = memory.stations[at(s)], memory.lines[at(s)]
    discipline = _discipline(plant, has, s)
    station.waiting -= 1
    if discipline == layout.FIFO:
        who = line[at(station.head)].who
        station.head = (station.head + 1) & (len(line) - 1) if station.waiting else 0
        return who
    if discipline == layout.SJF:
        return pop(line, station.waiting, memory.customers)
    who = line[at(station.waiting)].who
    if discipline == layout.RANDOM_ORDER:
        u = draw(plant, memory, replication, origin, layout.PICKING)
        chosen = line[int(u * (station.waiting + 1))]
        who, chosen.who = chosen.who, who
    return who

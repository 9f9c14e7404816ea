"""The waiting lines of an extended queue, one for each class. Anyone may leave at any time.

Customers are known by their slots in `Memory.customers`.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.extended_memory import ExtendedMemory
from distsim.models.kernels.heaps import heap_push, heap_remove, set_entry
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import Memory, Spec
from distsim.models.kernels.variates import draw


@inlined
def describe_visitor(
    spec: Spec, memory: Memory, extended: ExtendedMemory, replication: int, slot: int, now: float
) -> None:
    """Draw a new customer's patience and class, even if it will not have to wait.

    So the nth customer is the same under any roster.
    """
    visitor = extended.visitors[unsigned(slot)]
    has_arrived = memory.customers[unsigned(slot)].number >= 0
    visitor.arrival = now
    if extended.terms[0].impatient:
        stream = layout.PATIENCE if has_arrived else layout.INITIAL_PATIENCE
        visitor.deadline = now + draw(spec, memory, replication, 0, stream)
    priority = 0
    if len(extended.class_bounds):
        stream = layout.PRIORITY if has_arrived else layout.INITIAL_PRIORITY
        uniform = draw(spec, memory, replication, 0, stream)
        for bound in range(len(extended.class_bounds)):  # counting needs no branch
            priority += extended.class_bounds[unsigned(bound)] <= uniform
    visitor.priority = priority


@inlined
def join_class_line(
    spec: Spec, memory: Memory, extended: ExtendedMemory, slot: int, now: float
) -> None:
    """Put a customer into the line of its class, and among the deadlines."""
    station = memory.stations[0]
    customer = memory.customers[unsigned(slot)]
    visitor = extended.visitors[unsigned(slot)]
    its_class = extended.classes[unsigned(visitor.priority)]
    line = extended.lines[unsigned(visitor.priority)]
    customer.wait = now  # the time that the wait counts from

    discipline = spec.disciplines[0]
    key = float(customer.visit)  # under which, as also in random order, it stays at the end
    if discipline == layout.LIFO:
        key = -key
    elif discipline == layout.SJF:
        key = customer.service
    heap_push(line, extended.line_positions, its_class.waiting, memory.customers, key, slot)
    if extended.terms[0].impatient:
        positions = extended.deadline_positions
        deadline = visitor.deadline
        heap_push(extended.deadlines, positions, station.waiting, memory.customers, deadline, slot)
    its_class.waiting += 1
    station.waiting += 1


@inlined
def leave_class_line(spec: Spec, memory: Memory, extended: ExtendedMemory, slot: int) -> None:
    """Remove a customer from its line, wherever it stands, and from the deadlines."""
    station = memory.stations[0]
    priority = unsigned(extended.visitors[unsigned(slot)].priority)
    its_class = extended.classes[priority]
    line = extended.lines[priority]
    its_class.waiting -= 1
    station.waiting -= 1

    positions = extended.line_positions
    if spec.disciplines[0] == layout.RANDOM_ORDER:  # the last fills the gap
        last = line[unsigned(its_class.waiting)]
        set_entry(line, positions, positions[unsigned(slot)], last.key, last.index)
    else:
        heap_remove(line, positions, its_class.waiting, memory.customers, slot)
    if extended.terms[0].impatient:
        positions = extended.deadline_positions
        heap_remove(extended.deadlines, positions, station.waiting, memory.customers, slot)


@inlined
def take_by_priority(spec: Spec, memory: Memory, extended: ExtendedMemory, replication: int) -> int:
    """Remove whom the discipline picks from the first class that has anyone. Return its slot."""
    priority = 0
    while not extended.classes[unsigned(priority)].waiting:
        priority += 1
    position = 0
    if spec.disciplines[0] == layout.RANDOM_ORDER:
        uniform = draw(spec, memory, replication, 0, layout.PICKING)
        position = int(uniform * extended.classes[unsigned(priority)].waiting)
    slot = extended.lines[unsigned(priority), unsigned(position)].index
    leave_class_line(spec, memory, extended, slot)
    return slot


@inlined
def first_deadline(memory: Memory, extended: ExtendedMemory) -> float:
    """Return when the next of those who wait will give up, which is infinity if none will."""
    if extended.terms[0].impatient and memory.stations[0].waiting:
        return extended.deadlines[0].key
    return math.inf

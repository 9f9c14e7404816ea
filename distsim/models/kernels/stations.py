"""What happens at a station when a customer joins it or leaves it, for the event-driven kernel.

Stations are known by their index, and customers by their slots in `Memory.customers`.

A shared server gives each customer less than full speed. What it has withheld from everyone so far
is the station's lag. Completions are keyed by their time less the lag, which never changes.

A function that may add to the trace takes the number of events that it holds, as `logged`, and
returns the new number last.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.calendars import begin_shift
from distsim.models.kernels.class_lines import join_class_line, leave_class_line, take_by_priority
from distsim.models.kernels.extended_memory import ExtendedMemory
from distsim.models.kernels.heaps import heap_pop, heap_push
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.lines import join_line, take_from_line
from distsim.models.kernels.memory import Memory, Spec, Traits
from distsim.models.kernels.visits import end_visit


@inlined
def _log_event(
    memory: Memory, traits: Traits, logged: int, now: float, event: int, slot: int, station: int
) -> int:
    """Add an event to the trace if that has room, and return how many events it then holds."""
    if traits.general and logged < len(memory.log):
        entry = memory.log[logged]
        entry[0] = now
        entry[1] = event
        entry[2] = memory.customers[slot].number
        entry[3] = station
        return logged + 1
    return logged


@inlined
def integrate_until(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory | None,
    traits: Traits,
    station: int,
    now: float,
) -> None:
    """Bring a station's integrals over time, and its lag if it is shared, up to now."""
    if not traits.timed:
        return
    state = memory.stations[unsigned(station)]
    totals = memory.totals[unsigned(station + 1)]
    elapsed = now - state.clock
    present = state.serving + state.waiting
    # Under sharing all who are present are in service, though they may outnumber the servers.
    busy = min(state.serving, spec.servers[unsigned(station)]) if traits.general else state.serving
    capacity = spec.capacities[unsigned(station)]
    counted = elapsed
    if extended is not None:  # which goes on past its horizon, until everyone has gone
        counted = max(min(now, spec.horizon) - state.clock, 0.0)
        shift = extended.state[0]
        shift.staffed_area += counted * max(shift.servers, busy)
        capacity = shift.capacity
    totals[layout.QUEUE_AREA] += counted * (present - busy)
    totals[layout.BUSY_AREA] += counted * busy
    if traits.general and present >= capacity:
        totals[layout.FULL_TIME] += counted
    if traits.general and state.serving > busy:
        state.lag += elapsed * (present - busy) / present
    state.clock = now


@inlined
def _schedule_departure(
    spec: Spec, memory: Memory, traits: Traits, station: int, now: float
) -> None:
    """Set the time of a station's next departure, which is infinity if it is idle."""
    state = memory.stations[unsigned(station)]
    servers = spec.servers[unsigned(station)]
    due = memory.in_service[unsigned(station), 0].key if state.serving else math.inf
    if traits.general and spec.disciplines[unsigned(station)] == layout.SHARING:
        work_left = max(due + state.lag - now, 0.0)
        slowdown = max(state.serving / servers, 1.0)
        due = now + work_left * slowdown
    memory.due[unsigned(station)] = due


@inlined
def _start_service(
    memory: Memory, traits: Traits, station: int, slot: int, now: float, wait: float
) -> None:
    """Put a customer who has waited for so long among those in service at a station."""
    state = memory.stations[unsigned(station)]
    customer = memory.customers[unsigned(slot)]
    lag = state.lag if traits.general else 0.0
    customer.wait = wait - lag  # the lag at its departure is added then
    others = state.serving if traits.multi_server else 0
    completion = now - lag + customer.service
    heap = memory.in_service[unsigned(station)]
    heap_push(heap, None, others, memory.customers, completion, slot)
    state.serving = others + 1


@inlined
def _end_wait(
    memory: Memory, traits: Traits, station: int, slot: int, now: float, logged: int
) -> int:
    """Start the service of a customer who has been taken from a line."""
    joined_at = memory.customers[unsigned(slot)].wait
    _start_service(memory, traits, station, slot, now, now - joined_at)
    return _log_event(memory, traits, logged, now, layout.START, slot, station)


@inlined
def _fill_free_servers(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory,
    traits: Traits,
    replication: int,
    now: float,
    logged: int,
) -> int:
    """Start services at an extended queue, for as long as fewer are busy than are on the roster."""
    state = memory.stations[0]
    while state.waiting and state.serving < extended.state[0].servers:
        slot = take_by_priority(spec, memory, extended, replication)
        logged = _end_wait(memory, traits, 0, slot, now, logged)
    return logged


@inlined
def finish_service(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory | None,
    traits: Traits,
    replication: int,
    station: int,
    now: float,
    logged: int,
) -> tuple[int, float, float, int]:
    """End the service that is due at a station, and start that of the next in line, if any.

    Return the slot, the wait and the service time of the customer who has finished.
    """
    state = memory.stations[unsigned(station)]
    integrate_until(spec, memory, extended, traits, station, now)
    state.serving = state.serving - 1 if traits.multi_server else 0
    slot = heap_pop(memory.in_service[unsigned(station)], state.serving, memory.customers)
    logged = _log_event(memory, traits, logged, now, layout.DEPART, slot, station)
    customer = memory.customers[unsigned(slot)]
    lag = state.lag if traits.general else 0.0
    wait = customer.wait + lag
    service = customer.service

    if extended is not None:
        end_visit(spec, memory, extended, slot, layout.DEPART, now, wait)
        logged = _fill_free_servers(spec, memory, extended, traits, replication, now, logged)
    elif state.waiting:
        source = station if traits.network else 0
        successor = take_from_line(spec, memory, traits, replication, station, source)
        logged = _end_wait(memory, traits, station, successor, now, logged)
    _schedule_departure(spec, memory, traits, station, now)
    return slot, wait, service, logged


@inlined
def join_station(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory | None,
    traits: Traits,
    station: int,
    slot: int,
    now: float,
    logged: int,
) -> tuple[bool, int]:
    """Have a customer arrive at a station, where it is served, waits or is turned away.

    Return whether it is lost.
    """
    logged = _log_event(memory, traits, logged, now, layout.ARRIVE, slot, station)
    integrate_until(spec, memory, extended, traits, station, now)
    state = memory.stations[unsigned(station)]
    servers = spec.servers[unsigned(station)] if traits.multi_server else 1
    capacity = spec.capacities[unsigned(station)]
    if extended is not None:
        servers = extended.state[0].servers
        capacity = extended.state[0].capacity

    if traits.general:
        totals = memory.totals[unsigned(station + 1)]
        present = state.serving + state.waiting
        # Those who are present at the start have negative numbers, and do not count.
        counts = memory.customers[unsigned(slot)].number >= 0
        totals[layout.OFFERED] += counts
        memory.totals[0, layout.FOUND] += counts * present
        if present >= capacity:
            logged = _log_event(memory, traits, logged, now, layout.LOSE, slot, station)
            totals[layout.LOST] += counts
            if extended is not None:
                end_visit(spec, memory, extended, slot, layout.LOSE, now, 0.0)
            return True, logged

    if state.serving < servers or (
        traits.general and spec.disciplines[unsigned(station)] == layout.SHARING
    ):
        _start_service(memory, traits, station, slot, now, 0.0)
        logged = _log_event(memory, traits, logged, now, layout.START, slot, station)
        _schedule_departure(spec, memory, traits, station, now)
    elif extended is not None:
        join_class_line(spec, memory, extended, slot, now)
    else:
        join_line(spec, memory, traits, station, slot, now)
    return False, logged


@inlined
def change_shift(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory,
    traits: Traits,
    replication: int,
    now: float,
    logged: int,
) -> int:
    """Give an extended queue its next number of servers. Nobody's service is cut short."""
    integrate_until(spec, memory, extended, traits, 0, now)
    begin_shift(extended)
    logged = _fill_free_servers(spec, memory, extended, traits, replication, now, logged)
    _schedule_departure(spec, memory, traits, 0, now)
    return logged


@inlined
def abandon(
    spec: Spec, memory: Memory, extended: ExtendedMemory, traits: Traits, now: float, logged: int
) -> tuple[int, int]:
    """Have the customer whose patience ends now leave an extended queue, and return its slot."""
    integrate_until(spec, memory, extended, traits, 0, now)
    slot = extended.deadlines[0].index
    leave_class_line(spec, memory, extended, slot)
    wait = now - extended.visitors[unsigned(slot)].arrival
    end_visit(spec, memory, extended, slot, layout.ABANDON, now, wait)
    return slot, _log_event(memory, traits, logged, now, layout.ABANDON, slot, 0)

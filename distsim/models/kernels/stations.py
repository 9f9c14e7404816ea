"""What happens at a station when a customer joins it or leaves it, for the event-driven kernel.

Stations are known by their index, and customers by their slots in `Memory.customers`.

A shared server gives each customer less than full speed. What it has withheld from everyone so far
is the station's lag. Completions are keyed by their time less the lag, which never changes.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.lines import heap_pop, heap_push, join_line, take_from_line
from distsim.models.kernels.memory import Memory, Spec, Traits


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
def integrate_until(spec: Spec, memory: Memory, traits: Traits, station: int, now: float) -> None:
    """Bring a station's integrals over time, and its lag if it is shared, up to now."""
    if not traits.timed:
        return
    state = memory.stations[unsigned(station)]
    totals = memory.totals[unsigned(station + 1)]
    elapsed = now - state.clock
    present = state.serving + state.waiting
    # Under sharing all who are present are in service, though they may outnumber the servers.
    busy = min(present, spec.servers[unsigned(station)]) if traits.general else state.serving
    totals[layout.QUEUE_AREA] += elapsed * (present - busy)
    totals[layout.BUSY_AREA] += elapsed * busy
    if traits.general and present == spec.capacities[unsigned(station)]:
        totals[layout.FULL_TIME] += elapsed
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
    heap_push(memory.in_service[unsigned(station)], others, memory.customers, completion, slot)
    state.serving = others + 1


@inlined
def finish_service(
    spec: Spec,
    memory: Memory,
    traits: Traits,
    replication: int,
    station: int,
    now: float,
    logged: int,
) -> tuple[int, float, float, int]:
    """End the service that is due at a station, and start that of the next in line, if any.

    Return the slot, the wait and the service time of the customer who has finished, and the number
    of events in the trace, which was `logged` before.
    """
    state = memory.stations[unsigned(station)]
    integrate_until(spec, memory, traits, station, now)
    state.serving = state.serving - 1 if traits.multi_server else 0
    slot = heap_pop(memory.in_service[unsigned(station)], state.serving, memory.customers)
    logged = _log_event(memory, traits, logged, now, layout.DEPART, slot, station)
    customer = memory.customers[unsigned(slot)]
    lag = state.lag if traits.general else 0.0
    wait = customer.wait + lag
    service = customer.service

    if state.waiting:
        source = station if traits.network else 0
        successor = take_from_line(spec, memory, traits, replication, station, source)
        joined_at = memory.customers[unsigned(successor)].wait
        _start_service(memory, traits, station, successor, now, now - joined_at)
        logged = _log_event(memory, traits, logged, now, layout.START, successor, station)
    _schedule_departure(spec, memory, traits, station, now)
    return slot, wait, service, logged


@inlined
def join_station(
    spec: Spec, memory: Memory, traits: Traits, station: int, slot: int, now: float, logged: int
) -> tuple[bool, int]:
    """Have a customer arrive at a station, where it is served, waits or is turned away.

    Return whether it is lost, and the number of events in the trace, which was `logged` before.
    """
    logged = _log_event(memory, traits, logged, now, layout.ARRIVE, slot, station)
    integrate_until(spec, memory, traits, station, now)
    state = memory.stations[unsigned(station)]
    if traits.general:
        totals = memory.totals[unsigned(station + 1)]
        present = state.serving + state.waiting
        # Those who are present at the start have negative numbers, and do not count.
        counts = memory.customers[unsigned(slot)].number >= 0
        totals[layout.OFFERED] += counts
        memory.totals[0, layout.FOUND] += counts * present
        if present == spec.capacities[unsigned(station)]:
            logged = _log_event(memory, traits, logged, now, layout.LOSE, slot, station)
            totals[layout.LOST] += counts
            return True, logged

    servers = spec.servers[unsigned(station)] if traits.multi_server else 1
    if state.serving < servers or (
        traits.general and spec.disciplines[unsigned(station)] == layout.SHARING
    ):
        _start_service(memory, traits, station, slot, now, 0.0)
        logged = _log_event(memory, traits, logged, now, layout.START, slot, station)
        _schedule_departure(spec, memory, traits, station, now)
    else:
        join_line(spec, memory, traits, station, slot, now)
    return False, logged

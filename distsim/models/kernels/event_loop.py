"""The event loop of the kernel that serves every queue, set of parallel queues and network.

Of simultaneous events, departures precede arrivals, then the lower station goes first, then the
customer who joined the station first. In an extended queue a change of shift precedes them all, and
a customer gives up after the departures and before the arrivals.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.calendars import next_arrival, time_of_pause
from distsim.models.kernels.class_lines import describe_visitor, first_deadline
from distsim.models.kernels.extended_memory import ExtendedMemory
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import OUT_OF_ROOM, Memory, Record, Spec, Traits
from distsim.models.kernels.stations import (
    abandon,
    change_shift,
    finish_service,
    integrate_until,
    join_station,
)
from distsim.models.kernels.variates import draw, draw_next_station
from distsim.util.arrays import Floats


@inlined
def _choose_queue(spec: Spec, memory: Memory, replication: int, customer_number: int) -> int:
    """Return which of the parallel queues an arriving customer is sent to."""
    stations = memory.stations
    if spec.routing == layout.ALTERNATE:
        return customer_number % len(stations)
    if spec.routing == layout.RANDOM_QUEUE:
        uniform = draw(spec, memory, replication, 0, layout.ROUTING)
        return int(uniform * len(stations))
    shortest = 0
    fewest = stations[0].serving + stations[0].waiting
    for station in range(1, len(stations)):
        present = stations[station].serving + stations[station].waiting
        if present < fewest:
            shortest = station
            fewest = present
    return shortest


@inlined
def _count_served(
    totals: Floats, traits: Traits, customer: Record, wait: float, service: float
) -> None:
    """Add a served customer to the totals, unless it was present at the start."""
    if not traits.general or customer.number >= 0:
        totals[layout.SERVED] += 1
        totals[layout.WAITS] += wait
        totals[layout.SERVICES] += service


@inlined
def _record_departure(
    memory: Memory, index: int, customer: Record, wait: float, service: float
) -> None:
    """Write a leaving customer's number, wait and sojourn to `departures`, if that has room."""
    if index < len(memory.departures):
        entry = memory.departures[index]
        entry[0] = customer.number
        entry[1] = wait
        entry[2] = wait + service


@inlined
def run_events(
    spec: Spec,
    memory: Memory,
    extended: ExtendedMemory | None,
    traits: Traits,
    replication: int,
    pause: int,
) -> bool:
    """Go on with a run until it ends, and add to its totals.

    A long run instead pauses when `pause` customers have arrived and the next is about to. In
    cycles it pauses at the first regeneration from then on. Return false if the run has outgrown
    its memory, or has not regenerated in time.

    An extended queue admits nobody after its horizon, but goes on until everyone has gone. If it
    has a calendar, its long run pauses at the end of a cycle.

    Each turn of the loop finds a customer who is to join a station: one who has finished at another
    station, one who is present at the start, or one who arrives from outside.
    """
    due = memory.due
    system_totals = memory.totals[0]
    station_count = traits.stations or len(memory.stations)
    clock_count = station_count + (traits.sources or len(due) - station_count)

    # The state of the run is held in variables meanwhile, so that it can stay in registers.
    run = memory.run[0]
    now = run.now
    slots_used = run.slots_used
    slots_free = run.slots_free
    arrived = run.arrived
    visits = run.visits
    unplaced = run.unplaced if traits.general else 0
    station_to_fill = 0  # with those who are present at the start
    logged = 0
    pause_time = math.inf
    if extended is not None:
        pause_time = time_of_pause(extended, pause)
        if pause_time < math.inf:
            pause = layout.UNLIMITED

    while True:
        event = 0
        soonest = due[0]
        for other in range(1, clock_count):
            event = other if due[unsigned(other)] < soonest else event
            soonest = min(soonest, due[unsigned(other)])
        if extended is not None and not unplaced:
            next_shift = extended.state[0].next_shift
            deadline = first_deadline(memory, extended)
            earliest = min(soonest, next_shift, deadline)
            if soonest == math.inf and slots_used == slots_free:  # nobody is here, or will come
                if spec.horizon == math.inf:
                    break
                if next_shift >= spec.horizon:
                    now = spec.horizon
                    break
            if earliest >= pause_time:
                now = pause_time
                break
            now = earliest
            if now == next_shift:
                logged = change_shift(spec, memory, extended, traits, replication, now, logged)
                continue
            if now == deadline and now < due[0]:
                slot, logged = abandon(spec, memory, extended, traits, now, logged)
                memory.free_slots[unsigned(slots_free)] = slot
                slots_free += 1
                continue
        elif not unplaced:
            if soonest > spec.horizon or soonest == math.inf:
                if spec.horizon < math.inf:
                    now = spec.horizon
                break
            now = soonest

        service_stream = layout.SERVICE
        if event < station_count and not unplaced:
            # A service ends. The customer goes on to another station, or leaves.
            previous = event if station_count > 1 else 0  # the constant makes one station faster
            slot, wait, service, logged = finish_service(
                spec, memory, extended, traits, replication, previous, now, logged
            )
            customer = memory.customers[unsigned(slot)]
            station = station_count  # which stands for the exit
            if traits.network:
                station_totals = memory.totals[unsigned(previous + 1)]
                _count_served(station_totals, traits, customer, wait, service)
                wait = customer.total_wait + wait
                service = customer.total_service + service
                customer.total_wait = wait
                customer.total_service = service
                station = draw_next_station(spec, memory, replication, previous, station_count)
            if station == station_count:
                if traits.general and customer.number >= 0:
                    departed = run.recorded + int(system_totals[layout.SERVED])
                    _record_departure(memory, departed, customer, wait, service)
                _count_served(system_totals, traits, customer, wait, service)
                memory.free_slots[unsigned(slots_free)] = slot
                slots_free += 1
                continue
        else:
            # A new customer comes, unless a long run pauses just before.
            if traits.timed and spec.mode != layout.REPLICATIONS and not unplaced:
                # The system must be empty, and queues that take turns must be back at the first.
                regenerates = slots_used == slots_free and (
                    spec.routing != layout.ALTERNATE or arrived % station_count == 0
                )
                if arrived >= pause and (regenerates or spec.mode == layout.STRETCHES):
                    break
                if arrived - pause > layout.LONGEST_CYCLE:
                    return False
                system_totals[layout.CYCLE_COUNT] += regenerates

            if slots_free:
                slots_free -= 1
                slot = memory.free_slots[unsigned(slots_free)]
            elif slots_used < len(memory.customers):
                slot = slots_used
                slots_used += 1
            else:
                run.slots_used = OUT_OF_ROOM
                return False
            customer = memory.customers[unsigned(slot)]
            customer.total_wait = 0.0
            customer.total_service = 0.0

            if unplaced:
                while not memory.stations[station_to_fill].unplaced:
                    station_to_fill += 1
                station = station_to_fill
                service_stream = layout.INITIAL
                customer.number = -unplaced
                memory.stations[station].unplaced -= 1
                unplaced -= 1
            else:
                station = event - station_count if traits.sources != 1 else 0
                customer.number = arrived
                gap = draw(spec, memory, replication, station, layout.ARRIVALS)
                arrival = now + gap
                if extended is not None:
                    arrival = next_arrival(spec, memory, extended, replication, now, gap)
                due[unsigned(station_count + station)] = arrival
                if station_count > 1 and not traits.network:
                    station = _choose_queue(spec, memory, replication, arrived)
                arrived += 1
                if arrived == spec.customers:
                    for other in range(station_count, len(due)):
                        due[other] = math.inf

        # Even a customer who is turned away has a service time, so the next one's stays the same.
        source = station if traits.network else 0
        customer.service = draw(spec, memory, replication, source, service_stream)
        customer.visit = visits
        visits += 1
        if extended is not None:
            describe_visitor(spec, memory, extended, replication, slot, now)
        is_lost, logged = join_station(spec, memory, extended, traits, station, slot, now, logged)
        if is_lost:
            memory.free_slots[unsigned(slots_free)] = slot
            slots_free += 1

    for station in range(station_count):
        integrate_until(spec, memory, extended, traits, station, now)
    system_totals[layout.OFFERED] = arrived - run.arrived
    run.now = now
    run.slots_used = slots_used
    run.slots_free = slots_free
    run.arrived = arrived
    run.visits = visits
    run.unplaced = 0
    return True

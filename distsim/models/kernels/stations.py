"""One event-driven kernel for every queue, set of parallel queues and network.

Of simultaneous events, departures precede arrivals, then the lower station goes first, then the
customer who joined the station first.

The one source is compiled for each combination of `Traits` that is used, so that a simple system
does not pay for what it lacks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined, kernel
from distsim.models.kernels.lines import at, line_up, next_in_line, pop, push
from distsim.models.kernels.memory import Memory, Plant, Traits
from distsim.models.kernels.metrics import measure, report
from distsim.models.kernels.passing import pass_through
from distsim.models.kernels.stacking import stack_up
from distsim.models.kernels.variates import draw, route


@inlined
def _log(memory: Memory, has: Traits, logged: int, now: float, event: int, who: int, s: int) -> int:
    if has.rest and logged < len(memory.log):
        entry = memory.log[logged]
        entry[0], entry[1], entry[2], entry[3] = now, event, memory.customers[who].number, s
        return logged + 1
    return logged


@inlined
def _advance(plant: Plant, memory: Memory, has: Traits, s: int, now: float) -> None:
    """Bring a station's time integrals up to now."""
    if not has.timed:
        return
    station, totals = memory.stations[at(s)], memory.totals[at(s + 1)]
    elapsed, present = now - station.changed, station.serving + station.waiting
    busy = min(present, plant.servers[at(s)]) if has.rest else station.serving
    totals[layout.QUEUE_AREA] += elapsed * (present - busy)
    totals[layout.BUSY_AREA] += elapsed * busy
    if has.rest and present == plant.capacities[at(s)]:
        totals[layout.FULL_TIME] += elapsed
    if has.rest and station.serving > busy:
        station.lag += elapsed * (present - busy) / present
    station.changed = now


@inlined
def _reschedule(plant: Plant, memory: Memory, has: Traits, s: int, now: float) -> None:
    station, servers = memory.stations[at(s)], plant.servers[at(s)]
    due = memory.serving[at(s), 0].key if station.serving else math.inf
    if has.rest and plant.disciplines[at(s)] == layout.SHARING:
        due = now + max(due + station.lag - now, 0.0) * max(station.serving / servers, 1.0)
    memory.due[at(s)] = due


@inlined
def _start(memory: Memory, has: Traits, s: int, who: int, now: float, wait: float) -> None:
    station, customer = memory.stations[at(s)], memory.customers[at(who)]
    lag = station.lag if has.rest else 0.0
    customer.wait = wait - lag  # the lag at departure is added then
    others = station.serving if has.servers else 0
    push(memory.serving[at(s)], others, memory.customers, now - lag + customer.service, who)
    station.serving = others + 1


@inlined
def _dispatch(plant: Plant, memory: Memory, replication: int, number: int) -> int:
    """The queue that an arriving customer is sent to."""
    stations = memory.stations
    if plant.routing == layout.ALTERNATE:
        return number % len(stations)
    if plant.routing == layout.RANDOM_QUEUE:
        return int(draw(plant, memory, replication, 0, layout.ROUTING) * len(stations))
    best, fewest = 0, stations[0].serving + stations[0].waiting
    for s in range(1, len(stations)):
        if stations[s].serving + stations[s].waiting < fewest:
            best, fewest = s, stations[s].serving + stations[s].waiting
    return best


@inlined
def _tally(totals: Any, has: Traits, customer: Any, wait: float, service: float) -> None:
    if not has.rest or customer.number >= 0:
        totals[layout.SERVED] += 1
        totals[layout.WAITS] += wait
        totals[layout.SERVICES] += service


@inlined
def _note(memory: Memory, place: int, customer: Any, wait: float, service: float) -> None:
    if place < len(memory.seen):
        entry = memory.seen[place]
        entry[0], entry[1], entry[2] = customer.number, wait, wait + service


@inlined
def _clear(memory: Memory) -> None:
    for s in range(len(memory.totals)):
        for total in range(layout.TOTAL_COUNT):
            memory.totals[s, total] = 0.0


@inlined
def _reset(plant: Plant, memory: Memory, replication: int) -> None:
    count, run, due = len(memory.stations), memory.run[0], memory.due
    run.now, run.used, run.free, run.arrived, run.visits, run.unplaced = 0.0, 0, 0, 0, 0, 0
    for stream in range(len(memory.cursors)):
        cursor = memory.cursors[stream]
        cursor.next = cursor.filled = cursor.drawn = 0
    for s in range(count):
        station = memory.stations[s]
        station.serving = station.waiting = station.head = 0
        station.changed = station.lag = 0.0
        station.unplaced = plant.initial[s]
        if len(plant.stationary):
            origin = s if plant.routing == layout.NETWORK else 0
            u = draw(plant, memory, replication, origin, layout.STATIONARY)
            while plant.stationary[s, station.unplaced] <= u:
                station.unplaced += 1
        run.unplaced += station.unplaced
        due[s] = math.inf
    soonest = math.inf
    for origin in range(len(due) - count):
        due[count + origin] = draw(plant, memory, replication, origin, layout.ARRIVALS)
        soonest = min(soonest, due[count + origin])
    if len(plant.stationary) and plant.horizon == math.inf:
        for origin in range(count, len(due)):  # the first arrival is to find the stationary state
            due[origin] -= soonest


@inlined
def _go_on(plant: Plant, memory: Memory, has: Traits, replication: int, pause: int) -> bool:
    """Run to the end, or until `pause` customers have arrived and the next is about to.

    Cycles pause only where the system regenerates. Return false if the run has outgrown its
    memory, or has not regenerated in time.
    """
    count = has.stations or len(memory.stations)
    due, system, run = memory.due, memory.totals[0], memory.run[0]
    network, clocks = has.network, count + (has.sources or len(due) - count)
    now, used, free, arrived, visits = run.now, run.used, run.free, run.arrived, run.visits
    unplaced, home, logged = run.unplaced if has.rest else 0, 0, 0
    while True:
        event, soonest = 0, due[0]
        for other in range(1, clocks):
            event = other if due[at(other)] < soonest else event
            soonest = min(soonest, due[at(other)])
        if not unplaced:
            if soonest > plant.horizon or soonest == math.inf:
                now = plant.horizon if plant.horizon < math.inf else now
                break
            now = soonest

        source = layout.SERVICE
        if event < count and not unplaced:
            here = event if count > 1 else 0
            station, origin = memory.stations[at(here)], here if network else 0
            _advance(plant, memory, has, here, now)
            station.serving = station.serving - 1 if has.servers else 0
            who = pop(memory.serving[at(here)], station.serving, memory.customers)
            logged = _log(memory, has, logged, now, layout.DEPART, who, here)
            customer = memory.customers[at(who)]
            wait, service = customer.wait + (station.lag if has.rest else 0.0), customer.service
            if station.waiting:
                successor = next_in_line(plant, memory, has, replication, here, origin)
                joined = memory.customers[at(successor)].wait
                _start(memory, has, here, successor, now, now - joined)
                logged = _log(memory, has, logged, now, layout.START, successor, here)
            _reschedule(plant, memory, has, here, now)
            s = count
            if network:
                _tally(memory.totals[at(here + 1)], has, customer, wait, service)
                wait = customer.waits = customer.waits + wait
                service = customer.services = customer.services + service
                s = route(plant, memory, replication, here, count)
            if s == count:
                if has.rest and customer.number >= 0:
                    _note(memory, run.seen + int(system[layout.SERVED]), customer, wait, service)
                _tally(system, has, customer, wait, service)
                memory.free[at(free)] = who
                free += 1
                continue
        else:
            if has.timed and plant.mode != layout.REPLICATIONS and not unplaced:
                fresh = used == free and (plant.routing != layout.ALTERNATE or not arrived % count)
                if arrived >= pause and (fresh or plant.mode == layout.STRETCHES):
                    break
                if arrived - pause > layout.LONGEST_CYCLE:
                    return False
                system[layout.CYCLE_COUNT] += fresh
            if free:
                free -= 1
                who = memory.free[at(free)]
            elif used < len(memory.customers):
                who = used
                used += 1
            else:
                run.used = -1
                return False
            customer = memory.customers[at(who)]
            customer.waits = customer.services = 0.0
            if unplaced:
                while not memory.stations[home].unplaced:
                    home += 1
                s, source, customer.number = home, layout.INITIAL, -unplaced
                memory.stations[home].unplaced -= 1
                unplaced -= 1
            else:
                s, customer.number = event - count if has.sources != 1 else 0, arrived
                due[at(count + s)] = now + draw(plant, memory, replication, s, layout.ARRIVALS)
                if count > 1 and not network:
                    s = _dispatch(plant, memory, replication, arrived)
                arrived += 1
                if arrived == plant.customers:
                    for other in range(count, len(due)):
                        due[other] = math.inf

        # Even a customer who is turned away has a service time, so the next one's stays the same.
        customer.service = draw(plant, memory, replication, s if network else 0, source)
        customer.visit = visits
        visits += 1
        logged = _log(memory, has, logged, now, layout.ARRIVE, who, s)
        _advance(plant, memory, has, s, now)
        station, totals = memory.stations[at(s)], memory.totals[at(s + 1)]
        present, counted = station.serving + station.waiting, not has.rest or customer.number >= 0
        if has.rest:
            totals[layout.OFFERED] += counted
            system[layout.FOUND] += counted * present
        if has.rest and present == plant.capacities[at(s)]:
            logged = _log(memory, has, logged, now, layout.LOSE, who, s)
            totals[layout.LOST] += counted
            memory.free[at(free)] = who
            free += 1
        elif station.serving < (plant.servers[at(s)] if has.servers else 1) or (
            has.rest and plant.disciplines[at(s)] == layout.SHARING
        ):
            _start(memory, has, s, who, now, 0.0)
            logged = _log(memory, has, logged, now, layout.START, who, s)
            _reschedule(plant, memory, has, s, now)
        else:
            line_up(plant, memory, has, s, who, now)
    for s in range(count):
        _advance(plant, memory, has, s, now)
    system[layout.OFFERED] = arrived - run.arrived
    run.now, run.used, run.free, run.arrived, run.visits = now, used, free, arrived, visits
    run.unplaced = 0
    return True


@inlined
def _sum_up(plant: Plant, memory: Memory, has: Traits, duration: float) -> None:
    count, system, servers = len(memory.stations), memory.totals[0], 0.0
    for s in range(count):
        totals = memory.totals[s + 1]
        if not has.timed:
            times = totals if has.network or s else system
            totals[layout.QUEUE_AREA] = times[layout.WAITS]
            totals[layout.BUSY_AREA] = times[layout.SERVICES]
        for total in (layout.LOST, layout.QUEUE_AREA, layout.BUSY_AREA, layout.FULL_TIME):
            system[total] += totals[total]
        servers += plant.servers[s]
        own = memory.figures[(s + 1) * layout.GROUP :]
        measure(own, totals, duration, float(plant.servers[s]), 1.0)
    measure(memory.figures, system, duration, servers, float(count))


@functools.cache
def simulator(traits: Traits) -> Callable[..., int]:
    simple = not (traits.servers or traits.timed)
    in_order = simple and traits.network and traits.order == layout.FIFO
    stacked = simple and traits.stations == 1 and not traits.network and traits.order == layout.LIFO

    def simulate(out: Any, kept: Any, first: int, edges: Any, plant: Plant, memory: Memory) -> int:
        """Write the figures numbered `kept`, for replications from `first` or between its `edges`.

        Return how many columns were done before one could not be.
        """
        run, stretches = memory.run[0], plant.mode == layout.STRETCHES
        run.seen = 0
        for column in range(out.shape[1]):
            replication = first if stretches else first + column
            if not stretches or edges[column] == 0:
                _reset(plant, memory, replication)
            pause, began, discarded = edges[column + 1] if stretches else 0, 0.0, 0
            # Cycles run twice: up to the first regeneration, which does not count, and from there.
            for _ in range(1 + (plant.mode == layout.CYCLES)):
                _clear(memory)
                began, discarded = run.now, run.arrived
                if in_order:
                    done = pass_through(plant, memory, traits, replication)
                elif stacked:
                    done = stack_up(plant, memory, replication)
                else:
                    done = _go_on(plant, memory, traits, replication, pause)
                if not done:
                    return column
                pause = run.arrived + edges[0]
            memory.totals[0, layout.DISCARDED] = discarded
            run.seen += int(memory.totals[0, layout.SERVED])
            _sum_up(plant, memory, traits, run.now - began)
            report(out, column, kept, memory.figures)
        return int(out.shape[1])

    # Numba names a function's code and its cache by this.
    simulate.__qualname__ += "".join(f"_{each + 1:d}" for each in traits)
    return kernel(simulate)

"""One event-driven kernel for every queue, set of parallel queues and network.

Of simultaneous events, departures precede arrivals, then the lower station goes first, then the
customer who joined the station first. Indices are unsigned where speed matters, which spares
Numba's test for a negative one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, inlined, kernel
from distsim.models.kernels.memory import Memory, Plant
from distsim.models.kernels.metrics import measure
from distsim.models.kernels.variates import fill

at = np.uint64


@inlined
def _draw(plant: Plant, memory: Memory, replication: int, origin: int, source: int) -> Any:
    stream = at(origin * layout.SOURCE_COUNT + source)
    cursor = memory.cursors[stream]
    if cursor.next == cursor.filled:
        # Short replications would waste most of a full buffer.
        cursor.next, cursor.filled = 0, min(max(cursor.drawn, 16), layout.BUFFER)
        out = memory.variates[stream, : cursor.filled]
        fill(out, plant.keys[stream], plant.laws[stream], plant.table, replication, cursor.drawn)
        cursor.drawn += cursor.filled
    cursor.next += 1
    return memory.variates[stream, at(cursor.next - 1)]


@inlined
def _precedes(customers: Any, key: float, who: int, other_key: float, other: int) -> Any:
    if key == other_key:
        return customers[at(who)].visit < customers[at(other)].visit
    return key < other_key


@inlined
def _push(heap: Any, size: int, customers: Any, key: float, who: int) -> None:
    """Add an entry to a heap that holds `size`."""
    while size > 0:
        parent = heap[at((size - 1) >> 1)]
        if not _precedes(customers, key, who, parent.key, parent.who):
            break
        heap[at(size)].key, heap[at(size)].who = parent.key, parent.who
        size = (size - 1) >> 1
    heap[at(size)].key, heap[at(size)].who = key, who


@inlined
def _pop(heap: Any, size: int, customers: Any) -> Any:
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
def _log(memory: Memory, logged: int, now: float, event: int, who: int, s: int) -> int:
    if logged < len(memory.log):
        entry = memory.log[logged]
        entry[0], entry[1], entry[2], entry[3] = now, event, memory.customers[who].number, s
        return logged + 1
    return logged


@inlined
def _advance(plant: Plant, memory: Memory, s: int, now: float) -> None:
    """Bring a station's time integrals up to now."""
    station, totals = memory.stations[at(s)], memory.totals[at(s + 1)]
    elapsed, present = now - station.changed, station.serving + station.waiting
    busy = min(present, plant.servers[at(s)])
    totals[layout.QUEUE_AREA] += elapsed * (present - busy)
    totals[layout.BUSY_AREA] += elapsed * busy
    if present == plant.capacities[at(s)]:
        totals[layout.FULL_TIME] += elapsed
    if station.serving > busy:
        station.lag += elapsed * (present - busy) / present
    station.changed = now


@inlined
def _reschedule(plant: Plant, memory: Memory, s: int, now: float) -> None:
    station, servers = memory.stations[at(s)], plant.servers[at(s)]
    due = memory.serving[at(s), 0].key if station.serving else math.inf
    if plant.disciplines[at(s)] == layout.SHARING:
        due = now + max(due + station.lag - now, 0.0) * max(station.serving / servers, 1.0)
    memory.due[at(s)] = due


@inlined
def _start(memory: Memory, s: int, who: int, now: float, wait: float) -> None:
    station, customer = memory.stations[at(s)], memory.customers[at(who)]
    customer.wait = wait - station.lag  # the lag at departure is added then
    finish = now - station.lag + customer.service
    _push(memory.serving[at(s)], station.serving, memory.customers, finish, who)
    station.serving += 1


@inlined
def _line_up(plant: Plant, memory: Memory, s: int, who: int, now: float) -> None:
    station, customer, line = memory.stations[at(s)], memory.customers[at(who)], memory.lines[at(s)]
    customer.wait = now
    if plant.disciplines[at(s)] == layout.SJF:
        _push(line, station.waiting, memory.customers, customer.service, who)
    else:
        line[at((station.head + station.waiting) & (len(line) - 1))].who = who
    station.waiting += 1


@inlined
def _next_in_line(plant: Plant, memory: Memory, replication: int, s: int, origin: int) -> Any:
    station, line = memory.stations[at(s)], memory.lines[at(s)]
    discipline = plant.disciplines[at(s)]
    station.waiting -= 1
    if discipline == layout.FIFO:
        who = line[at(station.head)].who
        station.head = (station.head + 1) & (len(line) - 1) if station.waiting else 0
        return who
    if discipline == layout.SJF:
        return _pop(line, station.waiting, memory.customers)
    who = line[at(station.waiting)].who
    if discipline == layout.RANDOM_ORDER:
        u = _draw(plant, memory, replication, origin, layout.PICKING)
        chosen = line[int(u * (station.waiting + 1))]
        who, chosen.who = chosen.who, who
    return who


@inlined
def _dispatch(plant: Plant, memory: Memory, replication: int, number: int) -> int:
    """The queue that an arriving customer is sent to."""
    stations = memory.stations
    if plant.routing == layout.ALTERNATE:
        return number % len(stations)
    if plant.routing == layout.RANDOM_QUEUE:
        return int(_draw(plant, memory, replication, 0, layout.ROUTING) * len(stations))
    best, fewest = 0, stations[0].serving + stations[0].waiting
    for s in range(1, len(stations)):
        if stations[s].serving + stations[s].waiting < fewest:
            best, fewest = s, stations[s].serving + stations[s].waiting
    return best


@inlined
def _tally(totals: Any, customer: Any, wait: float, service: float) -> None:
    if customer.number >= 0:
        totals[layout.SERVED] += 1
        totals[layout.WAITS] += wait
        totals[layout.SERVICES] += service


@inlined
def _reset(plant: Plant, memory: Memory, replication: int) -> None:
    count = len(memory.stations)
    for s in range(count):
        station = memory.stations[s]
        station.serving = station.waiting = station.head = 0
        station.changed = station.lag = 0.0
        memory.due[s] = math.inf
    for s in range(count + 1):
        for total in range(layout.TOTAL_COUNT):
            memory.totals[s, total] = 0.0
    for stream in range(len(memory.cursors)):
        cursor = memory.cursors[stream]
        cursor.next = cursor.filled = cursor.drawn = 0
    for origin in range(len(memory.due) - count):
        memory.due[count + origin] = _draw(plant, memory, replication, origin, layout.ARRIVALS)


@compiled
def _simulate(plant: Plant, memory: Memory, replication: int) -> float:
    """Run one replication. Return its duration, or −1 if it has outgrown its memory."""
    _reset(plant, memory, replication)
    count, due, system = len(memory.stations), memory.due, memory.totals[0]
    network = plant.routing == layout.NETWORK
    used = free = arrived = visits = logged = 0
    unplaced = home = housed = 0  # of the customers present at the start
    for s in range(count):
        unplaced += plant.initial[s]
    now = 0.0
    while True:
        event, soonest = 0, due[0]
        for other in range(1, len(due)):
            event = other if due[at(other)] < soonest else event
            soonest = min(soonest, due[at(other)])
        if not unplaced:
            if soonest > plant.horizon or soonest == math.inf:
                break
            now = soonest

        source = layout.SERVICE
        if event < count and not unplaced:
            s, station = event, memory.stations[at(event)]
            origin = s if network else 0
            _advance(plant, memory, s, now)
            station.serving -= 1
            who = _pop(memory.serving[at(s)], station.serving, memory.customers)
            logged = _log(memory, logged, now, layout.DEPART, who, s)
            customer = memory.customers[at(who)]
            wait = customer.wait + station.lag
            customer.waits += wait
            customer.services += customer.service
            if station.waiting:
                successor = _next_in_line(plant, memory, replication, s, origin)
                _start(memory, s, successor, now, now - memory.customers[at(successor)].wait)
                logged = _log(memory, logged, now, layout.START, successor, s)
            _reschedule(plant, memory, s, now)
            s = count
            if network:
                _tally(memory.totals[at(event + 1)], customer, wait, customer.service)
                u, s = _draw(plant, memory, replication, origin, layout.ROUTING), 0
                for other in range(count):
                    s += plant.onward[at(event), at(other)] <= u
            if s == count:
                _tally(system, customer, customer.waits, customer.services)
                memory.free[at(free)] = who
                free += 1
                continue
        else:
            if free:
                free -= 1
                who = memory.free[at(free)]
            elif used < len(memory.customers):
                who = used
                used += 1
            else:
                return -1.0
            customer = memory.customers[at(who)]
            customer.waits = customer.services = 0.0
            if unplaced:
                while housed == plant.initial[home]:
                    home, housed = home + 1, 0
                s, source, customer.number = home, layout.INITIAL, -unplaced
                unplaced, housed = unplaced - 1, housed + 1
            else:
                s, customer.number = event - count, arrived
                due[at(event)] = now + _draw(plant, memory, replication, s, layout.ARRIVALS)
                if count > 1 and not network:
                    s = _dispatch(plant, memory, replication, arrived)
                arrived += 1
                if arrived == plant.customers:
                    for other in range(count, len(due)):
                        due[other] = math.inf

        # Even a customer who is turned away has a service time, so the next one's stays the same.
        customer.service = _draw(plant, memory, replication, s if network else 0, source)
        customer.visit = visits
        visits += 1
        logged = _log(memory, logged, now, layout.ARRIVE, who, s)
        _advance(plant, memory, s, now)
        station, totals = memory.stations[at(s)], memory.totals[at(s + 1)]
        counted = customer.number >= 0
        totals[layout.OFFERED] += counted
        if station.serving + station.waiting == plant.capacities[at(s)]:
            logged = _log(memory, logged, now, layout.LOSE, who, s)
            totals[layout.LOST] += counted
            memory.free[at(free)] = who
            free += 1
        elif station.serving < plant.servers[at(s)] or plant.disciplines[at(s)] == layout.SHARING:
            _start(memory, s, who, now, 0.0)
            logged = _log(memory, logged, now, layout.START, who, s)
            _reschedule(plant, memory, s, now)
        else:
            _line_up(plant, memory, s, who, now)
    system[layout.OFFERED] = arrived
    return plant.horizon if plant.horizon < math.inf else now


@kernel
def replicate(out: Any, kept: Any, first: int, plant: Plant, memory: Memory) -> int:
    """Write the metrics numbered `kept` for the replications from `first`, one to a column.

    Return how many were done before one outgrew its memory.
    """
    count, system = len(memory.stations), memory.totals[0]
    for column in range(out.shape[1]):
        duration = _simulate(plant, memory, first + column)
        if duration < 0:
            return column
        servers = 0.0
        for s in range(count):
            _advance(plant, memory, s, duration)
            totals = memory.totals[s + 1]
            for total in (layout.LOST, layout.QUEUE_AREA, layout.BUSY_AREA, layout.FULL_TIME):
                system[total] += totals[total]
            servers += plant.servers[s]
            own = memory.metrics[(s + 1) * layout.METRIC_COUNT :]
            measure(own, totals, duration, float(plant.servers[s]), 1.0)
        measure(memory.metrics, system, duration, servers, float(count))
        for row in range(len(kept)):
            out[row, column] = memory.metrics[kept[row]]
    return int(out.shape[1])

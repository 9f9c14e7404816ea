"""Networks of single FIFO servers with unlimited room, run until everyone has left.

A departure is known as soon as its customer joins, by Lindley's recursion, so the only events are
moves to a station where flows merge. The path is the general kernel's.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined
from distsim.models.kernels.lines import at
from distsim.models.kernels.memory import Memory, Plant, Traits
from distsim.models.kernels.variates import draw, route


@inlined
def pass_through(plant: Plant, memory: Memory, has: Traits, replication: int) -> bool:
    """Each station's line holds the moves still to come from it: when, and where to."""
    count, due, system = has.stations or len(memory.stations), memory.due, memory.totals[0]
    clocks, wrap, arrived = count + (has.sources or count), memory.lines.shape[1] - 1, 0
    while True:
        event, now = 0, due[0]
        for other in range(1, clocks):
            event = other if due[at(other)] < now else event
            now = min(now, due[at(other)])
        if event >= count:
            s = event - count
            due[at(event)] = now + draw(plant, memory, replication, s, layout.ARRIVALS)
            arrived += 1
            if arrived == plant.customers:
                for other in range(count, clocks):
                    due[other] = math.inf
        elif now == math.inf:
            break
        else:
            station, line = memory.stations[at(event)], memory.lines[at(event)]
            s = line[at(station.head)].who
            station.head, station.waiting = (station.head + 1) & wrap, station.waiting - 1
            due[at(event)] = line[at(station.head)].key  # infinity, past the last move

        while True:
            station, totals = memory.stations[at(s)], memory.totals[at(s + 1)]
            service = draw(plant, memory, replication, s, layout.SERVICE)
            onward = route(plant, memory, replication, s, count)
            start = max(station.changed, now)
            station.changed = start + service
            totals[layout.SERVED] += 1
            totals[layout.WAITS] += start - now
            totals[layout.SERVICES] += service
            if plant.merges[at(onward)]:
                break
            s, now = onward, station.changed  # nobody else can get there first
        line = memory.lines[at(s)]
        move = line[at((station.head + station.waiting) & wrap)]
        move.key, move.who = station.changed, onward
        station.waiting += onward < count
        if station.waiting == wrap:
            memory.run[0].used = -1
            return False
        line[at((station.head + station.waiting) & wrap)].key = math.inf
        due[at(s)] = line[at(station.head)].key
    for s in range(count):
        memory.run[0].now = max(memory.run[0].now, memory.stations[s].changed)
        system[layout.WAITS] += memory.totals[s + 1, layout.WAITS]
        system[layout.SERVICES] += memory.totals[s + 1, layout.SERVICES]
    system[layout.OFFERED] = system[layout.SERVED] = arrived
    return True

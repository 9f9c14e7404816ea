"""The kernel for networks of single FIFO servers with unlimited room, run until all have left.

A departure is known as soon as its customer joins, by Lindley's recursion. So the only events are
arrivals, and moves to a station where flows merge. The path is that of the event-driven kernel.
"""

from __future__ import annotations

import math

from distsim.models.kernels import layout
from distsim.models.kernels.jit import inlined, unsigned
from distsim.models.kernels.memory import OUT_OF_ROOM, Memory, Spec, Traits
from distsim.models.kernels.variates import draw, draw_next_station


@inlined
def run_fifo_network(spec: Spec, memory: Memory, traits: Traits, replication: int) -> bool:
    """Run a replication, and add up its totals. Return false if it outgrows its memory.

    Each station's line is a ring of the moves still to come from it, with the time as key and the
    destination as index. Infinity follows the last. Its clock is when its server is next free.
    """
    station_count = traits.stations or len(memory.stations)
    due = memory.due
    system_totals = memory.totals[0]
    clock_count = station_count + (traits.sources or station_count)
    ring_mask = memory.lines.shape[1] - 1  # the ring's size is a power of two
    arrived = 0
    while True:
        # Find the next event, and the station that it brings a customer to.
        event = 0
        now = due[0]
        for other in range(1, clock_count):
            event = other if due[unsigned(other)] < now else event
            now = min(now, due[unsigned(other)])
        if event >= station_count:  # an arrival from outside
            station = event - station_count
            due[unsigned(event)] = now + draw(spec, memory, replication, station, layout.ARRIVALS)
            arrived += 1
            if arrived == spec.customers:
                for other in range(station_count, clock_count):
                    due[other] = math.inf
        elif now == math.inf:
            break
        else:  # a move from the station numbered `event`
            state = memory.stations[unsigned(event)]
            moves = memory.lines[unsigned(event)]
            station = moves[unsigned(state.head)].index
            state.head = (state.head + 1) & ring_mask
            state.waiting -= 1
            due[unsigned(event)] = moves[unsigned(state.head)].key

        # Serve the customer there, and at each later station that nobody else can reach first.
        while True:
            state = memory.stations[unsigned(station)]
            totals = memory.totals[unsigned(station + 1)]
            service = draw(spec, memory, replication, station, layout.SERVICE)
            destination = draw_next_station(spec, memory, replication, station, station_count)
            start = max(state.clock, now)
            state.clock = start + service
            totals[layout.SERVED] += 1
            totals[layout.WAITS] += start - now
            totals[layout.SERVICES] += service
            if spec.merges[unsigned(destination)]:
                break
            station = destination
            now = state.clock

        # Note its next move. One out of the network is written too, but not counted.
        moves = memory.lines[unsigned(station)]
        move = moves[unsigned((state.head + state.waiting) & ring_mask)]
        move.key = state.clock
        move.index = destination
        state.waiting += destination < station_count
        if state.waiting == ring_mask:
            memory.run[0].slots_used = OUT_OF_ROOM
            return False
        moves[unsigned((state.head + state.waiting) & ring_mask)].key = math.inf
        due[unsigned(station)] = moves[unsigned(state.head)].key

    run = memory.run[0]
    for station in range(station_count):
        run.now = max(run.now, memory.stations[station].clock)
        system_totals[layout.WAITS] += memory.totals[station + 1, layout.WAITS]
        system_totals[layout.SERVICES] += memory.totals[station + 1, layout.SERVICES]
    system_totals[layout.OFFERED] = arrived
    system_totals[layout.SERVED] = arrived
    return True

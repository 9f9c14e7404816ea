"""Makes the event-driven kernel for a system: it starts runs, has them run, and sums them up.

The one source is compiled for each combination of `Traits` that is used, so that a simple system
does not pay for what it lacks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

from distsim.models.kernels import layout
from distsim.models.kernels.calendars import next_arrival, start_calendar
from distsim.models.kernels.event_loop import run_events
from distsim.models.kernels.extended_memory import ExtendedMemory
from distsim.models.kernels.jit import inlined, kernel
from distsim.models.kernels.lifo import run_lifo_server
from distsim.models.kernels.memory import Memory, Spec, Traits
from distsim.models.kernels.metrics import compute_figures, write_column
from distsim.models.kernels.moves import run_fifo_network
from distsim.models.kernels.variates import draw
from distsim.models.kernels.visits import clear_class_totals, compute_extended_figures
from distsim.util.arrays import Floats, Integers


@inlined
def _clear_totals(memory: Memory) -> None:
    for row in range(len(memory.totals)):
        for total in range(layout.TOTAL_COUNT):
            memory.totals[row, total] = 0.0


@inlined
def _start_run(
    spec: Spec, memory: Memory, extended: ExtendedMemory | None, replication: int
) -> None:
    """Empty the system, decide how many are present at time 0, and draw the first arrivals."""
    station_count = len(memory.stations)
    due = memory.due
    run = memory.run[0]
    run.now = 0.0
    run.slots_used = 0
    run.slots_free = 0
    run.arrived = 0
    run.visits = 0
    run.unplaced = 0
    for stream in range(len(memory.cursors)):
        cursor = memory.cursors[stream]
        cursor.next = 0
        cursor.filled = 0
        cursor.drawn = 0

    for station in range(station_count):
        state = memory.stations[station]
        state.serving = 0
        state.waiting = 0
        state.head = 0
        state.clock = 0.0
        state.lag = 0.0
        state.unplaced = spec.initial[station]
        if len(spec.stationary):  # invert the distribution of the number present
            source = station if spec.routing == layout.NETWORK else 0
            uniform = draw(spec, memory, replication, source, layout.STATIONARY)
            while spec.stationary[station, state.unplaced] <= uniform:
                state.unplaced += 1
        run.unplaced += state.unplaced
        due[station] = math.inf

    first_arrival = math.inf
    for source in range(len(due) - station_count):
        arrival = draw(spec, memory, replication, source, layout.ARRIVALS)
        due[station_count + source] = arrival
        first_arrival = min(first_arrival, arrival)
    if len(spec.stationary) and spec.horizon == math.inf:
        # The first customer comes at time 0, so as to find the stationary state.
        for clock in range(station_count, len(due)):
            due[clock] -= first_arrival

    if extended is not None:
        for priority in range(len(extended.classes)):
            extended.classes[priority].waiting = 0
        start_calendar(spec, extended)
        first_gap = due[station_count]
        due[station_count] = next_arrival(spec, memory, extended, replication, 0.0, first_gap)


@inlined
def _sum_up(spec: Spec, memory: Memory, traits: Traits, duration: float) -> None:
    """Add the stations' totals to the system's, and compute the figures of each and of all."""
    station_count = len(memory.stations)
    system_totals = memory.totals[0]
    all_servers = 0.0
    for station in range(station_count):
        totals = memory.totals[station + 1]
        if not traits.timed:
            # Everyone has left, so their times add up to the areas. Outside a network only the
            # system has those times, and the first station stands for all.
            times = totals if traits.network or station > 0 else system_totals
            totals[layout.QUEUE_AREA] = times[layout.WAITS]
            totals[layout.BUSY_AREA] = times[layout.SERVICES]
        for total in (layout.LOST, layout.QUEUE_AREA, layout.BUSY_AREA, layout.FULL_TIME):
            system_totals[total] += totals[total]
        all_servers += spec.servers[station]
        figures = memory.figures[(station + 1) * layout.PLACES_PER_STATION :]
        compute_figures(figures, totals, duration, float(spec.servers[station]), 1.0)
    compute_figures(memory.figures, system_totals, duration, all_servers, float(station_count))


@functools.cache
def simulator_for(traits: Traits) -> Callable[..., int]:
    """Return the kernel for systems with these traits. Two simple kinds need no event loop."""
    is_simple = not (traits.multi_server or traits.timed)
    is_single_queue = traits.stations == 1 and not traits.network
    is_fifo_network = is_simple and traits.network and traits.discipline == layout.FIFO
    is_lifo_server = is_simple and is_single_queue and traits.discipline == layout.LIFO

    def simulate(
        out: Floats,
        places: Integers,
        first_replication: int,
        edges: Integers,
        spec: Spec,
        memory: Memory,
        extended: ExtendedMemory | None,
    ) -> int:
        """Fill each column of `out` with the figures at `places`. Return how many could be filled.

        A column is a replication, a stretch of the first replication between two counts of arrivals
        in `edges`, or a replication's whole cycles of at least `edges[0]` customers in all.
        """
        run = memory.run[0]
        run.recorded = 0
        in_stretches = spec.mode == layout.STRETCHES
        for column in range(out.shape[1]):
            replication = first_replication if in_stretches else first_replication + column
            if not in_stretches or edges[column] == 0:
                _start_run(spec, memory, extended, replication)
            pause = edges[column + 1] if in_stretches else 0
            began_at = 0.0
            arrived_before = 0

            # Cycles take two legs: up to the first regeneration, which is discarded, and onward.
            legs = 2 if spec.mode == layout.CYCLES else 1
            for _ in range(legs):
                _clear_totals(memory)
                if extended is not None:
                    clear_class_totals(extended)
                began_at = run.now
                arrived_before = run.arrived
                if is_fifo_network:
                    succeeded = run_fifo_network(spec, memory, traits, replication)
                elif is_lifo_server:
                    succeeded = run_lifo_server(spec, memory, replication)
                else:
                    succeeded = run_events(spec, memory, extended, traits, replication, pause)
                if not succeeded:
                    return column
                pause = run.arrived + edges[0]

            memory.totals[0, layout.DISCARDED] = arrived_before
            _sum_up(spec, memory, traits, run.now - began_at)
            if extended is None:
                run.recorded += int(memory.totals[0, layout.SERVED])
            else:
                run.recorded += extended.state[0].gone
                compute_extended_figures(memory, extended)
            write_column(out, column, places, memory.figures)
        return int(out.shape[1])

    # Numba names a function's code and its cache by this. Adding 1 avoids a minus sign.
    for trait in traits:
        simulate.__qualname__ += f"_{trait + 1:d}"
    return kernel(simulate)

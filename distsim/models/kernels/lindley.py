"""The kernels for one FIFO queue with unlimited room, which needs no event list.

Each wait follows from the one before, by Lindley's recursion or, with several servers, by Kiefer
and Wolfowitz's. The state is `workloads`: how long each server stays busy after the latest
arrival, in increasing order.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from functools import reduce
from itertools import accumulate
from operator import add

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, kernel, types, unsigned, vector_sum
from distsim.models.kernels.memory import Spec
from distsim.models.kernels.metrics import compute_figures, write_column
from distsim.models.kernels.variates import fill_gaps_and_services
from distsim.models.kernels.vectors import ADDRESS, Value, emitted
from distsim.util.arrays import Floats, Integers

_LANES = 4
_TILE = 32  # customers who are served at once, eight consecutive ones in each lane
_CHAINS = 3  # of additions that are under way at once
# Shuffles that move each lane up by one or two, and fill the gap from a second vector.
_UP_ONE = (4, 0, 1, 2)
_UP_TWO = (4, 4, 0, 1)

# Where the vectors lie that are carried from tile to tile.
_WORKLOAD = 0
_WAITS = _LANES
_GAPS = 2 * _LANES
_SERVICES = 3 * _LANES
_CARRIED_SIZE = 4 * _LANES

# The rows of the scratch array, after the buffers of gaps and service times.
_TOTALS_ROW = 2
_FIGURES_ROW = 3
_CARRIED_ROW = 4


def _transpose(rows: list[Value]) -> list[Value]:
    """Return the columns of a 4 × 4 matrix, from its rows."""
    even_lanes = (0, 4, 2, 6)
    odd_lanes = (1, 5, 3, 7)
    upper_even = rows[0].shuffle(even_lanes, rows[1])
    lower_even = rows[2].shuffle(even_lanes, rows[3])
    upper_odd = rows[0].shuffle(odd_lanes, rows[1])
    lower_odd = rows[2].shuffle(odd_lanes, rows[3])

    first_halves = (0, 1, 4, 5)
    second_halves = (2, 3, 6, 7)
    return [
        upper_even.shuffle(first_halves, lower_even),
        upper_odd.shuffle(first_halves, lower_odd),
        upper_even.shuffle(second_halves, lower_even),
        upper_odd.shuffle(second_halves, lower_odd),
    ]


def _add_to(carried: Value, offset: int, terms: Iterable[Value]) -> None:
    """Emit code that adds vectors to the running sum at an offset in `carried`.

    The terms go in turn to several partial sums, so that an addition need not wait for the last.
    """
    partial_sums = deque([carried.load(offset, _LANES)])
    for term in terms:
        if len(partial_sums) == _CHAINS:
            term = term + partial_sums.popleft()
        partial_sums.append(term)
    carried.store(offset, reduce(add, partial_sums))


def _steps(gaps: Value, services: Value, tile: Value, offset: int) -> Value:
    """Return, for four customers of a tile, the service time before each less the gap before each.

    The tile's first customer gets no service time, since the workload already includes it.
    """
    if offset == 0:
        earlier_services = services.load(tile, _LANES).shuffle(_UP_ONE)
    else:
        earlier_services = services.load(tile + (offset - 1), _LANES)
    return earlier_services - gaps.load(tile + offset, _LANES)


@emitted(ADDRESS, ADDRESS, types.int64, ADDRESS)
def _serve_tile(gaps: Value, services: Value, tile: Value, carried: Value) -> None:
    """Emit code that serves the 32 customers from index `tile` on, at one server.

    Service times less gaps make a random walk, and a wait is how far that stands above its lowest
    point so far. Each lane walks for eight consecutive customers, and the lanes are then joined.
    `carried` holds the server's workload and the sums of the waits, gaps and service times.
    """
    offsets = range(0, _TILE, _LANES)
    _add_to(carried, _GAPS, (gaps.load(tile + offset, _LANES) for offset in offsets))
    _add_to(carried, _SERVICES, (services.load(tile + offset, _LANES) for offset in offsets))

    # Vector n of the walk has each lane's height after its customer n, from the lane's own start.
    # A lane's eight customers are two vectors of steps, so the even vectors hold first halves.
    walk: list[Value] = []
    for half in (offsets[0::2], offsets[1::2]):
        steps = [_steps(gaps, services, tile, offset) for offset in half]
        for step in _transpose(steps):
            walk.append(walk[-1] + step if walk else step)
    lows = list(accumulate(walk, Value.minimum))

    # Find the height and the lowest point at the end of each lane, from the start of the tile.
    rise = walk[-1]
    lowest = lows[-1]
    # A shuffle moves the lanes up, and fills the vacant ones from its second argument or with 0.
    for shift in (_UP_ONE, _UP_TWO):
        lowest_here = rise.shuffle(shift) + lowest
        lowest = lowest_here.minimum(lowest.shuffle(shift, math.inf))
        rise = rise.shuffle(shift) + rise

    # A lane's walk starts as far above its floor as the last customer of the lane before waited.
    workload = carried.load(_WORKLOAD, _LANES)
    last_waits = rise - lowest.minimum(0.0 - workload)
    floor = 0.0 - last_waits.shuffle(_UP_ONE, workload)
    last_services = services.load(tile + offsets[-1], _LANES)
    last_lane = [_LANES - 1] * _LANES
    carried.store(_WORKLOAD, (last_waits + last_services).shuffle(last_lane))

    waits = (height - low.minimum(floor) for height, low in zip(walk, lows, strict=True))
    _add_to(carried, _WAITS, waits)


@compiled
def _serve(
    gaps: Floats, services: Floats, workloads: Floats, totals: Floats, carried: Floats
) -> None:
    """Serve some customers, update `workloads`, and add their waits, gaps and services to `totals`.

    A single server takes whole tiles first, then pairs. The rest go one at a time.
    """
    in_tiles = len(gaps) // _TILE * _TILE if len(workloads) == 1 else 0
    if in_tiles:
        for i in range(_CARRIED_SIZE):
            carried[i] = workloads[0] if i < _WAITS else 0.0
        for tile in range(0, in_tiles, _TILE):
            _serve_tile(gaps.ctypes, services.ctypes, tile, carried.ctypes)
        workloads[0] = carried[_WORKLOAD]
        gaps = gaps[in_tiles:]
        services = services[in_tiles:]
        totals[layout.WAITS] += vector_sum(carried[_WAITS : _WAITS + _LANES])
        totals[layout.GAPS] += vector_sum(carried[_GAPS : _GAPS + _LANES])
        totals[layout.SERVICES] += vector_sum(carried[_SERVICES : _SERVICES + _LANES])

    total_wait = 0.0
    workload = workloads[len(workloads) - 1]
    last_server = unsigned(len(workloads) - 1)
    pairs = len(gaps) // 2 if last_server == 0 else 0
    for pair in range(pairs):
        # Two customers at once, so that only one addition and one maximum wait for the last two.
        gap = gaps[2 * pair]
        service = services[2 * pair]
        next_gap = gaps[2 * pair + 1]
        next_service = services[2 * pair + 1]
        step = service - next_gap
        wait = max(workload - gap, 0.0)
        total_wait += wait + max(wait + step, 0.0)
        if_first_waits = workload + (step + next_service - gap)
        if_first_starts_at_once = max(step, 0.0) + next_service
        workload = max(if_first_waits, if_first_starts_at_once)
    workloads[last_server] = workload

    for i in range(unsigned(2 * pairs), unsigned(len(gaps))):
        gap = gaps[i]
        wait = max(workloads[0] - gap, 0.0)
        # The first server takes the customer. Its new workload is sorted in among the others.
        workload = wait + services[i]
        for server in range(last_server):
            other = workloads[server + unsigned(1)] - gap
            workloads[server] = min(other, workload)
            workload = max(other, workload)
        workloads[last_server] = workload
        total_wait += wait

    totals[layout.WAITS] += total_wait
    totals[layout.GAPS] += vector_sum(gaps)
    totals[layout.SERVICES] += vector_sum(services)


@kernel
def simulate(
    out: Floats,
    places: Integers,
    first_replication: int,
    edges: Integers,
    spec: Spec,
    scratch: Floats,
    workloads: Floats,
) -> None:
    """Fill each column of `out` with the figures at `places`, for one replication or stretch.

    Stretches belong to the first replication, and lie between the counts of arrivals in `edges`.
    """
    totals = scratch[_TOTALS_ROW]
    figures = scratch[_FIGURES_ROW]
    carried = scratch[_CARRIED_ROW]
    in_stretches = spec.mode == layout.STRETCHES
    for column in range(out.shape[1]):
        start = 0
        stop = spec.customers
        replication = first_replication + column
        if in_stretches:
            start = edges[column]
            stop = edges[column + 1]
            replication = first_replication
        if start == 0:
            for server in range(len(workloads)):
                workloads[server] = 0.0
        totals[layout.WAITS] = 0.0
        totals[layout.GAPS] = 0.0
        totals[layout.SERVICES] = 0.0

        end = 1  # of the latest customers' variates, in the buffers
        if spec.customers <= layout.CHUNK:
            # One filling of the buffers serves several short replications, with a chunk for each.
            begin = column * layout.CHUNK % layout.BUFFER
            if begin == 0:
                fill_gaps_and_services(scratch, layout.BUFFER, spec, replication, -stop)
            end = begin + stop
            gaps = scratch[layout.ARRIVALS, begin:end]
            services = scratch[layout.SERVICE, begin:end]
            _serve(gaps, services, workloads, totals, carried)
        else:
            start_of_chunk = start & -layout.CHUNK
            for drawn in range(start_of_chunk, stop, layout.BUFFER):
                begin = max(start - drawn, 0)
                end = min(layout.BUFFER, stop - drawn)
                fill_gaps_and_services(scratch, end, spec, replication, drawn)
                gaps = scratch[layout.ARRIVALS, begin:end]
                services = scratch[layout.SERVICE, begin:end]
                _serve(gaps, services, workloads, totals, carried)

        customers = stop - start
        totals[layout.OFFERED] = customers
        totals[layout.SERVED] = customers
        totals[layout.QUEUE_AREA] = totals[layout.WAITS]
        totals[layout.BUSY_AREA] = totals[layout.SERVICES]
        time_to_drain = 0.0 if in_stretches else workloads[len(workloads) - 1]
        duration = totals[layout.GAPS] + time_to_drain
        compute_figures(figures, totals, duration, float(len(workloads)), 1.0)
        earlier_services = totals[layout.SERVICES] - scratch[layout.SERVICE, end - 1]
        figures[layout.EARLIER_SERVICE + layout.NUMERATOR] = earlier_services
        figures[layout.EARLIER_SERVICE + layout.DENOMINATOR] = customers - 1
        write_column(out, column, places, figures)


@kernel
def record_customers(
    out: Floats,
    first_replication: int,
    replications: int,
    start: int,
    stop: int,
    spec: Spec,
    buffers: Floats,
    workloads: Floats,
) -> None:
    """Write the wait (row 0) and sojourn (row 1) of each customer from `start` up to `stop`.

    The replications follow each other in the rows. Unless `start` is 0, the run goes on from
    `workloads`. A third row, if there is one, gets the gap before each customer.
    """
    waits = out[0]
    sojourns = out[1]
    last_server = unsigned(len(workloads) - 1)
    written = unsigned(0)
    # One filling of the buffers serves several short replications, with a chunk for each.
    are_short = replications > 1 and stop <= layout.CHUNK
    for index in range(replications):
        replication = first_replication + index
        if start == 0:
            for server in range(len(workloads)):
                workloads[server] = 0.0
        start_of_chunk = start & -layout.CHUNK
        for drawn in range(start_of_chunk, stop, layout.BUFFER):
            begin = max(start - drawn, 0)
            end = min(layout.BUFFER, stop - drawn)
            if are_short:
                begin = index * layout.CHUNK % layout.BUFFER
                end += begin
                if begin == 0:
                    fill_gaps_and_services(buffers, layout.BUFFER, spec, replication, -stop)
            else:
                fill_gaps_and_services(buffers, end, spec, replication, drawn)

            gaps = buffers[layout.ARRIVALS]
            services = buffers[layout.SERVICE]
            if len(out) > 2:
                for i in range(unsigned(begin), unsigned(end)):
                    out[2, written + i - unsigned(begin)] = gaps[i]
            least_workload = workloads[0]
            for i in range(unsigned(begin), unsigned(end)):
                wait = max(least_workload - gaps[i], 0.0)
                waits[written] = wait
                workload = wait + services[i]
                sojourns[written] = workload
                written += unsigned(1)
                least_workload = workload
                if last_server:  # the new workload is sorted in among those of the other servers
                    for server in range(last_server):
                        other = workloads[server + unsigned(1)] - gaps[i]
                        workloads[server] = min(other, workload)
                        workload = max(other, workload)
                    least_workload = workloads[0]
                    workloads[last_server] = workload
            workloads[0] = least_workload

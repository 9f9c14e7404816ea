"""FIFO with unlimited room needs no event list: Lindley's recursion, or Kiefer and Wolfowitz's."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from functools import reduce
from itertools import accumulate
from operator import add
from typing import Any

import numpy as np

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, kernel, total, types
from distsim.models.kernels.memory import Plant
from distsim.models.kernels.metrics import measure, report
from distsim.models.kernels.variates import fill_both
from distsim.models.kernels.vectors import ADDRESS, Value, emitted

_LANES, _TILE = 4, 32
_ONE_ON, _TWO_ON = (4, 0, 1, 2), (4, 4, 0, 1)  # lanes moved on, and filled from a second vector
_AHEAD, _WAITS, _GAPS, _SERVICES = range(0, 4 * _LANES, _LANES)  # a vector each, in `sums`


def _transposed(rows: Iterable[Value]) -> list[Value]:
    a, b, c, d = rows
    pairs = [x.pick([i, i + 4, i + 2, i + 6], y) for i in (0, 1) for x, y in ((a, b), (c, d))]
    return [pairs[j].pick([i, i + 1, i + 4, i + 5], pairs[j + 1]) for i in (0, 2) for j in (0, 2)]


def _accrue(sums: Value, place: int, terms: Iterable[Value]) -> None:
    chains = deque([sums.load(place, _LANES)])
    for term in terms:  # in three chains, so that an addition need not wait for the last
        chains.append(term + chains.popleft() if len(chains) == 3 else term)
    sums.store(place, reduce(add, chains))


@emitted(ADDRESS, ADDRESS, types.int64, ADDRESS)
def _serve_tile(gaps: Value, services: Value, at: Value, sums: Value) -> None:
    """A tile of customers at one server, a run of them in each lane.

    A wait is how far the walk of services less gaps stands above its lowest point so far.
    """
    places = range(0, _TILE, _LANES)
    _accrue(sums, _GAPS, (gaps.load(at + i, _LANES) for i in places))
    _accrue(sums, _SERVICES, (services.load(at + i, _LANES) for i in places))

    def steps(i: int) -> Value:
        before = services.load(at + max(i - 1, 0), _LANES)
        return (before if i else before.pick(_ONE_ON)) - gaps.load(at + i, _LANES)

    walk = list(accumulate(x for i in (0, 1) for x in _transposed(map(steps, places[i::2]))))
    lows = list(accumulate(walk, Value.least))
    rise, low = walk[-1], lows[-1]
    for shift in (_ONE_ON, _TWO_ON):  # from the start of the tile to the end of each run
        low = (rise.pick(shift) + low).least(low.pick(shift, math.inf))
        rise = rise.pick(shift) + rise
    ahead = sums.load(_AHEAD, _LANES)
    ends = rise - low.least(0.0 - ahead)
    floor = 0.0 - ends.pick(_ONE_ON, ahead)
    sums.store(_AHEAD, (ends + services.load(at + places[-1], _LANES)).pick([3] * _LANES))
    _accrue(sums, _WAITS, (here - low.least(floor) for here, low in zip(walk, lows, strict=True)))


@compiled
def _serve(gaps: Any, services: Any, ahead: Any, totals: Any, sums: Any) -> None:
    """Admit customers. `ahead` is each server's work just after the last arrival, in order."""
    tiled = len(gaps) // _TILE * _TILE if len(ahead) == 1 else 0
    if tiled:
        for i in range(4 * _LANES):
            sums[i] = ahead[0] if i < _WAITS else 0.0
        for i in range(0, tiled, _TILE):
            _serve_tile(gaps.ctypes, services.ctypes, i, sums.ctypes)
        ahead[0], gaps, services = sums[_AHEAD], gaps[tiled:], services[tiled:]
        totals[layout.WAITS] += total(sums[_WAITS : _WAITS + _LANES])
        totals[layout.GAPS] += total(sums[_GAPS : _GAPS + _LANES])
        totals[layout.SERVICES] += total(sums[_SERVICES : _SERVICES + _LANES])
    waits, most, last = 0.0, ahead[len(ahead) - 1], np.uint64(len(ahead) - 1)
    pairs = len(gaps) // 2 if last == 0 else 0
    for i in range(pairs):
        # Two customers at once, so that only one addition and one maximum wait for the last two.
        gap, service = gaps[2 * i], services[2 * i]
        next_gap, next_service = gaps[2 * i + 1], services[2 * i + 1]
        slack = service - next_gap
        wait = max(most - gap, 0.0)
        waits += wait + max(wait + slack, 0.0)
        most = max(most + (slack + next_service - gap), max(slack, 0.0) + next_service)
    ahead[last] = most
    for i in range(np.uint64(2 * pairs), np.uint64(len(gaps))):
        gap = gaps[i]
        wait = max(ahead[0] - gap, 0.0)
        most = wait + services[i]
        for server in range(last):
            other = ahead[server + np.uint64(1)] - gap
            ahead[server], most = min(other, most), max(other, most)
        ahead[last] = most
        waits += wait
    totals[layout.WAITS] += waits
    totals[layout.GAPS] += total(gaps)
    totals[layout.SERVICES] += total(services)


@kernel
def simulate(
    out: Any, kept: Any, first: int, edges: Any, plant: Plant, work: Any, ahead: Any
) -> None:
    """Write the figures numbered `kept`, for replications from `first` or between its `edges`."""
    totals, figures, sums = work[2], work[3], work[4]
    stretches = plant.mode == layout.STRETCHES
    for column in range(out.shape[1]):
        start, stop, replication = 0, plant.customers, first + column
        if stretches:
            start, stop, replication = edges[column], edges[column + 1], first
        if start == 0:
            for server in range(len(ahead)):
                ahead[server] = 0.0
        totals[layout.WAITS] = totals[layout.GAPS] = totals[layout.SERVICES] = 0.0
        end = 1
        if plant.customers <= layout.CHUNK:
            place = column * layout.CHUNK % layout.BUFFER
            if place == 0:
                fill_both(work, layout.BUFFER, plant, replication, -stop)
            end = place + stop
            _serve(work[0, place:end], work[1, place:end], ahead, totals, sums)
        else:
            for drawn in range(start & -layout.CHUNK, stop, layout.BUFFER):
                skip, end = max(start - drawn, 0), min(layout.BUFFER, stop - drawn)
                fill_both(work, end, plant, replication, drawn)
                _serve(work[0, skip:end], work[1, skip:end], ahead, totals, sums)
        totals[layout.OFFERED] = totals[layout.SERVED] = stop - start
        totals[layout.QUEUE_AREA] = totals[layout.WAITS]
        totals[layout.BUSY_AREA] = totals[layout.SERVICES]
        duration = totals[layout.GAPS] + (0.0 if stretches else ahead[len(ahead) - 1])
        measure(figures, totals, duration, float(len(ahead)), 1.0)
        earlier = totals[layout.SERVICES] - work[1, end - 1]
        figures[layout.EARLIER_SERVICE + layout.NUMERATOR] = earlier
        figures[layout.EARLIER_SERVICE + layout.DENOMINATOR] = stop - start - 1
        report(out, column, kept, figures)


@kernel
def observe(
    out: Any, first: int, count: int, start: int, stop: int, plant: Plant, work: Any, ahead: Any
) -> None:
    """Write the waits and the sojourns of these customers, in `count` replications."""
    waits, sojourns, last, at = out[0], out[1], np.uint64(len(ahead) - 1), np.uint64(0)
    short = count > 1 and stop <= layout.CHUNK
    for column in range(count):
        for server in range(len(ahead) * (start == 0)):
            ahead[server] = 0.0
        for drawn in range(start & -layout.CHUNK, stop, layout.BUFFER):
            skip, end = max(start - drawn, 0), min(layout.BUFFER, stop - drawn)
            if short:
                skip = column * layout.CHUNK % layout.BUFFER
                end += skip
            if not short or skip == 0:
                size, origin = (layout.BUFFER, -stop) if short else (end, drawn)
                fill_both(work, size, plant, first + column, origin)
            gaps, services, least = work[0], work[1], ahead[0]
            for i in range(np.uint64(skip), np.uint64(end)):
                wait = waits[at] = max(least - gaps[i], 0.0)
                least = most = sojourns[at] = wait + services[i]
                at += np.uint64(1)
                if last:
                    for server in range(last):
                        other = ahead[server + np.uint64(1)] - gaps[i]
                        ahead[server], most = min(other, most), max(other, most)
                    ahead[last], least = most, ahead[0]
            ahead[0] = least

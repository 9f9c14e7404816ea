"""The built-in systems as RESTART walks.

Only the numbers present matter here, so service times are drawn when service starts, and
exponential clocks anew for each retrial. A saved state then holds little of the future.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from distsim.models.kernels import layout
from distsim.models.kernels.jit import compiled, inlined, kernel, method
from distsim.models.kernels.memory import Plant
from distsim.models.kernels.variates import draw, route
from distsim.stats import splitting

NOW, ARRIVED, PRESENT = range(3)


class Walker(NamedTuple):
    """`state` holds the time, the arrivals so far, the number at each station, and the clocks.

    The clocks are each source's, then each server's. Exponential servers share one.
    """

    plant: Plant
    state: Any
    clocks: Any  # the end of `state`
    first: Any  # each station's first clock, and the end of the last one's
    owner: Any  # each clock's station
    counted: Any  # 1 for the stations that the importance counts
    hitting: bool
    slots: Any
    variates: Any
    cursors: Any
    replication: Any  # an array of one


@inlined
def _draw(w: Walker, s: int, source: int) -> Any:
    origin = s if w.plant.routing == layout.NETWORK else 0
    return draw(w.plant, w, w.replication[0], origin, source)


@inlined
def _memoryless(w: Walker, s: int, source: int) -> Any:
    origin = s if w.plant.routing == layout.NETWORK else 0
    return w.plant.laws[origin * layout.SOURCE_COUNT + source, 0] == layout.EXPONENTIAL


@inlined
def _rewind_service(w: Walker, s: int) -> None:
    busy = min(w.state[PRESENT + s], w.plant.servers[s])
    w.clocks[w.first[s]] = w.state[NOW] + _draw(w, s, layout.SERVICE) / busy if busy else math.inf


@inlined
def _join(w: Walker, s: int) -> None:
    present = w.state[PRESENT + s]
    if present < w.plant.capacities[s]:
        w.state[PRESENT + s] += 1
        if present < w.plant.servers[s] and _memoryless(w, s, layout.SERVICE):
            _rewind_service(w, s)
        elif present < w.plant.servers[s]:
            idle = w.first[s]
            while w.clocks[idle] < math.inf:
                idle += 1
            w.clocks[idle] = w.state[NOW] + _draw(w, s, layout.SERVICE)


@inlined
def _queue_for(w: Walker, source: int) -> int:
    count, rule = len(w.counted), w.plant.routing
    if rule == layout.NETWORK or count == 1:
        return source
    if rule == layout.RANDOM_QUEUE:
        return int(_draw(w, 0, layout.ROUTING) * count)
    best = int(w.state[ARRIVED]) % count if rule == layout.ALTERNATE else 0
    for s in range(count * (rule == layout.SHORTEST)):
        best = s if w.state[PRESENT + s] < w.state[PRESENT + best] else best
    w.state[ARRIVED] += 1
    return best


@method
def step(w: Walker) -> float:
    clocks, count, before = w.clocks, len(w.counted), w.state[NOW]
    event = w.first[0]
    for other in range(w.first[0] + 1, len(clocks)):
        event = other if clocks[other] < clocks[event] else event
    for other in range(w.first[0]):  # last, so that departures win ties
        event = other if clocks[other] < clocks[event] else event
    now, s = clocks[event], w.owner[event]
    w.state[NOW] = now
    if event < w.first[0]:
        clocks[event] = now + _draw(w, s, layout.ARRIVALS)
        onward = _queue_for(w, s)
    else:
        w.state[PRESENT + s] -= 1
        if _memoryless(w, s, layout.SERVICE):
            _rewind_service(w, s)
        else:
            waiting = w.state[PRESENT + s] >= w.plant.servers[s]
            clocks[event] = now + _draw(w, s, layout.SERVICE) if waiting else math.inf
        onward = count
        if w.plant.routing == layout.NETWORK:
            onward = route(w.plant, w, w.replication[0], s, count)
    if onward < count:
        _join(w, onward)
    return now - before


@method
def height(w: Walker) -> float:
    total = 0.0
    for s in range(len(w.counted)):
        total += w.counted[s] * w.state[PRESENT + s]
    return total


@method
def over(w: Walker) -> bool:
    return w.height() == 0  # type: ignore[attr-defined]


@method
def start(w: Walker) -> None:
    for i in range(len(w.state)):
        w.state[i] = 0.0 if i < PRESENT + len(w.counted) else math.inf
    for source in range(w.first[0]):
        w.clocks[source] = _draw(w, source, layout.ARRIVALS)
    for s in range(len(w.counted)):
        for _ in range(w.plant.initial[s]):
            _join(w, s)
    while w.hitting and w.over():  # type: ignore[attr-defined]
        w.step()  # type: ignore[attr-defined]


@method
def save(w: Walker, slot: int) -> None:
    for i in range(len(w.state)):
        w.slots[slot, i] = w.state[i]


@method
def load(w: Walker, slot: int) -> None:
    for i in range(len(w.state)):
        w.state[i] = w.slots[slot, i]
    for s in range(len(w.counted)):
        if s < w.first[0] and _memoryless(w, s, layout.ARRIVALS):
            w.clocks[s] = w.state[NOW] + _draw(w, s, layout.ARRIVALS)
        if _memoryless(w, s, layout.SERVICE):
            _rewind_service(w, s)


_main_trial: Any = compiled(splitting.main_trial)
probe, wander = kernel(splitting.probe), kernel(splitting.wander)


@kernel
def trials(w: Walker, goal: Any, thresholds: Any, retrials: Any, frames: Any, out: Any) -> Any:
    """A main trial for each row of `out`. Return how many were done, and how the next one ended."""
    for row in range(len(out)):
        for stream in range(len(w.cursors)):
            cursor = w.cursors[stream]
            cursor.next = cursor.filled = cursor.drawn = 0
        end = _main_trial(w, goal, thresholds, retrials, frames, out[row])
        if end != splitting.DONE:
            return row, end
        w.replication[0] += 1
    return len(out), splitting.DONE

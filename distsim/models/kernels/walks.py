"""The built-in systems as walkers for RESTART, with the methods of `splitting.Walker`.

Only the numbers present matter here, so service times are drawn when service starts, and
exponential clocks anew for each retrial. A saved state then holds little of the future.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from distsim.models.kernels import layout
from distsim.models.kernels.jit import NumbaFunction, compiled, inlined, kernel, method
from distsim.models.kernels.memory import Records, Spec
from distsim.models.kernels.variates import draw, draw_next_station
from distsim.stats import splitting
from distsim.util.arrays import Floats, Integers

# The start of a walker's state.
NOW = 0
ARRIVED = 1  # the arrivals so far, for queues that take turns
PRESENT = 2  # the number at the first station, which those at the others follow


class Walker(NamedTuple):
    """A system on its way, with slots for copies of its state.

    A clock is the time of a coming event, or infinity. Each source of arrivals has one, and after
    those each server. The exponential servers of a station share one.
    """

    spec: Spec
    state: Floats  # the time, the arrivals so far, the number at each station, and the clocks
    clocks: Floats  # a view of the end of `state`
    first_clock: Integers  # of each station's servers, and then the number of all the clocks
    station_of_clock: Integers
    weights: Floats  # by station: 1 if the importance counts its customers, and otherwise 0
    hitting: bool  # whether the goal is a hitting probability
    slots: Floats
    variates: Floats
    cursors: Records
    replication: Integers  # a single element, so that it can change


@inlined
def _draw(walker: Walker, station: int, purpose: int) -> float:
    """Return a station's next variate for a purpose, such as `layout.SERVICE`."""
    source = station if walker.spec.routing == layout.NETWORK else 0
    return draw(walker.spec, walker, walker.replication[0], source, purpose)


@inlined
def _is_exponential(walker: Walker, station: int, purpose: int) -> bool:
    """Return whether a station's gaps between arrivals, or its service times, are exponential."""
    source = station if walker.spec.routing == layout.NETWORK else 0
    stream = source * layout.STREAM_COUNT + purpose
    return walker.spec.laws[stream, layout.FAMILY] == layout.EXPONENTIAL


@inlined
def _redraw_shared_clock(walker: Walker, station: int) -> None:
    """Draw anew when the first of a station's busy exponential servers will finish."""
    busy = min(walker.state[PRESENT + station], walker.spec.servers[station])
    due = math.inf
    if busy:
        due = walker.state[NOW] + _draw(walker, station, layout.SERVICE) / busy
    walker.clocks[walker.first_clock[station]] = due


@inlined
def _join(walker: Walker, station: int) -> None:
    """Add a customer to a station unless it is full, and start its service if a server is idle."""
    present = walker.state[PRESENT + station]
    if present < walker.spec.capacities[station]:
        walker.state[PRESENT + station] += 1
        if present < walker.spec.servers[station]:
            if _is_exponential(walker, station, layout.SERVICE):
                _redraw_shared_clock(walker, station)
            else:
                idle = walker.first_clock[station]
                while walker.clocks[idle] < math.inf:
                    idle += 1
                walker.clocks[idle] = walker.state[NOW] + _draw(walker, station, layout.SERVICE)


@inlined
def _station_for_arrival(walker: Walker, source: int) -> int:
    """Return the station that a customer joins who arrives from this source."""
    station_count = len(walker.weights)
    routing = walker.spec.routing
    if routing == layout.NETWORK or station_count == 1:
        return source
    if routing == layout.RANDOM_QUEUE:
        return int(_draw(walker, 0, layout.ROUTING) * station_count)

    state = walker.state
    chosen = 0
    if routing == layout.ALTERNATE:
        chosen = int(state[ARRIVED]) % station_count
    else:
        for station in range(station_count):
            if state[PRESENT + station] < state[PRESENT + chosen]:
                chosen = station
    state[ARRIVED] += 1
    return chosen


@method
def step(walker: Walker) -> float:
    """Carry out the next arrival or departure, and return the time that has passed."""
    clocks = walker.clocks
    station_count = len(walker.weights)
    source_count = walker.first_clock[0]
    before = walker.state[NOW]

    event = source_count
    for other in range(source_count + 1, len(clocks)):
        event = other if clocks[other] < clocks[event] else event
    for other in range(source_count):  # last, so that departures win ties
        event = other if clocks[other] < clocks[event] else event
    now = clocks[event]
    station = walker.station_of_clock[event]
    walker.state[NOW] = now

    if event < source_count:
        clocks[event] = now + _draw(walker, station, layout.ARRIVALS)
        destination = _station_for_arrival(walker, station)
    else:
        walker.state[PRESENT + station] -= 1
        if _is_exponential(walker, station, layout.SERVICE):
            _redraw_shared_clock(walker, station)
        elif walker.state[PRESENT + station] >= walker.spec.servers[station]:  # someone waits
            clocks[event] = now + _draw(walker, station, layout.SERVICE)
        else:
            clocks[event] = math.inf
        destination = station_count  # which stands for the exit
        if walker.spec.routing == layout.NETWORK:
            replication = walker.replication[0]
            destination = draw_next_station(
                walker.spec, walker, replication, station, station_count
            )
    if destination < station_count:
        _join(walker, destination)
    return now - before


@method
def height(walker: Walker) -> float:
    """Return the importance, which is the number present at the stations that count."""
    total = 0.0
    for station in range(len(walker.weights)):
        total += walker.weights[station] * walker.state[PRESENT + station]
    return total


@method
def over(walker: Walker) -> bool:
    """Return whether a trial has ended, because the stations that count are empty."""
    return walker.height() == 0  # type: ignore[attr-defined]


@method
def start(walker: Walker) -> None:
    """Go to the initial state, and for a hitting probability on until someone is counted."""
    station_count = len(walker.weights)
    for i in range(len(walker.state)):
        is_clock = i >= PRESENT + station_count
        walker.state[i] = math.inf if is_clock else 0.0
    for source in range(walker.first_clock[0]):
        walker.clocks[source] = _draw(walker, source, layout.ARRIVALS)
    for station in range(station_count):
        for _ in range(walker.spec.initial[station]):
            _join(walker, station)
    while walker.hitting and walker.over():  # type: ignore[attr-defined]
        walker.step()  # type: ignore[attr-defined]


@method
def save(walker: Walker, slot: int) -> None:
    """Copy the state to a slot."""
    for i in range(len(walker.state)):
        walker.slots[slot, i] = walker.state[i]


@method
def load(walker: Walker, slot: int) -> None:
    """Go back to the state in a slot. Exponential clocks have no memory, and are drawn anew."""
    for i in range(len(walker.state)):
        walker.state[i] = walker.slots[slot, i]
    for station in range(len(walker.weights)):
        is_source = station < walker.first_clock[0]
        if is_source and _is_exponential(walker, station, layout.ARRIVALS):
            walker.clocks[station] = walker.state[NOW] + _draw(walker, station, layout.ARRIVALS)
        if _is_exponential(walker, station, layout.SERVICE):
            _redraw_shared_clock(walker, station)


_main_trial: NumbaFunction = compiled(splitting.main_trial)
probe: NumbaFunction = kernel(splitting.probe)
wander: NumbaFunction = kernel(splitting.wander)


@kernel
def trials(
    walker: Walker,
    goal: splitting.Goal,
    thresholds: Floats,
    retrials: Integers,
    frames: Floats,
    out: Floats,
) -> tuple[int, int]:
    """Run a main trial for each row of `out`, each as the next replication.

    Return how many were completed, and how the one after them ended, which is `DONE` if all were.
    """
    for row in range(len(out)):
        for stream in range(len(walker.cursors)):
            cursor = walker.cursors[stream]
            cursor.next = 0
            cursor.filled = 0
            cursor.drawn = 0
        ending = _main_trial(walker, goal, thresholds, retrials, frames, out[row])
        if ending != splitting.DONE:
            return row, ending
        walker.replication[0] += 1
    return len(out), splitting.DONE

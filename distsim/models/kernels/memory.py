"""The arrays that describe a system of stations to the kernel, and those that it works in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from distsim.models.kernels import layout


class Plant(NamedTuple):
    """What stays the same in every replication. Arrays run over stations, or over streams."""

    keys: Any
    laws: Any
    table: Any  # the measured values of empirical laws
    servers: Any
    capacities: Any
    disciplines: Any
    initial: Any
    onward: Any  # each row of the routing matrix, cumulated
    merges: Any  # whether several flows lead to a station; last, true for leaving
    stationary: Any  # each station's distribution of the number present, cumulated; or no rows
    routing: int
    mode: int
    customers: int
    horizon: float


class Traits(NamedTuple):
    """What a system has that its kernel must allow for."""

    stations: int  # how many, or 0 for any number
    sources: int  # the stations up to the last that has arrivals of its own, or 0 for any number
    network: bool
    order: int  # the discipline, or −1 if they differ
    servers: bool  # more than one customer in service at a station
    timed: bool  # false where all who come also leave, so that their times add up to the areas
    rest: bool  # a capacity, sharing, an initial state, a trace, or the number that arrivals find


CUSTOMER = np.dtype(
    [
        ("number", "i8"),  # in order of arrival from 0; negative for those there at the start
        ("visit", "i8"),  # in order of joining any station: the tie-breaker
        ("service", "f8"),
        ("wait", "f8"),  # at this station; until it is known, the time or lag that it counts from
        ("waits", "f8"),
        ("services", "f8"),
    ]
)
STATION = np.dtype(
    [
        ("serving", "i8"),
        ("waiting", "i8"),
        ("head", "i8"),
        ("unplaced", "i8"),  # of the customers present at the start
        ("changed", "f8"),
        ("lag", "f8"),  # how much service a shared server has withheld from each customer so far
    ]
)
_COUNTS = "used", "free", "arrived", "visits", "unplaced", "seen"
RUN = np.dtype([("now", "f8"), *((name, "i8") for name in _COUNTS)])
ENTRY = np.dtype([("key", "f8"), ("who", "i8")])
CURSOR = np.dtype([("next", "i8"), ("filled", "i8"), ("drawn", "i8")])


def buffers(count: int) -> Any:
    """Rows for variates, which start on a cache line so that no vector straddles two."""
    room = np.zeros(count * layout.BUFFER + 8)
    return room[-room.ctypes.data % 64 // 8 :][: count * layout.BUFFER].reshape(count, -1)


class Memory(NamedTuple):
    """What changes during a replication."""

    run: Any  # one record, from which a run that has paused goes on
    customers: Any
    free: Any  # a stack of the places in `customers` that have been given back
    stations: Any
    serving: Any  # a heap for each station, by time of completion
    lines: Any  # a ring for each station, or for shortest job first a heap
    due: Any  # each station's next departure, then each source's next arrival
    totals: Any  # a row for the system, then one for each station
    figures: Any
    variates: Any
    cursors: Any
    log: Any  # (time, event, customer, station), for as many events as it holds
    seen: Any  # (customer, wait, sojourn), for as many of those who leave as it holds

    @classmethod
    def allocate(cls, plant: Plant, room: int, events: int = 0) -> Memory:
        """Room for a power of two of customers. Pages that are never reached cost nothing."""
        stations, streams = len(plant.servers), len(plant.keys)
        return cls(
            run=np.empty(1, RUN),
            customers=np.empty(room, CUSTOMER),
            free=np.empty(room, np.int64),
            stations=np.empty(stations, STATION),
            serving=np.empty((stations, room), ENTRY),
            lines=np.empty((stations, room), ENTRY),
            due=np.empty(stations + streams // layout.SOURCE_COUNT),
            totals=np.empty((stations + 1, layout.TOTAL_COUNT)),
            figures=np.empty((stations + 1) * layout.GROUP),
            variates=buffers(streams),
            cursors=np.empty(streams, CURSOR),
            log=np.full((events, 4), np.nan),
            seen=np.empty((0, 3)),
        )

"""The arrays that describe a system of stations to the kernels, and those that they work in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsim.models.kernels import layout
from distsim.util.arrays import Floats, Integers, Mask

# An array of one of the structured dtypes below, and an element of one. Within a kernel, an
# element is a reference into its array, and its fields are attributes.
Records = Any
Record = Any
Words = NDArray[np.uint64]

OUT_OF_ROOM = -1  # as a run's `slots_used`, when it has stopped for lack of memory
_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8


class Spec(NamedTuple):
    """A system as the kernels take it: all that stays the same in every replication."""

    keys: Words  # each stream's key for the generator
    laws: Floats  # each stream's distribution, with the columns that `layout` names
    empirical_values: Floats  # the values or tables of all the laws that have any, end to end
    servers: Integers  # by station, as are the next three
    capacities: Integers
    disciplines: Integers
    initial: Integers
    cumulative_routing: Floats  # each row of the routing matrix, cumulated
    merges: Mask  # whether several flows lead to a station, and a last true entry for the exit
    stationary: Floats  # each station's distribution of the number present, cumulated, or no rows
    routing: int
    mode: int
    customers: int
    horizon: float


class Traits(NamedTuple):
    """What a system has that its kernel must allow for. They are constants to the compiler."""

    stations: int  # how many, or 0 for any number
    sources: int  # the stations up to the last that has arrivals from outside, or 0 for any number
    network: bool
    discipline: int  # that of every station, or `layout.ANY_DISCIPLINE`
    multi_server: bool  # whether a station may serve more than one customer at a time
    # Whether integrals over time are kept. If all who come also leave, their times add up to those.
    timed: bool
    # Whether there is a capacity, sharing or an initial state, or the caller wants a trace, single
    # customers or the number that arrivals find.
    general: bool
    extended: bool = False  # whether the kernel is given an `ExtendedMemory`, and not None


CUSTOMER = np.dtype(
    [
        ("number", "i8"),  # in order of arrival from 0, and negative for those there at the start
        ("visit", "i8"),  # in order of joining any station, which breaks ties
        ("service", "f8"),  # at this station
        ("wait", "f8"),  # at this station. Until it is known, the time or lag that it counts from.
        ("total_wait", "f8"),  # at the stations of a network so far
        ("total_service", "f8"),
    ]
)
STATION = np.dtype(
    [
        ("serving", "i8"),
        ("waiting", "i8"),
        ("head", "i8"),  # where its line begins, in the ring that holds it
        ("unplaced", "i8"),  # the customers present at the start who have not yet been put in
        ("clock", "f8"),  # the time up to which the station is accounted for
        ("lag", "f8"),  # how much service a shared server has withheld from each customer so far
    ]
)
RUN = np.dtype(
    [
        ("now", "f8"),
        ("slots_used", "i8"),  # of `Memory.customers`, counting those that are free again
        ("slots_free", "i8"),
        ("arrived", "i8"),
        ("visits", "i8"),
        ("unplaced", "i8"),  # over all the stations
        ("recorded", "i8"),  # the departures in earlier columns of this call of the kernel
    ]
)
# An entry of a heap or a line. The index is a customer's slot, or in `moves.py` a station.
ENTRY = np.dtype([("key", "f8"), ("index", "i8")])
# Where a stream stands: its next variate in the buffer, how many that holds, and all made so far.
CURSOR = np.dtype([("next", "i8"), ("filled", "i8"), ("drawn", "i8")])


def aligned_buffers(count: int) -> Floats:
    """Return rows for variates, which start on a cache line so that no vector straddles two."""
    size = count * layout.BUFFER
    padded = np.zeros(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return padded[start : start + size].reshape(count, -1)


class Memory(NamedTuple):
    """All that changes during a replication of the event-driven kernel."""

    run: Records  # a single record, from which a run that has paused goes on
    customers: Records  # a slot for each customer who is present
    free_slots: Integers  # a stack of the slots that have been given back
    stations: Records
    in_service: Records  # a heap for each station, by time of completion
    lines: Records  # a ring for each station, or for shortest job first a heap
    due: Floats  # the time of each station's next departure, then of each source's next arrival
    totals: Floats  # a row for the system, then one for each station
    figures: Floats  # the system's, then each station's
    variates: Floats  # a buffer for each stream
    cursors: Records
    log: Floats  # rows of (time, event, customer, station), for as many events as it holds
    departures: Floats  # rows of (customer, wait, sojourn), for as many who leave as it holds

    @classmethod
    def allocate(cls, spec: Spec, slots: int, events: int = 0, more_places: int = 0) -> Memory:
        """Return memory for `slots` customers at once, a power of two, and a log of `events`.

        An extended queue has `more_places` for figures. Pages that are never reached cost nothing.
        """
        stations = len(spec.servers)
        streams = len(spec.keys)
        sources = stations if spec.routing == layout.NETWORK else 1
        return cls(
            run=np.empty(1, RUN),
            customers=np.empty(slots, CUSTOMER),
            free_slots=np.empty(slots, np.int64),
            stations=np.empty(stations, STATION),
            in_service=np.empty((stations, slots), ENTRY),
            lines=np.empty((stations, slots), ENTRY),
            due=np.empty(stations + sources),
            totals=np.empty((stations + 1, layout.TOTAL_COUNT)),
            figures=np.empty((stations + 1) * layout.PLACES_PER_STATION + more_places),
            variates=aligned_buffers(streams),
            cursors=np.empty(streams, CURSOR),
            log=np.full((events, 4), np.nan),
            departures=np.empty((0, 3)),
        )

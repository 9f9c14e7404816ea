"""Chooses a system's kernel, gives it memory, and runs it.

The kernels are imported on first use, since that imports Numba.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsim.errors import DistsimError
from distsim.models import system as systems
from distsim.models.kernels import layout
from distsim.models.kernels.extended_memory import VISIT, ExtendedMemory
from distsim.models.kernels.memory import OUT_OF_ROOM, Memory, Records, Spec, aligned_buffers
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Floats, Integers

Places = Sequence[int] | Integers  # indices among a kernel's figures

_FEW_SERVERS = 24  # up to which sorting their workloads beats an event list
_SCRATCH_ROWS = 5  # that `lindley.simulate` works in
_FIRST_SLOTS = 1024  # for customers
_GROWTH = 16  # of the slots, when a run outgrows them


def run_recursion(
    spec: Spec,
    first_replication: int,
    places: Places,
    edges: Integers,
    count: int,
    workloads: Floats,
    scratch: Floats | None = None,
) -> Floats:
    """Return the figures at `places` (rows) of `count` replications or stretches of a FIFO queue.

    `lindley.simulate` describes the arguments.
    """
    from distsim.models.kernels import lindley

    if scratch is None:
        scratch = aligned_buffers(_SCRATCH_ROWS)
    out = np.empty((len(places), count))
    places = np.asarray(places, dtype=np.int64)
    lindley.simulate(out, places, first_replication, edges, spec, scratch, workloads)
    return out


def takes_recursion(system: System, mode: int) -> bool:
    """Return whether Lindley's recursion can give a system's means, with no list of events."""
    queue = system.stations[0]
    is_fifo = queue.discipline == layout.FIFO and queue.servers <= _FEW_SERVERS
    is_plain = system.is_single and not system.horizon and not system.needs_general_kernel
    return is_fifo and is_plain and mode != layout.CYCLES


class Runner:
    """Runs a system's kernel, in one of the modes of `layout`, and keeps its state between calls.

    With `general` it takes the kernel that can do everything, even if a faster one suits the
    system.
    """

    def __init__(
        self, system: System, rng: Stream, mode: int = layout.REPLICATIONS, *, general: bool = False
    ) -> None:
        self.spec = system.spec(rng, mode)
        self.first = rng.replication  # that of the next call's first column
        self._system = system
        self._traits = system.traits(mode, general=general)
        self._memory: Memory | None = None
        self._extended: ExtendedMemory | None = None
        self._scratch = aligned_buffers(_SCRATCH_ROWS)
        # The latest call's, as `Memory` has them, or an extended queue's visits.
        self.departures: Records = np.empty((0, 3))

        # The state of Lindley's recursion, or None if the system needs the event-driven kernel.
        self.workloads: Floats | None = None
        if not general and takes_recursion(system, mode):
            self.workloads = np.zeros(system.stations[0].servers)

    @property
    def log(self) -> Floats:
        """The events that the general kernel has logged, as `Memory` has them."""
        assert self._memory is not None
        log = self._memory.log
        return log[~np.isnan(log[:, 0])]

    def _allocate(self, slots: int, events: int) -> Memory:
        """Take new memory, for so many customers at once and a log of so many events."""
        extension = self._system.extension
        more_places = extension.place_count if extension else 0
        self._memory = Memory.allocate(self.spec, slots, events, more_places)
        if extension:
            self._extended = extension.memory(slots, self._system.cycle_arrivals)
        return self._memory

    def rewind(self, arrivals: int) -> None:
        """Bring a long run back to where it paused at this count, by running it again so far."""
        assert self._memory is not None
        if self.spec.mode == layout.STRETCHES and arrivals:
            self._simulate(self._memory, [], 1, np.array([0, arrivals]))

    def _simulate(
        self, memory: Memory, places: Places, count: int, edges: Integers, departures: int = 0
    ) -> Floats:
        """Call the event-driven kernel once, and return the columns that it could complete."""
        from distsim.models.kernels.simulators import simulator_for

        if departures:  # those who were present before a stretch may leave during it
            departures += len(memory.customers)
        extended = self._extended
        if extended is None:
            self.departures = np.empty((departures, 3))
            memory = memory._replace(departures=self.departures)
        else:
            self.departures = np.empty(departures, VISIT)
            extended = extended._replace(visits=self.departures)
        out = np.empty((len(places), count))
        places = np.array(places, dtype=np.int64)
        simulate = simulator_for(self._traits)
        completed = simulate(out, places, self.first, edges, self.spec, memory, extended)
        return out[:, :completed]

    def columns(
        self,
        places: Places,
        count: int,
        edges: Sequence[int] = (0,),
        events: int = 0,
        departures: int = 0,
    ) -> Floats:
        """Return the figures at `places` (rows) for `count` replications, stretches or cycles.

        If a replication fails, only those before it are returned. It is an error if there are none,
        except in cycles. The general kernel also logs so many `events` and `departures`.
        """
        spec = self.spec
        edge_array = np.array(edges, dtype=np.int64)
        if self.workloads is not None:
            return run_recursion(
                spec, self.first, places, edge_array, count, self.workloads, self._scratch
            )

        memory = self._memory or self._allocate(_FIRST_SLOTS, events)
        limit = systems.most_present(max(len(spec.servers), len(self._system.shares)))
        while True:
            out = self._simulate(memory, places, count, edge_array, departures)
            completed = out.shape[1]
            if completed == count:
                return out

            slots = len(memory.customers)
            is_out_of_room = memory.run["slots_used"][0] == OUT_OF_ROOM
            if is_out_of_room and slots < limit:
                memory = self._allocate(min(slots * _GROWTH, limit), events)
                self.rewind(edges[0])  # since the run's state went with the old memory
            elif spec.mode == layout.CYCLES or (spec.mode == layout.REPLICATIONS and out.size):
                return out
            else:
                raise DistsimError(
                    f"more than {limit:,} customers are present at once, which is the limit. "
                    "The system is overloaded: shorten the run, add servers or set a capacity."
                )


class TracedEvent(NamedTuple):
    """Something that happened to a customer at a station."""

    time: float
    name: str  # one of `layout.EVENTS`
    customer: int
    station: int


def traced_events(system: System, rng: Stream, most: int) -> Iterator[TracedEvent]:
    """Yield the first events of the replication of `rng`, up to `most` of them."""
    if system.customers:  # later arrivals cannot be among them
        system = replace(system, customers=min(system.customers, most))
    runner = Runner(system, rng, general=True)
    runner.columns(places=[], count=1, events=most)
    for time, code, customer, station in runner.log.tolist():
        yield TracedEvent(time, layout.EVENTS[int(code)], int(customer), int(station))

"""Chooses a system's kernel, and gives it room."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.errors import DistsimError
from distsim.models import system as limits
from distsim.models.kernels import layout
from distsim.models.kernels.memory import Memory, Plant, buffers
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Integers

_Places = Sequence[int] | Integers
_FEW_SERVERS = 24  # up to which sorting their workloads beats an event list


def recursion(
    plant: Plant,
    first: int,
    places: _Places,
    edges: Any,
    count: int,
    ahead: Any,
    work: Any = None,
) -> Any:
    from distsim.models.kernels import lindley

    out, work = np.empty((len(places), count)), buffers(5) if work is None else work
    lindley.simulate(out, np.asarray(places, dtype=np.int64), first, edges, plant, work, ahead)
    return out


class Runner:
    """Computes columns of figures, by their `places` in the kernel's output."""

    def __init__(
        self, system: System, rng: Stream, mode: int = layout.REPLICATIONS, *, general: bool = False
    ) -> None:
        self.plant, self.first = system.plant(rng, mode), rng.replication
        self.traits = system.traits(mode, general=general)
        only = system.stations[0]
        fifo = only.discipline == layout.FIFO and only.servers <= _FEW_SERVERS
        simple = system.is_single and not (self.traits.rest or system.horizon)
        self.ahead = np.zeros(only.servers) if fifo and simple and mode != layout.CYCLES else None
        self._memory: Memory | None = None
        self._work = buffers(5)

    def _simulate(self, places: _Places, count: int, edges: Any, customers: int = 0) -> Any:
        from distsim.models.kernels.stations import simulator

        assert self._memory
        # Those who were present before a stretch may leave during it.
        self.seen = np.empty((customers and customers + len(self._memory.customers), 3))
        memory = self._memory._replace(seen=self.seen)
        out, kept = np.empty((len(places), count)), np.array(places, dtype=np.int64)
        done = simulator(self.traits)(out, kept, self.first, edges, self.plant, memory)
        return out[:, :done]

    def columns(
        self,
        places: _Places,
        count: int,
        edges: Sequence[int] = (0,),
        events: int = 0,
        customers: int = 0,
    ) -> Any:
        """Only those before one that fails are returned, unless it is the first.

        The general kernel logs so many `events`, and notes so many `customers` in `seen`.
        """
        bounds = np.array(edges, dtype=np.int64)
        if self.ahead is not None:
            return recursion(self.plant, self.first, places, bounds, count, self.ahead, self._work)
        self._memory = self._memory or Memory.allocate(self.plant, 1024, events)
        limit, mode = limits.most_present(len(self.plant.servers)), self.plant.mode
        while (out := self._simulate(places, count, bounds, customers)).shape[1] < count:
            room, outgrown = len(self._memory.customers), self._memory.run["used"][0] < 0
            if outgrown and room < limit:
                self._memory = Memory.allocate(self.plant, min(room * 16, limit), events)
                if mode == layout.STRETCHES and bounds[0]:
                    self._simulate([], 1, np.array([0, bounds[0]]))
            elif mode == layout.CYCLES or (out.size and mode == layout.REPLICATIONS):
                break
            else:
                raise DistsimError(
                    f"more than {limit:,} customers are present at once, which is the limit. "
                    "The system is overloaded: shorten the run, add servers or set a capacity."
                )
        return out


def events(system: System, rng: Stream, most: int) -> Iterator[tuple[float, str, int, int]]:
    if system.customers:  # later arrivals cannot be among them
        system = replace(system, customers=min(system.customers, most))
    runner = Runner(system, rng, general=True)
    runner.columns([], 1, events=most)
    assert runner._memory
    log = runner._memory.log
    for time, event, customer, station in log[~np.isnan(log[:, 0])].tolist():
        yield time, layout.EVENTS[int(event)], int(customer), int(station)

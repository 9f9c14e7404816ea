"""A checked system of stations, and its replications on the kernels."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distsim.errors import DistsimError
from distsim.models.distributions import Shape
from distsim.models.kernels import layout
from distsim.models.kernels.memory import Memory, Plant
from distsim.streams import Stream

MAX_STATIONS = 1000
MAX_TRACE = 1_000_000
_UNLIMITED = 2**62


def most_present(stations: int) -> int:
    """The limit on the customers in a system at one time."""
    return 2 ** min(24, 27 - (stations - 1).bit_length())


@dataclass(frozen=True)
class Station:
    arrival_rate: float  # from outside
    interarrival: Shape
    service_mean: float
    service: Shape
    servers: int
    capacity: int | None
    discipline: int
    initial: int


@dataclass(frozen=True)
class System:
    """Stations fed by one stream of arrivals or, in a network, by one each."""

    stations: Sequence[Station]
    customers: int | None
    horizon: float | None
    routing: int = layout.ALTERNATE
    matrix: Any = None

    @cached_property
    def _places(self) -> dict[str, int]:
        """Each metric that applies, and its place in the kernel's output."""
        groups = [("", self.stations)]
        if self.routing == layout.NETWORK:
            groups += [(f"_{s}", [station]) for s, station in enumerate(self.stations)]
        places = {}
        for group, (suffix, stations) in enumerate(groups):
            absent = set()
            if all(station.capacity is None for station in stations):
                absent = {"blocking", "time_blocking"}
            if all(station.capacity == station.servers for station in stations):
                absent = {"wait", "in_queue"}
            for place, name in enumerate(layout.METRICS, group * layout.METRIC_COUNT):
                if name not in absent:
                    places[name + suffix] = place
        return places

    @property
    def metrics(self) -> list[str]:
        return list(self._places)

    def _plant(self, rng: Stream) -> Plant:
        network = self.routing == layout.NETWORK
        uniform = Shape(layout.UNIFORM, 1 / 3, b=1.0), 1.0
        keys, laws, table = [], [], [np.empty(0)]
        for s, station in enumerate(self.stations if network else self.stations[:1]):
            arrivals = Shape(layout.DETERMINISTIC, 0.0), math.inf
            if station.arrival_rate:
                arrivals = station.interarrival, 1 / station.arrival_rate
            service = station.service, station.service_mean
            sources = arrivals, service, uniform, uniform, service
            for name, (shape, mean) in zip(layout.SOURCES, sources, strict=True):
                keys.append(rng._key_of(f"{name}_{s}" if network else name))
                a = shape.a
                if shape.kind == layout.EMPIRICAL:
                    a = sum(map(len, table))
                    table.append(shape.values)
                laws.append((shape.kind, shape.scale * mean, a, shape.b))
        sizes = [
            (each.servers, each.capacity or _UNLIMITED, each.discipline, each.initial)
            for each in self.stations
        ]
        servers, capacities, disciplines, initial = np.array(sizes, dtype=np.int64).T.copy()
        return Plant(
            keys=np.array(keys, dtype=np.uint64),
            laws=np.array(laws, dtype=float),
            table=np.concatenate(table),
            servers=servers,
            capacities=capacities,
            disciplines=disciplines,
            initial=initial,
            onward=np.cumsum(self.matrix, axis=1) if network else np.empty((0, 0)),
            routing=self.routing,
            customers=self.customers or _UNLIMITED,
            horizon=self.horizon or math.inf,
        )

    @property
    def is_plain(self) -> bool:
        """Whether this is one unlimited single-server queue, from empty, for some customers."""
        only = self.stations[0]
        alone = len(self.stations) == 1 and self.routing != layout.NETWORK
        simple = only.servers == 1 and only.capacity is None and not only.initial
        return alone and simple and self.customers is not None

    def replicate(self, rng: Stream, count: int, metrics: Sequence[str]) -> Any:
        """The metrics (rows) of `count` replications (columns), starting with that of `rng`.

        Only those before a replication that fails are returned, unless it is the first.
        """
        plant = self._plant(rng)
        out = np.empty((len(metrics), count))
        kept = np.array([self._places[name] for name in metrics], dtype=np.int64)
        if self.is_plain and self.stations[0].discipline == layout.FIFO:
            from distsim.models.kernels import lindley

            work = np.zeros((4, layout.BUFFER))
            inputs = plant.customers, plant.keys, plant.laws, plant.table
            lindley.replicate(out, kept, rng.replication, *inputs, work)
            return out
        return out[:, : self._simulate(out, kept, rng.replication, plant)[0]]

    def _simulate(
        self, out: Any, kept: Any, first: int, plant: Plant, events: int = 0
    ) -> tuple[int, Memory]:
        from distsim.models.kernels import stations

        room, limit = 1024, most_present(len(self.stations))
        while True:
            memory = Memory.allocate(plant, room, events)
            done = stations.replicate(out, kept, first, plant, memory)
            if done == out.shape[1] or (done and room == limit):
                return done, memory
            if room == limit:
                raise DistsimError(
                    f"more than {limit:,} customers are present at once, which is the limit. "
                    "The system is overloaded: shorten the run, add servers or set a capacity."
                )
            room = min(room * 16, limit)

    def events(self, rng: Stream) -> Iterator[tuple[float, str, int, int]]:
        """One replication's first `MAX_TRACE` events: time, kind, customer and station."""
        nothing = np.empty((0, 1)), np.empty(0, dtype=np.int64)
        log = self._simulate(*nothing, rng.replication, self._plant(rng), MAX_TRACE)[1].log
        for time, event, customer, station in log[~np.isnan(log[:, 0])].tolist():
            yield time, layout.EVENTS[int(event)], int(customer), int(station)

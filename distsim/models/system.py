"""A checked system of stations, and how it is described to the kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distsim.models.distributions import Shape
from distsim.models.kernels import layout
from distsim.models.kernels.memory import Plant, Traits
from distsim.streams import Stream, key_of

MAX_STATIONS = 1000
UNLIMITED = 2**62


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

    @property
    def poisson(self) -> bool:
        return self.interarrival.kind == layout.EXPONENTIAL or not self.arrival_rate

    @property
    def markovian(self) -> bool:
        """Whether the number present is all that matters of those who are there."""
        return self.service.kind == layout.EXPONENTIAL and self.discipline != layout.SJF


@dataclass(frozen=True)
class System:
    """Stations fed by one stream of arrivals or, in a network, by one each."""

    stations: Sequence[Station]
    customers: int | None
    horizon: float | None
    routing: int = layout.ALTERNATE
    matrix: Any = None
    stationary: Any = None  # see `Plant`

    @property
    def is_network(self) -> bool:
        return self.routing == layout.NETWORK

    @property
    def is_single(self) -> bool:
        return len(self.stations) == 1 and not self.is_network

    @property
    def sources(self) -> Sequence[Station]:
        """The stations that have streams of their own."""
        return self.stations if self.is_network else self.stations[:1]

    @cached_property
    def rates(self) -> list[float]:
        """The rate of arrivals at each station, if none were lost."""
        outside, count = [each.arrival_rate for each in self.stations], len(self.stations)
        if self.is_network:
            return np.maximum(np.linalg.solve(np.eye(count) - self.matrix.T, outside), 0).tolist()
        return [rate / count for rate in outside]

    @cached_property
    def places(self) -> dict[str, int]:
        """Each metric that applies, and its place in the kernel's output."""
        groups = [("", self.stations)]
        if self.is_network:
            groups += [(f"_{s}", [station]) for s, station in enumerate(self.stations)]
        places = {}
        for group, (suffix, stations) in enumerate(groups):
            absent = set()
            if all(station.capacity is None for station in stations):
                absent = {"blocking", "time_blocking"}
            if all(station.capacity == station.servers for station in stations):
                absent = {"wait", "in_queue"}
            for figure, name in enumerate(layout.METRICS):
                if name not in absent:
                    places[name + suffix] = group * layout.GROUP + 3 * figure
        return places

    def traits(self, mode: int, *, general: bool = False) -> Traits:
        stations = self.stations
        rest = any(
            each.capacity or each.initial or each.discipline == layout.SHARING for each in stations
        )
        if general or rest or self.stationary is not None:
            return Traits(0, 0, self.is_network, order=-1, servers=True, timed=True, rest=True)
        small, orders = len(stations) <= 4, {each.discipline for each in stations}
        sources = 1 + max(s for s, each in enumerate(self.sources) if each.arrival_rate)
        return Traits(
            stations=len(stations) if small else 0,
            sources=sources if small else 0,
            network=self.is_network,
            order=orders.pop() if len(orders) == 1 else -1,
            servers=any(each.servers > 1 for each in stations),
            timed=mode != layout.REPLICATIONS or self.horizon is not None,
            rest=False,
        )

    def keys(self, rng: Stream) -> Any:
        suffixes = [f"_{s}" for s in range(len(self.stations))] if self.is_network else [""]
        names = (name + suffix for suffix in suffixes for name in layout.SOURCES)
        return np.array([key_of(rng, name) for name in names], dtype=np.uint64)

    def rescale(self, plant: Plant, arrival_rate: float, service_mean: float) -> None:
        """Make its plant that of the same queues with other times."""
        only, laws = self.stations[0], plant.laws
        laws[layout.ARRIVALS, 1] = only.interarrival.scale * (1 / arrival_rate)
        laws[layout.SERVICE, 1] = laws[layout.INITIAL, 1] = only.service.scale * service_mean

    def plant(self, rng: Stream, mode: int = layout.REPLICATIONS) -> Plant:
        uniform = Shape(layout.UNIFORM, 1 / 3, b=1.0), 1.0
        laws, table = [], [np.empty(0)]
        for station in self.sources:
            arrivals = Shape(layout.DETERMINISTIC, 0.0), math.inf
            if station.arrival_rate:
                arrivals = station.interarrival, 1 / station.arrival_rate
            service = station.service, station.service_mean
            for shape, mean in (arrivals, service, uniform, uniform, service, uniform):
                a = shape.a
                if shape.kind == layout.EMPIRICAL:
                    a = sum(map(len, table))
                    table.append(shape.values)
                laws.append((shape.kind, shape.scale * mean, a, shape.b))
        sizes = [
            (each.servers, each.capacity or UNLIMITED, each.discipline, each.initial)
            for each in self.stations
        ]
        servers, capacities, disciplines, initial = np.array(sizes, dtype=np.int64).T.copy()
        nothing = np.empty((0, 0))
        feeders = np.array([each.arrival_rate > 0 for each in self.stations])
        if self.is_network:
            feeders = feeders + np.count_nonzero(self.matrix, axis=0)
        return Plant(
            keys=self.keys(rng),
            laws=np.array(laws, dtype=float),
            table=np.concatenate(table),
            servers=servers,
            capacities=capacities,
            disciplines=disciplines,
            initial=initial,
            onward=np.cumsum(self.matrix, axis=1) if self.is_network else nothing,
            merges=np.append(feeders > 1, True),
            stationary=nothing if self.stationary is None else self.stationary,
            routing=self.routing,
            mode=mode,
            customers=self.customers or UNLIMITED,
            horizon=self.horizon or math.inf,
        )

"""A checked system of stations, and how it is described to the kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distsim.models.distributions import DETERMINISTIC, UNIT_UNIFORM, Shape
from distsim.models.extension import Extension
from distsim.models.kernels import layout
from distsim.models.kernels.layout import UNLIMITED
from distsim.models.kernels.memory import Spec, Traits, Words
from distsim.models.tabulated import quicker
from distsim.streams import Stream, key_of
from distsim.util.arrays import Floats

MAX_STATIONS = 1000
_FEW_STATIONS = 4  # up to which a kernel is compiled for their very number


def most_present(stations: int) -> int:
    """Return the limit on the customers in a system at one time, which is a power of two.

    Every station, or class of customer, needs room for all of them, so the limit falls as those
    grow in number.
    """
    station_bits = (stations - 1).bit_length()
    return 2 ** min(24, 27 - station_bits)


@dataclass(frozen=True)
class Station:
    """Identical servers with one waiting line, and the arrivals that come to them from outside."""

    arrival_rate: float
    interarrival: Shape
    service_mean: float
    service: Shape
    servers: int
    capacity: int | None  # including those in service, or None for no limit
    discipline: int  # one of the codes in `layout`
    initial: int  # the customers present at the start

    @property
    def poisson(self) -> bool:
        """Whether its arrivals from outside, if it has any, are a Poisson process."""
        return self.interarrival.family == layout.EXPONENTIAL or not self.arrival_rate

    @property
    def markovian(self) -> bool:
        """Whether its future depends only on how many are present, and not on who they are."""
        return self.service.family == layout.EXPONENTIAL and self.discipline != layout.SJF

    def stream_laws(self) -> list[tuple[Shape, float]]:
        """Return the shape and the factor of each of its streams, in the order of `layout`."""
        if self.arrival_rate:
            arrivals = self.interarrival, 1 / self.arrival_rate
        else:
            arrivals = DETERMINISTIC, math.inf
        service = self.service, self.service_mean
        uniform = UNIT_UNIFORM, 1.0
        return [arrivals, service, uniform, uniform, service, uniform]


def _applicable_metrics(stations: Sequence[Station], extension: Extension | None) -> list[str]:
    """Return the metrics of some stations, without those that are bound to be zero."""
    nobody_waits = all(station.capacity == station.servers for station in stations)
    if extension and extension.calendar.roster_varies:  # the station has only its most servers
        nobody_waits = extension.no_waiting_room
    left_out: tuple[str, ...] = ()
    if all(station.capacity is None for station in stations):
        left_out = "blocking", "time_blocking"
    elif nobody_waits:
        left_out = "wait", "in_queue"
    return [name for name in layout.METRICS if name not in left_out]


@dataclass(frozen=True)
class System:
    """Stations that are fed by one stream of arrivals or, in a network, by one each."""

    stations: Sequence[Station]
    customers: int | None  # how many arrive
    horizon: float | None  # when the run ends
    routing: int = layout.ALTERNATE
    matrix: Floats | None = None  # a network's probabilities of going from station to station
    stationary: Floats | None = None  # if the start is drawn, the table that `Spec` describes
    extension: Extension | None = None  # only of a single queue

    @property
    def is_network(self) -> bool:
        return self.routing == layout.NETWORK

    @property
    def is_single(self) -> bool:
        """Whether it is one queue, to which nobody comes back."""
        return len(self.stations) == 1 and not self.is_network

    @property
    def has_capacity(self) -> bool:
        """Whether any station can be full."""
        return any(station.capacity for station in self.stations)

    @property
    def sources(self) -> Sequence[Station]:
        """The stations that have random streams of their own. Parallel queues use the first's."""
        return self.stations if self.is_network else self.stations[:1]

    @property
    def arrival_rate(self) -> float:
        """The rate of all arrivals from outside."""
        return sum(station.arrival_rate for station in self.sources)

    @property
    def expected_arrivals(self) -> float:
        """The mean number of arrivals up to the horizon, or 0 if there is none."""
        if self.horizon and self.extension and self.extension.calendar.rates_vary:
            return self.extension.calendar.arrivals_until(self.horizon)
        return self.arrival_rate * (self.horizon or 0)

    @property
    def cycle(self) -> float:
        """The time after which its rates and its roster repeat, or 0 if they never change."""
        return self.extension.calendar.cycle if self.extension else 0.0

    @property
    def cycle_arrivals(self) -> float:
        """The mean number of arrivals in a cycle if the run has no end, and otherwise 0."""
        return 0.0 if self.customers or self.horizon else self.cycle * self.arrival_rate

    @property
    def is_impatient(self) -> bool:
        """Whether its customers may give up waiting."""
        return bool(self.extension and self.extension.patience)

    @property
    def shares(self) -> tuple[float, ...]:
        """The shares of its classes of customer, if it has any."""
        return self.extension.shares if self.extension else ()

    @cached_property
    def visit_rates(self) -> list[float]:
        """The rate of arrivals at each station, from outside and inside, if none were lost."""
        count = len(self.stations)
        outside_rates = [station.arrival_rate for station in self.stations]
        if self.matrix is None:
            return [rate / count for rate in outside_rates]
        rates = np.linalg.solve(np.eye(count) - self.matrix.T, outside_rates)
        return np.maximum(rates, 0).tolist()  # rounding can leave a zero just below that

    @cached_property
    def places(self) -> dict[str, int]:
        """Each metric that applies, with its index among the kernel's figures."""
        names = _applicable_metrics(self.stations, self.extension)
        places = {name: layout.place_of(name) for name in names}
        if self.is_network:
            for index, station in enumerate(self.stations):
                offset = (index + 1) * layout.PLACES_PER_STATION
                for name in _applicable_metrics([station], None):
                    places[f"{name}_{index}"] = offset + layout.place_of(name)
        if self.extension and "wait" in places:
            places |= self.extension.places()
        return places

    @property
    def needs_general_kernel(self) -> bool:
        """Whether it has a capacity, processor sharing, customers at the start or an extension."""
        if self.stationary is not None or self.extension:
            return True
        return any(
            station.capacity or station.initial or station.discipline == layout.SHARING
            for station in self.stations
        )

    def traits(self, mode: int, *, general: bool = False) -> Traits:
        """Return what its kernel must allow for. With `general`, that is everything."""
        if self.extension:  # one kernel serves them all, so no roster or fit compiles anything
            return Traits(
                stations=1,
                sources=1,
                network=False,
                discipline=layout.ANY_DISCIPLINE,
                multi_server=True,
                timed=True,
                general=True,
                extended=True,
            )
        if general or self.needs_general_kernel:
            return Traits(
                stations=0,
                sources=0,
                network=self.is_network,
                discipline=layout.ANY_DISCIPLINE,
                multi_server=True,
                timed=True,
                general=True,
            )
        is_small = len(self.stations) <= _FEW_STATIONS
        fed = [index for index, station in enumerate(self.sources) if station.arrival_rate]
        disciplines = {station.discipline for station in self.stations}
        return Traits(
            stations=len(self.stations) if is_small else 0,
            sources=fed[-1] + 1 if is_small else 0,
            network=self.is_network,
            discipline=disciplines.pop() if len(disciplines) == 1 else layout.ANY_DISCIPLINE,
            multi_server=any(station.servers > 1 for station in self.stations),
            timed=mode != layout.REPLICATIONS or self.horizon is not None,
            general=False,
        )

    def keys(self, rng: Stream) -> Words:
        """Return the generator's key for each stream. In a network, names end in the station."""
        suffixes = [""]
        if self.is_network:
            suffixes = [f"_{index}" for index in range(len(self.stations))]
        keys = []
        for suffix in suffixes:
            for name in layout.STREAMS:
                keys.append(key_of(rng, name + suffix))
        if self.extension:
            keys += [key_of(rng, name) for name in layout.EXTENDED_STREAMS]
        return np.array(keys, dtype=np.uint64)

    def rescale(self, spec: Spec, arrival_rate: float, service_mean: float) -> None:
        """Change this system's spec in place, to that of the same queues with these times."""
        station = self.stations[0]
        service_scale = station.service.scale * service_mean
        spec.laws[layout.ARRIVALS, layout.SCALE] = station.interarrival.scale * (1 / arrival_rate)
        spec.laws[layout.SERVICE, layout.SCALE] = service_scale
        spec.laws[layout.INITIAL, layout.SCALE] = service_scale

    def _stream_laws(self) -> list[tuple[Shape, float]]:
        """Return the shape and the factor of each of its streams."""
        laws = [law for station in self.sources for law in station.stream_laws()]
        if self.extension:
            laws += self.extension.stream_laws()
            if self.extension.calendar.rates_vary:  # the kernel applies the rate of the moment
                laws[layout.ARRIVALS] = self.stations[0].interarrival, 1.0
            if self.extension.may_tabulate:
                laws = [(quicker(shape), factor) for shape, factor in laws]
        return laws

    def _laws(self) -> tuple[Floats, Floats]:
        """Return each stream's law, and the values or tables of those that have any."""
        laws = []
        empirical_values: list[Floats] = [np.empty(0)]
        values_so_far = 0
        for shape, factor in self._stream_laws():
            first_parameter = shape.first_parameter
            if shape.values is not None:
                first_parameter = values_so_far  # where its values begin
                empirical_values.append(shape.values)
                values_so_far += len(shape.values)
            scale = shape.scale * factor
            laws.append((shape.family, scale, first_parameter, shape.second_parameter))
        return np.array(laws, dtype=float), np.concatenate(empirical_values)

    def spec(self, rng: Stream, mode: int = layout.REPLICATIONS) -> Spec:
        """Return the system as the arrays that the kernels take, with the streams of `rng`."""
        stations = self.stations
        laws, empirical_values = self._laws()
        no_table = np.empty((0, 0))
        cumulative_routing: Floats = no_table
        inflows = np.array([station.arrival_rate > 0 for station in stations])
        if self.matrix is not None:
            cumulative_routing = np.cumsum(self.matrix, axis=1)
            inflows = inflows + np.count_nonzero(self.matrix, axis=0)
        return Spec(
            keys=self.keys(rng),
            laws=laws,
            empirical_values=empirical_values,
            servers=np.array([station.servers for station in stations], np.int64),
            capacities=np.array([station.capacity or UNLIMITED for station in stations], np.int64),
            disciplines=np.array([station.discipline for station in stations], np.int64),
            initial=np.array([station.initial for station in stations], np.int64),
            cumulative_routing=cumulative_routing,
            merges=np.append(inflows > 1, True),
            stationary=no_table if self.stationary is None else self.stationary,
            routing=self.routing,
            mode=mode,
            customers=self.customers or UNLIMITED,
            horizon=self.horizon or math.inf,
        )

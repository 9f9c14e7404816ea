"""The built-in models: what their parameters mean, and which values they refuse."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from distsim.errors import InputError
from distsim.models import theory
from distsim.models.distributions import Distribution, shape_of
from distsim.models.kernels import layout
from distsim.models.model import QueueingModel
from distsim.models.routing import is_list, routing_matrix
from distsim.models.system import MAX_STATIONS, Station, System, most_present
from distsim.util import checks

MAX_CUSTOMERS = 10**12


def _station(given: Mapping[str, Any], names: Mapping[str, str], *, fed: bool = True) -> Station:
    """Check one station's parameters, calling them by `names` where the user did."""

    def named(key: str) -> tuple[str, Any]:
        return names.get(key, key), given[key]

    def scale(key: str, own: float | None, or_zero: bool = False) -> float:
        what, value = named(key)
        if value is None and own is None:
            raise InputError(f"{what} is missing.")
        return checks.positive(what, own if value is None else value, or_zero=or_zero)

    interarrival, service = shape_of(*named("interarrival")), shape_of(*named("service"))
    rate = scale("arrival_rate", interarrival.mean and 1 / interarrival.mean, or_zero=not fed)
    servers = checks.whole(*named("servers"), 1, 10**9)
    what, initial = named("initial")
    if isinstance(initial, str):
        initial = checks.choice(what, initial, ["stationary"]) and 0
    initial = checks.whole(what, initial)
    what, capacity = named("capacity")
    if isinstance(capacity, str):
        capacity = checks.choice(what, capacity, ["servers"]) and servers
    elif capacity is None or (isinstance(capacity, float) and capacity == math.inf):
        capacity = None
    elif (capacity := checks.whole(what, capacity, 1, 10**12)) < servers:
        raise InputError(
            f"{what} is {capacity}, but it includes those in service at the {servers} servers. "
            f'For no waiting room, make it {servers}, or "servers".'
        )
    what, discipline = named("discipline")
    discipline = discipline.lower() if isinstance(discipline, str) else discipline
    order = layout.DISCIPLINES.index(checks.choice(what, discipline, layout.DISCIPLINES))
    mean = scale("service_mean", service.mean)
    return Station(rate, interarrival, mean, service, servers, capacity, order, initial)


def _system(
    stations: Sequence[Station], given: Mapping[str, Any], routing: int, matrix: Any = None
) -> System:
    customers, horizon = given["customers"], given["horizon"]
    sources = stations if routing == layout.NETWORK else stations[:1]
    if customers is not None:
        customers = checks.whole("customers", customers, 1, MAX_CUSTOMERS)
    if horizon is not None:
        horizon = checks.positive("horizon", horizon)
        if horizon * sum(station.arrival_rate for station in sources) > MAX_CUSTOMERS:
            raise InputError(f"horizon brings more customers than the limit, {MAX_CUSTOMERS:,}.")
    checks.whole("initial", sum(each.initial for each in stations), 0, most_present(len(stations)))
    for station in stations:
        if station.capacity is not None and station.initial > station.capacity:
            raise InputError(
                f"initial puts {station.initial} customers where capacity is {station.capacity}."
            )
    system = System(stations, customers, horizon, routing, matrix)
    if isinstance(given["initial"], str):
        return replace(system, stationary=theory.stationary(system))
    if is_list(given["initial"]) and any(isinstance(each, str) for each in given["initial"]):
        raise InputError('initial = "stationary" is for the whole network, not for one station.')
    return system


@QueueingModel
def queue(
    *,
    arrival_rate: float | None = None,
    service_mean: float | None = None,
    servers: int = 1,
    capacity: int | str | None = None,
    discipline: str = "fifo",
    interarrival: Distribution = "exponential",
    service: Distribution = "exponential",
    customers: int | None = None,
    horizon: float | None = None,
    initial: int | str = 0,
) -> System:
    """One line before identical servers: G/G/c/K, for some customers or up to a horizon."""
    return _system([_station(locals(), {})], locals(), layout.ALTERNATE)


@QueueingModel
def parallel_queues(
    *,
    arrival_rate: float | None = None,
    service_mean: float | None = None,
    queues: int = 2,
    routing: str = "alternate",
    servers: int = 1,
    capacity: int | str | None = None,
    discipline: str = "fifo",
    interarrival: Distribution = "exponential",
    service: Distribution = "exponential",
    customers: int | None = None,
    horizon: float | None = None,
    initial: int | str = 0,
) -> System:
    """Identical queues that share one stream of arrivals. Servers and capacity are per queue."""
    station = _station(locals(), {})
    queues = checks.whole("queues", queues, 1, MAX_STATIONS)
    rule = layout.ROUTINGS.index(checks.choice("routing", routing, layout.ROUTINGS))
    each, extra = divmod(station.initial, queues)
    stations = [replace(station, initial=each + (s < extra)) for s in range(queues)]
    return _system(stations, locals(), rule)


@QueueingModel
def network(
    *,
    arrival_rates: Sequence[float],
    service_means: Sequence[float],
    routing: Sequence[Sequence[float]] | str,
    servers: Sequence[int] | int = 1,
    capacities: Sequence[int | str | None] | int | str | None = None,
    discipline: Sequence[str] | str = "fifo",
    interarrival: Sequence[Distribution] | Distribution = "exponential",
    service: Sequence[Distribution] | Distribution = "exponential",
    customers: int | None = None,
    horizon: float | None = None,
    initial: Sequence[int] | int | str = 0,
) -> System:
    """An open network. Each parameter is a list over the stations, or one value for them all."""
    if not is_list(arrival_rates):
        raise InputError("arrival_rates must be a list, with a rate (or 0) for each station.")
    count = checks.whole("the length of arrival_rates", len(arrival_rates), 1, MAX_STATIONS)
    columns = {
        "arrival_rate": ("arrival_rates", arrival_rates),
        "service_mean": ("service_means", service_means),
        "servers": ("servers", servers),
        "capacity": ("capacities", capacities),
        "discipline": ("discipline", discipline),
        "interarrival": ("interarrival", interarrival),
        "service": ("service", service),
        "initial": ("initial", initial),
    }
    given: list[dict[str, Any]] = [{} for _ in range(count)]
    names: list[dict[str, str]] = [{} for _ in range(count)]
    for key, (name, column) in columns.items():
        listed: Any = column if is_list(column) else [column] * count
        if len(listed) != count:
            raise InputError(f"{name} has {len(listed)} entries, but there are {count} stations.")
        for s, value in enumerate(listed):
            given[s][key], names[s][key] = value, f"{name}[{s}]" if listed is column else name
    stations = [_station(*each, fed=False) for each in zip(given, names, strict=True)]
    if not any(station.arrival_rate for station in stations):
        raise InputError("arrival_rates are all zero, so nobody arrives.")
    return _system(stations, locals(), layout.NETWORK, routing_matrix(routing, count))

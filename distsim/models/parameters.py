"""Checks the parameters of the built-in models, and makes stations and systems of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from distsim.errors import InputError
from distsim.models import theory
from distsim.models.calendar import MAX_SERVERS
from distsim.models.distributions import Shape, shape_of
from distsim.models.extension import Extension
from distsim.models.kernels import layout
from distsim.models.routing import is_list
from distsim.models.system import Station, System, most_present
from distsim.models.tabulated import is_tabulated, tabulated_shape
from distsim.util import checks
from distsim.util.arrays import Floats

MAX_CUSTOMERS = 10**12
_MAX_CAPACITY = 10**12

# The parameters of a station that a network calls otherwise.
_NAMES_IN_NETWORK = {
    "arrival_rates": "arrival_rate",
    "service_means": "service_mean",
    "capacities": "capacity",
}


class _Given(NamedTuple):
    """A user's value, with the name that errors call it by, such as "servers[2]"."""

    label: str
    value: object


def any_shape(label: str, distribution: object, *, needs_mean: bool = True) -> Shape:
    """Return the shape of a distribution in any form that users give. Errors call it by `label`."""
    if not is_tabulated(distribution):
        return shape_of(label, distribution)
    shape = tabulated_shape(label, distribution)
    if needs_mean and not shape.has_mean:
        raise InputError(f"{label}: its tail is so heavy that it has no mean, which it needs here.")
    return shape


def _rate_or_mean(given: _Given, measured: float | None, *, or_zero: bool = False) -> float:
    """Return the number that the user gave, or else the one that their measured values have."""
    value = measured if given.value is None else given.value
    if value is None:
        raise InputError(f"{given.label} is missing.")
    return checks.positive(given.label, value, or_zero=or_zero)


def _initial_count(given: _Given) -> int:
    """Return the fixed number who are present at the start, which is 0 if they are to be drawn."""
    if isinstance(given.value, str):
        checks.choice(given.label, given.value, ["stationary"])
        return 0
    return checks.whole(given.label, given.value)


def _capacity(given: _Given, servers: int) -> int | None:
    """Return the most customers who can be present at a station, or None for no limit."""
    label, value = given
    if isinstance(value, str):
        checks.choice(label, value, ["servers"])
        return servers
    if value is None or (isinstance(value, float) and value == math.inf):
        return None
    capacity = checks.whole(label, value, 1, _MAX_CAPACITY)
    if capacity < servers:
        raise InputError(
            f"{label} is {capacity}, but it includes those in service at the {servers} servers. "
            f'For no waiting room, make it {servers}, or "servers".'
        )
    return capacity


def _discipline_code(given: _Given) -> int:
    """Return the kernels' code for a discipline, whose name may be in capitals."""
    name = given.value.lower() if isinstance(given.value, str) else given.value
    return layout.DISCIPLINES.index(checks.choice(given.label, name, layout.DISCIPLINES))


def _checked_station(given: Mapping[str, _Given], *, may_lack_arrivals: bool = False) -> Station:
    """Return the station with these parameters, which are keyed by the names that `queue` uses."""
    interarrival = any_shape(*given["interarrival"])
    service = any_shape(*given["service"])
    measured_rate = 1 / interarrival.measured_mean if interarrival.measured_mean else None
    arrival_rate = _rate_or_mean(given["arrival_rate"], measured_rate, or_zero=may_lack_arrivals)
    servers = checks.whole(*given["servers"], least=1, most=MAX_SERVERS)
    initial = _initial_count(given["initial"])
    capacity = _capacity(given["capacity"], servers)
    discipline = _discipline_code(given["discipline"])
    service_mean = _rate_or_mean(given["service_mean"], service.measured_mean)
    return Station(
        arrival_rate=arrival_rate,
        interarrival=interarrival,
        service_mean=service_mean,
        service=service,
        servers=servers,
        capacity=capacity,
        discipline=discipline,
        initial=initial,
    )


def queue_station(**parameters: object) -> Station:
    """Return the station that these parameters of `queue` describe."""
    return _checked_station({name: _Given(name, value) for name, value in parameters.items()})


def _for_each_station(name: str, value: object, count: int) -> list[_Given]:
    """Return each station's value of a parameter that is a list over them, or one for them all."""
    if not is_list(value):
        return [_Given(name, value)] * count
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries, but there are {count} stations.")
    return [_Given(f"{name}[{index}]", entry) for index, entry in enumerate(value)]


def network_stations(count: int, **parameters: object) -> list[Station]:
    """Return the `count` stations that these parameters of `network` describe."""
    by_station: list[dict[str, _Given]] = [{} for _ in range(count)]
    for name, value in parameters.items():
        name_in_queue = _NAMES_IN_NETWORK.get(name, name)
        for index, given in enumerate(_for_each_station(name, value, count)):
            by_station[index][name_in_queue] = given
    stations = [_checked_station(given, may_lack_arrivals=True) for given in by_station]
    if not any(station.arrival_rate for station in stations):
        raise InputError("arrival_rates are all zero, so nobody arrives.")
    return stations


def _check_room_at_start(stations: Sequence[Station]) -> None:
    """Raise an error if those present at the start exceed the system's limit or a capacity."""
    present = sum(station.initial for station in stations)
    checks.whole("initial", present, 0, most_present(len(stations)))
    for station in stations:
        if station.capacity is not None and station.initial > station.capacity:
            raise InputError(
                f"initial puts {station.initial} customers where capacity is {station.capacity}."
            )


def checked_system(
    stations: Sequence[Station],
    customers: int | None,
    horizon: float | None,
    initial: object,
    routing: int = layout.ALTERNATE,
    matrix: Floats | None = None,
    extension: Extension | None = None,
) -> System:
    """Return the system of these stations, after checking how its run starts and ends.

    `initial` is as the user gave it, and the stations have checked it for themselves.
    """
    if customers is not None:
        customers = checks.whole("customers", customers, 1, MAX_CUSTOMERS)
    if horizon is not None:
        horizon = checks.positive("horizon", horizon)
    system = System(stations, customers, horizon, routing, matrix, extension=extension)
    if horizon is not None and horizon * system.arrival_rate > MAX_CUSTOMERS:
        raise InputError(f"horizon brings more customers than the limit, {MAX_CUSTOMERS:,}.")
    _check_room_at_start(stations)

    if isinstance(initial, str):  # which can only be "stationary"
        return replace(system, stationary=theory.stationary_table(system))
    if is_list(initial) and any(isinstance(entry, str) for entry in initial):
        raise InputError('initial = "stationary" is for the whole network, not for one station.')
    return system

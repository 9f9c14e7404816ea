"""Which exact formula, if any, holds for a built-in system."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from distsim.errors import InputError
from distsim.models import exact
from distsim.models.kernels import layout
from distsim.models.system import Station, System

_LARGEST = 10**5  # servers or places: beyond this a formula would delay the run
Means = dict[str, float]


def _markovian(station: Station) -> bool:
    return station.service.kind == layout.EXPONENTIAL and station.discipline != layout.SJF


def _poisson(station: Station) -> bool:
    return station.interarrival.kind == layout.EXPONENTIAL or not station.arrival_rate


def _insensitive(station: Station) -> bool:
    """Whether, under Poisson arrivals, the means are those of exponential service."""
    shared = station.discipline == layout.SHARING
    return _markovian(station) or shared or station.capacity == station.servers


def _erlang_arrivals(rate: float, mean: float, phases: float) -> Means:
    """E_k/M/1, or D/M/1 for infinitely many phases, from the root of the G/M/1 equation."""
    load = rate * mean
    means = exact.mm1(rate, mean)
    low, high = 0.0, 1.0
    for _ in range(60):
        root = (low + high) / 2
        x = (1 - root) / load
        transform = math.exp(-x if math.isinf(phases) else -phases * math.log1p(x / phases))
        low, high = (root, high) if transform > root else (low, root)
    wait = mean * root / (1 - root)
    return means | {
        "wait": wait,
        "sojourn": wait + mean,
        "in_queue": rate * wait,
        "in_system": rate * (wait + mean),
    }


def _station(station: Station, turns: int = 1) -> Means:
    """The steady state of a station that gets every `turns`-th customer of its arrivals."""
    rate, mean, servers = station.arrival_rate / turns, station.service_mean, station.servers
    single = servers == 1 and station.capacity is None
    if _poisson(station) and turns == 1:
        if _insensitive(station):
            if station.capacity is None:
                return exact.mmc(rate, mean, servers)
            return exact.mmck(rate, mean, servers, station.capacity)
        if single and station.discipline != layout.SJF and math.isfinite(station.service.scv):
            return exact.mg1(rate, mean, math.sqrt(station.service.scv))
    gaps = station.interarrival
    if single and _markovian(station):
        if gaps.kind in (layout.EXPONENTIAL, layout.ERLANG, layout.DETERMINISTIC):
            return _erlang_arrivals(rate, mean, turns / gaps.scv if gaps.scv else math.inf)
    return {}


def _long_run(system: System) -> Means:
    stations, first = system.stations, system.stations[0]
    if any((each.capacity or each.servers) > _LARGEST for each in stations):
        return {}
    if system.routing == layout.NETWORK:
        if not all(
            each.capacity is None and _poisson(each) and _insensitive(each) for each in stations
        ):
            return {}
        columns = zip(*((s.arrival_rate, s.service_mean, s.servers) for s in stations), strict=True)
        rates, means, servers = columns
        return exact.jackson(rates, means, system.matrix, servers)
    count = len(stations)
    if count == 1 or system.routing == layout.ALTERNATE:
        each = _station(first, count)
    elif system.routing == layout.RANDOM_QUEUE and _poisson(first):
        each = _station(replace(first, arrival_rate=first.arrival_rate / count))
    else:
        return {}
    return {name: value * (count if name.startswith("in_") else 1) for name, value in each.items()}


def _finite_run(system: System) -> Means:
    first = system.stations[0]
    if not system.is_plain or system.customers is None:
        return {}
    # Under any order that ignores service times the number present follows the same law, and the
    # run drains, so the total wait has the same mean.
    if _poisson(first) and _markovian(first):
        return exact.mm1_first(first.arrival_rate, first.service_mean, system.customers)
    return {"service_time": first.service_mean}


def _applying(formula: Callable[[System], Means], system: System) -> Means:
    try:
        means = formula(system)
    except InputError:  # no steady state, or a formula's limit
        return {}
    return {
        name: means[name] for name in system.metrics if math.isfinite(means.get(name, math.nan))
    }


def finite_run(system: System) -> Means:
    """The means of the run as it is defined, with its start and its end."""
    return _applying(_finite_run, system)


def long_run(system: System) -> Means:
    return _applying(_long_run, system)

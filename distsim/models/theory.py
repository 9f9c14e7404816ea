"""Which exact formula, if any, holds for a built-in system."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.models import exact
from distsim.models.kernels import layout
from distsim.models.system import Station, System

_LARGEST = 10**5  # servers or places: beyond this a formula would delay the run
_OVER_TIME = ("in_", "utilization", "time_blocking")
Means = dict[str, float]


def _insensitive(station: Station) -> bool:
    """Whether, under Poisson arrivals, the means are those of exponential service."""
    shared = station.discipline == layout.SHARING
    return station.markovian or shared or station.capacity == station.servers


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
    if station.poisson and turns == 1:
        if _insensitive(station):
            if station.capacity is None:
                return exact.mmc(rate, mean, servers)
            return exact.mmck(rate, mean, servers, station.capacity)
        if single and station.discipline != layout.SJF and math.isfinite(station.service.scv):
            return exact.mg1(rate, mean, math.sqrt(station.service.scv))
    gaps = station.interarrival
    phased = gaps.kind in (layout.EXPONENTIAL, layout.ERLANG, layout.DETERMINISTIC)
    if single and station.markovian and phased:
        return _erlang_arrivals(rate, mean, turns / gaps.scv if gaps.scv else math.inf)
    return {}


def _long_run(system: System) -> Means:
    stations, first = system.stations, system.stations[0]
    if any((each.capacity or each.servers) > _LARGEST for each in stations):
        return {}
    if system.routing == layout.NETWORK:
        if any(each.capacity or not (each.poisson and _insensitive(each)) for each in stations):
            return {}
        columns = zip(*((s.arrival_rate, s.service_mean, s.servers) for s in stations), strict=True)
        rates, means, servers = columns
        return exact.jackson(rates, means, system.matrix, servers)
    count = len(stations)
    if count == 1 or system.routing == layout.ALTERNATE:
        each = _station(first, count)
    elif system.routing == layout.RANDOM_QUEUE and first.poisson:
        each = _station(replace(first, arrival_rate=first.arrival_rate / count))
    else:
        return {}
    return {name: value * (count if name.startswith("in_") else 1) for name, value in each.items()}


def _finite_run(system: System) -> Means:
    first = system.stations[0]
    if system.stationary is not None:
        means = _long_run(system)
        if system.horizon:
            return {name: means[name] for name in means if name.startswith(_OVER_TIME)}
        plain = system.is_single and first.discipline == layout.FIFO and not first.capacity
        names = ("wait", "sojourn", "service_time") if plain and means else ()
        return {name: means[name] for name in names}
    if not system.is_single or first.servers > 1:
        return {}
    if first.capacity or first.initial or system.horizon:
        return {}
    # Under any order that ignores service times the number present follows the same law, and the
    # run drains, so the total wait has the same mean.
    if first.poisson and first.markovian:
        return exact.mm1_first(first.arrival_rate, first.service_mean, system.customers or 1)
    return {"service_time": first.service_mean}


def _applying(formula: Callable[[System], Means], system: System) -> Means:
    try:
        means = formula(system)
    except InputError:  # no steady state, or a formula's limit
        return {}
    return {name: means[name] for name in system.places if math.isfinite(means.get(name, math.nan))}


def finite_run(system: System) -> Means:
    """The means of the run as it is defined, with its start and its end."""
    return _applying(_finite_run, system)


def long_run(system: System) -> Means:
    return _applying(_long_run, system)


def overload(system: System) -> str | None:
    """Why there is no steady state, if that is certain."""
    lossy = system.is_network and any(each.capacity for each in system.stations)
    for s, (station, rate) in enumerate(zip(system.stations, system.rates, strict=True)):
        load = (station.arrival_rate if lossy else rate) * station.service_mean / station.servers
        regular = system.is_single and not (station.service.scv or station.interarrival.scv)
        if station.capacity is None and load > 1 + (1e-12 if regular else -1e-12):
            where = f" of station {s}" if system.is_network else ""
            return f"the load{where} is {load:.4g}, not below 1, so the queue grows without end"
        blocks = station.servers == 1 and station.discipline != layout.SHARING
        if station.capacity is None and station.service.scv == math.inf and blocks and rate:
            return "service times have no finite variance, so the mean wait is infinite"
    return None


def relaxation(system: System) -> float:
    """The arrivals in the time in which the slowest station forgets its start."""
    slowest = 0.0
    for station, rate in zip(system.stations, system.rates, strict=True):
        time, places = station.service_mean, (station.capacity or math.inf) - station.servers
        if places:  # M/M/1's, with the servers pooled, scaled by the variability
            load = rate * time / station.servers
            spread = max(1.0, (station.interarrival.scv + station.service.scv) / 2)
            gap = 1 + load - 2 * math.sqrt(load) * math.cos(math.pi / (places + 2))
            time = max(time, spread * time / station.servers / max(gap, 1e-12))
        slowest = max(slowest, time)
    return min(slowest * sum(each.arrival_rate for each in system.sources), 1e15)


def stationary(system: System) -> Any:
    """The stationary distribution of the number at each station, cumulated."""
    independent = system.routing == layout.RANDOM_QUEUE or system.is_single
    independent |= system.is_network and not any(each.capacity for each in system.stations)
    if not (independent and all(each.poisson and each.markovian for each in system.stations)):
        raise InputError(
            "the stationary state is known only for M/M/c/K (not shortest job first), for such "
            "queues with random routing, and for Jackson networks."
        )
    if reason := overload(system):
        raise InputError(f"there is no stationary state: {reason}.")
    laws = []
    for station, rate in zip(system.stations, system.rates, strict=True):
        load, places = rate * station.service_mean, station.capacity
        if places is None:  # beyond this, probabilities are below 10⁻¹⁷
            places = station.servers + math.ceil(40 / -math.log(max(load / station.servers, 1e-9)))
        if places * len(system.stations) > 10 * _LARGEST:
            raise InputError(
                "the stationary state is too wide to draw from: the load is too near 1."
            )
        laws.append(exact.distribution(load, station.servers, places).cumsum()[:-1])
    table = np.full((len(laws), max(map(len, laws)) + 1), 2.0)
    for row, law in zip(table, laws, strict=True):
        row[: len(law)] = law
    return table

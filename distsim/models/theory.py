"""Finds which exact formula, if any, holds for a built-in system, and whether it is stable."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from distsim.errors import InputError
from distsim.models import exact
from distsim.models.calendar import Calendar
from distsim.models.extension import Extension
from distsim.models.kernels import layout
from distsim.models.system import Station, System
from distsim.util.arrays import Floats

Means = dict[str, float]  # by metric, and empty if no formula holds

LARGEST = 10**5  # servers or places: beyond this a formula would delay the run
_MOST_TABLE_ENTRIES = 10**6  # of the stationary distributions
_OVER_TIME = ("in_", "utilization", "time_blocking")  # how the names of means over time begin
_OVER_CUSTOMERS = ("wait", "sojourn", "service_time")
_BISECTIONS = 60
_ROUNDING = 1e-12


def _is_insensitive(station: Station) -> bool:
    """Return whether, under Poisson arrivals, its means are those of exponential service."""
    is_shared = station.discipline == layout.SHARING
    is_loss_system = station.capacity == station.servers
    return station.markovian or is_shared or is_loss_system


def _erlang_arrival_means(rate: float, service_mean: float, phases: float) -> Means:
    """Return the steady-state means of E_k/M/1, or of D/M/1 for infinitely many phases.

    They follow from the chance that an arrival must wait. That is the root of the G/M/1 equation,
    which sets it equal to a value of the Laplace transform of the gaps.
    """
    means = exact.mm1(rate, service_mean)  # which also refuses an overload
    load = rate * service_mean
    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        root = (low + high) / 2
        argument = (1 - root) / load
        if math.isinf(phases):
            transform = math.exp(-argument)
        else:
            transform = math.exp(-phases * math.log1p(argument / phases))
        if transform > root:
            low = root
        else:
            high = root
    wait = service_mean * root / (1 - root)
    sojourn = wait + service_mean
    return means | {
        "wait": wait,
        "sojourn": sojourn,
        "in_queue": rate * wait,
        "in_system": rate * sojourn,
    }


def _station_means(station: Station, turns: int = 1) -> Means:
    """Return the steady-state means of a station that gets every `turns`-th of its arrivals."""
    rate = station.arrival_rate / turns
    service_mean = station.service_mean
    is_one_unlimited_server = station.servers == 1 and station.capacity is None

    if station.poisson and turns == 1:
        if _is_insensitive(station):
            if station.capacity is None:
                return exact.mmc(rate, service_mean, station.servers)
            return exact.mmck(rate, service_mean, station.servers, station.capacity)
        scv = station.service.scv
        if is_one_unlimited_server and station.discipline != layout.SJF and math.isfinite(scv):
            return exact.mg1(rate, service_mean, math.sqrt(scv))

    gaps = station.interarrival
    has_erlang_gaps = gaps.family in (layout.EXPONENTIAL, layout.ERLANG, layout.DETERMINISTIC)
    if is_one_unlimited_server and station.markovian and has_erlang_gaps:
        phases = turns / gaps.scv if gaps.scv else math.inf
        return _erlang_arrival_means(rate, service_mean, phases)
    return {}


def _network_means(system: System, matrix: Floats) -> Means:
    """Return the steady-state means of a network, if they are those of a Jackson network."""
    stations = system.stations
    for station in stations:
        if station.capacity or not station.poisson or not _is_insensitive(station):
            return {}
    return exact.jackson(
        arrival_rates=[station.arrival_rate for station in stations],
        service_means=[station.service_mean for station in stations],
        routing=matrix,
        servers=[station.servers for station in stations],
    )


def _impatient_means(queue: Station, extension: Extension) -> Means:
    """Return Erlang A's means if they hold. Classes change only who waits, and not how many."""
    is_exponential = extension.patience and extension.patience.family == layout.EXPONENTIAL
    if not (is_exponential and queue.poisson and queue.markovian):
        return {}
    return exact.erlang_a(
        queue.arrival_rate,
        queue.service_mean,
        queue.servers,
        extension.patience_mean,
        queue.capacity,
    )


def _class_waits(queue: Station, shares: Sequence[float]) -> Means:
    """Return Cobham's means if they hold: for M/M/c or M/G/1, but not shortest job first."""
    scv = queue.service.scv
    is_known = queue.markovian or (queue.servers == 1 and queue.discipline != layout.SJF)
    if not (is_known and queue.poisson and math.isfinite(scv)) or queue.capacity:
        return {}
    rate = queue.arrival_rate
    return exact.cobham(rate, queue.service_mean, shares, queue.servers, math.sqrt(scv))


def _steady_state_means(system: System) -> Means:
    """Return the means that some formula gives for the system's steady state."""
    if system.cycle:
        return {}
    for station in system.stations:
        if (station.capacity or station.servers) > LARGEST:
            return {}
    if system.matrix is not None:
        return _network_means(system, system.matrix)

    queue = system.stations[0]
    if system.extension and system.is_impatient and "wait" in system.places:
        return _impatient_means(queue, system.extension)
    if system.shares:
        return _class_waits(queue, system.shares) | _station_means(queue)

    queues = len(system.stations)
    if queues == 1 or system.routing == layout.ALTERNATE:
        means = _station_means(queue, turns=queues)
    elif system.routing == layout.RANDOM_QUEUE and queue.poisson:
        means = _station_means(replace(queue, arrival_rate=queue.arrival_rate / queues))
    else:
        return {}
    for name in means:
        if name.startswith("in_"):  # the numbers present add up over the queues
            means[name] *= queues
    return means


def _stationary_start_means(system: System) -> Means:
    """Return those steady-state means that also hold for a finite run that starts in that state."""
    means = _steady_state_means(system)
    if system.horizon:
        return {name: means[name] for name in means if name.startswith(_OVER_TIME)}
    queue = system.stations[0]
    if means and system.is_single and queue.discipline == layout.FIFO and not queue.capacity:
        return {name: means[name] for name in _OVER_CUSTOMERS}
    return {}


def _finite_run_means(system: System) -> Means:
    """Return the means that some formula gives for a run with the system's start and end."""
    if system.stationary is not None:
        return _stationary_start_means(system)
    queue = system.stations[0]
    if not system.is_single or queue.servers > 1:
        return {}
    if queue.capacity or queue.initial or system.horizon or system.cycle or system.is_impatient:
        return {}
    # Under any order that ignores service times the number present follows the same law, and the
    # run drains, so the total wait has the same mean.
    if queue.poisson and queue.markovian:
        return exact.mm1_first(queue.arrival_rate, queue.service_mean, system.customers or 1)
    return {"service_time": queue.service_mean}


def _usable_means(formula: Callable[[System], Means], system: System) -> Means:
    """Return those of a formula's means that are finite and among the system's metrics."""
    try:
        means = formula(system)
    except InputError:  # there is no steady state, or the formula has reached its limit
        return {}
    usable = {}
    for name in system.places:
        if name in means and math.isfinite(means[name]):
            usable[name] = means[name]
    return usable


def finite_run(system: System) -> Means:
    """Return the known means of the run as it is defined, with its start and its end."""
    return _usable_means(_finite_run_means, system)


def long_run(system: System) -> Means:
    """Return the known means of the system's steady state."""
    return _usable_means(_steady_state_means, system)


def _roster_overload(queue: Station, calendar: Calendar) -> str | None:
    """Return why a roster cannot keep up with the mean rate of arrivals, if that is certain.

    Servers whose shift ends work on for a while. Lorden's inequality bounds the mean of that time.
    """
    roster = calendar.roster
    shift_ends = np.maximum(np.roll(roster, 1) - roster, 0).sum()
    most_overtime = shift_ends * queue.service_mean * (1 + queue.service.scv)
    most_servers = min(roster.mean() + most_overtime / calendar.roster_period, queue.servers)
    work = queue.arrival_rate * queue.service_mean
    if work < most_servers:
        return None
    return (
        f"the work needs {work:.4g} servers on average and the roster has {roster.mean():.4g}, so "
        "the queue grows without end"
    )


def overload(system: System) -> str | None:
    """Return why the system has no steady state, if that is certain, and otherwise None."""
    if system.is_impatient:  # the longer the line, the more give up
        return None
    if system.extension and system.extension.calendar.roster_varies and not system.has_capacity:
        return _roster_overload(system.stations[0], system.extension.calendar)

    # Where a network loses customers, only the arrivals from outside are certain to come.
    is_lossy_network = system.is_network and system.has_capacity
    for index, station in enumerate(system.stations):
        if station.capacity is not None:
            continue
        visit_rate = system.visit_rates[index]
        certain_rate = station.arrival_rate if is_lossy_network else visit_rate
        load = certain_rate * station.service_mean / station.servers

        # Only a queue without any randomness is stable at a load of exactly 1.
        is_random = station.service.scv or station.interarrival.scv
        most_load = 1 + _ROUNDING if system.is_single and not is_random else 1 - _ROUNDING
        if load > most_load:
            where = f" of station {index}" if system.is_network else ""
            return f"the load{where} is {load:.4g}, not below 1, so the queue grows without end"

        one_job_holds_up_all = station.servers == 1 and station.discipline != layout.SHARING
        if station.service.scv == math.inf and one_job_holds_up_all and visit_rate:
            return "service times have no finite variance, so the mean wait is infinite"
    return None


def _relaxation_time(station: Station, visit_rate: float) -> float:
    """Return roughly how long a station takes to forget its start.

    It is the relaxation time of M/M/1/K with the servers pooled, scaled by the variability, and at
    least one service time.
    """
    waiting_places = (station.capacity or math.inf) - station.servers
    if not waiting_places:
        return station.service_mean
    load = visit_rate * station.service_mean / station.servers
    variability = max(1.0, (station.interarrival.scv + station.service.scv) / 2)
    spectral_gap = 1 + load - 2 * math.sqrt(load) * math.cos(math.pi / (waiting_places + 2))
    time = variability * station.service_mean / station.servers / max(spectral_gap, _ROUNDING)
    return max(station.service_mean, time)


def _extended_relaxation_time(queue: Station, extension: Extension) -> float:
    """Return roughly how long an extended queue takes to forget its start: a cycle at the least."""
    calendar = extension.calendar
    if calendar.roster_varies:  # the same load, on the station's servers
        rate = queue.arrival_rate * queue.servers / calendar.roster.mean()
    else:
        rate = queue.arrival_rate
    time = _relaxation_time(queue, rate)
    if extension.patience:
        longest = max(queue.service_mean, extension.patience_mean)
        is_overloaded = rate * queue.service_mean >= queue.servers
        time = longest if is_overloaded else min(time, longest)
    return max(time, calendar.cycle)


def relaxation(system: System) -> float:
    """Return the number of arrivals in the time that the slowest station takes to forget its start.

    It is always finite.
    """
    slowest = max(map(_relaxation_time, system.stations, system.visit_rates))
    if system.extension:
        slowest = _extended_relaxation_time(system.stations[0], system.extension)
    return min(slowest * system.arrival_rate, 1e15)


def _check_stationary_known(system: System) -> None:
    """Raise an error unless the steady state is that of independent M/M/c/K stations."""
    if system.cycle or system.is_impatient or system.shares:
        raise InputError(
            "the stationary state is not known for a queue with changing rates or servers, "
            "patience or priorities. Start it empty, and let steady_state choose the warm-up."
        )
    if system.is_network:
        are_independent = not system.has_capacity
    else:
        are_independent = system.is_single or system.routing == layout.RANDOM_QUEUE
    are_markovian = all(station.poisson and station.markovian for station in system.stations)
    if not (are_independent and are_markovian):
        raise InputError(
            "the stationary state is known only for M/M/c/K (not shortest job first), for such "
            "queues with random routing, and for Jackson networks."
        )
    reason = overload(system)
    if reason:
        raise InputError(f"there is no stationary state: {reason}.")


def stationary_table(system: System) -> Floats:
    """Return a row for each station, with the cumulated steady-state law of the number present.

    Each row ends in entries above 1, which stop the search for any uniform.
    """
    _check_stationary_known(system)
    cumulated_laws = []
    for station, rate in zip(system.stations, system.visit_rates, strict=True):
        load = rate * station.service_mean
        places = station.capacity
        if places is None:  # cut the geometric tail where its probabilities are below 10⁻¹⁷
            decay = -math.log(max(load / station.servers, 1e-9))
            places = station.servers + math.ceil(40 / decay)
        if places * len(system.stations) > _MOST_TABLE_ENTRIES:
            raise InputError(
                "the stationary state is too wide to draw from: the load is too near 1."
            )
        probabilities = exact.distribution(load, station.servers, places)
        cumulated_laws.append(probabilities.cumsum()[:-1])

    width = max(map(len, cumulated_laws)) + 1
    table = np.full((len(cumulated_laws), width), 2.0)
    for row, law in zip(table, cumulated_laws, strict=True):
        row[: len(law)] = law
    return table

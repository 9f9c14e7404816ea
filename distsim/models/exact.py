"""Exact means of queues, under the names that the built-in models give their metrics.

Every function but `mm1_first` is about the steady state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.models.routing import routing_matrix
from distsim.util import checks

__all__ = ["erlang_b", "erlang_c", "jackson", "mg1", "mm1", "mm1_first", "mmc", "mmck"]
_MOST_TERMS = 10**7


def _load(arrival_rate: float, service_mean: float) -> float:
    rate = checks.positive("arrival_rate", arrival_rate)
    return rate * checks.positive("service_mean", service_mean)


def _stable(load: float, servers: int) -> None:
    if load >= servers:
        raise InputError(
            f"there is no steady state: the offered load, {load:g}, is not below the number of "
            f"servers, {servers}."
        )


def _means(rate: float, service_mean: float, wait: float, servers: int) -> dict[str, float]:
    """The rest by Little's law, from the rate of customers who are admitted."""
    return {
        "wait": wait,
        "sojourn": wait + service_mean,
        "service_time": float(service_mean),
        "in_queue": rate * wait,
        "in_system": rate * (wait + service_mean),
        "utilization": rate * service_mean / servers,
    }


def distribution(load: float, servers: int, capacity: int) -> Any:
    """Of the number in M/M/c/K, from ratios taken outward from the mode so that none overflows."""
    ratios = load / np.minimum(np.arange(1, capacity + 1), servers)
    mode = int(np.count_nonzero(ratios > 1))
    below = np.cumprod(1 / ratios[:mode][::-1])[::-1]
    weights = np.concatenate([below, [1], ratios[mode:].cumprod()])
    return weights / weights.sum()


def erlang_b(load: float, servers: int) -> float:
    """The fraction of calls lost by M/G/c/c, with `load` = arrival rate × mean service time."""
    load = checks.positive("load", load, or_zero=True)
    servers = checks.whole("servers", servers, 0, _MOST_TERMS)
    return float(distribution(load, servers, servers)[-1])


def erlang_c(load: float, servers: int) -> float:
    """The probability that an arrival at M/M/c has to wait."""
    lost = erlang_b(load, servers)
    _stable(load, servers)
    return servers * lost / (servers - load * (1 - lost))


def mmc(arrival_rate: float, service_mean: float, servers: int) -> dict[str, float]:
    """M/M/c."""
    load = _load(arrival_rate, service_mean)
    wait = erlang_c(load, servers) * service_mean / (servers - load)
    return _means(arrival_rate, service_mean, wait, servers)


def mm1(arrival_rate: float, service_mean: float) -> dict[str, float]:
    """M/M/1."""
    return mg1(arrival_rate, service_mean, 1.0)


def mg1(arrival_rate: float, service_mean: float, cv: float) -> dict[str, float]:
    """M/G/1, by Pollaczek and Khinchine, for service times with a coefficient of variation `cv`."""
    _stable(load := _load(arrival_rate, service_mean), 1)
    spread = (1 + checks.positive("cv", cv, or_zero=True) ** 2) / 2
    return _means(arrival_rate, service_mean, spread * service_mean * load / (1 - load), 1)


def mmck(arrival_rate: float, service_mean: float, servers: int, capacity: int) -> dict[str, float]:
    """M/M/c/K, where `capacity` includes those in service. It is stable at any load."""
    servers = checks.whole("servers", servers, 1)
    capacity = checks.whole("capacity", capacity, servers, _MOST_TERMS)
    p = distribution(_load(arrival_rate, service_mean), servers, capacity)
    admitted = arrival_rate * float(p[:-1].sum())
    in_queue = float(p[servers:] @ np.arange(capacity - servers + 1))
    means = _means(admitted, service_mean, in_queue / admitted, servers)
    return means | {"blocking": float(p[-1]), "time_blocking": float(p[-1])}


def mm1_first(arrival_rate: float, service_mean: float, customers: int) -> dict[str, float]:
    """The means over the first customers of M/M/1 FIFO, which starts empty, at any load."""
    load = _load(arrival_rate, service_mean)
    customers = checks.whole("customers", customers, 1)
    # By Spitzer's identity, customer n waits the sum over j < n of E[max(S_j, 0)]/j, where S_j is
    # j services less j gaps. That takes the chance that j arrivals come before j departures.
    p, q = load / (1 + load), 1 / (1 + load)
    settled = 50 / max(-math.log(4 * p * q), 1e-18)  # later terms equal their limit
    terms = int(min(customers - 1, settled + 1))
    if terms > _MOST_TERMS:
        raise InputError(f"at a load this close to 1, the limit is {_MOST_TERMS:,} customers.")
    j = np.arange(1, terms + 1)
    tie = np.cumprod((4 - 2 / j) * p * q) / 2
    ahead = p + (p - q) * (np.cumsum(tie) - tie)
    total = float((customers - j) @ (ahead + tie - (ahead - tie) / load))
    rest = customers - 1 - terms
    wait = service_mean * (total + max(1 - 1 / load, 0) * rest * (rest + 1) / 2) / customers
    return {"wait": wait, "sojourn": wait + service_mean, "service_time": float(service_mean)}


def jackson(
    arrival_rates: Sequence[float],
    service_means: Sequence[float],
    routing: Sequence[Sequence[float]] | str,
    servers: Sequence[int] | int = 1,
) -> dict[str, float]:
    """An open network of M/M/c stations: the totals, then `wait_0` and so on for each station."""
    outside = [checks.positive("arrival_rates", each, or_zero=True) for each in arrival_rates]
    count, total = len(outside), checks.positive("the sum of arrival_rates", sum(outside))
    sizes: Any = servers if np.iterable(servers) else [servers] * count
    if not len(service_means) == len(sizes) == count:
        raise InputError(f"service_means and servers need an entry for each of {count} stations.")
    rates = np.linalg.solve(np.eye(count) - routing_matrix(routing, count).T, outside).tolist()
    stations: dict[str, float] = {}
    waiting = busy = 0.0
    for s, (rate, mean, size) in enumerate(zip(rates, service_means, sizes, strict=True)):
        try:
            visited = rate > 1e-14 * total
            means = mmc(rate, mean, size) if visited else _means(0.0, math.nan, math.nan, size)
        except InputError as error:
            raise InputError(f"station {s}: {error}") from None
        if not visited:
            means |= dict.fromkeys(("in_queue", "in_system", "utilization"), 0.0)
        waiting, busy = waiting + means["in_queue"], busy + size * means["utilization"]
        stations |= {f"{name}_{s}": value for name, value in means.items()}
    return _means(total, busy / total, waiting / total, sum(sizes)) | stations

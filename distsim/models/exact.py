"""Exact means of queues, under the names that the built-in models give their metrics.

Every function but `mm1_first` is about the steady state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from distsim.errors import InputError
from distsim.models.extension import checked_shares
from distsim.models.routing import routing_matrix
from distsim.util import checks
from distsim.util.arrays import Floats

__all__ = [
    "cobham",
    "erlang_a",
    "erlang_b",
    "erlang_c",
    "jackson",
    "mg1",
    "mm1",
    "mm1_first",
    "mmc",
    "mmck",
]

_MOST_TERMS = 10**7  # of a sum
_NEGLIGIBLE_SHARE = 1e-14  # of a network's arrivals. A station with no more is never visited.


def _offered_load(arrival_rate: float, service_mean: float) -> float:
    """Check both numbers, and return their product: the work that arrives in a unit of time."""
    rate = checks.positive("arrival_rate", arrival_rate)
    mean = checks.positive("service_mean", service_mean)
    return rate * mean


def _check_stable(load: float, servers: int) -> None:
    if load >= servers:
        raise InputError(
            f"there is no steady state: the offered load, {load:g}, is not below the number of "
            f"servers, {servers}."
        )


def _means_from_wait(
    admitted_rate: float, service_mean: float, wait: float, servers: int
) -> dict[str, float]:
    """Return the mean wait with all the means that follow from it by Little's law."""
    sojourn = wait + service_mean
    return {
        "wait": wait,
        "sojourn": sojourn,
        "service_time": float(service_mean),
        "in_queue": admitted_rate * wait,
        "in_system": admitted_rate * sojourn,
        "utilization": admitted_rate * service_mean / servers,
    }


def distribution(load: float, servers: int, capacity: int) -> Floats:
    """Return the steady-state probabilities that 0, 1, …, `capacity` are present in M/M/c/K."""
    busy_servers = np.minimum(np.arange(1, capacity + 1), servers)
    return _birth_and_death(load / busy_servers)


def _birth_and_death(ratios: Floats) -> Floats:
    """Return probabilities from the ratio of each to the one before. The ratios may not rise.

    They are multiplied outward from the mode, so that no product overflows.
    """
    mode = int(np.count_nonzero(ratios > 1))
    downward = np.cumprod(1 / np.flip(ratios[:mode]))
    upward = np.cumprod(ratios[mode:])
    weights = np.concatenate([np.flip(downward), [1], upward])
    return weights / weights.sum()


def erlang_b(load: float, servers: int) -> float:
    """Return the fraction of calls that a loss system, M/G/c/c, turns away.

    Parameters
    ----------
    load : float
        The offered load: the arrival rate times the mean service time.
    servers : int
        The number of servers, or lines.

    Returns
    -------
    float
        The probability that an arrival finds every server busy.

    Examples
    --------
    >>> from distsim.models import exact
    >>> round(exact.erlang_b(load=10, servers=16), 4)
    0.0223
    """
    load = checks.positive("load", load, or_zero=True)
    servers = checks.whole("servers", servers, 0, _MOST_TERMS)
    probabilities = distribution(load, servers, capacity=servers)
    return float(probabilities[-1])


def erlang_c(load: float, servers: int) -> float:
    """Return the probability that an arrival at M/M/c has to wait.

    Parameters
    ----------
    load : float
        The offered load: the arrival rate times the mean service time. It must be below `servers`.
    servers : int
        The number of servers.

    Returns
    -------
    float
        The probability that an arrival finds every server busy.

    Examples
    --------
    >>> from distsim.models import exact
    >>> round(exact.erlang_c(load=1, servers=2), 4)
    0.3333
    """
    blocking = erlang_b(load, servers)
    _check_stable(load, servers)
    carried_load = load * (1 - blocking)
    return servers * blocking / (servers - carried_load)


def mmc(arrival_rate: float, service_mean: float, servers: int) -> dict[str, float]:
    """Return the steady-state means of M/M/c: Poisson arrivals at identical exponential servers.

    Parameters
    ----------
    arrival_rate : float
        The mean number of arrivals in a unit of time.
    service_mean : float
        The mean service time.
    servers : int
        The number of servers. It must be above `arrival_rate * service_mean`.

    Returns
    -------
    dict of str to float
        `wait`, `sojourn`, `service_time`, `in_queue`, `in_system` and `utilization`.

    Examples
    --------
    >>> from distsim.models import exact
    >>> round(exact.mmc(arrival_rate=1.5, service_mean=1, servers=2)["wait"], 4)
    1.2857
    """
    load = _offered_load(arrival_rate, service_mean)
    wait = erlang_c(load, servers) * service_mean / (servers - load)
    return _means_from_wait(arrival_rate, service_mean, wait, servers)


def mm1(arrival_rate: float, service_mean: float) -> dict[str, float]:
    """Return the steady-state means of M/M/1: Poisson arrivals at one exponential server.

    Parameters
    ----------
    arrival_rate : float
        The mean number of arrivals in a unit of time.
    service_mean : float
        The mean service time. Its product with `arrival_rate` must be below 1.

    Returns
    -------
    dict of str to float
        `wait`, `sojourn`, `service_time`, `in_queue`, `in_system` and `utilization`.

    Examples
    --------
    >>> from distsim.models import exact
    >>> means = exact.mm1(arrival_rate=0.5, service_mean=1)
    >>> means["wait"], means["utilization"]
    (1.0, 0.5)
    """
    return mg1(arrival_rate, service_mean, cv=1.0)


def mg1(arrival_rate: float, service_mean: float, cv: float) -> dict[str, float]:
    """Return the steady-state means of M/G/1, by the formula of Pollaczek and Khinchine.

    Parameters
    ----------
    arrival_rate : float
        The mean number of Poisson arrivals in a unit of time.
    service_mean : float
        The mean service time. Its product with `arrival_rate` must be below 1.
    cv : float
        The coefficient of variation of the service times: their standard deviation over their mean.

    Returns
    -------
    dict of str to float
        `wait`, `sojourn`, `service_time`, `in_queue`, `in_system` and `utilization`.

    Examples
    --------
    >>> from distsim.models import exact
    >>> exact.mg1(arrival_rate=0.5, service_mean=1, cv=0)["wait"]
    0.5
    """
    load = _offered_load(arrival_rate, service_mean)
    _check_stable(load, servers=1)
    cv = checks.positive("cv", cv, or_zero=True)
    variability = (1 + cv**2) / 2
    wait = variability * service_mean * load / (1 - load)
    return _means_from_wait(arrival_rate, service_mean, wait, servers=1)


def mmck(arrival_rate: float, service_mean: float, servers: int, capacity: int) -> dict[str, float]:
    """Return the steady-state means of M/M/c/K, which loses those who find it full.

    It is stable at any load.

    Parameters
    ----------
    arrival_rate : float
        The mean number of Poisson arrivals in a unit of time, lost or not.
    service_mean : float
        The mean of the exponential service times.
    servers : int
        The number of servers.
    capacity : int
        The most customers who can be present, including those in service.

    Returns
    -------
    dict of str to float
        The means that `mmc` returns, and `blocking` and `time_blocking`.

    Examples
    --------
    >>> from distsim.models import exact
    >>> exact.mmck(arrival_rate=1, service_mean=1, servers=1, capacity=3)["blocking"]
    0.25
    """
    servers = checks.whole("servers", servers, 1)
    capacity = checks.whole("capacity", capacity, servers, _MOST_TERMS)
    load = _offered_load(arrival_rate, service_mean)
    probabilities = distribution(load, servers, capacity)

    admitted_rate = arrival_rate * float(probabilities[:-1].sum())
    queue_lengths = np.arange(capacity - servers + 1)
    in_queue = float(probabilities[servers:] @ queue_lengths)
    means = _means_from_wait(admitted_rate, service_mean, in_queue / admitted_rate, servers)
    blocking = float(probabilities[-1])
    return means | {"blocking": blocking, "time_blocking": blocking}


def erlang_a(
    arrival_rate: float,
    service_mean: float,
    servers: int,
    patience_mean: float,
    capacity: int | None = None,
) -> dict[str, float]:
    """Return the steady-state means of Erlang A, M/M/c+M, whose waiting customers may give up.

    It is stable at any load.

    Parameters
    ----------
    arrival_rate : float
        The mean number of Poisson arrivals in a unit of time.
    service_mean : float
        The mean of the exponential service times.
    servers : int
        The number of servers.
    patience_mean : float
        The mean of the exponential time after which a waiting customer leaves.
    capacity : int, optional
        The most customers who can be present, including those in service.

    Returns
    -------
    dict of str to float
        The means that `mmc` returns, and `abandonment`, the fraction of arrivals who give up. They
        count in `wait` and `sojourn`. With a capacity there are `blocking` and `time_blocking` too.

    Examples
    --------
    >>> from distsim.models import exact
    >>> means = exact.erlang_a(arrival_rate=10, service_mean=1, servers=10, patience_mean=2)
    >>> round(means["abandonment"], 4), round(means["wait"], 4)
    (0.1039, 0.2078)
    """
    load = _offered_load(arrival_rate, service_mean)
    servers = checks.whole("servers", servers, 1, _MOST_TERMS)
    impatience = service_mean / checks.positive("patience_mean", patience_mean)
    places = _places_to_wait(load, servers, impatience)
    if capacity is not None:
        places = min(places, checks.whole("capacity", capacity, servers) - servers)
    if places > _MOST_TERMS:
        raise InputError(f"the line may be longer than the limit, {_MOST_TERMS:,} customers.")

    present = np.arange(servers + math.ceil(places) + 1)
    busy = np.minimum(present, servers)
    waiting = present - busy
    probabilities = _birth_and_death(load / (busy + impatience * waiting)[1:])
    in_queue = float(probabilities @ waiting)
    in_service = float(probabilities @ busy)
    can_be_full = present[-1] == capacity
    blocking = float(probabilities[-1]) if can_be_full else 0.0
    admitted_rate = arrival_rate * (float(probabilities[:-1].sum()) if can_be_full else 1.0)
    means = {
        "wait": in_queue / admitted_rate,
        "sojourn": (in_queue + in_service) / admitted_rate,
        "service_time": float(service_mean),
        "in_queue": in_queue,
        "in_system": in_queue + in_service,
        "utilization": in_service / servers,
        "abandonment": in_queue / patience_mean / arrival_rate,
    }
    if capacity is None:
        return means
    return means | {"blocking": blocking, "time_blocking": blocking}


def _places_to_wait(load: float, servers: int, impatience: float) -> float:
    """Return a length that the line of Erlang A passes with a probability below about 10⁻¹⁷.

    Beyond its mode the probabilities fall at least as a Poisson law's do, and below a load of 1 at
    least geometrically.
    """
    mode = max(load - servers, 0) / impatience
    places = mode + 10 * math.sqrt(load / impatience) + 50
    if load < servers:
        places = min(places, 50 + 45 / math.log(servers / load))
    return places


def cobham(
    arrival_rate: float,
    service_mean: float,
    priorities: Sequence[float],
    servers: int = 1,
    cv: float = 1.0,
) -> dict[str, float]:
    """Return the steady-state means of M/G/1 or M/M/c with priorities, by Cobham's formula.

    No service is pre-empted, and all classes have the same service times.

    Parameters
    ----------
    arrival_rate : float
        The mean number of Poisson arrivals in a unit of time, of all classes together.
    service_mean : float
        The mean service time. Its product with `arrival_rate` must be below `servers`.
    priorities : list of float
        The classes' shares of the arrivals, which sum to 1. An earlier class is served first.
    servers : int, default 1
        The number of servers.
    cv : float, default 1
        The coefficient of variation of the service times. With several servers they must be
        exponential, so it must be 1.

    Returns
    -------
    dict of str to float
        The means that `mmc` returns, and each class's wait as `wait_0` and so on.

    Examples
    --------
    >>> from distsim.models import exact
    >>> means = exact.cobham(arrival_rate=0.8, service_mean=1, priorities=[0.25, 0.75])
    >>> round(means["wait_0"], 4), round(means["wait_1"], 4)
    (1.0, 5.0)
    """
    if checks.whole("servers", servers, 1) == 1:
        means = mg1(arrival_rate, service_mean, cv)
    elif cv == 1:
        means = mmc(arrival_rate, service_mean, servers)
    else:
        raise InputError("with several servers the formula needs exponential service, so cv = 1.")
    load = means["utilization"]
    until_server_is_free = means["wait"] * (1 - load)
    load_ahead = 0.0
    for priority, share in enumerate(checked_shares(priorities)):
        load_with_class = load_ahead + share * load
        wait = until_server_is_free / ((1 - load_ahead) * (1 - load_with_class))
        means[f"wait_{priority}"] = wait
        load_ahead = load_with_class
    return means


def _total_wait_from_empty(load: float, customers: int) -> float:
    """Return the expected sum of the first customers' waits in M/M/1, in mean service times.

    By Spitzer's identity, customer n waits the sum over j < n of E[max(S_j, 0)]/j, where S_j is
    j services less j gaps. That takes the chance that j arrivals come before j departures.
    """
    arrival_first = load / (1 + load)
    departure_first = 1 / (1 + load)
    # The terms approach a limit geometrically, and after so many they equal it.
    decay = max(-math.log(4 * arrival_first * departure_first), 1e-18)
    terms_until_settled = 50 / decay
    terms = int(min(customers - 1, terms_until_settled + 1))
    if terms > _MOST_TERMS:
        raise InputError(f"at a load this close to 1, the limit is {_MOST_TERMS:,} customers.")

    j = np.arange(1, terms + 1)
    # Half the chance that 2j events are j of each kind, and the chance that the arrivals win.
    half_tie = np.cumprod((4 - 2 / j) * arrival_first * departure_first) / 2
    earlier_ties = np.cumsum(half_tie) - half_tie
    arrivals_win = arrival_first + (arrival_first - departure_first) * earlier_ties
    increments = arrivals_win + half_tie - (arrivals_win - half_tie) / load
    from_early_terms = float((customers - j) @ increments)

    later_terms = customers - 1 - terms
    limit = max(1 - 1 / load, 0)
    return from_early_terms + limit * later_terms * (later_terms + 1) / 2


def mm1_first(arrival_rate: float, service_mean: float, customers: int) -> dict[str, float]:
    """Return the means over the first customers of M/M/1 FIFO, which starts empty, at any load.

    Parameters
    ----------
    arrival_rate : float
        The mean number of Poisson arrivals in a unit of time.
    service_mean : float
        The mean of the exponential service times.
    customers : int
        How many customers the means are taken over.

    Returns
    -------
    dict of str to float
        `wait`, `sojourn` and `service_time`.

    Examples
    --------
    >>> from distsim.models import exact
    >>> exact.mm1_first(arrival_rate=1, service_mean=1, customers=2)["wait"]
    0.25
    """
    load = _offered_load(arrival_rate, service_mean)
    customers = checks.whole("customers", customers, 1)
    wait = service_mean * _total_wait_from_empty(load, customers) / customers
    return {"wait": wait, "sojourn": wait + service_mean, "service_time": float(service_mean)}


def _unvisited_means(servers: int) -> dict[str, float]:
    """Return the means of a station that nobody visits: NaN over customers, and 0 over time."""
    means = _means_from_wait(0.0, math.nan, math.nan, servers)
    return means | {"in_queue": 0.0, "in_system": 0.0, "utilization": 0.0}


def jackson(
    arrival_rates: Sequence[float],
    service_means: Sequence[float],
    routing: Sequence[Sequence[float]] | Floats | str,
    servers: Sequence[int] | int = 1,
) -> dict[str, float]:
    """Return the steady-state means of an open network of M/M/c stations.

    Parameters
    ----------
    arrival_rates : list of float
        Each station's rate of Poisson arrivals from outside, which may be 0.
    service_means : list of float
        Each station's mean service time.
    routing : list of lists of float, or "tandem"
        The probabilities of going from each station on to each. What a row leaves over goes out.
    servers : int or list of int, default 1
        The number of servers at every station, or at each.

    Returns
    -------
    dict of str to float
        The means that `mmc` returns for the whole network, and then as `wait_0` and so on for each
        station.

    Examples
    --------
    >>> from distsim.models import exact
    >>> means = exact.jackson([0.5, 0], [1, 1.5], routing="tandem")
    >>> round(means["wait_0"], 4), round(means["wait_1"], 4), round(means["sojourn"], 4)
    (1.0, 4.5, 8.0)
    """
    outside_rates = [checks.positive("arrival_rates", rate, or_zero=True) for rate in arrival_rates]
    total_rate = checks.positive("the sum of arrival_rates", sum(outside_rates))
    count = len(outside_rates)
    server_counts = cast(Sequence[int], servers if np.iterable(servers) else [servers] * count)
    if not len(service_means) == len(server_counts) == count:
        raise InputError(f"service_means and servers need an entry for each of {count} stations.")
    matrix = routing_matrix(routing, count)
    visit_rates = np.linalg.solve(np.eye(count) - matrix.T, outside_rates).tolist()

    by_station: dict[str, float] = {}
    waiting = 0.0
    busy = 0.0
    stations = zip(visit_rates, service_means, server_counts, strict=True)
    for index, (rate, service_mean, server_count) in enumerate(stations):
        if rate > _NEGLIGIBLE_SHARE * total_rate:
            try:
                means = mmc(rate, service_mean, server_count)
            except InputError as error:
                raise InputError(f"station {index}: {error}") from None
        else:
            means = _unvisited_means(server_count)
        waiting += means["in_queue"]
        busy += server_count * means["utilization"]
        for name, value in means.items():
            by_station[f"{name}_{index}"] = value

    # Little's law gives a customer's times over all of its visits.
    service_time = busy / total_rate
    wait = waiting / total_rate
    return _means_from_wait(total_rate, service_time, wait, sum(server_counts)) | by_station

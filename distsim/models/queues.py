"""The three built-in models, and what their parameters mean.

Each function returns the system that its parameters describe. `QueueingModel` makes a model of it,
which takes `rng` before those parameters and returns the metrics of a replication.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from distsim.errors import InputError
from distsim.inputs.arrivals import ArrivalProfile
from distsim.models.distributions import Distribution
from distsim.models.kernels import layout
from distsim.models.model import QueueingModel
from distsim.models.parameters import checked_system, network_stations, queue_station
from distsim.models.routing import is_list, routing_matrix
from distsim.models.single_queue import single_queue
from distsim.models.system import MAX_STATIONS, System
from distsim.util import checks


@QueueingModel
def queue(
    *,
    arrival_rate: float | Sequence[float] | ArrivalProfile | None = None,
    service_mean: float | None = None,
    servers: int | Sequence[int] = 1,
    capacity: int | str | None = None,
    discipline: str = "fifo",
    interarrival: Distribution = "exponential",
    service: Distribution = "exponential",
    customers: int | None = None,
    horizon: float | None = None,
    initial: int | str = 0,
    step: float | None = None,
    patience_mean: float | None = None,
    patience: Distribution = None,
    priorities: Sequence[float] | None = None,
) -> System:
    """One line before identical servers, which may work shifts, for customers who may give up.

    Give this model to a study such as `distsim.run`, with its parameters in `params` or `sweep`.
    The study supplies its first argument, `rng`.

    Parameters
    ----------
    arrival_rate : float, list of float or ArrivalProfile, optional
        The mean number of arrivals in a unit of time. A list has a rate for each `step`, and
        repeats. It is needed unless `interarrival` has a mean of its own.
    service_mean : float, optional
        The mean service time. It is needed unless `service` has a mean of its own.
    servers : int or list of int, default 1
        The number of servers. A list is a roster, with a number for each `step`, and repeats. A
        server whose shift ends finishes its customer.
    capacity : int or "servers", optional
        The most customers who can be present, including those in service. Others are lost.
        "servers" leaves no waiting room. By default there is no limit.
    discipline : {"fifo", "lifo", "sjf", "random", "ps"}, default "fifo"
        Who is served next: the first to come, the last, the shortest job or anyone. Under "ps",
        processor sharing, all are served at once. No service is pre-empted.
    interarrival : str, dict, Fit or SciPy distribution, default "exponential"
        The distribution of the gaps between arrivals, which `arrival_rate` scales. It is
        "exponential", "deterministic" or "uniform", or a dict with a `name` and one parameter:
        "uniform", "hyperexponential" or "lognormal" with `cv`, "erlang" with `k`, "weibull" or
        "pareto" with `shape` or `cv`, or "empirical" with `values`. That, a fit and a SciPy
        distribution have a mean of their own.
    service : str, dict, Fit or SciPy distribution, default "exponential"
        The distribution of the service times, given in the same way, which `service_mean` scales.
    customers : int, optional
        How many arrive, after which the system drains. `distsim.run` needs this or `horizon`.
    horizon : float, optional
        The time at which the run ends. With `step`, patience, priorities, a fit or a SciPy
        distribution, those who are still there are followed until they have gone.
    initial : int or "stationary", default 0
        The number present at the start. "stationary" draws it from the steady state of M/M/c/K.
    step : float, optional
        How long each value of a list holds.
    patience_mean : float, optional
        The mean time after which a waiting customer leaves. By default nobody does.
    patience : str, dict, Fit or SciPy distribution, optional
        The distribution of that time, which `patience_mean` scales. The default is "exponential".
    priorities : list of float, optional
        The shares of classes of customer, which sum to 1. An earlier class is served first.

    Returns
    -------
    dict of str to float
        The metrics of a replication. `wait`, `sojourn` and `service_time` are means over customers,
        and `in_queue`, `in_system` and `utilization` over time. With a capacity, `blocking` is the
        fraction of arrivals lost and `time_blocking` the fraction of time full. With patience,
        `abandonment` is the fraction of arrivals who give up, and their waits count in `wait`. With
        priorities, `wait_0`, `abandonment_0` and so on are those of each class.

    Examples
    --------
    >>> import distsim
    >>> from distsim.models import queue
    >>> params = {"arrival_rate": 0.5, "service_mean": 1, "customers": 1000}
    >>> metrics = distsim.replay(queue, 0, params=params, seed=1)
    >>> round(metrics["wait"], 3)
    0.831
    """
    of_station = {
        "arrival_rate": arrival_rate,
        "service_mean": service_mean,
        "servers": servers,
        "capacity": capacity,
        "discipline": discipline,
        "interarrival": interarrival,
        "service": service,
        "initial": initial,
    }
    return single_queue(of_station, customers, horizon, step, patience_mean, patience, priorities)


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
    """Identical queues that share one stream of arrivals.

    Give this model to a study such as `distsim.run`, with its parameters in `params` or `sweep`.
    The study supplies its first argument, `rng`.

    Parameters
    ----------
    arrival_rate : float, optional
        The mean number of arrivals in a unit of time, at all the queues together. It is needed
        unless `interarrival` is empirical.
    service_mean : float, optional
        The mean service time. It is needed unless `service` is empirical.
    queues : int, default 2
        The number of queues.
    routing : {"alternate", "random", "shortest"}, default "alternate"
        Which queue an arrival joins: each in turn, any, or the first with the fewest present.
    servers : int, default 1
        The number of servers at each queue.
    capacity : int or "servers", optional
        The most customers at each queue, including those in service. By default there is no limit.
    discipline : {"fifo", "lifo", "sjf", "random", "ps"}, default "fifo"
        The order of service within a queue, as for `queue`.
    interarrival : str or dict, default "exponential"
        The distribution of the gaps between arrivals, as for `queue`.
    service : str or dict, default "exponential"
        The distribution of the service times, as for `queue`.
    customers : int, optional
        How many arrive, after which the system drains. `distsim.run` needs this or `horizon`.
    horizon : float, optional
        The time at which the run ends.
    initial : int or "stationary", default 0
        The number present at the start, spread evenly over the queues. "stationary" draws them
        from the steady state of M/M/c/K queues with random routing.

    Returns
    -------
    dict of str to float
        The metrics of a replication, as for `queue`, over all the queues together.

    Examples
    --------
    >>> import distsim
    >>> from distsim.models import parallel_queues
    >>> params = {"arrival_rate": 1.5, "service_mean": 1, "routing": "shortest", "customers": 1000}
    >>> metrics = distsim.replay(parallel_queues, 0, params=params, seed=1)
    >>> round(metrics["wait"], 3)
    1.15
    """
    if is_list(arrival_rate) or is_list(servers):
        raise InputError(
            "only queue takes a list for arrival_rate or servers. Give single numbers."
        )
    station = queue_station(
        arrival_rate=arrival_rate,
        service_mean=service_mean,
        servers=servers,
        capacity=capacity,
        discipline=discipline,
        interarrival=interarrival,
        service=service,
        initial=initial,
    )
    queues = checks.whole("queues", queues, 1, MAX_STATIONS)
    routing_code = layout.ROUTINGS.index(checks.choice("routing", routing, layout.ROUTINGS))
    even_share, left_over = divmod(station.initial, queues)
    stations = []
    for index in range(queues):
        present = even_share + 1 if index < left_over else even_share
        stations.append(replace(station, initial=present))
    return checked_system(stations, customers, horizon, initial, routing_code)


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
    """An open network of stations, each of which is like a `queue`.

    Give this model to a study such as `distsim.run`, with its parameters in `params` or `sweep`.
    The study supplies its first argument, `rng`. Except for `arrival_rates`, a parameter of the
    stations may be a list over them, or one value for them all.

    Parameters
    ----------
    arrival_rates : list of float
        Each station's rate of arrivals from outside, with 0 where there are none.
    service_means : list of float
        Each station's mean service time.
    routing : list of lists of float, or "tandem"
        The probabilities of going from each station on to each. What a row leaves over goes out.
        "tandem" leads through the stations in order.
    servers : int or list of int, default 1
        The number of servers.
    capacities : int, "servers" or list of those, optional
        The most customers at a station, including those in service. Whoever finds it full is lost.
        None, the default, is no limit.
    discipline : str or list of str, default "fifo"
        The order of service, as for `queue`.
    interarrival : str, dict or list of those, default "exponential"
        The distribution of the gaps between arrivals from outside, as for `queue`.
    service : str, dict or list of those, default "exponential"
        The distribution of the service times, as for `queue`.
    customers : int, optional
        How many arrive in all, after which the network drains. `distsim.run` needs this or
        `horizon`.
    horizon : float, optional
        The time at which the run ends.
    initial : int, list of int or "stationary", default 0
        The number present at a station at the start. "stationary" draws them from the steady state
        of a Jackson network.

    Returns
    -------
    dict of str to float
        The metrics of a replication, as for `queue`: for the whole network, and then as `wait_0`
        and so on for each station.

    Examples
    --------
    >>> import distsim
    >>> from distsim.models import network
    >>> params = {"arrival_rates": [0.5, 0], "service_means": [1, 1.5], "routing": "tandem"}
    >>> metrics = distsim.replay(network, 0, params=params | {"customers": 1000}, seed=1)
    >>> round(metrics["wait_1"], 3)
    3.85
    """
    if not is_list(arrival_rates):
        raise InputError("arrival_rates must be a list, with a rate (or 0) for each station.")
    count = checks.whole("the length of arrival_rates", len(arrival_rates), 1, MAX_STATIONS)
    stations = network_stations(
        count,
        arrival_rates=arrival_rates,
        service_means=service_means,
        servers=servers,
        capacities=capacities,
        discipline=discipline,
        interarrival=interarrival,
        service=service,
        initial=initial,
    )
    matrix = routing_matrix(routing, count)
    return checked_system(stations, customers, horizon, initial, layout.NETWORK, matrix)


# The models are not functions, so doctest would not find their examples by itself.
__test__ = {model.__name__: model.__doc__ for model in (queue, parallel_queues, network)}

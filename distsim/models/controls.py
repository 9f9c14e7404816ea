"""The control variates that a built-in system offers: figures whose exact means are known.

Each is computed by feeding a single FIFO server from the same streams as the system itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distsim.models import exact
from distsim.models.distributions import EXPONENTIAL
from distsim.models.kernels import layout
from distsim.models.running import run_recursion
from distsim.models.system import Station, System
from distsim.streams import Stream
from distsim.util.arrays import Floats

_MOST_COMPANION_CUSTOMERS = 10**7  # for whom the exact mean wait can be computed


class Control(NamedTuple):
    """A figure of one server, which a fixed number of customers reach from a source's streams."""

    exact_mean: Callable[[], float]  # computed only on demand, since that can be slow
    source: int
    station: Station
    customers: int
    figure: str

    def values(self, system: System, rng: Stream, count: int) -> Floats:
        """Return its value in `count` replications of the system, starting with that of `rng`."""
        spec = System([self.station], self.customers, horizon=None).spec(rng)
        if system.is_network:
            first_stream = self.source * layout.STREAM_COUNT
            spec = spec._replace(keys=system.keys(rng)[first_stream:])
        places = [layout.place_of(self.figure)]
        no_edges = np.zeros(1, dtype=np.int64)
        workloads = np.zeros(1)
        return run_recursion(spec, rng.replication, places, no_edges, count, workloads)[0]


def _mean_wait_from_empty(rate: float, service_mean: float, customers: int) -> float:
    return exact.mm1_first(rate, service_mean, customers)["wait"]


def _companion(system: System, customers: int) -> Control:
    """Return the wait at an M/M/1 queue that has the speed of all the system's servers together."""
    queue = system.stations[0]
    service_mean = queue.service_mean / (queue.servers * len(system.stations))
    companion = replace(
        queue, servers=1, interarrival=EXPONENTIAL, service=EXPONENTIAL, service_mean=service_mean
    )
    exact_mean = partial(_mean_wait_from_empty, system.arrival_rate, service_mean, customers)
    return Control(exact_mean, 0, companion, customers, "wait")


def controls_of(system: System) -> dict[str, Control]:
    """Return a system's controls by name. Each covers about as many draws as a replication uses."""
    duration = system.horizon or (system.customers or 1) / system.arrival_rate
    if system.horizon and system.cycle:  # the time that the arrivals would take at their mean rate
        duration = system.expected_arrivals / system.arrival_rate
    controls = {}
    for source, station in enumerate(system.sources):
        suffix = f"_{source}" if system.is_network else ""
        visit_rate = system.visit_rates[source] if system.is_network else system.arrival_rate
        # The last customer's service time comes too late to make anyone wait.
        services = max(round(visit_rate * duration) - 1, 1)
        arrivals = max(round(station.arrival_rate * duration), 1)
        one_server = replace(station, servers=1)

        if 0 < station.service.scv < math.inf:
            exact_mean = partial(float, station.service_mean)
            control = Control(exact_mean, source, one_server, services, "service_time")
            controls[f"input_service{suffix}"] = control
        if station.arrival_rate and 0 < station.interarrival.scv < math.inf:
            exact_mean = partial(float, 1 / station.arrival_rate)
            control = Control(exact_mean, source, one_server, arrivals, "gap")
            controls[f"input_interarrival{suffix}"] = control
        if not system.is_network and 1 < arrivals <= _MOST_COMPANION_CUSTOMERS:
            controls["companion_wait"] = _companion(system, arrivals)
    return controls

"""A system's replications, with the controls and conditional estimators that it can offer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from distsim.models import exact
from distsim.models.distributions import shape_of
from distsim.models.kernels import layout
from distsim.models.running import Runner, recursion
from distsim.models.system import Station, System
from distsim.streams import Stream

CONDITIONS = {
    "loss_rate": "one queue with a capacity, run to a horizon",
    "loss_rate_conditional": "one queue with a capacity and Poisson arrivals, run to a horizon",
    "sojourn_conditional": "one FIFO server with exponential service and no capacity, run for a "
    "number of customers",
}


def figure(name: str, part: int = layout.RATIO) -> int:
    return 3 * layout.FIGURES.index(name) + part


# The controls that the recursion adds up as it goes, and that so need no second pass.
_INPUTS = {"input_service": figure("earlier_service"), "input_interarrival": figure("gap")}


def conditional(system: System, *, endless: bool = False) -> dict[str, tuple[str, float, float]]:
    """Metrics that are offered on request, each as a figure times a factor, plus a constant."""
    only, offered = system.stations[0], {}
    if not system.is_single:
        return {}
    if only.capacity and (endless or system.horizon):
        offered["loss_rate"] = "loss_rate", 1.0, 0.0
        if only.poisson:
            offered["loss_rate_conditional"] = "time_blocking", only.arrival_rate, 0.0
    single = only.servers == 1 and only.discipline == layout.FIFO and not only.capacity
    if single and only.markovian and (endless or system.customers):
        offered["sojourn_conditional"] = "found", only.service_mean, only.service_mean
    return offered


class _Control(NamedTuple):
    """A figure of one server, fed for a fixed count by the streams of a source."""

    mean: Callable[[], float]
    source: int
    station: Station
    customers: int
    figure: str


def _controls(system: System) -> Iterator[tuple[str, _Control]]:
    outside = sum(each.arrival_rate for each in system.sources)
    span = system.horizon or (system.customers or 1) / outside
    for s, station in enumerate(system.sources):
        suffix, rate = (f"_{s}", system.rates[s]) if system.is_network else ("", outside)
        # The last customer's service time comes too late to make anyone wait.
        served = max(round(rate * span) - 1, 1)
        come, alone = max(round(station.arrival_rate * span), 1), replace(station, servers=1)
        if 0 < station.service.scv < np.inf:
            known = partial(float, station.service_mean)
            yield f"input_service{suffix}", _Control(known, s, alone, served, "service_time")
        if station.arrival_rate and 0 < station.interarrival.scv < np.inf:
            known = partial(float, 1 / station.arrival_rate)
            yield f"input_interarrival{suffix}", _Control(known, s, alone, come, "gap")
        if not system.is_network and 1 < come <= 10**7:
            plain = shape_of("", "exponential")
            mean = station.service_mean / (station.servers * len(system.stations))
            companion = replace(alone, interarrival=plain, service=plain, service_mean=mean)
            wait = partial(_first_waits, outside, mean, come)
            yield "companion_wait", _Control(wait, s, companion, come, "wait")


class Replications:
    def __init__(self, system: System) -> None:
        self.system, self.metrics = system, list(system.places)

    @property
    def extras(self) -> list[str]:
        return [*conditional(self.system), *self._controls]

    @property
    def controls(self) -> dict[str, float]:
        return {name: each.mean() for name, each in self._controls.items()}

    @cached_property
    def _controls(self) -> dict[str, _Control]:
        return dict(_controls(self.system))

    def _control(self, name: str, rng: Stream, count: int) -> Any:
        _, s, station, customers, what = self._controls[name]
        plant = System([station], customers, None).plant(rng)
        if self.system.is_network:
            plant = plant._replace(keys=self.system.keys(rng)[s * layout.SOURCE_COUNT :])
        edges = np.zeros(1, dtype=np.int64)
        return recursion(plant, rng.replication, [figure(what)], edges, count, np.zeros(1))[0]

    def replicate(self, rng: Stream, count: int, metrics: Sequence[str]) -> Any:
        """The metrics (rows) of `count` replications (columns), starting with that of `rng`."""
        if not metrics:
            return np.empty((0, count))
        runner = Runner(system := self.system, rng)
        inside = runner.ahead is not None and (system.customers or 0) > 1
        places = system.places | (_INPUTS if inside else {})
        out = runner.columns([places.get(name, 0) for name in metrics], count)
        for row, name in enumerate(metrics):
            if name in places:
                continue
            if formula := conditional(system).get(name):
                source, factor, constant = formula
                runner = Runner(system, rng, general=True)
                out[row] = factor * runner.columns([figure(source)], out.shape[1])[0] + constant
            else:
                out[row] = self._control(name, rng, out.shape[1])
        return out


def _first_waits(rate: float, mean: float, customers: int) -> float:
    return exact.mm1_first(rate, mean, customers)["wait"]

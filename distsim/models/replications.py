"""A system's replications, with the controls and conditional estimators that it can offer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.models.controls import Control, controls_of
from distsim.models.kernels import layout
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.streams import Stream
from distsim.util.arrays import Floats

# What each metric needs that only some systems have, in the words of an error message.
CONDITIONS = {
    "abandonment": "one queue with room to wait, and patience_mean or patience",
    "loss_rate": "one queue with a capacity, run to a horizon",
    "loss_rate_conditional": "one queue with a capacity and Poisson arrivals, whose rate and "
    "servers are constant, run to a horizon",
    "sojourn_conditional": "one FIFO server with exponential service and no capacity, lists, "
    "patience or priorities, run for a number of customers",
}

# The controls that the recursion adds up as it goes, and that so need no second pass.
_CONTROLS_OF_RECURSION = {
    "input_service": layout.place_of("earlier_service"),
    "input_interarrival": layout.place_of("gap"),
}


class Formula(NamedTuple):
    """A metric that is one of a kernel's figures times a factor, plus a constant."""

    figure: str
    factor: float = 1.0
    constant: float = 0.0


def conditional(system: System, *, endless: bool = False) -> dict[str, Formula]:
    """Return the metrics that a system offers only on request, such as conditional estimators.

    With `endless` they are those of a long run, which needs neither a horizon nor a last customer.
    """
    if not system.is_single:
        return {}
    queue = system.stations[0]
    offered = {}
    if queue.capacity and (endless or system.horizon):
        offered["loss_rate"] = Formula("loss_rate")
        if queue.poisson and not system.cycle:  # customers are lost at that rate while it is full
            offered["loss_rate_conditional"] = Formula("time_blocking", factor=queue.arrival_rate)

    is_fifo_server = queue.servers == 1 and queue.discipline == layout.FIFO and not queue.capacity
    is_plain = not (system.cycle or system.is_impatient or system.shares)
    if is_fifo_server and is_plain and queue.markovian and (endless or system.customers):
        # A customer expects a service time for everyone whom it finds, and one for itself.
        mean = queue.service_mean
        offered["sojourn_conditional"] = Formula("found", factor=mean, constant=mean)
    return offered


class Replications:
    """Computes the replications of a system whose run has an end."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.metrics = list(system.places)

    @property
    def extras(self) -> list[str]:
        """The metrics that are computed only on request."""
        return [*conditional(self.system), *self._controls]

    @property
    def controls(self) -> dict[str, float]:
        """The exact mean of each control variate."""
        return {name: control.exact_mean() for name, control in self._controls.items()}

    @cached_property
    def _controls(self) -> dict[str, Control]:
        return controls_of(self.system)

    def _extra(self, name: str, rng: Stream, count: int) -> Floats:
        """Return a conditional estimator or a control of `count` replications, by another pass."""
        formula = conditional(self.system).get(name)
        if formula is None:
            return self._controls[name].values(self.system, rng, count)
        runner = Runner(self.system, rng, general=True)
        figures = runner.columns([layout.place_of(formula.figure)], count)[0]
        return formula.factor * figures + formula.constant

    def replicate(self, rng: Stream, count: int, metrics: Sequence[str]) -> Floats:
        """Return the metrics (rows) of `count` replications (columns), from that of `rng` on.

        If one fails, only those before it are returned.
        """
        if not metrics:
            return np.empty((0, count))
        runner = Runner(self.system, rng)
        places = self.system.places
        if runner.workloads is not None and (self.system.customers or 0) > 1:
            places = places | _CONTROLS_OF_RECURSION

        # A metric that this kernel lacks gets any figure at first, and is then overwritten.
        out = runner.columns([places.get(name, 0) for name in metrics], count)
        completed = out.shape[1]
        for row, name in enumerate(metrics):
            if name not in places:
                out[row] = self._extra(name, rng, completed)
        return out

"""The replications of a built-in model at many sweep points.

Checking and describing a system takes longer than a hundred short replications of it. So points
that differ only in `arrival_rate` and `service_mean` share one description, which is rescaled.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from distsim.adapters.built_in.kernel_callers import ArraySource, Kernel, KernelCaller
from distsim.adapters.caller import Request
from distsim.errors import DistsimError
from distsim.models.model import QueueingModel
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.rows import Params, Rows, Scenario, Stack
from distsim.util.arrays import Floats, Integers

_MOST_CUSTOMERS = 10**6  # in a call, which cannot watch the clock
_MOST_SHARED_SYSTEMS = 1024
_NUMBERS = float, int, np.number


class _SharedSystem(NamedTuple):
    """One description for all the systems that differ at most in their two scales of time."""

    system: System
    runner: Runner
    names: tuple[str, ...]  # of the metrics that are wanted
    places: Integers  # of those metrics among the kernel's figures
    params: Params  # held so that the ids of its values, which are in its key, are not used again


class QueueCaller(KernelCaller):
    """The caller of a built-in model's replications, with a quick way through many scenarios."""

    def __init__(
        self,
        request: Request,
        kernel_for: Callable[[Scenario], Kernel],
        array_source: ArraySource | None,
        model: QueueingModel,
    ) -> None:
        super().__init__(request, kernel_for, array_source)
        self._model = model
        self._shared_systems: dict[object, _SharedSystem] = {}

    def stack(self, scenarios: Sequence[int], start: int, stop: int, seconds: float) -> Stack:
        """Compute the rows `start:stop` of many scenarios, by rescaling if that is possible."""
        deadline = perf_counter() + seconds
        if not self.request.extras and not self.request.reducer:  # it gives only the usual metrics
            with contextlib.suppress(DistsimError):  # the usual way will pin it to its row
                stack = self._stack_by_rescaling(scenarios, start, stop - start, deadline)
                if stack is not None:
                    return stack
        return super().stack(scenarios, start, stop, seconds)

    def _stack_by_rescaling(
        self, scenarios: Sequence[int], start: int, count: int, deadline: float
    ) -> Stack | None:
        """Return `count` rows of each scenario, or None if any of them needs the usual way.

        The scenarios that are not reached by the deadline are marked as odd, with no rows.
        """
        stack = None
        for position, index in enumerate(scenarios):
            computed = self._rescaled_rows(index, start, count)
            if computed is None:
                return None
            names, values = computed
            if stack is None:
                stack = Stack(names, np.empty((len(names), len(scenarios), count)), {})
            if names != stack.names or values.shape[1] < count:
                return None
            stack.values[:, position] = values
            if perf_counter() > deadline:
                later_positions = range(position + 1, len(scenarios))
                no_rows: dict[int, list[Rows]] = {later: [] for later in later_positions}
                return stack._replace(odd=no_rows)
        return stack

    def _rescaled_rows(
        self, index: int, start: int, count: int
    ) -> tuple[tuple[str, ...], Floats] | None:
        """Return the names and values of some rows of one scenario, by rescaling a shared system.

        Return None if either scale is no number, if it is too long for one call, or if it starts in
        a steady state, which depends on the scales.
        """
        scenario = self.request.scenarios[index]
        other_params = dict(scenario.params)
        arrival_rate = other_params.pop("arrival_rate", None)
        service_mean = other_params.pop("service_mean", None)
        if not (isinstance(arrival_rate, _NUMBERS) and isinstance(service_mean, _NUMBERS)):
            return None
        key = (scenario.copy, *other_params, *map(id, other_params.values()))
        shared = self._shared_systems.get(key)
        if shared is None:
            shared = self._describe(index, key)

        system = shared.system
        customers = system.customers or (system.horizon or 0) * float(arrival_rate)
        if count * customers > _MOST_CUSTOMERS or system.stationary is not None:
            return None
        runner = shared.runner
        if scenario.scope:  # it has random streams of its own
            runner.spec.keys[:] = system.keys(self._stream(index, 0))
        system.rescale(runner.spec, float(arrival_rate), float(service_mean))
        runner.first = start
        return shared.names, runner.columns(shared.places, count)

    def _describe(self, index: int, key: object) -> _SharedSystem:
        """Check and describe the system of the scenario with this index, and keep it by a key."""
        if len(self._shared_systems) > _MOST_SHARED_SYSTEMS:
            self._shared_systems.clear()
        params = self.request.scenarios[index].params
        system = self._model.configure(params).system
        names = tuple(self.request.select_metrics(system.places))
        places = np.array([system.places[name] for name in names], dtype=np.int64)
        runner = Runner(system, self._stream(index, 0))
        shared = _SharedSystem(system, runner, names, places, params)
        self._shared_systems[key] = shared
        return shared

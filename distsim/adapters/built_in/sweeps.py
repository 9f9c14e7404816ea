"""The replications of a built-in model at many sweep points."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from distsim.adapters.built_in.kernel_callers import Kernel, KernelCaller, Source
from distsim.adapters.caller import Request
from distsim.errors import DistsimError
from distsim.models.model import QueueingModel
from distsim.models.running import Runner
from distsim.models.system import System
from distsim.rows import Params, Scenario, Stack
from distsim.util.arrays import Integers

_MOST_CUSTOMERS = 10**6  # in a call, which cannot watch the clock
_MOST_KINDS = 1024


class _Kind(NamedTuple):
    """Of systems that differ at most in their times."""

    system: System
    runner: Runner
    names: tuple[str, ...]
    places: Integers
    params: Params  # which keeps the identities of its values


class QueueCaller(KernelCaller):
    """Checking and describing a system takes longer than a hundred short replications of it."""

    def __init__(
        self,
        request: Request,
        kernel_for: Callable[[Scenario], Kernel],
        source: Source | None,
        model: QueueingModel,
    ) -> None:
        super().__init__(request, kernel_for, source)
        self._model, self._kinds = model, dict[object, _Kind]()

    def _kind_of(self, place: int, params: Params) -> _Kind:
        system = self._model.configure(params).system
        names = tuple(name for name in system.places if name in (self.request.metrics or [name]))
        places = np.array([system.places[name] for name in names], dtype=np.int64)
        return _Kind(system, Runner(system, self._stream(place, 0)), names, places, params)

    def _at_once(self, places: Sequence[int], start: int, count: int, end: float) -> Stack | None:
        stack, scenarios = None, self.request.scenarios
        for i, place in enumerate(places):
            params = dict((scenario := scenarios[place]).params)
            rate, mean = params.pop("arrival_rate", None), params.pop("service_mean", None)
            if not (rate and mean):
                return None
            key = scenario.copy, *params, *map(id, params.values())
            if not (kind := self._kinds.get(key)):
                if len(self._kinds) > _MOST_KINDS:
                    self._kinds.clear()
                kind = self._kinds[key] = self._kind_of(place, scenario.params)
            system, runner = kind.system, kind.runner
            stack = stack or Stack(kind.names, np.empty((len(kind.names), len(places), count)), {})
            large = count * (system.customers or (system.horizon or 0) * rate) > _MOST_CUSTOMERS
            if large or kind.names != stack.names or system.stationary is not None:
                return None
            if scenario.scope:
                runner.plant.keys[:] = system.keys(self._stream(place, 0))
            system.rescale(runner.plant, float(rate), float(mean))
            runner.first = start
            if (values := runner.columns(kind.places, count)).shape[1] < count:
                return None
            stack.values[:, i] = values
            if perf_counter() > end:
                return stack._replace(odd={later: [] for later in range(i + 1, len(places))})
        return stack

    def stack(self, scenarios: Sequence[int], start: int, stop: int, seconds: float) -> Stack:
        end = perf_counter() + seconds
        with contextlib.suppress(DistsimError):  # which one scenario at a time pins to its row
            if not self.request.extras and (
                own := self._at_once(scenarios, start, stop - start, end)
            ):
                return own
        return super().stack(scenarios, start, stop, seconds)

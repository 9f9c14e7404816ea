"""A system as a splittable model, whose importance is the number present."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsim.errors import DistsimError, InputError
from distsim.models import exact, theory
from distsim.models.kernels import layout
from distsim.models.kernels.memory import CURSOR, buffers
from distsim.models.system import System
from distsim.stats.splitting import Goal
from distsim.stats.thresholds import ROOM, TROUBLES
from distsim.streams import Stream
from distsim.util import checks

_MOST_CLOCKS = 5000


class Walks:
    """The number is that at one `station`, or in the whole system."""

    def __init__(self, system: System, station: int | None) -> None:
        self.system, count = system, len(system.stations)
        self.counted = [*range(count)]
        if station is not None:
            self.counted = [checks.whole("station", station, 0, count - 1)]
        self._sizes = [1 if each.markovian else each.servers for each in system.stations]

    def check(self, level: float, hitting: bool) -> None:
        system = self.system
        if system.customers or system.horizon or system.stationary is not None:
            raise InputError(
                "restart sets the start and the length of its trials: leave out the parameters "
                'customers, horizon and initial = "stationary".'
            )
        for each in system.stations:
            if each.discipline in (layout.SJF, layout.SHARING) and not each.markovian:
                raise InputError(
                    "restart cannot split shortest job first, nor sharing without exponential "
                    "service."
                )
        checks.whole("the number of servers", sum(self._sizes), 1, _MOST_CLOCKS)
        fed = [system.stations[s] for s in self.counted if system.rates[s] > 1e-15]
        most = sum(each.capacity or math.inf for each in fed)
        if level > most:
            raise InputError(f"the level {level:g} is out of reach: at most {most} can be present.")
        if not hitting and (reason := theory.overload(system)):
            raise InputError(f"there is no steady state: {reason}.")

    def exact(self, level: float, hitting: bool) -> float | None:
        """For M/M/c/K, from the birth and death process."""
        only, top = self.system.stations[0], max(math.ceil(level), 0)
        markovian = self.system.is_single and only.poisson and only.markovian
        if not markovian or max(top, only.capacity or 0, only.servers) > 10**5:
            return None
        load = only.arrival_rate * only.service_mean
        if hitting:
            odds = np.cumsum([0, *np.log(np.minimum(np.arange(1, top), only.servers) / load)])
            below = odds[: only.initial or 1]
            return math.exp(np.logaddexp.reduce(below) - np.logaddexp.reduce(odds))
        p = exact.distribution(load, only.servers, only.capacity or max(top, only.servers))
        if only.capacity is None:
            p[-1] /= 1 - load / only.servers  # the geometric tail
        return float(p[top:].sum() / p.sum())

    def walker(self, rng: Stream, hitting: bool, slots: int) -> Any:
        from distsim.models.kernels import walks

        plant, count = self.system.plant(rng), len(self.system.stations)
        sources = len(self.system.sources)
        state = np.zeros(walks.PRESENT + count + sources + sum(self._sizes))
        return walks.Walker(
            plant,
            state,
            clocks=state[walks.PRESENT + count :],
            first=np.cumsum([sources, *self._sizes]),
            owner=np.array([*range(sources), *np.repeat(range(count), self._sizes)]),
            counted=np.isin(range(count), self.counted).astype(float),
            hitting=hitting,
            slots=np.empty((slots, len(state))),
            variates=buffers(len(plant.keys)),
            cursors=np.zeros(len(plant.keys), CURSOR),
            replication=np.array([rng.replication]),
        )

    def trials(
        self,
        rng: Stream,
        count: int,
        goal: Goal,
        thresholds: Sequence[float],
        retrials: Sequence[int],
        width: int,
    ) -> Any:
        """Main trials (rows), up to one that fails."""
        from distsim.models.kernels import walks

        walker = self.walker(rng, goal.horizon == math.inf, len(thresholds))
        out = np.zeros((count, width))
        plan = np.array(thresholds, dtype=float), np.array(retrials, dtype=np.int64)
        done, end = walks.trials(walker, goal, *plan, np.zeros((len(thresholds), 5)), out)
        if end and not done:
            raise DistsimError(TROUBLES[end].format(goal.most_steps))
        return out[:done]


class Explorer:
    """For the pilot."""

    paths = 1000

    def __init__(self, system: Walks, rng: Stream, hitting: bool) -> None:
        from distsim.models.kernels import walks

        self._kernels, self._walker = walks, system.walker(rng, hitting, 2 * ROOM)

    def probe(self, goal: Goal, low: float, high: float, *rest: Any) -> Any:
        return self._kernels.probe(self._walker, goal, float(low), float(high), *rest)

    def wander(self, heights: Any, durations: Any) -> None:
        self._kernels.wander(self._walker, heights, durations)

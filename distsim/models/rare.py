"""A built-in system as a model for RESTART, whose importance is the number present."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from distsim.errors import DistsimError, InputError
from distsim.models import exact, theory
from distsim.models.kernels import layout
from distsim.models.kernels.memory import CURSOR, aligned_buffers
from distsim.models.system import Station, System
from distsim.stats.splitting import DONE, FRAME_SIZE, Goal
from distsim.stats.thresholds import ROOM, TROUBLES
from distsim.streams import Stream
from distsim.util import checks
from distsim.util.arrays import Floats

if TYPE_CHECKING:  # at run time the kernels are imported on first use, since that imports Numba
    from distsim.models.kernels.walks import Walker

_MOST_CLOCKS = 5000
_NEGLIGIBLE_RATE = 1e-15  # of visits to a station that nobody reaches


def _hitting_probability(queue: Station, level: int) -> float:
    """Return the chance that M/M/c, from its start or first arrival, hits a level before 0.

    It is the gambler's ruin of a birth and death process, in logarithms so that nothing overflows.
    """
    load = queue.arrival_rate * queue.service_mean
    busy_servers = np.minimum(np.arange(1, level), queue.servers)
    log_odds_of_falling = np.log(busy_servers / load)
    log_weights = np.cumsum([0, *log_odds_of_falling])
    start = queue.initial or 1
    log_up_to_start = np.logaddexp.reduce(log_weights[:start])
    log_up_to_level = np.logaddexp.reduce(log_weights)
    return math.exp(log_up_to_start - log_up_to_level)


def _time_fraction(queue: Station, level: int) -> float:
    """Return the share of time for which M/M/c/K holds at least `level` customers."""
    load = queue.arrival_rate * queue.service_mean
    most_present = queue.capacity or max(level, queue.servers)
    weights = exact.distribution(load, queue.servers, most_present)
    if queue.capacity is None:
        weights[-1] /= 1 - load / queue.servers  # so that it stands for the whole geometric tail
    return float(weights[level:].sum() / weights.sum())


class Walks:
    """Runs RESTART's trials of a system, for the number at one `station` or, if None, at all."""

    def __init__(self, system: System, station: int | None) -> None:
        self.system = system
        station_count = len(system.stations)
        if station is None:
            self._counted_stations = list(range(station_count))
        else:
            self._counted_stations = [checks.whole("station", station, 0, station_count - 1)]
        # A station has a clock for each server, except that exponential servers share one.
        self._clock_counts = [1 if queue.markovian else queue.servers for queue in system.stations]

    def _most_counted(self) -> float:
        """Return how many customers the stations that count can hold, which may be infinite."""
        most: float = 0
        for index in self._counted_stations:
            if self.system.visit_rates[index] > _NEGLIGIBLE_RATE:
                most += self.system.stations[index].capacity or math.inf
        return most

    def check(self, level: float, hitting: bool) -> None:
        """Raise an error if the system cannot be split, or the measure makes no sense for it."""
        system = self.system
        if system.customers or system.horizon or system.stationary is not None:
            raise InputError(
                "restart sets the start and the length of its trials: leave out the parameters "
                'customers, horizon and initial = "stationary".'
            )
        if system.cycle or system.is_impatient:
            raise InputError(
                "restart cannot split a queue whose rate or servers change, nor one whose "
                "customers give up. Use run or steady_state."
            )
        for station in system.stations:
            if station.discipline in (layout.SJF, layout.SHARING) and not station.markovian:
                raise InputError(
                    "restart cannot split shortest job first, nor sharing without exponential "
                    "service."
                )
        checks.whole("the number of servers", sum(self._clock_counts), 1, _MOST_CLOCKS)
        most = self._most_counted()
        if level > most:
            raise InputError(f"the level {level:g} is out of reach: at most {most} can be present.")
        if not hitting:
            reason = theory.overload(system)
            if reason:
                raise InputError(f"there is no steady state: {reason}.")

    def exact(self, level: float, hitting: bool) -> float | None:
        """Return the exact hitting probability or share of time for M/M/c/K, and otherwise None."""
        queue = self.system.stations[0]
        whole_level = max(math.ceil(level), 0)
        if not (self.system.is_single and queue.poisson and queue.markovian):
            return None
        if max(whole_level, queue.capacity or 0, queue.servers) > theory.LARGEST:
            return None
        if hitting:
            return _hitting_probability(queue, whole_level)
        return _time_fraction(queue, whole_level)

    def walker(self, rng: Stream, hitting: bool, slots: int) -> Walker:
        """Return a new walker for the kernels, with so many slots for copies of its state."""
        from distsim.models.kernels import walks

        spec = self.system.spec(rng)
        streams = len(spec.keys)
        stations = range(len(self.system.stations))
        sources = range(len(self.system.sources))
        station_of_clock = np.array([*sources, *np.repeat(stations, self._clock_counts)])
        clocks_start = walks.PRESENT + len(stations)
        state = np.zeros(clocks_start + len(station_of_clock))
        return walks.Walker(
            spec=spec,
            state=state,
            clocks=state[clocks_start:],
            first_clock=np.cumsum([len(sources), *self._clock_counts]),
            station_of_clock=station_of_clock,
            weights=np.isin(stations, self._counted_stations).astype(float),
            hitting=hitting,
            slots=np.empty((slots, len(state))),
            variates=aligned_buffers(streams),
            cursors=np.zeros(streams, CURSOR),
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
    ) -> Floats:
        """Run `count` of RESTART's main trials, numbered from `rng.replication` on.

        Each gives a row of `width` sums: its estimate, its steps, its hits of each threshold, and
        so on. If one fails, only those before it are returned. It is an error if there are none.
        """
        from distsim.models.kernels import walks

        hitting = goal.horizon == math.inf
        out = np.zeros((count, width))
        completed, ending = walks.trials(
            self.walker(rng, hitting, slots=len(thresholds)),
            goal,
            np.array(thresholds, dtype=float),
            np.array(retrials, dtype=np.int64),
            np.zeros((len(thresholds), FRAME_SIZE)),
            out,
        )
        if ending != DONE and not completed:
            raise DistsimError(TROUBLES[ending].format(goal.most_steps))
        return out[:completed]


class Explorer:
    """The compiled walks with which RESTART's pilot explores a system, to choose its thresholds."""

    paths = 1000  # that a probe follows at first

    def __init__(self, walks: Walks, rng: Stream, hitting: bool) -> None:
        from distsim.models.kernels import walks as kernels

        self._kernels = kernels
        # There is room for the states at one threshold, and for those at the next.
        self._walker = walks.walker(rng, hitting, slots=2 * ROOM)

    def probe(
        self,
        goal: Goal,
        low: float,
        high: float,
        start_slots: tuple[int, int],
        free_slots: tuple[int, int],
        peaks: Floats,
    ) -> tuple[int, int, float, int]:
        """Follow paths from the saved states until they fall, as `splitting.probe` describes."""
        return self._kernels.probe(
            self._walker, goal, float(low), float(high), start_slots, free_slots, peaks
        )

    def wander(self, heights: Floats, durations: Floats) -> None:
        """Fill the arrays with a plain run from the start, as `splitting.wander` describes."""
        self._kernels.wander(self._walker, heights, durations)

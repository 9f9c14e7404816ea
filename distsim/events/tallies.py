"""What a simulation measures: means over customers, and means over time.

Compiled models run these methods too, so they keep to the Python that compiles.
"""

from __future__ import annotations

import math
from collections.abc import MutableSequence
from typing import Protocol

# The single observations of a metric: their values, and their weights.
Seen = tuple[MutableSequence[float], MutableSequence[float]]


class Clock(Protocol):
    """Something that tells the simulated time, as a `Simulation` does."""

    now: float


class Tally:
    """The mean of some observations, such as one wait for each customer.

    `Simulation.tally` makes one, and reports its mean as a metric.

    Attributes
    ----------
    count : int
        The number of observations.
    total : float
        Their sum.

    Examples
    --------
    >>> from distsim.events import Simulation
    >>> wait = Simulation().tally("wait")
    >>> wait.add(1)
    >>> wait.add(4)
    >>> wait.count, wait.total, wait.mean
    (2, 5.0, 2.5)
    """

    __slots__ = ("_seen", "count", "total")
    _seen: Seen  # only while it is watched

    def __init__(self) -> None:
        self.reset()

    def add(self, value: float) -> None:
        """Observe a value.

        Parameters
        ----------
        value : float
            The observation.
        """
        self.count += 1
        self.total += value

    def reset(self) -> None:
        """Forget all the observations."""
        self.count: int = 0
        self.total: float = 0.0

    @property
    def mean(self) -> float:
        """The mean of the observations, or NaN while there are none."""
        return self.total / self.count if self.count else math.nan


class TimeAverage:
    """A quantity that changes in steps, such as a queue's length, and its mean over time.

    `Simulation.time_average` makes one, and reports its mean as a metric.

    Parameters
    ----------
    clock : Simulation
        The simulation whose time it follows.
    value : float, default 0
        The quantity at the start.

    Examples
    --------
    >>> from distsim.events import Simulation
    >>> simulation = Simulation()
    >>> present = simulation.time_average("present")
    >>> event = simulation.at(1, present.set, 2)
    >>> simulation.run(until=4)
    {'present': 1.5}
    >>> present.value, present.total, present.duration
    (2, 6.0, 4.0)
    """

    __slots__ = ("_area", "_changed", "_clock", "_noted", "_seen", "_since", "_value")
    _area: float  # the integral up to the latest change
    _changed: float  # the time of that change
    _since: float  # the time at which measuring began
    _seen: Seen  # only while it is watched
    _noted: float  # the time up to which `_seen` reaches

    def __init__(self, clock: Clock, value: float = 0) -> None:
        self._clock = clock
        self._value = value
        self.reset()

    @property
    def value(self) -> float:
        """The quantity now."""
        return self._value

    def set(self, value: float) -> None:
        """Give the quantity a new value, from now on.

        Parameters
        ----------
        value : float
            The new value.
        """
        now = self._clock.now
        self._area += self._value * (now - self._changed)
        self._value = value
        self._changed = now

    def add(self, change: float) -> None:
        """Change the quantity by some amount, from now on.

        Parameters
        ----------
        change : float
            The amount, which may be negative.
        """
        self.set(self._value + change)

    def reset(self) -> None:
        """Forget the past, and keep the value."""
        self._area = 0.0
        self._since = self._clock.now
        self._changed = self._since

    @property
    def total(self) -> float:
        """The integral of the quantity over time, up to now."""
        return self._area + self._value * (self._clock.now - self._changed)

    @property
    def duration(self) -> float:
        """The time for which it has been measured."""
        return self._clock.now - self._since

    @property
    def mean(self) -> float:
        """The mean over time, or NaN while no time has passed."""
        return self.total / self.duration if self.duration else math.nan


class _WatchedTally(Tally):
    """A tally that also keeps each observation, with a weight of 1."""

    __slots__ = ()

    def add(self, value: float) -> None:
        values, weights = self._seen
        values.append(value)
        weights.append(1.0)
        super().add(value)


class _WatchedAverage(TimeAverage):
    """A time average that also keeps each value, weighted by the time for which it held."""

    __slots__ = ()

    def set(self, value: float) -> None:
        self.note()
        super().set(value)

    def note(self) -> None:
        """Keep the present value, weighted by the time that it has held since it was last kept."""
        values, weights = self._seen
        now = self._clock.now
        values.append(self._value)
        weights.append(now - max(self._changed, self._noted))
        self._noted = now


def start_watching(measure: Tally | TimeAverage, seen: Seen) -> None:
    """Have a measure add its single observations to `seen` from now on.

    Its class is changed for that, so that the measures that are not watched pay nothing.
    """
    measure._seen = seen
    if isinstance(measure, TimeAverage):
        measure.__class__ = _WatchedAverage
        measure._noted = -math.inf
    else:
        measure.__class__ = _WatchedTally


def note_until_now(measure: Tally | TimeAverage) -> None:
    """Bring the single observations of a watched time average up to now. Others need nothing."""
    if isinstance(measure, _WatchedAverage):
        measure.note()

"""What a simulation measures: means over customers, and means over time."""

from __future__ import annotations

import math
from collections.abc import MutableSequence
from typing import Protocol

Seen = tuple[MutableSequence[float], MutableSequence[float]]  # values, and their weights


class Clock(Protocol):
    now: float


class Tally:
    """The `count`, `total` and `mean` of observations, such as one wait for each customer."""

    __slots__ = ("_seen", "count", "total")
    _seen: Seen

    def __init__(self) -> None:
        self.reset()

    def add(self, value: float) -> None:
        self.count += 1
        self.total += value

    def reset(self) -> None:
        self.count: int = 0
        self.total: float = 0.0

    @property
    def mean(self) -> float:
        """NaN while nothing has been observed."""
        return self.total / self.count if self.count else math.nan


class TimeAverage:
    """A quantity that changes in steps, such as a queue's length, and its `mean` over time."""

    __slots__ = ("_area", "_changed", "_clock", "_noted", "_seen", "_since", "_value")
    _noted: float
    _seen: Seen
    _changed: float

    def __init__(self, clock: Clock, value: float = 0) -> None:
        self._clock, self._value = clock, value
        self.reset()

    @property
    def value(self) -> float:
        return self._value

    def set(self, value: float) -> None:
        now = self._clock.now
        self._area += self._value * (now - self._changed)
        self._value, self._changed = value, now

    def add(self, change: float) -> None:
        self.set(self._value + change)

    def reset(self) -> None:
        """Forget the past, and keep the value."""
        self._area: float = 0.0
        self._since = self._clock.now
        self._changed = self._since

    @property
    def total(self) -> float:
        """The integral up to now."""
        return self._area + self._value * (self._clock.now - self._changed)

    @property
    def duration(self) -> float:
        return self._clock.now - self._since

    @property
    def mean(self) -> float:
        """NaN while no time has passed."""
        return self.total / self.duration if self.duration else math.nan


class _WatchedTally(Tally):
    __slots__ = ()

    def add(self, value: float) -> None:
        self._seen[0].append(value)
        self._seen[1].append(1.0)
        super().add(value)


class _WatchedAverage(TimeAverage):
    __slots__ = ()

    def set(self, value: float) -> None:
        self.note()
        super().set(value)

    def note(self) -> None:
        self._seen[0].append(self._value)
        self._seen[1].append(self._clock.now - max(self._changed, self._noted))
        self._noted = self._clock.now


def watched(measure: Tally | TimeAverage, seen: Seen) -> None:
    """From now on it adds its single observations to `seen`. Others pay nothing for that."""
    measure._seen = seen
    if isinstance(measure, TimeAverage):
        measure.__class__, measure._noted = _WatchedAverage, -math.inf
    else:
        measure.__class__ = _WatchedTally


def note(measure: Tally | TimeAverage) -> None:
    """Bring what has been seen up to now."""
    if isinstance(measure, _WatchedAverage):
        measure.note()

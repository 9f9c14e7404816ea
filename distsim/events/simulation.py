"""The clock and the event list."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Mapping
from heapq import heapify, heappop, heappush
from types import MappingProxyType
from typing import Any, Self, TypeVar

from distsim.errors import InputError
from distsim.events.copying import Snapshot
from distsim.events.tallies import Seen, Tally, TimeAverage, note, watched
from distsim.util import checks, tracing

Action = Callable[..., object]
Condition = Callable[[], object]
_Measure = TypeVar("_Measure", Tally, TimeAverage)
_FOREVER = sys.float_info.max  # an event at infinity never happens
_OVER, _SUSPENDED = -1, -2


def _counting(events: int, condition: Condition | None) -> Condition:
    """True after so many events, if it is asked once beforehand and once after each."""
    asked = itertools.count()
    return lambda: next(asked) >= events or (condition and condition())


class Event:
    """A scheduled call, by which it can be cancelled, postponed or suspended."""

    # `_serial` is that of its entry in the list. Any other entry for it is stale.
    __slots__ = ("_action", "_args", "_priority", "_serial", "_time")
    _action: Action
    _args: tuple[Any, ...]
    _priority: float
    _serial: int
    _time: float  # while it is suspended, the delay that is left

    @property
    def pending(self) -> bool:
        """Whether it is still to happen, and not suspended."""
        return self._serial >= 0

    @property
    def time(self) -> float | None:
        """When it is due, if it is pending."""
        return self._time if self._serial >= 0 else None

    def __repr__(self) -> str:
        name = getattr(self._action, "__name__", type(self._action).__name__)
        return f"{name}({', '.join(map(checks.brief, self._args))})"


class Simulation:
    """A clock, `now`, and the events to come. Use one as it is, or derive a model from it.

    Simultaneous events happen in order of `priority`, lowest first, and then of scheduling. With
    `step`, the clock takes only multiples of it: an event happens at the end of its step. `trace`
    prints each event, or passes its line to a function.
    """

    _watched: Mapping[str, Seen] = MappingProxyType({})

    def __init__(self, *, step: float | None = None, trace: bool | tracing.Writer = False) -> None:
        self.now = 0.0
        self._step = None if step is None else checks.positive("step", step)
        self._trace = trace
        self._list: list[tuple[float, float, int, Event]] = []
        self._serial = self._stale = self._regenerations = 0
        self._until = _FOREVER
        self._measures: dict[str, Tally | TimeAverage] = {}

    def after(self, delay: float, action: Action, *args: Any, priority: float = 0) -> Event:
        """Call `action(*args)` after a delay."""
        if not delay >= 0:
            raise self._bad_time(self.now + delay, action)
        # `_enter`, written out: one call fewer is a tenth of a simple model's time.
        event = Event()
        event._action, event._args, event._priority = action, args, priority
        event._time = time = self.now + delay
        event._serial = self._serial = serial = self._serial + 1
        heappush(self._list, (time, priority, serial, event))
        return event

    def at(self, time: float, action: Action, *args: Any, priority: float = 0) -> Event:
        """Call `action(*args)` at a time, which may be now."""
        if not time >= self.now:
            raise self._bad_time(time, action)
        event = Event()
        event._action, event._args, event._priority = action, args, priority
        self._enter(event, time)
        return event

    def _enter(self, event: Event, time: float) -> None:
        event._time = time
        event._serial = self._serial = self._serial + 1
        heappush(self._list, (time, event._priority, event._serial, event))

    def _bad_time(self, time: float, action: Action) -> InputError:
        name = getattr(action, "__name__", "an event")
        if math.isnan(time):
            return InputError(f"cannot schedule {name} at time NaN (the clock is at {self.now}).")
        return InputError(
            f"cannot schedule {name} in the past, at {time}: the clock is at {self.now}."
        )

    def _withdraw(self, event: Event, verb: str, state: int) -> None:
        if not event.pending:
            why = "is suspended" if event._serial == _SUSPENDED else "has happened or was cancelled"
            raise InputError(f"cannot {verb} {event!r}: it {why}.")
        event._serial, self._stale = state, self._stale + 1
        if self._stale > 32 + len(self._list) // 2:  # so that memory follows the live events
            self._list[:] = [entry for entry in self._list if entry[2] == entry[3]._serial]
            self._stale = 0
            heapify(self._list)

    def cancel(self, event: Event) -> None:
        """Make sure that an event does not happen. It is no error if it already has."""
        if event.pending:
            self._withdraw(event, "cancel", _OVER)
        event._serial = _OVER

    def postpone(self, event: Event, delay: float) -> None:
        """Move a pending event later by `delay`, or earlier if that is negative."""
        if event.pending and not event._time + delay >= self.now:
            raise self._bad_time(event._time + delay, event._action)
        self._withdraw(event, "postpone", _OVER)
        self._enter(event, event._time + delay)

    def suspend(self, event: Event) -> None:
        """Stop an event's countdown, as when a service is pre-empted."""
        self._withdraw(event, "suspend", _SUSPENDED)
        event._time = max(event._time - self.now, 0.0)

    def resume(self, event: Event) -> None:
        """Go on with the delay that a suspended event had left."""
        if event._serial != _SUSPENDED:
            raise InputError(f"cannot resume {event!r}: it is not suspended.")
        self._enter(event, self.now + event._time)

    def _measure(self, name: str, measure: _Measure) -> _Measure:
        if name in self._measures:
            raise InputError(f'the simulation already measures "{name}".')
        self._measures[name] = measure
        if name in self._watched:
            watched(measure, self._watched[name])
        return measure

    def tally(self, name: str) -> Tally:
        """A new metric: the mean of the values that are added to it."""
        return self._measure(name, Tally())

    def time_average(self, name: str, value: float = 0) -> TimeAverage:
        """A new metric: the mean over time of a quantity that starts at `value`."""
        return self._measure(name, TimeAverage(self, value))

    def reset(self) -> None:
        """Make a warm-up cut: forget what was measured, and keep the state."""
        for measure in self._measures.values():
            measure.reset()

    def metrics(self) -> dict[str, float]:
        """The mean of each tally and time average, up to now."""
        return {name: measure.mean for name, measure in self._measures.items()}

    def regenerate(self) -> None:
        """Mark that what follows the present event does not depend on what came before it."""
        self._regenerations += 1

    def stop(self) -> None:
        """End the run when the present event is over."""
        self._until = -math.inf

    def run(
        self,
        until: float | None = None,
        *,
        events: int | None = None,
        condition: Condition | None = None,
        warmup: float | None = None,
    ) -> dict[str, float]:
        """Go on from now, and return the metrics.

        The run ends at the time `until`, after so many `events`, as soon as `condition()` is true,
        at a call of `stop`, or when nothing is left to happen. At the time `warmup` it resets.
        """
        for what, time in ("until", until), ("warmup", warmup):
            if time is not None and self._on_grid(checks.real(what, time), math.floor) < self.now:
                raise InputError(f"{what} is {time}, and the clock is already at {self.now}.")
        if events is not None:
            condition = _counting(checks.whole("events", events), condition)
        going = not (condition and condition())
        if warmup is not None:
            if until is not None and warmup >= until:
                raise InputError(f"warmup ({warmup}) must be before until ({until}).")
            going = going and self._advance(warmup, condition)
            self.reset()  # if the run has ended within its warm-up, nothing counts
        if going:
            self._advance(until, condition)
        return self.metrics()

    def _on_grid(self, time: float, direction: Callable[[float], int]) -> float:
        if self._step is None:
            return float(time)
        steps = time / self._step
        close = math.isclose(steps, round(steps), rel_tol=1e-12)
        return (round(steps) if close else direction(steps)) * self._step

    def _advance(self, until: float | None, condition: Condition | None) -> bool:
        """Run the events up to a time; return whether nothing ended the run before that."""
        self._until = end = _FOREVER if until is None else self._on_grid(until, math.floor)
        if self._step and until is not None:
            self._until *= 1 + 1e-12  # three steps of 0.1 reach 0.3, however each was rounded
        entries, write = self._list, tracing.writer_for(self._trace) or tracing.writer()
        special = bool(write or self._step)
        while True:  # not `while entries`: Python 3.11 would never specialise that loop
            if not entries or entries[0][0] > self._until:
                break
            time, _, serial, event = heappop(entries)
            if serial != event._serial:
                self._stale -= 1
                continue
            event._serial = _OVER
            if special:
                time = self._on_grid(time, math.ceil)
                if write:
                    write(tracing.line(time, checks.plain(repr(event))))
            self.now = time
            event._action(*event._args)
            if condition and condition():
                return False
        stopped = self._until < 0
        if until is not None and not stopped:
            self.now = end
        return not stopped

    def copy(self) -> Self:
        """An independent simulation that goes on exactly as this one would.

        All that it and its events refer to is copied, generators and closures too; globals are not.
        """
        return Snapshot(self).copy()


# A model derives from `Simulation` and may use any public name, so distsim's own are functions.


def advance(simulation: Simulation, condition: Condition) -> bool:
    """Run events until the condition holds after one; return whether none was left before that."""
    return simulation._advance(None, condition)


def regenerations(simulation: Simulation) -> int:
    return simulation._regenerations


def totals(simulation: Simulation) -> dict[str, tuple[float, float]]:
    """Each metric's sum so far, and what that is to be divided by."""
    return {
        str(name): (each.total, each.count if isinstance(each, Tally) else each.duration)
        for name, each in simulation._measures.items()
    }


def watch(simulation: Simulation, seen: Mapping[str, Seen]) -> None:
    """Have these metrics keep their single observations, also those that are made later."""
    if seen:
        simulation._watched = seen
    for name in seen.keys() & simulation._measures.keys():
        watched(simulation._measures[name], seen[name])


def flush(simulation: Simulation) -> None:
    for measure in simulation._measures.values():
        note(measure)

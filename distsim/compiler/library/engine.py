"""The twins of `Simulation` and its measures, which hold only what compiled code does otherwise.

All else, such as `run` and the event loop, is compiled from `distsim/events/` as it stands.
"""

from __future__ import annotations

import math
from typing import Any

from distsim.compiler.codegen import objects
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value, twin_of
from distsim.compiler.library.dicts import for_each
from distsim.compiler.library.event_list import CompiledEvent, EventList, discard_call, store_call
from distsim.compiler.library.memory import STATE, ask_once, bits, never_inline, rarely
from distsim.compiler.runtime.protocol import WATCHED, WATCHING
from distsim.errors import InputError
from distsim.events.simulation import FOREVER, Action, Event, Simulation, why_not_pending
from distsim.events.tallies import Clock, Tally, TimeAverage
from distsim.util import checks, tracing

_SPARE_STALE_ENTRIES = 4  # that the event list may hold, beyond half of its length
_Borrowed = Any  # a member of an original class, which serves a twin that does not derive from it


@twin_of(Tally, TimeAverage)
class Measure(objects.Plain):
    """A `Tally` or, if it is `timed`, a `TimeAverage`: one class, so that one dict can hold both.

    It has the fields of both, and runs their methods on itself. A tally's total is kept in `_area`.
    """

    _lasting = True

    _reset_tally: _Borrowed = Tally.reset
    _add_observation: _Borrowed = Tally.add
    _reset_average: _Borrowed = TimeAverage.reset
    _add_change: _Borrowed = TimeAverage.add
    _set_value: _Borrowed = TimeAverage.set
    _integral: _Borrowed = TimeAverage.total
    _elapsed: _Borrowed = TimeAverage.duration
    value: _Borrowed = TimeAverage.value
    mean: _Borrowed = TimeAverage.mean

    count: int
    _changed: float

    def __init__(self, clock: Clock, name: str, timed: bool, value: float) -> None:
        self._clock = clock
        self._timed = timed
        self._value = value
        # Whether the study wants its single observations, as for a quantile.
        self.watched = bool(STATE[WATCHING] and ask_once(WATCHED, bits(name), 0))
        if self.watched:
            self.values: list[float] = []
            self.weights: list[float] = []
        self._noted = -math.inf  # the time up to which those lists reach
        self.told = (0.0, 0.0)  # the total and the duration when a long run last reported them
        self.reset()

    def reset(self) -> None:
        self._reset_tally()
        self._reset_average()

    def add(self, value: float) -> None:
        """Change a time average by this amount, or add this observation to a tally."""
        if self._timed:
            self._add_change(value)
            return
        # Add first, while LLVM knows that this is a tally. That keeps `add` small enough to inline.
        self._add_observation(value)
        if rarely(self.watched):
            self._keep_observation(value, 1.0)

    def set(self, value: float) -> None:
        """Give a time average a new value."""
        if rarely(self.watched):
            self.note()
        self._set_value(value)

    def _get_total(self) -> float:
        """Return the integral of a time average, or the sum of a tally."""
        return self._integral if self._timed else self._area

    def _set_total(self, total: float) -> None:
        self._area = total

    total = property(_get_total, _set_total)

    @property
    def duration(self) -> float:
        """What the total is divided by: the time measured, or a tally's count."""
        return self._elapsed if self._timed else float(self.count)

    def _keep_observation(self, value: float, weight: float) -> None:
        never_inline()
        self.values.append(float(value))
        self.weights.append(weight)

    def note(self) -> None:
        """Keep a time average's value, weighted by the time it has held since it was last kept."""
        if self._timed:
            now = self._clock.now
            self._keep_observation(self._value, now - max(self._changed, self._noted))
            self._noted = now

    def forget(self) -> None:
        """Drop the single observations that have been kept."""
        self.values.clear()
        self.weights.clear()


def _reset_measure(name: str, measure: Measure) -> None:
    measure.reset()


def _put_mean(name: str, measure: Measure, means: dict[str, float]) -> None:
    means[name] = measure.mean


@macro
def _let_clock_take(e: Emitter, simulation: Value, time: Value) -> None:
    """Widen the type of `now` to that of a scheduled time, whose class Python would keep."""
    simulation.type.facts.learn("now", e.unwrapped(time).type)


def _schedule(
    simulation: Simulation, time: float, action: Action, args: tuple[object, ...], priority: float
) -> Event:
    """Make an event for the call `action(*args)`, and enter it at a time that has been checked."""
    event = Event()
    event._priority = float(priority)
    store_call(event, action, args)
    _let_clock_take(simulation, time)
    simulation._enter(event, time)
    return event


@twin_of(Simulation)
class Engine(Simulation):
    """A compiled simulation. It adds no names to its original, since a model may use any other.

    It has an `EventList` and `Measure`s, and no trace. Its errors cannot name an event's action.
    """

    _lasting = True
    _list: EventList  # type: ignore[assignment]
    _distsim_pop_first = staticmethod(EventList.pop_first)  # type: ignore[assignment]
    _trace = False

    def __init__(self, *, step: float | None = None, trace: object = False) -> None:
        if trace:
            raise InputError("a compiled simulation has no trace. distsim.replay gives one.")
        if step is not None and not 0 < step < math.inf:
            raise InputError(f"step must be above 0, not {step}.")
        self.now = 0.0
        self._step = step
        self._list = EventList()
        self._serial = 0
        self._stale = 0
        self._regenerations = 0
        self._until = FOREVER
        self._measures = {}

    def after(self, delay: float, action: Action, *args: object, priority: float = 0) -> Event:
        if rarely(not delay >= 0):
            raise self._bad_time(self.now + delay, action)
        return _schedule(self, self.now + delay, action, args, priority)

    def at(self, time: float, action: Action, *args: object, priority: float = 0) -> Event:
        if rarely(not time >= self.now):
            raise self._bad_time(time, action)
        return _schedule(self, time, action, args, priority)

    def _enter(self, event: Event, time: float) -> None:
        """Put an event into the event list at a time, under a new serial number."""
        self._serial += 1
        event._serial = self._serial
        event._time = float(time)
        self._list.push(event)

    def _bad_time(self, time: float, action: Action) -> InputError:
        """Return the error for scheduling an event in the past, or at NaN."""
        never_inline()
        if time != time:
            return InputError(f"cannot schedule an event at time NaN (the clock is at {self.now}).")
        return InputError(
            f"cannot schedule an event in the past, at {time}: the clock is at {self.now}."
        )

    def _withdraw(self, event: Event, verb: str, state: int) -> None:
        """Make a pending event over or suspended, and remove the stale entries if they are many."""
        if rarely(not event.pending):
            raise InputError(f"cannot {verb} an event that {why_not_pending(event)}.")
        event._serial = state
        self._stale += 1
        if rarely(self._stale > _SPARE_STALE_ENTRIES + self._list.size // 2):
            self._stale = 0
            self._list.remove_stale()

    def cancel(self, event: Event) -> None:
        """Cancel an event, and release its action and arguments at once."""
        super().cancel(event)
        discard_call(event)

    def _on_grid(self, time: float, direction: Any) -> float:
        """Return a time rounded to the clock's step, as a float even if the step is an integer."""
        return float(super()._on_grid(time, direction))

    @property
    def _watched(self) -> tuple[()]:  # type: ignore[override]
        """No names, since a `Measure` finds out for itself whether it is watched."""
        return ()

    def tally(self, name: str) -> Any:
        return self._measure(name, Measure(self, name, timed=False, value=0))  # type: ignore[type-var]

    def time_average(self, name: str, value: float = 0) -> Any:
        return self._measure(name, Measure(self, name, timed=True, value=value))  # type: ignore[type-var]

    # A plain loop would make a hash table of the measures. `for_each` keeps their names constant.

    def reset(self) -> None:
        for_each(self._measures, _reset_measure)

    def metrics(self) -> dict[str, float]:
        means: dict[str, float] = {}
        for_each(self._measures, _put_mean, means)
        return means

    @macro
    def copy(e: Emitter, simulation: Value) -> None:
        raise CompileError(
            "copy() of a simulation cannot be compiled.", "restart makes its own copies."
        )


# These stand in for the helpers that `distsim/events/` calls, which do not compile.


def _checked_real(name: str, value: float) -> float:
    """Return a number as a float, if it is finite."""
    if not abs(value) < math.inf:
        raise InputError(f"{name} must be a finite number, not {value}.")
    return float(value)


def _checked_whole(name: str, value: float) -> int:
    """Return a number as an integer, if it is whole and not negative."""
    if not (value >= 0 and value == int(value)):
        raise InputError(f"{name} must be a whole number of 0 or more, not {value}.")
    return int(value)


def _no_writer(trace: object = False) -> None:
    """Return None as the function that writes the trace, which leaves out all code for tracing."""


STAND_INS: dict[object, object] = {
    Simulation: Engine,
    Event: CompiledEvent,
    checks.real: _checked_real,
    checks.whole: _checked_whole,
    tracing.writer: _no_writer,
    tracing.writer_for: _no_writer,
}

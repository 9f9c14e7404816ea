"""The clock and the event list.

Compiled models run this code too, except for what `compiler/library/engine.py` replaces. So it
keeps to the Python that compiles.

A model derives from `Simulation`, and may use any name that the class does not have. So distsim's
own helpers are functions rather than methods.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from heapq import heapify, heappop, heappush
from types import MappingProxyType
from typing import Self, TypeVar

from distsim.errors import InputError
from distsim.events.copying import Snapshot
from distsim.events.tallies import Seen, Tally, TimeAverage, note_until_now, start_watching
from distsim.util import checks, tracing

Action = Callable[..., object]
Condition = Callable[[], object]
_Entry = tuple[float, float, int, "Event"]  # of the event list: time, priority, serial and event
_Measure = TypeVar("_Measure", Tally, TimeAverage)

FOREVER = sys.float_info.max  # finite, so that an event at infinity never happens
# An event that is not pending has one of these as its serial number.
OVER = -1
SUSPENDED = -2
_GRID_TOLERANCE = 1e-12  # so that three steps of 0.1 reach 0.3, however each was rounded
_SPARE_STALE_ENTRIES = 32  # that the event list may hold, beyond half of its length


class Event:
    """A scheduled call, by which it can be cancelled, postponed or suspended.

    `Simulation.after` and `Simulation.at` return one.

    Examples
    --------
    >>> from distsim.events import Simulation
    >>> simulation = Simulation()
    >>> event = simulation.after(5, print, "ring")
    >>> event.pending, event.time
    (True, 5.0)
    >>> simulation.cancel(event)
    >>> event.pending, event.time
    (False, None)
    """

    __slots__ = ("_action", "_args", "_priority", "_serial", "_time")
    _action: Action
    _args: tuple[object, ...]
    _priority: float
    _serial: int  # that of its entry in the event list. Any other entry for it is stale.
    _time: float  # when it is due or, while it is suspended, the delay that is left

    @property
    def pending(self) -> bool:
        """Whether it is still to happen, and not suspended."""
        return self._serial >= 0

    @property
    def time(self) -> float | None:
        """When it is due, or None if it is not pending."""
        return self._time if self._serial >= 0 else None

    def __repr__(self) -> str:
        name = getattr(self._action, "__name__", type(self._action).__name__)
        arguments = ", ".join(map(checks.brief, self._args))
        return f"{name}({arguments})"


class Simulation:
    """A clock and the events to come. Use one as it is, or derive a model from it.

    Simultaneous events happen in order of `priority`, lowest first, and then of scheduling.

    Parameters
    ----------
    step : float, optional
        If given, the clock takes only multiples of it, and an event happens at the end of its step.
    trace : bool or callable, default False
        True prints a line for each event. A function is called with each line instead.

    Attributes
    ----------
    now : float
        The simulated time, which starts at 0.

    Examples
    --------
    >>> from distsim.events import Simulation
    >>> class Door(Simulation):
    ...     def __init__(self):
    ...         super().__init__()
    ...         self.inside = self.time_average("inside")
    ...         self.after(1, self.enter)
    ...
    ...     def enter(self):
    ...         self.inside.add(1)
    ...         self.after(2, self.enter)
    >>> Door().run(until=4)
    {'inside': 1.0}
    """

    _watched: Mapping[str, Seen] = MappingProxyType({})  # by the name of the metric
    # The compiled twin has another kind of event list. The prefix keeps clear of a model's names.
    _distsim_pop_first = staticmethod(heappop)

    def __init__(self, *, step: float | None = None, trace: bool | tracing.Writer = False) -> None:
        self.now = 0.0
        self._step = None if step is None else checks.positive("step", step)
        self._trace = trace
        self._list: list[_Entry] = []  # a heap
        self._serial = 0  # of the latest entry
        self._stale = 0  # the entries whose events have been cancelled, moved or suspended
        self._regenerations = 0
        self._until = FOREVER  # the end of the present run, or −∞ once it is stopped
        self._measures: dict[str, Tally | TimeAverage] = {}

    # Scheduling.

    def after(self, delay: float, action: Action, *args: object, priority: float = 0) -> Event:
        """Schedule the call `action(*args)` after a delay.

        Parameters
        ----------
        delay : float
            The time from now, which may be 0.
        action : callable
            A method, a function or a closure.
        *args
            The arguments of the call.
        priority : float, default 0
            Of simultaneous events, the one with the lowest priority goes first.

        Returns
        -------
        Event
            A handle for `cancel`, `postpone` and `suspend`.
        """
        if not delay >= 0:  # which catches NaN too
            raise self._bad_time(self.now + delay, action)
        time = self.now + delay
        event = Event()
        event._action = action
        event._args = args
        event._priority = priority
        # This is `_enter` written out, since one call fewer is a tenth of a simple model's time.
        event._time = time
        event._serial = self._serial = serial = self._serial + 1
        heappush(self._list, (time, priority, serial, event))
        return event

    def at(self, time: float, action: Action, *args: object, priority: float = 0) -> Event:
        """Schedule the call `action(*args)` at a time.

        Parameters
        ----------
        time : float
            When it happens, which may be now.
        action : callable
            A method, a function or a closure.
        *args
            The arguments of the call.
        priority : float, default 0
            Of simultaneous events, the one with the lowest priority goes first.

        Returns
        -------
        Event
            A handle for `cancel`, `postpone` and `suspend`.
        """
        if not time >= self.now:  # which catches NaN too
            raise self._bad_time(time, action)
        event = Event()
        event._action = action
        event._args = args
        event._priority = priority
        self._enter(event, time)
        return event

    def _enter(self, event: Event, time: float) -> None:
        """Put an event into the event list at a time, under a new serial number."""
        event._time = time
        event._serial = self._serial = self._serial + 1
        heappush(self._list, (time, event._priority, event._serial, event))

    def _bad_time(self, time: float, action: Action) -> InputError:
        """Return the error for scheduling an action in the past, or at NaN."""
        name = getattr(action, "__name__", "an event")
        if math.isnan(time):
            return InputError(f"cannot schedule {name} at time NaN (the clock is at {self.now}).")
        return InputError(
            f"cannot schedule {name} in the past, at {time}: the clock is at {self.now}."
        )

    def _withdraw(self, event: Event, verb: str, state: int) -> None:
        """Make a pending event `OVER` or `SUSPENDED`. An error says that one cannot `verb` it.

        Its entry stays in the list as a stale one. When those are many they are all removed, so
        that memory follows the live events.
        """
        if not event.pending:
            raise InputError(f"cannot {verb} {event!r}: it {why_not_pending(event)}.")
        event._serial = state
        self._stale += 1
        if self._stale > _SPARE_STALE_ENTRIES + len(self._list) // 2:
            # In place, since the loop of a run holds the list.
            self._list[:] = [entry for entry in self._list if entry[2] == entry[3]._serial]
            self._stale = 0
            heapify(self._list)

    def cancel(self, event: Event) -> None:
        """Make sure that an event does not happen.

        Parameters
        ----------
        event : Event
            The event. It is no error if it has already happened.
        """
        if event.pending:
            self._withdraw(event, "cancel", OVER)
        event._serial = OVER

    def postpone(self, event: Event, delay: float) -> None:
        """Move an event to another time.

        Parameters
        ----------
        event : Event
            A pending event.
        delay : float
            How much later it is to happen. A negative delay brings it forward.
        """
        if event.pending and not event._time + delay >= self.now:
            raise self._bad_time(event._time + delay, event._action)
        self._withdraw(event, "postpone", OVER)
        self._enter(event, event._time + delay)

    def suspend(self, event: Event) -> None:
        """Stop an event's countdown until `resume`, as when a service is pre-empted.

        Parameters
        ----------
        event : Event
            A pending event.
        """
        self._withdraw(event, "suspend", SUSPENDED)
        event._time = max(event._time - self.now, 0.0)

    def resume(self, event: Event) -> None:
        """Schedule a suspended event again, after the delay that it had left.

        Parameters
        ----------
        event : Event
            A suspended event.
        """
        if event._serial != SUSPENDED:
            raise InputError(f"cannot resume {event!r}: it is not suspended.")
        self._enter(event, self.now + event._time)

    # Measuring.

    def _measure(self, name: str, measure: _Measure) -> _Measure:
        """Make a new tally or time average one of the metrics, and return it."""
        if name in self._measures:
            raise InputError(f'the simulation already measures "{name}".')
        self._measures[name] = measure
        if name in self._watched:
            start_watching(measure, self._watched[name])
        return measure

    def tally(self, name: str) -> Tally:
        """Add a metric that is the mean of some observations.

        Parameters
        ----------
        name : str
            The name of the metric.

        Returns
        -------
        Tally
            The object to `add` the observations to.
        """
        return self._measure(name, Tally())

    def time_average(self, name: str, value: float = 0) -> TimeAverage:
        """Add a metric that is the mean of a quantity over time.

        Parameters
        ----------
        name : str
            The name of the metric.
        value : float, default 0
            The quantity now.

        Returns
        -------
        TimeAverage
            The object with which to `set` the quantity, or `add` to it.
        """
        return self._measure(name, TimeAverage(self, value))

    def reset(self) -> None:
        """Make a warm-up cut: forget what was measured, and keep the state."""
        for measure in self._measures.values():
            measure.reset()

    def metrics(self) -> dict[str, float]:
        """Return the mean of each tally and time average, up to now.

        Returns
        -------
        dict of str to float
            The means by name, with NaN for one that has observed nothing.
        """
        return {name: measure.mean for name, measure in self._measures.items()}

    def regenerate(self) -> None:
        """Mark that what follows the present event does not depend on what came before it."""
        self._regenerations += 1

    # Running.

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

        The run ends at the first of the limits that are given, at a call of `stop`, or when nothing
        is left to happen.

        Parameters
        ----------
        until : float, optional
            The time at which it ends. The events of that very time still happen.
        events : int, optional
            The number of events after which it ends.
        condition : callable, optional
            A function of no arguments, which is asked at the start and after each event. The run
            ends as soon as it returns true.
        warmup : float, optional
            The time at which all that has been measured is forgotten, as by `reset`.

        Returns
        -------
        dict of str to float
            The mean of each tally and time average, by name.

        Examples
        --------
        >>> from distsim.events import Simulation
        >>> simulation = Simulation()
        >>> size = simulation.tally("size")
        >>> for time in (1, 2, 3, 4):
        ...     event = simulation.at(time, size.add, 10 * time)
        >>> simulation.run(until=3, warmup=1.5)
        {'size': 25.0}
        >>> simulation.now
        3.0
        """
        if until is not None:
            _check_not_past(self, "until", until)
        if warmup is not None:
            _check_not_past(self, "warmup", warmup)
        if events is None:
            _run_with_warmup(self, until, warmup, condition)
        else:
            limited = _true_after(checks.whole("events", events), condition)
            _run_with_warmup(self, until, warmup, limited)
        return self.metrics()

    def _on_grid(self, time: float, direction: Callable[[float], int]) -> float:
        """Return a time rounded to a multiple of the clock's step, if it has one.

        `direction` is `math.floor` or `math.ceil`. A time that is all but a multiple is that one.
        """
        if self._step is None:
            return float(time)
        steps = time / self._step
        nearest = round(steps)
        if math.isclose(steps, nearest, rel_tol=_GRID_TOLERANCE):
            return nearest * self._step
        return direction(steps) * self._step

    def _advance(self, until: float | None, condition: Condition | None) -> bool:
        """Run the events that are due by `until`, and leave the clock at the last of them.

        Return false if the run was ended before that, by the condition or by `stop`.
        """
        self._until = FOREVER if until is None else until
        entries = self._list
        pop_first = self._distsim_pop_first
        write = tracing.writer_for(self._trace) or tracing.writer()
        is_stepped_or_traced = write or self._step
        while True:  # not `while entries`, since Python 3.11 would never specialise that loop
            if not entries or entries[0][0] > self._until:
                break
            time, _, serial, event = pop_first(entries)
            if serial != event._serial:
                self._stale -= 1
                continue
            event._serial = OVER
            if is_stepped_or_traced:
                time = self._on_grid(time, math.ceil)
                if write:
                    write(tracing.line(time, checks.plain(repr(event))))
            self.now = time
            event._action(*event._args)
            if condition and condition():
                return False
        return self._until >= 0  # `stop` makes it negative

    def copy(self) -> Self:
        """Return an independent simulation that goes on exactly as this one would.

        All that it and its events refer to is copied, random generators and closures too. Globals
        are not.

        Returns
        -------
        Simulation
            The copy, which has the same class.
        """
        return Snapshot(self).copy()


def why_not_pending(event: Event) -> str:
    """Return what has become of an event that is not pending, in the words of an error message."""
    if event._serial == SUSPENDED:
        return "is suspended"
    return "has happened or was cancelled"


def _check_not_past(simulation: Simulation, name: str, time: float) -> None:
    """Raise an error unless the argument of `run` with this name is now or a later time."""
    if simulation._on_grid(checks.real(name, time), math.floor) < simulation.now:
        raise InputError(f"{name} is {time}, and the clock is already at {simulation.now}.")


def _true_after(events: int, condition: Condition | None) -> Condition:
    """Return a condition that holds when the given one does, or after so many events.

    It counts on being asked once before the first event, and once after each.
    """
    left = events

    def is_reached() -> bool:
        nonlocal left
        if left == 0:
            return True
        left -= 1
        if condition and condition():  # noqa: SIM103 (a call of `bool` would slow every event)
            return True
        return False

    return is_reached


def _run_until(simulation: Simulation, until: float | None, condition: Condition | None) -> bool:
    """Run the events up to a time, and move the clock to it. Return false if it ended sooner."""
    if until is None:
        return simulation._advance(None, condition)
    end = simulation._on_grid(until, math.floor)
    latest_event = end * (1 + _GRID_TOLERANCE) if simulation._step else end
    has_reached_end = simulation._advance(latest_event, condition)
    if has_reached_end:
        simulation.now = end
    return has_reached_end


def _run_with_warmup(
    simulation: Simulation, until: float | None, warmup: float | None, condition: Condition | None
) -> None:
    """Run up to the time `warmup`, forget the measurements, and run on up to `until`.

    The condition may end the run at any point, even before the first event.
    """
    is_running = not (condition and condition())
    if warmup is not None:
        if until is not None and warmup >= until:
            raise InputError(f"warmup ({warmup}) must be before until ({until}).")
        if is_running:
            is_running = _run_until(simulation, warmup, condition)
        simulation.reset()  # if the run has ended within its warm-up, nothing counts
    if is_running:
        _run_until(simulation, until, condition)


# For the studies that drive a simulation themselves.


def advance(simulation: Simulation, condition: Condition) -> bool:
    """Run events until the condition holds after one. Return true if they ran out before that."""
    return simulation._advance(None, condition)


def regenerations(simulation: Simulation) -> int:
    """Return how often the model has called `regenerate`."""
    return simulation._regenerations


def totals(simulation: Simulation) -> dict[str, tuple[float, float]]:
    """Return each metric's sum so far, and the count or duration that it is to be divided by."""
    sums = {}
    for name, measure in simulation._measures.items():
        weight = measure.count if isinstance(measure, Tally) else measure.duration
        sums[str(name)] = measure.total, weight
    return sums


def watch(simulation: Simulation, seen: Mapping[str, Seen]) -> None:
    """Have the metrics with these names keep their single observations, even if made later."""
    if seen:
        simulation._watched = seen
    for name in seen.keys() & simulation._measures.keys():
        start_watching(simulation._measures[name], seen[name])


def flush(simulation: Simulation) -> None:
    """Bring the single observations of the watched metrics up to now."""
    for measure in simulation._measures.values():
        note_until_now(measure)

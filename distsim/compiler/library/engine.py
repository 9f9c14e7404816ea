"""The twins of `Simulation` and its parts. What they do not replace is compiled as it stands."""

from __future__ import annotations

import functools
import math
from typing import Any

from distsim.compiler.codegen import calls, objects
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import BYTES, I64, INT, Value, twin_of
from distsim.compiler.library.dicts import for_each
from distsim.compiler.library.memory import (
    STATE,
    apart,
    bits,
    enlarged,
    poll,
    rarely,
    reals,
    recall,
    words,
)
from distsim.compiler.runtime.layout import WATCHED, WATCHING
from distsim.errors import InputError
from distsim.events.simulation import _FOREVER, _OVER, _SUSPENDED, Event, Simulation
from distsim.events.tallies import Tally, TimeAverage

_TIME, _PRIORITY, _SERIAL, _EVENT, _ENTRY = range(5)  # the words of an entry in the event list


@twin_of(Event)
class CompiledEvent(Event, objects.Plain):
    """Its action and arguments lie after its fields, and `_call` says of which types they are.

    They are released when it is over: a customer and its event often refer to each other.
    """

    _one_shape = True
    _action: Any = None


def _tail(e: Emitter, event: Value) -> Any:
    return objects.at(e, event, objects.layout_of(e, event.kind.shape).tail)


@macro
def _bind(e: Emitter, event: Value, action: Value, args: Value) -> None:
    call = e.pack([e.given(action, "scheduled"), args])
    number = event.kind.shape.learn(objects.TAIL, (call.kind,)).index(call.kind) + 1
    objects.put(e, event, "_call", e.literal(number))
    e.store(_tail(e, event), e.keep(call))
    if not e.program.final:  # so that what is wrong with the call is told at this line
        e.attempt(lambda: calls.call(e, action, e.items(args)))


@macro
def _unbind(e: Emitter, event: Value, happens: Value) -> None:
    event = e.unwrapped(event)

    def unbind(kind: Any) -> Value:
        action, args = e.items(e.hold(e.load(_tail(e, event), kind)))
        if happens.known:
            calls.call(e, action, e.items(args))
        return e.literal(None)

    kinds = e.read(event.kind.shape, objects.TAIL) or ()
    arms = {i: functools.partial(unbind, kind) for i, kind in enumerate(kinds, 1)}
    number = calls.attribute(e, event, "_call")
    objects.put(e, event, "_call", e.literal(0))
    e.switch(number.code, {0: lambda: e.literal(None), **arms})


@macro
def _may_show(e: Emitter, simulation: Value, time: Value) -> None:
    """Note that the clock may take this time, whose class Python would keep."""
    simulation.kind.shape.learn("now", e.unwrapped(time).kind)


@macro
def _kept(e: Emitter, event: Value) -> Value:
    return Value(INT, e.builder.ptrtoint(e.keep(e.unwrapped(event)).code, I64))


@macro
def _taken(e: Emitter, address: Value) -> Value:
    """The event, with the reference that the list had."""
    return e.hold(
        Value(
            objects.shape_for(e, CompiledEvent, CompiledEvent),
            e.builder.inttoptr(address.code, BYTES),
        )
    )


def _before(heap: Any, at: int, time: float, priority: float, serial: int) -> bool:
    own = reals(heap)[at + _TIME]
    if rarely(own == time):
        rank = reals(heap)[at + _PRIORITY]
        return rank < priority or (rank == priority and heap[at + _SERIAL] < serial)
    return own < time


def _set(heap: Any, at: int, time: float, priority: float, serial: int, event: int) -> None:
    reals(heap)[at + _TIME], reals(heap)[at + _PRIORITY] = time, priority
    heap[at + _SERIAL], heap[at + _EVENT] = serial, event


def _entry(heap: Any, at: int) -> tuple[float, float, int, int]:
    return (
        reals(heap)[at + _TIME],
        reals(heap)[at + _PRIORITY],
        heap[at + _SERIAL],
        heap[at + _EVENT],
    )


def _rise(heap: Any, place: int, time: float, priority: float, serial: int, event: int) -> None:
    while place and not _before(heap, (parent := place - 1 >> 1) * _ENTRY, time, priority, serial):
        _set(heap, place * _ENTRY, *_entry(heap, parent * _ENTRY))
        place = parent
    _set(heap, place * _ENTRY, time, priority, serial, event)


def _remove_first(heap: Any, size: int) -> None:
    """The gap sinks to a leaf with no branch to guess, and the last entry rises from there."""
    place, child = 0, 1
    while child < size:
        time, priority, serial, _ = _entry(heap, child * _ENTRY)
        child += _before(heap, (child + 1) * _ENTRY, time, priority, serial)
        if child == size:
            break
        _set(heap, place * _ENTRY, *_entry(heap, child * _ENTRY))
        place, child = child, 2 * child + 1
    _rise(heap, place, *_entry(heap, size * _ENTRY))


@twin_of(Tally, TimeAverage)
class Measure(objects.Plain):
    """A `Tally` or, if it is `timed`, a `TimeAverage`: one class, so one dict can hold both."""

    _lasting = True

    def __init__(self, clock: Any, name: str, timed: bool, value: Any) -> None:
        self._clock, self._timed, self.value = clock, timed, value
        self.watched = bool(STATE[WATCHING] and recall(WATCHED, bits(name), 0))
        if self.watched:
            self.values: list[float] = []
            self.weights: list[float] = []
        self.told, self._noted = (0.0, 0.0), -math.inf
        self.reset()

    def reset(self) -> None:
        self.count, self._area = 0, 0.0
        self._since = self._changed = self._clock.now

    def add(self, value: float) -> None:
        if self._timed:
            return self.set(self.value + value)
        if rarely(self.watched):
            self._see(value, 1.0)
        self.count += 1
        self._area += value
        return None

    def set(self, value: float) -> None:
        if rarely(self.watched):
            self.note()
        now = self._clock.now
        self._area += self.value * (now - self._changed)
        self.value, self._changed = value, now

    def _see(self, value: float, weight: float) -> None:
        apart()
        self.values.append(float(value))
        self.weights.append(weight)

    def note(self) -> None:
        if self._timed:
            self._see(self.value, self._clock.now - max(self._changed, self._noted))
            self._noted = self._clock.now

    def forget(self) -> None:
        self.values.clear()
        self.weights.clear()

    @property
    def total(self) -> float:
        return (
            self._area + self.value * (self._clock.now - self._changed)
            if self._timed
            else self._area
        )

    @property
    def duration(self) -> float:
        return self._clock.now - self._since if self._timed else float(self.count)

    @property
    def mean(self) -> float:
        return self.total / self.duration if self.duration else math.nan


def _put_mean(name: str, measure: Measure, means: Any) -> None:
    means[name] = measure.mean


@twin_of(Simulation)
class Engine(Simulation):
    """Its own names are private to it, since a model may use any other."""

    _lasting = True

    def __init__(self, *, step: Any = None, trace: Any = False) -> None:
        if trace:
            raise InputError("a compiled simulation has no trace. distsim.replay gives one.")
        if step is not None and not 0 < step < math.inf:
            raise InputError(f"step must be above 0, not {step}.")
        self.now, self._step, self._until = 0.0, step, _FOREVER
        self._serial = self._stale = self._regenerations = 0
        self.__heap = self.__size = self.__room = 0
        self.__left = -1  # the events after which a run ends, if above 0
        self._measures = {}

    def after(self, delay: float, action: Any, *args: Any, priority: float = 0) -> Event:
        if rarely(not delay >= 0):
            raise self._bad_time(self.now + delay, action)
        return self.__schedule(self.now + delay, action, args, priority)

    def at(self, time: float, action: Any, *args: Any, priority: float = 0) -> Event:
        if rarely(not time >= self.now):
            raise self._bad_time(time, action)
        return self.__schedule(time, action, args, priority)

    def __schedule(self, time: float, action: Any, args: Any, priority: float) -> Event:
        event = Event()
        event._priority = float(priority)
        _bind(event, action, args)
        _may_show(self, time)
        self._enter(event, time)
        return event

    def _enter(self, event: Event, time: float) -> None:
        event._time = float(time)
        event._serial = self._serial = self._serial + 1
        if rarely(self.__size == self.__room):
            self.__make_room()
        _rise(
            words(self.__heap),
            self.__size,
            event._time,
            event._priority,
            event._serial,
            _kept(event),
        )
        self.__size += 1

    def __make_room(self) -> None:
        apart()
        self.__room = 2 * self.__room + 7
        self.__heap = enlarged(self.__heap, 8 * _ENTRY * self.__size, 8 * _ENTRY * self.__room)

    def _bad_time(self, time: float, action: Any) -> InputError:
        apart()
        if time != time:
            return InputError(f"cannot schedule an event at time NaN (the clock is at {self.now}).")
        return InputError(
            f"cannot schedule an event in the past, at {time}: the clock is at {self.now}."
        )

    def _withdraw(self, event: Event, verb: str, state: int) -> None:
        if rarely(not event.pending):
            why = "is suspended" if event._serial == _SUSPENDED else "has happened or was cancelled"
            raise InputError(f"cannot {verb} an event that {why}.")
        event._serial, self._stale = state, self._stale + 1
        if rarely(self._stale > 4 + self.__size // 2):
            self.__sweep()

    def __sweep(self) -> None:
        apart()
        heap, size = words(self.__heap), self.__size
        self.__size = self._stale = 0
        for place in range(size):
            time, priority, serial, address = _entry(heap, place * _ENTRY)
            if (event := _taken(address))._serial == serial:
                _rise(heap, self.__size, time, priority, serial, _kept(event))
                self.__size += 1

    def cancel(self, event: Event) -> None:
        super().cancel(event)
        _unbind(event, False)

    def __measure(self, name: str, timed: bool, value: Any) -> Any:
        if name in self._measures:
            raise InputError(f'the simulation already measures "{name}".')
        self._measures[name] = measure = Measure(self, name, timed, value)  # type: ignore[assignment]
        return measure

    def tally(self, name: str) -> Any:
        return self.__measure(name, False, 0)

    def time_average(self, name: str, value: float = 0) -> Any:
        return self.__measure(name, True, value)

    def reset(self) -> None:
        for_each(self._measures, lambda _, measure: measure.reset())

    def metrics(self) -> dict[str, float]:
        means: dict[str, float] = {}
        for_each(self._measures, _put_mean, means)
        return means

    def run(
        self, until: Any = None, *, events: Any = None, condition: Any = None, warmup: Any = None
    ) -> dict[str, float]:
        self.__check_time("until", until)
        self.__check_time("warmup", warmup)
        if events is not None and not 0 <= events == int(events):
            raise InputError(f"events must be a whole number of 0 or more, not {events}.")
        self.__left = -1 if events is None else int(events)
        going = self.__left != 0 and not (condition is not None and condition())
        if warmup is not None:
            if until is not None and warmup >= until:
                raise InputError(f"warmup ({warmup}) must be before until ({until}).")
            going = going and self._advance(float(warmup), condition)
            self.reset()
        if going:
            self._advance(None if until is None else float(until), condition)
        self.__left = -1
        return self.metrics()

    def __check_time(self, what: str, time: Any) -> None:
        if time is not None and not abs(time) < math.inf:
            raise InputError(f"{what} must be a finite number, not {time}.")
        if time is not None and self._on_grid(time, math.floor) < self.now:
            raise InputError(f"{what} is {time}, and the clock is already at {self.now}.")

    def _advance(self, until: Any, condition: Any) -> bool:
        self._until = end = _FOREVER if until is None else float(self._on_grid(until, math.floor))
        if self._step and until is not None:
            self._until *= 1 + 1e-12
        while self.__size:
            poll()
            time, _, serial, address = _entry(heap := words(self.__heap), 0)
            if time > self._until:
                break
            self.__size -= 1
            _remove_first(heap, self.__size)
            event = _taken(address)
            if serial != event._serial:
                self._stale -= 1
                continue
            event._serial, self.now = _OVER, float(self._on_grid(time, math.ceil))
            _unbind(event, True)
            del event
            self.__left -= 1
            if self.__left == 0 or (condition is not None and condition()):
                return False
        stopped = self._until < 0
        if until is not None and not stopped:
            self.now = end
        return not stopped

    @macro
    def copy(e: Emitter, simulation: Value) -> None:
        raise CompileError(
            "copy() of a simulation cannot be compiled.", "restart makes its own copies."
        )


STAND_INS: dict[Any, Any] = {Simulation: Engine, Event: CompiledEvent}

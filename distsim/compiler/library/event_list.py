"""The events of a compiled simulation, and the binary heap in which they wait.

The heap is raw memory. Each entry is four words, and holds one reference to its event.
"""

from __future__ import annotations

import functools
from typing import Any

from distsim.compiler.codegen import calls, objects
from distsim.compiler.codegen.emitter import Emitter, computed, macro
from distsim.compiler.inference.types import BYTES, I64, INT, Type, Value, twin_of
from distsim.compiler.library.memory import (
    as_floats,
    as_words,
    never_inline,
    poll,
    rarely,
    reallocate,
)
from distsim.events.simulation import Event

_Words = Any  # raw memory, which is indexed like an array of integers
_LlvmValue = Any

# The words of an entry.
_TIME = 0
_PRIORITY = 1
_SERIAL = 2
_EVENT = 3  # its address
_ENTRY_WORDS = 4
_ENTRY_BYTES = 8 * _ENTRY_WORDS

_NO_CALL = 0  # as an event's `_call`, once its action and arguments have been released


@twin_of(Event)
class CompiledEvent(Event, objects.Plain):
    """An event whose action and arguments lie in memory after its fields.

    Events of one simulation have calls of many types, and the field `_call` numbers them from 1.
    The call is released when the event is over, since a customer and its event often refer to each
    other.
    """

    _one_type = True

    # The event loop writes `event._action(*event._args)`. These two make that the stored call.

    @macro
    def _action(e: Emitter, event: Value) -> None:
        _emit_release(e, event, make_call=True)

    @computed
    def _args(e: Emitter, event: Value) -> Value:
        return e.pack([])


def _call_address(e: Emitter, event: Value) -> _LlvmValue:
    """Return the address at which an event's action and arguments lie."""
    layout = objects.layout_of(e, event.type.facts)
    return objects.address_at(e, event, layout.tail)


@macro
def store_call(e: Emitter, event: Value, action: Value, args: Value) -> None:
    """Store an action and its arguments in a new event, with the number of their type."""
    call = e.pack([e.require_not_none(action, "scheduled"), args])
    call_types = event.type.facts.learn(objects.TAIL, (call.type,))
    number = call_types.index(call.type) + 1
    objects.put(e, event, "_call", e.literal(number))
    e.store(_call_address(e, event), e.keep(call))
    if not e.program.final:  # try the call, so that what is wrong with it is told at this line
        e.attempt(lambda: calls.call(e, action, e.items(args)))


def _emit_release(e: Emitter, event: Value, *, make_call: bool) -> None:
    """Emit code that takes the stored call, if any, out of an event, and may make that call."""
    event = e.unwrapped(event)

    def release(call_type: Type) -> Value:
        call = e.hold(e.load(_call_address(e, event), call_type))
        action, args = e.items(call)
        if make_call:
            calls.call(e, action, e.items(args))
        return e.literal(None)

    arms = {_NO_CALL: lambda: e.literal(None)}
    call_types = e.read_fact(event.type.facts, objects.TAIL) or ()
    for number, call_type in enumerate(call_types, start=1):
        arms[number] = functools.partial(release, call_type)
    stored_number = calls.attribute(e, event, "_call")
    objects.put(e, event, "_call", e.literal(_NO_CALL))
    e.switch(stored_number.code, arms)


@macro
def discard_call(e: Emitter, event: Value) -> None:
    """Release an event's action and arguments without making the call."""
    _emit_release(e, event, make_call=False)


@macro
def _address_with_reference(e: Emitter, event: Value) -> Value:
    """Return an event's address as an integer, and count one more reference to the event."""
    kept = e.keep(e.unwrapped(event))
    return Value(INT, e.builder.ptrtoint(kept.code, I64))


@macro
def _event_at(e: Emitter, address: Value) -> Value:
    """Return the event at an address, and take over the reference that the list had to it."""
    event_type = objects.type_for(e, CompiledEvent, CompiledEvent)
    pointer = e.builder.inttoptr(address.code, BYTES)
    return e.hold(Value(event_type, pointer))


def _read(heap: _Words, position: int) -> tuple[float, float, int, int]:
    """Return the time, priority, serial number and event address of the entry at a position."""
    start = position * _ENTRY_WORDS
    time = as_floats(heap)[start + _TIME]
    priority = as_floats(heap)[start + _PRIORITY]
    return time, priority, heap[start + _SERIAL], heap[start + _EVENT]


def _write(
    heap: _Words, position: int, time: float, priority: float, serial: int, address: int
) -> None:
    start = position * _ENTRY_WORDS
    as_floats(heap)[start + _TIME] = time
    as_floats(heap)[start + _PRIORITY] = priority
    heap[start + _SERIAL] = serial
    heap[start + _EVENT] = address


def _precedes(heap: _Words, position: int, time: float, priority: float, serial: int) -> bool:
    """Return whether the entry at a position precedes one with this time, priority and serial."""
    start = position * _ENTRY_WORDS
    entry_time = as_floats(heap)[start + _TIME]
    if rarely(entry_time == time):
        entry_priority = as_floats(heap)[start + _PRIORITY]
        if entry_priority == priority:
            return heap[start + _SERIAL] < serial
        return entry_priority < priority
    return entry_time < time


def _sift_up(
    heap: _Words, hole: int, time: float, priority: float, serial: int, address: int
) -> None:
    """Put an entry into the heap, by moving a hole up from a leaf to where the entry belongs."""
    while hole:
        parent = (hole - 1) >> 1
        if _precedes(heap, parent, time, priority, serial):
            break
        _write(heap, hole, *_read(heap, parent))
        hole = parent
    _write(heap, hole, time, priority, serial, address)


def _remove_first(heap: _Words, new_size: int) -> None:
    """Remove the first entry of a heap that is then to hold `new_size`.

    The hole sinks all the way to a leaf, which takes no branch that is hard to guess. The last
    entry then rises from there.
    """
    hole = 0
    child = 1
    while child < new_size:
        time, priority, serial, _ = _read(heap, child)
        child += _precedes(heap, child + 1, time, priority, serial)  # to the earlier of the two
        if child == new_size:
            break
        _write(heap, hole, *_read(heap, child))
        hole = child
        child = 2 * child + 1
    _sift_up(heap, hole, *_read(heap, new_size))


class EventList(objects.Plain):
    """The entries of a simulation's events, in order of time, priority and serial number."""

    _lasting = True
    _one_type = True

    def __init__(self) -> None:
        self._address = 0  # of the heap
        self._capacity = 0
        self.size = 0

    def __bool__(self) -> bool:
        """Return whether any entry is left. The event loop asks this before each event."""
        poll()  # so that Ctrl-C or a timeout can end a run that would go on for ever
        return self.size != 0

    def __getitem__(self, position: int) -> tuple[float, float, int, int]:
        """Return an entry, with the address of its event in place of the event."""
        return _read(as_words(self._address), position)

    def push(self, event: Event) -> None:
        """Add an entry with an event's present time, priority and serial number."""
        if rarely(self.size == self._capacity):
            self._grow()
        address = _address_with_reference(event)
        heap = as_words(self._address)
        _sift_up(heap, self.size, event._time, event._priority, event._serial, address)
        self.size += 1

    def _grow(self) -> None:
        """Move the heap to a block of memory that is over twice as large."""
        never_inline()
        self._capacity = 2 * self._capacity + 7
        used_bytes = _ENTRY_BYTES * self.size
        self._address = reallocate(self._address, used_bytes, _ENTRY_BYTES * self._capacity)

    def pop_first(self) -> tuple[float, float, int, Event]:
        """Remove the first entry, and return its time, priority, serial number and event."""
        heap = as_words(self._address)
        time, priority, serial, address = _read(heap, 0)
        self.size -= 1
        _remove_first(heap, self.size)
        return time, priority, serial, _event_at(address)

    def remove_stale(self) -> None:
        """Build the heap anew, in place, from the entries that are still their events' own."""
        never_inline()
        heap = as_words(self._address)
        old_size = self.size
        self.size = 0
        for position in range(old_size):
            time, priority, serial, address = _read(heap, position)
            event = _event_at(address)
            if event._serial == serial:
                _sift_up(heap, self.size, time, priority, serial, _address_with_reference(event))
                self.size += 1

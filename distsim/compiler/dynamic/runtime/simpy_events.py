"""Shortcuts for scheduling SimPy's events. `simpy_roles.py` says when they may be taken."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, native, size_of
from distsim.compiler.dynamic.runtime import (
    attributes,
    errors,
    functions,
    heap,
    heaps,
    iteration,
    lists,
    numbers,
    operators,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    LIST_SHAPE,
    NONE,
    NOTHING,
    TRUE,
    TUPLE_SHAPE,
    Function,
    Instance,
    List,
    Value,
)
from distsim.compiler.dynamic.runtime.simpy_roles import (
    ENVIRONMENT,
    PENDING_EVENT,
    engine,
    environment_fields,
    plays,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import INT_LIMIT, has_shape

URGENT = -INT_LIMIT  # the values of the ints 0 and 1
NORMAL = URGENT + 1
NO_DELAY = -INT_LIMIT

_ENV = symbol_named("env")
_OK = symbol_named("_ok")
_VALUE = symbol_named("_value")


@inline
def new_event(shape: int, field_count: int) -> Instance:
    """Return an instance of a shape, with room for so many fields, which are yet to be set."""
    event = Instance(heap.allocate(size_of(Instance) + WORD * field_count))
    event.shape = shape
    event.fields = event + size_of(Instance)
    event.room = WORD * field_count
    return event


@inline
def one_callback(callback: Value) -> List:
    """Return a new list with one callback."""
    callbacks = lists.new_list()
    callbacks.items[0] = callback
    callbacks.length = 1
    return callbacks


@native
def enqueue(env: Value, event: Value, priority: Value, time: Value) -> Value:
    """Put an event in the queue of an object that plays `ENVIRONMENT`, for a given time."""
    fields = environment_fields(env)
    number = iteration.count_on(fields.counter)
    if number == DECLINED:
        number = iteration.next_item(fields.counter, NOTHING)
    if not time or not number or not has_shape(fields.queue, LIST_SHAPE):
        return errors.doubt("cannot schedule an event")
    entry = tuples.new_frame(TUPLE_SHAPE, 4)
    entry.items[0] = time
    entry.items[1] = priority
    entry.items[2] = number
    entry.items[3] = event
    return heaps.add(List(fields.queue), entry)


@inline
def enqueue_now(env: Value, event: Value, priority: Value) -> Value:
    """Put an event in the queue of an object that plays `ENVIRONMENT`, with no delay."""
    return enqueue(
        env, event, priority, operators.add(numbers.ADD, environment_fields(env).now, NO_DELAY)
    )


@native
def schedule(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `Environment.schedule`."""
    if names or not 2 <= count <= 4 or not plays(arguments[0], ENVIRONMENT):
        return functions.call_source(function, arguments, count, names)
    delay = arguments[3] if count > 3 else NO_DELAY
    time = operators.add(numbers.ADD, environment_fields(arguments[0]).now, delay)
    if not time:
        return NOTHING
    return enqueue(arguments[0], arguments[1], arguments[2] if count > 2 else NORMAL, time)


@native
def new_timeout(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for a call of `Timeout`."""
    if names or not 2 <= count <= 3 or not plays(arguments[0], ENVIRONMENT):
        return functions.call_source(function, arguments, count, names)
    env = arguments[0]
    delay = arguments[1]
    now = environment_fields(env).now
    if not numbers.is_numeric(delay) or not numbers.number_in(delay) >= 0.0:
        return functions.call_source(function, arguments, count, names)

    timeout = new_event(engine.timeout_shape, 5)
    fields = Words(timeout.fields)
    fields[0] = env
    fields[1] = lists.new_list()
    fields[2] = arguments[2] if count > 2 else NONE
    fields[3] = delay
    fields[4] = TRUE
    time = operators.add(numbers.ADD, now, delay)
    return timeout if time and enqueue(env, timeout, NORMAL, time) else NOTHING


@inline
def trigger(event: Value, env: Value, is_ok: Value, value: Value) -> Value:
    """Give an event that has no hooks its outcome, and schedule it."""
    if attributes.set_attribute(event, _OK, is_ok) and attributes.set_attribute(
        event, _VALUE, value
    ):
        return enqueue_now(env, event, NORMAL)
    return NOTHING


@native
def succeed(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `Event.succeed`."""
    if names or not 1 <= count <= 2 or not plays(arguments[0], PENDING_EVENT):
        return functions.call_source(function, arguments, count, names)
    event = arguments[0]
    env = attributes.field_of(event, _ENV)
    if not plays(env, ENVIRONMENT):
        return functions.call_source(function, arguments, count, names)
    return event if trigger(event, env, TRUE, arguments[1] if count > 1 else NONE) else NOTHING

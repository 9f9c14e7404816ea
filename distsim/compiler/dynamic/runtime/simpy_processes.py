"""Shortcuts for SimPy's processes, and for the step that resumes them."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import Words, inline, native
from distsim.compiler.dynamic.runtime import (
    attributes,
    calls,
    errors,
    functions,
    generators,
    heaps,
    lists,
    simpy_events,
)
from distsim.compiler.dynamic.runtime.layout import (
    GENERATOR_SHAPE,
    INSTANCE,
    LIST_SHAPE,
    METHOD_SHAPE,
    NONE,
    NOTHING,
    TRUE,
    TUPLE_SHAPE,
    Function,
    Generator,
    Instance,
    List,
    Method,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.simpy_roles import (
    ENVIRONMENT,
    PROCESS,
    ProcessFields,
    engine,
    environment_fields,
    plays,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import has_shape, kind_of, new_bool

_CALLBACKS = symbol_named("callbacks")
_OK = symbol_named("_ok")
_VALUE = symbol_named("_value")


@native
def new_process(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for a call of `Process`."""
    is_usual = count == 2 and not names and has_shape(arguments[1], GENERATOR_SHAPE)
    if not is_usual or not plays(arguments[0], ENVIRONMENT):
        return functions.call_source(function, arguments, count, names)
    env = arguments[0]
    process = simpy_events.new_event(engine.process_shape, 6)  # with room for its outcome
    start = simpy_events.new_event(engine.initialize_shape, 4)

    start_fields = Words(start.fields)
    start_fields[0] = env
    start_fields[1] = simpy_events.one_callback(calls.new_method(engine.resume, process))
    start_fields[2] = NONE
    start_fields[3] = TRUE
    fields = ProcessFields(process.fields)
    fields.env = env
    fields.callbacks = lists.new_list()
    fields.generator = arguments[1]
    fields.target = start
    return process if simpy_events.enqueue_now(env, start, simpy_events.URGENT) else NOTHING


@inline
def _can_resume(process: Value, event: Value) -> bool:
    """Tell whether `_resume` may be used for a process and the event that it has waited for."""
    if plays(process, PROCESS) and attributes.field_of(event, _OK) == TRUE:
        fields = ProcessFields(Instance(process).fields)
        return has_shape(fields.generator, GENERATOR_SHAPE) and plays(fields.env, ENVIRONMENT)
    return False


@native
def resume(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `Process._resume`."""
    if names or count != 2 or not _can_resume(arguments[0], arguments[1]):
        return functions.call_source(function, arguments, count, names)
    return _resume(Method(calls.new_method(function, arguments[0])), arguments[1])


@inline
def _resume(callback: Method, event: Value) -> Value:
    """Run a process until it waits again, given its own `_resume` and an event that succeeded."""
    process = Instance(callback.receiver)
    env = ProcessFields(process.fields).env
    generator = Generator(ProcessFields(process.fields).generator)
    environment_fields(env).active_process = process
    sent = attributes.get_attribute(event, _VALUE)
    awaited = (
        generators.resume(generator, sent) if sent else errors.doubt("has an event with no value")
    )

    if awaited and generator.step != generators.FINISHED:
        callbacks = attributes.field_of(awaited, _CALLBACKS)
        if has_shape(callbacks, LIST_SHAPE) and plays(process, PROCESS):
            lists.append(List(callbacks), callback)
            ProcessFields(process.fields).target = awaited
            environment_fields(env).active_process = NONE
            return NONE
        return _go_on_at_once(callback, awaited)
    return _end(process, env, awaited)


@native
def _go_on_at_once(callback: Method, event: Value) -> Value:
    """Resume a process that has yielded an event which was processed before."""
    if attributes.field_of(event, _CALLBACKS) != NONE or not plays(callback.receiver, PROCESS):
        return errors.doubt("yields what is not a plain event")
    arguments = stack_words(2)
    arguments[0] = callback.receiver
    arguments[1] = event
    return functions.call_source(Function(callback.function), arguments, 2, Words(0))


@native
def _end(process: Instance, env: Value, result: Value) -> Value:
    """End a process whose generator has returned a result, or has raised an exception."""
    value = result if result else errors.catch()
    if not value or not plays(process, PROCESS) or not plays(env, ENVIRONMENT):
        return errors.doubt("replaces the methods of a process or an environment while it runs")
    if not simpy_events.trigger(process, env, new_bool(result != NOTHING), value):
        return NOTHING
    ProcessFields(process.fields).target = NONE
    environment_fields(env).active_process = NONE
    return NONE


@inline
def _next_event(env: Value) -> Value:
    """Return the next event of an object that plays `ENVIRONMENT`, or `NONE`."""
    queue = environment_fields(env).queue
    if has_shape(queue, LIST_SHAPE) and List(queue).length:
        entry = List(queue).items[0]
        if has_shape(entry, TUPLE_SHAPE) and Tuple(entry).length == 4:
            return Tuple(entry).items[3]
    return NONE


@inline
def _is_of_instance(method: Method) -> bool:
    """Tell whether a method is a process's `_resume`, as most are, or any other instance's."""
    return method.function == engine.resume or kind_of(method.receiver) == INSTANCE


@inline
def _are_plain(callbacks: Value) -> bool:
    """Tell whether callbacks are a list of instances' methods, which do not stop a run."""
    if has_shape(callbacks, LIST_SHAPE):
        for index in range(List(callbacks).length):
            callback = List(callbacks).items[index]
            if has_shape(callback, METHOD_SHAPE) and _is_of_instance(Method(callback)):
                continue
            return False
        return True
    return False


@inline
def _call_back(callback: Value, event: Value) -> Value:
    """Call one of an event's callbacks."""
    if has_shape(callback, METHOD_SHAPE):
        method = Method(callback)
        if method.function == engine.resume and _can_resume(method.receiver, event):
            return _resume(method, event)
        arguments = stack_words(2)
        arguments[0] = method.receiver
        arguments[1] = event
        return calls.call(method.function, arguments, 2, Words(0))
    return errors.doubt("adds a callback to an event that is being processed")


@native
def step(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Stand in for `Environment.step`, if the next event has succeeded."""
    if names or count != 1 or not plays(arguments[0], ENVIRONMENT):
        return functions.call_source(function, arguments, count, names)
    env = arguments[0]
    event = _next_event(env)
    callbacks = attributes.field_of(event, _CALLBACKS)
    if attributes.field_of(event, _OK) != TRUE or not _are_plain(callbacks):
        return functions.call_source(function, arguments, count, names)

    entry = Tuple(heaps.take_least(List(environment_fields(env).queue)))
    if not entry:
        return NOTHING
    environment_fields(env).now = entry.items[0]
    if not attributes.set_attribute(event, _CALLBACKS, NONE):
        return NOTHING
    index = 0
    while index < List(callbacks).length:
        if not _call_back(List(callbacks).items[index], event):
            # The versions of SimPy differ in what they then do with the other callbacks.
            is_stop = errors.is_raised(engine.stop_simulation.origin)
            return errors.doubt("stops the run from a callback") if is_stop else NOTHING
        index += 1
    if attributes.field_of(event, _OK) != TRUE:
        return errors.doubt("makes an event fail while it is being processed")
    return NONE

"""Generators, whose code is a function that goes on from one `yield` to the next."""

from __future__ import annotations

import types

from distsim.compiler.dynamic.lowlevel.intrinsics import call_for_word
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    classes,
    dicts,
    errors,
    functions,
    iteration,
    python,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    FOREIGN,
    GENERATOR_SHAPE,
    NONE,
    NOTHING,
    Crossing,
    Function,
    Generator,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    INT_LIMIT,
    has_fields,
    has_shape,
    kind_of,
    new_int,
)

UNSTARTED = -INT_LIMIT  # the value of the int 0. The steps of the yields count on from it.
_RUNNING = UNSTARTED - 1
FINISHED = UNSTARTED - 2
_FAILED = UNSTARTED - 3
_HEADING = 2  # the function and the step, which come before the slots

_STOP_ITERATION = known(StopIteration)
_GENERATOR_EXIT = known(GeneratorExit)


@inline
def new_generator(function: Function) -> Generator:
    """Return a generator that has not started, and whose parameters are yet to be given."""
    length = _HEADING + function.unit.frame_size
    generator = Generator(tuples.new_frame(GENERATOR_SHAPE, length))
    generator.function = function
    generator.step = UNSTARTED
    return generator


@native
def enter_generator(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of a generator function."""
    generator = new_generator(function)
    if functions.bind(function, arguments, count, names, generator.slots):
        return generator
    return python.call(function, arguments, count, names)


@inline
def resume(generator: Generator, sent: Value) -> Value:
    """Return what a generator yields next, or what it returns if it is then `FINISHED`.

    If `NOTHING` is sent, the exception that has been raised is thrown into it.
    """
    step = generator.step
    if step > UNSTARTED or (step == UNSTARTED and sent == NONE):
        generator.step = _RUNNING
        result = call_for_word(generator.function.unit.body, generator, sent, step)
        if generator.step != _RUNNING:
            return result
        return _finish(generator, result)
    return _resume_oddly(generator, sent)


@native
def _finish(generator: Generator, result: Value) -> Value:
    """End a generator that has returned a result, or has raised an exception."""
    # A built-in iterator could go on after an exception, and its twin cannot.
    is_closed = not result and errors.is_raised(_GENERATOR_EXIT)
    generator.step = FINISHED if result or is_closed else _FAILED
    if state.unfinished:
        dicts.take(state.unfinished, new_int(generator))
    for index in range(generator.length - _HEADING):
        generator.slots[index] = NOTHING
    if not result and errors.is_raised(_STOP_ITERATION):
        return errors.doubt("raises StopIteration in a generator")
    return result


@native
def _resume_oddly(generator: Generator, sent: Value) -> Value:
    """Resume a generator that is not waiting at a `yield`."""
    if generator.step == FINISHED or (generator.step == _FAILED and not sent):
        return NONE if sent else NOTHING
    if generator.step == UNSTARTED and not sent:
        return _finish(generator, NOTHING)
    return errors.doubt("resumes a generator that is running, has failed or has not started")


@inline
def note_use(generator: Generator) -> None:
    """Keep a generator that a loop or `next` starts, if to drop it would run some of its code."""
    if generator.step != UNSTARTED or not generator.function.unit.cleans_up:
        return
    if not state.unfinished:
        state.unfinished = dicts.new_dict()
    dicts.set_by_address(state.unfinished, generator, generator)


@inline
def note_sending(owner: Value) -> None:
    """Before the user's code calls `send`. SimPy's own holds a process's generator to its end."""
    if has_shape(owner, GENERATOR_SHAPE):
        note_use(Generator(owner))


@native
def check_none_dropped(leaving: Crossing) -> Value:
    """Abandon the run if such a generator is paused, and is not among what Python has been given.

    Python ran its `finally` when the last reference went, and references are not counted here.
    """
    for index in range(state.unfinished.used if state.unfinished else 0):
        generator = dicts.entry_at(state.unfinished, index).value
        if generator and not (leaving.lent and dicts.get_by_address(leaving.lent, generator)):
            return errors.doubt("drops a generator that is paused within try or with")
    return NONE


@native
def advance(generator: Generator) -> Value:
    """Return a generator's next item, or `ABSENT`."""
    note_use(generator)
    item = resume(generator, NONE)
    return ABSENT if item and generator.step == FINISHED else item


@native
def stop_iteration(result: Value) -> Value:
    """Raise the StopIteration of a generator that has returned a result."""
    if result == NONE:
        return errors.raise_value(classes.class_for(_STOP_ITERATION))
    return errors.raise_new(_STOP_ITERATION, result)


@primitive(types.GeneratorType.send)
def send(generator: Value, sent: Value, /) -> Value:
    """Stand in for a generator's `send`."""
    if not has_shape(generator, GENERATOR_SHAPE):
        return DECLINED
    item = resume(Generator(generator), sent)
    if item and Generator(generator).step == FINISHED:
        return stop_iteration(item)
    return item


@primitive(types.GeneratorType.throw)
def _throw(generator: Value, exception: Value, /) -> Value:
    """Stand in for a generator's `throw`."""
    if not has_shape(generator, GENERATOR_SHAPE):
        return DECLINED
    errors.raise_value(exception)
    return send(generator, NOTHING)


@primitive(types.GeneratorType.close)
def _close(generator: Value, /) -> Value:
    """Stand in for a generator's `close`."""
    if not has_shape(generator, GENERATOR_SHAPE):
        return DECLINED
    errors.raise_value(classes.class_for(_GENERATOR_EXIT))
    result = resume(Generator(generator), NOTHING)
    if not result:
        return NONE if errors.is_raised(_GENERATOR_EXIT) else NOTHING
    if result != NONE or Generator(generator).step != FINISHED:
        return errors.doubt("closes a generator that then yields or returns a value")
    return NONE


@native
def delegate(iterator: Value, sent: Value) -> Value:
    """Take a step of `yield from`. At the end, return `ABSENT` and set `state.delegated`."""
    if not has_shape(iterator, GENERATOR_SHAPE):
        if sent != NONE or has_fields(kind_of(iterator)) or kind_of(iterator) == FOREIGN:
            return errors.doubt("yields from what is neither a generator nor a plain container")
        state.delegated = NONE
        return iteration.advance(iterator)
    if not sent and errors.is_raised(_GENERATOR_EXIT):
        return errors.doubt("closes a generator that is yielding from another")
    item = resume(Generator(iterator), sent)
    if item and Generator(iterator).step == FINISHED:
        state.delegated = item
        return ABSENT
    return item


@inline
def delegated() -> Value:
    """Return the result of the `yield from` that has just ended."""
    return state.delegated

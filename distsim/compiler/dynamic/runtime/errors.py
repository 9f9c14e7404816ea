"""Exceptions, and the abandoning of a run that compiled code cannot be sure of."""

from __future__ import annotations

from distsim.compiler.dynamic.host import requests
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native
from distsim.compiler.dynamic.runtime import attributes, calls, classes, cpython, output, texts
from distsim.compiler.dynamic.runtime.layout import (
    CLASS,
    FALSE,
    IS_EXCEPTION,
    NONE,
    NOTHING,
    TUPLE,
    Class,
    PyObject,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import class_of, kind_of, new_bool

_STACK_BYTES = 300_000  # that compiled code may use, which any thread of Python's has to spare
_SHALLOW_BYTES = 3000
_STEPS_BETWEEN_TURNS = 50_000

_EXCEPTION = known(Exception)
_GIVE_TURN = known(requests.give_turn)
_CAUSE = symbol_named("__cause__")


@inline
def doubt(reason: str) -> Value:
    """Abandon the run, so that Python does the row again. The reason ends "The model …"."""
    _record_doubt(reason)
    return NOTHING


@native
def _record_doubt(reason: str) -> None:
    """Mark the run as abandoned, and keep the first reason for it."""
    if not state.is_abandoned:
        state.is_abandoned = 1
        state.reason = reason
        state.doubted_site = state.site
    state.fuel = 0


@native
def fetch() -> PyObject:
    """Take the exception that Python has raised, which the caller then owns."""
    parts = stack_words(3)
    cpython.error_fetch(parts, parts + WORD, parts + 2 * WORD)
    cpython.error_normalize(parts, parts + WORD, parts + 2 * WORD)
    if parts[2]:  # which tells where it was raised
        cpython.exception_set_traceback(parts[1], parts[2])
    cpython.decref(parts[0])
    cpython.decref(parts[2])
    return parts[1]


@native
def abandon_for(exception: PyObject) -> Value:
    """Abandon the run for an exception that is not the model's to catch, and take it over."""
    if state.is_abandoned:
        cpython.decref(exception)
        return NOTHING
    state.interruption = exception
    return doubt("was interrupted")


@native
def abandon() -> Value:
    """Abandon the run, since Python has raised an exception in the runtime's own work."""
    return abandon_for(fetch())


@native
def is_ordinary(exception: PyObject) -> bool:
    """Tell whether an exception of Python's is an `Exception`, unlike Ctrl-C's."""
    return cpython.type_is_subtype(cpython.type_of(exception), _EXCEPTION) != 0


@native
def raise_value(exception: Value) -> Value:
    """Raise an exception, or a new one of a class."""
    if kind_of(exception) == CLASS:
        exception = calls.call(exception, Words(0), 0, Words(0))
        if not exception:
            return NOTHING
    if not class_of(exception).flags & IS_EXCEPTION:
        return doubt("raises what is not an exception")
    state.error = exception
    return NOTHING


@native
def raise_from(exception: Value, cause: Value) -> Value:
    """Raise an exception with its cause."""
    state.error = NOTHING
    raise_value(exception)
    if kind_of(cause) == CLASS:
        return doubt("raises an exception from a class")
    exception = catch()
    if exception and attributes.set_attribute(exception, _CAUSE, cause):
        state.error = exception
    return NOTHING


@native
def raise_new(python_class: PyObject, argument: Value) -> Value:
    """Raise an exception of a built-in class, with one argument."""
    exception = calls.call_1(classes.class_for(python_class), argument)
    if exception:
        state.error = exception
    return NOTHING


@native
def raise_message(python_class: PyObject, message: str) -> Value:
    """Raise an exception of a built-in class, with a message."""
    return raise_new(python_class, texts.from_c_string(message))


@inline
def catch() -> Value:
    """Take the exception that has been raised. If the run is abandoned, there is none to take."""
    if not state.is_abandoned:
        error = state.error
        state.error = NOTHING
        return error
    return NOTHING


@native
def is_raised(python_class: PyObject) -> bool:
    """Tell whether the exception that has been raised is of some class."""
    if state.is_abandoned:
        return False
    return cpython.type_is_subtype(class_of(state.error).origin, python_class) != 0


@native
def matches(exception: Value, wanted: Value) -> Value:
    """Tell whether `except` with a class, or with a tuple of them, takes an exception."""
    if kind_of(wanted) == TUPLE:
        for index in range(Tuple(wanted).length):
            found = matches(exception, Tuple(wanted).items[index])
            if found != FALSE:
                return found
        return FALSE
    if kind_of(wanted) != CLASS or not Class(wanted).flags & IS_EXCEPTION:
        return doubt("catches what is not a class of exceptions")
    return new_bool(cpython.type_is_subtype(class_of(exception).origin, Class(wanted).origin) != 0)


@native
def _give_turn() -> Value:
    """Let Python run its other threads and its signal handlers, which may end the run."""
    if state.is_abandoned:
        return NOTHING
    state.fuel = _STEPS_BETWEEN_TURNS
    result = cpython.vectorcall(_GIVE_TURN, 0, 0, 0)
    if not result:
        return abandon()
    cpython.decref(result)
    return output.count_turn()


@inline
def tick() -> Value:
    """Count a turn of a loop, or a call."""
    state.fuel -= 1
    if state.fuel > 0:
        return NONE
    return _give_turn()


@inline
def go_deeper() -> Value:
    """Check that the stack has room for a call."""
    if stack_words(1) > state.shallow_limit:
        return NONE
    return _go_deeper_still()


@native
def _go_deeper_still() -> Value:
    """Count a deep call too, since a recursion may run for long without any loop."""
    if stack_words(1) > state.stack_base - _STACK_BYTES:
        return tick()
    return doubt("has calls or values that are nested too deeply")


@inline
def start_stack(base: int) -> None:
    """Say where the stack of a run begins."""
    state.stack_base = base
    state.shallow_limit = base - _SHALLOW_BYTES
    state.fuel = _STEPS_BETWEEN_TURNS


@inline
def bound(value: Value) -> Value:
    """Return the value of a variable, which must have one."""
    if value:
        return value
    return doubt("reads a variable that has no value")


@inline
def reach(site: Words) -> None:
    """Say which of the user's lines is running."""
    state.site = site

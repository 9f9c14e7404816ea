"""Calls of `logging`. One at a level that is off does nothing, and formats nothing.

That a level is off is remembered until Python next makes a call, which might turn it on.
"""

from __future__ import annotations

import logging

from distsim.compiler.dynamic.host import records
from distsim.compiler.dynamic.lowlevel.intrinsics import shift_unsigned
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    Struct,
    Words,
    inline,
    known,
    native,
    size_of,
    static,
)
from distsim.compiler.dynamic.runtime import (
    calls,
    cpython,
    formatting,
    heap,
    inward,
    outward,
    python,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    FALSE,
    FOREIGN,
    NONE,
    NOTHING,
    TRUE,
    Function,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import int_of, is_int, kind_of, new_int
from distsim.compiler.dynamic.twins import logs

_REMEMBERED_COUNT = 32
_MIXER = 0x9E3779B97F4A7C15

_METHOD_LEVELS = records.levels_of(logging.Logger) | records.levels_of(logging.LoggerAdapter)
_FUNCTION_LEVELS = records.levels_of(logging)
_LEVELS = known(_METHOD_LEVELS | _FUNCTION_LEVELS)
_IS_OFF = known(records.is_off)
_LOG = known(logs.log)

_log_link = static(Words, 2 * WORD)


class Silence(Struct):
    """A kind of call that did nothing when Python had made so many calls."""

    function: Function
    owner: Value  # which keeps the next alive
    python_owner: PyObject  # a logger, an adapter, or None for the functions of `logging`
    level: Value
    python_calls: int


@inline
def _python_owner(owner: Value) -> PyObject:
    """Return Python's object for a foreign value or for None, and else 0."""
    if kind_of(owner) == FOREIGN:
        return Object(owner).origin
    return cpython.PYTHON_NONE if owner == NONE else 0


@inline
def _silence_for(function: Function, python_owner: PyObject, level: Value) -> Silence:
    """Return where a kind of call would be remembered."""
    mixed = shift_unsigned((function + python_owner + level) * _MIXER, 32)
    return Silence(state.silences + (mixed & (_REMEMBERED_COUNT - 1)) * size_of(Silence))


@inline
def _is_off(function: Function, owner: Value, level: Value) -> bool:
    """Tell whether a call surely does nothing. Its level is 0 if its function's name tells it."""
    if state.silences:
        python_owner = _python_owner(owner)
        silence = _silence_for(function, python_owner, level)
        is_alike = silence.function == function and silence.python_owner == python_owner
        if is_alike and silence.level == level and silence.python_calls == state.python_calls:
            return True
    return _ask_if_off(function, owner, level)


@native
def _ask_if_off(function: Function, owner: Value, level: Value) -> bool:
    """Ask Python whether a call does nothing, and remember it if so."""
    python_owner = _python_owner(owner)
    if not python_owner or (level and not is_int(level)):
        return False
    python_level = outward.immutable_to_python(level if level else _named_level(function))
    answer = inward.take_value(cpython.call_with(_IS_OFF, python_owner, python_level))
    cpython.decref(python_level)
    if answer != TRUE:
        return False
    if not state.silences:
        state.silences = heap.allocate(_REMEMBERED_COUNT * size_of(Silence))
    silence = _silence_for(function, python_owner, level)
    silence.function = function
    silence.owner = owner
    silence.python_owner = python_owner
    silence.level = level
    silence.python_calls = state.python_calls
    return True


@inline
def _named_level(function: Function) -> Value:
    """Return the level of a function such as `logging.info`."""
    return new_int(cpython.long_as_word(cpython.dict_get(_LEVELS, function.origin)))


@native
def _log(function: Function, level: Value, arguments: Words, count: int, names: Words) -> Value:
    """Leave a call that may make a record to `twins.logs.log`."""
    log = formatting.constant(_log_link, _LOG)
    call = tuples.pair(function, level if level else _named_level(function))
    return calls.call_with_first(log, call, arguments, count, names) if log else NOTHING


@primitive(*_METHOD_LEVELS)
def _log_by_method(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call such as `logger.info(message)`."""
    if count > 1 and _is_off(function, arguments[0], NOTHING):
        return NONE
    return _log(function, NOTHING, arguments, count, names)


@primitive(*_FUNCTION_LEVELS)
def _log_by_function(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call such as `logging.info(message)`."""
    if count > 0 and _is_off(function, NONE, NOTHING):
        return NONE
    return _log(function, NOTHING, arguments, count, names)


@primitive(logging.Logger.log, logging.LoggerAdapter.log)
def _log_at_level(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `logger.log(level, message)`."""
    if count > 2 and _is_off(function, arguments[0], arguments[1]):
        return NONE
    return _log(function, NONE, arguments, count, names)


@primitive(logging.log)
def _log_to_root(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `logging.log(level, message)`."""
    if count > 1 and _is_off(function, NONE, arguments[0]):
        return NONE
    return _log(function, NONE, arguments, count, names)


@primitive(logging.Logger.isEnabledFor, logging.LoggerAdapter.isEnabledFor)
def _is_enabled(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `isEnabledFor`."""
    if count == 2 and not names and _is_off(function, arguments[0], arguments[1]):
        return FALSE
    return python.call(function, arguments, count, names)


@primitive(records.present_site)
def _present_site() -> Value:
    """Stand in for `records.present_site`."""
    return new_int(state.site)


@primitive(records.return_to)
def _return_to(site: Value, /) -> Value:
    """Stand in for `records.return_to`."""
    state.site = Words(int_of(site))
    return NONE

"""Has Python make a call for compiled code, which is right for any callee and any arguments.

The mutable objects that the arguments reach are stored in their partners first, and are loaded from
them afterwards. Python must not run any of the model's own code meanwhile, since the rest of the
model's objects are out of date there. `host/watching.py` looks out for that.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import escapes, watching
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    calls,
    cpython,
    dicts,
    errors,
    holders,
    inward,
    listing,
    loading,
    output,
    outward,
    pairs,
    resolution,
    shapes,
    storing,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    BINDS,
    FRAME,
    NOTHING,
    Crossing,
    Function,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import kind_of

_OBSERVE = known(watching.observe)
_FIRST_OBSERVED = watching.FIRST_OBSERVED
_OBSERVED_EVERY = watching.OBSERVED_EVERY


@native
def call(callee: Value, arguments: Words, count: int, names: Words) -> Value:
    """Have Python call a value. For a twin, it calls what that stands in for."""
    if listing.has_iterator(arguments, count + calls.keyword_count(names)):
        return listing.call_with_items(callee, arguments, count, names)
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    function = outward.to_python(crossing, callee)
    if not function:
        return NOTHING
    crossing.has_namespace = 0  # to call a class reads none of the model's variables
    if count and resolution.has_flag(callee, BINDS) and not holders.is_written_in_python(function):
        holders.spare_items(crossing, arguments[0])
    result = _call(crossing, function, arguments, count, names)
    cpython.decref(function)
    if result and crossing.has_objects:
        holders.note_callbacks(callee, arguments, count + calls.keyword_count(names), result)
    return result


@native
def call_known(function: PyObject, arguments: Words, count: int) -> Value:
    """Have Python call one of its own functions."""
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    if count:
        holders.spare_items(crossing, arguments[0])
    return _call(crossing, function, arguments, count, Words(0))


@native
def call_1(function: PyObject, argument: Value) -> Value:
    """Have Python call one of its own functions with one argument."""
    arguments = stack_words(1)
    arguments[0] = argument
    return call_known(function, arguments, 1)


@native
def call_2(function: PyObject, first: Value, second: Value) -> Value:
    """Have Python call one of its own functions with two arguments."""
    arguments = stack_words(2)
    arguments[0] = first
    arguments[1] = second
    return call_known(function, arguments, 2)


@native
def call_3(function: PyObject, first: Value, second: Value, third: Value) -> Value:
    """Have Python call one of its own functions with three arguments."""
    arguments = stack_words(3)
    arguments[0] = first
    arguments[1] = second
    arguments[2] = third
    return call_known(function, arguments, 3)


@native
def _call(
    crossing: Crossing, function: PyObject, arguments: Words, count: int, names: Words
) -> Value:
    """Lend the arguments, make the call, and bring back all that it may have changed."""
    if state.is_abandoned or not output.hand_over():
        return NOTHING
    positional = outward.tuple_of(crossing, arguments, count)
    keywords = _keywords(crossing, Words(arguments + WORD * count), names) if names else 0
    if crossing.may_call_back:  # so it may also read the fields of objects that it holds
        outward.lend_all(crossing)
    if crossing.has_namespace:
        variables.publish(crossing)
    result = 0
    has_raised = False
    if not state.is_abandoned and storing.store_all(crossing):
        if crossing.lent:
            holders.count_references(crossing)
        result = _invoke(crossing, function, positional, keywords)
        if crossing.counts:
            holders.keep_grown(crossing)
        has_raised = result == 0
    if has_raised:
        result = errors.fetch()
    cpython.decref(positional)
    cpython.decref(keywords)
    if not result:
        return NOTHING
    if not has_raised:
        value = _bring_back(crossing, result)
        if value and crossing.counts:
            holders.leave_grown(crossing, value)
        return value

    if not errors.is_ordinary(result):
        return errors.abandon_for(result)
    cpython.exception_set_traceback(result, cpython.PYTHON_NONE)  # which refers to the arguments
    state.error = _bring_back(crossing, result)
    return NOTHING


@native
def _keywords(crossing: Crossing, values: Words, names: Words) -> PyObject:
    """Return a new dict of Python's with the arguments that are given by name."""
    keywords = cpython.dict_new()
    for index in range(names[0]):
        value = outward.to_python(crossing, values[index])
        if value:
            cpython.dict_set(keywords, shapes.name_of(names[index + 1]), value)
            cpython.decref(value)
    return keywords


@native
def _invoke(
    crossing: Crossing, function: PyObject, positional: PyObject, keywords: PyObject
) -> PyObject:
    """Make a call, and count it for the user's line. Some calls are observed."""
    number = state.site[0]
    state.site[0] = number + 1
    state.python_calls += 1
    must_watch = crossing.has_objects | crossing.may_call_back
    if number >= _FIRST_OBSERVED and number % _OBSERVED_EVERY and not must_watch:
        return cpython.call(function, positional, keywords)
    arguments = stack_words(5)
    arguments[0] = cpython.long_from_word(state.site)
    arguments[1] = cpython.PYTHON_TRUE if must_watch else cpython.PYTHON_FALSE
    arguments[2] = function
    arguments[3] = positional
    arguments[4] = keywords if keywords else cpython.PYTHON_NONE
    result = cpython.vectorcall(_OBSERVE, arguments, 5, 0)
    cpython.decref(arguments[0])
    return result


@native
def _bring_back(crossing: Crossing, result: PyObject) -> Value:
    """Load what was lent, and return the value of a call's result, whose reference is dropped."""
    for index in range(crossing.lent.used if crossing.lent else 0):
        partner = dicts.entry_at(crossing.lent, index).value
        if kind_of(partner) != FRAME:  # which Python cannot change
            crossing.arriving = pairs.added(crossing.arriving, partner)
    value = inward.take(crossing, result)
    if not value or not loading.load_all(crossing):
        return NOTHING
    pairs.settle(crossing)
    return value


@primitive(escapes.in_python)
def _in_python(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `escapes.in_python`, whose first argument is the callee."""
    return call(arguments[0], Words(arguments + WORD), count - 1, names)

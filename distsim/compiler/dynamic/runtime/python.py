"""Has Python make a call for compiled code, which is right for any callee and any arguments.

The mutable objects that the arguments reach are stored in their partners first, and are loaded from
them afterwards. The rest of the model's objects are out of date there, so Python must catch up
before it runs any of the model's own code (`callbacks.py`). `host/watching.py` looks out for that.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import escapes, holdings, watching
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    callbacks,
    calls,
    cpython,
    dicts,
    errors,
    holders,
    inward,
    listing,
    loading,
    loans,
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
    FOREIGN,
    FRAME,
    NOTHING,
    Crossing,
    Function,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import class_of, kind_of

_OBSERVE = known(watching.observe)
_ITEM_READERS = known(holdings.ITEM_READERS)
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
        _spare_items(crossing, function, arguments[0])
    result = _call(crossing, function, arguments, count, names)
    cpython.decref(function)
    if result and crossing.has_objects:
        holders.note_callbacks(callee, arguments, count + calls.keyword_count(names), result)
    return result


@native
def _spare_items(crossing: Crossing, function: PyObject, receiver: Value) -> None:
    """Lend no items for a method or an operator of a foreign container, if it only moves them."""
    if kind_of(receiver) == FOREIGN and holders.is_container(receiver):
        is_set = class_of(receiver).kind == FOREIGN  # whose items cannot change their hashes
        crossing.spares_items = int(is_set or cpython.contains(_ITEM_READERS, function) == 0)


@native
def call_known(function: PyObject, arguments: Words, count: int) -> Value:
    """Have Python call one of its own functions."""
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    if count:
        _spare_items(crossing, function, arguments[0])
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
    """Make a call, and keep account of the objects that it has paired."""
    state.call_depth += 1
    result = _call_with_loans(crossing, function, arguments, count, names)
    state.call_depth -= 1
    cpython.decref(crossing.variables_seen)
    if result and (crossing.may_call_back or crossing.variables_seen):
        holders.watch_like(result)  # which may be a view of what holds the model's objects
    if not crossing.fresh or state.is_abandoned:
        return result
    loans.note_fresh(crossing)
    return result if loans.review_if_due() else NOTHING


@inline
def _call_with_loans(
    crossing: Crossing, function: PyObject, arguments: Words, count: int, names: Words
) -> Value:
    """Lend the arguments, make the call, and bring back all that it may have changed."""
    if state.is_abandoned or not output.hand_over():
        return NOTHING
    positional = outward.tuple_of(crossing, arguments, count)
    keywords = _keywords(crossing, Words(arguments + WORD * count), names) if names else 0
    if crossing.may_call_back:  # so it may also read the fields of objects that it holds
        outward.lend_all(crossing)
    if crossing.has_namespace or crossing.has_objects or crossing.shows_classes:
        variables.publish(crossing, not crossing.has_namespace)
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
    must_watch = crossing.has_objects | crossing.may_call_back | crossing.is_watched | state.site[1]
    if number >= _FIRST_OBSERVED and number % _OBSERVED_EVERY and not must_watch:
        return cpython.call(function, positional, keywords)
    arguments = stack_words(6)
    arguments[0] = cpython.long_from_word(state.site)
    arguments[1] = cpython.PYTHON_TRUE if must_watch else cpython.PYTHON_FALSE
    arguments[2] = cpython.PYTHON_TRUE if crossing.has_objects else cpython.PYTHON_FALSE
    arguments[3] = function
    arguments[4] = positional
    arguments[5] = keywords if keywords else cpython.PYTHON_NONE
    outer_crossing = state.crossing
    state.crossing = crossing
    result = cpython.vectorcall(_OBSERVE, arguments, 6, 0)
    state.crossing = outer_crossing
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
    if crossing.variables_seen and not callbacks.read_variables(crossing):
        return NOTHING
    if not value or not loading.load_all(crossing):
        return NOTHING
    pairs.settle(crossing)
    return value if not crossing.holders or holders.look_into(crossing.holders) else NOTHING


@primitive(escapes.in_python)
def _in_python(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `escapes.in_python`, whose first argument is the callee."""
    return call(arguments[0], Words(arguments + WORD), count - 1, names)

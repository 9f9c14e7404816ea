"""The way in: Python has compiled code make one call, and gets all its objects back afterwards."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    Struct,
    Words,
    known,
    native,
    size_of,
    static,
)
from distsim.compiler.dynamic.runtime import (
    caches,
    calls,
    classes,
    cpython,
    deferring,
    dicts,
    errors,
    generators,
    heap,
    inward,
    lists,
    numbers,
    output,
    outward,
    pairs,
    storing,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    FIRST_FREE_SHAPE,
    FIXED_SHAPES,
    NONE,
    NOTHING,
    NUMPY_BOOL_SHAPE,
    Crossing,
    PyObject,
    State,
    Tuple,
    Value,
    state,
)

_FIXED_CLASSES = known(tuple(FIXED_SHAPES))

_no_site = static(Words, 2 * WORD)  # counts the calls of Python that come before any user's line


class Outcome(Struct):
    """What Python reads after a run: its calls so far, and why the run was abandoned."""

    python_calls: int
    reason: str
    site: Words
    exception: PyObject  # a reference that Python takes over


outcome = static(Outcome)


@native
def run(function: PyObject, arguments: PyObject) -> PyObject:
    """Call a function with a tuple, and return a new reference to the result.

    If the run is abandoned it returns 0, and the model's objects may be in any state.
    """
    errors.start_stack(stack_words(1))
    result = _run(function, arguments) if _begin() else 0
    outcome.python_calls += state.python_calls
    outcome.reason = state.reason
    outcome.site = state.doubted_site
    outcome.exception = state.interruption
    output.drop()
    caches.forget_all()
    heap.clear()
    cpython.memset(state, 0, size_of(State))
    return result


@native
def _begin() -> Value:
    """Make what every run needs."""
    heap.clear()
    state.site = _no_site
    state.next_shape = FIRST_FREE_SHAPE
    state.pairs = dicts.new_dict()
    state.namespaces = dicts.new_dict()
    state.variables = lists.new_list()
    state.kept = lists.new_list()
    state.numpy_false = numbers.new_boxed(NUMPY_BOOL_SHAPE, 0.0)
    state.numpy_true = numbers.new_boxed(NUMPY_BOOL_SHAPE, 1.0)
    for index in range(cpython.tuple_size(_FIXED_CLASSES)):
        if not classes.class_for(cpython.tuple_get(_FIXED_CLASSES, index)):
            return NOTHING
    return NONE


@native
def _run(function: PyObject, arguments: PyObject) -> PyObject:
    """Make the call, and leave."""
    callee = inward.value_of(function)
    given = Tuple(inward.value_of(arguments))
    if not callee or not given:
        return 0
    result = calls.call(callee, given.items, given.length, Words(0))
    if not result:
        return errors.doubt("raises an exception")
    if state.is_abandoned or not deferring.settle_all():
        return 0
    # Python's collector would only go over the new objects again and again, as they are made.
    was_collecting = cpython.gc_disable()
    python_result = _leave(result)
    if was_collecting:
        cpython.gc_enable()
    return python_result


@native
def _leave(result: Value) -> PyObject:
    """Give Python the result, and bring all its objects and variables up to date."""
    state.is_leaving = 1
    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    outward.lend_all(crossing)
    python_result = outward.to_python(crossing, result)
    is_stored = python_result and variables.publish(crossing, False) and storing.store_all(crossing)
    if is_stored and generators.check_none_dropped(crossing) and output.hand_over():
        return python_result
    cpython.decref(python_result)
    return 0

"""Lets twins put off Python's work until Python could notice. `host/deferral.py` has the contract.

Python can only notice through the objects that it is given, so all of this hangs on `outward.py`.
A run that defers nothing pays one test for each foreign argument.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import deferral
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    attributes,
    calls,
    cpython,
    dicts,
    errors,
    heap,
    python,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    CLASS,
    FOREIGN,
    IS_LIBRARY,
    MAY_REACH_OTHERS,
    NONE,
    NOTHING,
    Class,
    Dict,
    Function,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import class_of, kind_of

# The origin of a promise. It is an object, so that a primitive may look at any origin's class.
PROMISED = known(object())

_MOST_COMPANIONS = 1024
_SETTLE = symbol_named("settle")
_MAKE = symbol_named("make")


class Promise(Object):
    """A foreign object that has not been made yet."""

    companion: Value


@native
def foreign_to_python(foreign: Object) -> PyObject:
    """Return a new reference to a foreign object that is up to date, or 0 after abandoning."""
    if not keep_promise(foreign):
        return 0
    if state.companions and not state.is_unnoticed:
        companion = dicts.get_by_address(state.companions, foreign.origin)
        if companion and not _ask(companion, _SETTLE):
            return 0
    if state.deferred and class_of(foreign).flags & MAY_REACH_OTHERS and not settle_all():
        return 0
    return cpython.new_reference(foreign.origin)


@native
def before_namespace(namespace: Object) -> Value:
    """Settle all work before Python is given a class or a module of the model's."""
    if not state.deferred:
        return NONE
    if kind_of(namespace) == CLASS:
        is_library = Class(namespace).flags & IS_LIBRARY != 0
    else:
        is_library = variables.is_library(namespace)
    return NONE if is_library else settle_all()


@native
def keep_promise(foreign: Object) -> Value:
    """Give a foreign object its origin, if it was only promised."""
    if foreign.origin != PROMISED:
        return NONE
    made = Object(_ask(Promise(foreign).companion, _MAKE))
    if not made or not keep_promise(made):
        return NOTHING
    heap.hold(foreign, cpython.new_reference(made.origin), class_of(foreign).weight)
    Promise(foreign).companion = NOTHING
    return NONE


@native
def settle_all() -> Value:
    """Settle all the work that has been deferred."""
    if state.is_unnoticed:
        return NONE
    deferred = state.deferred
    state.deferred = Dict(0)
    for index in range(deferred.length if deferred else 0):
        if not _ask(dicts.entry_at(deferred, index).value, _SETTLE):
            return NOTHING
    return NONE


@native
def _ask(companion: Value, symbol: int) -> Value:
    """Call a companion's method. Its failure is not the model's to catch, since it comes late."""
    was_unnoticed = state.is_unnoticed
    state.is_unnoticed = 0
    method = attributes.get_attribute(companion, symbol)
    result = calls.call(method, Words(0), 0, Words(0)) if method else NOTHING
    state.is_unnoticed = was_unnoticed
    return result if result else errors.doubt("has work fail that was put off")


@primitive(deferral.defer)
def _defer(work: Value, /) -> Value:
    """Stand in for `deferral.defer`."""
    if not state.deferred:
        state.deferred = dicts.new_dict()
    dicts.set_by_address(state.deferred, work, work)
    return NONE


@primitive(deferral.accompany)
def _accompany(foreign: Value, companion: Value, /) -> Value:
    """Stand in for `deferral.accompany`. The companion must keep the object alive."""
    if kind_of(foreign) != FOREIGN:
        return NONE
    if not keep_promise(Object(foreign)):
        return NOTHING
    companions = state.companions
    if companions and companions.length >= _MOST_COMPANIONS:
        if not settle_all():
            return NOTHING
        state.companions = Dict(0)
    if not state.companions:
        state.companions = dicts.new_dict()
    dicts.set_by_address(state.companions, Object(foreign).origin, companion)
    return NONE


@primitive(deferral.promise)
def _promise(cls: Value, companion: Value, /) -> Value:
    """Stand in for `deferral.promise`."""
    promised = Promise(heap.allocate(size_of(Promise)))
    promised.shape = Class(cls).foreign
    promised.origin = PROMISED
    promised.companion = companion
    return promised


@primitive(deferral.companion_of)
def _companion_of(value: Value, /) -> Value:
    """Stand in for `deferral.companion_of`."""
    if kind_of(value) != FOREIGN:
        return NONE
    if Object(value).origin == PROMISED:
        return Promise(value).companion
    companions = state.companions
    companion = dicts.get_by_address(companions, Object(value).origin) if companions else 0
    return companion if companion else NONE


@primitive(deferral.unnoticed)
def _unnoticed(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `deferral.unnoticed`, whose first argument is the callee."""
    state.is_unnoticed = 1
    result = python.call(arguments[0], Words(arguments + WORD), count - 1, names)
    state.is_unnoticed = 0
    return result

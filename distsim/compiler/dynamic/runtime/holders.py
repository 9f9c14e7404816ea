"""Foreign objects that refer to the model's containers or to its code.

A library may read or change a list that it holds at any time, so such a list is left to Python. It
may call a function that it holds at any time, so all calls that are given its like are watched.
"""

from __future__ import annotations

import collections
import types

import numpy as np

from distsim.compiler.dynamic.host import holdings
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    arrays,
    classes,
    cpython,
    dicts,
    errors,
    inward,
    lists,
    outward,
    pairs,
    storing,
)
from distsim.compiler.dynamic.runtime.layout import (
    CALLS_BACK,
    DICT,
    FOREIGN,
    FUNCTION,
    HAS_CELLS,
    INSTANCE,
    LIST,
    MAY_HOLD,
    METHOD,
    NONE,
    NOTHING,
    TUPLE,
    VIEW,
    Class,
    Crossing,
    Dict,
    Instance,
    List,
    Method,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import class_of, has_fields, int_of, kind_of, new_int

_FUNCTION = known(types.FunctionType)
_SET = known(set)
_FROZEN_SET = known(frozenset)
_LIST = known(list)
_TUPLE = known(tuple)
_DICT = known(dict)
_ANY_OBJECT = known(np.object_)
_DEQUE = known(collections.deque)
_iterator_over = cpython.api("PyObject_GetIter")
_next = cpython.api("PyIter_Next")
_HELD_BY = known(holdings.held_by)
_LEAST_IF_SHARED = 3  # references to a container: its holder's, the answer's, and another


@native
def arrive(crossing: Crossing, python_object: PyObject, cls: Class) -> Value:
    """Return the value for a foreign object. One that Python had before is to be looked into."""
    wrapper = inward.foreign(python_object, cls)
    if crossing.finds_holders and cls.flags & MAY_HOLD:
        dicts.set_by_address(state.pairs, python_object, wrapper)  # so that it comes only once
        crossing.holders = pairs.added(crossing.holders, wrapper)
    elif crossing.finds_holders and cls.flags & HAS_CELLS:
        array = arrays.array_in(wrapper)
        if not array or array.dtype.scalar_class == _ANY_OBJECT:
            crossing.holders = pairs.added(crossing.holders, wrapper)
    return wrapper


@native
def look_into(arrivals: List) -> Value:
    """Leave to Python the containers that some foreign objects share with anything else."""
    copied = lists.new_list()
    for number in range(arrivals.length):
        holder = Object(arrivals.items[number])
        answer = cpython.call_with(_HELD_BY, holder.origin, 0)
        if not answer:
            return errors.abandon()
        if cpython.tuple_get(answer, 0) == cpython.PYTHON_TRUE:
            class_of(holder).flags |= CALLS_BACK
        for index in range(1, cpython.tuple_size(answer)):
            _claim(cpython.tuple_get(answer, index), copied)
        cpython.decref(answer)

    crossing = pairs.clear(Crossing(stack_words(size_of(Crossing) // WORD)))
    for index in range(copied.length):
        cpython.decref(outward.to_python(crossing, copied.items[index]))
    if not storing.store_all(crossing):
        return NOTHING
    for index in range(copied.length):
        if kind_of(copied.items[index]) != FOREIGN:
            pairs.make_foreign(Instance(copied.items[index]))
    return NOTHING if state.is_abandoned else NONE


@native
def _claim(container: PyObject, copied: List) -> None:
    """See that a container will come in as foreign, or list its partner if it has been copied."""
    partner = pairs.partner_of(container)
    if kind_of(partner) in (LIST, DICT):
        lists.append(copied, partner)
    elif kind_of(partner) == INSTANCE:
        errors.doubt("gives a library the __dict__ of an object to keep")
    elif not partner and cpython.reference_count(container) >= _LEAST_IF_SHARED:
        cls = classes.class_for(cpython.type_of(container))
        if cls:
            dicts.set_by_address(state.pairs, container, inward.foreign(container, cls))


@native
def count_references(crossing: Crossing) -> None:
    """Note how many references there are to each container that has been lent for a call."""
    for index in range(crossing.lent.used):
        partner = Object(dicts.entry_at(crossing.lent, index).value)
        if kind_of(partner) in (LIST, DICT):
            crossing.counts = pairs.added(crossing.counts, partner)
            lists.append(crossing.counts, new_int(cpython.reference_count(partner.origin)))


@native
def shift_counts(crossing: Crossing, sign: int) -> None:
    """Take the present counts from the notes, or add them, to leave out what happens between."""
    counts = crossing.counts
    for index in range(counts.length // 2 if counts else 0):
        references = cpython.reference_count(Object(counts.items[2 * index]).origin)
        counts.items[2 * index + 1] += sign * references


@native
def keep_grown(crossing: Crossing) -> None:
    """After the call, keep in the notes only those containers that have more references."""
    counts = crossing.counts
    crossing.counts = List(0)
    for index in range(counts.length // 2):
        partner = Object(counts.items[2 * index])
        if cpython.reference_count(partner.origin) > int_of(counts.items[2 * index + 1]):
            crossing.counts = pairs.added(crossing.counts, partner)


@native
def leave_grown(crossing: Crossing, result: Value) -> None:
    """Leave those containers to Python, unless the call's result may be what refers to them."""
    if not has_fields(kind_of(result)) and kind_of(result) not in (TUPLE, VIEW, METHOD):
        for index in range(crossing.counts.length):
            _leave(crossing.counts.items[index])


@native
def _leave(value: Value) -> None:
    """Leave to Python a container that it has just been lent, and the containers within it."""
    kind = kind_of(value)
    if kind not in (LIST, DICT) or not pairs.partner_of(Object(value).origin):
        return
    count = List(value).length if kind == LIST else Dict(value).used
    pairs.make_foreign(Instance(value))
    for index in range(count if errors.go_deeper() else 0):
        _leave(
            List(value).items[index] if kind == LIST else dicts.entry_at(Dict(value), index).value
        )


@native
def _is_stateless(callee: Value) -> bool:
    """Tell whether a callee is a library's function that has no closure to keep anything in."""
    origin = Object(callee).origin if kind_of(callee) == FOREIGN else 0
    return origin != 0 and is_written_in_python(origin) and not cpython.function_closure(origin)


@native
def watch_like(value: Value) -> None:
    """Have all calls watched that are given a foreign object of a value's class."""
    if kind_of(value) == METHOD:
        value = Method(value).receiver
    if kind_of(value) == FOREIGN and class_of(value).flags & MAY_HOLD:
        class_of(value).flags |= CALLS_BACK


@native
def note_callbacks(callee: Value, arguments: Words, count: int, result: Value) -> None:
    """After a call that was given a function or an object, beware of what may have kept it."""
    for index in range(count):
        if kind_of(arguments[index]) in (FUNCTION, METHOD, INSTANCE):
            if not _is_stateless(callee):
                watch_like(callee)
            watch_like(arguments[0])
            watch_like(result)
            return


@inline
def is_written_in_python(function: PyObject) -> bool:
    """Tell whether a callee is no built-in."""
    return cpython.type_of(function) == _FUNCTION


@inline
def is_container(foreign: Value) -> bool:
    """Tell whether a foreign value is a set, or is a list or a dict that was left to Python."""
    cls = class_of(foreign)
    return cls.kind in (LIST, DICT) or cls.origin in (_SET, _FROZEN_SET)


@native
def lend_items(crossing: Crossing, python_object: PyObject) -> None:
    """Lend the copied objects within a container of Python's, at any depth."""
    python_class = cpython.type_of(python_object)
    partner = pairs.partner_of(python_object)
    if has_fields(kind_of(partner)):
        cpython.decref(outward.to_python(crossing, partner))
    elif cpython.type_is_subtype(python_class, _DICT):
        cursor = stack_words(3)  # the position, the key and the value
        cursor[0] = 0
        while errors.go_deeper() and cpython.dict_next(
            python_object, cursor, cursor + WORD, cursor + 2 * WORD
        ):
            lend_items(crossing, cursor[1])
            lend_items(crossing, cursor[2])
    elif python_class in (_SET, _FROZEN_SET, _LIST, _TUPLE, _DEQUE) and errors.go_deeper():
        iterator = _iterator_over(python_object)
        item = _next(iterator)
        while item:
            lend_items(crossing, item)
            cpython.decref(item)
            item = _next(iterator)
        cpython.decref(iterator)

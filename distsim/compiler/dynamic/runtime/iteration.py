"""Iterators and ranges.

An iterator's items are all values, so that it can wait in Python between two runs. The first is
what it goes over, and the second is its position.
"""

from __future__ import annotations

import collections
import itertools

from distsim.compiler.dynamic.host import paused
from distsim.compiler.dynamic.lowlevel.language import Struct, Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    cpython,
    dicts,
    errors,
    generators,
    inward,
    lists,
    numbers,
    python,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    CALLS_BACK,
    COUNT_SHAPE,
    DECLINED,
    DEQUE_ITERATOR_SHAPE,
    DICT,
    DICT_ITERATOR_SHAPE,
    FOREIGN,
    FRAME,
    GENERATOR_SHAPE,
    ITEMS_SHAPE,
    KEYS_SHAPE,
    LIST,
    LIST_ITERATOR_SHAPE,
    LIST_SHAPE,
    NONE,
    NOTHING,
    RANGE,
    RANGE_ITERATOR_SHAPE,
    RANGE_SHAPE,
    TUPLE,
    TUPLE_ITERATOR_SHAPE,
    TUPLE_SHAPE,
    VIEW,
    Dict,
    Generator,
    List,
    Object,
    PyObject,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    are_ints,
    class_of,
    fits_int,
    has_shape,
    int_of,
    is_int,
    kind_of,
    new_int,
    shape_of,
)

_ENDED = 1 << 47  # the position of a list's iterator that has ended, and so stays ended

_ITER = known(iter)
_NEXT = known(next)
_END = known(paused.END)
_STOP_ITERATION = known(StopIteration)
_SET_ITERATOR = known(type(iter(set())))
_LIST_ITERATOR = known(type(iter([])))
_CYCLE = known(itertools.cycle)
_python_next = cpython.api("PyIter_Next")
_ITER_METHOD = symbol_named("__iter__")
_NEXT_METHOD = symbol_named("__next__")


class PythonCount(Struct):
    """How an `itertools.count` lies in Python's memory. `host/checks.py` makes sure of it."""

    references: int
    type: PyObject
    count: int  # which is the greatest word unless it counts ints by ones


@primitive(range)
def _range(first: Value, second: Value = NOTHING, third: Value = NOTHING, /) -> Value:
    """Stand in for `range`."""
    made = tuples.new_frame(RANGE_SHAPE, 3)
    made.items[0] = numbers.as_index(first) if second else new_int(0)
    made.items[1] = numbers.as_index(second if second else first)
    made.items[2] = numbers.as_index(third) if third else new_int(1)
    is_plain = are_ints(made.items[0], made.items[1]) and is_int(made.items[2])
    return made if is_plain and made.items[2] != new_int(0) else DECLINED


@inline
def _new_iterator(shape: int, source: Value, length: int) -> Tuple:
    """Return an iterator at its start."""
    iterator = tuples.new_frame(shape, length)
    iterator.items[0] = source
    iterator.items[1] = new_int(0)
    return iterator


@inline
def iterate(iterable: Value) -> Value:
    """Return `iter(iterable)`."""
    if has_shape(iterable, LIST_SHAPE):
        return _new_iterator(LIST_ITERATOR_SHAPE, iterable, 2)
    return _iterate_other(iterable)


@primitive(iter)
def _iterate_other(iterable: Value, /) -> Value:
    """Stand in for `iter`."""
    if has_shape(iterable, TUPLE_SHAPE):
        return _new_iterator(TUPLE_ITERATOR_SHAPE, iterable, 2)
    kind = kind_of(iterable)
    if kind == FRAME:
        return iterable
    if kind == RANGE:
        iterator = tuples.build(Tuple(iterable).items, 3)
        iterator.shape = RANGE_ITERATOR_SHAPE
        return iterator
    if kind == VIEW and dicts.is_dict(Tuple(iterable).items[0]):
        return _over_dict(Dict(Tuple(iterable).items[0]), Object(iterable).shape)
    method = classes.compiled_method(iterable, _ITER_METHOD)
    if method:
        return calls.call_1(method, iterable)
    return python.call_1(_ITER, iterable)


@primitive(list.__iter__, tuple.__iter__, dict.__iter__)
def over_stored(owner: Value, /) -> Value:
    """Stand in for the `__iter__` of a list, a tuple or a dict."""
    kind = kind_of(owner)
    if kind == LIST:
        return _new_iterator(LIST_ITERATOR_SHAPE, owner, 2)
    if kind == TUPLE:
        return _new_iterator(TUPLE_ITERATOR_SHAPE, owner, 2)
    return _over_dict(Dict(owner), KEYS_SHAPE) if kind == DICT else DECLINED


@primitive(collections.deque.__iter__)
def _over_deque(owner: Value, /) -> Value:
    """Stand in for a deque's `__iter__`. The iterator keeps the length, which must not change."""
    if not lists.is_list(owner):
        return DECLINED
    iterator = _new_iterator(DEQUE_ITERATOR_SHAPE, owner, 3)
    iterator.items[2] = new_int(List(owner).length)
    return iterator


@native
def _over_dict(owner: Dict, view_shape: int) -> Value:
    """Return an iterator over a view of a dict. It keeps the sizes, which must not change."""
    iterator = _new_iterator(DICT_ITERATOR_SHAPE, owner, 5)
    iterator.items[2] = new_int(owner.length)
    iterator.items[3] = new_int(owner.used)
    iterator.items[4] = new_int(view_shape)
    return iterator


@inline
def advance(iterator: Value) -> Value:
    """Return an iterator's next item, or `ABSENT`."""
    if has_shape(iterator, LIST_ITERATOR_SHAPE):
        items = Tuple(iterator).items
        position = int_of(items[1])
        if position < List(items[0]).length:
            items[1] += 1
            return List(items[0]).items[position]
    return _advance_other(iterator)


@native
def _advance_other(iterator: Value) -> Value:
    """Return the next item in any case but the commonest."""
    shape = shape_of(iterator)
    items = Tuple(iterator).items
    if shape == RANGE_ITERATOR_SHAPE:
        number = items[0]
        step = int_of(items[2])
        if (number >= items[1]) if step > 0 else (number <= items[1]):
            return ABSENT
        items[0] = min(number + step, items[1]) if step > 0 else max(number + step, items[1])
        return number
    if shape == LIST_ITERATOR_SHAPE:
        items[1] = new_int(_ENDED)
        if List(items[0]).length < 0:
            return errors.doubt("loops over a list that a library has kept")
        return ABSENT
    if shape == GENERATOR_SHAPE:
        return generators.advance(Generator(iterator))
    if shape == TUPLE_ITERATOR_SHAPE:
        if int_of(items[1]) == Tuple(items[0]).length:
            return ABSENT
        items[1] += 1
        return Tuple(items[0]).items[int_of(items[1]) - 1]
    if shape == DICT_ITERATOR_SHAPE:
        return _advance_in_dict(items)
    if shape == DEQUE_ITERATOR_SHAPE:
        return _advance_in_deque(items)
    return _advance_object(iterator)


@native
def _advance_in_dict(items: Words) -> Value:
    """Return the next key, value or pair of a dict's iterator, given the iterator's items."""
    owner = Dict(items[0])
    if owner.length != int_of(items[2]) or owner.used != int_of(items[3]):
        return errors.doubt("changes the keys of a dict while it loops over them")
    while int_of(items[1]) < owner.used:
        entry = dicts.entry_at(owner, int_of(items[1]))
        items[1] += 1
        if not entry.key:
            continue
        if int_of(items[4]) == ITEMS_SHAPE:
            return tuples.pair(entry.key, entry.value)
        return entry.key if int_of(items[4]) == KEYS_SHAPE else entry.value
    return ABSENT


@native
def _advance_in_deque(items: Words) -> Value:
    """Return the next item of a deque's iterator, given the iterator's items."""
    owner = List(items[0])
    if owner.length != int_of(items[2]):
        return errors.doubt("changes a deque while it loops over it")
    if int_of(items[1]) == owner.length:
        return ABSENT
    items[1] += 1
    return owner.items[int_of(items[1]) - 1]


@inline
def count_on(counter: Value) -> Value:
    """Return the next int of an `itertools.count` by ones, or `DECLINED` for anything else."""
    if has_shape(counter, COUNT_SHAPE):
        count = PythonCount(Object(counter).origin)
        if fits_int(count.count):
            count.count += 1
            return new_int(count.count - 1)
    return DECLINED


@primitive(itertools.count.__next__)
def _next_count(counter: Value, /) -> Value:
    """Stand in for the `__next__` of a count, which is often a dataclass's factory of ids."""
    return count_on(counter)


@native
def _advance_object(iterator: Value) -> Value:
    """Return the next item of an iterator that is the model's own, or is foreign."""
    item = count_on(iterator)
    if item != DECLINED:
        return item
    cls = class_of(iterator)
    if cls.origin in (_SET_ITERATOR, _LIST_ITERATOR, _CYCLE) and not cls.flags & CALLS_BACK:
        return _advance_directly(Object(iterator))
    method = classes.compiled_method(iterator, _NEXT_METHOD)
    if method:
        item = calls.call_1(method, iterator)
        return ABSENT if not item and errors.is_raised(_STOP_ITERATION) else item
    item = python.call_2(_NEXT, iterator, inward.value_of(_END))
    return ABSENT if kind_of(item) == FOREIGN and Object(item).origin == _END else item


@native
def _advance_directly(iterator: Object) -> Value:
    """Return the next item of a foreign iterator that only passes items on."""
    item = _python_next(iterator.origin)
    if item:
        return inward.take_value(item)
    if not cpython.error_occurred():
        return ABSENT
    cpython.error_clear()
    return errors.doubt("has an iterator that fails, as a set's does if the set changes")


@primitive(next)
def next_item(iterator: Value, default: Value = NOTHING, /) -> Value:
    """Stand in for `next`."""
    item = count_on(iterator)
    if item != DECLINED:
        return item
    is_generator = has_shape(iterator, GENERATOR_SHAPE)
    if is_generator and not default:
        generators.note_use(Generator(iterator))
        return generators.send(iterator, NONE)
    item = advance(iterator)
    if item != ABSENT:
        return item
    return default if default else generators.stop_iteration(NONE)

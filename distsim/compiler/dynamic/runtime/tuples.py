"""Tuples, and other objects that are a fixed number of values."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, native, size_of
from distsim.compiler.dynamic.runtime import errors, heap, lists
from distsim.compiler.dynamic.runtime.layout import (
    CLASS,
    DECLINED,
    LIST_SHAPE,
    NOTHING,
    TUPLE,
    TUPLE_SHAPE,
    Class,
    List,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import has_shape, kind_of


@inline
def new_frame(shape: int, length: int) -> Tuple:
    """Return an object of so many values, which are `NOTHING` as yet."""
    frame = Tuple(heap.allocate(size_of(Tuple) + WORD * length))
    frame.shape = shape
    frame.length = length
    return frame


@inline
def build(items: Words, count: int) -> Tuple:
    """Return a tuple of the values in an array."""
    built = new_frame(TUPLE_SHAPE, count)
    for index in range(count):
        built.items[index] = items[index]
    return built


@inline
def pair(first: Value, second: Value) -> Tuple:
    """Return a tuple of two values."""
    built = new_frame(TUPLE_SHAPE, 2)
    built.items[0] = first
    built.items[1] = second
    return built


@inline
def item(owner: Tuple, index: int) -> Value:
    """Return an item that a tuple is known to have."""
    return owner.items[index]


@native
def of_list(items: List) -> Tuple:
    """Return a tuple of a list's items."""
    return build(items.items, items.length)


@primitive(tuple)
def of_iterable(iterable: Value = NOTHING, /) -> Value:
    """Stand in for `tuple`."""
    if has_shape(iterable, TUPLE_SHAPE):
        return iterable
    if has_shape(iterable, LIST_SHAPE):
        return of_list(List(iterable))
    items = lists.of_iterable(iterable)
    return of_list(List(items)) if items else NOTHING


@primitive(tuple.__new__)
def _new(cls: Value, iterable: Value, /) -> Value:
    """Stand in for `tuple.__new__`, by which a named tuple is made."""
    if kind_of(cls) != CLASS or Class(cls).kind != TUPLE:
        return DECLINED
    items = of_iterable(iterable)
    if not items:
        return NOTHING
    made = build(Tuple(items).items, Tuple(items).length)
    made.shape = Class(cls).root
    return made


@inline
def unpack(value: Value, count: int) -> Value:
    """Return a tuple of the items that are to be assigned to so many targets."""
    if has_shape(value, TUPLE_SHAPE) and Tuple(value).length == count:
        return value
    return _unpack_other(value, count)


@native
def _unpack_other(value: Value, count: int) -> Value:
    """Unpack what is not a tuple of the right length."""
    items = of_iterable(value)
    if items and Tuple(items).length != count:
        return errors.doubt("unpacks the wrong number of values")
    return items


@native
def unpack_starred(value: Value, count: int, starred: int) -> Value:
    """Return a tuple of the items for so many targets, of which one takes a list of the rest."""
    items = Tuple(of_iterable(value))
    if not items:
        return NOTHING
    rest_count = items.length - (count - 1)
    if rest_count < 0:
        return errors.doubt("unpacks the wrong number of values")
    unpacked = new_frame(TUPLE_SHAPE, count)
    for index in range(count):
        if index == starred:
            unpacked.items[index] = lists.build(Words(items.items + WORD * index), rest_count)
        else:
            unpacked.items[index] = items.items[
                index if index < starred else index + rest_count - 1
            ]
    return unpacked

"""Slices of lists and tuples that have a step, or that are assigned to or deleted."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, CInt, Struct, inline, known, native
from distsim.compiler.dynamic.runtime import cpython, errors, inward, lists, outward, tuples
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FRAME,
    LIST,
    NONE,
    NOTHING,
    RANGE,
    TUPLE,
    List,
    Object,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.values import class_of, is_int, kind_of

_SLICE = known(slice)
_new_slice = cpython.api("PySlice_New")
_unpack = cpython.api("PySlice_Unpack", CInt)
_adjust = cpython.api("PySlice_AdjustIndices")


class _Span(Struct):
    """The positions that a slice picks."""

    start: int
    stop: int
    step: int
    count: int


@inline
def is_plain_end(end: Value) -> bool:
    """Tell whether a part of a slice is an int or is missing."""
    return end == NONE or is_int(end)


@native
def of_plain_ends(start: Value, stop: Value, step: Value) -> Value:
    """Return a slice, which is foreign."""
    python_start = outward.immutable_to_python(start)
    python_stop = outward.immutable_to_python(stop)
    python_step = outward.immutable_to_python(step)
    made = _new_slice(python_start, python_stop, python_step)
    cpython.decref(python_start)
    cpython.decref(python_stop)
    cpython.decref(python_step)
    return inward.take_value(made)


@native
def _find_span(span: _Span, key: Value, length: int) -> bool:
    """Fill in a span, and tell whether the key is a sound slice."""
    if class_of(key).origin != _SLICE:
        return False
    if _unpack(Object(key).origin, span, span + WORD, span + 2 * WORD):
        cpython.error_clear()
        return False
    span.count = _adjust(length, span, span + WORD, span.step)
    return True


@inline
def _is_sliceable(owner: Value) -> bool:
    """Tell whether a value is a list, and no deque."""
    return lists.is_list(owner) and not lists.is_deque(owner)


@native
def picked(owner: Value, key: Value) -> Value:
    """Return `owner[key]` for a list or a tuple, or `DECLINED` if the key is no slice."""
    is_list = _is_sliceable(owner)
    if not is_list and kind_of(owner) != TUPLE:
        return DECLINED
    span = _Span(stack_words(4))
    if not _find_span(span, key, List(owner).length if is_list else Tuple(owner).length):
        return DECLINED
    items = List(owner).items if is_list else Tuple(owner).items
    made = lists.new_list()
    for index in range(span.count):
        lists.append(made, items[span.start + index * span.step])
    return made if is_list else tuples.of_list(made)


@native
def replace(owner: Value, key: Value, iterable: Value) -> Value:
    """Do `owner[key] = iterable`, or with `NOTHING` delete the items, or return `DECLINED`."""
    span = _Span(stack_words(4))
    if not _is_sliceable(owner) or not _find_span(span, key, List(owner).length) or span.step != 1:
        return DECLINED
    if iterable and kind_of(iterable) not in (LIST, TUPLE, FRAME, RANGE):
        return DECLINED
    length = List(owner).length
    items = List(lists.of_iterable(iterable))
    if not items:
        return NOTHING
    if List(owner).length != length:
        return errors.doubt("changes a list while it assigns to a slice of it")

    for index in range(span.start + span.count, length):
        lists.append(items, List(owner).items[index])
    for index in range(span.start, length):
        List(owner).items[index] = NOTHING
    List(owner).length = span.start
    return lists.extend(List(owner), items)

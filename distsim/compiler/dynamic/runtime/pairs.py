"""The table that pairs each object of Python's that has an identity with its partner here."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import inline, native
from distsim.compiler.dynamic.runtime import cpython, dicts, heap, lists
from distsim.compiler.dynamic.runtime.layout import (
    DICT,
    FUNCTION,
    KEEPS_ORIGIN,
    LIST,
    NOTHING,
    Crossing,
    Dict,
    Instance,
    List,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import class_of, kind_of, new_int


@inline
def partner_of(python_object: PyObject) -> Value:
    """Return the object that stands for one of Python's, or 0."""
    return dicts.get_by_address(state.pairs, python_object)


@native
def pair(partner: Object, python_object: PyObject) -> None:
    """Make an object stand for one of Python's, whose reference it takes over."""
    heap.hold(partner, python_object, 0)
    dicts.set_by_address(state.pairs, python_object, partner)


@native
def added(items: List, item: Value) -> List:
    """Add an item to a list, which is made if it is 0, and return the list."""
    if not items:
        items = lists.new_list()
    lists.append(items, item)
    return items


@inline
def clear(crossing: Crossing) -> Crossing:
    """Make a crossing one that has just begun, and return it."""
    crossing.lent = Dict(0)
    crossing.arriving = List(0)
    crossing.late = List(0)
    crossing.fresh = List(0)
    crossing.has_objects = 0
    crossing.spares_items = 0
    crossing.may_call_back = 0
    crossing.is_watched = 0
    crossing.finds_holders = 0
    crossing.holders = List(0)
    crossing.counts = List(0)
    crossing.has_namespace = 0
    crossing.shows_classes = 0
    crossing.stored_count = 0
    crossing.variables_seen = 0
    return crossing


@native
def settle(crossing: Crossing) -> None:
    """Decide who owns each object that a call of Python has newly paired.

    What Python no longer refers to is this side's alone. A container that it does refer to may be
    changed by a library at any time, so it becomes foreign.
    """
    fresh = crossing.fresh
    if not fresh:
        return
    has_released = True
    while has_released:  # since to release one drops its references to others
        has_released = False
        for index in range(fresh.length):
            if fresh.items[index] and _release_if_unshared(crossing, Object(fresh.items[index])):
                fresh.items[index] = NOTHING
                has_released = True
    if crossing.has_objects:  # whose own copies in Python refer to their containers
        return
    for index in range(fresh.length):
        kind = kind_of(fresh.items[index])
        if kind in (LIST, DICT):
            make_foreign(Instance(fresh.items[index]))


@native
def _release_if_unshared(crossing: Crossing, partner: Object) -> bool:
    """Part an object from Python's if nothing else refers to that, and tell whether it did."""
    kind = kind_of(partner)
    if cpython.reference_count(partner.origin) != 1 or kind == FUNCTION:
        return False
    was_lent = crossing.lent and dicts.get_by_address(crossing.lent, partner)
    if was_lent and kind != LIST and kind != DICT:  # Python may have a weak reference, or its id
        return False
    dicts.take(state.pairs, new_int(partner.origin))
    if not class_of(partner).flags & KEEPS_ORIGIN:
        heap.release(partner)
    return True


@native
def make_foreign(container: Instance) -> None:
    """Leave a list or a dict to Python. A loop over it notices by its length."""
    if kind_of(container) == LIST:
        List(container).length = -1
    else:
        Dict(container).length = -1
    container.shape = class_of(container).foreign

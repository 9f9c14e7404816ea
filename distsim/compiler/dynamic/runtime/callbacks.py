"""Lets Python run the model's own code in the middle of a call, as `brentq` or `apply` has it do.

`host/watching.py` has `catch_up` called just before the first such function starts. Python then has
the present state of all objects and variables, and all of them are read back after the call.
"""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import known, native
from distsim.compiler.dynamic.runtime import (
    caches,
    cpython,
    deferring,
    dicts,
    errors,
    holders,
    inward,
    outward,
    pairs,
    shapes,
    storing,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    IS_LIBRARY,
    NONE,
    NOTHING,
    Cell,
    Class,
    Crossing,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import int_of

_DICT = known(dict)
_UNSET = known(object())  # stands for a variable that Python does not have
_size = cpython.api("PyObject_Size")


@native
def catch_up() -> Value:
    """Within a call of Python: lend all that has not been lent yet, and publish the variables."""
    crossing = state.crossing
    if crossing.variables_seen:
        return NONE
    if state.is_unnoticed:
        return errors.doubt("has a library call back its own code while work is put off")
    site = state.site
    site[1] = 1
    if not deferring.settle_all():
        return NOTHING
    state.site = site
    holders.shift_counts(crossing, -1)
    crossing.spares_items = 1  # since all of them are lent anyway
    outward.lend_all(crossing)
    if not variables.publish(crossing, False) or not storing.store_all(crossing):
        return NOTHING
    holders.shift_counts(crossing, 1)
    crossing.has_objects = 1
    crossing.finds_holders = 1
    crossing.class_attribute_count = _class_attribute_count()
    crossing.variables_seen = cpython.tuple_new(state.variables.length)
    for index in range(state.variables.length):
        present = _in_python(Cell(state.variables.items[index]))
        cpython.tuple_set(crossing.variables_seen, index, present)
    return NONE


@native
def _in_python(cell: Cell) -> PyObject:
    """Return a new reference to what Python has for a variable, or to `_UNSET`."""
    namespace = cell.owner
    if cpython.type_of(namespace) != _DICT:
        namespace = Class(pairs.partner_of(cell.owner)).namespace
    if cpython.contains(namespace, shapes.name_of(cell.symbol)) != 1:
        return cpython.new_reference(_UNSET)
    return cpython.get_item(namespace, shapes.name_of(cell.symbol))


@native
def _class_attribute_count() -> int:
    """Return how many attributes the classes have in all, of those that have been searched."""
    count = 0
    for index in range(state.namespaces.used):
        owner = int_of(dicts.entry_at(state.namespaces, index).key)
        if cpython.type_of(owner) != _DICT:
            count += _size(Class(pairs.partner_of(owner)).namespace)
    return count


@native
def read_variables(crossing: Crossing) -> Value:
    """After a call that has caught up, take the variables that Python has assigned."""
    seen = crossing.variables_seen
    has_changed_class = crossing.class_attribute_count != _class_attribute_count()
    for index in range(cpython.tuple_size(seen)):
        cell = Cell(state.variables.items[index])
        present = _in_python(cell)
        if present != cpython.tuple_get(seen, index):
            has_changed_class = has_changed_class or cpython.type_of(cell.owner) != _DICT
            _take(crossing, cell, present)
        cpython.decref(present)
    if has_changed_class:
        caches.forget_lookups()
    return NOTHING if state.is_abandoned else NONE


@native
def _take(crossing: Crossing, cell: Cell, present: PyObject) -> None:
    """Give a variable the value that Python now has for it."""
    is_in_class = cpython.type_of(cell.owner) != _DICT
    if is_in_class and Class(pairs.partner_of(cell.owner)).flags & IS_LIBRARY:
        errors.doubt("sets an attribute of a class that only Python can set")
    elif present == _UNSET:
        errors.doubt("deletes an attribute of a class or a module")
    else:
        cell.value = inward.from_python(crossing, present)
        cell.published = cell.value

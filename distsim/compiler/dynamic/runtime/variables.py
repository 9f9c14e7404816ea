"""The variables of modules, of classes and of closures, and the constants in code.

A variable of a module or a class is read from Python when it is first used, and is a cell from then
on. `publish` gives Python the new values.
"""

from __future__ import annotations

import builtins

from distsim.compiler.dynamic.host import descriptions
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    caches,
    classes,
    cpython,
    dicts,
    errors,
    heap,
    inward,
    lists,
    outward,
    python,
    shapes,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    CELL_SHAPE,
    NONE,
    NOTHING,
    Cell,
    Class,
    Crossing,
    Dict,
    Function,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import has_fields, kind_of

_BUILTINS = known(vars(builtins))
_DICT = known(dict)
_IS_LIBRARY = known(descriptions.is_library_module)
_GET_ATTRIBUTE = known(getattr)


@inline
def new_cell(value: Value) -> Cell:
    """Return a cell with a value, or with `NOTHING`."""
    cell = Cell(heap.allocate(size_of(Object) + WORD))
    cell.shape = CELL_SHAPE
    cell.value = value
    return cell


@inline
def read_cell(cell: Cell) -> Value:
    """Return the value in a cell, which must have one."""
    return errors.bound(cell.value)


@inline
def write_cell(cell: Cell, value: Value) -> None:
    """Put a value in a cell."""
    cell.value = value


@inline
def free_cell(function: Function, index: int) -> Cell:
    """Return one of the cells of a function's closure."""
    return Cell(function.closure.items[index])


@native
def _cells_of(owner: PyObject) -> Dict:
    """Return the cells of a class or of a module's dict, by their symbols."""
    cells = Dict(dicts.get_by_address(state.namespaces, owner))
    if not cells:
        cells = dicts.new_dict()
        dicts.set_by_address(state.namespaces, owner, cells)
    return cells


@native
def _new_variable(owner: PyObject, symbol: int, value: Value) -> Cell:
    """Make the cell of a variable, given the value that Python has for it."""
    cell = Cell(heap.allocate(size_of(Cell)))
    cell.shape = CELL_SHAPE
    cell.value = value
    cell.published = value
    cell.owner = owner
    cell.symbol = symbol
    dicts.set_by_address(_cells_of(owner), symbol, cell)
    lists.append(state.variables, cell)
    return cell


@native
def of_class(cls: Class, symbol: int) -> Cell:
    """Return the cell of an attribute that a class has itself, or 0 if it has none."""
    cell = Cell(dicts.get_by_address(_cells_of(cls.origin), symbol))
    if cell or cpython.contains(cls.namespace, shapes.name_of(symbol)) != 1:
        return cell
    value = inward.take_value(cpython.get_item(cls.namespace, shapes.name_of(symbol)))
    if not value:
        return Cell(0)
    return _new_variable(cls.origin, symbol, value)


@native
def add_to_class(cls: Class, symbol: int) -> Cell:
    """Return the cell for an attribute that a class does not have yet."""
    return _new_variable(cls.origin, symbol, NOTHING)


@native
def of_globals(namespace: PyObject, symbol: int) -> Cell:
    """Return the cell of a global, which holds the built-in of that name if there is none."""
    cell = Cell(dicts.get_by_address(_cells_of(namespace), symbol))
    if cell:
        return cell
    found = cpython.dict_get(namespace, shapes.name_of(symbol))
    if not found:
        found = cpython.dict_get(_BUILTINS, shapes.name_of(symbol))
    if not found:
        return _new_variable(namespace, symbol, NOTHING)
    value = inward.value_of(found)
    return _new_variable(namespace, symbol, value) if value else Cell(0)


@native
def is_library(module: Object) -> bool:
    """Tell whether a module's functions are left to Python."""
    answer = cpython.call_with(_IS_LIBRARY, module.origin, 0)
    if not answer:
        errors.abandon()
    cpython.decref(answer)
    return answer != cpython.PYTHON_FALSE


@native
def of_module(module: Object, symbol: int) -> Cell:
    """Return the cell of an attribute of a module, or 0 if its dict has no such name."""
    namespace = cpython.module_dict(module.origin)
    cell = Cell(dicts.get_by_address(_cells_of(namespace), symbol))
    found = cpython.dict_get(namespace, shapes.name_of(symbol))
    if cell and (found or cell.value != cell.published):
        return cell
    if not found:
        return Cell(0)
    if not has_fields(classes.class_for(cpython.type_of(found)).kind) or not is_library(module):
        return of_globals(namespace, symbol)
    # A library goes on using its own lists and dicts, so they must stay Python's.
    value = python.call_2(_GET_ATTRIBUTE, module, texts.of_symbol(symbol))
    return _new_variable(namespace, symbol, value) if value else Cell(0)


@inline
def global_cell(function: Function, link: Words, symbol: int) -> Cell:
    """Return the cell of one of a function's globals, which a link remembers."""
    if link[0]:
        return Cell(link[0])
    return _link_global(function, link, symbol)


@native
def _link_global(function: Function, link: Words, symbol: int) -> Cell:
    """Find the cell of a global, and have a link remember it."""
    return Cell(caches.remember(link, of_globals(function.globals, symbol)))


@inline
def constant(link: Words) -> Value:
    """Return the value of a constant. Its link remembers it, and the next one has its origin."""
    if link[0]:
        return link[0]
    return _link_constant(link)


@native
def _link_constant(link: Words) -> Value:
    """Bring a constant from Python, and have a link remember it."""
    value = inward.value_of(link[1])
    lists.append(state.kept, value)
    return caches.remember(link, value)


@native
def publish(crossing: Crossing, only_of_classes: bool) -> Value:
    """Give Python's variables the values that the model has assigned to them."""
    for index in range(state.variables.length):
        cell = Cell(state.variables.items[index])
        if cell.value == cell.published:
            continue
        if only_of_classes and cpython.type_of(cell.owner) == _DICT:
            continue
        crossing.has_objects |= int(has_fields(kind_of(cell.value)))  # so no library has kept it
        cell.published = cell.value
        value = outward.to_python(crossing, cell.value)
        if not value:
            return NOTHING
        name = shapes.name_of(cell.symbol)
        if cpython.type_of(cell.owner) == _DICT:
            status = cpython.dict_set(cell.owner, name, value)
        else:
            status = cpython.set_attribute(cell.owner, name, value)
        cpython.decref(value)
        if status:
            return errors.abandon()
    return NONE

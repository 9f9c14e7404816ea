"""Getting and setting attributes.

How an attribute is got from objects of one shape is worked out once in a run, by `resolution.py`,
and kept in `Access.read`: the low three bits say how, and the rest is an offset or an address.
`Access.write` has the next shape in its high half and the field's offset in its low half. For a
variable of a class or a module it has the address of the cell instead, negated.
"""

from __future__ import annotations

from distsim.compiler.dynamic.host import requests
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    caches,
    calls,
    classes,
    cpython,
    errors,
    fields,
    inward,
    names,
    pairs,
    python,
    resolution,
    shapes,
    texts,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    CALLS_BACK,
    CLASS,
    CLASS_METHOD,
    DECLINED,
    FOREIGN,
    FUNCTION,
    HAS_DICT,
    HAS_LIBRARY_HOOK,
    HAS_PLAIN_DICT,
    IS_DATA_DESCRIPTOR,
    IS_DESCRIPTOR,
    IS_LIBRARY,
    METHOD_SHAPE,
    MODULE,
    NONE,
    NOTHING,
    NUMBER,
    PROPERTY,
    STATIC_METHOD,
    TEXT,
    TRUE,
    TUPLE,
    Cell,
    Class,
    Descriptor,
    Function,
    Instance,
    Method,
    Object,
    PyObject,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_fields,
    has_shape,
    is_object,
    kind_of,
    new_bool,
    shape_of,
    shape_record,
)

HOW = 7
BOUND = 1  # the rest is a function, which takes the object as its first argument
SHARED = 2  # the rest is the cell of a class's or a module's variable
COMPUTED = 3  # the rest is a property's function
FIELD = 4  # the rest is the field's offset
MISSING = 5
ASKED = 6  # Python is asked
DESCRIBED = 7  # the rest is any other descriptor

_OFFSET_MASK = 0xFFFFFFFF

_GET_ATTRIBUTE = known(getattr)
_SET_ATTRIBUTE = known(setattr)
_DELETE_ATTRIBUTE = known(delattr)
_SET_PLAINLY = known(object.__setattr__)
_RAISE_MISSING = known(requests.raise_missing_attribute)
_ATTRIBUTE_ERROR = known(AttributeError)
_NAME = symbol_named("__name__")
_GET = symbol_named("__get__")
_SET = symbol_named("__set__")
_GETATTR = symbol_named("__getattr__")
_SETATTR = symbol_named("__setattr__")


@inline
def how_to_read(owner: Value, symbol: int) -> int:
    """Return the `Access.read` of an attribute, or 0 if the run has been abandoned."""
    entry = shapes.access(symbol, shape_of(owner))
    if entry.read:
        return entry.read
    return caches.remember_lookup(entry, resolution.resolve(owner, symbol))


@inline
def get_attribute(owner: Value, symbol: int) -> Value:
    """Return an attribute."""
    if is_object(owner):
        read = shapes.access(symbol, Object(owner).shape).read
        if read & HOW == FIELD:
            return Words(Instance(owner).fields + read - FIELD)[0]
    return _get_other(owner, symbol)


@inline
def field_of(owner: Value, symbol: int) -> Value:
    """Return an attribute if it is a field, and else `ABSENT`."""
    if is_object(owner):
        read = shapes.access(symbol, Object(owner).shape).read
        if read & HOW == FIELD:
            return Words(Instance(owner).fields + read - FIELD)[0]
    return _field_after_all(owner, symbol)


@native
def _field_after_all(owner: Value, symbol: int) -> Value:
    """Return `field_of` for an attribute that is not known to be a field."""
    read = how_to_read(owner, symbol)
    return Words(Instance(owner).fields + read - FIELD)[0] if read & HOW == FIELD else ABSENT


@native
def _get_other(owner: Value, symbol: int) -> Value:
    """Return an attribute that is not known to be a field."""
    read = how_to_read(owner, symbol)
    if read & HOW == SHARED:
        return Cell(read - SHARED).value
    if read & HOW == COMPUTED:
        return calls.call_1(read - COMPUTED, owner)
    if read & HOW == BOUND:
        return calls.new_method(read - BOUND, owner)
    value = _get_rarely(owner, symbol, read)
    if value == ABSENT:
        return python.call_2(_RAISE_MISSING, class_of(owner), texts.of_symbol(symbol))
    return value


@native
def _get_rarely(owner: Value, symbol: int, read: int) -> Value:
    """Return an attribute that is got in one of the other ways, or `ABSENT`."""
    if not read:
        return NOTHING
    if read & HOW == FIELD:
        return Words(Instance(owner).fields + read - FIELD)[0]
    if read == ASKED:
        value = names.of_function(owner) if symbol == _NAME else _stored_in_foreign(owner, symbol)
        if value != ABSENT:
            return value
        return python.call_2(_GET_ATTRIBUTE, owner, texts.of_symbol(symbol))

    fallback = classes.compiled_method(owner, _GETATTR)
    if read & HOW == DESCRIBED:
        value = through_descriptor(read - DESCRIBED, owner)
        if value or not fallback or not errors.is_raised(_ATTRIBUTE_ERROR):
            return value
    if fallback:
        return calls.call_2(fallback, owner, texts.of_symbol(symbol))
    if class_of(owner).flags & HAS_LIBRARY_HOOK:
        return python.call_2(_GET_ATTRIBUTE, owner, texts.of_symbol(symbol))
    return ABSENT


@native
def _stored_in_foreign(owner: Value, symbol: int) -> Value:
    """Return a plain attribute of a foreign instance of the model's class, or else `ABSENT`.

    Settings are often kept so, and to ask Python might be to lend the whole model.
    """
    cls = class_of(owner)
    if kind_of(owner) != FOREIGN or not cls.flags & HAS_PLAIN_DICT:
        return ABSENT
    in_class = classes.look_up(cls, symbol)
    if resolution.has_flag(in_class, IS_DESCRIPTOR | IS_DATA_DESCRIPTOR):
        return ABSENT
    attribute_dict = cpython.generic_get_dict(Object(owner).origin, 0)
    cpython.decref(attribute_dict)  # the object still has it
    stored = cpython.dict_get(attribute_dict, shapes.name_of(symbol))
    if not stored:
        return in_class
    stored_class = classes.class_for(cpython.type_of(stored))
    is_scalar = stored_class and stored_class.kind in (NUMBER, TEXT)
    # A container may be copied only if it is lent again whenever Python is given its owner.
    if is_scalar or cls.flags & CALLS_BACK or pairs.partner_of(stored):
        return inward.value_of(stored)
    return ABSENT


@native
def through_descriptor(descriptor: Value, owner: Value) -> Value:
    """Return what a descriptor gives for an instance, or for a class that has it."""
    is_class = kind_of(owner) == CLASS
    cls = Class(owner) if is_class else class_of(owner)
    kind = kind_of(descriptor)
    if kind == STATIC_METHOD:
        return Descriptor(descriptor).getter
    if kind == CLASS_METHOD:
        return calls.new_method(Descriptor(descriptor).getter, cls)
    if kind == PROPERTY:
        return descriptor if is_class else calls.call_1(Descriptor(descriptor).getter, owner)
    getter = classes.look_up(class_of(descriptor), _GET)
    return calls.call_3(getter, descriptor, NONE if is_class else owner, cls)


@native
def get_if_present(owner: Value, symbol: int) -> Value:
    """Return an attribute, or `ABSENT` if to get it raises AttributeError."""
    read = how_to_read(owner, symbol)
    value = _get_rarely(owner, symbol, read) if read == MISSING else get_attribute(owner, symbol)
    if not value and errors.is_raised(_ATTRIBUTE_ERROR):
        return ABSENT
    return value


@inline
def load_method(owner: Value, symbol: int) -> int:
    """Return an attribute for `call_method`. If it is a method, it is not bound but marked so."""
    if is_object(owner):
        read = shapes.access(symbol, Object(owner).shape).read
        if read & HOW == BOUND:
            return read
    return _load_other(owner, symbol)


@native
def _load_other(owner: Value, symbol: int) -> int:
    """Return an attribute for `call_method` that is not known to be a method."""
    read = shapes.access(symbol, Object(owner).shape).read if is_object(owner) else 0
    if read & HOW == FIELD:
        value = Words(Instance(owner).fields + read - FIELD)[0]
    elif read & HOW == SHARED:
        value = Cell(read - SHARED).value
    else:
        return _load_rarely(owner, symbol)
    if has_shape(value, METHOD_SHAPE) and Method(value).receiver == owner:  # as `env.timeout` is
        function = Method(value).function
        if kind_of(function) == CLASS and Class(function).constructor:
            return Class(function).constructor + BOUND
        return function + BOUND if is_object(function) else value
    return value if is_object(value) else errors.doubt("calls what cannot be called")


@native
def _load_rarely(owner: Value, symbol: int) -> int:
    """Return an attribute for `call_method` that has not been got before, or is computed."""
    read = how_to_read(owner, symbol)
    if read & HOW == BOUND:
        return read
    value = get_attribute(owner, symbol)
    if value and not is_object(value):
        return errors.doubt("calls what cannot be called")
    return value


@inline
def set_attribute(owner: Value, symbol: int, value: Value) -> Value:
    """Set an attribute."""
    if is_object(owner):
        write = shapes.access(symbol, Object(owner).shape).write
        offset = write & _OFFSET_MASK
        if write > 0 and offset < Instance(owner).room:
            Words(Instance(owner).fields + offset)[0] = value
            Object(owner).shape = write >> 32
            return NONE
    return _set_other(owner, symbol, value)


@native
def _set_other(owner: Value, symbol: int, value: Value) -> Value:
    """Set an attribute that is not known to be a field with room for it."""
    write = shapes.access(symbol, shape_of(owner)).write
    if write > 0:
        shapes.store_field(Instance(owner), write >> 32, write & _OFFSET_MASK, value)
        return NONE
    if write < 0 and not is_object(value) and not is_object(Cell(-write).value):
        Cell(-write).value = value
        return NONE
    hook = _hook_of(owner)
    if hook:
        return calls.call_3(hook, owner, texts.of_symbol(symbol), value)
    if class_of(owner).flags & HAS_LIBRARY_HOOK:
        return python.call_3(_SET_ATTRIBUTE, owner, texts.of_symbol(symbol), value)
    kind = kind_of(owner)
    if kind in (CLASS, MODULE):
        return _set_variable(Object(owner), symbol, value)
    return _set_plainly(owner, symbol, value, _SET_ATTRIBUTE)


@native
def _hook_of(owner: Value) -> Function:
    """Return the `__setattr__` that the model has written for an object, or 0."""
    hook = classes.compiled_method(owner, _SETATTR)
    return hook if hook and hook.source else Function(0)


@native
def store(owner: Value, symbol: int, value: Value) -> Value:
    """Set an attribute as `object.__setattr__` does."""
    if shapes.access(symbol, shape_of(owner)).write > 0:
        return set_attribute(owner, symbol, value)
    return _set_plainly(owner, symbol, value, _SET_PLAINLY)


@native
def _set_plainly(owner: Value, symbol: int, value: Value, in_python: PyObject) -> Value:
    """Set an attribute through its descriptor, or as a field, or else by a function of Python's."""
    cls = class_of(owner)
    found = classes.look_up(cls, symbol)
    is_member = resolution.is_member(cls, symbol)
    if not is_member and resolution.has_flag(found, IS_DATA_DESCRIPTOR):
        if kind_of(found) == PROPERTY and kind_of(Descriptor(found).setter) == FUNCTION:
            return calls.call_2(Descriptor(found).setter, owner, value)
        setter = classes.compiled_method(found, _SET)
        if setter:
            return calls.call_3(setter, found, owner, value)
    elif has_fields(kind_of(owner)) and (is_member or cls.flags & HAS_DICT):
        return _set_field(Instance(owner), symbol, value)
    elif kind_of(owner) == TUPLE and cls.flags & HAS_DICT:
        return errors.doubt("has a tuple with attributes")
    return python.call_3(in_python, owner, texts.of_symbol(symbol), value)


@native
def _set_field(owner: Instance, symbol: int, value: Value) -> Value:
    """Set a field, and remember how, unless a hook must be called each time."""
    shape = owner.shape
    offset = shapes.offset_of(shape, symbol)
    if offset < 0:
        offset = shape_record(shape).size
        shape = shapes.with_field(shape, symbol)
        if not shape:
            return NOTHING
    if not _hook_of(owner) and not class_of(owner).flags & HAS_LIBRARY_HOOK:
        caches.remember_lookup(shapes.access(symbol, owner.shape) + WORD, (shape << 32) | offset)
    shapes.store_field(owner, shape, offset, value)
    return NONE


@native
def _set_variable(owner: Object, symbol: int, value: Value) -> Value:
    """Set an attribute of a class or of a module."""
    if kind_of(owner) == MODULE:
        if variables.is_library(owner):
            return errors.doubt("sets an attribute of a library's module")
        cell = variables.of_globals(cpython.module_dict(owner.origin), symbol)
    else:
        is_special = resolution.is_special(symbol)
        in_metaclass = classes.look_up(class_of(owner), symbol)
        if Class(owner).flags & IS_LIBRARY or is_special or in_metaclass != ABSENT:
            return errors.doubt("sets an attribute of a class that only Python can set")
        cell = variables.of_class(Class(owner), symbol)
        if not cell:
            cell = variables.add_to_class(Class(owner), symbol)
    if state.is_abandoned:
        return NOTHING

    was_plain = cell.value and not resolution.has_flag(cell.value, IS_DESCRIPTOR)
    if not was_plain or resolution.has_flag(value, IS_DESCRIPTOR):
        caches.forget_lookups()
    elif not shapes.access(symbol, owner.shape).write:
        caches.remember_lookup(shapes.access(symbol, owner.shape) + WORD, -cell)
    cell.value = value
    return NONE


@native
def delete_attribute(owner: Value, symbol: int) -> Value:
    """Delete an attribute."""
    kind = kind_of(owner)
    if kind in (CLASS, MODULE):
        return errors.doubt("deletes an attribute of a class or a module")
    name = texts.of_symbol(symbol)
    result = DECLINED if class_of(owner).flags & HAS_LIBRARY_HOOK else fields.delete(owner, name)
    return python.call_2(_DELETE_ATTRIBUTE, owner, name) if result == DECLINED else result


@primitive(getattr)
def _getattr(owner: Value, name: Value, default: Value = NOTHING, /) -> Value:
    """Stand in for `getattr`."""
    symbol = texts.symbol_of(name)
    if not symbol:
        return DECLINED
    if not default:
        return get_attribute(owner, symbol)
    value = get_if_present(owner, symbol)
    return default if value == ABSENT else value


@primitive(hasattr)
def _hasattr(owner: Value, name: Value, /) -> Value:
    """Stand in for `hasattr`."""
    symbol = texts.symbol_of(name)
    if not symbol:
        return DECLINED
    how = how_to_read(owner, symbol) & HOW
    if how in (FIELD, BOUND):
        return TRUE
    value = get_if_present(owner, symbol)
    return new_bool(value != ABSENT) if value else NOTHING


@primitive(setattr)
def _setattr(owner: Value, name: Value, value: Value, /) -> Value:
    """Stand in for `setattr`."""
    symbol = texts.symbol_of(name)
    if not symbol:
        return DECLINED
    return NONE if set_attribute(owner, symbol, value) else NOTHING


@primitive(object.__setattr__, BaseException.__setattr__)
def _object_setattr(owner: Value, name: Value, value: Value, /) -> Value:
    """Stand in for `object.__setattr__`."""
    symbol = texts.symbol_of(name)
    if not symbol or not has_fields(kind_of(owner)):
        return DECLINED
    return NONE if store(owner, symbol, value) else NOTHING


@primitive(type.__setattr__)
def _type_setattr(owner: Value, name: Value, value: Value, /) -> Value:
    """Stand in for `type.__setattr__`."""
    symbol = texts.symbol_of(name)
    if not symbol or kind_of(owner) != CLASS:
        return DECLINED
    result = _set_variable(Object(owner), symbol, value)
    caches.forget_lookups()  # since the metaclass's hook must be called next time too
    return result


@primitive(delattr)
def _delattr(owner: Value, name: Value, /) -> Value:
    """Stand in for `delattr`."""
    symbol = texts.symbol_of(name)
    return delete_attribute(owner, symbol) if symbol else DECLINED

"""Classes: what is known of each, what is looked up in it, and how it makes an instance."""

from __future__ import annotations

import abc
import collections

from distsim.compiler.dynamic.host import descriptions
from distsim.compiler.dynamic.lowlevel.language import Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    attributes,
    caches,
    calls,
    construction,
    cpython,
    deques,
    dicts,
    errors,
    fields,
    heap,
    inquiring,
    inward,
    lists,
    pairs,
    python,
    shapes,
    tuples,
    variables,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    CLASS,
    CONSTRUCTIBLE,
    FALSE,
    FOREIGN,
    FUNCTION,
    FUNCTION_SHAPE,
    INSTANCE,
    IS_EXCEPTION,
    LIST,
    NONE,
    NOTHING,
    TRUE,
    TUPLE_SHAPE,
    Cell,
    Class,
    Function,
    Instance,
    Object,
    PyObject,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    is_object,
    kind_of,
    shape_record,
)
from distsim.compiler.dynamic.twins import objects

_DESCRIPTIONS = known(descriptions.BY_ADDRESS)
_DESCRIBE = known(descriptions.describe)
_DEQUE = known(collections.deque)
_TYPE = known(type)
_ABSTRACT_TYPE = known(abc.ABCMeta)
_IS_INSTANCE = known(isinstance)
_IS_SUBCLASS = known(objects.is_subclass)
_MRO_NAME = known("__mro__")
_PLAIN_CHECK = known(vars(type)["__instancecheck__"])
_INSTANCE_CHECK = symbol_named("__instancecheck__")
_INIT = symbol_named("__init__")
_ARGS = symbol_named("args")
_CAUSE = symbol_named("__cause__")


@native
def class_for(python_class: PyObject) -> Class:
    """Return the class that stands for one of Python's, or 0 after abandoning the run."""
    cls = Class(pairs.partner_of(python_class))
    if cls:
        return cls
    key = cpython.long_from_word(python_class)
    description = cpython.dict_get(_DESCRIPTIONS, key)
    cpython.decref(key)
    if description:
        cpython.incref(description)
    else:
        description = cpython.call_with(_DESCRIBE, python_class, 0)
        if not description:
            return Class(errors.abandon())
    return _described(python_class, description)


@inline
def _number_in(description: PyObject, index: int) -> int:
    """Return one of the numbers in a description."""
    return cpython.long_as_word(cpython.tuple_get(description, index))


@native
def _described(python_class: PyObject, description: PyObject) -> Class:
    """Make a class from its `Description`, whose reference it takes over."""
    cls = Class(heap.allocate(size_of(Class)))
    pairs.pair(cls, cpython.new_reference(python_class))
    cls.description = Object(heap.allocate(size_of(Object)))
    heap.hold(cls.description, description, 0)
    cls.kind = _number_in(description, 0)
    cls.flags = _number_in(description, 1)
    cls.weight = _number_in(description, 2)
    fixed_shape = _number_in(description, 3)
    cls.base = cpython.tuple_get(description, 4)
    cls.members = cpython.tuple_get(description, 5)
    cls.twin = cpython.tuple_get(description, 6)
    cls.namespace = cpython.tuple_get(description, 7)

    cls.foreign = shapes.new_shape(FOREIGN, cls)
    cls.root = cls.foreign
    if fixed_shape:
        cls.root = shapes.define(fixed_shape, cls.kind, cls)
        cls.foreign = cls.root if cls.kind == FOREIGN else cls.foreign
    elif cls.kind != FOREIGN:
        cls.root = shapes.new_shape(cls.kind, cls)
    cls.lookups = shapes.new_shape(FOREIGN, cls)
    cls.shape = shapes.new_shape(CLASS, cls)
    metaclass = class_for(cpython.type_of(python_class))
    if not metaclass:
        return Class(0)
    shape_record(cls.shape).cls = metaclass
    return cls


@native
def search(cls: Class, symbol: int, after: PyObject) -> int:
    """Return the cell of an attribute of a class or of its bases, or `ABSENT`.

    If `after` is one of those classes, and not 0, only those that come after it are searched.
    """
    order = cpython.get_attribute(cls.origin, _MRO_NAME)
    cpython.decref(order)  # the class still has it
    for index in range(cpython.tuple_size(order)):
        python_base = cpython.tuple_get(order, index)
        if after:
            after = 0 if python_base == after else after
            continue
        base = class_for(python_base)
        if not base:
            break
        cell = variables.of_class(base, symbol)
        if cell:
            return cell
    return ABSENT


@inline
def cell_of(cls: Class, symbol: int) -> int:
    """Return the cell of an attribute of a class or of its bases, or `ABSENT`."""
    entry = shapes.access(symbol, cls.lookups)
    if entry.read:
        return entry.read
    return caches.remember_lookup(entry, search(cls, symbol, 0))


@inline
def look_up(cls: Class, symbol: int) -> Value:
    """Return an attribute of a class or of its bases, as it is stored there, or `ABSENT`."""
    cell = cell_of(cls, symbol)
    if cell != ABSENT:
        return Cell(cell).value
    return ABSENT


@native
def compiled_method(owner: Value, symbol: int) -> Function:
    """Return a value's special method if it is compiled or has a twin, and else 0."""
    method = look_up(class_of(owner), symbol)
    if has_shape(method, FUNCTION_SHAPE) and Function(method).binds:
        return Function(method)
    return Function(0)


@inline
def is_subclass(cls: Class, base: Class) -> bool:
    """Tell whether a class is another, or inherits from it."""
    return cls == base or cpython.type_is_subtype(cls.origin, base.origin) != 0


@inline
def new_instance(cls: Class) -> Instance:
    """Return an instance with no fields, and with room for as many as its class's have needed."""
    instance = Instance(heap.allocate(size_of(Instance) + cls.room))
    instance.shape = cls.root
    instance.fields = instance + size_of(Instance)
    instance.room = cls.room
    return instance


@native
def new_empty(cls: Class) -> Instance:
    """Return an empty instance, list or dict of a class."""
    if cls.kind == INSTANCE:
        return new_instance(cls)
    if cls.base == _DEQUE:
        return deques.new_deque(cls)
    empty = Instance(lists.new_list() if cls.kind == LIST else dicts.new_dict())
    empty.shape = cls.root
    return empty


@native
def construct(cls: Class, arguments: Words, count: int, names: Words) -> Value:
    """Call a class."""
    if cls.twin != cpython.PYTHON_NONE:
        if not cls.constructor:
            cls.constructor = inward.constructor_of(cls)
        if not cls.constructor:
            return NOTHING
        return calls.call(cls.constructor, arguments, count, names)
    return construct_plainly(cls, arguments, count, names)


@native
def construct_plainly(cls: Class, arguments: Words, count: int, names: Words) -> Value:
    """Call a class itself, and not its twin."""
    if not cls.flags & CONSTRUCTIBLE:
        return construction.construct(cls, arguments, count, names)

    instance = new_instance(cls) if cls.kind == INSTANCE else new_empty(cls)
    if cls.flags & IS_EXCEPTION:
        attributes.store(instance, _ARGS, tuples.build(arguments, count))
        attributes.store(instance, _CAUSE, NONE)
    result = calls.call_with_first(look_up(cls, _INIT), instance, arguments, count, names)
    if result == NONE:
        return instance
    if result:
        return errors.doubt("returns a value from __init__")
    return NOTHING


@primitive(type)
def type_of(value: Value, /) -> Value:
    """Stand in for `type` with one argument."""
    if has_shape(value, FUNCTION_SHAPE) and Object(value).origin:
        return class_for(cpython.type_of(Object(value).origin))
    return fields.apparent_class(value)


@primitive(isinstance)
def is_instance(value: Value, wanted: Value, /) -> Value:
    """Stand in for `isinstance`."""
    if has_shape(wanted, TUPLE_SHAPE):
        for index in range(Tuple(wanted).length):
            found = is_instance(value, Tuple(wanted).items[index])
            if found != FALSE:
                return found
        return FALSE
    if kind_of(wanted) != CLASS or kind_of(value) == FUNCTION:
        return python.call_2(_IS_INSTANCE, value, wanted)

    cls = class_of(value)
    if cls != wanted and fields.is_attribute_dict(value):
        cls = fields.apparent_class(value)
    metaclass = class_of(wanted).origin
    if metaclass != _TYPE and metaclass != _ABSTRACT_TYPE and cls != wanted:
        check = look_up(class_of(wanted), _INSTANCE_CHECK)
        if not is_object(check) or Object(check).origin != _PLAIN_CHECK:
            return python.call_2(_IS_INSTANCE, value, wanted)
    if is_subclass(cls, Class(wanted)):
        return TRUE
    if metaclass == _ABSTRACT_TYPE:
        question = inward.value_of(_IS_SUBCLASS)
        return inquiring.once(question, tuples.pair(cls, wanted)) if question else NOTHING
    return FALSE

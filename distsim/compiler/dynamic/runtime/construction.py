"""Calls of the classes that have a `__new__` of their own, or whose metaclass has a `__call__`."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Words, known, native
from distsim.compiler.dynamic.runtime import calls, classes, cpython, errors, python
from distsim.compiler.dynamic.runtime.layout import (
    CLASS,
    FOREIGN,
    FUNCTION,
    INSTANCE,
    IS_LIBRARY,
    NONE,
    NOTHING,
    STATIC_METHOD,
    Class,
    Descriptor,
    Function,
    Object,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import class_of, is_object, kind_of

_OBJECT = known(object)
_PLAIN_INIT = known(object.__init__)
_IS_ABSTRACT = 1 << 20  # among the flags of one of Python's classes
_flags_of = cpython.api("PyType_GetFlags")
_CALL = symbol_named("__call__")
_NEW = symbol_named("__new__")
_INIT = symbol_named("__init__")


@native
def construct(cls: Class, arguments: Words, count: int, names: Words) -> Value:
    """Call a class that is not `CONSTRUCTIBLE`."""
    hook = classes.compiled_method(cls, _CALL)
    if hook and hook.source:
        return calls.call_with_first(hook, cls, arguments, count, names)
    if hook and _has_compiled_steps(cls):
        return _in_steps(cls, arguments, count, names)
    return python.call(cls, arguments, count, names)


@native
def _has_compiled_steps(cls: Class) -> bool:
    """Tell whether Python would call back into the model to make an instance."""
    if cls.flags & IS_LIBRARY or cls.kind == CLASS:
        return False
    new = classes.look_up(cls, _NEW)
    if kind_of(new) == STATIC_METHOD and kind_of(Descriptor(new).getter) == FUNCTION:
        return True
    return cls.kind == FOREIGN and kind_of(classes.look_up(cls, _INIT)) == FUNCTION


@native
def _in_steps(cls: Class, arguments: Words, count: int, names: Words) -> Value:
    """Call a class's `__new__`, and then the `__init__` of what that gives."""
    new = classes.look_up(cls, _NEW)
    if kind_of(new) == STATIC_METHOD:
        new = Descriptor(new).getter
    instance = calls.call_with_first(new, cls, arguments, count, names)
    if not instance or not classes.is_subclass(class_of(instance), cls):
        return instance

    initialise = classes.look_up(class_of(instance), _INIT)
    is_plain = is_object(initialise) and Object(initialise).origin == _PLAIN_INIT
    if is_plain and kind_of(classes.look_up(cls, _NEW)) == STATIC_METHOD:
        return instance
    result = calls.call_with_first(initialise, instance, arguments, count, names)
    if result == NONE:
        return instance
    return errors.doubt("returns a value from __init__") if result else NOTHING


@primitive(vars(type)["__call__"])
def _call_class(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `type.__call__`."""
    if count and kind_of(arguments[0]) == CLASS:
        cls = Class(arguments[0])
        is_empty_at_first = cls.kind == INSTANCE and cls.base == _OBJECT
        if _has_compiled_steps(cls) or (is_empty_at_first and not cls.flags & IS_LIBRARY):
            return _in_steps(cls, Words(arguments + WORD), count - 1, names)
    return python.call(function, arguments, count, names)


@primitive(object.__new__)
def _new_object(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `object.__new__`, which ignores other arguments if they are `__init__`'s."""
    if count and kind_of(arguments[0]) == CLASS:
        cls = Class(arguments[0])
        is_plain = cls.kind == INSTANCE and cls.base == _OBJECT
        fits = (count == 1 and not names) or classes.look_up(cls, _NEW) == function
        if is_plain and fits and not _flags_of(cls.origin) & _IS_ABSTRACT:
            return classes.new_instance(cls)
    return python.call(function, arguments, count, names)

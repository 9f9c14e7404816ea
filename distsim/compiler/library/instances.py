"""What calling a class does: it makes an object, a named tuple or an exception."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Sequence
from types import MemberDescriptorType
from typing import Any, NamedTuple

from distsim.compiler.codegen import calls, foreign, objects, operators
from distsim.compiler.codegen.calls import ABSENT, Keywords
from distsim.compiler.codegen.emitter import Emitter, Macro, heading, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import CLASSES, Value
from distsim.compiler.reading.forms import is_written_in_python

_HOOKS = "__setattr__", "__getattr__", "__getattribute__", "__del__"


class Raised(NamedTuple):
    """An exception, as the text that it shows."""

    heading: Any
    message: Any


def blank(e: Emitter, cls: Any) -> Value:
    """Make an object with only the fields that have a default in its class."""
    for name in _HOOKS:
        hook = calls.lookup(e, cls, name)
        is_builtin = inspect.ismethoddescriptor(hook)
        if hook is not ABSENT and not calls.is_generated(hook) and not is_builtin:
            raise CompileError(
                f"{cls.__name__} has a {name}, which cannot be compiled.", "Remove it."
            )
    value = calls.new(e, cls)
    if issubclass(cls, objects.Plain):
        return value
    if e.read(value.kind.shape, CLASSES):
        objects.put(e, value, calls.CLASS_FIELD, e.literal(e.program.tag(value.kind)))
    for name in e.read(value.kind.shape, objects.FIELDS) or ():
        found = calls.lookup(e, cls, name)
        if found is not ABSENT and not isinstance(found, MemberDescriptorType | property):
            objects.put(e, value, name, calls.bound_member(e, value, found))
    return value


def _named_tuple(e: Emitter, cls: Any, args: Sequence[Value], keywords: Keywords) -> Value:
    maker = next(base for base in cls.__mro__ if "__new__" in vars(base))
    if "_fields" not in vars(maker) or calls.lookup(e, cls, "__init__") is not ABSENT:
        foreign.unproven(f"{cls.__name__}, a named tuple with a constructor of its own,")
    given = calls.bound(cls.__name__, e.program.signature(cls), args, keywords)
    defaults = dict(zip(cls._fields[::-1], (cls.__new__.__defaults__ or ())[::-1], strict=False))
    return e.pack(
        [given.get(name) or calls.constant(e, defaults[name]) for name in cls._fields], cls
    )


def _fill_dataclass(e: Emitter, value: Value, args: Sequence[Value], keywords: Keywords) -> None:
    """Do what the `__init__` that `dataclass` wrote does. It may be a base's."""
    cls = value.kind.cls
    owner = next(base for base in cls.__mro__ if "__init__" in vars(base))
    given = calls.bound(cls.__name__, e.program.signature(cls), args, keywords)
    for field in dataclasses.fields(owner):
        if isinstance(calls.lookup(e, cls, field.name), property):
            foreign.unproven(f'The field "{field.name}", which is also a property,')
        if field.name in given:
            objects.put(e, value, field.name, given[field.name])
        elif field.default_factory is not dataclasses.MISSING:
            objects.put(e, value, field.name, calls.run(e, field.default_factory))
        elif field.default is not dataclasses.MISSING and (field.init or owner is cls):
            objects.put(e, value, field.name, calls.constant(e, field.default))
    if hasattr(owner, "__post_init__"):
        calls.method(e, value, "__post_init__")


@macro
def _construct(e: Emitter, static: Value, /, *args: Value, **keywords: Value) -> Value:
    cls = static.kind.value
    if issubclass(cls, BaseException):
        message = calls.run(e, str, args[0]) if args else e.literal("")
        return e.pack([e.literal(heading(cls)), message], Raised)
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        return _named_tuple(e, cls, args, keywords)
    start = calls.lookup(e, cls, "__init__")
    is_known = start is ABSENT or isinstance(start, Macro) or e.program.reach.follows(start)
    if not is_written_in_python(cls) or not (is_known or calls.is_generated(start)):
        return calls.numbas(e, cls, *args, **keywords)
    if calls.lookup(e, cls, "__new__") is not ABSENT:
        raise CompileError(f"{cls.__name__} has a __new__, which cannot be compiled.", "Remove it.")
    if type(cls).__call__ is not type.__call__:
        foreign.unproven(f"{cls.__name__}, whose metaclass makes its objects,")
    if inspect.isabstract(cls):
        e.fail(TypeError, f"{cls.__name__} is abstract")
    value = blank(e, cls)
    if calls.is_generated(start):
        _fill_dataclass(e, value, args, keywords)
    elif start is not ABSENT:
        result = calls.call(e, calls.bound_member(e, value, start), args, keywords)
        is_none = operators.negated(e, e.is_given(result))
        e.require(is_none, TypeError, "__init__() should return None")
    elif args or keywords:
        e.fail(TypeError, f"{cls.__name__}() takes no arguments")
    return value


STAND_INS: dict[Any, Any] = {calls.CONSTRUCT: _construct}

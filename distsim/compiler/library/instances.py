"""What calling a class does: it makes an object, a named tuple or an exception."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Sequence
from types import MemberDescriptorType
from typing import Any, NamedTuple

from distsim.compiler.codegen import calls, classes, constants, foreign, objects, operators
from distsim.compiler.codegen.calls import Keywords
from distsim.compiler.codegen.classes import ABSENT
from distsim.compiler.codegen.emitter import Emitter, Macro, heading, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import CLASSES, Value, class_of
from distsim.compiler.library.aliases import Function, StandIns
from distsim.compiler.reading.forms import is_written_in_python

# Python calls these methods unasked, and compiled code would not.
_HOOKS = ("__setattr__", "__getattr__", "__getattribute__", "__del__")


class Raised(NamedTuple):
    """An exception, as the two strings that it shows."""

    heading: str  # such as "ValueError: "
    message: str


def _check_no_hooks(emitter: Emitter, cls: type) -> None:
    """Refuse to compile a class with a `__setattr__`, a `__del__` or the like of the user's."""
    for name in _HOOKS:
        hook = classes.lookup(emitter, cls, name)
        if hook is ABSENT or classes.is_generated(hook) or inspect.ismethoddescriptor(hook):
            continue  # it has none, or one from `dataclass` or from a built-in class
        raise CompileError(f"{cls.__name__} has a {name}, which cannot be compiled.", "Remove it.")


def blank_instance(emitter: Emitter, cls: type) -> Value:
    """Make an object without `__init__`. Only the fields with a default in its class are set."""
    _check_no_hooks(emitter, cls)
    instance = calls.new(emitter, cls)
    if issubclass(cls, objects.Plain):
        return instance

    facts = instance.type.facts
    if emitter.read_fact(facts, CLASSES):  # it mixes with objects of other classes, so needs a tag
        tag = emitter.program.tag(instance.type)
        objects.put(emitter, instance, classes.CLASS_FIELD, emitter.literal(tag))

    field_names = emitter.read_fact(facts, objects.FIELDS) or ()
    for name in field_names:
        member = classes.lookup(emitter, cls, name)
        if member is not ABSENT and not isinstance(member, MemberDescriptorType | property):
            default = calls.bound_member(emitter, instance, member)
            objects.put(emitter, instance, name, default)
    return instance


def _defining_class(cls: type, name: str) -> Any:
    """Return the class, or the nearest of its bases, whose own body defines a member."""
    return next(base for base in cls.__mro__ if name in vars(base))


def _bound_arguments(
    emitter: Emitter, cls: type, args: Sequence[Value], keywords: Keywords
) -> dict[str, Value]:
    """Return the arguments of a call of a class by their parameters' names, without defaults."""
    signature = emitter.program.signature(cls)
    return calls.bind_arguments(cls.__name__, signature, args, keywords)


def _new_exception(emitter: Emitter, cls: type[BaseException], args: Sequence[Value]) -> Value:
    """Make an exception, whose message is its first argument as a string."""
    message = calls.run(emitter, str, args[0]) if args else emitter.literal("")
    return emitter.pack([emitter.literal(heading(cls)), message], Raised)


def _new_named_tuple(
    emitter: Emitter, cls: Any, args: Sequence[Value], keywords: Keywords
) -> Value:
    """Make a named tuple from the arguments and its defaults. It must have no constructor."""
    has_custom_new = "_fields" not in vars(_defining_class(cls, "__new__"))
    if has_custom_new or classes.lookup(emitter, cls, "__init__") is not ABSENT:
        foreign.unproven(f"{cls.__name__}, a named tuple with a constructor of its own,")
    arguments = _bound_arguments(emitter, cls, args, keywords)

    # The defaults belong to the last fields.
    default_values = cls.__new__.__defaults__ or ()
    defaults = dict(zip(reversed(cls._fields), reversed(default_values), strict=False))
    items = []
    for name in cls._fields:
        if name in arguments:
            items.append(arguments[name])
        else:
            items.append(constants.constant(emitter, defaults[name]))
    return emitter.pack(items, cls)


def _init_dataclass(
    emitter: Emitter, instance: Value, args: Sequence[Value], keywords: Keywords
) -> None:
    """Do what the `__init__` that `dataclass` wrote does. It may have been written for a base."""
    cls = instance.type.cls
    init_owner = _defining_class(cls, "__init__")
    arguments = _bound_arguments(emitter, cls, args, keywords)
    for field in dataclasses.fields(init_owner):
        if isinstance(classes.lookup(emitter, cls, field.name), property):
            foreign.unproven(f'The field "{field.name}", which is also a property,')

        # With `init=False` the default is left to the class, where a subclass may override it.
        takes_default = field.init or init_owner is cls
        if field.name in arguments:
            value = arguments[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            value = calls.run(emitter, field.default_factory)
        elif field.default is not dataclasses.MISSING and takes_default:
            value = constants.constant(emitter, field.default)
        else:
            continue
        objects.put(emitter, instance, field.name, value)

    if hasattr(init_owner, "__post_init__"):
        calls.method(emitter, instance, "__post_init__")


def _can_compile_init(emitter: Emitter, init: Function) -> bool:
    """Tell whether a class's `__init__` is absent, or is one for which code can be written."""
    if init is ABSENT or isinstance(init, Macro):
        return True
    return emitter.program.reach.follows(init) or classes.is_generated(init)


def _is_made_by_source(emitter: Emitter, cls: type) -> bool:
    """Tell whether a class is written in Python, and has no `__new__` of some library's."""
    new = classes.lookup(emitter, cls, "__new__")
    is_users_new = emitter.program.reach.follows(getattr(new, "__func__", None))
    return is_written_in_python(cls) and (new is ABSENT or is_users_new)


def _check_made_plainly(emitter: Emitter, cls: type) -> None:
    """Refuse a class whose objects come from a `__new__` or a metaclass, or that is abstract."""
    if classes.lookup(emitter, cls, "__new__") is not ABSENT:
        raise CompileError(f"{cls.__name__} has a __new__, which cannot be compiled.", "Remove it.")
    if type(cls).__call__ is not type.__call__:
        foreign.unproven(f"{cls.__name__}, whose metaclass makes its objects,")
    if inspect.isabstract(cls):
        emitter.fail(TypeError, f"{cls.__name__} is abstract")


def _initialise(
    emitter: Emitter, instance: Value, init: Function, args: Sequence[Value], keywords: Keywords
) -> None:
    """Write the call of a new object's `__init__`, which may be `ABSENT`, with Python's errors."""
    if classes.is_generated(init):
        _init_dataclass(emitter, instance, args, keywords)
    elif init is not ABSENT:
        method = calls.bound_member(emitter, instance, init)
        result = calls.call(emitter, method, args, keywords)
        is_none = operators.negated(emitter, emitter.is_not_none(result))
        emitter.require(is_none, TypeError, "__init__() should return None")
    elif args or keywords:
        emitter.fail(TypeError, f"{instance.type.cls.__name__}() takes no arguments")


@macro
def _construct(emitter: Emitter, class_value: Value, /, *args: Value, **keywords: Value) -> Value:
    """Stand in for calling a class. One whose source is not compiled is left to Numba."""
    cls = class_value.type.value
    if issubclass(cls, BaseException):
        return _new_exception(emitter, cls, args)
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        return _new_named_tuple(emitter, cls, args, keywords)

    init = classes.lookup(emitter, cls, "__init__")
    if not _can_compile_init(emitter, init) or not _is_made_by_source(emitter, cls):
        return calls.call_numba_version(emitter, cls, *args, **keywords)
    _check_made_plainly(emitter, cls)
    instance = blank_instance(emitter, cls)
    _initialise(emitter, instance, init, args, keywords)
    return instance


@macro
def _replace_in_dataclass(emitter: Emitter, instance: Value, /, **changes: Value) -> Value:
    """Stand in for `dataclasses.replace`, which calls the class with the object's own fields."""
    instance = emitter.require_not_none(instance)
    if classes.is_mixed(instance):
        return classes.by_class(
            emitter,
            instance,
            lambda case: calls.run(emitter, _replace_in_dataclass, case, **changes),
        )
    cls = class_of(instance.type)
    if not isinstance(cls, type) or not dataclasses.is_dataclass(cls):
        emitter.fail(TypeError, "replace() should be called on dataclass instances")
    names = [field.name for field in dataclasses.fields(cls) if field.init]
    kept = {name: calls.attribute(emitter, instance, name) for name in names if name not in changes}
    return calls.run(emitter, cls, **kept, **changes)


STAND_INS: StandIns = {calls.CONSTRUCT: _construct, dataclasses.replace: _replace_in_dataclass}

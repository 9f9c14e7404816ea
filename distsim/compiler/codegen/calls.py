"""Calls and the reading of attributes, by Python's rules.

The two share a file because each needs the other: reading a property is a call, and calling an
object reads its `__call__`.
"""

from __future__ import annotations

import collections
import dataclasses
import enum
import functools
import inspect
import re
from collections.abc import Hashable, Mapping, Sequence
from types import FunctionType, MemberDescriptorType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from distsim.compiler.codegen import classes, foreign, objects, statics
from distsim.compiler.codegen.classes import (
    ABSENT,
    by_class,
    has,
    is_mixed,
    lookup,
    mixed_classes,
)
from distsim.compiler.codegen.constants import PythonObject, constant, stand_in
from distsim.compiler.codegen.emitter import Computed, Emitter, Macro
from distsim.compiler.codegen.exports import export_callback
from distsim.compiler.errors import CompileError, Mistake
from distsim.compiler.inference.types import (
    I64,
    NONE,
    BoundMacro,
    FunctionValue,
    Instance,
    Static,
    Value,
    class_of,
    describe_type,
    python_classes,
)
from distsim.compiler.library import memory
from distsim.compiler.marking import is_numba
from distsim.compiler.reading.sources import Definition

Keywords = Mapping[str, Value]

# Keys of stand-ins in the library that replace no function of Python's.
CONSTRUCT = "construct"  # calls a class
TO_ARRAY = "to array"  # makes an array of a list
SPREAD = "spread"  # with a function, the key of its stand-in for a call such as `zip(*rows)`

# The library has attributes for the values of these classes, under the key (class, name).
_BUILT_IN_CLASSES = (np.ndarray, enum.Enum, np.generic, tuple, str)
_SEQUENCES_UNKNOWN_TO_NUMBA = {list, collections.deque, range}
_DESTRUCTOR_TYPE = ir.FunctionType(I64, [I64])


# Attributes.


def attribute(emitter: Emitter, owner: Value, name: str, after: type | None = None) -> Value:
    """Return `owner.name`, or `super(after, owner).name` if `after` is given."""
    none_message = classes.missing_attribute_message(type(None), name)
    emitter.require(emitter.is_not_none(owner), AttributeError, none_message)
    owner = emitter.unwrapped(owner)
    if is_mixed(owner):
        return _mixed_attribute(emitter, owner, name, after)
    if isinstance(owner.type, Static):
        if after is not None:
            return statics.inherited_attribute(emitter, owner.type.value, name, after)
        return statics.attribute(emitter, owner.type.value, name)
    cls = class_of(owner.type)
    if cls is None:
        return _built_in_attribute(emitter, owner, name)
    is_named_tuple = not isinstance(owner.type, Instance)
    if is_named_tuple and name in cls._fields:
        items = emitter.items(owner)
        return items[cls._fields.index(name)]
    if is_named_tuple and name == "_replace" and not emitter.program.reach.follows(cls._replace):
        return bound_member(emitter, owner, _REPLACE_FIELDS)
    return _field_or_member(emitter, owner, name, after)


def _write_replace(emitter: Emitter, named_tuple: Value, /, **changes: Value) -> Value:
    """Stand in for a named tuple's `_replace`."""
    cls = class_of(named_tuple.type)
    fields = dict(zip(cls._fields, emitter.items(named_tuple), strict=True))
    for name in changes:
        if name not in fields:
            raise classes.no_such_attribute(cls.__name__, name, fields)
    return emitter.pack(list((fields | changes).values()), cls)


_REPLACE_FIELDS = Macro(_write_replace, "_replace")


def _field_or_member(emitter: Emitter, owner: Value, name: str, after: type | None) -> Value:
    """Return an attribute of an object of one known class: its own field, or its class's member.

    As in Python, a property comes before a field, and a field before any other member.
    """
    cls = class_of(owner.type)
    member = lookup(emitter, cls, name, after)
    if after is not None and name == "__init__":
        if member is ABSENT:
            return constant(emitter, _OBJECT_INIT)
        if dataclasses.is_dataclass(cls):
            problem = "super().__init__() of a dataclass cannot be compiled."
            raise CompileError(problem, "Set the fields.")

    has_fields = isinstance(owner.type, Instance) and after is None
    may_be_field = has_fields and not isinstance(member, property)
    is_known_field = may_be_field and emitter.read_fact(owner.type.facts, name) is not None
    if not is_known_field:
        is_slot = isinstance(member, MemberDescriptorType)
        if member is not ABSENT and not is_slot:
            return bound_member(emitter, owner, member)
        # The code that sets the field may not have been compiled yet.
        may_be_set = emitter.definition.trusted or name in emitter.program.reach.assigned_attributes
        if not (may_be_field and may_be_set):
            raise _unknown_attribute(owner, name, suggest_fields=may_be_field)
    message = classes.missing_attribute_message(cls, name)
    return objects.get(emitter, owner, name, AttributeError, message)


def _write_nothing(emitter: Emitter) -> None:
    """Stand in for `object.__init__`, which takes no arguments and does nothing."""


_OBJECT_INIT = Macro(_write_nothing, "super().__init__")


def _unknown_attribute(owner: Value, name: str, *, suggest_fields: bool) -> CompileError:
    """Return the error for an attribute that an object lacks, with the nearest name that it has."""
    candidates: list[Hashable] = [*dir(class_of(owner.type))]
    if suggest_fields:
        candidates.extend(owner.type.facts.root.by_key)
    public_names = {
        candidate
        for candidate in candidates
        if isinstance(candidate, str) and not candidate.startswith(("_", "."))
    }
    subject = f"In compiled code, {describe_type(owner.type)}"
    return classes.no_such_attribute(subject, name, public_names)


def _mixed_attribute(emitter: Emitter, mixed: Value, name: str, after: type | None) -> Value:
    """Return an attribute of an object that may be of several classes, with a branch for each.

    If only some of the classes have it, the model compiles, and fails when it asks one of the rest.
    """
    some_class_has_it = any(
        lookup(emitter, cls, name) is not ABSENT for cls in mixed_classes(emitter, mixed)
    )

    def read_for_one_class(owner: Value) -> Value:
        cls = owner.type.cls
        is_field = emitter.read_fact(owner.type.facts, name) is not None
        is_unrelated = after is not None and not issubclass(cls, after)
        only_others_have_it = some_class_has_it and not is_field and not has(emitter, owner, name)
        if is_unrelated or only_others_have_it:
            emitter.fail(AttributeError, classes.missing_attribute_message(cls, name))
        return attribute(emitter, owner, name, after)

    return by_class(emitter, mixed, read_for_one_class)


def _built_in_attribute(emitter: Emitter, owner: Value, name: str) -> Value:
    """Return an attribute of a number, an array, a tuple, a string or a member of an enum."""
    is_numbas_array = emitter.under_numba and isinstance(owner.type, types.Array)
    if is_numbas_array and name != "flat":  # Numba does not check an index into `flat`
        return foreign.attribute(emitter, owner, name)
    owner_classes = python_classes(owner.type)
    for base in _BUILT_IN_CLASSES:
        member = emitter.program.library.get((base, name))
        if member is None or not owner_classes:
            continue
        if all(issubclass(cls, base) for cls in owner_classes):
            return bound_member(emitter, owner, member)
    return foreign.attribute(emitter, owner, name)


def bound_member(emitter: Emitter, owner: Value, member: PythonObject) -> Value:
    """Return what a member of a class gives when it is read through an object of that class.

    A method is bound to the object, a property is called, and a constant is itself.
    """
    if isinstance(member, Computed):
        return member.expand(emitter, owner)
    if isinstance(member, Macro):
        unused_tag = I64(0)  # the type alone tells which macro it is
        return emitter.struct(BoundMacro(member, owner.type), unused_tag, owner.code)
    if isinstance(member, property):
        return run(emitter, member.fget, owner)
    if isinstance(member, staticmethod | classmethod):
        function = member.__get__(None, class_of(owner.type))
        return constant(emitter, function)
    if isinstance(member, FunctionType) or is_numba(member):
        if not emitter.program.reach.follows(member):
            raise foreign.unsupported_function(member)
        return emitter.function_value(emitter.program.definition(member), owner)
    is_descriptor = hasattr(type(member), "__get__")
    if is_descriptor and not callable(member):
        foreign.unproven(f"An attribute that is a {type(member).__name__}")
    return constant(emitter, member)


# Calls.


def method(emitter: Emitter, owner: Value, name: str, /, *args: Value, **keywords: Value) -> Value:
    """Write `owner.name(*args, **keywords)`, and return the result."""
    return call(emitter, attribute(emitter, owner, name), args, keywords)


def run(emitter: Emitter, function: object, /, *args: Value, **keywords: Value) -> Value:
    """Write a call of a Python function, class or macro that is known while compiling."""
    return call(emitter, constant(emitter, function), args, keywords)


def call(
    emitter: Emitter, function: Value, args: Sequence[Value], keywords: Keywords | None = None
) -> Value:
    """Write a call of any compiled value, and return the result."""
    function = emitter.require_not_none(function, "called")
    keywords = keywords or {}
    if isinstance(function.type, FunctionValue):
        return _call_function_value(emitter, function, args, keywords)
    if isinstance(function.type, BoundMacro):
        owner = emitter.receiver(function)
        macro = function.type.function
        return _call_macro(emitter, macro, macro.__name__, [owner, *args], keywords)
    if isinstance(function.type, Static):
        return _call_static(emitter, function, args, keywords)
    if isinstance(function.type, types.BoundFunction):
        return _call_numba_method(emitter, function, args, keywords)
    if has(emitter, function, "__call__"):
        return method(emitter, function, "__call__", *args, **keywords)
    raise CompileError(f"This calls {describe_type(function.type)}, which is no function.")


def _call_function_value(
    emitter: Emitter, function: Value, args: Sequence[Value], keywords: Keywords
) -> Value:
    """Call a function value, with a branch for each of the compiled functions that it may be."""
    receiver = emitter.receiver(function)
    arms = {}
    for definition in function.type.options:
        tag = emitter.program.tag(definition)
        arms[tag] = functools.partial(
            _call_definition, emitter, definition, receiver, args, keywords
        )
    return emitter.switch(emitter.tag_of(function), arms)


def _call_definition(
    emitter: Emitter,
    definition: Definition,
    receiver: Value,
    args: Sequence[Value],
    keywords: Keywords,
) -> Value:
    """Match the arguments of a call to the parameters of one compiled function, and call it.

    The `receiver` is None for a plain function, and the object for a method. For a nested function
    it is a tuple of the enclosing frame and then the values of the defaults.
    """
    is_nested = definition.outer is not None
    values = []
    if is_nested:
        frame_and_defaults = emitter.items(receiver)
        values.append(frame_and_defaults[0])
    elif receiver.type != NONE:
        args = [receiver, *args]

    try:
        given = bind_arguments(definition.name, definition.signature, args, keywords)
    except CompileError as error:
        if definition.trusted:  # it may only lack an option of what it stands in for
            raise
        raise Mistake(error.what) from None
    for name, parameter in definition.signature.parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            value = emitter.pack(given.get(name, ()))
        elif parameter.kind is parameter.VAR_KEYWORD:
            value = run(emitter, dict, **given.get(name, {}))
        elif name in given:
            value = given[name]
        elif is_nested:  # whose signature has the index of each default, and not its value
            value = frame_and_defaults[parameter.default]
        else:
            value = constant(emitter, parameter.default)
        values.append(value)
    return emitter.call_function(definition, values)


def bind_arguments(
    name: str, signature: inspect.Signature, args: Sequence[object], keywords: Keywords
) -> Any:
    """Return a dict of the arguments of a call of the function `name`, by their parameters' names.

    Defaults are left out. Arguments that do not fit the signature are a `CompileError`.
    """
    parameters = signature.parameters
    if not keywords and len(args) == len(parameters):
        are_positional = all(
            parameter.kind <= parameter.POSITIONAL_OR_KEYWORD for parameter in parameters.values()
        )
        if are_positional:  # the usual case, for which `bind` is slow
            return dict(zip(parameters, args, strict=True))
    try:
        return signature.bind(*args, **keywords).arguments
    except TypeError as error:
        raise CompileError(f"In compiled code, this call of {name}() fails: {error}.") from None


def _call_macro(
    emitter: Emitter, macro: Macro, name: str, args: Sequence[Value], keywords: Keywords
) -> Value:
    """Check that the arguments fit a macro's parameters, and expand it. Errors call it `name`."""
    bind_arguments(name, macro.signature, [emitter, *args], keywords)
    return macro.expand(emitter, *args, **keywords)


def _call_static(
    emitter: Emitter, function: Value, args: Sequence[Value], keywords: Keywords
) -> Value:
    """Call a class, a macro or another package's function, by its stand-in if it has one."""
    original = function.type.value
    target = stand_in(emitter, original)
    if isinstance(target, Macro):
        return _call_macro(emitter, target, original.__name__, args, keywords)
    if isinstance(target, enum.EnumMeta):
        find_member = stand_in(emitter, enum.EnumMeta)
        return run(emitter, find_member, function, *args)
    if isinstance(target, type):
        construct = emitter.program.library[CONSTRUCT]
        return run(emitter, construct, emitter.static(target), *args, **keywords)
    if target is not original:
        # Checked here, so that an error names what the user called and not its stand-in.
        bind_arguments(original.__name__, emitter.program.signature(target), args, keywords)
        return run(emitter, target, *args, **keywords)
    return call_numba_version(emitter, original, *args, **keywords)


def known_string(value: Value) -> str | None:
    """Return the string that a value is known to be while compiling, or else None."""
    return value.known if isinstance(value.known, str) else None


# Calls that are left to Numba.


def call_numba_version(
    emitter: Emitter, function: PythonObject, /, *args: Value, **keywords: Value
) -> Value:
    """Call Numba's version of a function of Python's or NumPy's, in code under `numba.njit`.

    In other code the model is left to Python. If Numba has no such version, that is an error.
    """
    if not foreign.is_offered(emitter, function):
        raise foreign.unsupported_function(function)
    if not emitter.under_numba:
        foreign.unproven(f"{function.__name__}()")
    numba_keywords = {name: for_numba(emitter, value) for name, value in keywords.items()}
    numba_args = [for_numba(emitter, argument) for argument in args]
    return foreign.call(emitter, function, numba_args, numba_keywords)


def _call_numba_method(
    emitter: Emitter, bound_method: Value, args: Sequence[Value], keywords: Keywords
) -> Value:
    """Call a method that Numba provides, such as one of an array under `numba.njit`."""
    words = re.findall(r"\w+", str(bound_method.type.typing_key))  # of a key such as "array.sum"
    name = f"{words[-1]}()"
    numba_args = [for_numba(emitter, argument) for argument in args]
    return foreign.call(
        emitter, bound_method.type, numba_args, keywords, name=name, receiver=bound_method
    )


def for_numba(emitter: Emitter, value: Value) -> Value:
    """Return a list, a deque or a range as an array, which Numba knows. Others are unchanged."""
    if python_classes(value.type) & _SEQUENCES_UNKNOWN_TO_NUMBA:
        return run(emitter, emitter.program.library[TO_ARRAY], value)
    return value


# New objects.


def new(emitter: Emitter, cls: type, key: Hashable = None) -> Value:
    """Allocate an object of a class, without calling its `__init__`.

    Objects with the same `key` share their facts, and so the types of their fields. By default all
    objects of a class do. The library's containers have a key for each place that makes them, so
    that two lists can hold different types.
    """
    is_container = issubclass(cls, objects.Plain) and not getattr(cls, "_one_type", False)
    if key is None:
        key = _next_key_of_place(emitter, cls) if is_container else cls
    lasts_whole_row = lookup(emitter, cls, "_lasting") is not ABSENT
    object_type = objects.type_for(emitter, key, cls, counted=not lasts_whole_row)
    return new_like(emitter, object_type)


def _next_key_of_place(emitter: Emitter, cls: type) -> Hashable:
    """Return the key of the facts for the next container that the current syntax node makes.

    All versions of a user's function share their keys. Each of the library's has its own.
    """
    place = emitter.place, cls
    emitter.containers_made[place] += 1
    function = emitter.version if emitter.definition.trusted else emitter.definition
    return function, place, emitter.containers_made[place]


def new_like(emitter: Emitter, object_type: Instance) -> Value:
    """Allocate an object of a given type, with none of its fields set."""
    size = objects.layout_of(emitter, object_type.facts).size
    address = run(emitter, memory.allocate, emitter.literal(size or objects.WORD_BYTES))
    destructor = None
    if object_type.facts.counted:
        destructor = _destructor_address(emitter, object_type)
    return objects.initialize(emitter, object_type, address, destructor)


def _destructor_address(emitter: Emitter, object_type: Instance) -> ir.Value:
    """Return the address of the C function that releases the fields of an object of this type."""
    program = emitter.program
    destroy = program.definition(memory.destroy)
    version = emitter.version_for(destroy, [emitter.zero(object_type)])
    name = f"{version.symbol}.c"
    function = export_callback(program, version, emitter.builder.module, name, _DESTRUCTOR_TYPE)
    return emitter.builder.ptrtoint(function, I64)

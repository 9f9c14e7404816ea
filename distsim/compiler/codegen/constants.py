"""Turns the Python objects that code names, such as globals and defaults, into compiled values."""

from __future__ import annotations

import enum
import inspect
from types import MethodType
from typing import Any

import numpy as np

from distsim.compiler.cache.identity import is_trusted
from distsim.compiler.codegen import foreign, objects
from distsim.compiler.codegen.emitter import Computed, Emitter, Macro
from distsim.compiler.inference.promotion import offered_dtype
from distsim.compiler.inference.types import BYTES, I64, EnumMember, Value, number_type
from distsim.compiler.marking import is_numba
from distsim.compiler.reading.forms import form_of, is_constant, is_indexable_enum
from distsim.compiler.runtime import protocol

PythonObject = Any  # anything that a model or the library can name

GLOBALS = ("globals",)  # the key of a fact about `Root`: the `id`s of the globals that it holds
_LITERAL_CLASSES = (bool, int, float, str)


class Root:
    """The compiled object that holds what lasts for a whole row, such as the global lists."""

    _lasting = True


def root(emitter: Emitter) -> Value:
    """Return the row's `Root` object, whose address is in the state."""
    builder = emitter.builder
    address = builder.load(emitter.word(protocol.ROOT))
    pointer = builder.inttoptr(address, BYTES)
    root_type = objects.type_for(emitter, Root, Root, counted=False)
    return Value(root_type, pointer)


def stand_in(emitter: Emitter, original: object) -> PythonObject:
    """Return the library's replacement for a function or a class, or else the original."""
    try:
        return emitter.program.library.get(original, original)
    except TypeError:  # it cannot be hashed
        return original


def constant(emitter: Emitter, value: PythonObject) -> Value:
    """Return the compiled value for a Python object that exists while compiling."""
    if value is None or type(value) in _LITERAL_CLASSES:
        return emitter.literal(value)
    if isinstance(value, Computed):
        return value.expand(emitter)
    if isinstance(value, Macro):
        return emitter.static(value)
    if type(value) is np.str_:
        return emitter.literal(str(value))
    if isinstance(value, np.generic | complex):
        return _number_constant(emitter, value)
    if isinstance(value, enum.Enum) and is_indexable_enum(value):
        return _member_constant(emitter, value)

    program = emitter.program
    if isinstance(value, MethodType) and program.reach.follows(value.__func__):
        definition = program.definition(value.__func__)
        return emitter.function_value(definition, constant(emitter, value.__self__))
    if _is_compiled_from_source(emitter, value):
        return emitter.function_value(program.definition(value), emitter.literal(None))
    if is_constant(value) or _is_foreign_callable(emitter, value):
        return emitter.static(value)
    return _data_constant(emitter, value)


def _number_constant(emitter: Emitter, number: np.generic | complex) -> Value:
    """Return one of NumPy's numbers, or a complex one. Under `numba.njit` it has Numba's type."""
    if emitter.under_numba:
        numba_type = foreign.numba_type_of(emitter, number)
        if numba_type is not None:
            code = emitter.context.get_constant_generic(emitter.builder, numba_type, number)
            return Value(numba_type, code)
    as_array = np.asarray(number)
    dtype = offered_dtype(as_array.dtype)
    code = emitter.literal(as_array.item()).code
    return Value(number_type([dtype.type]), code)


def _member_constant(emitter: Emitter, member: enum.Enum) -> Value:
    """Return a member of an enum. One that is an int is held as that, and others by position."""
    enum_class = type(member)
    if isinstance(member, int):
        code = emitter.literal(int(member)).code
        return Value(number_type([enum_class]), code)
    position = list(enum_class).index(member)
    return Value(EnumMember(enum_class), I64(position))


def _is_compiled_from_source(emitter: Emitter, function: PythonObject) -> bool:
    """Tell whether an object is a function whose own source is compiled.

    A user's plain function is not, if Numba has been given another version of it.
    """
    if not emitter.program.reach.follows(function):
        return False
    if is_numba(function) or is_trusted(function):
        return True
    return foreign.numba_type_of(emitter, function) is None


def _is_foreign_callable(emitter: Emitter, value: object) -> bool:
    """Tell whether an object can be called, but has no `__call__` whose source is compiled."""
    if not callable(value):
        return False
    call_method = inspect.getattr_static(type(value), "__call__", None)
    return not emitter.program.reach.follows(call_method)


def _data_constant(emitter: Emitter, value: PythonObject) -> Value:
    """Return a tuple, a list, an array or another object that holds data.

    A short tuple is built in place. Anything else is a field of the `Root`, under its `id`, and is
    filled in at the start of each row.
    """
    key = id(value)
    if key not in emitter.program.global_values:
        form = form_of(value)
        if form.category == "tuple":
            items = [constant(emitter, item) for item in value]
            return emitter.pack(items, form.detail)
        emitter.program.global_values[key] = value
    root(emitter).type.facts.learn(GLOBALS, (key,))
    return objects.get(emitter, root(emitter), key, NameError, "a global is not ready")

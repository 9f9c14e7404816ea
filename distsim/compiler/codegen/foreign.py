"""Calls into Numba, and the errors for functions that are not compiled.

A function under `numba.njit` gets all that Numba offers, as it would without distsim. Other code
gets only what the library asks for by name: operations on single numbers, which tests compare with
Python's and NumPy's.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import errors, typing

from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import ADVICE, USE_RNG, CompileError, Unproven
from distsim.compiler.inference.types import (
    NONE,
    UNKNOWN,
    Number,
    Static,
    String,
    Type,
    Value,
    describe_type,
    is_tuple,
)

# Numba raises any of these for what it does not support.
_NUMBA_FAILURES = (
    errors.NumbaError,
    NotImplementedError,
    ValueError,
    TypeError,
    AttributeError,
    KeyError,
    AssertionError,
)
_COLOUR_CODE = re.compile(r"\x1b\[\d*m")  # Numba colours its messages for a terminal
_DTYPES_OF_CLASSES = {int: np.int64, float: np.float64, bool: np.bool_}
_OFFERED_PACKAGES = ("builtins", "cmath", "math", "numpy", "_operator")
_REMEDIES_BY_PACKAGE = {
    "random": USE_RNG,
    "numpy.random": USE_RNG,
    "scipy.stats": (
        "To draw, use the model's rng, as in rng.exponential(2.0). Work out any other number "
        "before the run and pass it in, or write its formula with math."
    ),
    "simpy": "Write its processes as events of a distsim.events.Simulation.",
    "pandas": "Return arrays or lists, and make the table afterwards.",
    "collections": "Use a list, a deque, a dict or a defaultdict.",
    "copy": (
        "Use the copy() of a list, a dict or an array, at each level that must be copied. "
        "Make a new object by calling its class."
    ),
}


# What is not compiled.


def unproven(subject: str) -> NoReturn:
    """Leave the model to Python, because the subject might give another result if compiled."""
    raise Unproven(f"{subject} is not compiled, since it might not give Python's result.", ADVICE)


def _module_of_owner(function: object) -> str:
    """Return the module of the object that a method is bound to. For a function it is builtins."""
    owner = getattr(function, "__self__", None)
    return type(owner).__module__


def _module_of(function: object) -> str:
    """Return the name of a function's module. A method written in C has that of its object."""
    return getattr(function, "__module__", None) or _module_of_owner(function)


def unsupported_function(function: object) -> CompileError:
    """Return the error for a function that cannot be compiled, with a remedy for its package."""
    name = getattr(function, "__name__", type(function).__name__)
    problem = f"{name}() cannot be compiled."
    module = _module_of(function).lstrip("_")  # the C part of `random` is `_random`
    if name.startswith("_"):  # such as a named tuple's `_asdict`, whose module is `collections`
        return CompileError(problem, ADVICE)
    for package, remedy in _REMEDIES_BY_PACKAGE.items():
        if module == package or module.startswith(f"{package}."):
            return CompileError(problem, remedy)
    return CompileError(problem, ADVICE)


def is_offered(emitter: Emitter, function: object) -> bool:
    """Tell whether Numba has a version of a function that a model may use.

    Only the functions of Python and NumPy count, since the cache cannot see other packages' code.
    Those that draw random numbers do not, since they would not draw from the row's stream.
    """
    module = _module_of(function)
    package = module.partition(".")[0]
    if package not in _OFFERED_PACKAGES:
        return False
    if "random" in module or "random" in _module_of_owner(function):
        return False
    return numba_type_of(emitter, function) is not None


# Values as Numba sees them.


def numba_type_of(emitter: Emitter, python_object: object) -> Type | None:
    """Return the type that Numba gives a Python object, or None if Numba does not know it."""
    with contextlib.suppress(*_NUMBA_FAILURES):
        return emitter.program.typing.resolve_value_type(python_object)
    return None


def as_numba_value(emitter: Emitter, value: Value) -> Value:
    """Return a value with one of Numba's own types in place of the compiler's, if it has one."""
    value_type = value.type
    if isinstance(value_type, Number):
        if value_type.classes == {np.float32}:
            return emitter.cast(value, types.float32)
        return emitter.cast(value, value_type.storage_type)
    if isinstance(value_type, Static):
        return _plain_static(emitter, value)
    if isinstance(value_type, String) and value.known is not UNKNOWN:
        return Value(types.literal(value.known), emitter.context.get_dummy_value())
    if isinstance(value_type, types.Optional):
        return as_numba_value(emitter, emitter.require_not_none(value))
    if is_tuple(value_type):
        needs_conversion = any(isinstance(part, types.Optional | Number) for part in value_type)
        if needs_conversion:
            items = [as_numba_value(emitter, item) for item in emitter.items(value)]
            return emitter.pack(items)
    return value


def _plain_static(emitter: Emitter, static: Value) -> Value:
    """Return a class or a function with Numba's type for it. `int` and its like become dtypes."""
    python_object = static.type.value
    for cls, dtype in _DTYPES_OF_CLASSES.items():
        if python_object is cls:
            python_object = dtype
    numba_type = numba_type_of(emitter, python_object)
    if numba_type is None:
        return static
    return static._replace(type=numba_type)


def _accept_result(emitter: Emitter, result: Value, source_name: str) -> Value:
    """Take over the reference to a result of Numba's code, and return the result.

    A string is refused, because a compiled model holds its strings in another way than Numba.
    """
    if isinstance(result.type, types.UnicodeType):
        raise CompileError(f"The text that {source_name} gives cannot be compiled.", ADVICE)
    return emitter.hold(result)


# Calls and attributes.


def call(
    emitter: Emitter,
    function: object,
    args: Sequence[Value],
    keywords: Mapping[str, Value] | None = None,
    *,
    name: str = "",
    receiver: Value | None = None,
) -> Value:
    """Have Numba write a call of a function, and return the result.

    `function` is a Python function that Numba knows, or Numba's type for one. For a method,
    `receiver` is its object. `name` is what error messages call the function.
    """
    if not name:
        name = f"{getattr(function, '__name__', function)}()"
    if isinstance(function, types.Type):
        function_type = function
    else:
        function_type = numba_type_of(emitter, function)
    if function_type is None:
        raise CompileError(f"{name} cannot be compiled.", ADVICE)

    keywords = keywords or {}
    plain_args = [as_numba_value(emitter, argument) for argument in args]
    plain_keywords = {
        keyword: as_numba_value(emitter, value) for keyword, value in keywords.items()
    }
    signature = _resolve_signature(emitter, function_type, plain_args, plain_keywords)
    if signature is None:
        described = _describe_arguments(args, keywords)
        raise CompileError(f"{name} cannot be compiled for {described}.", ADVICE)

    try:
        codes = _argument_codes(emitter, signature, plain_args, plain_keywords)
        if receiver is not None and signature.recvr:
            codes.insert(0, receiver.code)
        write_call = emitter.context.get_function(function_type, signature)
        result = write_call(emitter.builder, codes)
    except _NUMBA_FAILURES as error:
        reason = _first_line_of(error)
        raise CompileError(f"{name} cannot be compiled in this form. {reason}", ADVICE) from None

    if signature.return_type == NONE or result is None:
        return emitter.literal(None)
    result_type = types.unliteral(signature.return_type)
    return _accept_result(emitter, Value(result_type, result), name)


def _resolve_signature(
    emitter: Emitter, function_type: Type, args: Sequence[Value], keywords: Mapping[str, Value]
) -> typing.Signature | None:
    """Return Numba's signature for a call with these arguments, or None if it has none."""
    argument_types = tuple(argument.type for argument in args)
    keyword_types = {keyword: value.type for keyword, value in keywords.items()}
    resolve = emitter.program.typing.resolve_function_type
    with contextlib.suppress(*_NUMBA_FAILURES):
        return resolve(function_type, argument_types, keyword_types)
    return None


def _argument_codes(
    emitter: Emitter,
    signature: typing.Signature,
    args: Sequence[Value],
    keywords: Mapping[str, Value],
) -> list[ir.Value]:
    """Return an LLVM value for each parameter of Numba's signature, of the type that it wants."""
    context = emitter.context
    builder = emitter.builder

    def convert_given(index: int, _parameter: object, value: Value) -> ir.Value:
        return context.cast(builder, value.code, value.type, signature.args[index])

    def convert_default(index: int, _parameter: object, default: object) -> ir.Value:
        return context.get_constant_generic(builder, signature.args[index], default)

    def convert_starred(index: int, _parameter: object, values: Sequence[Value]) -> ir.Value:
        return emitter.cast(emitter.pack(values), signature.args[index]).code

    if signature.pysig:
        codes = typing.fold_arguments(
            signature.pysig, args, keywords, convert_given, convert_default, convert_starred
        )
        return list(codes)
    if keywords:  # without a Python signature, the parameters have no names
        raise NotImplementedError
    return [convert_given(index, None, argument) for index, argument in enumerate(args)]


def _describe_arguments(args: Sequence[Value], keywords: Mapping[str, Value]) -> str:
    """Return a phrase such as "an int and a float, with axis"."""
    phrase = " and ".join(describe_type(argument.type) for argument in args) or "no arguments"
    if keywords:
        phrase += ", with " + " and ".join(keywords)
    return phrase


def _first_line_of(error: Exception) -> str:
    """Return the first line of an error's message, without colours."""
    message = _COLOUR_CODE.sub("", str(error)).strip()
    return message.partition("\n")[0]


def under_numba_only(emitter: Emitter, function: object, args: Sequence[Value], name: str) -> Value:
    """Have Numba apply an operator that the library does not cover, if under `numba.njit`.

    Elsewhere the model is left to Python. Numba is asked first in either case, so that an
    operation which it lacks too is reported as an error.
    """
    result = call(emitter, function, args, name=name)
    if not emitter.under_numba:
        operands = " and ".join(describe_type(argument.type) for argument in args)
        unproven(f"{name} for {operands}")
    return result


def attribute(emitter: Emitter, owner: Value, name: str) -> Value:
    """Have Numba read an attribute, if under `numba.njit`. Elsewhere it is left to Python."""
    described = describe_type(owner.type)
    owner = as_numba_value(emitter, owner)
    attribute_type = None
    with contextlib.suppress(*_NUMBA_FAILURES):
        attribute_type = emitter.program.typing.resolve_getattr(owner.type, name)
    if attribute_type is None:
        raise CompileError(f'In compiled code, {described} has no "{name}".', ADVICE)
    if not emitter.under_numba:
        unproven(f'"{name}" of {described}')

    if isinstance(attribute_type, types.BoundFunction):  # Numba holds a method as its object
        return Value(attribute_type, owner.code)
    context = emitter.context
    write_getter = context.get_getattr(owner.type, name)
    if write_getter is None:  # the type says all that there is to know
        return Value(attribute_type, context.get_dummy_value())
    code = write_getter(context, emitter.builder, owner.type, owner.code, name)
    return _accept_result(emitter, Value(attribute_type, code), name)

"""Calls into Numba.

A function under `numba.njit` gets all that Numba offers, as it would without distsim. Other code
gets only what the library asks for by name: operations on single numbers, which tests compare with
Python's and NumPy's.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numba import types
from numba.core import errors, typing

from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import ADVICE, CompileError, Unproven
from distsim.compiler.inference.types import (
    NONE,
    UNKNOWN,
    Number,
    Static,
    Text,
    Type,
    Value,
    is_tuple,
    named,
)

_FAILURES = (
    errors.NumbaError,
    NotImplementedError,
    ValueError,
    TypeError,
    AttributeError,
    KeyError,
    AssertionError,
)
_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_}


def kind_of(e: Emitter, value: Any) -> Type | None:
    with contextlib.suppress(*_FAILURES):
        return e.program.typing.resolve_value_type(value)
    return None


def plain(e: Emitter, value: Value) -> Value:
    """Return the value with the type by which Numba knows it."""
    kind = value.kind
    if isinstance(kind, Number):
        return e.cast(value, types.float32 if kind.classes == {np.float32} else kind.storage)
    if isinstance(kind, Static):
        meant = next((x for cls, x in _DTYPES.items() if kind.value is cls), kind.value)
        return value._replace(kind=kind_of(e, meant) or kind)
    if isinstance(kind, Text) and value.known is not UNKNOWN:
        return Value(types.literal(value.known), e.context.get_dummy_value())
    if isinstance(kind, types.Optional):
        return plain(e, e.given(value))
    if is_tuple(kind) and any(isinstance(item, types.Optional | Number) for item in kind):
        return e.pack([plain(e, item) for item in e.items(value)])
    return value


def unproven(name: str) -> NoReturn:
    raise Unproven(f"{name} is not compiled, since it might not give Python's result.", ADVICE)


def under_numba_only(e: Emitter, function: Any, args: Sequence[Value], name: str) -> Value:
    """Call an operator that the library does not cover. What Numba lacks too is an error."""
    result = call(e, function, args, name=name)
    if not e.under_numba:
        unproven(f"{name} for {' and '.join(named(value.kind) for value in args)}")
    return result


def _signature(e: Emitter, function: Any, args: Sequence[Type], named: Mapping[str, Type]) -> Any:
    with contextlib.suppress(*_FAILURES):
        return e.program.typing.resolve_function_type(function, tuple(args), dict(named))
    return None


def _taken(e: Emitter, value: Value, name: str) -> Value:
    if isinstance(value.kind, types.UnicodeType):  # which is not a compiled model's text
        raise CompileError(f"The text that {name} gives cannot be compiled.", ADVICE)
    return e.hold(value)


def call(
    e: Emitter,
    function: Any,
    args: Sequence[Value],
    keywords: Mapping[str, Value] | None = None,
    *,
    name: str = "",
    receiver: Value | None = None,
) -> Value:
    """Of a Python function that Numba knows, or of the type of one."""
    name = name or f"{getattr(function, '__name__', function)}()"
    kind = function if isinstance(function, types.Type) else kind_of(e, function)
    if kind is None:
        raise CompileError(f"{name} cannot be compiled.", ADVICE)
    given = args
    args, keywords = (
        [plain(e, x) for x in args],
        {k: plain(e, x) for k, x in (keywords or {}).items()},
    )
    signature = _signature(
        e, kind, [x.kind for x in args], {k: x.kind for k, x in keywords.items()}
    )
    if signature is None:
        listed = " and ".join(named(each.kind) for each in given) or "no arguments"
        options = f", with {' and '.join(keywords)}" * bool(keywords)
        raise CompileError(f"{name} cannot be compiled for {listed}{options}.", ADVICE)

    def cast(place: int, _: object, value: Value) -> Any:
        return e.context.cast(e.builder, value.code, value.kind, signature.args[place])

    def default(place: int, _: object, value: object) -> Any:
        return e.context.get_constant_generic(e.builder, signature.args[place], value)

    def rest(place: int, _: object, values: Sequence[Value]) -> Any:
        return e.cast(e.pack(values), signature.args[place]).code

    try:
        if signature.pysig:
            codes = [*typing.fold_arguments(signature.pysig, args, keywords, cast, default, rest)]
        elif keywords:
            raise NotImplementedError
        else:
            codes = [cast(place, None, each) for place, each in enumerate(args)]
        codes = [receiver.code, *codes] if receiver and signature.recvr else codes
        code = e.context.get_function(kind, signature)(e.builder, codes)
    except _FAILURES as error:
        reason = re.sub(r"\x1b\[\d*m", "", str(error)).strip().partition("\n")[0]
        raise CompileError(f"{name} cannot be compiled in this form. {reason}", ADVICE) from None
    if signature.return_type == NONE or code is None:
        return e.literal(None)
    return _taken(e, Value(types.unliteral(signature.return_type), code), name)


def attribute(e: Emitter, value: Value, name: str) -> Value:
    kind, owner, value = None, named(value.kind), plain(e, value)
    with contextlib.suppress(*_FAILURES):
        kind = e.program.typing.resolve_getattr(value.kind, name)
    if kind is None:
        raise CompileError(f'In compiled code, {owner} has no "{name}".', ADVICE)
    if not e.under_numba:
        unproven(f'"{name}" of {owner}')
    if isinstance(kind, types.BoundFunction):
        return value._replace(kind=kind, known=UNKNOWN)
    if (getter := e.context.get_getattr(value.kind, name)) is None:
        return Value(kind, e.context.get_dummy_value())
    return _taken(e, Value(kind, getter(e.context, e.builder, value.kind, value.code, name)), name)

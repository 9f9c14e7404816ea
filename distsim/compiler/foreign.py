"""What Numba does for a compiled model: numbers, arrays, and the functions of NumPy and `math`."""

from __future__ import annotations

import contextlib
import enum
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import errors, typing

from distsim.compiler.emitter import Emitter
from distsim.compiler.kinds import NONE, UNKNOWN, Kind, Static, Text, Value, is_tuple, named
from distsim.compiler.refusal import Refusal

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
ADVICE = "Spell it out in plain Python. The manual's page on compiled models lists what is offered."


def kind_of(e: Emitter, value: Any) -> Kind | None:
    with contextlib.suppress(*_FAILURES):
        if isinstance(value, enum.Enum) and isinstance(value, str):  # Numba sees only the text
            return types.EnumMember(type(value), types.unicode_type)
        return e.program.typing.resolve_value_type(value)
    return None


def _plain(e: Emitter, value: Value) -> Value:
    """As Numba knows it."""
    if isinstance(value.kind, Static):
        own = next((x for cls, x in _DTYPES.items() if value.kind.value is cls), value.kind.value)
        return value._replace(kind=kind_of(e, own) or value.kind)
    if isinstance(value.kind, Text) and value.known is not UNKNOWN:
        return Value(types.literal(value.known), e.context.get_dummy_value())
    if isinstance(value.kind, types.Optional):
        return _plain(e, e.given(value))
    if is_tuple(value.kind) and any(isinstance(each, types.Optional) for each in value.kind):
        return e.pack([_plain(e, each) for each in e.items(value)])
    return value


def _signature(e: Emitter, function: Any, args: Sequence[Kind], named: Mapping[str, Kind]) -> Any:
    with contextlib.suppress(*_FAILURES):
        return e.program.typing.resolve_function_type(function, tuple(args), dict(named))
    return None


def _taken(e: Emitter, value: Value, name: str) -> Value:
    if isinstance(value.kind, types.UnicodeType):  # which is not a compiled model's text
        raise Refusal(f"The text that {name} gives cannot be compiled.", ADVICE)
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
        raise Refusal(f"{name} cannot be compiled.", ADVICE)
    given = args
    args, keywords = (
        [_plain(e, x) for x in args],
        {k: _plain(e, x) for k, x in (keywords or {}).items()},
    )
    signature = _signature(
        e, kind, [x.kind for x in args], {k: x.kind for k, x in keywords.items()}
    )
    if signature is None:
        listed = " and ".join(named(each.kind) for each in given) or "no arguments"
        options = f", with {' and '.join(keywords)}" * bool(keywords)
        raise Refusal(f"{name} cannot be compiled for {listed}{options}.", ADVICE)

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
        raise Refusal(f"{name} cannot be compiled in this form. {reason}", ADVICE) from None
    if signature.return_type == NONE or code is None:
        return e.literal(None)
    return _taken(e, Value(types.unliteral(signature.return_type), code), name)


def attribute(e: Emitter, value: Value, name: str) -> Value:
    kind = None
    with contextlib.suppress(*_FAILURES):
        kind = e.program.typing.resolve_getattr(value.kind, name)
    if kind is None:
        raise Refusal(f'In compiled code, {named(value.kind)} has no "{name}".', ADVICE)
    if isinstance(kind, types.BoundFunction):
        return value._replace(kind=kind, known=UNKNOWN)
    if (getter := e.context.get_getattr(value.kind, name)) is None:
        return Value(kind, e.context.get_dummy_value())
    return _taken(e, Value(kind, getter(e.context, e.builder, value.kind, value.code, name)), name)

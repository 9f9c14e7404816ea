"""Text. Each string is a number, and Python is asked once for each new one."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    I64,
    INT,
    LOOSE_TEXT,
    NONE,
    TEXT,
    Static,
    Text,
    Type,
    Value,
    inside,
    is_number,
    is_whole,
    named,
    python_classes,
    storage,
)
from distsim.compiler.library import enums, memory
from distsim.compiler.runtime import layout


def code_of(kind: Type) -> int:
    if isinstance(kind, Text):
        return layout.TEXT
    if storage(kind) == BOOL:
        return layout.TRUTH
    return layout.WHOLE if is_whole(kind) else layout.REAL


def _answer(e: Emitter, question: int, a: Value, b: Value, *, loose: bool) -> Value:
    words = (
        e.literal(question | layout.LOOSE * loose),
        Value(INT, a.code),
        calls.run(e, memory.bits, b),
    )
    answer = calls.run(e, memory.ask if loose else memory.recall, *words)
    return Value(LOOSE_TEXT if loose else TEXT, answer.code)


def joined(e: Emitter, a: Value, b: Value) -> Value:
    if isinstance(a.known, str) and isinstance(b.known, str):
        return e.literal(a.known + b.known)
    if a.known == "" or b.known == "":
        return b if a.known == "" else a
    return _answer(e, layout.JOIN, a, b, loose=a.kind.loose or b.kind.loose)


def _is_formatted_as_held(kind: Type, style: str) -> bool:
    """Tell whether Python is sure to give the text that it gives for the plain bool or int."""
    classes = python_classes(kind)
    if isinstance(kind, Text):  # it may be NumPy's string, which has another repr
        return not kind.loose and "!r" not in style and "!a" not in style
    if classes == {bool} or classes == {int}:
        return True
    if classes <= {bool, np.bool_}:
        return style == "{:}"
    return "!" not in style and all(cls is int or issubclass(cls, np.integer) for cls in classes)


def _formatted_none(e: Emitter, style: str) -> Value:
    try:
        return e.literal(style.format(None))
    except (TypeError, ValueError) as error:
        e.fail(type(error), str(error))


def formatted(e: Emitter, value: Value, style: str = "{:}") -> Value:
    """What is no number or text is shown as its kind, which serves for a message."""
    kind = value.kind
    if inside(kind) != kind or kind == NONE:
        given, missing = e.unwrapped(value), functools.partial(_formatted_none, e, style)
        return e.choose(e.is_given(value), lambda: formatted(e, given, style), missing)
    try:
        if isinstance(value.known, str | int):
            return e.literal(style.format(value.known))
        if enums.is_member(value) and not isinstance(kind, Static):
            return enums.per_member(e, value, style.format)
    except ValueError as error:
        e.fail(ValueError, str(error))
    if isinstance(kind, Text) and style == "{:}":
        return value
    if not is_number(kind) and not isinstance(kind, Text):
        return Value(LOOSE_TEXT, e.literal(named(kind)).code)
    value = e.cast(value, FLOAT) if code_of(kind) == layout.REAL else value
    loose = not _is_formatted_as_held(kind, style)
    return _answer(e, layout.FORMAT | code_of(kind) << 8, e.literal(style), value, loose=loose)


def firm(value: Value) -> Value:
    if value.kind == LOOSE_TEXT:
        raise Unproven(
            "Text made of an object, or of what may be a float or a bool, is only for messages.",
            "Make names of text and whole numbers, with int(…).",
        )
    return value


def compared(e: Emitter, sign: str, a: Value, b: Value) -> Value:
    a, b = firm(a), firm(b)
    if sign != "==":
        return Value(
            BOOL,
            e.builder.icmp_signed(sign, _answer(e, layout.ORDER, a, b, loose=False).code, I64(0)),
        )
    if isinstance(a.known, str) and isinstance(b.known, str):
        return e.literal(a.known == b.known)
    return Value(BOOL, e.builder.icmp_signed("==", a.code, b.code))


@macro
def filled(e: Emitter, template: Value, value: Value) -> Value:
    return formatted(e, value, template.known)


@macro
def _str(e: Emitter, value: Value | None = None) -> Value:
    if value and enums.is_member(value) and not isinstance(value.kind, Static):
        return enums.per_member(e, value, str)
    return formatted(e, value) if value else e.literal("")


@macro
def _print(e: Emitter, *values: Value, **options: Value) -> None:
    if options.keys() - {"sep", "end", "flush"} or not all(
        isinstance(options[name].kind, Text) for name in options.keys() - {"flush"}
    ):
        raise CompileError(
            "print() compiles only with text for sep and end.", "Leave out the rest."
        )
    line = e.literal("")
    for place, each in enumerate(values):
        line = joined(e, line, options.get("sep", e.literal(" "))) if place else line
        line = joined(e, line, formatted(e, each)._replace(kind=LOOSE_TEXT))
    _answer(e, layout.PRINT, line, options.get("end", e.literal("\n")), loose=True)


STAND_INS: dict[Any, Any] = {str: _str, print: _print}

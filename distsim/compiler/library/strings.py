"""Strings. Compiled code holds each as a number, and asks Python once for each new one.

A string is loose if its characters may not be those that Python would give, as when it shows a
number that may be an int or a float. A loose string serves for messages, but not as a key or in a
comparison. Python's answers about loose strings are not remembered.
"""

from __future__ import annotations

import numpy as np

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    BOOL,
    FLOAT,
    I64,
    INT,
    LOOSE_STRING,
    NONE,
    STRING,
    Static,
    String,
    Type,
    Value,
    describe_type,
    is_number,
    is_whole,
    python_classes,
    storage_type,
    without_none,
)
from distsim.compiler.library import enums, memory
from distsim.compiler.library.aliases import StandIns
from distsim.compiler.runtime import protocol
from distsim.compiler.runtime.answers import STRING_FUNCTIONS

_PLAIN_STYLE = "{:}"  # no conversion and no format
_TYPE_CODE_SHIFT = 8  # a question of formatting has its value's type code above this many bits


def type_code(value_type: Type) -> int:
    """Return the code by which Python knows a word for a string, a bool, an int or a float."""
    if isinstance(value_type, String):
        return protocol.STRING
    if storage_type(value_type) == BOOL:
        return protocol.BOOL
    if is_whole(value_type):
        return protocol.INT
    return protocol.FLOAT


def _ask_about(
    emitter: Emitter, question: int, string: Value, other: Value, *, loose: bool
) -> Value:
    """Write a question to Python about a string and another value. Return the answer as a string.

    Unless it is `loose`, the answer is remembered, and Python is asked only the first time.
    """
    string_word = Value(INT, string.code)
    other_word = calls.run(emitter, memory.bits, other)
    if loose:
        loose_question = emitter.literal(question | protocol.LOOSE)
        answer = calls.run(emitter, memory.ask, loose_question, string_word, other_word)
        return Value(LOOSE_STRING, answer.code)
    answer = calls.run(emitter, memory.ask_once, emitter.literal(question), string_word, other_word)
    return Value(STRING, answer.code)


def joined(emitter: Emitter, left: Value, right: Value) -> Value:
    """Write `left + right` for two strings. Literals are joined while compiling."""
    if isinstance(left.known, str) and isinstance(right.known, str):
        return emitter.literal(left.known + right.known)
    if left.known == "":
        return right
    if right.known == "":
        return left
    loose = left.type.loose or right.type.loose
    return _ask_about(emitter, protocol.JOIN, left, right, loose=loose)


def require_not_loose(value: Value) -> Value:
    """Return a value as it is, but refuse to compile if it is a loose string."""
    if value.type == LOOSE_STRING:
        raise Unproven(
            "Text made of an object, or of what may be a float or a bool, is only for messages.",
            "Make names of text and whole numbers, with int(…).",
        )
    return value


def as_characters(emitter: Emitter, value: Value) -> Value:
    """Return a string as the sequence of `characters.py`, and any other value as it is."""
    if not any(issubclass(cls, str) for cls in python_classes(value.type)):
        return value
    return calls.run(emitter, emitter.program.library[str, "__iter__"], value)


def ask_function(emitter: Emitter, name: str, first: Value, second: Value | None = None) -> Value:
    """Write a call of one of the functions in `runtime/answers.py` that take or give strings."""
    function = STRING_FUNCTIONS[name]
    index = list(STRING_FUNCTIONS).index(name)
    question = protocol.STRING_FUNCTION | (index << protocol.DETAIL_SHIFT)
    first = require_not_loose(first)
    second = require_not_loose(second or emitter.literal(0))
    answer = _ask_about(emitter, question, first, second, loose=False)
    if function.result is str:
        return answer
    number = Value(INT, answer.code)
    return emitter.cast(number, BOOL) if function.result is bool else number


def repeated(emitter: Emitter, string: Value, count: Value) -> Value:
    """Write `string * count`."""
    return ask_function(emitter, "repeat", string, count)


def compare(emitter: Emitter, sign: str, left: Value, right: Value) -> Value:
    """Write the comparison of two strings by a sign such as "==" or "<"."""
    left = require_not_loose(left)
    right = require_not_loose(right)
    if sign != "==":
        # Python answers with a number that is negative, zero or positive.
        order = _ask_about(emitter, protocol.ORDER, left, right, loose=False)
        return Value(BOOL, emitter.builder.icmp_signed(sign, order.code, I64(0)))
    if isinstance(left.known, str) and isinstance(right.known, str):
        return emitter.literal(left.known == right.known)
    # Equal strings have the same number.
    return Value(BOOL, emitter.builder.icmp_signed("==", left.code, right.code))


# Formatting. A style is a template for `str.format` with one field, such as "{!r:>8}".


def _formats_exactly(value_type: Type, style: str) -> bool:
    """Tell whether a value is sure to look in this style as the plain str, bool or int does.

    Only that plain value reaches Python, whatever class it would have in the uncompiled model.
    """
    if isinstance(value_type, String):
        shows_repr = "!r" in style or "!a" in style  # NumPy's string has another repr
        return not value_type.loose and not shows_repr

    classes = python_classes(value_type)
    if classes == {bool} or classes == {int}:
        return True
    if classes <= {bool, np.bool_}:
        return style == _PLAIN_STYLE
    are_ints = all(cls is int or issubclass(cls, np.integer) for cls in classes)
    return are_ints and "!" not in style


def _formatted_none(emitter: Emitter, style: str) -> Value:
    """Return None as a string in this style, or write the error that Python raises for it."""
    try:
        return emitter.literal(style.format(None))
    except (TypeError, ValueError) as error:
        emitter.fail(type(error), str(error))


def _is_enum_member(value: Value) -> bool:
    """Tell whether a value is a member of an enum that is held at run time."""
    return enums.is_member(value) and not isinstance(value.type, Static)


def formatted(emitter: Emitter, value: Value, style: str = _PLAIN_STYLE) -> Value:
    """Write `style.format(value)`.

    A value other than a number, a string, None or a member of an enum gives only a description of
    its type, as a loose string. That serves for a message.
    """
    value_type = value.type
    may_be_none = without_none(value_type) != value_type or value_type == NONE
    if may_be_none:
        present = emitter.unwrapped(value)
        return emitter.choose(
            emitter.is_not_none(value),
            lambda: formatted(emitter, present, style),
            lambda: _formatted_none(emitter, style),
        )

    try:  # these are formatted while compiling
        if isinstance(value.known, str | int):
            return emitter.literal(style.format(value.known))
        if _is_enum_member(value):
            return enums.per_member(emitter, value, style.format)
    except ValueError as error:
        emitter.fail(ValueError, str(error))

    if isinstance(value_type, String) and style == _PLAIN_STYLE:
        return value
    if is_number(value_type) or isinstance(value_type, String):
        return _formatted_by_python(emitter, value, style)
    description = emitter.literal(describe_type(value_type))
    return Value(LOOSE_STRING, description.code)


def _formatted_by_python(emitter: Emitter, value: Value, style: str) -> Value:
    """Write the question that has Python format a number or a string at run time."""
    loose = not _formats_exactly(value.type, style)
    code = type_code(value.type)
    if code == protocol.FLOAT:
        value = emitter.cast(value, FLOAT)
    question = protocol.FORMAT | (code << _TYPE_CODE_SHIFT)
    return _ask_about(emitter, question, emitter.literal(style), value, loose=loose)


@macro
def fill_template(emitter: Emitter, template: Value, value: Value) -> Value:
    """Return `template.format(value)`, for a template that is known while compiling."""
    return formatted(emitter, value, template.known)


@macro
def _str(emitter: Emitter, value: Value | None = None) -> Value:
    """Stand in for `str`."""
    if value is None:
        return emitter.literal("")
    if _is_enum_member(value):  # whose `str` and `format` may differ
        return enums.per_member(emitter, value, str)
    return formatted(emitter, value)


def _check_print_options(options: dict[str, Value]) -> None:
    """Refuse to compile `print` with any keyword but `flush`, and strings for `sep` and `end`."""
    for name, value in options.items():
        is_separator = name in ("sep", "end") and isinstance(value.type, String)
        if name != "flush" and not is_separator:
            raise CompileError(
                "print() compiles only with text for sep and end.", "Leave out the rest."
            )


@macro
def _print(emitter: Emitter, *values: Value, **options: Value) -> None:
    """Stand in for `print`: join the values into one line, and have Python print that."""
    _check_print_options(options)
    line = emitter.literal("")
    for place, value in enumerate(values):
        if place > 0:
            separator = options.get("sep", emitter.literal(" "))
            line = joined(emitter, line, separator)
        # The piece counts as loose, so that Python need not remember every line that is printed.
        piece = formatted(emitter, value)._replace(type=LOOSE_STRING)
        line = joined(emitter, line, piece)
    ending = options.get("end", emitter.literal("\n"))
    _ask_about(emitter, protocol.PRINT, line, ending, loose=True)


STAND_INS: StandIns = {str: _str, print: _print}

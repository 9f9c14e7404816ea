"""`print` and `write`, whose text waits in one buffer for one file at a time.

The buffer is emptied before Python makes any call, so nothing there can see that it waited. What is
in it when a run is abandoned is dropped, since Python does the row again.
"""

from __future__ import annotations

import io
import sys

from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    Struct,
    Words,
    inline,
    known,
    native,
    size_of,
    static,
)
from distsim.compiler.dynamic.runtime import (
    attributes,
    buffers,
    calls,
    cpython,
    errors,
    formatting,
    inward,
    python,
    spelling,
    texts,
)
from distsim.compiler.dynamic.runtime.buffers import Buffer
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FOREIGN,
    HAS_DICT,
    IS_FILE,
    IS_LIBRARY,
    NONE,
    NOTHING,
    TEXT_SHAPE,
    TRUE,
    Function,
    Object,
    Text,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import (
    class_of,
    has_shape,
    is_bool,
    is_object,
    kind_of,
    new_int,
)
from distsim.compiler.dynamic.twins import csv_rows

_MOST_WAITING = 1 << 18  # bytes
_MOST_TURNS = 200  # that text waits for, which is a fraction of a second

_SYSTEM_VARIABLES = known(vars(sys))
_STDOUT_NAME = known("stdout")
_WRITE_NAME = known("write")
_GET_ATTRIBUTE = known(getattr)
_LAYOUT_OF = known(csv_rows.layout_of)
_SPACE = known(" ")
_NEWLINE = known("\n")
_WRITE = symbol_named("write")
_FLUSH = symbol_named("flush")
_SEP = symbol_named("sep")
_END = symbol_named("end")
_FILE = symbol_named("file")

_waiting = static(Buffer)
_space_link = static(Words, 2 * WORD)
_newline_link = static(Words, 2 * WORD)


class Options(Struct):
    """The keyword arguments of `print`, each of which is `NONE` unless it is given."""

    separator: Value
    end: Value
    file: Value
    flush: Value


@inline
def drop() -> None:
    """Forget the text that is waiting."""
    _waiting.size = 0


@inline
def hand_over() -> Value:
    """Write the text that is waiting to its file."""
    if not _waiting.size:
        return NONE
    return _write_waiting()


@native
def _write_waiting() -> Value:
    """Empty the buffer. If the file raises, Python's second try at the row shows where."""
    state.output_turns = 0
    if state.is_abandoned:
        return NOTHING
    string = buffers.take_string(_waiting, 0)
    if not string:
        return errors.abandon()
    write = cpython.get_attribute(state.output_file.origin, _WRITE_NAME)
    result = cpython.call_with(write, string, 0) if write else 0
    exception = 0 if result else errors.fetch()
    cpython.decref(result)
    cpython.decref(write)
    cpython.decref(string)
    if not exception:
        return NONE
    if not errors.is_ordinary(exception):
        return errors.abandon_for(exception)
    cpython.decref(exception)
    return errors.doubt("writes text that its file does not take")


@native
def count_turn() -> Value:
    """Note that some time has passed, so that a rare line is not kept waiting."""
    state.output_turns += int(_waiting.size != 0)
    return hand_over() if state.output_turns > _MOST_TURNS else NONE


@native
def _standard_output() -> Value:
    """Return `sys.stdout`."""
    if _waiting.size and state.output_file == state.standard_output:
        return state.standard_output  # since Python has done nothing meanwhile
    file = cpython.dict_get(_SYSTEM_VARIABLES, _STDOUT_NAME)
    if not file:
        return errors.doubt("prints when there is no sys.stdout")
    if not is_object(state.standard_output) or Object(state.standard_output).origin != file:
        state.standard_output = inward.value_of(file)
    return state.standard_output


@inline
def _can_wait(file: Value) -> bool:
    """Tell whether text for a file may wait, and if so make the buffer that file's."""
    if file == state.output_file:
        return True
    return _switch_to(file)


@native
def _switch_to(file: Value) -> bool:
    """Make the buffer another file's, if that is a library's own, and tell whether it is."""
    flags = class_of(file).flags
    if kind_of(file) != FOREIGN or not flags & IS_FILE or not flags & IS_LIBRARY:
        return False
    is_another = not state.output_file or state.output_file.origin != Object(file).origin
    if is_another and (_has_replaced_write(Object(file)) or not hand_over()):
        return False
    state.output_file = Object(file)
    return True


@native
def _has_replaced_write(file: Object) -> bool:
    """Tell whether a file has been given a `write` other than its class's."""
    if not class_of(file).flags & HAS_DICT:
        return False
    attribute_dict = cpython.generic_get_dict(file.origin, 0)
    cpython.decref(attribute_dict)  # the file still has it
    return cpython.dict_get(attribute_dict, _WRITE_NAME) != 0


@native
def _write(file: Value, value: Value) -> Value:
    """Write `str` of a value to any file."""
    if not formatting.is_plain(value):
        value = formatting.to_str(value)
        if value and not has_shape(value, TEXT_SHAPE):
            value = formatting.exact_string(value)
        if not value:
            return NOTHING
    if _can_wait(file):
        return NONE if spelling.put_plain(_waiting, value) else NOTHING
    if kind_of(file) == FOREIGN and class_of(file).flags & IS_LIBRARY:
        write = python.call_2(_GET_ATTRIBUTE, file, texts.of_symbol(_WRITE))
    else:
        write = attributes.get_attribute(file, _WRITE)
    text = formatting.to_str(value) if write else NOTHING
    return calls.call_1(write, text) if text else NOTHING


@native
def _read_options(options: Options, values: Words, names: Words) -> bool:
    """Take the keyword arguments of `print`, and tell whether they are usual ones."""
    for index in range(names[0]):
        symbol = names[index + 1]
        value = values[index]
        if symbol == _FILE:
            options.file = value
        elif symbol == _FLUSH and (is_bool(value) or value == NONE):
            options.flush = value
        elif value != NONE and not has_shape(value, TEXT_SHAPE):
            return False
        elif symbol == _SEP:
            options.separator = value
        elif symbol == _END:
            options.end = value
        else:
            return False
    return True


@primitive(print)
def _print(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `print`."""
    options = Options(stack_words(size_of(Options) // WORD))
    options.separator = NONE
    options.end = NONE
    options.file = NONE
    options.flush = NONE
    if names and not _read_options(options, Words(arguments + WORD * count), names):
        return python.call(function, arguments, count, names)
    file = _standard_output() if options.file == NONE else options.file
    if not file or file == NONE:
        return file
    if options.separator == NONE:
        options.separator = formatting.constant(_space_link, _SPACE)
    if options.end == NONE:
        options.end = formatting.constant(_newline_link, _NEWLINE)

    for index in range(count):
        if index and not _write(file, options.separator):
            return NOTHING
        if not _write(file, arguments[index]):
            return NOTHING
    if not _write(file, options.end):
        return NOTHING
    if options.flush == TRUE:
        flush = attributes.get_attribute(file, _FLUSH)
        return NONE if flush and calls.call(flush, arguments, 0, Words(0)) else NOTHING
    return hand_over() if _waiting.size > _MOST_WAITING else NONE


@primitive(io.TextIOWrapper.write, io.StringIO.write)
def _write_to_file(file: Value, text: Value, /) -> Value:
    """Stand in for the `write` of a text file."""
    if not has_shape(text, TEXT_SHAPE) or not _can_wait(file):
        return DECLINED
    start = _waiting.size
    if not spelling.put_text(_waiting, Text(text)):
        return NOTHING
    count = new_int(buffers.characters_from(_waiting, start))
    return count if _waiting.size <= _MOST_WAITING or hand_over() else NOTHING


@primitive(csv_rows.layout_of)
def _layout_of(writer: Value, /) -> Value:
    """Stand in for `csv_rows.layout_of`."""
    if kind_of(writer) != FOREIGN:
        return DECLINED
    if not state.csv_writer or state.csv_writer.origin != Object(writer).origin:
        state.csv_layout = inward.take_value(
            cpython.call_with(_LAYOUT_OF, Object(writer).origin, 0)
        )
        state.csv_writer = Object(writer)
    return state.csv_layout

"""Writes what a model returns onto the two tapes that Python reads.

The tape `LEAVES` has a leaf of two words for each output. The first holds the number of its name
and a code for its type, and the second its value as a float. For a list or an array the second is
the length instead, and the items go onto the tape `VALUES`.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import math

from numba import types

from distsim.compiler.codegen import calls, classes, constants
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import (
    FLOAT,
    NONE,
    STRING,
    EnumMember,
    String,
    Type,
    Value,
    class_of,
    describe_type,
    is_number,
    is_tuple,
    is_twin,
    unified,
    without_none,
)
from distsim.compiler.library import deques, dicts, enums, lists, strings, tuples
from distsim.compiler.library.aliases import Container, Item, Key, Words
from distsim.compiler.library.memory import (
    STATE,
    WORD_BYTES,
    as_floats,
    as_words,
    ask,
    bits,
    move_bytes,
    rarely,
)
from distsim.compiler.library.sequences import ITEM
from distsim.compiler.runtime import protocol

# A tape has three words in `STATE`: its address, and then these.
_USED = 1
_CAPACITY = 2
_SPARE_WORDS = 4096  # that a tape gains when it grows, beyond doubling
_LEAF_WORDS = 2


# The tapes.


def _reserve(tape: int, count: int) -> Words:
    """Add `count` words to the end of a tape, and return a pointer to them for the caller to fill.

    If the tape is full, it moves to a larger piece of memory from Python.
    """
    used = STATE[tape + _USED]
    needed = used + count
    if rarely(needed > STATE[tape + _CAPACITY]):
        capacity = 2 * needed + _SPARE_WORDS
        address = ask(protocol.MEMORY, WORD_BYTES * capacity)
        move_bytes(address, STATE[tape], WORD_BYTES * used)
        STATE[tape] = address
        STATE[tape + _CAPACITY] = capacity
    STATE[tape + _USED] = needed
    return as_words(STATE[tape] + WORD_BYTES * used)


def words_of_output() -> int:
    """Return how many words the two tapes hold together."""
    return STATE[protocol.LEAVES + _USED] + STATE[protocol.VALUES + _USED]


def _append_leaf(name: str, type_code: int, value: float) -> None:
    """Put one named number onto the tape of leaves."""
    leaf = _reserve(protocol.LEAVES, _LEAF_WORDS)
    leaf[0] = protocol.KINDS * bits(name) + type_code
    as_floats(leaf)[1] = value


def _append_array(name: str, type_code: int, values: Container) -> None:
    """Put a named sequence of numbers onto the tapes, as floats. A None becomes a NaN."""
    _append_leaf(name, protocol.ARRAY | type_code, len(values))
    out = as_floats(_reserve(protocol.VALUES, len(values)))
    for place, value in enumerate(values):
        out[place] = math.nan if value is None else float(value)


def _append_strings(name: str, type_code: int, values: Container) -> None:
    """Put a named sequence of strings or of an enum's members onto the tapes, by their numbers."""
    _append_leaf(name, protocol.ARRAY | type_code, len(values))
    out = as_floats(_reserve(protocol.VALUES, len(values)))
    for place, value in enumerate(values):
        out[place] = math.nan if value is None else float(bits(_as_string(value)))


def end_row() -> None:
    """Put the mark that ends a row onto the tape of leaves."""
    leaf = _reserve(protocol.LEAVES, _LEAF_WORDS)
    leaf[0] = protocol.ROW_END
    leaf[1] = protocol.ROW_END


# From a value to its leaves.


def _is_text(value_type: Type) -> bool:
    """Return whether a value is put out as a string. An enum's member is, unless it is a number."""
    if isinstance(value_type, EnumMember):
        return not issubclass(value_type.enum_class, float)
    return bool(value_type == STRING)


def _string_for(member: enum.Enum) -> str:
    """Return how a member prints, after the string that it is, if it is one."""
    if isinstance(member, str):
        return str.__str__(member) + protocol.PRINTS_AS + str(member)
    return str(member)


def _write_as_string(emitter: Emitter, value: Value) -> Value:
    """Write the code that gives the string for a value that `_is_text`, and is not None."""
    if without_none(value.type) != value.type:
        value = emitter.unwrapped(value)
    if isinstance(value.type, EnumMember):
        return enums.per_member(emitter, value, _string_for)
    return value


_as_string = macro(_write_as_string)


def _write_output(
    emitter: Emitter, name: Value, value: Value, prefix: Value | None = None
) -> Value:
    """Write the code that puts a value out under a name, or refuse a value that cannot be output.

    A `prefix` is given only if the value is all that the model returned. A dict's keys then follow
    that prefix instead of `name.`, and the value may also be a dataclass or a named tuple.
    """
    if without_none(value.type) != value.type:  # it may be None, or not
        present = emitter.unwrapped(value)
        return emitter.choose(
            emitter.is_not_none(value),
            lambda: _write_output(emitter, name, present, prefix),
            lambda: _write_output(emitter, name, emitter.literal(None), prefix),
        )

    if classes.is_one_of_tuples(value):
        return classes.by_length(
            emitter, value, lambda case: _write_output(emitter, name, case, prefix)
        )

    is_whole_result = prefix is not None
    flags = protocol.BARE if is_whole_result else 0
    if value.type == NONE:
        code = protocol.NONE | flags if is_whole_result else protocol.FLOAT
        missing = emitter.literal(math.nan)
        return calls.run(emitter, _append_leaf, name, emitter.literal(code), missing)
    if is_number(value.type):
        return _write_scalar(emitter, name, value, flags)
    if _is_text(value.type):
        return _write_scalar(emitter, name, _write_as_string(emitter, value), flags)

    item_type = _item_type(emitter, value.type)
    if item_type and (is_number(item_type) or item_type == NONE):
        code = strings.type_code(item_type) | flags
        return calls.run(emitter, _append_array, name, emitter.literal(code), value)
    if item_type and _is_text(item_type):
        code = protocol.STRING | flags
        return calls.run(emitter, _append_strings, name, emitter.literal(code), value)

    if class_of(value.type) is dicts.Dict:
        put_entry = constants.constant(emitter, _put_entry)
        key_prefix = prefix or strings.joined(emitter, name, emitter.literal("."))
        dicts.write_for_each(emitter, value, put_entry, key_prefix)
    elif is_whole_result and _field_names(value.type):
        for field in _field_names(value.type):
            _write_output(emitter, emitter.literal(field), calls.attribute(emitter, value, field))
    else:
        shown_name = None if is_whole_result else calls.known_string(name)
        raise _output_error(shown_name, value.type, item_type)
    return emitter.literal(None)


put_output = macro(_write_output)


def _write_scalar(emitter: Emitter, name: Value, value: Value, flags: int) -> Value:
    """Write the leaf of a number, or of a string, whose own number then stands for it."""
    code = strings.type_code(value.type) | flags
    if value.type == STRING:
        value = calls.run(emitter, bits, value)
    real = emitter.cast(value, FLOAT)
    return calls.run(emitter, _append_leaf, name, emitter.literal(code), real)


def _item_type(emitter: Emitter, value_type: Type) -> Type | None:
    """Return the type of the items of a list, a deque, a tuple of numbers or a 1-D array.

    An empty one counts as holding floats. For any other type, return None.
    """
    if class_of(value_type) in (lists.List, deques.Deque, tuples.LongTuple):
        item_type = emitter.read_fact(value_type.facts, ITEM) or FLOAT
        return without_none(item_type)  # without the chance that it is None
    is_plain_tuple = is_tuple(value_type) and not class_of(value_type)
    if is_plain_tuple and all(is_number(part) for part in value_type):
        if len(value_type) == 0:
            return FLOAT
        return functools.reduce(unified, value_type)
    if isinstance(value_type, types.Array) and value_type.ndim == 1:
        return value_type.dtype
    return None


def _field_names(value_type: Type) -> list[str]:
    """Return the fields of a user's dataclass or named tuple, and none for any other type."""
    cls = class_of(value_type)
    if cls is None or is_twin(value_type):
        return []
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


def _output_error(name: str | None, value_type: Type, item_type: Type | None) -> CompileError:
    """Return the error for an output of a type that cannot be put onto the tapes."""
    description = describe_type(value_type)
    if name is not None:
        description = f'"{name}", which is {description}'
    if item_type:
        description += f" that holds {describe_type(item_type)}"
    return CompileError(
        f"The model returns {description}.",
        "Return a number, or a dict, named tuple or dataclass of numbers and text, and of lists or "
        "one-dimensional arrays of those. For steady_state, return the simulation unrun.",
    )


def _put_entry(key: Key, value: Item, prefix: str) -> None:
    """Put out one entry of a dict, under a name that begins with the prefix."""
    name = _begin_entry(prefix, key, value)
    put_output(name, value)


@macro
def _begin_entry(emitter: Emitter, prefix: Value, key: Value, value: Value) -> Value:
    """Return the name under which a dict's entry is put out: the prefix and then the key.

    A key that is a number is put out first, as a leaf of its own, and the name is just the prefix.
    """
    if isinstance(key.type, String):
        return strings.joined(emitter, prefix, strings.require_not_loose(key))
    leads_to_dict = class_of(without_none(value.type)) is dicts.Dict
    if not is_number(key.type) or leads_to_dict:
        raise CompileError(
            f"The model returns a dict from {describe_type(key.type)} "
            f"to {describe_type(value.type)}.",
            "Use text for its keys, or let numbers lead to numbers.",
        )
    code = emitter.literal(strings.type_code(key.type) | protocol.NUMBER_KEY)
    calls.run(emitter, _append_leaf, prefix, code, emitter.cast(key, FLOAT))
    return prefix

"""`functools.partial`, which is copied as an instance whose first fields are its three parts."""

from __future__ import annotations

import functools

from distsim.compiler.dynamic.host import requests
from distsim.compiler.dynamic.lowlevel.intrinsics import stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Struct, Words, known, native
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    cpython,
    dicts,
    errors,
    lists,
    outward,
    python,
    shapes,
    texts,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    CLASS,
    DICT_SHAPE,
    FUNCTION,
    INSTANCE,
    METHOD,
    NOTHING,
    Crossing,
    Dict,
    Function,
    Instance,
    Object,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import has_shape, is_object, kind_of

PARTS_BYTES = 3 * WORD
CLASS_ORIGIN = known(functools.partial)
SOME_FUNCTION = known((len,))  # is what Python's is made of, until it is stored
_PLACEHOLDER = known(getattr(functools, "Placeholder", object()))  # from Python 3.14
_REFILL = known(requests.refill_partial)
_MOST_ON_STACK = 8
_FUNC = symbol_named("func")
_ARGS = symbol_named("args")
_KEYWORDS = symbol_named("keywords")


class _Parts(Struct):
    """The first fields of a partial."""

    function: Value
    arguments: Tuple
    keywords: Value


@native
def _has_placeholder(arguments: Words, count: int) -> bool:
    """Tell whether any of some arguments only keeps a place for another."""
    for index in range(count):
        if is_object(arguments[index]) and Object(arguments[index]).origin == _PLACEHOLDER:
            return True
    return False


@primitive(functools.partial)
def _partial(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `partial`."""
    is_plain = count > 0 and kind_of(arguments[0]) in (FUNCTION, METHOD, CLASS)
    if not is_plain or _has_placeholder(arguments, count + calls.keyword_count(names)):
        return python.call(function, arguments, count, names)
    keywords = dicts.new_dict()
    for index in range(calls.keyword_count(names)):
        dicts.set_item(keywords, texts.of_symbol(names[index + 1]), arguments[count + index])
    made = classes.new_instance(classes.class_for(CLASS_ORIGIN))
    shapes.add_field(made, _FUNC, arguments[0])
    shapes.add_field(made, _ARGS, tuples.build(Words(arguments + WORD), count - 1))
    return made if shapes.add_field(made, _KEYWORDS, keywords) else NOTHING


@primitive(vars(functools.partial)["__call__"])
def _call(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of a partial's `__call__`."""
    if not count or kind_of(arguments[0]) != INSTANCE:
        return python.call(function, arguments, count, names)
    parts = _Parts(Instance(arguments[0]).fields)
    first_count = parts.arguments.length
    if _has_placeholder(parts.arguments.items, first_count):
        return python.call(function, arguments, count, names)

    later_count = count - 1 + calls.keyword_count(names)
    is_short = first_count + later_count <= _MOST_ON_STACK
    if not is_short or not has_shape(parts.keywords, DICT_SHAPE) or Dict(parts.keywords).length:
        return _call_with_keywords(parts, Words(arguments + WORD), count - 1, names)
    joined = stack_words(_MOST_ON_STACK)
    for index in range(first_count):
        joined[index] = parts.arguments.items[index]
    for index in range(later_count):
        joined[first_count + index] = arguments[index + 1]
    return calls.call(parts.function, joined, first_count + count - 1, names)


@native
def _call_with_keywords(parts: _Parts, arguments: Words, count: int, names: Words) -> Value:
    """Call a partial that has keywords, or many arguments."""
    positional = lists.build(parts.arguments.items, parts.arguments.length)
    for index in range(count):
        lists.append(positional, arguments[index])
    keywords = dicts.new_dict()
    if not dicts.merge(keywords, parts.keywords):
        return NOTHING
    for index in range(calls.keyword_count(names)):
        dicts.set_item(keywords, texts.of_symbol(names[index + 1]), arguments[count + index])
    return calls.call_unpacked(parts.function, positional, keywords)


@native
def store(crossing: Crossing, partner: Instance) -> None:
    """Store the parts of a partial, which Python does not let be assigned."""
    parts = outward.tuple_of(crossing, Words(partner.fields), PARTS_BYTES // WORD)
    if parts:
        result = cpython.call_with(_REFILL, partner.origin, parts)
        cpython.decref(parts)
        cpython.decref(result)
        if not result:
            errors.abandon()

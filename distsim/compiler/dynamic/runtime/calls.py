"""Calls.

Every call passes the callee, an array of arguments, the number of those that are given by position,
and the names of the rest. The names are 0, or an array of their number and their symbols.
"""

from __future__ import annotations

import types

from distsim.compiler.dynamic.lowlevel.intrinsics import call_for_word, stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, native, size_of
from distsim.compiler.dynamic.runtime import (
    attributes,
    classes,
    containers,
    dicts,
    errors,
    heap,
    lists,
    python,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    CLASS,
    DECLINED,
    FUNCTION,
    FUNCTION_SHAPE,
    IS_FILE,
    METHOD,
    METHOD_SHAPE,
    NONE,
    NOTHING,
    Class,
    Dict,
    Function,
    List,
    Method,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import class_of, has_shape, int_of, kind_of

_MOST_ON_STACK = 8  # of the arguments that are copied to put another before them
_CALL = symbol_named("__call__")
_ENTER = symbol_named("__enter__")
_EXIT = symbol_named("__exit__")


@inline
def call(callee: Value, arguments: Words, count: int, names: Words) -> Value:
    """Call any value."""
    if has_shape(callee, FUNCTION_SHAPE):
        return call_for_word(Function(callee).entry, callee, arguments, count, names)
    return _call_other(callee, arguments, count, names)


@native
def _call_other(callee: Value, arguments: Words, count: int, names: Words) -> Value:
    """Call a value that is not a compiled function."""
    kind = kind_of(callee)
    if kind == METHOD:
        method = Method(callee)
        return call_with_first(method.function, method.receiver, arguments, count, names)
    if kind == CLASS:
        return classes.construct(Class(callee), arguments, count, names)
    handler = classes.compiled_method(callee, _CALL)
    if handler:
        return call_with_first(handler, callee, arguments, count, names)
    return python.call(callee, arguments, count, names)


@inline
def keyword_count(names: Words) -> int:
    """Return the number of arguments that are given by name."""
    if not names:
        return 0
    return names[0]


@inline
def call_with_first(
    callee: Value, first: Value, arguments: Words, count: int, names: Words
) -> Value:
    """Call a value with one more argument before the others."""
    total = count + keyword_count(names)
    longer = stack_words(_MOST_ON_STACK + 1) if total <= _MOST_ON_STACK else _room_for(total + 1)
    longer[0] = first
    for index in range(total):
        longer[index + 1] = arguments[index]
    return call(callee, longer, count + 1, names)


@native
def _room_for(count: int) -> Words:
    """Return an array on the heap."""
    return Words(heap.allocate(WORD * count))


@inline
def call_method(method: int, arguments: Words, count: int, names: Words) -> Value:
    """Call what `load_method` gave. The first argument is the owner, which `count` includes."""
    if method & attributes.BOUND and has_shape(method - attributes.BOUND, FUNCTION_SHAPE):
        function = Function(method - attributes.BOUND)
        return call_for_word(function.entry, function, arguments, count, names)
    return _call_attribute(method, arguments, count, names)


@native
def _call_attribute(method: int, arguments: Words, count: int, names: Words) -> Value:
    """Do `call_method` for what is not a compiled method. It may overwrite the owner."""
    if method & attributes.BOUND:
        return call(method - attributes.BOUND, arguments, count, names)
    if has_shape(method, METHOD_SHAPE):  # as `random.expovariate` is
        arguments[0] = Method(method).receiver
        return call(Method(method).function, arguments, count, names)
    return call(method, Words(arguments + WORD), count - 1, names)


@inline
def call_1(callee: Value, argument: Value) -> Value:
    """Call a value with one argument."""
    arguments = stack_words(1)
    arguments[0] = argument
    return call(callee, arguments, 1, Words(0))


@native
def call_2(callee: Value, first: Value, second: Value) -> Value:
    """Call a value with two arguments."""
    arguments = stack_words(2)
    arguments[0] = first
    arguments[1] = second
    return call(callee, arguments, 2, Words(0))


@native
def call_3(callee: Value, first: Value, second: Value, third: Value) -> Value:
    """Call a value with three arguments."""
    arguments = stack_words(3)
    arguments[0] = first
    arguments[1] = second
    arguments[2] = third
    return call(callee, arguments, 3, Words(0))


@native
def call_unpacked(callee: Value, positional: List, keywords: Value) -> Value:
    """Call a value with a list of arguments, which it may add to, and a dict of more or `NONE`."""
    count = positional.length
    if keywords == NONE or not Dict(keywords).length:
        return call(callee, positional.items, count, Words(0))
    names = _room_for(Dict(keywords).length + 1)
    names[0] = Dict(keywords).length
    for index in range(names[0]):
        entry = dicts.entry_at(Dict(keywords), index)
        names[index + 1] = texts.symbol_of(entry.key)
        if not names[index + 1]:
            return errors.doubt("passes a keyword that is not a string")
        lists.append(positional, entry.value)
    return call(callee, positional.items, count, names)


@native
def add_keywords(keywords: Dict, more: Value) -> Value:
    """Add those that `**` gives to the keyword arguments of a call."""
    before = keywords.length
    added = containers.length(more)
    if not added or not dicts.merge(keywords, more):
        return NOTHING
    if keywords.length != before + int_of(added):
        return errors.doubt("passes a keyword twice")
    return NONE


@inline
def new_method(function: Value, receiver: Value) -> Value:
    """Return a bound method."""
    method = Method(heap.allocate(size_of(Method)))
    method.shape = METHOD_SHAPE
    method.function = function
    method.receiver = receiver
    return method


@primitive(types.MethodType)
def _method_type(function: Value, receiver: Value, /) -> Value:
    """Stand in for `types.MethodType`."""
    kind = kind_of(function)
    if receiver == NONE or (kind != FUNCTION and kind != CLASS):
        return DECLINED
    return new_method(function, receiver)


@native
def enter_context(manager: Value) -> Value:
    """Begin a `with` statement."""
    cls = class_of(manager)
    enter = classes.look_up(cls, _ENTER)
    if enter == ABSENT or classes.look_up(cls, _EXIT) == ABSENT:
        return errors.doubt("has a with statement for what is no context manager")
    # A library's manager could not undo its work if the run were abandoned. A file's need not.
    if kind_of(enter) != FUNCTION and not cls.flags & IS_FILE:
        return errors.doubt("has a with statement for a library's context manager")
    return call_1(enter, manager)


@native
def exit_context(manager: Value, error: Value) -> Value:
    """End a `with` statement, after an exception or `NONE`."""
    arguments = stack_words(4)
    arguments[0] = manager
    arguments[1] = NONE if error == NONE else class_of(error)
    arguments[2] = error
    arguments[3] = NONE
    return call(classes.look_up(class_of(manager), _EXIT), arguments, 4, Words(0))

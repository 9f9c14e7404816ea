"""Functions: making them, compiling them when first called, and binding their parameters."""

from __future__ import annotations

from distsim.compiler.dynamic.host import requests
from distsim.compiler.dynamic.lowlevel.intrinsics import call_for_word, stack_words
from distsim.compiler.dynamic.lowlevel.language import (
    WORD,
    Words,
    fields_of,
    inline,
    known,
    native,
    size_of,
)
from distsim.compiler.dynamic.runtime import (
    caches,
    calls,
    classes,
    cpython,
    dicts,
    errors,
    heap,
    inward,
    python,
    texts,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    DECLINED,
    FUNCTION_SHAPE,
    NONE,
    NOTHING,
    Class,
    Dict,
    Function,
    PyObject,
    Tuple,
    Unit,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import MOST_PARAMETERS
from distsim.compiler.dynamic.runtime.values import has_shape

_COMPILE = known(requests.compile_unit)
_GLOBALS_OFFSET = fields_of(Unit)["globals"].offset


@native
def new_function(unit: Unit, namespace: PyObject) -> Function:
    """Return a function with no defaults and no closure, or 0 after abandoning the run."""
    if unit.globals != namespace:
        if unit.globals:
            return Function(errors.doubt("runs one function's code in two modules"))
        caches.remember(unit + _GLOBALS_OFFSET, namespace)
    function = Function(heap.allocate(size_of(Function)))
    function.shape = FUNCTION_SHAPE
    function.entry = unit.entry
    function.unit = unit
    function.globals = namespace
    function.binds = 1
    return function


@native
def define(outer: Function, unit: Unit, defaults: Tuple, keywords: Dict, closure: Tuple) -> Value:
    """Return a function that is defined in another. Any of the last three may be 0."""
    function = new_function(unit, outer.globals)
    if function:
        function.defaults = defaults
        function.keyword_defaults = keywords
        function.closure = closure
    return function


@inline
def links_of(function: Function) -> Words:
    """Return the links of a function's unit."""
    return function.unit.links


@native
def ensure_compiled(unit: Unit) -> Value:
    """Have Python compile a unit, unless it has."""
    if unit.links:
        return NONE
    address = cpython.long_from_word(unit)
    result = cpython.call_with(_COMPILE, address, 0)
    cpython.decref(address)
    if not result:
        return errors.abandon()
    cpython.decref(result)
    return NONE


@native
def enter_uncompiled(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take the first call of a function."""
    if not ensure_compiled(function.unit):
        return NOTHING
    function.entry = function.unit.entry
    return call_for_word(function.entry, function, arguments, count, names)


@native
def call_source(shortcut: Function, arguments: Words, count: int, names: Words) -> Value:
    """Call the function or the class that a shortcut stands in for, compiled as it is written."""
    if not shortcut.plain:
        shortcut.plain = inward.as_written(shortcut.origin)
    plain = shortcut.plain
    if has_shape(plain, FUNCTION_SHAPE):
        return call_for_word(Function(plain).entry, plain, arguments, count, names)
    return classes.construct_plainly(Class(plain), arguments, count, names) if plain else NOTHING


@inline
def _bind_for_primitive(
    unit: Unit, arguments: Words, count: int, names: Words, bound: Words
) -> bool:
    """Do as `bind` does, but more quickly, since a primitive has no stars and no defaults."""
    for index in range(MOST_PARAMETERS):
        bound[index] = arguments[index] if index < count else NOTHING
    missing = unit.required - count
    for number in range(calls.keyword_count(names)):
        index = unit.positional + unit.keyword_only - 1
        while index >= 0 and unit.names[index] != names[number + 1]:
            index -= 1
        if index < max(count, unit.positional_only):
            return False
        bound[index] = arguments[count + number]
        missing -= int(index < unit.required)
    return count <= unit.positional and missing <= 0


@native
def enter_primitive(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of a primitive."""
    unit = function.unit
    given = stack_words(MOST_PARAMETERS)
    if not _bind_for_primitive(unit, arguments, count, names, given):
        return python.call(function, arguments, count, names)
    result = call_for_word(unit.body, given[0], given[1], given[2], given[3], given[4], given[5])
    if result == DECLINED:
        return python.call(function, arguments, count, names)
    return result


@native
def enter_short_primitive(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of a primitive that has from one to three parameters, and needs the first."""
    unit = function.unit
    if names or count < unit.required or count > unit.positional:
        return enter_primitive(function, arguments, count, names)
    second = arguments[1] if count > 1 else NOTHING
    third = arguments[2] if count > 2 else NOTHING
    result = call_for_word(unit.body, arguments[0], second, third)
    if result == DECLINED:
        return python.call(function, arguments, count, names)
    return result


@native
def bind(function: Function, arguments: Words, count: int, names: Words, bound: Words) -> bool:
    """Fill an array with the value of each parameter, and tell whether the arguments fit.

    The order is that of Python's code objects: positional, keyword-only, `*` and `**`.
    """
    unit = function.unit
    named_count = unit.positional + unit.keyword_only
    taken = min(count, unit.positional)
    for index in range(named_count):
        bound[index] = arguments[index] if index < taken else NOTHING
    if unit.has_star:
        bound[named_count] = tuples.build(Words(arguments + WORD * taken), count - taken)
    elif count > taken:
        return False
    if (names or unit.has_two_stars) and not _bind_keywords(
        unit, arguments + WORD * count, names, bound
    ):
        return False

    for index in range(taken, named_count):
        if not bound[index]:
            bound[index] = _default(function, index)
            if not bound[index]:
                return False
    return True


@native
def _bind_keywords(unit: Unit, given: int, names: Words, bound: Words) -> bool:
    """Bind the arguments that are given by name, and tell whether they fit."""
    named_count = unit.positional + unit.keyword_only
    others = Dict(0)
    if unit.has_two_stars:
        others = dicts.new_dict()
        bound[named_count + unit.has_star] = others
    for number in range(calls.keyword_count(names)):
        symbol = names[number + 1]
        index = unit.positional_only
        while index < named_count and unit.names[index] != symbol:
            index += 1
        if index < named_count:
            if bound[index]:
                return False
            bound[index] = Words(given)[number]
        elif others:
            dicts.set_item(others, texts.of_symbol(symbol), Words(given)[number])
        else:
            return False
    return True


@inline
def _default(function: Function, index: int) -> Value:
    """Return the default of a parameter, or `NOTHING`."""
    from_end = function.unit.positional - index
    if from_end > 0:
        defaults = function.defaults
        if defaults and from_end <= defaults.length:
            return defaults.items[defaults.length - from_end]
        return NOTHING
    return _keyword_default(function, index)


@native
def _keyword_default(function: Function, index: int) -> Value:
    """Return the default of a keyword-only parameter, or `NOTHING`."""
    defaults = function.keyword_defaults
    for number in range(defaults.used if defaults else 0):
        entry = dicts.entry_at(defaults, number)
        if texts.symbol_of(entry.key) == function.unit.names[index]:
            return entry.value
    return NOTHING

"""`%` and `str.format`, which make the same unrendered strings as f-strings do."""

from __future__ import annotations

from distsim.compiler.dynamic.host import formats
from distsim.compiler.dynamic.lowlevel.intrinsics import magnitude, stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native
from distsim.compiler.dynamic.runtime import (
    attributes,
    calls,
    containers,
    cpython,
    dicts,
    errors,
    formatting,
    heap,
    inward,
    numbers,
    python,
    spelling,
    texts,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    DICT_SHAPE,
    FOREIGN,
    NONE,
    NOTHING,
    NUMPY_FLOAT_SHAPE,
    TEXT_SHAPE,
    TRUE,
    TUPLE,
    Dict,
    Function,
    Object,
    Text,
    Tuple,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.values import (
    INT_LIMIT,
    class_of,
    has_shape,
    int_of,
    is_float,
    is_int,
    kind_of,
    new_int,
)

_TEMPLATE = known(formats.template)
_ASCII = known(ascii)
_STR = known(str)
_TUPLE = known(tuple)
_MOST_ON_STACK = 8  # of the parts


class Template(Object):
    """The tuple that `formats.template` returns."""

    length: int
    use: Value
    pattern: Tuple  # or `NONE`
    sources: Tuple


class Source(Object):
    """A tuple that says where a field's value is found: see `formats.Source`."""

    length: int
    key: Value
    conversion: Value
    path: Tuple


@inline
def _template_of(text: Text, use: int) -> Template:
    """Return what a string is as a template for some use, or 0 after abandoning the run."""
    if text.template and int_of(Template(text.template).use) == use:
        return Template(text.template)
    return _read_template(text, use)


@native
def _read_template(text: Text, use: int) -> Template:
    """Have Python read a template, and have its string remember it."""
    if not texts.rendered(text):
        return Template(0)
    if not text.template or int_of(Template(text.template).use) != use:
        python_use = cpython.long_from_word(use)
        text.template = inward.take_value(cpython.call_with(_TEMPLATE, text.origin, python_use))
        cpython.decref(python_use)
    return Template(text.template)


@native
def pattern_of_format(specification: Text) -> Tuple:
    """Return the pattern of one field with some format, or 0 after abandoning the run."""
    template = _template_of(specification, formats.AS_FORMAT)
    return template.pattern if template else Tuple(0)


@inline
def _source(template: Template, index: int) -> Source:
    """Return the source of a field."""
    return Source(template.sources.items[index])


@native
def _filled(template: Template, values: Words) -> Value:
    """Return a template's string, given an array of its sources' values, which it overwrites."""
    count = template.sources.length
    if not count:
        return template.pattern.items[0]
    for index in range(count):
        source = _source(template, index)
        value = _followed(values[index], source.path) if source.path.length else values[index]
        conversion = int_of(source.conversion)
        if value and formats.TO_STR <= conversion <= formats.TO_ASCII:
            value = _converted(value, conversion)
        values[index] = formatting.part(value, template.pattern, index) if value else NOTHING
        if not values[index]:
            return NOTHING
    return formatting.interpolate(template.pattern, values, count)


@native
def _followed(value: Value, path: Tuple) -> Value:
    """Return what a path of attributes and items leads to from a value."""
    for index in range(path.length):
        step = Tuple(path.items[index])
        if step.items[0] == TRUE:
            symbol = texts.symbol_of(step.items[1])
            value = attributes.get_attribute(value, symbol) if symbol else NOTHING
        else:
            value = containers.get_item(value, step.items[1])
        if not value:
            return NOTHING
    return value


@native
def _converted(value: Value, conversion: int) -> Value:
    """Return `str`, `repr` or `ascii` of a value."""
    if conversion == formats.TO_STR:
        text = formatting.to_str(value)
    elif conversion == formats.TO_REPR:
        text = formatting.to_repr(value)
    else:
        function = inward.value_of(_ASCII)
        text = calls.call_1(function, value) if function else NOTHING
    if text and not has_shape(text, TEXT_SHAPE):
        return errors.doubt("has a __str__ or a __repr__ that returns no plain string")
    return text


@inline
def _room_for(count: int) -> Words:
    """Return an array for so many values, which lasts until its caller returns."""
    if count <= _MOST_ON_STACK:
        return stack_words(_MOST_ON_STACK)
    return Words(heap.allocate(WORD * count))


@native
def percent(text: Text, given: Value) -> Value:
    """Return `text % given`, or `DECLINED`."""
    template = _template_of(text, formats.WITH_PERCENT)
    if not template:
        return NOTHING
    if template.pattern == NONE or _has_its_own_say(given):
        return DECLINED
    count = template.sources.length
    is_by_name = count > 0 and not is_int(_source(template, 0).key)
    is_tuple = kind_of(given) == TUPLE
    if is_by_name and not has_shape(given, DICT_SHAPE):
        return DECLINED
    if not is_by_name and count != (Tuple(given).length if is_tuple else 1):
        return DECLINED

    values = _room_for(count)
    for index in range(count):
        source = _source(template, index)
        value = Tuple(given).items[index] if is_tuple else given
        if is_by_name:
            value = dicts.get(Dict(given), source.key)
        if not value or value == ABSENT:
            return DECLINED if value else NOTHING
        if int_of(source.conversion) >= formats.AS_NUMBER:
            value = _number_for(
                value, source, spelling.Field(template.pattern.items[2 * index + 1])
            )
        if value == DECLINED:
            return DECLINED
        values[index] = value
    return _filled(template, values)


@inline
def _has_its_own_say(given: Value) -> bool:
    """Tell whether the right side of `%` is a foreign string or tuple, which Python must judge."""
    if kind_of(given) != FOREIGN:
        return False
    cls = class_of(given).origin
    return cpython.type_is_subtype(cls, _STR) != 0 or cpython.type_is_subtype(cls, _TUPLE) != 0


@inline
def _number_for(value: Value, source: Source, field: spelling.Field) -> Value:
    """Return the number that a numeric field of `%` writes, or `DECLINED`."""
    is_fraction = is_float(value) or has_shape(value, NUMPY_FLOAT_SHAPE)
    if not is_fraction or int_of(source.conversion) != formats.TRUNCATED:
        return value if formatting.is_taken(value, int_of(field.taken)) else DECLINED
    number = numbers.number_in(value)
    return new_int(int(number)) if magnitude(number) < float(INT_LIMIT) else DECLINED


@primitive(str.format)
def _format(function: Function, arguments: Words, count: int, names: Words) -> Value:
    """Take a call of `str.format`."""
    if not count or not has_shape(arguments[0], TEXT_SHAPE):
        return python.call(function, arguments, count, names)
    template = _template_of(Text(arguments[0]), formats.WITH_BRACES)
    if not template:
        return NOTHING
    if template.pattern == NONE:
        return python.call(function, arguments, count, names)
    values = _room_for(template.sources.length)
    for index in range(template.sources.length):
        values[index] = _argument(_source(template, index).key, arguments, count, names)
        if not values[index]:
            return python.call(function, arguments, count, names)
    return _filled(template, values)


@native
def _argument(key: Value, arguments: Words, count: int, names: Words) -> Value:
    """Return the argument of `str.format` that has a position or a name, or 0 if none has."""
    if is_int(key):
        return arguments[int_of(key) + 1] if int_of(key) + 1 < count else NOTHING
    symbol = texts.symbol_of(key)
    for index in range(calls.keyword_count(names)):
        if names[index + 1] == symbol:
            return arguments[count + index]
    return NOTHING

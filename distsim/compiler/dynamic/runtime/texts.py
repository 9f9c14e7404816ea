"""Strings. One that the model makes has only a recipe, until something needs its characters.

| `Text.recipe` | `Text.parts` |
|---|---|
| a pattern, as `host/formats.py` makes them | a part for each field: see `formatting.part` |
| `SUM` | two strings |
| a string, which is a separator | a tuple of the strings that it joins |

To *render* a string is to give it one of Python's as its origin. A short one may share that of a
recent equal, so that a key or a name which is made again and again is hashed only once.
"""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import load_byte, stack_words
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, native, size_of, static
from distsim.compiler.dynamic.runtime import (
    buffers,
    comparisons,
    cpython,
    errors,
    heap,
    shapes,
    spelling,
)
from distsim.compiler.dynamic.runtime.buffers import Buffer
from distsim.compiler.dynamic.runtime.layout import (
    NONE,
    NOTHING,
    TEXT_SHAPE,
    TUPLE_SHAPE,
    PyObject,
    Text,
    Tuple,
    Value,
    state,
)
from distsim.compiler.dynamic.runtime.values import has_shape, new_bool

SUM = NONE
DEEPEST = 8  # of unrendered strings within one another

_WEIGHT = 64  # bytes
_LONGEST_REMEMBERED = 40  # bytes, which is enough for keys and names
_REMEMBERED_COUNT = 1024
_MIXER = 33

_as_utf8 = cpython.api("PyUnicode_AsUTF8AndSize")
_encode = cpython.api("PyUnicode_AsEncodedString")
_bytes_address = cpython.api("PyBytes_AsString")
_bytes_size = cpython.api("PyBytes_Size")

_scratch = static(Buffer)


@native
def take_string(string: PyObject) -> Text:
    """Return the value of one of Python's strings, whose reference it takes over."""
    text = Text(heap.allocate(size_of(Text)))
    text.shape = TEXT_SHAPE
    heap.hold(text, string, _WEIGHT + cpython.unicode_length(string))
    return text


@native
def from_c_string(characters: str) -> Text:
    """Return the value of a string literal of the runtime's."""
    return take_string(cpython.unicode_from_string(characters))


@native
def of_symbol(symbol: int) -> Text:
    """Return the name that a symbol stands for."""
    text = take_string(cpython.new_reference(shapes.name_of(symbol)))
    text.symbol = symbol
    return text


@inline
def symbol_of(name: Value) -> int:
    """Return the symbol of a name, or 0 if the value is no plain string."""
    if has_shape(name, TEXT_SHAPE):
        if Text(name).symbol:
            return Text(name).symbol
        return _find_symbol(Text(name))
    return 0


@native
def _find_symbol(name: Text) -> int:
    """Find the symbol of a name, and have the name remember it."""
    string = rendered(name)
    name.symbol = shapes.symbol_for(string) if string else 0
    return name.symbol


@inline
def unrendered(recipe: Value, part_count: int, depth: int) -> Text:
    """Return a string whose parts the caller fills in."""
    text = Text(heap.allocate(size_of(Text) + WORD * part_count))
    text.shape = TEXT_SHAPE
    text.recipe = recipe
    text.depth = depth
    return text


@inline
def make_shallow(text: Text) -> bool:
    """See that a string can be a part of another, and tell whether the run goes on."""
    if text.depth < DEEPEST:
        return True
    return rendered(text) != 0


@native
def add(left: Text, right: Text) -> Value:
    """Return `left + right`."""
    if not right.bytes and right.origin and not find_bytes(right):
        return NOTHING
    if right.bytes and not right.size:  # so that to add nothing again and again takes no memory
        return left
    is_chain = left.recipe == SUM  # which is written by a loop, and so adds no depth
    if not make_shallow(right) or not (is_chain or make_shallow(left)):
        return NOTHING
    text = unrendered(SUM, 2, max(left.depth + int(not is_chain), right.depth + 1))
    text.parts[0] = left
    text.parts[1] = right
    return text


@native
def find_bytes(text: Text) -> bool:
    """Give a rendered string its UTF-8, and tell whether the run goes on."""
    size = stack_words(1)
    text.bytes = _as_utf8(text.origin, size)
    if text.bytes:
        text.size = size[0]
        return True
    cpython.error_clear()
    encoded = _encode(text.origin, "utf-8", "surrogatepass")
    if not encoded:
        return errors.abandon() != NOTHING
    text.size = _bytes_size(encoded)
    text.bytes = heap.allocate(text.size)
    cpython.memmove(text.bytes, _bytes_address(encoded), text.size)
    cpython.decref(encoded)
    return True


@inline
def rendered(text: Text) -> PyObject:
    """Return Python's string for a value, which keeps the reference, or 0 after a failure."""
    if text.origin:
        return text.origin
    return _render(text)


@native
def _render(text: Text) -> PyObject:
    """Make the characters of a string, and let go of its parts."""
    if state.is_abandoned:
        return 0
    start = _scratch.size  # which is not 0 if this is a part of what is being rendered
    if not spelling.put_text(_scratch, text):
        _scratch.size = start
        return 0
    size = _scratch.size - start
    place = _place_among_recent(start) if size <= _LONGEST_REMEMBERED else Words(0)
    recent = Text(place[0] if place else 0)
    if recent and recent.size == size and _are_equal(recent.bytes, _scratch.start + start, size):
        _scratch.size = start
        _share(text, recent)
    else:
        string = buffers.take_string(_scratch, start)
        if not string:
            return errors.abandon()
        heap.hold(text, string, _WEIGHT + size)
        if place and find_bytes(text):
            place[0] = text
    _drop_parts(text)
    return text.origin


@inline
def _share(text: Text, equal: Text) -> None:
    """Give a string the origin of an equal one, and all that has been worked out for that."""
    heap.hold(text, cpython.new_reference(equal.origin), 0)
    text.hash = equal.hash
    text.symbol = equal.symbol
    text.template = equal.template
    text.bytes = equal.bytes
    text.size = equal.size


@inline
def _place_among_recent(start: int) -> Words:
    """Return where a recent string would be remembered, given the start of its scratch bytes."""
    if not state.recent_texts:
        state.recent_texts = Words(heap.allocate(WORD * _REMEMBERED_COUNT))
    mixed = 0
    for address in range(_scratch.start + start, _scratch.start + _scratch.size):
        mixed = mixed * _MIXER + load_byte(address)
    return Words(state.recent_texts + WORD * (mixed & (_REMEMBERED_COUNT - 1)))


@inline
def _drop_parts(text: Text) -> None:
    """Let the collector have the parts of a string that has been rendered."""
    count = 2 if text.recipe == SUM else 1
    if has_shape(text.recipe, TUPLE_SHAPE):
        count = Tuple(text.recipe).length >> 1
    for index in range(count):
        text.parts[index] = NOTHING
    text.depth = 0


@inline
def _are_equal(first: int, second: int, size: int) -> bool:
    """Tell whether the bytes at two addresses are the same."""
    index = 0
    while index < size and load_byte(first + index) == load_byte(second + index):
        index += 1
    return index == size


@inline
def has_bytes(text: Text) -> bool:
    """Give any string its UTF-8, and tell whether the run goes on."""
    if text.bytes:
        return True
    return rendered(text) != 0 and find_bytes(text)


@native
def has_at(text: Text, part: Text, position: int) -> bool:
    """Tell whether one string's bytes are at a position among another's."""
    fits = 0 <= position <= text.size - part.size
    return fits and _are_equal(text.bytes + position, part.bytes, part.size)


@native
def compare(relation: int, left: Text, right: Text) -> Value:
    """Compare two strings."""
    if not has_bytes(left) or not has_bytes(right):
        return NOTHING
    if relation in (comparisons.EQUAL, comparisons.UNEQUAL):
        are_equal = left.bytes == right.bytes or (
            left.size == right.size and _are_equal(left.bytes, right.bytes, left.size)
        )
        return new_bool(are_equal if relation == comparisons.EQUAL else not are_equal)
    order = cpython.unicode_compare(left.origin, right.origin)
    return new_bool(comparisons.holds(relation, float(order), 0.0))

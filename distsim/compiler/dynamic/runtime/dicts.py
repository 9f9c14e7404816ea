"""Dicts, which the runtime also uses for its own tables."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.intrinsics import shift_unsigned
from distsim.compiler.dynamic.lowlevel.language import WORD, Words, inline, known, native, size_of
from distsim.compiler.dynamic.runtime import (
    calls,
    classes,
    comparisons,
    errors,
    hashes,
    heap,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import (
    ABSENT,
    DECLINED,
    DICT,
    DICT_SHAPE,
    ITEMS_SHAPE,
    KEYS_SHAPE,
    NONE,
    NOTHING,
    TRUE,
    VALUES_SHAPE,
    Dict,
    Entry,
    Value,
)
from distsim.compiler.dynamic.runtime.primitives import primitive
from distsim.compiler.dynamic.runtime.symbols import symbol_named
from distsim.compiler.dynamic.runtime.values import class_of, has_shape, kind_of, new_bool, new_int

_LEAST_CAPACITY = 8  # which is also the most entries that are searched without an index
_MIXER = 0x9E3779B97F4A7C15  # spreads hashes whose low bits are alike, as addresses' are
_FAILED = -1

_KEY_ERROR = known(KeyError)
_DICT = known(dict)
_MISSING = symbol_named("__missing__")


@inline
def new_dict() -> Dict:
    """Return an empty dict."""
    made = Dict(heap.allocate(size_of(Dict)))
    made.shape = DICT_SHAPE
    return made


@inline
def entry_at(owner: Dict, index: int) -> Entry:
    """Return an entry by its place in the order."""
    return Entry(owner.entries + index * size_of(Entry))


@inline
def _first_slot(owner: Dict, key_hash: int) -> int:
    """Return where in the index the search for a hash begins."""
    return shift_unsigned(key_hash * _MIXER, 32) & (2 * owner.capacity - 1)


@inline
def _match(entry: Entry, key: Value, key_hash: int) -> int:
    """Return an entry if it has a key, 0 if it has another, or `_FAILED`."""
    if entry.hash != key_hash or not entry.key:
        return 0
    same = comparisons.is_same(entry.key, key)
    if same == TRUE:
        return entry
    return 0 if same else _FAILED


@native
def _find(owner: Dict, key: Value, key_hash: int) -> int:
    """Return the entry that has a key, 0 if none has, or `_FAILED`."""
    if key_hash == hashes.FAILED:
        return _FAILED
    if not owner.index:
        for index in range(owner.used):
            found = _match(entry_at(owner, index), key, key_hash)
            if found:
                return found
        return 0
    slot = _first_slot(owner, key_hash)
    while owner.index[slot]:
        found = _match(Entry(owner.index[slot]), key, key_hash)
        if found:
            return found
        slot = (slot + 1) & (2 * owner.capacity - 1)
    return 0


@inline
def _place(owner: Dict, key: Value, key_hash: int, value: Value) -> None:
    """Add an entry to a dict that has room for it."""
    entry = entry_at(owner, owner.used)
    entry.hash = key_hash
    entry.key = key
    entry.value = value
    owner.used += 1
    if owner.index:
        slot = _first_slot(owner, key_hash)
        while owner.index[slot]:
            slot = (slot + 1) & (2 * owner.capacity - 1)
        owner.index[slot] = entry


@native
def _rebuild(owner: Dict) -> None:
    """Drop the deleted entries, and make room for as many again as there are."""
    capacity = _LEAST_CAPACITY
    while capacity < 2 * owner.length:
        capacity *= 2
    old_entries = owner.entries
    old_count = owner.used
    index = heap.allocate(2 * WORD * capacity) if capacity > _LEAST_CAPACITY else 0
    owner.entries = heap.allocate(capacity * size_of(Entry))
    owner.index = Words(index)
    owner.capacity = capacity
    owner.used = 0
    for number in range(old_count):
        entry = Entry(old_entries + number * size_of(Entry))
        if entry.key:
            _place(owner, entry.key, entry.hash, entry.value)


@native
def _set(owner: Dict, key: Value, key_hash: int, value: Value) -> Value:
    """Give a key a value."""
    found = _find(owner, key, key_hash)
    if found == _FAILED:
        return NOTHING
    if found:
        Entry(found).value = value
        return NONE
    if owner.used == owner.capacity:
        _rebuild(owner)
    _place(owner, key, key_hash, value)
    owner.length += 1
    return NONE


@native
def set_item(owner: Dict, key: Value, value: Value) -> Value:
    """Give a key a value."""
    return _set(owner, key, hashes.hash_of(key), value)


@native
def get(owner: Dict, key: Value) -> Value:
    """Return the value of a key, or `ABSENT`."""
    found = _find(owner, key, hashes.hash_of(key))
    if found == _FAILED:
        return NOTHING
    return Entry(found).value if found else ABSENT


@native
def take(owner: Dict, key: Value) -> Value:
    """Delete a key, and return the value that it had, or `ABSENT`."""
    found = _find(owner, key, hashes.hash_of(key))
    if found == _FAILED:
        return NOTHING
    if not found:
        return ABSENT
    value = Entry(found).value
    Entry(found).key = NOTHING
    Entry(found).value = NOTHING
    owner.length -= 1
    return value


@native
def get_by_address(owner: Dict, address: int) -> int:
    """Return what one of the runtime's tables has for an address, or 0."""
    found = _find(owner, new_int(address), address)
    return Entry(found).value if found else 0


@native
def set_by_address(owner: Dict, address: int, value: int) -> None:
    """Put something in one of the runtime's tables."""
    _set(owner, new_int(address), address, value)


@native
def build(items: Words, count: int) -> Value:
    """Return a dict of an array in which keys and values take turns."""
    built = new_dict()
    for index in range(count // 2):
        if not set_item(built, items[2 * index], items[2 * index + 1]):
            return NOTHING
    return built


@native
def merge(owner: Dict, other: Value) -> Value:
    """Add the keys and values of a mapping to a dict."""
    if not has_shape(other, DICT_SHAPE):
        other = calls.call_1(classes.class_for(_DICT), other)
        if not other:
            return NOTHING
    return _merge_entries(owner, Dict(other))


@native
def _merge_entries(owner: Dict, other: Dict) -> Value:
    """Add the entries of one dict to another."""
    index = 0
    while index < other.used:
        entry = entry_at(other, index)
        if entry.key and not _set(owner, entry.key, entry.hash, entry.value):
            return NOTHING
        index += 1
    return NONE


@native
def empty(owner: Dict) -> None:
    """Take all the entries out of a dict."""
    owner.entries = 0
    owner.index = Words(0)
    owner.used = 0
    owner.length = 0
    owner.capacity = 0


@inline
def is_dict(value: Value) -> bool:
    """Tell whether a value is a dict, of any class."""
    return kind_of(value) == DICT


@primitive(dict.__getitem__)
def get_item(owner: Value, key: Value, /) -> Value:
    """Stand in for `dict.__getitem__`."""
    if not is_dict(owner):
        return DECLINED
    value = get(Dict(owner), key)
    if value != ABSENT:
        return value
    handler = classes.look_up(class_of(owner), _MISSING)
    if handler != ABSENT:
        return calls.call_2(handler, owner, key)
    return errors.raise_new(_KEY_ERROR, key)


@primitive(dict.__setitem__)
def _set_item(owner: Value, key: Value, value: Value, /) -> Value:
    """Stand in for `dict.__setitem__`."""
    return set_item(Dict(owner), key, value) if is_dict(owner) else DECLINED


@primitive(dict.__delitem__)
def _delete_item(owner: Value, key: Value, /) -> Value:
    """Stand in for `dict.__delitem__`."""
    value = _pop(owner, key, NOTHING)
    return value if value == DECLINED or not value else NONE


@primitive(dict.__contains__)
def contains(owner: Value, key: Value, /) -> Value:
    """Stand in for `dict.__contains__`."""
    if not is_dict(owner):
        return DECLINED
    value = get(Dict(owner), key)
    return new_bool(value != ABSENT) if value else NOTHING


@primitive(dict.get)
def _get(owner: Value, key: Value, default: Value = NOTHING, /) -> Value:
    """Stand in for `dict.get`."""
    if not is_dict(owner):
        return DECLINED
    value = get(Dict(owner), key)
    if value == ABSENT:
        return default if default else NONE
    return value


@primitive(dict.setdefault)
def _set_default(owner: Value, key: Value, default: Value = NOTHING, /) -> Value:
    """Stand in for `dict.setdefault`."""
    if not is_dict(owner):
        return DECLINED
    value = get(Dict(owner), key)
    if value != ABSENT:
        return value
    value = default if default else NONE
    return value if set_item(Dict(owner), key, value) else NOTHING


@primitive(dict.pop)
def _pop(owner: Value, key: Value, default: Value = NOTHING, /) -> Value:
    """Stand in for `dict.pop`."""
    if not is_dict(owner):
        return DECLINED
    value = take(Dict(owner), key)
    if value == ABSENT:
        return default if default else errors.raise_new(_KEY_ERROR, key)
    return value


@primitive(dict.clear)
def _clear(owner: Value, /) -> Value:
    """Stand in for `dict.clear`."""
    if not is_dict(owner):
        return DECLINED
    empty(Dict(owner))
    return NONE


@primitive(dict.copy)
def _copy(owner: Value, /) -> Value:
    """Stand in for `dict.copy`."""
    if not has_shape(owner, DICT_SHAPE):
        return DECLINED
    made = new_dict()
    return made if _merge_entries(made, Dict(owner)) else NOTHING


@native
def new_view(owner: Value, shape: int) -> Value:
    """Return a view of a dict."""
    if not is_dict(owner):
        return DECLINED
    view = tuples.new_frame(shape, 1)
    view.items[0] = owner
    return view


@primitive(dict.keys)
def _keys(owner: Value, /) -> Value:
    """Stand in for `dict.keys`."""
    return new_view(owner, KEYS_SHAPE)


@primitive(dict.values)
def _values(owner: Value, /) -> Value:
    """Stand in for `dict.values`."""
    return new_view(owner, VALUES_SHAPE)


@primitive(dict.items)
def _items(owner: Value, /) -> Value:
    """Stand in for `dict.items`."""
    return new_view(owner, ITEMS_SHAPE)


@primitive(dict.popitem)
def _pop_last(owner: Value, /) -> Value:
    """Stand in for `dict.popitem`."""
    if not is_dict(owner) or not Dict(owner).length:
        return DECLINED
    index = Dict(owner).used - 1
    while not entry_at(Dict(owner), index).key:
        index -= 1
    entry = entry_at(Dict(owner), index)
    pair = tuples.pair(entry.key, entry.value)
    entry.key = NOTHING
    entry.value = NOTHING
    Dict(owner).length -= 1
    if Dict(owner).used > 2 * Dict(owner).length + _LEAST_CAPACITY:  # so that the search is short
        _rebuild(Dict(owner))
    return pair

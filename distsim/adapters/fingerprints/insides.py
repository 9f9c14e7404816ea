"""What an object consists of, for the digests of `exact.py`.

As a rule that is what pickling would save. The exceptions are the objects that hide values from
pickling, which `readers.py` reads, and those that fill caches when they are merely used.
"""

from __future__ import annotations

import enum
import functools
import gc
import hashlib
import typing
import warnings
from collections.abc import Iterator
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from distsim.adapters.fingerprints.attributes import attributes, cached_properties
from distsim.adapters.fingerprints.coarse import GENERATORS, Variable, pickling_recipe
from distsim.adapters.fingerprints.definitions import is_users, public_module
from distsim.adapters.fingerprints.readers import READERS, Reader

# The attributes that a library sets when its objects are used, by the package and the name of a
# class. Ciw sets these anew when a simulation starts.
_SCRATCH_ATTRIBUTES = {
    ("ciw", "Distribution"): ["simulation"],
    ("ciw", "NetworkRouting"): ["simulation"],
    ("ciw", "NodeRouting"): ["simulation", "node"],
    ("ciw", "Schedule"): ["schedule_generator", "c", "next_c", "next_shift_change_date"],
    ("ciw", "Slotted"): ["next_slot_date", "slot_size"],
    ("functools", "singledispatchmethod"): ["_method_cache"],
    ("networkx", "Graph"): ["__networkx_cache__"],
    ("scipy", "spbase"): ["_has_canonical_format", "_has_sorted_indices"],
    ("scipy", "rv_generic"): ["__doc__"],
}
# The hashable objects of these cannot be changed, so a copy is as good as the same object.
_IMMUTABLE_PACKAGES = {"datetime", "decimal", "fractions", "re", "types", "typing"}
_PLAIN_TYPES = bool, int, float, complex, str, range, type(None), type(Ellipsis)


def plain_text(value: Any) -> str | None:
    """Return the type and the value of a number, a string or the like, and None for all else."""
    value_type = type(value)
    if value_type in _PLAIN_TYPES:
        return f"{value_type.__name__} {value!a}"
    if value_type is bytes:
        return f"bytes {hashlib.sha256(value).hexdigest()}"
    if isinstance(value, np.generic) and not isinstance(value, np.void):
        return f"numpy {value.dtype.str} {value.item()!a}"
    return None


def key_text(key: object) -> str | None:
    """Return a text by which a dict's key can be sorted, or None if the key is not simple.

    Simple keys are numbers, strings, the members of enums, and tuples of those.
    """
    if isinstance(key, enum.Enum):
        return f"{type(key).__name__}.{key.name}"
    if isinstance(key, tuple):
        texts = [key_text(item) for item in key]
        if None in texts:
            return None
        return repr(texts)
    return plain_text(key)


def _package_of(cls: type) -> str:
    """Return the top-level package that defines a class, without any leading underscore."""
    package, _, _ = public_module(cls.__module__).partition(".")
    return package


def has_identity(value: object) -> bool:
    """Return whether a model could notice that this is the same object as another, not a copy."""
    value_type = type(value)
    if value_type in (tuple, frozenset, MethodType) or isinstance(value, np.dtype):
        return False
    if _package_of(value_type) not in _IMMUTABLE_PACKAGES:
        return True
    return value_type.__hash__ is None  # as for a `SimpleNamespace`, which can be changed


class _Traits(NamedTuple):
    """How the objects of one class are read."""

    reader: Reader | None  # None if they are read as pickle would read them
    scratch: set[str]  # the attributes that do not count
    caches: list[str]  # the user's own cached properties, which may also have been assigned


@functools.lru_cache(1024)
def _traits_of(cls: type) -> _Traits:
    """Return how a class's objects are read, which follows from its installed base classes."""
    installed_bases = [base for base in cls.__mro__ if not is_users(base.__module__)]
    reader = None
    scratch: set[str] = set()
    for base in installed_bases:
        key = _package_of(base), base.__name__.lstrip("_")
        if reader is None:  # the nearest base decides
            reader = READERS.get(key)
        scratch.update(_SCRATCH_ATTRIBUTES.get(key, ()))
    caches = []
    for name, defining_class in cached_properties(cls).items():
        if defining_class in installed_bases:
            scratch.add(name)
        elif name not in scratch:
            caches.append(name)
    return _Traits(reader, scratch, caches)


def _with_slots_merged(state: Any) -> Any:
    """Return a pickled state as one dict if it is a pair of a `__dict__` and slots, else as is."""
    if type(state) is not tuple or len(state) != 2:
        return state
    instance_dict, slots = state
    if type(slots) is not dict:
        return state
    instance_dict = instance_dict or {}
    if type(instance_dict) is not dict:
        return state
    return instance_dict | slots


def _items_of_state(value: object, state: Any) -> Iterator[object]:
    """Yield an object's pickled state, without the attributes that libraries use as scratch.

    The results of the user's cached properties are taken out of it, and yielded as variables.
    """
    state = _with_slots_merged(state)
    if state is None:
        state = {}
    if type(state) is not dict:
        yield state
        return
    cls: type = type(value)
    traits = _traits_of(cls)
    kept = {name: item for name, item in state.items() if name not in traits.scratch}
    instance_dict = kept
    if type(kept.get("__dict__")) is dict:  # as pydantic nests it
        instance_dict = dict(kept["__dict__"])
        kept["__dict__"] = instance_dict
    for name in traits.caches:
        if name in instance_dict:
            cached = instance_dict.pop(name)
            yield Variable(value, f"{cls.__name__}.{name}", cached, is_cache=True)
    yield kept


def _items_of_unpicklable(value: object) -> Iterator[object]:
    """Yield what can be seen of an object that cannot be pickled.

    For a lock, a file or a connection that is nothing, since it has no contents to compare.
    """
    module_name = type(value).__module__
    if is_users(module_name):
        yield from _items_of_state(value, attributes(value))
    elif module_name == "itertools":  # whose objects cannot be pickled from Python 3.14 on
        without_address, _, _ = repr(value).partition(" at 0x")
        yield without_address
        yield from gc.get_referents(value)


def _pickled_items(value: object) -> Iterator[object]:
    """Yield what pickling would save of an object: how it is made, its state and its items."""
    try:
        with warnings.catch_warnings(action="ignore"):
            recipe = pickling_recipe(value)
    except Exception:
        yield from _items_of_unpicklable(value)
        return
    if isinstance(recipe, str):  # the name of a global
        yield public_module(getattr(value, "__module__", ""))
        yield recipe
        yield getattr(value, "__wrapped__", None)
        return
    padded = (*recipe, None, None, None)  # only the first two are required
    maker, arguments, state, items, pairs = padded[:5]
    yield maker
    yield arguments
    yield from _items_of_state(value, state)
    if items is not None:
        yield list(items)
    if pairs is not None:
        yield dict(pairs)


def items_of(value: object) -> Iterator[object]:
    """Yield an object's class, and the values that the object holds."""
    origin = typing.get_origin(value)
    if origin is not None:  # it is an annotation, such as `list[int]` or `int | None`
        is_union = getattr(origin, "__name__", "").startswith("Union")
        yield "union" if is_union else origin
        yield typing.get_args(value)
        return
    cls: type = type(value)
    yield cls
    if isinstance(value, GENERATORS):  # whose state is set anew for each replication
        return
    reader = _traits_of(cls).reader
    if reader is None:
        yield from _pickled_items(value)
        return
    yield from reader(value)
    if isinstance(value, property) and is_users(cls.__module__):
        yield attributes(value)

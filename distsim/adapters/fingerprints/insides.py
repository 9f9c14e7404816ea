"""What an object consists of, for `exact.py`.

As a rule that is what pickling would save. The exceptions are the objects that hide values from
pickling, and those that fill caches when they are merely used.
"""

from __future__ import annotations

import contextlib
import copyreg
import enum
import functools
import gc
import hashlib
import typing
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType, MemberDescriptorType, MethodType
from typing import Any

import numpy as np

from distsim.adapters.fingerprints.coarse import GENERATORS
from distsim.adapters.fingerprints.definitions import Variable, is_users, public_module

Reader = Callable[[Any], Iterable[Any]]

# The attributes that a library sets when its objects are used, by the package and the name of a
# class. Ciw sets these anew when a simulation starts.
_SCRATCH = {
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
# Equal ones of these cannot be changed, so it does not matter whether they are the same object.
_VALUE_PACKAGES = {"datetime", "decimal", "fractions", "re", "types", "typing"}
_PLAIN_TYPES = bool, int, float, complex, str, range, type(None), type(Ellipsis)


def plain_text(value: Any) -> str | None:
    """Return the type and the value of a number or a string, and None for all else."""
    kind = type(value)
    if kind in _PLAIN_TYPES:
        return f"{kind.__name__} {value!a}"
    if kind is bytes:
        return f"bytes {hashlib.sha256(value).hexdigest()}"
    if isinstance(value, np.generic) and not isinstance(value, np.void):
        return f"numpy {value.dtype.str} {value.item()!a}"
    return None


def key_text(key: Any) -> str | None:
    """Return a text by which a dict's key can be sorted, if it is a simple one."""
    if isinstance(key, enum.Enum):
        return f"{type(key).__name__}.{key.name}"
    if isinstance(key, tuple):
        texts = [key_text(item) for item in key]
        return None if None in texts else repr(texts)
    return plain_text(key)


def _package(kind: type) -> str:
    return public_module(kind.__module__).partition(".")[0]


def has_identity(value: Any) -> bool:
    """Whether a model could notice that this is the same object as another, and no mere copy."""
    if type(value) in (tuple, frozenset, MethodType) or isinstance(value, np.dtype):
        return False
    return _package(type(value)) not in _VALUE_PACKAGES or type(value).__hash__ is None


def attributes(value: Any) -> dict[str, Any]:
    """Return all that is set on an object, in its `__dict__` or in slots."""
    found = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        if "__slots__" not in vars(kind):
            continue
        for name, member in vars(kind).items():
            if isinstance(member, MemberDescriptorType):
                with contextlib.suppress(AttributeError):
                    found.setdefault(name, member.__get__(value))
    return found


@functools.lru_cache(1024)
def cached_properties(kind: type) -> dict[str, type]:
    """Return the name of each, and the class that defines it."""
    members = {name: base for base in reversed(kind.__mro__) for name in vars(base)}
    return {
        name: base
        for name, base in members.items()
        if isinstance(vars(base)[name], functools.cached_property)
    }


def _named(*names: str) -> Reader:
    return lambda value: [getattr(value, name, None) for name in names]


def _array(array: Any) -> Iterator[Any]:
    yield from (repr(array.dtype), array.shape, array.flags.c_contiguous, array.flags.f_contiguous)
    plain = np.asarray(array)
    if array.dtype.hasobject or array.dtype.kind == "T":
        yield plain.tolist()
    elif array.nbytes:
        yield hashlib.sha256(np.ascontiguousarray(plain).reshape(-1).view("u1").data).hexdigest()
    if is_users(type(array).__module__):
        yield attributes(array)


def _column(column: Any) -> list[Any]:
    """A copy, whose place in memory does not depend on what else the frame holds."""
    if isinstance(column.dtype, np.dtype):
        return [column.to_numpy(copy=True)]
    is_categorical = str(column.dtype) == "category"
    categories = [column.dtype.categories, column.dtype.ordered] if is_categorical else []
    return [str(column.dtype), column.tolist(), *categories]


def _index(index: Any) -> list[Any]:
    return [list(index.names), getattr(index, "freqstr", None), *_column(index)]


def _frame(frame: Any) -> list[Any]:
    columns = [_column(column) for _, column in frame.items()]
    return [_index(frame.index), _index(frame.columns), columns, frame.attrs]


def _enum_member(member: Any) -> list[Any]:
    more = {name: value for name, value in vars(member).items() if not name.endswith("_")}
    return [member.name, member.value, more]


def _paused_generator(generator: Any) -> list[Any]:
    frame = generator.gi_frame
    return [generator.gi_code.co_qualname, frame and dict(frame.f_locals)]


def _ufunc(ufunc: Any) -> list[Any]:
    """Only the garbage collector knows the function in one from `numpy.frompyfunc`."""
    functions = [held for held in gc.get_referents(ufunc) if type(held) is FunctionType]
    return [ufunc.__name__, *functions]


def _nothing(value: Any) -> list[Any]:
    return []


# By the package and the name of a class, which also serves for its subclasses.
_READERS: dict[tuple[str, str], Reader] = {
    ("builtins", "bytearray"): lambda value: [bytes(value)],
    ("builtins", "memoryview"): lambda view: [view.format, view.shape, view.tobytes()],
    ("builtins", "mappingproxy"): lambda proxy: [dict(proxy)],
    ("builtins", "dict_keys"): list,
    ("builtins", "dict_values"): list,
    ("builtins", "dict_items"): list,
    ("builtins", "set"): lambda value: [set(value), attributes(value)],
    ("builtins", "frozenset"): lambda value: [frozenset(value), attributes(value)],
    ("builtins", "generator"): _paused_generator,
    ("builtins", "method"): _named("__func__", "__self__"),
    ("builtins", "property"): _named("fget", "fset", "fdel"),
    ("builtins", "staticmethod"): _named("__func__"),
    ("builtins", "classmethod"): _named("__func__"),
    ("contextvars", "ContextVar"): lambda variable: [variable.get(*_unset(variable))],
    ("dataclasses", "Field"): _named("default", "default_factory", "init", "compare", "metadata"),
    ("enum", "Enum"): _enum_member,
    ("functools", "cached_property"): _named("func"),
    ("functools", "partial"): _named("func", "args", "keywords", "__dict__"),
    ("functools", "lru_cache_wrapper"): _named("__wrapped__"),
    ("thread", "local"): lambda local: [dict(vars(local))],
    ("typing", "ForwardRef"): _named("__forward_arg__"),
    ("weakref", "ReferenceType"): lambda reference: [reference()],
    ("weakref", "WeakKeyDictionary"): lambda mapping: [dict(mapping)],
    ("weakref", "WeakValueDictionary"): lambda mapping: [dict(mapping)],
    ("attr", "Attribute"): _named("name", "default", "converter", "validator", "eq", "metadata"),
    ("numba", "Dispatcher"): _named("py_func"),
    ("numba", "DUFunc"): _named("__wrapped__"),
    ("numba", "Type"): _nothing,  # its name holds an address
    ("numpy", "MaskedArray"): lambda array: [array.data, np.ma.getmaskarray(array)],
    ("numpy", "ndarray"): _array,
    ("numpy", "Generator"): _named("bit_generator"),
    ("numpy", "ufunc"): _ufunc,
    ("numpy", "vectorize"): _named("pyfunc", "otypes", "excluded", "signature"),
    ("pandas", "DataFrame"): _frame,
    ("pandas", "Index"): _index,
    ("pandas", "Series"): lambda series: [series.name, _index(series.index), _column(series)],
    ("pydantic", "FieldInfo"): _named(
        "default", "default_factory", "annotation", "metadata", "alias", "validation_alias"
    ),
    ("pydantic", "TypeAdapter"): _named("_type", "_config"),
    ("pydantic", "ValidateCallWrapper"): _named("function"),
    ("pydantic_core", "SchemaValidator"): _nothing,  # its schema holds addresses
    ("pydantic_core", "SchemaSerializer"): _nothing,
}


def _unset(variable: Any) -> list[None]:
    """Return the argument that `get` needs if a context variable has no value and no default."""
    try:
        variable.get()
    except LookupError:
        return [None]
    return []


class _Traits(typing.NamedTuple):
    reader: Reader | None
    scratch: set[str]  # the attributes that do not count
    caches: list[str]  # the user's own cached properties, which may also have been assigned


@functools.lru_cache(1024)
def _traits(kind: type) -> _Traits:
    installed = [base for base in kind.__mro__ if not is_users(base.__module__)]
    names = [(_package(base), base.__name__.lstrip("_")) for base in installed]
    reader = next((_READERS[name] for name in names if name in _READERS), None)
    scratch = {attribute for name in names for attribute in _SCRATCH.get(name, ())}
    cached = cached_properties(kind)
    scratch.update(name for name, base in cached.items() if base in installed)
    return _Traits(reader, scratch, [name for name in cached if name not in scratch])


def _state(value: Any, state: Any) -> Iterator[Any]:
    """Yield an object's pickled state, without its caches."""
    is_pair = type(state) is tuple and len(state) == 2
    if is_pair and type(state[1]) is dict and type(state[0] or {}) is dict:
        state = (state[0] or {}) | state[1]  # the second holds its slots
    if state is not None and type(state) is not dict:
        yield state
        return
    kind: type = type(value)
    traits = _traits(kind)
    kept = {name: item for name, item in (state or {}).items() if name not in traits.scratch}
    holder = kept
    if type(kept.get("__dict__")) is dict:  # as pydantic nests it
        holder = kept["__dict__"] = dict(kept["__dict__"])
    for name in traits.caches:
        if name in holder:
            yield Variable(value, f"{type(value).__name__}.{name}", holder.pop(name), is_cache=True)
    yield kept


def _pickled(value: Any) -> Iterator[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            reducer: Any = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # a lock, a file or a connection has no contents to compare
        if is_users(type(value).__module__):
            yield from _state(value, attributes(value))
        elif type(value).__module__ == "itertools":  # which cannot be pickled from Python 3.14 on
            yield repr(value).partition(" at 0x")[0]
            yield from gc.get_referents(value)
        return
    if isinstance(recipe, str):
        yield from (public_module(getattr(value, "__module__", "")), recipe)
        yield getattr(value, "__wrapped__", None)
        return
    maker, arguments, state, items, entries = (*recipe, None, None, None)[:5]
    yield from (maker, arguments)
    yield from _state(value, state)
    if items is not None:
        yield list(items)
    if entries is not None:
        yield dict(entries)


def items_of(value: Any) -> Iterator[Any]:
    """Yield the values that an object holds."""
    origin = typing.get_origin(value)
    if origin is not None:
        is_union = getattr(origin, "__name__", "").startswith("Union")
        yield from ("union" if is_union else origin, typing.get_args(value))
        return
    kind: type = type(value)
    yield kind
    if isinstance(value, GENERATORS):  # whose state is set anew for each replication
        return
    reader = _traits(kind).reader
    if reader is None:
        yield from _pickled(value)
        return
    yield from reader(value)
    if isinstance(value, property) and is_users(type(value).__module__):
        yield attributes(value)

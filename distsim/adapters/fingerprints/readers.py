"""How to read the objects whose pickled form will not do for the digests of `exact.py`.

Some cannot be pickled or hide values from pickling, and the pickles of others hold addresses or
caches. A reader takes such an object, and gives the values that stand for it in a digest.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from enum import Enum
from types import FunctionType, GeneratorType
from typing import Any, TypeAlias

import numpy as np

from distsim.adapters.fingerprints.attributes import attributes
from distsim.adapters.fingerprints.coarse import array_digest, holds_references
from distsim.adapters.fingerprints.definitions import is_users
from distsim.util.arrays import Array

Reader = Callable[[Any], Iterable[object]]
_PandasObject: TypeAlias = Any  # pandas is not imported, since the user may not have it


def _reader_of(*names: str) -> Reader:
    """Return a reader that gives these attributes of an object, with None for any that it lacks."""

    def read_attributes(value: object) -> list[object]:
        return [getattr(value, name, None) for name in names]

    return read_attributes


def _read_nothing(value: object) -> list[object]:
    """Give no values, so that the object counts only by its class."""
    return []


def _read_array(array: Array) -> Iterator[object]:
    """Yield an array's dtype, shape, memory order and elements, and a subclass's attributes."""
    yield repr(array.dtype)
    yield array.shape
    yield array.flags.c_contiguous
    yield array.flags.f_contiguous
    base_array = np.asarray(array)
    if holds_references(array):
        yield base_array.tolist()
    elif array.nbytes:
        yield array_digest(base_array)
    if is_users(type(array).__module__):
        yield attributes(array)


def _read_masked_array(array: np.ma.MaskedArray[Any, Any]) -> list[object]:
    """Return a masked array's data, and its mask as a full array."""
    return [array.data, np.ma.getmaskarray(array)]


def _read_column(column: _PandasObject) -> list[object]:
    """Return the type and the values of a pandas series or index, without its labels."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        # A copy, whose layout in memory does not depend on what else the frame holds.
        return [column.to_numpy(copy=True)]
    values = [str(dtype), column.tolist()]
    if str(dtype) == "category":
        values += [dtype.categories, dtype.ordered]
    return values


def _read_index(index: _PandasObject) -> list[object]:
    """Return the names of a pandas index, its frequency if it has one, and its values."""
    frequency = getattr(index, "freqstr", None)
    return [list(index.names), frequency, *_read_column(index)]


def _read_series(series: _PandasObject) -> list[object]:
    """Return the name, the index and the values of a pandas series."""
    return [series.name, _read_index(series.index), _read_column(series)]


def _read_frame(frame: _PandasObject) -> list[object]:
    """Return the labels of a data frame's rows and columns, its values, and its `attrs`."""
    columns = [_read_column(column) for _, column in frame.items()]
    return [_read_index(frame.index), _read_index(frame.columns), columns, frame.attrs]


def _read_enum_member(member: Enum) -> list[object]:
    """Return the name and the value of an enum's member, and the attributes that the user set."""
    extras = {name: value for name, value in vars(member).items() if not name.endswith("_")}
    return [member.name, member.value, extras]


def _read_generator(generator: GeneratorType[object, object, object]) -> list[object]:
    """Return the name of a Python generator, and its local variables unless it has finished."""
    frame = generator.gi_frame
    local_variables = None if frame is None else dict(frame.f_locals)
    return [generator.gi_code.co_qualname, local_variables]


def _read_ufunc(ufunc: np.ufunc) -> list[object]:
    """Return a ufunc's name, and the Python function in it if it is from `numpy.frompyfunc`."""
    # Only the garbage collector knows of that function.
    functions = [held for held in gc.get_referents(ufunc) if type(held) is FunctionType]
    return [ufunc.__name__, *functions]


def _read_context_variable(variable: ContextVar[object]) -> list[object]:
    """Return a context variable's value or else its default, and None if it has neither."""
    try:
        return [variable.get()]
    except LookupError:
        return [None]


# By the package and the name of a class, without leading underscores. Each serves its subclasses.
READERS: dict[tuple[str, str], Reader] = {
    ("builtins", "bytearray"): lambda value: [bytes(value)],
    ("builtins", "memoryview"): lambda view: [view.format, view.shape, view.tobytes()],
    ("builtins", "mappingproxy"): lambda proxy: [dict(proxy)],
    ("builtins", "dict_keys"): list,
    ("builtins", "dict_values"): list,
    ("builtins", "dict_items"): list,
    ("builtins", "set"): lambda value: [set(value), attributes(value)],
    ("builtins", "frozenset"): lambda value: [frozenset(value), attributes(value)],
    ("builtins", "generator"): _read_generator,
    ("builtins", "method"): _reader_of("__func__", "__self__"),
    ("builtins", "property"): _reader_of("fget", "fset", "fdel"),
    ("builtins", "staticmethod"): _reader_of("__func__"),
    ("builtins", "classmethod"): _reader_of("__func__"),
    ("contextvars", "ContextVar"): _read_context_variable,
    ("dataclasses", "Field"): _reader_of(
        "default", "default_factory", "init", "compare", "metadata"
    ),
    ("enum", "Enum"): _read_enum_member,
    ("functools", "cached_property"): _reader_of("func"),
    ("functools", "partial"): _reader_of("func", "args", "keywords", "__dict__"),
    ("functools", "lru_cache_wrapper"): _reader_of("__wrapped__"),
    ("thread", "local"): lambda local: [dict(vars(local))],
    ("typing", "ForwardRef"): _reader_of("__forward_arg__"),
    ("weakref", "ReferenceType"): lambda reference: [reference()],
    ("weakref", "WeakKeyDictionary"): lambda mapping: [dict(mapping)],
    ("weakref", "WeakValueDictionary"): lambda mapping: [dict(mapping)],
    ("attr", "Attribute"): _reader_of(
        "name", "default", "converter", "validator", "eq", "metadata"
    ),
    ("numba", "Dispatcher"): _reader_of("py_func"),
    ("numba", "DUFunc"): _reader_of("__wrapped__"),
    ("numba", "Type"): _read_nothing,  # its name holds an address
    ("numpy", "MaskedArray"): _read_masked_array,
    ("numpy", "ndarray"): _read_array,
    ("numpy", "Generator"): _reader_of("bit_generator"),
    ("numpy", "ufunc"): _read_ufunc,
    ("numpy", "vectorize"): _reader_of("pyfunc", "otypes", "excluded", "signature"),
    ("pandas", "DataFrame"): _read_frame,
    ("pandas", "Index"): _read_index,
    ("pandas", "Series"): _read_series,
    ("pydantic", "FieldInfo"): _reader_of(
        "default", "default_factory", "annotation", "metadata", "alias", "validation_alias"
    ),
    ("pydantic", "TypeAdapter"): _reader_of("_type", "_config"),
    ("pydantic", "ValidateCallWrapper"): _reader_of("function"),
    ("pydantic_core", "SchemaValidator"): _read_nothing,  # its schema holds addresses
    ("pydantic_core", "SchemaSerializer"): _read_nothing,
}

"""Python's values as a compiled model gets them: a form, which it is compiled for, and words."""

from __future__ import annotations

import collections
import enum
import functools
import struct
from collections.abc import Callable, Hashable, Iterable, Mapping
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.errors import USE_RNG, CompileError, Unproven
from distsim.compiler.inference.promotion import DTYPES, offered_dtype
from distsim.compiler.marking import is_numba

_FIELDS = 64  # the most keys of a dict, or items of a tuple, that may differ in form
_DEEPEST = 20
_HEAP_TYPE = 1 << 9  # the flag of a class that a class statement made
_OFFERED = (
    "Pass numbers, text, arrays of numbers, or tuples, lists, dicts and dataclasses of those."
)
_CHANGEABLE = "list", "dict", "record", "object", "array"  # the kinds whose identity matters
_ENUM_HOOKS = "__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__", "__hash__", "_missing_"


class Form(NamedTuple):
    kind: str
    detail: Any = None  # a class or several, a constant, an array's type, dimensions and order
    names: tuple[str, ...] = ()
    parts: tuple[Form, ...] = ()
    shared: frozenset[Hashable] = frozenset()  # labels of values here that are also elsewhere


def _number(*classes: type) -> Form:
    return Form("number", frozenset(classes))


NONE, TEXT, EMPTY = map(Form, ("none", "str", "empty"))
WHOLE, REAL, WHOLE_OR_REAL = _number(int), _number(float), _number(int, float)
_SCALARS = {type(None): NONE, str: TEXT, np.str_: TEXT}
_NUMBERS: list[type] = [bool, int, float, *(dtype.type for dtype in DTYPES)]
_SCALARS |= {cls: _number(cls) for cls in _NUMBERS}
_CONSTANTS = FunctionType, BuiltinFunctionType, type, ModuleType, enum.Enum, np.ufunc, np.dtype


def is_constant(value: object) -> bool:
    return isinstance(value, _CONSTANTS) or is_numba(value)


def is_written_in_python(cls: type) -> bool:
    return all(base.__flags__ & _HEAP_TYPE for base in cls.__mro__[:-1])


def common(a: Form, b: Form) -> Form | None:
    """A form that holds both."""
    if a == b or EMPTY in (a, b):
        return b if a == EMPTY else a
    if a.kind == b.kind == "number":
        return _number(*a.detail, *b.detail)
    if NONE in (a, b) or "maybe" in (a.kind, b.kind):
        inner = (x.parts[0] if x.kind == "maybe" else EMPTY if x == NONE else x for x in (a, b))
        return (both := common(*inner)) and Form("maybe", parts=(both,))
    if a[:3] != b[:3] or len(a.parts) != len(b.parts):
        return None
    parts = [*filter(None, map(common, a.parts, b.parts))]
    if len(parts) != len(a.parts):
        return None
    return a._replace(parts=tuple(parts), shared=a.shared | b.shared)


def attributes(value: object) -> dict[str, Any]:
    slots = (k for each in type(value).__mro__ for k in vars(each).get("__slots__", ()))
    own = {k: getattr(value, k) for k in slots if not k.startswith("__") and hasattr(value, k)}
    return own | getattr(value, "__dict__", {})


def is_listed(member: enum.Enum) -> bool:
    """Whether it can be told by its place among members whose values are of one type."""
    cls = type(member)
    methods = {
        name
        for base in cls.__mro__
        if base.__module__ not in ("enum", "builtins")
        for name, found in vars(base).items()
        if isinstance(found, FunctionType | classmethod) and found.__module__ != "enum"
    }
    has_arithmetic = any(
        name[:2] == "__" and hasattr(int, name) and not hasattr(object, name) for name in methods
    )
    if isinstance(member, enum.Flag) or methods.intersection(_ENUM_HOOKS) or has_arithmetic:
        raise Unproven(
            f"{cls.__name__} is a Flag or has operators of its own.", "Use a plain Enum."
        )
    return len({type(other.value) for other in cls}) == 1


def identity_of(value: object) -> int:
    """Return what tells a value from others. Views of one array count as that array."""
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    return id(value)


class _Reader:
    """Finds forms, and notes the changeable values that it meets twice.

    A second reader, which is given `labels` for those, marks their forms as shared.
    """

    def __init__(self, labels: Mapping[int, Hashable]) -> None:
        self._labels = labels
        self.met: dict[int, object] = {}  # in order, and kept so that no identity is used twice
        self.repeated: set[int] = set()

    def form(self, value: Any, depth: int = 0) -> Form:
        if type(value) is int and not -(2**63) <= value < 2**63:
            raise CompileError(f"The number {value} does not fit in 64 bits.", "Make it a float.")
        if form := _SCALARS.get(type(value)):
            return form
        if depth > _DEEPEST:
            raise CompileError(
                f"A {type(value).__name__} refers to itself.", "Build it inside the model."
            )
        form = self._compound(value, depth + 1)
        if form.kind not in _CHANGEABLE:
            return form
        identity = identity_of(value)
        if identity in self.met:
            self.repeated.add(identity)
        self.met.setdefault(identity, value)
        if identity not in self._labels:
            return form
        # Objects of one class have one type anyway, so they need not be told apart.
        return form._replace(shared=frozenset([form.kind == "object" or self._labels[identity]]))

    def _one_for(self, values: Iterable[Any], depth: int) -> Form:
        whole = EMPTY
        for form in dict.fromkeys(self.form(value, depth) for value in values):
            if not (both := common(whole, form)):
                raise CompileError(
                    "A list or a dict holds values of different kinds.",
                    "Use a tuple or a dataclass.",
                )
            whole = both
        return whole

    def _compound(self, value: Any, depth: int) -> Form:
        cls, inner = type(value), functools.partial(self.form, depth=depth)
        if isinstance(value, enum.Enum) and is_listed(value):
            return Form("enum", cls)
        if is_constant(value):
            return Form("constant", value)
        if isinstance(value, np.number):
            return _number(offered_dtype(value.dtype).type)
        if cls in (np.ndarray, np.memmap) and value.dtype.kind in "biufc":
            return _array_form(value)
        if cls is range:
            return Form("range")
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return Form("tuple", cls, (), (*map(inner, value),))
        if cls is tuple and len(value) <= _FIELDS:
            return Form("tuple", None, (), (*map(inner, value),))
        if cls in (list, tuple) or (cls is collections.deque and value.maxlen is None):
            return Form("list", cls, (), (self._one_for(value, depth),))
        if cls is dict and len(value) <= _FIELDS and all(type(key) is str for key in value):
            return Form("record", None, (*value,), (*map(inner, value.values()),))
        if cls in (dict, set, frozenset):
            columns = value, value.values() if cls is dict else [None]
            return Form("dict", cls, (), tuple(self._one_for(column, depth) for column in columns))
        package = cls.__module__.partition(".")[0]
        if package in (
            "pandas",
            "scipy",
            "numpy",
            "random",
            "builtins",
        ) or not is_written_in_python(cls):
            draws = "random" in cls.__module__ or cls.__module__.startswith("scipy.stats")
            what = f"A {cls.__name__} cannot be given to compiled code."
            raise CompileError(what, USE_RNG if draws else _OFFERED)
        fields = attributes(value)
        return Form("object", cls, (*fields,), (*map(inner, fields.values()),))


def _array_form(array: Any) -> Form:
    if array.dtype.char in "egG":  # half and extended precision, which Numba lacks too
        offered_dtype(array.dtype)
    if array.ndim == 0:
        raise Unproven("An array of no dimensions is not compiled.", "Use its item().")
    is_transposed = array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1])
    return Form("array", (array.dtype.newbyteorder("=").name, array.ndim, is_transposed))


def form_of(value: Any) -> Form:
    return _Reader({}).form(value)


def record_of(values: Mapping[str, Any], scope: str = "parameters") -> Form:
    """Return one form for all of a model's parameters, or its globals, which may share objects."""
    reader, parts = _Reader({}), []
    for name, value in values.items():
        try:
            parts.append(reader.form(value))
        except CompileError as refusal:
            raise type(refusal)(f'The parameter "{name}": {refusal.what}', refusal.remedy) from None
    if reader.repeated:
        places = enumerate(reader.met)
        labels = {key: (scope, place) for place, key in places if key in reader.repeated}
        parts = [*map(_Reader(labels).form, values.values())]
    return Form("record", None, (*values,), (*parts,))


class Tape:
    """Values as words. Arrays stay where they are, and the tape has their addresses."""

    def __init__(self) -> None:
        self.words: list[int] = []
        self.arrays: dict[int, Any] = {}
        self._starts: dict[int, int] = {}  # of the shared values, by identity

    def add(self, form: Form, value: Any, number: Callable[[str], int]) -> None:
        words, kind, parts = self.words, form.kind, form.parts
        pairs: Iterable[tuple[Form, Any]] = ()
        if form.shared and kind != "array":
            start = self._starts.setdefault(id(value), len(words))
            words.append(start - len(words))
            if words[-1]:
                return
        if kind == "number" and not form.detail.isdisjoint((float, np.float64, np.float32)):
            words += struct.unpack("q", struct.pack("d", value))
        elif kind in ("number", "str"):
            words.append(number(str(value)) if kind == "str" else int(value))
        elif kind == "range":
            words += value.start, value.stop, value.step
        elif kind == "enum":
            words.append([*form.detail].index(value))
        elif kind == "array":
            name, _, is_transposed = form.detail
            array = np.require(value.T if is_transposed else value, name, ["C", "A"])
            self.arrays[len(words)] = array
            words += [0, *array.shape]
        elif kind == "maybe":
            words.append(value is not None)
            pairs = [] if value is None else [(parts[0], value)]
        elif kind == "list":
            words.append(len(value))
            pairs = ((parts[0], each) for each in value)
        elif kind == "dict":
            words.append(len(value))
            items = value.items() if form.detail is dict else ((key, None) for key in value)
            pairs = (pair for item in items for pair in zip(parts, item, strict=True))
        elif kind == "tuple":
            pairs = zip(parts, value, strict=True)
        elif kind in ("record", "object"):
            fields = value if kind == "record" else attributes(value)
            pairs = zip(parts, (fields[name] for name in form.names), strict=True)
        for part, each in pairs:
            self.add(part, each, number)

    @functools.cached_property
    def address(self) -> int:
        """Good for as long as the tape lives."""
        for place, array in self.arrays.items():
            self.words[place] = array.ctypes.data
        self._whole = np.array([*self.words, 0], np.int64)
        return self._whole.ctypes.data

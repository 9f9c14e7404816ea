"""Python's values as a compiled model gets them: a form, which it is compiled for, and words."""

from __future__ import annotations

import collections
import enum
import functools
import struct
from collections.abc import Callable, Iterable
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.marking import is_numba
from distsim.compiler.refusal import USE_RNG, Refusal

_FIELDS = 64  # the most keys of a dict, or items of a tuple, that may differ in form
_DEEPEST = 20
_OFFERED = (
    "Pass numbers, text, arrays of numbers, or tuples, lists, dicts and dataclasses of those."
)


class Form(NamedTuple):
    kind: str
    detail: Any = None  # a class, a constant, an array's type and dimensions
    names: tuple[str, ...] = ()
    parts: tuple[Form, ...] = ()


NONE, TRUTH, WHOLE, REAL, TEXT, EMPTY = map(Form, ("none", "bool", "int", "float", "str", "empty"))
_SCALARS = {type(None): NONE, bool: TRUTH, int: WHOLE, float: REAL, np.float64: REAL, str: TEXT}
_NUMBERS = [TRUTH, WHOLE, REAL]
_CONSTANTS = FunctionType, BuiltinFunctionType, type, ModuleType, enum.Enum, np.ufunc, np.dtype


def is_constant(value: object) -> bool:
    return isinstance(value, _CONSTANTS) or is_numba(value)


def common(a: Form, b: Form) -> Form | None:
    """A form that holds both."""
    if a == b or EMPTY in (a, b):
        return b if a == EMPTY else a
    if a in _NUMBERS and b in _NUMBERS:
        return max(a, b, key=_NUMBERS.index)
    if NONE in (a, b) or "maybe" in (a.kind, b.kind):
        inner = (x.parts[0] if x.kind == "maybe" else EMPTY if x == NONE else x for x in (a, b))
        return (both := common(*inner)) and Form("maybe", parts=(both,))
    if a[:3] != b[:3] or len(a.parts) != len(b.parts):
        return None
    parts = [*filter(None, map(common, a.parts, b.parts))]
    return a._replace(parts=tuple(parts)) if len(parts) == len(a.parts) else None


def _one_for(values: Iterable[Any], depth: int) -> Form:
    whole = EMPTY
    for form in dict.fromkeys(form_of(each, depth) for each in values):
        if not (both := common(whole, form)):
            raise Refusal(
                "A list or a dict holds values of different kinds.", "Use a tuple or a dataclass."
            )
        whole = both
    return whole


def attributes(value: object) -> dict[str, Any]:
    slots = (k for each in type(value).__mro__ for k in vars(each).get("__slots__", ()))
    own = {k: getattr(value, k) for k in slots if not k.startswith("__") and hasattr(value, k)}
    return own | getattr(value, "__dict__", {})


def _is_listed(member: enum.Enum) -> bool:
    """Whether it can be told by its place among members whose values are of one type."""
    members = [*type(member)]
    return member in members and len({type(each.value) for each in members}) == 1


def form_of(value: Any, depth: int = 0) -> Form:
    kind = type(value)
    if kind is int and not -(2**63) <= value < 2**63:
        raise Refusal(f"The number {value} does not fit in 64 bits.", "Make it a float.")
    if form := _SCALARS.get(kind):
        return form
    if depth > _DEEPEST:
        raise Refusal(f"A {kind.__name__} refers to itself.", "Build it inside the model.")
    inner = functools.partial(form_of, depth=depth + 1)
    if isinstance(value, enum.Enum) and _is_listed(value):
        return Form("enum", kind)
    if is_constant(value):
        return Form("constant", value)
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        return inner(value.item())
    if kind in (np.ndarray, np.memmap) and value.dtype.kind in "biufc":
        return Form("array", (value.dtype.newbyteorder("=").name, value.ndim))
    if isinstance(value, tuple) and (hasattr(value, "_fields") or len(value) <= _FIELDS):
        return Form("tuple", kind if kind is not tuple else None, (), (*map(inner, value),))
    if kind in (list, tuple, range) or (kind is collections.deque and value.maxlen is None):
        own: type = collections.deque if kind is collections.deque else list
        return Form("list", own, (), (_one_for(value, depth + 1),))
    if kind is dict and len(value) <= _FIELDS and all(type(key) is str for key in value):
        return Form("record", None, (*value,), (*map(inner, value.values()),))
    if kind in (dict, set, frozenset):
        parts = value, value.values() if kind is dict else [None]
        own = dict if kind is dict else set
        return Form("dict", own, (), tuple(_one_for(each, depth + 1) for each in parts))
    if kind.__module__.partition(".")[0] in ("pandas", "scipy", "numpy", "random", "builtins") or (
        not all(each.__flags__ & 1 << 9 for each in kind.__mro__[:-1])  # one written in C
    ):
        draws = "random" in kind.__module__ or kind.__module__.startswith("scipy.stats")
        what = f"A {kind.__name__} cannot be given to compiled code."
        raise Refusal(what, USE_RNG if draws else _OFFERED)
    fields = attributes(value)
    return Form("object", kind, (*fields,), (*map(inner, fields.values()),))


class Tape:
    """Values as words. Arrays stay where they are, and the tape has their addresses."""

    def __init__(self) -> None:
        self.words: list[int] = []
        self.arrays: dict[int, Any] = {}

    def add(self, form: Form, value: Any, number: Callable[[str], int]) -> None:
        words, kind, parts = self.words, form.kind, form.parts
        pairs: Iterable[tuple[Form, Any]] = ()
        if kind == "float":
            words += struct.unpack("q", struct.pack("d", value))
        elif kind in ("int", "bool", "str"):
            words.append(number(str(value)) if kind == "str" else int(value))
        elif kind == "enum":
            words.append([*form.detail].index(value))
        elif kind == "array":
            self.arrays[len(words)] = np.require(value, form.detail[0], ["C", "A"])
            words += [0, *value.shape]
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

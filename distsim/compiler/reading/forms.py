"""The forms of Python's values: all about a parameter or a global that decides the machine code.

A model is compiled for the forms of its parameters. Their contents reach it later, on a `Tape`.
"""

from __future__ import annotations

import collections
import enum
from collections.abc import Hashable, Iterable, Mapping
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.errors import USE_RNG, CompileError, Unproven
from distsim.compiler.inference.promotion import DTYPES, offered_dtype
from distsim.compiler.marking import is_numba
from distsim.inputs.fitted import FittedInput

_MOST_FIELDS = 64  # the most keys of a dict, or items of a tuple, that may differ in form
_DEEPEST_NESTING = 20
_HEAP_TYPE_FLAG = 1 << 9  # set on a class that a class statement made
_WHAT_TO_PASS = (
    "Pass numbers, text, arrays of numbers, or tuples, lists, dicts and dataclasses of those."
)
_CHANGEABLE_CATEGORIES = "list", "dict", "record", "object", "array"  # whose identity matters
_PACKAGES_NOT_COMPILED = "pandas", "scipy", "numpy", "random", "builtins"
_CONSTANTS = FunctionType, BuiltinFunctionType, type, ModuleType, enum.Enum, np.ufunc, np.dtype
_ENUM_HOOKS = "__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__", "__hash__", "_missing_"
# The label of every shared object. Those of one class have one type anyway, so they need not be
# told apart.
_SHARED_OBJECT = "object"


class Form(NamedTuple):
    """The structure of a value, without its contents. Its other fields depend on its `category`:

    - "number": `detail` is the set of the classes that it may have.
    - "array": `detail` is an `ArrayDetail`.
    - "constant": `detail` is the value itself, such as a function or a class.
    - "enum": `detail` is the class.
    - "tuple": there is a part for each item, and `detail` is the class of a named tuple.
    - "record", which is a small dict with string keys: there is a part for each of the `names`.
    - "object": the same for its attributes, and `detail` is its class.
    - "list", which may be a deque or a long tuple: `detail` is the class, and one part serves all.
    - "dict", which may be a set: `detail` is the class, and the parts are for keys and values.
    - "maybe": it is None, or else has the form of its one part.
    - "none", "str" and "range" need no more. "empty" stands for the items of an empty container.
    """

    category: str
    detail: Any = None
    names: tuple[str, ...] = ()
    parts: tuple[Form, ...] = ()
    shared: frozenset[Hashable] = frozenset()  # labels of values here that are also elsewhere


class ArrayDetail(NamedTuple):
    """What compiled code must know of an array in advance."""

    dtype_name: str
    dimensions: int
    is_transposed: bool = False  # whether it lies in memory column by column


def _number_form(*classes: type) -> Form:
    """Return the form of a number that has one of these classes."""
    return Form("number", frozenset(classes))


NONE = Form("none")
STRING = Form("str")
EMPTY = Form("empty")
INT = _number_form(int)
FLOAT = _number_form(float)
INT_OR_FLOAT = _number_form(int, float)

_SCALAR_FORMS: dict[type, Form] = {
    type(None): NONE,
    str: STRING,
    np.str_: STRING,
    **{cls: _number_form(cls) for cls in (bool, int, float)},
    **{dtype.type: _number_form(dtype.type) for dtype in DTYPES},
}


# Questions about a value.


def is_constant(value: object) -> bool:
    """Tell whether a value is compiled into the code, as a function, a class or a module is."""
    return isinstance(value, _CONSTANTS) or is_numba(value)


def is_written_in_python(cls: type) -> bool:
    """Tell whether a class and all its bases, apart from `object`, come from class statements."""
    return all(base.__flags__ & _HEAP_TYPE_FLAG for base in cls.__mro__[:-1])


def attributes(value: object) -> dict[str, Any]:
    """Return an object's own attributes by name: the slots that are set, and its `__dict__`.

    A fitted input may name the few that compiled code needs.
    """
    if isinstance(value, FittedInput) and value._compiled_fields:
        return {name: getattr(value, name) for name in value._compiled_fields}
    slots = {}
    for base in type(value).__mro__:
        for name in vars(base).get("__slots__", ()):
            if not name.startswith("__") and hasattr(value, name):
                slots[name] = getattr(value, name)
    return slots | getattr(value, "__dict__", {})


def identity_of(value: object) -> int:
    """Return the `id` of a value. A view of an array counts as the array that owns its memory."""
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    return id(value)


def is_indexable_enum(member: enum.Enum) -> bool:
    """Tell whether an enum's member can be held as its index, since all values are of one type.

    Raise `Unproven` for an enum that does not compare or compute as a plain one does.
    """
    cls = type(member)
    changes_operators = any(map(_is_enum_operator, _methods_added_to_enum(cls)))
    if isinstance(member, enum.Flag) or changes_operators:
        raise Unproven(
            f"{cls.__name__} is a Flag or has operators of its own.", "Use a plain Enum."
        )
    value_classes = {type(other.value) for other in cls}
    return len(value_classes) == 1


def _methods_added_to_enum(cls: type) -> set[str]:
    """Return the names of the methods that an enum has beyond those of the standard library."""
    names = set()
    for base in cls.__mro__:
        if base.__module__ in ("enum", "builtins"):
            continue
        for name, member in vars(base).items():
            if isinstance(member, FunctionType | classmethod) and member.__module__ != "enum":
                names.add(name)
    return names


def _is_enum_operator(name: str) -> bool:
    """Tell whether a method of this name changes how members compare, compute or are looked up."""
    if name in _ENUM_HOOKS:
        return True
    return name.startswith("__") and hasattr(int, name) and not hasattr(object, name)


# One form for two values.


def common_form(a: Form, b: Form) -> Form | None:
    """Return a form that holds values of both forms, or None if there is none."""
    if a == EMPTY:
        return b
    if b in (a, EMPTY):
        return a
    if a.category == b.category == "number":
        return _number_form(*a.detail, *b.detail)
    if NONE in (a, b) or "maybe" in (a.category, b.category):
        present = common_form(_without_none(a), _without_none(b))
        return None if present is None else Form("maybe", parts=(present,))
    if _are_tuples_of_two_lengths(a, b):
        return _long_tuple_form(a, b)
    if (a.category, a.detail, a.names) != (b.category, b.detail, b.names):
        return None
    if len(a.parts) != len(b.parts):
        return None

    parts = []
    for part in map(common_form, a.parts, b.parts):
        if part is None:
            return None
        parts.append(part)
    return a._replace(parts=tuple(parts), shared=a.shared | b.shared)


def _are_tuples_of_two_lengths(a: Form, b: Form) -> bool:
    """Tell whether two forms are of plain tuples, and do not have a part for the same items."""
    plain_tuples = ("tuple", None), ("list", tuple)
    if (a.category, a.detail) not in plain_tuples or (b.category, b.detail) not in plain_tuples:
        return False
    return a.category != b.category or len(a.parts) != len(b.parts)


def _long_tuple_form(a: Form, b: Form) -> Form | None:
    """Return the form of a tuple of any length, or None if the items of these two share no form."""
    item_form = EMPTY
    for part in a.parts + b.parts:
        widened = common_form(item_form, part)
        if widened is None:
            return None
        item_form = widened
    return Form("list", tuple, parts=(item_form,), shared=a.shared | b.shared)


def _without_none(form: Form) -> Form:
    """Return the form that a value has when it is not None, or `EMPTY` if it always is None."""
    if form.category == "maybe":
        return form.parts[0]
    return EMPTY if form == NONE else form


# Finding forms.


def form_of(value: object) -> Form:
    """Return the form of one value, with no note of what it shares."""
    return _Reader({}).form(value)


def record_of(values: Mapping[str, object], scope: str = "parameters") -> Form:
    """Return one form for all of a model's parameters, or all its globals.

    A list, a dict, an array or an object that they hold more than once is marked as shared, with
    a label that includes the `scope`.
    """
    reader = _Reader({})
    parts = []
    for name, value in values.items():
        try:
            parts.append(reader.form(value))
        except CompileError as error:
            what = f'The parameter "{name}": {error.what}'
            raise type(error)(what, error.remedy) from None

    if reader.repeated:
        labelling_reader = _Reader(reader.labels_for_repeated(scope))
        parts = [labelling_reader.form(value) for value in values.values()]
    return Form("record", names=tuple(values), parts=tuple(parts))


class _Reader:
    """Finds forms, and notes the changeable values that it meets twice.

    A second reader, which is given `labels` for those by identity, marks their forms as shared.
    """

    def __init__(self, labels: Mapping[int, Hashable]) -> None:
        self._labels = labels
        # The changeable values by identity, in order. Holding them keeps identities from reuse.
        self._met: dict[int, object] = {}
        self.repeated: set[int] = set()

    def labels_for_repeated(self, scope: str) -> dict[int, Hashable]:
        """Return a label for each value that was met twice, which any process would agree on."""
        labels: dict[int, Hashable] = {}
        for order, identity in enumerate(self._met):
            if identity in self.repeated:
                labels[identity] = scope, order
        return labels

    def form(self, value: object, depth: int = 0) -> Form:
        """Return the form of a value that lies within `depth` containers."""
        if type(value) is int and not -(2**63) <= value < 2**63:
            raise CompileError(f"The number {value} does not fit in 64 bits.", "Make it a float.")
        scalar_form = _SCALAR_FORMS.get(type(value))
        if scalar_form:
            return scalar_form
        if depth > _DEEPEST_NESTING:
            raise CompileError(
                f"A {type(value).__name__} refers to itself.", "Build it inside the model."
            )
        form = self._compound_form(value, depth + 1)
        if form.category not in _CHANGEABLE_CATEGORIES:
            return form

        identity = identity_of(value)
        if identity in self._met:
            self.repeated.add(identity)
        else:
            self._met[identity] = value
        if identity not in self._labels:
            return form
        label = _SHARED_OBJECT if form.category == "object" else self._labels[identity]
        return form._replace(shared=frozenset([label]))

    def _forms(self, values: Iterable[object], depth: int) -> tuple[Form, ...]:
        """Return the form of each of the values."""
        return tuple([self.form(value, depth) for value in values])

    def _common_form(self, values: Iterable[object], depth: int) -> Form:
        """Return one form for all the items of a container, or raise a `CompileError`."""
        distinct_forms = dict.fromkeys(self.form(value, depth) for value in values)
        so_far = EMPTY
        for form in distinct_forms:
            widened = common_form(so_far, form)
            if widened is None:
                raise CompileError(
                    "A list or a dict holds values of different kinds.",
                    "Use a tuple or a dataclass.",
                )
            so_far = widened
        return so_far

    def _compound_form(self, value: Any, depth: int) -> Form:
        """Return the form of anything but a plain scalar. Its parts lie at this `depth`."""
        cls = type(value)
        if isinstance(value, enum.Enum) and is_indexable_enum(value):
            return Form("enum", cls)
        if is_constant(value):
            return Form("constant", value)
        if isinstance(value, np.number):
            return _number_form(offered_dtype(value.dtype).type)
        if cls in (np.ndarray, np.memmap) and value.dtype.kind in "biufc":
            return _array_form(value)
        if cls is range:
            return Form("range")

        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return Form("tuple", cls, parts=self._forms(value, depth))
        if cls is tuple and len(value) <= _MOST_FIELDS:
            return Form("tuple", parts=self._forms(value, depth))
        is_unbounded_deque = cls is collections.deque and value.maxlen is None
        if cls in (list, tuple) or is_unbounded_deque:
            item_form = self._common_form(value, depth)
            return Form("list", cls, parts=(item_form,))
        if cls in (dict, set, frozenset):
            return self._keyed_form(value, depth)

        _check_plain_class(cls)
        fields = attributes(value)
        return Form("object", cls, tuple(fields), self._forms(fields.values(), depth))

    def _keyed_form(self, value: Any, depth: int) -> Form:
        """Return the form of a dict or a set. A set is taken for a dict whose values are None."""
        cls = type(value)
        if cls is not dict:
            return Form("dict", cls, parts=(self._common_form(value, depth), NONE))
        if len(value) <= _MOST_FIELDS and all(type(key) is str for key in value):
            return Form("record", names=tuple(value), parts=self._forms(value.values(), depth))
        key_form = self._common_form(value, depth)
        value_form = self._common_form(value.values(), depth)
        return Form("dict", cls, parts=(key_form, value_form))


def _check_plain_class(cls: type) -> None:
    """Raise a `CompileError` unless an object of this class is no more than its attributes."""
    module = cls.__module__
    package = module.partition(".")[0]
    if package not in _PACKAGES_NOT_COMPILED and is_written_in_python(cls):
        return
    is_for_drawing = "random" in module or module.startswith("scipy.stats")
    remedy = USE_RNG if is_for_drawing else _WHAT_TO_PASS
    raise CompileError(f"A {cls.__name__} cannot be given to compiled code.", remedy)


def _array_form(array: np.ndarray[Any, Any]) -> Form:
    """Return the form of an array of numbers, or raise `Unproven` if it cannot be compiled."""
    if array.dtype.char in "egG":  # half and extended precision, which Numba lacks too
        offered_dtype(array.dtype)  # raises the error that names the dtype
    if array.ndim == 0:
        raise Unproven("An array of no dimensions is not compiled.", "Use its item().")
    native_dtype = array.dtype.newbyteorder("=")
    is_transposed = array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1])
    return Form("array", ArrayDetail(native_dtype.name, array.ndim, is_transposed))

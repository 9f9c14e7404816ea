"""The types that compiled models have beside Numba's, and how two types become one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable
from types import FunctionType, MethodType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.datamodel import models, register_default
from numba.core.registry import cpu_target

from distsim.compiler.errors import CompileError
from distsim.compiler.reading.sources import Definition

Type = Any  # one of Numba's types, or of those defined here
Fact = Any  # what `Facts` hold under one key: a type, or a tuple of things
LlvmValue = Any
_ModelManager = Any  # Numba's table of how the values of each type are held
Twin = TypeVar("Twin", bound=type)

# Numba's types.
INT = types.int64
FLOAT = types.float64
BOOL = types.boolean
NONE = types.none
WORDS = types.CPointer(INT)
FLOATS = types.CPointer(FLOAT)

# LLVM's types.
I64 = ir.IntType(64)
BYTES = ir.IntType(8).as_pointer()

UNKNOWN: Any = object()  # `Value.known`, of a value that only the running model knows
CLASSES = ("classes",)  # the key of the fact that lists the types that a mixed object may have

ANY_LENGTH = -1  # stands for the length of a tuple on the heap, which its type does not tell

_serials = itertools.count()


class LineMatrix(types.Array):  # type: ignore[misc]
    """A matrix that is known to be a single row or column, as `vector[:, None]` is.

    It has no say in whether NumPy lays the result of an operator out by rows or by columns.
    """

    def __init__(self, array: Type) -> None:
        name = f"line of {array.copy(layout='A')}"
        super().__init__(array.dtype, 2, "A", readonly=not array.mutable, name=name)


class Value(NamedTuple):
    """A value in the code that is being written: its type, and the LLVM code that gives it."""

    type: Type
    code: LlvmValue
    known: Any = UNKNOWN  # the number or the string itself, if it is certain while compiling


class Facts:
    """What has been learnt of the objects that may turn up in one place: their fields' types.

    When objects from two places meet, their `Facts` are merged. The `root` then has those of both.
    """

    def __init__(self, cls: Any = None, *, counted: bool = True) -> None:
        self.cls = cls
        self.counted = counted  # whether references are counted. If not, objects last out the row.
        self.serial = next(_serials)
        self.by_key: dict[Hashable, Fact] = {}
        self._parent = self

    @property
    def root(self) -> Facts:
        """The oldest of the `Facts` that these are merged with, whose `by_key` serves them all."""
        if self._parent is self:
            return self
        return self._parent.root

    def learn(self, key: Hashable, fact: Fact) -> Fact:
        """Combine a fact with what is already known under its key, and return the result.

        A type can only widen, and a tuple can only gain items.
        """
        previous = self.root.by_key.get(key)
        if isinstance(fact, tuple):
            items = (previous or ()) + fact
            fact = tuple(dict.fromkeys(items))
        elif previous is not None:
            fact = unified(previous, fact)
        self.root.by_key[key] = fact
        return fact

    def merge(self, other: Facts) -> None:
        """Make these facts and others one and the same from now on."""
        roots = self.root, other.root
        older, newer = sorted(roots, key=lambda root: root.serial)
        if older is newer:
            return
        newer._parent = older
        try:
            for key, fact in newer.by_key.items():
                older.learn(key, fact)
        except CompileError as error:
            error.is_fatal = True  # the facts are half merged, which cannot be undone
            raise


class _CompilerType(types.Type):  # type: ignore[misc]
    """A type that Numba lacks. Two of one class are equal if their keys are."""

    def __init__(self, *key: Hashable) -> None:
        self._key = key
        super().__init__(type(self).__name__)

    @property
    def key(self) -> Hashable:
        return self._key


class String(_CompilerType):
    """A string, held as its number in a table that Python keeps.

    A `loose` one has a formatted float in it, whose digits Python might not share.
    """

    def __init__(self, loose: bool) -> None:
        super().__init__(loose)
        self.loose = loose


class Number(_CompilerType):
    """A number that is not simply Python's bool, int or float: it has one of these `classes`.

    Whatever its class, it is held as the widest of a bool, an int64 and a float64 that they need.
    An operation compiles only if it gives the same value for each of them.
    """

    def __init__(self, classes: frozenset[type]) -> None:
        super().__init__(classes)
        self.classes = classes
        if any(issubclass(cls, float | np.floating) for cls in classes):
            self.storage_type = FLOAT
        elif classes <= {bool, np.bool_}:
            self.storage_type = BOOL
        else:
            self.storage_type = INT


class EnumMember(_CompilerType):
    """A member of an enum, held as its index. One that is an int is a `Number` instead."""

    def __init__(self, enum_class: Any) -> None:
        super().__init__(enum_class)
        self.enum_class = enum_class


class Static(_CompilerType):
    """The type of one object that is known while compiling, such as a class or a module."""

    def __init__(self, value: Any) -> None:
        super().__init__(id(value))
        self.value = value


class MixedClass:
    """Stands for the class of a mixed object, which may be of several classes.

    Those share their `Facts`, which list them under `CLASSES`.
    """


MixedClass.__name__ = "Object"  # what messages call it


class Instance(_CompilerType):
    """An object on the heap, whose `facts` give the types of its fields."""

    def __init__(self, facts: Facts, *, mixed: bool = False) -> None:
        super().__init__(facts, mixed)
        self.facts = facts
        self.cls = MixedClass if mixed else facts.cls


class FunctionValue(_CompilerType):
    """A function as a value, which is one of these `options`.

    Its `receiver` is the type of the object that it is bound to, or of the frame that it is in.
    """

    def __init__(self, options: tuple[Definition, ...], receiver: Type) -> None:
        super().__init__(frozenset(options), receiver)
        self.options = options
        self.receiver = receiver


class BoundMacro(_CompilerType):
    """A method that is written as a macro, bound to an object of the type `receiver`."""

    def __init__(self, function: Any, receiver: Type) -> None:
        super().__init__(function, receiver)
        self.function = function
        self.receiver = receiver


STRING = String(loose=False)
LOOSE_STRING = String(loose=True)


# How Numba is to hold the values of these types.


def _index_model(manager: _ModelManager, value_type: String | EnumMember) -> object:
    """Tell Numba to hold a string or an enum's member as a 64-bit index."""
    return models.PrimitiveModel(manager, value_type, I64)


def _number_model(manager: _ModelManager, number_type: Number) -> object:
    """Tell Numba to hold a number as it does the bool, int64 or float64 that stores it."""
    return manager.lookup(number_type.storage_type)


register_default(LineMatrix)(models.ArrayModel)
register_default(Static)(models.OpaqueModel)
register_default(String)(_index_model)
register_default(EnumMember)(_index_model)
register_default(Number)(_number_model)


@register_default(Instance)
class _InstanceModel(models.OpaqueModel):  # type: ignore[misc]
    """Tells Numba that an object is a pointer, which is also where its references are counted."""

    def contains_nrt_meminfo(self) -> bool:
        return self.fe_type.facts.counted

    has_nrt_meminfo = contains_nrt_meminfo

    def get_nrt_meminfo(self, builder: ir.IRBuilder, value: LlvmValue) -> LlvmValue:
        """Return the pointer to the object's count of references, or None if it has none."""
        return value if self.fe_type.facts.counted else None


@register_default(FunctionValue)
@register_default(BoundMacro)
class _FunctionModel(models.StructModel):  # type: ignore[misc]
    """Tells Numba that a function is a pair: which function it is, and its receiver."""

    def __init__(self, manager: _ModelManager, function_type: FunctionValue) -> None:
        fields = [("which", INT), ("receiver", function_type.receiver)]
        super().__init__(manager, function_type, fields)


# Twins: the classes of the compiler's library that stand in for Python's, such as its list.


def twin_of(*originals: type) -> Callable[[Twin], Twin]:
    """Return a decorator that names the classes for which one of the library's stands in."""

    def mark(twin: Twin) -> Twin:
        twin._originals = originals  # type: ignore[attr-defined]
        return twin

    return mark


@twin_of(tuple)
class OneOfTuples(NamedTuple):
    """How a place holds plain tuples of several lengths: it has room for one of each length.

    All of the `cases` but the one in use are zero. `library/tuples.py` has its methods.
    """

    length: int  # of the case in use, or `ANY_LENGTH`
    cases: tuple[Any, ...]  # in order of length


def is_library_class(cls: type) -> bool:
    """Tell whether a class is the compiler's own rather than the user's."""
    return cls is not MixedClass and cls.__module__.startswith("distsim.compiler.")


def is_twin(value_type: Type) -> bool:
    """Tell whether a value's class is one of the library's, which stands in for one of Python's."""
    cls = class_of(value_type)
    return cls is not None and is_library_class(cls)


# Questions about a type.


def is_struct(value_type: Type) -> bool:
    """Tell whether a value is held as a tuple, as a range or a stream is too."""
    return isinstance(value_type, types.BaseTuple)


def is_tuple(value_type: Type) -> bool:
    """Tell whether a value is a tuple to Python, and not just held as one."""
    return is_struct(value_type) and not is_twin(value_type)


def is_number(value_type: Type) -> bool:
    """Tell whether a value is a bool, an int or a float, of Python's or of NumPy's."""
    return isinstance(value_type, Number | types.Integer | types.Float | types.Boolean)


def is_whole(value_type: Type) -> bool:
    """Tell whether a value is sure to be an int or a bool."""
    return isinstance(storage_type(value_type), types.Integer | types.Boolean)


def storage_type(value_type: Type) -> Type:
    """Return the type of Numba's that holds a `Number`, and any other type as it is."""
    return value_type.storage_type if isinstance(value_type, Number) else value_type


def without_none(value_type: Type) -> Type:
    """Return the type that a value has when it is not None."""
    return value_type.type if isinstance(value_type, types.Optional) else value_type


def class_of(value_type: Type) -> Any:
    """Return the class of an object or of a named tuple, and None for any other type."""
    if isinstance(value_type, types.BaseNamedTuple):
        return value_type.instance_class
    if isinstance(value_type, Instance):
        return value_type.cls
    return None


_PYTHON_CLASSES: dict[type, list[type]] = {
    types.Boolean: [bool],
    types.Integer: [int],
    types.Float: [float],
    types.NoneType: [type(None)],
    types.Tuple: [tuple],
    types.UniTuple: [tuple],
    types.Array: [np.ndarray],
    LineMatrix: [np.ndarray],
    String: [str],
    FunctionValue: [FunctionType, MethodType],
}


def tuple_cases(value_type: Type) -> dict[int, Type]:
    """Return the types that a plain tuple may have, by their lengths. Other values have none."""
    if class_of(value_type) is OneOfTuples:
        _, case_types = value_type
    elif python_classes(value_type) == {tuple}:
        case_types = [value_type]
    else:
        return {}
    return {len(case) if is_tuple(case) else ANY_LENGTH: case for case in case_types}


def is_varying_tuple(value_type: Type) -> bool:
    """Tell whether a value is a tuple whose length is known only at run time."""
    return bool(tuple_cases(value_type)) and not is_tuple(value_type)


def is_any_tuple(value_type: Type) -> bool:
    """Tell whether a value is a tuple to Python, whether or not its type tells its length."""
    return is_tuple(value_type) or is_varying_tuple(value_type)


def python_classes(value_type: Type) -> frozenset[type]:
    """Return the classes that a value may have in Python, or none if they are not known."""
    if isinstance(value_type, Number):
        return value_type.classes
    if isinstance(value_type, Static):
        return frozenset([type(value_type.value)])
    if isinstance(value_type, EnumMember):
        return frozenset([value_type.enum_class])
    cls = class_of(value_type)
    if is_twin(value_type):
        return frozenset(getattr(cls, "_originals", ()))
    if cls:
        return frozenset([cls])
    return frozenset(_PYTHON_CLASSES.get(type(value_type), ()))


# Making types.

_PLAIN_NUMBER_TYPES = {bool: BOOL, int: INT, float: FLOAT}


def number_type(classes: Iterable[type]) -> Type:
    """Return the type of a number that has one of these classes."""
    return _cached_number_type(frozenset(classes))


@functools.lru_cache(1024)
def _cached_number_type(classes: frozenset[type]) -> Type:
    """Return Numba's type for just Python's bool, int or float, and else a `Number`."""
    first, *others = classes
    if first in _PLAIN_NUMBER_TYPES and not others:
        return _PLAIN_NUMBER_TYPES[first]
    return Number(classes)


def tuple_of(parts: list[Type], cls: Any = None) -> Type:
    """Return the type of a tuple with items of these types. `cls` makes it a named tuple."""
    return types.BaseTuple.from_types(parts, cls)


# Where two types meet.


def unified(a: Type, b: Type) -> Type:
    """Return the type that holds values of both types, or raise a `CompileError`.

    If they are objects, their facts are merged.
    """
    if a == b:
        return a
    if a == NONE:
        return types.Optional(without_none(b))
    if b == NONE:
        return types.Optional(without_none(a))
    if isinstance(a, types.Optional) or isinstance(b, types.Optional):
        return types.Optional(unified(without_none(a), without_none(b)))

    if is_number(a) and is_number(b):
        if {storage_type(a), storage_type(b)} <= {BOOL, INT, FLOAT}:
            return number_type(python_classes(a) | python_classes(b))
        # One has a narrow type, such as int32, which happens only under numba.njit.
        a = storage_type(a)
        b = storage_type(b)

    both = _common_type(a, b)
    if both is None:
        raise CompileError(
            f"One place would hold both {describe_type(a)} and {describe_type(b)}.",
            "Keep to one kind of value in each variable, attribute, list and return value. "
            "It may also be None.",
        )
    return both


def _common_type(a: Type, b: Type) -> Type | None:
    """Return a type that holds two different types, neither of them optional, if there is one."""
    if isinstance(a, Instance) and isinstance(b, Instance):
        return _merged_instance(a, b) if _may_meet(a, b) else None
    if isinstance(a, String) and isinstance(b, String):
        return LOOSE_STRING  # they differ, so one of them is loose
    if isinstance(a, FunctionValue) and isinstance(b, FunctionValue):
        return _common_function(a, b)
    if tuple_cases(a) and tuple_cases(b):
        return _common_plain_tuple(a, b)
    if is_struct(a) and is_struct(b):
        return _common_tuple(a, b)
    if isinstance(a, _CompilerType) or isinstance(b, _CompilerType):
        return None
    return cpu_target.typing_context.unify_pairs(a, b)


def _may_meet(a: Instance, b: Instance) -> bool:
    """Tell whether one place may hold both objects.

    They must be of one class, or else both of the user's classes and kept alive in the same way.
    """
    if a.cls is b.cls:
        return True
    for instance in (a, b):
        if instance.facts.cls.__module__.startswith("distsim."):
            return False
    return a.facts.counted == b.facts.counted


def _merged_instance(a: Instance, b: Instance) -> Instance:
    """Merge the facts of two objects, and return the type of an object that may be either."""
    a.facts.merge(b.facts)
    older = min(a, b, key=lambda instance: instance.facts.serial)
    if a.cls is b.cls:
        return older
    of_one_class = [instance for instance in (a, b) if instance.cls is not MixedClass]
    a.facts.learn(CLASSES, tuple(of_one_class))
    return Instance(older.facts, mixed=True)


def _common_function(a: FunctionValue, b: FunctionValue) -> FunctionValue | None:
    """Return the type of a function that may be either, or None if just one has a receiver."""
    if (a.receiver == NONE) != (b.receiver == NONE):
        return None
    options = tuple(dict.fromkeys(a.options + b.options))
    receiver = unified(a.receiver, b.receiver)
    return FunctionValue(options, receiver)


def _common_plain_tuple(a: Type, b: Type) -> Type | None:
    """Return a type for two plain tuples. Only those of the same length are unified."""
    cases = tuple_cases(a)
    for length, case in tuple_cases(b).items():
        if length not in cases:
            cases[length] = case
        elif length == ANY_LENGTH:
            cases[length] = unified(cases[length], case)
        else:
            cases[length] = _common_tuple(cases[length], case)
    case_types = [cases[length] for length in sorted(cases)]
    if len(case_types) == 1:
        return case_types[0]
    return tuple_of([INT, tuple_of(case_types)], OneOfTuples)


def _common_tuple(a: Type, b: Type) -> Type | None:
    """Unify two tuples item by item. Return None if they differ in length or in class."""
    if len(a) != len(b) or class_of(a) is not class_of(b):
        return None
    item_types = list(map(unified, a, b))
    return tuple_of(item_types, class_of(a))


# For messages.

_NOUNS = {
    String: "text",
    FunctionValue: "a function",
    BoundMacro: "a method",
    types.NoneType: "None",
    types.Integer: "an int",
    types.Float: "a float",
    types.Boolean: "a bool",
}


def describe_type(value_type: Type) -> str:
    """Return what a user would call a value of this type, such as "an int" or "a tuple of 3"."""
    value_type = without_none(value_type)
    cls = class_of(value_type)
    if cls:
        name = cls.__name__
        if is_twin(value_type):
            originals = getattr(cls, "_originals", [cls])
            name = originals[0].__name__.lower()
        article = "an" if name[0] in "aeiouAEIOU" else "a"
        return f"{article} {name}"
    if is_tuple(value_type):
        return f"a tuple of {len(value_type)}"
    if isinstance(value_type, types.Array):
        return f"a {value_type.ndim}-dimensional array of {value_type.dtype}"
    if isinstance(value_type, Static):
        nameless = f"a {type(value_type.value).__name__}"
        return str(getattr(value_type.value, "__name__", nameless))
    if isinstance(value_type, EnumMember):
        return f"a member of {value_type.enum_class.__name__}"

    stored_type = storage_type(value_type)
    for type_class, noun in _NOUNS.items():
        if isinstance(stored_type, type_class):
            return noun
    return f"a {stored_type}"

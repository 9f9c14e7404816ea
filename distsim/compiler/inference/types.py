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

Type = Any  # a type of Numba's
Twin = TypeVar("Twin", bound=type)
INT, FLOAT, BOOL, NONE = types.int64, types.float64, types.boolean, types.none
WORDS, REALS = types.CPointer(INT), types.CPointer(FLOAT)
I64, BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
UNKNOWN: Any = object()
CLASSES = ("classes",)
_serials = itertools.count()


class Value(NamedTuple):
    kind: Type
    code: Any
    known: Any = UNKNOWN  # a number or a text that is certain while compiling


class Shape:
    """What has been learnt of the objects that may turn up in one place: their fields' types."""

    def __init__(self, cls: Any = None, *, counted: bool = True) -> None:
        self.cls, self.counted = cls, counted  # objects that are not counted last out the row
        self.serial, self._parent = next(_serials), self
        self.facts: dict[Hashable, Any] = {}

    @property
    def root(self) -> Shape:
        return self if self._parent is self else self._parent.root

    def learn(self, key: Hashable, fact: Any) -> Any:
        """A fact is a type, which can only widen, or a tuple, which can only grow."""
        old = self.root.facts.get(key)
        if isinstance(fact, tuple):
            fact = tuple(dict.fromkeys((*(old or ()), *fact)))
        elif old is not None:
            fact = unified(old, fact)
        self.root.facts[key] = fact
        return fact

    def merge(self, other: Shape) -> None:
        first, second = sorted((self.root, other.root), key=lambda each: each.serial)
        if first is not second:
            second._parent = first
            try:
                for key, fact in second.facts.items():
                    first.learn(key, fact)
            except CompileError as refusal:
                refusal.lasting = True
                raise


class _Own(types.Type):  # type: ignore[misc]
    def __init__(self, *key: Hashable) -> None:
        self._key = key
        super().__init__(type(self).__name__)

    @property
    def key(self) -> Hashable:
        return self._key


class Text(_Own):
    """The number of a string. A `loose` one holds a float, whose digits Python might not share."""

    def __init__(self, loose: bool) -> None:
        super().__init__(loose)
        self.loose = loose


class Number(_Own):
    """A number that is not simply Python's bool, int or float: it has one of these `classes`.

    Whatever its class, it is held as the widest of a bool, an int64 and a float64 that they need.
    An operation compiles only if it gives the same value for each of them.
    """

    def __init__(self, classes: frozenset[type]) -> None:
        super().__init__(classes)
        self.classes = classes
        if any(issubclass(cls, float | np.floating) for cls in classes):
            self.storage = FLOAT
        else:
            self.storage = BOOL if classes <= {bool, np.bool_} else INT


class Member(_Own):
    """A member of an enum, held as its place. One that is an int is a `Number` instead."""

    def __init__(self, enum_class: Any) -> None:
        super().__init__(enum_class)
        self.enum_class = enum_class


class Static(_Own):
    """A class, a module or a library's function."""

    def __init__(self, value: Any) -> None:
        super().__init__(id(value))
        self.value = value


class Object:
    """The class of what may be of several. They share one shape, whose `CLASSES` they are."""


class Instance(_Own):
    def __init__(self, shape: Shape, *, mixed: bool = False) -> None:
        super().__init__(shape, mixed)
        self.shape, self.cls = shape, Object if mixed else shape.cls


class Routine(_Own):
    """One of some functions, with the object that it is bound to or the frame that it is in."""

    def __init__(self, options: tuple[Definition, ...], receiver: Type) -> None:
        super().__init__(frozenset(options), receiver)
        self.options, self.receiver = options, receiver


class Bound(_Own):
    """A method that is written as a macro."""

    def __init__(self, function: Any, receiver: Type) -> None:
        super().__init__(function, receiver)
        self.function, self.receiver = function, receiver


TEXT, LOOSE_TEXT = Text(False), Text(True)
register_default(Static)(models.OpaqueModel)
register_default(Text)(lambda manager, kind: models.PrimitiveModel(manager, kind, I64))
register_default(Member)(lambda manager, kind: models.PrimitiveModel(manager, kind, I64))
register_default(Number)(lambda manager, kind: manager.lookup(kind.storage))
_PYTHONS = {bool: BOOL, int: INT, float: FLOAT}


@register_default(Instance)
class _InstanceModel(models.OpaqueModel):  # type: ignore[misc]
    def contains_nrt_meminfo(self) -> bool:
        return self.fe_type.shape.counted

    has_nrt_meminfo = contains_nrt_meminfo

    def get_nrt_meminfo(self, builder: Any, value: Any) -> Any:
        return value if self.fe_type.shape.counted else None


@register_default(Routine)
@register_default(Bound)
class _RoutineModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Routine) -> None:
        super().__init__(manager, kind, [("which", INT), ("receiver", kind.receiver)])


def is_struct(kind: Type) -> bool:
    """Tell whether it is held as a tuple, as a range or a stream is too."""
    return isinstance(kind, types.BaseTuple)


def is_tuple(kind: Type) -> bool:
    """Tell whether it is a tuple to Python."""
    return is_struct(kind) and not is_twin(kind)


def is_twin(kind: Type) -> bool:
    """Tell whether its class is one of the library's, which stands in for one of Python's."""
    cls = class_of(kind)
    return cls is not None and is_library_class(cls)


def twin_of(*originals: type) -> Callable[[Twin], Twin]:
    """Return a decorator that names the classes for which one of the library's stands in."""

    def mark(twin: Twin) -> Twin:
        twin._originals = originals  # type: ignore[attr-defined]
        return twin

    return mark


def is_library_class(cls: type) -> bool:
    return cls is not Object and cls.__module__.startswith("distsim.compiler.")


def is_number(kind: Type) -> bool:
    return isinstance(kind, Number | types.Integer | types.Float | types.Boolean)


def is_whole(kind: Type) -> bool:
    return isinstance(storage(kind), types.Integer | types.Boolean)


def storage(kind: Type) -> Type:
    """Return the type of Numba's that holds a value."""
    return kind.storage if isinstance(kind, Number) else kind


def number_kind(classes: Iterable[type]) -> Type:
    """Return the type of a number that has one of these classes."""
    return _number_kind(frozenset(classes))


@functools.lru_cache(1024)
def _number_kind(classes: frozenset[type]) -> Type:
    only, *others = classes
    return _PYTHONS[only] if only in _PYTHONS and not others else Number(classes)


def python_classes(kind: Type) -> frozenset[type]:
    """Return the classes that the value may have in Python, or none if they are not known."""
    if isinstance(kind, Number):
        return kind.classes
    if is_twin(kind):
        return frozenset(getattr(class_of(kind), "_originals", ()))
    if isinstance(kind, Static):
        return frozenset([type(kind.value)])
    if isinstance(kind, Member):
        return frozenset([kind.enum_class])
    if cls := class_of(kind):
        return frozenset([cls])
    return frozenset(_PYTHON_CLASSES.get(type(kind), ()))


_PYTHON_CLASSES: dict[type, list[type]] = {
    types.Boolean: [bool],
    types.Integer: [int],
    types.Float: [float],
    types.NoneType: [type(None)],
    types.Tuple: [tuple],
    types.UniTuple: [tuple],
    types.Array: [np.ndarray],
    Text: [str],
    Routine: [FunctionType, MethodType],
}


def class_of(kind: Type) -> Any:
    """Of an object or a named tuple."""
    if isinstance(kind, types.BaseNamedTuple):
        return kind.instance_class
    return kind.cls if isinstance(kind, Instance) else None


def tuple_of(parts: list[Type], cls: Any = None) -> Type:
    return types.BaseTuple.from_types(parts, cls)


def inside(kind: Type) -> Type:
    return kind.type if isinstance(kind, types.Optional) else kind


def _may_meet(a: Instance, b: Instance) -> bool:
    theirs = not any(x.shape.cls.__module__.startswith("distsim.") for x in (a, b))
    return a.cls is b.cls or (theirs and a.shape.counted == b.shape.counted)


def unified(a: Type, b: Type) -> Type:
    """The type that holds both. Objects that meet get one shape."""
    if a == b:
        return a
    if NONE in (a, b) or inside(a) != a or inside(b) != b:
        return types.Optional(
            inside(b) if a == NONE else unified(inside(a), inside(a if b == NONE else b))
        )
    if isinstance(a, Instance) and isinstance(b, Instance) and _may_meet(a, b):
        a.shape.merge(b.shape)
        first = min(a, b, key=lambda each: each.shape.serial)
        if a.cls is b.cls:
            return first
        a.shape.learn(CLASSES, (*(each for each in (a, b) if each.cls is not Object),))
        return Instance(first.shape, mixed=True)
    if isinstance(a, Text) and isinstance(b, Text):
        return LOOSE_TEXT
    if is_number(a) and is_number(b):
        if {storage(a), storage(b)} <= {BOOL, INT, FLOAT}:
            return number_kind(python_classes(a) | python_classes(b))
        a, b = storage(a), storage(b)  # one is of a narrow type, under numba.njit
    if isinstance(a, Routine) and isinstance(b, Routine):
        if (a.receiver == NONE) == (b.receiver == NONE):
            return Routine(
                (*dict.fromkeys(a.options + b.options),), unified(a.receiver, b.receiver)
            )
    elif is_struct(a) and is_struct(b):
        if len(a) == len(b) and class_of(a) is class_of(b):
            return tuple_of([*map(unified, a, b)], class_of(a))
    elif not (isinstance(a, _Own) or isinstance(b, _Own)) and (
        (both := cpu_target.typing_context.unify_pairs(a, b)) is not None
    ):
        return both
    raise CompileError(
        f"One place would hold both {named(a)} and {named(b)}.",
        "Keep to one kind of value in each variable, attribute, list and return value. "
        "It may also be None.",
    )


def named(kind: Type) -> str:
    """As a user would say it."""
    if isinstance(kind, types.Optional):
        return named(kind.type)
    if cls := class_of(kind):
        name = cls.__name__
        if is_twin(kind):
            name = getattr(cls, "_originals", [cls])[0].__name__.lower()
        return f"a{'n' * (name[0] in 'aeiouAEIOU')} {name}"
    if is_tuple(kind):
        return f"a tuple of {len(kind)}"
    if isinstance(kind, types.Array):
        return f"a {kind.ndim}-dimensional array of {kind.dtype}"
    if isinstance(kind, Static):
        return str(getattr(kind.value, "__name__", f"a {type(kind.value).__name__}"))
    if isinstance(kind, Member):
        return f"a member of {kind.enum_class.__name__}"
    kind = storage(kind)
    words = {Text: "text", Routine: "a function", Bound: "a method", types.NoneType: "None"}
    words |= {types.Integer: "an int", types.Float: "a float", types.Boolean: "a bool"}
    return next((word for cls, word in words.items() if isinstance(kind, cls)), f"a {kind}")

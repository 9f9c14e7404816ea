"""What the class of a compiled object has, and how to branch on a class that is not certain.

A *twin* is a class of the library that stands in for another, such as `list`. An object is *mixed*
if it may be of any of several of the user's classes.
"""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter, deque
from collections.abc import Callable, Iterable
from types import FunctionType

import numpy as np

from distsim.compiler.codegen import objects
from distsim.compiler.codegen.constants import PythonObject, stand_in
from distsim.compiler.codegen.emitter import Emitter
from distsim.compiler.errors import ADVICE, CompileError, Mistake
from distsim.compiler.inference.types import (
    CLASSES,
    MixedClass,
    OneOfTuples,
    Value,
    class_of,
    describe_type,
    is_twin,
    python_classes,
    tuple_cases,
)
from distsim.util import checks

ABSENT = object()  # what `lookup` returns for a member that does not exist
CLASS_FIELD = ".class"  # the field of a mixed object that holds the tag of its class
_LEAST_SIMILARITY = 0.75  # of a name that is suggested for a misspelt one
# These have attributes in Python that they lack in compiled code.
_PARTLY_COMPILED = str, int, float, list, set, deque, Counter, np.ndarray, np.random.Generator


# Members.


def _search_order(emitter: Emitter, cls: type) -> list[type]:
    """Return a class's method resolution order, with each twin just before the class it extends."""
    known_orders = emitter.program.bases
    if cls not in known_orders:
        order = []
        for base in cls.__mro__:
            twin = stand_in(emitter, base)
            if isinstance(twin, type) and issubclass(twin, base):
                order.append(twin)
            order.append(base)
        known_orders[cls] = list(dict.fromkeys(order))
    return known_orders[cls]


def lookup(emitter: Emitter, cls: type, name: str, after: type | None = None) -> PythonObject:
    """Return a member of a class or its bases, unbound, or `ABSENT` if there is none.

    With `after`, only the bases that follow that class are searched, as by `super()`. The members
    of `object` and `tuple` do not count.
    """
    bases = _search_order(emitter, cls)
    if after is not None:
        bases = bases[bases.index(after) + 1 :]
    for base in bases:
        if name in vars(base) and base not in (object, tuple):
            return vars(base)[name]
    return ABSENT


def has(emitter: Emitter, value: Value, name: str) -> bool:
    """Tell whether a value is an object whose class has a method or a constant of this name."""
    cls = class_of(value.type)
    return cls is not None and lookup(emitter, cls, name) is not ABSENT


def is_generated(function: object) -> bool:
    """Tell whether a function is a method that the `dataclass` decorator wrote."""
    return isinstance(function, FunctionType) and "__create_fn__" in function.__code__.co_qualname


def has_generated_method(emitter: Emitter, value: Value, name: str) -> bool:
    """Tell whether a value is a dataclass whose method of this name the decorator wrote."""
    cls = class_of(value.type)
    is_dataclass = dataclasses.is_dataclass(cls)
    return is_dataclass and is_generated(lookup(emitter, cls, name))


def no_such_attribute(owner: str, name: str, known_names: Iterable[str]) -> CompileError:
    """Return the error that `owner` has no attribute `name`, with a hint if it seems misspelt."""
    nearest = checks.nearest(name, known_names, _LEAST_SIMILARITY)
    problem = f'{owner} has no "{name}".'
    if nearest and not any(hasattr(cls, name) for cls in _PARTLY_COMPILED):
        return Mistake(problem, f'Did you mean "{nearest}"?')
    return CompileError(problem, ADVICE)


def missing_attribute_message(cls: type, name: str) -> str:
    """Return the message of Python's AttributeError for an object of this class."""
    return f"'{cls.__name__}' object has no attribute '{name}'"


# Twins.


def twin_has(emitter: Emitter, value: Value, name: str) -> bool:
    """Tell whether a value is of one of the library's classes, and has a method of this name."""
    return is_twin(value.type) and has(emitter, value, name)


def is_replica(value: Value) -> bool:
    """Tell whether a value's class is a twin that replaces its original, rather than extends it.

    Such a twin has fields and helpers that the original does not have.
    """
    if not is_twin(value.type):
        return False
    originals = tuple(python_classes(value.type))
    return not issubclass(class_of(value.type), originals)


def check_offered(emitter: Emitter, value: Value, name: str) -> None:
    """Refuse a user's code that names an attribute which a twin has only for its own use."""
    value = emitter.unwrapped(value)
    is_librarys = emitter.definition.trusted and not emitter.acts_for_user
    if is_librarys or not is_replica(value):
        return
    twin = class_of(value.type)
    originals = python_classes(value.type)

    def original_has(attribute_name: str) -> bool:
        return any(hasattr(original, attribute_name) for original in originals)

    if isinstance(lookup(emitter, twin, name), property) or original_has(name):
        return
    public_names = [member for member in dir(twin) if not member.startswith("_")]
    offered_names = set(filter(original_has, public_names))
    raise no_such_attribute(f"In compiled code, {describe_type(value.type)}", name, offered_names)


# Mixed objects.


def is_mixed(value: Value) -> bool:
    """Tell whether a value is an object that may be of several classes."""
    return class_of(value.type) is MixedClass


def mixed_classes(emitter: Emitter, mixed: Value) -> list[type]:
    """Return the classes that a mixed object may have."""
    possible_types = emitter.read_fact(mixed.type.facts, CLASSES)
    return [object_type.cls for object_type in possible_types]


def by_class(emitter: Emitter, mixed: Value, write: Callable[[Value], Value]) -> Value:
    """Branch on the class of a mixed object, and return the value of the branch that runs.

    `write` is called for each class that the object may have, with the object typed as that class.
    """
    arms = {}
    for object_type in emitter.read_fact(mixed.type.facts, CLASSES):
        tag = emitter.program.tag(object_type)
        arms[tag] = functools.partial(write, Value(object_type, mixed.code))
    class_tag = objects.get(emitter, mixed, CLASS_FIELD, TypeError, "it has no class")
    return emitter.switch(class_tag.code, arms)


# Tuples of several lengths.


def is_one_of_tuples(value: Value) -> bool:
    """Tell whether a value is a tuple that may have any of several types."""
    return class_of(value.type) is OneOfTuples


def by_length(emitter: Emitter, value: Value, write: Callable[[Value], Value]) -> Value:
    """Branch on which of several tuples a value is, and return the value of the branch that runs.

    `write` is called with the tuple in each of the types that it may have.
    """
    length_in_use, cases = emitter.items(value)
    arms = {}
    for length, case in zip(tuple_cases(value.type), emitter.items(cases), strict=True):
        arms[length] = functools.partial(write, case)
    return emitter.switch(length_in_use.code, arms)

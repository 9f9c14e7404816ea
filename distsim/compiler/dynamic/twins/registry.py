"""Which twin stands in for what."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Any, TypeVar

Twin = TypeVar("Twin")

_twins: dict[int, tuple[object, object]] = {}  # each original and its twin, by the former's id
# Those of the members of the model's classes, which last until the classes are described again.
CLASS_TWINS: dict[int, tuple[object, object]] = {}

# For each of these classes, a function that returns the twin of an instance, or None.
MAKERS: dict[type, Callable[[Any], object]] = {}
# Each of these is given every class when it is first met, and may register twins for it.
PREPARERS: list[Callable[[type], object]] = []


def twin_of(*originals: object) -> Callable[[Twin], Twin]:
    """Return a decorator that makes a function the twin of some functions, methods or classes."""

    def register(twin: Twin) -> Twin:
        for original in originals:
            _twins[id(original)] = original, twin
        return twin

    return register


def twin_in_class(original: object, twin: object) -> None:
    """Register a twin, from one of the `PREPARERS`, for a member of a class of the model's."""
    CLASS_TWINS[id(original)] = original, twin


def compile_as_written(*functions: object) -> None:
    """Have some of a library's functions be compiled from their own source."""
    for function in functions:
        twin_of(function)(function)


def attribute_twin_of(descriptor: object) -> Callable[[Callable[[Any], object]], property]:
    """Return a decorator that makes a function the twin of reading an attribute of a C class."""
    return lambda getter: twin_of(descriptor)(property(getter))


def twins_named(names: Container[str]) -> list[object]:
    """Return the twins of all that has one of these names."""
    pairs = _twins.values()
    return [twin for original, twin in pairs if getattr(original, "__name__", None) in names]


def twin_for(original: object) -> object:
    """Return the twin of an object, or None."""
    if id(original) in _twins:
        return _twins[id(original)][1]
    if id(original) in CLASS_TWINS:
        return CLASS_TWINS[id(original)][1]
    maker = MAKERS.get(type(original))
    return maker(original) if maker else None

"""Twins of the functions of `operator`, and of the small ones of `functools` and `typing`."""

from __future__ import annotations

import functools
import operator
import typing
from collections.abc import Callable, Iterable
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.twins.registry import MAKERS, compile_as_written, twin_of

_NOT_GIVEN: Any = object()

twin_of(operator.add)(lambda left, right, /: left + right)
twin_of(operator.sub)(lambda left, right, /: left - right)
twin_of(operator.mul)(lambda left, right, /: left * right)
twin_of(operator.truediv)(lambda left, right, /: left / right)
twin_of(operator.and_)(lambda left, right, /: left & right)
twin_of(operator.or_)(lambda left, right, /: left | right)
twin_of(operator.lt)(lambda left, right, /: left < right)
twin_of(operator.le)(lambda left, right, /: left <= right)
twin_of(operator.eq)(lambda left, right, /: left == right)
twin_of(operator.ne)(lambda left, right, /: left != right)
twin_of(operator.ge)(lambda left, right, /: left >= right)
twin_of(operator.gt)(lambda left, right, /: left > right)
twin_of(operator.neg)(lambda value, /: -value)
twin_of(operator.not_)(lambda value, /: not value)
twin_of(operator.getitem)(lambda owner, key, /: owner[key])
twin_of(operator.contains)(lambda owner, item, /: item in owner)

compile_as_written(typing.cast)


def _unchanged(value: object, /) -> object:
    """Stand in for a `NewType`."""
    return value


MAKERS[typing.NewType] = lambda original: _unchanged


@twin_of(operator.itemgetter)
def _item_getter(key: object, /, *more: object) -> Callable[[Any], object]:
    """Stand in for `itemgetter`."""
    if more:
        return lambda owner, /: tuple([owner[part] for part in (key, *more)])
    return lambda owner, /: owner[key]


def _attribute(owner: object, name: str) -> object:
    """Return an attribute whose name may have dots."""
    if "." not in name:
        return getattr(owner, name)
    for part in name.split("."):
        owner = getattr(owner, part)
    return owner


@twin_of(operator.attrgetter)
def _attribute_getter(name: str, /, *more: str) -> Callable[[Any], object]:
    """Stand in for `attrgetter`."""
    if more:
        return lambda owner, /: tuple([_attribute(owner, part) for part in (name, *more)])
    if "." in name:
        return lambda owner, /: _attribute(owner, name)
    return lambda owner, /: getattr(owner, name)


@twin_of(operator.methodcaller)
def _method_caller(name: str, /, *arguments: object, **keywords: object) -> Callable[[Any], object]:
    """Stand in for `methodcaller`."""
    return lambda owner, /: getattr(owner, name)(*arguments, **keywords)


def _twin_of_getter(getter: Any) -> object:
    """Return the twin of an `itemgetter`, an `attrgetter` or a `methodcaller` that Python made."""
    maker, arguments = getter.__reduce__()
    if maker is operator.itemgetter:
        return _item_getter(*arguments)
    if maker is operator.attrgetter:
        return _attribute_getter(*arguments)
    if maker is operator.methodcaller:
        return _method_caller(*arguments)
    return _method_caller(*maker.args, *arguments, **maker.keywords)  # it is a `partial`


for getter_class in (operator.itemgetter, operator.attrgetter, operator.methodcaller):
    MAKERS[getter_class] = _twin_of_getter


@twin_of(functools.reduce)
def _reduce(function: Any, iterable: Iterable[Any], initial: Any = _NOT_GIVEN, /) -> Any:
    """Stand in for `reduce`."""
    total = initial
    for item in iterable:
        total = item if total is _NOT_GIVEN else function(total, item)
    return in_python(functools.reduce, max, ()) if total is _NOT_GIVEN else total

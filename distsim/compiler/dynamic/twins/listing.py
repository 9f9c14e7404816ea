"""Lets a library go over a compiled iterator, as `statistics.mean(x for x in waits)` does.

Python cannot run one, so it is given a generator of the items. That is the same to the library if
it takes them all before it returns, and the run is abandoned if it does not.
"""

from __future__ import annotations

import inspect
import types
from collections.abc import Callable
from typing import Any

from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import is_listable
from distsim.compiler.dynamic.host.libraries import is_users

_MOST_ITEMS = 5_000_000  # since the iterator may have no end


class _Items(tuple[object, ...]):
    """All that an iterator had to give."""

    __slots__ = ()


def is_plain_code(code: types.CodeType, namespace: dict[str, object]) -> bool:
    """Tell whether a generator's code is that of an expression, or of a twin."""
    return code.co_name == "<genexpr>" or not is_users(namespace.get("__name__"))


def _listed(argument: Any) -> object:
    """Return the items of an argument that is a compiled iterator, or else the argument."""
    if not is_listable(argument):
        return argument
    items = []
    try:
        for item in argument:
            items.append(item)
            if len(items) > _MOST_ITEMS:
                doubt("gives a library an iterator that seems to have no end")
    except Exception:  # which the library might have caught
        doubt("gives a library an iterator that raises an exception")
    return tuple.__new__(_Items, items)


def call_with_items(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Have Python make a call, after going over each compiled iterator among its arguments."""
    positional = [_listed(argument) for argument in arguments]
    named = {name: _listed(argument) for name, argument in keywords.items()}
    return in_python(_call_with_generators, function, *positional, **named)


def _call_with_generators(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Make a call, in Python, and see that it uses up the items that it is given."""
    generators = []

    def unlisted(argument: object) -> object:
        if type(argument) is not _Items:
            return argument
        generator = (item for item in argument)
        generators.append(generator)
        return generator

    named = {name: unlisted(argument) for name, argument in keywords.items()}
    try:
        return function(*map(unlisted, arguments), **named)
    finally:
        if set(map(inspect.getgeneratorstate, generators)) != {inspect.GEN_CLOSED}:
            raise Abandoned("gives a library an iterator that it does not go through at once")

"""Primitives: low-level functions that stand in for built-in functions, methods and classes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from distsim.compiler.dynamic.lowlevel.language import native

Declared = TypeVar("Declared", bound=Callable[..., int])

MOST_PARAMETERS = 6
PRIMITIVES: dict[object, Callable[..., Any]] = {}  # by what each stands in for


def primitive(*originals: object) -> Callable[[Declared], Declared]:
    """Return a decorator that declares a low-level function to stand in for these callables.

    The function takes values, by the names that the originals give their parameters. One that is
    optional has the default `NOTHING`. If the function returns `DECLINED`, or if a call does not
    fit its parameters, Python calls the original. A primitive whose parameters are `function`,
    `arguments`, `count` and `names` takes each call as it comes, as `calls.py` describes it.
    """

    def declare(function: Declared) -> Declared:
        assert function.__code__.co_argcount <= MOST_PARAMETERS
        PRIMITIVES.update(dict.fromkeys(originals, function))
        return native(function)

    return declare

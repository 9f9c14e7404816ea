"""Questions that twins ask of the runtime. Each has a primitive in `runtime/inquiring.py`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def special(value: object, name: str, /) -> Any:
    """Return an attribute of a value's class, as it is stored there or in a base, or None."""
    for cls in type(value).__mro__:
        if name in vars(cls):
            return vars(cls)[name]
    return None


def once(question: Callable[[Any], Any], subject: object, /) -> Any:
    """Return what a function of Python's says of a class, or of a tuple of classes.

    Python is asked only once in a run. The answer must be immutable.
    """
    return question(subject)


def is_listable(value: object, /) -> bool:
    """Tell whether a value is a compiled iterator that surely is no process of the model's."""
    return False


def is_same(first: object, second: object, /) -> bool:
    """Tell whether two values are one object or are equal, as a container decides it."""
    return first is second or bool(first == second)

"""Questions that twins ask of the runtime. Each has a primitive in `runtime/inquiring.py`."""

from __future__ import annotations

import collections
from collections.abc import Callable
from typing import Any


def special(value: object, name: str, /) -> Any:
    """Return an attribute of a value's class, as it is stored there or in a base, or None."""
    for cls in type(value).__mro__:
        if name in vars(cls):
            return vars(cls)[name]
    return None


def once(question: Callable[[Any], Any], subject: object, /) -> Any:
    """Return what a function of Python's says of a class, or of another lasting thing.

    Python is asked only once in a run. The answer must be immutable.
    """
    return question(subject)


def is_listable(value: object, /) -> bool:
    """Tell whether a value is a compiled iterator that surely is no process of the model's."""
    return False


def is_same(first: object, second: object, /) -> bool:
    """Tell whether two values are one object or are equal, as a container decides it."""
    return first is second or bool(first == second)


def address_of(value: object, /) -> int:
    """Return a number that tells an object from all others for the present, unlike its `id`."""
    return id(value)


def stored_attribute(foreign: object, name: str, /) -> Any:
    """Return an attribute that a foreign object is known to have in its `__dict__`."""
    return vars(foreign)[name]


def has_copied_fields(value: object, /) -> bool:
    """Tell whether a value has a `__dict__`, and is not foreign."""
    return hasattr(value, "__dict__")


def copy_of_fields(owner: object, /) -> dict[str, Any]:
    """Return a copy of an object's `__dict__`."""
    return dict(vars(owner))


def put_field(owner: object, name: str, value: object, /) -> None:
    """Put something in the `__dict__` of an object that `has_copied_fields`."""
    vars(owner)[name] = value


def take_field(owner: object, name: str, /) -> None:
    """Take a name, if it is there, from the `__dict__` of an object that `has_copied_fields`."""
    vars(owner).pop(name, None)


def limit_of(queue: collections.deque[Any], /) -> int | None:
    """Return the `maxlen` of a deque."""
    return vars(collections.deque)["maxlen"].__get__(queue)


def unlent(value: object, is_compared: bool, /) -> object:
    """Return a value for a library that will only hold it, and may compare it with others.

    Where that is safe, the model's objects in it go as shells.
    """
    return value


def is_compiled(value: object, /) -> bool:
    """Tell whether a value is a function or a generator that is not foreign."""
    return False

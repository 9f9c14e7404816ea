"""Twins of the `__repr__` and `__str__` of containers and exceptions, which lend no items."""

from __future__ import annotations

import collections
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.twins.registry import attribute_twin_of, twin_of


def name_of(owner: Any) -> str:
    """Return the `__name__` of a class or of a generator. A primitive stands in for this."""
    return owner.__name__


attribute_twin_of(vars(type)["__name__"])(name_of)
attribute_twin_of(vars(types.GeneratorType)["__name__"])(name_of)


def _listed(items: Iterable[object]) -> str:
    """Return the `repr` of each item, with commas between them.

    A container that holds itself runs out of stack, which abandons the run.
    """
    return ", ".join([repr(item) for item in items])


@twin_of(list.__repr__)
def _list_repr(self: list[Any], /) -> str:
    """Stand in for the `__repr__` of a list."""
    return f"[{_listed(list.__iter__(self))}]"


@twin_of(tuple.__repr__)
def _tuple_repr(self: tuple[Any, ...], /) -> str:
    """Stand in for the `__repr__` of a tuple."""
    listed = _listed(tuple.__iter__(self))
    return f"({listed},)" if tuple.__len__(self) == 1 else f"({listed})"


@twin_of(dict.__repr__)
def _dict_repr(self: dict[Any, Any], /) -> str:
    """Stand in for the `__repr__` of a dict."""
    entries = ", ".join([f"{key!r}: {value!r}" for key, value in dict.items(self)])
    return f"{{{entries}}}"


@twin_of(collections.defaultdict.__repr__)
def _defaultdict_repr(self: collections.defaultdict[Any, Any], /) -> str:
    """Stand in for the `__repr__` of a `defaultdict`."""
    entries = _dict_repr(self)
    return f"{type(self).__name__}({self.default_factory!r}, {entries})"


@twin_of(collections.deque.__repr__)
def _deque_repr(self: collections.deque[Any], /) -> str:
    """Stand in for the `__repr__` of a deque."""
    limit = "" if self.maxlen is None else f", maxlen={self.maxlen}"
    return f"{type(self).__name__}([{_listed(self)}]{limit})"


@twin_of(type({}.keys()).__repr__, type({}.values()).__repr__, type({}.items()).__repr__)
def _view_repr(self: Iterable[Any], /) -> str:
    """Stand in for the `__repr__` of a view of a dict."""
    return f"{type(self).__name__}({list(self)!r})"


@twin_of(BaseException.__str__)
def _exception_str(self: BaseException, /) -> str:
    """Stand in for the `__str__` of an exception."""
    arguments = self.args
    if len(arguments) == 1:
        return str(arguments[0])
    return str(arguments) if arguments else ""


@twin_of(KeyError.__str__)
def _key_error_str(self: KeyError, /) -> str:
    """Stand in for the `__str__` of a KeyError."""
    return repr(self.args[0]) if len(self.args) == 1 else _exception_str(self)


@twin_of(BaseException.__repr__)
def _exception_repr(self: BaseException, /) -> str:
    """Stand in for the `__repr__` of an exception."""
    return f"{type(self).__name__}({_listed(self.args)})"


@twin_of(ascii)
def _ascii(value: object, /) -> str:
    """Stand in for `ascii`."""
    return repr(value).encode("ascii", "backslashreplace").decode()


@twin_of(np.set_printoptions)
def _set_print_options(*arguments: object, **keywords: object) -> None:
    """Refuse NumPy's legacy option, which would change numbers whose text was left for later."""
    if "legacy" in keywords:
        doubt("changes how NumPy prints numbers")
    in_python(np.set_printoptions, *arguments, **keywords)

"""Twins of the `__repr__` and `__str__` of containers and exceptions, which lend no items."""

from __future__ import annotations

import collections
import enum
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from distsim.compiler.dynamic.host.escapes import doubt, in_python
from distsim.compiler.dynamic.host.inquiries import address_of
from distsim.compiler.dynamic.twins.registry import attribute_twin_of, twin_of

_being_written: list[int] = []  # the addresses of the objects whose parts are being written


def name_of(owner: Any) -> str:
    """Return the `__name__` of a class or of a generator. A primitive stands in for this."""
    return owner.__name__


def limit_of(queue: collections.deque[Any]) -> int | None:
    """Return the `maxlen` of a deque. A primitive stands in for this."""
    return queue.maxlen


attribute_twin_of(vars(collections.deque)["maxlen"])(limit_of)
attribute_twin_of(vars(type)["__name__"])(name_of)
attribute_twin_of(vars(types.GeneratorType)["__name__"])(name_of)


def text_of_parts(owner: object, write: Callable[[Any], str], when_within: str) -> str:
    """Return the text that a function makes of an object, or another for one within itself."""
    if address_of(owner) in _being_written:
        return when_within
    _being_written.append(address_of(owner))
    try:
        return write(owner)
    finally:
        _being_written.pop()


def _listed(items: Iterable[object]) -> str:
    """Return the `repr` of each item, with commas between them."""
    return ", ".join([repr(item) for item in items])


def _list_text(items: list[Any]) -> str:
    """Return the text of a list."""
    return f"[{_listed(list.__iter__(items))}]"


def _tuple_text(items: tuple[Any, ...]) -> str:
    """Return the text of a tuple."""
    listed = _listed(tuple.__iter__(items))
    return f"({listed},)" if tuple.__len__(items) == 1 else f"({listed})"


def _dict_text(table: dict[Any, Any]) -> str:
    """Return the text of a dict."""
    entries = ", ".join([f"{key!r}: {value!r}" for key, value in dict.items(table)])
    return f"{{{entries}}}"


def _deque_text(queue: collections.deque[Any]) -> str:
    """Return the text of a deque."""
    limit = "" if queue.maxlen is None else f", maxlen={queue.maxlen}"
    return f"{type(queue).__name__}([{_listed(queue)}]{limit})"


def _set_text(members: set[Any] | frozenset[Any]) -> str:
    """Return the text of a set."""
    listed = f"{{{_listed(members)}}}" if members else ""
    return listed if members and type(members) is set else f"{type(members).__name__}({listed})"


@twin_of(set.__repr__, frozenset.__repr__)
def _set_repr(self: set[Any] | frozenset[Any], /) -> str:
    """Stand in for the `__repr__` of a set."""
    return text_of_parts(self, _set_text, f"{type(self).__name__}(...)")


@twin_of(list.__repr__)
def _list_repr(self: list[Any], /) -> str:
    """Stand in for the `__repr__` of a list."""
    return text_of_parts(self, _list_text, "[...]")


@twin_of(tuple.__repr__)
def _tuple_repr(self: tuple[Any, ...], /) -> str:
    """Stand in for the `__repr__` of a tuple."""
    return text_of_parts(self, _tuple_text, "(...)")


@twin_of(dict.__repr__)
def _dict_repr(self: dict[Any, Any], /) -> str:
    """Stand in for the `__repr__` of a dict."""
    return text_of_parts(self, _dict_text, "{...}")


@twin_of(collections.defaultdict.__repr__)
def _defaultdict_repr(self: collections.defaultdict[Any, Any], /) -> str:
    """Stand in for the `__repr__` of a `defaultdict`."""
    entries = _dict_repr(self)
    return f"{type(self).__name__}({self.default_factory!r}, {entries})"


@twin_of(collections.deque.__repr__)
def _deque_repr(self: collections.deque[Any], /) -> str:
    """Stand in for the `__repr__` of a deque."""
    return text_of_parts(self, _deque_text, "[...]")


@twin_of(type({}.keys()).__repr__, type({}.values()).__repr__, type({}.items()).__repr__)
def _view_repr(self: Iterable[Any], /) -> str:
    """Stand in for the `__repr__` of a view of a dict."""
    return text_of_parts(self, lambda view: f"{type(view).__name__}({list(view)!r})", "...")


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


@twin_of(enum.Enum.__str__)
def _member_str(self: enum.Enum) -> str:
    """Stand in for the `__str__` of a member of an enumeration."""
    return f"{type(self).__name__}.{self._name_}"


@twin_of(enum.Enum.__format__)
def _format_member(self: enum.Enum, format_spec: str) -> str:
    """Stand in for the `__format__` of a member of an enumeration."""
    return format(str(self), format_spec)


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

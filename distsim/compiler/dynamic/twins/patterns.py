"""Takes values apart for `match`. Each function returns the parts, or None if they do not fit."""

from __future__ import annotations

from typing import Any

from distsim.compiler.dynamic.host.escapes import doubt
from distsim.compiler.dynamic.host.inquiries import once

# These are among the flags of a class.
_IS_SEQUENCE = 1 << 5
_IS_MAPPING = 1 << 6
_MATCHES_ITSELF = 1 << 22

_MISSING: Any = object()


def _flags(cls: type) -> int:
    """Return the flags of a class."""
    return cls.__flags__


def _positional_names(cls: type) -> object:
    """Return the names of the attributes that a class's patterns match by position, or None."""
    return getattr(cls, "__match_args__", None)


def sequence_parts(subject: Any, count: int, star: int | None) -> tuple[object, ...] | None:
    """Return the items for so many patterns, of which the one at `star` takes a list."""
    if not once(_flags, type(subject)) & _IS_SEQUENCE:
        return None
    if star is None:
        return tuple(subject) if len(subject) == count else None
    if len(subject) < count - 1:
        return None
    items = list(subject)
    after = len(items) - (count - 1 - star)
    return (*items[:star], items[star:after], *items[after:])


def mapping_parts(subject: Any, keys: tuple[object, ...], has_rest: bool) -> tuple[Any, ...] | None:
    """Return the values of some keys, and then a dict of the others if it is wanted."""
    if not once(_flags, type(subject)) & _IS_MAPPING or len(subject) < len(keys):
        return None
    parts = {}
    for key in keys:
        if key in parts:
            doubt("matches a key twice in one pattern")
        parts[key] = subject.get(key, _MISSING)
        if parts[key] is _MISSING:
            return None
    if not has_rest:
        return tuple(parts.values())
    return (*parts.values(), {key: value for key, value in {**subject}.items() if key not in parts})


def class_parts(
    subject: Any, cls: Any, count: int, names: tuple[str, ...]
) -> tuple[Any, ...] | None:
    """Return the attributes for so many patterns by position, and for some by name."""
    if not isinstance(cls, type):
        doubt("matches against what is not a class")
    if not isinstance(subject, cls):
        return None
    parts = []
    positional = once(_positional_names, cls) if count else ()
    if positional is None and count == 1 and once(_flags, cls) & _MATCHES_ITSELF:
        parts.append(subject)
    elif type(positional) is tuple and count <= len(positional):
        names = positional[:count] + names
    else:
        doubt("has a class pattern with too many parts")

    for name in names:
        if names.count(name) > 1:
            doubt("matches an attribute twice in one pattern")
        parts.append(getattr(subject, name, _MISSING))
        if parts[-1] is _MISSING:
            return None
    return tuple(parts)

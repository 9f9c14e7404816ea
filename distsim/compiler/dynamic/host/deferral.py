"""What a twin uses to put off Python's work until Python could notice. See `runtime/deferring.py`.

These functions only have a meaning in compiled code.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, Protocol

# An object of these packages does not look into any other object that the model has made.
_SELF_CONTAINED_PACKAGE_NAMES = """
    _io _random datetime decimal distsim fractions io ipykernel logging numpy pathlib random re
    scipy zoneinfo
"""
_SELF_CONTAINED_PACKAGES = set(_SELF_CONTAINED_PACKAGE_NAMES.split())
_SELF_CONTAINED_CLASS_NAMES = """
    builtin_function_or_method bytes complex cython_function_or_method ellipsis float frozenset
    function fused_cython_function int method_descriptor range set slice wrapper_descriptor
"""
_SELF_CONTAINED_CLASSES = set(_SELF_CONTAINED_CLASS_NAMES.split())


class Work(Protocol):
    """Something that a twin has put off, or knows only while Python does not interfere."""

    def settle(self) -> None:
        """Do what has been put off, and forget what Python may now change."""


class Maker(Protocol):
    """The companion of a promised object."""

    def make(self) -> object:
        """Return the object itself."""


def defer(work: Work, /) -> None:
    """Have work settled once: when the run ends, or before a call that could reach any object."""
    raise NotImplementedError


def accompany(foreign: object, companion: Work, /) -> None:
    """Give a foreign object a companion, which is settled before Python is given that object.

    It may be settled and dropped at any call of this function, so that few objects are kept alive.
    """
    raise NotImplementedError


def promise(cls: type, companion: Maker, /) -> Any:
    """Return a foreign object of a class, which is only made if Python is to be given it."""
    raise NotImplementedError


def companion_of(value: object, /) -> Any:
    """Return the companion of a foreign object, or None. A promise that is kept loses its own."""
    raise NotImplementedError


def unnoticed(function: Callable[..., Any], /, *arguments: object) -> Any:
    """Have Python make a call, for which nothing needs to be settled."""
    raise NotImplementedError


def may_reach_others(cls: type) -> bool:
    """Tell whether Python, given an instance of a class, might use other objects of the model's."""
    package = str(cls.__module__).partition(".")[0]
    if package == "pandas":
        return not _is_self_contained_in_pandas(cls)
    is_in_c = cls.__flags__ & (1 << 8) != 0
    if is_in_c and cls.__name__ in _SELF_CONTAINED_CLASSES:
        return False
    return package not in _SELF_CONTAINED_PACKAGES


def _is_self_contained_in_pandas(cls: type) -> bool:
    """Tell whether one of pandas' classes keeps to itself, unlike an indexer or a group."""
    pandas = sys.modules["pandas"]
    if cls is pandas.Series:  # before version 3, to change a column is to change its frame
        return int(pandas.__version__.partition(".")[0]) >= 3
    return issubclass(cls, pandas.DataFrame | pandas.Index) or "._libs.tslibs." in cls.__module__

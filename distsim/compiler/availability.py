"""Notices when NumPy, Numba or llvmlite lacks something that the compiler needs.

The compiler rests on private parts of those libraries, which any version may drop.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from types import ModuleType

from distsim.compiler.errors import Unreadable

_LIBRARIES = "numpy", "numba", "llvmlite"


class Unavailable(Unreadable):
    """This installation cannot compile or load any such model, so it runs as plain Python."""

    @classmethod
    def lacking(cls, what: object) -> Unavailable:
        """Return the error, given the missing part or the error that showed it to be missing."""
        return cls(
            f"The NumPy, Numba or llvmlite here lacks a part that the compiler uses ({what}).",
            "Upgrade distsim, or install the versions of those that it was released with.",
        )


def _belongs_to_library(owner: object) -> bool:
    """Tell whether a module, a class or an object is NumPy's, Numba's or llvmlite's."""
    if isinstance(owner, ModuleType):
        module_name = owner.__name__
    elif isinstance(owner, type):
        module_name = owner.__module__
    else:
        module_name = type(owner).__module__
    package = module_name.partition(".")[0]
    return package in _LIBRARIES


@contextlib.contextmanager
def private_parts() -> Iterator[None]:
    """Raise `Unavailable` if the block misses a module, or an attribute of one of the libraries."""
    try:
        yield
    except (ImportError, AttributeError) as error:
        if isinstance(error, AttributeError) and not _belongs_to_library(error.obj):
            raise
        raise Unavailable.lacking(f"{type(error).__name__}: {error}") from error

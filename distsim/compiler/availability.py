"""The compiler rests on private parts of NumPy, Numba and LLVM, which any version may drop."""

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
        """Word the refusal, given the missing part or the error that showed it."""
        return cls(
            f"The NumPy, Numba or llvmlite here lacks a part that the compiler uses ({what}).",
            "Upgrade distsim, or install the versions of those that it was released with.",
        )


def _is_theirs(owner: object) -> bool:
    """Whether a module, class or object belongs to one of the libraries."""
    if isinstance(owner, ModuleType):
        name = owner.__name__
    else:
        name = (owner if isinstance(owner, type) else type(owner)).__module__
    return name.partition(".")[0] in _LIBRARIES


@contextlib.contextmanager
def private_parts() -> Iterator[None]:
    """Raise `Unavailable` in place of the errors that a missing module or attribute causes."""
    try:
        yield
    except (ImportError, AttributeError) as error:
        if isinstance(error, AttributeError) and not _is_theirs(error.obj):
            raise
        raise Unavailable.lacking(f"{type(error).__name__}: {error}") from error

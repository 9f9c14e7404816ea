"""The versions that a result records."""

import functools
import importlib.metadata
import platform
import sys

from distsim.version import VERSION

_ALWAYS = ("numpy", "scipy", "numba", "distributed", "xarray")
_IF_USED = ("simpy", "ciw", "salabim")


@functools.cache
def _version(package: str) -> str:
    """Return an installed package's version, without importing it."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    """Return the versions of distsim, Python, its libraries and any simulator that is imported."""
    packages = [*_ALWAYS, *(name for name in _IF_USED if name in sys.modules)]
    basics = {"distsim": VERSION, "python": platform.python_version()}
    return basics | {name: _version(name) for name in packages}

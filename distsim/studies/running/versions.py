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
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    packages = [*_ALWAYS, *(name for name in _IF_USED if name in sys.modules)]
    own = {"distsim": VERSION, "python": platform.python_version()}
    return own | {name: _version(name) for name in packages}

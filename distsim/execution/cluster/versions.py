"""The versions that a worker compares with the driver's."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import sys

import numpy as np

from distsim.version import VERSION, code_digest

Versions = dict[str, str]  # by the names that messages use
COMPILERS = "Numba", "llvmlite"


@functools.cache
def _compiler_versions() -> Versions:
    """Return the versions of Numba and llvmlite, without importing them."""
    versions = dict.fromkeys(COMPILERS, "none")
    for name in COMPILERS:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name.lower())
    return versions


def versions_here() -> Versions:
    """Return the versions in this process that matter to a block."""
    return {
        "distsim": VERSION,
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "NumPy": np.__version__,
        **_compiler_versions(),
    }


def versions_to_check(*, remote: bool) -> Versions:
    """Return what a task takes of the driver's versions, with a digest of its code if `remote`.

    The workers that distsim starts on this machine run the same files, so they need not read them.
    """
    return versions_here() | ({"code": code_digest()} if remote else {})

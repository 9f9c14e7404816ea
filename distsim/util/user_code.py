"""Tells the user's own code from what is installed."""

from __future__ import annotations

import functools
import os
import sysconfig
from types import FunctionType, ModuleType
from typing import Any

from distsim.util.package import PACKAGE_FOLDER

_DISTSIM = os.path.realpath(PACKAGE_FOLDER)
_INSTALLED = tuple(
    os.path.realpath(folder) + os.sep for folder in (sysconfig.get_path("stdlib"), _DISTSIM)
)


@functools.lru_cache(4096)
def is_own_path(path: str) -> bool:
    """Whether a file or folder is the user's own, not part of Python or an installed package."""
    path = os.path.realpath(path)
    packaged = {"site-packages", "dist-packages"}.intersection(path.split(os.sep))
    return not packaged and not (path + os.sep).startswith(_INSTALLED)


def is_own(module: Any) -> bool:
    """Whether a module is the user's own Python code, which workers cannot be expected to have."""
    namespace = getattr(module, "__dict__", {})
    if namespace.get("__name__") == "__main__":
        return True
    if file := namespace.get("__file__"):
        return file.endswith(".py") and is_own_path(file)
    if "__path__" in namespace:
        return any(map(is_own_path, namespace["__path__"]))
    made_by_hand = type(module) is ModuleType and namespace.get("__spec__") is None
    return made_by_hand and any(
        getattr(each, "__globals__", None) is namespace
        for value in list(namespace.values())
        for each in (vars(value).values() if isinstance(value, type) else [value])
        if type(each) is FunctionType
    )

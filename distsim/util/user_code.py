"""Tells the user's own code from what is installed."""

from __future__ import annotations

import functools
import os
import sysconfig
from pathlib import PurePath
from types import FunctionType, ModuleType

from distsim.util.package import PACKAGE_FOLDER

_PACKAGE_FOLDER_NAMES = {"site-packages", "dist-packages"}
# distsim counts as installed even where it runs from a copy of its source.
_INSTALLED_PREFIXES = (
    os.path.realpath(sysconfig.get_path("stdlib")) + os.sep,
    os.path.realpath(PACKAGE_FOLDER) + os.sep,
)
_ENVIRONMENT_MARKS = {"pyvenv.cfg", "conda-meta"}
_PROJECT_SUFFIXES = ".git", ".ipynb", ".py", ".toml"
# The folders of an environment that installers fill. A user may keep a project beside them.
_ENVIRONMENT_FOLDERS = {
    *("bin", "etc", "include", "lib", "lib64", "libexec", "pkgs", "share", "ssl"),
    *("DLLs", "Include", "Lib", "Library", "Scripts"),  # on Windows
}


def is_environment(folder: str | PurePath) -> bool:
    """Return whether a folder is a virtual environment or one of conda's, whatever its name.

    It is not if it is also a project, as after `python -m venv .`.
    """
    if not any(os.path.exists(os.path.join(folder, mark)) for mark in _ENVIRONMENT_MARKS):
        return False
    try:
        names = set(os.listdir(folder)) - {"cwp.py"}  # which is conda's own, on Windows
    except OSError:
        return True
    return not any(name.endswith(_PROJECT_SUFFIXES) for name in names)


def has_environment_between(folder: str, path: str) -> bool:
    """Return whether a path lies in an environment that is itself inside the folder."""
    inner_folders = PurePath(os.path.relpath(path, folder)).parents[:-1]
    return any(is_environment(folder / inner) for inner in inner_folders)


@functools.lru_cache(4096)
def is_users_path(path: str) -> bool:
    """Return whether a file or folder is the user's, not part of Python or an installed package."""
    path = os.path.realpath(path)
    if _PACKAGE_FOLDER_NAMES.intersection(path.split(os.sep)):
        return False
    if (path + os.sep).startswith(_INSTALLED_PREFIXES):
        return False
    for folder in (PurePath(path), *PurePath(path).parents):
        if folder.name in _ENVIRONMENT_FOLDERS and is_environment(folder.parent):
            return False
    return True


def is_users_module(module: object) -> bool:
    """Return whether a module is the user's Python code, which workers cannot be expected to have.

    That includes the main script, and a module without a file in which code has been run by `exec`.
    """
    namespace = getattr(module, "__dict__", {})
    if namespace.get("__name__") == "__main__":
        return True
    file = namespace.get("__file__")
    if file:
        return file.endswith(".py") and is_users_path(file)
    if "__path__" in namespace:  # a namespace package, which has folders but no file
        return any(map(is_users_path, namespace["__path__"]))
    is_made_by_hand = type(module) is ModuleType and namespace.get("__spec__") is None
    return is_made_by_hand and _defines_functions(namespace)


def _defines_functions(namespace: dict[str, object]) -> bool:
    """Return whether a module's namespace holds a function or method that was defined in it."""
    for value in list(namespace.values()):
        candidates = vars(value).values() if isinstance(value, type) else [value]
        for candidate in candidates:
            if type(candidate) is FunctionType and candidate.__globals__ is namespace:
                return True
    return False

"""Compiles a recipe once: later calls, in this process or any other, find what came of it."""

from __future__ import annotations

import contextlib
import functools
import importlib
import importlib.metadata
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from distsim.compiler.availability import private_parts
from distsim.compiler.cache.recipes import Binary, Recipe
from distsim.compiler.errors import CompileError, Unreadable
from distsim.errors import DistsimError
from distsim.util import caches, signing
from distsim.util.files import write_whole

_SOURCES = ["compiler/**/*.py", "events/*.py", "models/kernels/*.py", "stats/*.py", "marks.py"]
_SOURCES += ["adapters/checking/stand_in.py"]  # whose `History` is pickled here
_MOST_HELD = 32
_held: dict[str, Any] = {}


@functools.cache
def _folder() -> Path | None:
    """Return the folder for these versions of all that goes into a binary."""
    with private_parts():
        versions = [importlib.metadata.version(name) for name in ("llvmlite", "numba")]
    versions += [np.__version__, sys.version, sys.platform]
    return caches.folder_for(_SOURCES, repr([versions, __debug__]), signed=True)


def _subject(path: Path) -> str:
    """A file's signature holds only under its own name, in the folder of its own versions."""
    return f"compiled {path.parent.name}/{path.name}"


def _read(path: Path | None) -> Any:
    if path is None:
        return None
    try:
        body = signing.verified(_subject(path), path.read_bytes())
    except OSError:
        return None
    if body is None:
        return None
    caches.touch(path)
    return pickle.loads(body)


def _write(path: Path, value: object) -> None:
    data = signing.signed(_subject(path), pickle.dumps(value))
    with contextlib.suppress(DistsimError, OSError):
        path.unlink(missing_ok=True)  # or else a link there would be followed
        write_whole(path, lambda: data)
    caches.trim(path.parent)


def remembered(key: str, make: Callable[[], Any], suffix: str = ".bin") -> Any:
    """Return what `make` gave for this key, now or in any earlier process of this user's."""
    name = key + suffix
    folder = _folder()
    path = folder / name if folder else None
    value = _held.get(name)
    if value is None:
        value = _read(path)
    if value is None:
        with caches.alone(folder, key[:2]):
            value = _read(path)
            if value is None:
                value = make()
                if path:
                    _write(path, value)
    if len(_held) > _MOST_HELD:
        _held.clear()
    return _held.setdefault(name, value)


def recalled(name: str) -> Any:
    """Return what `keep` was last given under this name, or None."""
    folder = _folder()
    return _read(folder / name) if folder else _held.get(name)


def keep(name: str, value: object) -> None:
    """Save a value that, unlike those of `remembered`, may change."""
    folder = _folder()
    if folder:
        _write(folder / name, value)
    else:
        _held[name] = value


def binary_for(recipe: Recipe, announce: Callable[[], object]) -> Binary:
    """A refusal is remembered too, since the model may then run some other way every time."""

    def make() -> Binary | CompileError:
        announce()
        try:
            with private_parts():
                return importlib.import_module("distsim.compiler.codegen.linking").compile_recipe(
                    recipe
                )
        except Unreadable:
            raise
        except CompileError as refusal:
            return type(refusal)(refusal.what, refusal.remedy, refusal.places)

    if isinstance(found := remembered(recipe.key, make), CompileError):
        found.sites = [*map(recipe.reach.site, found.places)]
        raise found.with_traceback(None)
    return found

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

Cached = Any  # whatever can be pickled, except None

# A change to any of these files of distsim's starts a new cache.
_SOURCES = [
    "compiler/**/*.py",
    "events/*.py",
    "models/kernels/*.py",
    "stats/*.py",
    "marks.py",
    "adapters/checking/stand_in.py",  # whose `History` is pickled here
    "adapters/dynamic/warm_up.py",  # and so is its own
]
_MOST_HELD = 32
_held: dict[str, Cached] = {}  # what this process has in memory, by the name of its file


@functools.cache
def folder() -> Path | None:
    """Return the folder for these versions of all that goes into a binary, if one can be had."""
    with private_parts():
        versions = [importlib.metadata.version(name) for name in ("llvmlite", "numba")]
    versions += [np.__version__, sys.version, sys.platform]
    return caches.folder_for(_SOURCES, repr([versions, __debug__]), signed=True)


def _signature_subject(path: Path) -> str:
    """Return what a file is signed as, so that it is valid only under its own name and folder."""
    return f"compiled {path.parent.name}/{path.name}"


def _read(path: Path | None) -> Cached | None:
    """Return the value in a file of the cache, or None if it is missing or wrongly signed."""
    if path is None:
        return None
    try:
        pickled = signing.verified(_signature_subject(path), path.read_bytes())
    except OSError:
        return None
    if pickled is None:
        return None
    caches.touch(path)
    return pickle.loads(pickled)


def _write(path: Path, value: object) -> None:
    """Save a value in a signed file if that is possible, and keep the cache within its size."""
    data = signing.signed(_signature_subject(path), pickle.dumps(value))
    with contextlib.suppress(DistsimError, OSError):
        path.unlink(missing_ok=True)  # or else a link there would be followed
        write_whole(path, lambda: data)
    caches.trim(path.parent)


def get_or_make(key: str, make: Callable[[], Cached], suffix: str = ".bin") -> Cached:
    """Return what `make` gave for this key, now or in any earlier process of this user's."""
    name = key + suffix
    location = folder()
    path = location / name if location else None
    value = _held.get(name)
    if value is None:
        value = _read(path)
    if value is None:
        lock_name = key[:2]
        with caches.locked(location, lock_name):
            value = _read(path)  # another process may have made it while this one waited
            if value is None:
                value = make()
                if path:
                    _write(path, value)
    if len(_held) > _MOST_HELD:
        _held.clear()
    return _held.setdefault(name, value)


def has(key: str, suffix: str = ".bin") -> bool:
    """Tell whether `get_or_make` is likely to find something under this key."""
    name = key + suffix
    location = folder()
    return name in _held or (location is not None and (location / name).exists())


def save(name: str, value: object) -> None:
    """Save a value that, unlike those of `get_or_make`, may change. `load` reads it."""
    location = folder()
    if location:
        _write(location / name, value)
    else:
        _held[name] = value


def load(name: str) -> Cached | None:
    """Return what `save` was last given under this name, or None."""
    location = folder()
    if location:
        return _read(location / name)
    return _held.get(name)


def binary_for(recipe: Recipe, announce: Callable[[], object]) -> Binary:
    """Return a recipe's binary from the cache, or else call `announce` and compile it.

    A `CompileError` is cached too, since the model may then run some other way every time.
    """
    outcome = get_or_make(recipe.key, lambda: _binary_or_error(recipe, announce))
    if isinstance(outcome, CompileError):
        outcome.sites = [recipe.reach.site(place) for place in outcome.places]
        raise outcome.with_traceback(None)
    return outcome


def _binary_or_error(recipe: Recipe, announce: Callable[[], object]) -> Binary | CompileError:
    """Compile a recipe, and return its binary, or an error that is fit to be cached.

    `Unreadable` is raised instead, since it says nothing lasting about the model.
    """
    announce()
    try:
        with private_parts():
            # It imports Numba, which a model that is found in the cache does without.
            linking = importlib.import_module("distsim.compiler.codegen.linking")
            return linking.compile_recipe(recipe)
    except Unreadable:
        raise
    except CompileError as error:
        # A fresh copy has no traceback to keep the compiler's objects alive.
        return type(error)(error.what, error.remedy, error.places)

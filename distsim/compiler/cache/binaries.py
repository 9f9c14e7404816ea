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
from typing import Any, NamedTuple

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
    "inputs/arrivals.py",
    "inputs/fit.py",
    "inputs/inversion.py",
    "inputs/profiles/drawing.py",
    "models/kernels/*.py",
    "stats/*.py",
    "streams/quasi/*.py",
    "marks.py",
    "adapters/checking/stand_in.py",  # whose `History` is pickled here
    "adapters/dynamic/warm_up.py",  # and so is its own
]
_MOST_HELD_BYTES = 32 * 2**20


class _Held(NamedTuple):
    """A value that this process has in memory, and the bytes of its pickle."""

    value: Cached
    size: int


_held: dict[str, _Held] = {}  # by the name of its file, with the latest last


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


def _read(path: Path | None) -> bytes | None:
    """Return the pickle in a file of the cache, or None if it is missing or wrongly signed."""
    if path is None:
        return None
    try:
        pickled = signing.verified(_signature_subject(path), path.read_bytes())
    except OSError:
        return None
    if pickled is not None:
        caches.touch(path)
    return pickled


def _write(path: Path, pickled: bytes) -> None:
    """Save a pickle in a signed file if that is possible, and keep the cache within its size."""
    data = signing.signed(_signature_subject(path), pickled)
    with contextlib.suppress(DistsimError, OSError):
        path.unlink(missing_ok=True)  # or else a link there would be followed
        write_whole(path, lambda: data)
    caches.note_growth(path.parent, len(data))


def _hold(name: str, value: Cached, size: int) -> Cached:
    """Keep a value in memory, in place of the earliest if there is no room, and return it."""
    _held[name] = _Held(value, size)
    total_bytes = sum(held.size for held in list(_held.values()))
    for earliest in list(_held)[:-1]:
        if total_bytes <= _MOST_HELD_BYTES:
            break
        total_bytes -= _held.pop(earliest, _Held(None, 0)).size
    return value


def get_or_make(key: str, make: Callable[[], Cached], suffix: str = ".bin") -> Cached:
    """Return what `make` gave for this key, now or in any earlier process of this user's."""
    name = key + suffix
    held = _held.get(name)
    if held:
        return held.value
    location = folder()
    path = location / name if location else None
    pickled = _read(path)
    if pickled is None:
        lock_name = key[:2]
        with caches.locked(location, lock_name):
            pickled = _read(path)  # another process may have made it while this one waited
            if pickled is None:
                value = make()
                pickled = pickle.dumps(value)
                if path:
                    _write(path, pickled)
                return _hold(name, value, len(pickled))
    return _hold(name, pickle.loads(pickled), len(pickled))


def has(key: str, suffix: str = ".bin") -> bool:
    """Tell whether `get_or_make` is likely to find something under this key."""
    name = key + suffix
    location = folder()
    return name in _held or (location is not None and (location / name).exists())


def save(name: str, value: object) -> None:
    """Save a value that, unlike those of `get_or_make`, may change. `load` reads it."""
    location = folder()
    pickled = pickle.dumps(value)
    if location:
        _write(location / name, pickled)
    else:
        _hold(name, value, len(pickled))


def load(name: str) -> Cached | None:
    """Return what `save` was last given under this name, or None."""
    location = folder()
    if location:
        pickled = _read(location / name)
        return pickle.loads(pickled) if pickled else None
    return _held[name].value if name in _held else None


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
            # A model that is found in the cache does without Numba. Only the kernels' file knows
            # how to import it safely, so that comes first.
            importlib.import_module("distsim.models.kernels.jit")
            linking = importlib.import_module("distsim.compiler.codegen.linking")
            return linking.compile_recipe(recipe)
    except Unreadable:
        raise
    except CompileError as error:
        # A fresh copy has no traceback to keep the compiler's objects alive.
        return type(error)(error.what, error.remedy, error.places)

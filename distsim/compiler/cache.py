"""Compiles a recipe once: later calls, in this process or any other, find what came of it."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distsim import caches
from distsim.compiler.recipes import Binary, Recipe
from distsim.compiler.refusal import Refusal, Unreadable
from distsim.errors import DistsimError
from distsim.files import write_whole

_SOURCES = ["compiler/**/*.py", "events/*.py", "models/kernels/*.py", "stats/*.py", "marks.py"]
_MOST_FILES, _MOST_HELD = 500, 32
_held: dict[str, Any] = {}


@functools.cache
def _folder() -> Path | None:
    versions = [importlib.metadata.version(name) for name in ("llvmlite", "numba", "numpy")]
    return caches.folder_for(_SOURCES, repr([versions, sys.version, sys.platform, __debug__]))


def _read(path: Path | None) -> Any:
    with contextlib.suppress(OSError):
        if path and (data := path.read_bytes())[:32] == hashlib.sha256(data[32:]).digest():
            return pickle.loads(data[32:])
    return None


def _write(path: Path, value: object) -> None:
    data = pickle.dumps(value)
    with contextlib.suppress(DistsimError, OSError):
        write_whole(path, lambda: hashlib.sha256(data).digest() + data)
        files = sorted(path.parent.glob("*.bin"), key=lambda each: each.stat().st_mtime)
        for each in files[:-_MOST_FILES]:
            each.unlink()


def remembered(key: str, make: Callable[[], Any]) -> Any:
    path = (folder := _folder()) and folder / f"{key}.bin"
    if (value := _held.get(key) or _read(path)) is None:
        with caches.alone(folder, key[:2]):
            if (value := _read(path)) is None:
                value = make()
                if path:
                    _write(path, value)
    if len(_held) > _MOST_HELD:
        _held.clear()
    return _held.setdefault(key, value)


def binary_for(recipe: Recipe, announce: Callable[[], object]) -> Binary:
    """A refusal is remembered too, since the model may then run some other way every time."""

    def make() -> Binary | Refusal:
        announce()
        try:
            return importlib.import_module("distsim.compiler.linking").compile_recipe(recipe)
        except Unreadable:
            raise
        except Refusal as refusal:
            return Refusal(refusal.what, refusal.remedy, refusal.places)

    if isinstance(found := remembered(recipe.key, make), Refusal):
        found.sites = [*map(recipe.reach.site, found.places)]
        raise found.with_traceback(None)
    return found

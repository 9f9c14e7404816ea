"""Sets a process up for a packed job, with stand-ins for the user's modules."""

from __future__ import annotations

import importlib.abc
import importlib.machinery
import importlib.util
import io
import os
import pathlib
import pickle
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

from distsim.adapters.caller import Caller
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.execution.workers.job import Job
from distsim.execution.workers.project import mirrored
from distsim.util.user_code import is_users_module

Location = dict[str, Any]  # a module's `__file__`, `__package__` and `__path__`, where it has them
# The first byte of a marked path, which says what type it had.
TEXT_MARK = b"1"
PATH_MARK = b"0"

_shells: dict[str, ModuleType] = {}  # by name, the stand-ins of the job that is loaded


class ModuleSource(NamedTuple):
    """One of the user's modules, as the text of its file."""

    location: Location
    source: bytes


@dataclass(frozen=True)
class Contents:
    """A packed job, with what a process must know before it can unpickle that."""

    payload: bytes
    sources: dict[str, ModuleSource]  # none, if the user's modules travel by value
    variables: dict[str, str]  # with sources: digests of the model's variables on the driver
    path: list[str]  # to add to `sys.path`
    packages: dict[str, Location]  # those above the modules, whose data a model may ask for


def _spec(name: str, location: Location) -> importlib.machinery.ModuleSpec | None:
    """Return the spec by which `importlib.resources` finds a package's data, if it has a file."""
    file = location.get("__file__")
    if not file:
        return None
    folders = location.get("__path__")
    return importlib.util.spec_from_file_location(name, file, submodule_search_locations=folders)


def shell(name: str, location: Location) -> ModuleType:
    """Return this process's stand-in for one of the user's modules, which at first is empty."""
    if name not in _shells:
        module = ModuleType(name)
        vars(module).update(location, __spec__=_spec(name, location))
        sys.modules[name] = _shells[name] = module
    return _shells[name]


def namespace(name: str, location: Location) -> dict[str, Any]:
    """Return the globals of the stand-in for one of the user's modules."""
    return vars(shell(name, location))


class _PathUnpickler(pickle.Unpickler):
    """Turns each path that was marked in packing into its place in the worker's copy."""

    root: str

    def persistent_load(self, marked: bytes) -> str | pathlib.Path:
        path = mirrored(self.root, os.fsdecode(marked[1:]))
        return path if marked.startswith(TEXT_MARK) else pathlib.Path(path)


class Unpacker(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Sets this process up for one job at a time, and imports from any sources that it has."""

    def __init__(self) -> None:
        self._first_path = list(sys.path)
        self._root = ""
        self._sources: dict[str, ModuleSource] = {}
        sys.meta_path.insert(0, self)

    def find_spec(
        self, name: str, path: object = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        """For Python's import system: claim the modules whose sources came with the job."""
        return importlib.machinery.ModuleSpec(name, self) if name in self._sources else None

    def exec_module(self, module: ModuleType) -> None:
        """For Python's import system: fill a module by running the source that came for it."""
        location, source = self._sources[module.__name__]
        location = self._in_copy(location)
        vars(module).update(location, __spec__=_spec(module.__name__, location) or module.__spec__)
        file = location.get("__file__") or module.__name__
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))

    def _in_copy(self, location: Location) -> Location:
        """Return a module's location with its paths moved into the worker's copy of the project."""
        moved = dict(location)
        if moved.get("__file__"):
            moved["__file__"] = mirrored(self._root, moved["__file__"])
        if "__path__" in moved:
            moved["__path__"] = [mirrored(self._root, folder) for folder in moved["__path__"]]
        return moved

    def _forget_last_job(self) -> None:
        """Remove the user's modules, and their stand-ins, so that none of them is stale."""
        for name, module in list(sys.modules.items()):
            if name != "__main__" and (name in _shells or is_users_module(module)):
                del sys.modules[name]
        _shells.clear()

    def load(self, packed: bytes, root: str) -> Caller:
        """Return the caller of a packed job. `root` is that of the project's copy, if any."""
        contents: Contents = pickle.loads(packed)
        self._forget_last_job()
        self._sources = contents.sources
        self._root = root
        sys.path[:] = dict.fromkeys(self._first_path + contents.path)
        importlib.invalidate_caches()
        if root:
            for name, location in contents.packages.items():
                shell(name, self._in_copy(location))
        unpickler = _PathUnpickler(io.BytesIO(contents.payload))
        unpickler.root = root
        job: Job = unpickler.load()[0]
        caller = job.caller()
        caller.remarks.warnings.update(_stale_variables(job, contents.variables))
        return caller


def _stale_variables(job: Job, drivers_digests: dict[str, str]) -> list[str]:
    """Return a warning for each of the model's variables that differs from the driver's."""
    if not drivers_digests:
        return []
    reached = Fingerprinter(thorough=False)
    reached.digest(job.adapter.model)
    return [
        f'The workers had to import the model\'s files anew, and there "{name}" differs '
        "from its value here. Pass it as a parameter, or reload the file if you edited it."
        for name, digest in drivers_digests.items()
        if reached.parts.get(name) != digest
    ]

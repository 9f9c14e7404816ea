"""Packs a job for a process that has none of the user's files.

The user's own modules travel by value, as they are in this process: what was edited on disk but
not reloaded stays behind, and what was set at run time comes along. Where that cannot be pickled,
their source travels instead.
"""

from __future__ import annotations

import functools
import io
import marshal
import os
import pathlib
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, replace
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.seeding.generators import global_generator
from distsim.errors import InputError
from distsim.execution.workers.job import Job
from distsim.execution.workers.project import Project, folders_of
from distsim.execution.workers.unpacking import (
    PATH_MARK,
    TEXT_MARK,
    Contents,
    Location,
    ModuleSource,
    namespace,
    shell,
)
from distsim.util.user_code import is_users_module, is_users_path

_CACHED_FUNCTION = type(functools.cache(len))
_registry_lock = threading.Lock()  # cloudpickle's registry of modules is the whole process's

Modules = dict[str, ModuleType]  # by name


def _location(module: ModuleType) -> Location:
    """Return the attributes that say where a module lies."""
    attributes = vars(module)
    location: Location = {
        name: attributes[name] for name in ("__file__", "__package__") if name in attributes
    }
    if "__path__" in attributes:
        location["__path__"] = list(attributes["__path__"])
    return location


def _cached_again(function: Callable[..., object], options: dict[str, Any]) -> object:
    """On a worker: return the function with a new and empty `lru_cache` of these options."""
    return functools.lru_cache(**options)(function)


@dataclass(eq=False)
class _Globals:
    """Stands for a module's namespace, so that it and its functions go on sharing one."""

    module: ModuleType

    def __reduce__(self) -> tuple[object, ...]:
        return namespace, (self.module.__name__, _location(self.module))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles the modules in `by_value` with their contents, rather than by name."""

    def __init__(self, file: io.BytesIO, by_value: Modules) -> None:
        super().__init__(file)
        self.by_value = by_value
        for module in by_value.values():
            self.globals_ref[id(vars(module))] = _Globals(module)

    def reducer_override(self, value: Any) -> object:
        """For pickle: return how to rebuild a value that cloudpickle would get wrong."""
        for name in ("random", "numpy"):
            if value is global_generator(name):  # the worker's own is seeded for each row
                return global_generator, (name,)
        if isinstance(value, ModuleType) and self.by_value.get(value.__name__) is value:
            contents = {
                name: member for name, member in vars(value).items() if not name.startswith("__")
            }
            return shell, (value.__name__, _location(value)), contents
        if type(value) is CodeType:  # cloudpickle would drop the file's name from tracebacks
            return marshal.loads, (marshal.dumps(value),)
        if type(value) is _CACHED_FUNCTION and value.__module__ in self.by_value:
            return _cached_again, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _PathPickler(_Pickler):
    """Also marks the paths that a worker may have to find in its copy of the project."""

    paths: Container[str]

    def persistent_id(self, value: object) -> bytes | None:
        """For pickle: return one of the project's paths with a mark of its type, or else None."""
        is_text = type(value) is str
        if (is_text or isinstance(value, pathlib.PurePath)) and str(value) in self.paths:
            mark = TEXT_MARK if is_text else PATH_MARK
            return mark + os.fsencode(str(value))
        return None


def _project_paths(project: Project, modules: Iterable[ModuleType]) -> set[str]:
    """Return the listed files, the modules' files, and the project's folders above them."""
    module_files = [vars(module).get("__file__") or "" for module in modules]
    files = [pathlib.Path(file) for file in (*project.files, *module_files) if os.path.isabs(file)]
    top = os.path.commonpath([project.folders[0], *files])
    paths = {str(file) for file in files}
    for file in files:
        for folder in file.parents:
            is_root = folder == folder.parent
            if folder.is_relative_to(top) and not is_root:
                paths.add(str(folder))
    return paths


def _dumps(value: object, by_value: Modules, paths: Container[str] = ()) -> bytes:
    """Pickle a value, with these modules by value and these paths marked."""
    file = io.BytesIO()
    with _registry_lock:
        registered_by_user = cloudpickle.list_registry_pickle_by_value()
        to_register = [by_value[name] for name in by_value if name not in registered_by_user]
        try:
            for module in to_register:
                cloudpickle.register_pickle_by_value(module)
            pickler = _PathPickler(file, by_value) if paths else _Pickler(file, by_value)
            pickler.paths = paths
            pickler.dump(value)
        finally:
            for module in to_register:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def _sources() -> dict[str, ModuleSource]:
    """Return the source of each of the user's imported modules. One with no file is empty."""
    sources = {}
    for name, module in list(sys.modules.items()):
        if name == "__main__" or not is_users_module(module):
            continue
        file = vars(module).get("__file__")
        if not file:
            sources[name] = ModuleSource(_location(module), b"")
        elif os.path.isfile(file):
            sources[name] = ModuleSource(_location(module), pathlib.Path(file).read_bytes())
    return sources


def _culprit(job: Job, by_value: Modules) -> str:
    """Return words for what cannot be pickled: the first such parameter, or else the model."""
    parameters = {}  # by the value's id, so that each is tried once
    for scenario in job.request.typical_scenarios():
        for name, value in scenario.params.items():
            parameters[id(value)] = name, value
    for name, value in parameters.values():
        try:
            _dumps(value, by_value)
        except Exception:
            return f'the parameter "{name}"'
    return "the model"


def _packages_above(module_names: Iterable[str]) -> dict[str, Location]:
    """Return the location of each imported package that holds one of these modules."""
    packages = {}
    for name in module_names:
        while "." in name:
            name, _, _ = name.rpartition(".")
            if name in sys.modules:
                packages[name] = _location(sys.modules[name])
    return packages


def pack(job: Job, project: Project) -> tuple[str, bytes, Project]:
    """Return a name for the job that is never used again, its bytes, and its project.

    That project also has the folders of the modules that the job uses.
    """
    reached = Fingerprinter(thorough=False)
    reached.digest(job.adapter.model)
    model_variables = dict(reached.parts)
    reached.digest([list(scenario.params.values()) for scenario in job.request.typical_scenarios()])
    reached.digest([type(job.adapter), type(job.sampler), job.request.fold])
    by_value = {name: module for name, module in reached.modules.items() if module.__name__ == name}
    project = replace(project, folders=folders_of(by_value.values(), project.files))
    paths = _project_paths(project, by_value.values()) if project.remote and project.files else ()
    sources = {}
    try:
        # A module that the model imports as it runs is not reached from the job itself.
        imported = [module for name, module in by_value.items() if name in reached.imported]
        payload = _dumps((job, imported), by_value, paths)
    except Exception:
        sources = _sources()
        by_value = {"__main__": sys.modules["__main__"]}
        try:
            payload = _dumps((job, []), by_value, paths)
        except Exception as error:
            raise InputError(
                f"{_culprit(job, by_value)} cannot be sent to the workers: {error}. Create files, "
                "locks and connections inside the model, or run with workers=0."
            ) from None
    search_path = [folder for folder in sys.path if not project.remote or is_users_path(folder)]
    contents = Contents(
        payload,
        sources,
        variables=model_variables if sources else {},
        path=[os.path.abspath(folder) for folder in search_path],
        packages=_packages_above(by_value),
    )
    return uuid.uuid4().hex, pickle.dumps(contents, protocol=5), project

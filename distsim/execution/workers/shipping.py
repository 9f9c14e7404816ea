"""Packs a job for a process that has none of the user's files.

The user's own modules travel by value, as they are in this process: what was edited on disk but
not reloaded stays behind, and what was set at run time comes along. Where that cannot be pickled,
their source travels instead.
"""

from __future__ import annotations

import functools
import importlib.abc
import importlib.machinery
import importlib.util
import io
import marshal
import os
import pathlib
import pickle
import sys
import threading
import uuid
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from distsim.adapters.caller import Caller
from distsim.adapters.fingerprints.coarse import Fingerprinter
from distsim.adapters.seeding.generators import global_generator
from distsim.errors import InputError
from distsim.execution.workers.job import Job
from distsim.execution.workers.project import Project, folders_of, mirrored
from distsim.util.user_code import is_own, is_own_path

_IDENTITY = ("__file__", "__package__", "__path__")
_CACHED = type(functools.cache(len))
_registry_lock = threading.Lock()


def _identity(module: ModuleType) -> dict[str, Any]:
    found = {key: vars(module)[key] for key in _IDENTITY if key in vars(module)}
    return {key: list(value) if key == "__path__" else value for key, value in found.items()}


def _spec(name: str, identity: dict[str, Any]) -> Any:
    """By which `importlib.resources` finds a package's data."""
    file, folders = identity.get("__file__"), identity.get("__path__")
    return file and importlib.util.spec_from_file_location(
        name, file, submodule_search_locations=folders
    )


def _shell(name: str, identity: dict[str, Any]) -> ModuleType:
    """The worker's stand-in for one of the user's modules."""
    if name not in Unpacker.shells:
        sys.modules[name] = Unpacker.shells[name] = ModuleType(name)
        vars(sys.modules[name]).update(identity, __spec__=_spec(name, identity))
    return Unpacker.shells[name]


def _namespace(name: str, identity: dict[str, Any]) -> dict[str, Any]:
    return vars(_shell(name, identity))


def _recache(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


@dataclass(eq=False)
class _Globals:
    """Stands for a module's namespace, so that it and its functions go on sharing one."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return _namespace, (self.module.__name__, _identity(self.module))


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, by_value: dict[str, ModuleType]) -> None:
        super().__init__(file)
        self.by_value = by_value
        self.globals_ref.update({id(vars(each)): _Globals(each) for each in by_value.values()})

    def reducer_override(self, value: Any) -> Any:
        for name in ("random", "numpy"):
            if value is global_generator(name):
                return global_generator, (name,)
        if isinstance(value, ModuleType) and self.by_value.get(value.__name__) is value:
            contents = {k: v for k, v in vars(value).items() if not k.startswith("__")}
            return _shell, (value.__name__, _identity(value)), contents
        if type(value) is CodeType:  # cloudpickle would drop the file's name from tracebacks
            return marshal.loads, (marshal.dumps(value),)
        if type(value) is _CACHED and value.__module__ in self.by_value:
            return _recache, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _PathPacker(_Packer):
    """Marks the paths that a worker may have to find in its copy of the project."""

    paths: Container[str]

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str or isinstance(value, pathlib.PurePath):
            text = str(value)
            return os.fsencode(f"{type(value) is str:d}{text}") if text in self.paths else None
        return None


class _PathUnpacker(pickle.Unpickler):
    root: str

    def persistent_load(self, marked: bytes) -> Any:
        path = mirrored(self.root, os.fsdecode(marked[1:]))
        return path if marked.startswith(b"1") else pathlib.Path(path)


def _paths(project: Project, modules: Iterable[ModuleType]) -> set[str]:
    """The listed files and the modules', and the folders above them."""
    own = [vars(each).get("__file__") or "" for each in modules]
    paths = [pathlib.Path(each) for each in (*project.files, *own) if os.path.isabs(each)]
    top = os.path.commonpath([project.folders[0], *paths])
    folders = (x for each in paths for x in each.parents if x.is_relative_to(top) and x != x.parent)
    return {*map(str, paths), *map(str, folders)}


def _dumps(value: Any, by_value: dict[str, ModuleType], paths: Container[str] = ()) -> bytes:
    file = io.BytesIO()
    with _registry_lock:
        theirs = cloudpickle.list_registry_pickle_by_value()
        ours = [module for name, module in by_value.items() if name not in theirs]
        try:
            for module in ours:
                cloudpickle.register_pickle_by_value(module)
            packer = (_PathPacker if paths else _Packer)(file, by_value)
            packer.paths = paths
            packer.dump(value)
        finally:
            for module in ours:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def _sources() -> dict[str, tuple[dict[str, Any], bytes]]:
    sources = {}
    for name, module in list(sys.modules.items()):
        if name != "__main__" and is_own(module):
            file = vars(module).get("__file__")
            if not file or os.path.isfile(file):
                with open(file or os.devnull, "rb") as source:
                    sources[name] = _identity(module), source.read()
    return sources


def _culprit(job: Job, by_value: dict[str, ModuleType]) -> str:
    values = {id(v): (k, v) for each in job.request.examples() for k, v in each.params.items()}
    for name, value in values.values():
        try:
            _dumps(value, by_value)
        except Exception:
            return f'the parameter "{name}"'
    return "the model"


def pack(job: Job, project: Project) -> tuple[str, bytes, Project]:
    """A name for the job that is never used again, its bytes, and the project with its modules."""
    found = Fingerprinter(thorough=False)
    found.digest(job.adapter.model)
    variables = dict(found.parts)
    found.digest([list(each.params.values()) for each in job.request.examples()])
    found.digest([type(job.adapter), type(job.sampler), job.request.fold])
    by_value = {name: each for name, each in found.modules.items() if each.__name__ == name}
    sources, modules = None, [*by_value.values()]
    project = replace(project, folders=folders_of(modules, project.files))
    paths = _paths(project, modules) if project.remote and project.files else ()
    try:
        imported = [module for name, module in by_value.items() if name in found.imported]
        payload = _dumps((job, imported), by_value, paths)
    except Exception:
        sources, by_value = _sources(), {"__main__": sys.modules["__main__"]}
        try:
            payload = _dumps((job, []), by_value, paths)
        except Exception as error:
            raise InputError(
                f"{_culprit(job, by_value)} cannot be sent to the workers: {error}. Create files, "
                "locks and connections inside the model, or run with workers=0."
            ) from None
    path = [os.path.abspath(each) for each in sys.path if not project.remote or is_own_path(each)]
    above = {name.rsplit(".", i)[0] for name in by_value for i in range(1, name.count(".") + 1)}
    packages = {name: _identity(sys.modules[name]) for name in above & sys.modules.keys()}
    contents = _Contents(payload, sources, variables if sources else {}, path, packages)
    return uuid.uuid4().hex, pickle.dumps(contents, protocol=5), project


@dataclass(frozen=True)
class _Contents:
    payload: bytes
    sources: dict[str, tuple[dict[str, Any], bytes]] | None
    variables: dict[str, str]
    path: list[str]
    packages: dict[str, dict[str, Any]]  # those above the modules, whose data a model may ask for


class Unpacker(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Sets this process up for one job at a time, and serves the sources that came with it."""

    shells: dict[str, ModuleType] = {}  # noqa: RUF012

    def __init__(self) -> None:
        self.path, self.root = list(sys.path), ""
        self.sources: dict[str, tuple[dict[str, Any], bytes]] = {}
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        return importlib.machinery.ModuleSpec(name, self) if name in self.sources else None

    def _moved(self, identity: dict[str, Any]) -> dict[str, Any]:
        own = dict(identity)
        if own.get("__file__"):
            own["__file__"] = mirrored(self.root, own["__file__"])
        if "__path__" in own:
            own["__path__"] = [mirrored(self.root, each) for each in own["__path__"]]
        return own

    def exec_module(self, module: ModuleType) -> None:
        identity, source = self.sources[module.__name__]
        identity = self._moved(identity)
        vars(module).update(identity, __spec__=_spec(module.__name__, identity) or module.__spec__)
        file = identity.get("__file__") or module.__name__
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))

    def __call__(self, packed: bytes, root: str) -> Caller:
        """`root` is that of this worker's copy of the project, if it needs one."""
        contents: _Contents = pickle.loads(packed)
        for name, module in list(sys.modules.items()):
            if name != "__main__" and (name in self.shells or is_own(module)):
                del sys.modules[name]
        self.shells.clear()
        self.sources, self.root = contents.sources or {}, root
        sys.path[:] = dict.fromkeys(self.path + contents.path)
        importlib.invalidate_caches()
        for name, identity in contents.packages.items() if root else ():
            _shell(name, self._moved(identity))
        unpacker = _PathUnpacker(io.BytesIO(contents.payload))
        unpacker.root = root
        job: Job = unpacker.load()[0]
        caller, found = job.caller(), Fingerprinter(thorough=False)
        if contents.variables:
            found.digest(job.adapter.model)
        caller.remarks.warnings.update(
            f'The workers had to import the model\'s files anew, and there "{name}" differs '
            "from its value here. Pass it as a parameter, or reload the file if you edited it."
            for name, digest in contents.variables.items()
            if found.parts.get(name) != digest
        )
        return caller

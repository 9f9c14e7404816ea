"""From a model's name in an experiment file to the model."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import traceback
from types import ModuleType
from typing import Any

from distsim import models
from distsim.errors import InputError
from distsim.rows import Model
from distsim.util import checks
from distsim.util.user_code import is_users_path

_BUILT_IN = [name for name in models.__all__ if callable(getattr(models, name))]
_FRAMES_SHOWN = 3


def _import_file(path: str) -> ModuleType:
    """Run a Python file as a module, unless it has been imported already."""
    name = os.path.basename(path).removesuffix(".py")
    if getattr(sys.modules.get(name), "__file__", None) == path:
        return sys.modules[name]
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = f"model_{name.replace('.', '_')}"  # a file called queue.py must not hide Python's
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None  # the name ends in .py
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def _check_file_exists(path: str) -> None:
    """Refuse a missing Python file, and suggest one of a similar name in its folder."""
    if os.path.isfile(path):
        return
    folder, name = os.path.split(path)
    neighbours = os.listdir(folder) if os.path.isdir(folder) else []
    nearest = checks.nearest(name, [file for file in neighbours if file.endswith(".py")])
    hint = f' Did you mean "{nearest}"?' if nearest else ""
    raise InputError(f"there is no file {path}.{hint}")


def _users_traceback(error: BaseException) -> str:
    """Return the error, after the last few frames of its traceback that are in the user's code."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith("<") and is_users_path(frame.filename)
    ]
    lines = traceback.format_list(frames[-_FRAMES_SHOWN:]) + traceback.format_exception_only(error)
    return "".join(lines).rstrip()


def _import_source(source: str, folder: str) -> ModuleType:
    """Import "file.py", which is relative to `folder`, or "package.module"."""
    is_file = source.endswith(".py")
    relative_path = os.path.expanduser(source.replace("\\", "/"))
    path = os.path.abspath(os.path.join(folder, relative_path))
    # The user's folders come last, so that they cannot hide a package that distsim has yet to
    # import.
    if is_file:
        _check_file_exists(path)
        sys.path.append(os.path.dirname(path))
    else:
        sys.path.extend([folder, os.getcwd()])
    distsim_argv = sys.argv
    sys.argv = [source]  # a script that parses its arguments must not see distsim's
    try:
        return _import_file(path) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"importing {source} failed:\n{_users_traceback(error)}") from None
    finally:
        sys.argv = distsim_argv


def _public_callables(owner: object) -> list[str]:
    members = vars(owner).items()
    return [name for name, member in members if callable(member) and not name.startswith("_")]


def model_named(name: object, folder: str) -> Model:
    """Return a built-in model, or the one at "file.py:function" or "package.module:function"."""
    if isinstance(name, str) and name in _BUILT_IN:
        return getattr(models, name)
    if not isinstance(name, str) or ":" not in name:
        raise InputError(
            f"unknown model {checks.brief(name)}. {checks.suggest(name, _BUILT_IN)} "
            'A model of your own is named like "clinic.py:clinic".'
        )
    source, _, dotted_name = name.rpartition(":")
    source = source.strip()
    model: Any = _import_source(source, folder)
    for attribute in dotted_name.strip().split("."):
        if not hasattr(model, attribute):
            hint = checks.suggest(attribute, _public_callables(model))
            raise InputError(f'{source} has no "{attribute}". {hint}')
        model = getattr(model, attribute)
    return model

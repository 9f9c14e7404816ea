"""From a model's name in an experiment file to the model."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import traceback
from types import ModuleType
from typing import Any

from distsim import checks, models
from distsim.errors import InputError
from distsim.own import is_own_path
from distsim.rows import Model

_BUILT_IN = [name for name in models.__all__ if callable(getattr(models, name))]


def _from_file(path: str) -> ModuleType:
    name = os.path.basename(path).removesuffix(".py")
    if getattr(sys.modules.get(name), "__file__", None) == path:
        return sys.modules[name]
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = f"model_{name.replace('.', '_')}"  # a file called queue.py must not hide Python's
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _import(where: str, folder: str) -> ModuleType:
    path = os.path.abspath(os.path.join(folder, os.path.expanduser(where.replace("\\", "/"))))
    is_file = where.endswith(".py")
    if is_file and not os.path.isfile(path):
        beside = os.listdir(os.path.dirname(path)) if os.path.isdir(os.path.dirname(path)) else []
        near = checks.nearest(os.path.basename(path), [f for f in beside if f.endswith(".py")])
        raise InputError(f"there is no file {path}." + (f' Did you mean "{near}"?' if near else ""))
    # Last, so that the user's files cannot hide a package that distsim has yet to import.
    sys.path += [os.path.dirname(path)] if is_file else [folder, os.getcwd()]
    arguments, sys.argv = sys.argv, [where]
    try:
        return _from_file(path) if is_file else importlib.import_module(where)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [each for each in frames if each.filename[0] != "<" and is_own_path(each.filename)]
        lines = traceback.format_list(own[-3:]) + traceback.format_exception_only(error)
        raise InputError(f"importing {where} failed:\n{''.join(lines).rstrip()}") from None
    finally:
        sys.argv = arguments


def model_named(name: Any, folder: str) -> Model:
    """A built-in model, "file.py:function" or "package.module:function"."""
    if not isinstance(name, str) or ":" not in name:
        if name in _BUILT_IN:
            return getattr(models, name)
        raise InputError(
            f"unknown model {checks.brief(name)}. {checks.suggest(name, _BUILT_IN)} "
            'A model of your own is named like "clinic.py:clinic".'
        )
    where, _, attributes = (part.strip() for part in name.rpartition(":"))
    model: Any = _import(where, folder)
    for attribute in attributes.split("."):
        if not hasattr(model, attribute):
            known = [k for k, v in vars(model).items() if callable(v) and not k.startswith("_")]
            raise InputError(f'{where} has no "{attribute}". {checks.suggest(attribute, known)}')
        model = getattr(model, attribute)
    return model

"""Dotted paths, such as "config.ward.beds", into the objects that models take."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any, Protocol

from distsim.errors import InputError
from distsim.util import checks

_DEPTH = 4


def fields_of(value: Any) -> dict[str, Any]:
    """The public fields of a mapping, a list, a record or a plain object, by their names."""
    if isinstance(value, Mapping):
        return {str(key): each for key, each in value.items()}
    if isinstance(value, list | tuple):
        names = getattr(value, "_fields", None) or map(str, range(len(value)))
        return dict(zip(names, value, strict=True))
    if isinstance(value, FunctionType | ModuleType) or hasattr(value, "__array__"):
        return {}
    found = dict(getattr(value, "__dict__", {}))
    if not hasattr(type(value), "model_fields"):  # what is set on the class, or held in slots
        for kind in (value if isinstance(value, type) else type(value)).__mro__:
            for name, each in vars(kind).items():
                slot = type(each).__name__ == "member_descriptor" or getattr(each, "fset", None)
                if (slot or not hasattr(each, "__get__")) and hasattr(value, name):
                    found.setdefault(name, getattr(value, name))
    return {name: each for name, each in found.items() if not name.startswith("_")}


def leaves(value: Any, prefix: str = "", depth: int = _DEPTH) -> Iterator[tuple[str, Any]]:
    """Every path into a value, with what is there. Short lists count as one value."""
    whole = not depth or type(value) in (list, tuple) or type(value).__module__ == "pathlib"
    for name, each in ({} if whole else fields_of(value)).items():
        yield from [*leaves(each, f"{prefix}{name}.", depth - 1)] or [(prefix + name, each)]


class Builder(Protocol):
    """Makes what a constructor derives follow the fields that are set. `prefix` is their path."""

    def rebuilt(self, owner: Any, changes: Mapping[str, Any], prefix: str) -> Any | None: ...

    def check_stale(self, owner: Any, changes: Mapping[str, Any], prefix: str) -> None: ...

    def check_remade(
        self, owner: Any, changes: Mapping[str, Any], prefix: str, remake: Callable[[], Any]
    ) -> None: ...


def _is_cached(owner: Any, name: str) -> bool:
    return isinstance(getattr(type(owner), name, None), functools.cached_property)


def _copy_with(owner: Any, changes: Mapping[str, Any]) -> Any:
    changed = copy.copy(owner)
    for name in list(getattr(changed, "__dict__", ())):
        if _is_cached(owner, name):
            del vars(changed)[name]
    for name, value in changes.items():
        object.__setattr__(changed, name, value)
    return changed


def _pydantic_with(owner: Any, changes: Mapping[str, Any]) -> Any:
    """It is built anew, so that it checks its values."""
    arguments = {}
    for name, value in {**dict(owner), **changes}.items():
        field = type(owner).model_fields.get(name)
        alias = getattr(field, "validation_alias", None)
        is_given = name in changes or name in owner.model_fields_set
        is_derived = not is_given and getattr(field, "default_factory_takes_validated_data", False)
        if not is_derived and not _is_cached(owner, name):
            arguments[alias if isinstance(alias, str) else name] = value
    return type(owner)(**arguments)


def _dataclass_with(owner: Any, changes: Mapping[str, Any]) -> Any:
    changed = dataclasses.replace(owner, **changes)  # so that derived fields follow
    for name in getattr(owner, "__dict__", {}).keys() - fields_of(changed).keys():
        if not _is_cached(owner, name):
            vars(changed).setdefault(name, vars(owner)[name])
    return changed


def _with_fields(owner: Any, changes: Mapping[str, Any], prefix: str, builder: Builder) -> Any:
    if isinstance(owner, Mapping):
        changed: Any = copy.copy(owner) if hasattr(owner, "__setitem__") else dict(owner)
        for name, value in changes.items():
            changed[next(key for key in owner if str(key) == name)] = value
        return changed
    if isinstance(owner, list | tuple):
        items = {**fields_of(owner), **changes}.values()
        return getattr(type(owner), "_make", type(owner))(items)
    builder.check_stale(owner, changes, prefix)
    if isinstance(owner, type):  # a class whose attributes are the settings
        for name, value in changes.items():
            owner = type(owner.__name__, (owner,), {name: value, "__module__": owner.__module__})
        return owner
    if getattr(type(owner), "model_fields", None):
        builder.check_remade(owner, changes, prefix, lambda: _pydantic_with(owner, {}))
        return _pydantic_with(owner, changes)
    fields = getattr(owner, "__dataclass_fields__", {})
    arguments = {k: v for k, v in changes.items() if k in fields and fields[k].init}
    if not arguments:
        changed = builder.rebuilt(owner, changes, prefix)
        return _copy_with(owner, changes) if changed is None else changed
    builder.check_remade(owner, changes, prefix, lambda: _dataclass_with(owner, {}))
    changed = _dataclass_with(owner, arguments)
    for name in changes.keys() - arguments.keys():
        object.__setattr__(changed, name, changes[name])
    return changed


def _step(owner: Any, name: str, path: str) -> Any:
    if name not in (fields := fields_of(owner)):
        raise InputError(
            f'"{path}": {checks.brief(owner)} has no field "{name}". {checks.suggest(name, fields)}'
        )
    return fields[name]


def value_at(arguments: Mapping[str, Any], path: str) -> Any:
    root, *names = path.split(".")
    value = arguments[root]
    for name in names:
        value = _step(value, name, path)
    return value


def _set(owner: Any, changes: Mapping[str, Any], prefix: str, builder: Builder) -> Any:
    if not changes:
        return owner
    try:
        return _with_fields(owner, changes, prefix, builder)
    except Exception as error:
        paths = checks.quoted(prefix + name for name in changes)
        values = ", ".join(map(checks.brief, changes.values()))
        raise InputError(f"{paths} cannot be set to {values}: {error}") from None


def with_values(owner: Any, settings: Mapping[str, Any], prefix: str, builder: Builder) -> Any:
    """Return a copy in which each path is set. The owner, whose path is `prefix`, stays as it was.

    An object's fields are set together, since its constructor may check one against another.
    """
    direct: dict[str, Any] = {}
    deeper: dict[str, dict[str, Any]] = {}
    for path, value in settings.items():
        name, dot, rest = path.partition(".")
        _step(owner, name, prefix + path)
        if dot:
            deeper.setdefault(name, {})[rest] = value
        else:
            direct[name] = value
    owner = _set(owner, direct, prefix, builder)
    if not deeper:
        return owner
    fields = fields_of(owner)
    inner = {
        name: with_values(fields[name], inside, f"{prefix}{name}.", builder)
        for name, inside in deeper.items()
    }
    return _set(owner, direct | inner, prefix, builder)

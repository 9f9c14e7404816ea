"""Dotted paths, such as "config.ward.beds", into the objects that models take."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any

from distsim import checks
from distsim.errors import InputError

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


def _with_field(owner: Any, name: str, value: Any) -> Any:
    if isinstance(owner, Mapping):
        key = next(each for each in owner if str(each) == name)
        changed: Any = copy.copy(owner) if hasattr(owner, "__setitem__") else dict(owner)
        changed[key] = value
        return changed
    if isinstance(owner, list | tuple):
        items = (fields_of(owner) | {name: value}).values()
        return getattr(type(owner), "_make", type(owner))(items)
    if isinstance(owner, type):  # a class whose attributes are the settings
        return type(owner.__name__, (owner,), {name: value, "__module__": owner.__module__})
    if known := getattr(type(owner), "model_fields", None):  # pydantic's, which checks its values
        given = dict(owner) | {name: value}
        alias = {k: each.validation_alias for k, each in known.items()}
        return type(owner)(
            **{a if isinstance(a := alias.get(k), str) else k: given[k] for k in given}
        )
    if getattr(getattr(owner, "__dataclass_fields__", {}).get(name), "init", False):
        changed = dataclasses.replace(owner, **{name: value})  # so that derived fields follow
        for other in getattr(owner, "__dict__", {}).keys() - fields_of(changed).keys():
            vars(changed).setdefault(other, vars(owner)[other])
        return changed
    changed = copy.copy(owner)
    object.__setattr__(changed, name, value)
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


def with_value(owner: Any, names: list[str], value: Any, path: str) -> Any:
    """A copy in which the field at the end of `names` is set. The owner is left as it was."""
    if not names:
        return value
    value = with_value(_step(owner, names[0], path), names[1:], value, path)
    try:
        return _with_field(owner, names[0], value)
    except Exception as error:
        raise InputError(f'"{path}" cannot be set to {checks.brief(value)}: {error}') from None

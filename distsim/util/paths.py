"""Dotted paths, such as "config.ward.beds", into the objects that models take.

An `owner` here is an object whose fields are read or set. A `prefix` is the path that leads to it,
with a final dot, which messages put before the name of a field.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any, Protocol

from distsim.errors import InputError
from distsim.util import checks

Changes = Mapping[str, object]  # the new values of some fields of one object, by name

_MOST_LEVELS = 4  # of the paths that `leaves` lists


def fields_of(value: Any) -> dict[str, Any]:
    """Return the public fields of a mapping, a list, a record or a plain object, by their names.

    The items of a list are named "0", "1" and so on. Functions, modules and arrays have no fields.
    """
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    if isinstance(value, list | tuple):
        names = getattr(value, "_fields", None)  # of a named tuple
        if not names:
            names = map(str, range(len(value)))
        return dict(zip(names, value, strict=True))
    if isinstance(value, FunctionType | ModuleType) or hasattr(value, "__array__"):
        return {}
    fields = dict(getattr(value, "__dict__", {}))
    is_pydantic = hasattr(type(value), "model_fields")
    if not is_pydantic:
        for name in _fields_declared_in_class(value):
            fields.setdefault(name, getattr(value, name))
    return {name: item for name, item in fields.items() if not name.startswith("_")}


def _fields_declared_in_class(value: object) -> Iterator[str]:
    """Yield the names of an object's slots, settable properties and plain class attributes."""
    cls = value if isinstance(value, type) else type(value)
    for base in cls.__mro__:
        for name, member in vars(base).items():
            is_slot = type(member).__name__ == "member_descriptor"
            is_settable = is_slot or getattr(member, "fset", None)
            # Any other member with `__get__` is a method, or a value that is computed.
            is_field = is_settable or not hasattr(member, "__get__")
            if is_field and hasattr(value, name):
                yield name


def leaves(value: object, prefix: str = "", depth: int = _MOST_LEVELS) -> Iterator[tuple[str, Any]]:
    """Yield each path into a value that leads no further, with what is at its end.

    Paths have at most `depth` names after the prefix. They do not lead into lists, plain tuples or
    the paths of files, which count as single values.
    """
    if not depth or type(value) in (list, tuple) or type(value).__module__ == "pathlib":
        return
    for name, field in fields_of(value).items():
        inner_leaves = list(leaves(field, f"{prefix}{name}.", depth - 1))
        if inner_leaves:
            yield from inner_leaves
        else:
            yield prefix + name, field


class Builder(Protocol):
    """Makes what an object's constructor derives follow the fields that are set, or warns."""

    def rebuilt(self, owner: object, changes: Changes, prefix: str) -> object | None:
        """Return an object built anew with these changes, or None if a changed copy will do."""

    def check_stale(self, owner: object, changes: Changes, prefix: str) -> None:
        """Warn of the values that were derived from these fields, and cannot follow them."""

    def check_remade(
        self, owner: object, changes: Changes, prefix: str, remake: Callable[[], object]
    ) -> None:
        """Warn of a record's other fields that change merely because `remake` builds it anew."""


def _is_cached_property(owner: object, name: str) -> bool:
    """Return whether an object's class has a `cached_property` of this name."""
    member = getattr(type(owner), name, None)
    return isinstance(member, functools.cached_property)


def _mapping_with(owner: Mapping[object, object], changes: Changes) -> object:
    """Return a copy of a mapping with new values at the keys that are spelt as in `changes`.

    A mapping that cannot be changed becomes a dict.
    """
    changed: Any = copy.copy(owner) if hasattr(owner, "__setitem__") else dict(owner)
    for name, value in changes.items():
        key = next(key for key in owner if str(key) == name)
        changed[key] = value
    return changed


def _sequence_with(owner: object, changes: Changes) -> object:
    """Return a list, tuple or named tuple like this one, with some items replaced."""
    items = {**fields_of(owner), **changes}
    make: Any = getattr(type(owner), "_make", type(owner))  # a named tuple has `_make`
    return make(items.values())


def _class_with(cls: type, changes: Changes) -> type:
    """Return a subclass, of the same name, in which these class attributes have new values."""
    for name, value in changes.items():
        members = {name: value, "__module__": cls.__module__}
        cls = type(cls.__name__, (cls,), members)
    return cls


def _copy_with(owner: object, changes: Changes) -> object:
    """Return a shallow copy of an object with these fields set, and its cached properties reset."""
    changed = copy.copy(owner)
    for name in list(getattr(changed, "__dict__", ())):
        if _is_cached_property(owner, name):
            del vars(changed)[name]
    for name, value in changes.items():
        object.__setattr__(changed, name, value)
    return changed


def _pydantic_with(owner: Any, changes: Changes) -> object:
    """Return a pydantic model with these fields changed. It is built anew, so that it checks them.

    A field whose default is computed from the others is computed again, unless it was given.
    """
    cls = type(owner)
    values = {**dict(owner), **changes}
    arguments = {}
    for name, value in values.items():
        field = cls.model_fields.get(name)
        is_given = name in changes or name in owner.model_fields_set
        is_derived = not is_given and getattr(field, "default_factory_takes_validated_data", False)
        if is_derived or _is_cached_property(owner, name):
            continue
        alias = getattr(field, "validation_alias", None)
        keyword = alias if isinstance(alias, str) else name
        arguments[keyword] = value
    return cls(**arguments)


def _dataclass_with(owner: Any, arguments: Changes) -> object:
    """Return a dataclass built anew with these arguments, so that its derived fields follow.

    Attributes that were added to the object later are carried over.
    """
    changed = dataclasses.replace(owner, **arguments)
    missing = getattr(owner, "__dict__", {}).keys() - fields_of(changed).keys()
    for name in missing:
        if not _is_cached_property(owner, name):
            vars(changed).setdefault(name, vars(owner)[name])
    return changed


def _dataclass_arguments(owner: object, changes: Changes) -> Changes:
    """Return those of the changes that a dataclass takes as arguments, and none for other types."""
    fields = getattr(owner, "__dataclass_fields__", {})
    return {name: value for name, value in changes.items() if name in fields and fields[name].init}


def _with_fields(owner: object, changes: Changes, prefix: str, builder: Builder) -> object:
    """Return an object like the owner with these fields changed, in the way that suits its type."""
    if isinstance(owner, Mapping):
        return _mapping_with(owner, changes)
    if isinstance(owner, list | tuple):
        return _sequence_with(owner, changes)
    builder.check_stale(owner, changes, prefix)
    if isinstance(owner, type):  # a class whose attributes are the settings
        return _class_with(owner, changes)
    if getattr(type(owner), "model_fields", None):
        builder.check_remade(owner, changes, prefix, lambda: _pydantic_with(owner, {}))
        return _pydantic_with(owner, changes)
    arguments = _dataclass_arguments(owner, changes)
    if arguments:
        builder.check_remade(owner, changes, prefix, lambda: _dataclass_with(owner, {}))
        changed = _dataclass_with(owner, arguments)
        for name in changes.keys() - arguments.keys():
            object.__setattr__(changed, name, changes[name])
        return changed
    rebuilt = builder.rebuilt(owner, changes, prefix)
    if rebuilt is None:
        return _copy_with(owner, changes)
    return rebuilt


def _with_fields_or_error(owner: object, changes: Changes, prefix: str, builder: Builder) -> object:
    """Return an object with these fields changed, or raise an `InputError` that names their paths.

    With no changes, that is the owner itself.
    """
    if not changes:
        return owner
    try:
        return _with_fields(owner, changes, prefix, builder)
    except Exception as error:
        paths = checks.quoted(prefix + name for name in changes)
        values = ", ".join(map(checks.brief, changes.values()))
        raise InputError(f"{paths} cannot be set to {values}: {error}") from None


def _field(owner: object, name: str, path: str) -> object:
    """Return an object's field. If there is none, raise an `InputError` about the whole `path`."""
    fields = fields_of(owner)
    if name not in fields:
        raise InputError(
            f'"{path}": {checks.brief(owner)} has no field "{name}". {checks.suggest(name, fields)}'
        )
    return fields[name]


def value_at(arguments: Mapping[str, object], path: str) -> Any:
    """Return the value at the end of a dotted path, which begins with one of these arguments."""
    root, *names = path.split(".")
    value = arguments[root]
    for name in names:
        value = _field(value, name, path)
    return value


def with_values(
    owner: object, settings: Mapping[str, object], prefix: str, builder: Builder
) -> Any:
    """Return a copy of an object in which each dotted path of `settings` has its new value.

    The owner, whose own path is `prefix`, stays as it was. An object's fields are set together,
    since its constructor may check one against another.
    """
    direct: dict[str, object] = {}
    nested: dict[str, dict[str, object]] = {}  # the settings within each field
    for path, value in settings.items():
        name, dot, rest = path.partition(".")
        _field(owner, name, prefix + path)  # which raises if there is none
        if dot:
            nested.setdefault(name, {})[rest] = value
        else:
            direct[name] = value
    # The direct ones come first, since a nested path may lead into a field that they replace.
    owner = _with_fields_or_error(owner, direct, prefix, builder)
    if not nested:
        return owner
    fields = fields_of(owner)
    changes = dict(direct)
    for name, inner_settings in nested.items():
        changes[name] = with_values(fields[name], inner_settings, f"{prefix}{name}.", builder)
    return _with_fields_or_error(owner, changes, prefix, builder)

"""Twins of the methods of dataclasses, and of the functions of `dataclasses`."""

from __future__ import annotations

import copy
import dataclasses
import dis
import inspect
import types
from dataclasses import MISSING, Field
from types import FunctionType
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import once
from distsim.compiler.dynamic.host.libraries import is_library
from distsim.compiler.dynamic.twins.generated import write_twin
from distsim.compiler.dynamic.twins.registry import PREPARERS, twin_in_class, twin_of
from distsim.compiler.dynamic.twins.representations import text_of_parts

_RELATIONS = {"__lt__": "<", "__le__": "<=", "__gt__": ">", "__ge__": ">="}
_PLAIN_CLASSES = (str, float, int, bool, types.NoneType)
_INIT_ONLY = vars(dataclasses)["_FIELD_INITVAR"]


def _generated(cls: type, name: str) -> Any:
    """Return a method of a class if `dataclass` wrote it, and else None."""
    method = vars(cls).get(name)
    written = getattr(method, "__wrapped__", method)  # as `__repr__` is
    if isinstance(written, FunctionType) and "__create_fn__" in written.__code__.co_qualname:
        return method
    return None


def _init_only_names(cls: Any) -> list[str]:
    """Return the names of a dataclass's `InitVar`s."""
    fields = cls.__dataclass_fields__.values()
    return [field.name for field in fields if field._field_type is _INIT_ONLY]


def _write_init(cls: Any, original: FunctionType) -> None:
    """Write the twin of `__init__`."""
    code = original.__code__
    instance = code.co_varnames[0]
    parameters = inspect.signature(original).parameters
    constants: dict[str, object] = {"__store__": object.__setattr__}
    body = []
    for number, field in enumerate(dataclasses.fields(cls)):
        value, factory = f"__value_{number}__", f"__factory_{number}__"
        if field.default_factory is not MISSING:
            constants[factory] = field.default_factory
            expression = f"{factory}()"
            if field.init:
                constants[value] = parameters[field.name].default  # which says that none was given
                expression += f" if {field.name} is {value} else {field.name}"
        elif field.init:
            expression = field.name
        elif "__slots__" in vars(cls) and field.name in code.co_names + code.co_consts:
            constants[value] = field.default
            expression = value
        else:
            continue

        if cls.__dataclass_params__.frozen:
            body.append(f"__store__({instance}, {field.name!r}, {expression})")
        else:
            body.append(f"{instance}.{field.name} = {expression}")
    if "__post_init__" in code.co_names:
        body.append(f"{instance}.__post_init__({', '.join(_init_only_names(cls))})")
    write_twin(original, body, **constants)


def _as_tuple(instance: str, fields: list[Field[Any]]) -> str:
    """Return the source of a tuple of some fields of an instance."""
    return "(" + "".join(f"{instance}.{field.name}," for field in fields) + ")"


def _write_comparison(original: FunctionType, relation: str, fields: list[Field[Any]]) -> None:
    """Write the twin of `__eq__` or of an ordering, in the form that this Python has given it."""
    operations = [instruction.opname for instruction in dis.get_instructions(original)]
    if "BUILD_TUPLE" in operations or not fields:
        result = f"{_as_tuple('self', fields)} {relation} {_as_tuple('other', fields)}"
    else:
        comparisons = [f"self.{field.name} {relation} other.{field.name}" for field in fields]
        result = " and ".join(comparisons)
    body = [f"if type(other) is type(self): return {result}", "return NotImplemented"]
    if operations.count("IS_OP") > 1:
        body.insert(0, "if self is other: return True")
    write_twin(original, body)


def _write_repr(cls: type, original: FunctionType) -> None:
    """Give `__repr__` a twin."""
    names = tuple(field.name for field in dataclasses.fields(cls) if field.repr)

    def text_of_fields(owner: object) -> str:
        listed = ", ".join([f"{name}={getattr(owner, name)!r}" for name in names])
        return f"{once(_qualified_name, type(owner))}({listed})"

    def text_of(self: object) -> str:
        return text_of_parts(self, text_of_fields, "...")

    twin_in_class(original, text_of)


def _qualified_name(cls: type) -> str:
    """Return the `__qualname__` of a class."""
    return cls.__qualname__


def _write_refusal(cls: Any, method_name: str, original: FunctionType) -> None:
    """Give a frozen class's `__setattr__` or `__delattr__` a twin, which lets Python raise."""
    names = tuple(field.name for field in dataclasses.fields(cls))
    has_slots = "__slots__" in vars(cls)

    def refuse(self: Any, name: str, *value: object) -> None:
        if type(self) is cls or name in names or has_slots:
            in_python(original, self, name, *value)
        elif method_name == "__setattr__":
            super(cls, self).__setattr__(name, *value)
        else:
            super(cls, self).__delattr__(name)

    twin_in_class(original, refuse)


def _prepare(cls: type) -> None:
    """Register the twins of the methods that `dataclass` has given a class."""
    if "__dataclass_fields__" not in vars(cls) or is_library(cls.__module__):
        return
    fields = dataclasses.fields(cls)
    compared = [field for field in fields if field.compare]
    hashed = [field for field in fields if (field.compare if field.hash is None else field.hash)]
    for name in vars(cls):
        original = _generated(cls, name)
        if original is None:
            continue
        if name == "__init__":
            _write_init(cls, original)
        elif name == "__eq__" or name in _RELATIONS:
            _write_comparison(original, _RELATIONS.get(name, "=="), compared)
        elif name == "__hash__":
            write_twin(original, [f"return hash({_as_tuple('self', hashed)})"])
        elif name == "__repr__":
            _write_repr(cls, original)
        elif name in ("__setattr__", "__delattr__"):
            _write_refusal(cls, name, original)


PREPARERS.append(_prepare)


def _class_of(subject: object) -> Any:
    """Return a class itself, or that of an instance."""
    return subject if isinstance(subject, type) else type(subject)


@twin_of(dataclasses.is_dataclass)
def _is_dataclass(obj: object) -> bool:
    """Stand in for `is_dataclass`."""
    return once(dataclasses.is_dataclass, _class_of(obj))


@twin_of(dataclasses.fields)
def _fields(class_or_instance: object) -> tuple[Field[Any], ...]:
    """Stand in for `fields`."""
    return once(dataclasses.fields, _class_of(class_or_instance))


def _field_names(cls: type) -> tuple[str, ...] | None:
    """Return the names of a class's fields, or None if it is no dataclass."""
    if not dataclasses.is_dataclass(cls):
        return None
    return tuple(field.name for field in dataclasses.fields(cls))


def _replaceable_names(cls: type) -> tuple[str, ...] | None:
    """Return the names of a dataclass's fields if each is a parameter, and there are no others."""
    if not dataclasses.is_dataclass(cls) or _init_only_names(cls):
        return None
    return _field_names(cls) if all(field.init for field in dataclasses.fields(cls)) else None


@twin_of(dataclasses.replace)
def _replace(obj: Any, /, **changes: object) -> object:
    """Stand in for `replace`."""
    names = once(_replaceable_names, type(obj))
    if names is None:
        return in_python(dataclasses.replace, obj, **changes)
    for name in names:
        if name not in changes:
            changes[name] = getattr(obj, name)
    return type(obj)(**changes)


def _taken_apart(value: Any, as_dict: bool) -> object:
    """Return a deep copy of a value, in which each dataclass has become a dict or a tuple."""
    cls = type(value)
    if cls in _PLAIN_CLASSES:
        return value
    names = once(_field_names, cls)
    if names is not None:
        parts = {name: _taken_apart(getattr(value, name), as_dict) for name in names}
        return parts if as_dict else tuple(parts.values())
    if cls is list or cls is tuple:
        return cls([_taken_apart(item, as_dict) for item in value])
    if cls is dict:
        items = value.items()
        return {_taken_apart(key, as_dict): _taken_apart(item, as_dict) for key, item in items}
    if isinstance(value, (list, tuple, dict)):
        return in_python(_taken_apart_by_python, value, as_dict)
    return copy.deepcopy(value)


@dataclasses.dataclass
class _Box:
    """Holds any value, for the functions that only take a dataclass."""

    value: object


def _taken_apart_by_python(value: object, as_dict: bool) -> object:
    """Do `_taken_apart` for a rare container, which versions of Python treat differently."""
    box = _Box(value)
    return dataclasses.asdict(box)["value"] if as_dict else dataclasses.astuple(box)[0]


@twin_of(dataclasses.asdict)
def _as_dict(obj: Any) -> object:
    """Stand in for `asdict`."""
    if once(_field_names, type(obj)) is None:
        return in_python(dataclasses.asdict, obj)
    return _taken_apart(obj, True)


@twin_of(dataclasses.astuple)
def _as_plain_tuple(obj: Any) -> object:
    """Stand in for `astuple`."""
    if once(_field_names, type(obj)) is None:
        return in_python(dataclasses.astuple, obj)
    return _taken_apart(obj, False)

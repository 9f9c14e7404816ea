"""`--set`, and the dotted names that it shares with experiment files."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, TypeGuard

from distsim.adapters.parameters.signature import Signature
from distsim.cli.fitted_inputs import kind_of
from distsim.cli.toml_files import Table, parse_toml
from distsim.errors import InputError
from distsim.studies.arguments.sweeps import is_range
from distsim.util import checks, paths

PARAMETER_TABLES = ("params", "sweep", "vary", "uncertain")
# How many parts of a dotted key come before the parameter's name, as in policies.NAME.beds.
_PARAMETER_DEPTH = {"params": 1, "sweep": 1, "vary": 1, "uncertain": 1, "start": 1, "policies": 2}
_PYTHON_CONSTANTS = {"True": True, "False": False, "None": None}
_TARGETS = ("rtol", "atol", "min_replications", "max_replications")
# Setting a key removes these others, which would contradict it.
_RIVALS: dict[str, Sequence[str]] = {
    **dict.fromkeys(_TARGETS, ("replications",)),
    "replications": _TARGETS,
    "workers": ["client"],
    "client": ["workers", "cluster"],
    "cluster": ["workers", "client"],
    "model": ["command"],
    "command": ["model"],
}


def _sets_fields(name: str, value: object, default: object, *, swept: bool) -> bool:
    """Return whether `value` is a table that sets single fields of the parameter's default.

    Otherwise it is the parameter's whole value or, in a sweep, its range or its labelled values.
    """
    fields = paths.fields_of(default)
    if not isinstance(value, dict) or not fields or kind_of(value):
        return False
    if not swept:
        # A table for a whole argument that is a mapping takes its place.
        return "." in name or not isinstance(default, Mapping | list | tuple)
    if is_range(value):
        return False
    if not isinstance(default, dict | list | tuple):
        return True
    return all(key in fields and isinstance(item, list | dict) for key, item in value.items())


def _dotted_items(
    name: str, value: Any, default: object, *, swept: bool
) -> Iterator[tuple[str, object]]:
    """Yield the name with its value or, if that sets fields, each field's dotted name and value."""
    if not _sets_fields(name, value, default, swept=swept):
        yield name, value
        return
    fields = paths.fields_of(default)
    for key, item in value.items():
        yield from _dotted_items(f"{name}.{key}", item, fields.get(key), swept=swept)


def _sets_items(value: object, given: object) -> TypeGuard[Table]:
    """Return whether a table sets single items of a list, as `servers.3 = 5` does."""
    if not (isinstance(value, dict) and isinstance(given, list)):
        return False
    return bool(value) and all(key.isdigit() for key in value)


def flattened(table: object, signature: Signature, params: Table, *, swept: bool = False) -> object:
    """Return a table of parameters with dotted names for the fields of objects.

    TOML reads `config.beds = 3` as a table within a table. If the model's argument `config` is an
    object, the user meant the path to its field. So it is with an item of a list in `params`. What
    is no table is left for later checks.
    """
    if not isinstance(table, dict):
        return table
    flat: Table = {}
    for name, value in table.items():
        if _sets_items(value, params.get(name)):
            flat.update({f"{name}.{index}": item for index, item in value.items()})
        else:
            flat.update(_dotted_items(name, value, signature.usual(name), swept=swept))
    return flat


def _parse_setting(setting: str) -> tuple[str, object]:
    """Return the key and the value of KEY=VALUE. A value that is not TOML is mostly plain text."""
    key, equals, text = setting.partition("=")
    key = key.strip()
    text = text.strip()
    if not equals or not key or not text:
        raise InputError(f"--set takes KEY=VALUE, not {checks.brief(setting)}.")
    try:
        return key, parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith(("[", "{", '"', "'")):
            raise InputError(f"--set {key}: {text} is not a TOML value.") from None
    if re.fullmatch(r"[+-]?\.\d+", text):  # TOML wants a digit before the point
        return key, float(text)
    return key, _PYTHON_CONSTANTS.get(text, text)


def _leads_into_object(document: Table, dotted_name: str, signature: Signature) -> bool:
    """Return whether a dotted name leads into an argument with fields, given or by default."""
    argument = signature.root(dotted_name)
    if argument is None:
        return False
    params = document.get("params")
    value = params.get(argument) if isinstance(params, dict) else None
    if value is None:
        value = signature.usual(argument)
    return bool(paths.fields_of(value))


def _with_dotted_parameter(document: Table, path: list[str], signature: Signature) -> list[str]:
    """Return the path with its end joined into one dotted name, if that names an object's field.

    For example, ["params", "config", "beds"] becomes ["params", "config.beds"].
    """
    if len(path) == 1 or path[0] not in _PARAMETER_DEPTH:
        return path
    depth = min(_PARAMETER_DEPTH[path[0]], len(path) - 1)
    dotted_name = ".".join(path[depth:])
    owner, _, key = dotted_name.rpartition(".")
    table = document.get(path[0])
    if path[0] == "vary" and isinstance(table, dict) and isinstance(table.get(owner), dict):
        return [*path[:depth], owner, key]  # such as the high end of a range
    if _leads_into_object(document, dotted_name, signature):
        return [*path[:depth], dotted_name]
    return path


def _remove_elsewhere(document: Table, table_name: str, parameter: str) -> None:
    """Remove a parameter from those of the tables of parameters that are not `table_name`."""
    for other_name in PARAMETER_TABLES:
        other = document.get(other_name)
        if other_name == table_name or not isinstance(other, dict) or parameter not in other:
            continue
        remaining = {name: value for name, value in other.items() if name != parameter}
        if remaining or other_name == "vary":  # an empty [vary] is still needed by its study
            document[other_name] = remaining
        else:
            del document[other_name]


def _assign(document: Table, path: list[str], value: object) -> None:
    """Put the value at the path, and make any tables on the way that are not there."""
    table = document
    for name in path[:-1]:
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    table[path[-1]] = value


def apply_setting(
    document: Table, setting: str, option_names: Container[str], signature: Signature | None
) -> None:
    """Change an experiment file's content as one `--set KEY=VALUE` says.

    A key that is none of `option_names` is a parameter of the model. What is set takes the place of
    whatever in the file would contradict it, and an option that is set to None is removed.
    """
    key, value = _parse_setting(setting)
    path = key.split(".")
    if path[0] not in option_names:
        path = ["params", *path]
    if signature:
        path = _with_dotted_parameter(document, path, signature)
    if len(path) == 2 and path[0] in PARAMETER_TABLES:
        _remove_elsewhere(document, table_name=path[0], parameter=path[1])
    for rival in _RIVALS.get(path[0], ()):
        document.pop(rival, None)
    _assign(document, path, value)
    for name in list(document):
        if document[name] is None:
            del document[name]

"""`--set`, and the dotted names that it shares with experiment files."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from distsim import checks, paths
from distsim.adapters.signature import Signature
from distsim.errors import InputError
from distsim.studies.sweeps import is_range

_TARGETS = ("rtol", "atol", "min_replications", "max_replications")
_RIVALS: dict[str, Sequence[str]] = {
    **dict.fromkeys(_TARGETS, ("replications",)),
    "replications": _TARGETS,
    "workers": ["client"],
    "client": ["workers", "cluster"],
    "cluster": ["workers", "client"],
    "model": ["command"],
    "command": ["model"],
}


def toml_number(text: str) -> float:
    """1e6 is how people write a million customers, and `range` refuses a float."""
    number = float(text)
    whole = "e" in text.lower() and number.is_integer() and abs(number) < 2**53
    return int(number) if whole else number


def _is_path(keys: dict[str, Any], name: str, signature: Signature) -> bool:
    """Whether a dotted name leads into something that is there, in the file or by default."""
    root, params = signature.root(name), keys.get("params")
    if root is None:
        return False
    given = params.get(root) if isinstance(params, dict) else None
    return bool(paths.fields_of(signature.usual(root) if given is None else given))


def flattened(table: Any, signature: Signature, *, swept: bool = False) -> Any:
    """TOML reads `config.beds = 3` as a table. For an argument that is an object, it is a path."""

    def flat(name: str, value: Any, there: Any) -> Iterator[tuple[str, Any]]:
        fields = paths.fields_of(there)
        if not isinstance(value, dict) or not fields or (swept and is_range(value)):
            into = False
        elif swept:  # or else it is a table of labelled values
            into = all(k in fields and isinstance(v, list | dict) for k, v in value.items())
            into |= not isinstance(there, dict | list | tuple)
        else:  # a table for a whole argument that is a mapping takes its place
            into = "." in name or not isinstance(there, Mapping | list | tuple)
        if not into:
            yield name, value
            return
        for key, each in value.items():
            yield from flat(f"{name}.{key}", each, fields.get(key))

    if not isinstance(table, dict):
        return table
    return dict(pair for k, v in table.items() for pair in flat(k, v, signature.usual(k)))


def override(
    keys: dict[str, Any], setting: str, own: Container[str], signature: Signature | None
) -> None:
    """A name that is none of the study's `own` keys is a parameter."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not name or not text:
        raise InputError(f"--set takes KEY=VALUE, not {checks.brief(setting)}.")
    try:
        value = tomllib.loads(f"value = {text}", parse_float=toml_number)["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(f"--set {name}: {text} is not a TOML value.") from None
        value = {"True": True, "False": False, "None": None}.get(text, text)
        value = float(text) if re.fullmatch(r"[+-]?\.\d+", text) else value
    *tables, last = path = name.split(".")
    if path[0] not in own:
        tables = ["params", *tables]
    depth = {"params": 1, "sweep": 1, "vary": 1, "policies": 2}.get(tables[0], 0) if tables else 0
    dotted = ".".join([*tables[depth:], last])
    if depth and signature and _is_path(keys, dotted, signature):
        tables, last = tables[:depth], dotted
    # What is set takes the place of whatever in the file would contradict it.
    places = "params", "sweep", "vary"
    for other in {*places} - {*tables} if len(tables) == 1 and tables[0] in places else ():
        if isinstance(keys.get(other), dict) and last in keys[other]:
            keys[other] = {k: v for k, v in keys[other].items() if k != last}
            if not keys[other] and other != "vary":
                del keys[other]
    for rival in _RIVALS.get(path[0], ()) if path[0] in own else ():
        keys.pop(rival, None)
    table = keys
    for part in tables:
        if not isinstance(table.get(part), dict):
            table[part] = {}
        table = table[part]
    table[last] = value
    for key in [key for key, each in keys.items() if each is None]:
        del keys[key]

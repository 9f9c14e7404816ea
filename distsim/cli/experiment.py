"""Experiment files: TOML whose keys are the Python options."""

from __future__ import annotations

import copy
import inspect
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from distsim import checks
from distsim.adapters.command import command
from distsim.adapters.signature import Signature
from distsim.cli.model_files import model_named
from distsim.cli.settings import flattened, override, toml_number
from distsim.errors import InputError
from distsim.rows import Model
from distsim.studies.compare import compare
from distsim.studies.factors import flat
from distsim.studies.options import Options
from distsim.studies.restart import restart
from distsim.studies.run import run
from distsim.studies.select_best import select_best
from distsim.studies.select_cheapest import select_cheapest
from distsim.studies.sensitivity import sensitivity
from distsim.studies.steady_state import steady_state
from distsim.tables.text import open_text

STUDIES: dict[str, Any] = {
    each.__name__: each
    for each in (run, compare, steady_state, restart, select_best, select_cheapest, sensitivity)
}
# Each study's own keys, with their parameters.
_STUDIES = {
    name: dict([*inspect.signature(each).parameters.items()][1:-1])
    for name, each in STUDIES.items()
}
_OWN_KEYS = ["study", "model", "command"]
_KEYS = [*_OWN_KEYS, *Options.__annotations__, *(key for own in _STUDIES.values() for key in own)]
# Under --set, a model's parameter of one of these names comes before the option.
_LATER = "interval", "keep", "cluster", "files", "verify"
_LARGEST = 20_000_000  # characters


def _parse(path: str) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(_LARGEST + 1).rstrip("\x1a")
    if len(text) > _LARGEST or "\0" in text or "\ufffd" in text:
        raise InputError(f"it is not a text file of at most {_LARGEST:,} characters.")
    try:
        return tomllib.loads(text, parse_float=toml_number)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
        hints = {
            "[“”‘’]": "Use straight quotes.",
            "[\xa0\u200b]": "Replace the no-break or zero-width space.",
            r"=\s*-?\d+,\d": "Write numbers with a decimal point and no commas.",
            r"=\s*-?\.\d": "A number needs a digit before its point.",
            r"=\s*(True|False)": "Write true or false in lower case.",
            r"=\s*None": "TOML has no None: leave the key out.",
            r'".*\\': "Put a path with backslashes in 'single quotes'.",
            r"=\s*([A-Za-z]|[\d.]+\s*%)": 'Text and percentages go in "quotes".',
        }
        hint = next((f"\n{hint}" for sign, hint in hints.items() if re.search(sign, line)), "")
        raise InputError(f"this is not valid TOML: {error}\n    {line}{hint}") from None


def _override(keys: dict[str, Any], settings: list[str], signature: Signature | None) -> None:
    for setting in settings:
        own = [*_OWN_KEYS, *Options.__annotations__, *_STUDIES.get(str(keys.get("study")), ())]
        theirs = [name for name in _LATER if signature and name in signature.parameters]
        override(keys, setting, {*own} - {*theirs}, signature)


def _floats_where_declared(table: Any, signature: Signature) -> None:
    """Turn whole numbers into floats for the parameters that the model declares so."""
    for name, value in table.items() if isinstance(table, dict) else ():
        if (declared := signature.parameters.get(name)) and type(value) is int:
            wanted = type(declared.default) is float or declared.annotation in (float, "float")
            table[name] = float(value) if wanted and abs(value) < 2**53 else value


def _check_keys(keys: dict[str, Any], study: str, signature: Signature) -> None:
    own = _STUDIES[study]
    for key in keys:
        if key not in _KEYS:
            misplaced = "It is a parameter of the model: put it under [params]."
            hint = misplaced if key in signature.parameters else checks.suggest(key, _KEYS)
            raise InputError(f'unknown key "{key}". {hint}')
        others = [f'"{name}"' for name, theirs in _STUDIES.items() if key in theirs]
        if others and key not in own:
            hint = " Or put it under [params]." * (key in signature.parameters)
            raise InputError(f'"{key}" needs study = {" or ".join(others)}.{hint}')
    for table in ("params", "sweep", "vary"):
        for key in keys[table] if isinstance(keys.get(table), dict) else ():
            if key in _KEYS and key not in signature.parameters and not signature.takes_any:
                raise InputError(
                    f'"{key}" is an option, but it stands under [{table}]. '
                    "Move it above the first [table] line."
                )
    for key, parameter in own.items():
        if key not in keys and parameter.default is parameter.empty:
            tables = "[policies.NAME] tables, each with the parameters it sets"
            raise InputError(f"{study} needs {tables if key == 'policies' else f'{key} = …'}.")


@dataclass(frozen=True)
class Experiment:
    study: str
    model: Model
    options: dict[str, Any]

    @classmethod
    def read(cls, path: str, settings: Iterable[str] = ()) -> Experiment:
        """Paths in the file are relative to it, and those in `settings` to the current folder."""
        keys, folder = _parse(path), os.path.dirname(os.path.abspath(path))
        for key in ("store", "sweep", "client"):
            value = keys.get(key)
            if isinstance(value, str) and value and not (key == "client" and ":" in value):
                keys[key] = os.path.join(folder, os.path.expanduser(value))
        if isinstance(files := keys.get("files"), str | list):
            each = [files] if isinstance(files, str) else files
            keys["files"] = [os.path.join(folder, os.path.expanduser(str(x))) for x in each]
        written, settings = copy.deepcopy(keys), list(settings)
        _override(keys, settings, None)  # for the model: what a dotted name means depends on that
        study = checks.choice("study", keys.get("study", "run"), _STUDIES)
        if ("model" in keys) == ("command" in keys):
            for key in keys.keys() - _KEYS:
                if checks.nearest(key, _OWN_KEYS):
                    raise InputError(f'unknown key "{key}". {checks.suggest(key, _OWN_KEYS)}')
            raise InputError(
                'give either model = "queue" (or "file.py:function") or command = '
                '["./program", …], above the first [table] line.'
            )
        model: Model
        if "command" in keys:
            model = command(keys["command"], cwd=folder)
        else:
            model = model_named(keys["model"], folder)
        signature, keys = Signature(model), written
        for key in keys.keys() & {"params", "sweep"}:
            keys[key] = flattened(keys[key], signature, swept=key == "sweep")
        if isinstance(keys.get("policies"), dict):
            keys["policies"] = {k: flattened(v, signature) for k, v in keys["policies"].items()}
        if isinstance(keys.get("vary"), dict):
            keys["vary"] = dict(flat(keys["vary"]))
        _override(keys, settings, signature)
        _check_keys(keys, study, signature)
        policies = keys["policies"] if isinstance(keys.get("policies"), dict) else {}
        for table in (keys.get("params"), *policies.values()):
            _floats_where_declared(table, signature)
        return cls(study, model, {key: each for key, each in keys.items() if key not in _OWN_KEYS})

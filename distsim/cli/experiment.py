"""Experiment files: TOML whose keys are the Python options."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from distsim.adapters.command import command
from distsim.adapters.parameters.signature import Signature
from distsim.cli.fitted_inputs import fit_inputs, resolve_data_paths
from distsim.cli.model_files import model_named
from distsim.cli.report_table import ReportTable
from distsim.cli.settings import PARAMETER_TABLES, apply_setting, flattened
from distsim.cli.toml_files import EXACT_IN_FLOAT, Table, read_toml
from distsim.compiler.cache.builds import unwrapped
from distsim.compiler.marking import jit
from distsim.errors import InputError
from distsim.results.result import Result
from distsim.rows import Model
from distsim.studies.arguments.options import OPTION_NAMES
from distsim.studies.arguments.vary import dotted_entries
from distsim.studies.compare import compare
from distsim.studies.optimize import optimize
from distsim.studies.restart import restart
from distsim.studies.run import run
from distsim.studies.select_best import select_best
from distsim.studies.select_cheapest import select_cheapest
from distsim.studies.sensitivity import sensitivity
from distsim.studies.steady_state import steady_state
from distsim.studies.validate import validate
from distsim.util import checks

STUDIES: dict[str, Callable[..., Result]] = {
    "run": run,
    "compare": compare,
    "steady_state": steady_state,
    "restart": restart,
    "select_best": select_best,
    "select_cheapest": select_cheapest,
    "optimize": optimize,
    "sensitivity": sensitivity,
    "validate": validate,
}


def _specific_options(study: Callable[..., Result]) -> dict[str, inspect.Parameter]:
    """Return the options that a study takes besides those that all studies share."""
    _model, *options = inspect.signature(study).parameters.values()
    return {option.name: option for option in options if option.name not in OPTION_NAMES}


_SPECIFIC_OPTIONS = {name: _specific_options(study) for name, study in STUDIES.items()}
_FILE_KEYS = ["study", "model", "command", "jit", "report"]  # these are no options in Python
_SHARED_KEYS = [*_FILE_KEYS, *OPTION_NAMES]
_ALL_KEYS = _SHARED_KEYS + [key for options in _SPECIFIC_OPTIONS.values() for key in options]
# Under --set, a model's parameter of one of these names comes before the option.
_YIELDING_OPTIONS = ("interval", "keep", "cluster", "files", "verify", "jit", "uncertain", "report")


def _resolve_paths(document: Table, folder: str) -> None:
    """Make the paths in an experiment file relative to its folder."""

    def resolved(path: str) -> str:
        return os.path.join(folder, os.path.expanduser(path))

    for key in ("store", "sweep", "uncertain", "observed", "client"):
        value = document.get(key)
        if not isinstance(value, str) or not value:
            continue
        is_address = key == "client" and ":" in value
        if not is_address:
            document[key] = resolved(value)
    report = document.get("report")
    if isinstance(report, dict) and isinstance(report.get("path"), str):
        report["path"] = resolved(report["path"])
    files = document.get("files")
    if isinstance(files, str):
        document["files"] = [resolved(files)]
    elif isinstance(files, list):
        document["files"] = [resolved(str(file)) for file in files]


def _apply_settings(document: Table, settings: list[str], signature: Signature | None) -> None:
    """Apply each `--set` in turn. One may change the study, and so which names are options."""
    for setting in settings:
        study = str(document.get("study"))
        option_names = {*_SHARED_KEYS, *_SPECIFIC_OPTIONS.get(study, ())}
        if signature:
            option_names -= {name for name in _YIELDING_OPTIONS if name in signature.parameters}
        apply_setting(document, setting, option_names, signature)


def _load_model(document: Table, folder: str) -> Model:
    """Return the model that the key `model` or `command` gives. There must be exactly one."""
    if "command" in document and "model" not in document:
        return command(document["command"], cwd=folder)
    if "model" in document and "command" not in document:
        return model_named(document["model"], folder)
    for key in document.keys() - _ALL_KEYS:
        if checks.nearest(key, _FILE_KEYS):
            raise InputError(f'unknown key "{key}". {checks.suggest(key, _FILE_KEYS)}')
    raise InputError(
        'give either model = "queue" (or "file.py:function") or command = '
        '["./program", …], above the first [table] line.'
    )


def _mark_if_asked(document: Table, model: Model) -> None:
    """Do for `jit = true` what the decorator does. A built-in model is compiled anyway."""
    wants_jit = document.get("jit", False)
    if not isinstance(wants_jit, bool):
        raise InputError(f"jit must be true or false, not {checks.brief(wants_jit)}.")
    if wants_jit and "command" in document:
        raise InputError("jit is for a model in Python, not for a command.")
    if wants_jit and ":" in document["model"]:
        function, _ = unwrapped(model)
        jit(function)


def _table(document: Table, key: str) -> Table:
    """Return the table under a key, or an empty one if there is anything else or nothing."""
    value = document.get(key)
    return value if isinstance(value, dict) else {}


def _flatten_parameters(document: Table, signature: Signature) -> None:
    """Turn the nested tables that TOML makes of dotted parameters back into dotted names."""
    if "params" in document:
        document["params"] = flattened(document["params"], signature, {})
    fixed = _table(document, "params")
    if "sweep" in document:
        document["sweep"] = flattened(document["sweep"], signature, fixed, swept=True)
    policies = _table(document, "policies")
    for name, params in policies.items():
        policies[name] = flattened(params, signature, fixed)
    if "start" in document:
        document["start"] = flattened(document["start"], signature, fixed)
    if _table(document, "vary"):
        document["vary"] = dict(dotted_entries(document["vary"]))
    if _table(document, "uncertain"):
        document["uncertain"] = dict(dotted_entries(document["uncertain"]))


def _check_key(key: str, study: str, signature: Signature) -> None:
    """Refuse a top-level key that is unknown, or that belongs to another study."""
    is_parameter = key in signature.parameters
    if key not in _ALL_KEYS:
        if is_parameter:
            hint = "It is a parameter of the model: put it under [params]."
        else:
            hint = checks.suggest(key, _ALL_KEYS)
        raise InputError(f'unknown key "{key}". {hint}')
    owners = [f'"{name}"' for name, options in _SPECIFIC_OPTIONS.items() if key in options]
    if owners and key not in _SPECIFIC_OPTIONS[study]:
        hint = " Or put it under [params]." if is_parameter else ""
        raise InputError(f'"{key}" needs study = {" or ".join(owners)}.{hint}')


def _check_no_option_in_tables(document: Table, signature: Signature) -> None:
    """Refuse an option that was written below a [table] line, and so became a parameter."""
    for table_name in PARAMETER_TABLES:
        for key in _table(document, table_name):
            if (
                key in _ALL_KEYS
                and key not in signature.parameters
                and not signature.takes_any_keyword
            ):
                raise InputError(
                    f'"{key}" is an option, but it stands under [{table_name}]. '
                    "Move it above the first [table] line."
                )


def _check_required_options(document: Table, study: str) -> None:
    """Refuse a file that lacks an option for which the study has no default."""
    for key, option in _SPECIFIC_OPTIONS[study].items():
        if key in document or option.default is not option.empty:
            continue
        if key == "policies":
            raise InputError(
                f"{study} needs [policies.NAME] tables, each with the parameters it sets."
            )
        raise InputError(f"{study} needs {key} = ….")


def _convert_to_declared_floats(params: object, signature: Signature) -> None:
    """Turn whole numbers into floats for the parameters that the model declares so."""
    if not isinstance(params, dict):
        return
    for name, value in params.items():
        declared = signature.parameters.get(name)
        if declared is None or type(value) is not int:
            continue
        wants_float = type(declared.default) is float or declared.annotation in (float, "float")
        if wants_float and abs(value) < EXACT_IN_FLOAT:
            params[name] = float(value)


@dataclass(frozen=True)
class Experiment:
    """What an experiment file asks for: `STUDIES[study](model, **options)`."""

    study: str
    model: Model
    options: Table
    report: ReportTable

    @classmethod
    def read(cls, path: str, settings: Iterable[str] = ()) -> Experiment:
        """Read and check an experiment file, changed by the `KEY=VALUE` settings of `--set`.

        Paths in the file are relative to it, and those in `settings` to the current folder.
        """
        settings = list(settings)
        document = read_toml(path)
        folder = os.path.dirname(os.path.abspath(path))
        _resolve_paths(document, folder)
        resolve_data_paths(document, folder)

        # What a dotted name means depends on the model, which a setting may replace. So the
        # settings are first applied to a draft, only to find the study and the model.
        draft = copy.deepcopy(document)
        _apply_settings(draft, settings, signature=None)
        study = checks.choice("study", draft.get("study", "run"), STUDIES)
        model = _load_model(draft, folder)
        signature = Signature(model)

        _flatten_parameters(document, signature)
        _apply_settings(document, settings, signature)
        for key in document:
            _check_key(key, study, signature)
        _check_no_option_in_tables(document, signature)
        _check_required_options(document, study)
        for params in (document.get("params"), *_table(document, "policies").values()):
            _convert_to_declared_floats(params, signature)
        _mark_if_asked(document, model)
        fit_inputs(document)
        options = {key: value for key, value in document.items() if key not in _FILE_KEYS}
        report = ReportTable.checked(document.get("report", {}))
        report.check_names_ahead(options, signature)
        return cls(study, model, options, report)

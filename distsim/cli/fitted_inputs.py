"""Tables such as `{fit = "log.csv", column = "wait"}`, which stand for an input fitted to a file.

In an experiment file, one may stand wherever a parameter's value does.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from typing import Any

from distsim.cli.toml_files import Table
from distsim.errors import InputError
from distsim.inputs.fitted import FittedInput
from distsim.studies.fit import fit
from distsim.studies.fit_arrivals import fit_arrivals

# By the key that names the file: the function that takes its path, and the other keys by name.
KINDS: dict[str, Callable[..., FittedInput]] = {
    "fit": fit,
    "fit_arrivals": fit_arrivals,
}
# The options whose values hold parameters, and how many tables deep the parameters' values lie.
_DEPTHS = {"params": 1, "sweep": 1, "policies": 2, "uncertain": 1, "vary": 1}
_DATA_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".parquet", ".xls", ".xlsx")


def kind_of(value: object, folder: str = "") -> str | None:
    """Return the key of `KINDS` by which a value is such a table, or None if it is not.

    A model may have a table of its own with that key, as in `{fit = "linear"}`. So its text must
    look like a data file's name, or be the name of a file.
    """
    if not isinstance(value, dict):
        return None
    for kind in KINDS:
        path = value.get(kind)
        if not isinstance(path, str):
            continue
        if path.lower().endswith(_DATA_SUFFIXES) or os.path.isfile(os.path.join(folder, path)):
            return kind
    return None


def _replace_tables(document: Table, folder: str, change: Callable[[str, Table], object]) -> None:
    """Put in the place of each such table what `change` makes of its kind and of it."""

    def changed(value: Any, depth: int, name: str) -> object:
        kind = kind_of(value, folder) if depth <= 0 else None
        if kind:
            try:
                return change(kind, value)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        if isinstance(value, dict):
            return {key: changed(item, depth - 1, f"{name}.{key}") for key, item in value.items()}
        if isinstance(value, list):
            return [changed(item, depth, name) for item in value]
        return value

    for option, depth in _DEPTHS.items():
        if option in document:
            document[option] = changed(document[option], depth, option)


def resolve_data_paths(document: Table, folder: str) -> None:
    """Make the paths in these tables relative to the experiment file's folder."""

    def resolved(kind: str, table: Table) -> Table:
        return {**table, kind: os.path.join(folder, os.path.expanduser(table[kind]))}

    _replace_tables(document, folder, resolved)


def fit_inputs(document: Table) -> None:
    """Replace each of these tables by its input. Equal tables are fitted once."""
    by_table: dict[str, FittedInput] = {}

    def fitted(kind: str, table: Table) -> FittedInput:
        key = repr(sorted(table.items()))
        if key not in by_table:
            options = {name: value for name, value in table.items() if name != kind}
            try:
                inspect.signature(KINDS[kind]).bind(table[kind], **options)
            except TypeError as error:
                raise InputError(f"{kind}: {error}.") from None
            by_table[key] = KINDS[kind](table[kind], **options)
        return by_table[key]

    _replace_tables(document, "", fitted)

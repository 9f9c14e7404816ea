"""The table `[report]` of an experiment file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from distsim.adapters.parameters.signature import Signature
from distsim.cli.toml_files import Table
from distsim.errors import InputError, warn
from distsim.results.reports.request import Request, check_page_name, known_names
from distsim.results.result import Result, write_report
from distsim.results.units import COST, TIME, check_names
from distsim.util import checks

_KEYS = ("path", "title", "text", "units")


def _dotted(table: object, prefix: str = "") -> object:
    """Return the units with dotted names, which TOML has read as tables within tables."""
    if not isinstance(table, dict):
        return table
    flat: Table = {}
    for name, value in table.items():
        inner = _dotted(value, f"{prefix}{name}.")
        flat.update(inner if isinstance(inner, dict) else {prefix + name: value})
    return flat


def _texts(value: object) -> Iterator[str]:
    """Yield each text and each key within an option, and the names that stand in them."""
    if isinstance(value, str):
        yield value
        yield from re.findall(r"[^\W\d][\w.]*", value)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _texts(key)
            yield from _texts(item)
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


@dataclass(frozen=True)
class ReportTable:
    """What the report of an experiment says, and where it goes unless `--out` names a page."""

    path: str = ""
    request: Request = field(default_factory=Request)

    @classmethod
    def checked(cls, table: object) -> ReportTable:
        """Return what the table holds, if its keys are known and its values of the right type."""
        if not isinstance(table, dict):
            raise InputError('report must be a table, such as [report] with path = "study.html".')
        for key in table:
            if key not in _KEYS:
                raise InputError(
                    f'unknown key "{key}" under [report]. {checks.suggest(key, _KEYS)} An option '
                    "must stand above the first [table] line."
                )
        if "path" in table:
            check_page_name(table["path"])
        units = _dotted(table.get("units"))
        request = Request.checked(table.get("title"), table.get("text"), units)
        return cls(table.get("path", ""), request)

    def check_names_ahead(self, options: Table, signature: Signature) -> None:
        """Refuse a unit for a name that the file mentions nowhere, if it lists its metrics.

        Otherwise only the model knows their names, and `write` sees to them.
        """
        if not options.get("metrics") or isinstance(options.get("sweep"), str):
            return
        mentioned = list(dict.fromkeys([*signature.parameters, *_texts(options), COST, TIME]))
        names = [name for name in self.request.symbols if re.fullmatch(r"\w+", name)]
        check_names(names, mentioned)

    def write(self, result: Result, path: str) -> None:
        """Write the report. A unit for an unknown name gets a warning, as the work is done."""
        known = known_names([result.metadata])
        symbols = {}
        for name, symbol in self.request.symbols.items():
            try:
                check_names([name], known)
            except InputError as error:
                warn(f"[report] {error}")
            else:
                symbols[name] = symbol
        write_report([result], [""], path, replace(self.request, symbols=symbols))

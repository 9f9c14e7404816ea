"""From the columns of a table of scenarios to a model's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from distsim.adapters.parameters.signature import Signature
from distsim.datafiles.names import matching
from distsim.errors import InputError
from distsim.rows import Params
from distsim.util import checks, paths

SCENARIO = "scenario"  # the column that names the scenarios in a list, and that list's axis
Row = dict[str, Any]  # a table's cells by their headers, of which a DataFrame's may be no strings

_MISSPELT_LIKENESS = 0.75  # from which a header is taken for a slip, and not for a remark


def _refuse_shared_names(name_of_header: dict[str, str]) -> None:
    """Raise an error if two headers stand for the same parameter."""
    first_header_of_name: dict[str, str] = {}
    for header, name in name_of_header.items():
        first = first_header_of_name.setdefault(name, header)
        if first != header:
            raise InputError(f'the columns "{first}" and "{header}" both stand for "{name}".')


@dataclass
class Headers:
    """Matches a table's headers, such as "Arrival rate", to the parameters of a model."""

    signature: Signature
    params: Params  # the fixed ones
    thresholds: Sequence[str] = ()  # the other names that expressions could take from a column
    notes: list[str] = field(default_factory=list)  # on the columns that were left out

    @cached_property
    def _usual_values(self) -> dict[str, object]:
        """Each name that a column may set, dotted paths too, with the value it has otherwise."""
        values = {name: self.params.get(name) for name in self.thresholds}
        for name in self.signature.parameters:
            values[name] = self.params.get(name, self.signature.usual(name))
        return {SCENARIO: "", **dict(paths.leaves(values)), **values}

    def parameter_for(self, header: str) -> str:
        """Return the name of the parameter that a header stands for, or else the header."""
        if not isinstance(header, str):
            return header
        # A model that takes any keyword may mean the header as it stands.
        candidates = [SCENARIO] if self.signature.takes_any_keyword else self._usual_values
        return matching(header, candidates) or header

    def is_no_parameter(self, name: str) -> bool:
        """Return whether a name is none of the model's parameters, nor a misspelling of one."""
        if (
            self.signature.takes_any_keyword
            or not isinstance(name, str)
            or self.signature.root(name)
        ):
            return False
        if name in self.thresholds:
            return False
        parameters = [known for known in self._usual_values if known not in self.thresholds]
        return not checks.nearest(name, parameters, _MISSPELT_LIKENESS)

    def is_declared(self, name: object) -> bool:
        """Return whether a name is that of one of the model's parameters, or a path into one."""
        if not isinstance(name, str):
            return False
        return name in self.signature.parameters or bool(self.signature.root(name))

    def is_text_parameter(self, header: str) -> bool:
        """Return whether a column stands for a parameter whose values are text."""
        name = self.parameter_for(header)
        declared = self.signature.parameters.get(name)
        if declared is not None and declared.annotation in (str, "str"):
            return True
        return isinstance(self._usual_values.get(name), str)

    def is_text(self, header: str) -> bool:
        """Return whether a file's column is to be read as text, even if it looks like numbers."""
        return self.is_text_parameter(header) or self.is_no_parameter(self.parameter_for(header))

    def renamed(self, rows: list[Row]) -> list[Row]:
        """Return the rows with parameters' names for headers.

        A column of text that is no parameter is a remark. It is left out, unless all columns are.
        """
        headers = dict.fromkeys(header for row in rows for header in row)
        names = {header: self.parameter_for(header) for header in headers}
        _refuse_shared_names(names)
        remarks = [
            header
            for header, name in names.items()
            if self.is_no_parameter(name) and any(isinstance(row.get(header), str) for row in rows)
        ]
        if remarks and len(remarks) < len(names):
            self.notes.append(f"Left out, as text that is no parameter: {checks.quoted(remarks)}.")
            for header in remarks:
                del names[header]
        renamed = []
        for row in rows:
            renamed.append({names[header]: cell for header, cell in row.items() if header in names})
        return renamed

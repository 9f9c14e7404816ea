"""From the columns of a table of scenarios to a model's parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from distsim.adapters.parameters.signature import Signature
from distsim.datafiles.names import matching
from distsim.errors import InputError
from distsim.rows import Params
from distsim.util import checks, paths

SCENARIO = "scenario"


@dataclass
class Headers:
    signature: Signature
    params: Params
    notes: list[str] = field(default_factory=list)

    @cached_property
    def _known(self) -> dict[str, Any]:
        """Each parameter and path, with its usual value."""
        own = {k: self.params.get(k, self.signature.usual(k)) for k in self.signature.parameters}
        return {SCENARIO: "", **dict(paths.leaves(own)), **own}

    def _name(self, header: Any) -> Any:
        if not isinstance(header, str):
            return header
        # A model that takes any keyword may mean the header as it stands.
        return matching(header, [SCENARIO] if self.signature.takes_any else self._known) or header

    def is_text(self, header: str) -> bool:
        declared = self.signature.parameters.get(name := self._name(header))
        annotated = declared is not None and declared.annotation in (str, "str")
        return annotated or isinstance(self._known.get(name), str) or self._is_remark(name)

    def _is_remark(self, name: Any) -> bool:
        """Whether it names no parameter, even by a slip."""
        if self.signature.takes_any or not isinstance(name, str) or self.signature.root(name):
            return False
        return not checks.nearest(name, self._known, 0.75)

    def matched(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        names = {header: self._name(header) for header in {k: 0 for row in rows for k in row}}
        for header, name in names.items():
            if (first := next(k for k in names if names[k] == name)) != header:
                raise InputError(f'the columns "{first}" and "{header}" both stand for "{name}".')
        remarks = [
            header
            for header, name in names.items()
            if self._is_remark(name) and any(isinstance(row.get(header), str) for row in rows)
        ]
        if remarks and len(remarks) < len(names):
            self.notes.append(f"Left out, as text that is no parameter: {checks.quoted(remarks)}.")
            names = {header: name for header, name in names.items() if header not in remarks}
        return [{names[k]: each for k, each in row.items() if k in names} for row in rows]

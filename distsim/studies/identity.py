"""What makes a store's rows those of one study, so that another's are never mixed in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from distsim import checks
from distsim.compiled import CompiledModel
from distsim.errors import InputError
from distsim.execution.model.command import Command
from distsim.execution.model.survey import Survey
from distsim.execution.rows import Model
from distsim.studies.outline import Outline
from distsim.studies.scenarios import Scenarios

_SAMPLERS = ("numpy", "scipy", "simpy", "ciw", "salabim")


def _fingerprint(model: Model) -> tuple[str, dict[str, str]]:
    """A digest of the model itself, and one of each thing that it uses."""
    if isinstance(model, CompiledModel):
        return repr(model), {}
    if isinstance(model, Command):
        return ascii(model.args), model.files()
    survey = Survey()
    return survey.digest(model), survey.parts


class Identity:
    def __init__(self, scenarios: Scenarios, outline: Outline) -> None:
        self.scenarios, self.outline = scenarios, outline
        self.code, self.parts = _fingerprint(scenarios.model)
        self.volatile: set[str] = set()  # what running the model changes, such as a cache
        self.versions = outline.versions

    def to_json(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "parts": self.parts,
            "volatile": sorted(self.volatile),
            "fixed": self.scenarios.fixed,
            "varied": sorted(self.scenarios.varied),
            "versions": self.versions,
        }

    def note_what_the_run_changed(self) -> bool:
        parts = _fingerprint(self.scenarios.model)[1]
        changed = {name for name, _ in parts.items() ^ self.parts.items()}
        known, self.volatile = self.volatile, self.volatile | changed
        return self.volatile != known

    def _changes(self, old: dict[str, Any], before: Outline) -> Iterator[str]:
        now = self.outline
        for name in ("seed", "crn"):
            if before.options[name] != now.options[name]:
                yield f"{name} was {before.options[name]} and is now {now.options[name]}"
        if old["code"] != self.code:
            minor = [each["python"].rpartition(".")[0] for each in (old["versions"], now.versions)]
            if before.model != now.model:
                yield f"the model was {before.model} and is now {now.model}"
            elif minor[0] != minor[1]:
                yield f"the model was compiled by Python {minor[0]} and now is by {minor[1]}"
            else:
                yield f"the code of {now.model} has changed"
        else:
            for name in sorted({*old["parts"], *self.parts} - self.volatile):
                if old["parts"].get(name) != self.parts.get(name):
                    yield f'"{name}", which the model uses, has changed'
        fixed, varied = self.scenarios.fixed, self.scenarios.varied.union(old["varied"])
        for name in sorted({*old["fixed"], *fixed} - varied):
            if old["fixed"].get(name) != fixed.get(name):
                was, is_now = (
                    checks.brief(each[name]) if name in each else "its default"
                    for each in (before.options["params"], now.options["params"])
                )
                change = "has changed" if was == is_now else f"was {was} and is now {is_now}"
                yield f'the parameter "{name}" {change}'

    def continue_from(self, old: dict[str, Any], before: Outline, folder: str) -> list[str]:
        """Refuse a store of another study; return the doubts about one of this study."""
        self.volatile, self.versions = set(old["volatile"]), old["versions"]
        if changes := list(self._changes(old, before)):
            raise InputError(
                f"the store {folder} holds a different study: {'; '.join(changes[:8])}. Undo that "
                "to go on with it, or use another folder. Nothing in it was changed."
            )
        now = self.outline.versions
        return [
            f"The store was begun with {name} {was}, and this is {now[name]}. If their random "
            "variates differ, the result is still valid but cannot be reproduced bit for bit."
            for name, was in self.versions.items()
            if name in _SAMPLERS and now.get(name, was) != was
        ]

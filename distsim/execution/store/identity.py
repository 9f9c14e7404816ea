"""What makes a store's rows those of one study, so that another's are never mixed in."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

from distsim import checks
from distsim.errors import InputError
from distsim.execution.study import Study

_SAMPLING = ("numpy", "scipy", "simpy", "ciw", "salabim")
PYTHON = "{}.{}".format(*sys.version_info)


def _alike(old: dict[str, str], new: dict[str, str], name: str) -> bool:
    return name in old and old[name] == new.get(name)


@dataclass
class Identity:
    code: str  # a digest of the model itself
    parts: dict[str, str]  # and one of each thing that it uses
    volatile: list[str]  # the parts that running the model changes, such as a cache
    fixed: dict[str, str]  # digests of the parameters that differ from their defaults
    varied: list[str]  # the parameters that the sweep or a policy sets
    versions: dict[str, str]  # when the store was begun
    files: dict[str, list[str]] = field(
        default_factory=dict
    )  # digests of those listed, by their names
    python: str = ""  # the minor version whose bytecode `code` is of, if not that of `versions`
    # The like of `code` and `parts` from the source text, which holds for any version of Python.
    source: tuple[str, dict[str, str]] | None = None
    source_fixed: dict[str, str] = field(default_factory=dict)  # and that of `fixed`
    # By such a digest of each scenario: under which Python it was first run, and its text there.
    scenarios: dict[str, tuple[str, str]] = field(default_factory=dict)

    def note_changes(self, parts: dict[str, str]) -> bool:
        """Given the parts after a run, whether any more have proved volatile."""
        changed = {name for name, _ in parts.items() ^ self.parts.items()}
        known, self.volatile = self.volatile, sorted(changed.union(self.volatile))
        return self.volatile != known

    def _changes(self, now: Study, old: Identity, before: Study) -> Iterator[str]:
        for name in ("seed", "crn"):
            if getattr(before, name) != getattr(now, name):
                yield f"{name} was {getattr(before, name)} and is now {getattr(now, name)}"
        was, is_now = (old.code, old.parts), (self.code, self.parts)
        python = old.python or old.versions["python"].rpartition(".")[0]
        if python != self.python and old.source and self.source:
            was, is_now = old.source, self.source
        if was[0] == is_now[0]:
            for name in sorted({*was[1], *is_now[1]} - {*old.volatile}):
                moved = old.source and self.source and _alike(old.source[1], self.source[1], name)
                if was[1].get(name) != is_now[1].get(name) and not moved:
                    yield f'"{name}", which the model uses, has changed'
        elif before.model != now.model:
            yield f"the model was {before.model} and is now {now.model}"
        elif python == self.python or (old.source and self.source):
            yield f"the code of {now.model} has changed"
        else:
            way = "Its source text cannot be read here, so run it from a file"
            if self.source:
                way = (
                    f"Run the same call once under Python {python} with this distsim (max_time=1 "
                    "will do), which records its source text. Then any Python can go on"
                )
            yield f"the model was compiled by Python {python} and now is by {self.python}. {way}"
        for name in sorted(old.files.keys() & self.files):
            fewer, more = sorted(({*old.files[name]}, {*self.files[name]}), key=len)
            if not fewer <= more:
                yield f'"{name}", which is in files, has changed'
        for name in sorted({*old.fixed, *self.fixed} - {*old.varied, *self.varied}):
            alike = python != self.python and _alike(old.source_fixed, self.source_fixed, name)
            if old.fixed.get(name) != self.fixed.get(name) and not alike:
                then, here = (
                    checks.brief(each[name]) if name in each else "its default"
                    for each in (before.params, now.params)
                )
                change = "has changed" if then == here else f"was {then} and is now {here}"
                yield f'the parameter "{name}" {change}'

    def continue_from(self, now: Study, before: Study, old: Identity, folder: str) -> list[str]:
        """Refuse a store of another study; return the warnings about one of this study."""
        self.volatile, self.versions = old.volatile, old.versions
        if changes := list(self._changes(now, old, before)):
            raise InputError(
                f"the store {folder} holds a different study: {'; '.join(changes[:8])}. Undo that "
                "to go on with it, or use another folder. Nothing in it was changed."
            )
        self.files, self.scenarios = old.files | self.files, self.scenarios | old.scenarios
        return [
            f"The store was begun with {name} {was}, and this is {now.versions[name]}. If their "
            "random variates differ, the result is still valid but cannot be reproduced bit for "
            "bit."
            for name, was in self.versions.items()
            if name in _SAMPLING and now.versions.get(name, was) != was
        ]

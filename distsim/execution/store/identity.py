"""What makes a store's rows those of one study, so that another's are never mixed in.

A model that has been edited is refused. But a variable can also differ with no edit: the model may
keep a cache in it, or it may be a dict that was built from a set. Nobody can tell whether such a
difference matters. So the rows belong to a generation, which lists the states of the variables
that are known to give them, and any other state begins a new generation.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

from distsim.adapters.adapter import Fingerprint
from distsim.adapters.fingerprints.exact import contents_of
from distsim.errors import InputError
from distsim.execution.study import Study
from distsim.rows import Remarks
from distsim.util import checks

_SAMPLING = ("numpy", "scipy", "simpy", "ciw", "salabim")
PYTHON = "{}.{}".format(*sys.version_info)
FIRST = "first"  # the generation that a store begins with
_MODEL = ""  # the name of the model itself among its variables
_ABSENT = ""  # the digest of a variable that the model does not reach
_MOST_STATES = 32  # of one variable in one generation

Generation = dict[str, list[str]]  # the digests that each variable may have


def _alike(old: dict[str, str], new: dict[str, str], name: str) -> bool:
    """Return whether both have a digest under this name, and those are of the same contents."""
    return name in old and name in new and contents_of(old[name]) == contents_of(new[name])


def _changed_parts(old: list[Fingerprint | None], new: list[Fingerprint | None]) -> set[str]:
    """Return the variables whose contents differ in each kind of fingerprint that both have."""
    pairs = [(was[1], now[1]) for was, now in zip(old, new, strict=True) if was and now]
    old_parts, new_parts = pairs[0]
    changed = set()
    for name in old_parts.keys() | new_parts.keys():
        old_contents = contents_of(old_parts.get(name, _ABSENT))
        new_contents = contents_of(new_parts.get(name, _ABSENT))
        if old_contents != new_contents and not any(_alike(*pair, name) for pair in pairs):
            changed.add(name)
    return changed


def _described(params: dict[str, object], name: str) -> str:
    """Return a parameter's value in a few words, for a message."""
    return checks.brief(params[name]) if name in params else "its default"


@dataclass
class Identity:
    """Digests of a model and of its fixed parameters. The store saves these fields by name."""

    code: str  # a digest of the model itself
    parts: dict[str, str]  # and one of each thing that it uses
    volatile: list[str]  # the parts that running the model changes, such as a cache
    fixed: dict[str, str]  # coarse digests of the parameters that differ from their defaults
    varied: list[str]  # the parameters that the sweep or a policy sets
    versions: dict[str, str]  # when the store was begun
    # Digests of the files that are listed, by their names.
    files: dict[str, list[str]] = field(default_factory=dict)
    python: str = ""  # the minor version whose bytecode `code` is of, if not that of `versions`
    # The like of `code` and `parts` from the source text, which holds for any version of Python.
    source: Fingerprint | None = None
    source_fixed: dict[str, str] = field(default_factory=dict)  # and that of `fixed`
    # By such a digest of each scenario: under which Python it was first run, and its text there.
    scenarios: dict[str, tuple[str, str]] = field(default_factory=dict)
    exact_fixed: dict[str, str] = field(default_factory=dict)  # which ignore a library's caches
    generation: str = FIRST  # that of the latest call
    generations: dict[str, Generation] = field(default_factory=dict)  # none before format 3
    # The keys whose rows the log holds under another, from another Python or an earlier format.
    aliases: dict[str, str] = field(default_factory=dict)
    inherited: bool = False  # whether the log may hold rows under the keys of an earlier format
    # The fingerprints to compare with those of a store before format 3. They are not saved.
    coarse: tuple[Fingerprint | None, Fingerprint | None] = field(default=(None, None), repr=False)
    unfamiliar: list[str] = field(default_factory=list, repr=False)  # why the generation is new

    def _states(self) -> Generation:
        """Return the digests of the model and of each variable now, by bytecode and by source."""
        states: Generation = {}
        for code, parts in filter(None, [(self.code, self.parts), self.source]):
            for name, digest in {_MODEL: code, **parts}.items():
                states.setdefault(name, []).append(digest)
        return states

    def _strangers(self, generation: Generation) -> list[str]:
        """Return the variables that are in a state which this generation has not seen."""
        states = self._states()
        return [
            name
            for name in sorted(states.keys() | generation.keys())
            if set(states.get(name, [_ABSENT])).isdisjoint(generation.get(name, [_ABSENT]))
        ]

    def _remember(self, name: str, digest: str) -> None:
        """Add one state of a variable to those that give the current generation's rows."""
        known = self.generations[self.generation].setdefault(name, [_ABSENT])
        if digest not in known:
            known.append(digest)
            # The earliest are those that a new process starts with.
            del known[_MOST_STATES // 2 : -_MOST_STATES // 2]

    def join_generation(self, old: Identity | None) -> None:
        """Choose the generation whose rows the model gives as it is now, or begin a new one."""
        if old:
            self.generations = old.generations.copy()
            self.aliases = old.aliases.copy()
            self.inherited = old.inherited
        for name, generation in self.generations.items():
            if not self._strangers(generation):
                self.generation = name
                for variable, digests in self._states().items():
                    for digest in digests:
                        self._remember(variable, digest)
                return
        if old and old.generations:
            self.unfamiliar = self._strangers(old.generations[old.generation])
        elif old:
            self.unfamiliar = sorted(self._comparison(old)[1])
        if self.unfamiliar:
            states = ascii(sorted(self._states().items()))
            self.generation = hashlib.sha256(states.encode()).hexdigest()[:16]
        self.generations[self.generation] = self._states()

    def note_changes(self, parts: dict[str, str]) -> bool:
        """Take note of the parts as a run has left them, and return whether it changed any."""
        changed = {name for name, _ in parts.items() ^ self.parts.items()}
        self.volatile = sorted(changed.union(self.volatile))
        for name in changed:
            self._remember(name, parts.get(name, _ABSENT))
        return bool(changed)

    @property
    def _python(self) -> str:
        """The minor version of Python, such as "3.11", under which the digests were made."""
        return self.python or self.versions["python"].rpartition(".")[0]

    def _comparison(self, old: Identity) -> tuple[bool, set[str]]:
        """Return whether the model itself is as it was, and which of its parts are not."""
        was: list[Fingerprint | None] = [(old.code, old.parts), old.source]
        now: list[Fingerprint | None] = [(self.code, self.parts), self.source]
        if not old.generations:
            now = list(self.coarse)
        if old._python != self.python and was[1] and now[1]:
            was, now = was[1:], now[1:]
        assert was[0] and now[0]
        return contents_of(was[0][0]) == contents_of(now[0][0]), _changed_parts(was, now)

    def _model_changes(self, now: Study, old: Identity, before: Study) -> Iterator[str]:
        """Yield a clause for each way in which the model differs from the stored study's."""
        same_code, changed = self._comparison(old)
        if same_code:
            for name in sorted(changed.difference(old.volatile)):
                yield f'"{name}", which the model uses, has changed'
        elif before.model != now.model:
            yield f"the model was {before.model} and is now {now.model}"
        elif old._python == self.python or (old.source and self.source):
            yield f"the code of {now.model} has changed"
        else:
            remedy = "Its source text cannot be read here, so run it from a file"
            if self.source:
                remedy = (
                    f"Run the same call once under Python {old._python} with this distsim "
                    "(max_time=1 will do), which records its source text. Then any Python can go on"
                )
            yield (
                f"the model was compiled by Python {old._python} and now is by {self.python}. "
                + remedy
            )

    def _parameter_changes(self, now: Study, old: Identity, before: Study) -> Iterator[str]:
        """Yield a clause for each fixed parameter that differs from the stored study's."""
        for name in sorted({*old.fixed, *self.fixed} - {*old.varied, *self.varied}):
            if old.fixed.get(name) == self.fixed.get(name):
                continue
            if _alike(old.exact_fixed, self.exact_fixed, name):
                continue
            if old._python != self.python and _alike(old.source_fixed, self.source_fixed, name):
                continue
            old_value = _described(before.scenarios.params, name)
            new_value = _described(now.scenarios.params, name)
            change = f"was {old_value} and is now {new_value}"
            if old_value == new_value:
                change = "has changed"
            yield f'the parameter "{name}" {change}'

    def _changes(self, now: Study, old: Identity, before: Study) -> Iterator[str]:
        """Yield a clause for each difference that makes this study another than the stored one."""
        for name in ("seed", "crn"):
            was = getattr(before.settings, name)
            value = getattr(now.settings, name)
            if was != value:
                yield f"{name} was {was} and is now {value}"
        yield from self._model_changes(now, old, before)
        for name in sorted(old.files.keys() & self.files):
            old_digests = set(old.files[name])
            new_digests = set(self.files[name])
            # A folder may gain or lose files, but none that it still has may change.
            if not (old_digests <= new_digests or new_digests <= old_digests):
                yield f'"{name}", which is in files, has changed'
        yield from self._parameter_changes(now, old, before)

    def continue_from(self, now: Study, before: Study, old: Identity, folder: str) -> Remarks:
        """Refuse a store of another study; return the warnings about one of this study."""
        self.volatile = old.volatile
        self.versions = old.versions
        if not old.generations:  # what only the coarse digests saw changing is no longer exempt
            self.volatile = []
        changes = list(self._changes(now, old, before))
        if changes:
            raise InputError(
                f"the store {folder} holds a different study: {'; '.join(changes[:8])}. Undo that "
                "to go on with it, or use another folder. Nothing in it was changed."
            )
        self.files = old.files | self.files
        self.scenarios = self.scenarios | old.scenarios
        remarks = Remarks()
        remarks.irreproducible.update(
            f"The store was begun with {name} {was}, and this is {now.versions[name]}. If their "
            "random variates differ, the result is still valid but cannot be reproduced bit for "
            "bit."
            for name, was in self.versions.items()
            if name in _SAMPLING and now.versions.get(name, was) != was
        )
        if self.unfamiliar:
            names = checks.quoted(name or now.model for name in self.unfamiliar)
            remarks.warnings.add(
                f"The store's rows were computed with {names} in another state, or with a dict "
                "there in another order. That may matter, so they are set aside and computed "
                "again. To avoid it, create what the model changes inside the model, and build no "
                "dict from a set."
            )
        return remarks

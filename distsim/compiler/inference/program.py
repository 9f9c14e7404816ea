"""A model with all that it calls, and the search for its types.

Code is written for a function on the facts known so far: the types of fields, of list items, of
results. Where one is still unknown the path ends, as it would in Python with an error. A function
is written again when a fact that it read has changed, until none has. Facts only widen, so this
ends, and needs no trial run that could miss a rare branch.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from llvmlite import ir
from numba.core.registry import cpu_target

from distsim.compiler.cache.identity import is_trusted
from distsim.compiler.cache.recipes import Recipe
from distsim.compiler.errors import CompileError, Place
from distsim.compiler.inference.types import Shape, Type
from distsim.compiler.marking import is_numba
from distsim.compiler.reading.forms import Form, record_of
from distsim.compiler.reading.sources import Definition, tree_of

RESULT = "result"
_MOST_PASSES, _MOST_VERSIONS = 300, 300


@dataclass(eq=False)
class Version:
    """A function for certain types of arguments, and for certain texts among them."""

    definition: Definition
    kinds: Sequence[Type]
    known: Sequence[Any]
    own: Shape = field(default_factory=Shape)  # its result, and the variables of its loops
    read: dict[tuple[Shape, Hashable], Any] | None = None
    calls: dict[Version, None] = field(default_factory=dict)
    passes: int = 0
    busy: bool = False

    @property
    def symbol(self) -> str:
        return f"{self.definition.name.encode('ascii', 'ignore').decode()}.{self.own.serial}"

    @property
    def stale(self) -> bool:
        facts = (self.read or {}).items()
        return self.read is None or any(x.root.facts.get(key) != was for (x, key), was in facts)


def reached(roots: Iterable[Version]) -> list[Version]:
    """Return the roots and all that they call, the nearest first."""
    found = [*dict.fromkeys(roots)]
    seen = set(found)
    for caller in found:
        found += [callee for callee in caller.calls if callee not in seen]
        seen.update(caller.calls)
    return found


class Program:
    """`write` puts a version's code into a module. `library` has the stand-ins for Python's own."""

    def __init__(
        self,
        write: Callable[[Program, Version, Any], None],
        library: Mapping[Any, Any],
        recipe: Recipe,
    ) -> None:
        self._write, self.library, self.recipe = write, library, recipe
        self.reach = recipe.reach
        self.typing, self.target = cpu_target.typing_context, cpu_target.target_context
        self.texts: dict[str, int] = {"": 0}
        self.sites: dict[tuple[Definition, int], int] = {}
        self.data: dict[int, Any] = {}  # the lists, arrays and objects in globals, by identity
        self.forms: dict[tuple[int, Form], Form] = {}  # of those, as they were first found
        self.bases: dict[type, list[type]] = {}  # in the order in which members are looked up
        self.shapes: dict[Hashable, Shape] = {}
        self.final = False  # whether all facts are known
        self.recursive: set[Version] = set()
        self.signature = functools.cache(inspect.signature)  # of a class
        self._tags: dict[Hashable, int] = {}
        self._definitions: dict[Any, Definition] = {}
        self._versions: dict[Definition, dict[Hashable, Version]] = {}

    def number(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))

    def tag(self, which: Hashable) -> int:
        """What tells a function, or a class, from the others that one value may be."""
        return self._tags.setdefault(which, len(self._tags))

    def forms_of_globals(self, keys: Sequence[int]) -> dict[int, Form]:
        """Return the forms of the globals together, which shows the objects that they share.

        A form that has not changed is the same object as before, since versions are told by it.
        """
        parts = record_of({str(key): self.data[key] for key in keys}, "globals").parts
        pairs = zip(keys, parts, strict=True)
        return {key: self.forms.setdefault((key, form), form) for key, form in pairs}

    def place(self, definition: Definition, line: int) -> Place:
        function = definition.function
        return (
            self.reach.functions[function],
            line - function.__code__.co_firstlineno,
            definition.name,
        )

    def definition(self, function: Any) -> Definition:
        if function not in self._definitions:
            options = None
            if is_numba(function):
                options = {**function.targetoptions}
                if function.locals or not function._can_compile or options.get("parallel"):
                    raise CompileError(
                        f"{function.__name__}() has a signature, locals or parallel=True.",
                        "Leave them out of its decorator.",
                    )
            plain = function.py_func if is_numba(function) else function
            trusted = is_trusted(plain)
            self._definitions[function] = Definition(plain, tree_of(plain), trusted, options)
        return self._definitions[function]

    def version(
        self, definition: Definition, kinds: Sequence[Type], known: Sequence[Any]
    ) -> Version:
        own = self._versions.setdefault(definition, {})
        if (key := (*kinds, *known)) not in own:
            if len(own) > _MOST_VERSIONS and not definition.trusted:
                raise CompileError(
                    f"{definition.name}() is called with ever new kinds of arguments."
                )
            own[key] = Version(definition, kinds, known)
        self._settle(own[key])
        return own[key]

    def _settle(self, version: Version) -> None:
        while version.stale and not version.busy:
            version.passes += 1
            if version.passes > _MOST_PASSES:
                raise CompileError("A value is nested ever more deeply.", "Use a list for it.")
            self.write(version, ir.Module())

    def write(self, version: Version, module: Any) -> None:
        version.busy, version.read, version.calls = True, {}, {}
        try:
            self._write(self, version, module)
        except CompileError:
            version.read = None  # so that whatever calls it next is refused too
            raise
        finally:
            version.busy = False

    def _retrace(self, roots: Sequence[Version], refused: Version) -> None:
        """Write again all that leads to a refused version, so that the refusal gains its lines."""
        live, affected = reached(roots), {refused}
        while callers := {x for x in live if x not in affected and affected & x.calls.keys()}:
            affected |= callers
        for version in affected:
            version.read = None
        for root in roots:
            self._settle(root)

    def settled(self, roots: Sequence[Version]) -> list[Version]:
        """All that the roots need, once nothing more is learnt."""
        while stale := [version for version in reached(roots) if version.stale]:
            try:
                for version in reversed(stale):
                    self._settle(version)
            except CompileError as refusal:
                if refusal.lasting:
                    raise
                self._retrace(roots, version)
        live = reached(roots)
        self.recursive = {each for each in live if each in reached(each.calls)}
        self.final = True
        return live

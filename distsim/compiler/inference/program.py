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
from distsim.compiler.inference.types import Fact, Facts, Type
from distsim.compiler.marking import is_numba
from distsim.compiler.reading.forms import Form, record_of
from distsim.compiler.reading.sources import Definition
from distsim.compiler.reading.trees import tree_of

Function = Any  # a plain function, or one under `numba.njit`

RESULT = "result"  # the key of the fact that gives the type of a version's result

# A program that goes beyond these limits has types that would grow for ever.
_MOST_PASSES = 300
_MOST_VERSIONS = 300


@dataclass(eq=False)
class Version:
    """A function as it is compiled for certain types of arguments."""

    definition: Definition
    argument_types: Sequence[Type]
    known: Sequence[Any]  # the value of each argument that it is specialised for, or `UNKNOWN`
    facts: Facts = field(default_factory=Facts)  # the types of its result and loop variables
    # The facts that its code was written on, by holder and key. It is None while it has no code.
    facts_read: dict[tuple[Facts, Hashable], Fact] | None = None
    callees: dict[Version, None] = field(default_factory=dict)  # an ordered set
    passes: int = 0  # how many drafts of it have been written
    busy: bool = False  # whether it is being written now

    @property
    def symbol(self) -> str:
        """Its name in the LLVM module, which no other version has."""
        ascii_name = self.definition.name.encode("ascii", "ignore").decode()
        return f"{ascii_name}.{self.facts.serial}"

    @property
    def stale(self) -> bool:
        """Whether it must be written: it has no code, or a fact that it read has changed since."""
        if self.facts_read is None:
            return True
        for (facts, key), fact_as_read in self.facts_read.items():
            if facts.root.by_key.get(key) != fact_as_read:
                return True
        return False


def reached(roots: Iterable[Version]) -> list[Version]:
    """Return the roots and all that they call, directly or not, the nearest first."""
    versions = list(dict.fromkeys(roots))
    seen = set(versions)
    for caller in versions:  # the list grows as it is read
        for callee in caller.callees:
            if callee not in seen:
                seen.add(callee)
                versions.append(callee)
    return versions


def _leading_to(target: Version, versions: Sequence[Version]) -> set[Version]:
    """Return the target, and those of the versions that call it, directly or not."""
    leading = {target}
    while True:
        callers = {version for version in versions if not leading.isdisjoint(version.callees)}
        if callers <= leading:
            return leading
        leading |= callers


def _read_definition(function: Function) -> Definition:
    """Find the source of a function, and its options if it is under `numba.njit`."""
    numba_options = None
    if is_numba(function):
        numba_options = dict(function.targetoptions)
        has_signature = not function._can_compile
        if function.locals or has_signature or numba_options.get("parallel"):
            raise CompileError(
                f"{function.__name__}() has a signature, locals or parallel=True.",
                "Leave them out of its decorator.",
            )
        function = function.py_func
    return Definition(function, tree_of(function), is_trusted(function), numba_options)


class Program:
    """All that is known of a recipe's model while it is being compiled.

    `write` puts a version's code into a module. `library` maps Python's functions and classes to
    their stand-ins.
    """

    def __init__(
        self,
        write: Callable[[Program, Version, ir.Module], None],
        library: Mapping[Any, Any],
        recipe: Recipe,
    ) -> None:
        self._write = write
        self.library = library
        self.recipe = recipe
        self.reach = recipe.reach
        self.typing = cpu_target.typing_context
        self.target = cpu_target.target_context
        self.strings: dict[str, int] = {"": 0}  # the number of each string in the code
        self.sites: dict[tuple[Definition, int], int] = {}  # the number of each line that may fail
        self.global_values: dict[int, Any] = {}  # global lists, arrays and objects, by identity
        self.forms: dict[tuple[int, Form], Form] = {}  # of those, as they were first found
        self.bases: dict[type, list[type]] = {}  # in the order in which members are looked up
        self.object_facts: dict[Hashable, Facts] = {}
        self.final = False  # whether all facts are known. Until then, code is only a draft.
        self.recursive: set[Version] = set()
        self.signature = functools.cache(inspect.signature)  # cached, since it is slow
        self._tags: dict[Hashable, int] = {}
        self._definitions: dict[Function, Definition] = {}
        self._versions: dict[Definition, dict[Hashable, Version]] = {}

    def string_number(self, string: str) -> int:
        """Return the number that stands for a string in compiled code."""
        return self.strings.setdefault(string, len(self.strings))

    def tag(self, which: Hashable) -> int:
        """Return the number that tells a function, or a class, from others that a value may be."""
        return self._tags.setdefault(which, len(self._tags))

    def forms_of_globals(self, keys: Sequence[int]) -> dict[int, Form]:
        """Return the form of each of these globals, given by their keys in `global_values`.

        They are read together, which shows the objects that they share. A form that has not
        changed is the same object as before, since versions are told apart by its identity.
        """
        values = {str(key): self.global_values[key] for key in keys}
        record = record_of(values, "globals")
        forms = {}
        for key, form in zip(keys, record.parts, strict=True):
            forms[key] = self.forms.setdefault((key, form), form)
        return forms

    def place(self, definition: Definition, line: int) -> Place:
        """Return a line of a function's file as a place, which stays true if the function moves."""
        function = definition.function
        line_offset = line - function.__code__.co_firstlineno
        return Place(self.reach.functions[function], line_offset, definition.name)

    def definition(self, function: Function) -> Definition:
        """Return the one definition of a function, whose source is read when first needed."""
        if function not in self._definitions:
            self._definitions[function] = _read_definition(function)
        return self._definitions[function]

    def version(
        self, definition: Definition, argument_types: Sequence[Type], known: Sequence[Any]
    ) -> Version:
        """Return the version of a function for these arguments, drafted on the latest facts."""
        versions = self._versions.setdefault(definition, {})
        key = (*argument_types, *known)
        if key not in versions:
            if len(versions) > _MOST_VERSIONS and not definition.trusted:
                raise CompileError(
                    f"{definition.name}() is called with ever new kinds of arguments."
                )
            versions[key] = Version(definition, argument_types, known)
        version = versions[key]
        self._settle(version)
        return version

    def write(self, version: Version, module: ir.Module) -> None:
        """Write a version's code into a module, noting anew what it reads and what it calls."""
        version.busy = True
        version.facts_read = {}
        version.callees = {}
        try:
            self._write(self, version, module)
        except CompileError as error:
            if self._may_be_premature(error, version):
                return
            version.facts_read = None  # so that whatever calls it next meets the error too
            raise
        finally:
            version.busy = False

    def _may_be_premature(self, error: CompileError, version: Version) -> bool:
        """Tell whether a draft has failed on facts that have changed since, and may be tried again.

        The next draft then gives the true cause, such as a variable that holds two kinds of value.
        """
        is_plain_error = type(error) is CompileError and not error.is_fatal
        return is_plain_error and not self.final and version.stale

    def infer_types(self, roots: Sequence[Version]) -> list[Version]:
        """Draft all that the roots call until nothing more is learnt, and return those versions.

        The program is then `final`.
        """
        while True:
            live = reached(roots)
            stale = [version for version in live if version.stale]
            if not stale:
                break
            self._settle_from_last(stale, roots)
        self.recursive = {version for version in live if version in reached(version.callees)}
        self.final = True
        return live

    def _settle(self, version: Version) -> None:
        """Draft a version again and again, until the facts that it reads have stopped changing.

        One that is being written already, as in a recursion, is left alone.
        """
        while version.stale and not version.busy:
            version.passes += 1
            if version.passes > _MOST_PASSES:
                raise CompileError("A value is nested ever more deeply.", "Use a list for it.")
            self.write(version, ir.Module())

    def _settle_from_last(self, versions: Sequence[Version], roots: Sequence[Version]) -> None:
        """Settle versions in reverse, so callees first. At an error, start again from the roots."""
        for version in reversed(versions):
            try:
                self._settle(version)
            except CompileError as error:
                if error.is_fatal:
                    raise
                self._retrace(roots, version)
                return

    def _retrace(self, roots: Sequence[Version], failed: Version) -> None:
        """Draft again all that leads to a failed version, so that its error gains their lines."""
        for version in _leading_to(failed, reached(roots)):
            version.facts_read = None
        for root in roots:
            self._settle(root)

"""The twins of sets. They lack Python's order, so the user's code may not loop over one."""

from __future__ import annotations

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value, twin_of
from distsim.compiler.library.aliases import Container, Key, StandIns
from distsim.compiler.library.hashing import Table


@twin_of(frozenset)
class FrozenSet(Plain):
    """A hash table whose keys are the members. Only the library can call `add` and `update`."""

    def __init__(self, iterable: Container = (), /) -> None:
        self._hashed = Table()
        self.update(iterable)

    def __len__(self) -> int:
        return self._hashed.size

    def __contains__(self, item: Key) -> bool:
        return self._hashed.find(item) >= 0

    def add(self, item: Key, /) -> None:
        self._hashed.put(item, None)

    def update(self, iterable: Container, /) -> None:
        """Add the members of another set, or the items of anything that can be looped over."""
        if isinstance(iterable, FrozenSet):
            iterable = iterable._members()
        for item in iterable:
            self.add(item)

    def _members(self) -> list[Key]:
        """Return the table's own list of the members, in the order in which they were added."""
        return self._hashed.compacted().keys

    def _lies_within(self, other: FrozenSet) -> bool:
        """Tell whether this is a subset of the other."""
        return all(item in other for item in self._members())

    @macro
    def _walk(emitter: Emitter, members: Value) -> None:
        """Refuse to compile a loop over the set."""
        raise CompileError(
            "A loop over a set cannot be compiled, since it would not have Python's order.",
            "Use a dict or a list, or sorted().",
        )


@twin_of(set)
class Set(FrozenSet):
    """A set from which members can also be removed."""

    def remove(self, item: Key, /) -> None:
        self._hashed.pop(item)

    def discard(self, item: Key, /) -> None:
        if item in self:
            self.remove(item)

    def clear(self) -> None:
        self._hashed.clear()


STAND_INS: StandIns = {set: Set}

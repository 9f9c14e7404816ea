"""The twins of sets. They have no order, so nothing may loop over one."""

from __future__ import annotations

from typing import Any

from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value, twin_of
from distsim.compiler.library.hashing import Table


@twin_of(frozenset)
class FrozenSet(Plain):
    def __init__(self, iterable: Any = (), /) -> None:
        self._hashed = Table()
        self.update(iterable)

    def __len__(self) -> int:
        return self._hashed.size

    def __contains__(self, item: Any) -> bool:
        return self._hashed.find(item) >= 0

    def add(self, item: Any, /) -> None:
        self._hashed.put(item, None)

    def update(self, iterable: Any, /) -> None:
        for item in iterable._members() if isinstance(iterable, FrozenSet) else iterable:
            self.add(item)

    def _members(self) -> Any:
        return self._hashed.dense().keys

    def _lies_within(self, other: Any) -> bool:
        return all(item in other for item in self._members())

    @macro
    def _walk(e: Emitter, whole: Value) -> None:
        raise CompileError(
            "A loop over a set cannot be compiled, since it would not have Python's order.",
            "Use a dict or a list, or sorted().",
        )


@twin_of(set)
class Set(FrozenSet):
    def remove(self, item: Any, /) -> None:
        self._hashed.pop(item)

    def discard(self, item: Any, /) -> None:
        if item in self:
            self.remove(item)

    def clear(self) -> None:
        self._hashed.clear()


STAND_INS: dict[Any, Any] = {set: Set}

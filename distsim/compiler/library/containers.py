"""The twins of `defaultdict` and `Counter`."""

from __future__ import annotations

import collections
from typing import Any

from distsim.compiler.codegen import foreign
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import Value, named, twin_of
from distsim.compiler.library.dicts import Dict


@macro
def _no_union(e: Emitter, whole: Value, other: Value) -> None:
    """Stand for a `|` that is not a plain dict's."""
    foreign.unproven(f"The operator | for {named(whole.kind)}")


@twin_of(collections.defaultdict)
class Defaultdict(Dict):
    def __init__(self, default_factory: Any, /) -> None:
        super().__init__()
        self._factory = default_factory

    def __getitem__(self, key: Any) -> Any:
        if key not in self:
            self[key] = self._factory()
        return super().__getitem__(key)

    def copy(self) -> Any:
        other = Defaultdict(self._factory)
        other.update(self)
        return other

    __ror__ = _no_union


@twin_of(collections.Counter)
class Counter(Dict):
    def __init__(self, iterable: Any = (), /) -> None:
        super().__init__()
        self.update(iterable)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if key in self else 0

    def __delitem__(self, key: Any) -> None:
        self.pop(key, 0)

    def update(self, iterable: Any = (), /) -> None:  # type: ignore[override]
        for key in iterable:
            self[key] += iterable[key] if isinstance(iterable, Dict) else 1

    def copy(self) -> Any:
        return Counter(self)

    def total(self) -> Any:
        return sum(self.values())

    def most_common(self, n: int | None = None) -> Any:
        ranked = sorted(self.items(), key=lambda item: item[1], reverse=True)
        return ranked if n is None else ranked[: max(n, 0)]

    __or__ = __ior__ = _no_union


STAND_INS: dict[Any, Any] = {collections.defaultdict: Defaultdict, collections.Counter: Counter}

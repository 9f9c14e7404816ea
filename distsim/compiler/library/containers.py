"""The twins of `defaultdict` and `Counter`, and the stand-ins for the module `collections`."""

from __future__ import annotations

import collections

from distsim.compiler.codegen import foreign
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.inference.types import Value, describe_type, twin_of
from distsim.compiler.library.aliases import Container, Function, Item, Key, StandIns
from distsim.compiler.library.deques import Deque
from distsim.compiler.library.dicts import Dict


@macro
def _refuse_union(emitter: Emitter, mapping: Value, other: Value) -> None:
    """Refuse to compile a `|` that in Python does something other than a plain dict's does."""
    foreign.unproven(f"The operator | for {describe_type(mapping.type)}")


@twin_of(collections.defaultdict)
class Defaultdict(Dict):
    """A dict that gives a missing key a value from its factory when that key is read."""

    def __init__(self, default_factory: Function, /) -> None:
        super().__init__()
        self._factory = default_factory

    def __getitem__(self, key: Key) -> Item:
        if key not in self:
            self[key] = self._factory()
        return super().__getitem__(key)

    def copy(self) -> Defaultdict:
        duplicate = Defaultdict(self._factory)
        duplicate.update(self)
        return duplicate

    __ror__ = _refuse_union


@twin_of(collections.Counter)
class Counter(Dict):
    """A dict of counts, in which a missing key has the count 0."""

    def __init__(self, iterable: Container = (), /) -> None:
        super().__init__()
        self.update(iterable)

    def __getitem__(self, key: Key) -> Item:
        if key in self:
            return super().__getitem__(key)
        return 0

    def __delitem__(self, key: Key) -> None:
        self.pop(key, 0)  # a missing key is no error

    def update(self, iterable: Container = (), /) -> None:  # type: ignore[override]
        """Add the counts in a dict, or count each item of any other iterable once."""
        for key in iterable:
            if isinstance(iterable, Dict):
                self[key] += iterable[key]
            else:
                self[key] += 1

    def copy(self) -> Counter:
        return Counter(self)

    def total(self) -> Item:
        """Return the sum of the counts."""
        return sum(self.values())

    def most_common(self, n: int | None = None) -> list[tuple[Key, Item]]:
        """Return the `n` keys with the highest counts, or all keys, each paired with its count."""
        ranked = sorted(self.items(), key=lambda item: item[1], reverse=True)
        if n is None:
            return ranked
        return ranked[: max(n, 0)]

    __or__ = _refuse_union
    __ior__ = _refuse_union


STAND_INS: StandIns = {
    collections.defaultdict: Defaultdict,
    collections.Counter: Counter,
    collections.deque: Deque,
}

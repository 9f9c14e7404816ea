"""The twins of `defaultdict`, `Counter` and `itertools.count`, and what Numba's enums lack."""

from __future__ import annotations

import collections
import enum
import itertools
from typing import Any

from distsim.compiler import calls, foreign, objects
from distsim.compiler.emitter import Emitter, computed, macro
from distsim.compiler.kinds import Value, is_number
from distsim.compiler.library.dicts import Dict


class Defaultdict(Dict):
    def __init__(self, default_factory: Any) -> None:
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


class Counter(Dict):
    def __init__(self, iterable: Any = ()) -> None:
        super().__init__()
        self.update(iterable)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if key in self else 0

    def __delitem__(self, key: Any) -> None:
        self.pop(key, 0)

    def update(self, iterable: Any = ()) -> None:  # type: ignore[override]
        for key in iterable:
            self[key] += iterable[key] if isinstance(iterable, Dict) else 1

    def copy(self) -> Any:
        return Counter(self)

    def total(self) -> Any:
        return sum(self.values())

    def most_common(self, n: int | None = None) -> Any:
        return sorted(self.items(), key=lambda item: item[1], reverse=True)[:n]

    __or__ = __ior__ = None  # type: ignore[assignment]  # which are not a dict's


class Count(objects.Plain):
    def __init__(self, start: Any = 0, step: Any = 1) -> None:
        self._next, self._step = start, step

    def __next__(self) -> Any:
        value, self._next = self._next, self._next + self._step
        return value


def _with_value(members: Any, value: Any) -> Any:
    for each in members:
        if each.value == value:
            return each
    raise ValueError(f"{value!r} is the value of no member of the enum")


@macro
def _member(e: Emitter, cls: Value, value: Value) -> Value:
    return calls.run(e, _with_value, calls.constant(e, (*cls.kind.value,)), value)


def _beside(members: Any, values: Any, member: Any) -> Any:
    return next(value for each, value in zip(members, values) if each == member)  # noqa: B905


def _field(name: str) -> Any:
    def write(e: Emitter, member: Value) -> Value:
        if name == "value" and is_number(member.kind.dtype):
            return foreign.attribute(e, member, name)
        members = (*member.kind.instance_class,)
        both = members, (*(getattr(each, name) for each in members),)
        return calls.run(e, _beside, *(calls.constant(e, each) for each in both), member)

    return computed(write)


STAND_INS: dict[Any, Any] = {
    collections.defaultdict: Defaultdict,
    collections.Counter: Counter,
    itertools.count: Count,
    next: lambda iterator: iterator.__next__(),
    enum.EnumMeta: _member,
    **{(enum.Enum, name): _field(name) for name in ("name", "value")},
}

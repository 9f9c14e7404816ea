"""The twins of sets. Each operation takes its members in the order in which CPython's does."""

from __future__ import annotations

from typing import Self

from distsim.compiler.codegen import calls, classes, foreign
from distsim.compiler.codegen.emitter import Emitter, macro
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.inference.types import Value, class_of, describe_type, twin_of
from distsim.compiler.library.aliases import Container, Function, Key, StandIns
from distsim.compiler.library.dicts import Dict
from distsim.compiler.library.memory import rarely
from distsim.compiler.library.set_order import inherit_doubts, require_known_order
from distsim.compiler.library.set_table import SetTable


@macro
def _is_plain_dict(emitter: Emitter, value: Value) -> Value:
    """Tell whether a value is a dict and of no subclass. CPython has shortcuts for just those."""
    return emitter.literal(class_of(value.type) is Dict)


def _operator(method_name: str, *, in_place: bool = False) -> Function:
    """Make an operator such as `|`, which calls a method of a set, but only with another set."""

    def write(emitter: Emitter, members: Value, other: Value) -> Value:
        if not classes.twin_has(emitter, other, "_members"):
            foreign.unproven(f"An operator for a set and {describe_type(other.type)}")
        result = calls.method(emitter, members, method_name, other)
        return members if in_place else result

    return macro(write)


def _for_each(function: Function, members: FrozenSet, others: tuple[Container, ...]) -> None:
    """Call `function(members, other)` for each of the others, which may differ in type."""
    if len(others):
        function(members, others[0])
        _for_each(function, members, others[1:])


def _add_all(members: FrozenSet, other: Container) -> None:
    """Add the members of another set, or the items of anything that can be looped over."""
    if isinstance(other, FrozenSet):
        members._merge(other)
        return
    if _is_plain_dict(other):
        members._make_room_for(len(other))
    for item in other:
        members._add(item)


def _discard_all(members: FrozenSet, other: Container) -> None:
    """Remove the members of another set, or the items of anything that can be looped over."""
    if isinstance(other, FrozenSet):
        if other is members:
            members._reset()
            return
        other = other._members()
    for item in other:
        members._discard(item)
    members._rebuild_if_worn()


def _keep_common(members: FrozenSet, other: Container) -> None:
    """Replace a set's members by those that are also in another set or iterable."""
    members._take_over(members._common(other))


def _toggle_all(members: FrozenSet, other: Container) -> None:
    """Remove each of the other's distinct items that is a member, and add each that is not."""
    if _is_plain_dict(other):
        items = other
    elif isinstance(other, FrozenSet):
        if other is members:
            members._reset()
            return
        inherit_doubts(members, other)
        items = other._members()
    else:
        items = FrozenSet(other)._members()
    for item in items:
        if not members._discard(item):
            members._add(item)


class _Walk(Plain):
    """A loop over a set, whose size must not change meanwhile."""

    def __init__(self, members: FrozenSet) -> None:
        self._members_walked = members
        self._size = len(members)
        self._slot = -1

    def _has(self, place: int) -> bool:
        """Move on to the next member and keep it for `_at`. Tell whether there was one."""
        members = self._members_walked
        if rarely(len(members) != self._size):
            raise RuntimeError("Set changed size during iteration")
        self._slot = members._next_taken(self._slot + 1)
        if self._slot >= len(members._slots):
            return False
        self._item = members._keys._at(members._slots._at(self._slot))
        return True

    def _at(self, place: int) -> Key:
        return self._item


@twin_of(frozenset)
class FrozenSet(SetTable):
    """A set that only the library can change."""

    def __init__(self, iterable: Container = (), /) -> None:
        self._reset()
        _add_all(self, iterable)

    def _walk(self) -> _Walk:
        require_known_order(self, self._keys)
        return _Walk(self)

    def _duplicate(self) -> Self:
        """Return a new set with the same members."""
        duplicate = self._blank()
        duplicate._merge(self)
        return duplicate

    def copy(self) -> Self:
        return self

    # Comparisons.

    def _lies_within(self, other: FrozenSet) -> bool:
        """Tell whether this is a subset of the other."""
        return all(item in other for item in self._keys)

    def issubset(self, other: Container, /) -> bool:
        if isinstance(other, FrozenSet):
            return self._lies_within(other)
        return len(self._common(other)) == len(self)

    def issuperset(self, other: Container, /) -> bool:
        if isinstance(other, FrozenSet):
            return other._lies_within(self)
        return all(item in self for item in other)

    def isdisjoint(self, other: Container, /) -> bool:
        if isinstance(other, FrozenSet):
            other = other._keys
        return not any(item in self for item in other)

    # New sets.

    def _add_if_other(self, other: Container, original: FrozenSet) -> None:
        """Add the items of `other`, unless it is the very set of which this is a copy."""
        if not isinstance(other, FrozenSet) or other is not original:
            _add_all(self, other)

    def union(self, *others: Container) -> Self:
        union = self._duplicate()
        _for_each(lambda members, other: members._add_if_other(other, self), union, others)
        return union

    def _common(self, other: Container) -> Self:
        """Return the intersection with one iterable. Of two sets, the smaller is looped over."""
        common = self._blank()
        if not isinstance(other, FrozenSet):
            for item in other:
                if item in self:
                    common._add(item)
                    if len(common) == len(self):
                        break
            return common

        if other is self:
            return self._duplicate()
        inherit_doubts(common, other)
        if len(other) > len(self):
            common._add_those_in(self, other)
        else:
            common._add_those_in(other, self)
        return common

    def _add_those_in(self, source: FrozenSet, other: FrozenSet) -> None:
        """Add those members of the source that are in the other set too."""
        for item in source._members():
            if item in other:
                self._add(item)

    def intersection(self, *others: Container) -> Self:
        if not len(others):
            return self._duplicate()
        common = self._common(others[0])
        _for_each(_keep_common, common, others[1:])
        return common

    def _without(self, other: Container) -> Self:
        """Return the difference with one iterable. If few may go, they are taken from a copy."""
        has_quick_search = isinstance(other, FrozenSet) or _is_plain_dict(other)
        if has_quick_search and len(self) >> 2 <= len(other):
            rest = self._blank()
            for item in self._members():
                if item not in other:
                    rest._add(item)
            return rest
        rest = self._duplicate()
        _discard_all(rest, other)
        return rest

    def difference(self, *others: Container) -> Self:
        if not len(others):
            return self._duplicate()
        rest = self._without(others[0])
        _for_each(_discard_all, rest, others[1:])
        return rest

    def symmetric_difference(self, other: Container, /) -> Self:
        result = self._blank()
        _add_all(result, other)
        _toggle_all(result, self)
        return result

    __or__ = _operator("union")
    __and__ = _operator("intersection")
    __sub__ = _operator("difference")
    __xor__ = _operator("symmetric_difference")


@twin_of(set)
class Set(FrozenSet):
    """A set that can be changed."""

    _finger: int  # the slot at which `pop` begins its search

    def __init__(self, iterable: Container = (), /) -> None:
        self._finger = 0
        super().__init__(iterable)

    def copy(self) -> Self:
        return self._duplicate()

    def add(self, item: Key, /) -> None:
        self._add(item)

    def remove(self, item: Key, /) -> None:
        if not self._discard(item):
            raise KeyError(f"{item!r}")

    def discard(self, item: Key, /) -> None:
        self._discard(item)

    def pop(self) -> Key:
        """Remove and return the first member from the last one's slot on, wrapping around."""
        require_known_order(self, self._keys)
        if not len(self):
            raise KeyError("pop from an empty set")
        slot = self._next_taken(self._finger & (len(self._slots) - 1))
        if slot == len(self._slots):
            slot = self._next_taken(0)
        item = self._keys._at(self._slots._at(slot))
        self._vacate(slot)
        self._finger = slot + 1
        return item

    def clear(self) -> None:
        self._reset()

    def update(self, *others: Container) -> None:
        _for_each(_add_all, self, others)

    def intersection_update(self, *others: Container) -> None:
        self._take_over(self.intersection(*others))

    def difference_update(self, *others: Container) -> None:
        _for_each(_discard_all, self, others)

    def symmetric_difference_update(self, other: Container, /) -> None:
        _toggle_all(self, other)

    __ior__ = _operator("update", in_place=True)
    __iand__ = _operator("intersection_update", in_place=True)
    __isub__ = _operator("difference_update", in_place=True)
    __ixor__ = _operator("symmetric_difference_update", in_place=True)


@macro
def _frozenset(emitter: Emitter, *iterable: Value) -> Value:
    """Stand in for `frozenset`, which returns a frozen set as it is."""
    if len(iterable) == 1 and class_of(iterable[0].type) is FrozenSet:
        return iterable[0]
    return calls.run(emitter, FrozenSet, *iterable)


STAND_INS: StandIns = {set: Set, frozenset: _frozenset}

"""The hash table behind sets. It puts each member where CPython would, and so has CPython's order.

For that, each step must match: how slots are probed, when the table grows, and to what size.
"""

from __future__ import annotations

from typing import Self

from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.objects import Plain
from distsim.compiler.library.aliases import Container, Key
from distsim.compiler.library.hashes import hash_of
from distsim.compiler.library.lists import empty_like
from distsim.compiler.library.memory import shift_unsigned
from distsim.compiler.library.set_order import (
    LEAST_SLOTS,
    check_not_nan,
    inherit_doubts,
    is_crowded,
    slots_above,
)

# What a slot may hold in place of an entry.
_EMPTY = -1
_VACATED = -2

_NEIGHBOURS = 9  # how many of the following slots are probed before a jump
_BITS_PER_JUMP = 5  # of the hash
_LARGE_SET = 50_000  # above this, a table grows by less


def _ints(count: int) -> Container:
    """Return a list of empty slots. Made here, all of a table's lists of ints have one type."""
    return [_EMPTY] * count


def _run_length(slot: int, mask: int) -> int:
    """Return how many slots are probed in a row from this one. A run never wraps around."""
    return _NEIGHBOURS + 1 if slot + _NEIGHBOURS <= mask else 1


def _jump(slot: int, rest_of_hash: int, mask: int) -> int:
    """Return the slot at which the next run of probes starts."""
    return (5 * slot + 1 + rest_of_hash) & mask


def _first_empty(slots: Container, key_hash: int) -> int:
    """Return the first empty slot that is probed for a hash."""
    mask = len(slots) - 1
    start = key_hash & mask
    while True:
        for slot in range(start, start + _run_length(start, mask)):
            if slots._at(slot) == _EMPTY:
                return slot
        key_hash = shift_unsigned(key_hash, _BITS_PER_JUMP)
        start = _jump(start, key_hash, mask)


class SetTable(Plain):
    """The members of a set.

    An entry is an index into `_keys`, `_hashes` and `_homes`, which have no gaps. Each of the
    `_slots` holds an entry, or is empty or vacated. An entry's home is the slot that holds it.
    """

    _keys: Container
    _hashes: Container
    _homes: Container
    _slots: Container
    _filled: int  # the slots that are not empty

    def _reset(self) -> None:
        """Make the table empty, and as small as it can be."""
        self._keys = []
        self._hashes = _ints(0)
        self._homes = _ints(0)
        self._slots = _ints(LEAST_SLOTS)
        self._filled = 0

    def _blank(self) -> Self:
        """Return a new, empty set of the same type."""
        blank = empty_like(self)
        blank._reset()
        return blank

    def _take_over(self, other: Self) -> None:
        """Replace the members by those of a set that is no longer needed."""
        self._keys = other._keys
        self._hashes = other._hashes
        self._homes = other._homes
        self._slots = other._slots
        self._filled = other._filled

    def __len__(self) -> int:
        return len(self._hashes)

    def _members(self) -> list[Key]:
        """Return a new list of the members, in the table's order."""
        members = empty_like(self._keys)
        for entry in self._slots:
            if entry >= 0:
                members.append(self._keys._at(entry))
        return members

    def _next_taken(self, slot: int) -> int:
        """Return the first slot from this one on that holds a member, or else the table's size."""
        while slot < len(self._slots) and self._slots._at(slot) < 0:
            slot += 1
        return slot

    # One member.

    def _slot_for(self, key: Key, key_hash: int) -> int:
        """Return the slot that holds a key, or else the one that it would take.

        That is the last vacated slot that is probed before an empty one, or else the empty one.
        """
        slots = self._slots
        mask = len(slots) - 1
        start = key_hash & mask
        rest_of_hash = key_hash
        vacated = -1
        while True:
            for slot in range(start, start + _run_length(start, mask)):
                entry = slots._at(slot)
                if entry == _EMPTY:
                    return slot if vacated < 0 else vacated
                if entry == _VACATED:
                    vacated = slot
                elif self._hashes._at(entry) == key_hash and alike(self._keys._at(entry), key):
                    return slot
            rest_of_hash = shift_unsigned(rest_of_hash, _BITS_PER_JUMP)
            start = _jump(start, rest_of_hash, mask)

    def __contains__(self, key: Key) -> bool:
        return self._slots._at(self._slot_for(key, hash_of(key))) >= 0

    def _put(self, slot: int, key: Key, key_hash: int) -> None:
        """Put a new member into a slot that is free."""
        self._filled += self._slots._at(slot) == _EMPTY
        self._slots._set(slot, len(self))
        self._keys.append(key)
        self._hashes.append(key_hash)
        self._homes.append(slot)

    def _add(self, key: Key) -> None:
        """Add a key, unless it is a member already."""
        check_not_nan(key)
        key_hash = hash_of(key)
        slot = self._slot_for(key, key_hash)
        occupant = self._slots._at(slot)
        if occupant >= 0:
            return
        self._put(slot, key, key_hash)
        if occupant == _EMPTY and is_crowded(self._filled, len(self._slots)):
            self._rebuild_with_room()

    def _vacate(self, slot: int) -> None:
        """Remove the member in a slot. The last entry takes the place of its entry."""
        entry = self._slots._at(slot)
        last_key = self._keys.pop()
        last_hash = self._hashes.pop()
        last_home = self._homes.pop()
        if entry < len(self):
            self._keys._set(entry, last_key)
            self._hashes._set(entry, last_hash)
            self._homes._set(entry, last_home)
            self._slots._set(last_home, entry)
        self._slots._set(slot, _VACATED)

    def _discard(self, key: Key) -> bool:
        """Remove a key if it is a member, and tell whether it was."""
        slot = self._slot_for(key, hash_of(key))
        if self._slots._at(slot) < 0:
            return False
        self._vacate(slot)
        return True

    # The whole table.

    def _rebuild(self, count: int) -> None:
        """Move the members, in order, to a new table of more than `count` slots."""
        old_slots = self._slots
        self._slots = _ints(slots_above(count))
        for entry in old_slots:
            if entry >= 0:
                slot = _first_empty(self._slots, self._hashes._at(entry))
                self._slots._set(slot, entry)
                self._homes._set(entry, slot)
        self._filled = len(self)

    def _rebuild_with_room(self) -> None:
        """Move the members to a table that they fill only thinly."""
        self._rebuild(len(self) * (2 if len(self) > _LARGE_SET else 4))

    def _rebuild_if_worn(self) -> None:
        """Rebuild the table if more than a quarter of its slots are vacated."""
        if self._filled - len(self) > (len(self._slots) - 1) // 4:
            self._rebuild_with_room()

    def _make_room_for(self, count: int) -> None:
        """Grow at once, if so many new members would crowd the table."""
        if is_crowded(self._filled + count, len(self._slots)):
            self._rebuild(2 * (len(self) + count))

    def _merge(self, other: SetTable) -> None:
        """Add the members of another set. An unused table of the same size copies its layout."""
        inherit_doubts(self, other)
        if other is self or not len(other):
            return
        self._make_room_for(len(other))
        has_same_size = len(self._slots) == len(other._slots)
        keeps_layout = self._filled == 0 and has_same_size and other._filled == len(other)
        for slot, entry in enumerate(other._slots):
            if entry < 0:
                continue
            key = other._keys._at(entry)
            if keeps_layout:
                self._put(slot, key, other._hashes._at(entry))
            else:
                self._add(key)

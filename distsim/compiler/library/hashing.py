"""The hash table behind dicts."""

from __future__ import annotations

from distsim.compiler.codegen import objects
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.library.aliases import Item, Key
from distsim.compiler.library.hashes import hash_of, stirred
from distsim.compiler.library.lists import empty_like

_NO_ENTRY = -1
_LEAST_BUCKETS = 8


def _empty_buckets(count: int) -> list[int]:
    """Return a table's list of empty buckets. Made here, it has one type for all tables."""
    return [_NO_ENTRY] * count


def _empty_flags() -> list[bool]:
    """Return a table's empty list of flags. Made here, it has one type for all tables."""
    return []


class Table(objects.Plain):
    """A hash table that keeps its entries in the order of insertion.

    An entry is an index into `keys`, `values` and `alive`. One that is removed is only marked as
    not alive, and stays until the table is rebuilt. Each of the `buckets`, whose number is a power
    of two, holds an entry or -1.
    """

    def __init__(self) -> None:
        self.keys: list[Key] = []
        self.values: list[Item] = []
        self.alive = _empty_flags()
        self.buckets = _empty_buckets(_LEAST_BUCKETS)
        self.size = 0  # the entries that are alive
        self.changes = 0  # the keys added and removed so far, so that a loop can notice one

    def clear(self) -> None:
        """Remove all entries. Each counts as a change."""
        changes = self.changes + self.size
        self.size = 0
        self.alive.clear()
        self._rebuild()
        self.changes = changes

    def _bucket_of(self, key: Key) -> int:
        """Return the bucket that holds a key's entry, or else the empty one where it belongs."""
        mask = len(self.buckets) - 1
        position = stirred(hash_of(key))
        while True:
            bucket = position & mask
            entry = self.buckets[bucket]
            if entry < 0:
                return bucket
            if self.alive[entry] and alike(self.keys[entry], key):
                return bucket
            position += 1

    def find(self, key: Key) -> int:
        """Return the index of a key's entry, or -1 if the table lacks the key."""
        return self.buckets[self._bucket_of(key)]

    def _rebuild(self) -> None:
        """Drop the removed entries, and spread the others over four or more buckets apiece."""
        old_keys = self.keys
        old_values = self.values
        was_alive = self.alive
        bucket_count = _LEAST_BUCKETS
        while bucket_count < 4 * self.size:
            bucket_count *= 2

        self.keys = empty_like(old_keys)
        self.values = empty_like(old_values)
        self.alive = _empty_flags()
        self.buckets = _empty_buckets(bucket_count)
        self.size = 0
        for entry in range(len(was_alive)):
            if was_alive[entry]:
                self._append_entry(old_keys[entry], old_values[entry])

    def _append_entry(self, key: Key, value: Item) -> None:
        """Add an entry for a key that the table lacks. It must have an empty bucket to spare."""
        new_entry = len(self.keys)
        self.buckets[self._bucket_of(key)] = new_entry
        self.keys.append(key)
        self.values.append(value)
        self.alive.append(True)
        self.size += 1

    def put(self, key: Key, value: Item) -> None:
        """Set the value of a key, and add the key if it is new."""
        entry = self.find(key)
        if entry >= 0:
            self.values[entry] = value
            return
        is_half_full = 2 * len(self.keys) >= len(self.buckets)
        if is_half_full:
            self._rebuild()
        self._append_entry(key, value)
        self.changes += 1

    def get(self, key: Key) -> Item:
        """Return the value of a key, or raise KeyError."""
        entry = self.find(key)
        if entry < 0:
            raise KeyError(f"{key!r}")
        return self.values[entry]

    def pop(self, key: Key) -> Item:
        """Remove a key and return its value, or raise KeyError."""
        value = self.get(key)
        self.alive[self.find(key)] = False
        self.size -= 1
        self.changes += 1
        return value

    def compacted(self) -> Table:
        """Drop any removed entries, so that `keys` and `values` have no gaps. Return the table."""
        if self.size < len(self.keys):
            self._rebuild()
        return self

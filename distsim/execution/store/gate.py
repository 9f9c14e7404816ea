"""Keeps a run from writing to its store until the stored rows have been checked."""

from __future__ import annotations

from collections.abc import Callable

from distsim.execution.store.folder import Writer
from distsim.rows import Reply


class Gate:
    """The loop's journal. Replies wait in it while `must_wait` says so.

    `begin` is called once, before the first is written.
    """

    def __init__(
        self, store: Writer, begin: Callable[[], None], must_wait: Callable[[], bool]
    ) -> None:
        self._store, self._begin, self._must_wait = store, begin, must_wait
        self._waiting: list[Reply] = []
        self.is_open = False

    def open(self) -> None:
        if not self.is_open:
            self._begin()
            self.is_open = True
        while self._waiting:
            self._store.append(self._waiting.pop(0))

    def append(self, reply: Reply) -> None:
        self._waiting.append(reply)
        if not self._must_wait():
            self.open()

    def sync(self) -> None:
        self._store.sync()

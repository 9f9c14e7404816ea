"""Watches the memory of a worker's model processes, so that the greediest can be stopped."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from distsim.rows import OUTGREW

if TYPE_CHECKING:
    import psutil

_ALARMING = 0.9  # of the limit


def _private_bytes(process: psutil.Process) -> int:
    """Return a process's memory, without what is mapped from files, which processes share."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


class _Census:
    """The memory of what this process's children have started.

    One count serves all the children for a while, since it reads every process of the machine.
    """

    def __init__(self) -> None:
        self._bytes: Counter[int] = Counter()  # by the child's process id
        self._next_count = 0.0
        self._lock = threading.Lock()

    def _count(self) -> Counter[int]:
        """Return the bytes of each child's descendants, without the child's own."""
        import psutil

        held: Counter[int] = Counter()
        child_above: dict[int, int] = {}
        for process in psutil.Process().children(recursive=True):  # parents come first
            with contextlib.suppress(psutil.Error):
                child = child_above.get(process.ppid(), process.pid)
                child_above[process.pid] = child
                if child != process.pid:
                    held[child] += _private_bytes(process)
        return held

    def below(self, child: int) -> int:
        """Return the bytes of a child's descendants, counted afresh if that is due."""
        started = time.monotonic()
        if started >= self._next_count and self._lock.acquire(blocking=False):
            try:
                self._bytes = self._count()
                self._next_count = started + max(50 * (time.monotonic() - started), 1)
            finally:
                self._lock.release()
        return self._bytes[child]


_census = _Census()


class Gauge:
    """The memory of one of a worker's model processes, with all that it has started."""

    def __init__(self) -> None:
        self.limit = 0  # bytes for all the worker's models together, or 0 for no limit
        self.held = 0  # bytes at the last look, if the machine's memory was then running short

    def excess(self, pid: int, gauges: Iterable[Gauge]) -> str | None:
        """Return why this process must be stopped, if it must. `gauges` are all the worker's.

        It must if the worker's models take too much together, and it takes the most.
        """
        import psutil

        alarming = _ALARMING * self.limit
        machine = psutil.virtual_memory()  # which is far quicker to read than the processes
        if not 0 < alarming <= machine.total - machine.available:
            self.held = 0
            return None
        with contextlib.suppress(psutil.Error):
            self.held = _private_bytes(psutil.Process(pid)) + _census.below(pid)
        all_held = [gauge.held for gauge in gauges]
        if sum(all_held) < alarming or self.held < max(all_held):
            return None
        reason = (
            f"{OUTGREW}its worker's memory: it had {self.held / 1e6:,.0f} MB when it was stopped, "
            f"and the worker has {self.limit / 1e6:,.0f} MB for {len(all_held)} at a time."
        )
        self.held = 0
        return reason

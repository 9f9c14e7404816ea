"""Measures the time that compiled code takes, apart from that of compiling and loading it."""

from __future__ import annotations

import contextlib
import gc
import math
import sys
import threading
import time
from collections.abc import Iterator

from distsim.compiler.dynamic.host.abandonment import Overtaken
from distsim.util import row_clock

# Processor time does not depend on what else the machine does, but Windows counts it too coarsely.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
_OLDEST_GENERATION = 2


class Stopwatch(threading.local):
    """The time of one thread."""

    in_runs = 0.0  # the seconds that it has spent in compiled runs
    _left_out = 0.0
    _deadline = math.inf
    _copying_left = math.inf  # seconds
    _collection_started = 0.0

    def read(self) -> float:
        """Return the thread's seconds so far."""
        return _clock() - self._left_out

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leave out the time meanwhile, from this stopwatch and from the row's timeout."""
        started = self.read()
        try:
            with row_clock.paused():
                yield
        finally:
            self._left_out += self.read() - started

    @contextlib.contextmanager
    def limited(self, seconds: float, for_copying: float = math.inf) -> Iterator[None]:
        """Allow compiled code only so many seconds meanwhile, and so many for catching up.

        Python's full garbage collections do not count against a limit. One takes as long as many
        rows, whichever row it happens to fall in.
        """
        self._deadline = self.read() + seconds
        self._copying_left = for_copying
        is_limited = seconds < math.inf
        if is_limited:
            gc.callbacks.append(self._on_collection)
        try:
            yield
        finally:
            self._deadline = self._copying_left = math.inf
            if is_limited:
                gc.callbacks.remove(self._on_collection)

    def _on_collection(self, phase: str, details: dict[str, int]) -> None:
        """For Python's collector: take note of the start or the end of a collection."""
        if details["generation"] != _OLDEST_GENERATION:
            return
        if phase == "start":
            self._collection_started = self.read()
        else:
            self._left_out += self.read() - self._collection_started

    def charge_copying(self, seconds: float) -> None:
        """Take note of the time that catching up has taken, and raise `Overtaken` if it is up."""
        self._copying_left -= seconds
        if self._copying_left < 0:
            raise Overtaken("has libraries call back so often that it is slower when compiled")

    def check(self) -> None:
        """Raise `Overtaken` if the time that was allowed is up."""
        if self._deadline < math.inf and self.read() > self._deadline:
            raise Overtaken("is slower than Python when it is compiled")


STOPWATCH = Stopwatch()

"""Watches the clock for a compiled model, which cannot do so itself."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from time import perf_counter

from distsim.compiler.reading.tape import Tape
from distsim.compiler.runtime.machine import Fault, Halted, Machine
from distsim.rows import TIMED_OUT

_LOOKS_PER_TIMEOUT = 20
_LATE_PAUSE_SECONDS = 0.1  # between looks, once the block's time is up


class Watchdog:
    """Makes the calls of compiled code, and ends them from a thread of its own when time is up.

    At a block's deadline the running call ends after its present row. A row that lasts longer than
    `timeout` seconds is halted at once.
    """

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout or math.inf
        self._running: Machine | None = None
        self._call_count = 0
        self._is_watching = False
        self._is_late = False  # whether the block's deadline has passed
        self.is_cancelled = False  # whether nobody wants any more rows

    @contextlib.contextmanager
    def watching(self, seconds: float) -> Iterator[None]:
        """Watch the calls that are made meanwhile, for a block that may take so many seconds.

        A block within another is left to the outer one's thread, since starting one is slow.
        """
        if self._is_watching:
            yield
            return
        self._is_watching = True
        self._is_late = False
        block_ended = threading.Event()
        deadline = perf_counter() + seconds
        thread = threading.Thread(target=self._watch, args=(block_ended, deadline))
        thread.start()
        try:
            yield
        finally:
            self._is_watching = False
            block_ended.set()
            thread.join()

    def call(
        self, machine: Machine, entry: str, arguments: Tape, parameters: Tape | list[Tape]
    ) -> None:
        """Call an entry of a machine, in such a way that the watching thread can end it.

        A row that times out raises `Fault`, and a call that is cancelled `KeyboardInterrupt`.
        """
        machine.reset(hurried=self._is_late)
        self._call_count += 1
        self._running = machine
        try:
            if self.is_cancelled:  # `ready` may have cleared the request to halt
                raise Halted(())
            machine.call(entry, arguments, parameters)
        except Halted as halted:
            if self.is_cancelled:
                raise KeyboardInterrupt from None
            sites = halted.args[0]
            raise Fault(f"{TIMED_OUT}of {self._timeout:g} s.", sites) from None
        finally:
            self._running = None

    def _watch(self, block_ended: threading.Event, deadline: float) -> None:
        """Until the block ends, hurry calls after its deadline, and halt any row that times out."""
        last_row = None  # the row that was running at the last look
        row_first_seen = math.inf
        while not block_ended.wait(self._pause(deadline)):
            now = perf_counter()
            machine = self._running
            self._is_late = now >= deadline
            if machine is None:
                last_row = None
                continue
            if self._is_late:
                machine.hurry()
            row = (self._call_count, machine.done)
            if row != last_row:
                last_row = row
                row_first_seen = now
            elif now - row_first_seen >= self._timeout:
                machine.halt()

    def _pause(self, deadline: float) -> float:
        """Return the seconds to wait before looking at the running call again."""
        if self._is_late:
            pause = _LATE_PAUSE_SECONDS
        else:
            pause = max(deadline - perf_counter(), 0)
        return min(self._timeout / _LOOKS_PER_TIMEOUT, pause)

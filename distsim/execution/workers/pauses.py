"""Notices that a process has been stopped, as by SIGSTOP or a batch system, and is not slow."""

from __future__ import annotations

import contextlib
import time

from distsim.util.row_clock import Order

_LONGEST_STEP = 1.0  # seconds between two polls; more means that this process was stopped too
_CHECK_SECONDS = 1.0
_STOPPED_SECONDS = 5.0


class Stopped(Exception):
    """Something has stopped the model's process. That has been ended, and its block is not done."""


class Stopwatch:
    """Times a child's work. It must be polled often, and leaves out the pauses of this process."""

    def __init__(self, pid: int) -> None:
        self.seconds = 0.0
        self.row_seconds = 0.0  # those of them that count towards a timeout
        self._is_row_paused = False
        self._pid = pid
        self._last_poll = time.monotonic()
        self._next_check = _CHECK_SECONDS
        self._last_moved = 0.0
        self._cpu_times: object = None

    def poll(self) -> None:
        """Add the time since the last poll to `seconds`."""
        now = time.monotonic()
        step = min(now - self._last_poll, _LONGEST_STEP)
        self.seconds += step
        if not self._is_row_paused:
            self.row_seconds += step
        self._last_poll = now

    def obey(self, order: Order) -> None:
        """Pause, resume or restart the row's time, as the child asks."""
        self.poll()
        self._is_row_paused = order is Order.PAUSE
        if order is Order.RESTART:
            self.row_seconds = 0.0

    def is_child_stopped(self) -> bool:
        """Return whether the child has stayed stopped for some seconds."""
        if self.seconds < self._next_check:
            return False
        self._next_check = self.seconds + _CHECK_SECONDS
        import psutil

        with contextlib.suppress(psutil.Error):
            child = psutil.Process(self._pid)
            cpu_times = child.cpu_times()  # which still grow if it is only being throttled
            if child.status() != psutil.STATUS_STOPPED or cpu_times != self._cpu_times:
                self._last_moved = self.seconds
            self._cpu_times = cpu_times
            return self.seconds - self._last_moved >= _STOPPED_SECONDS
        return False

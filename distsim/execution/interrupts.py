"""Ctrl-C, SIGTERM and `max_time`, which break in only where no state is half updated."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

INTERRUPTED, TERMINATED, OUT_OF_TIME = "interrupted", "terminated", "max_time"


class Interrupts:
    """`reason` says why the run must end, once it must."""

    def __init__(self, deadline: float | None) -> None:
        self.reason: str | None = None
        self._deadline, self._welcome = deadline, False
        self._undo = contextlib.ExitStack()

    @property
    def interrupted(self) -> bool:
        return self.reason in (INTERRUPTED, TERMINATED)

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is not threading.main_thread():
            return self
        numbers = [signal.SIGINT]
        if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            numbers.append(signal.SIGTERM)
        for number in numbers:
            previous = signal.signal(number, self._handle)
            self._undo.callback(signal.signal, number, previous or signal.SIG_DFL)
        if self._deadline is not None:
            wait = min(self._deadline - time.monotonic(), threading.TIMEOUT_MAX)
            timer = threading.Timer(wait, self._expire)
            timer.daemon = True
            timer.start()
            self._undo.callback(timer.join)
            self._undo.callback(timer.cancel)
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()

    def _expire(self) -> None:
        self.reason = self.reason or OUT_OF_TIME
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:  # aimed at the main thread, so that it also ends a sleep there
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def _handle(self, number: int, frame: Any) -> None:
        self.reason = TERMINATED if number == signal.SIGTERM else self.reason or INTERRUPTED
        if self._welcome:
            raise KeyboardInterrupt

    def _check(self) -> None:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.reason = self.reason or OUT_OF_TIME
        if self.reason:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def welcome(self) -> Iterator[None]:
        """Let KeyboardInterrupt be raised here. It also is if a model swallowed it."""
        self._welcome = True
        try:
            self._check()
            yield
        finally:
            self._welcome = False
        self._check()

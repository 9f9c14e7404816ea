"""Ctrl-C, SIGTERM and `max_time`, which break in only where no state is half updated."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

from distsim.util.imports import signal_main_thread, whole_imports

INTERRUPTED = "interrupted"
TERMINATED = "terminated"
OUT_OF_TIME = "max_time"


class Interrupts:
    """Holds off signals inside its `with` block, except where they are `welcome`.

    Even there they wait for an import to end.
    `reason` says why the run must end, once it must. The `deadline` is by `time.monotonic`.
    """

    def __init__(self, deadline: float | None) -> None:
        self.reason: str | None = None
        self._deadline = deadline
        self._is_welcome = False
        self._undo = contextlib.ExitStack()

    @property
    def interrupted(self) -> bool:
        """Whether a signal, and not the deadline, has ended the run."""
        return self.reason in (INTERRUPTED, TERMINATED)

    def __enter__(self) -> Interrupts:
        """Take over the signals, and start a timer for the deadline, if on the main thread."""
        if threading.current_thread() is not threading.main_thread():
            return self
        numbers = [signal.SIGINT]
        if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            numbers.append(signal.SIGTERM)
        for number in numbers:
            previous = signal.signal(number, self._handle)
            self._undo.callback(signal.signal, number, previous or signal.SIG_DFL)
        self._undo.enter_context(whole_imports())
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
        """At the deadline, from the timer's thread: interrupt the main thread as Ctrl-C would."""
        self.reason = self.reason or OUT_OF_TIME
        signal_main_thread(signal.SIGINT)

    def _handle(self, number: int, frame: object) -> None:
        """Note a signal, and raise KeyboardInterrupt only if that is welcome just now."""
        if number == signal.SIGTERM:
            self.reason = TERMINATED
        elif self.reason is None:
            self.reason = INTERRUPTED
        if self._is_welcome:
            raise KeyboardInterrupt

    def _check(self) -> None:
        """Raise KeyboardInterrupt if a signal has come or the deadline has passed."""
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.reason = self.reason or OUT_OF_TIME
        if self.reason:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def welcome(self) -> Iterator[None]:
        """Let KeyboardInterrupt be raised here. It also is if a model swallowed it."""
        self._is_welcome = True
        try:
            self._check()
            yield
        finally:
            self._is_welcome = False
        self._check()

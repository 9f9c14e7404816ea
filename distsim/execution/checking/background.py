"""A thread that runs the user's Python beside the study, and can be stopped."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from distsim.adapters.checking.muting import muted
from distsim.util.imports import wait_for_imports

Value = TypeVar("Value")
_SWITCH_SECONDS = 2e-4  # Python's 5 ms would hold up the driver at every message
_NEVER = 2**30  # collections of the younger generations before a full one


class _Withdrawn(BaseException):
    """Takes the place of an error that a thread has yet to raise."""


def _raise_in(thread: int, error: type[BaseException]) -> None:
    """Have the thread raise the error at its next step, in place of any that is pending."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def _withdraw_pending_error() -> None:
    """Keep this thread from raising an error that another has set, by raising a harmless one.

    Python 3.11 can also just clear it, but then looks for it at every call ever after. Under a
    profiler or a debugger, that hangs the process.
    """
    with contextlib.suppress(_Withdrawn):
        _raise_in(threading.get_ident(), _Withdrawn)
        while True:
            time.sleep(0)


@contextlib.contextmanager
def _without_long_pauses() -> Iterator[None]:
    """Let threads switch often, and put off full collections of garbage.

    After compiling, one such collection can take longer than a whole check may.
    """
    interval = sys.getswitchinterval()
    thresholds = gc.get_threshold()
    if interval < 2 * _SWITCH_SECONDS:  # another study's check has seen to it, and will undo it
        yield
        return
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(*thresholds[:2], _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


class Background:
    """Runs one piece of work in a muted thread. What it raises is kept in `error`."""

    def __init__(self) -> None:
        self.error: Exception | None = None
        self.stopped = False
        self.seconds = 0.0  # of processor time that the work took
        self._lock = threading.Lock()
        self._stoppable: int | None = None  # the thread, while it may be broken into
        self._over = threading.Event()

    def start(self, work: Callable[[], None]) -> None:
        """Begin the work in a new thread, and return at once."""
        threading.Thread(target=self._run, args=[work], name="distsim-check", daemon=True).start()

    def _run(self, work: Callable[[], None]) -> None:
        """On the new thread: do the work, and keep its error and its processor time."""
        started = time.thread_time()
        try:
            with muted(), _without_long_pauses():
                work()
        except KeyboardInterrupt:  # it was stopped
            pass
        except Exception as error:
            self.error = error
        finally:
            self.seconds = time.thread_time() - started
            self._over.set()

    def stoppably(self, function: Callable[[], Value]) -> Value:
        """Within the work: call a function that `stop` may break into with KeyboardInterrupt."""
        try:
            with self._lock:
                self.end_if_stopped()
                self._stoppable = threading.get_ident()
            return function()
        finally:
            with self._lock:
                self._stoppable = None
                if self.stopped:
                    _withdraw_pending_error()

    def end_if_stopped(self) -> None:
        """Within the work: raise KeyboardInterrupt, which ends it, if `stop` has been called."""
        if self.stopped:
            raise KeyboardInterrupt

    def stop(self) -> None:
        """From another thread: ask the work to end, and break into a stoppable call."""
        with self._lock:
            if self._stoppable is not None:
                wait_for_imports(self._stoppable)
                _raise_in(self._stoppable, KeyboardInterrupt)
                self._stoppable = None
            self.stopped = True

    def wait(self, seconds: float | None) -> bool:
        """Wait so long for the work to end, or for ever with None. Return whether it has."""
        return self._over.wait(seconds)

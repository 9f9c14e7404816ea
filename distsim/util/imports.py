"""Keeps signals from breaking into an import.

A library that is stopped halfway through its import leaves some of its modules loaded and others
not, and cannot be imported again by that process. Dask, Numba, SciPy and xarray are imported only
when they are first needed, which is just when a user may press Ctrl-C or `max_time` may pass.
"""

from __future__ import annotations

import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import ParamSpec, TypeVar

_RETRY_SECONDS = 0.01
_MOST_HELD_SECONDS = 30.0  # after which an import is taken to hang

_Handler = Callable[[int, FrameType | None], object]
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def _imports_under_way(frame: FrameType | None) -> int:
    """Return how many nested imports have led to a frame."""
    count = 0
    while frame is not None:
        code = frame.f_code
        if code.co_name == "_find_and_load" and "importlib" in code.co_filename:
            count += 1
        frame = frame.f_back
    return count


def signal_main_thread(number: int) -> None:
    """From any thread: send this process a signal, so that it also ends a sleep of the main one."""
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, number)


class _PatientHandler:
    """Passes a signal on to its handler once no import is under way that began after this did."""

    def __init__(self, number: int, handler: _Handler) -> None:
        self._number = number
        self._handler = handler
        self._outer_imports = _imports_under_way(sys._getframe())  # a module may run a study
        self._held_since: float | None = None
        self._retry: threading.Timer | None = None
        self._is_closing = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        """Handle the signal now, or else have it sent again shortly."""
        if self._retry:
            self._retry.cancel()
        if self._held_since is None:
            self._held_since = time.monotonic()
        if self._is_closing:
            return
        is_importing = _imports_under_way(frame) > self._outer_imports
        if is_importing and time.monotonic() - self._held_since < _MOST_HELD_SECONDS:
            retry = threading.Timer(_RETRY_SECONDS, signal_main_thread, [self._number])
            retry.daemon = True
            retry.start()
            self._retry = retry
            return
        self._held_since = None
        self._handler(number, frame)

    def close(self) -> None:
        """Give the signal back to its handler, and pass on one that is still held."""
        self._is_closing = True
        if self._retry:
            self._retry.cancel()
            self._retry.join()
        current: object = signal.getsignal(self._number)
        if isinstance(current, _PatientHandler):  # unless the user's code has set another
            signal.signal(self._number, self._handler)
        if self._held_since is not None:
            self._handler(self._number, None)


@contextlib.contextmanager
def whole_imports() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM while a module is being imported."""
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(number)
                if callable(handler) and not isinstance(handler, _PatientHandler):
                    patient = _PatientHandler(number, handler)
                    undo.callback(patient.close)
                    signal.signal(number, patient)
        yield


def with_whole_imports(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Decorate a public function that may be the first to import some library."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        with whole_imports():
            return function(*args, **keywords)

    return guarded


def wait_for_imports(thread: int) -> None:
    """Wait until another thread is importing nothing, so that it may be broken into."""
    deadline = time.monotonic() + _MOST_HELD_SECONDS
    while _imports_under_way(sys._current_frames().get(thread)) and time.monotonic() < deadline:
        time.sleep(_RETRY_SECONDS)

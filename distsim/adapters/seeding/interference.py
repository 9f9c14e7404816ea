"""Tells whether another thread may have drawn from the global generators during a replication.

A draw leaves no trace of the thread that made it. So the evidence is that a global generator moved
while the model ran, and that some other thread was running too.
"""

from __future__ import annotations

import contextlib
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

WARNING = (
    "The model may draw from a global generator, such as that of `random`, while another thread "
    "runs in this process. If that thread draws too, the numbers cannot be reproduced. Draw from "
    "rng instead."
)
# The threads of these packages never draw: they serve notebooks, debuggers and progress bars.
_HARMLESS_PACKAGES = {
    "distsim",
    "ipykernel",
    "IPython",
    "debugpy",
    "pydevd",
    "_pydevd_bundle",
    "tqdm",
    "rich",
}
# Linux numbers a thread's clock by the complement of its id, followed by three bits of flags.
_CLOCK_FLAG_BITS = 3
_THREAD_CLOCK_FLAGS = 0b110  # of a single thread, and as the scheduler counts its time


@dataclass
class Watch:
    """The evidence that is gathered while some replications run."""

    moved: bool = False  # whether a global generator moved, which `Generators` reports
    others_ran: bool = False  # whether another thread may have run

    @property
    def disturbed(self) -> bool:
        """Whether another thread may have drawn from a generator that the model uses."""
        return self.moved and self.others_ran


# It is set only while there is another thread, since looking at the generators takes time.
current: ContextVar[Watch | None] = ContextVar("watch", default=None)
_excused_threads = weakref.WeakSet[threading.Thread]()


def excuse_this_thread() -> None:
    """Declare that the calling thread draws nothing while a model runs in this process."""
    _excused_threads.add(threading.current_thread())


def _is_harmless(thread: threading.Thread) -> bool:
    """Return whether a thread is excused, or has its class or target from a harmless package."""
    if thread in _excused_threads:
        return True
    target = getattr(thread, "_target", None)
    for module_name in (type(thread).__module__, getattr(target, "__module__", "")):
        package = str(module_name).partition(".")[0]
        if package in _HARMLESS_PACKAGES:
            return True
    return False


def _processor_time(thread: threading.Thread) -> int | None:
    """Return the nanoseconds that a thread has run, where the system tells them exactly."""
    if sys.platform == "linux" and thread.native_id:
        # This is its `pthread_getcpuclockid`, which would crash if the thread had just ended.
        clock = (~thread.native_id << _CLOCK_FLAG_BITS) | _THREAD_CLOCK_FLAGS
        with contextlib.suppress(OSError):
            return time.clock_gettime_ns(clock)
    return None


def _may_have_run(thread: threading.Thread, time_before: int | None) -> bool:
    """Return whether a thread's processor time has changed, or could not be read before."""
    return time_before is None or _processor_time(thread) != time_before


@contextlib.contextmanager
def watching() -> Iterator[Watch]:
    """Watch the replications that this thread runs meanwhile. The answer is ready afterwards."""
    times_before = {}  # of the other threads that might draw
    for thread in threading.enumerate():
        if thread is not threading.current_thread() and not _is_harmless(thread):
            times_before[thread] = _processor_time(thread)
    watch = Watch()
    token = current.set(watch if times_before else None)
    try:
        yield watch
    finally:
        current.reset(token)
        watch.others_ran = any(
            _may_have_run(thread, time_before) for thread, time_before in times_before.items()
        )

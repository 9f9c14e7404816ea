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
_HARMLESS = {
    "distsim",
    "ipykernel",
    "IPython",
    "debugpy",
    "pydevd",
    "_pydevd_bundle",
    "tqdm",
    "rich",
}


@dataclass
class Watch:
    moved: bool = False  # whether a global generator moved, which `seeding.Generators` reports
    others_ran: bool = False

    @property
    def disturbed(self) -> bool:
        return self.moved and self.others_ran


# It is set only while there is another thread, since looking at the generators takes time.
current: ContextVar[Watch | None] = ContextVar("watch", default=None)


_excused = weakref.WeakSet[threading.Thread]()


def excuse_this_thread() -> None:
    """Declare that the calling thread draws nothing while a model runs in this process."""
    _excused.add(threading.current_thread())


def _is_harmless(thread: threading.Thread) -> bool:
    if thread in _excused:
        return True
    homes = type(thread).__module__, getattr(getattr(thread, "_target", None), "__module__", "")
    return any(str(home).partition(".")[0] in _HARMLESS for home in homes)


def _processor_time(thread: threading.Thread) -> int | None:
    """Return the nanoseconds that a thread has run, where the system tells them exactly."""
    if sys.platform == "linux" and thread.native_id:
        # This is its `pthread_getcpuclockid`, which would crash if the thread had just ended.
        clock = ~thread.native_id << 3 | 6
        with contextlib.suppress(OSError):
            return time.clock_gettime_ns(clock)
    return None


@contextlib.contextmanager
def watching() -> Iterator[Watch]:
    """Watch the replications that this thread runs meanwhile. The answer is ready afterwards."""
    others = {
        thread: _processor_time(thread)
        for thread in threading.enumerate()
        if thread is not threading.current_thread() and not _is_harmless(thread)
    }
    watch = Watch()
    token = current.set(watch if others else None)
    try:
        yield watch
    finally:
        current.reset(token)
        watch.others_ran = any(
            before is None or _processor_time(thread) != before for thread, before in others.items()
        )

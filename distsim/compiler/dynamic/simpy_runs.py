"""Has each call of SimPy's `Environment.run` be compiled, and leaves all around it to Python."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host import paused
from distsim.compiler.dynamic.twins.registry import twin_of


class _Thread(threading.local):
    """Whether this thread's runs are compiled."""

    compiles = False


_thread = _Thread()


@functools.cache
def _intercept() -> None:
    """Replace `Environment.run`, for good, with a function that may compile it."""
    import simpy

    plain_run = simpy.Environment.run

    @functools.wraps(plain_run)
    def run(self: Any, until: Any = None) -> Any:
        if _thread.compiles:
            return running.run(plain_run, self, until)
        return plain_run(self, until)

    twin_of(run)(plain_run)  # for a run within a run
    setattr(simpy.Environment, "run", run)  # noqa: B010


@contextlib.contextmanager
def compiled_runs() -> Iterator[None]:
    """Compile the runs of one row. If `Abandoned` is raised, the row must be done again."""
    _intercept()
    _thread.compiles = True
    try:
        yield
    finally:
        _thread.compiles = False
        paused.forget_taken()

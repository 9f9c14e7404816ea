"""The switch by which `replay` turns on the trace of whatever simulation a model runs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Writer = Callable[[str], object]  # takes one line of a trace

_current_writer: ContextVar[Writer | None] = ContextVar("trace", default=None)
# `writer()` returns the writer that has been switched on, or None. It is no function of our own,
# since it is called for every simulation.
writer = _current_writer.get


def writer_for(trace: bool | Writer) -> Writer | None:
    """Return the writer for a `trace` option: itself if callable, `print` if true, or else None."""
    if callable(trace):
        return trace
    if trace:
        return print
    return None


@contextlib.contextmanager
def switched(trace: bool | Writer) -> Iterator[None]:
    """Let the simulations that start within this block be traced as the `trace` option says."""
    token = _current_writer.set(writer_for(trace))
    try:
        yield
    finally:
        _current_writer.reset(token)


def line(time: float, text: str) -> str:
    """Return a line of a trace: the simulated time in a column of fixed width, and the text."""
    return f"{time:14.6f}  {text}"

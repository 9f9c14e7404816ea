"""The switch by which `replay` turns on the trace of whatever simulation a model runs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Writer = Callable[[str], object]
_writer: ContextVar[Writer | None] = ContextVar("trace", default=None)
writer = _writer.get


def writer_for(trace: bool | Writer) -> Writer | None:
    return trace if callable(trace) else print if trace else None


@contextlib.contextmanager
def switched(trace: bool | Writer) -> Iterator[None]:
    token = _writer.set(writer_for(trace))
    try:
        yield
    finally:
        _writer.reset(token)


def line(time: float, text: str) -> str:
    return f"{time:14.6f}  {text}"

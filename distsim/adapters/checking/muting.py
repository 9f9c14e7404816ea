"""Silences one thread, so that a row which is computed again prints and warns of nothing."""

from __future__ import annotations

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

_muted: set[int] = set()  # threads
_lock = threading.Lock()


def _is_muted() -> bool:
    return threading.get_ident() in _muted


class _Stream:
    """Stands for `sys.stdout` or `sys.stderr`, and drops what a muted thread writes."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if _is_muted() else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


class _InMutedThread:
    """Takes the place of the pattern in a warnings filter."""

    def match(self, message: str) -> bool:
        return _is_muted()


# `warnings.catch_warnings` would silence every thread, and make Python forget what it has shown.
_FILTER: Any = ("ignore", _InMutedThread(), Warning, None, 0)
# The latest are kept alive, since `print` in another thread holds no reference to its stream.
_streams: dict[str, _Stream] = {}


def _install() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None or isinstance(stream, _Stream):
            continue
        if name not in _streams or _streams[name].stream is not stream:
            _streams[name] = _Stream(stream)
        setattr(sys, name, _streams[name])


def _uninstall() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, _Stream):
            setattr(sys, name, stream.stream)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Drop what this thread prints or warns of. Other threads are heard as before."""
    filters: Any = warnings.filters
    with _lock:
        _muted.add(threading.get_ident())
        _install()
        filters.insert(0, _FILTER)
    try:
        yield
    finally:
        with _lock:
            _muted.discard(threading.get_ident())
            if not _muted:
                _uninstall()
            with contextlib.suppress(ValueError):  # the model may have reset the filters
                filters.remove(_FILTER)

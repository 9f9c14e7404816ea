"""Silences one thread, so that a row which is computed again prints and warns of nothing."""

from __future__ import annotations

import contextlib
import io
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import TextIO, cast

_STREAM_NAMES = ("stdout", "stderr")
_muted_threads: set[int] = set()  # by their identifiers
_lock = threading.Lock()


def _is_muted() -> bool:
    """Return whether the calling thread is muted."""
    return threading.get_ident() in _muted_threads


@io.TextIOBase.register  # so that compiled code prints to it as quickly as to the real one
class _MutingStream:
    """Stands for `sys.stdout` or `sys.stderr`, and drops what a muted thread writes."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        """Write to the real stream, or in a muted thread only pretend to."""
        if _is_muted():
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> object:
        """Leave all but `write` to the real stream."""
        return getattr(self.stream, name)


class _MutedThreadPattern:
    """Takes the place of the regular expression in a filter of warnings."""

    def match(self, message: str) -> bool:
        """Match every message of a muted thread, and none of any other."""
        return _is_muted()


# `warnings.catch_warnings` would silence every thread, and make Python forget what it has shown.
_WARNINGS_FILTER = ("ignore", _MutedThreadPattern(), Warning, None, 0)
# The latest are kept alive, since `print` in another thread holds no reference to its stream.
_wrappers: dict[str, _MutingStream] = {}


def _wrap_standard_streams() -> None:
    """Replace `sys.stdout` and `sys.stderr` by muting streams, unless they already are."""
    for name in _STREAM_NAMES:
        stream = getattr(sys, name)
        if stream is None or isinstance(stream, _MutingStream):
            continue
        if name not in _wrappers or _wrappers[name].stream is not stream:
            _wrappers[name] = _MutingStream(stream)
        setattr(sys, name, _wrappers[name])


def _unwrap_standard_streams() -> None:
    """Put back the real `sys.stdout` and `sys.stderr`, unless other code has replaced ours."""
    for name in _STREAM_NAMES:
        stream = getattr(sys, name)
        if isinstance(stream, _MutingStream):
            setattr(sys, name, stream.stream)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Drop what this thread prints or warns of meanwhile. Other threads are heard as before."""
    filters = cast(list[object], warnings.filters)
    with _lock:
        _muted_threads.add(threading.get_ident())
        _wrap_standard_streams()
        filters.insert(0, _WARNINGS_FILTER)
    try:
        yield
    finally:
        with _lock:
            _muted_threads.discard(threading.get_ident())
            if not _muted_threads:
                _unwrap_standard_streams()
            with contextlib.suppress(ValueError):  # the model may have reset the filters
                filters.remove(_WARNINGS_FILTER)

"""Keeps the driver's own linear algebra on one thread."""

from __future__ import annotations

import contextlib
import functools
from typing import Any


@functools.cache
def _controller() -> Any:
    """Return what controls the libraries that are loaded now, which takes milliseconds to find."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Return a context in which BLAS has one thread.

    On small matrices more threads only take cores from the workers, and the last bits of a result
    would depend on their number.
    """
    limiter: contextlib.AbstractContextManager[object]
    limiter = _controller().limit(limits=1, user_api="blas")
    return limiter

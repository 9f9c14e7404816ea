"""Twins for `queue`. Its queues stay Python's, and hold the model's objects as shells."""

from __future__ import annotations

import queue
from typing import Any

from distsim.compiler.dynamic.host.escapes import in_python
from distsim.compiler.dynamic.host.inquiries import unlent
from distsim.compiler.dynamic.twins.registry import twin_of


@twin_of(queue.Queue.put)
def _put(self: Any, item: object, block: bool = True, timeout: float | None = None) -> None:
    """Stand in for `put`."""
    cls = type(self)
    if cls is queue.Queue or cls is queue.LifoQueue or cls is queue.PriorityQueue:
        item = unlent(item, cls is queue.PriorityQueue)
    in_python(queue.Queue.put, self, item, block, timeout)


@twin_of(queue.Queue.put_nowait)
def _put_at_once(self: Any, item: object) -> None:
    """Stand in for `put_nowait`."""
    self.put(item, block=False)

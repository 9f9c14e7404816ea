"""The Dask task that runs one block."""

from __future__ import annotations

import functools
import inspect
import operator

from dask.task_spec import Task
from dask.typing import Key

from distsim.execution.cluster import admission

# Dask gives a task to a worker that holds its inputs, even a busy one, so the first blocks would
# all queue where the job's parcel is. A producer of data goes to the least busy worker instead.
# That option is private to Dask, so it is given only if it is there.
_PRODUCER = "_data_producer"
_TO_ANY_WORKER = {_PRODUCER: True} if _PRODUCER in inspect.signature(Task).parameters else {}


@functools.cache
def _block_function() -> Task:
    """Return a part of a task which gives `distsim_block` on any worker, from its source."""
    source = inspect.getsource(admission)
    name = admission.distsim_block.__name__
    return Task(None, eval, f"(lambda names: exec({source!r}, names) or names[{name!r}])({{}})")


def block_task(key: Key, parcel: object, block: bytes, versions: dict[str, str]) -> Task:
    """Return the task of a pickled block. `parcel` is a packed parcel, or the future of one."""
    return Task(key, operator.call, _block_function(), parcel, block, versions, **_TO_ANY_WORKER)

"""The function of the Dask task that runs one block."""

from __future__ import annotations

import inspect

from dask.task_spec import Task

from distsim.execution.cluster import admission


def block_function() -> Task:
    """Return a part of a task which gives `distsim_block` on any worker, from its source."""
    source = inspect.getsource(admission)
    name = admission.distsim_block.__name__
    return Task(None, eval, f"(lambda names: exec({source!r}, names) or names[{name!r}])({{}})")

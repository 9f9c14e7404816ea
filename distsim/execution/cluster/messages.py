"""What passes between the driver and the schedulers and workers that it starts."""

from __future__ import annotations

from typing import Any, TypedDict

NODE_MODULE = "distsim.execution.cluster.node"  # which runs a scheduler or a worker
READY = "distsim is at "  # a node on another host prints this, and then its address
JOB_ENDS = "DISTSIM_JOB_ENDS"  # the variable that tells a worker when its wall time is up

DaskOptions = dict[str, Any]  # keyword arguments of Dask's `Scheduler` or `Worker`


class Order(TypedDict, total=False):
    """What a new process is to become. It is a dict, since it may travel as JSON."""

    scheduler: str | None  # the address that a worker joins; without one it becomes the scheduler
    options: DaskOptions
    alone: bool  # whether the whole cluster is on one machine
    key: str  # the cluster's key, for a process on another host, which cannot read it from a file

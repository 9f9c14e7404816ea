"""The kinds of cluster, and the one that a call's options ask for."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from distsim.errors import InputError
from distsim.execution.cluster.batch import Batch
from distsim.execution.cluster.hosts import Allocation, Ssh
from distsim.execution.cluster.local import Local
from distsim.execution.cluster.queues import SYSTEMS
from distsim.execution.cluster.source import Source
from distsim.execution.cluster.theirs import Theirs
from distsim.execution.workers import allowance, isolation
from distsim.util import checks

KINDS: dict[str, Callable[[Mapping[str, Any]], Source]] = {
    **dict.fromkeys(SYSTEMS, Batch),
    "ssh": Ssh,
}


def source_for(
    workers: int | None, client: Any, cluster: Mapping[str, Any] | None
) -> Source | None:
    """None if the work stays in this process. `workers` overrides `cluster`."""
    if client is not None:
        return Theirs(client)
    if workers is None and cluster is not None:
        if "kind" not in cluster:
            raise InputError(f"cluster needs a kind: one of {', '.join(KINDS)}.")
        return KINDS[checks.choice("kind of cluster", cluster["kind"], KINDS)](cluster)
    if workers is None:
        if isolation.INSIDE in os.environ:
            return None
        if Allocation.is_here():
            return Allocation()
    return None if workers == 0 else Local(workers or allowance.usable_cores())

"""The kinds of cluster, and the one that a call's options ask for."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from distsim.errors import InputError
from distsim.execution.cluster.allocation import Allocation
from distsim.execution.cluster.batch import Batch
from distsim.execution.cluster.local import Local
from distsim.execution.cluster.source import Source
from distsim.execution.cluster.ssh import Ssh
from distsim.execution.cluster.systems import SYSTEMS
from distsim.execution.cluster.users_cluster import UsersCluster
from distsim.execution.workers import allowance, isolation
from distsim.util import checks

# What makes a source from the `cluster` option, by its key "kind".
KINDS: dict[str, Callable[[Mapping[str, Any]], Source]] = {
    **dict.fromkeys(SYSTEMS, Batch),
    "ssh": Ssh,
}


def source_for(
    workers: int | None, client: object, cluster: Mapping[str, Any] | None
) -> Source | None:
    """Return the source of workers that these options ask for, or None to stay in this process.

    `client` overrides `workers`, which overrides `cluster`. With none of them, a study uses the
    nodes of the SLURM job that it runs in, if there are several, or else this machine's cores.
    """
    if client is not None:
        return UsersCluster(client)
    if workers == 0:
        return None
    if workers is not None:
        return Local(workers)
    if cluster is not None:
        if "kind" not in cluster:
            raise InputError(f"cluster needs a kind: one of {', '.join(KINDS)}.")
        kind = checks.choice("kind of cluster", cluster["kind"], KINDS)
        return KINDS[kind](cluster)
    if isolation.INSIDE in os.environ:  # a model on a worker has started a study of its own
        return None
    if Allocation.is_here():
        return Allocation()
    return Local(allowance.usable_cores())

"""The scheduler and worker processes of distsim's own cluster."""

from __future__ import annotations

import asyncio
import logging
import warnings
from typing import Any

import dask.config
from distributed import Scheduler, Security, Worker

from distsim.execution.processes import Parent

_LOOPBACK = {
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard": False,
    "dashboard_address": "127.0.0.1:0",
}
# These would take 2% of two cores. A lost process shows at once here, and no data is shared.
_NEEDLESS = ("heartbeat", "find-missing", "idle-timeout", "no-workers-timeout", "amm")


async def _live(parent: Parent) -> None:
    address, folder = parent.inbox.get()
    dask.config.set(
        {
            "temporary-directory": folder,
            # Nobody watches this cluster, and with many workers its instruments would fill a core.
            "distributed.worker.profile.enabled": False,
            "distributed.admin.tick.interval": "2s",
            "distributed.admin.tick.cycle": "10s",
            "distributed.admin.system-monitor.interval": "10s",
            "distributed.admin.system-monitor.gil.enabled": False,
            "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
            "distributed.scheduler.idle-timeout": None,
            "distributed.worker.lifetime.duration": None,
        }
    )
    options: dict[str, Any] = {**_LOOPBACK, "security": Security(require_encryption=False)}
    if address is None:
        node: Scheduler | Worker = await Scheduler(port=0, **options)
    else:
        node = await Worker(address, nthreads=1, memory_limit=0, **options)
    for name, chore in node.periodic_callbacks.items():
        if name.startswith(_NEEDLESS):
            chore.stop()
    parent.send(node.address)
    await node.finished()


def serve(parent: Parent) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)  # the driver reports whatever matters to the user
    asyncio.run(_live(parent))
    parent.leave()

"""The schedulers and workers that distsim starts itself: here, or elsewhere over a pipe."""

from __future__ import annotations

import asyncio
import json
import logging
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from typing import Any

import dask.config
from distributed import Scheduler, Worker

from distsim.execution.cluster.keys import key_file, security
from distsim.execution.cluster.source import READY
from distsim.execution.workers import allowance
from distsim.execution.workers.processes import Parent

# These would take 2% of two cores. A lost process shows at once here, and no data is shared.
_NEEDLESS = ("heartbeat", "find-missing", "idle-timeout", "no-workers-timeout", "amm")


async def _live(order: dict[str, Any], folder: str, key: str, tell: Callable[[str], None]) -> None:
    """An order has a worker's `scheduler`, the `options`, and whether all is on one machine."""
    alone = order.get("alone", False)
    dask.config.set(
        {
            "temporary-directory": folder,
            # Nobody watches this cluster, and with many workers its instruments would fill a core.
            "distributed.worker.profile.enabled": False,
            "distributed.admin.tick.interval": "2s",
            "distributed.admin.tick.cycle": "10s",
            "distributed.admin.system-monitor.interval": "10s",
            "distributed.admin.system-monitor.gil.enabled": False,
            "distributed.scheduler.worker-ttl": None if alone else "3m",  # a laptop may sleep
            "distributed.scheduler.idle-timeout": None,
            "distributed.scheduler.no-workers-timeout": None,
            "distributed.worker.lifetime.duration": None,
            **{f"distributed.worker.memory.{x}": False for x in ("target", "spill", "pause")},
            **{f"distributed.{x}.http.routes": [] for x in ("scheduler", "worker")},
        }
    )
    options = {"protocol": "tls", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options |= {"security": security(key), **({"host": "127.0.0.1"} if alone else {})}
    node: Scheduler | Worker
    if scheduler := order.get("scheduler"):
        own = {"nthreads": allowance.usable_cores(), "memory_limit": allowance.usable_memory()}
        node = await Worker(scheduler, death_timeout=60, **own | options | order["options"])
    else:
        node = await Scheduler(**{"port": 0} | options | order["options"])
    node.http_server.stop()  # which would ask for no key
    for name, chore in node.periodic_callbacks.items() if alone else ():
        if name.startswith(_NEEDLESS):
            chore.stop()
    tell(node.address)
    await node.finished()


def serve(parent: Parent) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)  # the driver reports whatever matters to the user
    order, folder, key = parent.inbox.get()
    try:
        asyncio.run(_live(order, folder, key, parent.send))
    except Exception as error:
        parent.send(OSError(str(error.__cause__ or error)))
    parent.leave()


def main() -> None:
    """The order and the key come on standard input, unseen by other users. It ends with that."""
    order, folder = json.loads(sys.stdin.readline()), tempfile.mkdtemp(prefix="distsim-")
    logging.disable(logging.WARNING)

    def leave(status: int) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(status)

    def watch() -> None:
        while os.read(0, 1024):
            pass
        leave(0)

    threading.Thread(target=watch, daemon=True).start()
    try:
        key = key_file(folder, order["key"])
        asyncio.run(_live(order, folder, key, lambda at: print(f"\n{READY}{at}", flush=True)))
    except Exception as error:
        print(f"{error} {error.__cause__ or ''}", file=sys.stderr, flush=True)
    leave(1)


if __name__ == "__main__":
    main()

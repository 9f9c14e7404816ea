"""The schedulers and workers that distsim starts itself, each a process that runs this module.

On this machine one is a child process, and `serve` runs it. On another host `main` does.
"""

from __future__ import annotations

import asyncio
import json
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from typing import NoReturn

import dask.config
from distributed import Scheduler, Worker

from distsim.execution.cluster.keys import key_file, security
from distsim.execution.cluster.messages import READY, DaskOptions, Order
from distsim.execution.workers import allowance
from distsim.execution.workers.processes import Parent

# How the names begin of those periodic tasks of Dask's that a cluster on one machine does without.
# They would take 2% of two cores. A lost process shows at once there, and no data is shared.
_NEEDLESS_CALLBACKS = ("heartbeat", "find-missing", "idle-timeout", "no-workers-timeout", "amm")
_RECENT_SECONDS = 60  # within which a live worker has sent a heartbeat, even among thousands
_JOIN_SECONDS = 60  # after which a worker that cannot reach its scheduler ends


def _configure_dask(folder: str, *, alone: bool) -> None:
    """Set Dask's configuration in this process, whatever the user's own may say.

    Temporary files go to `folder`. `alone` says that the whole cluster is on one machine.
    """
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
            "distributed.worker.memory.target": False,
            "distributed.worker.memory.spill": False,
            "distributed.worker.memory.pause": False,
            "distributed.scheduler.http.routes": [],
            "distributed.worker.http.routes": [],
        }
    )


async def _start_node(order: Order, key_path: str) -> Scheduler | Worker:
    """Start a worker if the order names a scheduler, and otherwise a scheduler.

    It admits only those who hold the key. The order's options override those that are set here.
    """
    options: DaskOptions = {
        "protocol": "tls",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
        "security": security(key_path),
    }
    if order.get("alone"):
        options["host"] = "127.0.0.1"
    options |= order["options"]
    scheduler_address = order.get("scheduler")
    if not scheduler_address:
        options.setdefault("port", 0)  # any that is free
        return await Scheduler(**options)
    options.setdefault("nthreads", allowance.usable_cores())
    options.setdefault("memory_limit", allowance.usable_memory())
    return await Worker(scheduler_address, death_timeout=_JOIN_SECONDS, **options)


async def _run_node(
    order: Order, folder: str, key_path: str, report_address: Callable[[str], None]
) -> None:
    """Start the scheduler or worker that an order asks for, report its address, and let it run."""
    alone = order.get("alone", False)
    _configure_dask(folder, alone=alone)
    node = await _start_node(order, key_path)
    node.http_server.stop()  # which would ask for no key
    if alone:
        for name, callback in node.periodic_callbacks.items():
            if name.startswith(_NEEDLESS_CALLBACKS):
                callback.stop()
    report_address(node.address)
    await node.finished()


def recent_worker_names(dask_scheduler: Scheduler) -> list[str]:
    """On a scheduler: return the names of the workers that it has lately heard from."""
    earliest = time.time() - _RECENT_SECONDS
    workers = dask_scheduler.workers.values()
    return [str(worker.name) for worker in workers if worker.last_seen > earliest]


def serve(parent: Parent) -> None:
    """Run as a child of the driver, which sends an order, and gets back an address or an error."""
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)  # the driver reports whatever matters to the user
    order, folder, key_path = parent.inbox.get()
    try:
        asyncio.run(_run_node(order, folder, key_path, parent.send))
    except Exception as error:
        parent.send(OSError(str(error.__cause__ or error)))
    parent.leave()


def _print_address(address: str) -> None:
    """Tell the driver this node's address, on a line of its own whatever was printed before."""
    print(f"\n{READY}{address}", flush=True)


def _exit(folder: str, status: int) -> NoReturn:
    """Remove this node's folder, and end the process at once, from any thread."""
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(status)


def _exit_when_input_ends(folder: str) -> None:
    """Wait until standard input is closed, as it is when the driver ends, and then exit."""
    while os.read(0, 1024):
        pass
    _exit(folder, 0)


def main() -> None:
    """Run on another host, until standard input is closed.

    The order comes as the first line of that input, where other users cannot see the key in it.
    """
    order: Order = json.loads(sys.stdin.readline())
    folder = tempfile.mkdtemp(prefix="distsim-")
    logging.disable(logging.WARNING)
    threading.Thread(target=_exit_when_input_ends, args=[folder], daemon=True).start()
    try:
        key_path = key_file(folder, order["key"])
        asyncio.run(_run_node(order, folder, key_path, _print_address))
    except Exception as error:
        print(f"{error} {error.__cause__ or ''}", file=sys.stderr, flush=True)
    _exit(folder, 1)


if __name__ == "__main__":
    main()

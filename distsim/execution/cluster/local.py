"""distsim's own cluster: started on first use, kept between calls, closed at exit.

Dask's `LocalCluster` would re-import the user's script in each worker, change this process's
environment, and share its Ctrl-C. These processes do none of that.
"""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import threading
from typing import TYPE_CHECKING

from distsim.errors import DistsimError
from distsim.execution.processes import GONE, Child

if TYPE_CHECKING:
    from distributed import Client

_NODE = "distsim.execution.cluster.node"
_lock = threading.RLock()
_current: OwnCluster | None = None


def _address(node: Child) -> str:
    while (address := node.receive(0.25)) is None:
        pass
    if address is GONE:
        raise DistsimError("the local Dask cluster did not start. workers=0 runs without one.")
    return address


class OwnCluster:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.folder = tempfile.mkdtemp(prefix="distsim-")
        self.scheduler = Child(_NODE)
        self.workers: list[Child] = []
        self.client: Client | None = None

    def start(self, size: int) -> None:
        """Have exactly `size` workers, and wait until they have joined."""
        self.workers = [worker for worker in self.workers if worker.alive]
        while len(self.workers) > size:
            self.workers.pop().kill()
        new = [Child(_NODE) for _ in range(size - len(self.workers))]
        self.workers += new
        if self.client is None:
            self.scheduler.send((None, self.folder))
            from distsim.execution.cluster.clients import connect  # while the others import it too

            self.address = _address(self.scheduler)
            self.client = connect(self.address, own=True)
        for worker in new:
            worker.send((self.address, self.folder))
        for worker in new:
            _address(worker)

    def replace_lost_workers(self) -> None:
        with _lock:
            for place, worker in enumerate(self.workers):
                if not worker.alive and self.scheduler.alive:
                    self.workers[place] = Child(_NODE)
                    self.workers[place].send((self.address, self.folder))


def is_running() -> bool:
    return _current is not None and _current.owner == os.getpid() and _current.scheduler.alive


def cluster(size: int) -> OwnCluster:
    global _current
    with _lock:
        if _current is None or not is_running():
            close()
            _current = OwnCluster()
        try:
            _current.start(size)
        except BaseException:
            close()
            raise
        return _current


@atexit.register
def close() -> None:
    global _current
    with _lock:
        closing, _current = _current, None
        if closing is None or closing.owner != os.getpid():
            return
        try:
            if closing.client is not None:
                from distsim.execution.cluster.clients import disconnect

                disconnect(closing.client)
        finally:
            for node in [*closing.workers, closing.scheduler]:
                node.kill()
            shutil.rmtree(closing.folder, ignore_errors=True)

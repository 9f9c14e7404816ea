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
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from distsim.errors import DistsimError
from distsim.execution.cluster.keys import key_file, new_key
from distsim.execution.cluster.source import Source
from distsim.execution.processes import Child

if TYPE_CHECKING:
    from distributed import Client

_NODE = "distsim.execution.cluster.node"
_lock = threading.RLock()
_current: OwnCluster | None = None


def _address(node: Child) -> str:
    while (address := node.receive(0.25)) is None:
        pass
    if not isinstance(address, str):
        cause = f" ({address})" if isinstance(address, OSError) else ""
        raise DistsimError(f"Dask did not start on this machine{cause}. workers=0 runs without it.")
    return address


class OwnCluster:
    """With `options` for its scheduler, that also admits workers from other machines."""

    def __init__(self, options: Mapping[str, Any] | None = None, within: str | None = None) -> None:
        self.owner, self.environ = os.getpid(), dict(os.environ)
        self._order = {"alone": options is None, "options": options or {}}
        self.folder = tempfile.mkdtemp(prefix="distsim-", dir=within)
        self.scheduler = Child(_NODE)
        self.workers: list[Child] = []
        self.client: Client | None = None

    def _worker(self) -> Child:
        return Child(_NODE, base=self.environ)

    def _join(self, worker: Child) -> None:
        order = {"scheduler": self.address, "alone": True, "options": {"nthreads": 1}}
        worker.send((order, self.folder, self.key))

    def start(self, size: int) -> None:
        """Have exactly `size` workers, and wait until they have joined."""
        self.workers = [worker for worker in self.workers if worker.alive]
        while len(self.workers) > size:
            self.workers.pop().kill()
        new = [self._worker() for _ in range(size - len(self.workers))]
        self.workers += new
        if self.client is None:
            self.key = key_file(self.folder, new_key())
            self.scheduler.send((self._order, self.folder, self.key))
            from distsim.execution.cluster.clients import connect  # while the others import it too

            self.address = _address(self.scheduler)
            self.client = connect(self.address, self.key, direct=bool(self._order["alone"]))
        for worker in new:
            self._join(worker)
        for worker in new:
            _address(worker)

    def replace_lost_workers(self) -> None:
        with _lock:
            for place, worker in enumerate(self.workers):
                if not worker.alive and self.scheduler.alive:
                    self.workers[place] = self._worker()
                    self._join(self.workers[place])

    def close(self) -> None:
        try:
            if self.client is not None:
                from distsim.execution.cluster.clients import disconnect

                disconnect(self.client)
        finally:
            for node in [*self.workers, self.scheduler]:
                node.kill()
            shutil.rmtree(self.folder, ignore_errors=True)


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
        if closing is not None and closing.owner == os.getpid():
            closing.close()


class Local(Source):
    remote = False

    def __init__(self, size: int) -> None:
        self._size = size
        self._own: OwnCluster | None = None

    @property
    def cold(self) -> bool:
        return not is_running()

    @property
    def environ(self) -> Mapping[str, str | None]:
        """Only what has changed since the workers inherited it."""
        before = self._own.environ if self._own else {}
        names = {name for name, _ in before.items() ^ os.environ.items()}
        return {name: os.environ.get(name) for name in names}

    def client(self) -> Any:
        self._own = cluster(self._size)
        return self._own.client

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        if self._own:
            self._own.replace_lost_workers()

    def close(self, *, interrupted: bool) -> None:
        if self._own and (interrupted or not is_running()):
            close()

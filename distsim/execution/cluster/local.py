"""distsim's own cluster: started on first use, kept between calls, closed at exit.

Dask's `LocalCluster` would re-import the user's script in each worker, change this process's
environment, and share its Ctrl-C. These processes do none of that.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from distsim.adapters.seeding import interference
from distsim.errors import DistsimError
from distsim.execution.cluster.keys import key_file, new_key
from distsim.execution.cluster.source import Source
from distsim.execution.workers.processes import Child

if TYPE_CHECKING:
    from distributed import Client

_NODE = "distsim.execution.cluster.node"
_lock = threading.RLock()
_current: OwnCluster | None = None


def _address(node: Child, seconds: float = 0.25) -> str:
    """Or nothing yet."""
    if (address := node.receive(seconds)) is None:
        return ""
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
        self.key, self.address, self._new = "", "", list[Child]()  # which have yet to join

    def _worker(self) -> Child:
        return Child(_NODE, base=self.environ)

    def _join(self, worker: Child) -> None:
        order = {"scheduler": self.address, "alone": True, "options": {"nthreads": 1}}
        worker.send((order, self.folder, self.key))

    def launch(self, size: int) -> bool:
        """Have exactly `size` workers on their way. Return whether the scheduler is up."""
        self.workers = [worker for worker in self.workers if worker.alive]
        while len(self.workers) > size:
            self.workers.pop().kill()
        self._new += (new := [self._worker() for _ in range(size - len(self.workers))])
        self.workers += new
        if not self.key:
            self.key = key_file(self.folder, new_key())
            self.scheduler.send((self._order, self.folder, self.key))
        self.address = self.address or _address(self.scheduler, 0.0)
        return bool(self.address)

    def start(self, size: int) -> None:
        """Wait until they have joined."""
        self.launch(size)
        from distsim.execution.cluster.clients import connect  # while the others import it too

        while not self.address:
            self.address = _address(self.scheduler)
        new, self._new = [each for each in self._new if each in self.workers], []
        for worker in new:
            self._join(worker)
        self.client = self.client or connect(
            self.address, self.key, direct=bool(self._order["alone"])
        )
        if loop := self.client.loop:  # its thread only idles between studies
            loop.add_callback(interference.excuse_this_thread)
        for worker in new:
            while not _address(worker):
                pass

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


@contextlib.contextmanager
def _own() -> Iterator[OwnCluster]:
    global _current
    with _lock:
        if _current is None or not is_running():
            close()
            _current = OwnCluster()
        try:
            yield _current
        except BaseException:
            close()
            raise


def cluster(size: int) -> OwnCluster:
    with _own() as own:
        own.start(size)
        return own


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
        return not (is_running() and _current and _current.client)

    def launch(self) -> bool:
        if self._size == 1:
            return False  # the helper is as good
        if self._own and not self._own.scheduler.alive:
            return True  # so that `client` says why
        with _own() as self._own:
            return self._own.launch(self._size)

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

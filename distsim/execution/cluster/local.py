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
from typing import TYPE_CHECKING

from distsim.adapters.seeding import interference
from distsim.errors import DistsimError
from distsim.execution.cluster.keys import key_file, new_key
from distsim.execution.cluster.messages import NODE_MODULE, DaskOptions, Order
from distsim.execution.cluster.source import Source
from distsim.execution.workers.processes import Child

if TYPE_CHECKING:
    from distributed import Client

_POLL_SECONDS = 0.25

_lock = threading.RLock()
_kept_cluster: OwnCluster | None = None  # the one that the calls in this process share


def _poll_address(node: Child, seconds: float) -> str:
    """Return the address that a new scheduler or worker sends within so many seconds, or "".

    Raise `DistsimError` if it has failed to start.
    """
    message = node.receive(seconds)
    if message is None:
        return ""
    if isinstance(message, str):
        return message
    cause = f" ({message})" if isinstance(message, OSError) else ""
    raise DistsimError(f"Dask did not start on this machine{cause}. workers=0 runs without it.")


def _wait_for_address(node: Child) -> str:
    """Return the address of a new scheduler or worker once it has started. Raise if it fails."""
    address = ""
    while not address:
        address = _poll_address(node, _POLL_SECONDS)
    return address


class OwnCluster:
    """A Dask scheduler and workers of one thread each, all child processes of this one.

    With `scheduler_options`, even empty ones, it also admits workers from other machines. Its key
    and temporary files are in a new `folder`, made within `parent_folder` if that is given.
    """

    def __init__(
        self, scheduler_options: DaskOptions | None = None, parent_folder: str | None = None
    ) -> None:
        self.owner_pid = os.getpid()  # a forked process inherits this object, but not the cluster
        self.environ = dict(os.environ)  # what every worker starts with
        self._is_alone = scheduler_options is None  # whether all of it is on this machine
        self._scheduler_options = scheduler_options or {}
        self.folder = tempfile.mkdtemp(prefix="distsim-", dir=parent_folder)
        self.scheduler = Child(NODE_MODULE)
        self.workers: list[Child] = []
        self._yet_to_join: list[Child] = []
        self.client: Client | None = None
        self.key = ""  # the path of the key file, once that is written
        self.address = ""  # the scheduler's, once it is up

    def _spawn_worker(self) -> Child:
        """Start the process of a worker, which imports Dask and then waits to be told to join."""
        return Child(NODE_MODULE, base=self.environ)

    def _tell_to_join(self, worker: Child) -> None:
        """Send a new worker's process the scheduler's address and the key."""
        order = Order(scheduler=self.address, alone=True, options={"nthreads": 1})
        worker.send((order, self.folder, self.key))

    def launch(self, size: int) -> bool:
        """Start or kill processes to have `size` workers, and return whether the scheduler is up.

        This does not wait for any of them.
        """
        self.workers = [worker for worker in self.workers if worker.alive]
        while len(self.workers) > size:
            self.workers.pop().kill()
        while len(self.workers) < size:
            worker = self._spawn_worker()
            self.workers.append(worker)
            self._yet_to_join.append(worker)
        if not self.key:
            self.key = key_file(self.folder, new_key())
            order = Order(alone=self._is_alone, options=self._scheduler_options)
            self.scheduler.send((order, self.folder, self.key))
        if not self.address:
            self.address = _poll_address(self.scheduler, 0.0)
        return bool(self.address)

    def start(self, size: int) -> None:
        """Have exactly `size` workers, connect the client, and wait until all have joined."""
        self.launch(size)
        from distsim.execution.cluster.clients import connect  # while the others import Dask too

        if not self.address:
            self.address = _wait_for_address(self.scheduler)
        joining = [worker for worker in self._yet_to_join if worker in self.workers]
        self._yet_to_join = []
        for worker in joining:
            self._tell_to_join(worker)
        if self.client is None:
            self.client = connect(self.address, self.key, direct=self._is_alone)
        loop = self.client.loop
        if loop:  # its thread only idles between studies, so it cannot disturb a model's draws
            loop.add_callback(interference.excuse_this_thread)
        for worker in joining:
            _wait_for_address(worker)

    def replace_lost_workers(self) -> None:
        """Start a new worker in the place of each that has died, unless the scheduler has too."""
        with _lock:
            for index, worker in enumerate(self.workers):
                if not worker.alive and self.scheduler.alive:
                    replacement = self._spawn_worker()
                    self.workers[index] = replacement
                    self._tell_to_join(replacement)

    def close(self) -> None:
        """Disconnect the client, kill all the processes, and remove the folder."""
        try:
            if self.client is not None:
                from distsim.execution.cluster.clients import disconnect

                disconnect(self.client)
        finally:
            for node in [*self.workers, self.scheduler]:
                node.kill()
            shutil.rmtree(self.folder, ignore_errors=True)


def is_running() -> bool:
    """Return whether this very process has started a cluster, and its scheduler is still alive."""
    kept = _kept_cluster
    return kept is not None and kept.owner_pid == os.getpid() and kept.scheduler.alive


@contextlib.contextmanager
def _starting_kept_cluster() -> Iterator[OwnCluster]:
    """Yield this process's cluster under the lock, a new one if none is running.

    It is closed if the block raises or is interrupted, so that none is left half started.
    """
    global _kept_cluster
    with _lock:
        if _kept_cluster is None or not is_running():
            close()
            _kept_cluster = OwnCluster()
        try:
            yield _kept_cluster
        except BaseException:
            close()
            raise


def cluster(size: int) -> OwnCluster:
    """Return this process's cluster, once exactly `size` workers have joined it."""
    with _starting_kept_cluster() as kept:
        kept.start(size)
        return kept


@atexit.register
def close() -> None:
    """Close this process's cluster, if it has one. One inherited by a fork is only forgotten."""
    global _kept_cluster
    with _lock:
        closing = _kept_cluster
        _kept_cluster = None
        if closing is not None and closing.owner_pid == os.getpid():
            closing.close()


class Local(Source):
    """So many workers on this machine, in the cluster that is kept from one call to the next."""

    remote = False

    def __init__(self, size: int) -> None:
        self._size = size
        self._cluster: OwnCluster | None = None  # once this call has used it

    @property
    def cold(self) -> bool:
        """Whether there is no running cluster yet to which a client is connected."""
        kept = _kept_cluster
        return kept is None or not is_running() or kept.client is None

    def launch(self) -> bool:
        """Begin to start the cluster, without waiting. Return whether to ask for `client` now."""
        if self._size == 1:
            return False  # the helper process that runs the first rows is as good as one worker
        if self._cluster and not self._cluster.scheduler.alive:
            return True  # so that `client` says why
        with _starting_kept_cluster() as kept:
            self._cluster = kept
            return kept.launch(self._size)

    @property
    def environ(self) -> Mapping[str, str | None]:
        """The environment variables that have changed since the workers inherited theirs.

        One that has been removed is None.
        """
        inherited = self._cluster.environ if self._cluster else {}
        changed = {name for name, _ in inherited.items() ^ os.environ.items()}
        return {name: os.environ.get(name) for name in changed}

    def client(self) -> Client:
        """Return the client of this process's cluster, once all the workers have joined."""
        self._cluster = cluster(self._size)
        assert self._cluster.client
        return self._cluster.client

    def tend(self, slots: int, wanted: int, blocks: int) -> None:
        """Replace any worker that has died."""
        if self._cluster:
            self._cluster.replace_lost_workers()

    def close(self, *, interrupted: bool) -> None:
        """Keep the cluster for the next call, unless this one was interrupted or it has broken."""
        if self._cluster and (interrupted or not is_running()):
            close()

"""Where blocks run: in this thread, in a helper thread, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from distsim.adapters.caller import Caller
from distsim.execution import isolation
from distsim.execution.cluster import local
from distsim.execution.job import Job
from distsim.hashing import chosen_hash_seed
from distsim.rows import Block, Reply

if TYPE_CHECKING:
    from distsim.execution.cluster.pool import Pool

_TRIAL_SECONDS = 3.0
_LINGER = 5.0  # on another's cluster: long enough to stay warm for a next call
_one_at_a_time = threading.RLock()  # threads of this process share the global generators


def usable_cores() -> int:
    """The cores that affinity and a container's quota allow."""
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota, period = map(int, file.read().split())
        cores = min(cores, -(-quota // period))
    return cores


class Executor:
    """Takes blocks and hands back their replies, in any order. By itself it runs them in turn."""

    slots = 1  # blocks that run at once
    queued = False  # whether further blocks should wait at the workers, to hide the round trip
    adaptive = False

    def __init__(self, job: Job) -> None:
        self.job = job
        self._caller: Caller | None = None
        self._inbox: queue.SimpleQueue[tuple[Block, Reply | Exception | None]] = queue.SimpleQueue()

    def _compute(self, block: Block) -> Reply:
        self._caller = self._caller or self.job.caller()
        return self._caller.run(block)

    def _deliver(self, block: Block, outcome: Reply | Exception | None) -> None:
        self._inbox.put((block, outcome))

    def tend(self) -> None:
        """Start or mend whatever blocks need, which may take long."""

    def submit(self, block: Block) -> None:
        self._deliver(block, None)

    def receive(self, seconds: float) -> tuple[Block, Reply] | None:
        try:
            block, outcome = self._inbox.get(timeout=seconds)
        except queue.Empty:
            return None
        if isinstance(outcome, Exception):
            raise outcome
        if outcome is None:
            with _one_at_a_time:
                outcome = self._compute(block)
        return block, outcome

    def close(self, *, interrupted: bool) -> None:
        """Give up the blocks in flight."""


class _Threaded(Executor):
    """Runs blocks in a helper thread, so that this one stays free to notice Ctrl-C."""

    def __init__(self, job: Job, parcel: isolation.Parcel | None) -> None:
        super().__init__(job)
        self.parcel = parcel
        self._blocks: queue.SimpleQueue[Block | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="distsim-blocks", daemon=True)
        self._closed = False

    def _compute(self, block: Block) -> Reply:
        if self.parcel is None:
            return super()._compute(block)
        return isolation.run_block(self.parcel, block, lambda: self._closed)

    def _work(self) -> None:
        while (block := self._blocks.get()) and not self._closed:
            try:
                self._deliver(block, self._compute(block))
            except Exception as error:
                self._deliver(block, error)
        if self.parcel:
            isolation.release(self.parcel)

    def submit(self, block: Block) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self._blocks.put(block)

    def close(self, *, interrupted: bool) -> None:
        self._closed = True
        self._blocks.put(None)
        if self.parcel and self._thread.is_alive():
            self._thread.join(2)


class _Distributed(_Threaded):
    """Runs blocks on Dask.

    While `on_trial` says that the study may yet prove to be mistyped, its first rows run in one
    helper process, so that the mistake is reported before a cluster starts.
    """

    def __init__(
        self, job: Job, parcel: isolation.Parcel, target: Any, on_trial: Callable[[], bool]
    ) -> None:
        super().__init__(job, parcel)
        self._parcel, self._target, self._on_trial = parcel, target, on_trial
        self._trial_ends = time.monotonic() + _TRIAL_SECONDS
        self._own: local.OwnCluster | None = None
        self._pool: Pool | None = None
        self._cleanup = contextlib.ExitStack()

    def _client(self) -> Any:
        if isinstance(self._target, int):
            self._own = local.cluster(self._target)
            return self._own.client
        if hasattr(self._target, "submit"):
            return self._target
        from distsim.execution.cluster import clients

        client = clients.connect(self._target)
        self._cleanup.callback(clients.disconnect, client)
        return client

    def tend(self) -> None:
        if self._pool is None:
            cold = isinstance(self._target, int) and not local.is_running()
            if cold and self._on_trial() and time.monotonic() < self._trial_ends:
                return
            client = self._client()
            from distsim.execution.cluster.pool import Pool

            self._blocks.put(None)
            self._pool = Pool(client, self._parcel, self._deliver)
            self._cleanup.callback(self._pool.close)
            self.queued, self.adaptive = True, self._pool.adaptive
        self._pool.tend()
        self.slots = self._pool.slots
        if self._own:
            self._own.replace_lost_workers()

    def submit(self, block: Block) -> None:
        if self._pool:
            self._pool.submit(block)
        else:
            super().submit(block)

    def close(self, *, interrupted: bool) -> None:
        self._cleanup.close()
        super().close(interrupted=interrupted)
        if self._own and (interrupted or not local.is_running()):
            local.close()


def executor_for(
    job: Job, workers: int | None, client: Any, timeout: float | None, on_trial: Callable[[], bool]
) -> Executor:
    """The executor that the options call for. Nothing starts until it is tended."""
    if workers is None and client is None:
        workers = 0 if isolation.INSIDE in os.environ else usable_cores()
    if workers == 0 and timeout is None and not job.adapter.isolated:
        return _Threaded(job, None) if job.adapter.compiled else Executor(job)
    from distsim.execution.shipping import pack

    token, contents = pack(job, same_machine=client is None)
    linger, hash_seed = None if client is None else _LINGER, chosen_hash_seed() or "0"
    skips = job.request.skip_failures
    parcel = isolation.Parcel(token, contents, timeout, skips, linger, hash_seed)
    if workers == 0:
        return _Threaded(job, parcel)
    return _Distributed(job, parcel, workers or client, on_trial)

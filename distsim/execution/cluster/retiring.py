"""Loaded by the workers of batch jobs: each stops taking blocks in time to finish those it has."""

from __future__ import annotations

import os
import time

from distributed import Worker
from distributed.core import Status
from tornado.ioloop import PeriodicCallback

from distsim.execution.cluster.messages import JOB_ENDS

_BLOCK_GROWTH = 1.2  # how much longer than the longest so far a next block may take
_MARGIN_SECONDS = 5.0  # beside the time for that block
_HANDOVER_SECONDS = 1.5  # for the last replies to be fetched
_CHECK_MILLISECONDS = 250


class _Retirement:
    """Watches the clock for one worker, whose job ends at the time that `JOB_ENDS` gives."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._job_ends = float(os.environ.get(JOB_ENDS, "inf"))
        self._longest_block = 0.0  # seconds
        self._last_busy = time.time()

    async def check(self) -> None:
        """Pause the worker if another block might outlast its job, and close it once it is idle."""
        worker = self._worker
        now = time.time()
        for task in worker.state.executing:
            started = task.start_time or now
            self._longest_block = max(self._longest_block, now - started)
            self._last_busy = now
        next_block_ends = now + _BLOCK_GROWTH * self._longest_block + _MARGIN_SECONDS
        if worker.status == Status.running and next_block_ends > self._job_ends:
            worker.status = Status.paused
            self._last_busy = now
        elif worker.status == Status.paused and now - self._last_busy > _HANDOVER_SECONDS:
            await worker.close(reason="its job is near its wall time")


def dask_setup(worker: Worker) -> None:
    """Make a worker retire before its wall time. Dask calls this when it preloads the module."""
    retirement = _Retirement(worker)
    worker.memory_manager.memory_pause_fraction = False  # or else Dask would end the pause
    worker.http_server.stop()  # which would ask for no key
    callback = PeriodicCallback(retirement.check, _CHECK_MILLISECONDS)
    worker.periodic_callbacks["distsim"] = callback
    callback.start()

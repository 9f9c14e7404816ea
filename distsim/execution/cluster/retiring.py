"""Loaded by the workers of batch jobs: each stops taking blocks in time to finish those it has."""

from __future__ import annotations

import os
import time

from distributed import Worker
from distributed.core import Status
from tornado.ioloop import PeriodicCallback

from distsim.execution.cluster.source import JOB_ENDS

_MARGIN, _HANDOVER = 5.0, 1.5  # seconds: beside the longest block, and for the last replies


def dask_setup(worker: Worker) -> None:
    ends, longest, busy = float(os.environ.get(JOB_ENDS, "inf")), 0.0, time.time()
    worker.memory_manager.memory_pause_fraction = False  # or else it would end the pause
    worker.http_server.stop()  # which would ask for no key

    async def look() -> None:
        nonlocal longest, busy
        now = time.time()
        for task in worker.state.executing:
            longest, busy = max(longest, now - (task.start_time or now)), now
        if worker.status == Status.running and now + 1.2 * longest + _MARGIN > ends:
            worker.status, busy = Status.paused, now
        elif worker.status == Status.paused and now - busy > _HANDOVER:
            await worker.close(reason="its job is near its wall time")

    worker.periodic_callbacks["distsim"] = PeriodicCallback(look, 250)
    worker.periodic_callbacks["distsim"].start()

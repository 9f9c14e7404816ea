"""How a block is run on a Dask worker, once that is known to have the driver's distsim."""

from __future__ import annotations

import pickle

import dask.system
import distributed.system
import numpy as np
from distributed import Worker

from distsim.errors import DistsimError
from distsim.execution.workers import isolation
from distsim.execution.workers.pauses import Stopped
from distsim.rows import Reply

PackedParcel = list[bytes]  # a pickled `Parcel` without its contents and files, and then those two
# What a task returns: the block's reply, the message of an error, or None if it was cancelled.
Outcome = Reply | str | Stopped | None


def pack(parcel: isolation.Parcel) -> PackedParcel:
    """Return a parcel as bytes. Its large parts stay apart, so each block need not unpack them."""
    head = parcel._replace(contents=b"", files=b"")
    return [pickle.dumps(head), parcel.contents, parcel.files]


def _memory_limit(worker: Worker) -> int:
    """Return the bytes that the models on a worker may take together, or 0 for no limit."""
    limit = worker.memory_manager.memory_limit
    machine = distributed.system.MEMORY_LIMIT
    # Unless it is told, Dask gives a worker its share of the machine, which nothing enforces.
    share = min(1, worker.state.nthreads / dask.system.CPU_COUNT)
    if limit == int(machine * share):
        return machine
    return limit or 0


def run_on_worker(
    worker: Worker, packed_parcel: PackedParcel, pickled_block: bytes, driver_numpy: str
) -> Outcome:
    """Run a block in the child process of this worker's thread, for as long as Dask wants it.

    The reply gets a warning if the worker's version of NumPy is not the driver's.
    """
    task = worker.state.tasks.get(worker.get_current_task())

    def is_cancelled() -> bool:
        return task is None or task.state == "cancelled"

    head, contents, files = packed_parcel
    parcel = pickle.loads(head)._replace(
        contents=contents,
        files=files,
        memory=_memory_limit(worker),
        folder=worker.local_directory,
    )
    try:
        reply = isolation.run_block(parcel, pickle.loads(pickled_block), is_cancelled)
    except isolation.Cancelled:
        return None
    except Stopped:
        return Stopped()
    except DistsimError as error:
        return str(error)
    if np.__version__ != driver_numpy:
        reply.remarks.warnings.add(
            f"A worker has NumPy {np.__version__}, and this process has {driver_numpy}. "
            "Their random variates may differ, so the result may not be reproducible."
        )
    return reply

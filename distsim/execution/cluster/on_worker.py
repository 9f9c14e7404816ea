"""How a block is run on a Dask worker, once that is known to have the driver's distsim."""

from __future__ import annotations

import pickle
from collections.abc import Sequence

import dask.system
import distributed.system
from distributed import Worker

from distsim.errors import DistsimError
from distsim.execution.cluster import versions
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
    worker: Worker, packed_parcel: PackedParcel, pickled_block: bytes, driver: versions.Versions
) -> Outcome:
    """Run a block in the child process of this worker's thread, for as long as Dask wants it.

    The reply gets a warning if a library that may change its rows is not the driver's version.
    """
    dask_task = worker.state.tasks.get(worker.get_current_task())

    def is_cancelled() -> bool:
        return dask_task is None or dask_task.state == "cancelled"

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
        differences = _differences(driver, ["NumPy", *versions.COMPILERS], "That worker")
        advice = f"\n{differences} Install the same versions on both." if differences else ""
        return f"{error}{advice}"
    numpy_difference = _differences(driver, ["NumPy"], "A worker")
    if numpy_difference:
        reply.remarks.warnings.add(
            f"{numpy_difference} Their random variates may differ, so the result may not be "
            "reproducible."
        )
    compiler_differences = _differences(driver, versions.COMPILERS, "A worker")
    if compiler_differences and reply.remarks.processors:  # which only the built-in models name
        reply.remarks.irreproducible.add(
            f"{compiler_differences} The built-in models then differ in their last bits, so the "
            "result is valid but cannot be reproduced bit for bit."
        )
    return reply


def _differences(driver: versions.Versions, names: Sequence[str], subject: str) -> str:
    """Return a sentence for each of these libraries whose version here is not the driver's."""
    here = versions.versions_here()
    sentences = []
    for name in names:
        if here[name] != driver[name]:
            sentences.append(
                f"{subject} has {name} {here[name]}, and this process has {driver[name]}."
            )
            subject = "It"
    return " ".join(sentences)

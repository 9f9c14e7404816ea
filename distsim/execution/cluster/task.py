"""The function of the Dask task that runs one block, which first checks the worker's versions."""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np

from distsim.execution.cluster.on_worker import Outcome, PackedParcel
from distsim.version import VERSION

# Of distsim, Python and NumPy. Like all that a task takes it is of built-in types, since it must
# unpickle on a worker that lacks distsim.
Versions = tuple[str, str, str]


def versions_here() -> Versions:
    """Return the versions of distsim, Python and NumPy in this process."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return VERSION, python, np.__version__


def make_task_function() -> Callable[[PackedParcel, bytes, Versions], Outcome]:
    """Return the function that Dask calls for each block.

    It is nested so that it is pickled by value, and can report a worker that has no distsim or
    another version. For the same reason it must use none of this module's globals.
    """

    def distsim_block(parcel: PackedParcel, block: bytes, driver_versions: Versions) -> Outcome:
        import sys

        from distributed import get_worker

        worker = get_worker()
        try:
            import numpy  # noqa: F401

            from distsim.version import VERSION
        except ImportError as error:
            return f"the worker {worker.address} lacks distsim ({error}). Install it there."
        driver_distsim, driver_python, driver_numpy = driver_versions
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        must_match = ("distsim", VERSION, driver_distsim), ("Python", python, driver_python)
        for name, on_worker, on_driver in must_match:
            if on_worker != on_driver:
                return (
                    f"the worker {worker.address} has {name} {on_worker}, and this process has "
                    f"{on_driver}. Install the same version on both."
                )
        from distsim.execution.cluster.on_worker import run_on_worker

        return run_on_worker(worker, parcel, block, driver_numpy)

    return distsim_block

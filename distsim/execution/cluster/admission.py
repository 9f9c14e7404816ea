"""What a worker runs first for each block: a check that it has the driver's distsim and Python.

This file travels as text, since a worker may lack distsim, and another Python's bytecode would
crash it. So it imports nothing at the top, and takes only built-in types.
"""


def distsim_block(parcel: list[bytes], block: bytes, driver: dict[str, str]) -> object:
    """Return a block's outcome, or a message if this worker's versions are not the `driver`'s."""
    import socket
    import sys

    from distributed import get_worker

    worker = get_worker()
    who = f"the worker {worker.address} on {socket.gethostname()}"
    try:
        import numpy  # noqa: F401

        from distsim import version
    except ImportError as error:
        return f"{who} lacks distsim ({error}). Install it there, for {sys.executable}."
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    for name, on_worker in ("Python", python), ("distsim", version.VERSION):
        if on_worker != driver[name]:
            return (
                f"{who} has {name} {on_worker}, and this process has {driver[name]}. Install the "
                "same version on both."
            )
    if "code" in driver and version.code_digest() != driver["code"]:
        return (
            f"{who} has other code than this process, though both call it distsim "
            f"{version.VERSION}. Its copy is beside {version.__file__}. Install the same one on "
            "both, and restart whichever has been running since before it was installed."
        )
    from distsim.execution.cluster.on_worker import run_on_worker

    return run_on_worker(worker, parcel, block, driver)

"""The hash seed, which sets the order of a set of strings, and so a model's draws."""

import contextlib
import os

import psutil

VARIABLE = "PYTHONHASHSEED"
_SET_BY_DASK = "6640"  # a Dask nanny sets this, in the process that starts it too
_NOT_CHOSEN = None, "", "random", _SET_BY_DASK


def chosen_hash_seed() -> str | None:
    """Return the value that the user has given PYTHONHASHSEED, or None if there is no fixed one."""
    seed = os.environ.get(VARIABLE)
    if seed == _SET_BY_DASK:
        with contextlib.suppress(psutil.Error, OSError):
            environment_at_start = psutil.Process().environ()
            seed = environment_at_start.get(VARIABLE)
    if seed in _NOT_CHOSEN:
        return None
    return seed

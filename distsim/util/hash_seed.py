"""The hash seed, which sets the order of a set of strings, and so a model's draws."""

import contextlib
import os

import psutil

NAME = "PYTHONHASHSEED"
# A Dask nanny sets 6640, in the process that starts it too.
_NOT_CHOSEN = None, "", "random", "6640"


def chosen_hash_seed() -> str | None:
    """The one that the user has set, if any."""
    seed = os.environ.get(NAME)
    if seed == "6640":
        with contextlib.suppress(psutil.Error, OSError):
            seed = psutil.Process().environ().get(NAME)  # as it was at the start
    return None if seed in _NOT_CHOSEN else seed

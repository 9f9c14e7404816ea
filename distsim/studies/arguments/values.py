"""Checks of single options. Each returns the value in the form that a study uses.

The argument `what` is the name by which a message calls the value.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from distsim.errors import InputError
from distsim.util import checks

MAX_WORKERS = 512
MAX_SEED = 2**256
INTERVALS = ("auto", "t", "willink")


def checked_seed(what: str, value: object) -> int:
    return checks.whole(what, value, 0, MAX_SEED)


def checked_workers(what: str, value: object) -> int:
    return checks.whole(what, value, 0, MAX_WORKERS)


def checked_interval(what: str, value: object) -> str:
    return checks.choice(what, value, INTERVALS)


def checked_on_error(what: str, value: object) -> str:
    return checks.choice(what, value, ("raise", "skip"))


def checked_mapping(what: str, value: object) -> dict[str, Any]:
    """Return a copy of the value, which must be a mapping."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must map names to values, not be {checks.brief(value)}.")
    return dict(value)


def checked_names(what: str, value: object) -> list[str]:
    """Return one name, or a collection of them, as a list with no repeats."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        names = list(value)
    else:
        names = [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a list of one or more names, not {checks.brief(value)}.")
    return list(dict.fromkeys(map(str, names)))


def checked_keep(what: str, value: object) -> list[str] | tuple[()] | bool:
    """Return the names of the outputs to keep whole, or True for all of them."""
    if value is True:
        return True
    if value is False:
        return ()
    return checked_names(what, value)


def checked_client(what: str, value: object) -> object:
    """Return the value, which must be a blocking Dask client or something to connect one to."""
    if getattr(value, "asynchronous", False):
        raise InputError(
            f"{what} is asynchronous. Pass a blocking one, or the scheduler's address."
        )
    # These are told by their attributes, so that Dask need not be imported.
    is_from_dask = hasattr(value, "scheduler_info") or hasattr(value, "scheduler_address")
    is_address = isinstance(value, str | os.PathLike)
    if not value or not (is_from_dask or is_address):
        raise InputError(
            f"{what} must be a Dask client, a cluster, or a scheduler's address or file, "
            f"not {checks.brief(value)}."
        )
    return value


def checked_folder(what: str, value: object) -> str:
    """Return the absolute path of a folder, which need not exist yet."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{what} must be a folder's path, not {checks.brief(value)}.")
    return os.path.abspath(os.path.expanduser(value))

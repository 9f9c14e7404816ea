"""Connections to a scheduler that distsim makes itself."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import warnings
from collections.abc import Iterator
from typing import Any

from distributed import Client
from distributed.versions import VersionMismatchWarning

from distsim.errors import DistsimError, InputError
from distsim.execution.cluster.keys import security

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Keep Dask's client from logging anything within this block.

    It would log tracebacks about connections that are closed on purpose, or reported anyway.
    """
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _address_of(scheduler: str) -> str:
    """Return the address of a scheduler, which is given as one or as a scheduler file's path."""
    if not os.path.exists(scheduler):
        if ":" in scheduler:
            return scheduler
        raise InputError(
            f'the scheduler "{scheduler}" is neither a file nor an address like tcp://host:8786.'
        )
    try:
        with open(scheduler, "rb") as file:
            return str(json.load(file)["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{scheduler} is not a scheduler file that Dask wrote.") from None


def connect(scheduler: Any, key_path: str | None = None, *, direct: bool = False) -> Client:
    """Return a new client of an address, a scheduler file or a Dask cluster object.

    `key_path` is the key file of a cluster that distsim has started. Without it, TLS comes from
    Dask's configuration. With `direct`, results come from the workers and not by the scheduler.
    """
    if isinstance(scheduler, str | os.PathLike):
        scheduler = _address_of(os.fspath(scheduler))
    try:
        with _dask_logs_silenced(), warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # each block checks for itself
            return Client(
                scheduler,
                timeout=_CONNECT_SECONDS,
                set_as_default=False,
                security=security(key_path) if key_path else None,
                direct_to_workers=True if direct else None,  # None leaves it to Dask
            )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DistsimError(f"cannot connect to the scheduler {scheduler}: {error}") from None


def disconnect(client: Client) -> None:
    """Close a client quickly and quietly, even if its scheduler is gone."""
    with _dask_logs_silenced(), contextlib.suppress(Exception):
        client.close(timeout=1)

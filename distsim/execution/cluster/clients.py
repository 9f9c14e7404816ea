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
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks about connections that are closed on purpose, or reported anyway."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _address(scheduler: str) -> str:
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


def connect(scheduler: Any, key: str | None = None, *, direct: bool = False) -> Client:
    """Connect to an address, a scheduler file or a cluster.

    Without the `key` of a cluster of our own, TLS comes from Dask's configuration.
    """
    if isinstance(scheduler, str | os.PathLike):
        scheduler = _address(os.fspath(scheduler))
    try:
        with _quiet(), warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # each block checks for itself
            return Client(
                scheduler,
                timeout=_CONNECT_SECONDS,
                set_as_default=False,
                security=security(key) if key else None,
                direct_to_workers=direct or None,
            )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DistsimError(f"cannot connect to the scheduler {scheduler}: {error}") from None


def disconnect(client: Client) -> None:
    with _quiet(), contextlib.suppress(Exception):
        client.close(timeout=1)

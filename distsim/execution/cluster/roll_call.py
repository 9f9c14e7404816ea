"""Asks the scheduler where tasks are, and their workers whether they are there.

All of it runs on the client's event loop. It sends no code, so it suits any cluster.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable, Collection
from typing import Any

from distributed import Client, Future

from distsim.execution.cluster.stragglers import Stragglers

_RETRY_SECONDS = 1.0


class RollCall:
    """Finds out what `Stragglers` must know. `is_wanted` tells whether a worker still matters."""

    def __init__(
        self, client: Client, stragglers: Stragglers, is_wanted: Callable[[str], bool]
    ) -> None:
        self._scheduler: Any = client.scheduler
        self._loop: Any = client.loop  # Tornado's
        self._stragglers = stragglers
        self._is_wanted = is_wanted

    async def locate(self, futures: Collection[Future[Any]]) -> dict[Future[Any], list[str]]:
        """Return for each future the worker that has its task, or those that hold its result."""
        workers_by_key: dict[object, list[str]] = {}
        finished_keys = [future.key for future in futures if future.done()]
        if finished_keys:
            workers_by_key |= await self._scheduler.who_has(keys=finished_keys)
        processing = await self._scheduler.processing(workers=None)
        for worker, keys in processing.items():
            for key in keys:
                workers_by_key[key] = [worker]
        return {future: list(workers_by_key.get(future.key, ())) for future in futures}

    def question(self, suspects: Collection[str]) -> None:
        """Ask these workers a trivial question if that is due, without waiting for the answers."""
        for worker in self._stragglers.choose_workers_to_ask(suspects):
            self._loop.add_callback(self._await_answer, worker)

    async def _await_answer(self, worker: str) -> None:
        """Wait until a worker has answered or no longer matters, and tell `Stragglers` so."""
        while self._is_wanted(worker):
            with contextlib.suppress(Exception):  # the scheduler gives up connecting after a while
                await self._scheduler.broadcast(msg={"op": "identity"}, workers=[worker])
                break
            await asyncio.sleep(_RETRY_SECONDS)
        self._stragglers.hear(worker)

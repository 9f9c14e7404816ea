"""Blocks as Dask tasks."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import operator
import pickle
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from dask.task_spec import Task
from distributed import Client, Future, KilledWorker

from distsim.errors import DistsimError
from distsim.execution.workers.isolation import Parcel
from distsim.rows import Block, Reply
from distsim.version import VERSION

_INLINE = 50_000  # bytes of job that are cheaper to repeat in each task than to depend on
_MOST_LOSSES, _CROWD = 20, 32
_DYING = "workers keep dying before they finish any block. See their logs."
_LOST = "the connection to the Dask scheduler was lost, or it cancelled the work."


def _task() -> Callable[..., Any]:
    """Nested, so that it travels by value and can report a worker with no or another distsim."""

    def distsim_block(parcel: list[bytes], block: bytes, versions: tuple[str, str, str]) -> Any:
        import pickle

        import dask.system
        from distributed import get_worker, system

        worker = get_worker()
        state = worker.state.tasks.get(worker.get_current_task())
        try:
            import numpy

            from distsim.version import VERSION
        except ImportError as error:
            return f"the worker {worker.address} lacks distsim ({error}). Install it there."
        python = "{}.{}".format(*sys.version_info)
        for name, theirs, ours in (
            ("distsim", VERSION, versions[0]),
            ("Python", python, versions[1]),
        ):
            if theirs != ours:
                return (
                    f"the worker {worker.address} has {name} {theirs}, and this process has "
                    f"{ours}. Install the same version on both."
                )
        from distsim.errors import DistsimError
        from distsim.execution.workers import isolation

        # Unless it is told, Dask gives a worker its share of the machine, which nothing enforces.
        limit, whole = worker.memory_manager.memory_limit, system.MEMORY_LIMIT
        if limit == int(whole * min(1, worker.state.nthreads / dask.system.CPU_COUNT)):
            limit = whole
        try:
            own = {
                "memory": limit or 0,
                "folder": worker.local_directory,
            }
            reply = isolation.run_block(
                pickle.loads(parcel[0])._replace(contents=parcel[1], files=parcel[2], **own),
                pickle.loads(block),
                lambda: state is None or state.state == "cancelled",
            )
        except isolation.Cancelled:
            return None
        except DistsimError as error:
            return str(error)
        if numpy.__version__ != versions[2]:
            reply.remarks.warnings.add(
                f"A worker has NumPy {numpy.__version__}, and this process has {versions[2]}. "
                "Their random variates may differ, so the result may not be reproducible."
            )
        return reply

    return distsim_block


class Pool:
    """Submits blocks, and delivers each one's reply or error from the client's own thread."""

    def __init__(
        self, client: Client, parcel: Parcel, deliver: Callable[[Block, Reply | Exception], None]
    ) -> None:
        self.client, self._deliver = client, deliver
        self.blocks = 0  # that have come back with rows
        # As bytes, or else the scheduler would pickle it anew for each task.
        self._task = Task(None, pickle.loads, cloudpickle.dumps(_task()))
        self._name = f"distsim-{parcel.token}"
        self._loop: Any = client.loop
        self._numbers = itertools.count()
        self._versions = VERSION, "{}.{}".format(*sys.version_info), np.__version__
        self._flying: dict[Future[Any], tuple[Block, str | None]] = {}  # with its lane's worker
        self._losses, self._counted, self._open = 0, time.monotonic(), True
        self._homes: dict[int, str] = {}
        self._outbox: dict[str | None, list[Block]] = {}  # by their lanes' workers
        self._awaited: list[Future[Any]] = []  # for `_collect`
        self._gathered: set[Future[Any]] = set()  # Dask would warn if these went meanwhile
        self._spent: list[Future[Any]] = []
        head = pickle.dumps(parcel._replace(contents=b"", files=b""))
        self._parcel: Any = [head, parcel.contents, parcel.files]
        with self._connected():
            self._threads: dict[str, int] = client.nthreads()
            self.slots = sum(self._threads.values())
            if parcel.project.files or sum(map(len, self._parcel)) > _INLINE:
                # As a task's result it reaches each worker once and, unlike scattered data,
                # survives the loss of them all.
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    self._parcel = client.submit(list, self._parcel, key=f"job-{parcel.token}")

    @contextlib.contextmanager
    def _connected(self) -> Any:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise DistsimError(_LOST) from None
            raise

    def _home(self, lane: int | None) -> str | None:
        """A lane stays on its worker for as long as that lives."""
        threads = self._threads
        if lane is None or not threads:
            return None
        if self._homes.get(lane) not in threads:
            taken = Counter(self._homes.values())
            self._homes[lane] = min(threads, key=lambda worker: taken[worker] / threads[worker])
        return self._homes[lane]

    @property
    def beat(self) -> float:
        """With many slots, blocks go and come back together, once in so many seconds.

        Most of what a task costs the client and the scheduler is in the messages.
        """
        return min(self.slots / 2000, 0.1) * (self.slots >= _CROWD)

    def submit(self, block: Block) -> None:
        """It waits for `flush`."""
        self._outbox.setdefault(self._home(block.lane), []).append(block)

    def flush(self) -> None:
        while self._outbox:
            home, blocks = self._outbox.popitem()
            placement: Any = {"workers": [home], "allow_other_workers": True} if home else {}
            count, keys = len(blocks), [(self._name, next(self._numbers)) for _ in blocks]
            arguments = (
                [self._parcel] * count,
                [*map(pickle.dumps, blocks)],
                [self._versions] * count,
            )
            with self._connected():
                futures = self.client.map(
                    operator.call,
                    [self._task] * count,
                    *arguments,
                    key=keys,
                    pure=False,
                    **placement,
                )
            self._flying |= {
                future: (block, home) for future, block in zip(futures, blocks, strict=True)
            }
            self._loop.add_callback(self._await, futures)
        # Only now: after any message, Dask holds the next one back for 10 ms.
        while self._spent:
            self._spent.pop().release()

    def _await(self, futures: list[Future[Any]]) -> None:
        if self.beat:
            self._awaited += futures
            if len(self._awaited) == len(futures):
                self._loop.call_later(self.beat, self._collect)
        else:
            for future in futures:
                self._loop.add_callback(self._fetch, future)

    async def _collect(self) -> None:
        awaited, self._awaited, done = self._awaited, [], list[Future[Any]]()
        waiting: list[Future[Any]] = []
        for future in filter(self._flying.__contains__, awaited) if self._open else ():
            (done if future.done() else waiting).append(future)
        if waiting:
            self._await(waiting)
        self._gathered.update(done)
        try:
            outcomes = await self.client.gather(done, asynchronous=True) if done else []
        except (asyncio.CancelledError, Exception):  # each must tell its own fate
            await asyncio.gather(*map(self._fetch, done))
        else:
            for future, outcome in zip(done, outcomes, strict=True):
                self._returned(future, outcome)

    async def _fetch(self, future: Future[Any]) -> None:
        try:
            self._returned(future, await future)
        except KilledWorker:
            # The model runs in its own process, so it is not what killed them: just try again.
            self._losses += 1
            hopeless = self._losses > _MOST_LOSSES + 2 * self.slots
            self._land(future, DistsimError(_DYING) if hopeless else Reply())
        except (asyncio.CancelledError, Exception) as error:
            lost = future.cancelled() or isinstance(error, OSError | asyncio.CancelledError)
            self._land(future, DistsimError(_LOST if lost else f"a Dask task failed: {error!r}"))

    def _returned(self, future: Future[Any], outcome: Reply | str | None) -> None:
        self._losses = 0
        if isinstance(outcome, str):
            return self._land(future, DistsimError(outcome))
        self.blocks += bool(outcome and (outcome.rows or outcome.cohorts))
        return self._land(future, outcome or Reply())

    def _land(self, future: Future[Any], outcome: Reply | Exception) -> None:
        flight = self._flying.pop(future, None)
        self._gathered.discard(future)
        self._spent.append(future)
        if not self._open:
            future.release()
        elif flight:
            self._deliver(flight[0], outcome)

    async def _count(self) -> None:
        with contextlib.suppress(Exception):  # `tend` reports a lost scheduler
            self._threads = await self.client.nthreads()
            self.slots = sum(self._threads.values())
        # A task that was meant for a lost worker is not given to one that joins later.
        for future, (_, home) in self._flying.copy().items():
            if home and home not in self._threads:
                self._land(future, Reply())

    def tend(self) -> None:
        """Follow workers as they join and leave."""
        if self.client.status != "running":
            raise DistsimError(_LOST)
        if time.monotonic() - self._counted > (1.0 if self.slots else 0.25):
            self._counted = time.monotonic()
            self._loop.add_callback(self._count)

    def close(self) -> None:
        """Give up all futures. A worker then ends any block of ours that goes on for long."""
        self._open = False
        for future in [*self._flying.copy(), *self._spent, self._parcel]:
            if isinstance(future, Future) and future not in self._gathered:
                future.release()

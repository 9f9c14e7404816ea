"""Sends blocks to a Dask cluster as tasks, and takes their replies."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import operator
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cloudpickle
from dask.task_spec import Task
from distributed import Client, Future, KilledWorker

from distsim.errors import DistsimError
from distsim.execution.cluster import task
from distsim.execution.cluster.on_worker import Outcome, PackedParcel, pack
from distsim.execution.workers.isolation import Parcel
from distsim.rows import Block, Reply

_MOST_INLINE_BYTES = 50_000  # of a parcel that is cheaper to repeat in each task than to depend on
_MOST_LOSSES = 20  # of tasks in a row whose workers died, beside two for each slot
_MANY_SLOTS = 32  # the number from which blocks are submitted and fetched in batches
_SLOTS_PER_SECOND_OF_BEAT = 2000
_LONGEST_BEAT_SECONDS = 0.1
_WORKERS_DYING = "workers keep dying before they finish any block. See their logs."
_SCHEDULER_LOST = "the connection to the Dask scheduler was lost, or it cancelled the work."


class _Submitted(NamedTuple):
    """A block that has been sent to the cluster."""

    block: Block
    worker: str | None  # the address of its lane's worker, if it has a lane


class Pool:
    """Submits blocks as Dask tasks, and passes each one's reply or error to `deliver`.

    The public methods are for the driver's thread. Replies are fetched on the event loop of the
    client's own thread, which also calls `deliver`. A block that is lost with its worker gets an
    empty reply, so that it is planned again.
    """

    def __init__(
        self, client: Client, parcel: Parcel, deliver: Callable[[Block, Reply | Exception], None]
    ) -> None:
        self.client = client
        self.blocks = 0  # the number that have come back with rows
        self._deliver = deliver
        self._loop: Any = client.loop  # Tornado's
        self._is_open = True

        # The function goes as bytes, or else the scheduler would pickle it anew for each task.
        self._function = Task(None, pickle.loads, cloudpickle.dumps(task.make_task_function()))
        self._task_name = f"distsim-{parcel.token}"
        self._task_numbers = itertools.count()
        self._versions = task.versions_here()

        self._lane_workers: dict[int, str] = {}  # the address of each lane's worker
        self._outbox: dict[str | None, list[Block]] = {}  # by the workers of their lanes
        self._submitted: dict[Future[Outcome], _Submitted] = {}  # those not yet delivered
        self._awaited: list[Future[Outcome]] = []  # for the next `_fetch_finished`
        self._being_gathered: set[Future[Outcome]] = set()  # Dask would warn if these were released
        self._to_release: list[Future[Outcome]] = []
        self._losses = 0  # the tasks in a row whose workers died

        self._last_count = time.monotonic()  # of the workers
        with self._reporting_lost_scheduler():
            self._threads: dict[str, int] = client.nthreads()  # of each worker, by its address
            self.slots = sum(self._threads.values())
            self._parcel = self._parcel_argument(parcel)

    def _parcel_argument(self, parcel: Parcel) -> PackedParcel | Future[PackedParcel]:
        """Return a parcel as each task takes it: as bytes if it is small, and else as a future.

        As a task's result it reaches each worker once and, unlike scattered data, survives the
        loss of them all.
        """
        packed = pack(parcel)
        size = sum(map(len, packed))
        if not parcel.project.files and size <= _MOST_INLINE_BYTES:
            return packed
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(list, packed, key=f"job-{parcel.token}")

    @contextlib.contextmanager
    def _reporting_lost_scheduler(self) -> Iterator[None]:
        """Turn an error within this block into a `DistsimError` if the connection has been lost."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise DistsimError(_SCHEDULER_LOST) from None
            raise

    def _worker_for(self, lane: int | None) -> str | None:
        """Return the address of the worker that runs a lane's blocks, or None if any may.

        A lane is one long run, whose state is in a worker's process, so it stays on that worker for
        as long as that lives. A new lane goes to the worker with the fewest lanes for each thread.
        """
        threads = self._threads  # which the client's thread may replace meanwhile
        if lane is None or not threads:
            return None
        if self._lane_workers.get(lane) not in threads:
            lanes = Counter(self._lane_workers.values())
            least_loaded = min(threads, key=lambda worker: lanes[worker] / threads[worker])
            self._lane_workers[lane] = least_loaded
        return self._lane_workers[lane]

    @property
    def batch_seconds(self) -> float:
        """The seconds between two batches of blocks, or 0 if each goes and comes back at once.

        With many slots they travel in batches, since most of what a task costs the client and the
        scheduler is in the messages.
        """
        if self.slots < _MANY_SLOTS:
            return 0.0
        return min(self.slots / _SLOTS_PER_SECOND_OF_BEAT, _LONGEST_BEAT_SECONDS)

    def submit(self, block: Block) -> None:
        """Put a block in the outbox, from which the next `flush` sends it."""
        worker = self._worker_for(block.lane)
        self._outbox.setdefault(worker, []).append(block)

    def flush(self) -> None:
        """Send all the blocks in the outbox, and release the futures that have been delivered."""
        while self._outbox:
            worker, blocks = self._outbox.popitem()
            self._send(blocks, worker)
        # Only now: after any message, Dask holds the next one back for 10 ms.
        while self._to_release:
            self._to_release.pop().release()

    def _send(self, blocks: list[Block], worker: str | None) -> None:
        """Submit a task for each block, in one message. They prefer the worker, if one is given."""
        placement: dict[str, Any] = {}
        if worker:
            placement = {"workers": [worker], "allow_other_workers": True}
        count = len(blocks)
        keys = [(self._task_name, next(self._task_numbers)) for _ in blocks]
        pickled_blocks = [pickle.dumps(block) for block in blocks]
        with self._reporting_lost_scheduler():
            futures = self.client.map(
                operator.call,
                [self._function] * count,
                [self._parcel] * count,
                pickled_blocks,
                [self._versions] * count,
                key=keys,
                pure=False,
                **placement,
            )
        for future, block in zip(futures, blocks, strict=True):
            self._submitted[future] = _Submitted(block, worker)
        self._loop.add_callback(self._schedule_fetch, futures)

    def _schedule_fetch(self, futures: list[Future[Outcome]]) -> None:
        """Arrange for these futures to be fetched: each when it is done, or in the next batch."""
        if not self.batch_seconds:
            for future in futures:
                self._loop.add_callback(self._fetch_one, future)
            return
        is_batch_scheduled = bool(self._awaited)
        self._awaited += futures
        if not is_batch_scheduled:
            self._loop.call_later(self.batch_seconds, self._fetch_finished)

    async def _fetch_finished(self) -> None:
        """Fetch and deliver in one batch the awaited futures that are done. The rest wait on."""
        awaited = self._awaited
        self._awaited = []
        if not self._is_open:
            return
        done = []
        unfinished = []
        for future in awaited:
            if future not in self._submitted:  # it has been given up, with its lane's worker
                continue
            if future.done():
                done.append(future)
            else:
                unfinished.append(future)
        if unfinished:
            self._schedule_fetch(unfinished)
        if not done:
            return
        self._being_gathered.update(done)
        try:
            outcomes = await self.client.gather(done, asynchronous=True)
        except (asyncio.CancelledError, Exception):  # one has failed, so each is asked by itself
            await asyncio.gather(*map(self._fetch_one, done))
        else:
            for future, outcome in zip(done, outcomes, strict=True):
                self._take_outcome(future, outcome)

    async def _fetch_one(self, future: Future[Outcome]) -> None:
        """Wait for one task, and deliver its reply, or an error that says why there is none."""
        try:
            self._take_outcome(future, await future)
        except KilledWorker:
            # The model runs in its own process, so it is not what killed them: just try again.
            self._losses += 1
            if self._losses > _MOST_LOSSES + 2 * self.slots:
                self._finish(future, DistsimError(_WORKERS_DYING))
            else:
                self._finish(future, Reply())
        except (asyncio.CancelledError, Exception) as error:
            is_lost = future.cancelled() or isinstance(error, OSError | asyncio.CancelledError)
            message = _SCHEDULER_LOST if is_lost else f"a Dask task failed: {error!r}"
            self._finish(future, DistsimError(message))

    def _take_outcome(self, future: Future[Outcome], outcome: Outcome) -> None:
        """Deliver what a task has returned: a reply, an error's message, or None if cancelled."""
        self._losses = 0
        if isinstance(outcome, str):
            self._finish(future, DistsimError(outcome))
            return
        reply = outcome or Reply()
        if reply.rows or reply.cohorts:
            self.blocks += 1
        self._finish(future, reply)

    def _finish(self, future: Future[Outcome], reply: Reply | Exception) -> None:
        """Deliver a future's block with this reply or error, and let the future be released.

        Nothing is delivered for a second time, or after the pool has been closed.
        """
        submitted = self._submitted.pop(future, None)
        self._being_gathered.discard(future)
        self._to_release.append(future)
        if not self._is_open:
            future.release()
        elif submitted:
            self._deliver(submitted.block, reply)

    async def _count_workers(self) -> None:
        """Ask the scheduler for its workers, and give up the blocks meant for any that are gone."""
        with contextlib.suppress(Exception):  # `tend` reports a lost scheduler
            self._threads = await self.client.nthreads()
            self.slots = sum(self._threads.values())
        # Dask does not give a task that was meant for a lost worker to one that joins later.
        for future, submitted in self._submitted.copy().items():
            if submitted.worker and submitted.worker not in self._threads:
                self._finish(future, Reply())

    def tend(self) -> None:
        """Follow workers as they join and leave. Raise `DistsimError` if the scheduler is lost."""
        if self.client.status != "running":
            raise DistsimError(_SCHEDULER_LOST)
        interval = 1.0 if self.slots else 0.25  # seconds
        now = time.monotonic()
        if now - self._last_count > interval:
            self._last_count = now
            self._loop.add_callback(self._count_workers)

    def close(self) -> None:
        """Give up all futures. A worker then ends any block of ours that goes on for long."""
        self._is_open = False
        for future in [*self._submitted.copy(), *self._to_release, self._parcel]:
            if isinstance(future, Future) and future not in self._being_gathered:
                future.release()

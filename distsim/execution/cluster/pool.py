"""Sends blocks to a Dask cluster as tasks, and takes their replies."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

from distributed import Client, Future, KilledWorker

from distsim.errors import DistsimError
from distsim.execution.cluster import task, versions
from distsim.execution.cluster.on_worker import Outcome, PackedParcel, pack
from distsim.execution.cluster.placement import Placement
from distsim.execution.cluster.roll_call import RollCall
from distsim.execution.cluster.stragglers import Attempt, Flight, Stragglers
from distsim.execution.workers.isolation import Parcel
from distsim.execution.workers.pauses import Stopped
from distsim.rows import Block, Reply

_MOST_INLINE_BYTES = 50_000  # of a parcel that is cheaper to repeat in each task than to depend on
_MOST_LOSSES = 20  # of tasks in a row whose workers died, beside two for each slot
_MANY_SLOTS = 32  # the number from which blocks are submitted and fetched in batches
_SLOTS_PER_SECOND_OF_BEAT = 2000
_LONGEST_BEAT_SECONDS = 0.1
_SAME_PRIORITY_WITHIN = "100 ms"  # tasks that are submitted later than that wait their turn
_WORKERS_DYING = "workers keep dying before they finish any block. See their logs."
_SCHEDULER_LOST = "the connection to the Dask scheduler was lost, or it cancelled the work."


def _placement_arguments(workers: list[str], *, is_strict: bool) -> dict[str, Any]:
    """Return the arguments that have Dask give a task to one of these workers, if any are named."""
    return {"workers": workers, "allow_other_workers": not is_strict} if workers else {}


class Pool:
    """Submits blocks as Dask tasks, and passes each one's reply or error to `deliver`.

    The public methods are for the driver's thread. Replies are fetched on the event loop of the
    client's own thread, which also calls `deliver`. A block that is lost with its worker gets an
    empty reply, so that it is planned again. One that a worker holds up is sent to another too,
    and only the first reply is delivered.
    """

    def __init__(
        self, client: Client, parcel: Parcel, deliver: Callable[[Block, Reply | Exception], None]
    ) -> None:
        self.client = client
        self.blocks = 0  # the number that have come back with rows
        self.stragglers = Stragglers()
        self.placement = Placement(self.stragglers)
        self._roll_call = RollCall(client, self.stragglers, self._has_worker)
        self._deliver = deliver
        self._loop: Any = client.loop  # Tornado's
        self._is_open = True

        self._task_name = f"distsim-{parcel.token}"
        self._task_numbers = itertools.count()
        self._versions = versions.versions_to_check(remote=parcel.project.remote)

        self._outbox: dict[str | None, list[Flight]] = {}  # by the workers of their lanes
        self._to_copy: deque[Flight] = deque()  # those that another worker is to attempt too
        self._submitted: dict[Future[Outcome], Attempt] = {}  # those not yet delivered
        self._awaited: list[Future[Outcome]] = []  # for the next `_fetch_finished`
        self._being_gathered: set[Future[Outcome]] = set()  # Dask would warn if these were released
        self._to_release: list[Future[Any]] = []
        self._losses = 0  # the tasks in a row whose workers died

        self._last_count = time.monotonic()  # of the workers
        self._last_review = time.monotonic()  # of the late blocks
        self._is_reviewing = False
        self._packed = pack(parcel)
        self._has_files = bool(parcel.project.files)
        self._is_parcel_stuck = False  # whether it must be sent again, for a stalled worker has it
        with self._reporting_lost_scheduler():
            self._take_count(client.nthreads())
            self._parcel = self._parcel_argument()

    def _parcel_argument(self) -> PackedParcel | Future[PackedParcel]:
        """Return the parcel as each task takes it: as bytes if it is small, and else as a future.

        As a task's result it reaches each worker once and, unlike scattered data, survives the
        loss of them all.
        """
        size = sum(map(len, self._packed))
        if not self._has_files and size <= _MOST_INLINE_BYTES:
            return self._packed
        key = f"job-{self._task_name}-{next(self._task_numbers)}"
        placement = _placement_arguments(self.placement.for_parcel(), is_strict=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(list, self._packed, key=key, **placement)

    @contextlib.contextmanager
    def _reporting_lost_scheduler(self) -> Iterator[None]:
        """Turn an error within this block into a `DistsimError` if the connection has been lost."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise DistsimError(_SCHEDULER_LOST) from None
            raise

    def _take_count(self, threads: dict[str, int]) -> None:
        """Take note of the cluster's workers, given the threads of each by its address."""
        self.placement.threads = threads
        self.slots = sum(threads.values())

    def _has_worker(self, worker: str) -> bool:
        """Return whether a worker is still in the cluster, and the pool is still open."""
        return self._is_open and worker in self.placement.threads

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
        worker = self.placement.for_lane(block.lane)
        self._outbox.setdefault(worker, []).append(Flight(block))

    def flush(self) -> None:
        """Send all the blocks in the outbox, and release the futures that have been delivered."""
        if self._is_parcel_stuck and isinstance(self._parcel, Future):
            self._to_release.append(self._parcel)
            with self._reporting_lost_scheduler():
                self._parcel = self._parcel_argument()
            self._is_parcel_stuck = False
        while self._to_copy:
            flight = self._to_copy.popleft()
            workers = self.placement.for_copy(flight, self._submitted.copy().values())
            if workers and not flight.is_delivered:
                self._send([flight], workers)
            else:
                flight.is_doubted = False
        while self._outbox:
            worker, flights = self._outbox.popitem()
            self._send(flights, [worker] if worker else self.placement.for_new_blocks())
        # Only now: after any message, Dask holds the next one back for 10 ms.
        while self._to_release:
            self._to_release.pop().release()

    def _send(self, flights: list[Flight], workers: list[str]) -> None:
        """Submit a task for each block, in one message. They go to these workers, if any are given.

        That is only a preference, unless there is a straggler that might take them.
        """
        is_copy = bool(flights[0].attempts)
        placement = _placement_arguments(
            workers, is_strict=is_copy or bool(self.stragglers.stalled)
        )
        tasks = {}
        for flight in flights:
            key = self._task_name, next(self._task_numbers)
            block = pickle.dumps(flight.block)
            tasks[key] = task.block_task(key, self._parcel, block, self._versions)
        with self._reporting_lost_scheduler():
            futures = self.client.get(
                tasks,
                list(tasks),
                sync=False,
                fifo_timeout=_SAME_PRIORITY_WITHIN,
                priority=1 if is_copy else 0,
                **placement,
            )
        for future, flight in zip(futures, flights, strict=True):
            attempt = Attempt(flight, allowed=workers, since=self.stragglers.now)
            flight.attempts.append(attempt)
            self._submitted[future] = attempt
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
            if future not in self._submitted:  # it has been given up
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
        if isinstance(outcome, Stopped):
            self._finish(future, outcome)
            return
        reply = outcome or Reply()
        if reply.rows or reply.begun:
            self.blocks += 1
        self._finish(future, reply, is_computed=outcome is not None)

    def _finish(
        self, future: Future[Outcome], reply: Reply | Exception, *, is_computed: bool = False
    ) -> None:
        """Deliver a future's block with this reply or error, and let the future be released.

        An attempt that came to nothing leaves its block to the others, if there are any. Nothing is
        delivered for a second time, or after the pool has been closed.
        """
        attempt = self._submitted.pop(future, None)
        self._being_gathered.discard(future)
        self._to_release.append(future)
        if not self._is_open:
            future.release()
            return
        if attempt is None or attempt.flight.is_delivered:
            return
        flight = attempt.flight
        has_rivals = len(flight.attempts) > 1
        if has_rivals and not is_computed and not isinstance(reply, DistsimError):
            flight.attempts.remove(attempt)
            flight.is_doubted = False
            return
        flight.is_delivered = True
        if is_computed and isinstance(reply, Reply):
            self.stragglers.learn(attempt, reply)
        if has_rivals:
            self._give_up(lambda rival: rival.flight is flight)
        self._deliver(flight.block, reply)

    def _give_up(self, is_hopeless: Callable[[Attempt], bool]) -> None:
        """End these attempts. A block that is left with none is planned again."""
        for future, attempt in self._submitted.copy().items():
            if is_hopeless(attempt):
                self._finish(future, Reply())

    async def _count_workers(self) -> None:
        """Count the workers, give up the blocks meant for lost ones, and review the late blocks."""
        with contextlib.suppress(Exception):  # `tend` reports a lost scheduler
            self._take_count(await self.client.nthreads())
        # Dask does not give a task that was meant for a lost worker to one that joins later.
        present = self.placement.threads.keys()
        self._give_up(lambda attempt: bool(attempt.allowed) and present.isdisjoint(attempt.allowed))
        if self._is_open and not self._is_reviewing:
            self._is_reviewing = True
            with contextlib.suppress(
                OSError, RuntimeError
            ):  # Dask's errors for a closed connection
                await self._review_late_blocks()
            self._is_reviewing = False

    async def _review_late_blocks(self) -> None:
        """Find the workers of the late blocks, question those, and move what they hold up."""
        stragglers = self.stragglers
        now = time.monotonic()
        stragglers.advance(now - self._last_review if self.slots else 0.0, self.placement.threads)
        self._last_review = now
        attempts = self._submitted.copy()
        late = {
            future: attempt for future, attempt in attempts.items() if stragglers.is_late(attempt)
        }
        if not late or not self.slots:
            return
        parcel = self._parcel
        parcels = [parcel] if isinstance(parcel, Future) else []
        places = await self._roll_call.locate([*late, *parcels])
        for future, attempt in late.items():
            stragglers.place(attempt, next(iter(places[future]), None))
        self._roll_call.question({worker for workers in places.values() for worker in workers})
        if parcels and parcel is self._parcel:
            self._free_parcel(places[parcels[0]])
        self._move_blocks()
        if stragglers.silent:  # the fetching of a silent worker's result holds up its whole batch
            for future, attempt in late.items():
                if future.done() and attempt.worker not in stragglers.silent:
                    self._loop.add_callback(self._fetch_one, future)

    def _free_parcel(self, holders: Collection[str]) -> None:
        """Have the parcel sent again, if workers may be waiting to get it from a silent one."""
        if self.stragglers.silent.isdisjoint(holders) or not self.placement.sound_workers():
            return
        self._is_parcel_stuck = True
        self._give_up(lambda attempt: attempt.worker not in holders)

    def _move_blocks(self) -> None:
        """Have other workers attempt the blocks that are held up. A lane moves for good."""
        flights = dict.fromkeys(attempt.flight for attempt in self._submitted.copy().values())
        to_end = set(self.stragglers.choose_copies_to_end(flights))
        for flight in self.stragglers.choose_flights_to_move(flights, self.placement.threads):
            if flight.block.lane is not None:
                self.placement.unpin(flight.block.lane)
                to_end.update(flight.attempts)
            elif flight not in self._to_copy.copy():
                self._to_copy.append(flight)
        self._give_up(to_end.__contains__)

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

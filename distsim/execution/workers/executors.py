"""Where blocks run: in this thread, in a helper thread, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from distsim.adapters.caller import Caller
from distsim.adapters.seeding import interference
from distsim.adapters.seeding.generators import may_use_globals
from distsim.errors import InputError
from distsim.execution.cluster.source import Source
from distsim.execution.monitoring.progress import duration
from distsim.execution.workers import isolation
from distsim.execution.workers.allowance import usable_memory
from distsim.execution.workers.job import Job
from distsim.execution.workers.project import Project, Reading, folders_of
from distsim.rows import Block, FileRead, Remarks, Reply
from distsim.util.hash_seed import chosen_hash_seed

if TYPE_CHECKING:
    from distsim.execution.cluster.pool import Pool

_WORTH_A_CLUSTER = 3.0  # seconds of work, which is about what it takes to start one
_WARMING_UP = 0.2  # seconds of first rows, which tell little of what the others cost
_PATIENCE = 15.0  # seconds with no worker, before that is first said
_LINGER = 5.0  # on another's cluster: long enough to stay warm for a next call
_one_at_a_time = threading.RLock()  # threads of this process share the global generators
_MOVED = (
    "The model ran in a helper process, because it may draw from a global generator that "
    "another thread of this process could have disturbed."
)


class Demand(Protocol):
    def cores_wanted(self) -> int: ...
    def seconds_left(self, slots: int) -> float: ...


class Executor:
    """Takes blocks and hands back their replies, in any order. By itself it runs them in turn."""

    slots = 1  # blocks that run at once
    queued = False  # whether further blocks should wait at the workers, to hide the round trip

    def __init__(self, job: Job, project: Project | None = None) -> None:
        self.job, self.project = job, project
        self._reading = project and Reading(project)
        self._next_check = 0.0
        self.remarks = Remarks()  # about this call alone, so a store does not keep them
        self._judged: set[FileRead] = set()
        self._caller: Caller | None = None
        self._inbox: queue.SimpleQueue[tuple[Block, Reply | Exception | None]] = queue.SimpleQueue()

    def _compute(self, block: Block) -> Reply:
        self._caller = self._caller or self.job.caller()
        with self._reading.watching() if self._reading else contextlib.nullcontext():
            reply = self._caller.run(block)
        if self._reading:
            reply.files_read = list(self._reading.found)
        return reply

    def _deliver(self, block: Block, outcome: Reply | Exception | None) -> None:
        self._inbox.put((block, outcome))

    def tend(self, demand: Demand) -> None:
        """Start or mend whatever blocks need, which may take long."""

    def submit(self, block: Block) -> None:
        self._deliver(block, None)

    def receive(self, seconds: float) -> tuple[Block, Reply] | None:
        try:
            block, outcome = self._inbox.get(timeout=seconds)
        except queue.Empty:
            return None
        if isinstance(outcome, Exception):
            raise outcome
        if outcome is None:
            with _one_at_a_time:
                outcome = self._compute(block)
        if self.project and (now := time.monotonic()) > self._next_check:
            self.project.check()
            self._next_check = now + 50 * (time.monotonic() - now)
        for read in outcome.files_read:
            if self.project and read not in self._judged:
                self._judged.add(read)
                self.project.judge(read, self.remarks)  # before the rows are used
        return block, outcome

    def close(self, *, interrupted: bool) -> None:
        """Give up the blocks in flight."""


class _Threaded(Executor):
    """Runs blocks in a helper thread, so that this one stays free to notice Ctrl-C."""

    def __init__(self, job: Job, parcel: isolation.Parcel | None) -> None:
        super().__init__(job, parcel.project if parcel else None)
        self.parcel = parcel
        self._blocks: queue.SimpleQueue[Block | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="distsim-blocks", daemon=True)
        self._closed = self._stays_warm = False

    def _compute(self, block: Block) -> Reply:
        if self.parcel is None:
            return super()._compute(block)
        return isolation.run_block(self.parcel, block, lambda: self._closed)

    def _work(self) -> None:
        while (block := self._blocks.get()) and not self._closed:
            try:
                self._deliver(block, self._compute(block))
            except KeyboardInterrupt:  # it was cancelled
                break
            except Exception as error:
                self._deliver(block, error)
        if self.parcel and not self._stays_warm:
            isolation.release(self.parcel)

    def submit(self, block: Block) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self._blocks.put(block)

    def close(self, *, interrupted: bool) -> None:
        self._closed = True
        self._blocks.put(None)
        if self._caller:
            self._caller.cancel()
        if self.parcel and self._thread.is_alive():
            self._thread.join(2)


class _InProcess(Executor):
    """Runs blocks in this thread, for as long as no other can have disturbed their draws.

    Threads share the global generators, and nothing can keep them apart. So a block that may have
    been disturbed is thrown away, and it and all later ones run in a helper process.
    """

    def __init__(
        self, job: Job, project: Project | None, parcel: Callable[[], isolation.Parcel]
    ) -> None:
        super().__init__(job, project)
        self._pack = parcel
        self._parcel: isolation.Parcel | None = None
        self._disturbance: Remarks | None = None  # what the user is told of one

    @functools.cached_property
    def _is_exposed(self) -> bool:
        params = [scenario.params for scenario in self.job.request.examples()]
        return may_use_globals([self.job.adapter.model, params])

    def _move_out(self) -> None:
        try:
            self._parcel = self._pack()
        except InputError:
            self._disturbance = Remarks(irreproducible={interference.WARNING})
        else:
            self._disturbance = Remarks(notes={_MOVED})

    def _compute(self, block: Block) -> Reply:
        if self._parcel is None:
            with interference.watching() as watch:
                reply = super()._compute(block)
            if watch.disturbed and not self._disturbance and self._is_exposed:
                self._move_out()
        if self._parcel is not None:
            reply = isolation.run_block(self._parcel, block, lambda: False)
        if self._disturbance:
            reply.remarks.update(self._disturbance)
        return reply

    def close(self, *, interrupted: bool) -> None:
        if self._parcel:
            isolation.release(self._parcel)


class _Distributed(_Threaded):
    """Runs blocks on Dask.

    Until a cold cluster is worth starting, and while it starts, they run in one helper process.
    None is worth it while `on_trial` says that the study may yet prove to be mistyped.
    """

    _alone = 0.0  # seconds that this program has run without one, since it last started one

    def __init__(
        self, job: Job, parcel: isolation.Parcel, source: Source, on_trial: Callable[[], bool]
    ) -> None:
        super().__init__(job, parcel)
        self._parcel, self._source, self._on_trial = parcel, source, on_trial
        self._tended, self._measured, self._launched = time.monotonic(), 0.0, False
        self._pool: Pool | None = None
        self._flushed = 0.0
        self._wanted, self._due, self._idle, self._patience = 0, 0.0, 0.0, _PATIENCE

    def _start(self) -> Pool:
        client = self._source.client()
        from distsim.execution.cluster.pool import Pool

        self._blocks.put(None)
        self.queued, self._idle = True, time.monotonic()
        return Pool(client, self._parcel._replace(environ=self._source.environ), self._deliver)

    def _is_worth_starting(self, demand: Demand) -> bool:
        before, self._tended = self._tended, time.monotonic()
        _Distributed._alone += self._tended - before
        if _Distributed._alone > _WORTH_A_CLUSTER:
            return True
        known = self._measured > _WARMING_UP and not self._on_trial()
        left = demand.seconds_left(1) if known else 0.0
        return _WORTH_A_CLUSTER < _Distributed._alone + left < math.inf

    def _compute(self, block: Block) -> Reply:
        reply = super()._compute(block)
        self._measured += sum(seconds for _, seconds in reply.timings)
        return reply

    def tend(self, demand: Demand) -> None:
        if self._pool is None:
            if self._source.cold:
                self._launched = self._launched or self._is_worth_starting(demand)
                if not (self._launched and self._source.launch()):
                    return
            _Distributed._alone = 0.0
            self._pool = self._start()
        self._pool.tend()
        self.slots, now = self._pool.slots, time.monotonic()
        if self._source.remote and now >= self._due:
            self._wanted = demand.cores_wanted()
            self._due = now + max(0.5, 50 * (time.monotonic() - now))
        self._source.tend(self.slots, self._wanted, self._pool.blocks)
        if self.slots:
            self._idle, self._patience = now, _PATIENCE
        elif now - self._idle > self._patience:
            self._patience += min(2 * self._patience, 1800)
            message = f"No worker for {duration(now - self._idle)}. {self._source.waiting()}"
            print(message.strip(), file=sys.stderr, flush=True)

    def submit(self, block: Block) -> None:
        if self._pool:
            self._pool.submit(block)
        else:
            super().submit(block)

    def receive(self, seconds: float) -> tuple[Block, Reply] | None:
        now = time.monotonic()
        if self._pool and (self._inbox.empty() or now >= self._flushed + self._pool.beat):
            self._flushed = now
            self._pool.flush()
        return super().receive(seconds)

    def close(self, *, interrupted: bool) -> None:
        if self._pool:
            self._pool.close()
        self._stays_warm = not (self._pool or interrupted)
        super().close(interrupted=interrupted)


def _parcel(
    job: Job, project: Project, timeout: float | None = None, linger: float | None = None
) -> isolation.Parcel:
    """Pack a job for another process."""
    from distsim.execution.workers.shipping import pack

    token, contents, project = pack(job, project)
    # A helper process may be older than a change, so it is told the whole environment.
    environ = dict.fromkeys(isolation.inherited()) | {**os.environ}
    own = timeout, job.request.skip_failures, linger, chosen_hash_seed() or "0", project, environ
    files = pickle.dumps(project.contents())
    return isolation.Parcel(token, *own, contents, files, usable_memory())


def executor_for(
    job: Job,
    source: Source | None,
    files: Mapping[str, str],
    on_trial: Callable[[], bool],
    *,
    stored: bool,
) -> Executor:
    """The executor that the options call for. Nothing starts until it is tended."""
    timeout = None if job.adapter.keeps_time else job.request.timeout
    remote = bool(source and source.remote)
    project = Project([os.getcwd()], files, remote, sealed=bool(files or (source and source.owned)))
    if source is None and timeout is None and not job.adapter.isolated:
        if job.adapter.threaded:
            return _Threaded(job, None)
        # Python's hook on opening files cannot be taken off again, so it needs a reason.
        folders = folders_of([inspect.getmodule(job.adapter.model) or os], files)
        watched = replace(project, folders=folders) if stored or files else None
        return _InProcess(job, watched, functools.partial(_parcel, job, project))
    linger = _LINGER if source and not source.owned else None
    parcel = _parcel(job, project, timeout, linger)
    return _Distributed(job, parcel, source, on_trial) if source else _Threaded(job, parcel)

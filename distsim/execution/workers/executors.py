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
from distsim.adapters.seeding.global_use import may_use_globals
from distsim.errors import InputError
from distsim.execution.cluster.source import Source
from distsim.execution.monitoring.progress import duration
from distsim.execution.workers import isolation
from distsim.execution.workers.allowance import usable_memory
from distsim.execution.workers.job import Job
from distsim.execution.workers.pauses import Stopped
from distsim.execution.workers.project import Project, folders_of
from distsim.execution.workers.reading import Reading
from distsim.rows import Block, FileRead, Remarks, Reply
from distsim.util.hash_seed import chosen_hash_seed

if TYPE_CHECKING:
    from distsim.execution.cluster.pool import Pool

_WORTH_A_CLUSTER = 3.0  # seconds of work, which is about what it takes to start one
_WARMING_UP = 0.2  # seconds of first rows, which tell little of what the others cost
_PATIENCE = 15.0  # seconds with no worker, before that is first said
_LONGEST_PATIENCE = 1800.0  # between two such messages
_LINGER = 5.0  # on another's cluster: long enough to stay warm for a next call
_one_at_a_time = threading.RLock()  # threads of this process share the global generators
_MOVED = (
    "The model ran in a helper process, because it may draw from a global generator that "
    "another thread of this process could have disturbed."
)
_STOPPED = (
    "Something stopped a process of the model, so its work was done again in another. The numbers "
    "are not affected."
)
_SILENT = (
    "A worker stopped answering, as when its job is suspended. Its work waited for it, or went to "
    "other workers. The numbers are not affected."
)
_SLOW = (
    "A worker was far slower than the others, so one of those did its work. The numbers are not "
    "affected."
)


class Demand(Protocol):
    """What an executor may ask of the work that is left, to choose its workers."""

    def cores_wanted(self) -> int:
        """Return how many cores it can use."""

    def seconds_left(self, slots: int) -> float:
        """Return how long it takes on so many cores, or infinity or NaN if that is unknown."""


class Executor:
    """Takes blocks and hands back their replies, in any order. By itself it runs them in turn."""

    slots = 1  # blocks that run at once
    queued = False  # whether further blocks should wait at the workers, to hide the round trip
    stalled_slots = 0  # those of the slots whose workers do not answer, or are far too slow
    hold_up = ""  # words on those workers, for the line of progress

    def __init__(self, job: Job, project: Project | None = None) -> None:
        self.job = job
        self.project = project  # if the files that the model reads are watched
        self._reading = Reading(project) if project else None
        self._next_check = 0.0  # of the listed files, by the clock
        self.remarks = Remarks()  # about this call alone, so a store does not keep them
        self._judged: set[FileRead] = set()
        self._caller: Caller | None = None
        # Each block with its reply or its error, or with None if it has yet to be computed.
        self._inbox: queue.SimpleQueue[tuple[Block, Reply | Exception | None]] = queue.SimpleQueue()

    def _compute(self, block: Block) -> Reply:
        """Compute a block in the thread that calls this."""
        if self._caller is None:
            self._caller = self.job.caller()
        with self._reading.watching() if self._reading else contextlib.nullcontext():
            reply = self._caller.run(block)
        if self._reading:
            reply.files_read = list(self._reading.found)
        return reply

    def _deliver(self, block: Block, outcome: Reply | Exception | None) -> None:
        """From any thread: leave a block's outcome for `receive`."""
        self._inbox.put((block, outcome))

    def tend(self, demand: Demand) -> None:
        """Start or mend whatever blocks need, which may take long."""

    def submit(self, block: Block) -> None:
        """Have a block computed. This returns at once."""
        self._deliver(block, None)

    def receive(self, seconds: float) -> tuple[Block, Reply] | None:
        """Return a finished block and its reply, or None if there is none in so many seconds."""
        try:
            block, outcome = self._inbox.get(timeout=seconds)
        except queue.Empty:
            return None
        try:
            if isinstance(outcome, Exception):
                raise outcome
            if outcome is None:
                with _one_at_a_time:
                    outcome = self._compute(block)
        except Stopped:
            self.remarks.notes.add(_STOPPED)
            outcome = Reply()  # so that its rows are planned again
        if self.project:
            self._check_files(self.project, outcome)
        return block, outcome

    def _check_files(self, project: Project, reply: Reply) -> None:
        """Raise, before a reply's rows are used, if they may come from other files than ours."""
        started = time.monotonic()
        if started > self._next_check:
            project.check()
            self._next_check = started + 50 * (time.monotonic() - started)
        for read in reply.files_read:
            if read not in self._judged:
                self._judged.add(read)
                project.judge(read, self.remarks)

    def close(self, *, interrupted: bool) -> None:
        """Give up the blocks in flight."""


class _Threaded(Executor):
    """Runs blocks in a helper thread, so that this one stays free to notice Ctrl-C.

    With a `parcel`, that thread passes them on to a helper process.
    """

    def __init__(self, job: Job, parcel: isolation.Parcel | None) -> None:
        super().__init__(job, parcel.project if parcel else None)
        self.parcel = parcel
        self._blocks: queue.SimpleQueue[Block | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="distsim-blocks", daemon=True)
        self._closed = False
        self._stays_warm = False  # whether its helper process is kept for a later call

    def _compute(self, block: Block) -> Reply:
        if self.parcel is None:
            return super()._compute(block)
        return isolation.run_block(self.parcel, block, lambda: self._closed)

    def _work(self) -> None:
        """On the helper thread: compute the submitted blocks until None comes in their place."""
        for block in iter(self._blocks.get, None):
            if self._closed:
                break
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
        """Whether the model, or one of its parameters, may draw from a global generator."""
        params = [scenario.params for scenario in self.job.request.typical_scenarios()]
        return may_use_globals([self.job.adapter.model, params])

    def _move_out(self) -> None:
        """Have later blocks run in a helper process, or warn if the model cannot be sent there."""
        try:
            self._parcel = self._pack()
        except InputError:
            self._disturbance = Remarks(irreproducible={interference.WARNING})
        else:
            self._disturbance = Remarks(notes={_MOVED})

    def _compute(self, block: Block) -> Reply:
        """Compute a block here. If another thread may have disturbed it, do it elsewhere."""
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

    # The seconds that this program has run without a cluster, since it last started one.
    _seconds_alone = 0.0

    def __init__(
        self, job: Job, parcel: isolation.Parcel, source: Source, on_trial: Callable[[], bool]
    ) -> None:
        super().__init__(job, parcel)
        self._parcel = parcel
        self._source = source
        self._on_trial = on_trial
        self._pool: Pool | None = None
        self._is_launched = False
        self._row_seconds = 0.0  # that the helper process has spent on rows
        self._cores_wanted = 0
        self._patience = _PATIENCE  # the seconds with no worker at which that is next said
        # Times by the clock.
        self._last_tended = time.monotonic()
        self._last_flush = 0.0
        self._last_had_workers = 0.0
        self._next_sizing = 0.0

    def _start_pool(self) -> Pool:
        """Connect to the cluster, which takes all later blocks in place of the helper thread."""
        client = self._source.client()
        from distsim.execution.cluster.pool import Pool

        self._blocks.put(None)
        self.queued = True
        self._last_had_workers = time.monotonic()
        return Pool(client, self._parcel._replace(environ=self._source.environ), self._deliver)

    def _is_worth_starting(self, demand: Demand) -> bool:
        """Return whether the time spent alone, with the work that is left, would pay for one."""
        now = time.monotonic()
        _Distributed._seconds_alone += now - self._last_tended
        self._last_tended = now
        if _Distributed._seconds_alone > _WORTH_A_CLUSTER:
            return True
        if self._row_seconds <= _WARMING_UP or self._on_trial():
            return False
        return _WORTH_A_CLUSTER < _Distributed._seconds_alone + demand.seconds_left(1) < math.inf

    def _is_cluster_ready(self, demand: Demand) -> bool:
        """Return whether there is a cluster to connect to. A cold one is launched once it pays."""
        if not self._source.cold:
            return True
        if not self._is_launched:
            self._is_launched = self._is_worth_starting(demand)
        return self._is_launched and self._source.launch()

    def _compute(self, block: Block) -> Reply:
        reply = super()._compute(block)
        self._row_seconds += sum(seconds for _, seconds in reply.timings)
        return reply

    def tend(self, demand: Demand) -> None:
        """Start the cluster when that is due, and then keep its workers in line with the demand."""
        if self._pool is None:
            if not self._is_cluster_ready(demand):
                return
            _Distributed._seconds_alone = 0.0
            self._pool = self._start_pool()
        self._pool.tend()
        self.slots = self._pool.slots
        now = time.monotonic()
        if self._source.remote and now >= self._next_sizing:
            self._cores_wanted = demand.cores_wanted()
            self._next_sizing = now + max(0.5, 50 * (time.monotonic() - now))
        self._source.tend(self.slots, self._cores_wanted, self._pool.blocks)
        self._report_waiting(now)

    def _report_stalls(self, pool: Pool) -> None:
        """Put stalled workers into words, for the line of progress and for the result."""
        self.stalled_slots = pool.placement.stalled_slots
        parts = []
        for workers, state, note in (
            (pool.stragglers.silent, "not answering", _SILENT),
            (pool.stragglers.slow, "too slow", _SLOW),
        ):
            if workers:
                noun = "worker" if len(workers) == 1 else "workers"
                parts.append(f"{len(workers):,} {noun} {state}")
                self.remarks.notes.add(note)
        self.hold_up = ", ".join(parts)
        jobs = self._source.describe_jobs() if parts else ""
        if jobs:
            self.hold_up += f" (jobs: {jobs})"

    def _report_waiting(self, now: float) -> None:
        """Tell the user, at ever longer intervals, while the cluster has no worker."""
        if self.slots:
            self._last_had_workers = now
            self._patience = _PATIENCE
            return
        waited = now - self._last_had_workers
        if waited > self._patience:
            self._patience += min(2 * self._patience, _LONGEST_PATIENCE)
            message = f"No worker for {duration(waited)}. {self._source.why_no_worker()}"
            print(message.strip(), file=sys.stderr, flush=True)

    def submit(self, block: Block) -> None:
        if self._pool:
            self._pool.submit(block)
        else:
            super().submit(block)

    def receive(self, seconds: float) -> tuple[Block, Reply] | None:
        """First send the blocks that the pool has gathered, unless replies wait and it is early."""
        now = time.monotonic()
        if self._pool and (
            self._inbox.empty() or now >= self._last_flush + self._pool.batch_seconds
        ):
            self._last_flush = now
            self._pool.flush()
        received = super().receive(seconds)
        if self._pool:
            self._report_stalls(self._pool)
        return received

    def close(self, *, interrupted: bool) -> None:
        if self._pool:
            self._pool.close()
        self._stays_warm = not self._pool and not interrupted
        super().close(interrupted=interrupted)


def _parcel(
    job: Job, project: Project, timeout: float | None = None, linger: float | None = None
) -> isolation.Parcel:
    """Pack a job for another process."""
    from distsim.execution.workers.shipping import pack

    token, contents, project = pack(job, project)
    # A helper process may be older than a change, so it is told the whole environment.
    environ = dict.fromkeys(isolation.inherited()) | dict(os.environ)
    return isolation.Parcel(
        token=token,
        timeout=timeout,
        skip_failures=job.request.skip_failures,
        linger=linger,
        hash_seed=chosen_hash_seed() or "0",
        project=project,
        environ=environ,
        contents=contents,
        files=pickle.dumps(project.contents()),
        memory=usable_memory(),
    )


def _in_this_process(job: Job, project: Project, *, stored: bool) -> Executor:
    """Return an executor that needs no other process."""
    if job.adapter.threaded:
        return _Threaded(job, None)
    watched = None
    # Python's hook on opening files cannot be taken off again, so it needs a reason.
    if stored or project.files:
        module = inspect.getmodule(job.adapter.model) or os
        watched = replace(project, folders=folders_of([module], project.files))
    return _InProcess(job, watched, functools.partial(_parcel, job, project))


def executor_for(
    job: Job,
    source: Source | None,
    files: Mapping[str, str],
    on_trial: Callable[[], bool],
    *,
    stored: bool,
) -> Executor:
    """Return the executor that the options call for. Nothing starts until it is tended.

    `source` gives the workers, if any are wanted, and `files` has the listed files' digests.
    """
    timeout = None if job.adapter.keeps_time else job.request.timeout
    if source is None:
        project = Project([os.getcwd()], files, remote=False, sealed=bool(files))
        if timeout is None and not job.adapter.isolated:
            return _in_this_process(job, project, stored=stored)
        return _Threaded(job, _parcel(job, project, timeout))
    project = Project([os.getcwd()], files, source.remote, sealed=bool(files) or source.owned)
    linger = None if source.owned else _LINGER
    return _Distributed(job, _parcel(job, project, timeout, linger), source, on_trial)

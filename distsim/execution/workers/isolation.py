"""Runs the model in a process of its own, one for each worker thread.

That process can crash, hang or be killed without harm to a cluster that may not be ours, and no
other thread shares its global generators.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from distsim.errors import DistsimError, describe_exit
from distsim.execution.workers.memory import Gauge
from distsim.execution.workers.pauses import Stopped, Stopwatch
from distsim.execution.workers.processes import GONE, Child
from distsim.execution.workers.project import Project
from distsim.rows import ENDED, TIMED_OUT, Block, Failure, Reply, Rows, Span
from distsim.util import hash_seed, row_clock

INSIDE = "DISTSIM_INSIDE_MODEL"  # a variable that only a model's process has
_MODEL_PROCESS = "distsim.execution.workers.model_process"
_POLL_SECONDS = 0.1
_POLLS_OF_GRACE = 3  # for a cancelled block: a short one then finishes, and its process stays warm

Cancellation = Callable[[], bool]  # tells whether nobody wants the block any more


def model_environment(seed_of_hashes: str) -> dict[str, str]:
    """Return the variables for a model's process.

    They give it one thread, unless the user chose otherwise, and one order for sets of strings.
    """
    environ = {hash_seed.VARIABLE: seed_of_hashes, INSIDE: "1"}
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        environ[name] = os.environ.get(name, "1")
    return environ


class Parcel(NamedTuple):
    """A job, packed for a worker."""

    token: str  # a name for the job that is never used again
    timeout: float | None
    skip_failures: bool
    linger: float | None  # idle seconds after which the process ends by itself
    hash_seed: str  # the driver's choice, not the worker's
    project: Project
    environ: Mapping[str, str | None]  # changes to the worker's own
    # What is large travels apart, so that each block need not unpack it.
    contents: bytes = b""
    files: bytes = b""
    # What the worker adds.
    memory: int = 0  # the bytes that its models may take together
    folder: str | None = None  # for a copy of the project's files


class Cancelled(Exception):
    """Nobody wants the block any more."""


class _Died(Exception):
    """The model's process has ended, or was stopped for its memory. The text is a row's reason."""


class _TimedOut(Exception):
    """The model's process was killed for running past the timeout. The text is a row's reason."""


def _root_of_copy(parcel: Parcel) -> str:
    """Return the root of this worker's copy of a job's project, or "" if it needs none.

    Each copy is made once for all the threads, and is deleted when no process has its job.
    """
    with _lock:
        in_use = {parcel.token, *(seat.asked_job for seat in _seats)}
        for token in _copies.keys() - in_use:
            root = _copies.pop(token)
            if root:
                shutil.rmtree(root, ignore_errors=True)
        if parcel.token not in _copies:
            root = ""
            if not parcel.project.is_here:
                root = tempfile.mkdtemp(dir=parcel.folder)
                parcel.project.copy_to(root, pickle.loads(parcel.files))
            _copies[parcel.token] = root
        return _copies[parcel.token]


class _Seat:
    """One process for the model, the job that it has loaded, and the lane whose runs it keeps."""

    def __init__(self) -> None:
        self.child: Child | None = None
        self.hash_seed: str | None = None  # that the child was started with
        self.variable_names: list[str] = []  # of the environment that it was started with
        self.asked_job: str | None = None  # the token of the last job that it was asked to load
        self.loaded_job: str | None = None  # the same, once that has succeeded
        self.lane: int | None = None
        self.worker: str | None = None  # known by its folder; several may share this process
        self.memory = Gauge()

    def ask(self, message: object, cancelled: Cancellation, timeout: float | None = None) -> Any:
        """Send the child a message, and return its answer.

        The child is killed if it runs out of time or memory, is stopped, or the block is cancelled.
        """
        child = self.child
        assert child
        child.send(message)
        stopwatch = Stopwatch(child.process.pid)
        most_seconds = timeout or math.inf
        cancelled_polls = 0
        while True:
            answer = child.receive(min(_POLL_SECONDS, most_seconds - stopwatch.row_seconds))
            if answer is GONE:
                raise _Died(f"{ENDED}{describe_exit(child.kill())}.")
            if isinstance(answer, row_clock.Order):
                stopwatch.obey(answer)
            elif answer is not None:
                return answer
            stopwatch.poll()
            if stopwatch.is_child_stopped():
                child.kill()
                raise Stopped
            if stopwatch.row_seconds >= most_seconds:
                child.kill()
                raise _TimedOut(f"{TIMED_OUT}of {timeout:g} s.")
            gauges = (seat.memory for seat in _seats if seat.worker == self.worker)
            excess = self.memory.excess(child.process.pid, gauges)
            if excess:
                child.kill()
                raise _Died(excess)
            if cancelled():
                cancelled_polls += 1
            if cancelled_polls > _POLLS_OF_GRACE:
                child.kill()
                raise Cancelled

    def _ensure_child(self, seed_of_hashes: str) -> None:
        """Start a new child, unless the present one is alive and has this hash seed."""
        if self.child and self.hash_seed != seed_of_hashes:
            self.child.kill()
        if self.child is None or not self.child.alive:
            self.child = Child(_MODEL_PROCESS, model_environment(seed_of_hashes))
            self.hash_seed = seed_of_hashes
            self.variable_names = list(os.environ)
            self.loaded_job = None

    def load(self, parcel: Parcel, cancelled: Cancellation) -> None:
        """Have a child load the job, unless it has. If it dies at that, another tries once more."""
        for is_last_try in (False, True):
            self._ensure_child(parcel.hash_seed)
            if self.loaded_job == parcel.token:
                return
            self.loaded_job = None
            self.asked_job = parcel.token
            self.memory.limit = parcel.memory
            try:
                answer = self.ask((parcel._replace(files=b""), _root_of_copy(parcel)), cancelled)
            except _Died as death:
                if not is_last_try:
                    continue
                answer = Failure(str(death))
            if isinstance(answer, Failure):
                raise DistsimError(
                    f"a worker on {socket.gethostname()} could not load the model: "
                    f"{answer.reason}\n{answer.traceback()}"
                    "Workers need every installed package that the model uses."
                )
            self.loaded_job = parcel.token

    def _ask_for_rows(self, block: Block, cancelled: Cancellation, timeout: float | None) -> Reply:
        """Return the child's reply to a block. Raise if it cannot run the compiled model at all."""
        answer: Reply | Failure = self.ask(block, cancelled, timeout)
        if isinstance(answer, Failure):
            raise DistsimError(
                f"a worker on {socket.gethostname()} cannot run the compiled model. {answer.reason}"
            )
        return answer

    def _run_one_row(self, parcel: Parcel, block: Block, cancelled: Cancellation) -> Reply:
        """Run a block of one row. If that times out, or twice ends its process, the row fails."""
        started = time.monotonic()
        reason = ""
        for _ in range(2):  # a process that dies only once was more likely killed from outside
            self.load(parcel, cancelled)
            try:
                return self._ask_for_rows(block, cancelled, parcel.timeout)
            except _Died as death:
                reason = str(death)
            except _TimedOut as timeout:
                reason = str(timeout)
                break
        span = block.spans[0]
        failed = Rows.failed(span.scenario, span.start, Failure(reason))
        return Reply([failed], [(1, time.monotonic() - started)])

    def _run_row_by_row(self, parcel: Parcel, block: Block, cancelled: Cancellation) -> Reply:
        """Run a block one row at a time, until its time is up or a failure would end the study."""
        reply = Reply()
        deadline = time.monotonic() + max(block.seconds, 0.25)
        for span in block.spans:
            reply.timings.append((0, 0.0))
            started = time.monotonic()
            for row in range(span.start, span.stop):
                one_row = Span(span.scenario, row, row + 1, state=span.state or None)
                small_block = block._replace(spans=[one_row], seconds=0.0)
                answer = self._run_one_row(parcel, small_block, cancelled)
                reply.rows += answer.rows
                reply.remarks.update(answer.remarks)
                reply.files_read = answer.files_read or reply.files_read
                reply.timings[-1] = row + 1 - span.start, time.monotonic() - started
                is_fatal = answer.rows[0].failures and not parcel.skip_failures
                if is_fatal or time.monotonic() > deadline:
                    return reply
        return reply

    def run(self, parcel: Parcel, block: Block, cancelled: Cancellation) -> Reply:
        """Run a block whole or, to pin a crash or a timeout to its replication, row by row."""
        self.load(parcel, cancelled)
        if parcel.timeout is None:
            with contextlib.suppress(_Died):
                return self._ask_for_rows(block, cancelled, None)
            # The states of long runs died with the process. An empty reply asks for saved ones.
            if block.lane is not None and any(span.state == b"" for span in block.spans):
                return Reply(timings=[(0, 0.0)] * len(block.spans))
        return self._run_row_by_row(parcel, block, cancelled)


# What this process's threads share, under the lock.
_lock = threading.Lock()
_seats: list[_Seat] = []
_free_seats: list[_Seat] = []
_copies: dict[str, str] = {}  # by a job's token: the root of the copy of its project, or ""


def _take_seat(token: str, lane: int | None) -> _Seat:
    """Take a free seat, if possible one that has this job, or else a new one.

    A seat that keeps the long runs of another of the job's lanes is left to that lane.
    """
    with _lock:
        usable = [seat for seat in _free_seats if seat.loaded_job != token or seat.lane == lane]
        if not usable:
            _seats.append(_Seat())
            return _seats[-1]
        seat = max(usable, key=lambda seat: seat.loaded_job == token)
        _free_seats.remove(seat)
        return seat


def run_block(parcel: Parcel, block: Block, cancelled: Cancellation) -> Reply:
    """Compute a block of a packed job in a helper process, and return its reply."""
    seat = _take_seat(parcel.token, block.lane)
    seat.lane = block.lane
    seat.worker = parcel.folder
    try:
        return seat.run(parcel, block, cancelled)
    finally:
        with _lock:
            seat.memory.held = 0
            _free_seats.append(seat)


def inherited() -> set[str]:
    """Return the environment variables that this process's helpers were started with."""
    return {name for seat in _seats for name in seat.variable_names}


def release(parcel: Parcel) -> None:
    """End the idle processes that hold this job, or none."""
    with _lock:
        for seat in _free_seats:
            if seat.child and seat.loaded_job in (parcel.token, None):
                seat.child.kill()

"""Runs the model in a process of its own, one for each worker thread.

That process can crash, hang or be killed without harm to a cluster that may not be ours, and no
other thread shares its global generators.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import re
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from distsim.errors import DistsimError, ending
from distsim.execution.workers.allowance import Gauge
from distsim.execution.workers.processes import GONE, Child, Parent
from distsim.execution.workers.project import Project, Reading, mirrored
from distsim.rows import ENDED, TIMED_OUT, Block, Failure, Reply, Rows, Span
from distsim.util import hash_seed as hashing

INSIDE = "DISTSIM_INSIDE_MODEL"
_NO_FILE = re.compile("FileNotFoundError|No such file|not found|unable to open", re.IGNORECASE)


def _environ(hash_seed: str) -> dict[str, str]:
    """One thread a process, unless the user chose otherwise, and one order for sets of strings."""
    names = (f"{each}_NUM_THREADS" for each in ("OMP", "OPENBLAS", "MKL"))
    threads = {name: os.environ.get(name, "1") for name in names}
    return threads | {hashing.NAME: hash_seed, INSIDE: "1"}


class Parcel(NamedTuple):
    """A job, packed for a worker."""

    token: str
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
    pass


class _TimedOut(Exception):
    pass


_copies: dict[str, str] = {}  # by token: the root of this worker's copy of the project, or ""


def _root(parcel: Parcel) -> str:
    """Each copy is made once for all the threads, and goes when no process has its job."""
    with _lock:
        for token in _copies.keys() - {parcel.token, *(each.job for each in _seats)}:
            if root := _copies.pop(token):
                shutil.rmtree(root, ignore_errors=True)
        if parcel.token not in _copies:
            root = "" if parcel.project.is_here else tempfile.mkdtemp(dir=parcel.folder)
            if root:
                parcel.project.copy_to(root, pickle.loads(parcel.files))
            _copies[parcel.token] = root
        return _copies[parcel.token]


class _Seat:
    """One process for the model, the job that it has loaded, and the lane whose runs it keeps."""

    def __init__(self) -> None:
        self.child: Child | None = None
        self.token: str | None = None
        self.lane: int | None = None
        self.hash_seed: str | None = None
        self.job: str | None = None  # the token of the last that it was asked to load
        self.worker: str | None = None  # several may share this process
        self.memory, self.names = Gauge(), list[str]()

    def ask(self, message: Any, cancelled: Callable[[], bool], timeout: float | None = None) -> Any:
        assert self.child
        self.child.send(message)
        deadline = time.monotonic() + (timeout or float("inf"))
        doubted = 0
        while (answer := self.child.receive(min(0.1, deadline - time.monotonic()))) is None:
            if time.monotonic() >= deadline:
                self.child.kill()
                raise _TimedOut(f"{TIMED_OUT}of {timeout:g} s.")
            if reason := self.memory.excess(
                self.child.process.pid, (x.memory for x in _seats if x.worker == self.worker)
            ):
                self.child.kill()
                raise _Died(reason)
            doubted += cancelled()
            if doubted > 3:  # a short block has had time to finish, which keeps the process warm
                self.child.kill()
                raise Cancelled
        if answer is GONE:
            raise _Died(f"{ENDED}{ending(self.child.kill())}.")
        return answer

    def load(self, parcel: Parcel, cancelled: Callable[[], bool]) -> None:
        for last_try in (False, True):
            if self.child and self.hash_seed != parcel.hash_seed:
                self.child.kill()
            if self.child is None or not self.child.alive:
                self.child = Child(__name__, _environ(parcel.hash_seed))
                self.token, self.hash_seed, self.names = None, parcel.hash_seed, [*os.environ]
            if self.token == parcel.token:
                return
            self.token, self.job, self.memory.limit = None, parcel.token, parcel.memory
            try:
                answer = self.ask((parcel._replace(files=b""), _root(parcel)), cancelled)
            except _Died as death:
                if not last_try:
                    continue
                answer = Failure(str(death))
            if isinstance(answer, Failure):
                raise DistsimError(
                    f"a worker on {socket.gethostname()} could not load the model: "
                    f"{answer.reason}\n{answer.traceback()}"
                    "Workers need every installed package that the model uses."
                )
            self.token = parcel.token

    def one_row(self, parcel: Parcel, block: Block, cancelled: Callable[[], bool]) -> Reply:
        started, reason = time.monotonic(), ""
        for _ in range(2):  # a process that dies only once was more likely killed from outside
            self.load(parcel, cancelled)
            try:
                return self.ask(block, cancelled, parcel.timeout)
            except (_Died, _TimedOut) as error:
                reason = str(error)
                if isinstance(error, _TimedOut):
                    break
        failed = Rows.failed(*block.spans[0][:2], Failure(reason))
        return Reply([failed], [(1, time.monotonic() - started)])

    def run(self, parcel: Parcel, block: Block, cancelled: Callable[[], bool]) -> Reply:
        """Run a block whole or, to pin a crash or a timeout to its replication, row by row."""
        self.load(parcel, cancelled)
        if parcel.timeout is None:
            with contextlib.suppress(_Died):
                return self.ask(block, cancelled)
            if block.lane is not None and any(span.state == b"" for span in block.spans):
                return Reply(timings=[(0, 0.0)] * len(block.spans))  # which asks for the states
        reply, deadline = Reply(), time.monotonic() + max(block.seconds, 0.25)
        for scenario, start, stop, _, state in block.spans:
            reply.timings.append((0, 0.0))
            started = time.monotonic()
            for index in range(start, stop):
                one = block._replace(
                    spans=[Span(scenario, index, index + 1, None, state or None)], seconds=0.0
                )
                row = self.one_row(parcel, one, cancelled)
                reply.rows += row.rows
                reply.remarks.update(row.remarks)
                reply.files_read = row.files_read or reply.files_read
                reply.timings[-1] = index + 1 - start, time.monotonic() - started
                fatal = row.rows[0].failures and not parcel.skip_failures
                if fatal or time.monotonic() > deadline:
                    return reply
        return reply


_seats: list[_Seat] = []
_free: list[_Seat] = []
_lock = threading.Lock()


def run_block(parcel: Parcel, block: Block, cancelled: Callable[[], bool]) -> Reply:
    with _lock:
        seats = [each for each in _free if each.token != parcel.token or each.lane == block.lane]
        if seat := max(seats, key=lambda each: each.token == parcel.token, default=None):
            _free.remove(seat)
        else:
            _seats.append(seat := _Seat())
    seat.lane, seat.worker = block.lane, parcel.folder
    try:
        return seat.run(parcel, block, cancelled)
    finally:
        with _lock:
            seat.memory.held = 0
            _free.append(seat)


def inherited() -> set[str]:
    """The variables that this process's helpers were started with."""
    return {name for seat in _seats for name in seat.names}


def release(parcel: Parcel) -> None:
    """End the idle processes that hold this job."""
    with _lock:
        for seat in _free:
            if seat.child and seat.token in (parcel.token, None):
                seat.child.kill()


def _enter(parcel: Parcel, root: str, own: Mapping[str, str], home: str) -> None:
    """Take on the driver's folder, or its copy, and the changes to the environment."""
    there = mirrored(root, parcel.project.folders[0])
    os.chdir(next(filter(os.path.isdir, (there, home)), tempfile.gettempdir()))
    changed = {**own, **parcel.environ}
    os.environ.clear()
    os.environ.update({name: value for name, value in changed.items() if value is not None})
    os.environ.update(_environ(own[hashing.NAME]))


def _explained(rows: Rows, root: str) -> Rows:
    """With where a file was sought, if a remote worker lacked one."""
    folder = "a copy of the listed files" if root else f"the folder {os.getcwd()}"
    hint = (
        f"\nThat was on the host {socket.gethostname()}, in {folder}. List what the model reads in "
        "files, and it is sent along."
    )
    failures = {
        i: replace(x, reason=x.reason + hint) if _NO_FILE.search(x.reason) else x
        for i, x in rows.failures.items()
    }
    return replace(rows, failures=failures) if failures else rows


def serve(parent: Parent) -> None:
    """The life of the model's process: load jobs and compute their blocks."""
    from distsim.execution.workers.shipping import Unpacker

    unpack, linger, own, home = Unpacker(), None, dict(os.environ), tempfile.gettempdir()
    with contextlib.suppress(OSError):  # the worker's folder may have been deleted
        home = os.getcwd()
    with contextlib.suppress(queue.Empty):
        while True:
            message = parent.inbox.get(timeout=linger)
            if not isinstance(message, Block):
                (parcel, root), caller, linger = message, None, message[0].linger
                try:
                    _enter(parcel, root, own, home)
                    with (reading := Reading(parcel.project, root)).watching():
                        caller = unpack(parcel.contents, root)
                    parent.send(True)
                except BaseException as error:
                    parent.send(Failure.of(error))
            elif caller:
                with reading.watching():
                    reply = caller.run(message)
                reply.files_read = list(reading.found)
                if parcel.project.remote:
                    reply.rows = [_explained(rows, root) for rows in reply.rows]
                parent.send(reply)
    parent.leave()

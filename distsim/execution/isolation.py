"""Runs the model in a process of its own, one for each worker thread.

That process can crash, hang or be killed without harm to a cluster that may not be ours, and no
other thread shares its global generators.
"""

from __future__ import annotations

import contextlib
import os
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from distsim import hashing
from distsim.errors import DistsimError, ending
from distsim.execution.processes import GONE, Child, Parent
from distsim.rows import Block, Failure, Reply, Rows, Span

INSIDE = "DISTSIM_INSIDE_MODEL"


def _environ(hash_seed: str) -> dict[str, str]:
    """One thread a process, unless the user chose otherwise, and one order for sets of strings."""
    names = (f"{each}_NUM_THREADS" for each in ("OMP", "OPENBLAS", "MKL"))
    threads = {name: os.environ.get(name, "1") for name in names}
    return threads | {hashing.NAME: hash_seed, INSIDE: "1"}


class Parcel(NamedTuple):
    """A job, packed for a worker."""

    token: str
    contents: bytes
    timeout: float | None
    skip_failures: bool
    linger: float | None  # idle seconds after which the process ends by itself
    hash_seed: str  # the driver's choice, not the worker's


class Cancelled(Exception):
    """Nobody wants the block any more."""


class _Died(Exception):
    pass


class _TimedOut(Exception):
    pass


class _Seat:
    """One process for the model, the job that it has loaded, and the lane whose runs it keeps."""

    def __init__(self) -> None:
        self.child: Child | None = None
        self.token: str | None = None
        self.lane: int | None = None
        self.hash_seed: str | None = None

    def ask(self, message: Any, cancelled: Callable[[], bool], timeout: float | None = None) -> Any:
        assert self.child
        self.child.send(message)
        deadline = time.monotonic() + (timeout or float("inf"))
        doubted = False
        while (answer := self.child.receive(min(0.25, deadline - time.monotonic()))) is None:
            if time.monotonic() >= deadline:
                self.child.kill()
                raise _TimedOut(f"it ran past the timeout of {timeout:g} s.")
            if doubted:  # a short block has had time to finish, which keeps the process warm
                self.child.kill()
                raise Cancelled
            doubted = cancelled()
        if answer is GONE:
            raise _Died(f"its process {ending(self.child.kill())}.")
        return answer

    def load(self, parcel: Parcel, cancelled: Callable[[], bool]) -> None:
        for last_try in (False, True):
            if self.child and self.hash_seed != parcel.hash_seed:
                self.child.kill()
            if self.child is None or not self.child.alive:
                self.child = Child(__name__, _environ(parcel.hash_seed))
                self.token, self.hash_seed = None, parcel.hash_seed
            if self.token == parcel.token:
                return
            self.token = None
            try:
                answer = self.ask(parcel, cancelled)
            except _Died as death:
                if not last_try:
                    continue
                answer = Failure(str(death))
            if isinstance(answer, Failure):
                raise DistsimError(
                    f"a worker could not load the model: {answer.reason}\n{answer.traceback()}"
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
        reply, deadline = Reply(), time.monotonic() + max(block.seconds, 0.25)
        for scenario, start, stop, _ in block.spans:
            reply.timings.append((0, 0.0))
            started = time.monotonic()
            for index in range(start, stop):
                one = block._replace(spans=[Span(scenario, index, index + 1)], seconds=0.0)
                row = self.one_row(parcel, one, cancelled)
                reply.rows += row.rows
                reply.warnings = row.warnings or reply.warnings
                reply.timings[-1] = index + 1 - start, time.monotonic() - started
                fatal = row.rows[0].failures and not parcel.skip_failures
                if fatal or time.monotonic() > deadline:
                    return reply
        return reply


_free: list[_Seat] = []
_lock = threading.Lock()


def run_block(parcel: Parcel, block: Block, cancelled: Callable[[], bool]) -> Reply:
    with _lock:
        seats = [each for each in _free if each.token != parcel.token or each.lane == block.lane]
        if seat := max(seats, key=lambda each: each.token == parcel.token, default=None):
            _free.remove(seat)
    seat = seat or _Seat()
    seat.lane = block.lane
    try:
        return seat.run(parcel, block, cancelled)
    finally:
        with _lock:
            _free.append(seat)


def release(parcel: Parcel) -> None:
    """End the idle processes that hold this job."""
    with _lock:
        for seat in _free:
            if seat.child and seat.token in (parcel.token, None):
                seat.child.kill()


def serve(parent: Parent) -> None:
    """The life of the model's process: load jobs and compute their blocks."""
    from distsim.execution.shipping import Unpacker

    unpack, linger = Unpacker(_environ(os.environ[hashing.NAME])), None
    with contextlib.suppress(queue.Empty):
        while True:
            message = parent.inbox.get(timeout=linger)
            if isinstance(message, Parcel):
                caller, linger = None, message.linger
                try:
                    caller = unpack(message.contents)
                    parent.send(True)
                except BaseException as error:
                    parent.send(Failure.of(error))
            elif caller:
                parent.send(caller.run(message))
    parent.leave()

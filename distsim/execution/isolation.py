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

from distsim.errors import DistsimError
from distsim.execution.model.command import ending
from distsim.execution.processes import GONE, Child, Parent
from distsim.execution.rows import Block, Failure, Reply, Rows, Span

INSIDE = "DISTSIM_INSIDE_MODEL"
_mine = threading.local()


def _environ() -> dict[str, str]:
    """One thread a process, and one order for sets of strings, unless the user chose otherwise."""
    threads = ("OMP", "OPENBLAS", "MKL")
    defaults = {f"{each}_NUM_THREADS": "1" for each in threads} | {"PYTHONHASHSEED": "0"}
    return {name: os.environ.get(name, value) for name, value in defaults.items()} | {INSIDE: "1"}


class Order(NamedTuple):
    """A job as a worker holds it."""

    token: str
    parcel: bytes
    timeout: float | None
    skip_failures: bool
    linger: float | None  # idle seconds after which the process ends by itself


class Cancelled(Exception):
    """Nobody wants the block any more."""


class _Died(Exception):
    pass


class _TimedOut(Exception):
    pass


def _ask(message: Any, cancelled: Callable[[], bool], timeout: float | None = None) -> Any:
    child: Child = _mine.child
    child.send(message)
    deadline = time.monotonic() + (timeout or float("inf"))
    doubted = False
    while (answer := child.receive(min(0.25, deadline - time.monotonic()))) is None:
        if time.monotonic() >= deadline:
            child.kill()
            raise _TimedOut(f"it ran past the timeout of {timeout:g} s.")
        if doubted:  # a short block has had time to finish, which keeps the process warm
            child.kill()
            raise Cancelled
        doubted = cancelled()
    if answer is GONE:
        raise _Died(f"its process {ending(child.kill())}.")
    return answer


def _load(order: Order, cancelled: Callable[[], bool]) -> None:
    for last_try in (False, True):
        if getattr(_mine, "child", None) is None or not _mine.child.alive:
            _mine.child, _mine.token = Child(__name__, _environ()), None
        if _mine.token == order.token:
            return
        _mine.token = None
        try:
            answer = _ask(order, cancelled)
        except _Died as death:
            if not last_try:
                continue
            answer = Failure(str(death))
        if isinstance(answer, Failure):
            raise DistsimError(
                f"a worker could not load the model: {answer.reason}\n{answer.traceback()}"
                "Workers need every installed package that the model uses."
            )
        _mine.token = order.token


def _one_row(order: Order, span: Span, cancelled: Callable[[], bool]) -> Reply:
    started, reason = time.monotonic(), ""
    for _ in range(2):  # a process that dies only once was more likely killed from outside
        _load(order, cancelled)
        try:
            return _ask(Block([span], 0.0), cancelled, order.timeout)
        except (_Died, _TimedOut) as error:
            reason = str(error)
            if isinstance(error, _TimedOut):
                break
    failed = Rows.failed(span.scenario, span.start, Failure(reason))
    return Reply([failed], [(1, time.monotonic() - started)])


def run_block(order: Order, block: Block, cancelled: Callable[[], bool]) -> Reply:
    """Run a block whole or, to pin a crash or a timeout to its replication, a row at a time."""
    _load(order, cancelled)
    if order.timeout is None:
        with contextlib.suppress(_Died):
            return _ask(block, cancelled)
    reply, deadline = Reply(), time.monotonic() + max(block.seconds, 0.25)
    for scenario, start, stop in block.spans:
        reply.timings.append((0, 0.0))
        started = time.monotonic()
        for index in range(start, stop):
            row = _one_row(order, Span(scenario, index, index + 1), cancelled)
            reply.rows += row.rows
            reply.doubts = row.doubts or reply.doubts
            reply.timings[-1] = index + 1 - start, time.monotonic() - started
            if time.monotonic() > deadline or (row.rows[0].failures and not order.skip_failures):
                return reply
    return reply


def release() -> None:
    """End this thread's process."""
    if child := vars(_mine).pop("child", None):
        child.kill()


def serve(parent: Parent) -> None:
    """The life of the model's process: load jobs and compute their blocks."""
    from distsim.execution.shipping import Unpacker

    unpack, linger = Unpacker(_environ()), None
    with contextlib.suppress(queue.Empty):
        while True:
            message = parent.inbox.get(timeout=linger)
            if isinstance(message, Order):
                caller, linger = None, message.linger
                try:
                    caller = unpack(message.parcel)
                    parent.send(True)
                except BaseException as error:
                    parent.send(Failure.of(error))
            elif caller:
                parent.send(caller.run(message))
    parent.leave()

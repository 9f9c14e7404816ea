"""Runs one call as compiled code."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from distsim.compiler.dynamic import twins
from distsim.compiler.dynamic.host import abandonment, checks, managers, paused, requests, units
from distsim.compiler.dynamic.host.abandonment import Abandoned, Busy
from distsim.compiler.dynamic.host.machine import Record, machine
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH
from distsim.compiler.dynamic.runtime import entry

_RUN_TYPE = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.py_object)
_drop_reference = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_DecRef", ctypes.pythonapi))

_loading = threading.Lock()
_turn = threading.Lock()  # since the runtime has one heap and one state
_row_turn = threading.Lock()  # and the generators that it takes over stay so for a whole row
_BUSY = "runs while another compiled model is running in the same process"


@functools.cache
def _entry() -> tuple[Callable[[object, object], int | None], Record]:
    """Return the runtime's way in, and the record of why its last run was abandoned."""
    checks.check_layouts()
    twins.register_all()
    return _RUN_TYPE(machine().address_of(entry.run)), machine().record(entry.outcome)


def load() -> None:
    """Load the runtime now, compiling it if need be, or raise `Unavailable`."""
    with _loading:
        _entry()


def python_call_count() -> int:
    """Return how often compiled code has had Python make a call, in this process."""
    return _entry()[1]["python_calls"]


def _taken(address: int) -> Any:
    """Return the object at an address, and drop the reference that came with it."""
    python_object = ctypes.cast(address, ctypes.py_object).value
    _drop_reference(address)
    return python_object


@contextlib.contextmanager
def one_row() -> Iterator[None]:
    """Surround the compiled runs of a row. If `Abandoned` is raised, it must be done again."""
    if not _row_turn.acquire(blocking=False):
        raise Busy(_BUSY)
    try:
        with abandonment.one_row():
            try:
                yield
            finally:
                managers.leave_all()
                with contextlib.suppress(Abandoned):  # which ends the row, unless Ctrl-C has
                    paused.forget_taken()
    finally:
        _row_turn.release()


def _is_from_outside(exception: BaseException) -> bool:
    """Tell whether an exception is Ctrl-C's or a signal handler's, and so is not the run's."""
    codes = [frame.f_code for frame, _ in traceback.walk_tb(exception.__traceback__)]
    return requests.give_turn.__code__ in codes or not isinstance(exception, Exception | SystemExit)


def run(function: Callable[..., object], *arguments: object) -> Any:
    """Call a function as compiled code, and return its result.

    Afterwards all objects are as Python would have left them. If it raises `Abandoned`, even for
    an exception of the model's, they are not: generators of random numbers have moved, for one.
    """
    STOPWATCH.check()
    started = STOPWATCH.read()
    if not _turn.acquire(blocking=False):
        raise Busy(_BUSY)
    try:
        enter, outcome = _entry()
        result = enter(function, arguments)
        if result:
            return _taken(result)
        site = units.SITES.get(outcome["site"])
        reason = ctypes.string_at(outcome["reason"]).decode()
        exception = _taken(outcome["exception"]) if outcome["exception"] else Abandoned(reason)
    finally:
        _turn.release()
        STOPWATCH.in_runs += STOPWATCH.read() - started
    if not _is_from_outside(exception):
        cause = exception
        exception = Abandoned(f"meets {cause!r} in compiled code")
        exception.__cause__ = cause
    if isinstance(exception, Abandoned):
        exception.site = exception.site or site
    abandonment.end_row(exception)
    raise exception

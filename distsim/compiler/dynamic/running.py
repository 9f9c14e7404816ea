"""Runs one call as compiled code."""

from __future__ import annotations

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any

from distsim.compiler.dynamic import twins
from distsim.compiler.dynamic.host import checks, units
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.host.machine import Record, machine
from distsim.compiler.dynamic.runtime import entry

_RUN_TYPE = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.py_object)
_drop_reference = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_DecRef", ctypes.pythonapi))

_turn = threading.Lock()  # since the runtime has one heap and one state


@functools.cache
def _entry() -> tuple[Callable[[object, object], int | None], Record]:
    """Return the runtime's way in, and the record of why its last run was abandoned."""
    checks.check_layouts()
    twins.register_all()
    return _RUN_TYPE(machine().address_of(entry.run)), machine().record(entry.outcome)


def python_call_count() -> int:
    """Return how often compiled code has had Python make a call, in this process."""
    return _entry()[1]["python_calls"]


def _taken(address: int) -> Any:
    """Return the object at an address, and drop the reference that came with it."""
    python_object = ctypes.cast(address, ctypes.py_object).value
    _drop_reference(address)
    return python_object


def run(function: Callable[..., object], *arguments: object) -> Any:
    """Call a function as compiled code, and return its result.

    Afterwards all objects are as Python would have left them. If it raises `Abandoned`, even for
    an exception of the model's, they are not: generators of random numbers have moved, for one.
    """
    if not _turn.acquire(blocking=False):
        raise Abandoned("runs while another compiled model is running in the same process")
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
    if isinstance(exception, Abandoned):
        exception.site = exception.site or site
    raise exception

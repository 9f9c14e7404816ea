"""Learns from a row of plain Python which functions a model enters, and how it drives SimPy."""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FrameType

from distsim.compiler.dynamic import simpy_runs
from distsim.compiler.dynamic.host import libraries
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH

Functions = dict[CodeType, str]  # each with the name of its module

_MOST_EVENTS = 20_000  # calls and returns, each of which costs a third of a microsecond
_INLINED = {"<listcomp>", "<setcomp>", "<dictcomp>"}  # which are compiled with what holds them


def _to_compile(entered: dict[CodeType, object]) -> Functions:
    """Return those of the entered functions that compiled code would not leave to Python."""
    functions = {}
    for code, module_name in entered.items():
        is_function = code.co_flags & inspect.CO_OPTIMIZED and code.co_name not in _INLINED
        is_generated = code.co_filename == "<string>" and "__create_fn__" in code.co_qualname
        if is_function and not is_generated and not libraries.is_library(module_name):
            functions[code] = str(module_name)
    return functions


class Census:
    """Sees the first calls of a row, and of its first run. The rest go at their full speed."""

    def __init__(self) -> None:
        self.run_count = 0  # of calls of `Environment.run`
        self.run_seconds = 0.0
        self._around_runs: dict[CodeType, object] = {}
        self._in_runs: dict[CodeType, object] = {}
        self._entered = self._around_runs
        self._events_left = _MOST_EVENTS
        self._may_listen = sys.getprofile() is None  # or else the user is profiling

    @property
    def in_runs(self) -> Functions:
        """The functions that were entered within `Environment.run`."""
        return _to_compile(self._in_runs)

    @property
    def in_row(self) -> Functions:
        """All the functions that were entered."""
        return _to_compile(self._around_runs | self._in_runs)

    def has_entered(self, package: str) -> bool:
        """Tell whether any function of a module, or of one below it, was entered."""
        names = set(self.in_row.values())
        return any(f"{name}.".startswith(f"{package}.") for name in names)

    @contextlib.contextmanager
    def taking(self) -> Iterator[None]:
        """Surround the row."""
        with simpy_runs.intercepted(self._run):
            self._listen(_MOST_EVENTS)
            try:
                yield
            finally:
                self._listen(0)

    def _listen(self, events: int) -> None:
        """Hear so many more of Python's calls and returns."""
        self._events_left = events
        if self._may_listen:
            sys.setprofile(self._hear if events else None)

    def _hear(self, frame: FrameType, event: str, argument: object) -> None:
        """For Python's profiling: note a function that is entered."""
        if event == "call" and frame.f_code not in self._entered:
            self._entered[frame.f_code] = frame.f_globals.get("__name__")
        self._events_left -= 1
        if self._events_left <= 0:
            sys.setprofile(None)

    def _run(self, plain_run: simpy_runs.Run, environment: object, until: object) -> object:
        """Make a run as Python, and count it."""
        self.run_count += 1
        if self.run_count == 1:
            self._listen(_MOST_EVENTS)
        outer = self._entered
        self._entered = self._in_runs
        seconds_before = self.run_seconds
        started = STOPWATCH.read()
        try:
            return plain_run(environment, until)
        finally:
            self.run_seconds = seconds_before + STOPWATCH.read() - started
            self._entered = outer

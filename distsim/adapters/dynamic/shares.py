"""Finds how much of a compiled model's time is still Python's, and on which of its lines."""

from __future__ import annotations

import collections
import contextlib
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

from distsim.adapters.dynamic.reports import PythonsShare
from distsim.compiler.dynamic.host import libraries, units, watching
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH
from distsim.compiler.errors import Site

_TRACED_ROW = 4  # by which the first rows' own costs are past
_MOST_EVENTS = 50_000  # of tracing, after which the rest of the row goes at its full speed
_NOTABLE_SHARE = 0.5


def _seconds_around_runs() -> float:
    """Return the thread's seconds so far, but for those in compiled runs."""
    return STOPWATCH.read() - STOPWATCH.in_runs


class _LineTimer:
    """Gives each moment of a row to the innermost of the model's lines that Python is running."""

    def __init__(self) -> None:
        self.seconds = collections.defaultdict[Site, float](float)
        self._line: Site | None = None
        self._since = _seconds_around_runs()
        self._events_left = _MOST_EVENTS

    def _move_to(self, frame: FrameType | None) -> None:
        """Charge the time since the last move, and go on with the line of a frame."""
        if self._line:
            self.seconds[self._line] += max(_seconds_around_runs() - self._since, 0.0)
        while frame and not self._is_models(frame):
            frame = frame.f_back
        self._line = None
        if frame:
            self._line = Site(frame.f_code.co_filename, frame.f_lineno or 0, frame.f_code.co_name)
        self._since = _seconds_around_runs()

    @staticmethod
    def _is_models(frame: FrameType) -> bool:
        module_name = frame.f_globals.get("__name__")
        return not libraries.is_library(module_name) and libraries.is_users(module_name)

    def on_call(self, frame: FrameType, event: str, argument: object) -> Any:
        """For Python's tracing: follow the lines of the model's own functions."""
        self._events_left -= 1
        if self._events_left <= 0:
            sys.settrace(None)
        return self._on_line if self._is_models(frame) else None

    def _on_line(self, frame: FrameType, event: str, argument: object) -> Any:
        self._events_left -= 1
        if self._events_left <= 0:
            sys.settrace(None)
        self._move_to(frame.f_back if event == "return" else frame)
        return self._on_line


class Shares:
    """The times of a caller's compiled rows."""

    def __init__(self) -> None:
        self._rows = 0
        self._seconds = 0.0
        self._around_runs = 0.0
        self._sites_before = watching.seconds_by_site()  # from earlier studies
        self._around_by_line: dict[Site, float] = {}  # as parts of one row's time around its runs

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Surround a compiled row. One is traced, if most of the time goes on around the runs."""
        self._rows += 1
        is_mostly_around = self._around_runs > _NOTABLE_SHARE * self._seconds
        timer = None
        if self._rows == _TRACED_ROW and is_mostly_around and sys.gettrace() is None:
            timer = _LineTimer()
            sys.settrace(timer.on_call)
        started = STOPWATCH.read()
        around_before = _seconds_around_runs()
        try:
            yield
        finally:
            around = _seconds_around_runs() - around_before
            if timer:
                sys.settrace(None)
                total = max(sum(timer.seconds.values()), sys.float_info.min)
                self._around_by_line = {line: part / total for line, part in timer.seconds.items()}
            else:
                self._seconds += STOPWATCH.read() - started
                self._around_runs += around

    def pythons(self) -> PythonsShare:
        """Return Python's share of the time so far."""
        if not self._seconds:
            return PythonsShare()
        share = PythonsShare(around_runs=self._around_runs / self._seconds)
        for line, part in self._around_by_line.items():
            share.by_line[line] = part * share.around_runs
        for address, seconds in watching.seconds_by_site().items():
            part = max(seconds - self._sites_before.get(address, 0.0), 0.0) / self._seconds
            share.within_runs += part
            if address in units.SITES:
                line = units.SITES[address]
                share.by_line[line] = share.by_line.get(line, 0.0) + part
        return share

"""Finds how much of a compiled model's time is still Python's, and on which of its lines."""

from __future__ import annotations

import collections
import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType

from distsim.adapters.dynamic.reports import PythonsShare
from distsim.compiler.dynamic import running
from distsim.compiler.dynamic.host import libraries, units, watching
from distsim.compiler.dynamic.host.stopwatch import STOPWATCH
from distsim.compiler.errors import Site

_NOTABLE_SHARE = 0.25  # of the time around the runs, above which its lines are sought
_SAMPLES = 200
_SAMPLES_A_ROW = 50
_LEAST_PAUSE_SECONDS = 0.002


def _models_line(frame: FrameType | None) -> Site | None:
    """Return the innermost of the model's lines that a thread is on, unless it is in a run."""
    line = None
    while frame:
        code = frame.f_code
        if code is running.run.__code__:
            return None
        module_name = frame.f_globals.get("__name__")
        if not line and not libraries.is_library(module_name) and libraries.is_users(module_name):
            line = Site(code.co_filename, frame.f_lineno or 0, code.co_name)
        frame = frame.f_back
    return line


class Shares:
    """The times of a caller's compiled rows."""

    def __init__(self) -> None:
        self._row_count = 0
        self._seconds = 0.0
        self._around_runs = 0.0
        self._sites_before = watching.seconds_by_site()  # from earlier studies
        self._row_thread: int | None = None  # while a compiled row is running
        self._sampler: threading.Thread | None = None
        self._samples: list[Site] = []  # of the lines around the runs

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Surround a compiled row."""
        if self._sampler is None and self._around_runs > _NOTABLE_SHARE * self._seconds:
            pause = max(self._seconds / self._row_count / _SAMPLES_A_ROW, _LEAST_PAUSE_SECONDS)
            self._sampler = threading.Thread(target=self._sample, args=[pause], daemon=True)
            self._sampler.start()
        started = STOPWATCH.read()
        in_runs_before = STOPWATCH.in_runs
        self._row_thread = threading.get_ident()
        try:
            yield
        finally:
            self._row_thread = None
            seconds = STOPWATCH.read() - started
            self._row_count += 1
            self._seconds += seconds
            self._around_runs += seconds - (STOPWATCH.in_runs - in_runs_before)

    def _sample(self, pause: float) -> None:
        """On a thread of its own: look now and then, for a while, at the line that is running."""
        for _ in range(_SAMPLES):
            time.sleep(pause)
            thread = self._row_thread
            line = _models_line(sys._current_frames().get(thread)) if thread else None
            if line:
                self._samples.append(line)

    def pythons(self) -> PythonsShare:
        """Return Python's share of the time so far."""
        if not self._seconds:
            return PythonsShare()
        share = PythonsShare(around_runs=self._around_runs / self._seconds)
        samples = list(self._samples)
        for line, count in collections.Counter(samples).items():
            share.by_line[line] = share.around_runs * count / len(samples)

        seconds_by_site = watching.seconds_by_site()
        for site, seconds_before in self._sites_before.items():
            seconds_by_site[site] = max(seconds_by_site[site] - seconds_before, 0.0)
        estimate = sum(seconds_by_site.values())  # from a few calls, so it may be too high
        share.within_runs = min(estimate / self._seconds, 1 - share.around_runs)
        for site, seconds in seconds_by_site.items():
            if seconds and site in units.SITES:
                line = units.SITES[site]
                part = share.within_runs * seconds / estimate
                share.by_line[line] = share.by_line.get(line, 0.0) + part
        return share

"""What is checked and shown while a study runs."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable, Sequence

from distsim.errors import warn
from distsim.execution.monitoring.names import Names
from distsim.execution.monitoring.progress import Progress, duration
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Point, Points
from distsim.execution.size import memory_of_driver
from distsim.execution.workers.executors import Executor
from distsim.rows import Remarks
from distsim.rules.rule import Preparing

_SLOW_SECONDS = 5.0
_SHARE_FOR_FORECAST = 0.05


class Warnings:
    """The remarks that a call has `heard`, and the warnings among them that are already `said`."""

    def __init__(self, heard: Remarks) -> None:
        self.heard = heard.copy()
        self.said: set[str] = set()

    def say(self, message: str) -> None:
        """Keep a warning for the result, and raise it now unless that has been done."""
        self.hear(Remarks(warnings={message}))

    def hear(self, remarks: Remarks) -> None:
        """Keep remarks for the result, and raise the new warnings among them now."""
        self.heard.update(remarks)
        for message in remarks.all_warnings:
            if message not in self.said:
                self.said.add(message)
                warn(message)


class Monitor:
    """Watches a run: it passes warnings on, guards the memory and shows progress."""

    def __init__(self, points: Points, planner: Planner, names: Names, warnings: Warnings) -> None:
        self._points = points
        self._planner = planner
        self._names = names
        self._warnings = warnings
        self._started = time.monotonic()
        self._next_check = self._started
        self._next_report = 0.0
        self._room = memory_of_driver(free=True) / 3  # bytes, for the samples
        self._has_warned_early = False
        self._hold_up = ""  # as the line of progress last had it
        self.tell: Callable[[str], None] | None = None  # gets a line of progress now and then

    def turn(self, executor: Executor, progress: Progress) -> None:
        """Take the executor's remarks, and do whatever checks and updates are due in this turn."""
        importlib.import_module("scipy.special")  # for intervals, while the first rows are awaited
        self._warnings.hear(executor.remarks)
        started = time.monotonic()
        if started >= self._next_check:
            self._names.check()
            self._check_size()
            self._check_memory()
            self._warn_early()
            if self.tell and started >= self._next_report:
                self._next_report = started + 1
                _, line = self._describe(executor)
                self.tell(line)
            # In a large sweep the checks are slow, so they get at most a fiftieth of the time.
            self._next_check = started + 50 * (time.monotonic() - started)
        if executor.hold_up != self._hold_up:
            self._hold_up = executor.hold_up
            progress.hasten()
        progress.update(lambda: self._describe(executor))

    def _check_size(self) -> None:
        """Raise if the points that workers have taken to their ends show the study cannot fit."""
        positions = (point.state.positions for point in self._points.opened)
        self._points.check_size(max(positions, default=0))

    def _sample_bytes(self) -> int:
        """Return the bytes that the result's samples will take, at least."""
        points = self._points
        study = points.study
        metrics = len(study.outputs.metrics or points.returned)
        if study.reducer:
            metrics = max((len(point.sampled) for point in points.opened), default=0)
        rows = max((max(point.n, point.goal) for point in points.opened), default=0)
        return 8 * metrics * rows * len(study.scenarios.keys)

    def _check_memory(self) -> None:
        """Stop keeping samples, with a warning, once they would take too much of the memory."""
        points = self._points
        estimator = points.study.estimator
        if not points.keep_samples or not estimator.has_sample_per_row or estimator.needs_samples:
            return
        size = self._sample_bytes()
        if size <= self._room:
            return
        points.keep_samples = False
        for point in points.opened:
            point.samples.clear()
        self._warnings.say(
            f"The samples would take {size / 1e9:,.1f} GB or more, which is over a third of "
            "the free memory, so they are not kept. The summary is not affected. "
            "keep_samples=False says so beforehand."
        )

    def _warn_early(self) -> None:
        """Warn, once in a run, of a target that it may chase all the way to its budget."""
        study = self._points.study
        if self._has_warned_early or not study.sampler.rows_are_outputs:
            return
        slow = time.monotonic() - self._started > _SLOW_SECONDS
        for point in self._points.all:
            message = None if point.finished else study.rule.early_warning(point, slow=slow)
            if message:
                self._has_warned_early = True
                warn(message)
                return

    def _work(self, points: Sequence[Point]) -> tuple[int, int]:
        """Return the work that is done and the work likely left, given the opened points."""
        done = 0
        left = 0
        for point in points:
            if point.finished:
                done += point.work(point.used)
            else:
                arrived = point.work(min(point.have))
                done += arrived
                left += max(point.work(point.forecast) - arrived, 0)
        # The points that have not been opened are taken to be like those that have.
        opened = sum(point.size for point in points)
        left += (done + left) * (self._points.count - opened) // max(opened, 1)
        return done, left

    def _time_left(self, slots: int, done: int, left: int, going: Sequence[Point]) -> str:
        """Return words such as "about 3 min left", or "" if there is no telling."""
        if not slots:
            return "waiting for workers"
        study = self._points.study
        elapsed = time.monotonic() - self._started
        seconds = self._planner.seconds_left(slots)
        if math.isnan(seconds) and done:
            seconds = elapsed * left / done
        if not 0 < seconds < math.inf:
            return ""
        time_allowed = (study.settings.max_time or math.inf) - elapsed
        if time_allowed < seconds:
            return f"max_time in {duration(max(time_allowed, 0))}"
        has_fixed_count = study.rule.target.replications
        lacks_forecast = not has_fixed_count and any(point.n == 0 for point in going)
        # A referee asks for one round at a time, and nobody knows how many will follow.
        qualifier = "at least" if lacks_forecast or self._points.referee else "about"
        return f"{qualifier} {duration(seconds)} left"

    def _counts(self, done: int, left: int) -> list[str]:
        """Return words on how much work is done, and how the points stand."""
        points = self._points
        study = points.study
        unit = study.sampler.unit
        if points.referee:
            # Its points end when they are ruled out, so their count is no measure of the work.
            standing = f"{points.count - points.finished:,} of {points.count:,} points in play"
            if study.rule.proposes_points:
                standing = f"{points.count:,} points so far"
            return [
                f"{done:,} {unit}",
                f"{left:,} more this round" if left else "",
                standing,
            ]
        if study.rule.target.replications and unit == "replications" and done:
            return [f"{done:,} of {done + left:,} {unit}"]
        if points.count == 1:
            return [f"{done:,} {unit}"]
        return [f"{done:,} {unit}", f"{points.finished:,} of {points.count:,} points done"]

    def _describe_preparation(
        self, referee: Preparing, done: int, executor: Executor
    ) -> tuple[float, str]:
        """Do `_describe` for a run whose referee knows how far it is."""
        study = self._points.study
        share, activity = referee.progress(done // study.sampler.copies)
        parts = [f"{done:,} {study.sampler.unit}", activity]
        if not executor.slots:
            parts.append("waiting for workers")
        elif share > _SHARE_FOR_FORECAST:
            seconds = (time.monotonic() - self._started) * (1 - share) / share
            parts.append(f"at most about {duration(seconds)} left")
        parts.append(executor.hold_up)
        return share, " · ".join(part for part in parts if part)

    def _describe(self, executor: Executor) -> tuple[float, str]:
        """Return the share of the run that is done, or NaN if it is unknown, and its line."""
        study = self._points.study
        points = self._points.opened
        going = [point for point in points if not point.finished]
        done, left = self._work(points)
        referee = self._points.referee
        if isinstance(referee, Preparing):
            return self._describe_preparation(referee, done, executor)
        parts = self._counts(done, left)
        if going:
            neediest = max(going, key=lambda point: point.forecast)
            parts.append(study.rule.progress(neediest))
        working_slots = executor.slots - executor.stalled_slots
        parts.append(self._time_left(working_slots, done, left, going))
        if executor.project and executor.project.remote and working_slots:
            parts.append(f"{working_slots:,} cores")
        parts.append(executor.hold_up)
        share = math.nan if self._points.referee else done / max(done + left, 1)
        return share, " · ".join(part for part in parts if part)

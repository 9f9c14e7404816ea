"""What is checked and shown while a study runs."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable

from distsim.errors import warn
from distsim.execution.monitoring.names import Names
from distsim.execution.monitoring.progress import Progress, duration
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Points
from distsim.execution.workers.allowance import usable_memory
from distsim.execution.workers.executors import Executor
from distsim.rows import Remarks

_SLOW_SECONDS = 5.0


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
    def __init__(self, points: Points, planner: Planner, names: Names, warnings: Warnings) -> None:
        self.points, self.study, self.planner = points, points.study, planner
        self._warnings, self.names = warnings, names
        self._started = self._due = time.monotonic()
        self._room = usable_memory(free=True) / 3
        self._warned_early, self._told = False, 0.0
        self.tell: Callable[[str], None] | None = None  # gets a line of progress now and then

    def turn(self, executor: Executor, progress: Progress, remarks: Remarks) -> None:
        importlib.import_module("scipy.special")  # for intervals, while the first rows are awaited
        self._warnings.hear(remarks)
        self._warnings.hear(executor.remarks)
        if (started := time.monotonic()) >= self._due:
            self.names.check()
            self._check_memory()
            self._warn_early()
            if self.tell and started >= self._told + 1:
                self._told = started
                self.tell(self._describe(executor)[1])
            self._due = started + 50 * (time.monotonic() - started)  # sweeps can be large
        progress.update(lambda: self._describe(executor))

    def _check_memory(self) -> None:
        points = self.points
        if not points.keep_samples or not self.study.estimator.samples_grow:
            return
        metrics = len(self.study.outputs.metrics or points.returned)
        if self.study.reducer:
            metrics = max(len(point.sampled) for point in points.all)
        rows = max((max(point.n, point.goal) for point in points.opened), default=0)
        if (size := 8 * metrics * rows * len(points.study.scenarios.keys)) > self._room:
            points.keep_samples = False
            for point in points.opened:
                point.samples.clear()
            self._warnings.say(
                f"The samples would take {size / 1e9:,.1f} GB or more, which is over a third of "
                "the free memory, so they are not kept. The summary is not affected. "
                "keep_samples=False says so beforehand."
            )

    def _warn_early(self) -> None:
        if self._warned_early or not self.study.sampler.rows_are_outputs:
            return
        slow, rule = time.monotonic() - self._started > _SLOW_SECONDS, self.study.rule
        messages = (rule.early_warning(p, slow=slow) for p in self.points.all if not p.finished)
        if message := next(filter(None, messages), None):
            self._warned_early = True
            warn(message)

    def _describe(self, executor: Executor) -> tuple[float, str]:
        points, rule, count = self.points.opened, self.study.rule, self.points.count
        going = [point for point in points if not point.finished]
        done = sum(
            point.work(point.used if point.finished else min(point.have)) for point in points
        )
        left = sum(max(each.work(each.forecast) - each.work(min(each.have)), 0) for each in going)
        parts = [f"{done:,} {self.study.sampler.unit}"]
        opened = sum(point.size for point in points)
        left += (done + left) * (count - opened) // max(opened, 1)
        if count > 1:
            parts.append(f"{opened - len(going):,}/{count:,} points")
        if going:
            parts.append(rule.progress(max(going, key=lambda each: each.forecast)))
        seconds = self.planner.seconds_left(executor.slots)
        if math.isnan(seconds) and done:
            seconds = (time.monotonic() - self._started) * left / done
        if not executor.slots:
            parts.append("waiting for workers")
        elif math.isfinite(seconds):
            blind = not rule.target.replications and any(not each.n for each in going)
            guess = "at least" if blind else "about"
            parts.append(f"{guess} {duration(seconds)} left")
        if executor.project and executor.project.remote and executor.slots:
            parts.append(f"{executor.slots:,} cores")
        return done / max(done + left, 1), " · ".join(filter(None, parts))

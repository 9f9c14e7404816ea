"""What is checked and shown while a study runs."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable, Iterable

from distsim.errors import warn
from distsim.execution.monitoring.names import Names
from distsim.execution.monitoring.progress import Progress, duration
from distsim.execution.planning.planner import Planner
from distsim.execution.points import Points
from distsim.execution.workers.allowance import usable_memory
from distsim.execution.workers.executors import Executor
from distsim.rows import QUIET

_SLOW_SECONDS = 5.0


class Warnings:
    """Those that arise while a study runs: all that were `heard`, and those already `said`."""

    def __init__(self, heard: Iterable[str]) -> None:
        self.heard, self.said = set(heard), set[str]()

    def say(self, message: str) -> None:
        self.heard.add(message)
        if message not in self.said and not message.startswith(QUIET):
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

    def turn(self, executor: Executor, progress: Progress, warnings: Iterable[str]) -> None:
        importlib.import_module("scipy.special")  # for intervals, while the first rows are awaited
        for message in warnings:
            self._warnings.say(message)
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
        if not points.keep_samples or self.study.sampler.continues:
            return
        metrics = len(self.study.metrics or points.returned)
        if self.study.reducer:
            metrics = max(len(point.sampled) for point in points.all)
        rows = max((max(point.n, point.goal) for point in points.opened), default=0)
        if (size := 8 * metrics * rows * len(self.study.keys)) > self._room:
            points.keep_samples = False
            for point in points.opened:
                point.samples.clear()
            self._warnings.say(
                f"The samples would take {size / 1e9:,.1f} GB or more, which is over a third of "
                "the free memory, so they are not kept. The summary is not affected. "
                "keep_samples=False says so beforehand."
            )

    def _warn_early(self) -> None:
        if self._warned_early or not self.study.sampler.replicates:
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

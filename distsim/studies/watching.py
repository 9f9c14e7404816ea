"""What is checked and shown while a study runs."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable

import psutil

from distsim import checks
from distsim.errors import InputError, warn
from distsim.execution.executors import Executor
from distsim.execution.planning import Planner
from distsim.execution.progress import Progress, duration
from distsim.execution.rows import LEFT_OUT
from distsim.marks import HIDDEN
from distsim.stats.stopping import FLOOR, Status
from distsim.studies.estimator import Estimator, Point

_EARLY_ROWS, _EARLY_SECONDS = 1000, 5.0
_MISSPELT_ROWS, _MISSPELT_SECONDS = 20, 2.5


class Watch:
    """`heard` gathers the doubts, and `said` those of them that the user has been warned of."""

    def __init__(
        self,
        estimator: Estimator,
        planner: Planner,
        wanted: Iterable[str],
        heard: set[str],
        said: set[str],
    ) -> None:
        self.estimator, self.planner, self.heard, self.said = estimator, planner, heard, said
        self._unseen = list(wanted)
        self._started = self._due = time.monotonic()
        self._room = psutil.virtual_memory().available / 3
        self._doubted = False

    def on_trial(self) -> bool:
        """Whether a metric that the user named has yet to be returned."""
        self._unseen = [name for name in self._unseen if name not in self.estimator.returned]
        return bool(self._unseen)

    def _hear(self, doubt: str) -> None:
        self.heard.add(doubt)
        if doubt not in self.said and not doubt.startswith(LEFT_OUT):
            self.said.add(doubt)
            warn(doubt)

    def turn(self, executor: Executor, progress: Progress, doubts: Iterable[str]) -> None:
        for doubt in doubts:
            self._hear(doubt)
        if (started := time.monotonic()) >= self._due:
            self.check_metrics()
            self._check_memory()
            self._warn_early()
            self._due = started + 50 * (time.monotonic() - started)  # sweeps can be large
        progress.update(lambda: self._describe(executor))

    def check_metrics(self) -> None:
        if not self.on_trial():
            return
        name, returned, outline = self._unseen[0], self.estimator.returned, self.estimator.outline
        if LEFT_OUT + name in self.heard:
            raise InputError(f'the metric "{name}" of {outline.model}() is not a number.')
        others = [each for each in returned if each not in (outline.metrics or outline.expected)]
        returned = {each: None for each in returned if not each.startswith(HIDDEN)}
        enough = math.inf
        if checks.nearest(name, others):
            slow = time.monotonic() - self._started > _MISSPELT_SECONDS
            enough = 1 if slow else _MISSPELT_ROWS
        points = self.estimator.points
        if returned and all(p.finished or min(p.have) >= min(enough, p.floor) for p in points):
            raise InputError(
                f'unknown metric "{name}": {outline.model}() does not return it. '
                f"{checks.suggest(name, returned)} (A metric that is seldom observed should be "
                "returned as NaN the other times.)"
            )

    def _check_memory(self) -> None:
        estimator = self.estimator
        if not estimator.keep_samples or estimator.outline.estimator == "long_runs":
            return
        metrics = len(estimator.outline.metrics or estimator.returned)
        rows = max(max(point.n, point.goal) for point in estimator.points)
        if (size := 8 * metrics * rows * len(estimator.outline.keys)) > self._room:
            estimator.keep_samples = False
            for point in estimator.points:
                point.samples.clear()
            self._hear(
                f"The samples would take {size / 1e9:,.1f} GB or more, which is over a third of "
                "the free memory, so they are not kept. The summary is not affected. "
                "keep_samples=False says so beforehand."
            )

    def _warn_early(self) -> None:
        """Once, of a target that the run may chase up to its budget."""
        estimator = self.estimator
        if (
            self._doubted
            or estimator.outline.study not in ("run", "compare")
            or not estimator.skewed
        ):
            return
        slow = time.monotonic() - self._started > _EARLY_SECONDS
        for point in estimator.points:
            if point.finished or point.n < max(point.floor, FLOOR):
                continue
            name, status, _ = point.worst or ("", Status.CONSTANT, 0)
            if status == Status.NEAR_ZERO and (slow or point.n >= _EARLY_ROWS):
                what = "difference" if estimator.arms > 1 else "mean"
                trouble = (
                    f'the {what} of "{name}" cannot be told from zero, and may never meet rtol: '
                    "consider atol"
                )
            elif status == Status.CONSTANT and slow:
                trouble = (
                    "nothing that has a target has varied: does the model seed itself, or return "
                    "nothing?"
                )
            else:
                continue
            self._doubted, most = True, estimator.rule.patience(status)
            warn(f"After {point.n:,} replications {trouble} (going on, up to {most:,}).")
            return

    def _precision(self, point: Point) -> str:
        if point.worst is None:
            return ""
        name, status, excess = point.worst
        name = checks.plain(name)
        if status != Status.WIDE:
            states = {Status.NEAR_ZERO: "is near zero", Status.UNSETTLED: "has not settled"}
            return f"{name} {states.get(status, 'has not varied')}"
        targets = self.estimator.rule.targets([point.worst[0]])
        rtol, atol = targets.rtol.item(), targets.atol.item()
        if rtol and atol:
            return f"{name} at {excess:.2f} × its target"
        goal, unit = (100 * rtol, "%") if rtol else (atol, "")
        return f"{name} ±{excess * goal:.3g}{unit}, target ±{goal:g}{unit}"

    def _describe(self, executor: Executor) -> tuple[float, str]:
        points = self.estimator.points
        going = [point for point in points if not point.finished]
        done = sum(point.work(point.n if point.finished else min(point.have)) for point in points)
        left = sum(max(each.work(each.forecast) - each.work(min(each.have)), 0) for each in going)
        parts = [f"{done:,} {self.estimator.unit}"]
        if len(points) > 1:
            parts.append(f"{len(points) - len(going):,}/{len(points):,} points")
        if going:
            parts.append(self._precision(max(going, key=lambda each: each.forecast)))
        seconds = self.planner.seconds_left(executor.slots)
        if math.isnan(seconds) and done:
            seconds = (time.monotonic() - self._started) * left / done
        if not executor.slots:
            parts.append("waiting for workers")
        elif math.isfinite(seconds):
            blind = self.estimator.rule.sequential and any(not each.n for each in going)
            guess = "at least" if blind else "about"
            parts.append(f"{guess} {duration(seconds)} left")
        return done / max(done + left, 1), " · ".join(filter(None, parts))

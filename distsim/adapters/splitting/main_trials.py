"""RESTART's rows, from a model's walker: the pilot of a sweep point, and main trials."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from distsim.adapters.splitting.splittable import PythonWalker, stray_state
from distsim.errors import DistsimError
from distsim.marks import HIDDEN
from distsim.stats import splitting
from distsim.stats.splitting import Goal
from distsim.stats.thresholds import TROUBLES, Explorer, Pilot
from distsim.streams import Stream

METRIC = "probability"
CHANGED, PILOT_STEPS = HIDDEN + "changed ", HIDDEN + "steps"
MOST_STEPS = 1_000_000, 100_000_000  # of a model in Python, and of a compiled one


def columns(thresholds: int) -> list[str]:
    """The names of what `splitting.main_trial` adds up."""
    hits = (f"hits {i}" for i in range(thresholds + 1))
    return [METRIC, *(HIDDEN + name for name in ("square", "steps", "plain steps", *hits))]


class Plan(NamedTuple):
    """A sweep point's main trials. What is None is left to the pilot."""

    level: float
    hysteresis: float
    warmup: float | None
    horizon: float | None
    thresholds: tuple[float, ...] | None
    retrials: tuple[int, ...] | None
    station: int | None

    @property
    def hitting(self) -> bool:
        return self.horizon == math.inf

    @property
    def has_gaps(self) -> bool:
        return None in (self.warmup, self.horizon, self.thresholds, self.retrials)

    @property
    def splits(self) -> tuple[tuple[float, ...], tuple[int, ...]]:
        return self.thresholds or (), self.retrials or ()

    def goal(self, *, compiled: bool) -> Goal:
        times = float(self.warmup or 0), float(self.horizon or 1)
        return Goal(self.level, self.hysteresis, *times, MOST_STEPS[compiled])

    def explored(self, explorer: Explorer, *, compiled: bool) -> dict[str, float]:
        """The pilot's row."""
        given = None if self.thresholds is None else [*self.thresholds]
        pilot = Pilot(explorer, self.goal(compiled=compiled), given)
        thresholds, retrials, warmup = pilot.plan()
        row = {"steps": pilot.steps, "warmup": warmup}
        for i, both in enumerate(zip(thresholds, retrials, strict=True)):
            row[f"threshold {i}"], row[f"retrials {i}"] = both
        return {HIDDEN + name: value for name, value in row.items()}

    def filled(self, row: dict[str, float]) -> Plan:
        """With its gaps filled from a pilot's row, which is empty if that was interrupted."""

        def listed(what: str) -> list[float]:
            return [value for name, value in row.items() if name.startswith(HIDDEN + what)]

        warmup, thresholds, retrials = self.warmup, self.thresholds, self.retrials
        if warmup is None:
            warmup = min(row.get(HIDDEN + "warmup", 1.0), (self.horizon or math.inf) / 2)
        if thresholds is None or not row:
            thresholds = tuple(listed("threshold"))
        if retrials is None or not row:
            retrials = tuple(map(int, listed("retrials")))
        horizon = self.horizon or 5 * max(warmup, row.get(HIDDEN + "warmup", 1.0))
        return Plan(
            self.level, self.hysteresis, warmup, horizon, thresholds, retrials, self.station
        )


def pilot(build: Callable[[], object], rng: Stream, plan: Plan) -> dict[str, float]:
    walker = PythonWalker(build, rng, plan.hitting)
    try:
        return plan.explored(walker, compiled=False)
    except DistsimError as error:
        if changed := walker.changed():
            raise DistsimError(f"{error} {stray_state(changed)}") from None
        raise


def main_trial(build: Callable[[], object], rng: Stream, plan: Plan) -> dict[str, float]:
    walker, goal = PythonWalker(build, rng, plan.hitting), plan.goal(compiled=False)
    thresholds, retrials = plan.splits
    names = columns(len(thresholds))
    out, frames = [0.0] * len(names), [[0.0] * 5 for _ in thresholds]
    if end := splitting.main_trial(walker, goal, thresholds, retrials, frames, out):
        raise DistsimError(TROUBLES[end].format(goal.most_steps))
    return dict(zip(names, out, strict=True)) | {CHANGED + each: 1 for each in walker.changed()}

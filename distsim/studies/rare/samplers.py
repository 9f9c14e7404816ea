"""RESTART's rows: the pilot of a sweep point, and main trials."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from distsim.compiled import Compiled
from distsim.errors import DistsimError
from distsim.execution.model.wrapping import Wrapper
from distsim.execution.rows import Params
from distsim.marks import HIDDEN
from distsim.models.offering import QueueingModel
from distsim.models.rare import Explorer, Walks
from distsim.stats import splitting
from distsim.stats.splitting import Goal
from distsim.stats.thresholds import TROUBLES, Pilot
from distsim.streams import Stream
from distsim.studies.outline import PLAN
from distsim.studies.rare.walking import PythonWalker, stray_state

METRIC = "probability"
CHANGED = HIDDEN + "changed "
MOST_STEPS = 1_000_000, 100_000_000  # of a model in Python, and of a built-in one


def columns(thresholds: int) -> list[str]:
    """The names of what `splitting.main_trial` adds up."""
    hits = (f"hits {i}" for i in range(thresholds + 1))
    return [METRIC, *(HIDDEN + name for name in ("square", "steps", "plain steps", *hits))]


class Plan(NamedTuple):
    """A sweep point's main trials. What is None is left to the pilot."""

    level: Any  # as the user gave it, it may be the name of a parameter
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

    def goal(self, built_in: bool) -> Goal:
        times = float(self.warmup or 0), float(self.horizon or 1)
        return Goal(float(self.level), float(self.hysteresis), *times, MOST_STEPS[built_in])


class PilotRow(Wrapper):
    def __call__(self, rng: Stream, seed: int, **params: Any) -> dict[str, float]:
        plan = Plan(*params.pop(PLAN))
        built_in = isinstance(self.model, QueueingModel)
        explorer: Any = PythonWalker(lambda: self.build(rng, seed, params), rng, plan.hitting)
        if isinstance(self.model, QueueingModel):
            explorer = Explorer(Walks(self.model.system(**params), plan.station), rng, plan.hitting)
        given = None if plan.thresholds is None else [*plan.thresholds]
        pilot = Pilot(explorer, plan.goal(built_in), given)
        try:
            thresholds, retrials, warmup = pilot.plan()
        except DistsimError as error:
            if not built_in and (changed := explorer.changed()):
                raise DistsimError(f"{error} {stray_state(changed)}") from None
            raise
        row = {"steps": pilot.steps, "warmup": warmup}
        for i, both in enumerate(zip(thresholds, retrials, strict=True)):
            row[f"threshold {i}"], row[f"retrials {i}"] = both
        return {HIDDEN + name: value for name, value in row.items()}


def after_pilot(plan: Plan, row: dict[str, float]) -> Plan:
    """The plan with its gaps filled from a pilot's row, which is empty if that was interrupted."""

    def listed(what: str) -> list[float]:
        return [value for name, value in row.items() if name.startswith(HIDDEN + what)]

    warmup = plan.warmup
    if warmup is None:
        warmup = min(row.get(HIDDEN + "warmup", 1.0), (plan.horizon or math.inf) / 2)
    thresholds, retrials = plan.thresholds, plan.retrials
    if thresholds is None or not row:
        thresholds = tuple(listed("threshold"))
    if retrials is None or not row:
        retrials = tuple(map(int, listed("retrials")))
    horizon = plan.horizon or 5 * max(warmup, row.get(HIDDEN + "warmup", 1.0))
    return plan._replace(warmup=warmup, horizon=horizon, thresholds=thresholds, retrials=retrials)


class MainTrial(Wrapper):
    def __call__(self, rng: Stream, seed: int, **params: Any) -> dict[str, float]:
        plan: Any = Plan(*params.pop(PLAN))
        walker = PythonWalker(lambda: self.build(rng, seed, params), rng, plan.hitting)
        names, goal = columns(len(plan.thresholds)), plan.goal(False)
        out, frames = [0.0] * len(names), [[0.0] * 5 for _ in plan.thresholds]
        if end := splitting.main_trial(walker, goal, plan.thresholds, plan.retrials, frames, out):
            raise DistsimError(TROUBLES[end].format(goal.most_steps))
        return dict(zip(names, out, strict=True)) | {CHANGED + each: 1 for each in walker.changed()}


class _CompiledTrials:
    extras = ()

    def __init__(self, model: QueueingModel, params: dict[str, Any]) -> None:
        self.plan: Any = Plan(*params.pop(PLAN))
        self.walks = Walks(model.system(**params), self.plan.station)
        self.metrics = columns(len(self.plan.thresholds or ()))

    def replicate(self, rng: Stream, count: int, metrics: Sequence[str]) -> Any:
        splits = self.plan.thresholds, self.plan.retrials
        return self.walks.trials(rng, count, self.plan.goal(True), *splits, len(self.metrics)).T


@dataclass(frozen=True)
class CompiledTrials(Compiled):
    model: QueueingModel

    def configure(self, params: Params) -> _CompiledTrials:
        return _CompiledTrials(self.model, dict(params))

"""RESTART's two kinds of row: the pilot of a sweep point, and its main trials.

RESTART estimates how likely a state's importance is to reach a level. A path that crosses a
threshold on the way is split into retrials. The pilot is a first run that chooses the thresholds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from distsim.adapters.splitting.splittable import PythonWalker, stray_state_warning
from distsim.errors import DistsimError
from distsim.marks import HIDDEN
from distsim.stats import splitting
from distsim.stats.splitting import FRAME_SIZE, Goal
from distsim.stats.thresholds import TROUBLES, Explorer, Pilot
from distsim.streams import Stream

METRIC = "probability"
CHANGED_PREFIX = (
    HIDDEN + "changed "
)  # starts the name of a column that reports an attribute of the model
PILOT_STEPS = HIDDEN + "steps"
_PILOT_WARMUP = HIDDEN + "warmup"
# In a pilot's row, each of these is followed by the number of a threshold.
_PILOT_THRESHOLD = HIDDEN + "threshold "
_PILOT_RETRIALS = HIDDEN + "retrials "

MOST_PYTHON_STEPS = 1_000_000  # after which a trial counts as endless
MOST_COMPILED_STEPS = 100_000_000
_WARMUPS_IN_HORIZON = 5


def columns(threshold_count: int) -> list[str]:
    """Return the names of what `splitting.main_trial` adds up, in its order."""
    hidden_names = ["square", "steps", "plain steps"]
    for number in range(threshold_count + 1):  # the last is for the level itself
        hidden_names.append(f"hits {number}")
    return [METRIC, *(HIDDEN + name for name in hidden_names)]


class Plan(NamedTuple):
    """How a sweep point's main trials are run. A time or a split that is None awaits the pilot."""

    level: float  # the importance at which the rare event begins
    hysteresis: float  # how far below its threshold a retrial must fall to end
    warmup: float | None
    horizon: float | None  # infinite for a hitting probability
    thresholds: tuple[float, ...] | None
    retrials: tuple[int, ...] | None  # at each threshold
    station: int | None  # whose customers a built-in model counts, or None for all

    @property
    def hitting(self) -> bool:
        """Whether it is for the chance of reaching the level, and not the share of time there."""
        return self.horizon == math.inf

    @property
    def has_gaps(self) -> bool:
        """Whether it leaves anything for a pilot to choose."""
        return None in (self.warmup, self.horizon, self.thresholds, self.retrials)

    @property
    def splits(self) -> tuple[tuple[float, ...], tuple[int, ...]]:
        """The thresholds, and the retrials at each. Either is empty if it is not yet chosen."""
        return self.thresholds or (), self.retrials or ()

    def goal(self, *, compiled: bool) -> Goal:
        """Return what the walks of `splitting` need of the plan, with stand-ins for any gaps."""
        return Goal(
            level=self.level,
            hysteresis=self.hysteresis,
            warmup=float(self.warmup or 0),
            horizon=float(self.horizon or 1),
            most_steps=MOST_COMPILED_STEPS if compiled else MOST_PYTHON_STEPS,
        )

    def pilot_row(self, explorer: Explorer, *, compiled: bool) -> dict[str, float]:
        """Run the pilot on a model's explorer, and return its choices as a row for `filled`."""
        given_thresholds = None if self.thresholds is None else list(self.thresholds)
        pilot = Pilot(explorer, self.goal(compiled=compiled), given_thresholds)
        thresholds, retrials, warmup = pilot.plan()
        row = {PILOT_STEPS: pilot.steps, _PILOT_WARMUP: warmup}
        for number, (threshold, count) in enumerate(zip(thresholds, retrials, strict=True)):
            row[f"{_PILOT_THRESHOLD}{number}"] = threshold
            row[f"{_PILOT_RETRIALS}{number}"] = count
        return row

    def filled(self, row: dict[str, float]) -> Plan:
        """Return the plan with its gaps filled from a pilot's row.

        The row is empty if the pilot was interrupted, and the plan then has no thresholds at all.
        """
        pilots_warmup = row.get(_PILOT_WARMUP, 1.0)
        warmup = self.warmup
        if warmup is None:
            half_horizon = (self.horizon or math.inf) / 2
            warmup = min(pilots_warmup, half_horizon)
        horizon = self.horizon or _WARMUPS_IN_HORIZON * max(warmup, pilots_warmup)

        thresholds = self.thresholds
        if thresholds is None or not row:
            thresholds = tuple(_values_starting(_PILOT_THRESHOLD, row))
        retrials = self.retrials
        if retrials is None or not row:
            retrials = tuple(map(int, _values_starting(_PILOT_RETRIALS, row)))
        return self._replace(
            warmup=warmup, horizon=horizon, thresholds=thresholds, retrials=retrials
        )


def _values_starting(prefix: str, row: dict[str, float]) -> list[float]:
    """Return, in order, a row's values whose names start with the prefix."""
    return [value for name, value in row.items() if name.startswith(prefix)]


def run_pilot(call_model: Callable[[], object], rng: Stream, plan: Plan) -> dict[str, float]:
    """Run the pilot for a model in Python, and return its row.

    If it fails and the model has changed its own attributes, the error adds that likely cause.
    """
    walker = PythonWalker(call_model, rng, plan.hitting)
    try:
        return plan.pilot_row(walker, compiled=False)
    except DistsimError as error:
        changed = walker.changed_attributes()
        if changed:
            raise DistsimError(f"{error} {stray_state_warning(changed)}") from None
        raise


def run_main_trial(call_model: Callable[[], object], rng: Stream, plan: Plan) -> dict[str, float]:
    """Run one main trial of a model in Python, with all its retrials, and return its row.

    The row has a further column for each of its own attributes that the model has changed.
    """
    walker = PythonWalker(call_model, rng, plan.hitting)
    goal = plan.goal(compiled=False)
    thresholds, retrials = plan.splits
    names = columns(len(thresholds))
    sums = [0.0] * len(names)
    frames = [[0.0] * FRAME_SIZE for _ in thresholds]
    ending = splitting.main_trial(walker, goal, thresholds, retrials, frames, sums)
    if ending != splitting.DONE:
        raise DistsimError(TROUBLES[ending].format(goal.most_steps))
    row = dict(zip(names, sums, strict=True))
    for attribute in walker.changed_attributes():
        row[CHANGED_PREFIX + attribute] = 1
    return row

"""RESTART's main trials, and the pilot that plans them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from distsim.adapters.adapter import Adapter
from distsim.adapters.caller import Caller, Request
from distsim.adapters.splitting.main_trials import METRIC, Plan
from distsim.samplers.sampler import Sampler


@dataclass(frozen=True)
class _Planned(Sampler):
    """A sampler whose rows follow a plan of thresholds and retrials at each sweep point."""

    plans: Sequence[Plan]  # by sweep point

    def key(self, point: int) -> tuple[object, object]:
        return [], tuple(self.plans[point])


@dataclass(frozen=True)
class PilotTrials(_Planned):
    """There is one row at each point, which says how to fill the gaps in its plan."""

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.pilots(request, self.plans)


@dataclass(frozen=True)
class MainTrials(_Planned):
    """A row is one main trial with all its retrials."""

    tag = "restart"
    unit = "main trials"
    metrics = (METRIC,)

    def caller(self, adapter: Adapter, request: Request) -> Caller:
        return adapter.trials(request, self.plans)

    def place(self, point: int, copy: int, row: int) -> str:
        return f"main trial {row}"

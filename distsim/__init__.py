"""Parallel, distributed replications of stochastic simulations, run to a target precision."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from distsim.errors import DistsimError, DistsimWarning, InputError, ModelError
from distsim.marks import REGENERATION, Weighted
from distsim.version import VERSION

if TYPE_CHECKING:
    from distsim import events, models, stats
    from distsim.execution.model.command import command
    from distsim.results.result import Result
    from distsim.studies.concluding import load
    from distsim.studies.rare.recipe import restart
    from distsim.studies.replaying import replay
    from distsim.studies.replicating import compare, run, select_best
    from distsim.studies.steady.recipe import steady_state

__version__ = VERSION
__all__ = [
    "REGENERATION",
    "DistsimError",
    "DistsimWarning",
    "InputError",
    "ModelError",
    "Result",
    "Weighted",
    "command",
    "compare",
    "events",
    "load",
    "models",
    "replay",
    "restart",
    "run",
    "select_best",
    "stats",
    "steady_state",
]

# Imported on first use, so that neither `distsim --help` nor a worker pays for xarray and SciPy.
_HOMES = {
    "Result": "results.result",
    "command": "execution.model.command",
    "compare": "studies.replicating",
    "load": "studies.concluding",
    "replay": "studies.replaying",
    "restart": "studies.rare.recipe",
    "run": "studies.replicating",
    "select_best": "studies.replicating",
    "steady_state": "studies.steady.recipe",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"distsim.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"distsim.{name}")
    raise AttributeError(f"module 'distsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Parallel, distributed replications of stochastic simulations, run to a target precision."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from distsim.errors import DistsimError, DistsimWarning, InputError, ModelError
from distsim.marks import REGENERATION, Weighted
from distsim.version import VERSION

if TYPE_CHECKING:
    from distsim import events, models, stats
    from distsim.adapters.command import command
    from distsim.compiler.marking import jit
    from distsim.results.result import Result
    from distsim.studies.compare import compare
    from distsim.studies.load import load
    from distsim.studies.replay import replay
    from distsim.studies.restart import restart
    from distsim.studies.run import run
    from distsim.studies.select_best import select_best
    from distsim.studies.select_cheapest import select_cheapest
    from distsim.studies.sensitivity import sensitivity
    from distsim.studies.steady_state import steady_state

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
    "jit",
    "load",
    "models",
    "replay",
    "restart",
    "run",
    "select_best",
    "select_cheapest",
    "sensitivity",
    "stats",
    "steady_state",
]

# Imported on first use, so that neither `distsim --help` nor a worker pays for xarray and SciPy.
_STUDIES = ["compare", "load", "replay", "restart", "run", "sensitivity", "steady_state"]
_STUDIES += ["select_best", "select_cheapest"]
_HOMES = {"Result": "results.result", "command": "adapters.command", "jit": "compiler.marking"}
_HOMES |= {name: f"studies.{name}" for name in _STUDIES}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"distsim.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"distsim.{name}")
    raise AttributeError(f"module 'distsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Parallel, distributed replications of stochastic simulations, run to a target precision."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from distsim.errors import DistsimError, DistsimWarning, InputError, ModelError
from distsim.marks import REGENERATION, Weighted
from distsim.util.imports import with_whole_imports
from distsim.version import VERSION

if TYPE_CHECKING:
    from distsim import events, models, stats
    from distsim.adapters.command import command
    from distsim.compiler.marking import jit
    from distsim.inputs.arrivals import ArrivalProfile
    from distsim.inputs.fit import Fit
    from distsim.results.result import Result
    from distsim.studies.compare import compare
    from distsim.studies.fit import fit
    from distsim.studies.fit_arrivals import fit_arrivals
    from distsim.studies.load import load
    from distsim.studies.optimize import optimize
    from distsim.studies.read_log import read_log
    from distsim.studies.replay import replay
    from distsim.studies.report import report
    from distsim.studies.restart import restart
    from distsim.studies.run import run
    from distsim.studies.select_best import select_best
    from distsim.studies.select_cheapest import select_cheapest
    from distsim.studies.sensitivity import sensitivity
    from distsim.studies.steady_state import steady_state
    from distsim.studies.validate import validate

__version__ = VERSION
__all__ = [
    "REGENERATION",
    "ArrivalProfile",
    "DistsimError",
    "DistsimWarning",
    "Fit",
    "InputError",
    "ModelError",
    "Result",
    "Weighted",
    "command",
    "compare",
    "events",
    "fit",
    "fit_arrivals",
    "jit",
    "load",
    "models",
    "optimize",
    "read_log",
    "replay",
    "report",
    "restart",
    "run",
    "select_best",
    "select_cheapest",
    "sensitivity",
    "stats",
    "steady_state",
    "validate",
]

# The module that defines each name which is imported on first use, so that neither
# `distsim --help` nor a worker pays for xarray and SciPy.
_DEFINED_IN = {
    "ArrivalProfile": "distsim.inputs.arrivals",
    "Fit": "distsim.inputs.fit",
    "Result": "distsim.results.result",
    "command": "distsim.adapters.command",
    "compare": "distsim.studies.compare",
    "fit": "distsim.studies.fit",
    "fit_arrivals": "distsim.studies.fit_arrivals",
    "jit": "distsim.compiler.marking",
    "load": "distsim.studies.load",
    "optimize": "distsim.studies.optimize",
    "read_log": "distsim.studies.read_log",
    "replay": "distsim.studies.replay",
    "report": "distsim.studies.report",
    "restart": "distsim.studies.restart",
    "run": "distsim.studies.run",
    "select_best": "distsim.studies.select_best",
    "select_cheapest": "distsim.studies.select_cheapest",
    "sensitivity": "distsim.studies.sensitivity",
    "steady_state": "distsim.studies.steady_state",
    "validate": "distsim.studies.validate",
}
_SUBPACKAGES = "events", "models", "stats"


@with_whole_imports
def __getattr__(name: str) -> Any:
    """Return a public function, class or subpackage, which is imported only when it is used."""
    if name in _DEFINED_IN:
        module = importlib.import_module(_DEFINED_IN[name])
        return getattr(module, name)
    if name in _SUBPACKAGES:
        return importlib.import_module(f"distsim.{name}")
    raise AttributeError(f"module 'distsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    """Return the public names, including those that have not been imported yet."""
    return __all__

"""The two kinds of process in Python: a generator, and a simulation on the event engine."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator

from distsim.adapters.long_runs.generator_process import GeneratorProcess
from distsim.adapters.long_runs.process import Process
from distsim.adapters.long_runs.simulation_process import SimulationProcess
from distsim.errors import DistsimError
from distsim.events.simulation import Simulation
from distsim.util.checks import brief


def is_endless(model: object) -> bool:
    """Return whether calling the model is sure to give a process, and no replication's output."""
    if isinstance(model, type) and issubclass(model, Simulation):
        return True
    return inspect.isgeneratorfunction(model) or inspect.iscoroutinefunction(model)


def process_of(output: object, watched: Iterable[str] = ()) -> Process:
    """Return what a model has returned as a `Process`, or raise `DistsimError` if it is none.

    The process keeps the single observations of the `watched` metrics.
    """
    if isinstance(output, Simulation):
        return SimulationProcess(output, watched)
    if isinstance(output, Iterator):
        return GeneratorProcess(output, watched)
    raise DistsimError(
        f"the model returned {brief(output)}. For steady_state it must be a generator that yields "
        "observations without end, or return a distsim.events.Simulation that has not been run."
    )

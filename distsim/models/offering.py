"""What a built-in model offers to each kind of study."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from distsim import tracing
from distsim.compiled import CompiledModel
from distsim.errors import InputError
from distsim.models import running, theory
from distsim.models.long_runs import Cycles, LongRun
from distsim.models.replications import Replications, conditional
from distsim.models.system import System
from distsim.streams import Stream

Params = Mapping[str, Any]
MAX_TRACE = 1_000_000


class QueueingModel(CompiledModel):
    """Made from a function that checks the parameters and returns their `System`."""

    def __init__(self, system: Callable[..., System]) -> None:
        super().__init__(system)
        self.system = system

    def configure(self, params: Params) -> Replications:
        system = self.system(**params)
        if (system.customers is None) == (system.horizon is None):
            raise InputError(
                "give either customers (how many arrive) or horizon (how long the run lasts)"
                f"{'.' if system.customers is None else ', not both.'}"
            )
        return Replications(system)

    def events(
        self, rng: Stream, params: Params, most: int = MAX_TRACE
    ) -> Iterator[tuple[float, str, int, int]]:
        """The first events of a replication: time, kind, customer and station."""
        return running.events(self.configure(params).system, rng, most)

    def __call__(self, rng: Stream, **params: Any) -> dict[str, float]:
        metrics = super().__call__(rng, **params)
        if write := tracing.writer():
            several, count = len(self.system(**params).stations) > 1, 0
            for time, event, customer, station in self.events(rng, params):
                place = f" at station {station}" * several
                write(tracing.line(time, f"{event:<7} customer {customer}{place}"))
                count += 1
            if count == MAX_TRACE:
                write(f"(a trace ends after {count:,} events)")
        return metrics

    def known_means(self, params: Params) -> dict[str, dict[str, float]]:
        system = self.system(**params)
        exact, limit = theory.finite_run(system), theory.long_run(system)
        # Beside the run's own mean, the steady state would only mislead.
        known = {"exact": exact} if "wait" in exact else {"exact": exact, "steady_state": limit}
        return {heading: _widened(means, system) for heading, means in known.items()}

    def endless(self, params: Params) -> System:
        return replace(self.system(**params), customers=None, horizon=None)

    def steady_means(self, params: Params) -> dict[str, float]:
        return _widened(theory.long_run(system := self.endless(params)), system)

    def long_run(self, rng: Stream, params: Params, extras: Sequence[str]) -> LongRun:
        return LongRun(self.endless(params), extras, rng)

    def cycles(self, params: Params, extras: Sequence[str], group: int) -> Cycles:
        return Cycles(self.endless(params), extras, group)


def _widened(means: dict[str, float], system: System) -> dict[str, float]:
    """With the conditional estimators, which have the means of what they stand for."""
    rate = system.stations[0].arrival_rate
    for name in conditional(system, endless=True):
        plain, factor = ("blocking", rate) if name.startswith("loss") else ("sojourn", 1)
        if plain in means:
            means = means | {name: factor * means[plain]}
    return means

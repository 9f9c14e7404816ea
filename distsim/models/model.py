"""A built-in model as the callable object that users hand to a study."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace

from distsim.errors import InputError
from distsim.models.replications import Replications
from distsim.models.running import TracedEvent, traced_events
from distsim.models.system import System
from distsim.rows import Params
from distsim.streams import Stream
from distsim.util import tracing

MAX_TRACE = 1_000_000  # events


class QueueingModel:
    """Makes a model of a function that checks some parameters and returns their `System`.

    The model has the name and docstring of that function. It is called like any other model, with
    `rng` and then the function's parameters.
    """

    def __init__(self, system: Callable[..., System]) -> None:
        self.system = system
        self.__name__ = system.__name__
        self.__qualname__ = system.__name__
        self.__module__ = system.__module__
        self.__doc__ = system.__doc__
        rng = inspect.Parameter("rng", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = inspect.signature(system).parameters.values()
        self.__signature__ = inspect.Signature([rng, *parameters])

    def __reduce__(self) -> str:
        """Pickle the model by its name, so that workers use their own compiled copy."""
        return self.__name__

    def __repr__(self) -> str:
        return f"distsim.models.{self.__name__}"

    def configure(self, params: Params) -> Replications:
        """Return the replications of the system with these parameters, which must say its end."""
        system = self.system(**params)
        advice = "give either customers (how many arrive) or horizon (how long the run lasts)"
        if system.customers is None and system.horizon is None:
            raise InputError(f"{advice}.")
        if system.customers is not None and system.horizon is not None:
            raise InputError(f"{advice}, not both.")
        return Replications(system)

    def endless(self, params: Params) -> System:
        """Return the system with these parameters, but without any end to its run."""
        return replace(self.system(**params), customers=None, horizon=None)

    def events(self, rng: Stream, params: Params, most: int = MAX_TRACE) -> Iterator[TracedEvent]:
        """Yield the first events of the replication of `rng`, up to `most` of them."""
        return traced_events(self.configure(params).system, rng, most)

    def __call__(self, rng: Stream, **params: object) -> dict[str, float]:
        """Return the metrics of the replication of `rng`, and write its trace if one is wanted."""
        if not isinstance(rng, Stream):
            raise TypeError(
                f"{self.__name__}() needs the rng that distsim gives a model. "
                f"For one replication, use distsim.replay({self.__name__}, 0, params=…, seed=…)."
            )
        replications = self.configure(params)
        values = replications.replicate(rng, 1, replications.metrics)[:, 0].tolist()
        write = tracing.writer()
        if write:
            _write_trace(replications.system, rng, write)
        return dict(zip(replications.metrics, values, strict=True))


def _write_trace(system: System, rng: Stream, write: tracing.Writer) -> None:
    """Write a line for each event of the replication of `rng`, up to `MAX_TRACE` of them."""
    count = 0
    for event in traced_events(system, rng, MAX_TRACE):
        text = f"{event.name:<7} customer {event.customer}"
        if len(system.stations) > 1:
            text += f" at station {event.station}"
        write(tracing.line(event.time, text))
        count += 1
    if count == MAX_TRACE:
        write(f"(a trace ends after {count:,} events)")

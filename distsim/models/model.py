"""A built-in model, as users call it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from distsim.errors import InputError
from distsim.models import running
from distsim.models.replications import Replications
from distsim.models.system import System
from distsim.rows import Params
from distsim.streams import Stream
from distsim.util import tracing

MAX_TRACE = 1_000_000


class QueueingModel:
    """Made from a function that checks the parameters and returns their `System`.

    It is callable like any other model, with the name and the parameters of that function.
    """

    def __init__(self, system: Callable[..., System]) -> None:
        self.system = system
        self.__name__ = self.__qualname__ = system.__name__
        self.__module__, self.__doc__ = system.__module__, system.__doc__
        rng = inspect.Parameter("rng", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        self.__signature__ = inspect.Signature(
            [rng, *inspect.signature(system).parameters.values()]
        )

    def __reduce__(self) -> str:
        return self.__name__  # by name, so that workers use their own compiled copy

    def __repr__(self) -> str:
        return f"distsim.models.{self.__name__}"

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
        if not isinstance(rng, Stream):
            raise TypeError(
                f"{self.__name__}() needs the rng that distsim gives a model. "
                f"For one replication, use distsim.replay({self.__name__}, 0, params=…, seed=…)."
            )
        configured = self.configure(params)
        values = configured.replicate(rng, 1, configured.metrics)[:, 0].tolist()
        if write := tracing.writer():
            several, count = len(configured.system.stations) > 1, 0
            for time, event, customer, station in self.events(rng, params):
                place = f" at station {station}" * several
                write(tracing.line(time, f"{event:<7} customer {customer}{place}"))
                count += 1
            if count == MAX_TRACE:
                write(f"(a trace ends after {count:,} events)")
        return dict(zip(configured.metrics, values, strict=True))

    def endless(self, params: Params) -> System:
        return replace(self.system(**params), customers=None, horizon=None)

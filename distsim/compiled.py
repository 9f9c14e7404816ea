"""What a model offers so that whole blocks of its replications run in one call."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from distsim.streams import Stream


class Configured(Protocol):
    """A compiled model whose parameters have been checked."""

    @property
    def metrics(self) -> list[str]: ...

    def replicate(self, rng: Stream, count: int, metrics: Sequence[str]) -> Any: ...


class CompiledModel:
    """A model that is callable like any other, made from a function that checks its parameters."""

    def __init__(self, configure: Callable[..., Configured]) -> None:
        self.configure = configure
        self.__name__ = self.__qualname__ = configure.__name__
        self.__module__, self.__doc__ = configure.__module__, configure.__doc__
        rng = inspect.Parameter("rng", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = inspect.signature(configure).parameters.values()
        self.__signature__ = inspect.Signature([rng, *parameters])

    def __call__(self, rng: Stream, **params: Any) -> dict[str, float]:
        if not isinstance(rng, Stream):
            raise TypeError(
                f"{self.__name__}() needs the rng that distsim gives a model. "
                f"For one replication, use distsim.replay({self.__name__}, 0, params=…, seed=…)."
            )
        system = self.configure(**params)
        values = system.replicate(rng, 1, system.metrics)
        return dict(zip(system.metrics, values[:, 0].tolist(), strict=True))

    def known_means(self, params: Mapping[str, Any]) -> dict[str, dict[str, float]]:
        """What theory says of the metrics, under the headings "exact" and "steady_state"."""
        return {}

    def __reduce__(self) -> str:
        return self.__name__  # by name, so that workers use their own compiled copy

    def __repr__(self) -> str:
        return f"distsim.models.{self.__name__}"

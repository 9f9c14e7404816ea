"""What a model offers so that whole blocks of its replications run in one call."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from distsim.streams import Stream


class Configured(Protocol):
    """A compiled model whose parameters have been checked."""

    @property
    def metrics(self) -> list[str]: ...

    @property
    def extras(self) -> Sequence[str]:
        """More metrics, which are computed only on request."""

    def replicate(self, rng: Stream, count: int, metrics: Sequence[str]) -> Any: ...


class Compiled:
    """Whatever computes rows a block at a time."""

    def configure(self, params: Mapping[str, Any]) -> Configured:
        raise NotImplementedError


@dataclass(frozen=True)
class Recast(Compiled):
    """Rows of another kind than replications, which a `method` of the model configures."""

    model: CompiledModel
    method: str
    arguments: tuple[Any, ...]

    def configure(self, params: Mapping[str, Any]) -> Configured:
        return getattr(self.model, self.method)(params, *self.arguments)


class CompiledModel(Compiled):
    """A model that is callable like any other, with the name and parameters of a function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__name__ = self.__qualname__ = function.__name__
        self.__module__, self.__doc__ = function.__module__, function.__doc__
        rng = inspect.Parameter("rng", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = inspect.signature(function).parameters.values()
        self.__signature__ = inspect.Signature([rng, *parameters])

    def __call__(self, rng: Stream, **params: Any) -> dict[str, float]:
        if not isinstance(rng, Stream):
            raise TypeError(
                f"{self.__name__}() needs the rng that distsim gives a model. "
                f"For one replication, use distsim.replay({self.__name__}, 0, params=…, seed=…)."
            )
        system = self.configure(params)
        values = system.replicate(rng, 1, system.metrics)
        return dict(zip(system.metrics, values[:, 0].tolist(), strict=True))

    def __reduce__(self) -> str:
        return self.__name__  # by name, so that workers use their own compiled copy

    def __repr__(self) -> str:
        return f"distsim.models.{self.__name__}"

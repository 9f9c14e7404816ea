"""A user's model inside a sampler, whose rows are something else than its replications."""

from __future__ import annotations

from typing import Any

from distsim.execution.model.signature import Signature
from distsim.execution.rows import Model, Params
from distsim.streams import Stream


class Wrapper:
    """A subclass is called like any model: with `rng`, `seed` and the parameters."""

    def __init__(self, model: Model) -> None:
        self.model, self._supplied = model, Signature(model).supplied

    def build(self, rng: Stream, seed: int, params: Params) -> Any:
        supplied = {"rng": rng, "seed": seed}
        return self.model(**params, **{name: supplied[name] for name in self._supplied})

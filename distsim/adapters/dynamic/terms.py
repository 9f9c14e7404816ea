"""What the driver tells the callers of a model that is compiled as it runs."""

from __future__ import annotations

from typing import NamedTuple

from distsim.adapters.dynamic.warm_up import Patience


class Terms(NamedTuple):
    """What the driver has settled for a study's callers."""

    model_key: str  # a digest of the model and of some of its parameters
    verify: bool
    least_rows: int
    patience: Patience
    sources: dict[str, str]  # the text of the user's files, which a worker may lack
    refusal: str | None  # why the typed compiler would not have the model, if it was asked

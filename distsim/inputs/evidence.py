"""What a fit keeps of its data and of how it was chosen. It does not grow with the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from distsim.inputs.laws import Empirical
from distsim.inputs.redrawing import Redrawer

if TYPE_CHECKING:
    import pandas as pd


class Rank(NamedTuple):
    """A candidate's row in the table of a fit."""

    family: str
    params: dict[str, float]
    bic: float
    delta_bic: float  # above the best
    log_likelihood: float
    distance: float  # the greatest between its distribution function and the data's
    p_value: float
    mean: float
    p99: float


@dataclass(frozen=True)
class Evidence:
    """All of a fit that its redrawn fits share."""

    digest: str  # of the data, and of all that was said about them
    source: str  # such as '"wait" in log.csv', or empty
    count: int
    censored_count: int
    unit: str | None
    step: float  # to which the data were rounded, or 0
    data: Empirical  # thinned. If some were censored, its probabilities may not reach 1.
    ranks: tuple[Rank, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    redrawer: Redrawer

    def table(self) -> pd.DataFrame:
        """Return the ranks as a new frame."""
        import pandas as pd

        rows = [rank._replace(params=dict(rank.params)) for rank in self.ranks]
        return pd.DataFrame(rows, columns=Rank._fields)

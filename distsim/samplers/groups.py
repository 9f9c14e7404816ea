"""How the runs of the model that make one row are combined."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from distsim.util.arrays import Floats


@dataclass(frozen=True)
class RunGroup:
    """The runs of one row. Each is a copy of the scenario, with its own streams or parameters.

    This class stands for a single run, and for runs that their estimator takes one by one.
    Its methods take values over (metric, policy, copy, row).
    """

    size: int = 1
    # Whether a row counts as the mean of its runs, which were made to vary less together.
    is_averaged: ClassVar[bool] = False
    # The column that tells the runs apart in a kept table. It is false for the first run.
    column: ClassVar[str | None] = None
    # Whether rows are independent of each other. If not, they are dealt to scramblings that are.
    are_rows_independent: ClassVar[bool] = True

    @property
    def is_single(self) -> bool:
        """Whether a row is just one run."""
        return self.size == 1

    @property
    def is_plain(self) -> bool:
        """Whether a row is just one run, which is independent of every other."""
        return self.is_single and self.are_rows_independent

    def mean(self, values: Floats) -> Floats:
        """Return the mean of each row's runs, over (metric, policy, row)."""
        if self.is_single:
            return values[:, :, 0]
        return values.mean(axis=2)

    def variance(self, values: Floats) -> Floats:
        """Return the mean squared distance of each row's runs from their mean."""
        return values.var(axis=2)


@dataclass(frozen=True)
class ScrambledRun(RunGroup):
    """A single run, which is one point of a scrambled Sobol' set."""

    are_rows_independent = False


@dataclass(frozen=True)
class MirroredPair(RunGroup):
    """A replication and its antithetic twin."""

    size: int = 2
    is_averaged = True
    column = "mirrored"

    def mean(self, values: Floats) -> Floats:
        return (values[:, :, 0] + values[:, :, 1]) / 2

    def variance(self, values: Floats) -> Floats:
        return ((values[:, :, 0] - values[:, :, 1]) / 2) ** 2

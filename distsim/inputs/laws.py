"""Single distributions: a member of a family, or the data themselves."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distsim.inputs import interpolation
from distsim.inputs.families.family import Family
from distsim.inputs.interpolation import Pieces
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats

EMPIRICAL = "empirical"


class Law(Protocol):
    """One distribution."""

    @property
    def name(self) -> str:
        """The name of its family."""

    @property
    def params(self) -> dict[str, float]:
        """Its parameters, by name."""

    @property
    def mean(self) -> float:
        """Its mean, which may be infinite."""

    def sf(self, x: Floats) -> Floats:
        """Return the probability of more than each x."""

    def pieces(self) -> Pieces:
        """Return its quantile function, cell by cell."""

    def in_scipy(self) -> SciPyDistribution:
        """Return it as one of SciPy's frozen distributions."""

    def identity(self) -> object:
        """Return plain values that tell it from any other."""


@dataclass(frozen=True)
class Member:
    """A family's distribution with some values of its parameters."""

    family: Family
    values: tuple[float, ...]

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def params(self) -> dict[str, float]:
        return dict(zip(self.family.parameters, self.values, strict=True)) | self.family.settings

    @property
    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return float(self.family.mean(*self.values))

    def sf(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.family.sf(x, *self.values)

    def pieces(self) -> Pieces:
        with np.errstate(all="ignore"):
            return self.family.pieces(*self.values)

    def in_scipy(self) -> SciPyDistribution:
        from distsim.inputs import in_scipy

        return in_scipy.frozen(self.family, self.values)

    def identity(self) -> object:
        # Another processor or version of SciPy may find other last digits in the same data.
        return self.name, [(name, f"{value:.7g}") for name, value in self.params.items()]


@dataclass(frozen=True)
class Empirical:
    """Some rising values, each with the probability of itself or a lower one."""

    values: Floats
    cumulative: Floats

    @property
    def name(self) -> str:
        return EMPIRICAL

    @property
    def params(self) -> dict[str, float]:
        return {}

    @property
    def masses(self) -> Floats:
        return np.diff(self.cumulative, prepend=0.0)

    @property
    def mean(self) -> float:
        return float((self.values * self.masses).sum())

    def sf(self, x: Floats) -> Floats:
        return 1 - np.append(0.0, self.cumulative)[np.searchsorted(self.values, x, "right")]

    def pieces(self) -> Pieces:
        return interpolation.steps(self.values, self.cumulative)

    def in_scipy(self) -> SciPyDistribution:
        from distsim.inputs import in_scipy

        return in_scipy.of_values(self.values, self.masses)

    def identity(self) -> object:
        digest = hashlib.sha256(self.values.tobytes() + self.cumulative.tobytes())
        return self.name, digest.hexdigest()

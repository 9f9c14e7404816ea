"""Families that are made from another by one more parameter, which comes last."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from distsim.inputs.families.axes import Axis, Outline, Within
from distsim.inputs.families.family import Family, Values
from distsim.inputs.interpolation import Pieces
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats


class _Variant(Family):
    """A family that has its base's name."""

    added_parameter: str

    def __init__(self, base: Family, handicap: float) -> None:
        self.base = base
        self.name = base.name
        self.parameters = (*base.parameters, self.added_parameter)
        self.is_discrete = base.is_discrete
        self.is_smooth = base.is_smooth
        self.handicap = base.handicap + handicap

    @property
    def settings(self) -> dict[str, float]:
        return self.base.settings

    def from_axes(self, *values: Values) -> Sequence[Values]:
        *of_base, added = values
        return *self.base.from_axes(*of_base), added


class Shifted(_Variant):
    """A family of distributions above zero, moved to start at some other value."""

    added_parameter = "shift"
    is_signed = True

    def axes(self, outline: Outline) -> Sequence[Axis]:
        shift = outline.lower_bound()
        start = float(shift.value(np.zeros(())))
        return [*self.base.axes(outline.less(start)), shift]

    def log_density(self, x: Floats, *parameters: Values) -> Floats:
        *of_base, shift = parameters
        return self.base.log_density(x - shift, *of_base)

    def cdf(self, x: Floats, *parameters: Values) -> Floats:
        *of_base, shift = parameters
        return self.base.cdf(x - shift, *of_base)

    def sf(self, x: Floats, *parameters: Values) -> Floats:
        *of_base, shift = parameters
        return self.base.sf(x - shift, *of_base)

    def mean(self, *parameters: float) -> float:
        *of_base, shift = parameters
        return shift + self.base.mean(*of_base)

    def in_scipy(self, stats: Any, *parameters: float) -> SciPyDistribution:
        *of_base, shift = parameters
        frozen = self.base.in_scipy(stats, *of_base)
        return frozen.dist(*frozen.args, loc=shift, **frozen.kwds)

    def pieces(self, *parameters: float) -> Pieces:
        *of_base, shift = parameters
        pieces = self.base.pieces(*of_base)
        pieces.coefficients[:, 0] += shift
        return pieces


class WithZeros(_Variant):
    """A family whose values are zero with some chance, and otherwise come from its base."""

    added_parameter = "zero_share"

    def axes(self, outline: Outline) -> Sequence[Axis]:
        others = outline.without_zeros()
        share = 1 - others.count / outline.count
        return [*self.base.axes(others), Within(0.0, 1.0, share)]

    def log_density(self, x: Floats, *parameters: Values) -> Floats:
        *of_base, share = parameters
        return np.log1p(-share) + self.base.log_density(x, *of_base)

    def cdf(self, x: Floats, *parameters: Values) -> Floats:
        *of_base, share = parameters
        return np.where(x < 0, 0.0, share + (1 - share) * self.base.cdf(x, *of_base))

    def sf(self, x: Floats, *parameters: Values) -> Floats:
        *of_base, share = parameters
        return np.where(x < 0, 1.0, (1 - share) * self.base.sf(x, *of_base))

    def mean(self, *parameters: float) -> float:
        *of_base, share = parameters
        return (1 - share) * self.base.mean(*of_base)

    def pieces(self, *parameters: float) -> Pieces:
        *of_base, share = parameters
        edges, coefficients = self.base.pieces(*of_base)
        squeezed = np.minimum(share + (1 - share) * edges[:-1], 1.0)
        zeros = np.zeros_like(coefficients[:1])
        return Pieces(np.concatenate([[0.0], squeezed, [1.0]]), np.vstack([zeros, coefficients]))

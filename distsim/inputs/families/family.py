"""What a family of distributions must be able to say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from distsim.inputs import interpolation
from distsim.inputs.families.axes import Axis, Outline
from distsim.inputs.interpolation import Pieces
from distsim.inputs.quantile_table import SciPyDistribution
from distsim.util.arrays import Floats

Values = Any  # of one parameter: a number, or a column of them that is broadcast against the data

# Some families say something strong, and would often win by chance in a small sample.
HEAVY_HANDICAP = 2.0  # for a tail so heavy that the variance may be infinite
BOUND_HANDICAP = 8.0  # for a bound other than zero, beyond which no value can lie


class Family:
    """Distributions that differ only in a few parameters, which every method takes last, in order.

    These are written on `scipy.special`, since `scipy.stats` takes a second to import and a
    hundred microseconds for each call. The tests compare them with it.

    The `**_` of some methods only tells a type checker that each family names its own parameters.
    """

    name: str
    parameters: tuple[str, ...]
    is_discrete = False
    is_signed = False  # whether it can fit negative values
    handicap = 0.0  # what is added to its BIC when a family is chosen
    is_smooth = True  # whether the likelihood has no kinks

    @property
    def settings(self) -> dict[str, float]:
        """The parameters that are whole numbers, and so are chosen before the search."""
        return {}

    def axes(self, outline: Outline) -> Sequence[Axis]:
        """Return an axis for each parameter."""
        raise NotImplementedError

    def from_axes(self, *values: Values) -> Sequence[Values]:
        """Return the parameters that some values along the axes stand for."""
        return values

    def log_density(self, x: Floats, *parameters: Any, **_: Any) -> Floats:
        raise NotImplementedError

    def cdf(self, x: Floats, *parameters: Any, **_: Any) -> Floats:
        """Return the probability of x or less, for any x."""
        raise NotImplementedError

    def sf(self, x: Floats, *parameters: Any, **_: Any) -> Floats:
        """Return the probability of more than x, for any x."""
        raise NotImplementedError

    def quantile(self, below: Floats, above: Floats, *parameters: Any, **_: Any) -> Floats:
        """Return the quantiles that have these probabilities below and above them."""
        raise NotImplementedError

    def kinks(self, *parameters: Any, **_: Any) -> Floats | None:
        """Return the values, if any, at which the quantile function bends sharply."""
        return None

    def mean(self, *parameters: Any, **_: Any) -> float:
        raise NotImplementedError

    def in_scipy(self, stats: Any, *parameters: Any, **_: Any) -> SciPyDistribution:
        """Return the frozen distribution, given the module `scipy.stats`."""
        raise NotImplementedError

    def pieces(self, *parameters: float) -> Pieces:
        """Return the quantile function of one distribution, cell by cell."""
        kinks = self.kinks(*parameters)
        edges = None if kinks is None else self.cdf(kinks, *parameters)
        return interpolation.smooth_pieces(
            lambda below, above: self.quantile(below, above, *parameters), edges
        )


def unit_exponential(below: Floats, above: Floats) -> Floats:
    """Return the quantiles of the exponential distribution of mean 1."""
    return np.where(below < 0.5, -np.log1p(-below), -np.log(above))

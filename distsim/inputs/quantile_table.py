"""A quantile function as one plain array, from which any code can draw by inversion."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from distsim.errors import InputError
from distsim.inputs import interpolation, inversion
from distsim.inputs.interpolation import SMALLEST_TAIL, Pieces, QuantileFunction
from distsim.util import checks
from distsim.util.arrays import Floats

SciPyDistribution = Any  # frozen, or of the classes that SciPy has had since 1.15

_GUIDE_POINTS = np.minimum(np.arange(inversion.GUIDE_SLOTS + 2) / inversion.GUIDE_SLOTS, 1.0)
_FEWEST_STEPS = 64
_MOST_STEPS = 2**20
_NEGLIGIBLE_TAIL = 1e-9  # beyond the last of the most steps


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    """Return Gauss's nodes and weights, which take far longer to find than to use."""
    return np.polynomial.legendre.leggauss(inversion.TERMS)


class QuantileTable:
    """A quantile function: steps, or a polynomial in each of a few hundred cells of probability.

    `inversion.quantile_at(table.array, u)` gives one quantile, and Numba can compile that. Calling
    the table gives an array of them, with the same bits.
    """

    def __init__(self, array: Floats) -> None:
        array.flags.writeable = False
        self.array = array

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.array,)

    @classmethod
    def of(cls, distribution: Any) -> QuantileTable:
        """Return the table of a `Fit`, or of any of SciPy's distributions of one number."""
        table = getattr(distribution, "_quantiles", None)
        if isinstance(table, QuantileTable):
            return table
        table = cls.of_pieces(_of_scipy(distribution))
        if not np.isfinite(table.array).all():
            raise _no_quantiles(distribution)
        return table

    @classmethod
    def of_pieces(cls, pieces: Pieces) -> QuantileTable:
        """Return the table of some cells. Those of no width are left out."""
        edges, coefficients = pieces
        has_width = edges[1:] > edges[:-1]
        if not has_width.all():
            edges = np.append(0.0, edges[1:][has_width])
            coefficients = coefficients[has_width]
        guide = np.searchsorted(edges[1:], _GUIDE_POINTS)
        header = [coefficients.shape[1], inversion.EDGES + len(edges)]
        return cls(np.concatenate([guide, header, edges, coefficients.ravel()]))

    @property
    def pieces(self) -> Pieces:
        """The cells' edges and coefficients, as views of the array."""
        start = int(self.array[inversion.COEFFICIENTS_AT])
        terms = int(self.array[inversion.TERMS_AT])
        return Pieces(self.array[inversion.EDGES : start], self.array[start:].reshape(-1, terms))

    @property
    def lowest(self) -> float:
        """The least value that a draw can have."""
        return float(inversion.quantile_at(self.array, 0.0))

    @property
    def mean(self) -> float:
        """The mean of the draws. It is finite even where the distribution's is not."""
        return self._moment(1, about=0.0)

    @property
    def variance(self) -> float:
        """The variance of the draws. It is finite even where the distribution's is not."""
        return self._moment(2, about=self.mean)

    def _moment(self, power: int, about: float) -> float:
        """Return a first or second moment, by a quadrature that is exact for the polynomials."""
        nodes, weights = _quadrature()
        pieces = self.pieces
        distances = interpolation.values_at(pieces, (nodes + 1) / 2) - about
        by_cell = (distances**power * weights).sum(axis=1) / 2
        return float((by_cell * np.diff(pieces.edges)).sum())

    def __call__(self, probabilities: Floats) -> Floats:
        """Return the quantiles at an array of probabilities, which must be from 0 to 1."""
        edges, coefficients = self.pieces
        cells = edges[1:].searchsorted(probabilities)
        if coefficients.shape[1] == 1:
            return coefficients[:, 0].take(cells)
        left = edges.take(cells)
        shares = (probabilities - left) / (edges[1:].take(cells) - left)
        rows = coefficients.take(cells, axis=0)
        values = rows[..., -1] * shares
        for power in range(inversion.TERMS - 2, 0, -1):
            values += rows[..., power]
            values *= shares
        values += rows[..., 0]
        return values


def _no_quantiles(distribution: object) -> InputError:
    return InputError(
        f"the quantiles of {checks.brief(distribution)} are not single numbers. Give it one valid "
        "value for each of its parameters, as in scipy.stats.gamma(2.0, scale=1.5)."
    )


def _quantile_function(distribution: SciPyDistribution) -> QuantileFunction:
    """Return a distribution's quantile function, which takes each quantile from its nearer tail."""
    from_below = getattr(distribution, "ppf", None) or distribution.icdf
    from_above = getattr(distribution, "isf", None) or distribution.iccdf

    def quantile(below: Floats, above: Floats) -> Floats:
        values = np.empty(len(below))
        is_low = below <= 0.5
        for side, inverse, tails in ((is_low, from_below, below), (~is_low, from_above, above)):
            if side.any():
                values[side] = inverse(tails[side])
        return values

    return quantile


def _is_discrete(distribution: SciPyDistribution) -> bool:
    """Return whether a distribution is discrete. The newer ones all have a `pmf` and a `pdf`."""
    family = getattr(distribution, "dist", distribution)
    names = {base.__name__ for base in type(family).__mro__}
    return not names.isdisjoint(["rv_discrete", "DiscreteDistribution"])


def _of_scipy(distribution: SciPyDistribution) -> Pieces:
    """Return the pieces of one of SciPy's distributions."""
    try:
        median = distribution.median()
    except (AttributeError, TypeError):
        raise _no_quantiles(distribution) from None
    if np.ndim(median) or not np.isfinite(median):
        raise _no_quantiles(distribution)
    quantile = _quantile_function(distribution)
    if not _is_discrete(distribution):
        return interpolation.refined_pieces(quantile)

    family: Any = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):  # it was made from a list of values, which need not be whole
        shift = distribution.support()[0] - family.xk[0]
        return interpolation.steps(family.xk + float(shift), np.cumsum(family.pk))
    (lowest,) = quantile(np.array([SMALLEST_TAIL]), np.ones(1))
    return _of_whole_steps(distribution, lowest)


def _of_whole_steps(distribution: SciPyDistribution, lowest: float) -> Pieces:
    """Return the pieces of a distribution whose values lie one apart, from its lowest on."""
    count = _FEWEST_STEPS
    while True:
        values = lowest + np.arange(count, dtype=float)
        masses = distribution.pmf(values)
        cumulative = np.cumsum(masses)
        is_nearly_all = cumulative[-1] > 1 - _NEGLIGIBLE_TAIL
        if is_nearly_all and (masses[-1] < SMALLEST_TAIL or count >= _MOST_STEPS):
            return interpolation.steps(values, cumulative / cumulative[-1])
        if count >= _MOST_STEPS:
            raise InputError(
                f"this discrete distribution has over {_MOST_STEPS:,} likely values. "
                "Use a continuous one."
            )
        count *= 2

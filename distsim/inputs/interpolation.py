"""Approximates a quantile function by a polynomial in each of some cells of probability."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distsim.inputs.inversion import TERMS
from distsim.util.arrays import Floats

# It is given the probabilities below and above each quantile. The smaller one is the more exact.
QuantileFunction = Callable[[Floats, Floats], Floats]

SMALLEST_TAIL = 2.0**-53  # the step between uniforms
_DEGREE = TERMS - 1
_FINE_OCTAVES = 12  # from the median outwards. Each of the others is one cell.
_CELLS_IN_FINE_OCTAVE = 4
_TOLERANCE = 1e-9  # of a refined cell, as a share of its value and of the distribution's spread
_NARROWEST_SPLIT = 2.0**-44
_MOST_CELLS = 4000
_NORMAL_SCORES = 96

# Chebyshev's points include the cell's edges, so neighbouring polynomials meet.
_NODES = np.array([(1 - math.cos(math.pi * node / _DEGREE)) / 2 for node in range(TERMS)])
_BETWEEN_NODES = np.array([0.04, 0.5, 0.96])


def _lagrange_coefficients() -> Floats:
    """Return, for each node, the coefficients of the polynomial that is 1 there and 0 at others."""
    rows = []
    for node in _NODES:
        others = _NODES[node != _NODES]
        rows.append(np.poly(others)[::-1] / np.prod(node - others))
    return np.array(rows)


def _slope_weights() -> Floats:
    """Return the matrix from a polynomial's coefficients to those of its slope in Bernstein's form.

    If none of those is negative, the polynomial rises throughout its cell.
    """
    weights = np.zeros((TERMS, _DEGREE))
    for column in range(_DEGREE):
        for power in range(column + 1):
            share = math.comb(column, power) / math.comb(_DEGREE - 1, power)
            weights[power + 1, column] = (power + 1) * share
    return weights


_LAGRANGE = _lagrange_coefficients()
_SLOPE_WEIGHTS = _slope_weights()


def _usual_edges() -> Floats:
    """Return edges that crowd towards 0 and 1, where a quantile function is steep."""
    tails = [0.5]
    octave = 0
    while tails[-1] > SMALLEST_TAIL:
        cells = _CELLS_IN_FINE_OCTAVE if octave < _FINE_OCTAVES else 1
        top = tails[-1]
        tails += [top * (1 - (cell + 1) / (2 * cells)) for cell in range(cells)]
        octave += 1
    lower = np.array([*tails, 0.0])
    return np.concatenate([lower[::-1], 1 - lower[1:]])


class _Points(NamedTuple):
    """Some probabilities, as those below and above each."""

    below: Floats
    above: Floats


def _points_in(left: Floats, right: Floats, shares: Floats) -> _Points:
    """Return the points at these shares of each cell, cell after cell, kept off 0 and 1."""
    offsets = np.multiply.outer(right - left, shares)
    below = left[:, None] + offsets
    above = (1 - left)[:, None] - offsets
    return _Points(
        np.maximum(below.ravel(), SMALLEST_TAIL), np.maximum(above.ravel(), SMALLEST_TAIL)
    )


def _nodes_of(edges: Floats) -> _Points:
    """Return the nodes of all cells in rising order. One that two cells share comes once."""
    below, above = _points_in(edges[:-1], edges[1:], _NODES[:-1])
    return _Points(np.append(below, 1.0), np.append(above, SMALLEST_TAIL))


_USUAL_EDGES = _usual_edges()
_USUAL_NODES = _nodes_of(_USUAL_EDGES)


class Pieces(NamedTuple):
    """The edges of some cells, and a row of coefficients for each, with the constant first."""

    edges: Floats
    coefficients: Floats


def _mended(values: Floats) -> Floats:
    """Return quantiles that are finite and never fall, as a library's may not be far in a tail."""
    middle = len(values) // 2
    values = np.where(np.isfinite(values), values, np.nan)
    upper = np.fmax.accumulate(values[middle:])
    lower = np.fmin.accumulate(values[middle::-1])
    return np.concatenate([lower[:0:-1], upper])


def _through(edges: Floats, values: Floats) -> Pieces:
    """Return the polynomials through the values at the nodes. One that would dip is a line."""
    values = _mended(values)
    starts = values[:-1:_DEGREE]
    rises = values[1:].reshape(-1, _DEGREE) - starts[:, None]
    # Unlike a product of matrices, `einsum` does not depend on the BLAS or its threads.
    coefficients = np.einsum("cn,np->cp", rises, _LAGRANGE[1:])
    slopes = np.einsum("cp,pb->cb", coefficients, _SLOPE_WEIGHTS)
    may_dip = ~(slopes >= 0).all(axis=1)
    coefficients[may_dip] = 0.0
    coefficients[may_dip, 1] = rises[may_dip, -1]
    coefficients[:, 0] = starts
    return Pieces(edges, coefficients)


def smooth_pieces(quantile: QuantileFunction, kinks: Floats | None = None) -> Pieces:
    """Return the pieces of a quantile function, from one call of it.

    It must be smooth, except at the probabilities in `kinks`.
    """
    if kinks is None:
        return _through(_USUAL_EDGES, quantile(*_USUAL_NODES))
    edges = np.union1d(_USUAL_EDGES, np.clip(kinks, SMALLEST_TAIL, 1.0))
    return _through(edges, quantile(*_nodes_of(edges)))


@functools.cache
def _normal_score_grid() -> tuple[_Points, Floats]:
    """Return Chebyshev's points among the normal scores, and their weights in each usual node."""
    from scipy import special

    reach = -special.ndtri(SMALLEST_TAIL)
    below, above = _USUAL_NODES
    node_scores = np.copysign(special.ndtri(np.minimum(below, above)), below - above)
    angles = np.pi * (np.arange(_NORMAL_SCORES) + 0.5) / _NORMAL_SCORES
    scores = reach * np.cos(angles)
    signs = (-1.0) ** np.arange(_NORMAL_SCORES)
    weights = signs * np.sin(angles) / np.subtract.outer(node_scores, scores)  # barycentric
    weights /= weights.sum(axis=1, keepdims=True)
    return _Points(special.ndtr(scores), special.ndtr(-scores)), weights


def pieces_of_slow(quantile: QuantileFunction) -> Pieces:
    """Return the pieces of a slow quantile function, from a few of its values.

    Its logarithm must be very smooth in the normal score, as a gamma distribution's is.
    """
    points, weights = _normal_score_grid()
    logarithms = np.einsum("ns,s->n", weights, np.log(quantile(*points)))
    return _through(_USUAL_EDGES, np.exp(logarithms))


def steps(values: Floats, cumulative: Floats) -> Pieces:
    """Return the pieces of some rising values, given the probability of each or a lower one.

    The last value gets whatever probability is left.
    """
    edges = np.concatenate([[0.0], np.minimum(cumulative[:-1], 1.0), [1.0]])
    return Pieces(np.maximum.accumulate(edges), values[:, None])


def values_at(pieces: Pieces, shares: Floats) -> Floats:
    """Return each cell's polynomial at these shares of the cell, over (cell, share)."""
    powers = np.vander(shares, pieces.coefficients.shape[1], increasing=True)
    return np.einsum("cp,sp->cs", pieces.coefficients, powers)


class _Remembered:
    """A quantile function that is asked only about new points, since it may be slow."""

    def __init__(self, quantile: QuantileFunction) -> None:
        self._quantile = quantile
        self._keys = np.empty(0)  # in rising order
        self._values = np.empty(0)

    def __call__(self, below: Floats, above: Floats) -> Floats:
        keys = np.where(below <= 0.5, below, -above)
        is_new = ~np.isin(keys, self._keys)
        all_keys = np.append(self._keys, keys[is_new])
        all_values = np.append(self._values, self._quantile(below[is_new], above[is_new]))
        self._keys, firsts = np.unique(all_keys, return_index=True)
        self._values = all_values[firsts]
        return self._values[np.searchsorted(self._keys, keys)]


def refined_pieces(quantile: QuantileFunction) -> Pieces:
    """Return the pieces of any quantile function. Cells are halved until each is accurate."""
    quantile = _Remembered(quantile)
    edges = _USUAL_EDGES
    with np.errstate(all="ignore"):
        low, high = quantile(np.array([0.1, 0.9]), np.array([0.9, 0.1]))
        while True:
            pieces = _through(edges, quantile(*_nodes_of(edges)))
            exact = quantile(*_points_in(edges[:-1], edges[1:], _BETWEEN_NODES))
            exact = exact.reshape(-1, len(_BETWEEN_NODES))
            errors = np.abs(values_at(pieces, _BETWEEN_NODES) - exact)
            is_poor = (errors > _TOLERANCE * (np.abs(exact) + high - low)).any(axis=1)
            widths = np.diff(edges)
            to_split = np.flatnonzero(is_poor & (widths > _NARROWEST_SPLIT))
            room = _MOST_CELLS - len(widths)
            if not len(to_split) or room <= 0:
                return pieces
            widest = to_split[np.argsort(-widths[to_split], kind="stable")[:room]]
            edges = np.union1d(edges, edges[widest] + widths[widest] / 2)

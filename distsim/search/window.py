"""The part of the space from which a climb draws its points, and how that follows good ones.

It is a normal distribution over the ordered axes, which adapts much as that of CMA-ES does, and a
share for each value of a choice.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from distsim.search.repair import projected
from distsim.search.space import Space
from distsim.util.arrays import Floats

_WIDEST = 0.35  # standard deviation along an axis, whose range is 1
_NARROWEST = 1e-6
_LEAST_IN_STEPS = 0.35  # so that the neighbours of a whole value are still tried
_STEPS_IN_ALL = 0.8  # that a point lies from the centre at least, if few axes have whole values
_MOST_CONDITION = 1e8
_SHARE_RATE = 0.25  # at which the shares of a choice follow the best points
_SHARE_OF_OTHERS = 0.35  # of an even share, which a value keeps if there are few choices


def selection_weights(count: int) -> Floats:
    """Return the weight of each of so many points, from the best down. The worse half has none."""
    weights = (math.log(count / 2 + 0.5) - np.log(np.arange(1, count + 1))).clip(0)
    return weights / weights.sum()


def _of_eigenvalues(matrix: Floats, function: Callable[[Floats], Floats]) -> Floats:
    """Return a symmetric matrix with a function applied to its eigenvalues."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * function(eigenvalues)) @ vectors.T


def _roots(variances: Floats) -> Floats:
    """Return the standard deviations, with none so small that it cannot be divided by."""
    return np.sqrt(variances.clip(variances.max(initial=0) / _MOST_CONDITION))


def _mirrored_normals(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return standard normal vectors in opposite pairs, at right angles as far as there is room.

    Such a design tells slopes from curvature far better than independent vectors do.
    """
    from scipy.special import gammaincinv

    pairs = count // 2
    bases = []
    for _ in range(math.ceil(pairs / dimension)):
        basis, triangle = np.linalg.qr(rng.normal(size=(dimension, dimension)))
        bases.append((basis * np.sign(np.diag(triangle))).T)
    strata = (rng.permutation(pairs) + rng.random(pairs)) / pairs
    lengths = np.sqrt(2 * gammaincinv(dimension / 2, strata))
    halves = np.vstack(bases)[:pairs] * lengths[:, None]
    return np.vstack([halves, -halves])


class Window:
    """A distribution of points around a `centre`. It is replaced, and never changed.

    A point's *offset* is its distance from the centre along the ordered axes, in the units in
    which the distribution is standard normal.
    """

    def __init__(
        self, space: Space, centre: Floats, covariance: Floats, shares: dict[int, Floats]
    ) -> None:
        self.space = space
        self.centre = centre
        self.shares = shares  # of each value of a choice, by the place of its axis
        self.dimension = len(space.ordered)
        self.covariance = self._within_limits(covariance)
        # The symmetric root does not depend on the signs that a library gives eigenvectors.
        self.root = _of_eigenvalues(self.covariance, _roots)
        self._inverse_root = np.linalg.inv(self.root)
        self.widths = np.ones(len(space.axes))  # the standard deviation along each ordered axis
        self.widths[space.ordered] = np.sqrt(np.diag(self.covariance))

    @classmethod
    def around(cls, space: Space, centre: Floats, width: float) -> Window:
        """Return a round window, in which all values of a choice are equally likely."""
        shares = {place: np.full(count, 1 / count) for place, count in space.choices.items()}
        return cls(space, centre, np.eye(len(space.ordered)) * width**2, shares)

    def pinned(self, place: int) -> Window:
        """Return the window in which one choice keeps the centre's value for good."""
        only_one = np.eye(self.space.choices[place])[int(self.centre[place])]
        return Window(self.space, self.centre, self.covariance, {**self.shares, place: only_one})

    def unpinned(self) -> Window:
        """Return the window in which every choice may take each of its values again."""
        shares = {
            place: (shares + 0.01) / (shares + 0.01).sum() for place, shares in self.shares.items()
        }
        return Window(self.space, self.centre, self.covariance, shares)

    def _within_limits(self, covariance: Floats) -> Floats:
        """Return a covariance that is neither wider than the ranges nor blind to whole steps."""
        narrowing = np.minimum(1, _WIDEST / np.sqrt(np.diag(covariance)))
        covariance = covariance * np.outer(narrowing, narrowing)
        steps = self.space.steps_at(self.centre)[self.space.ordered]
        in_steps = max(
            _LEAST_IN_STEPS, _STEPS_IN_ALL / math.sqrt(max(int(np.count_nonzero(steps)), 1))
        )
        least = np.maximum(in_steps * steps, _NARROWEST) ** 2
        return covariance + np.diag((least - np.diag(covariance)).clip(0))

    def offsets(self, points: Floats) -> Floats:
        """Return the offset of each point."""
        ordered = self.space.ordered
        return (points[..., ordered] - self.centre[ordered]) @ self._inverse_root

    def at(self, offsets: Floats) -> Floats:
        """Return the points that have these offsets, and the centre's choices."""
        points = np.tile(self.centre, (*offsets.shape[:-1], 1))
        points[..., self.space.ordered] += offsets @ self.root
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return an even number of points, which may yet need a repair."""
        offsets = np.empty((count, 0))
        if self.dimension:
            offsets = _mirrored_normals(count, self.dimension, rng)
        points = self.at(offsets)
        for place, shares in self.shares.items():
            uniforms = (rng.permutation(count) + rng.random()) / count
            points[:, place] = np.cumsum(shares)[:-1].searchsorted(uniforms, side="right")
        return points

    def next_shares(self, ranked: Floats) -> dict[int, Floats]:
        """Return the shares of the choices, moved towards those of the best `ranked` points."""
        weights = selection_weights(len(ranked))
        followed = {}
        for place, shares in self.shares.items():
            among_best = np.bincount(ranked[:, place].astype(int), weights, len(shares))
            least = min(0.5, 1.5 / len(self.shares)) * _SHARE_OF_OTHERS / len(shares)
            moved = np.maximum(shares + _SHARE_RATE * (among_best - shares), least)
            moved[shares == 0] = 0
            followed[place] = moved / moved.sum()
        return followed

    def moved(
        self, step: Floats, reshaping: Floats, widening: Floats, shares: dict[int, Floats]
    ) -> Window:
        """Return the next window, whose centre has the offset `step` as far as it is allowed.

        `reshaping` is the logarithm of the offsets' new covariance, and `widening` a further
        factor on the width along each ordered axis.
        """
        centre = self.at(step)
        for place, of_values in shares.items():
            centre[place] = of_values.argmax()
        centre = projected(self.space, centre[None], self.space.ordered, self.widths)[0]
        shape = _of_eigenvalues(reshaping, lambda values: np.exp(values.clip(-1, 1)))
        covariance = self.root @ shape @ self.root * np.outer(widening, widening)
        return Window(self.space, centre, covariance, shares)

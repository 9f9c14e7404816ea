"""A regression of a statistic on the numbers that describe each draw of the inputs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from distsim.util.arrays import Floats

# Where the line may bend, as quantiles of an input. The first are used when there is little room.
_KNOTS = 0.5, 0.2, 0.8, 0.05, 0.95
_OUTER_SHARE = 0.025
_DRAWS_A_SLOPE = 4
_DRAWS_A_BEND = 6
_NEGLIGIBLE = 1e-9  # a direction with less variance than this only repeats the others

_Column = tuple[tuple[int, ...], Floats]  # the inputs of which it is made, and its values


def usual_range(values: Floats) -> tuple[Floats, Floats]:
    """Return the limits beyond which a value is an outlier, along the last axis.

    They are twice as far from the median as the outer 2.5% begin. Where those are at the median
    itself, as with a rare event, there is no limit.
    """
    in_order = np.sort(values, axis=-1)
    count = values.shape[-1]
    outer = int(_OUTER_SHARE * count)
    median = in_order[..., count // 2]
    below = median - in_order[..., outer]
    above = in_order[..., -1 - outer] - median
    return (
        np.where(below > 0, median - 2 * below, -np.inf),
        np.where(above > 0, median + 2 * above, np.inf),
    )


def _standardised(values: Floats) -> Floats | None:
    """Return the values with a mean of 0 and a variance of 1, or None if they do not vary."""
    if values.min() == values.max():
        return None
    centred = values - values.mean()
    centred /= np.abs(centred).max()  # so that the squares cannot overflow
    return np.asarray(centred / centred.std())


def _tamed(feature: Floats) -> Floats:
    """Return a feature with no outlier to swamp the rest. Where it is unknown it has its median."""
    known = feature[np.isfinite(feature)]
    if not len(known):
        return np.zeros(len(feature))
    median = np.sort(known)[len(known) // 2]
    return np.clip(np.where(np.isfinite(feature), feature, median), *usual_range(known))


def _slopes(features: Sequence[Floats], most: int) -> list[_Column]:
    """Return the features that vary. If they are too many, each input keeps its first ones."""
    ranked = []
    for number, of_input in enumerate(features):
        columns = [_standardised(_tamed(feature)) for feature in of_input]
        varying = [column for column in columns if column is not None]
        ranked += [(rank, number, column) for rank, column in enumerate(varying)]
    ranked.sort(key=lambda entry: entry[:2])
    return [((number,), column) for _, number, column in ranked[:most]]


def _knots(values: Floats, most: int) -> Floats:
    """Return where the line may bend: at each inner value if there are few, else at quantiles."""
    distinct = np.unique(values)
    if len(distinct) - 2 <= most:
        return distinct[1:-1]
    ranks = (np.array(_KNOTS[:most]) * len(values)).astype(np.int64)
    return np.unique(np.sort(values)[ranks])


def _bends(slopes: Sequence[_Column], most: int) -> list[_Column]:
    """Return hinges of each input's first feature and, given room, the products of each two."""
    leading: dict[tuple[int, ...], Floats] = {}
    for inputs, column in slopes:
        leading.setdefault(inputs, column)
    knot_count = min(most // max(len(leading), 1), len(_KNOTS))
    bends = []
    for inputs, column in leading.items():
        bends += [(inputs, np.maximum(column, knot)) for knot in _knots(column, knot_count)]
    pairs = list(itertools.combinations(leading, 2))
    if len(bends) + len(pairs) <= most:
        bends += [(one + other, leading[one] * leading[other]) for one, other in pairs]
    standardised = [(inputs, _standardised(column)) for inputs, column in bends]
    return [(inputs, column) for inputs, column in standardised if column is not None]


def _whitening(columns: Floats) -> Floats:
    """Return the matrix that turns rows over (column, draw) into an orthonormal basis of theirs."""
    if not len(columns):
        return np.empty((0, 0))
    eigenvalues, directions = np.linalg.eigh(columns @ columns.T)
    kept = eigenvalues > _NEGLIGIBLE * columns.shape[1]
    return np.asarray((directions[:, kept] / np.sqrt(eigenvalues[kept])).T)


class Response:
    """The shapes that a statistic may have over the draws: straight lines, and bends in them.

    `features` has an array over (feature, draw) for each input. `layers` are orthonormal bases over
    (shape, draw), at right angles to each other and to a constant.
    """

    def __init__(self, features: Sequence[Floats], draws: int) -> None:
        slopes = _slopes(features, draws // _DRAWS_A_SLOPE)
        columns = slopes + _bends(slopes, draws // _DRAWS_A_BEND)
        self._input_count = len(features)
        self._owners = [inputs for inputs, _ in columns]
        self._columns = np.array([column for _, column in columns]).reshape(-1, draws)
        straight = self._columns[: len(slopes)]
        lines = _whitening(straight) @ straight
        bent = self._columns[len(slopes) :]
        bent = bent - bent @ lines.T @ lines
        self.layers = [lines, _whitening(bent) @ bent]

    def variances(self, centred: Floats, residual_variance: Floats) -> Floats:
        """Return the variance that each input causes, given statistics over (column, draw).

        It is that of the input's own terms in the regression, less what fitting adds to it by
        chance. Two inputs share the variance of their product equally.
        """
        draws = centred.shape[1]
        variances = np.zeros((len(centred), self._input_count))
        whitening = _whitening(self._columns)
        inverse = whitening.T @ whitening
        coefficients = centred @ self._columns.T @ inverse
        for inputs in dict.fromkeys(self._owners):
            terms = np.array([owners == inputs for owners in self._owners])
            products = self._columns[terms] @ self._columns[terms].T / draws
            fitted = (coefficients[:, terms] @ products * coefficients[:, terms]).sum(axis=1)
            by_chance = residual_variance * (products * inverse[np.ix_(terms, terms)]).sum()
            variances[:, list(inputs)] += ((fitted - by_chance) / len(inputs))[:, None]
        return np.maximum(variances, 0.0)

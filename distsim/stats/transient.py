"""How much of a run's start to delete."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distsim.arrays import Floats


def tail_means(x: Floats) -> Floats:
    """The mean that is left after deleting 0, 1, 2, … observations."""
    return np.cumsum((x - x[-1])[::-1])[::-1] / np.arange(len(x), 0, -1) + x[-1]


def moving_means(x: Floats, window: int) -> Floats:
    """Welch's: over `window` observations to each side, or as many as there are before."""
    sums = np.concatenate([[0], np.cumsum(x - x[-1])])
    centre = np.arange(len(x) - window)
    reach = np.minimum(centre, window)
    return (sums[centre + reach + 1] - sums[centre - reach]) / (2 * reach + 1) + x[-1]


def _marginal_errors(x: Floats) -> Floats:
    """The squared standard error of what each cut leaves.

    The last quarter is not searched: a few values there can be close by chance.
    """
    centred, left = x - x[len(x) // 2 :].mean(), np.arange(len(x), 0, -1)
    errors = ((tail_means(centred**2) - tail_means(centred) ** 2) / left)[: 3 * len(x) // 4 + 1]
    return np.maximum(errors, (1e-14 * x[-1]) ** 2)


def mser(x: Floats, least_gain: float = 1.0) -> int:
    """The cut that leaves the least squared standard error, if it falls by that factor."""
    errors = _marginal_errors(x)
    return int(errors.argmin()) if errors[0] > least_gain * errors.min() else 0


def sparing_mser(x: Floats) -> int:
    """Twice the first cut that comes within a factor of 2 of the least squared error.

    In one run, MSER itself goes on to delete chance excursions, which biases the mean.
    """
    errors = _marginal_errors(x)
    return 2 * int(np.argmax(errors <= 2 * errors.min()))


def _first_crossing(gaps: Floats) -> int:
    crossed = gaps * gaps[0] <= 0
    return int(crossed.argmax()) if crossed.any() else len(gaps)


def welch(x: Floats) -> int:
    """Twice the point at which the moving mean first reaches the level of the second half."""
    return 2 * _first_crossing(moving_means(x, len(x) // 20) - x[len(x) // 2 :].mean())


def deletion(x: Floats) -> int:
    """Twice the point at which the curve of the mean against the length deleted first turns."""
    return 2 * _first_crossing(np.diff(tail_means(x)))


CUTS: dict[str, Callable[[Floats], int]] = {
    "auto": sparing_mser,
    "mser": mser,
    "welch": welch,
    "deletion": deletion,
}

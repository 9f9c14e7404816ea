"""Rules for how much of a run's start to delete as its warm-up."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distsim.util.arrays import Floats

_ROUNDING_ERROR = 1e-14  # relative to the values of a run


def tail_means(run: Floats) -> Floats:
    """Return the mean that is left after deleting 0, 1, 2, … observations."""
    origin = run[-1]  # sums about it lose no digits to an offset
    tail_sums = np.cumsum((run - origin)[::-1])[::-1]
    tail_lengths = np.arange(len(run), 0, -1)
    return tail_sums / tail_lengths + origin


def moving_means(run: Floats, window: int) -> Floats:
    """Return Welch's means: over `window` observations to each side, or as many as come before."""
    origin = run[-1]  # sums about it lose no digits to an offset
    cumulative = np.concatenate([[0], np.cumsum(run - origin)])
    centres = np.arange(len(run) - window)
    reach = np.minimum(centres, window)
    window_sums = cumulative[centres + reach + 1] - cumulative[centres - reach]
    return window_sums / (2 * reach + 1) + origin


def _second_half_mean(run: Floats) -> float:
    return run[len(run) // 2 :].mean()


def _marginal_errors(run: Floats) -> Floats:
    """Return the squared standard error of what is left after deleting 0, 1, 2, … observations.

    The last quarter is not searched: a few values there can be close by chance.
    """
    centred = run - _second_half_mean(run)
    tail_variances = tail_means(centred**2) - tail_means(centred) ** 2
    tail_lengths = np.arange(len(run), 0, -1)
    errors = tail_variances / tail_lengths
    longest_cut = 3 * len(run) // 4
    least_error = (_ROUNDING_ERROR * run[-1]) ** 2
    return np.maximum(errors[: longest_cut + 1], least_error)


def mser(run: Floats, least_gain: float = 1.0) -> int:
    """Return the cut that leaves the least squared standard error, by the MSER rule.

    Nothing is cut unless that error falls by more than the factor `least_gain`.
    """
    errors = _marginal_errors(run)
    if errors[0] > least_gain * errors.min():
        return int(errors.argmin())
    return 0


def sparing_mser(run: Floats) -> int:
    """Return twice the first cut that comes within a factor of 2 of the least squared error.

    In one run, MSER itself goes on to delete chance excursions, which biases the mean.
    """
    errors = _marginal_errors(run)
    good_enough = errors <= 2 * errors.min()
    return 2 * int(np.argmax(good_enough))


def _first_sign_change(values: Floats) -> int:
    """Return the first index at which the values reach or cross zero, or else their length."""
    crossed = values * values[0] <= 0
    if crossed.any():
        return int(crossed.argmax())
    return len(values)


def welch(run: Floats) -> int:
    """Return twice the point at which the moving mean first reaches the second half's mean."""
    smoothed = moving_means(run, window=len(run) // 20)
    return 2 * _first_sign_change(smoothed - _second_half_mean(run))


def deletion(run: Floats) -> int:
    """Return twice the point at which the mean, against the length deleted, first turns."""
    slopes = np.diff(tail_means(run))
    return 2 * _first_sign_change(slopes)


CUTS: dict[str, Callable[[Floats], int]] = {
    "auto": sparing_mser,
    "mser": mser,
    "welch": welch,
    "deletion": deletion,
}

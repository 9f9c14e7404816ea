"""Confidence bands that hold a whole curve at once."""

from __future__ import annotations

import functools

import numpy as np

from distsim.util.arrays import Array, Floats

_BOOTSTRAP_DRAWS = 4000
_DRAWS_AT_ONCE = 250
_POSITIONS_AT_ONCE = 256
_KEPT_UNITS = 128, 1024  # for up to so many, the multipliers are kept in single precision
_SINGLE_ERROR = 2e-5  # well above what single precision does to a critical value


@functools.cache
def _kept_multipliers(most_units: int) -> Array:
    """Return the bootstrap's multipliers end to end. Fewer units take the first of them."""
    return np.random.default_rng(0).standard_normal(_BOOTSTRAP_DRAWS * most_units).astype("f4")


def _greatest_t(normalised: Floats) -> Floats:
    """Return the greatest |t| over positions in each draw, given columns of unit length."""
    rng = np.random.default_rng(0)
    greatest = []
    for _ in range(_BOOTSTRAP_DRAWS // _DRAWS_AT_ONCE):
        multipliers = rng.standard_normal((_DRAWS_AT_ONCE, len(normalised)))
        greatest.append(np.abs(multipliers @ normalised).max(axis=1))
    return np.concatenate(greatest)


def _greatest_t_in_single_precision(normalised: Floats) -> Floats:
    """Do `_greatest_t` with the kept multipliers, which is several times as fast."""
    units, positions = normalised.shape
    kept = _kept_multipliers(min(most for most in _KEPT_UNITS if most >= units))
    multipliers = kept[: _BOOTSTRAP_DRAWS * units].reshape(_BOOTSTRAP_DRAWS, units)
    by_position = normalised.T.astype("f4")
    greatest = np.zeros(_BOOTSTRAP_DRAWS)
    for first in range(0, positions, _POSITIONS_AT_ONCE):
        t = by_position[first : first + _POSITIONS_AT_ONCE] @ multipliers.T
        greatest = np.maximum(greatest, np.abs(t, out=t).max(axis=0))
    return greatest


def _critical_value(normalised: Floats, confidence: float) -> float:
    """Return a quantile of the greatest |t|.

    It is rounded, since the last bits of a product of matrices depend on the machine. So single
    precision serves, unless it falls next to where the rounding turns.
    """
    if len(normalised) <= max(_KEPT_UNITS):
        value = float(np.quantile(_greatest_t_in_single_precision(normalised), confidence))
        if round(value - _SINGLE_ERROR, 2) == round(value + _SINGLE_ERROR, 2):
            return round(value, 2)
    return round(float(np.quantile(_greatest_t(normalised), confidence)), 2)


def joint_level(residuals: Floats, confidence: float) -> float:
    """Return the confidence at each position that gives `confidence` at all of them together.

    It comes from the greatest |t| over positions, in a multiplier bootstrap of the `residuals`,
    whose axes are (independent unit, position). They supply only the correlation.
    """
    from scipy.special import ndtr

    norms = np.sqrt((residuals**2).sum(axis=0))
    varying = norms > 0
    if np.count_nonzero(varying) < 2:
        return confidence
    critical_value = _critical_value(residuals[:, varying] / norms[varying], confidence)
    return max(float(2 * ndtr(critical_value) - 1), confidence)

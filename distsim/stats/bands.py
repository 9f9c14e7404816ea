"""Confidence bands that hold a whole curve at once."""

from __future__ import annotations

import functools
import math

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
    """Do `_greatest_t` for each of some samples with the kept multipliers, many times as fast."""
    samples, units, positions = normalised.shape
    kept = _kept_multipliers(min(most for most in _KEPT_UNITS if most >= units))
    multipliers = kept[: _BOOTSTRAP_DRAWS * units].reshape(_BOOTSTRAP_DRAWS, units)
    by_position = normalised.swapaxes(1, 2).astype("f4")
    greatest = np.zeros((samples, _BOOTSTRAP_DRAWS))
    for first in range(0, positions, _POSITIONS_AT_ONCE):
        t = by_position[:, first : first + _POSITIONS_AT_ONCE].reshape(-1, units) @ multipliers.T
        by_sample = np.abs(t, out=t).reshape(samples, -1, _BOOTSTRAP_DRAWS)
        greatest = np.maximum(greatest, by_sample.max(axis=1))
    return greatest


def _quantile(draws: Floats, confidence: float) -> float:
    """Do `np.quantile`, which takes several times as long, but for its last bits."""
    place = confidence * (len(draws) - 1)
    ranks = [math.floor(place), math.ceil(place)]
    below, above = np.partition(draws, ranks)[ranks].tolist()
    return float(below + (above - below) * (place - ranks[0]))


def _critical_values(normalised: Floats, confidences: Floats) -> list[float]:
    """Return a quantile of the greatest |t| for each of some samples.

    It is rounded, since the last bits of a product of matrices depend on the machine. So single
    precision serves, unless it falls next to where the rounding turns.
    """
    rough = None
    if normalised.shape[1] <= max(_KEPT_UNITS):
        rough = _greatest_t_in_single_precision(normalised)
    values = []
    for sample, confidence in enumerate(confidences.tolist()):
        value = math.nan if rough is None else _quantile(rough[sample], confidence)
        is_sure = round(value - _SINGLE_ERROR, 2) == round(value + _SINGLE_ERROR, 2)
        if not is_sure:
            value = float(np.quantile(_greatest_t(normalised[sample]), confidence))
        values.append(round(value, 2))
    return values


def joint_levels(residuals: Floats, confidences: Floats) -> Floats:
    """Return the confidence at each position that gives a sample's at all of them together.

    It comes from the greatest |t| over positions, in a multiplier bootstrap of the `residuals`,
    whose axes are (sample, independent unit, position). They supply only the correlation.
    """
    from scipy.special import ndtr

    norms = np.sqrt((residuals**2).sum(axis=1))
    varying = norms > 0
    levels = np.array(confidences)
    with_band = np.flatnonzero(varying.sum(axis=1) >= 2)
    # Samples with few positions go together, as each product costs something by itself.
    at_once = max(_POSITIONS_AT_ONCE // residuals.shape[2], 1)
    for first in range(0, len(with_band), at_once):
        samples = with_band[first : first + at_once]
        with np.errstate(all="ignore"):
            normalised = residuals[samples] / norms[samples, None]
        normalised = np.where(varying[samples, None], normalised, 0.0)
        normalised = normalised[:, :, varying[samples].any(axis=0)]
        critical_values = _critical_values(normalised, confidences[samples])
        levels[samples] = np.maximum(2 * ndtr(critical_values) - 1, confidences[samples])
    return levels

"""Confidence bands that hold a whole curve at once."""

from __future__ import annotations

import numpy as np

from distsim.util.arrays import Floats

_BOOTSTRAP_DRAWS = 4000
_DRAWS_AT_ONCE = 250


def joint_level(residuals: Floats, confidence: float) -> float:
    """Return the confidence at each position that gives `confidence` at all of them together.

    It comes from the greatest |t| over positions, in a multiplier bootstrap of the `residuals`,
    whose axes are (independent unit, position). They supply only the correlation.
    """
    from scipy.special import ndtr

    norms = np.sqrt((residuals**2).sum(axis=0))
    varying = norms > 0
    normalised = residuals[:, varying] / norms[varying]
    units, positions = normalised.shape
    if positions < 2:
        return confidence

    rng = np.random.default_rng(0)
    greatest_t = []
    for _ in range(_BOOTSTRAP_DRAWS // _DRAWS_AT_ONCE):
        multipliers = rng.standard_normal((_DRAWS_AT_ONCE, units))
        greatest_t.append(np.abs(multipliers @ normalised).max(axis=1))
    critical_value = float(np.quantile(greatest_t, confidence))
    # Rounded, since the last bits of a product of matrices depend on the machine.
    critical_value = round(critical_value, 2)
    level = float(2 * ndtr(critical_value) - 1)
    return max(level, confidence)

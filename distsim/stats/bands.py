"""Bands that hold a whole curve at once."""

from __future__ import annotations

import numpy as np

from distsim.arrays import Floats

_DRAWS, _AT_ONCE = 4000, 250


def joint_level(residuals: Floats, confidence: float) -> float:
    """The confidence at each position that gives `confidence` at all of them together.

    It comes from the greatest |t| over positions, in a multiplier bootstrap of the residuals
    (independent unit, position). They supply only the correlation.
    """
    from scipy.special import ndtr

    scale = np.sqrt((residuals**2).sum(axis=0))
    unit = residuals[:, scale > 0] / scale[scale > 0]
    if unit.shape[1] < 2:
        return confidence
    rng = np.random.default_rng(0)
    greatest = [
        np.abs(rng.standard_normal((_AT_ONCE, len(unit))) @ unit).max(axis=1)
        for _ in range(_DRAWS // _AT_ONCE)
    ]
    # Rounded, since the last bits of a product of matrices depend on the machine.
    critical = round(float(np.quantile(greatest, confidence)), 2)
    return max(float(2 * ndtr(critical) - 1), confidence)

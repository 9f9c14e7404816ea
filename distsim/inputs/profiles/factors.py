"""The gamma factor on a period's rates, as a table that plain arithmetic can read."""

from __future__ import annotations

import numpy as np

from distsim.inputs.profiles.drawing import NODES_PER_SCORE, REACH
from distsim.util.arrays import Floats

_SCORES = np.arange(-REACH * NODES_PER_SCORE, REACH * NODES_PER_SCORE + 1) / NODES_PER_SCORE
_NEARLY_NORMAL = 1e-3  # the dispersion below which Wilson and Hilferty's formula is good to 1e-4


def factor_roots(dispersion: float) -> Floats:
    """Return the cube roots of the quantiles of a gamma factor with mean 1 and this variance.

    The cube root of a gamma variate is nearly normal, so straight lines between these are accurate.
    """
    if dispersion < _NEARLY_NORMAL:
        return 1 - dispersion / 9 + _SCORES * np.sqrt(dispersion / 9)
    from scipy.special import gammaincinv, ndtr  # only now, as sampling does without SciPy

    return np.cbrt(gammaincinv(1 / dispersion, ndtr(_SCORES)) * dispersion)

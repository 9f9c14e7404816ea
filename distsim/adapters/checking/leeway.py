"""How far two values of one output may differ, and still differ only in their last bits."""

from __future__ import annotations

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from distsim.util.arrays import Floats, Mask

# Functions whose last bits depend on who computes them, as docs/compiled.md lists them.
_INEXACT = """exp exp2 expm1 log log2 log10 log1p logaddexp pow power float_power cbrt sin cos tan
    arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh gamma lgamma hypot round sum
    mean var std dot matmul linalg cov corrcoef nansum nanmean nanvar nanstd"""
_LARGEST_RESIDUE, _RESIDUE_BITS = 1e-7, 20


def _is_residue(values: Floats) -> Mask:
    """Tell which values look like what is left when nearly equal numbers are subtracted.

    Those are tiny and have few significant bits. A value that is merely tiny has all 53.
    """
    scaled = np.ldexp(np.frexp(values)[0], _RESIDUE_BITS)
    return (np.abs(values) < _LARGEST_RESIDUE) & (scaled == np.rint(scaled))


class Leeway(NamedTuple):
    relative: float
    absolute: float  # for an output that is all rounding error, such as a relative imbalance

    def around(self, size: Floats | float) -> Floats | float:
        """Return the room on either side of a value of this size."""
        return self.relative * size + self.absolute

    def allows(self, first: Floats, second: Floats) -> Mask:
        with np.errstate(all="ignore"):
            gap = np.abs(first - second)
            near = np.isfinite(gap) & (gap <= self.around(np.abs(first)))
            near |= _is_residue(first) & _is_residue(second)
        return near | (first == second) | (np.isnan(first) & np.isnan(second))


SINGLE_PRECISION = Leeway(1e-4, 1e-5)


def leeway_for(names: Set[str]) -> Leeway:
    """Return the leeway of a model whose code mentions these names."""
    if "float32" in names:
        return SINGLE_PRECISION
    return Leeway(1e-10, 0.0 if names.isdisjoint(_INEXACT.split()) else 1e-11)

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
_LARGEST_RESIDUE = 1e-7
_RESIDUE_BITS = 20  # the most significant bits that a residue has


def _is_residue(values: Floats) -> Mask:
    """Return which values look like what is left when nearly equal numbers are subtracted.

    Those are tiny and have few significant bits. A value that is merely tiny has all 53.
    """
    mantissas, _ = np.frexp(values)
    shifted = np.ldexp(mantissas, _RESIDUE_BITS)
    has_few_bits = shifted == np.rint(shifted)
    is_tiny = np.abs(values) < _LARGEST_RESIDUE
    return is_tiny & has_few_bits


class Leeway(NamedTuple):
    """The difference between two values that is put down to rounding."""

    relative: float
    absolute: float  # for an output that is all rounding error, such as a relative imbalance

    def around(self, size: Floats | float) -> Floats | float:
        """Return the room on either side of a value of this size."""
        return self.relative * size + self.absolute

    def allows(self, first: Floats, second: Floats) -> Mask:
        """Return where two arrays agree but for rounding. NaN agrees with NaN."""
        with np.errstate(all="ignore"):
            gap = np.abs(first - second)
            room = self.around(np.abs(first))
            are_near = np.isfinite(gap) & (gap <= room)
            are_residues = _is_residue(first) & _is_residue(second)
        are_equal = first == second  # as two infinities can be, whose gap is NaN
        are_nan = np.isnan(first) & np.isnan(second)
        return are_near | are_residues | are_equal | are_nan


SINGLE_PRECISION = Leeway(relative=1e-4, absolute=1e-5)
_EXACT_FUNCTIONS = Leeway(relative=1e-10, absolute=0.0)
_INEXACT_FUNCTIONS = Leeway(relative=1e-10, absolute=1e-11)


def leeway_for(names: Set[str]) -> Leeway:
    """Return the leeway of a model whose code mentions these names."""
    if "float32" in names:
        return SINGLE_PRECISION
    if names.isdisjoint(_INEXACT.split()):
        return _EXACT_FUNCTIONS
    return _INEXACT_FUNCTIONS

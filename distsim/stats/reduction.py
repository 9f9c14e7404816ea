"""Variance reduction and ratios, on plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distsim import checks
from distsim.errors import InputError
from distsim.stats.combinations import controlled, ratios
from distsim.stats.intervals import Interval, ReducedInterval, alongside, interval_of, mean_interval
from distsim.stats.sums import Sums

MAX_CONTROLS = 8


@dataclass(frozen=True)
class ControlledInterval(ReducedInterval):
    coefficients: tuple[float, ...]


def antithetic_interval(x: ArrayLike, twin: ArrayLike, confidence: float = 0.95) -> ReducedInterval:
    """The t interval from antithetic pairs, each of whose means is one observation."""
    pairs = np.array(alongside(x, twin=twin))
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    interval = mean_interval(pairs.mean(axis=0), confidence)
    with np.errstate(all="ignore"):
        ratio = pairs.var(axis=1).mean() / (2 * pairs.mean(axis=0).var())
    return ReducedInterval(**vars(interval), variance_ratio=float(ratio))


def controlled_interval(
    x: ArrayLike,
    controls: ArrayLike,
    means: ArrayLike,
    confidence: float = 0.95,
    *,
    coefficients: ArrayLike | None = None,
) -> ControlledInterval:
    """The interval for the mean of x, with one control or a column for each, of known `means`.

    Unless they are given, the `coefficients` come by regression.
    """
    known = [checks.real("a control's mean", each) for each in np.ravel(means)]
    columns = np.atleast_2d(np.transpose(controls))
    fixed = None if coefficients is None else np.ravel(coefficients).astype(float)
    if len(columns) != len(known) or (fixed is not None and len(fixed) != len(known)):
        raise InputError(
            f"there are {len(columns)} controls: give a mean (and coefficient) for each."
        )
    checks.whole("the number of controls", len(known), 1, MAX_CONTROLS)
    first, *others = alongside(x, **{f"control {i}": each for i, each in enumerate(columns)})
    sums = Sums.of(first, *(each - mean for each, mean in zip(others, known, strict=True)))
    sample, used = controlled(sums.totals, sums.origin, fixed)
    with np.errstate(all="ignore"):
        ratio = (sample.plain / sample.variance).item()
    figures = vars(interval_of(sample, confidence))
    return ControlledInterval(**figures, variance_ratio=ratio, coefficients=tuple(used[0].tolist()))


def ratio_interval(x: ArrayLike, lengths: ArrayLike, confidence: float = 0.95) -> Interval:
    """The interval for E[x]/E[lengths], as of regeneration cycles, corrected for bias."""
    sums, lengths = alongside(x, lengths=lengths)
    if not np.nansum(lengths):
        raise InputError("the lengths sum to zero.")
    rough = np.nansum(sums) / np.nansum(lengths)
    totals = Sums.of(np.full(len(sums), rough), sums - rough * lengths, lengths)
    return interval_of(ratios(totals.totals, totals.origin), confidence)

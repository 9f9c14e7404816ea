"""Variance reduction and ratios, on plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distsim.errors import InputError
from distsim.stats.combinations import controlled, ratios
from distsim.stats.inputs import equally_long
from distsim.stats.intervals import Interval, ReducedInterval, interval_of, mean_interval
from distsim.stats.sums import Sums
from distsim.util import checks

MAX_CONTROLS = 8


@dataclass(frozen=True)
class ControlledInterval(ReducedInterval):
    """An interval from control variates, with the multiple of each that was subtracted."""

    coefficients: tuple[float, ...]


def antithetic_interval(x: ArrayLike, twin: ArrayLike, confidence: float = 0.95) -> ReducedInterval:
    """Return the t interval from antithetic pairs, each of whose means is one observation.

    Parameters
    ----------
    x, twin : array_like
        The two members of each pair. A pair with a NaN is left out.
    confidence : float
        The confidence level, between 0 and 1.

    Returns
    -------
    ReducedInterval
        An `Interval` whose `variance_ratio` says how much the pairing gained.

    Examples
    --------
    >>> from distsim.stats import antithetic_interval
    >>> interval = antithetic_interval([1.0, 2.0, 3.0, 4.0], [4.0, 4.0, 2.0, 2.0])
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f}")
    2.75 ± 0.46
    >>> interval.variance_ratio
    9.0
    """
    pairs = np.array(equally_long(x=x, twin=twin))
    complete = ~np.isnan(pairs).any(axis=0)
    pairs = pairs[:, complete]
    pair_means = pairs.mean(axis=0)
    interval = mean_interval(pair_means, confidence)
    with np.errstate(all="ignore"):
        plain_variance = pairs.var(axis=1).mean()
        variance_ratio = plain_variance / (2 * pair_means.var())  # a pair is twice the work
    return ReducedInterval(**vars(interval), variance_ratio=float(variance_ratio))


def controlled_interval(
    x: ArrayLike,
    controls: ArrayLike,
    means: ArrayLike,
    confidence: float = 0.95,
    *,
    coefficients: ArrayLike | None = None,
) -> ControlledInterval:
    """Return the interval for the mean of x, narrowed by control variates.

    Parameters
    ----------
    x : array_like
        The observations.
    controls : array_like
        One control's value for each observation, or a column for each of up to 8 controls.
    means : float or array_like
        The true mean of each control.
    confidence : float
        The confidence level, between 0 and 1.
    coefficients : float or array_like, optional
        The multiple of each control to subtract. By default they come by regression.

    Returns
    -------
    ControlledInterval
        An `Interval` with the `coefficients`, and a `variance_ratio` that says how much the
        controls gained.

    Examples
    --------
    >>> from distsim.stats import controlled_interval
    >>> service = [1.0, 2.0, 3.0, 4.0, 5.0]
    >>> wait = [2.1, 3.9, 6.0, 8.1, 9.9]
    >>> interval = controlled_interval(wait, service, means=2.5)
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f}")
    5.01 ± 0.17
    >>> round(interval.coefficients[0], 2)
    1.98
    """
    true_means = [checks.real("a control's mean", mean) for mean in np.ravel(means)]
    columns = np.atleast_2d(np.transpose(controls))
    fixed_coefficients = None
    counts = {len(columns), len(true_means)}
    if coefficients is not None:
        fixed_coefficients = np.ravel(coefficients).astype(float)
        counts.add(len(fixed_coefficients))
    if len(counts) > 1:
        raise InputError(
            f"there are {len(columns)} controls: give a mean (and coefficient) for each."
        )
    checks.whole("the number of controls", len(true_means), 1, MAX_CONTROLS)
    named_controls = {f"control {index}": column for index, column in enumerate(columns)}
    response, *control_values = equally_long(x=x, **named_controls)

    centred = [values - mean for values, mean in zip(control_values, true_means, strict=True)]
    sums = Sums.of(response, *centred)
    sample, used_coefficients = controlled(sums.totals, sums.origin, fixed_coefficients)
    with np.errstate(all="ignore"):
        variance_ratio = (sample.plain / sample.variance).item()
    return ControlledInterval(
        **vars(interval_of(sample, confidence)),
        variance_ratio=variance_ratio,
        coefficients=tuple(np.ravel(used_coefficients).tolist()),
    )


def ratio_interval(x: ArrayLike, lengths: ArrayLike, confidence: float = 0.95) -> Interval:
    """Return the interval for E[x]/E[lengths], as of regeneration cycles, corrected for bias.

    Parameters
    ----------
    x : array_like
        The sum over each cycle.
    lengths : array_like
        The length of each cycle.
    confidence : float
        The confidence level, between 0 and 1.

    Returns
    -------
    Interval
        The ratio and its confidence interval.

    Examples
    --------
    >>> from distsim.stats import ratio_interval
    >>> interval = ratio_interval([3.0, 5.0, 7.0, 9.0], lengths=[2, 2, 4, 4])
    >>> print(f"{interval.estimate:.2f} ± {interval.half_width:.2f}")
    2.00 ± 0.61
    """
    cycle_sums, cycle_lengths = equally_long(x=x, lengths=lengths)
    total_length = np.nansum(cycle_lengths)
    if total_length == 0:
        raise InputError("the lengths sum to zero.")
    # The sums are taken about a rough ratio, which spares their digits.
    rough_ratio = np.nansum(cycle_sums) / total_length
    constant = np.full(len(cycle_sums), rough_ratio)
    residuals = cycle_sums - rough_ratio * cycle_lengths
    sums = Sums.of(constant, residuals, cycle_lengths)
    return interval_of(ratios(sums.totals, sums.origin), confidence)

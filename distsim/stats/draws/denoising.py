"""From noisy estimates at many draws of the inputs to the values that the statistic may truly have.

Three steps take the noise out, and none rests on the others' success.

1. Each draw was run on the same streams as the central inputs, whose true value is the same for
   all draws. So the central runs are a control variate.
2. The estimates are split into what is straight in the inputs, what bends, and the rest.
3. Each part is shrunk until its variance is what it would be without noise. The two halves of a
   draw's runs tell how much noise there is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from distsim.stats.draws.response import Response, usual_range
from distsim.util.arrays import Floats, Integers, Mask

FEWEST_DRAWS = 3
_ROUNDING = 1e-13  # of a statistic's size: estimates that differ by less are the same
_OUTER_SHARE = 0.1  # of the draws, at each end
_USUAL_NOISE = 0.97  # a quantile
# With this factor on the middle draws, normal values get the error that all their draws give.
_MIDDLE_TO_WHOLE = 1.35
_DRAWS_A_CLASS = 50
_MOST_CLASSES = 12
_MOST_LEVERAGE = 0.3
_MOST_CHANGE = 3.0  # standard deviations of a draw's noise
_SURELY = 2.0  # standard errors


class Readings(NamedTuple):
    """A statistic's estimates from the runs of each draw, over (column, draw)."""

    drawn: Floats  # at the drawn inputs
    drawn_halves: Floats  # likewise from each half of the runs, which is a further axis
    central: Floats  # at the central inputs, on the same streams
    central_halves: Floats
    overall: Floats  # over (column,): from all the runs at the central inputs
    size: Floats  # over (column,): of the numbers whose rounding the estimates share


@dataclass(frozen=True)
class Plausible:
    """The values that a statistic has under the draws of the inputs. The first axis is its columns.

    Where too few draws have an estimate, all are NaN.
    """

    values: Floats  # over (column, draw), NaN for a draw that has no estimate
    variance: Floats  # of those, with any outliers pulled in
    variance_error: Floats  # its standard error, as far as the noise causes it
    # That error as a share of the variance; or the same among the middle draws, if that is less.
    relative_error: Floats
    level_error: Floats  # the standard error that the noise gives to all the values together
    # The share of the variance that follows no shape of the regression, and is known only as a sum.
    shapeless: Floats
    central_error: Floats  # the standard error of the estimate at the central inputs
    least: Floats  # of the estimates as they were read
    greatest: Floats
    input_variances: Floats  # over (column, input)

    @property
    def has_effect(self) -> Mask:
        """Where the inputs have been seen to move the statistic."""
        return np.asarray(self.variance > _SURELY * self.variance_error)


def _mean_of_known(values: Floats) -> Floats:
    """Return the mean of the finite values along the last axis, or NaN where there is none."""
    known = np.isfinite(values)
    return np.asarray(np.where(known, values, 0.0).sum(axis=-1) / known.sum(axis=-1))


def _or_mean(values: Floats) -> Floats:
    """Return values over (column, draw), with each column's mean in place of unknown ones."""
    return np.where(np.isfinite(values), values, _mean_of_known(values)[:, None])


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _error_like(halves: Floats) -> Floats:
    """Return for each draw a number that varies as the error of its whole estimate does."""
    return (halves[..., 0] - halves[..., 1]) / 2


def _without_outliers(readings: Readings) -> Readings:
    """Return the readings with each wild draw pulled in towards the median, its noise and all.

    Such a draw, as of a queue that runs away, would otherwise make up all of the variances. What
    the central runs reach too is only noise, and stays.
    """
    drawn = readings.drawn
    median = np.median(drawn, axis=1, keepdims=True)
    lowest, highest = (limit[:, None] for limit in usual_range(drawn))
    of_noise = readings.central - _mean_of_known(readings.central)[:, None]
    lowest = np.fmin(lowest, median + np.fmin.reduce(of_noise, axis=1, keepdims=True))
    highest = np.fmax(highest, median + np.fmax.reduce(of_noise, axis=1, keepdims=True))
    pulled_in = np.clip(drawn, lowest, highest)
    scale = ((pulled_in - median) / (drawn - median))[..., None]
    halves = pulled_in[..., None] + scale * (readings.drawn_halves - drawn[..., None])
    is_wild = (pulled_in != drawn)[..., None]
    halves = np.where(is_wild, halves, readings.drawn_halves)
    return readings._replace(drawn=pulled_in, drawn_halves=halves)


def _classes(drawn: Floats, response: Response) -> Integers:
    """Return a number for each column's draws, which is shared by those with like fitted values."""
    columns, draws = drawn.shape
    centred = drawn - drawn.mean(axis=1, keepdims=True)
    fitted = np.sum([centred @ layer.T @ layer for layer in response.layers], axis=0)
    ranks = fitted.argsort(axis=1, kind="stable").argsort(axis=1)
    count = min(max(draws // _DRAWS_A_CLASS, 1), _MOST_CLASSES)
    return np.asarray(ranks * count // draws + count * np.arange(columns)[:, None])


def _class_sums(values: Floats, classes: Integers) -> Floats:
    """Return for each draw the sum of the values in its class."""
    return np.asarray(np.bincount(classes.ravel(), values.ravel())[classes], float)


def _controlled(readings: Readings, classes: Integers) -> tuple[Floats, Floats]:
    """Return the estimates less the noise that the central runs share, and the variances left.

    Each class has its own coefficient, since noise often grows with the value. The central runs
    also show how biased an estimate from so few runs is, and that is taken off.
    """
    of_drawn = _error_like(readings.drawn_halves)
    of_central = np.where(np.isfinite(of_drawn), _or_zero(_error_like(readings.central_halves)), 0)
    products = _class_sums(_or_zero(of_drawn) * of_central, classes)
    squares = _class_sums(of_central * of_central, classes)
    coefficient = _or_zero(products / squares)
    central_mean = _mean_of_known(readings.central)
    shared = coefficient * _or_zero(readings.central - central_mean[:, None])
    bias = _or_zero(central_mean - readings.overall)
    # A coefficient fits its own draws too well, by about as much as it misses elsewhere.
    leverage = np.minimum(_or_zero(of_central * of_central / squares), _MOST_LEVERAGE)
    noise = _or_mean(((of_drawn - coefficient * of_central) / (1 - leverage)) ** 2)
    return readings.drawn - shared - bias[:, None], noise


def _further_bias(readings: Readings) -> Floats:
    """Return the jackknife's estimate of how much more biased each draw is than the centre."""
    of_drawn = readings.drawn_halves.mean(axis=2) - readings.drawn
    of_central = readings.central_halves.mean(axis=2) - readings.central
    return _or_zero(_or_mean(of_drawn - of_central))


def _shrunk(part: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return a part of the estimates with the variance that is not `noise`, and that variance."""
    variance = (part * part).mean(axis=1)
    signal = np.maximum(variance - noise, 0.0)
    return part * np.sqrt(_or_zero(signal / variance))[:, None], signal


def _errors_of_variance(values: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the standard error of the variance of centred values, and what it is if they are 0."""
    draws = values.shape[1]
    # The square of a normal number has a variance of 2, and a mean square of 3.
    of_noise = 4 * (noise * noise).mean(axis=1) / 3 / draws
    of_values = 4 * (values * values * noise).mean(axis=1) / draws
    return np.sqrt(of_values + of_noise), np.sqrt(of_noise)


def _relative_error_of_middle(values: Floats, noise: Floats) -> Floats:
    """Return the relative error of the variance among all but the outer draws.

    Where noise grows with the value, a long tail's draws make the variance unsure, though their
    order is clear. It is unknown if most draws show no noise, as with a rare event.
    """
    outer = int(_OUTER_SHARE * values.shape[1])
    middle = values.argsort(axis=1, kind="stable")[:, outer : values.shape[1] - outer]
    values = np.take_along_axis(values, middle, axis=1)
    noise = np.take_along_axis(noise, middle, axis=1)
    # Nor may a few replications from a heavy tail decide it.
    noise = np.minimum(noise, np.quantile(noise, _USUAL_NOISE, axis=1, keepdims=True))
    values = _MIDDLE_TO_WHOLE * (values - values.mean(axis=1, keepdims=True))
    error, _ = _errors_of_variance(values, noise)
    return np.where(np.median(noise, axis=1) > 0, error / values.var(axis=1), np.nan)


def _central_error(readings: Readings) -> Floats:
    """Return the standard error of the estimate at the central inputs."""
    deviations = readings.central - _mean_of_known(readings.central)[:, None]
    draws = np.isfinite(readings.central).sum(axis=1)
    return np.asarray(np.sqrt(_mean_of_known(deviations**2) / (draws - 1)))


def _denoised(as_read: Readings, response: Response) -> Plausible:
    """Return the plausible values, given estimates at every draw."""
    readings = _without_outliers(as_read)
    draws = readings.drawn.shape[1]
    classes = _classes(readings.drawn, response)
    estimates, noise = _controlled(readings, classes)
    rounding = _ROUNDING * readings.size
    bias = _further_bias(readings)
    level = estimates.mean(axis=1)
    centred = estimates - level[:, None]
    centred[np.ptp(estimates, axis=1) <= rounding] = 0.0

    values = np.zeros(centred.shape)
    variance = np.zeros(len(centred))
    rest = centred
    leverage_of_rest = np.full(draws, 1 - 1 / draws)
    for layer in response.layers:
        leverage = (layer * layer).sum(axis=0)
        leverage_of_rest -= leverage
        rest = rest - centred @ layer.T @ layer
        part, signal = _shrunk((centred - bias) @ layer.T @ layer, noise @ leverage / draws)
        values += part
        variance += signal
    part, unexplained = _shrunk(rest, noise @ leverage_of_rest / draws)
    values += part
    variance += unexplained
    # A draw with little noise is known well by itself, however the regression misses it.
    usual_noise = _class_sums(noise, classes) / _class_sums(np.ones(noise.shape), classes)
    most_change = _MOST_CHANGE * np.sqrt(np.maximum(noise, usual_noise))
    values = np.clip(values, centred - most_change, centred + most_change)
    variance[np.sqrt(variance) <= rounding] = 0.0
    values[variance == 0] = 0.0

    variance_error, error_at_zero = _errors_of_variance(values, noise)
    variance_error[np.sqrt(variance_error) <= rounding] = 0.0
    relative_error = _or_zero(variance_error / np.maximum(variance, variance_error))
    surely_unexplained = np.maximum(unexplained - _SURELY * error_at_zero, 0.0)
    blurred = 1 - unexplained / (rest * rest).mean(axis=1)
    level_error = np.sqrt(_mean_of_known(_error_like(readings.drawn_halves) ** 2) / draws)
    central_error = _central_error(readings)
    residual_variance = (rest * rest).sum(axis=1) / leverage_of_rest.sum()
    return Plausible(
        values=values + (level - bias.mean(axis=1))[:, None] + (as_read.drawn - readings.drawn),
        variance=variance,
        variance_error=variance_error,
        relative_error=np.fmin(relative_error, _relative_error_of_middle(values, noise)),
        level_error=np.where(level_error <= rounding, 0.0, level_error),
        shapeless=_or_zero(surely_unexplained * blurred / variance),
        central_error=np.where(central_error <= rounding, 0.0, central_error),
        least=as_read.drawn.min(axis=1),
        greatest=as_read.drawn.max(axis=1),
        input_variances=response.variances(centred, residual_variance) * (variance > 0)[:, None],
    )


def _part_of(readings: Readings, columns: Mask, draws: Mask) -> Readings:
    """Return the readings of some columns at some draws."""
    return Readings(
        *(array[columns][:, draws] if array.ndim > 1 else array[columns] for array in readings)
    )


def plausible_values(readings: Readings, features: Sequence[Floats]) -> Plausible:
    """Return the values that a statistic has under the draws, given each input's `features`.

    Those are over (feature, draw). A draw with no estimate, as of a rare group, is left out.
    """
    columns, draws = readings.drawn.shape
    arrays = {field.name: np.full(columns, np.nan) for field in fields(Plausible)}
    arrays["values"] = np.full((columns, draws), np.nan)
    arrays["input_variances"] = np.full((columns, len(features)), np.nan)
    is_known = np.isfinite(readings.drawn)
    has_noise = np.isfinite(readings.drawn_halves).all(axis=2).sum(axis=1) >= FEWEST_DRAWS
    alike: dict[bytes, list[int]] = {}  # the columns that have estimates at the same draws
    for column in np.flatnonzero(has_noise & (is_known.sum(axis=1) >= FEWEST_DRAWS)).tolist():
        alike.setdefault(is_known[column].tobytes(), []).append(column)
    for members in alike.values():
        known = is_known[members[0]]
        chosen = np.zeros(columns, bool)
        chosen[members] = True
        response = Response([of_input[:, known] for of_input in features], int(known.sum()))
        with np.errstate(all="ignore"):
            found = _denoised(_part_of(readings, chosen, known), response)
        for name, array in vars(found).items():
            place = np.ix_(chosen, known) if name == "values" else chosen
            arrays[name][place] = array
    return Plausible(**arrays)

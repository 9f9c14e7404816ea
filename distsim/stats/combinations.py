"""Estimators that are linear combinations of several components: control variates and ratios.

Each works from the `totals` and the `origin` of a `Sums`, and so needs no observations.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsim.stats.sums import Moments, moments, power_terms, terms
from distsim.util.arrays import Floats, Integers, Mask

_LEAST_EIGENVALUE = 1e-10  # of the controls' correlations; below it they are collinear
# Variances below these are only rounding error.
_LEAST_CONTROLLED_VARIANCE = 1e-12  # relative to the variance without controls
_LEAST_RATIO_VARIANCE = 1e-26  # relative to the square of the estimate


def power_sums(totals: Floats, weights: Sequence[float | Floats]) -> list[Floats]:
    """Return the sums of the powers 0 to 3 of the components' weighted sum, by expanding them."""
    by_power = [np.zeros(())] * 4
    for total, term in zip(totals, terms(len(weights)), strict=True):
        multinomial = len(set(itertools.permutations(term)))
        weight = math.prod(weights[component] for component in term)
        by_power[len(term)] = by_power[len(term)] + multinomial * weight * total
    return by_power


def combined(totals: Floats, origin: Floats, weights: Sequence[float | Floats]) -> Moments:
    """Return the moments of the components' weighted sum."""
    combined_origin = sum(weight * start for weight, start in zip(weights, origin, strict=True))
    return moments(power_sums(totals, weights), combined_origin)


def _means_and_products(totals: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Return the components' means (…, i) and their sums of products about those (…, i, j)."""
    components = len(origin)
    n = np.maximum(totals[0], 1)
    sums = totals[1 : components + 1]
    products = np.empty((*n.shape, components, components))
    for total, term in zip(totals, terms(components), strict=True):
        if len(term) == 2:
            i, j = term
            centred = total - sums[i] * sums[j] / n
            products[..., i, j] = centred
            products[..., j, i] = centred
    means = np.moveaxis(origin + sums / n, 0, -1)
    return means, products


def _pseudo_inverse(products: Floats) -> tuple[Floats, Integers]:
    """Return the pseudo-inverse and the rank of symmetric matrices (…, i, j).

    The matrices are first scaled to correlations, so that the units of the controls cancel.
    """
    spread = np.sqrt(np.diagonal(products, axis1=-2, axis2=-1))
    scale = np.where(spread > 0, 1 / spread, 0.0)
    pair_scale = scale[..., None] * scale[..., None, :]
    eigenvalues, eigenvectors = np.linalg.eigh(products * pair_scale)
    kept = eigenvalues > _LEAST_EIGENVALUE
    reciprocals = np.where(kept, 1 / eigenvalues, 0.0)
    projections = eigenvectors[..., None, :] * eigenvectors[..., None, :, :]
    inverse = (projections * reciprocals[..., None, None, :]).sum(-1)
    return inverse * pair_scale, kept.sum(-1)


def _regression(means: Floats, products: Floats) -> tuple[Floats, Integers, Floats]:
    """Regress the first component on the others, which are the controls.

    Return the coefficients, the controls' rank, and the leverage of the point where all are zero.
    """
    inverse, rank = _pseudo_inverse(products[..., 1:, 1:])
    coefficients = (inverse * products[..., None, 0, 1:]).sum(-1)
    control_means = means[..., 1:]
    scaled_means = (inverse * control_means[..., None, :]).sum(-1)
    leverage = (scaled_means * control_means).sum(-1)
    return coefficients, rank, leverage


def controlled(
    totals: Floats, origin: Floats, coefficients: Floats | None = None, usable: bool | Mask = True
) -> tuple[Moments, Floats]:
    """Return the moments of the first component less multiples of the others, and the multiples.

    The others are control variates, whose true means are zero. Unless the `coefficients`
    (…, control) are given, they come by regression, with its standard error and degrees of freedom.
    Constant and collinear controls then count for nothing. Where `usable` is false, none counts.
    """
    usable = np.asarray(usable)
    with np.errstate(all="ignore"):
        if coefficients is None:
            means, products = _means_and_products(totals, origin)
            products = np.nan_to_num(products, posinf=0.0, neginf=0.0)
            products = products * usable[..., None, None]
            coefficients, rank, leverage = _regression(means, products)
        else:
            rank = np.zeros(totals.shape[1:], np.int64)
            leverage = np.zeros(totals.shape[1:])
        coefficients = coefficients * usable[..., None]
        control_weights = np.moveaxis(-coefficients, -1, 0)
        sample = combined(totals, origin, [1.0, *control_weights])
        plain = moments(totals[power_terms(len(origin))], origin[0])

        df = sample.df - rank
        variance = sample.variance * sample.df / df * (1 + sample.n * leverage)
        only_rounding = variance <= _LEAST_CONTROLLED_VARIANCE * plain.variance
        variance = np.where(only_rounding, 0.0, variance)
    variance = np.where(df > 0, variance, np.nan)
    return replace(sample, variance=variance, df=df, plain=plain.variance), coefficients


def ratios(totals: Floats, origin: Floats) -> Moments:
    """Return the moments of a ratio of means, or of a difference of two, by the delta method.

    Components (c, x, τ) give the estimate c + x̄/τ̄, and (c, x, τ, y, σ) give that less ȳ/σ̄.
    The constant c lets x be taken about a rough ratio, which spares its digits.
    """
    n = totals[0]
    numerators = range(1, len(origin), 2)
    with np.errstate(all="ignore"):
        means, products = _means_and_products(totals, origin)
        estimate = means[..., 0]
        gradient: list[float | Floats] = [0.0]
        for numerator, sign in zip(numerators, (1, -1), strict=False):
            denominator = numerator + 1
            mean_length = means[..., denominator]
            ratio = means[..., numerator] / mean_length
            # Tin's correction removes the bias of order 1/n.
            cross_products = products[..., numerator, denominator]
            length_squares = products[..., denominator, denominator]
            covariance = cross_products - ratio * length_squares
            correction = covariance / (n * np.maximum(n - 1, 1) * mean_length**2)
            estimate = estimate + sign * (ratio + correction)
            gradient.append(sign / mean_length)
            gradient.append(-sign * ratio / mean_length)
        sample = combined(totals, origin, gradient)
    only_rounding = sample.variance <= _LEAST_RATIO_VARIANCE * estimate**2
    variance = np.where(only_rounding, 0.0, sample.variance)
    return replace(sample, mean=estimate, variance=variance)

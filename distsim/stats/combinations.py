"""Estimators that are linear combinations of several components: controls and ratios."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distsim.arrays import Floats
from distsim.stats.sums import Moments, moments, terms


def combined(totals: Floats, origin: Floats, weights: Sequence[Any]) -> Moments:
    """The moments of the components' weighted sum."""
    powers: list[Any] = [0.0] * 4
    for total, term in zip(totals, terms(len(origin)), strict=True):
        orders = len(set(itertools.permutations(term)))
        powers[len(term)] += orders * math.prod(weights[i] for i in term) * total
    start: Any = sum(w * each for w, each in zip(weights, origin, strict=True))
    return moments(powers, start)


def _centred(totals: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """The components' means (…, i) and their sums of products about those (…, i, j)."""
    depth, n = len(origin), np.maximum(totals[0], 1)
    first = totals[1 : depth + 1]
    products = np.empty((*n.shape, depth, depth))
    for total, term in zip(totals, terms(depth), strict=True):
        if len(term) == 2:
            i, j = term
            products[..., i, j] = products[..., j, i] = total - first[i] * first[j] / n
    return np.moveaxis(origin + first / n, 0, -1), products


def _inverse(products: Floats) -> tuple[Floats, Any]:
    """The pseudo-inverse and the rank, on a scale on which the units of the controls cancel."""
    spread = np.sqrt(np.diagonal(products, axis1=-2, axis2=-1))
    scale = np.where(spread > 0, 1 / spread, 0.0)
    outer = scale[..., None] * scale[..., None, :]
    values, vectors = np.linalg.eigh(products * outer)
    kept = values > 1e-10
    reciprocal = np.where(kept, 1 / values, 0.0)[..., None, None, :]
    inverse = (vectors[..., None, :] * vectors[..., None, :, :] * reciprocal).sum(-1)
    return inverse * outer, kept.sum(-1)


def controlled(
    totals: Floats, origin: Floats, coefficients: Floats | None = None, usable: Any = True
) -> tuple[Moments, Floats]:
    """The first component less multiples of the others, whose true means are zero.

    Unless the `coefficients` (…, control) are given, they come by regression, with its standard
    error and degrees of freedom. Constant and collinear controls then count for nothing.
    """
    usable = np.asarray(usable)
    with np.errstate(all="ignore"):
        means, products = _centred(totals, origin)
        products = np.nan_to_num(products, posinf=0.0, neginf=0.0) * usable[..., None, None]
        rank = leverage = np.zeros(totals.shape[1:])
        if coefficients is None:
            inverse, rank = _inverse(products[..., 1:, 1:])
            coefficients = (inverse * products[..., None, 0, 1:]).sum(-1)
            off = means[..., 1:]
            leverage = ((inverse * off[..., None, :]).sum(-1) * off).sum(-1)
        coefficients = coefficients * usable[..., None]
        sample = combined(totals, origin, [1.0, *np.moveaxis(-coefficients, -1, 0)])
        plain = moments([totals[terms(len(origin)).index((0,) * k)] for k in range(4)], origin[0])
        df = sample.df - rank
        variance = sample.variance * sample.df / df * (1 + sample.n * leverage)
        variance = np.where(variance <= 1e-12 * plain.variance, 0.0, variance)  # only rounding
    variance = np.where(df > 0, variance, np.nan)
    return replace(sample, variance=variance, df=df, plain=plain.variance), coefficients


def ratios(totals: Floats, origin: Floats) -> Moments:
    """Of components (c, x, τ) the estimate c + x̄/τ̄, and of (c, x, τ, y, σ) that less ȳ/σ̄.

    The constant c lets x be taken about a rough ratio, which spares its digits.
    """
    with np.errstate(all="ignore"):
        means, products = _centred(totals, origin)
        n, estimate, weights = totals[0], means[..., 0], list[Any]([0.0])
        for x, sign in zip(range(1, len(origin), 2), (1, -1), strict=False):
            length = means[..., x + 1]
            ratio = means[..., x] / length
            # Tin's correction removes the bias of order 1/n.
            covariance = products[..., x, x + 1] - ratio * products[..., x + 1, x + 1]
            correction = covariance / (n * np.maximum(n - 1, 1) * length**2)
            estimate = estimate + sign * (ratio + correction)
            weights += [sign / length, -sign * ratio / length]
        sample = combined(totals, origin, weights)
    rounding = sample.variance <= 1e-26 * estimate**2
    return replace(sample, mean=estimate, variance=np.where(rounding, 0.0, sample.variance))

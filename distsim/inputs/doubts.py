"""Signs that a fit is not to be trusted: a misfit, dependence, and a wild value."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from distsim.inputs.laws import Law
from distsim.inputs.observations import Observations
from distsim.inputs.ranking import HIGH_PROBABILITY, Candidate
from distsim.inputs.sample import Sample
from distsim.util.arrays import Floats

# Sound data should rarely get a warning, and there are several tests.
MISFIT_LEVEL = 0.005
_DEPENDENCE_LEVEL = 0.001
_OUTLIER_LEVEL = 0.001
# With enough data every test fails, so a fault must also be large enough to matter.
_HARMLESS_DISTANCE = 0.01
_HARMLESS_TAIL_ERROR = 0.05  # as a share of the way from the median to the high quantile
_HARMLESS_CORRELATION = 0.03

_MOST_BATCHES = 20
_SHORTEST_BATCH = 5
_MOST_WILD = 3  # values that are sought at each end
_TAIL_VALUES = 20  # by which the next ones are judged
_FEWEST_TAIL_VALUES = 4
_WILD_RATIO = 10.0
_FEWEST_NEARER = 3  # values beside which one can be called wild


def data_quantile(sample: Sample, probability: float) -> float:
    """Return one of the data's quantiles, or NaN if censoring hides it."""
    data = sample.empirical
    index = np.searchsorted(data.cumulative, probability)
    return float(data.values[index]) if index < len(data.values) else math.nan


def is_misfit(candidate: Candidate) -> bool:
    """Return whether the data reject a candidate, and differ from it by enough to matter."""
    if candidate.p_value >= MISFIT_LEVEL:
        return False
    sample = candidate.sample
    high = data_quantile(sample, HIGH_PROBABILITY)
    allowed = _HARMLESS_TAIL_ERROR * (high - data_quantile(sample, 0.5)) + sample.step
    is_tail_off = abs(candidate.high_quantile - high) > allowed
    return is_tail_off or not candidate.distance <= _HARMLESS_DISTANCE


def _ranks(observations: Observations, sample: Sample) -> Floats:
    """Return each observation's probability less a half, or if it is censored the mean of that.

    These are uncorrelated if the true values are independent, even where the limits are not.
    """
    data = sample.empirical
    padded = np.append(0.0, data.cumulative)
    at_most = padded[np.searchsorted(data.values, observations.values, "right")]
    below = padded[np.searchsorted(data.values, observations.values, "left")]
    ranks = np.where(observations.is_censored, at_most + 1, at_most + below) / 2
    return ranks - ranks.mean()


def is_sorted(observations: Observations) -> bool:
    """Return whether the values that are not censored are in order, either way."""
    steps = np.diff(observations.values[~observations.is_censored])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_significant(score: float, correlation: float) -> bool:
    """Return whether a correlation, which has this normal score, is both real and large enough."""
    is_real = 2 * special.ndtr(-abs(score)) < _DEPENDENCE_LEVEL
    return bool(is_real and abs(correlation) > _HARMLESS_CORRELATION)


def _serial_correlation(ranks: Floats) -> float | None:
    """Return the correlation between neighbours, if it is beyond chance and not slight."""
    products = ranks[1:] * ranks[:-1]
    squares = (ranks**2).sum()
    correlation = products.sum() / squares
    # Either variance may be too small by chance, and under censoring the second one is right.
    variance = max(1 / len(ranks), (products**2).sum() / squares**2)
    score = (correlation + 1 / len(ranks)) / math.sqrt(variance)
    return correlation if _is_significant(score, correlation) else None


def _has_trend(ranks: Floats) -> bool:
    """Return whether the ranks rise or fall with their place, beyond chance and not slightly."""
    places = np.arange(len(ranks)) - (len(ranks) - 1) / 2
    products = ranks * places
    correlation = products.sum() / math.sqrt((ranks**2).sum() * (places**2).sum())
    return _is_significant(correlation * math.sqrt(len(ranks)), correlation)


def _has_uneven_stretches(ranks: Floats) -> bool:
    """Return whether the means of stretches vary more than chance allows, and not slightly."""
    batch_count = min(len(ranks) // _SHORTEST_BATCH, _MOST_BATCHES)
    if batch_count < 2:
        return False
    batches = np.array_split(ranks, batch_count)
    between = sum(batch.sum() ** 2 / len(batch) for batch in batches)
    within = max((ranks**2).sum() - between, 1e-12)
    between_degrees = batch_count - 1
    within_degrees = len(ranks) - batch_count
    ratio = (between / between_degrees) / (within / within_degrees)
    chance = special.fdtrc(between_degrees, within_degrees, ratio)
    is_slight = between < _HARMLESS_CORRELATION**2 * within
    return chance < _DEPENDENCE_LEVEL and not is_slight


def dependence(observations: Observations, sample: Sample) -> str | None:
    """Return a warning if the observations, in their order, do not seem to be independent."""
    ranks = _ranks(observations, sample)
    correlation = _serial_correlation(ranks)
    if correlation is not None:
        sign = f"each has a rank correlation of {correlation:.2f} with the next"
    elif _has_trend(ranks) or _has_uneven_stretches(ranks):
        sign = "their level drifts from one stretch of the data to another"
    else:
        return None
    return (
        f"The observations are not independent: {sign}. Draws from the fit are independent, so a "
        "model will vary less than the real system, and the fit is less certain than it seems. "
        "Fit each hour, day or kind of case by itself, and arrivals with fit_arrivals."
    )


def _wild_count(reaches: Floats, step: float) -> int:
    """Return how many of some falling distances from the median lie far beyond the others.

    That is many times as far, or else too far for a tail as heavy as a power. In such a tail the
    gaps between logarithms are exponential, with means that fall as one over their rank.
    """
    reaches = reaches[reaches > step]
    for count in range(1, min(_MOST_WILD, len(reaches) - _FEWEST_NEARER) + 1):
        if reaches[count - 1] > _WILD_RATIO * (reaches[count] + step):
            return count
    tail_count = min(len(reaches) // 2, _TAIL_VALUES)
    if tail_count < _FEWEST_TAIL_VALUES:
        return 0
    for count in range(1, min(_MOST_WILD, len(reaches) - tail_count - 1) + 1):
        gap = count * math.log(reaches[count - 1] / (reaches[count] + step))
        following = reaches[count : count + tail_count + 1]
        ranks = np.arange(count + 1, count + tail_count + 1)
        usual = (ranks * np.log(following[:-1] / following[1:])).sum()
        usual += tail_count * step / reaches[count]  # so that ties make no gap look large
        if usual and gap > 0 and (1 + gap / usual) ** -tail_count < _OUTLIER_LEVEL:
            return count
    return 0


def _extremes(sample: Sample, side: int) -> Floats:
    """Return the greatest values, or with a side of −1 the least, the most extreme first."""
    wanted = 2 * _TAIL_VALUES + _MOST_WILD
    values, counts = sample.observed
    if side > 0:
        values = values[::-1]
        counts = counts[::-1]
    repeats = np.minimum(counts[:wanted], wanted).astype(int)
    return np.repeat(values[:wanted], repeats)[:wanted]


def outlier(law: Law | None, sample: Sample) -> str | None:
    """Return a warning if a few values lie far from all the others, or from the fitted law."""
    values, counts = sample.observed
    median = values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    total = sample.observed.total + sample.censored.total
    for side in (1, -1):
        extremes = _extremes(sample, side)
        count = _wild_count(side * (extremes - median), sample.step)
        if not count and law is not None:
            beyond = law.sf(extremes[:1] - side * sample.step / 2 - 1e-300).item()
            chance = total * (beyond if side > 0 else 1 - beyond)
            is_alone = extremes[0] != extremes[1]
            if is_alone and chance < _OUTLIER_LEVEL / 10:
                count = 1
        if count:
            wild = ", ".join(f"{value:.6g}" for value in extremes[:count])
            subject = f"The value {wild} is an outlier" if count == 1 else f"{wild} are outliers"
            return (
                f"{subject}: the next is {extremes[count]:.6g}. That can decide the family and "
                "its tail. Remove any that is an error, or a code for a missing value."
            )
    return None

"""The observations in the form in which they are fitted: sorted, counted and thinned."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsim.inputs.families.axes import Outline
from distsim.inputs.laws import Empirical
from distsim.util.arrays import Floats

_NOISE = 1e-11  # the share of a value by which arithmetic may have moved it
_STEP_TOLERANCE = 0.01  # as a share of a step
_MOST_GROWTH = 3.0
_MOST_STEPS_IN_LEAST_GAP = 12
_FEWEST_GAPS_TO_DIVIDE = 5  # with fewer, some part of the least one would fit them by chance


class Tally(NamedTuple):
    """Some distinct values in rising order, and how often each came."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, values: Floats) -> Tally:
        distinct, counts = np.unique(values, return_counts=True)
        return cls(distinct + 0.0, counts.astype(float))  # the addition turns −0.0 into 0.0

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    def thinned(self, most: int) -> Tally:
        """Return about `most` values at most. Each stands for its neighbours, near their mean.

        The groups shrink towards both ends, so that the extremes stay as they are, as zeros do.
        """
        if len(self.values) <= most:
            return self
        shares = (np.cumsum(self.counts) - self.counts / 2) / self.total
        log_odds = np.log(shares / (1 - shares)) / (2 * math.log(2 * self.total))
        groups = np.floor(most * (shares + log_odds) / 2)
        is_start = np.diff(groups, prepend=-np.inf) > 0
        is_start[1:] |= np.diff(np.sign(self.values)) > 0
        starts = np.flatnonzero(is_start)
        lasts = np.append(starts[1:], len(groups)) - 1
        counts = np.add.reduceat(self.counts, starts)
        means = np.add.reduceat(self.values * self.counts, starts) / counts
        above = np.clip(np.searchsorted(self.values, means), starts, lasts)
        below = np.maximum(above - 1, starts)
        is_above_nearer = self.values[above] - means < means - self.values[below]
        return Tally(self.values[np.where(is_above_nearer, above, below)], counts)


def rounding_step(tally: Tally) -> float:
    """Return the step of which all values are multiples, or 0 if there is no sign of rounding."""
    values = tally.values
    if np.array_equal(values, np.round(values)) and np.abs(values).max() < 2.0**53:
        return float(np.gcd.reduce(values.astype(np.int64)))
    gaps = np.diff(values)
    gaps = gaps[gaps > _NOISE * np.abs(values).max()]
    has_ties = len(gaps) + 1 < tally.total
    if not len(gaps) or not (has_ties or 0.0 in values):
        return 0.0
    least_gap = gaps.min()
    least_gap = np.median(gaps[gaps < least_gap * (1 + _STEP_TOLERANCE)])
    distances = np.append(gaps, np.abs(values).min())
    most_parts = _MOST_STEPS_IN_LEAST_GAP if len(gaps) >= _FEWEST_GAPS_TO_DIVIDE else 1
    for parts in range(1, most_parts + 1):
        steps = distances * (parts / least_gap)
        if np.abs(steps - np.round(steps)).max() < _STEP_TOLERANCE:
            return float(least_gap / parts)
    return 0.0


@dataclass(frozen=True)
class Sample:
    """Observed values, and the limits that censored ones are known to have exceeded."""

    observed: Tally
    censored: Tally
    step: float  # to which they were rounded, or 0
    is_signed: bool  # whether any is negative
    # Whether a limit that equals an observed value may have come first, as when both are rounded.
    are_ties_open: bool = False

    def as_continuous(self) -> Sample:
        """Return the sample as one of a continuous quantity, whose limits were rounded too.

        A limit of zero says nothing. But about half as many as were rounded to one step will have
        been a little above zero, so those stay.
        """
        limits, counts = self.censored
        if self.is_signed or not len(limits) or limits[0] > 0:
            return replace(self, are_ties_open=self.step > 0)
        others = Tally(limits[1:], counts[1:])
        if not self.step:
            return replace(self, censored=others)
        steps = np.round(limits / self.step)
        at_one_step = counts[steps == 1].sum()
        at_two_steps = counts[steps == 2].sum()
        growth = at_one_step / max(at_two_steps, 1)  # from a step to the one before
        growth = min(max(growth, 1), _MOST_GROWTH)
        brief_count = min(round(at_one_step / 2 * growth**0.75), counts[0])
        if brief_count and others.values[0] > self.step / 4:
            others = Tally(np.append(self.step / 4, limits[1:]), np.append(brief_count, counts[1:]))
        return replace(self, censored=others, are_ties_open=True)

    def thinned(self, most: int) -> Sample:
        return replace(
            self, observed=self.observed.thinned(most), censored=self.censored.thinned(most)
        )

    @property
    def has_zeros(self) -> bool:
        """Whether the least value is zero."""
        return not self.is_signed and self.observed.values[0] == 0

    @cached_property
    def at_risk(self) -> Floats:
        """For each observed value, how many observations are known to have reached it.

        In an open tie a censored one counts half, as in a life table.
        """
        observed = np.cumsum(self.observed.counts[::-1])[::-1]
        censored = np.append(np.cumsum(self.censored.counts[::-1])[::-1], 0.0)
        reach = self.step / 2 if self.are_ties_open else 0.0
        values = self.observed.values
        most = censored[np.searchsorted(self.censored.values, values - reach)]
        fewest = censored[np.searchsorted(self.censored.values, values + reach)]
        return observed + (most + fewest) / 2

    @cached_property
    def empirical(self) -> Empirical:
        """The data's own distribution. Under censoring it is Kaplan and Meier's estimate."""
        values, counts = self.observed
        if not len(self.censored.values):
            return Empirical(values, np.cumsum(counts) / self.observed.total)
        return Empirical(values, 1 - np.cumprod(1 - counts / self.at_risk))

    def outline(self, *, is_discrete: bool) -> Outline:
        """Return what a search starts from. A censored value is guessed as an exponential's is."""
        values, counts = self.observed
        limits, limit_counts = self.censored
        start = min(values[0], limits.min(initial=np.inf)) if self.is_signed else 0.0
        exposure = ((values - start) * counts).sum() + ((limits - start) * limit_counts).sum()
        guesses = limits + exposure / self.observed.total
        if self.has_zeros and not is_discrete:
            values = np.append(self.step / 4, values[1:])
        return Outline(
            values=np.append(values, guesses),
            counts=np.append(counts, limit_counts),
            lowest=self.observed.values[0] + self.step / 2,
            highest=limits.max(initial=self.observed.values[-1] - self.step / 2),
            is_signed=self.is_signed,
        )

    def bounds(self) -> tuple[Floats, Floats]:
        """Return what each observed value was above, and at most, before it was rounded."""
        values = self.observed.values
        lower = values - self.step / 2
        if self.has_zeros:
            lower[0] = -np.inf
        return lower, values + self.step / 2

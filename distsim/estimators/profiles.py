"""Estimates at many positions: those of a curve, the bins of a histogram, or groups."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from distsim.estimators.estimate import Estimate
from distsim.util.arrays import Array, Floats

SPREAD = 0.05, 0.25, 0.5, 0.75, 0.95  # the quantiles of single replications that a curve shows


@dataclass(frozen=True)
class Profile:
    """A curve or a histogram at one sweep point."""

    positions: Array
    estimate: Estimate  # over (column, position)
    # Further variables of the result, each over (column or policy, …, position).
    extras: dict[str, Array] = field(default_factory=dict)
    ends: Floats | None = None  # of the bins
    open: bool = False  # whether the arrays have one more position, for all that come later
    zone: str | None = None  # of the positions, if they are the seconds of dates
    # Its last position stands for those that only other points have, if they have a value here.
    elsewhere: Profile | None = None

    @cached_property
    def summary(self) -> Estimate:
        """Its row of the summary, over (column,)."""
        return summary_of(self.estimate)

    def with_band(self, below: Floats, above: Floats, **extras: Array) -> Profile:
        """Add a band that reaches so far, and any further variables. Return itself."""
        self.extras.update(band_of(self.estimate, below, above), **extras)
        return self

    def with_text_positions(self) -> Profile:
        """Return it with strings for positions, as another point has them."""
        if self.positions.dtype == object:
            return self
        strings = [repr(number).removesuffix(".0") for number in self.positions.tolist()]
        return replace(self, positions=np.array(strings, object))

    @staticmethod
    def coordinate(positions: Array) -> Array:
        """Return the positions of all the points as a result gives them."""
        return positions

    def variables(self, policies: int) -> dict[str, Array]:
        """Return its arrays by the names that they have in a result."""
        estimate = self.estimate
        variables = {
            "estimate": estimate.value,
            "lower": estimate.value - estimate.below,
            "upper": estimate.value + estimate.above,
            "half_width": estimate.half_width,
            "n": estimate.n,
        }
        if policies > 1:
            variables["variance_ratio"] = estimate.variance_ratio
        return variables | self.extras


def band_of(estimate: Estimate, below: Floats, above: Floats) -> dict[str, Array]:
    """Return the ends of a band that reaches so far, but never less far than the intervals."""
    return {
        "band_lower": estimate.value - np.maximum(below, estimate.below),
        "band_upper": estimate.value + np.maximum(above, estimate.above),
    }


def summary_of(estimate: Estimate, shares: int = 0) -> Estimate:
    """Return each column's estimate that is largest in size, with the widest interval.

    The `estimate` is over (column, position). So many of the first columns are `shares`, whose
    intervals do not reach below zero.
    """
    columns = np.arange(len(estimate.n))
    value = estimate.value[columns, _greatest(np.abs(estimate.value))]
    widest = estimate[columns, _greatest(estimate.half_width)]
    below = widest.half_width
    below[:shares] = np.minimum(below, value)[:shares]
    n = estimate.n.max(axis=1)
    variance = np.fmax.reduce(estimate.stderr, axis=1) ** 2 * np.maximum(n, 1)
    with np.errstate(all="ignore"):  # an interval may have no bounds, or no width
        above = 2 * widest.half_width - below
        # The gain is that over the whole curve.
        gain = np.nansum(estimate.plain, axis=1) / np.nansum(estimate.variance, axis=1)
        gain = np.where(gain > 0, gain, np.nan)
        plain = np.where(variance > 0, variance * gain, widest.plain)
    return Estimate(
        n=n,
        value=value,
        below=below,
        above=above,
        variance=variance,
        plain=plain,
        skewness=0 * n,
        unsettled=widest.unsettled,
        exact=0 * n,
    )


def _greatest(sizes: Floats) -> Array:
    """Return the position of each column's greatest size, where NaN counts least."""
    positions: Array = np.fmax(sizes, -1).argmax(axis=1)
    return positions


def stacked(profiles: list[Profile | None], policies: int) -> dict[str, Array]:
    """Return the points' variables over (point, column or policy, …, position).

    The positions are those of all the profiles, from the first that has an observation.
    """
    present = [profile for profile in profiles if profile]
    if len({profile.positions.dtype for profile in present}) > 1:
        profiles = [profile and profile.with_text_positions() for profile in profiles]
        present = [profile for profile in profiles if profile]
    positions = np.unique(np.concatenate([profile.positions for profile in present]))
    variables: dict[str, Array] = {}
    for point, profile in enumerate(profiles):
        if profile is None:
            continue
        places = positions.searchsorted(profile.positions)
        elsewhere = profile.elsewhere.variables(policies) if profile.elsewhere else {}
        for name, array in profile.variables(policies).items():
            if name not in variables:
                shape = len(profiles), *array.shape[:-1], len(positions)
                variables[name] = np.full(shape, np.nan)
            at_point = variables[name][point]
            if elsewhere:
                at_point[:] = elsewhere[name][..., -1:]
            at_point[..., places] = array[..., : len(places)]
            if profile.open:
                first_later = places.max(initial=-1) + 1
                at_point[..., first_later:] = array[..., -1:]
    variables["n"] = np.nan_to_num(variables["n"]).astype(np.int64)
    first_observed = int(variables["n"].any(axis=(0, 1)).argmax())
    variables["position"] = present[0].coordinate(positions)
    if present[0].ends is not None:
        variables["end"] = present[0].ends
    variables = {name: array[..., first_observed:] for name, array in variables.items()}
    zones = {profile.zone for profile in present} - {None}
    if zones:
        variables["zone"] = np.array(zones.pop() if len(zones) == 1 else "UTC")
    return variables

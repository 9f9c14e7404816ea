"""An estimate whose interval is for the real system, and all else that the draws show of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from distsim.estimators.estimate import Estimate, Layout
from distsim.estimators.uncertain.cells import readings_of
from distsim.samplers.sources import STRATUM
from distsim.stats.draws.bounds import UnderDraws
from distsim.stats.draws.denoising import plausible_values
from distsim.stats.sums import against_first
from distsim.util.arrays import Array, Floats, Mask

LEAST_BEYOND = 2.0  # observations of each draw, beyond a quantile
_LEAST_EXPLAINED = 0.25  # of the variance by the regression, for it to tell the inputs' shares


@dataclass(frozen=True)
class UncertainEstimate(Estimate):
    """Its interval and its variance allow for the inputs as well as for the simulation."""

    simulation: Floats  # the half-width of the simulation's error in the value
    # The standard error of an end, in half-widths: from the noise, and from the draws being few.
    noise_error: Floats
    draw_error: Floats
    rank_error: Floats  # what the latter would be if the values were normal
    effect: Floats  # the standard deviation that the inputs cause, or 0 if none has been seen
    p_lower: Floats  # the share of the inputs under which the true value is below zero

    @classmethod
    def blank(cls, *shape: int) -> UncertainEstimate:
        """Return estimates that have no observation."""
        blank = cls(*np.full((len(fields(cls)), *shape), np.nan))
        blank.n[...] = 0
        return blank

    def variables(self, *, compared: bool) -> dict[str, Array]:
        variables: dict[str, Array] = {"simulation_half_width": self.simulation}
        if compared:
            variables["p_lower"] = self.p_lower
        return variables


@dataclass(frozen=True)
class Evidence:
    """What the draws show of a statistic, which has one position unless it is a picture."""

    estimate: UncertainEstimate  # over (column, position)
    shares: Floats  # of the variance, over (column, input)


class Analysis:
    """A statistic under the draws, from its values over (policy, position, cell).

    `runs` counts the runs behind each policy's values, and `beyond` the observations that a draw
    has beyond the statistic. With `at_centre` the estimate is the value at the central inputs, and
    otherwise the mean over the draws.
    """

    def __init__(
        self,
        by_cell: Floats,
        features: Sequence[Floats],
        layout: Layout,
        runs: Floats,
        beyond: Floats | float = np.inf,
        *,
        at_centre: bool,
    ) -> None:
        self._layout = layout
        self._shape = layout.width, by_cell.shape[1]
        self._readings = readings_of(by_cell)
        self._at_centre = at_centre
        self._runs = against_first(np.minimum, np.broadcast_to(runs, by_cell.shape[:2]))
        self._beyond = against_first(np.minimum, np.broadcast_to(beyond, by_cell.shape[:2]))
        self.plausible = plausible_values(self._readings, features)
        self.bounds = UnderDraws(self.plausible, layout.levels[:, 0].repeat(self._shape[1]))

    def _value(self) -> tuple[Floats, Floats]:
        """Return the estimate, and the half-width of the simulation's error in it."""
        mean, of_mean = self.bounds.mean(STRATUM)
        central = self._readings.overall
        has_no_mean = np.isnan(mean)
        takes_centre = has_no_mean | (self._at_centre & np.isfinite(self.plausible.central_error))
        of_central = self.bounds.multiplier * self.plausible.central_error
        return np.where(takes_centre, central, mean), np.where(takes_centre, of_central, of_mean)

    def _gain_of_pairing(self) -> Floats:
        """Return by what factor common random numbers have cut each difference's noise."""
        policies = self._layout.policies
        noise = self.plausible.level_error.reshape(self._shape) ** 2
        gain: Floats = against_first(np.add, noise[:policies]) / noise
        gain[:policies] = 1.0
        return gain.ravel()

    def estimate(self) -> UncertainEstimate:
        """Return the estimates over (column, position)."""
        with np.errstate(all="ignore"):
            return self._estimate()

    def _estimate(self) -> UncertainEstimate:
        plausible = self.plausible
        value, simulation = self._value()
        lower, upper = self.bounds.interval()
        below = np.maximum(value - lower, 0.0)
        above = np.maximum(upper - value, 0.0)
        n = np.where(np.isnan(value), 0.0, self._runs.ravel())
        variance = (plausible.variance + self.bounds.blur**2) * np.maximum(n, 1)
        is_constant = variance == 0
        below[is_constant] = above[is_constant] = 0.0
        half_width = np.where(below + above > 0, (below + above) / 2, np.inf)
        of_noise, of_draws = self.bounds.errors_of_ends()
        lacks_draws = np.isnan(lower) & np.isfinite(value)
        is_thin = (self._beyond.ravel() < LEAST_BEYOND) & np.isfinite(value)
        flat = UncertainEstimate(
            n=n,
            value=value,
            below=below,
            above=above,
            variance=variance,
            plain=variance * self._gain_of_pairing(),
            skewness=0 * n,
            unsettled=(lacks_draws | is_thin).astype(float),
            exact=0 * n,
            simulation=simulation,
            noise_error=of_noise / half_width,
            draw_error=of_draws / half_width,
            rank_error=self.bounds.rank_error,
            effect=np.where(plausible.has_effect, np.sqrt(plausible.variance), 0.0),
            p_lower=self.bounds.share_below_zero(),
        )
        return UncertainEstimate(*(array.reshape(self._shape) for array in flat.arrays()))

    def band(self) -> tuple[Floats, Floats]:
        """Return the ends of a band that holds all positions at once, over (column, position)."""
        with np.errstate(all="ignore"):
            lower, upper = self.bounds.band(self._shape[1])
        return lower.reshape(self._shape), upper.reshape(self._shape)

    def shares(self, counted: Mask | bool = True) -> Floats:
        """Return each input's share of the variance at the `counted` positions, by column.

        It is NaN where the inputs have shown no effect, or one that the regression cannot follow.
        """
        plausible = self.plausible
        matters = (plausible.has_effect.reshape(self._shape) & counted)[..., None]
        by_input = np.where(matters, plausible.input_variances.reshape(*self._shape, -1), 0.0)
        by_input = by_input.sum(axis=1)
        total = np.where(matters, plausible.variance.reshape(*self._shape, 1), 0.0).sum(axis=1)
        if by_input.shape[1] == 1:
            return np.where(total > 0, 1.0, np.nan)
        explained = by_input.sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            return np.where(explained > _LEAST_EXPLAINED * total, by_input / explained, np.nan)


def summary_row(estimate: UncertainEstimate, counted: Mask) -> UncertainEstimate:
    """Return each column's largest estimate with its own interval, given many positions.

    Its errors are the greatest at any position that is `counted`, so that a target is for them all.
    """
    sizes = np.where(counted, np.fmax(np.abs(estimate.value), -1.0), -1.0)
    largest = estimate[np.arange(len(sizes)), sizes.argmax(axis=1)]

    def greatest(values: Floats) -> Floats:
        return np.asarray(np.fmax.reduce(np.where(counted, values, np.nan), axis=1))

    widest = greatest(estimate.half_width)
    with np.errstate(all="ignore"):
        return replace(
            largest,
            n=estimate.n.max(axis=1),
            variance=greatest(estimate.variance),
            plain=greatest(estimate.variance) * largest.variance_ratio,
            unsettled=greatest(estimate.unsettled),
            simulation=greatest(estimate.simulation),
            noise_error=greatest(estimate.noise_error * estimate.half_width) / widest,
            draw_error=greatest(estimate.draw_error * estimate.half_width) / widest,
            effect=greatest(estimate.effect),
        )

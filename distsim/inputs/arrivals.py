"""`ArrivalProfile`: a rate of arrivals for each step of a day, a week or another period."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from distsim.inputs.fitted import FittedInput
from distsim.inputs.profiles.calendar import Calendar
from distsim.inputs.profiles.counts import Counts
from distsim.inputs.profiles.drawing import draw_times, factor_at
from distsim.inputs.profiles.factors import factor_roots
from distsim.util.arrays import Floats

_FEWEST_TO_RESAMPLE = 5  # periods; fewer show too little of how periods differ
_MOST_STRETCHES = 24  # of a period, whose rates are the features of a redrawn profile
_BUSY_SCORE = 4  # the normal score of a factor and a count that are hardly ever passed


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class ArrivalProfile(FittedInput):
    """Arrivals whose rate follows the clock, as `fit_arrivals` has found them in a log.

    Within a step they are a Poisson process. Each period's rates are multiplied by a gamma factor
    of its own, whose mean is 1. Print the profile for a table.

    Attributes
    ----------
    rates : numpy.ndarray
        The mean rate in each step of a period, in arrivals per `unit`. It is 0 when closed.
    step, period : float
        Their lengths, in `unit`.
    dispersion : float
        The variance of the factor. It is 0 if periods vary no more than Poisson's law allows.
    notes, warnings : tuple of str
        What was left out of the log, and the reasons to doubt the profile.

    Examples
    --------
    >>> import distsim
    >>> import numpy as np
    >>> minutes = np.sort(np.random.default_rng(1).uniform(0, 600, 1200))
    >>> arrivals = distsim.fit_arrivals(minutes, period=60, step=30)
    >>> arrivals.observations, arrivals.rates.round().tolist()
    (10, [2.0, 2.0])
    """

    rates: Floats
    step: float
    period: float
    dispersion: float
    calendar: Calendar
    counts: Counts
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # How many gaps `sample` draws at a time. Redrawn forms keep it, and so leave a stream alike.
    batch: int = 0
    _cumulative: Floats = field(init=False)  # the mean count up to the start of each step
    _factor_roots: Floats = field(init=False)
    _periods: int = field(init=False)
    _compiled_fields: ClassVar[tuple[str, ...]] = (
        *("rates", "step", "period", "dispersion", "batch"),
        *("_cumulative", "_factor_roots", "_periods"),
    )

    def __post_init__(self) -> None:
        cumulative = np.concatenate([[0.0], np.cumsum(self.rates * self.step)])
        roots = factor_roots(self.dispersion)
        object.__setattr__(self, "rates", _read_only(np.array(self.rates, float)))
        object.__setattr__(self, "_cumulative", _read_only(cumulative))
        object.__setattr__(self, "_factor_roots", _read_only(roots))
        object.__setattr__(self, "_periods", len(self.counts.arrivals))
        if not self.batch:
            busy = cumulative[-1] * max(factor_at(roots, _BUSY_SCORE), 1.0)
            object.__setattr__(self, "batch", int(busy + _BUSY_SCORE * math.sqrt(busy)) + 10)

    @classmethod
    def of(cls, counts: Counts, calendar: Calendar) -> Self:
        """Return the profile that some counts show. Users call `fit_arrivals`."""
        once_each = np.ones(len(counts.arrivals))
        means = counts.means(once_each)
        spread = counts.spread(once_each, means)
        step = calendar.step_in_unit
        return cls(
            rates=means / step,
            step=step,
            period=calendar.period / calendar.unit_seconds,
            dispersion=spread.dispersion if spread.is_beyond_poisson else 0.0,
            calendar=calendar,
            counts=counts,
        )

    @property
    def observations(self) -> int:
        """The number of periods that it was fitted to."""
        return self._periods

    @property
    def unit(self) -> str:
        """The unit of time of its rates, and of the times that it draws."""
        return self.calendar.unit

    @property
    def mean(self) -> float:
        """The mean number of arrivals in a period."""
        return float(self._cumulative[-1])

    def _description(self) -> str:
        periods = self.calendar.counted(self.observations)
        factor = ", with a gamma factor on each" if self.dispersion else ""
        return f"a Poisson process whose rate follows the clock, fitted to {periods}{factor}"

    def _identity(self) -> object:
        """Return its rates and counts. The remarks name lines, which sorting a file changes."""
        return self.rates, self.step, self.dispersion, self.batch, *self.counts

    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw the arrivals of one period.

        The gaps of a process of rate 1 are turned into times by the inverse of the cumulative rate.
        So on the same stream a slightly different profile gives the same customers, slightly moved.

        Parameters
        ----------
        rng : numpy.random.Generator
            The stream to draw from, such as `rng.stream("arrivals")`.

        Returns
        -------
        numpy.ndarray
            The times in rising order, in `unit` from the start of the period.

        Examples
        --------
        >>> import distsim
        >>> import numpy as np
        >>> rng = np.random.default_rng(1)
        >>> arrivals = distsim.fit_arrivals(np.sort(rng.uniform(0, 600, 1200)), period=60, step=30)
        >>> times = arrivals.sample(rng)
        >>> bool(0 <= times[0] < times[-1] < 60)
        True
        """
        return draw_times(rng, self._cumulative, self._factor_roots, self.batch, self.step)

    def redrawn(self, rng: np.random.Generator) -> Self:
        """Return the profile as it might have been fitted to another log of as many periods.

        Whole periods are drawn from the log, since the arrivals of one period share its factor. If
        there are under five, new ones are drawn from the profile itself.

        Parameters
        ----------
        rng : numpy.random.Generator
            The stream to draw from.

        Returns
        -------
        ArrivalProfile
            A profile with other rates, and another dispersion.

        Examples
        --------
        >>> import distsim
        >>> import numpy as np
        >>> rng = np.random.default_rng(1)
        >>> arrivals = distsim.fit_arrivals(np.sort(rng.uniform(0, 600, 1200)), period=60, step=30)
        >>> arrivals.redrawn(rng).mean == arrivals.mean
        False
        """
        periods = self.observations
        fitted_means = self.rates * self.step
        if periods < _FEWEST_TO_RESAMPLE:
            scores = rng.standard_normal(periods)
            factors = np.array([factor_at(self._factor_roots, score) for score in scores])
            expected = factors[:, None] * self.counts.exposure * fitted_means
            counts = Counts(rng.poisson(expected).astype(float), self.counts.exposure)
            weights = np.ones(periods)
            shrinkage = 1.0
        else:
            # Periods lie nearer to their own mean than to the true one. Drawing one fewer makes up
            # for that in the rates, and the shrinkage is undone for the dispersion.
            drawn = (rng.random(periods - 1) * periods).astype(np.int64)
            counts = self.counts
            weights = np.bincount(drawn, minlength=periods).astype(float)
            shrinkage = (periods - 1) / periods
        means = counts.means(weights, fallback=fitted_means)
        spread = counts.spread(weights, means)
        dispersion = spread._replace(pearson=spread.pearson / shrinkage).dispersion
        return replace(self, rates=means / self.step, dispersion=dispersion)

    def _features(self) -> list[float]:
        """Return its mean, its dispersion, and its rates in a few stretches of the period."""
        stretches = min(len(self.rates), _MOST_STRETCHES)
        starts = np.arange(stretches) * len(self.rates) // stretches
        return [self.mean, self.dispersion, *np.add.reduceat(self.rates, starts).tolist()]

    def plot(self, ax: Any = None) -> Any:
        """Draw the rates over a period, against those of the single periods in the log.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        Examples
        --------
        >>> import distsim
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> minutes = np.sort(np.random.default_rng(1).uniform(0, 600, 1200))
        >>> ax = distsim.fit_arrivals(minutes, period=60, step=30).plot(Figure().subplots())
        >>> ax.get_ylabel()
        'arrivals per min'
        """
        from distsim.inputs.profiles.picture import draw

        return draw(self.rates, self.counts, self.calendar, ax)

    def __repr__(self) -> str:
        periods = self.calendar.counted(self.observations)
        return f"ArrivalProfile({self.mean:,.6g} a {self.calendar.noun}, from {periods})"

    def __str__(self) -> str:
        from distsim.inputs.profiles.printout import printout

        remarks = [f"Note: {note}" for note in self.notes]
        remarks += [f"Warning: {warning}" for warning in self.warnings]
        return printout(self.rates, self.dispersion, self.counts, self.calendar, remarks)

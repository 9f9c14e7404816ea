"""A distribution that was fitted to data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from distsim.errors import InputError
from distsim.inputs.fitted import FittedInput
from distsim.inputs.inversion import quantile_at
from distsim.inputs.quantile_table import QuantileTable, SciPyDistribution
from distsim.util import checks

if TYPE_CHECKING:
    import pandas as pd

    from distsim.inputs.evidence import Evidence
    from distsim.inputs.laws import Law

PROBABILITY_PROBLEM = "a probability must be from 0 to 1"


class Fit(FittedInput):
    """A distribution that was fitted to data, as `distsim.fit` returns it.

    Give it to a model as a parameter, and draw from it with `sample`. Printing it shows how it was
    chosen. It never changes.

    Examples
    --------
    >>> import distsim
    >>> import numpy as np
    >>> data = np.random.default_rng(1).exponential(4.0, 500)
    >>> service = distsim.fit(data)
    >>> service.family, service.observations
    ('exponential', 500)
    >>> def model(rng, service):
    ...     return service.sample(rng.stream("service"), 20).sum()
    >>> result = distsim.run(model, params={"service": service}, replications=10, workers=0)
    """

    __slots__ = ("_array", "_count", "_evidence", "_family", "_law", "_mean", "_quantiles", "_view")
    _compiled_fields = ("_array", "_count", "_family", "_mean")

    def __init__(
        self, law: Law, evidence: Evidence, quantiles: QuantileTable | None = None
    ) -> None:
        self._law = law
        self._evidence = evidence
        self._quantiles = quantiles or QuantileTable.of_pieces(law.pieces())
        self._array = self._quantiles.array
        self._view = self._array.data  # which gives single numbers far sooner than the array
        self._count = evidence.count
        self._family = law.name
        self._mean = law.mean

    def __reduce__(self) -> tuple[Any, ...]:
        # The table travels too, since another processor might compute other last bits.
        return type(self), (self._law, self._evidence, self._quantiles)

    @property
    def family(self) -> str:
        """The name of the chosen family, such as "lognormal"."""
        return self._family

    @property
    def params(self) -> dict[str, float]:
        """The fitted parameters, by name."""
        return self._law.params

    @property
    def mean(self) -> float:
        """The mean of the fitted distribution."""
        return self._mean

    @property
    def observations(self) -> int:
        """The number of observations, with the censored ones and without the missing ones."""
        return self._count

    @property
    def unit(self) -> str | None:
        """The unit of its durations, such as "min", or None if the data were plain numbers."""
        return self._evidence.unit

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the fit, which were also issued when it was made."""
        return list(self._evidence.warnings)

    @property
    def notes(self) -> list[str]:
        """What else there is to know, such as how many values were missing."""
        return list(self._evidence.notes)

    @property
    def table(self) -> pd.DataFrame:
        """The candidates, best first, with a row for each."""
        return self._evidence.table()

    @property
    def distribution(self) -> SciPyDistribution:
        """The fitted distribution, as a frozen one of SciPy's."""
        return self._law.in_scipy()

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...] | None = None) -> Any:
        """Draw by inversion, with one `rng.random()` for each value.

        Parameters
        ----------
        rng : numpy.random.Generator
            The model's `rng`, one of its streams, or any other generator.
        size : int or tuple of int, optional
            The shape of an array of draws. The default is a single one.

        Returns
        -------
        float or numpy.ndarray
            They are ints if the data were fitted as counts.
        """
        if size is None:
            return quantile_at(self._view, rng.random())
        return self._quantiles(rng.random(size))

    def quantile(self, u: Any) -> Any:
        """Return the value that has the probability `u` at or below it.

        Parameters
        ----------
        u : float or array of float
            From 0 to 1. The ends give the least and the greatest that `sample` can draw.

        Returns
        -------
        float or numpy.ndarray
            It is exactly what `sample` draws for this uniform.
        """
        if type(u) is float and 0.0 <= u <= 1.0:
            return quantile_at(self._view, u)
        probabilities = np.asarray(u, float)
        if not ((probabilities >= 0) & (probabilities <= 1)).all():
            raise InputError(f"{PROBABILITY_PROBLEM}, not {checks.brief(u)}.")
        if not probabilities.ndim:
            return quantile_at(self._view, float(probabilities))
        return self._quantiles(probabilities)

    def redrawn(self, rng: np.random.Generator) -> Self:
        """Return the fit as it might have come out from another sample of the same size.

        Its family may be another of those that the data allow. `uncertain=` calls this for each
        draw of the inputs.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of the randomness.

        Returns
        -------
        Fit
        """
        return type(self)(self._evidence.redrawer.draw(rng), self._evidence)

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit over a histogram of the data, and its tail beside that.

        Parameters
        ----------
        ax : a pair of matplotlib.axes.Axes, optional
            Where to draw. A single one gets the histogram. The default is a new figure.

        Returns
        -------
        numpy.ndarray
            The axes.
        """
        from distsim.inputs.fit_plot import plot

        return plot(self._law, self._evidence, ax, is_counts=isinstance(self, CountFit))

    def _features(self) -> list[float]:
        return [self._mean, *(quantile_at(self._view, u) for u in (0.5, 0.9, 0.99))]

    def _description(self) -> str:
        from distsim.inputs import printout

        return printout.description(self._law, self._evidence)

    def _identity(self) -> object:
        return self._evidence.digest, self._law.identity()

    def __repr__(self) -> str:
        from distsim.inputs import printout

        return printout.label(self._law, self._evidence)

    def __str__(self) -> str:
        from distsim.inputs import printout

        return printout.as_text(self._law, self._evidence)

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """Show the printout in a notebook."""
        printer.text(str(self))


class CountFit(Fit):
    """A fit of counts, whose draws are ints."""

    __slots__ = ()

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...] | None = None) -> Any:
        """Draw as `Fit.sample` does, but give ints."""
        if size is None:
            return int(quantile_at(self._view, rng.random()))
        return self._quantiles(rng.random(size)).astype(np.int64)

    def quantile(self, u: Any) -> Any:
        """Return what `Fit.quantile` does, but as ints."""
        values = super().quantile(u)
        return int(values) if isinstance(values, float) else values.astype(np.int64)

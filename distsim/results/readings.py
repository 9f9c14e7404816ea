"""One metric's estimates over the scenarios, as a reader's answer and pictures take them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsim.results import named_dims, positions
from distsim.results.data import ResultData
from distsim.results.units import Unit
from distsim.util.arrays import Arrays, Floats, Integers, Mask


@dataclass(frozen=True)
class Reading:
    """One estimate with its interval. That of a curve is its band, at the position `place`."""

    estimate: float
    lower: float
    upper: float
    n: int
    converged: bool
    simulation_half_width: float = math.nan  # under uncertain inputs
    place: int | None = None

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.lower) and not math.isnan(self.upper)

    def _rounding(self, unit: Unit) -> float:
        """Return the half-width by which to round. A fourth digit is dropped if it is a decimal."""
        half_width = self.half_width
        if not 0 < half_width * unit.scale < 10:
            return half_width
        leading_place = 10 ** math.floor(math.log10(half_width))
        return 10 * half_width if abs(self.estimate) >= 100 * leading_place else half_width

    def amount(self, unit: Unit) -> str:
        """Return the estimate in a unit, with no more digits than its interval supports."""
        if 0 < self.half_width < math.inf:
            return unit.amount(self.estimate, self._rounding(unit))
        return unit.rough(self.estimate)

    def signed(self, unit: Unit) -> str:
        """Do as `amount` for a difference, and give a rise its sign too."""
        amount = self.amount(unit)
        return f"+{amount}" if self.estimate > 0 else amount

    def span(self, unit: Unit) -> str:
        """Return the interval in a unit, or an empty string if there is none."""
        if self.half_width == 0:
            return "no variation"
        return unit.span(self.lower, self.upper, self._rounding(unit))

    def mirrored(self) -> Reading:
        """Return the reading with its sign turned, which gives the size of a fall."""
        return replace(self, estimate=-self.estimate, lower=-self.upper, upper=-self.lower)


class Readings:
    """A metric's estimates over (point, policy) or, if `compared`, its differences from the first.

    A curve is read where it is highest, and a difference of curves where it is largest.
    """

    def __init__(self, result: ResultData, metric: str, *, compared: bool = False) -> None:
        metadata = result.metadata
        self.metric = metric
        self._result = result
        cells = result.difference_cells if compared else result.cells
        assert cells  # only a result with differences is asked for them
        column = metadata.metrics.index(metric)
        self.cells = {name: array[..., column] for name, array in cells.items()}
        self.curve: Arrays = {}  # over (point, policy, position)
        self._places: Integers | None = None
        if metric in result.curve_arrays:
            self._read_curve(compared=compared)
        if metadata.is_run_once:  # a lone 0 or 1 has a proportion's interval, which says nothing
            no_bounds = np.full(self.estimates.shape, np.nan)
            self.cells |= {"lower": no_bounds, "upper": no_bounds}

    def _read_curve(self, *, compared: bool) -> None:
        """Put the curve's figures at its extreme position in place of the summary's."""
        arrays = self._result.curve_arrays[self.metric]
        count = self._result.metadata.policy_count
        columns = slice(count, None) if compared else slice(count)
        sources = {"estimate": "estimate", "lower": "band_lower", "upper": "band_upper"}
        if "simulation_half_width" in arrays:
            sources["simulation_half_width"] = "simulation_half_width"
        self.curve = {name: arrays[source][:, columns] for name, source in sources.items()}
        heights = self.curve["estimate"]
        if not heights.size:
            return
        if compared:
            heights = np.abs(heights)
        self._places = np.where(np.isnan(heights), -np.inf, heights).argmax(axis=2)
        for name, array in self.curve.items():
            self.cells[name] = np.take_along_axis(array, self._places[..., None], 2)[..., 0]

    @property
    def estimates(self) -> Floats:
        return self.cells["estimate"]

    @cached_property
    def known(self) -> Mask:
        """Which cells have an estimate, and do not only repeat another along a threshold."""
        metadata = self._result.metadata
        is_first = np.ones(metadata.sweep_shape, bool)
        needless = named_dims.only_for_others(self._result, self.metric)
        for axis, dim in enumerate(metadata.sweep):
            if dim in needless:
                np.moveaxis(is_first, axis, 0)[1:] = False
        return ~np.isnan(self.estimates) & is_first.reshape(-1, 1)

    def position(self, place: int, unit: Unit) -> str:
        """Return one of the curve's positions in its unit, such as "12 h" or "0 to 5 min"."""
        curve = self._result.curve_arrays[self.metric]
        dates = positions.dates(curve)
        if dates is not None:
            return str(dates[place])
        position = curve["position"].item(place)
        if "end" in curve:
            return unit.span(position, curve["end"].item(place), half_width=0.0)
        if isinstance(position, float) and not unit.symbol:
            return positions.printed(position).removesuffix(".0")
        return unit.label(position)

    def among(self, fixed: Mapping[str, int], first_policy: int = 0) -> Mask:
        """Return which cells are known, and have the index that is `fixed` along each dimension.

        `first_policy` is the index of the first policy that the cells have.
        """
        metadata = self._result.metadata
        shape = (*metadata.sweep_shape, self.estimates.shape[1])
        chosen = self.known.reshape(shape)
        dims = (*metadata.sweep, "policy")
        for dim, index in zip(dims, np.indices(shape, sparse=True), strict=True):
            if dim in fixed:
                offset = first_policy if dim not in metadata.sweep else 0
                chosen = chosen & (index + offset == fixed[dim])
        return chosen.reshape(self.estimates.shape)

    def at(self, point: int, policy: int = 0, place: int | None = None) -> Reading:
        """Return one cell's reading. That of a curve may be at a chosen position."""
        cell = {name: array[point, policy] for name, array in self.cells.items()}
        if place is not None:
            cell |= {name: array[point, policy, place] for name, array in self.curve.items()}
        elif self._places is not None:
            place = int(self._places[point, policy])
        return Reading(
            estimate=float(cell["estimate"]),
            lower=float(cell["lower"]),
            upper=float(cell["upper"]),
            n=int(cell["n"]),
            converged=bool(cell["converged"]),
            simulation_half_width=float(cell.get("simulation_half_width", math.nan)),
            place=place,
        )

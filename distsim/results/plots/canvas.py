"""One metric's axes, and which part of the result they show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from distsim.errors import InputError
from distsim.results import digits, named_dims, scenarios
from distsim.results.data import ResultData
from distsim.results.metadata import coordinate
from distsim.results.plots import ticks
from distsim.results.plots.labels import Label
from distsim.results.plots.ticks import Room
from distsim.results.units import Units
from distsim.util import checks
from distsim.util.arrays import Array
from distsim.util.grid import indices_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.artist import Artist
    from matplotlib.colorbar import Colorbar

CHOSEN = "#1b7a3d"  # the green of a point that a decision names, as in a report's style sheet
_SHORT_TICKS_BELOW = 1000


def _index_of_label(dim: str, label: object, labels: list[object]) -> int:
    """Return where a label is among `labels`. It may be given as the table prints it."""
    if label in labels:
        return labels.index(label)
    printed_labels = [digits.label(known) for known in labels]
    printed = digits.label(label)
    if printed_labels.count(printed) != 1:
        raise InputError(f"{dim} has no label {label!r}. {checks.suggest(label, printed_labels)}")
    return printed_labels.index(printed)


def _default_point(result: ResultData, metric: str) -> int:
    """Return the sweep point to show unless told otherwise: the best, or the first with data."""
    if result.metadata.best is not None or not result.metadata.sweep:
        return result.metadata.best or 0
    counts = result.summary["n"].sel(metric=metric).values
    has_data = counts.reshape(result.metadata.point_count, -1).any(axis=1)
    return int(has_data.argmax())


class Canvas:
    """The matplotlib axes for one metric, and the part of the result that they show.

    `fixed` holds the index along each dimension that is not drawn. It starts with what the user
    chose in `at`, and grows as the picture asks for a single point or policy. The title lists it,
    but for any threshold that this metric does not use.

    A picture draws its data on `ax`, and hands its texts to the canvas whole. `plot` then fits them
    around the axes, and a report sets them in the page.
    """

    def __init__(
        self,
        result: ResultData,
        ax: Any,
        metric: str,
        at: Mapping[str, object],
        units: Units,
        room: Room,
    ) -> None:
        self.result = result
        self.metadata = result.metadata
        self.ax = ax
        self.metric = metric
        self.units = units
        self.room = room
        self.x_label = Label("")
        self.y_label = Label("")
        self.colour_label = Label("")
        self.colour_bar: Colorbar | None = None
        self.legend: dict[str, Artist] = {}
        self.remarks: list[str] = []
        coords = self.metadata.coords_without_metric
        self.coords = {dim: labels.tolist() for dim, labels in coords.items()}
        self.fixed: dict[str, int] = {}
        self._default_point = _default_point(result, metric)
        for name, label in at.items():
            dim = self.metadata.parameter_names.get(name, name)
            checks.choice("dimension", dim, self.coords)
            self.fixed[dim] = _index_of_label(dim, label, self.coords[dim])
        self._needless = named_dims.only_for_others(result, metric) if self.metadata.sweep else []
        default_indices = indices_of(self._default_point, self.metadata.sweep)
        for dim in self._needless:
            self.fixed.setdefault(dim, default_indices[dim])
        self._has_whole_ticks = False

    def display_labels(self, dim: str) -> list[str]:
        """Return a dimension's labels. Scenarios that are only numbered get their parameters."""
        labels = list(map(self.units.named(dim).label, self.coords[dim]))
        if dim == "policy" or not scenarios.is_only_numbered(self.metadata):
            return labels
        parameters = scenarios.differing(self.metadata, self.coords[dim], self.units)
        parameters.pop(dim, None)
        descriptions = []
        for scenario, number in enumerate(labels):
            settings = [f"{name}={values[scenario]}" for name, values in parameters.items()]
            descriptions.append(", ".join(settings) or number)
        return descriptions

    def varying_dims(self) -> list[str]:
        """Return the dimensions of the sweep that have several labels, and have not been fixed."""
        sweep = self.metadata.sweep
        return [dim for dim in sweep if dim not in self.fixed and len(sweep[dim]) > 1]

    def choose_dims(self, max_count: int) -> list[str]:
        """Return up to so many sweep dimensions to draw, and fix the rest at the default point."""
        drawn = self.varying_dims()[:max_count]
        for dim, index in indices_of(self._default_point, self.metadata.sweep).items():
            if dim not in drawn:
                self.fixed.setdefault(dim, index)
        return drawn

    def fix_point(self) -> int:
        """Fix every dimension of the sweep, and return the number of the point that is left."""
        self.choose_dims(0)
        point = 0
        for dim, labels in self.metadata.sweep.items():
            point = point * len(labels) + self.fixed[dim]
        return point

    def fix_policy(self) -> int:
        """Fix the policy, at the first unless one was chosen, and return its index."""
        if "policy" not in self.coords:
            return 0
        return self.fixed.setdefault("policy", 0)

    def summary_cell(self) -> xr.Dataset:
        """Fix the point and the policy, and return the metric's summary there."""
        self.fix_point()
        index = {"policy": self.fix_policy()} | self.fixed
        return self.result.summary.isel(index, missing_dims="ignore").sel(metric=self.metric)

    def detail(self, name: str) -> Array:
        """Fix the point and the policy, and return the metric's part of a detail there."""
        array = self.result.arrays[name]
        dims = self.metadata.details[name]
        trailing_shape = array.shape[array.ndim - len(dims) :]
        at_point = array.reshape(-1, *trailing_shape)[self.fix_point()]
        index = {"policy": self.fix_policy(), "metric": self.metadata.metrics.index(self.metric)}
        return at_point[tuple(index.get(dim, slice(None)) for dim in dims)]

    @property
    def quantity(self) -> Label:
        """The label of an axis that shows the metric."""
        return Label(self.metric, self.units.of_values(self.metric))

    def label_of(self, name: str) -> Label:
        """Return the label of an axis that shows a parameter, the cost or the time."""
        return Label(name, self.units.named(name))

    def label_axes(self, x_label: Label | str, y_label: Label | str) -> None:
        """Say what the axes show. Plain text has no unit."""
        self.x_label = x_label if isinstance(x_label, Label) else Label(x_label)
        self.y_label = y_label if isinstance(y_label, Label) else Label(y_label)

    def name_rows(self, names: Sequence[str]) -> None:
        """Write the names of the rows 0, 1, 2, … down the side, from the top."""
        ticks.name_rows(self.ax, names, self.room)
        self.ax.set_ylim(len(names) - 0.5, -0.5)

    def name_columns(self, names: Sequence[str]) -> None:
        """Write the names of the columns 0, 1, 2, … along the bottom."""
        ticks.name_columns(self.ax, names, self.room)
        self.ax.set_xlim(-0.5, len(names) - 0.5)

    def name_cells(self, x_dim: str, y_dim: str) -> None:
        """Put the labels of two dimensions on the axes of a grid of cells."""
        sides = (
            (x_dim, self.ax.xaxis, ticks.name_columns, 5),
            (y_dim, self.ax.yaxis, ticks.name_rows, 8),
        )
        for dim, axis, write_names, max_ticks in sides:
            if scenarios.are_numbers(coordinate(self.coords[dim])):
                ticks.number_cells(axis, self.coords[dim], self.units.named(dim), max_ticks)
            else:
                write_names(self.ax, self.display_labels(dim), self.room)
        self.label_axes(self.label_of(x_dim), self.label_of(y_dim))

    def mark_best(self, x: float, y: float, colour: str = CHOSEN) -> None:
        """Put a star on the point that a decision names."""
        word = "chosen" if "meets" in self.metadata.variables else "best"  # the cheapest is not
        if not self.result.converged:
            word += " so far"
        (star,) = self.ax.plot(x, y, "*", color=colour, mec="white", ms=14)
        self.add_to_legend(star, word)

    def use_whole_ticks(self) -> None:
        """Let the x-axis have ticks only at whole numbers."""
        self.ax.xaxis.get_major_locator().set_params(integer=True)
        self._has_whole_ticks = True

    def draw_zero_line(self, *, upright: bool = False) -> None:
        """Mark where a difference is zero, with a margin to keep that line off the frame."""
        draw_line = self.ax.axvline if upright else self.ax.axhline
        draw_line(0, color="0.3", lw=1, ls="--")
        self.ax.update_datalim([(0, 0)], updatex=upright, updatey=not upright)
        self.ax.autoscale_view()

    def difference_label(self, quantity: Label) -> Label:
        """Return the label of an axis that shows a quantity minus that of the first policy."""
        text = f"{quantity.text}\nminus that of {self.metadata.baseline}"
        return Label(text, quantity.unit.of_differences)

    def add_to_legend(self, artist: Artist, label: object) -> None:
        """Give what was drawn an entry in the legend, unless that label has one already."""
        self.legend.setdefault(str(label), artist)

    @property
    def setting(self) -> str:
        """The label at which each dimension that is not drawn was fixed, in words."""
        settings = []
        for dim, index in self.fixed.items():
            if dim not in self._needless:
                settings.append(f"{dim} = {self.display_labels(dim)[index]}")
        return ", ".join(settings)

    def settle_ticks(self) -> None:
        """Let the ticks show the labels' units, and be no more than can be read."""
        ax = self.ax
        are_short = self._has_whole_ticks and max(map(abs, ax.get_xlim())) < _SHORT_TICKS_BELOW
        width = self.room.data_width if self.room.can_grow else 0.55 * self.room.width
        if not self.room.can_grow and ticks.has_names(ax.yaxis):
            width = 0.3 * self.room.width
        ticks.settle_numbers(ax.xaxis, self.x_label.unit, 8 if are_short else 5, width)
        ticks.settle_numbers(ax.yaxis, self.y_label.unit, 7, self.room.data_height)
        if self.colour_bar:
            axis = self.colour_bar.ax.yaxis
            ticks.settle_numbers(axis, self.colour_label.unit, 7, self.room.data_height)
